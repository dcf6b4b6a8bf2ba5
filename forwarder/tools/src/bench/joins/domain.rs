//! An ingress router's file, and the frames of the egress routers around it.

use std::net::Ipv4Addr;
use std::path::Path;

use bierd_config::{Bsl, Encapsulation, IdSet, SourceGroup};
use bierd_overlay::wire::{FOREVER, Writer};

use crate::bench::frames::{self, OUR_IPV6, OUR_MAC, SOURCE};
use crate::synthetic::{Bier, Datagram, Transport};

/// The egress routers have the BFR-ids from 1 to this.
pub const ROUTERS: u16 = 1000;
/// The index of the interface that the flows arrive on.
pub const FEED: usize = 1;
/// The entries that fit in one of our own messages.
pub const ENTRIES: usize = 62;
/// The last bit of the fourth set.
const OUR_BFR_ID: u16 = 1024;
const OUR_PREFIX: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 1);
const IN_LABEL: u32 = 1000;
/// Long enough for any run, but with a timer, as a real join has.
const HOLDTIME: u16 = FOREVER - 1;

/// Joins arrive on the first port, the looping `capture` on the second, and copies leave by the third.
pub fn configuration(capture: &Path) -> String {
    let feed = format!("net_pcap0,rx_pcap={},infinite_rx=1", capture.display());
    format!(
        r#"
        interface = [
            {{ name = "joins", device = "net_ring0", mac = "{OUR_MAC}" }},
            {{ name = "feed", device = {feed:?}, role = "edge" }},
            {{ name = "out", device = "net_null0,no-rx=1", mtu = 1600 }},
        ]
        neighbor = [{{ address = "192.0.2.2", interface = "out", mac = "02:00:00:00:01:00" }}]

        [[overlay.ingress]]
        interface = "feed"
        group = "232.0.0.0/8"
        sub-domain-id = 0
        joined = true

        [[bier.sub-domain]]
        sub-domain-id = 0
        address-family = "ipv4"
        bfr-prefix = "{OUR_PREFIX}/32"
        bfr-id = {OUR_BFR_ID}
        bsl = 256
        encapsulation = [{{ bsl = 256, max-si = 3, in-bift-id.in-bift-id-base = {IN_LABEL} }}]
        route = [{{ bfr-nbr = "192.0.2.2", bfr-ids = "1-{ROUTERS}", out-bift-id-base = 2000 }}]
        "#
    )
}

/// A frame of a flow, as its source sends it.
pub fn data(flow: u32) -> Vec<u8> {
    Datagram { source: SOURCE, group: frames::group(flow) }.frame(OUR_MAC, None, 128)
}

/// A frame in which a router joins, or else prunes, `first` and the `others`.
pub fn message(router: u16, is_join: bool, first: u32, others: &[u32]) -> Vec<u8> {
    let flow =
        |flow| SourceGroup { source: Some(SOURCE.into()), group: frames::group(flow).into() };
    let prefix = Ipv4Addr::from_bits(0x0aff_0000 + u32::from(router));
    let mut writer =
        Writer::new(Some(prefix.into()), OUR_PREFIX.into(), HOLDTIME, (flow(first), is_join));
    for &other in others {
        writer.push(flow(other), is_join, u16::MAX.into());
    }
    let bier = Bier {
        transport: Transport::new(Encapsulation::Mpls, OUR_IPV6),
        bift_id: IN_LABEL + 3,
        bsl: Bsl::B256,
        positions: IdSet::from_iter([256]),
        entropy: 0,
    };
    bier.frame(OUR_MAC, router, &writer.finish())
}
