//! Selects the entries of `show groups` and `show flows`.

use anyhow::{Result, ensure};
use bierd_config::{Config, SourceGroup};
use bierd_dataplane::tap::prefix;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::size::Size;

#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
#[group(skip)]
pub struct Filter {
    /// Only these groups
    #[arg(long, value_name = "ADDRESS[/LENGTH]", value_parser = prefix)]
    group: Option<IpNet>,
    /// Only these sources, and joins for any source
    #[arg(long, value_name = "ADDRESS[/LENGTH]", value_parser = prefix)]
    source: Option<IpNet>,
    /// Only this interface
    #[arg(long, value_name = "NAME")]
    interface: Option<String>,
    /// The most entries that the command will show. `None`: all.
    #[arg(skip)]
    pub(super) rows: Option<usize>,
}

impl Filter {
    /// Fails if it names an interface that there is not.
    pub fn check(&self, config: &Config) -> Result<()> {
        let Some(name) = &self.interface else { return Ok(()) };
        let exists = config.interfaces.iter().any(|it| it.name == *name);
        ensure!(exists, "there is no interface {name:?}; see `bierd show interfaces`");
        Ok(())
    }

    pub fn passes(&self, SourceGroup { group, source }: SourceGroup) -> bool {
        let has_source = |prefix: IpNet| match source {
            Some(source) => prefix.contains(&source),
            None => prefix.addr().is_ipv4() == group.is_ipv4(),
        };
        self.group.is_none_or(|prefix| prefix.contains(&group))
            && self.source.is_none_or(has_source)
    }

    pub fn passes_any_of<'a>(&self, interfaces: impl IntoIterator<Item = &'a str>) -> bool {
        self.interface.as_ref().is_none_or(|name| interfaces.into_iter().any(|it| it == name))
    }

    pub fn listing<T>(&self) -> Listing<T> {
        let rows = self.rows.unwrap_or(usize::MAX);
        Listing { kept: Vec::new(), room: [rows; 2], total: 0, size: Size::default() }
    }
}

/// Counts all entries, and keeps those that the command may show.
pub struct Listing<T> {
    kept: Vec<T>,
    /// For ordinary entries and for faulty ones, so that a limit hides no fault behind the others.
    room: [usize; 2],
    total: usize,
    size: Size,
}

impl<T> Listing<T> {
    /// `bytes` is the memory that the entry takes in the view and as JSON.
    pub fn add(&mut self, entry: T, is_faulty: bool, bytes: usize) {
        self.total += 1;
        if let room @ 1.. = &mut self.room[usize::from(is_faulty)] {
            *room -= 1;
            self.size.add_bytes(bytes);
            self.kept.extend((!self.size.is_exceeded()).then_some(entry));
        }
    }

    /// The entries that were kept, and the number of all.
    pub fn finish(self) -> Result<(Vec<T>, usize)> {
        self.size.require("--group, --source or --interface")?;
        Ok((self.kept, self.total))
    }
}
