//! A router's LANs, and the settings that a topology adds to its file.

use std::os::unix::fs::PermissionsExt;

use bierd_config::{Config, Interface, Role};
use bierd_planner::Directory;

use crate::joins::control;
use crate::{configs, plan, try_plan, verify};

/// A line from `a` over `b` to `c`, with `keys` on `b` and `c`.
fn line(settings: &str, [b, c]: [&str; 2], flow: &str) -> String {
    format!(
        "link = [{{ between = ['a', 'b'] }}, {{ between = ['b', 'c'], vlan = 7 }}]\n{settings}\n\
         [[router]]\nname = 'a'\n[[router]]\nname = 'b'\n{b}\n[[router]]\nname = 'c'\n{c}\n\
         [[flow]]\ngroup = '239.1.1.1'\nfrom = 'a'\n{flow}\n"
    )
}

fn edges(config: &Config) -> Vec<&Interface> {
    let has_hosts = |it: &&Interface| it.role == Role::Edge && !it.addresses.is_empty();
    config.interfaces.iter().filter(has_hosts).collect()
}

#[test]
fn a_router_that_no_flow_names_starts_without_its_lan() {
    let optional = |keys, flow| {
        let plan = plan(&line("", [keys, ""], flow));
        [0, 1, 2].map(|router| !control(&plan, router).optional_ports.is_empty())
    };
    assert_eq!(optional("", "to = ['c']"), [false, true, false]);
    assert_eq!(optional("", "to = 'joined'"), [false, true, true]);
    assert_eq!(optional("", "to = '*'"), [false; 3]);
    assert_eq!(optional("lan.device = 'eth1'", "to = ['c']"), [false; 3]);
}

#[test]
fn flows_pass_a_router_without_a_lan_and_reach_every_lan_of_another() {
    let lans = "lan = ['eth1', { device = 'eth1', vlan = 10, name = 'tv' }, { vlan = 20 }, {}]";
    for underlay in ["underlay = 'static'", "underlay = 'isis'"] {
        for flow in ["to = '*'", "to = '*'\nte = true", "to = 'joined'"] {
            let plan = plan(&line(underlay, ["lan = false", lans], flow));
            let configs = configs(&plan);
            assert!(edges(&configs[1]).is_empty() && configs[1].ports.len() == 2);
            let found: Vec<_> = edges(&configs[2]).iter().map(|it| (&*it.name, it.vlan)).collect();
            assert_eq!(
                found,
                [("lan", None), ("tv", Some(10)), ("lan-3", Some(20)), ("lan-4", None)]
            );
            assert_eq!(configs[2].egress.len() + control(&plan, 2).igmp.interfaces.len(), 4);
            let verdict = verify(&plan);
            assert!(verdict.faults.is_empty() && verdict.warnings.is_empty(), "{verdict:#?}");
        }
    }
}

#[test]
fn a_device_with_links_and_lans_takes_no_bier_untagged() {
    let text = line("", ["", "lan = { device = 'eth1', vlan = 10 }"], "to = ['c']");
    let configs = configs(&plan(&text.replace("vlan = 7", "vlan = 7, ends.c.device = 'eth1'")));
    let found: Vec<_> = configs[2].interfaces.iter().map(|it| (it.vlan, it.role, it.mtu)).collect();
    let wanted =
        [(None, Role::Edge, 1600), (Some(10), Role::Edge, 1500), (Some(7), Role::Core, 1600)];
    assert_eq!(found, wanted);
}

#[test]
fn a_flow_enters_by_the_lan_of_its_source() {
    let lans = "name = 'a'\nlan = [{}, { address = ['2001:db8::1/64', '203.0.113.1/24'] }]";
    let text =
        line("", ["", ""], "source = '203.0.113.9'\nto = 'joined'").replace("name = 'a'", lans);
    let plan = plan(&text);
    let config = &configs(&plan)[0];
    assert_eq!(config.interfaces[config.ingress[0].interface].name, "lan-2");
    assert!(verify(&plan).faults.is_empty());
}

