//! Lays the routes out as tables.

use std::collections::BTreeMap;

use bierd_config::IdSet;

use super::{Backup, Prefix, Route, Router, Routes, Table};
use crate::bfr_ids::Protection;
use crate::show::values::{NextHop, short_name, union};
use crate::show::{Extent, View, paragraphs};
use crate::unprotected::Cause;
use bierd_text::{Tone, list, printable, ranges, sparse_table};

impl View for Routes {
    fn render(&self, extent: Extent) -> String {
        let mut blocks = Vec::from_iter(self.tables.iter().map(|table| table.render(extent)));
        if !self.prefixes.is_empty() {
            let headings = ["PREFIX", "ROUTER", "ORIGIN", "METRIC", "NEXT HOPS", "PROTECTION"];
            let table =
                sparse_table(headings, self.prefixes.iter().take(extent.rows).map(Prefix::row));
            blocks.push(extent.with_remainder(table, self.prefixes.len(), "prefixes"));
        }
        if !self.faults.is_empty() {
            let lines =
                self.faults.iter().take(extent.rows).map(|it| Tone::Warning.paint(printable(it)));
            blocks.push(extent.with_remainder(
                Vec::from_iter(lines).join("\n"),
                self.faults.len(),
                "faults",
            ));
        }
        paragraphs(blocks, "no routes")
    }
}

impl Table {
    fn render(&self, extent: Extent) -> String {
        // The entries of different sets share a row if they differ only in their labels.
        let mut merged = BTreeMap::<_, Vec<&IdSet>>::new();
        for route in &self.routes {
            merged.entry((route.protection, route.cells())).or_default().push(&route.bfr_ids.0);
        }
        let mut rows = Vec::from_iter(merged.into_iter().map(|(row, ids)| (row, union(ids))));
        let (count, is_cut) = (rows.len(), rows.len() > extent.rows);
        // Where rows are left out, the unreachable ones come first.
        rows.sort_by_key(|((protection, _), ids)| {
            (!is_cut || *protection != Protection::Unreachable, ids.iter().next())
        });
        let rows = rows.into_iter().take(extent.rows).map(|((protection, cells), ids)| {
            let ([a, b, c, d, e, f, g], ids) = (cells, ranges(&ids, extent.width));
            (tone(protection), [ids, a, b, c, d, e, f, g])
        });
        let headings = [
            "BFR-IDS",
            "ROUTER",
            "BFR-PREFIX",
            "ORIGIN",
            "METRIC",
            "NEXT HOPS",
            "BACKUPS",
            "PROTECTION",
        ];
        let body = if count == 0 { "no routes".into() } else { sparse_table(headings, rows) };
        let table = extent.with_remainder(format!("{}\n{body}", self.title()), count, "rows");
        let mut causes = BTreeMap::<_, Vec<&IdSet>>::new();
        for route in self.routes.iter().filter(|it| it.reason.is_some() && !it.names_failures()) {
            causes
                .entry((route.protection, route.reason.as_deref().unwrap_or_default()))
                .or_default()
                .push(&route.bfr_ids.0);
        }
        let lines = causes.iter().take(extent.rows).map(|(&(protection, cause), ids)| {
            let ids = ranges(&union(ids.iter().copied()), extent.width);
            format!(
                "\n{}",
                tone(protection).paint(format!("{ids} {protection}: {}", printable(cause)))
            )
        });
        extent.with_remainder(table + &String::from_iter(lines), causes.len(), "causes")
    }

    fn title(&self) -> String {
        let counts = Protection::ALL.into_iter().rev().map(|protection| {
            let routes = self.routes.iter().filter(|route| route.protection == protection);
            format!("{} {protection}", routes.map(|route| route.bfr_ids.0.len()).sum::<usize>())
        });
        format!(
            "{}: {}; {}",
            Tone::Heading.paint(format_args!("sub-domain {}, BSL {}", self.sub_domain, self.bsl)),
            self.own_bfr_id.map_or("transit".into(), |id| format!("our BFR-id is {id}")),
            list(counts),
        )
    }
}

impl Route {
    /// Every cell but the BFR-ids.
    fn cells(&self) -> [String; 7] {
        // Other reasons are too long for a cell, and follow the table.
        let reason = match &self.reason {
            Some(failures) if self.names_failures() => format!(": {failures}"),
            _ if self.protection == Protection::Unprotected => ": one path".into(),
            _ => String::new(),
        };
        let in_use = if self.on_backup { " (in use)" } else { "" };
        [
            self.router.as_ref().map(Router::name).unwrap_or_default(),
            self.bfr_prefix.map(|it| it.to_string()).unwrap_or_default(),
            self.origin.to_string(),
            self.metric.map(|it| it.to_string()).unwrap_or_default(),
            list(self.next_hops.iter().map(name)),
            Vec::from_iter(self.backups.iter().map(Backup::cell)).join(", ") + in_use,
            format!("{}{reason}", self.protection),
        ]
    }

    fn names_failures(&self) -> bool {
        self.cause.as_deref() == Some(Cause::Failure.label())
    }
}

impl Backup {
    fn cell(&self) -> String {
        let ends = self.tunnel_ends.iter().zip([" by tunnel to", " and on to"]);
        name(&self.hop) + &String::from_iter(ends.map(|(end, words)| format!("{words} {end}")))
    }
}

fn name(hop: &NextHop) -> String {
    format!("{} on {}", hop.neighbor, hop.interfaces.join("+"))
}

impl Prefix {
    fn row(&self) -> (Tone, [String; 6]) {
        let next_hops = self.next_hops.iter().map(|hop| match hop.neighbor {
            Some(neighbor) => format!("{neighbor} on {}", hop.interface),
            None => hop.interface.clone(),
        });
        let cells = [
            self.prefix.to_string(),
            self.router.name(),
            self.origin.to_string(),
            self.metric.to_string(),
            list(next_hops),
            self.protection.map_or("ours".into(), |it| it.to_string()),
        ];
        (self.protection.map_or(Tone::Plain, tone), cells)
    }
}

impl Router {
    fn name(&self) -> String {
        self.hostname.as_deref().map_or(self.system_id.clone(), short_name)
    }
}

fn tone(protection: Protection) -> Tone {
    if protection == Protection::Unreachable { Tone::Bad } else { Tone::Plain }
}
