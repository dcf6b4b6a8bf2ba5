//! Classifies any frame: finds its BIFT or its ingress rule, punts it, or names the drop reason.

use bierd_config::{Encapsulation, PortIndex, Role};

use super::packet::{Packet, Queue, RxMetadata};
use super::payload::PacketPayload;
use super::{Forwarder, punt};
use crate::counters::DropReason;
use crate::io::Io;
use crate::tables::Bift;
use crate::tables::interfaces::Interface;
use crate::trace::Step;
use crate::wire::ip::{self, Family, Ip};
use crate::wire::{Header, HeaderFormat, LabelEntry, ethernet};
use crate::{Buffer, Fault, PuntReason, Symptom, Tables};

/// A received frame, and the offset up to which it has been parsed.
pub(super) struct RxFrame<'a, 'q, I: Io> {
    pub frame: I::Buffer,
    pub offset: usize,
    pub interface: &'a Interface,
    pub metadata: RxMetadata,
    /// Where the packet waits once its BIFT is found. The queue has a free place for it.
    pub queue: &'q mut Queue<'a, I>,
}

impl<'a, 'q, I: Io> RxFrame<'a, 'q, I> {
    #[inline(always)]
    pub fn new(
        frame: I::Buffer,
        offset: usize,
        interface: &'a Interface,
        queue: &'q mut Queue<'a, I>,
    ) -> Self {
        Self { frame, offset, interface, metadata: RxMetadata::new(interface.index), queue }
    }

    /// Queues the packet for its BIFT. `offset` must be at the BIER header that matched.
    #[inline(always)]
    pub fn enter_table(self, BiftMatch { table, header, format }: BiftMatch<'a>) {
        let mut payload = PacketPayload::new(self.frame);
        payload.skip(self.offset + Header::LEN);
        let rx_ttl = header.ttl().into();
        self.queue.push(Packet::new(table, header, format, rx_ttl, None, payload, self.metadata));
    }

    #[inline(always)]
    pub fn unread(&self) -> &[u8] {
        self.frame.bytes().get(self.offset..).unwrap_or_default()
    }
}

/// A valid BIER header and the BIFT that it selects. The header's ignored fields already have the
/// values that `format` sends.
#[derive(Clone, Copy)]
pub(super) struct BiftMatch<'a> {
    pub table: &'a Bift,
    pub header: Header,
    pub format: HeaderFormat,
}

impl<'a> BiftMatch<'a> {
    /// Finds a header's BIFT and validates the header. `formats` are the receiving interface's.
    #[inline(always)]
    pub fn in_tables(
        tables: &'a Tables,
        header: Option<Header>,
        encapsulation: Encapsulation,
        formats: [HeaderFormat; 3],
    ) -> Option<Self> {
        let (header, format) = (header?, formats[encapsulation as usize]);
        let table = tables.table(encapsulation, header.bift_id())?;
        if !header.is_valid(encapsulation, format.bsl_code(table.key.bsl)) {
            return None;
        }
        // Outside MPLS, some fields are ignored on the way in and fixed on the way out.
        let is_mpls = encapsulation == Encapsulation::Mpls;
        let header = if is_mpls { header } else { header.with_fixed_fields(format) };
        Some(Self { table, header, format })
    }
}

