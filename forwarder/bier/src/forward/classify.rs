//! From a frame to what it is.

use bierd_config::{Encapsulation, PortIndex, Role};

use super::Forwarder;
use super::packet::{Bitstring, Cargo, Packet, Trip};
use crate::tables::Table;
use crate::tables::interfaces::{Entrance, Interface};
use crate::wire::ip::{self, Family, Ip};
use crate::wire::{Header, LabelEntry, Style, ethernet};
use crate::{Buffer, DropReason, HostTraffic, Io, Step, Symptom};

const BFD_PORT: u16 = 3784;

/// A frame, and how far into it we have read.
pub(super) struct Arrival<'a, B> {
    pub frame: B,
    pub offset: usize,
    pub interface: &'a Interface,
    pub trip: Trip,
}

impl<B: Buffer> Arrival<'_, B> {
    #[inline(always)]
    pub fn unread(&self) -> &[u8] {
        self.frame.bytes().get(self.offset..).unwrap_or_default()
    }
}

impl<'a, I: Io> Forwarder<'a, I> {
    /// Handles one frame from a port: whatever becomes of it is sent or counted on return.
    #[inline(always)]
    pub fn receive(&mut self, port: Entrance<'a>, frame: I::Buffer) {
        let interface = port.untagged;
        let bytes = frame.bytes();
        // Untagged transit is most of the traffic, and with these constants it is little code.
        let is_transit = interface.role == Role::Core && bytes.starts_with(&interface.mac.0);
        match ethernet::type_at(bytes, ethernet::ADDRESSES) {
            Some(ethernet::MPLS) if is_transit => {
                let arrival = self.arrive(frame, interface, ethernet::HEADER);
                self.encapsulated(arrival, Encapsulation::Mpls);
            }
            Some(ethernet::BIER) if is_transit => {
                let arrival = self.arrive(frame, interface, ethernet::HEADER);
                self.encapsulated(arrival, Encapsulation::Ethernet);
            }
            _ => self.any_frame(interface.port, frame),
        }
    }

