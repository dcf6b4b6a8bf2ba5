//! The receive loop over a burst of frames from one port.
//!
//! Nearly all frames are untagged and valid, so this loop reads them at constant offsets. It leaves
//! every other frame, untouched, to `classify`.

use std::hint::cold_path;

use bierd_config::{Encapsulation, PortIndex, Role};

use super::Forwarder;
use super::classify::{BiftMatch, RxFrame};
use super::lookup_cache::LookupCache;
use super::packet::Queue;
use super::punt::is_neighbor_discovery;
use crate::counters::FrameTotals;
use crate::io::Io;
use crate::tables::interfaces::Interface;
use crate::trace::Step;
use crate::vector::vectorised;
use crate::wire::ip::{self, Family, Ip};
use crate::wire::{Header, ethernet};
use crate::{Buffer, Tables};

impl<'a, I: Io> Forwarder<'a, I> {
    /// Forwards a burst of frames from one port. On return, each has been sent, punted or counted
    /// as a drop.
    #[inline(always)]
    pub fn receive(&mut self, port: PortIndex, frames: impl IntoIterator<Item = I::Buffer>) {
        let tables = self.view.tables;
        let (interface, mut frames) = (tables.untagged(port), frames.into_iter());
        let Some(first) = frames.next() else { return };
        if interface.role == Role::Edge {
            return vectorised!(tables.vector, 4, |_simd| self.for_each_frame(
                interface,
                first,
                frames,
                #[inline(always)]
                |this, frame, queue| this.on_edge(interface, frame, queue)
            ));
        }
        // Only the front of a burst is forwarded in place: no frame may overtake a queued one.
        if let Some(first) = self.forward_in_place(interface, first, &mut frames) {
            vectorised!(tables.vector, 4, |_simd| {
                let mut cache = None;
                self.for_each_frame(
                    interface,
                    first,
                    frames,
                    #[inline(always)]
                    |this, frame, queue| this.on_core(interface, &mut cache, frame, queue),
                );
            });
        }
    }

    /// Calls `handle` on each frame, and classifies in full those that it gives back.
    #[inline(always)]
    fn for_each_frame(
        &mut self,
        interface: &'a Interface,
        first: I::Buffer,
        mut others: impl Iterator<Item = I::Buffer>,
        mut handle: impl FnMut(&mut Self, I::Buffer, &mut Queue<'a, I>) -> Option<I::Buffer>,
    ) {
        let (mut queue, mut totals, mut next) = (Queue::new(), FrameTotals::default(), Some(first));
        while let Some(frame) = next {
            if queue.len() >= queue.capacity() {
                cold_path();
                self.drain_queue(&mut queue);
            }
            let len = frame.bytes().len();
            match handle(self, frame, &mut queue) {
                None => totals.add(len),
                Some(frame) => {
                    cold_path();
                    self.classify_frame(interface.port, frame, &mut queue);
                }
            }
            next = others.next();
        }
        self.view.counters.totals(interface.received, totals);
        self.drain_queue(&mut queue);
    }

    #[inline(always)]
    fn on_core(
        &mut self,
        interface: &'a Interface,
        cache: &mut Option<LookupCache<'a>>,
        mut frame: I::Buffer,
        queue: &mut Queue<'a, I>,
    ) -> Option<I::Buffer> {
        if let Some(cache) = cache
            && let Some(found) = cache.lookup(frame.bytes())
        {
            self.enter(RxFrame::new(frame, ethernet::HEADER, interface, queue), found);
        } else if let Some(found) = in_ethernet(self.view.tables, interface, frame.bytes()) {
            *cache = LookupCache::new(frame.bytes(), found);
            self.enter(RxFrame::new(frame, ethernet::HEADER, interface, queue), found);
        } else if let Some((found, len)) = self.in_ipv6(interface, frame.bytes()) {
            frame.truncate(len);
            self.enter(
                RxFrame::new(frame, ethernet::HEADER + ip::IPV6_HEADER, interface, queue),
                found,
            );
        } else {
            cold_path();
            return Some(frame);
        }
        None
    }

    #[inline(always)]
    fn enter(&self, rx: RxFrame<'a, '_, I>, found: BiftMatch<'a>) {
        self.view.trace(|| Step::Received { interface: rx.interface.index });
        rx.enter_table(found);
    }

    /// Looks up a BIER packet in IPv6. Also returns the frame's length without Ethernet padding.
    #[inline(always)]
    fn in_ipv6(&self, interface: &Interface, frame: &[u8]) -> Option<(BiftMatch<'a>, usize)> {
        let (_, packet) =
            to_us(interface, frame).filter(|&(ethertype, _)| ethertype == ethernet::IPV6)?;
        let ip = Ip::read(Family::V6, packet)?;
        let is_for_us = self.is_bier(&ip) && interface.fast_ipv6_address == Some(ip.destination);
        let header = Header::read(packet.get(ip::IPV6_HEADER..ip.len).filter(|_| is_for_us)?);
        Some((
            BiftMatch::in_tables(self.view.tables, header, Encapsulation::Ipv6, interface.formats)?,
            ethernet::HEADER + ip.len,
        ))
    }

    #[inline(always)]
    fn on_edge(
        &mut self,
        interface: &'a Interface,
        frame: I::Buffer,
        queue: &mut Queue<'a, I>,
    ) -> Option<I::Buffer> {
        let to_group = frame.bytes().first().is_some_and(|first| first & 1 == 1);
        match ethernet::type_at(frame.bytes(), ethernet::ADDRESSES) {
            Some(ethernet::IPV4) if to_group => self.multicast(Family::V4, interface, frame, queue),
            Some(ethernet::IPV6) if to_group => self.multicast(Family::V6, interface, frame, queue),
            _ => Some(frame),
        }
    }

    #[inline(always)]
    fn multicast(
        &mut self,
        family: Family,
        interface: &'a Interface,
        frame: I::Buffer,
        queue: &mut Queue<'a, I>,
    ) -> Option<I::Buffer> {
        let packet = &frame.bytes()[ethernet::HEADER..];
        let Some(ip) = Ip::read(family, packet) else { return Some(frame) };
        if !ip.is_multicast() || is_neighbor_discovery(&ip, packet) {
            return Some(frame);
        }
        self.view.trace(|| Step::Received { interface: interface.index });
        self.ingress(RxFrame::new(frame, ethernet::HEADER, interface, queue), &ip);
        None
    }
}

/// Looks up a BIER packet that directly follows an untagged Ethernet header.
#[inline(always)]
pub(super) fn in_ethernet<'a>(
    tables: &'a Tables,
    interface: &Interface,
    frame: &[u8],
) -> Option<BiftMatch<'a>> {
    let (ethertype, packet) = to_us(interface, frame)?;
    let header = Header::read(packet);
    if ethertype == ethernet::MPLS {
        BiftMatch::in_tables(tables, header, Encapsulation::Mpls, interface.formats)
    } else if ethertype == ethernet::BIER {
        BiftMatch::in_tables(tables, header, Encapsulation::Ethernet, interface.formats)
    } else {
        None
    }
}

/// The EtherType and payload of a frame, if it is to the interface's MAC address and is long enough
/// for a BIER header.
#[inline(always)]
fn to_us<'f>(interface: &Interface, frame: &'f [u8]) -> Option<(u16, &'f [u8])> {
    let start = frame.first_chunk::<{ ethernet::HEADER + Header::LEN }>()?;
    let ethertype = ethernet::type_at(start, ethernet::ADDRESSES)?;
    start.starts_with(&interface.mac.0).then_some((ethertype, &frame[ethernet::HEADER..]))
}
