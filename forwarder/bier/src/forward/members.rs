//! The BFER: the interfaces that a delivered packet leaves by.

use bierd_config::InterfaceIndex;

use super::Forwarder;
use super::joins::join_of;
use crate::bits::Bits;
use crate::counters::DropReason;
use crate::flow_key::HashedFlow;
use crate::io::Io;
use crate::tables::egress::Sender;
use crate::tables::members::JoinedFlow;
use crate::trace::Step;
use crate::wire::ip::Ip;
use crate::{Heard, Milliseconds};

type Interfaces = Bits<{ bierd_config::limits::INTERFACES.div_ceil(64) }>;

/// A set of interfaces, so that one with several matching rules and joins gets one copy.
pub(super) struct Receivers {
    /// It never gets a copy.
    arrived_on: InterfaceIndex,
    first: Option<InterfaceIndex>,
    /// All of them, once there are two. Most packets have one, and neither clear nor search these.
    all: Option<Interfaces>,
}

impl Receivers {
    #[inline(always)]
    pub fn new(arrived_on: InterfaceIndex) -> Self {
        Self { arrived_on, first: None, all: None }
    }

    #[inline(always)]
    pub fn add(&mut self, interface: InterfaceIndex) {
        match self.first {
            _ if interface == self.arrived_on => {}
            None => self.first = Some(interface),
            Some(first) if first == interface => {}
            Some(first) => {
                let all = self.all.get_or_insert(Interfaces::EMPTY);
                all.set(first);
                all.set(interface);
            }
        }
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.first.is_none()
    }

    /// Calls `visit` with each, ascending, and with whether it is the last.
    #[inline(always)]
    pub fn for_each(&self, mut visit: impl FnMut(InterfaceIndex, bool)) {
        let mut all = self.all.as_ref().map(Interfaces::ones);
        let mut next = all.as_mut().map_or(self.first, Iterator::next);
        while let Some(interface) = next {
            next = all.as_mut().and_then(Iterator::next);
            visit(interface, next.is_none());
        }
    }
}

impl<I: Io> Forwarder<'_, I> {
    /// Adds the interfaces that rules and hosts want an IP packet on. It is an error if there is none.
    /// With a time, the packet is recorded as a sign that its BFIR is alive.
    #[inline(always)]
    pub(super) fn find_receivers(
        &self,
        receivers: &mut Receivers,
        sender: Sender,
        (ip, flow): (&Ip, HashedFlow),
        now: Option<Milliseconds>,
    ) -> Result<(), DropReason> {
        let (tables, bfir_id) = (self.view.tables, sender.bfir_id);
        tables.egress.for_packet(sender, ip).for_each(|interface| receivers.add(interface));
        // An upstream label puts the group in another context than the one that hosts join in.
        let is_carried = |it: &&JoinedFlow| {
            it.sub_domain == sender.sub_domain && sender.upstream_label.is_none()
        };
        let mut if_none = DropReason::NoReceiver;
        let mut admits = |JoinedFlow { upstream, .. }: &JoinedFlow, has_source| {
            self.view.trace(|| Step::Members {
                flow: join_of(ip, has_source),
                // A silent flow's next packet may select its own BFIR.
                selected: match upstream.selected() {
                    _ if upstream.selects(bfir_id) => bfir_id,
                    selected if selected == bfir_id => 0,
                    selected => selected,
                },
                bfir_id,
            });
            let is_admitted = match now {
                Some(at) => upstream.admit(Heard { bfir_id, at }),
                None => upstream.selects(bfir_id),
            };
            if !is_admitted {
                if_none = DropReason::StandbyIngress;
            }
            is_admitted
        };
        let [by_source, any_source] = tables.members.lookup(flow);
        if let Some(members) = by_source.filter(is_carried)
            && admits(members, true)
        {
            members.interfaces().for_each(|interface| receivers.add(interface));
        }
        if let Some(members) = any_source.filter(is_carried)
            && admits(members, false)
        {
            // An interface that has joined the source gets it from that entry's BFIR alone.
            let is_due = |&interface: &InterfaceIndex| {
                by_source.is_none_or(|it| !it.has(interface))
                    && !tables.local_sources.contains(interface, ip.family, ip.source)
            };
            members.interfaces().filter(is_due).for_each(|interface| receivers.add(interface));
        }
        if receivers.is_empty() { Err(if_none) } else { Ok(()) }
    }
}
