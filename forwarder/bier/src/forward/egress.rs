//! The BFER: delivers a packet's payload out of the domain, or takes it out of its FRR tunnel.

use std::hint::cold_path;

use bierd_config::Encapsulation;

use super::classify::RxFrame;
use super::members::Receivers;
use super::packet::{Packet, Queue, RxMetadata};
use super::{Forwarder, MAX_NESTING};
use crate::counters::DropReason;
use crate::io::Io;
use crate::tables::Entries;
use crate::tables::egress::Sender;
use crate::tables::interfaces::Interface;
use crate::trace::Step;
use crate::wire::ip::{Family, Ip};
use crate::wire::{LabelEntry, ethernet, proto};
use crate::{Buffer, Fault, FlowDirection, PuntReason};

impl<'a, I: Io> Forwarder<'a, I> {
    /// Delivers the payload locally. With `last`, no copy follows, so the received buffer may be
    /// sent.
    #[inline(never)]
    pub(super) fn deliver(&mut self, packet: &mut Packet<'a, I>, last: bool) {
        self.view.trace(|| Step::Delivered);
        self.check_bfir_id(packet);
        if let Err(reason) = self.unwrap_payload(packet, last) {
            self.view.count_drop(reason);
        }
    }

    /// Records a wrong BFIR-id for the operator. The packet is delivered all the same.
    #[inline(always)]
    fn check_bfir_id(&self, packet: &Packet<'a, I>) {
        let (table, bfir_id) = (packet.table, packet.header.bfir_id());
        if let (Entries::Bier(entries), None) = (&table.entries, packet.imposed)
            && let Some(fault) = entries.valid_bfir_ids.fault(bfir_id)
            // A router with no BFR-id may ping, and start a tunnel.
            && !(bfir_id == 0
                && (self.punt_reason(packet) == Some(PuntReason::Other) || self.is_tunnel(packet)))
        {
            let bfir_id_errors = self.view.counters.bfir_id_errors();
            bfir_id_errors.add(
                fault,
                packet.metadata.rx_interface() as u16,
                table.key.sub_domain,
                bfir_id,
            );
        }
    }

    fn unwrap_payload(&mut self, packet: &mut Packet<'a, I>, last: bool) -> Result<(), DropReason> {
        let payload = packet.payload.bytes();
        let mut sender = Sender {
            sub_domain: packet.table.key.sub_domain,
            bfir_id: packet.header.bfir_id(),
            upstream_label: None,
        };
        let (family, skip) = match packet.header.standard_proto(packet.format) {
            proto::IPV4 => (Some(Family::V4), 0),
            proto::IPV6 => (Some(Family::V6), 0),
            proto::MPLS_UPSTREAM => {
                let entry = LabelEntry::read(payload)
                    .ok_or_else(|| self.bad_payload(|| Fault::ShortPayload))?;
                if !entry.is_last() {
                    return Err(DropReason::UnsupportedPayload);
                }
                sender.upstream_label = Some(entry.label());
                (Family::of(&payload[LabelEntry::LEN..]), LabelEntry::LEN)
            }
            proto::MPLS => {
                return self.leave_tunnel(packet, last, |this, inner| {
                    this.encapsulated(inner, Encapsulation::Mpls)
                });
            }
            proto::ETHERNET => return self.deliver_frame(packet, sender, last),
            _ => return Err(DropReason::UnsupportedPayload),
        };
        let datagram = &payload[skip..];
        let ip = family
            .and_then(|family| Ip::read(family, datagram))
            .ok_or_else(|| self.bad_payload(|| Fault::NoIpHeader))?;
        if skip == 0
            && self.is_bier(&ip)
            && self.view.tables.is_tunnel_end(self.rx_interface(packet.metadata), &ip)
        {
            return self.leave_tunnel(packet, last, |this, inner| this.over_ipv6(inner, &ip));
        }
        if !ip.is_valid(datagram) || !ip.is_multicast() || ip.is_link_local_group() {
            if let Some(reason) = self.punt_reason(packet) {
                return self.punt_from_bift(packet, reason);
            }
            return Err(self.bad_payload(|| undeliverable(&ip, datagram)));
        }
        let verdict = self.may_leave(packet.metadata, &ip, datagram);
        // A BFIR whose packets cannot leave is as good as silent.
        let now = self.io.flow_meter().map(|meter| meter.now).filter(|_| verdict.is_ok());
        let flow = self.view.tables.flow(&ip);
        let mut receivers = Receivers::new(packet.metadata.rx_interface());
        self.find_receivers(&mut receivers, sender, (&ip, flow), now)?;
        if let Err(reason) = verdict {
            cold_path();
            if reason == DropReason::MartianSource {
                self.view.trace(|| Step::Faulted(Fault::Source(ip.source_address())));
            }
            return Err(reason);
        }
        if let Some(meter) = self.io.flow_meter() {
            meter.count(FlowDirection::Egress, flow, ip.len);
        }
        self.send_to_each(&receivers, ip.len, last, |io, interface, last| {
            let front = ethernet::header_len(interface.vlan);
            let mut frame = packet.payload.buffer(io, skip, front, last)?;
            frame.truncate(front + ip.len);
            let (header, datagram) = frame.bytes_mut().split_at_mut(front);
            ethernet::write_header(
                header,
                ip.group_mac(),
                interface.mac,
                interface.vlan,
                ip.family.ethertype(),
            );
            ip.decrement_ttl(datagram);
            Some(frame)
        });
        Ok(())
    }

