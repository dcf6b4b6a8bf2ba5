//! `bierd lab`, and the tutorial.

use std::path::Path;
use std::process::Command;

use crate::planning::EUROPE;
use crate::support::{
    BIERD, Outcome, Process, Scratch, Signal, hog_cpus, require, run, wait_until,
};

const PAIR: &str = r#"
encapsulation-type = "ipv6"
router = [{ name = "one" }, { name = "Zwölf & co" }]
link = [{ between = ["one", "Zwölf & co"] }, { between = ["one", "Zwölf & co"] }]
flow = [
    { group = "ff3e::1", from = "one", to = "*", te = true },
    { group = "232.1.1.0/24", source = "203.0.113.9", from = "one", to = "*" },
]"#;

/// A lab with a name of its own, which ends with its test.
pub struct Lab(pub String);

impl Lab {
    pub fn new(purpose: &str) -> Self {
        Self(format!("test-{}-{purpose}", std::process::id()))
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(BIERD);
        command.args(["lab", "--name", &self.0]).args(arguments);
        command
    }

    #[track_caller]
    fn run(&self, arguments: &[&str]) -> Outcome {
        run(&mut self.command(arguments))
    }

    pub fn folder(&self) -> String {
        format!("/run/bierd-lab-{}", self.0)
    }

    fn namespaces(&self) -> Vec<String> {
        let entries = std::fs::read_dir("/run/netns").into_iter().flatten().flatten();
        let names = entries.map(|entry| entry.file_name().to_string_lossy().into_owned());
        names.filter(|name| name.contains(&self.0)).collect()
    }

    fn router_ids(&self) -> Vec<i32> {
        let is_ours = |process: &std::fs::DirEntry| {
            let command = std::fs::read_to_string(process.path().join("cmdline"));
            command.is_ok_and(|command| command.contains(&self.folder()))
        };
        let processes = std::fs::read_dir("/proc").unwrap().flatten().filter(is_ours);
        processes.filter_map(|it| it.file_name().to_str()?.parse().ok()).collect()
    }

    fn routers(&self) -> usize {
        self.router_ids().len()
    }

    #[track_caller]
    pub fn assert_gone(&self) {
        assert_eq!((self.namespaces(), self.routers()), (vec![], 0));
        assert!(!Path::new(&self.folder()).exists());
    }

    /// The columns of the row of `lab status` that starts so.
    fn status_of(&self, row: &str) -> Vec<String> {
        let status = self.run(&["status"]).succeeds().stdout;
        let columns = status.lines().find_map(|line| line.strip_prefix(row)).unwrap();
        columns.split_whitespace().map(String::from).collect()
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        let _ = self.command(&["down"]).output();
    }
}

#[test]
fn the_tutorial_does_what_it_says() {
    if !require(&["namespaces"]) {
        return;
    }
    let (_turn, lab, scratch) = (hog_cpus(), Lab::new("tutorial"), Scratch::new());
    let planner = Path::new(EUROPE).ancestors().nth(2).unwrap();
    std::os::unix::fs::symlink(planner, scratch.path("planner")).unwrap();
    let tutorial =
        include_str!("../docs/tutorial.md").replace("lab-main", &format!("lab-{}", lab.0));
    let steps: Vec<_> = tutorial.split("```console\n$ ").skip(1).collect();
    assert_eq!(steps.len(), 5 + 1, "five commands, and one to clean up");
    for step in steps {
        let (line, shown) = step.split("```").next().unwrap().split_once('\n').unwrap();
        let words: Vec<_> = line.trim_start_matches("sudo ").split(' ').collect();
        let name = if words[1] == "lab" { vec!["--name", &lab.0] } else { vec![] };
        let mut command = Command::new(BIERD);
        let outcome = run(command.args(&words[1..]).args(name).current_dir(scratch.root()));
        shown.split("…\n").fold(outcome.succeeds(), Outcome::prints);
    }
    lab.assert_gone();
}

