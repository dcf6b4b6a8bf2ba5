//! Which protected BIER-TE positions are not up.

use bierd_config::Bsl;

use crate::bits::slot_of;
use crate::mask::Mask;
use crate::tables::te::{Row, TeTable};
use crate::tables::{Entries, Table};
use crate::{Adjacencies, Standing, Tables};

/// Those of one table.
#[derive(Debug)]
pub(crate) struct Failures {
    pub troubled: Mask,
    /// Those of them that are not on standby.
    pub down: Mask,
    /// All their rows, if all are down, and the rows are few and none tunnels. To try each row is then
    /// faster than to find those of a packet's bits.
    pub few_rows: Option<Box<[Row]>>,
}

impl Failures {
    const FEW: usize = 8;

    /// For each BIER-TE table, up to the last that has any. Only positions behind a way that is not up
    /// are looked at.
    pub(super) fn find(tables: &Tables, adjacencies: &Adjacencies) -> Box<[Option<Box<Self>>]> {
        let mut suspects = Vec::<Vec<u16>>::new();
        let ways = tables.ways.iter().zip(&adjacencies.ways);
        let troubled = ways.filter(|(_, way)| way.standing < Standing::Up);
        for &(table, position) in troubled.flat_map(|(way, _)| &way.protected) {
            suspects.resize(suspects.len().max(table + 1), Vec::new());
            suspects[table].push(position);
        }
        let failures = |(suspects, table): (Vec<u16>, &Table)| match &table.entries {
            Entries::Te(entries) if !suspects.is_empty() => {
                Some(Box::new(Self::among(&suspects, table.key.bsl, entries, adjacencies)))
            }
            _ => None,
        };
        suspects.into_iter().zip(&tables.tables).map(failures).collect()
    }

    fn among(suspects: &[u16], bsl: Bsl, table: &TeTable, adjacencies: &Adjacencies) -> Self {
        let below = |limit| {
            let positions = suspects.iter().map(|&number| table.position_at(slot_of(number)));
            positions.filter(move |position| adjacencies.standing(position) < limit)
        };
        let [troubled, down] = [Standing::Up, Standing::Standby]
            .map(|limit| Mask::new(bsl, below(limit).map(|position| position.number)));
        let rows = || below(Standing::Up).flat_map(|position| &position.rows);
        let are_few = troubled == down
            && rows().count() <= Self::FEW
            && rows().all(|row| row.tunnel.is_none());
        Self { troubled, down, few_rows: are_few.then(|| rows().cloned().collect()) }
    }
}
