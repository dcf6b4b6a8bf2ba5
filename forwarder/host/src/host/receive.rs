//! What a received frame teaches, and what it is answered with.

use std::net::IpAddr;
use std::time::Instant;

use bierd_config::{InterfaceIndex, Mac};
use smoltcp::wire::{EthernetFrame, EthernetProtocol};

use super::Host;
use crate::output::require;
use crate::resolver::Claim;
use crate::wire::arp::Arp;
use crate::wire::ip::{Addresses, Envelope, ONE_HOP, Packet, Protocol};
use crate::wire::{echo, is_group, is_station, ndisc, udp};
use crate::{Ignored, bfd};

const PING_HOP_LIMIT: u8 = 64;

/// Where, when and how a frame came in.
#[derive(Clone, Copy)]
struct Arrival {
    interface: InterfaceIndex,
    from: Mac,
    to_group: bool,
    now: Instant,
}

impl Host {
    /// Takes in a whole Ethernet frame, with no VLAN tag. It sends nothing but the answers to ARP
    /// requests, neighbour solicitations and pings; a BFD answer is due at the next tick.
    pub fn receive(
        &mut self,
        interface: InterfaceIndex,
        frame: &[u8],
        now: Instant,
    ) -> Result<(), Ignored> {
        let our_mac = self.interfaces.get(interface).ok_or(Ignored::NotForUs)?.mac;
        let frame = EthernetFrame::new_checked(frame).map_err(|_| Ignored::Truncated)?;
        let (from, to) = (Mac(frame.src_addr().0), Mac(frame.dst_addr().0));
        if to != our_mac && !is_group(to) {
            return Err(Ignored::NotForUs);
        }
        let arrival = Arrival { interface, from, to_group: is_group(to), now };
        match frame.ethertype() {
            EthernetProtocol::Arp => self.receive_arp(arrival, Arp::parse(frame.payload())?),
            EthernetProtocol::Ipv4 => self.receive_ip(arrival, &Packet::parse_v4(frame.payload())?),
            EthernetProtocol::Ipv6 => self.receive_ip(arrival, &Packet::parse_v6(frame.payload())?),
            _ => Err(Ignored::NotHandled),
        }
    }

    fn receive_arp(&mut self, arrival: Arrival, arp: Arp) -> Result<(), Ignored> {
        let interface = &self.interfaces[arrival.interface];
        // A host that checks whether an address is free has none of its own yet (RFC 5227).
        require(arp.sender.is_unspecified() || interface.is_other_host(arp.sender.into()))?;
        let about_us = interface.has_address(arp.target.into());
        if about_us && arp.is_request {
            interface.send(arp.reply(interface.mac), &mut self.frames);
        }
        let solicited = about_us && !arp.is_request;
        let claim = Claim { mac: Some(arp.sender_mac), overrides: true, solicited };
        let from_neighbor = self.learn(arrival, arp.sender.into(), claim);
        require(about_us || (from_neighbor && arp.sender == arp.target))
    }

    fn receive_ip(&mut self, arrival: Arrival, packet: &Packet<'_>) -> Result<(), Ignored> {
        let interface = &self.interfaces[arrival.interface];
        let (source, destination) = (packet.addresses.source(), packet.addresses.destination());
        let to_us = self.own_addresses.contains(&destination) || interface.has_address(destination);
        if !to_us && !destination.is_multicast() {
            return Err(Ignored::NotForUs);
        }
        require(is_station(arrival.from))?;
        if let Some(message) = ndisc::Message::parse(packet)? {
            return self.receive_ndisc(arrival, message);
        }
        require(to_us && !arrival.to_group && interface.is_other_host(source))?;
        match (packet.addresses, packet.protocol) {
            (_, Protocol::Udp) => self.receive_bfd(arrival, packet),
            (Addresses::V4(..), Protocol::Icmp) | (Addresses::V6(..), Protocol::Icmpv6) => {
                self.receive_ping(arrival, packet)
            }
            _ => Err(Ignored::NotHandled),
        }
    }

    fn receive_ndisc(&mut self, arrival: Arrival, message: ndisc::Message) -> Result<(), Ignored> {
        match message {
            ndisc::Message::Advertisement { target, claim } => {
                require(self.learn(arrival, target.into(), claim))
            }
            ndisc::Message::Solicitation { source, source_mac, target } => {
                let interface = &self.interfaces[arrival.interface];
                require(interface.has_address(target.into()))?;
                // Duplicate address detection asks from `::`, and is answered to all nodes.
                let asker = (!source.is_unspecified())
                    .then(|| (source_mac.unwrap_or(arrival.from), source));
                require(asker.is_none() || interface.is_other_host(source.into()))?;
                interface
                    .send(ndisc::advertisement(interface.mac, target, asker), &mut self.frames);
                let claim = Claim { mac: source_mac, overrides: true, solicited: false };
                self.learn(arrival, source.into(), claim);
                Ok(())
            }
        }
    }

    fn receive_ping(&mut self, arrival: Arrival, request: &Packet<'_>) -> Result<(), Ignored> {
        let interface = &self.interfaces[arrival.interface];
        require(request.addresses.header_len() + request.payload.len() <= interface.mtu)?;
        let envelope = Envelope {
            from: interface.mac,
            to: arrival.from,
            addresses: request.addresses.reversed(),
            hop_limit: PING_HOP_LIMIT,
            dscp: request.dscp,
        };
        interface.send(envelope.frame(request.protocol, &echo::reply(request)?), &mut self.frames);
        Ok(())
    }

    fn receive_bfd(&mut self, arrival: Arrival, packet: &Packet<'_>) -> Result<(), Ignored> {
        let control = bfd::Packet::parse(udp::payload(packet, bfd::PORT)?)?;
        require(packet.hop_limit == ONE_HOP)?;
        let source = packet.addresses.source();
        let index = match control.your_discriminator {
            0 => self.by_neighbor.get(&(arrival.interface, source)),
            ours => self.by_discriminator.get(&ours),
        };
        let index = *index.ok_or(Ignored::NotHandled)?;
        let link = &mut self.links[index];
        // A packet that came another way says nothing of this link.
        require(
            link.interface == arrival.interface && link.neighbor.is_ipv4() == source.is_ipv4(),
        )?;
        let news = link.session.as_mut().ok_or(Ignored::NotHandled)?.receive(control, arrival.now);
        self.settle(index, news);
        Ok(())
    }

    /// Returns whether `neighbor` is configured here. Nothing is kept of any other host.
    fn learn(&mut self, arrival: Arrival, neighbor: IpAddr, claim: Claim) -> bool {
        let Some(&index) = self.by_neighbor.get(&(arrival.interface, neighbor)) else {
            return false;
        };
        let news = self.links[index].learn(claim, arrival.now, &mut self.random);
        self.settle(index, news);
        true
    }
}
