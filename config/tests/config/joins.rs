//! `[igmp]`, `[mld]`, channels and joined rules.

use std::time::Duration;

use bierd_config::yang::{self, Candidate, Edit, Insert};
use bierd_config::{
    Channel, Channels, IdSet, Loaded, MembershipInterface, Receivers, SourceGroup, Standby, diff,
    limits,
};
use ipnet::IpNet;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::json;

use crate::limits::repeat;
use crate::resources::{body, path};
use crate::{EDGE, EVERY_KEY, HEAD_END, VIEWERS, changed, report, source, valid};

const INSTANCES: &str = "ietf-routing:routing/control-plane-protocols/control-plane-protocol";
const TRACKING: &str = "explicit-tracking = true";

fn join(source: &str, group: &str) -> SourceGroup {
    SourceGroup { group: group.parse().unwrap(), source: source.parse().ok() }
}

fn without_warnings(text: &str) -> Loaded {
    let loaded = valid(text);
    assert!(loaded.warnings.is_empty(), "{}", loaded.warnings);
    loaded
}

fn igmp_of(text: &str) -> MembershipInterface {
    valid(text).control().igmp.interfaces[0].clone()
}

/// The channels of these groups and sources, each named by its index.
fn channels(prefixes: &[(&str, &str, bool)]) -> Channels {
    let template = Channel::clone(valid(VIEWERS).control().channels.iter().next().unwrap());
    let channel = |(index, &(group, source, has_ingress)): (usize, &(&str, &str, bool))| {
        let mut channel = template.clone();
        (channel.group, channel.source) = (group.parse().unwrap(), source.parse().ok());
        channel.name = Some(index.to_string().into());
        channel.ingress.retain(|_| has_ingress);
        channel
    };
    prefixes.iter().enumerate().map(channel).collect()
}

fn served(channels: &Channels, join: SourceGroup) -> Option<String> {
    channels.serve(join).map(|(channel, flow)| format!("{} {flow}", channel.name.as_ref().unwrap()))
}

#[test]
fn the_longest_group_that_can_serve_a_join_wins_and_then_the_longest_source() {
    let channels = channels(&[
        ("224.0.0.0/4", "*", true),
        ("232.1.0.0/16", "10.0.0.0/8", true),
        ("232.1.0.0/16", "10.0.0.9/32", true),
        ("232.1.0.0/16", "10.0.0.8/32", true),
        ("232.1.1.0/24", "10.0.0.0/7", true),
        ("239.1.0.0/16", "*", false),
        ("ff00::/8", "*", true),
    ]);
    let cases = [
        ("10.0.0.8", "232.1.2.1", Some("3 (10.0.0.8,232.1.2.1)")),
        ("10.0.0.7", "232.1.2.1", Some("1 (10.0.0.7,232.1.2.1)")),
        ("10.0.0.8", "232.1.1.1", Some("4 (10.0.0.8,232.1.1.1)")),
        ("12.0.0.1", "232.1.1.1", Some("0 (12.0.0.1,232.1.1.1)")),
        // The earlier of two single sources, and never a prefix of sources.
        ("*", "232.1.1.1", Some("2 (10.0.0.9,232.1.1.1)")),
        ("*", "232.2.1.1", None),
        ("10.0.0.1", "239.1.1.1", Some("5 (10.0.0.1,239.1.1.1)")),
        ("*", "239.1.1.1", Some("0 (*,239.1.1.1)")),
        ("*", "ff0e::1", Some("6 (*,ff0e::1)")),
        ("*", "ff3e::8000:1", None),
        // RFC 3306's groups have a prefix length, and are not source-specific.
        ("*", "ff3e:30:2001:db8::1", Some("6 (*,ff3e:30:2001:db8::1)")),
    ];
    for (source, group, expected) in cases {
        assert_eq!(served(&channels, join(source, group)).as_deref(), expected, "{source} {group}");
    }
    assert_eq!(channels.iter().count(), 7);
    assert_eq!(Channels::default().serve(join("10.0.0.1", "232.1.1.1")), None);
}

#[test]
fn a_source_is_local_by_a_subnet_or_by_a_rule() {
    let rule = |source| {
        format!(
            "{{ interface = 'lan', group = '232.1.1.1', source = '{source}', sub-domain-id = 0, joined = true }},"
        )
    };
    let rules = ["10.5.0.77", "10.9.0.0/16", "10.9.9.9", "0.0.0.0/0"].map(rule).concat();
    let config = valid(&changed(
        VIEWERS,
        "[[overlay.channel]]",
        &format!("[overlay]\ningress = [{rules}]\n[[overlay.channel]]"),
    ))
    .config;
    let prefixes = |all: &[&str]| all.iter().map(|it| it.parse().unwrap()).collect::<Vec<IpNet>>();
    assert_eq!(
        config.local_sources(),
        [prefixes(&["192.0.2.4/30"]), prefixes(&["10.5.0.0/24", "10.9.0.0/16"])]
    );
}

