//! How many packet buffers a configuration needs, and how large.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use anyhow::{Result, ensure};
use bierd_config::{Config, ControlConfig, Device, Port, Role, buffer_bytes};
use bierd_ports::{Context, DESCRIPTORS};
use dpdk::{Batch, Pool};

use super::{host_queues, wiring};

const SPARE: u32 = 2048;

/// The buffers in a pool at the start, and the bytes in each. `fits` says whether so many megabytes
/// of hugepages can be had. A somewhat smaller pool in hugepages is better than none.
pub fn pool_size(
    config: &Config,
    control: &ControlConfig,
    workers: usize,
    fits: impl Fn(u64) -> bool,
) -> (u32, u16) {
    const STEPS: u32 = 8;
    let mtu = config.interfaces.iter().map(|interface| interface.mtu).max().unwrap_or(0);
    let room = buffer_bytes(mtu);
    let buffers = config.dataplane.buffers.unwrap_or_else(|| {
        let (least, enough) =
            (least(config, workers as u32), enough(config, control, workers as u32));
        let mut sizes = (0..=STEPS).rev().map(|step| least + (enough - least) * step / STEPS);
        sizes.find(|&buffers| fits(megabytes(buffers, room))).unwrap_or(enough)
    });
    (buffers, room)
}

/// The memory that DPDK takes for such a pool, and for its devices.
pub fn megabytes(buffers: u32, room: u16) -> u64 {
    const FOR_DEVICES: u64 = 48;
    const AROUND_A_BUFFER: u64 = 512;
    let pool = u64::from(buffers) * (u64::from(room) + AROUND_A_BUFFER);
    FOR_DEVICES + (pool + pool / 8).div_ceil(1 << 20)
}

/// Makes a larger pool if the ports of `config` need one. Where there is no memory for that, the
/// present pool will do as long as the devices' own queues leave it some buffers.
pub fn provide_buffers(
    context: &Context,
    config: &Config,
    control: &ControlConfig,
    workers: usize,
) -> Result<()> {
    let (present, workers) = (context.buffers(), workers as u32);
    let wanted = enough(config, control, workers);
    // Doubling keeps the pools few, since none is ever freed.
    let sizes = [wanted.max(present.saturating_mul(2)), wanted];
    if wanted <= present
        || config.dataplane.buffers.is_none()
            && sizes.into_iter().any(|it| context.grow(it).is_ok())
    {
        return Ok(());
    }
    let held: u32 = config.ports.iter().map(|port| *in_queues(port, workers).end()).sum();
    ensure!(
        held < present,
        "these ports need {wanted} buffers, and there are {present}; restart bierd, with no \
         `dataplane.buffers` or a higher one"
    );
    Ok(())
}

/// Enough mbufs for every queue, ring and cache to be full at once, so that one blocked port
/// starves no other.
fn enough(config: &Config, control: &ControlConfig, workers: u32) -> u32 {
    let with_isis = control.isis.iter().flat_map(|isis| &isis.interfaces).map(|it| it.interface);
    let listening = control.igmp.interfaces.iter().chain(&control.mld.interfaces);
    let reporting = control.reporting_rules.iter().map(|&rule| config.ingress[rule].interface);
    let with_reports = listening.map(|it| it.interface).chain(reporting);
    let with_joins = (0..config.interfaces.len())
        .filter(|&it| config.interfaces[it].role == Role::Core && !control.joined_rules.is_empty());
    let for_port = |port| {
        let (usual, most) = in_queues(port, workers).into_inner();
        host_queues::BUFFERS + most - usual
    };
    least(config, workers)
        + host_queues::INJECT_RING_SIZE
        + ports_of(config, with_isis) * host_queues::ROUTING_BUFFERS
        + ports_of(config, with_reports) * host_queues::REPORT_BUFFERS
        + ports_of(config, with_joins) * host_queues::JOIN_BUFFERS
        + config.links.len() as u32 * host_queues::BUFFERS_FOR_A_LINK
        + config.ports.iter().map(for_port).sum::<u32>()
}