#[test]
fn streams_go_on_when_a_link_or_a_router_fails_under_them() {
    if !require(&["namespaces"]) {
        return;
    }
    let (_turn, lab) = (hog_cpus(), Lab::new("streams"));
    lab.run(&["up", EUROPE]).succeeds();
    assert_eq!((lab.namespaces().len(), lab.routers()), (18, 9));
    lab.run(&["up", EUROPE]).exits(1).says("already up");
    for group in ["232.1.1.1", "232.1.1.2"] {
        let (usual, rerouted) =
            (|| lab.status_of("ams – fra")[1].clone(), || lab.status_of("ams ")[2].clone());
        let before = (usual(), rerouted());
        // It would send for longer than any test waits, and is ended when it is dropped.
        let stream =
            Process::spawn(&mut lab.command(&["send", group, "--count=3000", "--rate=50"]));
        wait_until("the stream", || usual() != before.0);
        lab.run(&["fail", "ams", "fra"]).succeeds();
        wait_until("the detour", || rerouted() != before.1);
        lab.run(&["send", group, "--count=20", "--port=6000"]).succeeds();
        drop(stream);
        lab.run(&["restore"]).succeeds().prints("ams – fra is up");
    }
    lab.run(&["fail", "ams"]).succeeds();
    assert_eq!(lab.status_of("lon – ams")[0], "down");
    lab.run(&["send", "--count=20"]).succeeds();
    lab.run(&["fail", "vei"]).exits(1).says("did you mean `vie`?");
    lab.run(&["down"]).succeeds();
    lab.assert_gone();
}

#[test]
fn parallel_links_fail_one_by_one_and_loss_is_an_error() {
    if !require(&["namespaces"]) {
        return;
    }
    let (lab, scratch) = (Lab::new("pair"), Scratch::new());
    lab.run(&["send"]).exits(1).says("no lab is up");
    lab.run(&["up", &scratch.write("pair.toml", PAIR)]).succeeds();
    lab.run(&["fail", "one", "Zwölf & co"]).succeeds();
    lab.run(&["send", "--count=5", "--size=1452"])
        .succeeds()
        .prints("ff3e::1")
        .prints("232.1.1.255");
    lab.run(&["fail", "one", "Zwölf & co"]).succeeds();
    lab.run(&["send", "ff3e::1", "--count=5"]).exits(1).says("1 receiver did not get");
}

#[test]
fn with_isis_each_command_returns_once_the_routers_have_converged() {
    if !require(&["namespaces"]) {
        return;
    }
    let (_turn, lab, scratch) = (hog_cpus(), Lab::new("isis"), Scratch::new());
    let ring = r#"
        underlay = "isis"
        router = [{ name = "a" }, { name = "b" }, { name = "c" }, { name = "d" }]
        link = [
            { between = ["a", "b"] }, { between = ["b", "c"] },
            { between = ["c", "d"] }, { between = ["d", "a"], metric = 9 },
        ]
        flow = [{ group = "232.1.1.1", from = "a", to = "*" }]"#;
    let send = || lab.run(&["send", "--count=10"]).succeeds();
    lab.run(&["up", &scratch.write("ring.toml", ring)]).succeeds().prints("learned by IS-IS");
    send();
    assert_eq!(lab.status_of("d – a"), ["up", "0", "0"]);
    let route = ["-n", &lab.status_of("a ")[3], "route", "get", "10.64.0.194"];
    run(Command::new("ip").args(route)).succeeds().prints("via 10.64.0.65");
    lab.run(&["fail", "b", "c"]).succeeds();
    send();
    assert_eq!(lab.status_of("d – a"), ["up", "0", "10"]);
    lab.run(&["restore"]).succeeds().prints("b – c is up");
    send();
    assert_eq!(lab.status_of("d – a"), ["up", "0", "10"]);
}

