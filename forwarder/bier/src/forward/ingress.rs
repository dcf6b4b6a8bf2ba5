//! The BFIR: imposes a BIER header on IP multicast that enters the domain.

use std::hint::cold_path;

use super::classify::RxFrame;
use super::joins::need_merging;
use super::packet::{Packet, Queue};
use super::payload::PacketPayload;
use super::{Forwarder, punt};
use crate::counters::DropReason;
use crate::io::Io;
use crate::mask::Mask;
use crate::tables::Bift;
use crate::tables::ingress::{Imposition, SetRange};
use crate::tables::interfaces::Interface;
use crate::trace::Step;
use crate::wire::ip::{self, Family, Ip};
use crate::wire::{HeaderFormat, LabelEntry, ethernet, proto};
use crate::{Buffer, Fault, FlowDirection, Symptom, TableKey, Tables};

impl<'a, I: Io> Forwarder<'a, I> {
    /// Applies the ingress rule of a multicast packet from an edge interface. `rx.offset` is at the
    /// header `ip`.
    #[inline(always)]
    pub(super) fn ingress(&mut self, rx: RxFrame<'a, '_, I>, ip: &Ip) {
        let rule = match self.admit(&rx, ip) {
            Ok(rule) => rule,
            Err(reason) => {
                cold_path();
                return self.refuse(rx, reason);
            }
        };
        self.view.trace(|| Step::Imposed { rule: rule.rule as usize });
        let flow = self.view.tables.flow(ip);
        let (mut sets, mut merged) = (&rule.sets[..], None);
        if rule.joins.is_some() {
            let joins = self.view.tables.joins.lookup(rule, flow);
            self.trace_joins(ip, joins);
            merged = need_merging(rule, joins).then_some(joins);
            sets = joins.into_iter().find(|parts| !parts.is_empty()).unwrap_or(sets);
        }
        let [SetRange { bift, bits, .. }, others @ ..] = sets else {
            let reason = self.view.with_cause(DropReason::NoReceiver, || Fault::NotJoined);
            return self.drop_frame(rx.frame, reason);
        };
        if let Some(meter) = self.io.flow_meter() {
            meter.count(FlowDirection::Ingress, flow, ip.len);
        }
        let RxFrame { mut frame, offset, interface, metadata, queue } = rx;
        frame.truncate(offset + ip.len);
        let (link_layer, datagram) = frame.bytes_mut().split_at_mut(offset);
        if interface.from_kernel {
            cold_path();
            finish_udp_checksum(ip.family, datagram);
        }
        ip.decrement_ttl(datagram);
        let (proto, label_len) = match rule.upstream_label {
            None => (ip.family.proto(), 0),
            Some(label) => {
                let entry = LabelEntry::new(label, ip.dscp >> 3, true);
                link_layer[offset - LabelEntry::LEN..].copy_from_slice(&entry.0.to_be_bytes());
                (proto::MPLS_UPSTREAM, LabelEntry::LEN)
            }
        };
        let header = rule.header.with_entropy(ip.entropy()).with_dscp(ip.dscp).with_proto(proto);
        let mut payload = PacketPayload::new(frame);
        payload.skip(offset - label_len);
        let (table, rx_ttl) =
            (&*self.view.tables.tables[*bift as usize], u16::from(header.ttl()) + 1);
        queue.push(Packet {
            fragmentable_after: ip.may_fragment().then_some(label_len as u8),
            ..Packet::new(table, header, HeaderFormat::PLAIN, rx_ttl, Some(bits), payload, metadata)
        });
        if let Some(joins) = merged {
            self.merged_sets(queue, &rule.sets, joins);
        } else if !others.is_empty() {
            self.further_sets(queue, others);
        }
    }

    /// Forwards the queue's last packet in its own set and then in each of `sets`. All sets use one
    /// payload, so they run one after another and cannot wait in the queue together.
    #[cold]
    #[inline(never)]
    fn further_sets(&mut self, queue: &mut Queue<'a, I>, sets: &'a [SetRange]) {
        let Some(mut packet) = queue.pop() else { return };
        self.drain_queue(queue);
        each_set(self.view.tables, sets).for_each(|(table, bits)| {
            packet.more_sets = true;
            self.forward(std::slice::from_mut(&mut packet));
            (packet.table, packet.imposed) = (table, Some(bits));
        });
        queue.push(Packet { more_sets: false, ..packet });
    }

