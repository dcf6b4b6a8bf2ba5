//! A device that runs.

use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::Thread;

use dpdk_sys as sys;

use crate::drivers::PacketSockets;
use crate::error::check;
use crate::{Device, DeviceInfo, Error, Pool, Queues};

static WOKEN_BY_LINK_EVENTS: Mutex<Option<Thread>> = Mutex::new(None);

/// Unparks `thread` whenever a port that has link events reports one.
pub fn wake_on_link_events(thread: Thread) {
    *WOKEN_BY_LINK_EVENTS.lock().unwrap_or_else(PoisonError::into_inner) = Some(thread);
}

/// How a device is to run.
#[derive(Clone, Copy, Debug)]
pub struct PortSetup {
    /// The number of receive queues.
    pub rx_queues: u16,
    /// The number of transmit queues.
    pub tx_queues: u16,
    /// The length of each queue, as far as the device allows it.
    pub descriptors: u16,
    /// The MTU.
    pub mtu: u16,
    /// Whether chained buffers will be sent. Some devices are slower when they expect them.
    pub chains: bool,
    /// Where received frames go.
    pub pool: Pool,
}

/// A running device. It stops when it and all its queues have been dropped.
#[derive(Debug)]
pub struct Port {
    device: Device,
    link_events: bool,
    made_promiscuous: AtomicBool,
    packet_sockets: PacketSockets,
}

impl Port {
    /// Starts a device.
    pub fn start(device: Device, setup: PortSetup) -> Result<(Arc<Self>, Queues), Error> {
        let port_id = device.id;
        // A device may offer an interrupt that its kernel driver cannot deliver.
        let mut link_events = device.info().link_events && run(port_id, setup, true).is_ok();
        if link_events && !device.delivers_link_events() {
            // SAFETY: the port exists, and none of its queues does.
            check("stop the device", unsafe { sys::rte_eth_dev_stop(port_id) })?;
            link_events = false;
        }
        if !link_events {
            run(port_id, setup, false)?;
        }
        let port = Arc::new(Self {
            packet_sockets: PacketSockets::of(device.info()),
            device,
            link_events,
            made_promiscuous: AtomicBool::new(false),
        });
        let queues = Queues::of(Some(&port), setup.rx_queues, setup.tx_queues);
        Ok((port, queues))
    }

    pub(crate) fn id(&self) -> u16 {
        self.device.id
    }

    /// What its device is and can do.
    pub fn info(&self) -> &DeviceInfo {
        self.device.info()
    }

    /// Asks the device whether it has a link.
    pub fn link_up(&self) -> bool {
        // SAFETY: the port exists.
        unsafe { sys::shim_port_link_up(self.device.id) }
    }

    /// Whether it reports changes of its link, so that `link_up` need not ask the hardware.
    pub fn has_link_events(&self) -> bool {
        self.link_events
    }

    /// The frames that the device lost because nobody took them in time.
    pub fn missed(&self) -> u64 {
        // SAFETY: the port exists.
        self.packet_sockets.dropped() + unsafe { sys::shim_port_missed(self.device.id) }
    }

    /// Changes the address that the device's filter accepts.
    pub fn set_mac(&self, mac: [u8; 6]) -> Result<(), Error> {
        let mut address = sys::rte_ether_addr { addr_bytes: mac };
        // SAFETY: the port exists, and the pointer is valid.
        check("set the MAC address", unsafe {
            sys::rte_eth_dev_default_mac_addr_set(self.device.id, &raw mut address)
        })
    }

    /// Lets every multicast frame through the device's filter.
    pub fn accept_multicast(&self) -> Result<(), Error> {
        // SAFETY: the port exists.
        check("accept multicast", unsafe { sys::rte_eth_allmulticast_enable(self.device.id) })
    }

    /// Lets every frame through the device's filter, until the port stops.
    pub fn accept_all(&self) -> Result<(), Error> {
        // SAFETY: the port exists.
        check("turn promiscuous mode on", unsafe {
            sys::rte_eth_promiscuous_enable(self.device.id)
        })?;
        self.made_promiscuous.store(true, Ordering::Relaxed);
        Ok(())
    }

    /// Leaves promiscuous mode as it is when the port stops. The Linux drivers rewrite all the flags
    /// of whichever interface has the name by then, and can set a newcomer down.
    pub fn forget_interface(&self) {
        self.made_promiscuous.store(false, Ordering::Relaxed);
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        let id = self.device.id;
        // SAFETY: the port exists, and none of its queues does.
        unsafe {
            sys::rte_eth_dev_callback_unregister(
                id,
                sys::RTE_ETH_EVENT_INTR_LSC,
                Some(on_link_event),
                ptr::null_mut(),
            );
            if *self.made_promiscuous.get_mut() {
                sys::rte_eth_promiscuous_disable(id);
            }
            sys::rte_eth_dev_stop(id);
        }
    }
}

fn run(id: u16, setup: PortSetup, link_events: bool) -> Result<(), Error> {
    let PortSetup { rx_queues, tx_queues, descriptors, mtu, chains, pool } = setup;
    let wanted = sys::shim_port_setup { rx_queues, tx_queues, mtu, chains, link_events };
    let (mut rx_length, mut tx_length) = (descriptors, descriptors);
    // SAFETY: the port exists and is stopped. The pointers are valid for each call, null asks for the
    // driver's defaults, and the pool is never freed.
    unsafe {
        check("configure the device", sys::shim_port_configure(id, &raw const wanted))?;
        check(
            "size the queues",
            sys::rte_eth_dev_adjust_nb_rx_tx_desc(id, &raw mut rx_length, &raw mut tx_length),
        )?;
        let node = sys::rte_eth_dev_socket_id(id).cast_unsigned();
        for queue in 0..rx_queues {
            let result =
                sys::rte_eth_rx_queue_setup(id, queue, rx_length, node, ptr::null(), pool.as_ptr());
            check("set up a receive queue", result)?;
        }
        for queue in 0..tx_queues {
            check(
                "set up a transmit queue",
                sys::rte_eth_tx_queue_setup(id, queue, tx_length, node, ptr::null()),
            )?;
        }
        sys::rte_eth_dev_callback_register(
            id,
            sys::RTE_ETH_EVENT_INTR_LSC,
            Some(on_link_event),
            ptr::null_mut(),
        );
        check("start the device", sys::rte_eth_dev_start(id))
    }
}

extern "C" fn on_link_event(
    _: u16,
    _: sys::rte_eth_event_type,
    _: *mut c_void,
    _: *mut c_void,
) -> c_int {
    if let Ok(Some(thread)) = WOKEN_BY_LINK_EVENTS.lock().as_deref() {
        thread.unpark();
    }
    0
}
