//! A planned domain as real processes in network namespaces.
//!
//! Whatever a lab is about to make is first written down in its folder, so that `down` can remove
//! it all, and nothing else, however `up` ended.

mod appliance;
mod convergence;
mod failures;
mod folder;
mod hosts;
mod metrics;
mod namespace;
mod process;
mod restart;
mod start;
mod stream;

use std::net::IpAddr;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use bierd_planner::RouterIndex;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

pub use self::folder::{Folder, parse_name};
pub use self::hosts::Host;
pub use self::metrics::Metrics;
use self::process::Process;
pub use self::restart::restart;
pub use self::start::up;
pub use self::stream::{Reception, Stream};

/// How long to wait for a router. It is generous, because many routers may share few CPUs.
const ROUTER_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Default, Serialize, Deserialize)]
pub struct Lab {
    pub routers: Vec<Router>,
    pub links: Vec<[End; 2]>,
    pub flows: Vec<Flow>,
    #[serde(default)]
    runs_isis: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Router {
    pub name: String,
    pub bfr_id: u16,
    pub namespace: String,
    /// The namespace of the host on its first LAN, if it has one.
    host_namespace: Option<String>,
    /// Each further LAN's name, and its host's namespace.
    #[serde(default)]
    further_hosts: Vec<(String, String)>,
    process: Option<Process>,
}

#[derive(Serialize, Deserialize)]
pub struct End {
    pub router: RouterIndex,
    interface: String,
    device: String,
    #[serde(default)]
    metric: u32,
}

#[derive(Serialize, Deserialize)]
pub struct Flow {
    groups: IpNet,
    /// The one of `groups` to send to.
    pub group: IpAddr,
    source: Option<IpAddr>,
    /// The address of the host behind `from`.
    #[serde(default)]
    first_sender: Option<IpAddr>,
    from: RouterIndex,
    #[serde(default)]
    standbys: Vec<RouterIndex>,
    to: Vec<RouterIndex>,
    #[serde(default)]
    joined: bool,
    pub te: bool,
}

impl Flow {
    pub fn head_ends(&self) -> impl Iterator<Item = RouterIndex> {
        std::iter::once(self.from).chain(self.standbys.iter().copied())
    }

    fn has_channel(&self) -> bool {
        self.joined || !self.standbys.is_empty()
    }
}

impl Lab {
    pub fn link_name(&self, link: usize) -> String {
        let [one, other] = self.links[link].each_ref().map(|end| &self.routers[end.router].name);
        format!("{one} – {other}")
    }

    /// The flows that cover `group`, or all flows.
    pub fn flows_of(&self, group: Option<IpAddr>) -> Result<Vec<&Flow>> {
        let covers = |flow: &&Flow| group.is_none_or(|group| flow.groups.contains(&group));
        let flows: Vec<_> = self.flows.iter().filter(covers).collect();
        match self.flows.first() {
            None => bail!("the topology has no [[flow]] to send"),
            Some(first) if flows.is_empty() => bail!("no flow has that group; try {}", first.group),
            Some(_) => Ok(flows),
        }
    }

    fn namespaces(&self) -> impl Iterator<Item = String> {
        let hosts = self.routers.iter().flat_map(Router::hosts).map(|host| host.namespace);
        self.routers.iter().map(|router| router.namespace.clone()).chain(hosts)
    }

    /// Stops the routers and removes the namespaces. It goes on after an error, and returns the
    /// first.
    fn tear_down(&self) -> Result<()> {
        let stopped = process::stop_all(self.routers.iter().filter_map(|router| router.process));
        let removed: Vec<_> = self.namespaces().map(|it| namespace::remove(&it)).collect();
        stopped.and(removed.into_iter().collect())
    }
}

/// Removes a lab. False: there was none.
pub fn down(folder: &Folder) -> Result<bool> {
    let Some(_lock) = folder.lock()? else { return Ok(false) };
    folder.read()?.unwrap_or_default().tear_down()?;
    folder.remove().map(|()| true)
}

/// Polls `condition`, and says whether it became true within `timeout`.
fn wait_until(timeout: Duration, mut condition: impl FnMut() -> Result<bool>) -> Result<bool> {
    let start = Instant::now();
    while !condition()? {
        if start.elapsed() > timeout {
            return Ok(false);
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    Ok(true)
}
