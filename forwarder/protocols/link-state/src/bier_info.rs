//! The rules of RFC 8401 on what to ignore in one router's BIER Info.

use std::collections::{BTreeMap, BTreeSet};

use bierd_config::{Bsl, Encapsulation};
use ipnet::IpNet;

use crate::{BierInfo, Length, MplsEncapsulation, Prefix, Settings, Violation};

/// The labels below this are reserved (RFC 3032).
const FIRST_LABEL: u32 = 16;
const LAST_LABEL: u32 = 0xf_ffff;

/// A router's valid part in one of our sub-domains.
#[derive(Debug, PartialEq, Eq)]
pub struct Bfr {
    pub sub_domain: u8,
    pub bfr_id: u16,
    pub prefix: IpNet,
    /// The cost from the router to its BFR-prefix.
    pub metric: u32,
    pub labels: Vec<MplsEncapsulation>,
}

impl Bfr {
    /// Its label or BIFT-id for set 0 at a length, and its last set there.
    pub fn bift_ids(&self, Length { bsl, encapsulation, .. }: Length) -> Option<(u32, u8)> {
        if encapsulation != Encapsulation::Mpls {
            return Some((bsl.encoded_bift_id(self.sub_domain, 0), u8::MAX));
        }
        let labels = self.labels.iter().find(|it| it.bsl_code == bsl.code())?;
        Some((labels.label, labels.max_si))
    }
}

/// The rules that are broken in each of our sub-domains, with the first prefix that breaks each.
pub type Violations = BTreeMap<(u8, Violation), IpNet>;

/// Returns what counts of the BIER Info on a router's prefixes, sorted by sub-domain, and with the
/// nearest BFR-prefix first.
pub fn read(prefixes: &[Prefix], settings: &Settings) -> (Vec<Bfr>, Violations) {
    let (mut bfrs, mut violations) = (Vec::new(), Violations::new());
    // These include the labels of sub-domains that we are not in. The same labels for the same
    // tables on a second prefix are one range.
    let mut ranges = BTreeSet::new();
    let mut excluded = BTreeSet::new();
    let infos = prefixes.iter().flat_map(|prefix| prefix.bier.iter().map(move |it| (prefix, it)));
    for (prefix, info) in infos {
        let (sub_domain, ours) = (info.sub_domain, settings.sub_domain(info.sub_domain));
        let mut report = |violation| {
            if ours.is_some() {
                violations.entry((sub_domain, violation)).or_insert(prefix.prefix);
            }
        };
        let is_misplaced = ours.is_some_and(|it| it.mt_id != prefix.mt_id);
        if is_misplaced {
            report(Violation::Topology(prefix.mt_id));
        }
        if ours.is_some_and(|it| it.bfr_prefix.addr().is_ipv4() != prefix.prefix.addr().is_ipv4()) {
            continue;
        }
        if let Err(violation) = check_info(prefix, info) {
            report(violation);
            continue;
        }
        let is_valid = |range: &MplsEncapsulation| check_range(range).map_err(&mut report).is_ok();
        let labels: Vec<_> = info.encapsulations.iter().copied().filter(is_valid).collect();
        ranges.extend(labels.iter().map(|it| (it.label, last_label(it), sub_domain, it.bsl_code)));

        // These two faults also void the router's other BIER Info for the sub-domain: see the
        // example in section 5.1, and RFC 9272.
        let has_algorithm = (info.bar, info.ipa) != (0, 0);
        if has_algorithm {
            report(Violation::Algorithm);
        }
        if is_misplaced || has_algorithm {
            excluded.insert(sub_domain);
        } else if ours.is_some() {
            let &Prefix { prefix, metric, .. } = prefix;
            bfrs.push(Bfr { sub_domain, bfr_id: info.bfr_id, prefix, metric, labels });
        }
    }
    bfrs.retain(|bfr| !excluded.contains(&bfr.sub_domain));
    if ranges.iter().zip(ranges.iter().skip(1)).any(|((_, last, ..), (first, ..))| first <= last) {
        for Bfr { sub_domain, prefix, .. } in bfrs.drain(..) {
            violations.entry((sub_domain, Violation::OverlappingLabels)).or_insert(prefix);
        }
    }
    bfrs.sort_by_key(|bfr| (bfr.sub_domain, bfr.metric, bfr.prefix));
    (bfrs, violations)
}

fn check_info(prefix: &Prefix, info: &BierInfo) -> Result<(), Violation> {
    let mut lengths = BTreeSet::new();
    if prefix.prefix.prefix_len() != prefix.prefix.max_prefix_len() {
        Err(Violation::NotHostPrefix)
    } else if prefix.readvertised == Some(true) || prefix.down {
        Err(Violation::Readvertised)
    } else if prefix.node == Some(false) {
        Err(Violation::NotNodeAddress)
    } else if !info.encapsulations.iter().all(|it| lengths.insert(it.bsl_code)) {
        Err(Violation::RepeatedLength)
    } else {
        Ok(())
    }
}

fn check_range(range: &MplsEncapsulation) -> Result<(), Violation> {
    if range.label < FIRST_LABEL {
        Err(Violation::ReservedLabel)
    } else if last_label(range) > LAST_LABEL {
        Err(Violation::LabelOverflow)
    } else if !Bsl::ALL.iter().any(|bsl| bsl.code() == range.bsl_code) {
        Err(Violation::UnknownLength)
    } else {
        Ok(())
    }
}

fn last_label(range: &MplsEncapsulation) -> u32 {
    range.label.saturating_add(range.max_si.into())
}
