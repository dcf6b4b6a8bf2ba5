//! `bierd lab`.

use std::net::IpAddr;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use bierd_planner::count;

use super::output;
use super::plan::{load_topology, make_plan, progress};
use bierd_tools::lab::{self, Folder, Lab, Metrics, Reception, Stream};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    /// Which lab, where there are several
    #[arg(long, global = true, default_value = "main", value_parser = lab::parse_name)]
    name: String,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Plan a topology, and start its routers, each with a host behind it
    Up {
        /// The topology, in TOML, GraphML or GML
        topology: PathBuf,
    },
    /// Send UDP between the hosts for each flow, and count what arrives
    Send {
        /// Only the flows of this group
        group: Option<IpAddr>,
        #[command(flatten)]
        stream: Stream,
    },
    /// Cut the link between two routers, or every link of one
    Fail {
        router: String,
        #[arg(value_name = "ROUTER")]
        other: Option<String>,
    },
    /// Mend the links between two routers, those of one, or all
    Restore {
        router: Option<String>,
        #[arg(value_name = "ROUTER")]
        other: Option<String>,
    },
    /// Stop a router, and start it again with this program
    Restart { router: String },
    /// Show the routers and the links
    Status,
    /// Stop the routers, and remove all that the lab made
    Down,
}

pub fn run(args: Args) -> Result<()> {
    if !rustix::process::geteuid().is_root() {
        bail!("a lab makes network namespaces, which only root may do; run it with sudo");
    }
    let folder = Folder::of(&args.name);
    match args.action {
        Action::Up { topology } => up(&folder, &topology),
        Action::Send { group, stream } => send(&folder.load()?, group, &stream),
        Action::Fail { router, other } => {
            let lab = folder.load()?;
            report(&lab, &lab.fail(&folder, &router, other.as_deref())?, "down")
        }
        Action::Restore { router, other } => {
            let lab = folder.load()?;
            report(&lab, &lab.restore(&folder, router.as_deref(), other.as_deref())?, "up")
        }
        Action::Restart { router } => {
            lab::restart(&folder, &router)?;
            output::print(format_args!("{router} is running again"))
        }
        Action::Status => status(&folder, &folder.load()?),
        Action::Down if lab::down(&folder)? => output::print("the lab is gone"),
        Action::Down => output::print("no lab is up"),
    }
}

fn up(folder: &Folder, topology: &Path) -> Result<()> {
    if topology.is_dir() {
        bail!("a lab makes its own plan; name the topology file in place of this directory");
    }
    let mut topology = load_topology(topology)?;
    topology.forget_hardware();
    let plan = make_plan(&topology, None)?;
    let bar = progress("starting", plan.files.len())?;
    lab::up(folder, &topology, &plan, &|| bar.inc(1))?;
    drop(bar);
    output::print(&plan.summary)?;
    output::print(format_args!(
        "\nThe lab is up. Its configurations and logs are in {}",
        folder.path().display()
    ))
}

fn send(lab: &Lab, group: Option<IpAddr>, stream: &Stream) -> Result<()> {
    let mut rows = Vec::new();
    let mut flawed = 0;
    for flow in lab.flows_of(group)? {
        let group = group.unwrap_or(flow.group);
        for reception in stream.send(lab, flow, group)? {
            let Reception { host, received, lost, surplus } = reception;
            flawed += usize::from(lost + surplus > 0);
            let [received, lost, surplus] = [received, lost, surplus].map(|it| it.to_string());
            let from: Vec<_> = flow.head_ends().map(|it| lab.routers[it].name.as_str()).collect();
            let kind = if flow.te { "BIER-TE" } else { "BIER" };
            rows.push([
                group.to_string(),
                kind.into(),
                from.join(", "),
                host,
                received,
                lost,
                surplus,
            ]);
        }
    }
    output::print(output::table(
        ["group", "by", "from", "to", "received", "lost", "surplus"],
        rows,
    ))?;
    if flawed > 0 {
        bail!("{} did not get exactly what was sent", count(flawed, "receiver"));
    }
    Ok(())
}

fn report(lab: &Lab, links: &[usize], state: &str) -> Result<()> {
    links
        .iter()
        .try_for_each(|&link| output::print(format_args!("{} is {state}", lab.link_name(link))))
}

fn status(folder: &Folder, lab: &Lab) -> Result<()> {
    let metrics: Vec<_> = lab.routers.iter().map(|router| router.metrics().ok()).collect();
    let total = |router: usize, name: &str, label: &str| {
        metrics[router].as_ref().map_or("-".into(), |it: &Metrics| it.sum(name, label).to_string())
    };
    let routers = lab.routers.iter().enumerate().map(|(index, router)| {
        let state = if metrics[index].is_some() { "running" } else { "stopped" };
        let socket = folder.socket(router).display().to_string();
        let (id, rerouted) =
            (router.bfr_id.to_string(), total(index, "bierd_frr_packets_total", ""));
        let hosts: Vec<_> = router.hosts().map(|host| host.namespace).collect();
        let hosts = if hosts.is_empty() { "-".into() } else { hosts.join(",") };
        [router.name.clone(), id, state.into(), rerouted, hosts, socket]
    });
    output::print(output::table(
        ["router", "BFR-id", "state", "rerouted", "host's namespace", "socket"],
        routers,
    ))?;
    let links = lab.links.iter().enumerate().map(|(index, ends)| {
        let is_up =
            ends.iter().all(|end| metrics[end.router].as_ref().is_some_and(|it| it.is_up(end)));
        let [there, back] = ends
            .each_ref()
            .map(|end| total(end.router, "bierd_neighbor_packets_total", &end.label()));
        [lab.link_name(index), if is_up { "up" } else { "down" }.into(), there, back]
    });
    output::print(format_args!(
        "\n{}",
        output::table(["link", "state", "packets →", "packets ←"], links)
    ))?;
    match metrics.iter().filter(|it| it.is_none()).count() {
        0 => Ok(()),
        stopped => bail!(
            "{} stopped; the logs are in {}",
            count(stopped, "router"),
            folder.path().display()
        ),
    }
}
