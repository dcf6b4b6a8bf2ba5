//! Opening the devices of a configuration.

use std::sync::Arc;

use anyhow::{Context, Result, bail};
use bier::PortFacts;
use bierd_config::{Config, Device, MAX_MTU, Mac, PortIndex, Replication};
use dpdk::{DeviceInfo, Pool, PortSetup, Queues};

use super::environment::{Environment, explained};
use crate::netlink::{self, LinuxLink};

/// The length of a device's queues.
pub const DESCRIPTORS: u16 = 1024;
/// What a buffer holds beside an MTU: Ethernet with a tag, and the ring header of `net_af_packet`.
pub const FRAME_OVERHEAD: u16 = 128;

const STANDARD_MTU: u16 = 1500;

/// A running port.
pub struct OpenPort {
    pub device: Arc<dpdk::Port>,
    pub pool: Pool,
    pub facts: PortFacts,
    /// The MTU that it was opened for.
    pub mtu: u16,
    /// The Linux interface whose carrier is this port's link, because the driver never reports it.
    pub linux: Option<LinuxLink>,
}

impl OpenPort {
    /// Opens every port of `config`, in order.
    pub fn open_all(
        environment: &mut Environment,
        config: &Config,
        workers: usize,
    ) -> Result<(Vec<Self>, Vec<Queues>)> {
        let open = |index| Self::open(environment, config, index, workers);
        Self::check_count(config)?;
        (0..config.ports.len()).map(open).collect()
    }

    pub fn check_count(config: &Config) -> Result<()> {
        if config.ports.len() > dpdk::MAX_PORTS {
            bail!(
                "{} interfaces have a device, and this DPDK opens at most {}",
                config.ports.len(),
                dpdk::MAX_PORTS
            );
        }
        Ok(())
    }

    fn open(
        environment: &mut Environment,
        config: &Config,
        index: PortIndex,
        workers: usize,
    ) -> Result<(Self, Queues)> {
        let port = &config.ports[index];
        let (Device::Pci(given) | Device::Virtual(given) | Device::Linux(given)) = &port.device;
        specification(&port.device, index, environment.room)
            .and_then(|specification| {
                explained(|| dpdk::Device::open(environment.eal, &specification))
            })
            .and_then(|device| Self::start(environment, config, index, device, workers))
            .with_context(|| {
                format!("interface {:?} on {given:?}", config.interfaces[port.interface].name)
            })
    }

    /// Starts `device` as the port with this index.
    pub fn start(
        environment: &mut Environment,
        config: &Config,
        index: PortIndex,
        device: dpdk::Device,
        workers: usize,
    ) -> Result<(Self, Queues)> {
        let (port, info) = (&config.ports[index], device.info().clone());
        let name = &config.interfaces[port.interface].name;
        let is_hardware = !port_is_virtual(&info);
        let mtu = config
            .interfaces
            .iter()
            .filter(|it| it.port == index)
            .map(|it| it.mtu)
            .fold(STANDARD_MTU, u16::max);
        if is_hardware && mtu > info.max_mtu {
            bail!("`mtu` is {mtu}, and the device carries at most {}", info.max_mtu);
        }
        // `net_null` frees chained buffers correctly, though it does not offer to.
        let can_chain = info.chains || info.driver == "net_null";
        let chains = can_chain && !(is_hardware && port.replication == Replication::Copy);
        if port.replication == Replication::Share && !chains {
            tracing::warn!(
                "interface {name:?} cannot send chained buffers, so its payloads are copied"
            );
        }
        let pool = environment.pool(info.numa_node)?;
        let (rx_queues, tx_queues) = queue_counts(port.queues, &info, workers)?;
        let setup = PortSetup {
            rx_queues,
            tx_queues,
            descriptors: DESCRIPTORS,
            mtu: mtu.min(info.max_mtu),
            chains,
            pool,
        };
        let (device, queues) = explained(|| dpdk::Port::start(device, setup))?;

        let on_linux = ["net_af_packet", "net_af_xdp", "net_pcap"].contains(&info.driver.as_str());
        let linux =
            info.if_index.filter(|_| on_linux).map(netlink::link_by_index).transpose()?.flatten();
        let mac = port.mac.unwrap_or(Mac(info.mac));
        // A Linux interface keeps its own address: it is not ours to change.
        let hears_us = mac.0 == info.mac || (is_hardware && device.set_mac(mac.0).is_ok());
        if !(hears_us && device.accept_multicast().is_ok())
            && let Err(error) = device.accept_all()
        {
            tracing::debug!("interface {name:?}: {error}");
        }

        let in_buffer =
            if is_hardware { mtu } else { (environment.room - FRAME_OVERHEAD).min(MAX_MTU) };
        let max_mtu =
            linux.as_ref().map_or(in_buffer, |link| link.mtu.min(in_buffer.into()) as u16);
        if let Some(link) =
            linux.as_ref().filter(|_| max_mtu < config.interfaces[port.interface].mtu)
        {
            let wanted = config.interfaces[port.interface].mtu;
            tracing::warn!(
                "interface {name:?} has an MTU of only {max_mtu}; run `ip link set {} mtu {wanted}` and start again",
                link.name
            );
        }
        let from_kernel = linux.is_some() || info.driver == "net_tap";
        Ok((
            Self {
                device,
                pool,
                mtu,
                linux,
                facts: PortFacts { mac, max_mtu, chains, from_kernel },
            },
            queues,
        ))
    }
}

/// Virtual drivers take any frame that fits a buffer, whatever MTU they claim.
fn port_is_virtual(info: &DeviceInfo) -> bool {
    const VIRTUAL: [&str; 7] =
        ["net_af_packet", "net_memif", "net_null", "net_pcap", "net_ring", "net_tap", "net_vhost"];
    VIRTUAL.contains(&info.driver.as_str())
}

/// What DPDK calls the device.
fn specification(device: &Device, index: PortIndex, room: u16) -> Result<String> {
    const RING_BYTES: usize = 8 << 20;
    let ring = format!(
        "framesz={room},blocksz={},framecnt={}",
        room.max(4096),
        RING_BYTES / usize::from(room)
    );
    Ok(match device {
        Device::Linux(name) if netlink::link_by_name(name)?.is_none() => {
            bail!("there is no Linux interface of that name; `ip link` lists them")
        }
        Device::Linux(name) => format!("net_af_packet_port{index},iface={name},{ring}"),
        Device::Virtual(given)
            if given.starts_with("net_af_packet")
                && !given.contains("sz=")
                && !given.contains("framecnt=") =>
        {
            format!("{given},{ring}")
        }
        Device::Pci(given) | Device::Virtual(given) => given.clone(),
    })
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
        // The device's arguments named the queues, and each may have frames of its own.
        None if ["net_af_packet", "net_af_xdp", "net_pcap"].contains(&info.driver.as_str()) => {
            Ok((info.max_rx_queues, info.max_tx_queues))
        }
        None => Ok((most.min(workers as u16), most.min(workers as u16))),
    }
}
