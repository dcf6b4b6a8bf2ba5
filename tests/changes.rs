//! Routes and flows that are learned while the workers forward.

use crate::support::{bierd, hog_cpus};

#[test]
fn a_stream_of_changes_to_a_full_rib_loses_no_packet() {
    let _turn = hog_cpus();
    let report = bierd(["bench", "--changes", "--milliseconds", "300", "--json"]).succeeds().json();
    for rate in ["changes_per_second", "packets_per_second"] {
        assert!(report[rate].as_f64().unwrap() > 0.0, "{report}");
    }
    assert_eq!(report["lost_copies"], 0, "{report}");
}

#[test]
fn joins_and_leaves_cost_another_flow_no_packet() {
    let _turn = hog_cpus();
    let arguments = ["bench", "--joins", "1000", "--milliseconds", "300", "--json"];
    let report = bierd(arguments).succeeds().json();
    let count = |key: &str| report[key].as_i64().unwrap();
    assert_eq!(["flows", "joins", "lost_copies"].map(count), [1000, 10_000, 0], "{report}");
    for rate in ["changes_per_second", "packets_per_second"] {
        assert!(report[rate].as_f64().unwrap() > 0.0, "{report}");
    }
}

#[test]
fn an_lsp_moves_routes_as_far_as_the_worker() {
    let _turn = hog_cpus();
    let reports = bierd(["bench", "--isis", "100,300", "--json"]).succeeds().json();
    for (index, routers) in [100, 300].into_iter().enumerate() {
        let report = &reports[index];
        // Each router has a BFR-prefix, and there are four times as many links, each with a subnet.
        assert_eq!(report["prefixes"], 5 * routers, "{report}");
        for moved in ["moved_bfr_ids", "moved_prefixes", "protected_bfr_ids"] {
            assert!(report[moved].as_u64().unwrap() > 0, "{report}");
        }
    }
}
