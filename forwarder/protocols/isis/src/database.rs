//! The link-state database: the LSPs as they were sent, and when each expires.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bierd_timers::Timers;

use crate::limits::{MAX_DATABASE_BYTES, MAX_LSPS};
use crate::timers::seconds;
use crate::wire::lsp::{self, Lsp, LspEntry};
use crate::{LanId, LspId};

/// How long a purge is kept (ISO 10589's ZeroAgeLifetime).
pub const ZERO_AGE_LIFETIME: Duration = Duration::from_secs(60);

#[derive(Debug, Default)]
pub struct Database {
    lsps: BTreeMap<LspId, Stored>,
    expiry: Timers<LspId>,
    bytes: usize,
    /// The nodes whose advertisement has changed since the owner last asked.
    changed: BTreeSet<LanId>,
}

#[derive(Debug)]
pub struct Stored {
    /// The header as it was when the LSP was stored.
    entry: LspEntry,
    stored_at: Instant,
    pub pdu: Arc<[u8]>,
}

impl Stored {
    /// The header as it is now. Only a purge has lifetime 0.
    pub fn entry(&self, now: Instant) -> LspEntry {
        // ISO 10589 has each router take off at least a second, so that no copy circles for ever.
        let age = now.saturating_duration_since(self.stored_at).as_secs() + 1;
        let left = u64::from(self.entry.lifetime).saturating_sub(age).max(1) as u16;
        LspEntry { lifetime: left.min(self.entry.lifetime), ..self.entry }
    }

    /// The PDU to send.
    pub fn aged_pdu(&self, now: Instant) -> Vec<u8> {
        let mut pdu = self.pdu.to_vec();
        pdu[lsp::LIFETIME].copy_from_slice(&self.entry(now).lifetime.to_be_bytes());
        pdu
    }

    fn content(&self) -> Option<&[u8]> {
        (!self.entry.is_purge()).then_some(&self.pdu)
    }
}

impl Database {
    pub fn get(&self, id: LspId) -> Option<&Stored> {
        self.lsps.get(&id)
    }

    pub fn range(&self, ids: RangeInclusive<LspId>) -> impl Iterator<Item = &Stored> {
        self.lsps.range(ids).map(|(_, stored)| stored)
    }

    pub fn ids(&self) -> impl Iterator<Item = LspId> {
        self.lsps.keys().copied()
    }

    /// The PDUs of a node's LSPs. There is none unless number 0 is among them (ISO 10589, 7.2.5).
    pub fn fragments(&self, node: LanId) -> impl Iterator<Item = &[u8]> {
        let is_known = self.knows(node);
        self.range(node.fragments()).take_while(move |_| is_known).filter_map(Stored::content)
    }

    /// Whether the node's LSP number 0 is here, and is no purge.
    pub fn knows(&self, node: LanId) -> bool {
        self.get(node.fragment(0)).is_some_and(|first| first.content().is_some())
    }

    pub fn len(&self) -> usize {
        self.lsps.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Whether an LSP of `size` bytes stays within the limits, or at least adds nothing.
    pub fn has_room(&self, id: LspId, size: usize) -> bool {
        match self.get(id).map(|old| old.pdu.len()) {
            Some(old) => size <= old || self.bytes + size - old <= MAX_DATABASE_BYTES,
            None => self.len() < MAX_LSPS && self.bytes + size <= MAX_DATABASE_BYTES,
        }
    }

    /// Stores an LSP, and returns whether it says something else than the one that it replaces.
    pub fn insert(&mut self, Lsp { entry, pdu }: Lsp, now: Instant) -> bool {
        let (id, new) = (entry.id, Stored { entry, stored_at: now, pdu: pdu.into() });
        let old = self.remove(id);
        let is_changed = match (old.as_ref().and_then(Stored::content), new.content()) {
            (Some(old), Some(new)) => !lsp::have_same_content(old, new),
            (old, new) => old.is_some() || new.is_some(),
        };
        if is_changed && (id.fragment == 0 || self.knows(id.node)) {
            self.changed.insert(id.node);
        }
        let lifetime = if entry.is_purge() { ZERO_AGE_LIFETIME } else { seconds(entry.lifetime) };
        self.expiry.set(id, now + lifetime);
        self.bytes += new.pdu.len();
        self.lsps.insert(id, new);
        is_changed
    }

    fn remove(&mut self, id: LspId) -> Option<Stored> {
        self.lsps.remove(&id).inspect(|old| self.bytes -= old.pdu.len())
    }

    /// Drops the purges whose time is up, and returns an LSP that must now be replaced by a purge.
    pub fn pop_expired(&mut self, now: Instant) -> Option<LspEntry> {
        loop {
            let id = self.expiry.pop_due(now)?;
            match self.get(id) {
                Some(stored) if !stored.entry.is_purge() => return Some(stored.entry),
                _ => self.remove(id),
            };
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.expiry.earliest()
    }

    pub fn clear(&mut self) {
        let mut changed = self.take_changed();
        changed.extend(self.ids().map(|id| id.node).filter(|&node| self.knows(node)));
        *self = Self { changed, ..Self::default() };
    }

    pub fn take_changed(&mut self) -> BTreeSet<LanId> {
        std::mem::take(&mut self.changed)
    }
}