#[test]
fn an_interface_inherits_what_it_does_not_set() {
    assert_eq!(igmp_of(&changed(VIEWERS, TRACKING, "")), MembershipInterface::new(1, 3));

    let common = "[igmp.interfaces]\nversion = 1\nquery-interval = 20\nrobustness-variable = 5\n\
                  max-groups-per-interface = 7\n[[igmp";
    let text = changed(&changed(VIEWERS, "[[igmp", common), TRACKING, "robustness-variable = 1");
    let lan = igmp_of(&text);
    assert_eq!((lan.version, lan.robustness_variable, lan.max_groups), (1, 1, 7));
    assert_eq!((lan.query_interval.as_secs(), lan.require_router_alert), (20, false));
    let lan = igmp_of(&changed(&text, "robustness-variable = 1", "version = 2\nmax-groups = 9"));
    assert_eq!((lan.robustness_variable, lan.max_groups, lan.require_router_alert), (5, 9, true));

    let hasty = igmp_of(&changed(VIEWERS, TRACKING, "query-interval = 1"));
    assert_eq!(hasty.query_max_response_time, Duration::from_millis(500));
}

#[test]
fn every_key_reaches_the_model() {
    let loaded = valid(EVERY_KEY);
    let control = loaded.control();
    let mut lan = MembershipInterface::new(3, 3);
    (lan.query_interval, lan.query_max_response_time) = [30, 4].map(Duration::from_secs).into();
    (lan.verify_source_subnet, lan.immediate_leave, lan.explicit_tracking) = (true, true, true);
    (lan.require_router_alert, lan.max_groups, lan.max_group_sources) = (false, 500, 2000);
    lan.static_groups = vec![join("*", "232.3.0.1")];
    lan.peers = vec!["203.0.113.2".parse().unwrap()];
    assert_eq!(control.igmp.interfaces, [lan.clone()]);
    (lan.version, lan.peers) = (2, vec!["fe80::2".parse().unwrap()]);
    lan.static_groups = vec![join("2001:db8:9::9", "ff3e::8000:2")];
    assert_eq!(control.mld.interfaces, [lan]);

    let (news, _) = control.channels.serve(join("*", "232.3.0.1")).unwrap();
    assert_eq!((news.name.as_deref(), news.standby), (Some("News"), Standby::Hot));
    assert_eq!(Vec::from_iter(news.ingress.iter().map(|it| it.bfr_id)), [2, 1]);
    assert_eq!((news.silence.as_millis(), control.counted_flows), (100, 10_000));
    assert_eq!((&control.joined_rules, &control.reporting_rules), (&[2].into(), &[2].into()));
    assert_eq!(loaded.config.ingress[2].receivers, Receivers::Bier(IdSet::default()));
}

#[test]
fn silence_is_shorter_with_hot_standby() {
    for (standby, expected) in [("cold", 1000), ("hot", 50)] {
        let text = changed(VIEWERS, "name = \"TV\"", &format!("standby = '{standby}'"));
        let loaded = without_warnings(&text);
        assert_eq!(loaded.control().channels.iter().next().unwrap().silence.as_millis(), expected);
    }
}

#[test]
fn what_is_disabled_is_checked_and_left_out() {
    let globally = changed(VIEWERS, "[[igmp", "[igmp.global]\nenabled = false\n[[igmp");
    for text in [globally, changed(VIEWERS, TRACKING, "enabled = false")] {
        assert_eq!(without_warnings(&text).control().igmp.interfaces, []);
        let wrong = changed(&text, "interface-name = \"lan\"", "interface-name = 'core'");
        assert_eq!(report(&wrong).errors().count(), 1);
    }
}

#[test]
fn static_routes_serve_joins_in_both_families() {
    let text = changed(EDGE, "[[overlay.egress]]\ninterface = \"lan\"", "");
    let text = changed(&text, "bfr-ids = \"17-19,260\"", "bfr-ids = []\njoined = true");
    let channel = |group| {
        format!(
            "[[overlay.channel]]\ngroup = '{group}'\nsub-domain-id = 0\ningress = [\
             {{ bfr-id = 2, bfr-prefix = '198.51.100.2/32' }}]\n"
        )
    };
    let lans = ["igmp", "mld"]
        .map(|it| format!("[[{it}.interfaces.interface]]\ninterface-name = 'lan'\n"));
    without_warnings(&[text, channel("239.0.0.0/8"), channel("ff0e::/16"), lans.concat()].concat());
    assert_eq!(without_warnings(HEAD_END).control().reporting_rules, [0].into());
}

