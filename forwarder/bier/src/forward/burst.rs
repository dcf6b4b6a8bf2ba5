//! The loop over a port's frames.
//!
//! Nearly all are untagged and sound, and for those every offset is a constant. Whatever is not
//! recognised here is left, untouched, to `classify`.

use bierd_config::{Encapsulation, PortIndex, Role};

use super::Forwarder;
use super::classify::{Arrival, Found, neighbor_discovery};
use super::packet::Queue;
use crate::tables::interfaces::Interface;
use crate::vector::{Simd, vectorised};
use crate::wire::ip::{self, Family, Ip};
use crate::wire::{Header, Style, ethernet};
use crate::{Buffer, Io, Step, Tables};

/// What each frame on a core port is tested against. It is read once, since to the compiler any write
/// to a frame could change the tables.
#[derive(Clone, Copy)]
struct Entrance<'a> {
    tables: &'a Tables,
    interface: &'a Interface,
    mac: u64,
    styles: [Style; 3],
}

impl<'a> Entrance<'a> {
    #[inline(always)]
    fn new(tables: &'a Tables, interface: &'a Interface) -> Self {
        let [a, b, c, d, e, f] = interface.mac.0;
        Self {
            tables,
            interface,
            mac: mac_at_start(&[a, b, c, d, e, f, 0, 0]),
            styles: interface.styles,
        }
    }
}

/// The first six bytes, as a number that is quick to compare.
#[inline(always)]
fn mac_at_start(bytes: &[u8]) -> u64 {
    bytes.first_chunk().map_or(0, |&start| u64::from_le_bytes(start) << 16)
}

impl<'a, I: Io> Forwarder<'a, I> {
    /// Handles frames from one port: whatever becomes of them is sent or counted on return.
    #[inline(always)]
    pub fn receive(&mut self, port: PortIndex, frames: impl IntoIterator<Item = I::Buffer>) {
        let tables = self.view.tables;
        let interface = tables.untagged(port);
        match interface.role {
            Role::Core => vectorised!(tables.vector, 4, |simd| {
                let entrance = Entrance::new(tables, interface);
                self.each(
                    interface,
                    frames,
                    #[inline(always)]
                    |this, frame, queue| this.on_core(simd, entrance, frame, queue),
                )
            }),
            Role::Edge => vectorised!(tables.vector, 4, |_simd| self.each(
                interface,
                frames,
                #[inline(always)]
                |this, frame, queue| this.on_edge(interface, frame, queue)
            )),
        }
    }

    /// `handle` gives back a frame that it does not recognise.
    #[inline(always)]
    fn each(
        &mut self,
        interface: &'a Interface,
        frames: impl IntoIterator<Item = I::Buffer>,
        handle: impl Fn(&mut Self, I::Buffer, &mut Queue<'a, I>) -> Option<I::Buffer>,
    ) {
        let (mut queue, mut handled, mut bytes) = (Queue::new(), 0, 0);
        for frame in frames {
            if queue.len() >= queue.capacity() {
                self.empty_queue(&mut queue);
            }
            let len = frame.bytes().len();
            match handle(self, frame, &mut queue) {
                None => (handled, bytes) = (handled + 1, bytes + len),
                Some(frame) => self.any_frame(interface.port, frame, &mut queue),
            }
        }
        self.view.counters.many_frames(interface.received, handled, bytes);
        self.empty_queue(&mut queue);
    }

    #[inline(always)]
    fn on_core(
        &mut self,
        simd: impl Simd,
        Entrance { tables, interface, mac, styles }: Entrance<'a>,
        mut frame: I::Buffer,
        queue: &mut Queue<'a, I>,
    ) -> Option<I::Buffer> {
        let start = frame.bytes().first_chunk::<{ ethernet::HEADER + Header::LEN }>();
        let Some(start) = start.filter(|&start| mac_at_start(start) == mac) else {
            return Some(frame);
        };
        let header = Header::read(&start[ethernet::HEADER..]);
        let found = match ethernet::type_at(start, ethernet::ADDRESSES) {
            Some(ethernet::MPLS) => Found::in_tables(tables, header, Encapsulation::Mpls, styles),
            Some(ethernet::BIER) => {
                Found::in_tables(tables, header, Encapsulation::Ethernet, styles)
            }
            Some(ethernet::IPV6) => {
                let Some((found, len)) =
                    self.in_ipv6(interface, &frame.bytes()[ethernet::HEADER..])
                else {
                    return Some(frame);
                };
                self.view.note(|| Step::Received { interface: interface.index });
                frame.truncate(ethernet::HEADER + len);
                Arrival::new(frame, ethernet::HEADER + ip::IPV6_HEADER, interface, queue)
                    .enter_table(found);
                return None;
            }
            _ => None,
        };
        let Some(found) = found else { return Some(frame) };
        self.view.note(|| Step::Received { interface: interface.index });
        // No packet may overtake one that is queued.
        let frame = if queue.is_empty() { self.pass_on(simd, frame, found)? } else { frame };
        Arrival::new(frame, ethernet::HEADER, interface, queue).enter_table(found);
        None
    }

    /// The header of a BIER packet in IPv6, and the length of that IPv6 `packet`.
    #[inline(always)]
    fn in_ipv6(&self, interface: &Interface, packet: &[u8]) -> Option<(Found<'a>, usize)> {
        let ip = Ip::read(Family::V6, packet)?;
        let is_for_us = self.is_bier(&ip) && interface.first_ipv6_address == Some(ip.destination);
        let header = Header::read(packet.get(ip::IPV6_HEADER..ip.len).filter(|_| is_for_us)?);
        Some((
            Found::in_tables(self.view.tables, header, Encapsulation::Ipv6, interface.styles)?,
            ip.len,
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
        if !ip.is_multicast() || neighbor_discovery(&ip, packet).is_some() {
            return Some(frame);
        }
        self.view.note(|| Step::Received { interface: interface.index });
        self.ingress(Arrival::new(frame, ethernet::HEADER, interface, queue), &ip);
        None
    }
}
