//! `bierd check`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::Result;
use bierd_config::{
    Bsl, Config, ControlConfig, IdSet, Isis, Level, Repair, Source, SubDomain, TeTable,
};

use super::output;
use bierd_text::{counted, list, printable};

#[derive(clap::Args)]
pub struct Args {
    /// The configuration file
    config: PathBuf,
    /// In place of the summary, say what a reload would change in a daemon that runs on OLD
    #[arg(long, value_name = "OLD")]
    diff: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<()> {
    if let Some(old) = &args.diff {
        return print_changes(old, &args.config);
    }
    let (_, loaded) = super::read(&args.config)?;
    let (config, control) = (&loaded.config, loaded.control());
    let path = args.config.to_string_lossy();
    output::print(format_args!("{} is valid: {}", printable(&path), inventory(config, control)))?;
    control.isis.iter().try_for_each(|isis| output::print(isis_line(isis)))?;
    let bier = config.sub_domains.iter().flat_map(|it| bier_rows(it, &control.repairs));
    let rows: Vec<_> = bier.chain(config.te_tables.iter().map(te_row)).collect();
    if !rows.is_empty() {
        let headings = [
            "KIND",
            "SUB-DOMAIN",
            "BSL",
            "SETS",
            "RECEIVED ON",
            "ENTRIES",
            "PROTECTED",
            "NEIGHBOURS",
        ];
        output::print(format_args!("\n{}", output::table(headings, rows)))?;
    }
    if let mebibytes @ 1.. = (config.table_bytes() + control.table_bytes(config)) >> 20 {
        output::print(format_args!("\nthe tables take up to {} MiB of memory", mebibytes + 1))?;
    }
    Ok(())
}

fn print_changes(old_path: &Path, new_path: &Path) -> Result<()> {
    let (source, _) = super::load(new_path)?;
    // Parse the new text at the old path, because a reload resolves relative paths from there.
    let new = bierd_config::parse(&Source::new(old_path, source.text()))?;
    let old = bierd_config::load(old_path)?;
    let changes = bierd_config::diff(&old.document, &new.document);
    if changes.is_empty() {
        return output::print("no changes");
    }
    changes.iter().try_for_each(|change| output::print(printable(change)))?;
    let keys = old.config.changes_needing_restart(&new.config);
    if !keys.is_empty() {
        output::print("\na reload would be refused, because these changes need a restart:")?;
    }
    keys.iter().try_for_each(|key| output::print(format_args!("  {}", printable(key))))
}

fn inventory(config: &Config, control: &ControlConfig) -> String {
    let always = [
        (config.interfaces.len(), "interface"),
        (config.neighbors.len(), "neighbour"),
        (config.ingress.len(), "ingress rule"),
        (config.egress.len(), "egress rule"),
    ];
    // A tunnel that carries several sets has a repair for each.
    let tunnels = control.repairs.iter().map(|it| (it.sub_domain, it.bsl, it.hop, it.tunnel));
    let if_any = [
        (control.channels.iter().count(), "channel"),
        (BTreeSet::from_iter(tunnels).len(), "repair tunnel"),
    ];
    let counts = always.into_iter().chain(if_any.into_iter().filter(|&(count, _)| count > 0));
    Vec::from_iter(counts.map(|(count, what)| counted(count as u64, what))).join(", ")
}

fn isis_line(isis: &Isis) -> String {
    format!(
        "IS-IS: system id {}, level {}, {}; sub-domains that it fills: {}",
        isis.system_id,
        if isis.level == Level::One { 1 } else { 2 },
        counted(isis.interfaces.len() as u64, "interface"),
        list(isis.sub_domains.iter().map(|sub_domain| sub_domain.id)),
    )
}

/// A sub-domain's rows in the summary, one for each BSL. `repairs` are those of the whole file.
fn bier_rows(sub_domain: &SubDomain, repairs: &[Repair]) -> impl Iterator<Item = [String; 8]> {
    Bsl::ALL.into_iter().filter_map(move |bsl| {
        let ids = sub_domain.in_bift_ids.iter().filter(|ids| ids.bsl == bsl);
        let routes = sub_domain.routes.iter().filter(|route| route.bsl == bsl);
        let repairs = repairs.iter().filter(|it| (it.sub_domain, it.bsl) == (sub_domain.id, bsl));
        let primaries = routes.clone().map(|it| (it.si, &it.bits));
        let backups = routes.clone().map(|it| (it.si, &it.backup_bits));
        let backups = backups.chain(repairs.clone().map(|it| (it.si, &it.bits)));
        let hops = routes.map(|it| it.hop).chain(repairs.map(|it| it.hop));
        let received = ids.clone().map(|ids| match ids.max_si {
            0 => format!("{} {}", ids.encapsulation, ids.base),
            last => format!("{} {}-{}", ids.encapsulation, ids.base, ids.base + u32::from(last)),
        });
        let routed_sets = backups.clone().map(|(si, _)| si.into()..=si.into());
        let sets: IdSet = ids.map(|ids| 0..=ids.max_si.into()).chain(routed_sets).collect();
        (!sets.is_empty()).then(|| {
            [
                "bier".into(),
                sub_domain.id.to_string(),
                bsl.to_string(),
                sets.to_string(),
                received.collect::<Vec<_>>().join(", "),
                distinct(primaries).to_string(),
                distinct(backups).to_string(),
                hops.map(|hop| hop.neighbor).collect::<BTreeSet<_>>().len().to_string(),
            ]
        })
    })
}

/// The number of BFR-ids among these bit positions, each given with its set.
fn distinct<'a>(positions: impl Iterator<Item = (u8, &'a IdSet)>) -> usize {
    let mut by_set = BTreeMap::<u8, Vec<_>>::new();
    positions.for_each(|(si, bits)| by_set.entry(si).or_default().extend(bits.ranges()));
    by_set.into_values().map(|ranges| IdSet::from_iter(ranges).len()).sum()
}

fn te_row(table: &TeTable) -> [String; 8] {
    let hops = table.positions.iter().flat_map(|position| &position.hops);
    [
        "te".into(),
        table.sub_domain.to_string(),
        table.bsl.to_string(),
        table.si.to_string(),
        format!("{} {}", table.encapsulation, table.bift_id),
        table.positions.len().to_string(),
        table.positions.iter().filter(|position| !position.frr.is_empty()).count().to_string(),
        hops.map(|hop| hop.hop.neighbor).collect::<BTreeSet<_>>().len().to_string(),
    ]
}
