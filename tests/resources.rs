//! Limits on descriptors, threads and memory; and memory that must come back.

use std::net::TcpStream;
use std::process::Command;

use rustix::process::{Pid, Resource, Rlimit, Signal, getrlimit, prlimit};

use crate::support::transit::{self, SILENT, VETH};
use crate::support::{BIERD, Daemon, Launch, Namespace, Outcome, Process};
use crate::support::{hog_cpus, require, run, wait_for, wait_until};

/// The daemon if it starts, or else how it ended.
fn try_start(launch: Launch) -> Result<Daemon, Outcome> {
    let mut daemon = launch.spawn();
    let has_started = wait_for("a start or an end", || {
        let has_started = daemon.log().contains("forwarding on");
        (has_started || !daemon.process.is_running()).then_some(has_started)
    });
    if has_started { Ok(daemon) } else { Err(daemon.process.wait()) }
}

/// Raises a limit until the daemon starts. Each failure must name `cause`, and there must be one.
fn start_at_the_lowest(
    limits: impl IntoIterator<Item = u64>,
    launch: impl Fn(u64) -> Launch,
    cause: &str,
) -> Daemon {
    for (failures, limit) in limits.into_iter().enumerate() {
        match try_start(launch(limit)) {
            Ok(daemon) => {
                assert!(failures > 0, "it starts under {limit}");
                daemon.ask(&["reload"]).succeeds();
                return daemon;
            }
            Err(outcome) => drop(outcome.exits(1).says(cause)),
        }
    }
    panic!("it never starts");
}

fn limited(launch: Launch, resource: &str, limit: u64) -> Launch {
    launch.through(&["prlimit", &format!("--{resource}={limit}")])
}

#[test]
fn every_limit_on_descriptors_is_named_or_enough() {
    if !require(&["prlimit", "namespaces"]) {
        return;
    }
    let namespace = Namespace::new();
    let _wires = VETH.map(|name| namespace.wire_to(name));
    let launch = |limit| {
        let launch = Launch::new(&transit::config(VETH)).inside(&namespace).argument("--watch");
        limited(launch, "nofile", limit)
    };
    start_at_the_lowest(4..100, launch, "Too many open files: the limit is").stop();
}

#[test]
fn every_limit_on_threads_is_named_or_enough() {
    if !require(&["prlimit", "setpriv", "root"]) {
        return;
    }
    // Root has no such limit, and it counts all the threads of a user.
    let user = 1_000_000 + std::process::id() % 60_000;
    let launch = |limit| {
        let launch = Launch::new(&transit::config(SILENT));
        std::os::unix::fs::chown(launch.folder.root(), Some(user), None).unwrap();
        let launch = launch.through(&["setpriv", &format!("--reuid={user}")]);
        limited(launch, "nproc", limit)
    };
    start_at_the_lowest(1..20, launch, "raise `ulimit -u`").stop();
}

#[test]
fn a_limit_on_memory_is_named_and_a_trace_does_not_break_it() {
    if !require(&["prlimit"]) {
        return;
    }
    for (resource, remedy) in [("as", "ulimit -v"), ("data", "ulimit -d")] {
        let launch =
            |limit: u64| limited(Launch::new(&transit::config(SILENT)), resource, limit << 20);
        // Under a limit that the program's own code exceeds, only the loader can complain.
        let cannot_load = |limit: &u64| {
            let option = format!("--{resource}={}", (limit - 8) << 20);
            run(Command::new("prlimit").args([&option, BIERD, "--version"])).code != Some(0)
        };
        let limits = (64..1024).step_by(8).skip_while(cannot_load);
        let mut daemon = start_at_the_lowest(limits, launch, remedy);
        let mut trace = Command::new(BIERD);
        trace.args(["trace", "-n", "100000", "--socket", &daemon.socket()]);
        let traces = [(); 4].map(|()| Process::spawn(&mut trace));
        wait_until("a refusal", || traces.iter().any(|it| it.stderr().contains(remedy)));
        daemon.stop();
    }
}

#[test]
fn idle_clients_leave_the_last_descriptors_free() {
    if !require(&["prlimit"]) {
        return;
    }
    let mut daemon = limited(Launch::new(&transit::config(SILENT)), "nofile", 48).start();
    let connect = |_| TcpStream::connect(daemon.metrics_address()).unwrap();
    let _idle: Vec<_> = (0..48).map(connect).collect();
    daemon.metrics();
    daemon.ask(&["reload"]).succeeds();
    daemon.stop();
}

#[test]
fn a_daemon_that_runs_out_of_descriptors_says_so_and_recovers() {
    let mut daemon = Daemon::start(&transit::config(SILENT));
    let (id, usual) = (Pid::from_raw(daemon.process.pid() as i32), getrlimit(Resource::Nofile));
    prlimit(id, Resource::Nofile, Rlimit { current: Some(3), ..usual }).unwrap();
    let _client = TcpStream::connect(daemon.metrics_address()).unwrap();
    daemon.wait_for_log("cannot accept connections for now: Too many open files");
    daemon.signal(Signal::HUP);
    daemon.wait_for_log("the reload failed");
    prlimit(id, Resource::Nofile, usual).unwrap();
    daemon.ask(&["reload"]).succeeds();
    daemon.metrics();
    daemon.stop();
}

#[test]
fn the_memory_of_traces_and_captures_comes_back() {
    let (_turn, daemon) = (hog_cpus(), Daemon::start(&transit::config(SILENT)));
    let megabytes = || {
        let resident = &daemon.threads("RssAnon")[0].1;
        resident.trim_end_matches(" kB").parse::<u64>().unwrap() >> 10
    };
    let before = megabytes();
    std::thread::scope(|scope| {
        for command in ["trace", "capture", "capture"] {
            let (daemon, tap) = (&daemon, [command, "-n", "100000", "--timeout", "10ms"]);
            scope.spawn(move || (0..10).for_each(|_| drop(daemon.ask(&tap).succeeds())));
        }
    });
    wait_until("less than one tap's memory to stay", || megabytes() < before + 8);
}