    /// Checks valid multicast for what never crosses the edge. `ip` is the header of `datagram`.
    #[inline(always)]
    fn may_leave(&self, metadata: RxMetadata, ip: &Ip, datagram: &[u8]) -> Result<(), DropReason> {
        let filter = &self.rx_interface(metadata).edge_filter;
        if filter.suspects_packet(ip) {
            cold_path();
            if ip.is_membership_message(datagram) {
                return Err(DropReason::MembershipMessage);
            }
            if filter.is_martian(ip.source_address()) {
                return Err(DropReason::MartianSource);
            }
        }
        if ip.ttl <= 1 { Err(DropReason::PayloadTtlExpired) } else { Ok(()) }
    }

    fn deliver_frame(
        &mut self,
        packet: &mut Packet<'a, I>,
        sender: Sender,
        last: bool,
    ) -> Result<(), DropReason> {
        let ethertype = ethernet::type_at(packet.payload.bytes(), ethernet::ADDRESSES)
            .ok_or_else(|| self.bad_payload(|| Fault::ShortPayload))?;
        if ethertype == ethernet::BIER {
            return self.leave_tunnel(packet, last, |this, inner| {
                this.encapsulated(
                    RxFrame { offset: ethernet::HEADER, ..inner },
                    Encapsulation::Ethernet,
                );
            });
        }
        let mut receivers = Receivers::new(packet.metadata.rx_interface());
        self.view.tables.egress.for_frame(sender).for_each(|interface| receivers.add(interface));
        if receivers.is_empty() {
            return Err(DropReason::NoReceiver);
        }
        let own_header =
            ethernet::HEADER + if ethertype == ethernet::VLAN { ethernet::TAG } else { 0 };
        self.send_to_each(
            &receivers,
            packet.payload.len().saturating_sub(own_header),
            last,
            |io, interface, last| {
                let Some(vlan) = interface.vlan else {
                    return packet.payload.buffer(io, 0, 0, last);
                };
                let mut frame = packet.payload.buffer(io, 0, ethernet::TAG, last)?;
                let bytes = frame.bytes_mut();
                bytes.copy_within(ethernet::TAG..ethernet::TAG + ethernet::ADDRESSES, 0);
                bytes[ethernet::ADDRESSES..][..ethernet::TAG].copy_from_slice(&ethernet::tag(vlan));
                Some(frame)
            },
        );
        Ok(())
    }

    /// Sends what `make` returns on each interface whose MTU takes `len` bytes.
    fn send_to_each(
        &mut self,
        receivers: &Receivers,
        len: usize,
        last: bool,
        mut make: impl FnMut(&mut I, &Interface, bool) -> Option<I::Buffer>,
    ) {
        receivers.for_each(|index, is_last| {
            let interface = &self.view.tables.interfaces[index];
            self.view.trace(|| Step::Egress { interface: index });
            if len > interface.mtu {
                self.view.count_drop(DropReason::MtuExceeded);
            } else if let Some(frame) = make(&mut self.io, interface, last && is_last) {
                self.io.send(interface.port, interface.sent, frame);
            } else {
                self.view.count_drop(DropReason::NoBuffer);
            }
        });
    }

    fn bad_payload(&self, fault: impl FnOnce() -> Fault) -> DropReason {
        self.view.with_cause(DropReason::BadPayload, fault)
    }

    pub(super) fn rx_interface(&self, metadata: RxMetadata) -> &'a Interface {
        &self.view.tables.interfaces[metadata.rx_interface()]
    }

    /// Hands the payload to `receive` as if it had just arrived.
    #[inline(never)]
    fn leave_tunnel(
        &mut self,
        packet: &mut Packet<'a, I>,
        last: bool,
        receive: impl FnOnce(&mut Self, RxFrame<'a, '_, I>),
    ) -> Result<(), DropReason> {
        if packet.metadata.decapsulations() == MAX_NESTING {
            return Err(self.bad_payload(|| Fault::TooManyTunnels));
        }
        let frame = packet.payload.buffer(&mut self.io, 0, 0, last).ok_or(DropReason::NoBuffer)?;
        let metadata = packet.metadata.decapsulated();
        let interface = self.rx_interface(metadata);
        self.view.trace(|| Step::Decapsulated);
        let queue = &mut Queue::new();
        receive(self, RxFrame { frame, offset: 0, interface, metadata, queue });
        self.drain_queue(queue);
        Ok(())
    }
}

/// Why a payload is not valid multicast that may leave its link. `ip` is the header of `datagram`.
fn undeliverable(ip: &Ip, datagram: &[u8]) -> Fault {
    if !ip.is_valid(datagram) {
        Fault::of_invalid(ip, datagram)
    } else if ip.is_multicast() {
        Fault::LinkLocalGroup(ip.destination_address())
    } else {
        Fault::NotMulticast(ip.destination_address())
    }
}
