//! A NIC receives what the configuration needs, as far as it lets us ask.

use crate::rig::{NIC_MAC, Rig, frame};

const VLAN_7: &str = "[[interface]]\nname = 'tagged'\nparent = 'nic'\nvlan = 7\n";

/// An edge interface on which these groups enter.
pub fn edge(groups: &[&str]) -> String {
    let rule = |group| {
        format!(
            "[[overlay.ingress]]\ninterface = 'nic'\ngroup = '{group}'\nsub-domain-id = 0\nbfr-ids = 2\n"
        )
    };
    "role = 'edge'\naddress = ['2001:db8::12:3456/64']\n\
     [[bier.sub-domain]]\nsub-domain-id = 0\naddress-family = 'ipv4'\nbsl = 64\nbfr-id = 1\n\
     encapsulation = [{ bsl = 64, in-bift-id.in-bift-id-base = 16 }]\n"
        .to_owned()
        + &String::from_iter(groups.iter().map(rule))
}

fn hears_discovery(rig: &Rig) -> bool {
    let groups = [
        [0x33, 0x33, 0, 0, 0, 1],
        [0x33, 0x33, 0xff, 0x12, 0x34, 0x56],
        [0x33, 0x33, 0xff, 0, 0, 0xaa],
    ];
    groups.into_iter().all(|group| rig.hears(&frame(group, None, 60)))
}

#[test]
fn an_untrusted_vf_hears_its_groups_and_neighbour_discovery() {
    let rig = Rig::of("net_iavf", &edge(&["232.129.1.4/31", "ff3e::1:8000:1"]));
    assert!(hears_discovery(&rig));
    let groups = [
        [1, 0, 0x5e, 1, 1, 4],
        [1, 0, 0x5e, 1, 1, 5],
        [0x33, 0x33, 0x80, 0, 0, 1],
        [1, 0, 0x5e, 1, 1, 6],
    ];
    assert_eq!(groups.map(|group| rig.hears(&frame(group, None, 60))), [true, true, true, false]);
}

#[test]
fn too_many_groups_for_an_untrusted_vf_do_not_cost_it_neighbour_discovery() {
    assert!(hears_discovery(&Rig::of("net_iavf", &edge(&["232.0.0.0/8"]))));
}

#[test]
fn an_untrusted_vf_hears_isis_while_one_of_its_vlans_runs_it() {
    let rest = edge(&["232.0.0.0/8"]) + VLAN_7 + "role = 'core'\n";
    let isis = "[isis]\nsystem-id = '0000.0000.0001'\ninterfaces.interface = [{ name = 'tagged' }]";
    let groups = [[1, 0x80, 0xc2, 0, 0, 0x14], [1, 0x80, 0xc2, 0, 0, 0x15], [9, 0, 0x2b, 0, 0, 5]];
    let rig = Rig::of("net_iavf", &rest);
    for (isis, is_heard) in [("", false), (isis, true), ("", false)] {
        rig.reload(&(rest.clone() + isis));
        assert_eq!(groups.map(|group| rig.hears(&frame(group, Some(7), 64))), [is_heard; 3]);
        assert!(hears_discovery(&rig));
    }
}

#[test]
fn an_untrusted_vf_hears_reports_and_queries_while_one_of_its_vlans_listens() {
    let rest = edge(&["232.0.0.0/8"]) + VLAN_7 + "role = 'edge'\n";
    let rest = rest + "address = ['192.0.2.1/24', '2001:db8:7::1/64']\n";
    let listens = "[[igmp.interfaces.interface]]\ninterface-name = 'tagged'\n\
                   [[mld.interfaces.interface]]\ninterface-name = 'tagged'\n";
    let groups = [[1, 0, 0x5e, 0, 0, 0x16], [0x33, 0x33, 0, 0, 0, 0x16], [0x33, 0x33, 0, 0, 0, 2]];
    let rig = Rig::of("net_iavf", &rest);
    for (listens, is_heard) in [("", false), (listens, true), ("", false)] {
        rig.reload(&(rest.clone() + listens));
        assert_eq!(groups.map(|group| rig.hears(&frame(group, Some(7), 64))), [is_heard; 3]);
    }
}

#[test]
fn other_nics_hear_every_group() {
    assert!(Rig::of("net_ice", &edge(&["232.0.0.0/8"])).hears(&frame(
        [1, 0, 0x5e, 9, 9, 9],
        None,
        60
    )));
}

#[test]
fn vlans_are_heard_from_the_start_and_after_a_reload() {
    let tagged = frame(NIC_MAC, Some(7), 64);
    for driver in ["net_iavf", "net_virtio"] {
        assert!(Rig::of(driver, VLAN_7).hears(&tagged));
        let rig = Rig::of(driver, "");
        assert!(!rig.hears(&tagged));
        rig.reload(VLAN_7);
        assert!(rig.hears(&tagged));
    }
}

#[test]
fn a_vlan_that_is_removed_gives_its_filter_back() {
    let rig = Rig::of("net_iavf", "");
    for vlan in 1..40 {
        rig.reload(&VLAN_7.replace('7', &vlan.to_string()));
        assert!(rig.hears(&frame(NIC_MAC, Some(vlan), 64)));
    }
}

#[test]
fn a_configured_address_is_set_in_the_nic() {
    let rig = Rig::of("net_ice", "mac = '02:00:00:00:00:bb'");
    assert_eq!(
        [[2, 0, 0, 0, 0, 0xbb], NIC_MAC].map(|to| rig.hears(&frame(to, None, 60))),
        [true, false]
    );
}
