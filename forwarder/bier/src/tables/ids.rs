//! From a label or BIFT-id to its table.

/// An array over the ids from the lowest in use to the highest: 4 MB at the very most.
#[derive(Debug)]
pub struct IdSpace {
    lowest: u32,
    /// `u32::MAX`, which is past the last table, where an id has none.
    tables: Vec<u32>,
}

impl IdSpace {
    /// From pairs of id and table index.
    pub fn new(ids: &[(u32, u32)]) -> Self {
        let lowest = ids.iter().map(|&(id, _)| id).min().unwrap_or(0);
        let len = ids.iter().map(|&(id, _)| id - lowest + 1).max().unwrap_or(0);
        let mut tables = vec![u32::MAX; len as usize];
        for &(id, table) in ids {
            tables[(id - lowest) as usize] = table;
        }
        Self { lowest, tables }
    }

    #[inline(always)]
    pub fn get(&self, id: u32) -> Option<usize> {
        self.tables.get(id.wrapping_sub(self.lowest) as usize).map(|&table| table as usize)
    }
}
