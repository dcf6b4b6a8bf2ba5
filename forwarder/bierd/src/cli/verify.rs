//! `bierd verify`.

use std::path::PathBuf;

use anyhow::{Result, bail};
use bierd_planner::{Coverage, Domain, Fault, Gap, count, printable, some_of};

use super::output;
use super::plan::{LINES_SHOWN, Limit, explain, list, progress};

#[derive(clap::Args)]
pub struct Args {
    /// A directory with ROUTER.toml for each router, or a topology to plan first
    #[arg(value_name = "DIR")]
    domain: PathBuf,
    /// List every fault and every unprotected failure, however many
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    limit: Limit,
}

pub fn run(args: &Args) -> Result<()> {
    let mut domain = Domain::load_with(&args.domain, args.limit.effort()).map_err(explain)?;
    // Trying every failure is the job, however long it takes, and it shows its progress.
    domain.lift_step_limit();
    let bar = progress("verifying", domain.names().len())?;
    let verdict = bierd_planner::verify(&mut domain, &|| bar.inc(1));
    drop(bar);
    let most = if args.all { usize::MAX } else { LINES_SHOWN };
    verdict
        .warnings
        .iter()
        .take(most)
        .for_each(|it| output::remark(&format!("warning: {}", printable(it))));
    if verdict.warnings.len() > most {
        output::remark(&format!("and {} more warnings, with --all", verdict.warnings.len() - most));
    }
    let extent = match domain.exceeded() {
        None => "with nothing down and with each link and router down",
        Some(_) => "which is only a part of the work",
    };
    output::print(format_args!(
        "{}, {} and {}: {} forwarded, {extent}",
        count(verdict.routers, "router"),
        count(verdict.links, "link"),
        count(verdict.flows, "flow"),
        count(verdict.frames, "frame"),
    ))?;
    if let Some(Coverage { links, routers, .. }) = verdict.coverage(&domain) {
        let shares = [("links", links), ("routers", routers)];
        for (what, share) in shares.into_iter().filter(|(_, share)| share.total > 0) {
            output::print(format_args!("Protected {what}: {share} of those with a way around"))?;
        }
    }
    let gap = |gap: &Gap| format!("{}: {}", domain.describe(gap.failure), gap.text);
    let fault = |fault: &Fault| match fault.failure {
        Some(failure) => {
            format!("{}, with {} down: {}", fault.kind, domain.describe(failure), fault.text)
        }
        None => format!("{}: {}", fault.kind, fault.text),
    };
    let mut gaps: Vec<_> = verdict.gaps.iter().map(gap).collect();
    if !verdict.circling.is_empty() {
        let routers = some_of(verdict.circling.iter().map(String::as_str));
        gaps.push(format!(
            "router {routers}: only its own copies are lost, and circle until their TTL ends"
        ));
    }
    let faults = verdict.faults.iter().map(fault).collect();
    for (heading, lines) in [("Failures that no backup claims to cover", gaps), ("Faults", faults)]
    {
        if !lines.is_empty() {
            output::print(format_args!("\n{heading}:"))?;
            list(&lines, most, "with --all")?;
        }
    }
    if let Some(limit) = domain.exceeded() {
        return Err(explain(limit.into()));
    }
    if !verdict.faults.is_empty() {
        bail!("the domain has {}", count(verdict.faults.len(), "fault"));
    }
    output::print("\nNo faults.")
}
