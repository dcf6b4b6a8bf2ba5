//! Links that are too narrow.

use bierd_planner::FaultKind::BlackHole;
use bierd_planner::Plan;

use crate::faults::{When::Always, assert_finds};
use crate::{flow, network, plan, verify};

/// A ring of five, in which the flow goes from r0 by r1 to r2.
fn ring(settings: &str, mtus: &[(usize, &str, u16)]) -> Plan {
    let mut text = network(5, (0..5).map(|it| (it, (it + 1) % 5, 1)));
    for (router, interface, mtu) in mtus {
        let name = format!("name = \"r{router}\"\n");
        let own = format!("{name}config.interface = [{{ name = '{interface}', mtu = {mtu} }}]\n");
        text = text.replace(&name, &own);
    }
    plan(&format!("{settings}\n{text}{}", flow("232.1.1.1", 0, [2], false)))
}

#[test]
fn ends_that_differ_are_a_fault_on_any_link() {
    for underlay in ["underlay = 'static'", "underlay = 'isis'\nconfig.isis.lsp-mtu = 1200"] {
        for (router, interface) in [(1, "to-r2"), (2, "to-r1"), (3, "to-r4")] {
            let plan = ring(underlay, &[(router, interface, 1300)]);
            let words = format!("{interface} of r{router} has an MTU of 1300, and faces");
            assert_finds(&plan, BlackHole, Always, &words);
            assert_eq!(verify(&plan).faults.len(), 1);
        }
    }
}

#[test]
fn ends_that_differ_and_both_suffice_are_a_warning() {
    let verdict = verify(&ring("", &[(1, "to-r2", 9000)]));
    assert!(
        verdict.faults.is_empty() && verdict.warnings[0].contains("faces to-r2 of r1 with 9000")
    );
}

#[test]
fn a_narrow_link_is_a_fault_under_a_flow_and_a_warning_under_its_backup() {
    let both = |one, other, mtu| {
        ring("", &[(one, &format!("to-r{other}"), mtu), (other, &format!("to-r{one}"), mtu)])
    };
    assert_finds(&both(1, 2, 1543), BlackHole, Always, "from r0 loses packets of over 1499 bytes");
    let verdict = verify(&both(1, 2, 1544));
    assert!(verdict.faults.is_empty(), "{verdict:#?}");
    let verdict = verify(&both(3, 4, 1300));
    assert!(verdict.faults.is_empty() && verdict.warnings[0].starts_with("with "), "{verdict:#?}");
}

#[test]
fn an_optional_tunnel_counts_only_for_the_packets_that_get_it() {
    let warnings = |settings: &str, mtus: &[_]| {
        let to_neighbor = flow("232.1.1.2", 0, [1], false);
        verify(&ring(&format!("{settings}\n{to_neighbor}"), mtus)).warnings
    };
    assert_eq!(warnings("mtu = 1588", &[]), [""; 0]);
    let too_small = warnings("mtu = 1587", &[]);
    assert!(!too_small.is_empty() && too_small.iter().all(|it| it.contains("over 1499 bytes")));
    // The first link has room for both tunnels, and the second for one.
    let narrowing = warnings("", &[(4, "to-r3", 1600), (3, "to-r4", 1600)]);
    assert!(narrowing[0].contains("over 1468 bytes at to-r3 of r4"), "{narrowing:?}");
}

#[test]
fn what_the_ingress_does_not_send_is_not_missed() {
    assert!(verify(&ring("mtu = 1400", &[])).faults.is_empty());
}
