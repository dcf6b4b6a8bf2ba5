//! One protocol on one interface: always a host, and perhaps a router.

use std::net::IpAddr;
use std::time::Instant;

use bier::counters::DropReason;
use bier::wire::ethernet;
use bierd_config::{Channels, MembershipInterface, SourceGroup};

use crate::host::Host;
use crate::link::Link;
use crate::output::Output;
use crate::router::{Context, Router};
use crate::timers::earliest;
use crate::wire::{self, Fault, Message, Packet, Version, WellKnown, require};
use crate::{Family, Frame, GroupStatus, InterfaceStatus};

#[derive(Debug)]
pub struct Interface {
    pub link: Link,
    host: Host,
    router: Option<Box<Router>>,
}

impl Interface {
    pub fn new(link: Link, now: Instant) -> Self {
        let mut host = Host::new();
        link.solicited_node_groups().into_iter().for_each(|group| host.set(group, true, now));
        Self { link, host, router: None }
    }

    pub fn configure(
        &mut self,
        mut link: Link,
        settings: Option<&MembershipInterface>,
        channels: &Channels,
        now: Instant,
        out: &mut Output,
    ) {
        link.has_carrier = self.link.has_carrier;
        let old = std::mem::replace(&mut self.link, link);
        let (before, after) = (old.solicited_node_groups(), self.link.solicited_node_groups());
        for group in before.symmetric_difference(&after) {
            self.host.set(*group, after.contains(group), now);
        }
        match settings {
            Some(settings) => {
                let router =
                    self.router.get_or_insert_with(|| Box::new(Router::new(settings, now)));
                router.configure(settings, channels, &mut Context { link: &self.link, now, out });
            }
            None => self.stop_router(out),
        }
        if (old.address, old.mac) != (self.link.address, self.link.mac) {
            self.restart(now, out);
        }
    }

    pub fn stop_router(&mut self, out: &mut Output) {
        if let Some(router) = self.router.take() {
            router.stop(&self.link, out);
        }
    }

    pub fn shut_down(mut self, now: Instant, out: &mut Output) {
        self.stop_router(out);
        send(&self.link, self.host.shut_down(&self.link, now).finish(), out);
    }

    pub fn set_carrier(&mut self, up: bool, now: Instant, out: &mut Output) {
        if std::mem::replace(&mut self.link.has_carrier, up) != up {
            self.restart(now, out);
        }
    }

    pub fn set_peer_up(&mut self, now: Instant) {
        if let Some(router) = &mut self.router {
            router.set_peer_up(now);
        }
    }

    pub fn set_peer_down(&mut self, peer: IpAddr, now: Instant, out: &mut Output) {
        if let Some(router) = &mut self.router {
            router.set_peer_down(peer, &mut Context { link: &self.link, now, out });
        }
    }

    pub fn query_now(&mut self, now: Instant) {
        if let Some(router) = &mut self.router {
            router.query_now(now);
        }
    }

    pub fn report(&mut self, flow: SourceGroup, on: bool, now: Instant) {
        self.host.set(flow, on, now);
    }

    /// `is_ours` says that the frame is from one of our ports.
    pub fn receive(
        &mut self,
        frame: &[u8],
        is_ours: bool,
        channels: &Channels,
        now: Instant,
        out: &mut Output,
    ) -> Result<(), DropReason> {
        if ethernet::destination(frame).is_some_and(|to| to.is_unicast() && to != self.link.mac) {
            return Err(DropReason::NotForUs);
        }
        let packet = wire::read(self.link.family, frame).and_then(|it| self.check(it));
        let packet = packet.map_err(|fault| self.refuse(fault))?;
        let query = if let Message::Query(query) = &packet.message { Some(query) } else { None };
        // Two of our interfaces on one LAN elect a querier, but neither serves the other's reports.
        let is_looped = packet.from == self.link.mac || self.link.has_address(packet.source);
        if is_looped || (is_ours && query.is_none()) {
            return Err(DropReason::OwnFrame);
        }
        if let Some(query) = query {
            self.host.hear(&self.link, packet.version, query, now, &mut out.random);
        }
        match &mut self.router {
            Some(it) => it.receive(&packet, channels, &mut Context { link: &self.link, now, out }),
            None if query.is_none() => return Err(DropReason::MembershipMessage),
            None => {}
        }
        // The query for a leave goes before the next frame is read.
        self.tick(now, out);
        Ok(())
    }

