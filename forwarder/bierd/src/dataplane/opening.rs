//! How a device is opened and started, the first time and again.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, bail};
use bier::PortFacts;
use bierd_config::{Config, Device, MAX_MTU, Mac, PortIndex, Replication};
use dpdk::{Batch, DeviceInfo, Eal, PortSetup, Queues, RxQueue};

use super::environment::{Environment, explained};
use super::ports::{DESCRIPTORS, FRAME_OVERHEAD};
use crate::netlink::{self, CarrierCounter, LinuxLink};

const STANDARD_MTU: u16 = 1500;

/// What is settled for a port when the daemon starts.
pub struct Plan {
    pub name: String,
    pub eal: Eal,
    pub setup: PortSetup,
    /// The MTU that it is opened for.
    pub mtu: u16,
    /// The configured MTU of its untagged interface.
    wanted_mtu: u16,
    pub mac: Option<Mac>,
    room: u16,
    /// A reload can add the first.
    has_vlans: AtomicBool,
}

/// A device that has been started.
pub struct Started {
    pub device: Arc<dpdk::Port>,
    /// The Linux interface whose carrier is this port's link, because the driver never reports it.
    pub linux: Option<LinuxLink>,
    pub counter: Option<CarrierCounter>,
}

impl Plan {
    pub fn new(
        environment: &mut Environment,
        config: &Config,
        index: PortIndex,
        info: &DeviceInfo,
        workers: usize,
    ) -> Result<Self> {
        let port = &config.ports[index];
        let untagged = &config.interfaces[port.interface];
        let is_hardware = !port_is_virtual(info);
        let mtus = config.interfaces.iter().filter(|it| it.port == index).map(|it| it.mtu);
        let mtu = mtus.fold(STANDARD_MTU, u16::max);
        if is_hardware && mtu > info.max_mtu {
            bail!("`mtu` is {mtu}, and the device carries at most {}", info.max_mtu);
        }
        // `net_null` frees chained buffers correctly, though it does not offer to.
        let can_chain = info.chains || info.driver == "net_null";
        let chains = can_chain && !(is_hardware && port.replication == Replication::Copy);
        if port.replication == Replication::Share && !chains {
            tracing::warn!(
                "interface {:?} cannot send chained buffers, so its payloads are copied",
                untagged.name
            );
        }
        let (rx_queues, tx_queues) = queue_counts(port.queues, info, workers)?;
        let setup = PortSetup {
            rx_queues,
            tx_queues,
            descriptors: DESCRIPTORS,
            mtu: mtu.min(info.max_mtu),
            chains,
            pool: environment.pool(info.numa_node)?,
        };
        Ok(Self {
            name: untagged.name.clone(),
            eal: environment.eal,
            setup,
            mtu,
            wanted_mtu: untagged.mtu,
            mac: port.mac,
            room: environment.room,
            has_vlans: has_vlans(config, index).into(),
        })
    }

    pub fn start(&self, device: dpdk::Device) -> Result<(Started, Queues)> {
        let (device, mut queues) = explained(|| dpdk::Port::start(device, self.setup))?;
        let info = device.info();
        if info.driver == "net_af_packet" {
            queues.rx.iter_mut().for_each(discard_waiting);
        }
        let on_linux = ["net_af_packet", "net_af_xdp", "net_pcap"].contains(&info.driver.as_str());
        let linux =
            info.if_index.filter(|_| on_linux).map(netlink::link_by_index).transpose()?.flatten();
        let mac = self.mac.map_or(info.mac, |mac| mac.0);
        // A Linux interface keeps its own address: it is not ours to change.
        let hears_us = mac == info.mac || (!port_is_virtual(info) && device.set_mac(mac).is_ok());
        if !(hears_us && device.accept_multicast().is_ok())
            && let Err(error) = device.accept_all()
        {
            tracing::debug!("interface {:?}: {error}", self.name);
        }
        if self.has_vlans.load(Ordering::Relaxed) {
            self.open_vlan_filter(&device);
        }
        let counter = linux.as_ref().and_then(|link| CarrierCounter::open(link, Mac(info.mac)));
        Ok((Started { device, linux, counter }, queues))
    }

    /// For a new configuration, in which this is the port with this index.
    pub fn admit_vlans(&self, config: &Config, index: PortIndex, device: Option<&dpdk::Port>) {
        if has_vlans(config, index) && !self.has_vlans.swap(true, Ordering::Relaxed) {
            device.inspect(|device| self.open_vlan_filter(device));
        }
    }

    /// Virtio, and many NICs under Linux, drop tagged frames unless they are promiscuous.
    fn open_vlan_filter(&self, device: &dpdk::Port) {
        if let Err(error) = device.accept_all()
            && !port_is_virtual(device.info())
        {
            tracing::warn!("interface {:?} may not receive its VLANs: {error}", self.name);
        }
    }

