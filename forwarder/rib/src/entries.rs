//! Entries by id and origin, and the ids that have changed.

use std::collections::BTreeMap;

use crate::Origin;

pub struct Entries<Id, Value> {
    values: BTreeMap<(Id, Origin), Value>,
    learned: usize,
    /// It may name an id more than once.
    changed: Vec<Id>,
}

impl<Id, Value> Default for Entries<Id, Value> {
    fn default() -> Self {
        Self { values: BTreeMap::new(), learned: 0, changed: Vec::new() }
    }
}

impl<Id: Clone + Ord, Value: PartialEq> Entries<Id, Value> {
    pub fn get(&self, id: &Id, origin: Origin) -> Option<&Value> {
        self.values.get(&(id.clone(), origin))
    }

    /// The entries with this id, the preferred origin's first.
    pub fn candidates(&self, id: &Id) -> impl Iterator<Item = (Origin, &Value)> {
        let from_first = self.values.range((id.clone(), Origin::File)..);
        from_first
            .map_while(move |((its_id, origin), value)| (its_id == id).then_some((*origin, value)))
    }

    /// The entry of the preferred origin.
    pub fn preferred(&self, id: &Id) -> Option<&Value> {
        self.candidates(id).next().map(|(_, value)| value)
    }

    /// All entries, by id and then by origin.
    pub fn iter(&self) -> impl Iterator<Item = (&Id, &Value)> {
        self.values.iter().map(|((id, _), value)| (id, value))
    }

    /// The number of entries whose origin is not the file.
    pub fn learned(&self) -> usize {
        self.learned
    }

    pub fn set(&mut self, id: Id, origin: Origin, value: Option<Value>) {
        let (key, before) = ((id, origin), self.values.len());
        if self.values.get(&key) == value.as_ref() {
            return;
        }
        self.changed.push(key.0.clone());
        match value {
            Some(value) => self.values.insert(key, value),
            None => self.values.remove(&key),
        };
        if origin != Origin::File {
            self.learned = self.learned + self.values.len() - before;
        }
    }

    /// Replaces the file's entries. Only the ids whose entry differs count as changed.
    pub fn load(&mut self, entries: impl IntoIterator<Item = (Id, Value)>) {
        let mut new = BTreeMap::from_iter(entries);
        self.values.retain(|(id, origin), old| {
            let is_same = || new.get(id) == Some(old);
            match *origin {
                Origin::Learned(_) => true,
                Origin::File if is_same() => new.remove(id).is_some(),
                Origin::File => {
                    self.changed.push(id.clone());
                    false
                }
            }
        });
        for (id, value) in new {
            self.changed.push(id.clone());
            self.values.insert((id, Origin::File), value);
        }
    }

    /// Counts the entries that pass `test` as changed.
    pub fn mark(&mut self, test: impl Fn(&Value) -> bool) {
        let marked = self.values.iter().filter(|(_, value)| test(value));
        self.changed.extend(marked.map(|((id, _), _)| id.clone()));
    }

    /// Counts these ids as changed.
    pub fn mark_ids(&mut self, ids: impl Iterator<Item = Id>) {
        self.changed.extend(ids);
    }

    pub fn has_changes(&self) -> bool {
        !self.changed.is_empty()
    }

    /// The ids that have changed since the last call, ascending.
    pub fn take_changed(&mut self) -> Vec<Id> {
        let mut changed = std::mem::take(&mut self.changed);
        changed.sort_unstable();
        changed.dedup();
        changed
    }
}