    pub fn tick(&mut self, now: Instant, out: &mut Output) {
        let link = &self.link;
        if let Some(router) = &mut self.router {
            let version = router.version(link);
            for query in router.tick(&mut Context { link, now, out }) {
                // A switch that snoops needs our answers to our own queries too.
                self.host.hear(link, version, &query, now, &mut out.random);
                router.statistics.sent.queries += send(link, [query.frame(link, version)], out);
            }
        }
        let packer = self.host.tick(link, now, &mut out.random);
        let leaves = packer.leaves as u64;
        let sent = send(link, packer.finish(), out);
        if let Some(router) = self.router.as_mut().filter(|_| sent > 0) {
            router.statistics.sent.leaves += leaves;
            router.statistics.sent.reports += sent - leaves;
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let router = self.router.as_ref().and_then(|router| router.next_deadline());
        earliest([router, self.host.next_deadline()])
    }

    pub fn status(&self, now: Instant) -> Option<InterfaceStatus> {
        Some(self.router.as_ref()?.status(&self.link, now))
    }

    pub fn groups(&self, after: Option<IpAddr>, now: Instant) -> impl Iterator<Item = GroupStatus> {
        self.router.iter().flat_map(move |router| router.groups(&self.link, after, now))
    }

    fn restart(&mut self, now: Instant, out: &mut Output) {
        if self.link.has_carrier {
            self.host.restart(now);
        }
        if let Some(router) = &mut self.router {
            router.restart(&mut Context { link: &self.link, now, out });
        }
    }

    /// Applies the rules that depend on the interface (section 9).
    fn check(&self, packet: Packet) -> Result<Packet, Fault> {
        let (link, settings) = (&self.link, self.router.as_ref().map(|it| it.settings()));
        let is_mld = link.family == Family::V6;
        // With no setting to relax it, the rule would leave some switches' IGMP queries unanswered.
        let needs_alert = settings.map_or(is_mld, |it| it.require_router_alert);
        let is_exempt = !needs_alert || packet.version == Version::Igmp1;
        require(packet.has_router_alert || is_exempt, Fault::RouterAlert)?;

        let (source, destination) = (packet.source, packet.destination);
        let is_to_group = match &packet.message {
            Message::Query(query) if query.group.is_none() => {
                destination == WellKnown::AllSystems.address(link.family)
            }
            _ => destination.is_multicast(),
        };
        require(is_to_group || link.has_address(destination), Fault::Malformed)?;

        let is_valid_source = match &packet.message {
            // A host that has no address yet reports link-local groups from ::, and a router acts
            // on no report from there (RFC 3810, section 5.2.13).
            Message::Report(records) if is_mld && source.is_unspecified() => {
                !records.iter().any(|it| wire::is_routable(wire::any_source(it.group)))
            }
            _ if is_mld => wire::is_link_local(source),
            Message::Query(_) => true,
            _ => link.holds(source) || !settings.is_some_and(|it| it.verify_source_subnet),
        };
        require(is_valid_source, Fault::Source).map(|()| packet)
    }

    fn refuse(&mut self, fault: Fault) -> DropReason {
        if let Some(router) = &mut self.router {
            let errors = &mut router.statistics.errors;
            *match fault {
                Fault::TooShort => &mut errors.too_short,
                Fault::Checksum => &mut errors.checksum,
                Fault::Ttl => &mut errors.ttl,
                Fault::RouterAlert => &mut errors.router_alert,
                Fault::Source => &mut errors.source,
                Fault::Malformed => &mut errors.malformed,
            } += 1;
        }
        match fault {
            Fault::TooShort => DropReason::Truncated,
            _ => DropReason::MembershipMessage,
        }
    }
}

/// Returns the number of frames sent, which is none without carrier.
fn send(link: &Link, frames: impl IntoIterator<Item = Vec<u8>>, out: &mut Output) -> u64 {
    let before = out.frames.len();
    if link.has_carrier {
        out.frames.extend(frames.into_iter().map(|bytes| Frame { interface: link.index, bytes }));
    }
    (out.frames.len() - before) as u64
}
