//! Any sequence of joins and reloads forwards as the model says.

use std::collections::{BTreeMap, BTreeSet};

use bier::counters::DropReason;
use bier::simulator::Outcome;
use bier::wire::ip::{Family, Ip};
use fastrand::Rng;

use super::model::{Fate, Model};
use super::*;
use crate::random::{self, Dice};

/// For each family: two groups and then two prefixes around them.
const GROUPS: [[&str; 4]; 2] = [
    ["232.1.1.1", "232.1.1.2", "232.1.1.0/24", "232.0.0.0/8"],
    ["ff3e::101", "ff3e::102", "ff3e::100/120", "ff3e::/16"],
];
/// For each family: sources on two of our subnets and on none, and then a prefix around the last.
const SOURCES: [[&str; 4]; 2] = [
    ["203.0.113.9", "192.0.2.9", "10.0.0.9", "10.0.0.0/8"],
    ["2001:db8:5::9", "2001:db8:7::9", "fd00::99", "fd00::/8"],
];
const BFIR_IDS: [u16; 3] = [OWN_ID, 8, 9];

/// Some of them lie in the sets that have no route.
fn bfr_id(rng: &mut Rng, bsl: usize) -> u16 {
    let position = rng.pick(&[1, 1, 2, 64, 65, 256, 257, 700, bsl]).min(bsl);
    (rng.pick(&[0, 0, 1, 2, 4]) * bsl + position) as u16
}

fn random_file(rng: &mut Rng, bsl: usize, local_label: u32) -> Loaded {
    let mut rules = BTreeMap::new();
    for _ in 0..rng.usize(4..16) {
        let (family, is_joined) = (rng.usize(..2), !rng.one_in(4));
        let source = rng.one_in(4).then(|| rng.pick(&SOURCES[family]));
        let mut keys = format!("sub-domain-id = {}\njoined = {is_joined}\n", rng.pick(&[0, 0, 1]));
        keys += &source.map(|it| format!("source = '{it}'\n")).unwrap_or_default();
        if !is_joined || rng.one_in(3) {
            let ends = [bfr_id(rng, bsl), bfr_id(rng, bsl)];
            let last = if rng.one_in(3) { ends[0].max(ends[1]) } else { ends[0] };
            keys += &format!("bfr-ids = '{}-{last}'", ends[0]);
        }
        rules.insert((rng.pick(&EDGES).0, rng.pick(&GROUPS[family]), source), keys);
    }
    let mut text = format!("[mpls]\nlocal-labels = [{local_label}]\n");
    text.extend(rules.iter().map(|((interface, group, _), keys)| ingress(interface, group, keys)));
    for (interface, ..) in EDGES {
        text.extend(
            ["igmp", "mld"].into_iter().filter(|_| rng.bool()).map(|it| listens(it, interface)),
        );
        if rng.one_in(3) {
            text += &egress(interface, &format!("group = '{}'", rng.pick(GROUPS.as_flattened())));
        }
    }
    file(bsl, &text)
}

fn datagram(rng: &mut Rng) -> Datagram {
    let family = rng.usize(..2);
    Datagram {
        source: ip(rng.pick(&SOURCES[family][..3])),
        data: vec![7; rng.pick(&[30, 900])],
        ..Datagram::to(rng.pick(&GROUPS[family][..2]))
    }
}

fn change(rng: &mut Rng, bsl: usize) -> Change {
    let (mut flow, sub_domain) = (flow_of(&datagram(rng)), rng.pick(&[0, 0, 0, 1]));
    flow.source = flow.source.filter(|_| !rng.one_in(4));
    match rng.u8(..40) {
        0 => Change::DuplicateBfrId(sub_domain, rng.one_in(3)),
        1..20 => {
            let id = JoinId { sub_domain: if rng.one_in(20) { 9 } else { sub_domain }, flow };
            Change::Joins(id, (0..rng.usize(..5)).map(|_| bfr_id(rng, bsl)).collect())
        }
        _ => {
            let interfaces = rng.some(&["lan", "tv", "tv.7", "absent"], 0, 4);
            let members = members(&interfaces, sub_domain, rng.pick(&BFIR_IDS));
            Change::Members(flow, Some(members).filter(|_| !rng.one_in(4)))
        }
    }
}

/// Reads the frames that left. Each must end with `datagram`, one hop older.
fn fate(outcome: &Outcome, bsl: usize, datagram: &Datagram) -> Fate {
    let mut fate = Fate { drops: outcome.drops().collect(), ..Fate::default() };
    for (port, frame) in &outcome.sent {
        assert!(frame.ends_with(&datagram.data));
        if *port == CORE {
            let packet = Packet::read(&frame[14..], bsl).unwrap();
            assert_eq!((1 << (packet.bsl_code + 5), packet.bfir_id), (bsl, OWN_ID));
            assert_eq!(
                packet.payload,
                Datagram { ttl: datagram.ttl - 1, ..datagram.clone() }.bytes()
            );
            let sub_domain = u8::from(packet.bift_id >= out_label(1));
            let before = (packet.bift_id - out_label(sub_domain)) as u16 * bsl as u16;
            fate.copies.push((sub_domain, packet.bits.iter().map(|bit| before + bit).collect()));
        } else {
            let vlan = (frames::word(frame, 12) == frames::VLAN).then(|| frames::word(frame, 14));
            fate.delivered
                .extend(EDGES.iter().position(|it| (it.1, it.2) == (*port, vlan)).map(|it| it + 1));
        }
    }
    fate
}

