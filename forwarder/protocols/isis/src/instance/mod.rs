//! One router's IS-IS: its inputs, its timers and its outputs.

mod configure;
mod receive;
mod status;
mod synchronization;
mod update;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bierd_config::{Config, InterfaceIndex, Isis, Mac};
use bierd_link_state::{Adjacency, Advertisement, NodeId};
use bierd_timers::TokenBucket;

use self::synchronization::Synchronization;
use crate::circuit::{Circuit, Context};
use crate::database::Database;
use crate::origination::Origination;
use crate::output::Output;
use crate::settings::Settings;
use crate::{Event, Frame, Reason, advertisement};

/// IS-IS on one router, at one level.
#[derive(Debug)]
pub struct Instance {
    settings: Settings,
    /// The name and the carrier of every interface, since a reload may bring any into IS-IS.
    carriers: Vec<(Arc<str>, bool)>,
    circuits: BTreeMap<InterfaceIndex, Circuit>,
    last_circuit_id: u32,
    database: Database,
    origination: Origination,
    synchronization: Synchronization,
    /// Whether the owner wants the overload bit set.
    overload: bool,
    /// Until when the database is taken to lack LSPs for which it had no room.
    overloaded_until: Option<Instant>,
    /// It runs dry if our LSP is superseded more often than a restart explains.
    skips: TokenBucket,
    /// The adjacencies and the BFD peers that the owner knows of, and whether they may have changed.
    reported: (Vec<Adjacency>, Vec<Adjacency>),
    adjacencies_changed: bool,
    out: Output,
}

impl Instance {
    /// `macs` has the address of each port, and `seed` varies the timers. Every interface is taken to
    /// have a carrier. No host name is advertised unless `isis` has one.
    pub fn new(config: &Config, isis: &Isis, macs: &[Mac], seed: u64, now: Instant) -> Self {
        let mut instance = Self {
            settings: Settings::new(config, isis),
            carriers: Vec::new(),
            circuits: BTreeMap::new(),
            last_circuit_id: 0,
            database: Database::default(),
            origination: Origination::new(now),
            synchronization: Synchronization::new(now),
            overload: false,
            overloaded_until: None,
            skips: TokenBucket::new(4, Duration::from_secs(15)),
            reported: Default::default(),
            adjacencies_changed: false,
            out: Output::new(seed),
        };
        instance.configure(config, isis, macs, now);
        instance
    }

    /// Losing the carrier ends the interface's adjacencies, and withdraws its subnets.
    pub fn set_carrier(&mut self, interface: InterfaceIndex, up: bool, now: Instant) {
        if let Some((_, carrier)) = self.carriers.get_mut(interface) {
            *carrier = up;
        }
        self.with_circuits(now, |circuits, cx| {
            circuits.get_mut(&interface).map(|it| it.set_carrier(up, cx))
        });
    }

    /// Takes the verdict of the session with one of the [`bfd_peers`](Self::bfd_peers).
    ///
    /// `alive` is false when a session that was up fails. That ends the adjacency, and hellos do not
    /// bring it back into use until `alive` is true: the session is up, or the peer says AdminDown.
    pub fn set_bfd(&mut self, interface: &str, neighbor: NodeId, alive: bool, now: Instant) {
        self.with_circuits(now, |circuits, cx| {
            let circuit = circuits.values_mut().find(|it| *it.settings.name == *interface);
            circuit.map(|it| it.set_bfd(neighbor, alive, cx))
        });
    }

    /// Sets the overload bit, for a start or a stop. The settings and a full database set it too.
    pub fn set_overload(&mut self, overload: bool, now: Instant) {
        if std::mem::replace(&mut self.overload, overload) != overload {
            self.origination.schedule(now);
        }
    }

    /// Ends every adjacency with a last hello, and leaves every interface.
    pub fn shut_down(&mut self, now: Instant) {
        self.with_circuits(now, |circuits, cx| {
            circuits.values_mut().for_each(|it| it.close(Reason::ShutDown, cx));
            circuits.clear();
        });
    }

    /// Does all that is due.
    pub fn tick(&mut self, now: Instant) {
        self.with_circuits(now, |circuits, cx| {
            circuits.values_mut().for_each(|it| it.expire_neighbors(cx))
        });
        if self.overloaded_until.take_if(|until| *until <= now).is_some() {
            self.out.events.push(Event::DatabaseOverload { on: false });
            self.origination.schedule(now);
        }
        if self.origination.next_deadline().is_some_and(|due| due <= now) {
            self.originate(now);
        }
        while let Some(expired) = self.database.pop_expired(now) {
            self.install(self.settings.purge(expired.id, expired.sequence), None, now);
        }
        self.with_circuits(now, |circuits, cx| {
            circuits.values_mut().for_each(|it| it.transmit(cx))
        });
    }

    /// When [`tick`](Self::tick) next has something to do. Any input may bring that forward.
    pub fn next_deadline(&self) -> Option<Instant> {
        let own = [
            self.origination.next_deadline(),
            self.database.next_deadline(),
            self.overloaded_until,
        ];
        self.circuits.values().map(Circuit::next_deadline).chain(own).flatten().min()
    }

    /// The frames to send, in order.
    pub fn take_frames(&mut self) -> impl Iterator<Item = Frame> + use<> {
        std::mem::take(&mut self.out.frames).into_iter()
    }

    /// The events since the last call.
    pub fn take_events(&mut self) -> impl Iterator<Item = Event> + use<> {
        std::mem::take(&mut self.out.events).into_iter()
    }

    /// The nodes whose LSPs have changed in more than a refresh, our own included. `None`: it is gone.
    pub fn take_changes(&mut self) -> Vec<(NodeId, Option<Advertisement>)> {
        let nodes = self.database.take_changed().into_iter();
        nodes
            .map(|it| (it.into(), advertisement::decode(&self.database, it, self.level())))
            .collect()
    }

    /// The [`adjacencies`](Self::adjacencies), if they or the [`bfd_peers`](Self::bfd_peers) have
    /// changed since the last call.
    pub fn take_adjacencies(&mut self) -> Option<Vec<Adjacency>> {
        if !std::mem::take(&mut self.adjacencies_changed) {
            return None;
        }
        let current = (self.adjacencies(), self.bfd_peers());
        (current != self.reported).then(|| {
            self.reported = current;
            self.reported.0.clone()
        })
    }

    fn originate(&mut self, now: Instant) {
        let (overload, circuits) = (self.is_overloaded(), Vec::from_iter(self.circuits.values()));
        let Self { settings, database, out, .. } = self;
        let cx = &mut Context { settings, database, out, now };
        for lsp in self.origination.generate(&circuits, overload, cx) {
            self.install(lsp, None, now);
        }
    }

    /// Lends out the circuits, and then acts on any change of their links.
    fn with_circuits<T>(
        &mut self,
        now: Instant,
        act: impl FnOnce(&mut BTreeMap<InterfaceIndex, Circuit>, &mut Context) -> T,
    ) -> T {
        let Self { settings, database, out, circuits, .. } = self;
        let result = act(circuits, &mut Context { settings, database, out, now });
        if std::mem::take(&mut self.out.links_changed) {
            self.adjacencies_changed = true;
            self.origination.schedule(now);
            self.synchronization.note_news(now);
        }
        result
    }
}
