//! All interfaces, and the calls that the owner makes.

use std::collections::{HashMap, HashSet};
use std::mem;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use bier::counters::DropReason;
use bier::wire::ethernet;
use bierd_config::{Channels, Config, ControlConfig, InterfaceIndex, Mac, SourceGroup};
use bierd_timers::{Timers, TokenBucket};

use crate::interface::Interface;
use crate::link::Link;
use crate::output::Output;
use crate::wire::{family_of, is_routable};
use crate::{Event, Family, Frame, GroupStatus, InterfaceStatus, limits};

const FAMILIES: [Family; 2] = [Family::V4, Family::V6];

/// IGMP and MLD on all interfaces.
#[derive(Debug)]
pub struct Membership {
    /// Two for each interface of the configuration: see [`slot`].
    interfaces: Vec<Interface>,
    by_name: HashMap<Arc<str>, InterfaceIndex>,
    deadlines: Timers<usize>,
    channels: Channels,
    own_macs: HashSet<Mac>,
    /// Spreads the frames of many interfaces whose timers run out together.
    tokens: TokenBucket,
    out: Output,
}

fn slot(interface: InterfaceIndex, family: Family) -> usize {
    interface.saturating_mul(2) | usize::from(family == Family::V6)
}

impl Membership {
    /// With no interfaces. `seed` decides the delays of our reports.
    pub fn new(seed: u64) -> Self {
        Self {
            interfaces: Vec::new(),
            by_name: HashMap::new(),
            deadlines: Timers::default(),
            channels: Channels::default(),
            own_macs: HashSet::new(),
            tokens: limits::ALL_FRAMES,
            out: Output::new(seed),
        }
    }

    /// Takes a configuration, and each port's MAC address. An interface that keeps its name keeps
    /// its carrier, its reports, and the memberships that the new channels and limits admit.
    pub fn configure(
        &mut self,
        config: &Config,
        control: &ControlConfig,
        macs: &[Mac],
        now: Instant,
    ) {
        let has_new_channels = self.channels != control.channels;
        self.channels.clone_from(&control.channels);
        self.own_macs = macs.iter().copied().collect();
        self.by_name = config.interfaces.iter().map(|it| Arc::from(&*it.name)).zip(0..).collect();
        self.out.frames.retain_mut(|frame| {
            let old = self.interfaces.get(slot(frame.interface, Family::V4));
            let new = old.and_then(|old| self.by_name.get(&old.link.name));
            new.map(|&index| frame.interface = index).is_some()
        });

        let mut kept = HashMap::new();
        for mut interface in self.interfaces.drain(..) {
            match self.by_name.get(&interface.link.name) {
                Some(&index) => drop(kept.insert(slot(index, interface.link.family), interface)),
                None => interface.stop_router(&mut self.out),
            }
        }
        let mut settings = HashMap::new();
        for (family, protocol) in FAMILIES.into_iter().zip([&control.igmp, &control.mld]) {
            settings.extend(protocol.interfaces.iter().map(|it| (slot(it.interface, family), it)));
        }
        self.deadlines = Timers::default();
        for (index, configured) in config.interfaces.iter().enumerate() {
            let mac = macs.get(configured.port).copied().unwrap_or_default();
            for family in FAMILIES {
                let (slot, link) = (slot(index, family), Link::new(index, configured, mac, family));
                let interface =
                    kept.remove(&slot).unwrap_or_else(|| Interface::new(link.clone(), now));
                self.interfaces.push(interface);
                self.update(slot, |it, channels, out| {
                    it.configure(link, settings.get(&slot).copied(), channels, now, out);
                    if has_new_channels {
                        it.query_now(now);
                    }
                });
            }
        }
    }

    /// Without carrier nothing is sent or wanted, but memberships last until they expire. When it
    /// returns, we query and report as at the start. A new interface is taken to have carrier.
    pub fn set_carrier(&mut self, interface: InterfaceIndex, up: bool, now: Instant) {
        for family in FAMILIES {
            self.update(slot(interface, family), |it, _, out| it.set_carrier(up, now, out));
        }
        self.out.frames.retain(|frame| up || frame.interface != interface);
    }

    /// Queries at once if we are the querier and have peers, because a BFD session has come up. A
    /// peer from which we were cut off is a querier too, and both forward until it hears us.
    pub fn set_peer_up(&mut self, interface: InterfaceIndex, now: Instant) {
        for family in FAMILIES {
            self.update(slot(interface, family), |it, _, _| it.set_peer_up(now));
        }
    }

