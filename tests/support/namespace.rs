//! Network namespaces, joined by veth pairs.

use std::fs::File;
use std::net::UdpSocket;
use std::os::fd::AsFd;
use std::process::Command;
use std::sync::{Arc, LazyLock};

use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};

use super::{PATIENCE, Wire, run, serial_number, wait_until};

/// A network namespace. It is removed, with its interfaces, when its last clone is dropped.
#[derive(Clone)]
pub struct Namespace(Arc<Name>);

struct Name(String);

impl Namespace {
    /// A namespace whose kernel sends nothing unasked, because IPv6 is off.
    pub fn new() -> Self {
        let namespace = Self::with_ipv6();
        namespace.sysctl("net/ipv6/conf/default/disable_ipv6", "1");
        namespace
    }

    /// A namespace for a Linux host. Its IPv6 addresses are usable at once.
    pub fn with_ipv6() -> Self {
        let name = format!("bierd-test-{}-{}", std::process::id(), serial_number());
        run(Command::new("ip").args(["netns", "add", &name])).succeeds();
        let namespace = Self(Arc::new(Name(name)));
        namespace.sysctl("net/ipv6/conf/default/accept_dad", "0");
        namespace.ip("link set lo up");
        namespace
    }

    /// A namespace that a lab makes.
    pub(super) fn adopt(name: String) -> Self {
        Self(Arc::new(Name(name)))
    }

    pub(super) fn can_be_made() -> bool {
        static ALLOWED: LazyLock<bool> = LazyLock::new(|| {
            let name = Name(format!("bierd-test-{}-probe", std::process::id()));
            run(Command::new("ip").args(["netns", "add", &name.0])).code == Some(0)
        });
        *ALLOWED
    }

    pub fn name(&self) -> &str {
        &self.0.0
    }

    /// Runs `ip` here, with arguments that are split at spaces, and returns its output.
    #[track_caller]
    pub fn ip(&self, arguments: &str) -> String {
        let mut command = Command::new("ip");
        run(command.args(["-n", self.name()]).args(arguments.split_whitespace())).succeeds().stdout
    }

    /// Sets a file under `/proc/sys`.
    pub fn sysctl(&self, path: &str, value: &str) {
        self.enter(|| std::fs::write(format!("/proc/sys/{path}"), value)).unwrap();
    }

    /// A veth pair from `ours`, here, to `theirs`, in `peer`, which may be this namespace.
    /// Both ends are up, with an MTU of 9216.
    #[track_caller]
    pub fn veth(&self, ours: &str, peer: &Self, theirs: &str) {
        self.add_veth(ours, peer, theirs);
        for (namespace, end) in [(self, ours), (peer, theirs)] {
            let is_up = || namespace.ip(&format!("link show dev {end}")).contains("state UP");
            wait_until("a carrier", is_up);
        }
    }

    /// As `veth`, but does not wait for Linux to notice the carrier, which takes up to a second.
    #[track_caller]
    pub fn add_veth(&self, ours: &str, peer: &Self, theirs: &str) {
        let far_end = format!("name {theirs} mtu 9216 netns {}", peer.name());
        self.ip(&format!("link add name {ours} mtu 9216 up type veth peer {far_end}"));
        peer.ip(&format!("link set dev {theirs} up"));
    }

    /// A new interface `name` for a daemon here, and a [`Wire`] on its far end, `name-far`.
    #[track_caller]
    pub fn wire_to(&self, name: &str) -> Wire {
        let far_end = format!("{name}-far");
        self.veth(name, self, &far_end);
        self.wire(&far_end)
    }

    /// A packet socket on an interface here.
    pub fn wire(&self, interface: &str) -> Wire {
        self.enter(|| Wire::open(interface))
    }

    /// A UDP socket here, whose reads give up after [`PATIENCE`].
    pub fn udp(&self, address: &str) -> UdpSocket {
        let socket = self.enter(|| UdpSocket::bind(address)).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        rustix::net::sockopt::set_socket_recv_buffer_size_force(&socket, 16 << 20).unwrap();
        socket
    }

    /// A command that will run here, under the process id that is spawned.
    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", self.name(), program]);
        command
    }

    /// Runs `job` on a thread in this namespace. Sockets that it opens stay here.
    pub fn enter<T: Send>(&self, job: impl FnOnce() -> T + Send) -> T {
        let handle = File::open(format!("/run/netns/{}", self.name())).unwrap();
        let inside = || {
            move_into_link_name_space(handle.as_fd(), Some(LinkNameSpaceType::Network)).unwrap();
            job()
        };
        std::thread::scope(|scope| scope.spawn(inside).join().unwrap())
    }
}

impl Drop for Name {
    fn drop(&mut self) {
        let _ = Command::new("ip").args(["netns", "delete", &self.0]).output();
    }
}
