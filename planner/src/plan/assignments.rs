//! The numbers that earlier plans assigned, so that a new plan keeps them. Each file ends with
//! those that concern its router.

use std::collections::{BTreeMap, HashSet};
use std::ops::RangeInclusive;

const NUMBER: &str = "#: ";
const POSITION: &str = "#@ ";

/// Numbers by what they were assigned to, such as `link/ams/fra/1`. No router's name has a `/`.
#[derive(Clone, Debug, Default)]
pub struct Assignments {
    numbers: BTreeMap<String, u32>,
    /// The routers that had the leaves' bit position.
    leaves: HashSet<String>,
}

impl Assignments {
    /// Reads the assignments at the end of a router's planned file.
    pub fn read(&mut self, router: &str, text: &str) {
        for line in text.lines().filter_map(|line| line.strip_prefix(NUMBER)) {
            if let Some((key, Ok(number))) = line.rsplit_once(" = ").map(|it| (it.0, it.1.parse()))
            {
                self.numbers.entry(key.to_owned()).or_insert(number);
                self.leaves.extend((key == super::bits::LEAVES).then(|| router.to_owned()));
            }
        }
    }

    /// Whether a planned file is that of the router `name`.
    pub fn is_of(text: &str, name: &str) -> bool {
        text.contains(&format!("\n{NUMBER}{} = ", super::numbering::id_key(name)))
    }

    pub fn has(&self, key: &str) -> bool {
        self.numbers.contains_key(key)
    }

    pub fn was_leaf(&self, router: &str) -> bool {
        self.leaves.contains(router)
    }

    /// Assigns each key a distinct number of `range`: its earlier one, or else the lowest that is
    /// free. The keys are of one kind, and the caller must ensure that there are enough numbers.
    ///
    /// A new key gets the number of one that has gone only if no other is left, because routers that
    /// are not reloaded yet still use that.
    pub fn assign(
        &self,
        keys: &[String],
        range: RangeInclusive<u32>,
        mut taken: HashSet<u32>,
    ) -> Vec<u32> {
        let keep = |key| {
            self.numbers.get(key).copied().filter(|it| range.contains(it) && taken.insert(*it))
        };
        let mut numbers: Vec<_> = keys.iter().map(keep).collect();
        let kind = keys.first().and_then(|key| key.split_inclusive('/').next()).unwrap_or_default();
        let earlier = self.numbers.iter().filter(|(key, _)| key.starts_with(kind));
        let earlier: HashSet<_> = earlier.map(|(_, &number)| number).collect();
        let mut lowest = range.clone();
        let mut unused = range.filter(|number| !earlier.contains(number));
        for (key, number) in keys.iter().zip(&mut numbers).filter(|(_, it)| it.is_none()) {
            let fresh = if self.has(key) { None } else { unused.find(|&it| taken.insert(it)) };
            *number = fresh.or_else(|| lowest.find(|&it| taken.insert(it)));
        }
        numbers.into_iter().map(Option::unwrap_or_default).collect()
    }
}

pub fn number_line(key: &str, number: impl Into<u32>) -> String {
    format!("{NUMBER}{key} = {}", number.into())
}

pub fn position_line([x, y]: [f64; 2]) -> String {
    format!("{POSITION}{x} {y}")
}

/// Where the topology placed the router of a planned file.
pub fn position_in(text: &str) -> Option<[f64; 2]> {
    let (x, y) = text.lines().find_map(|line| line.strip_prefix(POSITION))?.split_once(' ')?;
    Some([x.parse().ok()?, y.parse().ok()?])
        .filter(|it: &[f64; 2]| it.iter().all(|it| it.is_finite()))
}
