//! Which reports, queries and joins reach the control plane.

use bier::PuntReason::{self, Join, Query, Report};
use bier::counters::DropReason::{self, *};
use bier::simulator::simulated_ports;

use super::*;
use crate::frames::behind_router_alert;

type Verdict = Result<PuntReason, DropReason>;

/// What becomes of a frame that must not be forwarded.
fn verdict(router: &Router, port: usize, frame: &[u8]) -> Verdict {
    let (outcome, punts) = router.receive_with_punts(port, frame);
    match (&outcome.sent[..], &punts[..], &Vec::from_iter(outcome.drops())[..]) {
        ([], [punt], []) => Ok(punt.reason),
        ([], [], [reason]) => Err(*reason),
        _ => panic!("{:?}", outcome.steps),
    }
}

/// IGMP or MLD, as hosts send it.
fn message(to: &str, kind: u8) -> Datagram {
    let mut datagram = Datagram { ttl: 1, ..Datagram::to(to) };
    if datagram.group.is_ipv4() {
        (datagram.options, datagram.other) = (vec![148, 4, 0, 0], Some((2, vec![kind; 8])));
    } else {
        (datagram.source, datagram.other) = (ip("fe80::9"), Some(behind_router_alert(kind)));
    }
    datagram
}

fn pim(to: &str) -> Datagram {
    Datagram { other: Some((103, vec![0x23; 34])), ..Datagram::to(to) }
}

fn to_our_mac(router: &Router, port: usize, datagram: &Datagram) -> Vec<u8> {
    let mac = simulated_ports(router.config())[port].mac;
    frames::ethernet(mac, PEER, None, datagram.ethertype(), &datagram.bytes())
}

#[test]
fn reports_and_queries_are_punted_only_where_their_family_is_taken() {
    let text = listens("igmp", "lan")
        + &listens("mld", "tv.7")
        + &joined_rule("tv.7", "232.0.0.0/8", "report = true")
        + &ingress("lan", "224.0.0.0/4", "sub-domain-id = 0\nbfr-ids = [2]");
    let router = router(&rib(&file(64, &text), Vec::new()));
    let dropped = Err(MembershipMessage);
    let (igmp, mld) = (|it| [Ok(it), dropped, Ok(it)], [dropped, dropped, Ok(Report)]);
    for (to, kind, expected) in [
        ("224.0.0.1", 0x11, igmp(Query)),
        ("239.1.1.1", 0x11, igmp(Query)),
        ("239.1.1.1", 0x12, igmp(Report)),
        ("232.1.1.1", 0x16, igmp(Report)),
        ("224.0.0.2", 0x17, igmp(Report)),
        ("224.0.0.22", 0x22, igmp(Report)),
        ("224.0.0.4", 0x13, [dropped; 3]),
        ("ff02::1", 130, [Ok(Query), dropped, Ok(Query)]),
        ("ff3e::1", 131, mld),
        ("ff02::2", 132, mld),
        ("ff02::16", 143, mld),
    ] {
        let found =
            EDGES.map(|(_, port, vlan)| verdict(&router, port, &message(to, kind).frame(vlan)));
        assert_eq!(found, expected, "{kind} to {to}");
    }
    for (to, kind, reason) in
        [("203.0.113.1", 0x11, Query), ("203.0.113.1", 0x22, Report), ("2001:db8:5::1", 130, Query)]
    {
        assert_eq!(verdict(&router, 1, &to_our_mac(&router, 1, &message(to, kind))), Ok(reason));
    }
    let mut returned = message("224.0.0.22", 0x22).frame(None);
    returned[6..12].copy_from_slice(&simulated_ports(router.config())[1].mac.0);
    assert_eq!(verdict(&router, 1, &returned), Err(OwnFrame));
}

#[test]
fn a_core_interface_takes_mld_queries_alone_and_only_for_its_solicited_nodes() {
    let (file, messages) =
        (file(64, ""), [("ff02::1", 130), ("ff02::16", 143), ("224.0.0.1", 0x11)]);
    let verdicts = |rib: &Rib| {
        messages.map(|(to, kind)| verdict(&router(rib), CORE, &message(to, kind).frame(None)))
    };
    let mut rib = rib(&file, Vec::new());
    assert_eq!(verdicts(&rib), [Ok(Query), Err(NotForUs), Err(NotForUs)]);
    rib.ignore_solicited_node_queries();
    reload(&mut rib, &file);
    assert_eq!(verdicts(&rib), [Err(NotForUs); 3]);
}

#[test]
fn pim_is_a_join_only_inside_bier_from_the_core_and_to_us() {
    let text = joined_rule("lan", "224.0.0.0/4", "bfr-ids = '1-2'")
        + &joined_rule("lan", "ff00::/8", "bfr-ids = '1-2'");
    let [router, without_rule] = [&text, ""].map(|it| router(&rib(&file(64, it), Vec::new())));
    let in_bier =
        |router, datagram: &Datagram| verdict(router, CORE, &from_core(64, (0, 9), datagram));
    for to in ["224.0.0.13", "ff02::d", "198.51.100.1", "::ffff:198.51.100.1"] {
        for ttl in [0, 1, 255] {
            assert_eq!(in_bier(&router, &Datagram { ttl, ..pim(to) }), Ok(Join), "{to}");
        }
        assert_eq!(in_bier(&without_rule, &pim(to)), Err(BadPayload));
        let mut on_edge = from_core(64, (0, 9), &pim(to));
        on_edge[..6].copy_from_slice(&simulated_ports(router.config())[1].mac.0);
        assert_eq!(verdict(&router, 1, &on_edge), Err(UntrustedInterface));
        for port in [CORE, 1] {
            verdict(&router, port, &to_our_mac(&router, port, &pim(to))).unwrap_err();
            verdict(&router, port, &pim(to).frame(None)).unwrap_err();
        }
    }
    assert_eq!(
        in_bier(&router, &Datagram { source: ip("0.0.0.0"), ..pim("224.0.0.13") }),
        Ok(Join)
    );
    // An interface's address, another sub-domain's BFR-prefix, and another link-local group.
    for to in ["203.0.113.1", "198.51.100.2", "224.0.0.1"] {
        assert_eq!(in_bier(&router, &pim(to)), Err(BadPayload), "{to}");
    }
    for to in ["232.1.1.1", "ff3e::1"] {
        assert_eq!(in_bier(&router, &pim(to)), Err(NoReceiver));
        assert_eq!(verdict(&router, 1, &pim(to).frame(None)), Err(UntrustedInterface));
    }
}
