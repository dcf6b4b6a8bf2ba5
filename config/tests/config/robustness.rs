//! Damaged files never panic, and whatever is accepted keeps its promises.

use bierd_config::{Config, Source, yang};
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::{EVERY_KEY, TE, source, valid};

const VALUES: &[&str] = &[
    "0",
    "1",
    "2",
    "64",
    "255",
    "4096",
    "65535",
    "1048575",
    "-1",
    "true",
    "[]",
    "{}",
    "''",
    "'é'",
    "'east'",
    "'lan'",
    "'192.0.2.2'",
    "'198.51.100.7'",
    "'::/0'",
    "'0-65535'",
    "'ipv6'",
    "[0]",
];

fn with_changed_lines(text: &'static str) -> impl Strategy<Value = String> {
    let change = (any::<Index>(), any::<Index>(), select(VALUES), 0..5);
    prop::collection::vec(change, 1..4).prop_map(move |changes| {
        let mut lines: Vec<_> = text.lines().map(String::from).collect();
        for (line, other, value, kind) in changes {
            let (line, other) = (line.index(lines.len()), other.index(lines.len()));
            match (kind, lines[line].split_once('=')) {
                (0, _) => lines[line].clear(),
                (1, _) => lines.swap(line, other),
                (_, Some((key, _))) => lines[line] = format!("{key}= {value}"),
                (_, None) => lines.insert(other, lines[line].clone()),
            }
        }
        lines.join("\n")
    })
}

fn with_changed_bytes(text: String) -> impl Strategy<Value = Vec<u8>> {
    prop::collection::vec(any::<(Index, u8)>(), 1..4).prop_map(move |changes| {
        let mut bytes = text.clone().into_bytes();
        changes.iter().for_each(|(index, byte)| *index.get_mut(&mut bytes) = *byte);
        bytes
    })
}

fn assert_invariants(config: &Config) {
    assert!(config.interfaces.iter().all(|interface| interface.port < config.ports.len()));
    assert!(config.neighbors.iter().all(|neighbor| !neighbor.links.is_empty()));
    for table in &config.te_tables {
        for position in &table.positions {
            assert!((1..=table.bsl.bits()).contains(&position.position.into()));
            assert!(position.hops.iter().all(|hop| !hop.links.is_empty()));
            assert!(
                position
                    .frr
                    .iter()
                    .filter_map(|row| row.tunnel)
                    .all(|it| it < config.te_tables.len())
            );
        }
    }
}

proptest! {
    #[test]
    fn changed_lines(text in with_changed_lines(EVERY_KEY).boxed().prop_union(with_changed_lines(TE).boxed())) {
        match bierd_config::parse(&source(&text)) {
            Err(report) => prop_assert!(report.to_string().contains("test.toml:"), "{}", report),
            Ok(loaded) => {
                assert_invariants(&loaded.config);
                // Any file can be edited into any other.
                for original in ["", EVERY_KEY, TE] {
                    let edited = yang::apply(&source(original), &loaded.document.to_json())?;
                    prop_assert_eq!(valid(&edited).document.to_json(), loaded.document.to_json());
                }
                let restored = yang::apply(&source(&text), &valid(EVERY_KEY).document.to_json())?;
                prop_assert_eq!(valid(&restored).config, valid(EVERY_KEY).config);
            }
        }
    }

    #[test]
    fn changed_bytes(
        toml in with_changed_bytes(EVERY_KEY.into()),
        json in with_changed_bytes(format!("{:#}", valid(EVERY_KEY).document.to_json())),
        xml in with_changed_bytes(valid(EVERY_KEY).document.to_xml().unwrap()),
    ) {
        let loaded = Source::decode("test", toml).and_then(|source| bierd_config::parse(&source));
        let imported = [json, xml].map(|data| Source::decode("test", data).and_then(|source| yang::import(&source)));
        for report in imported.into_iter().filter_map(Result::err).chain(loaded.err()) {
            prop_assert!(report.to_string().starts_with("error: "));
        }
    }
}
