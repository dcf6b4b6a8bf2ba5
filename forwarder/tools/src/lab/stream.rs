//! Numbered datagrams between ordinary sockets on the lab's hosts.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bierd_config::SourceGroup;
use bierd_planner::RouterIndex;
use clap::value_parser;
use rustix::net::sockopt;

use super::{Flow, Host, Lab, namespace, wait_until};

const MULTICAST_TTL: u32 = 16;
/// How long to wait for the last datagrams, and then for any duplicates of them.
const LATE_TIMEOUT: Duration = Duration::from_secs(10);
const DUPLICATE_TIMEOUT: Duration = Duration::from_millis(100);
/// How long to wait for the joins to take effect, which may include a change of head-end.
const JOIN_TIMEOUT: Duration = Duration::from_secs(20);
/// The number of the datagrams that are sent during that wait, and are not counted.
const UNCOUNTED: u32 = u32::MAX;
const BUFFER_BYTES: usize = 4 << 20;

#[derive(clap::Args)]
pub struct Stream {
    /// Datagrams for each flow
    #[arg(long, default_value_t = 100, value_parser = value_parser!(u32).range(1..=1_000_000))]
    count: u32,
    /// Datagrams a second
    #[arg(long, default_value_t = 200, value_parser = value_parser!(u32).range(1..=100_000))]
    rate: u32,
    /// Bytes of payload in each
    #[arg(long, default_value_t = 1316, value_parser = value_parser!(u16).range(4..=65_000))]
    size: u16,
    /// The UDP port
    #[arg(long, default_value_t = 5004, value_parser = value_parser!(u16).range(1..))]
    port: u16,
}

/// What one host received.
pub struct Reception {
    /// The host's router, and its LAN unless that is the router's first.
    pub host: String,
    pub received: usize,
    pub lost: usize,
    /// Duplicates, and datagrams that reached a host which is no receiver of the flow.
    pub surplus: usize,
}

struct Listener {
    socket: UdpSocket,
    /// Whether each datagram that the host should get has arrived.
    seen: Vec<bool>,
    /// Whether the flow has begun to arrive, or is not meant to.
    is_ready: bool,
    reception: Reception,
}

impl Stream {
    /// Sends the stream from every head-end while every other host listens. A host that is no
    /// receiver is reported only if it got a datagram.
    pub fn send(&self, lab: &Lab, flow: &Flow, group: IpAddr) -> Result<Vec<Reception>> {
        let senders = flow.head_ends().filter_map(|router| lab.routers[router].hosts().next());
        let sender = |host: Host| namespace::inside(&host.namespace, || sender(flow, group));
        let senders: Vec<_> = senders.map(sender).collect::<Result<_>>()?;
        // A router takes no join to a source-specific group that leaves the source open.
        let is_specific = flow.has_channel() && SourceGroup { group, source: None }.is_ssm();
        let source = flow.source.or(flow.first_sender).filter(|_| is_specific);
        let mut listeners = Vec::new();
        for (index, router) in lab.routers.iter().enumerate() {
            let is_sender = flow.head_ends().any(|it| it == index);
            for host in router.hosts().skip(is_sender.into()) {
                listeners.push(self.listen(flow, index, &host, SourceGroup { group, source })?);
            }
        }
        let mut payload = vec![0; self.size.into()];
        let mut send = |number: u32, listeners: &mut [Listener]| {
            payload[..4].copy_from_slice(&number.to_be_bytes());
            for sender in &senders {
                sender.send_to(&payload, (group, self.port)).context("cannot send")?;
            }
            listeners.iter_mut().for_each(Listener::drain);
            anyhow::Ok(())
        };
        if flow.has_channel() {
            wait_until(JOIN_TIMEOUT, || {
                send(UNCOUNTED, &mut listeners).map(|()| listeners.iter().all(|it| it.is_ready))
            })?;
        }
        let start = Instant::now();
        for number in 0..self.count {
            let due = Duration::from_secs(number.into()) / self.rate;
            std::thread::sleep(due.saturating_sub(start.elapsed()));
            send(number, &mut listeners)?;
        }
        wait_until(LATE_TIMEOUT, || {
            listeners.iter_mut().for_each(Listener::drain);
            Ok(listeners.iter().all(|it| it.reception.lost == 0))
        })?;
        std::thread::sleep(DUPLICATE_TIMEOUT);
        listeners.iter_mut().for_each(Listener::drain);
        let receptions = listeners.into_iter().map(|it| it.reception);
        Ok(receptions.filter(|it| it.received + it.lost + it.surplus > 0).collect())
    }

    fn listen(
        &self,
        flow: &Flow,
        router: RouterIndex,
        host: &Host,
        wanted: SourceGroup,
    ) -> Result<Listener> {
        let socket = namespace::inside(&host.namespace, || {
            let socket = UdpSocket::bind((any(wanted.group), self.port))
                .context("cannot listen; choose another --port")?;
            join(&socket, wanted).with_context(|| format!("cannot join {wanted}"))?;
            sockopt::set_socket_recv_buffer_size(&socket, BUFFER_BYTES)?;
            socket.set_nonblocking(true)?;
            Ok(socket)
        })?;
        let due = if flow.to.contains(&router) { self.count as usize } else { 0 };
        let reception = Reception { host: host.name.clone(), received: 0, lost: due, surplus: 0 };
        Ok(Listener { socket, seen: vec![false; due], is_ready: due == 0, reception })
    }
}

impl Listener {
    fn drain(&mut self) {
        let mut bytes = [0; 4];
        while self.socket.recv(&mut bytes).is_ok() {
            let number = u32::from_be_bytes(bytes);
            match self.seen.get_mut(number as usize) {
                _ if number == UNCOUNTED => self.is_ready = true,
                Some(seen @ false) => {
                    *seen = true;
                    self.reception.received += 1;
                    self.reception.lost -= 1;
                }
                _ => self.reception.surplus += 1,
            }
        }
    }
}

fn join(socket: &UdpSocket, SourceGroup { group, source }: SourceGroup) -> std::io::Result<()> {
    let anywhere = &Ipv4Addr::UNSPECIFIED;
    match (group, source) {
        (IpAddr::V4(group), Some(IpAddr::V4(source))) => {
            Ok(sockopt::set_ip_add_source_membership(socket, &group, anywhere, &source)?)
        }
        (IpAddr::V6(group), Some(IpAddr::V6(source))) => {
            packet_socket::join_source_group(socket, source, group)
        }
        (IpAddr::V4(group), _) => socket.join_multicast_v4(&group, anywhere),
        (IpAddr::V6(group), _) => socket.join_multicast_v6(&group, 0),
    }
}

fn any(family_of: IpAddr) -> IpAddr {
    if family_of.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() }
}

fn sender(flow: &Flow, group: IpAddr) -> Result<UdpSocket> {
    let socket = UdpSocket::bind((flow.source.unwrap_or(any(group)), 0))?;
    if group.is_ipv4() {
        socket.set_multicast_ttl_v4(MULTICAST_TTL)?;
    } else {
        sockopt::set_ipv6_multicast_hops(&socket, MULTICAST_TTL)?;
    }
    Ok(socket)
}
