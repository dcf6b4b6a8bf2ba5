//! What `bierd show` tells. The daemon gathers a view, which travels as the JSON that `--json`
//! prints, and the command lays it out.

mod bift;
mod counters;
mod events;
mod filter;
mod flows;
mod groups;
mod interfaces;
mod isis;
mod lsdb;
mod neighbors;
mod rates;
mod routes;
mod te;
mod values;
mod workers;

use anyhow::Result;
use axum::body::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

pub use self::counters::Counters;
pub(crate) use self::isis::refusals;
pub use self::rates::Rates;
pub use self::values::Ids;
pub(crate) use self::values::source_or_any;
use crate::client::Daemon;
use crate::protocol::{Request, line};
use bierd_control::Router;

#[derive(Clone, Debug, clap::Subcommand, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Topic {
    /// Each interface: its state, its addresses and its device
    Interfaces,
    /// Each neighbour on each link: its state and why, its MAC address, and BFD
    #[command(alias = "neighbours")]
    Neighbors,
    /// The BIER tables: which neighbour serves which BFR-ids, and what is on a backup
    Bift(bift::Selection),
    /// The BIER-TE tables: what each bit position does, and which have failed
    Te(te::Selection),
    /// Each BFR-id and prefix: its origin, its next hops and its protection, or why it is unreachable
    Routes(routes::Selection),
    /// IS-IS: this router, its interfaces and its adjacencies
    Isis,
    /// The link-state database of IS-IS
    Lsdb(lsdb::Selection),
    /// IGMP and MLD: each interface's querier and limits, and what its hosts have joined
    Groups(filter::Filter),
    /// Each flow: its receivers or its ingress, its rate and last packet, or why it is silent
    Flows(filter::Filter),
    /// What has been received, sent, looked up and dropped since the start
    Counters,
    /// Each worker's CPU, interfaces and busy time, and the packet buffers
    Workers,
    /// What has happened, oldest first
    Events,
}

/// How much of a large table is shown.
#[derive(Clone, Copy)]
pub struct Extent {
    rows: usize,
    /// The most characters of a set such as `1-16,70`.
    width: usize,
}

impl Extent {
    pub const BRIEF: Self = Self { rows: 100, width: 32 };
    pub const WHOLE: Self = Self { rows: usize::MAX, width: usize::MAX };

    /// The line that stands for the rows beyond the limit, if there are any.
    fn remainder(self, count: usize, what: &str) -> Option<String> {
        (count > self.rows).then(|| format!("… and {} more {what}; see --all", count - self.rows))
    }

    fn with_remainder(self, shown: String, count: usize, what: &str) -> String {
        [shown].into_iter().chain(self.remainder(count, what)).collect::<Vec<_>>().join("\n")
    }
}

/// How a view is printed.
#[derive(Clone, Copy)]
pub enum Format {
    Json,
    Text(Extent),
}

trait View: Serialize + DeserializeOwned {
    fn render(&self, extent: Extent) -> String;
}

impl Topic {
    /// Builds the topic's view in the daemon, as a line for the control socket.
    pub fn gather(&self, router: &Router) -> Result<Bytes> {
        let status = router.status()?;
        match self {
            Self::Interfaces => line(Ok(interfaces::Interfaces::of(&status))),
            Self::Neighbors => line(Ok(neighbors::Neighbors::of(&status))),
            Self::Bift(selection) => line(bift::Bift::of(&status, selection)),
            Self::Te(selection) => line(te::Te::of(&status, selection)),
            Self::Routes(selection) => line(routes::Routes::of(&status, selection)),
            Self::Isis => line(Ok(isis::Isis::of(&status))),
            Self::Lsdb(selection) => line(lsdb::Lsdb::of(router.lsdb()?, selection)),
            Self::Groups(filter) => line(groups::Groups::of(router, &status, filter)),
            Self::Flows(filter) => line(flows::Flows::of(router, &status, filter)),
            Self::Counters => line(Ok(Counters::of(&status))),
            Self::Workers => line(Ok(workers::Workers::of(&status))),
            Self::Events => line(Ok(events::Events::of(&router.events().latest()))),
        }
    }

    /// Asks the daemon for the view, and lays it out, in the command.
    pub fn show(self, daemon: &Daemon, format: Format) -> Result<String> {
        let topic = self.for_format(format);
        let request = &Request::Show { topic: topic.clone() };
        let show: fn(&Daemon, &Request, Format) -> Result<String> = match (topic, format) {
            (Self::Groups(_), _) => show::<groups::Groups>,
            (Self::Flows(_), _) => show::<flows::Flows>,
            // A tree of values keeps a newer daemon's keys, but is too large for the lists above.
            (_, Format::Json) => return Ok(format!("{:#}", daemon.ask::<Value>(request)?)),
            (Self::Interfaces, _) => show::<interfaces::Interfaces>,
            (Self::Neighbors, _) => show::<neighbors::Neighbors>,
            (Self::Bift(_), _) => show::<bift::Bift>,
            (Self::Te(_), _) => show::<te::Te>,
            (Self::Routes(_), _) => show::<routes::Routes>,
            (Self::Isis, _) => show::<isis::Isis>,
            (Self::Lsdb(_), _) => show::<lsdb::Lsdb>,
            (Self::Counters, _) => show::<Counters>,
            (Self::Workers, _) => show::<workers::Workers>,
            (Self::Events, _) => show::<events::Events>,
        };
        show(daemon, request, format)
    }

    /// The same topic, with as much as `format` will show.
    fn for_format(mut self, format: Format) -> Self {
        match (&mut self, format) {
            (Self::Lsdb(selection), Format::Json) => *selection = selection.clone().in_detail(),
            (Self::Groups(filter) | Self::Flows(filter), Format::Text(extent)) => {
                filter.rows = Some(extent.rows);
            }
            _ => {}
        }
        self
    }
}

fn show<V: View>(daemon: &Daemon, request: &Request, format: Format) -> Result<String> {
    let view: V = daemon.ask(request)?;
    Ok(match format {
        Format::Json => serde_json::to_string_pretty(&view)?,
        Format::Text(extent) => view.render(extent),
    })
}

const NO_ISIS: &str = "IS-IS does not run: the configuration has no [isis], or disables it";

/// Joins blocks of text with empty lines between them. With no block, it says `nothing`.
fn paragraphs(blocks: impl IntoIterator<Item = String>, nothing: &str) -> String {
    let blocks: Vec<_> = blocks.into_iter().collect();
    if blocks.is_empty() { nothing.into() } else { blocks.join("\n\n") }
}
