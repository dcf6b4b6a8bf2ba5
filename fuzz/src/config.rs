//! The readers of TOML, JSON and XML: what loads also compiles, and survives an export.

use bier::sim::Router;
use bierd_config::{Loaded, Source, parse, yang};

const EXAMPLES: [&str; 4] = [
    include_str!("../../config/examples/edge.toml"),
    include_str!("../../config/examples/every-key.toml"),
    include_str!("../../config/examples/te-protection.toml"),
    include_str!("../../config/examples/transit.toml"),
];

/// Gives the input to every reader.
pub fn check(input: &[u8]) {
    let Ok(source) = Source::decode("fuzz.toml", input.to_vec()) else { return };
    check_toml(&source);
    match yang::import(&source) {
        Ok(imported) => {
            let _ = imported.warnings.to_string();
            check_toml(&Source::new("fuzz.toml", imported.toml));
        }
        Err(report) => assert!(report.to_string().contains("error")),
    }
}

fn check_toml(source: &Source) {
    match parse(source) {
        Ok(loaded) => check_loaded(loaded),
        Err(report) => assert!(report.to_string().contains("error")),
    }
}

fn check_loaded(loaded: Loaded) {
    let _ = loaded.warnings.to_string();
    let exported = Source::new("export.json", loaded.document.to_json().to_string());
    let imported = yang::import(&exported).unwrap_or_else(|report| panic!("{report}"));
    assert_eq!(crate::load(&imported.toml).config, loaded.config, "after export and import");
    Router::new(loaded.config);
}

/// Each example in each form.
pub fn seeds() -> Vec<Vec<u8>> {
    let forms = |text: &str| {
        let document = crate::load(text).document;
        [text.to_owned(), document.to_json().to_string(), document.to_xml().unwrap()]
    };
    EXAMPLES.into_iter().flat_map(forms).map(String::into_bytes).collect()
}

#[test]
fn the_seeds_pass() {
    seeds().iter().for_each(|seed| check(seed));
}
