//! The ports of a configuration, whose devices may go and come back.

use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use bier::PortFacts;
use bierd_config::{Config, Device, PortIndex};
use dpdk::{DeviceInfo, Pool, Queues};

use super::backing::{Backing, Claim};
use super::environment::Environment;
use super::opening::{Plan, Started, open_device, specification};

/// The length of a device's queues.
pub const DESCRIPTORS: u16 = 1024;
/// What a buffer holds beside an MTU: Ethernet with a tag, and the ring header of `net_af_packet`.
pub const FRAME_OVERHEAD: u16 = 128;

/// How long a memif client has to agree with its server, and the wait after an attempt that failed.
const SETTLING: Duration = Duration::from_secs(1);
/// What `net_af_xdp` takes for each queue. It gives none of them back when it is closed.
const XDP_BUFFERS: u32 = 4096;

pub struct OpenPort {
    /// Of the device as it was at the start.
    pub info: DeviceInfo,
    plan: Plan,
    backing: Backing,
    specification: String,
    /// The monitor reads it, so a writer holds it for no longer than an assignment.
    state: RwLock<State>,
}

struct State {
    facts: PortFacts,
    /// `None` while the port is closed.
    running: Option<Running>,
    /// Whether the Linux interface has gone from under the running device.
    orphaned: bool,
    last_attempt: Option<Instant>,
    /// Why the attempts since it was closed have failed.
    excuse: String,
    missed_by_earlier_devices: u64,
}

/// A device, and our right to what it stands on.
pub struct Running {
    started: Started,
    _claim: Option<Claim>,
}

impl OpenPort {
    /// Opens every port of `config`, in order.
    pub fn open_all(
        environment: &mut Environment,
        config: &Config,
        workers: usize,
    ) -> Result<(Vec<Self>, Vec<Queues>)> {
        let open = |(index, port): (PortIndex, &bierd_config::Port)| {
            let (Device::Pci(given) | Device::Virtual(given) | Device::Linux(given)) = &port.device;
            Self::open(environment, config, index, workers).with_context(|| {
                format!("interface {:?} on {given:?}", config.interfaces[port.interface].name)
            })
        };
        Self::check_count(config)?;
        config.ports.iter().enumerate().map(open).collect()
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
        let specification = specification(&config.ports[index].device, index, environment.room);
        let backing = Backing::of(&specification);
        let claim = backing.claim()?;
        let device = open_device(environment.eal, &specification)?;
        let plan = Plan::new(environment, config, index, device.info(), workers)?;
        Self::assemble(plan, device, (backing, claim), specification)
    }

    /// Starts `device` as the port with this index, for good.
    pub fn start(
        environment: &mut Environment,
        config: &Config,
        index: PortIndex,
        device: dpdk::Device,
        workers: usize,
    ) -> Result<(Self, Queues)> {
        let plan = Plan::new(environment, config, index, device.info(), workers)?;
        Self::assemble(plan, device, (Backing::Nothing, None), String::new())
    }

    fn assemble(
        mut plan: Plan,
        device: dpdk::Device,
        (backing, claim): (Backing, Option<Claim>),
        specification: String,
    ) -> Result<(Self, Queues)> {
        let info = device.info().clone();
        let is_client = matches!(backing, Backing::MemifServer(_));
        let (running, queues) = if is_client && !backing.is_there() {
            tracing::warn!("interface {:?} waits for its memif server", plan.name);
            (None, plan.vacant_queues())
        } else {
            let (started, queues) = plan.start(device)?;
            (Some(Running { started, _claim: claim }), queues)
        };
        let facts = plan.facts(&info, running.as_ref().and_then(|it| it.started.linux.as_ref()));
        if is_client {
            // The driver would make up another address each time.
            plan.mac = Some(facts.mac);
        }
        let state = RwLock::new(State {
            facts,
            last_attempt: running.is_some().then(Instant::now),
            running,
            orphaned: false,
            excuse: String::new(),
            missed_by_earlier_devices: 0,
        });
        Ok((Self { info, plan, backing, specification, state }, queues))
    }

    pub fn name(&self) -> &str {
        &self.plan.name
    }

    pub fn pool(&self) -> Pool {
        self.plan.setup.pool
    }

    /// The MTU that it was opened for.
    pub fn mtu(&self) -> u16 {
        self.plan.mtu
    }

    pub fn facts(&self) -> PortFacts {
        self.read().facts
    }

    /// `None` while it is closed.
    pub fn device(&self) -> Option<Arc<dpdk::Port>> {
        self.read().started().map(|started| Arc::clone(&started.device))
    }