/// A tap finds an entering packet by a bit if, and only if, a copy has that bit.
fn assert_taps_agree(router: &Router, interface: usize, datagram: &Datagram, fate: &Fate) {
    let (bytes, bsl) = (datagram.bytes(), router.config().sub_domains[0].bsl.unwrap());
    let header = Ip::read(Family::of(&bytes).unwrap(), &bytes).unwrap();
    let ids = fate.copies.iter().flat_map(|(_, ids)| ids);
    let positions = BTreeSet::from_iter(ids.map(|&id| bsl.locate(id).unwrap().1));
    for position in [2, 64, 65, 256, 257, 700] {
        let found = router.snapshot().0.ingress_sub_domain(interface, &header, Some(position));
        let is_unsure = fate.drops.contains(&DropReason::NoRoute);
        assert!(is_unsure || found.is_some() == positions.contains(&position), "{position}");
    }
}

/// Returns the fates that were compared.
fn try_sequence(bsl: usize, seed: u64) -> Vec<Fate> {
    let (rng, mut model, mut fates) = (&mut Rng::with_seed(seed), Model::default(), Vec::new());
    let mut file = random_file(rng, bsl, 16);
    let mut rib = rib(&file, Vec::new());
    for step in 0..25 {
        if rng.one_in(4) {
            // Another label makes the RIB start over.
            let local_label = rng.pick(&[16, 16, 17]);
            file = random_file(rng, bsl, local_label);
            reload(&mut rib, &file);
        } else {
            let batch: Vec<_> = (0..rng.pick(&[1, 4, 20])).map(|_| change(rng, bsl)).collect();
            batch.iter().for_each(|change| model.apply(change.clone()));
            rib.apply(Protocol::Overlay, batch).unwrap();
        }
        let fresh = super::rib(&file, model.changes());
        assert_eq!(rib.tables().listing(), fresh.tables().listing(), "seed {seed}, step {step}");
        let router = router(&rib);
        for members in model.members.values().flatten().filter(|_| seed.is_multiple_of(2)) {
            members.upstream.select(rng.pick(&BFIR_IDS));
        }
        for _ in 0..20 {
            let (datagram, edge) = (datagram(rng), rng.usize(..EDGES.len()));
            let (packet, (_, port, vlan)) = ([datagram.source, datagram.group], EDGES[edge]);
            let context = format!("seed {seed}, step {step}, {packet:?}");
            let found = fate(&router.receive(port, &datagram.frame(vlan)), bsl, &datagram);
            assert_eq!(found, model.at_ingress(&file, edge + 1, packet), "{context}");
            assert_taps_agree(&router, edge + 1, &datagram, &found);
            fates.push(found);

            let sender = (rng.pick(&[0, 0, 1]), rng.pick(&BFIR_IDS));
            let found =
                fate(&router.receive(CORE, &from_core(bsl, sender, &datagram)), bsl, &datagram);
            assert_eq!(found, model.at_egress(&file, CORE, sender, packet), "{context}");
            fates.push(found);
        }
    }
    fates
}

#[test]
fn any_sequence_of_joins_and_reloads_forwards_as_the_model_says() {
    let sequences =
        [64, 128, 256, 512, 1024, 4096].into_iter().cycle().zip(0..12 * random::effort());
    let fates: Vec<_> = sequences.flat_map(|(bsl, seed)| try_sequence(bsl, seed)).collect();
    let count = |test: &dyn Fn(&Fate) -> bool| fates.iter().filter(|it| test(it)).count();
    assert!(count(&|it| it.copies.len() > 1) > 100 && count(&|it| it.delivered.len() > 1) > 100);
    assert!(count(&|it| !it.copies.is_empty() && !it.delivered.is_empty()) > 20);
    use DropReason::*;
    for reason in [NoFlow, NoReceiver, NoRoute, StandbyIngress] {
        assert!(count(&|it| it.drops.contains(&reason)) > 100, "{reason:?}");
    }
}

#[test]
fn the_joins_of_one_packet_do_not_reach_its_neighbours_in_a_burst() {
    let rules = joined_rule("lan", "232.1.1.0/24", "bfr-ids = [2]");
    let [merged, plain] = ["232.1.1.1", "232.1.1.2"].map(Datagram::to);
    let router = router(&rib(&file(64, &rules), vec![joins(flow_of(&merged), [3])]));
    let frames = [&plain, &merged, &plain].map(|it| it.frame(None));
    let sent = router.receive_burst(EDGES[0].1, &frames.each_ref().map(|it| &it[..])).sent;
    let bits = sent.iter().map(|(_, it)| Vec::from_iter(Packet::read(&it[14..], 64).unwrap().bits));
    assert_eq!(Vec::from_iter(bits), [vec![2], vec![2, 3], vec![2]]);
}
