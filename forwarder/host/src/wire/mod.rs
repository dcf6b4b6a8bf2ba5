//! Reading and writing frames. Every length is checked before a field is read.

pub mod arp;
pub mod echo;
pub mod ip;
pub mod ndisc;
pub mod udp;

use bierd_config::Mac;
use smoltcp::wire::EthernetProtocol;

use crate::Ignored;

/// Without the frame check sequence.
const SHORTEST_FRAME: usize = 60;

/// What a failed length check of smoltcp's means to us.
fn truncated(_: smoltcp::wire::Error) -> Ignored {
    Ignored::Truncated
}

/// Whether `mac` can be the address of one station.
pub fn is_station(mac: Mac) -> bool {
    !is_group(mac) && mac != Mac::default()
}

pub fn is_group(Mac([first, ..]): Mac) -> bool {
    first & 1 != 0
}

fn frame(from: Mac, to: Mac, ethertype: EthernetProtocol, parts: &[&[u8]]) -> Vec<u8> {
    let mut frame = Vec::with_capacity(128);
    frame.extend(to.0);
    frame.extend(from.0);
    frame.extend(u16::from(ethertype).to_be_bytes());
    parts.iter().for_each(|part| frame.extend_from_slice(part));
    frame.resize(frame.len().max(SHORTEST_FRAME), 0);
    frame
}
