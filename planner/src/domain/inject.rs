//! Probe packets, and the simulated port through which they are injected.

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bier::wire::ip::Ip;
use bier::wire::{Header, checksum, ethernet, ip, proto};
use bierd_config::{Bsl, Config, Device, Encapsulation, IdSet, InBiftIds};
use bierd_config::{Interface, MAX_MTU, Mac, Port, PortIndex, SubDomain, TeTable};

use super::rules::{Datagram, GROUP_V4, SENDER_V4, SENDER_V6};

const INJECT_MAC: Mac = Mac([0x06, 0x52, 0, 0, 0, 1]);
const SENDER: Mac = Mac([0x06, 0x52, 0, 0, 0, 2]);
/// A UDP header from port 9 to port 9, with no payload.
const UDP: [u8; 8] = [0, 9, 0, 9, 0, 8, 0, 0];
/// PIM's protocol number and groups, and the header of a Join/Prune (RFC 7761, section 4.9).
const PIM: u8 = 103;
const ALL_PIM_ROUTERS: (Ipv4Addr, Ipv6Addr) =
    (Ipv4Addr::new(224, 0, 0, 13), Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0xd));
const JOIN_PRUNE: [u8; 4] = [0x23, 0, 0, 0];

/// A core port that exists only in the simulation. Through it a probe can enter any BIFT of a
/// router, even of a BFIR that receives no BIER.
#[derive(Debug)]
pub struct InjectPort {
    pub port: PortIndex,
    /// The Ethernet BIFT-id of set 0, for each sub-domain and length.
    bases: HashMap<(u8, Bsl), u32>,
}

impl InjectPort {
    /// Adds the port to a configuration. `taken` are the domain's [`blocks_in_use`].
    pub fn add_to(config: &mut Config, taken: &HashSet<u32>) -> Self {
        let (port, interface) = (config.ports.len(), config.interfaces.len());
        config.ports.push(Port {
            interface,
            device: Device::Linux("probe".into()),
            mac: Some(INJECT_MAC),
            replication: Default::default(),
            queues: None,
            spread: false,
        });
        config.interfaces.push(Interface {
            name: "/probe".into(),
            port,
            vlan: None,
            addresses: Vec::new(),
            mtu: MAX_MTU,
            role: Default::default(),
            dialect: Default::default(),
        });
        Self { port, bases: open_tables(config, taken) }
    }

    pub fn bier_frame(&self, table: (u8, Bsl, u8), bits: &IdSet, entropy: u32) -> Vec<u8> {
        self.carrying(table, Header::default().with_entropy(entropy), bits, &filler())
    }

    /// A join for a flow of the family of `group`, to the BFR-id `to`. The forwarder reads no more
    /// of it than its headers.
    pub fn join_frame(&self, from: &SubDomain, to: u16, group: IpAddr) -> Option<Vec<u8>> {
        let own = from.bfr_prefixes.iter().map(|prefix| prefix.addr());
        let (source, destination) = match own.min_by_key(|it| it.is_ipv4() != group.is_ipv4())? {
            IpAddr::V4(own) if group.is_ipv4() => (own.into(), ALL_PIM_ROUTERS.0.into()),
            IpAddr::V4(own) => (own.to_ipv6_mapped().into(), ALL_PIM_ROUTERS.1.into()),
            own => (own, ALL_PIM_ROUTERS.1.into()),
        };
        let ((si, position), bsl) = (from.bsl?.locate(to)?, from.bsl?);
        let header = Header::default().with_bfir_id(from.bfr_id?);
        let join = datagram(source, destination, PIM, &JOIN_PRUNE);
        Some(self.carrying((from.id, bsl, si), header, &IdSet::from_iter([position]), &join))
    }

    fn carrying(
        &self,
        (sub_domain, bsl, si): (u8, Bsl, u8),
        header: Header,
        bits: &IdSet,
        payload: &[u8],
    ) -> Vec<u8> {
        let base = self.bases.get(&(sub_domain, bsl)).copied().unwrap_or_default();
        let header = header.with_bift_id(base + u32::from(si));
        frame(INJECT_MAC, None, ethernet::BIER, &packet(header, bsl, bits, payload))
    }

    /// A probe for a BIER-TE table. `None`: the table is in IPv6, and the router has no IPv6
    /// address.
    pub fn te_frame(config: &Config, table: &TeTable, bits: &IdSet) -> Option<Vec<u8>> {
        let packet =
            packet(Header::default().with_bift_id(table.bift_id), table.bsl, bits, &filler());
        Some(match table.encapsulation {
            Encapsulation::Mpls => frame(INJECT_MAC, None, ethernet::MPLS, &packet),
            Encapsulation::Ethernet => frame(INJECT_MAC, None, ethernet::BIER, &packet),
            Encapsulation::Ipv6 => {
                let own = config.own_addresses().find(IpAddr::is_ipv6)?;
                let packet = datagram(SENDER_V6, own, config.ipv6_next_header, &packet);
                frame(INJECT_MAC, None, ethernet::IPV6, &packet)
            }
        })
    }

    /// A frame to the inject port, with `carried` behind its EtherType.
    pub fn frame(ethertype: u16, carried: &[u8]) -> Vec<u8> {
        frame(INJECT_MAC, None, ethertype, carried)
    }
}

