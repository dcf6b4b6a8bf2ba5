//! A random network in which we are router 0, and the PDUs that its other routers send.

use std::net::Ipv4Addr;

use bierd_config::{Bsl, Mac, SystemId};
use bierd_isis::LanId;
use fastrand::Rng;

/// The number of our links, and the average of all routers. Routers 1 to 8 are adjacent to us.
pub const DEGREE: u16 = 8;
const OUR_METRIC: u32 = 10;
const BSL: Bsl = Bsl::B256;
const FIRST_LABEL: u32 = 1000;

const AREA_ADDRESSES: u8 = 1;
const LSP_ENTRIES: u8 = 9;
const IS_REACHABILITY: u8 = 22;
const PROTOCOLS: u8 = 129;
const IPV4_ADDRESSES: u8 = 132;
const IPV4_REACHABILITY: u8 = 135;
const HOSTNAME: u8 = 137;
const BIER_INFO: u8 = 32;
const BIER_MPLS: u8 = 1;

/// Each router has a name, a BFR-id, a BFR-prefix, and a /31 on each link.
pub struct Network {
    /// The links of each router.
    routers: Vec<Vec<Link>>,
    links: u32,
}

#[derive(Clone, Copy)]
struct Link {
    to: u16,
    metric: u32,
    number: u32,
}

impl Network {
    /// A ring of the other routers with random chords, and metrics from 1 to 100.
    pub fn new(routers: u16, rng: &mut Rng) -> Self {
        let mut network = Self { routers: vec![Vec::new(); routers.into()], links: 0 };
        (1..=DEGREE).for_each(|adjacent| network.join(0, adjacent, OUR_METRIC));
        let mut ring: Vec<_> = (1..routers).collect();
        rng.shuffle(&mut ring);
        for (&a, &b) in ring.iter().zip(ring.iter().cycle().skip(1)) {
            network.join(a, b, rng.u32(1..=100));
        }
        while network.links < u32::from(routers) * u32::from(DEGREE / 2) {
            let (a, b) = (rng.u16(1..routers), rng.u16(1..routers));
            if a != b {
                network.join(a, b, rng.u32(1..=100));
            }
        }
        network
    }

    pub fn links(&self) -> u32 {
        self.links
    }

    /// Our configuration. Each of our links is a VLAN, numbered as the router at its far end.
    pub fn configuration(&self, spf_delay_ms: u128) -> String {
        let link = |adjacent: u16| {
            format!(
                "[[interface]]\nname = 'to-{adjacent}'\nparent = 'port'\nvlan = {adjacent}\n\
                 address = ['{}/31']\n\
                 [[isis.interfaces.interface]]\nname = 'to-{adjacent}'\n\
                 interface-type = 'point-to-point'\nmetric.value = {OUR_METRIC}\n",
                link_address(u32::from(adjacent) - 1, 0),
            )
        };
        format!(
            "[isis]\nsystem-id = '{}'\n\
             [isis.spf-control.ietf-spf-delay]\ninitial-delay = {spf_delay_ms}\n\
             short-delay = {spf_delay_ms}\nlong-delay = {spf_delay_ms}\n\
             [[bier.sub-domain]]\nsub-domain-id = 0\naddress-family = 'ipv4'\n\
             underlay-protocol-type = 'IS-IS'\nbfr-prefix = '{}/32'\nbfr-id = 1\nbsl = {BSL}\n\
             encapsulation = [{{ bsl = {BSL}, max-si = {}, \
             in-bift-id.in-bift-id-base = {FIRST_LABEL} }}]\n\
             [[overlay.channel]]\ngroup = '232.0.0.0/8'\nsub-domain-id = 0\n\
             [[interface]]\nname = 'port'\ndevice = 'net_ring0'\nmac = '{}'\n{}",
            system_id(0),
            bfr_prefix(0),
            self.max_si(),
            mac(0),
            String::from_iter((1..=DEGREE).map(link)),
        )
    }

