//! `bierd plan`.

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use bierd_planner::{Action, Directory, Effort, Error, Plan, Reload, Topology, count, printable};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::output;

/// The most lines of a list that are printed. The rest is in a file, or behind an option.
pub const LINES_SHOWN: usize = 12;

#[derive(clap::Args)]
pub struct Args {
    /// The topology, in TOML, GraphML or GML
    topology: PathBuf,
    /// Where ROUTER.toml goes for each router; the ids and bits of an earlier plan there are kept
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    limit: Limit,
}

#[derive(clap::Args)]
pub struct Limit {
    /// Take all the time and memory that the domain needs, however small its files are
    #[arg(long)]
    unlimited: bool,
}

impl Limit {
    pub fn effort(&self) -> Effort {
        if self.unlimited { Effort::Unlimited } else { Effort::Limited }
    }
}

pub fn run(args: &Args) -> Result<()> {
    let topology = load_topology(&args.topology)?;
    let directory = Directory::open(&args.out).map_err(explain)?;
    let plan = plan_with(&topology, Some(&directory), args.limit.effort())?;
    let written = directory.write(&plan).map_err(explain)?;
    for path in &written.set_aside {
        output::remark(&format!(
            "warning: a planned file was edited; it is now {}",
            printable(&path.to_string_lossy())
        ));
    }
    output::print(&plan.summary)?;
    if plan.unprotected.is_empty() {
        output::print("\nEvery route is protected against the failure of its link.")?;
    } else {
        output::print("\nUnprotected, should the link fail:")?;
        list(&plan.unprotected, LINES_SHOWN, &format!("in {}", written.unprotected.display()))?;
    }
    let (files, changed) = (count(plan.files.len(), "configuration"), written.changed);
    output::print(format_args!("\n{files} in {}, {changed} new or changed", args.out.display()))?;
    written.removed.iter().try_for_each(|it| {
        output::print(format_args!("removed {}", printable(&it.to_string_lossy())))
    })?;
    match directory.reloads(&plan, args.limit.effort()) {
        Ok(reloads) => print_reloads(&reloads),
        // The plan is written, and is good.
        Err(error) => {
            let error = error.to_string();
            let cause = printable(error.lines().next().unwrap_or_default());
            output::remark(&format!("warning: no order of reloads was worked out: {cause}"));
            Ok(())
        }
    }
}

fn print_reloads(reloads: &[Reload]) -> Result<()> {
    if reloads.is_empty() {
        return Ok(());
    } else if reloads.iter().all(|step| step.losses.is_empty()) {
        output::print(
            "\nReload in this order. Each step was verified, and no receiver loses a flow:",
        )?;
    } else {
        output::print("\nNo order without loss was found. This one loses what is listed:")?;
    }
    for (Reload { router, action, losses, faults, .. }, number) in reloads.iter().zip(1..) {
        let remark = match action {
            Action::Restart => "; drain it first, because it forwards nothing meanwhile".into(),
            _ if losses.is_empty() && *faults > 0 => {
                format!(
                    "; until the next step, `verify` finds {} in unused routes or in backups",
                    count(*faults, "fault")
                )
            }
            _ => String::new(),
        };
        output::print(format_args!("{number:>3}. {action} {}{remark}", printable(router)))?;
        let lost: Vec<_> =
            losses.iter().map(|it| format!("   until the next step, lost: {it}")).collect();
        list(&lost, LINES_SHOWN, "likewise")?;
    }
    Ok(())
}

/// Reads a topology, and shows its warnings.
pub fn load_topology(path: &Path) -> Result<Topology> {
    let topology = Topology::load(path)?;
    topology.warnings.iter().for_each(output::report);
    Ok(topology)
}

pub fn make_plan(topology: &Topology, earlier: Option<&Directory>) -> Result<Plan> {
    plan_with(topology, earlier, Effort::Limited)
}

fn plan_with(topology: &Topology, earlier: Option<&Directory>, effort: Effort) -> Result<Plan> {
    let bar = progress("planning", topology.routers.len())?;
    let plan = bierd_planner::plan_with(topology, earlier, effort, &|| bar.inc(1))?;
    drop(bar);
    output::report(&plan.warnings);
    Ok(plan)
}

/// A bar that counts routers on a terminal, and vanishes when it is dropped.
pub fn progress(doing: &'static str, routers: usize) -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("{msg} {bar:40} {pos}/{len} routers")?;
    let bar = ProgressBar::new(routers as u64).with_style(style).with_message(doing);
    bar.tick();
    Ok(bar.with_finish(ProgressFinish::AndClear))
}

/// Prints the first `most` lines, indented, and says where the rest are.
pub fn list(lines: &[String], most: usize, rest: &str) -> Result<()> {
    lines
        .iter()
        .take(most)
        .try_for_each(|line| output::print(format_args!("  {}", printable(line))))?;
    match lines.len().saturating_sub(most) {
        0 => Ok(()),
        more => output::print(format_args!("  and {more} more, {rest}")),
    }
}

/// Converts a planner's error, and prints its reports as those of any configuration are printed.
pub fn explain(error: Error) -> anyhow::Error {
    let Error::Invalid(mut reports) = error else {
        return anyhow!("{}", printable(&error.to_string()));
    };
    let last = reports.pop();
    reports.iter().for_each(output::report);
    last.map_or_else(|| anyhow!("a file is invalid"), Into::into)
}