#[test]
fn bfd_can_watch_a_link_local_peer() {
    let text = format!("{VIEWERS}[[neighbor]]\naddress = 'fe80::2'\ninterface = 'lan'\nbfd = {{}}");
    assert!(report(&text).to_string().contains("is in no subnet"));
    valid(&changed(&text, "\"10.5.0.1/24\"", "'2001:db8::1/64'"));
}

#[test]
fn an_empty_leaf_is_true_or_absent() {
    let igmp = format!("{INSTANCES}=ietf-igmp-mld:igmp,main/ietf-igmp-mld:igmp");
    let leaf = path(&format!("{igmp}/interfaces/interface=lan/explicit-tracking"));
    assert_eq!(leaf.find(&valid(VIEWERS).document.to_json()), Some(&json!([null])));

    let off = changed(VIEWERS, TRACKING, "explicit-tracking = false");
    let absent = valid(&changed(VIEWERS, TRACKING, "")).document;
    assert_eq!(valid(&off).document.to_json(), absent.to_json());
    assert_eq!(diff(&valid(&off).document, &absent), [""; 0]);

    let set = Edit::Replace(body(&json!({ "ietf-igmp-mld:explicit-tracking": [null] })), None);
    let (on, _) = Candidate::parse(source(&off)).unwrap().datastore.edit(&leaf, set).unwrap();
    assert_eq!(on.datastore.source().text(), VIEWERS);
    let (off, _) = on.datastore.edit(&leaf, Edit::Delete).unwrap();
    assert!(!off.datastore.control().igmp.interfaces[0].explicit_tracking);
    let (gone, _) = on.datastore.edit(&path(&igmp), Edit::Delete).unwrap();
    assert!(!gone.datastore.source().text().contains("igmp"));
}

#[test]
fn an_edit_keeps_and_chooses_the_order_of_preference() {
    let more = repeat(2000, |n| {
        format!("[[overlay.channel]]\ngroup = '239.1.{}.{}'\nsub-domain-id = 0\n", n / 256, n % 256)
    });
    assert!(more.len() > limits::WHOLE_EDIT_BYTES);
    let running = Candidate::parse(source(&format!("{VIEWERS}{more}"))).unwrap();
    let edit = |at: &str, edit| running.datastore.edit(&path(at), edit).unwrap().0.datastore;
    let third = json!({ "bierd:ingress": [{ "bfr-id": 3, "bfr-prefix": "198.51.100.3" }] });
    let point = path("bierd:overlay/channel=1/ingress=2");
    for (insert, order) in [
        (None, [1, 2, 3]),
        (Some(Insert::First), [3, 1, 2]),
        (Some(Insert::Before(point)), [1, 3, 2]),
    ] {
        let edited = edit("bierd:overlay/channel=1", Edit::Create(body(&third), insert));
        let (channel, _) = edited.control().channels.serve(join("*", "232.1.1.1")).unwrap();
        assert_eq!(Vec::from_iter(channel.ingress.iter().map(|it| it.bfr_id)), order);
    }

    let rival = json!({ "bierd:channel": [{ "group": "232.1.0.0/16", "source": "203.0.113.8", "sub-domain-id": 0 }] });
    for (id, at) in [(2002, "bierd:overlay"), (700, "bierd:overlay/channel=700")] {
        let point = Some(Insert::Before(path("bierd:overlay/channel=1")));
        let change = if id == 700 { Edit::Replace } else { Edit::Create };
        let edited = edit(at, change(body(&rival), point));
        let reread = valid(edited.source().text());
        assert_eq!(reread.control(), edited.control());
        let (_, flow) = reread.control().channels.serve(join("*", "232.1.1.1")).unwrap();
        assert_eq!(flow, join("203.0.113.8", "232.1.1.1"));
        let channels = &reread.document.to_json()["bierd:overlay"]["channel"];
        assert_eq!([0, 1, 2].map(|index| channels[index]["id"].as_u64().unwrap()), [id, 1, 2]);
    }
    let point = Some(Insert::After(path("bierd:overlay/channel=900")));
    let edited = edit("bierd:overlay", Edit::Create(body(&rival), point));
    let all = edited.get(&path("bierd:overlay")).unwrap().unwrap();
    assert_eq!(all["channel"][900]["id"], 2002);
}

#[test]
fn a_diff_shows_another_order_of_preference() {
    let [one, two] =
        [1, 2].map(|id| format!("{{ bfr-id = {id}, bfr-prefix = \"198.51.100.{id}\" }}"));
    let swapped = changed(VIEWERS, &format!("{one}, {two}"), &format!("{two}, {one}"));
    assert_eq!(
        diff(&valid(VIEWERS).document, &valid(&swapped).document),
        ["~ overlay.channel[232.1.0.0/16 203.0.113.9].ingress[1]: moves down the list"]
    );
}

