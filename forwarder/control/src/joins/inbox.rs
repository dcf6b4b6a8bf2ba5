//! The changes of joined flows that are not in the RIB yet.

use std::collections::BTreeMap;
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use bierd_config::{IdSet, SourceGroup};
use bierd_rib::{Change, JoinId, Members};

use crate::lock;

/// Only the latest change of each flow is kept, so this stays small while the RIB is busy.
#[derive(Default)]
pub struct Pending {
    joins: BTreeMap<JoinId, IdSet>,
    members: BTreeMap<SourceGroup, Option<Members>>,
}

impl Pending {
    pub fn is_empty(&self) -> bool {
        self.joins.is_empty() && self.members.is_empty()
    }

    pub fn extend(&mut self, changes: impl IntoIterator<Item = Change>) {
        for change in changes {
            match change {
                Change::Joins(id, bfr_ids) => _ = self.joins.insert(id, bfr_ids),
                Change::Members(flow, members) => _ = self.members.insert(flow, members),
                _ => debug_assert!(false, "{change:?} is not about a joined flow"),
            }
        }
    }

    /// Forgets its changes of the flows that `later` changes too.
    pub fn yield_to(&mut self, later: &Self) {
        later.joins.keys().for_each(|id| _ = self.joins.remove(id));
        later.members.keys().for_each(|flow| _ = self.members.remove(flow));
    }

    /// Withdrawals come first, because they make room for the others.
    pub fn into_changes(self) -> Vec<Change> {
        let joins = self.joins.into_iter().map(|(id, it)| (it.is_empty(), Change::Joins(id, it)));
        let members = self.members.into_iter();
        let members = members.map(|(flow, it)| (it.is_none(), Change::Members(flow, it)));
        let (withdrawals, others): (Vec<_>, _) = joins.chain(members).partition(|it| it.0);
        withdrawals.into_iter().chain(others).map(|(_, change)| change).collect()
    }
}

/// The lock is held only to add or to take, so the protocols never wait for the RIB.
#[derive(Default)]
pub struct Inbox {
    state: Mutex<State>,
    has_news: Condvar,
}

#[derive(Default)]
struct State {
    pending: Pending,
    is_closed: bool,
}

impl Inbox {
    pub fn post(&self, changes: Vec<Change>) {
        if !changes.is_empty() {
            lock(&self.state).pending.extend(changes);
            self.has_news.notify_one();
        }
    }

    /// Waits for a post, for `patience` at most. `None`: the inbox is closed.
    pub fn take(&self, patience: Duration) -> Option<Pending> {
        let is_idle = |state: &mut State| state.pending.is_empty() && !state.is_closed;
        let waited = self.has_news.wait_timeout_while(lock(&self.state), patience, is_idle);
        let mut state = waited.unwrap_or_else(PoisonError::into_inner).0;
        (!state.is_closed).then(|| std::mem::take(&mut state.pending))
    }

    pub(super) fn close(&self) {
        lock(&self.state).is_closed = true;
        self.has_news.notify_one();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn joins(group: u8, bfr_ids: &[u16]) -> Change {
        let flow = SourceGroup { group: [239, 1, 1, group].into(), source: None };
        Change::Joins(JoinId { sub_domain: 0, flow }, bfr_ids.iter().copied().collect())
    }

    #[test]
    fn the_latest_change_of_each_flow_is_kept_and_withdrawals_come_first() {
        let inbox = Inbox::default();
        inbox.post(vec![joins(1, &[1]), joins(2, &[1])]);
        inbox.post(vec![joins(1, &[1, 2]), joins(2, &[])]);
        let taken = inbox.take(Duration::ZERO).unwrap();
        assert_eq!(taken.into_changes(), [joins(2, &[]), joins(1, &[1, 2])]);
        assert!(inbox.take(Duration::ZERO).unwrap().is_empty());
    }

    #[test]
    fn a_refused_change_does_not_undo_a_later_one() {
        let [mut refused, mut later] = [(); 2].map(|()| Pending::default());
        refused.extend([joins(1, &[1]), joins(2, &[1])]);
        later.extend([joins(1, &[])]);
        refused.yield_to(&later);
        assert_eq!(refused.into_changes(), [joins(2, &[1])]);
    }
}
