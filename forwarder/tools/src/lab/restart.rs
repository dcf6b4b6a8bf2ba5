//! Starts a router's process, and starts it again.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::process::Stdio;

use anyhow::{Context, Result, bail};
use bierd_planner::{RouterIndex, Topology};

use super::process::{self, Process};
use super::{End, Folder, Lab, ROUTER_TIMEOUT, namespace, wait_until};

/// Stops a router as its service would, and starts this program in its place. It returns when the
/// links that worked carry traffic again, and IS-IS has converged.
pub fn restart(folder: &Folder, name: &str) -> Result<()> {
    folder.load()?;
    let _lock = folder.lock()?;
    let mut lab = folder.read()?.context("the lab has gone")?;
    let index = Topology::find_router(lab.routers.iter().map(|it| it.name.as_str()), name)?;
    let before = lab.routers[index].metrics().ok();
    process::stop_all(lab.routers[index].process.into_iter())?;
    lab.launch(folder, index)?;

    let worked = |end: &End| end.router == index && before.as_ref().is_some_and(|it| it.is_up(end));
    let ends = lab.links.iter().filter(|ends| ends.iter().any(worked)).flatten();
    let router = &lab.routers[index];
    let is_back = |end: &End| lab.routers[end.router].metrics().is_ok_and(|it| it.is_up(end));
    let is_ready = || router.metrics().is_ok() && ends.clone().all(is_back);
    if !wait_until(ROUTER_TIMEOUT, || Ok(!router.is_at_work() || is_ready()))?
        || !router.is_at_work()
    {
        let log = fs::read_to_string(folder.file(router, "log")).unwrap_or_default();
        bail!("{} did not start:\n{log}", router.name);
    }
    lab.await_convergence(folder, || Ok(()))
}

impl Lab {
    /// Runs a router by the file that the folder has for it, and writes its process down.
    pub(super) fn launch(&mut self, folder: &Folder, index: RouterIndex) -> Result<()> {
        let router = &mut self.routers[index];
        let log = File::options().append(true).create(true).open(folder.file(router, "log"))?;
        let mut command = namespace::command(&router.namespace);
        command.arg(std::env::current_exe()?).arg("run").arg(folder.file(router, "toml"));
        // DPDK makes a folder even when it keeps no files.
        command.env("RUNTIME_DIRECTORY", folder.path()).current_dir("/");
        // In a process group of its own, the router does not get the terminal's signals.
        command.process_group(0).stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log);
        router.process = Process::with_id(command.spawn()?.id());
        folder.save(self)
    }
}
