//! Flows that receivers join, and flows with several head-ends.

use bierd_config::{ControlConfig, Source, Standby};
use bierd_planner::FaultKind::{BlackHole, Duplicate};
use bierd_planner::{Domain, Plan, Scene};

use crate::faults::{When::Always, assert_finds, edit};
use crate::{configs, network, plan, try_plan, verify};

const IPTV: &str = include_str!("../../examples/iptv.toml");

/// Head-ends r0 and r1, and r3 and r4, in a ring with a chord.
fn with_flow(settings: &str, keys: &str) -> String {
    let links = [(0, 1, 1), (1, 2, 1), (2, 3, 1), (3, 4, 1), (4, 0, 1), (0, 2, 1)];
    format!("{settings}\n{}[[flow]]\nfrom = ['r0', 'r1']\n{keys}\n", network(5, links))
}

fn joined() -> Plan {
    plan(&with_flow("", "group = '232.1.0.0/16'\nsource = '203.0.113.9'\nto = 'joined'"))
}

pub fn control(plan: &Plan, router: usize) -> ControlConfig {
    let loaded = bierd_config::parse(&Source::new("a", &plan.files[router].text)).unwrap();
    ControlConfig::clone(loaded.control())
}

#[test]
fn every_kind_of_channel_is_planned_and_proved() {
    let flows = [
        "group = '232.1.0.0/16'\nsource = '203.0.113.9'\nto = 'joined'\nstandby = 'hot'",
        "group = '239.1.0.0/16'\nto = 'joined'",
        "group = 'ff3e::/112'\nsource = '2001:db8::9'\nto = 'joined'",
        "group = 'ff0e::1'\nto = 'joined'\nstandby = 'hot'",
        "group = '232.1.1.0/30'\nsource = '203.0.113.9'\nto = ['r3', 'r4']",
        "group = 'ff0e::1'\nto = '*'",
    ];
    for underlay in ["static", "isis"] {
        for encapsulation in ["mpls", "ethernet", "ipv6"] {
            let settings =
                format!("underlay = '{underlay}'\nencapsulation-type = '{encapsulation}'");
            let bare = verify(&plan(with_flow(&settings, "").split("[[flow]]").next().unwrap()));
            for keys in flows {
                let plan = plan(&with_flow(&settings, keys));
                assert!(plan.warnings.is_empty() && configs(&plan).len() == 5, "{keys}");
                let verdict = verify(&plan);
                assert!(verdict.faults.is_empty() && verdict.warnings.is_empty(), "{verdict:#?}");
                assert!(verdict.frames > bare.frames + 10, "{keys}");
            }
        }
    }
}

#[test]
fn each_lan_gets_the_channel_with_its_head_ends_in_order() {
    let keys =
        "group = '239.1.1.1'\nto = 'joined'\nstandby = 'hot'\nsilence-ms = 70\nname = 'A \"B\"'";
    let plan = plan(&with_flow("", keys));
    for (router, order) in [(0, [1, 2]), (1, [2, 1]), (4, [1, 2])] {
        let control = control(&plan, router);
        let channel = control.channels.iter().next().unwrap();
        assert!(channel.ingress.iter().map(|it| it.bfr_id).eq(order));
        assert_eq!((channel.standby, channel.silence.as_millis()), (Standby::Hot, 70));
        assert_eq!(channel.name.as_deref(), Some("A \"B\""));
        assert_eq!((control.igmp.interfaces.len(), control.mld.interfaces.len()), (1, 0));
        assert_eq!(control.joined_rules.len(), usize::from(router < 2));
    }
    assert!(configs(&plan).iter().all(|config| config.egress.is_empty()));
}

#[test]
fn fixed_receivers_ask_for_each_group_and_others_cannot() {
    let plan = plan(&with_flow("", "group = '239.1.1.0/30'\nto = ['r3']"));
    assert_eq!(control(&plan, 3).igmp.interfaces[0].static_groups.len(), 4);
    assert!([0, 2, 4].iter().all(|&router| control(&plan, router).channels.is_empty()));
}

#[test]
fn what_a_channel_cannot_do_is_refused() {
    let cases = [
        ("group = '239.1.1.1'\nto = ['r3']\nte = true", "BIER-TE tree has one head-end"),
        ("group = '232.1.1.1'\nto = ['r3']", "need a `source`"),
        ("group = '239.1.0.0/16'\nto = '*'", "at most 256 fixed groups"),
        ("group = '239.1.1.1'\nto = 'joind'", "or \"joined\""),
        ("group = '239.1.1.1'\nto = 'joined'\nstandby = 'warm'", "`cold` or `hot`"),
        ("group = '239.1.1.1'\nto = 'joined'\nsource = '0.0.0.0'", "no host sends from"),
        ("group = '239.1.1.1'\nto = ['r1']", "no receivers"),
    ];
    let more = |from, to| format!("[[flow]]\ngroup = '239.1.1.1'\nfrom = {from}\nto = {to}\n");
    let first = "group = '239.1.1.1'\nto = 'joined'\n".to_owned();
    let second = [
        (more("'r2'", "'joined'"), "list all head-ends in one `from`"),
        (more("'r1'", "['r3']"), "list all receivers in one"),
        (more("['r2', 'r2']", "'*'"), "names this router twice"),
        (more("[]", "'*'"), "`from` has 0 names"),
        (more("'r2'", "'*'\nstandby = 'hot'"), "`standby` has no effect"),
    ];
    let second = second.map(|(flow, words)| (first.clone() + &flow, words));
    for (keys, words) in
        cases.map(|(keys, words)| (keys.to_owned(), words)).into_iter().chain(second)
    {
        let error = try_plan(&with_flow("", &keys)).unwrap_err().to_string();
        assert!(error.contains(words) && error.contains("--> topology.toml:"), "{words}: {error}");
    }
}

