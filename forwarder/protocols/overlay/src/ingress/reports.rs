//! The flows that we ask for as a host.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use super::rules::Report;

/// Several flows can need one report: in other sub-domains, or as (S,G) and as (*,G).
#[derive(Debug, Default)]
pub struct Reports {
    users: BTreeMap<Report, usize>,
    /// The reports that have started or ended since they were last taken.
    pub changes: BTreeMap<Report, bool>,
}

impl Reports {
    /// Notes that one user needs `new` in place of `old`.
    pub fn replace(&mut self, old: &[Report], new: &[Report]) {
        for report in new {
            let users = self.users.entry(report.clone()).or_default();
            *users += 1;
            if *users == 1 {
                self.change(report, true);
            }
        }
        for report in old {
            let Some(users) = self.users.get_mut(report) else { continue };
            *users -= 1;
            if *users == 0 {
                self.users.remove(report);
                self.change(report, false);
            }
        }
    }

    /// Starts and ends alternate, so a second change undoes the first.
    fn change(&mut self, report: &Report, is_wanted: bool) {
        match self.changes.entry(report.clone()) {
            Entry::Occupied(entry) => _ = entry.remove(),
            Entry::Vacant(entry) => _ = entry.insert(is_wanted),
        }
    }
}
