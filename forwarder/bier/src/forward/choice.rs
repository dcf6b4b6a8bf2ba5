//! The choice among equal-cost paths and backups.

use crate::hash::Flow;
use crate::tables::bier::{Candidate, Choice, Paths};
use crate::tables::te::{Adjacency, Position};
use crate::{Notes, Standing, View};

impl<N: Notes> View<'_, N> {
    /// The neighbour for one group, and whether it is a backup.
    #[inline(always)]
    pub(super) fn choose<'c>(&self, choice: &'c Choice, flow: Flow) -> (&'c Candidate, bool) {
        let seats = choice.primaries.seats.iter().map(|seat| (seat.key, seat));
        // The loss of other paths does not change the winner.
        match flow.choose(seats) {
            Some(server) if self.standing(server) == Standing::Up => (server, false),
            _ => self.choose_after_failure(choice, flow),
        }
    }

    #[inline(always)]
    fn standing(&self, path: &Candidate) -> Standing {
        self.adjacencies.way(path.hop.way()).standing
    }

    #[inline(never)]
    fn choose_after_failure<'c>(&self, choice: &'c Choice, flow: Flow) -> (&'c Candidate, bool) {
        let serving = |standing| {
            let primary = self.among(&choice.primaries, standing, flow).map(|path| (path, false));
            primary.or_else(|| Some((self.among(&choice.backups, standing, flow)?, true)))
        };
        // With no path left, one that is down takes the copy, so that it is counted once.
        serving(Standing::Up).or_else(|| serving(Standing::Standby)).unwrap_or_else(|| {
            let paths =
                if choice.primaries.seats.is_empty() { &choice.backups } else { &choice.primaries };
            (self.among(paths, Standing::Down, flow).unwrap_or(&paths.seats[0]), false)
        })
    }

    /// A spare takes over a vacant seat together with its key, so that it gets the flows of the path
    /// that failed and no others.
    #[inline(always)]
    fn among<'c>(&self, paths: &'c Paths, standing: Standing, flow: Flow) -> Option<&'c Candidate> {
        let serves = |path: &&Candidate| self.standing(path) >= standing;
        let mut spares = paths.spares.iter().filter(serves);
        let occupant = |seat| if serves(&seat) { Some(seat) } else { spares.next() };
        let occupants = paths.seats.iter().map(occupant);
        flow.choose(
            paths.seats.iter().zip(occupants).filter_map(|(seat, path)| Some((seat.key, path?))),
        )
    }

    /// One of a BIER-TE position's hops that have its best standing, which may be `Down`.
    pub(super) fn te_choice<'p>(
        &self,
        position: &'p Position,
        flow: Flow,
    ) -> Option<&'p Adjacency> {
        let best = self.adjacencies.standing(position);
        let hops =
            position.hops.iter().filter(|hop| self.adjacencies.way(hop.hop.way()).standing == best);
        flow.choose(hops.map(|hop| (hop.key, hop)))
    }
}
