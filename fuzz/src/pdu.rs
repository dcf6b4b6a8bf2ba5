//! One PDU from an adjacent router, through the parser and as far as the RIB. It spends no simulated
//! time, and so runs far more inputs than the target `isis`.

use std::time::{Duration, Instant};

use bierd_config::{Isis, IsisInterface, IsisSubDomain, Mac, SystemId};
use bierd_isis::{Instance, LanId, sim};
use bierd_link_state::{LinkState, Settings};
use bierd_rib::{Protocol, Rib};

use crate::isis::CONFIG;

const OURS: Mac = Mac([2, 0, 0, 0, 0, 1]);
const THEIRS: Mac = Mac([2, 0, 0, 0, 0, 2]);
const PEER: SystemId = SystemId([0, 0, 0, 0, 0, 2]);
/// Without the three-way handshake, this one hello brings the adjacency up.
const HELLO: &[u8] = b"\x83\x14\x01\x00\x11\x01\x00\x00\x02\0\0\0\0\0\x02\x00\x1e\x00\x23\x01\
                       \x01\x04\x03\x49\x00\x01\x81\x01\xcc\x84\x04\x0a\x00\x00\x02";
/// A link to us, and 198.51.100.2/32 with BFR-id 2 and label 2000.
const TLVS: &[u8] = b"\x81\x01\xcc\x16\x0b\0\0\0\0\0\x01\0\0\0\x0a\0\
                      \x87\x17\0\0\0\0\x60\xc6\x33\x64\x02\x0d\
                      \x20\x0b\0\0\0\0\x02\x01\x04\x00\x30\x07\xd0";

fn frame(pdu: &[u8]) -> Vec<u8> {
    let length = (pdu.len() as u16 + 3).to_be_bytes();
    [&OURS.0[..], &THEIRS.0, &length, &[0xfe, 0xfe, 3], pdu].concat()
}

/// An input that starts as IS-IS does is a whole PDU. Any other is the TLVs of the peer's LSP, which
/// get a header and a checksum. Returns the number of changes for the RIB.
pub fn check(input: &[u8]) -> usize {
    let input = &input[..input.len().min(1400)];
    let mut isis = Isis::new(SystemId([0, 0, 0, 0, 0, 1]));
    isis.sub_domains.push(IsisSubDomain::new(0, CONFIG.sub_domains[0].bfr_prefixes[0]));
    isis.interfaces.push(IsisInterface::new(0));
    isis.interfaces[0].point_to_point = true;
    let now = Instant::now();
    let mut instance = Instance::new(&CONFIG, &isis, &[OURS; 3], 1, now);
    instance.receive(0, &frame(HELLO), now).unwrap();
    let received = match input {
        [0x83, ..] => frame(input),
        tlvs => sim::lsp_frame(THEIRS, LanId::router(PEER).fragment(0), 1, 1200, tlvs),
    };
    let _ = instance.receive(0, &received, now);
    let now = now + Duration::from_secs(1);
    instance.tick(now);
    instance.lsps(now).for_each(|lsp| lsp.tlvs().for_each(drop));

    let mut link_state = LinkState::new(Settings::of_isis(&isis, &CONFIG));
    for (node, advertisement) in instance.take_changes() {
        link_state.set_advertisement(node, advertisement);
    }
    link_state.set_adjacencies(instance.adjacencies());
    let mut changes = link_state.compute().changes;
    changes.extend(link_state.protect_all(&mut Default::default()));
    let count = changes.len();
    Rib::from(CONFIG.clone()).apply(Protocol::Igp, changes).unwrap();
    count
}

/// An LSP's TLVs, a hello, and a PSNP.
pub fn seeds() -> Vec<Vec<u8>> {
    let psnp = b"\x83\x11\x01\x00\x1b\x01\x00\x00\x00\x23\0\0\0\0\0\x02\0\
                 \x09\x10\x04\xb0\0\0\0\0\0\x01\0\0\0\0\0\x07\x12\x34";
    vec![TLVS.into(), HELLO.into(), psnp.into()]
}

#[test]
fn the_seeds_reach_the_rib() {
    let [lsp, hello, psnp] = seeds().iter().map(|it| check(it)).collect::<Vec<_>>()[..] else {
        panic!()
    };
    assert_eq!((hello, psnp), (1, 1), "only the neighbour on the link");
    assert_eq!(lsp, 4, "also its BFR-prefix as a neighbour, a BIER route and a unicast route");
}
