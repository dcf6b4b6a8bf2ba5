//! Our own LSPs: when each is issued, with which sequence number, and when it is purged.

mod content;
mod fragments;

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use bierd_timers::{Timers, TokenBucket};

use self::fragments::Layout;
use crate::circuit::{Circuit, Context};
use crate::database::ZERO_AGE_LIFETIME;
use crate::timers::seconds;
use crate::wire::Kind;
use crate::wire::lsp::Lsp;
use crate::{Event, LanId, LspId};

/// This many changes in a row are each advertised at once.
const BURST: u32 = 10;
/// The time between the changes that are advertised after that.
const INTERVAL: Duration = Duration::from_millis(500);

/// The flags and the TLVs of an LSP.
type Body = (u8, Vec<u8>);

#[derive(Debug)]
pub struct Origination {
    layouts: BTreeMap<LanId, Layout>,
    /// The LSPs that we stand by.
    issued: BTreeMap<LspId, Body>,
    /// The LSPs to issue again though they have not changed, each with a sequence number to exceed.
    outdated: BTreeMap<LspId, u32>,
    refresh: Timers<LspId>,
    /// The LSPs that ran out of sequence numbers, each with the time at which it starts again from 1.
    suspended: Timers<LspId>,
    /// Since when a change has been waiting.
    pending: Option<Instant>,
    tokens: TokenBucket,
    left_out: usize,
}

impl Origination {
    pub fn new(now: Instant) -> Self {
        Self {
            layouts: BTreeMap::new(),
            issued: BTreeMap::new(),
            outdated: BTreeMap::new(),
            refresh: Timers::default(),
            suspended: Timers::default(),
            pending: Some(now),
            tokens: TokenBucket::new(BURST, INTERVAL),
            left_out: 0,
        }
    }

    /// Notes that what we advertise may have changed.
    pub fn schedule(&mut self, now: Instant) {
        self.pending.get_or_insert(now);
    }

    pub fn is_pending(&self) -> bool {
        self.pending.is_some()
    }

    pub fn issued(&self) -> impl Iterator<Item = LspId> {
        self.issued.keys().copied()
    }

    pub fn has_issued(&self, id: LspId) -> bool {
        self.issued.contains_key(&id)
    }

    /// Issues an LSP again, above `sequence`. Returns false if that was already in hand.
    pub fn supersede(&mut self, id: LspId, sequence: u32, now: Instant) -> bool {
        self.schedule(now);
        let is_new = self.outdated.get(&id).is_none_or(|&known| known < sequence);
        if is_new {
            self.outdated.insert(id, sequence);
        }
        is_new
    }

    /// Issues every LSP again.
    pub fn supersede_all(&mut self, now: Instant) {
        for id in Vec::from_iter(self.issued()) {
            self.supersede(id, 0, now);
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let change = self.pending.map(|since| self.tokens.earliest(since));
        [change, self.refresh.earliest(), self.suspended.earliest()].into_iter().flatten().min()
    }

    /// The LSPs and purges to flood now.
    pub fn generate(
        &mut self,
        circuits: &[&Circuit],
        overload: bool,
        cx: &mut Context,
    ) -> Vec<Lsp> {
        while let Some(id) = self.refresh.pop_due(cx.now) {
            self.outdated.entry(id).or_default();
        }
        while self.suspended.pop_due(cx.now).is_some() {}

        let mut wanted = self.bodies(circuits, overload, cx);
        wanted.retain(|&id, _| !self.suspended.contains(id));
        let outdated = std::mem::take(&mut self.outdated);
        let ids: BTreeSet<_> = self.issued().chain(wanted.keys().copied()).collect();
        let mut lsps = Vec::new();
        for id in ids {
            let (body, seen) = (wanted.remove(&id), outdated.get(&id).copied());
            if seen.is_some() || body.as_ref() != self.issued.get(&id) {
                let stored = cx.database.get(id).map(|it| it.entry(cx.now).sequence);
                lsps.push(self.issue(id, stored.max(seen).unwrap_or(0), body, cx));
            }
        }
        if self.pending.take().is_some() && !lsps.is_empty() {
            self.tokens.take(cx.now);
        }
        lsps
    }

    /// The successor of the LSP with sequence number `last`. With no body, that is a purge.
    fn issue(&mut self, id: LspId, last: u32, body: Option<Body>, cx: &mut Context) -> Lsp {
        let isis = &cx.settings.isis;
        match (body, last.checked_add(1)) {
            (Some(body), Some(sequence)) => {
                let lsp =
                    cx.settings.writer().lsp(id, sequence, isis.lsp_lifetime, body.0, &body.1);
                self.issued.insert(id, body);
                self.refresh.set(id, cx.now + cx.out.jitter(seconds(isis.lsp_refresh.max(1))));
                cx.out.counters.lsps_originated += 1;
                return lsp;
            }
            (Some(_), None) => {
                // No copy may be left when the numbers start again (ISO 10589, section 7.3.16.1).
                self.suspended.set(id, cx.now + seconds(isis.lsp_lifetime) + ZERO_AGE_LIFETIME);
                cx.out.counters.max_sequence += 1;
                cx.out.events.push(Event::SequenceExhausted { lsp: id });
            }
            (None, _) => {}
        }
        self.issued.remove(&id);
        self.refresh.cancel(id);
        cx.settings.purge(id, last)
    }

    fn bodies(
        &mut self,
        circuits: &[&Circuit],
        overload: bool,
        cx: &mut Context,
    ) -> BTreeMap<LspId, Body> {
        let nodes = content::nodes(cx.settings, circuits, overload);
        self.layouts.retain(|node, _| nodes.contains_key(node));
        let room = cx.settings.writer().room(Kind::Lsp, cx.settings.lsp_size);
        let (mut bodies, mut left_out) = (BTreeMap::new(), 0);
        for (node, content) in nodes {
            let layout = self.layouts.entry(node).or_default();
            let arranged = layout.arrange(content.first, &content.entries, room);
            left_out += arranged.left_out;
            for (number, tlvs) in (0..=u8::MAX).zip(arranged.fragments) {
                if number == 0 {
                    bodies.insert(node.fragment(0), (content.flags, tlvs));
                } else if !tlvs.is_empty() {
                    bodies.insert(node.fragment(number), (0, tlvs));
                }
            }
        }
        if std::mem::replace(&mut self.left_out, left_out) < left_out {
            cx.out.events.push(Event::OwnLspsFull { left_out });
        }
        bodies
    }
}