#[test]
fn shared_settings_go_into_each_file_and_a_routers_own_win() {
    let shared = "underlay = 'isis'\nbfd.interval-ms = 20\nconfig.management.metrics = '0.0.0.0:9580'\n\
                  config.dataplane = { workers = [1], idle = 'poll' }\n\
                  config.interface = [{ name = 'lan', mtu = 1400 }]\n\
                  config.isis.interfaces.interface = [{ name = 'to-b', bfd.local-multiplier = 5 }]";
    let own = "config.dataplane.workers = [2, 3]\n[[router.config.interface]]\nname = 'x'\ndevice = 'eth9'";
    let plan = plan(&line(shared, ["lan = false", own], "to = '*'"));
    let configs = configs(&plan);
    assert!(configs.iter().all(|it| it.management.metrics.to_string() == "0.0.0.0:9580"));
    assert_eq!(configs[0].dataplane.workers, [1]);
    assert_eq!(configs[2].dataplane.workers, [2, 3]);
    assert_eq!(configs[0].dataplane.idle, configs[2].dataplane.idle);
    assert_eq!([0, 2].map(|it| configs[it].interfaces[0].mtu), [1400; 2]);
    assert_eq!(configs.iter().map(|it| it.interfaces.len()).collect::<Vec<_>>(), [2, 3, 4]);
    assert!(plan.files[0].text.contains("min-interval = 20_000, local-multiplier = 5"));
    assert!(plan.files[0].text.ends_with("#: link/a/b/1 = 1\n") && verify(&plan).faults.is_empty());
}

#[test]
fn a_mistake_is_shown_once_and_where_the_topology_has_it() {
    let cases = [
        ("config.managment.socket = 'x'", "", "did you mean `management`?"),
        ("config.management.metrics = 9580", "", "in the file of `a`"),
        ("config.dataplane.workers = [1.5]", "", "no setting takes this value"),
        ("config.interface = [{ name = 'lna', mtu = 9 }]", "", "no router has the interface"),
        ("config = 1", "", "write a table"),
        ("", "config.interface = [{ name = 'lan', mtu = 9 }]", "in the file of `b`"),
        ("", "config.overlay.egress = [{ interface = 'x' }]", "there is no interface `x`"),
        ("", "lan = [{ vlan = 5 }, { vlan = 5 }]", "uses this device twice"),
        ("", "lan = [{}, { name = 'lan' }]", "duplicate LAN"),
        ("", "lan.name = 'to-a'", "is not a LAN's name"),
        ("", "lan.vlan = 0", "out of range"),
    ];
    for (shared, own, words) in cases {
        let text = line(shared, [own, ""], "to = ['c']");
        let report = try_plan(&text).unwrap_err();
        let errors: Vec<_> = report.errors().collect();
        assert!(errors.len() == 1 && report.to_string().contains(words), "{words}: {report}");
        let quoted = text.lines().nth(errors[0].location.unwrap().line - 1);
        assert_eq!(quoted, Some(&*format!("{shared}{own}")), "{report}");
    }
    let error = try_plan(&line("", ["", "lan = false"], "to = ['c']")).unwrap_err();
    assert!(error.to_string().contains("`c` has no LAN"));
}

#[test]
fn a_key_is_for_its_owner_and_a_key_file_need_not_be_here() {
    let isis = "underlay = 'isis'\nconfig.isis.authentication.crypto-algorithm = 'md5'\nconfig.isis.authentication";
    plan(&line(&format!("{isis}.key-file = 'absent'"), ["", ""], "to = '*'"));
    let folder = tempfile::tempdir().unwrap();
    let text = line(&format!("{isis}.key = 'sesame'"), ["", ""], "to = '*'");
    Directory::open(folder.path()).unwrap().write(&plan(&text)).unwrap();
    assert_eq!(folder.path().join("a.toml").metadata().unwrap().permissions().mode() & 0o77, 0);
    let error = try_plan(&text.replace(".key =", ".kye =")).unwrap_err().to_string();
    assert!(!error.contains("sesame"), "{error}");
}
