//! The frames that a scenario loops.

use std::net::{Ipv4Addr, Ipv6Addr};

use bierd_config::Mac;

use super::scenario::Scenario;
use crate::synthetic::{Bier, Datagram, Transport};

pub const OUR_MAC: Mac = Mac([2, 0, 0, 0, 0, 1]);
pub const OUR_IPV6: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 0xffff, 0, 0, 0, 0, 1);
pub const SOURCE: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 9);
const FIRST_GROUP: Ipv4Addr = Ipv4Addr::new(232, 0, 0, 1);

pub fn group(flow: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits(FIRST_GROUP.to_bits() + flow)
}

pub fn of(scenario: &Scenario) -> impl Iterator<Item = Vec<u8>> {
    let (flows, stride) = (scenario.flows(), scenario.flow_stride());
    (0..flows).map(move |flow| {
        let bier = Bier {
            transport: Transport::new(scenario.encapsulation(), OUR_IPV6),
            bift_id: Scenario::IN_BIFT_ID + flow % scenario.sets() as u32,
            bsl: scenario.bsl(),
            positions: scenario.positions().into_iter().map(|position| position as u16).collect(),
            entropy: flow,
        };
        let datagram = Datagram { source: SOURCE, group: group(flow * stride) };
        datagram.frame(OUR_MAC, (!scenario.is_ingress()).then_some(&bier), scenario.frame_len)
    })
}
