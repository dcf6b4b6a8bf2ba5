//! The ways out as they are now: which links carry each, and what goes in front of a copy.

mod exit;
mod failures;

pub(crate) use self::exit::{Exit, Manner};
pub(crate) use self::failures::Failures;
use crate::hash::Flow;
use crate::tables::te::{Position, TeTable};
use crate::tables::ways;
use crate::wire::ethernet;
use crate::{Health, Standing, Tables};

/// The state of every way out. It takes no longer to work out for a large table than for a small one.
#[derive(Debug)]
pub struct Adjacencies {
    pub(crate) ways: Box<[Way]>,
    pub(crate) all_up: bool,
    /// That of most exits. Copies in any other are made one by one.
    pub(crate) usual: Manner,
    /// Whether no exit puts more than an untagged Ethernet header in front.
    pub(crate) all_bare: bool,
    /// For each BIER-TE table that has any.
    failures: Box<[Option<Box<Failures>>]>,
}

/// What every packet reads of the [`Adjacencies`], to be fetched once for many.
#[derive(Clone, Copy)]
pub(crate) struct Outlook<'a> {
    pub ways: &'a [Way],
    pub all_up: bool,
    pub usual: Manner,
}

#[derive(Debug)]
#[repr(C, align(64))]
pub(crate) struct Way {
    /// The first link that has the way's standing.
    pub exit: Exit,
    pub standing: Standing,
    /// The room of `exit` where it is the only such link and in the usual manner, and else 0: one test
    /// guards the fast path.
    pub usual_room: u32,
    /// All such links, if there are several.
    parallel: Box<[Exit]>,
}

impl Adjacencies {
    /// `health` is of the configuration that `tables` were compiled from.
    pub fn resolve(tables: &Tables, health: &Health) -> Self {
        let mut ways: Box<[Way]> =
            tables.ways.iter().map(|way| Way::resolve(tables, health, way)).collect();
        let exits = || ways.iter().flat_map(|way| way.parallel.iter().chain([&way.exit]));
        let all_bare = exits().all(|exit| exit.front_len() == ethernet::HEADER);
        let usual = Manner::commonest(exits().map(|exit| exit.manner).collect());
        for way in ways.iter_mut().filter(|way| way.parallel.is_empty() && way.exit.manner == usual)
        {
            way.usual_room = way.exit.room;
        }
        let all_up = ways.iter().all(|way| way.standing == Standing::Up);
        let adjacencies = Self { ways, all_up, usual, all_bare, failures: Box::default() };
        Self { failures: Failures::find(tables, &adjacencies), ..adjacencies }
    }

    #[inline(always)]
    pub(crate) fn outlook(&self) -> Outlook<'_> {
        Outlook { ways: &self.ways, all_up: self.all_up, usual: self.usual }
    }

    #[inline(always)]
    pub(crate) fn failures(&self, table: &TeTable) -> Option<&Failures> {
        self.failures.get(table.index)?.as_deref()
    }

    /// That of its best hop.
    pub(crate) fn standing(&self, position: &Position) -> Standing {
        position
            .hops
            .iter()
            .map(|hop| self.way(hop.hop.way()).standing)
            .fold(Standing::Down, Ord::max)
    }

    #[inline(always)]
    pub(crate) fn way(&self, index: u32) -> &Way {
        &self.ways[index as usize]
    }
}

impl Way {
    fn resolve(tables: &Tables, health: &Health, way: &ways::Way) -> Self {
        let standing_of = |link| health.standing(tables.config(), way.neighbor, link);
        let standing =
            way.links.iter().map(|&(link, _)| standing_of(link)).fold(Standing::Down, Ord::max);
        let best = way.links.iter().filter(|&&(link, _)| standing_of(link) == standing);
        let exits: Vec<_> = best
            .map(|&(link, account)| Exit::new(tables, health, way, standing, link, account))
            .collect();
        Self {
            exit: exits[0].clone(),
            usual_room: 0,
            standing,
            parallel: if exits.len() > 1 { exits.into() } else { [].into() },
        }
    }

    pub fn exit_for(&self, flow: Flow) -> &Exit {
        flow.choose(self.parallel.iter().map(|exit| (exit.key, exit))).unwrap_or(&self.exit)
    }
}
