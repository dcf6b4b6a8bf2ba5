//! `Mac` and `IdSet`.

use std::collections::BTreeSet;

use bierd_config::{Bsl, IdSet, Mac};
use proptest::prelude::*;

#[test]
fn mac_addresses_as_people_type_them() {
    for text in
        ["02:00:00:0a:01:ff", "02-00-00-0A-01-FF", "0200.000a.01ff", "0200000a01ff", "2:0:0:a:1:ff"]
    {
        assert_eq!(text.parse(), Ok(Mac([2, 0, 0, 10, 1, 255])), "{text}");
    }
    for text in [
        "",
        "02:00:00:0a:01",
        "02:00:00:0a:01:ff:00",
        "02:00:00:0a:01:fg",
        "200.a.1ff",
        "2:0:0:a:1:+f",
        "é:0:0:0:0:0",
    ] {
        assert!(text.parse::<Mac>().is_err(), "{text}");
    }
}

#[test]
fn id_lists_that_mean_nothing_are_refused() {
    for text in ["1-", "-1", "1-2-3", "65536", "a", "1;2", "1.5", "4-2"] {
        assert!(text.parse::<IdSet>().is_err(), "{text}");
    }
}

fn ids() -> impl Strategy<Value = IdSet> {
    let start = prop_oneof![0..400_u16, 16_300..16_400_u16, 65_400..=u16::MAX];
    let range = (start, 0..150_u16).prop_map(|(first, more)| first..=first.saturating_add(more));
    prop::collection::vec(range, 0..6).prop_map(IdSet::from_iter)
}

proptest! {
    #[test]
    fn id_sets_behave_as_plain_sets(a in ids(), b in ids(), bsl in prop::sample::select(&Bsl::ALL[..])) {
        let [x, y] = [&a, &b].map(|ids| ids.iter().collect::<BTreeSet<_>>());
        prop_assert_eq!(&a.to_string().parse::<IdSet>()?, &a);
        prop_assert_eq!(a.difference(&b), x.difference(&y).copied().collect());
        prop_assert_eq!(a.intersection(&b), x.intersection(&y).copied().collect());
        prop_assert_eq!(a.first_outside(&b), x.difference(&y).next().copied());
        prop_assert_eq!(a.meets(&b), !x.is_disjoint(&y));

        let positions = a.positions(bsl).flat_map(|(si, run)| run.map(move |bit| (si, bit)));
        prop_assert!(positions.eq(a.iter().filter_map(|id| bsl.locate(id))));
        let back = a.positions(bsl).flat_map(|(si, run)| IdSet::from_iter([run]).bfr_ids(bsl, si).iter().collect::<Vec<_>>());
        prop_assert!(back.eq(a.iter().filter(|&id| bsl.locate(id).is_some())));
    }
}