    #[inline(always)]
    fn admit(&self, rx: &RxFrame<'a, '_, I>, ip: &Ip) -> Result<&'a Imposition, DropReason> {
        let interface = rx.interface;
        if interface.edge_filter.suspects(rx.frame.bytes(), ip) {
            self.examine(interface, rx.frame.bytes(), rx.unread())?;
        }
        if ip.is_link_local_group() {
            let fault = || Fault::LinkLocalGroup(ip.destination_address());
            return Err(self.view.with_cause(DropReason::NoFlow, fault));
        }
        let rule =
            self.view.tables.ingress.lookup(interface.index, ip).ok_or(DropReason::NoFlow)?;
        if !self.view.tables.takes_in(rule, interface.index, ip) {
            return Err(self
                .view
                .with_cause(DropReason::NoFlow, || Fault::NotLocal(ip.source_address())));
        }
        // Linux passes many datagrams as one and leaves the splitting to a NIC, which veth lacks.
        if interface.from_kernel && ip.len > interface.mtu {
            self.view.counters.symptom(interface.symptoms, Symptom::Oversize);
            Err(DropReason::MtuExceeded)
        } else if !ip.is_valid(rx.unread()) {
            Err(self.view.with_cause(DropReason::BadPayload, || Fault::of_invalid(ip, rx.unread())))
        } else if ip.ttl <= 1 {
            Err(DropReason::PayloadTtlExpired)
        } else {
            Ok(rule)
        }
    }

    /// Applies the edge filter in full. It parses the IP header again, so that the caller can keep
    /// its own copy in registers.
    #[cold]
    #[inline(never)]
    fn examine(
        &self,
        interface: &Interface,
        frame: &[u8],
        packet: &[u8],
    ) -> Result<(), DropReason> {
        let filter = &interface.edge_filter;
        let ip = Family::of(packet).and_then(|family| Ip::read(family, packet));
        let ip = ip.ok_or(DropReason::BadPayload)?;
        // The source is blamed only for a packet that would otherwise enter.
        let would_enter = || {
            !ip.is_link_local_group()
                && self.view.tables.ingress_rule(interface.index, &ip).is_some()
                && ip.is_valid(packet)
        };
        if let Some(mac) = ethernet::source(frame).filter(|&mac| filter.is_own(mac)) {
            Err(self.view.with_cause(DropReason::OwnFrame, || Fault::OwnMac(mac)))
        } else if ip.is_membership_message(packet) {
            Err(DropReason::MembershipMessage)
        } else if filter.is_martian(ip.source_address()) && would_enter() {
            Err(self
                .view
                .with_cause(DropReason::MartianSource, || Fault::Source(ip.source_address())))
        } else if is_join_prune(&ip, packet) && would_enter() {
            Err(self.view.with_cause(DropReason::UntrustedInterface, || Fault::JoinFromEdge))
        } else {
            Ok(())
        }
    }

    /// Drops a packet that may not enter, unless it is IGMP or MLD that this interface takes.
    #[cold]
    #[inline(never)]
    fn refuse(&mut self, rx: RxFrame<'a, '_, I>, reason: DropReason) {
        if reason == DropReason::MembershipMessage
            && let Some(reason) = punt::membership(rx.interface, rx.unread())
        {
            return self.punt(rx, Ok(reason));
        }
        self.drop_frame(rx.frame, reason);
    }
}

/// The BIFT and the bitstring of each set.
pub(super) fn each_set<'a>(
    tables: &'a Tables,
    sets: &'a [SetRange],
) -> impl Iterator<Item = (&'a Bift, &'a Mask)> {
    sets.iter().flat_map(move |SetRange { bift, first_si, last_si, bits, .. }| {
        let first = &*tables.tables[*bift as usize];
        let next = move |si: u8| tables.bift(TableKey { si: si + 1, ..first.key });
        std::iter::once(first)
            .chain((*first_si..*last_si).filter_map(next))
            .map(move |it| (it, bits))
    })
}

/// Inside BIER, another make of router might take it for ours, whichever group it is sent to.
fn is_join_prune(ip: &Ip, packet: &[u8]) -> bool {
    const JOIN_PRUNE: u8 = 0x23;
    matches!(ip.upper_layer(packet), Some((ip::PIM, [JOIN_PRUNE, ..])))
}

/// Parses the IP header again, so that the caller can keep its own copy in registers.
#[inline(never)]
fn finish_udp_checksum(family: Family, datagram: &mut [u8]) {
    if let Some(ip) = Ip::read(family, datagram) {
        ip.finish_udp_checksum(datagram);
    }
}