#[test]
fn a_standby_that_cannot_have_the_source_draws_a_warning() {
    let text = with_flow("", "group = '232.1.0.0/16'\nto = 'joined'");
    let apart = plan(&text);
    assert!(apart.warnings.to_string().contains("only its own LAN's sources"));
    assert!(verify(&apart).faults.is_empty());
    let text = text.replace("name = \"r0\"", "name = 'r0'\nlan.address = '203.0.113.1/24'");
    let shared =
        plan(&text.replace("name = \"r1\"", "name = 'r1'\nlan.address = '203.0.113.2/24'"));
    assert!(shared.warnings.is_empty() && verify(&shared).faults.is_empty());
    assert_eq!(
        control(&shared, 0).igmp.interfaces[0].peers,
        [std::net::IpAddr::from([203, 0, 113, 2])]
    );
}

#[test]
fn a_join_that_nobody_answers_is_a_black_hole() {
    let cases = [
        ("r1", "joined = true", "bfr-ids = '3'", "r3 asks r1, which has no `joined` rule"),
        ("r1", "232.1.0.0/16", "232.2.0.0/16", "r3 asks r1, which has no `joined` rule"),
        ("r3", "\"10.0.0.2\"", "'10.0.0.9'", "by the BFR-prefix 10.0.0.9, but it has 10.0.0.2"),
        ("r3", "{ bfr-id = 2,", "{ bfr-id = 9,", "BFR-id 9, which no router has"),
        (
            "r1",
            "joined = true",
            "joined = true\nttl = 1",
            "from r1 does not reach the receivers of r3",
        ),
        ("r1", "source = \"203.0.113.9\"\n", "", "from r1 is not taken in: 203.0.113.9 is not"),
        ("r1", "base = 1000", "base = 1500", "a join from r2 does not reach r1"),
    ];
    for (router, old, new, words) in cases {
        let mut plan = joined();
        edit(&mut plan, router, old, new);
        assert_finds(&plan, BlackHole, Always, words);
    }
    let mut plan = plan(&with_flow("", "group = '239.1.1.1'\nto = ['r3']"));
    edit(&mut plan, "r3", "group-addr = \"239.1.1.1\"", "group-addr = '239.1.1.2'");
    assert_finds(&plan, BlackHole, Always, "serves its `static-group` (*,239.1.1.2)");
}

#[test]
fn a_channel_without_ingress_routers_asks_those_that_advertise_the_source() {
    let flow = "group = '232.1.1.1'\nsource = '10.64.0.70'\nto = 'joined'";
    let mut plan = plan(&with_flow("underlay = 'isis'", flow));
    let text = &mut plan.files[3].text;
    let start = text.find("ingress = [").unwrap();
    text.replace_range(start..start + text[start..].find("\n]").unwrap() + 2, "");
    let verdict = verify(&plan);
    assert!(verdict.faults.is_empty() && verdict.warnings.is_empty(), "{verdict:#?}");
    edit(&mut plan, "r0", "joined = true", "bfr-ids = '5'");
    assert_finds(&plan, BlackHole, Always, "r3 asks r0, which has no `joined` rule");
}

#[test]
fn an_egress_rule_beside_a_hot_standby_duplicates() {
    let mut plan = plan(&with_flow("", "group = '239.1.1.1'\nto = 'joined'\nstandby = 'hot'"));
    plan.files[3].text += "[[overlay.egress]]\ninterface = 'lan'\n";
    assert_finds(&plan, Duplicate, Always, "from r1 leaves r3 by an egress rule");
}

#[test]
fn two_head_ends_that_send_one_flow_to_one_receiver_duplicate() {
    let two = |[one, other]: [&str; 2], to: &str| {
        let first = with_flow("", &format!("{one}\nto = ['r3']")).replace("['r0', 'r1']", "'r0'");
        plan(&format!("{first}[[flow]]\nfrom = 'r1'\n{other}\nto = ['{to}']"))
    };
    let (any, named) = ("group = '232.1.1.1'", "group = '232.1.1.0/24'\nsource = '192.0.2.9'");
    for flows in [[any, any], [named, named], [any, named]] {
        assert_finds(&two(flows, "r3"), Duplicate, Always, "r0 and r1 both send 232.1.1.");
        assert!(verify(&two(flows, "r4")).faults.is_empty());
    }
    assert!(verify(&two([named, &named.replace(".9", ".8")], "r3")).faults.is_empty());
    let open = verify(&two(["group = '239.0.0.0/8'"; 2], "r3"));
    assert!(open.faults.is_empty() && open.warnings[0].contains("both send"));
}

#[test]
fn a_picture_shows_the_head_end_that_is_in_use() {
    let mut domain =
        Domain::of(&plan(&IPTV.replace("[\"ams\", \"fra\"]", "['fra', 'ams']"))).unwrap();
    let down = domain.failure("fra", None).ok();
    for (failure, title) in [(None, "232.1.1.1 from fra, if all join"), (down, "1 from ams, if")] {
        let svg = bierd_planner::draw(&mut domain, &Scene { failure, ..Scene::default() }).unwrap();
        assert!(svg.contains(title), "{svg}");
        assert_eq!(svg.matches("class=\"number served\"").count(), 2);
    }
    assert!(bierd_planner::verify(&mut domain, &|| {}).faults.is_empty());
}
