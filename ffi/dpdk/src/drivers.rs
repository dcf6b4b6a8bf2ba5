//! Making up for what `net_af_packet` and `net_memif` leave undone.

use std::ffi::c_int;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use dpdk_sys as sys;

use crate::DeviceInfo;

/// The sockets of a running `net_af_packet` device, which keeps them to itself.
#[derive(Debug, Default)]
pub(crate) struct PacketSockets {
    descriptors: Vec<c_int>,
    dropped: AtomicU64,
}

impl PacketSockets {
    /// With a full ring, the driver waits until its socket is writable, so that one blocked
    /// interface would stop the worker. These are always writable.
    pub fn of(device: &DeviceInfo) -> Self {
        let Some(interface) = device.if_index.filter(|_| device.driver == "net_af_packet") else {
            return Self::default();
        };
        let open = std::fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
        let mut descriptors: Vec<c_int> =
            open.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
        // SAFETY: these calls take any number.
        unsafe {
            descriptors.retain(|&fd| sys::shim_packet_socket_is_on(fd, interface));
            descriptors.iter().for_each(|&fd| sys::shim_packet_socket_never_block(fd));
        }
        let sockets = Self { descriptors, dropped: AtomicU64::new(0) };
        // What was lost before the port ran was not for us.
        sockets.take_drops();
        sockets
    }

    /// The frames that found a ring full. Newer releases of the driver ask too, and Linux
    /// tells each to one of us.
    pub fn dropped(&self) -> u64 {
        let new = self.take_drops();
        self.dropped.fetch_add(new, Ordering::Relaxed) + new
    }

    fn take_drops(&self) -> u64 {
        // SAFETY: the call takes any number.
        let take = |&fd: &c_int| u64::from(unsafe { sys::shim_packet_socket_take_drops(fd) });
        self.descriptors.iter().map(take).sum()
    }
}

type Wait = Box<dyn Fn() + Send>;

/// While it lives, a `net_memif` device that loses its peer does not unmap its rings under a burst.
#[derive(Debug)]
pub struct MemifGuard(());

impl MemifGuard {
    /// `wait` returns when every burst that had begun is over. It runs on DPDK's interrupt thread.
    pub fn new(wait: impl Fn() + Send + 'static) -> Self {
        *memif_wait() = Some(Box::new(wait));
        // SAFETY: the function may be called from any thread.
        unsafe { sys::shim_before_memif_unmaps(Some(wait_for_bursts)) };
        Self(())
    }
}

impl Drop for MemifGuard {
    fn drop(&mut self) {
        *memif_wait() = None;
    }
}

fn memif_wait() -> MutexGuard<'static, Option<Wait>> {
    static WAIT: Mutex<Option<Wait>> = Mutex::new(None);
    WAIT.lock().unwrap_or_else(PoisonError::into_inner)
}

extern "C" fn wait_for_bursts() {
    if let Some(wait) = &*memif_wait() {
        wait();
    }
}
