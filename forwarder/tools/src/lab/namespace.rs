//! Named network namespaces. They are iproute2's, so that `ip netns exec` works on them.

use std::fs::File;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, anyhow, ensure};
use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};

fn path(name: &str) -> PathBuf {
    Path::new("/run/netns").join(name)
}

pub fn exists(name: &str) -> bool {
    path(name).exists()
}

pub fn create(name: &str) -> Result<()> {
    run(&format!("netns add {name}"))?;
    ip(name, "link set lo up")
}

pub fn remove(name: &str) -> Result<()> {
    if exists(name) { run(&format!("netns delete {name}")) } else { Ok(()) }
}

/// Runs `ip` in a namespace. `arguments` are split at spaces.
pub fn ip(name: &str, arguments: &str) -> Result<()> {
    run(&format!("-netns {name} {arguments}"))
}

fn run(arguments: &str) -> Result<()> {
    let output = Command::new("ip").args(arguments.split(' ')).stdin(Stdio::null()).output();
    let output = output.context("cannot run `ip`; install iproute2")?;
    let stderr = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "`ip {arguments}` failed: {}", stderr.trim());
    Ok(())
}

/// A command that runs its arguments in a namespace. `ip netns exec` keeps the process id.
pub fn command(name: &str) -> Command {
    let mut command = Command::new("ip");
    command.args(["netns", "exec", name]);
    command
}

/// Runs `job` on a thread in a namespace. A socket that it makes stays in that namespace.
pub fn inside<T: Send>(name: &str, job: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let namespace =
        File::open(path(name)).with_context(|| format!("the namespace {name} is gone"))?;
    let enter = || {
        move_into_link_name_space(namespace.as_fd(), Some(LinkNameSpaceType::Network))?;
        job()
    };
    std::thread::scope(|scope| scope.spawn(enter).join()).map_err(|_| anyhow!("a thread failed"))?
}

/// Makes a veth pair between two namespaces. It gets no link-local address, so the kernel sends
/// nothing on it.
pub fn veth_pair(ends: [(&str, &str); 2], mtu: u16) -> Result<()> {
    let [(here, near), (there, far)] = ends;
    ip(
        here,
        &format!("link add {near} mtu {mtu} type veth peer name {far} mtu {mtu} netns {there}"),
    )?;
    ends.into_iter().try_for_each(|(namespace, device)| {
        // This fails on a kernel without IPv6, which sends nothing anyway.
        let _ = ip(namespace, &format!("link set {device} addrgenmode none"));
        ip(namespace, &format!("link set {device} up"))
    })
}
