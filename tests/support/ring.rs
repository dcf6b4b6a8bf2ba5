//! A lab of routers in a ring, `r1` to `rN`, with BFD on every link and one flow from `r1` to all.

use std::process::Command;

use super::stream::Streams;
use super::{BIERD, Namespace, Outcome, Scratch, run, serial_number, wait_until};

pub struct Ring {
    name: String,
    size: usize,
    routers: Vec<Namespace>,
    hosts: Vec<Namespace>,
}

impl Ring {
    /// `bfd` is the interval in milliseconds and the multiplier.
    pub fn start(size: usize, underlay: &str, (interval, multiplier): (u32, u8)) -> Self {
        let mut topology = format!(
            "underlay = '{underlay}'\nbfd = {{ interval-ms = {interval}, multiplier = {multiplier} }}\n\
             [[flow]]\ngroup = '232.1.1.0'\nfrom = 'r1'\nto = '*'\n"
        );
        for n in 1..=size {
            topology += &format!("[[router]]\nname = 'r{n}'\nbfr-id = {n}\n");
            topology += &format!("[[link]]\nbetween = ['r{n}', 'r{}']\n", n % size + 1);
        }
        let name = format!("ring-{}-{}", std::process::id(), serial_number());
        let [routers, hosts] = ['r', 'h'].map(|kind| {
            (1..=size).map(|n| Namespace::adopt(format!("bierd-{name}-{kind}{n}"))).collect()
        });
        let (ring, scratch) = (Self { name, size, routers, hosts }, Scratch::new());
        ring.lab(&["up", &scratch.write("ring.toml", topology)]).succeeds();
        ring.wait_until_protected();
        ring
    }

    #[track_caller]
    pub fn lab(&self, arguments: &[&str]) -> Outcome {
        run(self.lab_command().args(arguments))
    }

    /// Runs a command on one router's socket.
    #[track_caller]
    pub fn ask(&self, router: usize, arguments: &[&str]) -> Outcome {
        let socket = format!("/run/bierd-lab-{}/{router}.sock", self.name);
        run(Command::new(BIERD).args(arguments).args(["--socket", &socket]))
    }

    /// The flow, as the host behind `receiver` gets it.
    pub fn stream(&self, receiver: usize, rate: u32) -> Streams {
        let [source, receiver] = [1, receiver].map(|n| self.hosts[n - 1].wire("eth0"));
        let streams = Streams::start(source, receiver, 1, rate);
        streams.wait_for_arrivals(&[0]);
        streams
    }

    /// Cuts the link from a router to the next one at its far end, or mends it.
    pub fn cut(&self, router: usize, is_cut: bool) {
        let state = if is_cut { "down" } else { "up" };
        self.routers[router].ip(&format!("link set dev link{router} {state}"));
    }

    /// Makes both ends of that link discard all that they send, or pass it again.
    pub fn silence(&self, router: usize, is_silent: bool) {
        let order = |near: usize| {
            let hook =
                format!("type filter hook egress device link{router} priority 0; policy drop;");
            let order = match is_silent {
                true => format!("add table netdev cut; add chain netdev cut frames {{ {hook} }}"),
                false => "delete table netdev cut".into(),
            };
            run(self.routers[near - 1].command("nft").arg(order)).succeeds();
        };
        std::thread::scope(|scope| {
            scope.spawn(|| order(router + 1));
            order(router);
        });
    }

    /// Waits until each router sends by its primaries, and has another way to every other router.
    #[track_caller]
    pub fn wait_until_protected(&self) {
        let counts = format!("{} protected", self.size - 1);
        for router in 1..=self.size {
            wait_until("every BFR-id to be protected", || {
                let routes = self.ask(router, &["show", "routes", "--sub-domain=0"]).stdout;
                routes.contains(&counts) && !routes.contains("(in use)")
            });
        }
    }

    fn lab_command(&self) -> Command {
        let mut command = Command::new(BIERD);
        command.args(["lab", "--name", &self.name]);
        command
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        let _ = self.lab_command().arg("down").output();
    }
}
