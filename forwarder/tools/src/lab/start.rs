//! Builds a lab. If that fails, it leaves nothing behind.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, bail, ensure};
use bierd_planner::{
    MAX_PORTS, Plan, PlannedFile, Progress, RouterIndex, Topology, Underlay, count,
};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use super::hosts::Lan;
use super::namespace::{self, veth_pair};
use super::process::Process;
use super::{End, Flow, Folder, Lab, ROUTER_TIMEOUT, Router, appliance, metrics, wait_until};

/// The limit exists because each router is a process that wakes about a thousand times a second.
const MAX_ROUTERS: usize = 128;

pub fn up(folder: &Folder, topology: &Topology, plan: &Plan, progress: Progress) -> Result<()> {
    let lans =
        plan.files.iter().enumerate().map(|(it, file)| Lan::read(file, topology.lan_names(it)));
    let lans = &lans.collect::<Result<Vec<_>>>()?;
    let lab = describe(folder, topology, plan, lans);
    refuse_what_cannot_run(&lab)?;
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register(signal, Arc::clone(&interrupted))?;
    }
    let _lock = folder.create()?;
    let taken = lab.namespaces().find(|name| namespace::exists(name));
    if let Some(taken) = taken {
        folder.remove()?;
        bail!("the namespace {taken} exists, and is not this lab's; choose another --name");
    }
    let mut builder = Builder { folder, plan, lans, lab, interrupted: &interrupted };
    let Err(error) = builder.build(progress) else { return Ok(()) };
    let cleaned = builder.lab.tear_down().and_then(|()| folder.remove());
    cleaned
        .with_context(|| format!("{error:#}; run `bierd lab down`, since the cleaning failed"))?;
    Err(error)
}

fn describe(folder: &Folder, topology: &Topology, plan: &Plan, lans: &[Vec<Lan>]) -> Lab {
    let router = |(file, lans): (&PlannedFile, &Vec<Lan>)| {
        let host = folder.namespace('h', file.bfr_id);
        let further = lans.iter().zip(1..).skip(1);
        Router {
            name: file.name.clone(),
            bfr_id: file.bfr_id,
            namespace: folder.namespace('r', file.bfr_id),
            further_hosts: further
                .map(|(it, n)| (it.name.clone(), format!("{host}.{n}")))
                .collect(),
            host_namespace: lans.first().map(|_| host),
            process: None,
        }
    };
    let links = topology.links.iter().zip(&plan.links).map(|(link, ports)| {
        [0, 1].map(|side| End {
            router: link.between[side],
            interface: ports[side].name.clone(),
            device: ports[side].device.clone(),
            metric: link.metric,
        })
    });
    let flows = topology.flows.iter().map(|flow| Flow {
        groups: flow.group,
        group: flow.group.broadcast(),
        source: flow.source,
        first_sender: lans[flow.from]
            .first()
            .and_then(|lan| Some(lan.host_address(flow.group.addr())?.addr())),
        from: flow.from,
        standbys: flow.standbys.clone(),
        to: flow.to.clone(),
        joined: flow.joined,
        te: flow.te,
    });
    Lab {
        routers: plan.files.iter().zip(lans).map(router).collect(),
        links: links.collect(),
        flows: flows.collect(),
        runs_isis: topology.underlay == Underlay::Isis,
    }
}

fn refuse_what_cannot_run(lab: &Lab) -> Result<()> {
    let routers = lab.routers.len();
    ensure!(
        routers <= MAX_ROUTERS,
        "a lab has {MAX_ROUTERS} routers at most, and this has {routers}"
    );
    for (index, router) in lab.routers.iter().enumerate() {
        let links = lab.links.iter().flatten().filter(|it| it.router == index).count();
        let (name, lans) = (&router.name, count(router.hosts().count(), "LAN"));
        ensure!(
            links + router.hosts().count() <= MAX_PORTS,
            "{name} has {links} links and {lans}, and a lab's router has {MAX_PORTS} ports at most"
        );
    }
    Ok(())
}

struct Builder<'a> {
    folder: &'a Folder,
    plan: &'a Plan,
    lans: &'a [Vec<Lan>],
    lab: Lab,
    interrupted: &'a AtomicBool,
}

impl Builder<'_> {
    fn build(&mut self, progress: Progress) -> Result<()> {
        self.folder.save(&self.lab)?;
        let routers = 0..self.lab.routers.len();
        for router in routers.clone() {
            self.check_interrupted()?;
            namespace::create(&self.lab.routers[router].namespace)?;
            self.lab.add_hosts(router, &self.lans[router])?;
        }
        for [one, other] in &self.lab.links {
            self.check_interrupted()?;
            let ends =
                [one, other].map(|it| (&*self.lab.routers[it.router].namespace, &*it.device));
            veth_pair(ends, self.plan.mtu)?;
        }
        routers
            .clone()
            .try_for_each(|router| self.check_interrupted().and_then(|()| self.start(router)))?;
        routers
            .into_iter()
            .try_for_each(|router| self.await_router(router).map(|()| progress()))?;
        self.lab.await_convergence(self.folder, || self.check_interrupted())
    }

    fn check_interrupted(&self) -> Result<()> {
        ensure!(!self.interrupted.load(Ordering::Relaxed), "interrupted");
        Ok(())
    }

    fn start(&mut self, index: RouterIndex) -> Result<()> {
        let ends = self.lab.links.iter().flatten().filter(|end| end.router == index);
        let lans = self.lans[index].iter().map(|lan| (&*lan.name, &*lan.device));
        let devices: HashMap<_, _> =
            ends.map(|it| (&*it.interface, &*it.device)).chain(lans).collect();
        let router = &self.lab.routers[index];
        let (config, socket) = (self.folder.file(router, "toml"), self.folder.socket(router));
        let text = &self.plan.files[index].text;
        let text = appliance::fit(text, &socket, |name| devices.get(name).copied())?;
        let mode = if text.contains("authentication") { 0o600 } else { 0o644 };
        let mut file = File::options().write(true).create_new(true).mode(mode).open(&config)?;
        file.write_all(text.as_bytes())?;
        self.lab.launch(self.folder, index)
    }

    fn await_router(&self, index: RouterIndex) -> Result<()> {
        let router = &self.lab.routers[index];
        let ends = self.lab.links.iter().flatten().filter(|end| end.router == index);
        let mut has_ended = false;
        let is_ready = wait_until(ROUTER_TIMEOUT, || {
            self.check_interrupted()?;
            has_ended = !router.process.is_some_and(Process::is_running);
            let forwards = |it: metrics::Metrics| {
                self.lans[index]
                    .iter()
                    .all(|lan| it.has_carrier(&format!("interface=\"{}\"", lan.name)))
                    && ends.clone().all(|end| it.is_in_use(end))
            };
            Ok(has_ended || router.metrics().is_ok_and(forwards))
        })?;
        if has_ended || !is_ready {
            let log = fs::read_to_string(self.folder.file(router, "log")).unwrap_or_default();
            bail!("{} did not start:\n{log}", router.name);
        }
        Ok(())
    }
}