impl<'a, I: Io> Forwarder<'a, I> {
    #[inline(never)]
    pub(super) fn classify_frame(
        &mut self,
        port: PortIndex,
        frame: I::Buffer,
        queue: &mut Queue<'a, I>,
    ) {
        let (interface, carried) = self.view.tables.link_layer(port, frame.bytes());
        self.view.counters.frame(interface.received, frame.bytes().len());
        self.view.trace(|| Step::Received { interface: interface.index });
        let rx = RxFrame::new(frame, carried.map_or(0, |(_, offset)| offset), interface, queue);
        let ethertype = match carried {
            Ok((ethertype, _)) => ethertype,
            Err(reason) => {
                if reason == DropReason::NotForUs {
                    self.view.trace(|| Step::Faulted(unknown_vlan(rx.frame.bytes())));
                }
                return self.drop_frame(rx.frame, reason);
            }
        };
        let destination = &rx.frame.bytes()[..6];
        let to_us = destination == interface.mac.0;
        let (to_group, to_all) = (destination[0] & 1 == 1, destination == [0xff; 6]);
        let at_edge = rx.interface.role == Role::Edge;
        let reason = match ethertype {
            _ if !to_us && !to_group => self.refuse_mac(&rx),
            ethernet::MPLS | ethernet::MPLS_UPSTREAM | ethernet::BIER if at_edge => {
                DropReason::UntrustedInterface
            }
            ethernet::MPLS if to_us => return self.encapsulated(rx, Encapsulation::Mpls),
            ethernet::BIER if to_us => return self.encapsulated(rx, Encapsulation::Ethernet),
            ethernet::MPLS | ethernet::BIER => self.refuse_mac(&rx),
            ethernet::IPV4 if to_us || to_all || at_edge => {
                return self.ipv4(rx, to_us);
            }
            ethernet::IPV6 => return self.ipv6(rx, to_us),
            ethernet::ARP => {
                let reason = punt::arp(rx.interface, rx.unread());
                return self.punt(rx, reason.ok_or(Fault::OtherHosts));
            }
            _ if rx.interface.routing.isis
                && let Some(reason) =
                    punt::isis(rx.interface, rx.frame.bytes(), ethertype, rx.unread()) =>
            {
                return self.punt(rx, Ok(reason));
            }
            _ if to_us || to_all || at_edge => {
                self.view.with_cause(DropReason::NotBier, || Fault::EtherType(ethertype))
            }
            _ => self.refuse_mac(&rx),
        };
        self.drop_frame(rx.frame, reason);
    }

    fn refuse_mac(&self, rx: &RxFrame<'a, '_, I>) -> DropReason {
        self.view.with_cause(DropReason::NotForUs, || wrong_mac(rx))
    }

    #[inline(never)]
    fn ipv4(&mut self, rx: RxFrame<'a, '_, I>, to_our_mac: bool) {
        self.ip(rx, Family::V4, to_our_mac);
    }

    #[inline(never)]
    fn ipv6(&mut self, rx: RxFrame<'a, '_, I>, to_our_mac: bool) {
        self.ip(rx, Family::V6, to_our_mac);
    }

    #[inline(always)]
    fn ip(&mut self, rx: RxFrame<'a, '_, I>, family: Family, to_our_mac: bool) {
        let packet = rx.unread();
        let Some(ip) = Ip::read(family, packet) else {
            let cut_short = packet.is_empty() || Family::of(packet) == Some(family);
            let reason = if cut_short {
                DropReason::Truncated
            } else {
                self.view.with_cause(DropReason::NotBier, || Fault::NoIpHeader)
            };
            return self.drop_frame(rx.frame, reason);
        };
        let at_edge = rx.interface.role == Role::Edge;
        let reason = if punt::is_neighbor_discovery(&ip, packet) {
            let reason = punt::neighbor_discovery(rx.interface, &ip, packet);
            return self.punt(rx, reason.ok_or(Fault::OtherHosts));
        } else if at_edge && ip.is_multicast() {
            return self.ingress(rx, &ip);
        } else if rx.interface.routing.unicast && to_our_mac && !ip.is_multicast() {
            return self.unicast(rx, family);
        } else if !(to_our_mac && self.view.tables.is_to_us(rx.interface, &ip)) {
            if to_our_mac && punt::may_be_link_local(rx.interface, ip.destination_address()) {
                // An adjacent router may know no other address of ours.
                if rx.interface.routing.isis && self.is_bier(&ip) {
                    return self.bier_from_neighbor(rx, &ip);
                }
                let reason = punt::unicast(rx.interface, &ip, packet);
                return self.punt(rx, reason.ok_or(Fault::Protocol(ip.protocol)));
            }
            if ip.is_multicast()
                && let Some(reason) = punt::membership(rx.interface, packet)
            {
                return self.punt(rx, Ok(reason));
            }
            let reason =
                if family == Family::V6 { DropReason::NotForUs } else { DropReason::NotBier };
            self.view.with_cause(reason, || {
                if self.view.tables.is_to_us(rx.interface, &ip) {
                    wrong_mac(&rx)
                } else {
                    Fault::Destination(ip.destination_address())
                }
            })
        } else if self.is_bier(&ip) {
            if !at_edge {
                return self.bier_from_neighbor(rx, &ip);
            }
            DropReason::UntrustedInterface
        } else {
            let reason = punt::unicast(rx.interface, &ip, packet);
            return self.punt(rx, reason.ok_or(Fault::Protocol(ip.protocol)));
        };
        self.drop_frame(rx.frame, reason);
    }

