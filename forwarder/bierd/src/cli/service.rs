//! `bierd drain` and `bierd undrain`.

use anyhow::{Result, bail};

use super::output;
use bierd_management::client::Daemon;
use bierd_management::protocol::{Drained, NOT_UNDERSTOOD, Request};

/// The lines about traffic that has no other way.
const LINES_SHOWN: usize = 100;

#[derive(clap::Args)]
pub struct Args {
    /// An interface's name, or a neighbour's address
    #[arg(value_name = "IFACE_OR_ADDRESS", required_unless_present = "all")]
    name: Option<String>,
    /// The whole router
    #[arg(long, conflicts_with = "name")]
    all: bool,
    #[command(flatten)]
    daemon: Daemon,
}

#[derive(clap::Args)]
pub struct DrainArgs {
    #[command(flatten)]
    target: Args,
    /// Change nothing, and exit with 1, if some traffic has no other way
    #[arg(long)]
    strict: bool,
}

pub fn drain(DrainArgs { target: Args { name, daemon, .. }, strict }: DrainArgs) -> Result<()> {
    let answer = daemon.ask(&Request::Drain { name: name.clone(), strict });
    let Drained { target, stranded, is_refused } = match (answer, &name) {
        // During an upgrade, the daemon may be of a release that only knows the plain drain.
        (Err(error), Some(name)) if !strict && error.to_string().starts_with(NOT_UNDERSTOOD) => {
            let request = Request::SetInService { name: name.clone(), in_service: false };
            Drained { target: daemon.ask(&request)?, stranded: Vec::new(), is_refused: false }
        }
        (answer, _) => answer?,
    };
    let mut lines =
        String::from_iter(stranded.iter().take(LINES_SHOWN).map(|it| format!("\n  {it}")));
    if let more @ 1.. = stranded.len().saturating_sub(LINES_SHOWN) {
        lines += &format!("\n  and {more} more");
    }
    if is_refused {
        bail!("{target} is not drained, because this traffic has no other way:{lines}");
    }
    output::print(match name {
        Some(_) => format!("{target} is out of service: it carries only what has no other way"),
        None => format!("{target} is out of service: its neighbours are told to send around it"),
    })?;
    if !stranded.is_empty() {
        output::remark(&format!("warning: this traffic has no other way:{lines}"));
    }
    Ok(())
}

pub fn undrain(Args { name, daemon, .. }: Args) -> Result<()> {
    let request = name.map(|name| Request::SetInService { name, in_service: true });
    let target: String = daemon.ask(&request.unwrap_or(Request::UndrainRouter))?;
    output::print(format_args!("{target} is in service"))
}