    pub fn vacant_queues(&self) -> Queues {
        Queues::vacant(self.setup.rx_queues, self.setup.tx_queues)
    }

    pub fn facts(&self, info: &DeviceInfo, linux: Option<&LinuxLink>) -> PortFacts {
        let in_buffer = if port_is_virtual(info) {
            (self.room - FRAME_OVERHEAD).min(MAX_MTU)
        } else {
            self.mtu
        };
        let max_mtu = linux.map_or(in_buffer, |link| link.mtu.min(in_buffer.into()) as u16);
        if let Some(link) = linux.filter(|_| max_mtu < self.wanted_mtu) {
            tracing::warn!(
                "interface {:?} has an MTU of only {max_mtu}; run `ip link set {} mtu {}` and start again",
                self.name,
                link.name,
                self.wanted_mtu
            );
        }
        PortFacts {
            mac: self.mac.unwrap_or(Mac(info.mac)),
            max_mtu,
            chains: self.setup.chains,
            from_kernel: linux.is_some() || info.driver == "net_tap",
        }
    }
}

fn has_vlans(config: &Config, index: PortIndex) -> bool {
    config.interfaces.iter().any(|it| it.port == index && it.vlan.is_some())
}

/// `net_af_packet` puts its sockets in a fanout group of the kernel, which only several queues need.
/// The group reassembles IPv4 fragments into frames that fit no link, and its number,
/// `pid ^ ifindex`, may be one that another process uses for another interface.
pub fn open_device(eal: Eal, specification: &str) -> Result<dpdk::Device> {
    let open = || explained(|| dpdk::Device::open(eal, specification));
    let queues = specification.split(',').find_map(|argument| argument.strip_prefix("qpairs="));
    if !specification.starts_with("net_af_packet") || queues.is_some_and(|count| count != "1") {
        return open().map_err(|error| {
            if error.to_string().contains("PACKET_FANOUT") {
                return error.context("another process has its fanout group; start again");
            }
            error
        });
    }
    // The filter ends with this thread.
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().spawn_scoped(scope, || {
            if !dpdk::keep_thread_from_fanout() {
                tracing::warn!("seccomp is not available, so Linux will reassemble IPv4 fragments");
            }
            open()
        })?;
        thread.join().ok().context("the thread that opens the device failed")?
    })
}

/// A packet socket hears every interface until the driver has bound it to one.
fn discard_waiting(queue: &mut RxQueue) {
    // More than a ring holds, so that a flood cannot keep us here.
    const MOST_BURSTS: usize = 1024;
    (0..MOST_BURSTS).find(|_| queue.receive(&mut Batch::default()) == 0);
}

/// Virtual drivers take any frame that fits a buffer, whatever MTU they claim.
fn port_is_virtual(info: &DeviceInfo) -> bool {
    const VIRTUAL: [&str; 7] =
        ["net_af_packet", "net_memif", "net_null", "net_pcap", "net_ring", "net_tap", "net_vhost"];
    VIRTUAL.contains(&info.driver.as_str())
}

/// What DPDK calls the device.
pub fn specification(device: &Device, index: PortIndex, room: u16) -> String {
    const RING_BYTES: usize = 8 << 20;
    let ring = format!(
        "framesz={room},blocksz={},framecnt={}",
        room.max(4096),
        RING_BYTES / usize::from(room)
    );
    match device {
        Device::Linux(name) => format!("net_af_packet_port{index},iface={name},{ring}"),
        Device::Virtual(given)
            if given.starts_with("net_af_packet")
                && !given.contains("sz=")
                && !given.contains("framecnt=") =>
        {
            format!("{given},{ring}")
        }
        Device::Pci(given) | Device::Virtual(given) => given.clone(),
    }
}

/// One for each worker, as far as the device has them.
fn queue_counts(configured: Option<u16>, info: &DeviceInfo, workers: usize) -> Result<(u16, u16)> {
    let most = info.max_rx_queues.max(1).min(info.max_tx_queues.max(1));
    match configured {
        Some(queues) if queues > most => {
            bail!("`queues` is {queues}, and the device has at most {most}")
        }
        Some(queues) => Ok((queues, queues)),
        // The other end of these must agree to each queue.
        None if ["net_memif", "net_vhost"].contains(&info.driver.as_str()) => Ok((1, 1)),
        // This driver claims two for every model, and the older ones never send from the second.
        None if info.driver == "net_e1000_em" => Ok((1, 1)),
        // The device's arguments named the queues, and each may have frames of its own.
        None if ["net_af_packet", "net_af_xdp", "net_pcap"].contains(&info.driver.as_str()) => {
            Ok((info.max_rx_queues, info.max_tx_queues))
        }
        None => Ok((most.min(workers as u16), most.min(workers as u16))),
    }
}