    #[inline(always)]
    fn arrive(
        &mut self,
        frame: I::Buffer,
        interface: &'a Interface,
        offset: usize,
    ) -> Arrival<'a, I::Buffer> {
        self.counters.frame(interface.received, frame.bytes().len());
        self.io.note(|| Step::Received { interface: interface.index });
        let trip =
            Trip { entered_by: interface.index as u16, tunnels_left_behind: 0, tunnels_entered: 0 };
        Arrival { frame, offset, interface, trip }
    }

    #[inline(never)]
    fn any_frame(&mut self, port: PortIndex, frame: I::Buffer) {
        let (interface, carried) = self.tables.link_layer(port, frame.bytes());
        let arrival = self.arrive(frame, interface, carried.map_or(0, |(_, offset)| offset));
        let ethertype = match carried {
            Ok((ethertype, _)) => ethertype,
            Err(reason) => return self.drop_frame(arrival.frame, reason),
        };
        let destination = &arrival.frame.bytes()[..6];
        let to_us = destination == interface.mac.0;
        let (to_group, to_all) = (destination[0] & 1 == 1, destination == [0xff; 6]);
        let at_edge = arrival.interface.role == Role::Edge;
        let reason = match ethertype {
            _ if !to_us && !to_group => DropReason::NotForUs,
            ethernet::MPLS | ethernet::MPLS_UPSTREAM | ethernet::BIER if at_edge => {
                DropReason::UntrustedInterface
            }
            ethernet::MPLS if to_us => return self.encapsulated(arrival, Encapsulation::Mpls),
            ethernet::BIER if to_us => return self.encapsulated(arrival, Encapsulation::Ethernet),
            ethernet::MPLS | ethernet::BIER => DropReason::NotForUs,
            ethernet::IPV4 if to_us || to_all || at_edge => {
                return self.ip(arrival, Family::V4, to_us);
            }
            ethernet::IPV6 => return self.ip(arrival, Family::V6, to_us),
            ethernet::ARP => {
                let traffic = arp(arrival.unread());
                return self.punt(arrival, traffic);
            }
            _ if to_us || to_all || at_edge => DropReason::NotBier,
            _ => DropReason::NotForUs,
        };
        self.drop_frame(arrival.frame, reason);
    }

    #[inline(always)]
    fn ip(&mut self, arrival: Arrival<'a, I::Buffer>, family: Family, to_our_mac: bool) {
        let packet = arrival.unread();
        let Some(ip) = Ip::read(family, packet) else {
            let cut_short = packet.is_empty() || Family::of(packet) == Some(family);
            return self.drop_frame(
                arrival.frame,
                if cut_short { DropReason::Truncated } else { DropReason::NotBier },
            );
        };
        let at_edge = arrival.interface.role == Role::Edge;
        let reason = if let Some(traffic) = neighbor_discovery(&ip, packet) {
            return self.punt(arrival, traffic);
        } else if at_edge && ip.is_multicast() {
            return self.ingress(arrival, &ip);
        } else if !(to_our_mac && self.tables.is_to_us(&ip)) {
            if family == Family::V6 { DropReason::NotForUs } else { DropReason::NotBier }
        } else if self.is_bier(&ip) {
            if !at_edge {
                return self.over_ipv6(arrival, &ip);
            }
            DropReason::UntrustedInterface
        } else if let Some(traffic) = host_traffic(&ip, packet) {
            return self.punt(arrival, traffic);
        } else {
            DropReason::NotBier
        };
        self.drop_frame(arrival.frame, reason);
    }

    pub(super) fn is_bier(&self, ip: &Ip) -> bool {
        ip.family == Family::V6 && ip.protocol == self.tables.config().ipv6_next_header
    }

    /// `arrival` stands at the header `ip`, which is to us and announces BIER.
    #[inline(always)]
    pub(super) fn over_ipv6(&mut self, mut arrival: Arrival<'a, I::Buffer>, ip: &Ip) {
        if arrival.unread().len() < ip.len {
            return self.drop_frame(arrival.frame, DropReason::Truncated);
        }
        arrival.frame.truncate(arrival.offset + ip.len);
        arrival.offset += ip::IPV6_HEADER;
        self.encapsulated(arrival, Encapsulation::Ipv6);
    }

    /// `arrival` stands at a BIER header, or at the top of a label stack.
    #[inline(always)]
    pub(super) fn encapsulated(
        &mut self,
        mut arrival: Arrival<'a, I::Buffer>,
        encapsulation: Encapsulation,
    ) {
        let style = Style::new(encapsulation, arrival.interface.dialect);
        let (table, header) = match self.find_table(&mut arrival, encapsulation, style) {
            Ok(found) => found,
            Err(reason) => return self.drop_frame(arrival.frame, reason),
        };
        let bitstring = Bitstring::InFrame(arrival.offset as u32);
        let payload = Cargo::new(arrival.frame);
        let mut packet = Packet::new(
            table,
            header,
            style,
            header.ttl().into(),
            bitstring,
            payload,
            arrival.trip,
        );
        self.forward(&mut packet);
        packet.payload.finish(&mut self.io);
    }

    /// Checks the header, and leaves `arrival` at the bitstring.
    #[inline(always)]
    fn find_table(
        &self,
        arrival: &mut Arrival<'a, I::Buffer>,
        encapsulation: Encapsulation,
        style: Style,
    ) -> Result<(&'a Table, Header), DropReason> {
        let (table, header) = loop {
            let header = Header::read(arrival.unread()).ok_or(DropReason::Truncated)?;
            if let Some(table) = self.tables.table(encapsulation, header.bift_id()) {
                break (table, header);
            }
            let is_transport = style.is_mpls() && header.s() == 0;
            if !is_transport || self.tables.local_labels.binary_search(&header.bift_id()).is_err() {
                return Err(DropReason::UnknownBiftId);
            }
            arrival.offset += LabelEntry::LEN;
        };
        let bad_mpls = style.is_mpls() && (header.s() == 0 || header.nibble() != 5);
        if bad_mpls || header.version() != 0 || header.bsl_code() != style.bsl_code(table.key.bsl) {
            return Err(self.diagnose(arrival.interface, table, header, style));
        }
        arrival.offset += Header::LEN;
        Ok((table, header))
    }

    /// Names the first fault of a header that has one.
    #[cold]
    fn diagnose(
        &self,
        interface: &Interface,
        table: &Table,
        header: Header,
        style: Style,
    ) -> DropReason {
        let (code, standard) = (header.bsl_code(), table.key.bsl.code());
        let (reason, symptom) = if style.is_mpls() && header.s() == 0 {
            return DropReason::BadLabelStack;
        } else if style.is_mpls() && header.nibble() != 5 {
            (DropReason::BadNibble, Symptom::BadNibble)
        } else if header.version() != 0 {
            (DropReason::BadVersion, Symptom::BadVersion)
        } else if code + 1 == standard {
            (DropReason::BslMismatch, Symptom::BslOfVpp)
        } else if code == standard {
            (DropReason::BslMismatch, Symptom::BslOfRfc)
        } else {
            (DropReason::BslMismatch, Symptom::BslMismatch)
        };
        self.counters.symptom(interface.symptoms, symptom);
        reason
    }

    fn punt(&mut self, arrival: Arrival<'a, I::Buffer>, traffic: HostTraffic) {
        self.io.note(|| Step::Punted(traffic));
        self.io.punt(arrival.interface.port, traffic, arrival.frame);
    }
}

fn arp(packet: &[u8]) -> HostTraffic {
    const REPLY: &[u8] = &[0, 2];
    if packet.get(6..8) == Some(REPLY) { HostTraffic::Answer } else { HostTraffic::Request }
}

/// These go to groups and to link-local addresses, so the host stack decides whether they are ours.
#[inline(always)]
fn neighbor_discovery(ip: &Ip, packet: &[u8]) -> Option<HostTraffic> {
    const SOLICITATION: u8 = 135;
    const ADVERTISEMENT: u8 = 136;
    match (ip.family, ip.protocol, packet.get(ip::IPV6_HEADER)) {
        (Family::V6, ip::ICMPV6, Some(&SOLICITATION)) => Some(HostTraffic::Request),
        (Family::V6, ip::ICMPV6, Some(&ADVERTISEMENT)) => Some(HostTraffic::Answer),
        _ => None,
    }
}

fn host_traffic(ip: &Ip, packet: &[u8]) -> Option<HostTraffic> {
    match (ip.family, ip.protocol) {
        (Family::V4, ip::ICMP) | (Family::V6, ip::ICMPV6) => Some(HostTraffic::Request),
        (_, ip::UDP) if packet.get(ip.header_len + 2..)?.starts_with(&BFD_PORT.to_be_bytes()) => {
            Some(HostTraffic::Bfd)
        }
        _ => None,
    }
}