#[test]
fn an_import_leaves_out_state_and_refuses_what_is_not_implemented() {
    let data = |interface| {
        let igmp =
            json!({ "global": { "groups-count": 1 }, "interfaces": { "interface": [interface] } });
        let instance =
            json!({ "type": "ietf-igmp-mld:igmp", "name": "any", "ietf-igmp-mld:igmp": igmp });
        let protocols =
            json!({ "control-plane-protocols": { "control-plane-protocol": [instance] } });
        yang::import(&source(&json!({ "ietf-routing:routing": protocols }).to_string()))
    };
    let imported =
        data(json!({ "interface-name": "lan", "immediate-leave": [null], "querier": "10.0.0.1" }))
            .unwrap();
    assert!(imported.toml.ends_with("interface-name = \"lan\"\nimmediate-leave = true\n"));
    assert!(imported.warnings.to_string().contains("`querier` is left out"));
    let refused =
        data(json!({ "interface-name": "lan", "join-group": ["239.1.1.1"] })).unwrap_err();
    assert!(refused.to_string().contains("does not implement `join-group`"));
}

#[test]
fn many_channels_of_one_group_load_and_are_counted() {
    let address = |n: usize| format!("10.0.{}.{}", n / 256, n % 256);
    let groups = repeat(5000, |n| {
        format!("{{ group-addr = '232.1.1.1', source-addr = '{}' }},", address(n))
    });
    let channels = repeat(5000, |n| {
        format!(
            "[[overlay.channel]]\ngroup = '232.1.1.1'\nsource = '{}'\nsub-domain-id = 0\n",
            address(n)
        )
    });
    let large = without_warnings(
        &(changed(VIEWERS, TRACKING, &format!("static-group = [{groups}]")) + &channels),
    );
    let bytes = |loaded: &Loaded| loaded.control().table_bytes(&loaded.config);
    assert!(bytes(&large) > bytes(&valid(VIEWERS)) + 5000 * size_of::<Channel>());
}

#[test]
fn flow_counters_count_towards_the_limit_of_memory() {
    let workers = repeat(32, |cpu| format!("{cpu},"));
    let text =
        |flows| format!("dataplane.workers = [{workers}]\nmanagement.counted-flows = {flows}");
    let usual = valid(&text(4096));
    assert_eq!(usual.control().table_bytes(&usual.config), 0);
    let refused = report(&text(limits::COUNTED_FLOWS));
    assert!(refused.errors().next().unwrap().help.as_ref().unwrap().contains("`counted-flows`"));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn serving_agrees_with_a_search_of_every_channel(
        prefixes in prop::collection::vec((0..4_u8, 30..=32_u8, 0..4_u8, 29..=32_u8, any::<bool>()), 0..12),
        (group, sender) in (0..4_u8, 0..5_u8),
    ) {
        let network = |text: String| text.parse::<IpNet>().unwrap().trunc().to_string();
        let texts = Vec::from_iter(prefixes.iter().map(|&(group, length, source, source_length, has_ingress)| {
            let source = network(format!("10.0.0.{source}/{source_length}"));
            (network(format!("239.0.0.{group}/{length}")), if source_length == 29 { "*".into() } else { source }, has_ingress)
        }));
        let all = Vec::from_iter(texts.iter().map(|(group, source, has)| (&**group, &**source, *has)));
        let wanted = join(&if sender == 4 { "*".into() } else { format!("10.0.0.{sender}") }, &format!("239.0.0.{group}"));
        let rank = |(index, &(group, source, has_ingress)): (usize, &(&str, &str, bool))| {
            let (group, source) = (group.parse::<IpNet>().ok()?, source.parse::<IpNet>().ok());
            let is_first = !all[..index].iter().any(|it| (it.0, it.1) == (all[index].0, all[index].1));
            let serves = match (wanted.source, source) {
                (Some(sender), source) => source.is_none_or(|it| it.contains(&sender)),
                (None, Some(source)) => source.prefix_len() == 32,
                (None, None) => has_ingress,
            };
            let key = (group.prefix_len(), source.map(|it| it.prefix_len()), std::cmp::Reverse(index));
            (is_first && serves && group.contains(&wanted.group)).then_some(key)
        };
        let expected = all.iter().enumerate().filter_map(rank).max().map(|it| it.2.0.to_string());
        let channels = channels(&all);
        prop_assert_eq!(channels.serve(wanted).map(|it| it.0.name.as_deref().unwrap()), expected.as_deref());
    }
}