/// The number of ports that have any of these interfaces.
fn ports_of(config: &Config, interfaces: impl Iterator<Item = usize>) -> u32 {
    BTreeSet::from_iter(interfaces.map(|it| config.interfaces[it].port)).len() as u32
}

/// Enough mbufs for the devices' queues and the workers' rings. The control plane shares the spare
/// ones. This must never rise, or an upgrade could fail to start in the hugepages that were reserved.
fn least(config: &Config, workers: u32) -> u32 {
    let for_port = |port: &Port| {
        let rings = u32::from(workers > 1) + if port.spread { workers } else { 0 };
        in_queues(port, workers).start()
            + rings * wiring::RING_SIZE
            + workers * 2 * Batch::CAPACITY as u32
    };
    SPARE + workers * Pool::THREAD_CACHE + config.ports.iter().map(for_port).sum::<u32>()
}

/// The mbufs that a device may keep in its queues even while no traffic moves: with most drivers of
/// its kind, and with any.
fn in_queues(port: &Port, workers: u32) -> RangeInclusive<u32> {
    const COPYING_DRIVERS: [&str; 2] = ["net_memif", "net_null"];
    let queues = port.queues.map_or(workers, u32::from);
    let descriptors = queues * u32::from(DESCRIPTORS);
    match &port.device {
        device if bierd_ports::uses_packet_socket(device) => 0..=0,
        Device::Virtual(name) if COPYING_DRIVERS.iter().any(|it| name.starts_with(it)) => 0..=0,
        Device::Virtual(name) if name.starts_with("net_af_xdp") => queues * 8192..=queues * 8192,
        // vmxnet3 has two rings for each receive queue, and ENA's thread has a cache of its own.
        _ => 2 * descriptors..=3 * descriptors + Pool::THREAD_CACHE,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn four_nics(dataplane: &str) -> Config {
        let nic = |n| {
            format!("[[interface]]\nname = \"p{n}\"\ndevice = \"0000:0{n}:00.0\"\nmtu = 4000\n")
        };
        let text = format!("[dataplane]\n{dataplane}\n{}", [1, 2, 3, 4].map(nic).concat());
        bierd_config::parse(&bierd_config::Source::new("test.toml", text)).unwrap().config
    }

    fn megabytes_taken(config: &Config, free: u64) -> u64 {
        let (buffers, room) =
            pool_size(config, &ControlConfig::default(), 2, |megabytes| megabytes <= free);
        megabytes(buffers, room)
    }

    #[test]
    fn the_pool_shrinks_to_fit_the_hugepages_that_the_first_release_needed() {
        let config = four_nics("");
        let whole = megabytes_taken(&config, u64::MAX);
        assert!(whole > 440);
        assert!((400..=440).contains(&megabytes_taken(&config, 440)));
        assert!(megabytes_taken(&config, 359) <= 359, "the first release started in 359 MB");
        assert_eq!(megabytes_taken(&config, 100), whole, "ordinary memory holds the whole pool");
    }

    #[test]
    fn a_configured_pool_never_shrinks() {
        let config = four_nics("buffers = 90000");
        assert_eq!(pool_size(&config, &ControlConfig::default(), 2, |it| it <= 440).0, 90000);
    }

    #[test]
    fn only_the_ports_with_isis_get_buffers_for_its_queues() {
        use bierd_config::{Isis, IsisInterface, SystemId};
        let (config, mut control) = (four_nics(""), ControlConfig::default());
        let without = enough(&config, &control, 2);
        assert_eq!(host_queues::BUFFERS, 7 * 128 + 2 * 512);
        control.isis.insert(Isis::new(SystemId([1; 6]))).interfaces.push(IsisInterface::new(2));
        assert_eq!(enough(&config, &control, 2), without + host_queues::ROUTING_BUFFERS);
    }
}