    /// Takes over at once if `peer` is the querier, because its BFD session has failed. The MLD
    /// querier is also known by the link-local address that follows from its MAC address.
    pub fn set_peer_down(&mut self, interface: InterfaceIndex, peer: IpAddr, now: Instant) {
        self.update(slot(interface, family_of(peer)), |it, _, out| {
            it.set_peer_down(peer, now, out);
        });
    }

    /// Acts on an untagged frame.
    pub fn receive(
        &mut self,
        interface: InterfaceIndex,
        frame: &[u8],
        now: Instant,
    ) -> Result<(), DropReason> {
        let family = match ethernet::type_at(frame, ethernet::ADDRESSES) {
            Some(ethernet::IPV4) => Family::V4,
            Some(ethernet::IPV6) => Family::V6,
            Some(_) => return Err(DropReason::NotBier),
            None => return Err(DropReason::Truncated),
        };
        let is_ours = ethernet::source(frame).is_some_and(|mac| self.own_macs.contains(&mac));
        self.update(slot(interface, family), |it, channels, out| {
            it.receive(frame, is_ours, channels, now, out)
        })
        .unwrap_or(Err(DropReason::NotForUs))
    }

    /// Starts or stops asking for a flow on any interface, as a host would. The next tick sends the
    /// reports, so that many changes share a frame.
    pub fn report(&mut self, interface: InterfaceIndex, flow: SourceGroup, on: bool, now: Instant) {
        if is_routable(flow) {
            self.update(slot(interface, family_of(flow.group)), |it, _, _| {
                it.report(flow, on, now);
            });
        }
    }

    /// Runs the timers, at a bounded cost. What is left over stays due.
    pub fn tick(&mut self, now: Instant) {
        for _ in 0..limits::INTERFACES_PER_TICK {
            if !self.tokens.has_token(now) {
                break;
            }
            let Some(slot) = self.deadlines.pop_due(now) else { break };
            let before = self.out.frames.len();
            self.update(slot, |it, _, out| it.tick(now, out));
            self.tokens.spend(self.out.frames.len() - before, now);
        }
    }

    /// The time before which `tick` has nothing to do, unless another call comes first.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.tokens.delay(self.deadlines.earliest())
    }

    /// Leaves the groups that we report, withdraws every want, and forgets the interfaces.
    pub fn shut_down(&mut self, now: Instant) {
        self.out.frames.clear();
        for interface in self.interfaces.drain(..) {
            interface.shut_down(now, &mut self.out);
        }
        self.by_name.clear();
        self.deadlines = Timers::default();
    }

    /// The frames to send, oldest first.
    pub fn take_frames(&mut self) -> impl Iterator<Item = Frame> + use<> {
        mem::take(&mut self.out.frames).into_iter()
    }

    /// The joins that have come to be wanted on an interface, or no longer are, oldest first.
    pub fn take_wants(&mut self) -> impl Iterator<Item = (Arc<str>, SourceGroup, bool)> + use<> {
        mem::take(&mut self.out.wants).into_iter()
    }

    /// What to log, oldest first.
    pub fn take_events(&mut self) -> impl Iterator<Item = Event> + use<> {
        mem::take(&mut self.out.events).into_iter()
    }

    /// The interfaces on which we are a router. Its cost does not depend on their groups.
    pub fn status(&self, now: Instant) -> Vec<InterfaceStatus> {
        self.interfaces.iter().filter_map(|it| it.status(now)).collect()
    }

    /// An interface's groups above `after`, in order: IPv4, then IPv6.
    pub fn groups(
        &self,
        interface: &str,
        after: Option<IpAddr>,
        now: Instant,
    ) -> impl Iterator<Item = GroupStatus> + use<'_> {
        let slots = self.by_name.get(interface).map(|&it| FAMILIES.map(|family| slot(it, family)));
        slots.into_iter().flatten().flat_map(move |slot| self.interfaces[slot].groups(after, now))
    }

    /// Changes an interface, and takes note of its new deadline.
    fn update<T>(
        &mut self,
        slot: usize,
        change: impl FnOnce(&mut Interface, &Channels, &mut Output) -> T,
    ) -> Option<T> {
        let interface = self.interfaces.get_mut(slot)?;
        let result = change(interface, &self.channels, &mut self.out);
        match interface.next_deadline() {
            Some(deadline) => self.deadlines.set(slot, deadline),
            None => self.deadlines.cancel(slot),
        }
        Some(result)
    }
}
