//! Finding and making Ethernet devices.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use dpdk_sys as sys;

use crate::error::{c_string, check, owned_string};
use crate::{Eal, Error, MAX_PORTS, Ring};

/// The port ids that have an owner. The lock also keeps DPDK's device list to one thread.
static OWNED: Mutex<BTreeSet<u16>> = Mutex::new(BTreeSet::new());

/// What a device is and can do.
#[derive(Clone, Debug)]
pub struct DeviceInfo {
    /// The driver's name, such as `net_af_packet`.
    pub driver: String,
    /// Its own Ethernet address.
    pub mac: [u8; 6],
    /// The Linux interface behind it.
    pub if_index: Option<u32>,
    /// The NUMA node that it is attached to.
    pub numa_node: Option<u32>,
    /// The most receive queues.
    pub max_rx_queues: u16,
    /// The most transmit queues.
    pub max_tx_queues: u16,
    /// The largest MTU that it can be set to.
    pub max_mtu: u16,
    /// Whether it offers to send chained buffers.
    pub chains: bool,
    /// Whether it can spread IP traffic over its receive queues.
    pub hashes: bool,
    /// Whether it interrupts when its link changes.
    pub link_events: bool,
}

/// An Ethernet device that does not run yet. It is closed and removed on drop.
#[derive(Debug)]
pub struct Device {
    pub(crate) id: u16,
    info: DeviceInfo,
    /// The driver of a ring device points to these.
    _rings: Vec<Arc<Ring>>,
}

impl Device {
    /// Opens `NAME[,ARGUMENT=VALUE…]`: a device that the EAL found at its start, or a new one.
    pub fn open(_: Eal, specification: &str) -> Result<Self, Error> {
        const ACTION: &str = "open the device";
        let mut owned = owned_ids();
        let name = c_string(specification.split(',').next().unwrap_or_default())?;
        let mut id = 0;
        // SAFETY: both pointers are valid for the call.
        if unsafe { sys::rte_eth_dev_get_port_by_name(name.as_ptr(), &raw mut id) } != 0 {
            let known: BTreeSet<u16> = port_ids().collect();
            let specification = c_string(specification)?;
            // SAFETY: the EAL has been started, and DPDK copies the string.
            check(ACTION, unsafe { sys::rte_dev_probe(specification.as_ptr()) })?;
            // Some drivers give the port another name than the device's.
            id = port_ids().find(|id| !known.contains(id)).ok_or(Error::invalid(ACTION))?;
        }
        Self::own(&mut owned, id, Vec::new())
    }

    /// A device that receives from one ring and sends into another.
    pub fn from_rings(eal: Eal, receive: &Arc<Ring>, send: &Arc<Ring>) -> Result<Self, Error> {
        let mut owned = owned_ids();
        let (name, rx, tx) = (eal.unique_name("wire")?, receive.as_ptr(), send.as_ptr());
        // SAFETY: each array is one ring, which the device keeps alive. DPDK copies the name.
        let id = unsafe {
            sys::rte_eth_from_rings(name.as_ptr(), &raw const rx, 1, &raw const tx, 1, u32::MAX)
        };
        let id = u16::try_from(id).map_err(|_| Error::last("make a ring device"))?;
        Self::own(&mut owned, id, vec![Arc::clone(receive), Arc::clone(send)])
    }

    /// What it is and can do.
    pub fn info(&self) -> &DeviceInfo {
        &self.info
    }

    /// Whether link events will come, now that it runs. A PCI driver may accept them and deliver
    /// none, while DPDK answers every question about the link from memory. So they count only from
    /// drivers that are known for them, and only as message-signalled interrupts.
    pub(crate) fn delivers_link_events(&self) -> bool {
        const KNOWN: [&str; 7] =
            ["mlx5_pci", "net_bnxt", "net_i40e", "net_iavf", "net_ice", "net_ixgbe", "net_virtio"];
        let mut name = [0; sys::RTE_ETH_NAME_MAX_LEN as usize];
        // SAFETY: the array has room for any name, and holds a C string whatever the call does.
        let name = unsafe {
            sys::rte_eth_dev_get_name_by_port(self.id, name.as_mut_ptr());
            owned_string(name.as_ptr())
        };
        let folder = Path::new("/sys/bus/pci/devices").join(name);
        !folder.join("irq").exists()
            || (KNOWN.contains(&self.info.driver.as_str()) && folder.join("msi_irqs").exists())
    }

    fn own(owned: &mut BTreeSet<u16>, id: u16, rings: Vec<Arc<Ring>>) -> Result<Self, Error> {
        const EBUSY: i32 = 16;
        let info = describe(id)?;
        if !owned.insert(id) {
            return Err(Error::new("open the device twice", EBUSY));
        }
        Ok(Self { id, info, _rings: rings })
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        let mut owned = owned_ids();
        let bus_device = query(self.id).map(|info| info.device);
        // SAFETY: the port is ours and is stopped. Its bus device outlives it, until it is removed.
        unsafe {
            sys::rte_eth_dev_close(self.id);
            let has_port =
                |device| port_ids().any(|id| query(id).is_ok_and(|info| info.device == device));
            if let Some(device) =
                bus_device.ok().filter(|&device| !device.is_null() && !has_port(device))
            {
                sys::rte_dev_remove(device);
            }
        }
        owned.remove(&self.id);
    }
}

/// For the rest of the calling thread's life, a packet socket that asks to join a fanout group is
/// told that it has, and stays alone. False where the kernel cannot do this.
pub fn keep_thread_from_fanout() -> bool {
    // SAFETY: the filter changes one socket option, on this thread only.
    unsafe { sys::shim_keep_thread_from_fanout() }
}

fn owned_ids() -> MutexGuard<'static, BTreeSet<u16>> {
    OWNED.lock().unwrap_or_else(PoisonError::into_inner)
}

fn port_ids() -> impl Iterator<Item = u16> {
    // SAFETY: the call takes any number.
    (0..MAX_PORTS as u16).filter(|&id| unsafe { sys::rte_eth_find_next(id) } == id)
}

fn query(id: u16) -> Result<sys::shim_port_info, Error> {
    let mut info = sys::shim_port_info::default();
    // SAFETY: the call checks the id, and the pointer is valid.
    check("query the device", unsafe { sys::shim_port_info(id, &raw mut info) })?;
    Ok(info)
}

fn describe(id: u16) -> Result<DeviceInfo, Error> {
    let info = query(id)?;
    let mut mac = sys::rte_ether_addr::default();
    // SAFETY: the port exists, the pointer is valid, and a driver's name is a static string.
    let (driver, node) = unsafe {
        check("read the device's address", sys::rte_eth_macaddr_get(id, &raw mut mac))?;
        (owned_string(info.driver), sys::rte_eth_dev_socket_id(id))
    };
    Ok(DeviceInfo {
        driver,
        mac: mac.addr_bytes,
        if_index: (info.if_index != 0).then_some(info.if_index),
        numa_node: node.try_into().ok(),
        max_rx_queues: info.max_rx_queues,
        max_tx_queues: info.max_tx_queues,
        max_mtu: info.max_mtu,
        chains: info.chains,
        hashes: info.hashes,
        link_events: info.link_events,
    })
}
