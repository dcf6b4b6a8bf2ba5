//! The commands of the manual's how-to pages do what they show, and the README's example works.

use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use rustix::net::sockopt::set_ip_add_source_membership;
use rustix::process::{Pid, kill_process_group};

use crate::lab::Lab;
use crate::planning::EUROPE;
use crate::support::{BIERD, Daemon, Namespace, Outcome, Process, Scratch, Signal};
use crate::support::{hog_cpus, require, run, wait_for};

/// Each command of a page's console blocks, with the output that is shown for it.
fn commands(page: &str) -> Vec<(String, String)> {
    let blocks = page.split("```console\n").skip(1).filter_map(|it| it.split("```").next());
    let mut commands: Vec<(String, String)> = Vec::new();
    for line in blocks.flat_map(|block| block.split_inclusive('\n')) {
        if let Some(command) = line.strip_prefix("# ") {
            commands.push((command.into(), String::new()));
        } else if let Some((command, shown)) = commands.last_mut() {
            match line.strip_prefix("> ") {
                Some(more) => *command += more,
                None => *shown += line,
            }
        }
    }
    commands
}

/// A process group for a page's commands, so that none that runs in the background outlives the test.
struct Jobs(Process);

impl Jobs {
    fn new() -> Self {
        Self(Process::spawn(Command::new("cat").process_group(0)))
    }

    fn group(&self) -> i32 {
        self.0.pid().cast_signed()
    }
}

impl Drop for Jobs {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_raw(self.group()).unwrap(), Signal::KILL);
    }
}

/// Runs a page's commands in a lab of their own. `…` in their output stands for any text.
fn follow(name: &str, page: &str) {
    let (_turn, lab, scratch, jobs) = (hog_cpus(), Lab::new(name), Scratch::new(), Jobs::new());
    let planner = Path::new(EUROPE).ancestors().nth(2).unwrap();
    std::os::unix::fs::symlink(planner, scratch.path("planner")).unwrap();
    let page = page.replace("-main", &format!("-{}", lab.0));
    let page = page.replace("bierd lab ", &format!("bierd lab --name {} ", lab.0));
    for (command, shown) in commands(&page) {
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!("bierd() {{ \"$BIERD\" \"$@\"; }}; {command}")]);
        shell.env("BIERD", BIERD).env("lab", lab.folder()).current_dir(scratch.root());
        shell.process_group(jobs.group());
        let pieces = shown.split('…').map(str::trim);
        if command.starts_with("bierd show") {
            // A router's state follows a change after a moment.
            wait_for(&shown, || {
                let printed = run(&mut shell).succeeds().stdout;
                println!("{printed}");
                let mut pieces = pieces.clone();
                pieces.try_fold(&*printed, |rest, piece| Some(rest.split_once(piece)?.1)).map(drop)
            });
        } else {
            pieces.fold(run(&mut shell).succeeds(), Outcome::prints);
        }
    }
    lab.assert_gone();
}

#[test]
fn the_daily_jobs_work_as_shown() {
    if require(&["namespaces"]) {
        follow("how-to", include_str!("../docs/how-to.md"));
    }
}

#[test]
fn a_ring_is_upgraded_router_by_router() {
    if require(&["namespaces"]) {
        follow("upgrade", include_str!("../docs/upgrade.md"));
    }
}

#[test]
fn a_viewer_changes_channel_and_outlasts_a_head_end() {
    if require(&["namespaces", "ffmpeg", "ffprobe"]) {
        follow("iptv", include_str!("../docs/iptv.md"));
    }
}

#[test]
fn a_site_is_added_as_shown() {
    follow("site", include_str!("../docs/adding-a-site.md"));
}

#[test]
fn two_routers_with_the_readmes_file_carry_a_channel_that_a_socket_joins() {
    if !require(&["namespaces"]) {
        return;
    }
    let readme = include_str!("../README.md");
    let first = readme.split("```toml\n").nth(1).unwrap().split("```").next().unwrap();
    let second = first
        .replace("192.0.2.2/", "192.0.2.1/")
        .replace("203.0.113.", "10.0.0.")
        .replace("100.5/32", "100.6/32")
        .replace("bfr-id = 5", "bfr-id = 6");
    let (routers, hosts) = ([(); 2].map(|()| Namespace::new()), [(); 2].map(|()| Namespace::new()));
    routers[0].veth("eth1", &routers[1], "eth1");
    for ((router, host), address) in routers.iter().zip(&hosts).zip(["203.0.113.9", "10.0.0.9"]) {
        router.veth("eth2", host, "eth0");
        host.ip(&format!("address add {address}/24 dev eth0"));
        host.ip("route add default dev eth0");
    }
    let _daemons = [Daemon::start_in(&routers[0], first), Daemon::start_in(&routers[1], &second)];

    let (sender, viewer) = (hosts[0].udp("203.0.113.9:0"), hosts[1].udp("232.1.1.1:5000"));
    let [group, local, source] =
        ["232.1.1.1", "10.0.0.9", "203.0.113.9"].map(|it| it.parse().unwrap());
    set_ip_add_source_membership(&viewer, &group, &local, &source).unwrap();
    sender.set_multicast_ttl_v4(8).unwrap();
    viewer.set_nonblocking(true).unwrap();
    let mut received = [0; 4];
    wait_for("the channel", || {
        sender.send_to(b"news", "232.1.1.1:5000").unwrap();
        viewer.recv(&mut received).ok()
    });
    assert_eq!(&received, b"news");
}