    /// Lets in the VLANs that `config` has on the port with this index, which is this one.
    pub fn admit_vlans(&self, config: &Config, index: PortIndex) {
        self.plan.admit_vlans(config, index, self.device().as_deref());
    }

    /// The frames that its devices lost before a worker could take them.
    pub fn missed(&self) -> u64 {
        let state = self.read();
        state.missed_by_earlier_devices + state.started().map_or(0, |it| it.device.missed())
    }

    /// Whether it had a link when it was opened.
    pub fn had_carrier(&self) -> bool {
        self.read().started().is_some_and(|started| {
            started.linux.as_ref().map_or_else(|| started.device.link_up(), |link| link.carrier)
        })
    }

    /// The link as the driver has it. `None`: Linux knows instead, or the hardware would have to be
    /// asked and it may not be.
    pub fn device_link(&self, may_ask: bool) -> Option<bool> {
        match self.read().started() {
            None => matches!(self.backing, Backing::MemifServer(_)).then_some(false),
            Some(Started { device, linux: None, .. }) if may_ask || device.has_link_events() => {
                Some(device.link_up())
            }
            Some(_) => None,
        }
    }

    /// The Linux interface whose carrier is this port's link, while there is one.
    pub fn linux_index(&self) -> Option<u32> {
        let state = self.read();
        Some(state.started().filter(|_| !state.orphaned)?.linux.as_ref()?.index)
    }

    /// Its Linux interface has gone. Even if one of the same index appears, the device stays dead.
    pub fn orphan(&self) {
        self.write().orphaned = true;
        self.device().inspect(|device| device.forget_interface());
    }

    /// How often the carrier of its Linux interface has changed. This never waits for Linux.
    pub fn carrier_changes(&self) -> Option<u32> {
        self.read().started()?.counter.as_ref()?.read()
    }

    /// Whether its device will never work again.
    pub fn is_dead(&self) -> bool {
        let state = self.read();
        state.started().is_some_and(|started| match self.backing {
            Backing::Linux(_) => state.orphaned,
            // The driver connects only once.
            Backing::MemifServer(_) => state.has_settled() && !started.device.link_up(),
            Backing::Socket { .. } | Backing::Nothing => false,
        })
    }

    /// Closes the device. `swap` exchanges the workers' queues for those that it is given.
    pub fn close(&self, swap: impl FnOnce(Queues)) {
        swap(self.plan.vacant_queues());
        let missed = self.missed();
        let mut state = self.write();
        let running = state.running.take();
        (state.missed_by_earlier_devices, state.last_attempt) = (missed, None);
        drop(state);
        drop(running);
    }

    /// Whether it is closed, and there is a point in trying to open it.
    pub fn can_reopen(&self) -> bool {
        let is_due = |state: &State| state.running.is_none() && state.has_settled();
        let due = is_due(&self.read());
        due && self.backing.is_there()
    }

    /// Opens the device again, and takes on its facts. It has no link until `resume`.
    pub fn reopen(&self) -> Result<(Running, Queues)> {
        self.write().last_attempt = Some(Instant::now());
        self.check_buffers()?;
        let claim = self.backing.claim()?;
        let device = open_device(self.plan.eal, &self.specification)?;
        let (started, queues) = self.plan.start(device)?;
        let facts = self.plan.facts(started.device.info(), started.linux.as_ref());
        self.write().facts = facts;
        Ok((Running { started, _claim: claim }, queues))
    }

    pub fn resume(&self, running: Running) {
        let mut state = self.write();
        (state.running, state.orphaned) = (Some(running), false);
        state.excuse.clear();
    }

    /// Notes why `reopen` failed. True if the reason is not the same as the last time.
    pub fn is_new_excuse(&self, excuse: &str) -> bool {
        std::mem::replace(&mut self.write().excuse, excuse.into()) != excuse
    }

    /// One port must not take the buffers that the others forward with.
    fn check_buffers(&self) -> Result<()> {
        let free = self.pool().capacity().saturating_sub(self.pool().in_use());
        let needed = XDP_BUFFERS * (u32::from(self.plan.setup.rx_queues) + 1);
        if self.info.driver == "net_af_xdp" && free < needed {
            bail!(
                "net_af_xdp has kept the buffers of its earlier devices; \
                 restart bierd, with more `dataplane.buffers`"
            );
        }
        Ok(())
    }

    fn read(&self) -> RwLockReadGuard<'_, State> {
        self.state.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self) -> RwLockWriteGuard<'_, State> {
        self.state.write().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn started(&self) -> Option<&Started> {
        self.running.as_ref().map(|running| &running.started)
    }

    fn has_settled(&self) -> bool {
        self.last_attempt.is_none_or(|attempt| attempt.elapsed() >= SETTLING)
    }
}
