//! The reader of TOML: what loads also compiles, and survives an export.

use bierd_config::{Loaded, Source, parse, yang};

pub(crate) const EXAMPLES: [&str; 7] = [
    include_str!("../../config/examples/edge.toml"),
    include_str!("../../config/examples/every-key.toml"),
    include_str!("../../config/examples/iptv-edge.toml"),
    include_str!("../../config/examples/iptv-head-end.toml"),
    include_str!("../../config/examples/isis.toml"),
    include_str!("../../config/examples/te-protection.toml"),
    include_str!("../../config/examples/transit.toml"),
];

/// Loads the input as a configuration file.
pub fn check(input: &[u8]) {
    if names_a_file(input) {
        return;
    }
    match Source::decode("fuzz.toml", input.to_vec()).and_then(|source| parse(&source)) {
        Ok(loaded) => check_loaded(loaded),
        Err(report) => assert!(report.to_string().contains("error")),
    }
}

/// A fuzzer must not read the machine's files.
pub(crate) fn names_a_file(input: &[u8]) -> bool {
    String::from_utf8_lossy(input).lines().any(|it| !it.starts_with('#') && it.contains("key-file"))
}

pub(crate) fn check_loaded(loaded: Loaded) {
    let _ = loaded.warnings.to_string();
    let json = loaded.document.to_json().to_string();
    // XML cannot hold every character.
    for exported in [json].into_iter().chain(loaded.document.to_xml()) {
        let imported = yang::import(&Source::new("export", exported));
        let imported = imported.unwrap_or_else(|report| panic!("{report}"));
        let again = crate::load(&imported.toml);
        assert_eq!(again.config, loaded.config, "after export and import");
        assert_eq!(again.control(), loaded.control(), "after export and import");
    }
    crate::compile(loaded.config);
}

/// The examples, and the router of the `packet` target.
pub fn seeds() -> Vec<Vec<u8>> {
    EXAMPLES.into_iter().chain([include_str!("../router.toml")]).map(Vec::from).collect()
}

#[test]
fn the_seeds_pass() {
    seeds().iter().for_each(|seed| check(seed));
}