#[test]
fn hosts_join_channels_and_a_standby_takes_over() {
    if !require(&["namespaces"]) {
        return;
    }
    let (_turn, lab, scratch) = (hog_cpus(), Lab::new("joined"), Scratch::new());
    // The silence is long, so that a stream that is starved of CPU causes no change of head-end.
    let star = r#"
        config.management.metrics = "192.0.2.1:1"
        router = [
            { name = "a" }, { name = "b" }, { name = "hub", lan = false },
            { name = "town", lan = ["eth1", { device = "eth1", vlan = 7, name = "tv" }] },
        ]
        link = [{ between = ["a", "hub"] }, { between = ["b", "hub"] }, { between = ["hub", "town"] }]
        flow = [
            { group = "232.1.1.0/24", source = "203.0.113.9", from = ["a", "b"], to = "joined", silence-ms = 5000 },
            { group = "ff3e::1", from = "a", to = "joined" },
            { group = "239.1.1.1", from = ["a", "b"], to = ["town"], standby = "hot", silence-ms = 5000 },
        ]"#;
    lab.run(&["up", &scratch.write("star.toml", star)]).succeeds();
    assert_eq!(lab.status_of("hub ")[3], "-");
    let sent = lab.run(&["send", "--count=10"]).succeeds();
    assert_eq!(sent.stdout.matches("town/tv").count(), 3, "{}", sent.stdout);
    lab.run(&["fail", "a"]).succeeds();
    for group in ["232.1.1.1", "239.1.1.1"] {
        lab.run(&["send", group, "--count=10"]).succeeds().prints("town/tv");
    }
    lab.run(&["down"]).succeeds();
    lab.assert_gone();
}

#[test]
fn a_suspended_router_is_an_error_and_still_goes_with_the_lab() {
    if !require(&["namespaces"]) {
        return;
    }
    let (_turn, lab, scratch) = (hog_cpus(), Lab::new("suspended"), Scratch::new());
    lab.run(&["up", &scratch.write("pair.toml", PAIR)]).succeeds();
    for id in lab.router_ids() {
        let id = rustix::process::Pid::from_raw(id).unwrap();
        rustix::process::kill_process(id, Signal::STOP).unwrap();
    }
    lab.run(&["status"]).exits(1).says("2 routers stopped");
    lab.run(&["fail", "one"]).exits(1).says("its process is stopped");
    lab.run(&["down"]).succeeds();
    lab.assert_gone();
}

#[test]
fn a_start_that_is_interrupted_or_killed_leaves_nothing() {
    if !require(&["namespaces"]) {
        return;
    }
    let (_turn, lab, scratch) = (hog_cpus(), Lab::new("killed"), Scratch::new());
    // An `ip` whose last router never gets ready, so that the signal cannot come too late.
    let ip = run(Command::new("sh").args(["-c", "command -v ip"])).stdout;
    let held = scratch.path("held");
    let hold = format!("touch {held}; exec sleep 60");
    let script = format!(
        "#!/bin/sh\ncase \"$*\" in 'netns exec '*-r9*) {hold};; esac\nexec {} \"$@\"",
        ip.trim()
    );
    let make = ["-c", "printf %s \"$0\" >ip && chmod +x ip", &script];
    run(Command::new("sh").args(make).current_dir(scratch.root())).succeeds();
    let path = format!("{}:{}", scratch.path(""), std::env::var("PATH").unwrap());
    for signal in [Signal::INT, Signal::KILL] {
        let mut up = Process::spawn(lab.command(&["up", EUROPE]).env("PATH", &path));
        let record = || std::fs::read_to_string(lab.folder() + "/lab.json").unwrap_or_default();
        wait_until("the last router", || {
            Path::new(&held).exists() && record().matches("started").count() == 9
        });
        up.signal(signal);
        let outcome = up.wait();
        if signal == Signal::INT {
            outcome.exits(1).says("interrupted");
        } else {
            lab.run(&["down"]).succeeds().prints("the lab is gone");
        }
        lab.assert_gone();
        std::fs::remove_file(&held).unwrap();
    }
}

#[test]
fn a_namespace_that_is_in_the_way_is_left_alone() {
    if !require(&["namespaces"]) {
        return;
    }
    let lab = Lab::new("taken");
    let taken = format!("bierd-{}-h3", lab.0);
    run(Command::new("ip").args(["netns", "add", &taken])).succeeds();
    let (up, down, left) = (lab.run(&["up", EUROPE]), lab.run(&["down"]), lab.namespaces());
    run(Command::new("ip").args(["netns", "delete", &taken])).succeeds();
    up.exits(1).says("is not this lab's");
    down.succeeds().prints("no lab is up");
    assert_eq!(left, [taken]);
}