/// The first and the last of each range of BIFT-ids on which a router receives.
pub fn own_bift_ids(config: &Config, encapsulation: Encapsulation) -> impl Iterator<Item = u32> {
    let bier = config.sub_domains.iter().flat_map(|it| &it.in_bift_ids);
    let bier = bier.filter(move |it| it.encapsulation == encapsulation);
    let te = config.te_tables.iter().filter(move |it| it.encapsulation == encapsulation);
    bier.flat_map(|it| [it.base, it.base + u32::from(it.max_si)]).chain(te.map(|it| it.bift_id))
}

/// The blocks of 256 Ethernet BIFT-ids on which any router receives or sends. A probe's table in
/// one of those could hide a mismatch.
pub fn blocks_in_use(configs: &[Config]) -> HashSet<u32> {
    let routes = configs.iter().flat_map(|it| &it.sub_domains).flat_map(|it| &it.routes);
    let positions = configs.iter().flat_map(|it| &it.te_tables).flat_map(|it| &it.positions);
    let hops = routes.map(|it| it.hop).chain(positions.flat_map(|it| &it.hops).map(|it| it.hop));
    let sent = hops.filter(|hop| hop.encapsulation == Encapsulation::Ethernet);
    let received = configs.iter().flat_map(|it| own_bift_ids(it, Encapsulation::Ethernet));
    sent.map(|hop| hop.bift_id).chain(received).map(|id| id >> 8).collect()
}

/// Gives each BSL that has routes a free block of BIFT-ids. The block lies near the router's own
/// BIFT-ids, because the forwarder keeps an array from its lowest BIFT-id to its highest.
fn open_tables(config: &mut Config, taken: &HashSet<u32>) -> HashMap<(u8, Bsl), u32> {
    const BLOCKS: u32 = 1 << 12;
    let near = own_bift_ids(config, Encapsulation::Ethernet).min().map_or(1, |id| (id >> 8).max(1));
    let mut free = (near..BLOCKS).chain((1..near).rev()).filter(|block| !taken.contains(block));
    let mut bases = HashMap::new();
    for sub_domain in &mut config.sub_domains {
        for bsl in Bsl::ALL {
            let sets = sub_domain.routes.iter().filter(|it| it.bsl == bsl).map(|it| it.si);
            let Some(max_si) = sets.max() else { continue };
            let Some(base) = free.next().map(|block| block << 8) else { continue };
            let encapsulation = Encapsulation::Ethernet;
            sub_domain.in_bift_ids.push(InBiftIds { bsl, encapsulation, max_si, base });
            bases.insert((sub_domain.id, bsl), base);
        }
    }
    bases
}

/// The frame in which a host sends to `group` on an interface.
pub fn flow_frame(interface: &Interface, Datagram { source, group }: Datagram) -> Option<Vec<u8>> {
    let packet = datagram(source, group, ip::UDP, &UDP);
    let ip = Ip::read(ip::Family::of(&packet)?, &packet)?;
    Some(frame(ip.group_mac(), interface.vlan, ip.family.ethertype(), &packet))
}

fn frame(to: Mac, vlan: Option<u16>, ethertype: u16, carried: &[u8]) -> Vec<u8> {
    let mut frame = vec![0; ethernet::header_len(vlan)];
    ethernet::write_header(&mut frame, to, SENDER, vlan, ethertype);
    frame.extend_from_slice(carried);
    frame
}

/// The payload of a probe that belongs to no flow.
fn filler() -> Vec<u8> {
    datagram(SENDER_V4, GROUP_V4, ip::UDP, &UDP)
}

fn packet(header: Header, bsl: Bsl, bits: &IdSet, payload: &[u8]) -> Vec<u8> {
    let is_ipv6 = ip::Family::of(payload) == Some(ip::Family::V6);
    let proto = if is_ipv6 { proto::IPV6 } else { proto::IPV4 };
    let mut packet = vec![0; Header::LEN + bsl.bytes()];
    let header = header.with_s(1).with_ttl(u8::MAX).with_nibble(5).with_proto(proto);
    header.with_bsl_code(bsl.code()).write(&mut packet);
    for bit in bits.within(1..=bsl.last_bfr_id(0)).iter().map(|position| usize::from(position) - 1)
    {
        packet[Header::LEN + bsl.bytes() - 1 - bit / 8] |= 1 << (bit % 8);
    }
    packet.extend(payload);
    packet
}

fn datagram(source: IpAddr, destination: IpAddr, protocol: u8, payload: &[u8]) -> Vec<u8> {
    const TTL: u8 = 64;
    let octets = |address| match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    };
    let mut packet = if destination.is_ipv4() {
        let [high, low] = ((ip::IPV4_HEADER + payload.len()) as u16).to_be_bytes();
        vec![0x45, 0, high, low, 0, 0, 0, 0, TTL, protocol, 0, 0]
    } else {
        let [high, low] = (payload.len() as u16).to_be_bytes();
        vec![0x60, 0, 0, 0, high, low, protocol, TTL]
    };
    packet.extend([source, destination].into_iter().flat_map(octets));
    if destination.is_ipv4() {
        checksum::seal_ipv4(&mut packet);
    }
    packet.extend_from_slice(payload);
    packet
}
