//! A source and its viewers, which are ordinary Linux sockets.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use rustix::net::sockopt;

use crate::support::frames::octets;
use crate::support::{Namespace, PATIENCE, Process};

const PORT: u16 = 5000;

/// A group, and the source that a viewer names.
#[derive(Clone, Copy, Debug)]
pub struct Flow {
    pub group: &'static str,
    pub source: Option<&'static str>,
}

/// The source-specific ones come first.
pub const FLOWS: [Flow; 4] = [
    Flow { group: "232.1.1.1", source: Some("203.0.113.9") },
    Flow { group: "ff3e::8000:1", source: Some("2001:db8:1::9") },
    Flow { group: "239.1.1.2", source: None },
    Flow { group: "ff1e::2", source: None },
];

impl Flow {
    fn address(self) -> SocketAddr {
        (self.group.parse::<IpAddr>().unwrap(), PORT).into()
    }
}

/// Sends numbered datagrams to each of [`FLOWS`] until it is dropped.
pub struct Source {
    is_stopping: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
    pub host: Namespace,
}

impl Source {
    pub(super) fn start(host: Namespace, rate: u32) -> Self {
        let (ipv4, ipv6) = (host.udp("203.0.113.9:0"), host.udp("[2001:db8:1::9]:0"));
        ipv4.set_multicast_ttl_v4(8).unwrap();
        sockopt::set_ipv6_multicast_hops(&ipv6, 8).unwrap();
        let is_stopping = Arc::new(AtomicBool::new(false));
        let (theirs, start) = (Arc::clone(&is_stopping), Instant::now());
        let thread = std::thread::spawn(move || {
            for number in (0_u32..).take_while(|_| !theirs.load(Ordering::Relaxed)) {
                let due = start + Duration::from_secs(1) * number / rate;
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
                for to in FLOWS.map(Flow::address) {
                    let socket = if to.is_ipv4() { &ipv4 } else { &ipv6 };
                    socket.send_to(&number.to_be_bytes(), to).unwrap();
                }
            }
        });
        Self { is_stopping, thread: Some(thread), host }
    }
}

impl Drop for Source {
    fn drop(&mut self) {
        self.is_stopping.store(true, Ordering::Relaxed);
        drop(self.thread.take().map(JoinHandle::join));
    }
}

/// A member of one flow's group. Dropping it leaves.
pub struct Viewer {
    flow: Flow,
    socket: UdpSocket,
    _member: Option<Process>,
}

impl Viewer {
    pub fn join(host: &Namespace, flow: Flow) -> Self {
        let socket = host.udp(&flow.address().to_string());
        let (any, mut member) = ([0; 4].into(), None);
        match (flow.address().ip(), flow.source) {
            (IpAddr::V4(group), None) => socket.join_multicast_v4(&group, &any).unwrap(),
            (IpAddr::V6(group), None) => socket.join_multicast_v6(&group, 0).unwrap(),
            (IpAddr::V4(group), Some(source)) => {
                let source = source.parse().unwrap();
                sockopt::set_ip_add_source_membership(&socket, &group, &any, &source).unwrap();
            }
            (IpAddr::V6(_), Some(source)) => {
                member = Some(join_by_python(host, flow.group, source))
            }
        }
        Self { flow, socket, _member: member }
    }

    /// The number of the next datagram.
    #[track_caller]
    pub fn receive(&self) -> u32 {
        let mut number = [0; 4];
        let received = self.socket.recv(&mut number);
        assert_eq!(received.ok(), Some(4), "nothing arrives of {:?}", self.flow);
        u32::from_be_bytes(number)
    }

    /// Discards what has arrived so far.
    pub fn skip(&self) {
        self.socket.set_nonblocking(true).unwrap();
        while self.socket.recv(&mut [0; 4]).is_ok() {}
        self.socket.set_nonblocking(false).unwrap();
    }

    /// Waits for a run of new datagrams that each come once, and in order.
    #[track_caller]
    pub fn assert_steady(&self) {
        const RUN: u32 = 30;
        self.skip();
        let (start, mut last, mut run) = (Instant::now(), self.receive(), 0);
        while run < RUN {
            assert!(start.elapsed() < PATIENCE, "{:?} has gaps or duplicates", self.flow);
            let number = self.receive();
            (last, run) = (number, if number == last + 1 { run + 1 } else { 0 });
        }
    }
}

/// No safe crate has `MCAST_JOIN_SOURCE_GROUP`. A host passes a group that one of its sockets has
/// joined to all of them.
fn join_by_python(host: &Namespace, group: &str, source: &str) -> Process {
    let storage = |address| {
        let mut bytes = [&10_u16.to_ne_bytes()[..], &[0; 6], &octets(address)].concat();
        bytes.resize(128, 0);
        bytes
    };
    let request = [vec![0; 8], storage(group), storage(source)].concat();
    let script = format!(
        "import socket; s = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM); \
         s.setsockopt(socket.IPPROTO_IPV6, 46, bytes({request:?})); input()"
    );
    Process::spawn(host.command("python3").args(["-c", &script]))
}