    #[inline(always)]
    pub(super) fn is_bier(&self, ip: &Ip) -> bool {
        ip.family == Family::V6 && ip.protocol == self.view.tables.ipv6_next_header()
    }

    /// Receives BIER in IPv6. `rx.offset` is at the header `ip`, which is to us and has BIER's next
    /// header.
    #[inline(always)]
    pub(super) fn over_ipv6(&mut self, mut rx: RxFrame<'a, '_, I>, ip: &Ip) {
        if rx.unread().len() < ip.len {
            return self.drop_frame(rx.frame, DropReason::Truncated);
        }
        rx.frame.truncate(rx.offset + ip.len);
        rx.offset += ip::IPV6_HEADER;
        let header = Header::read(rx.unread());
        match BiftMatch::in_tables(
            self.view.tables,
            header,
            Encapsulation::Ipv6,
            rx.interface.formats,
        ) {
            Some(found) => rx.enter_table(found),
            None => self.encapsulated(rx, Encapsulation::Ipv6),
        }
    }

    /// Pops local transport labels and queues the BIER packet. `rx.offset` is at a BIER header, or
    /// at the top of a label stack.
    #[inline(never)]
    pub(super) fn encapsulated(
        &mut self,
        mut rx: RxFrame<'a, '_, I>,
        encapsulation: Encapsulation,
    ) {
        let is_transport = |entry: LabelEntry| {
            !entry.is_last() && self.view.tables.local_labels.binary_search(&entry.label()).is_ok()
        };
        while encapsulation == Encapsulation::Mpls
            && LabelEntry::read(rx.unread()).is_some_and(is_transport)
        {
            rx.offset += LabelEntry::LEN;
        }
        let header = Header::read(rx.unread());
        match BiftMatch::in_tables(self.view.tables, header, encapsulation, rx.interface.formats) {
            Some(found) => rx.enter_table(found),
            None => {
                let reason = self.diagnose(header, rx.interface, encapsulation);
                self.drop_frame(rx.frame, reason);
            }
        }
    }

    /// Finds the drop reason for a header that [`BiftMatch::in_tables`] refused.
    #[cold]
    fn diagnose(
        &self,
        header: Option<Header>,
        interface: &Interface,
        encapsulation: Encapsulation,
    ) -> DropReason {
        let Some(header) = header else { return DropReason::Truncated };
        let Some(table) = self.view.tables.table(encapsulation, header.bift_id()) else {
            return DropReason::UnknownBiftId;
        };
        let format = interface.formats[encapsulation as usize];
        let (code, standard) = (header.bsl_code(), table.key.bsl.code());
        let (reason, symptom) = if format.is_mpls() && header.s() == 0 {
            return DropReason::BadLabelStack;
        } else if format.is_mpls() && header.nibble() != 5 {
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
        self.view.counters.symptom(interface.symptoms, symptom);
        reason
    }

    pub(super) fn punt(&mut self, rx: RxFrame<'a, '_, I>, reason: Result<PuntReason, Fault>) {
        match reason {
            Ok(reason) => {
                self.view.trace(|| Step::Punted(reason));
                self.io.punt(rx.interface.port, reason, rx.frame);
            }
            Err(fault) => {
                let reason = self.view.with_cause(DropReason::NotBier, || fault);
                self.drop_frame(rx.frame, reason);
            }
        }
    }
}

fn unknown_vlan(frame: &[u8]) -> Fault {
    Fault::Vlan(ethernet::type_at(frame, ethernet::HEADER).unwrap_or_default() & 0xfff)
}

fn wrong_mac<I: Io>(rx: &RxFrame<'_, '_, I>) -> Fault {
    let to = ethernet::destination(rx.frame.bytes()).unwrap_or_default();
    Fault::DestinationMac { to, ours: rx.interface.mac }
}