    /// The frame in which the router `via` floods the LSP of `router`. If that `is_cut_off`, it has
    /// lost every link but the one to us.
    pub fn lsp(&self, via: u16, router: u16, sequence: u32, is_cut_off: bool) -> Vec<u8> {
        let [_, length, label @ ..] = (u32::from(BSL.code()) << 20 | FIRST_LABEL).to_be_bytes();
        let labels = tlv(BIER_MPLS, &[&[self.max_si(), length], &label]);
        let info = tlv(BIER_INFO, &[&[0; 3], &(router + 1).to_be_bytes(), &labels]);
        let (has_sub_tlvs, address) = (0x40, bfr_prefix(router).octets());
        let mut tlvs = vec![
            common_tlvs(),
            tlv(HOSTNAME, &[format!("router-{router}").as_bytes()]),
            tlv(
                IPV4_REACHABILITY,
                &[&[0; 4], &[has_sub_tlvs | 32], &address, &[info.len() as u8], &info],
            ),
        ];
        let links = self.routers[usize::from(router)].iter();
        for &Link { to, metric, number } in links.filter(|link| !is_cut_off || link.to == 0) {
            let (metric, subnet) = (metric.to_be_bytes(), link_address(number, 0).octets());
            tlvs.push(tlv(IS_REACHABILITY, &[&system_id(to).0, &[0], &metric[1..], &[0]]));
            tlvs.push(tlv(IPV4_REACHABILITY, &[&metric, &[31], &subnet]));
        }
        let id = LanId::router(system_id(router)).fragment(0);
        bierd_isis::sim::lsp_frame(mac(via), id, sequence, u16::MAX, &tlvs.concat())
    }

    fn join(&mut self, a: u16, b: u16, metric: u32) {
        for (from, to) in [(a, b), (b, a)] {
            self.routers[usize::from(from)].push(Link { to, metric, number: self.links });
        }
        self.links += 1;
    }

    fn max_si(&self) -> u8 {
        ((self.routers.len() - 1) / BSL.bits()) as u8
    }
}

/// A point-to-point hello with the longest holding time. It has no three-way handshake, so it
/// brings the adjacency up alone.
pub fn hello(adjacent: u16) -> Vec<u8> {
    let address = link_address(u32::from(adjacent) - 1, 1).octets();
    let tlvs = [common_tlvs(), tlv(IPV4_ADDRESSES, &[&address])].concat();
    let (level_2, length) = ([2], (20 + tlvs.len() as u16).to_be_bytes());
    let fields = [&level_2[..], &system_id(adjacent).0, &[0xff; 2], &length, &[1]].concat();
    frame(adjacent, 17, &fields, &tlvs)
}

/// The PSNP that acknowledges an untagged frame of ours, if that is an LSP.
pub fn acknowledgement(adjacent: u16, ours: &[u8]) -> Option<Vec<u8>> {
    let pdu = ours.get(17..).filter(|pdu| bierd_isis::is_isis(ours) && pdu.get(4) == Some(&20))?;
    // An LSP's header holds its entry: the lifetime, the id, the sequence number and the checksum.
    let entry = tlv(LSP_ENTRIES, &[pdu.get(10..26)?]);
    let length = (17 + entry.len() as u16).to_be_bytes();
    Some(frame(adjacent, 27, &[&length[..], &system_id(adjacent).0, &[0]].concat(), &entry))
}

fn frame(from: u16, pdu_type: u8, fields: &[u8], tlvs: &[u8]) -> Vec<u8> {
    let header = [0xfe, 0xfe, 0x03, 0x83, 8 + fields.len() as u8, 1, 0, pdu_type, 1, 0, 0];
    let length = ((header.len() + fields.len() + tlvs.len()) as u16).to_be_bytes();
    let [.., all_routers] = bierd_isis::MULTICAST_MACS;
    [&all_routers.0[..], &mac(from).0, &length, &header, fields, tlvs].concat()
}

/// Area 49.0001, and IPv4.
fn common_tlvs() -> Vec<u8> {
    [tlv(AREA_ADDRESSES, &[&[3, 0x49, 0, 1]]), tlv(PROTOCOLS, &[&[0xcc]])].concat()
}

fn tlv(code: u8, parts: &[&[u8]]) -> Vec<u8> {
    let value = parts.concat();
    [&[code, value.len() as u8], &value[..]].concat()
}

fn system_id(router: u16) -> SystemId {
    SystemId(mac(router).0)
}

fn mac(router: u16) -> Mac {
    bierd_isis::sim::mac(router.into(), 0)
}

fn bfr_prefix(router: u16) -> Ipv4Addr {
    Ipv4Addr::from(u32::from_be_bytes([10, 1, 0, 0]) + u32::from(router))
}

fn link_address(number: u32, end: u32) -> Ipv4Addr {
    Ipv4Addr::from(u32::from_be_bytes([10, 128, 0, 0]) + 2 * number + end)
}
