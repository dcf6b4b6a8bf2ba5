//! The router's status as Prometheus text.

mod multicast;
mod routing;

use anyhow::Result;
use bier::counters::CounterKey;
use bier::{OperState, PuntReason};
use bierd_ports::Fault;
use prometheus::core::Collector;
use prometheus::{CounterVec, IntCounterVec, IntGaugeVec, Opts, Registry, TextEncoder};

use bierd_control::Status;
use bierd_text::printable_metrics;

pub fn render(status: &Status) -> Result<String> {
    let metrics = Metrics(Registry::new());
    metrics.traffic(status)?;
    metrics.punts(status)?;
    metrics.interfaces(status)?;
    metrics.devices(status)?;
    metrics.neighbors(status)?;
    metrics.bfr_ids(status)?;
    metrics.isis(status)?;
    metrics.multicast(status)?;
    metrics.process(status)?;
    Ok(printable_metrics(&TextEncoder::new().encode_to_string(&metrics.0.gather())?))
}

/// The workers count on their own, so each scrape fills a new registry.
struct Metrics(Registry);

impl Metrics {
    fn traffic(&self, status: &Status) -> Result<()> {
        let by_interface = |name, help| self.counter(name, help, &["interface"]);
        let rx_packets = by_interface("rx_packets_total", "Frames received.")?;
        let rx_bytes =
            by_interface("rx_bytes_total", "Bytes received, without the frame check sequence.")?;
        let tx_packets = by_interface("tx_packets_total", "Frames sent.")?;
        let tx_bytes =
            by_interface("tx_bytes_total", "Bytes sent, without the frame check sequence.")?;
        let drops = self.counter(
            "drops_total",
            "Frames, packets and copies that went no further.",
            &["reason"],
        )?;
        let rerouted =
            self.counter("frr_packets_total", "Packets that took a backup.", &["kind"])?;
        let copies = self.counter(
            "neighbor_packets_total",
            "Copies sent to a neighbour.",
            &["neighbor", "interface"],
        )?;
        let lookups = self.counter(
            "bift_packets_total",
            "Packets looked up in a table.",
            &["kind", "sub_domain", "bsl", "si"],
        )?;
        let excused = by_interface("bfd_excused_total", "BFD detection times that were extended.")?;
        for (key, &total) in &status.counters {
            let add = |family: &IntCounterVec, labels: &[&str]| {
                family.with_label_values(labels).inc_by(total)
            };
            match key {
                CounterKey::Drops(reason) => add(&drops, &[reason.name()]),
                CounterKey::Rerouted(kind) => add(&rerouted, &[&kind.to_string()]),
                CounterKey::RxPackets(interface) => add(&rx_packets, &[interface]),
                CounterKey::RxBytes(interface) => add(&rx_bytes, &[interface]),
                CounterKey::TxPackets(interface, neighbor) => {
                    add(&tx_packets, &[interface]);
                    neighbor.inspect(|neighbor| add(&copies, &[&neighbor.to_string(), interface]));
                }
                CounterKey::TxBytes(interface, _) => add(&tx_bytes, &[interface]),
                CounterKey::Lookups(table) => {
                    let labels = [
                        table.kind.to_string(),
                        table.sub_domain.to_string(),
                        table.bsl.to_string(),
                        table.si.to_string(),
                    ];
                    lookups.with_label_values(&labels).inc_by(total);
                }
                CounterKey::BfdExcused(interface) => add(&excused, &[interface]),
                _ => {}
            }
        }
        Ok(())
    }

    fn punts(&self, status: &Status) -> Result<()> {
        let help = "Frames for the control plane, and what their policer did with them.";
        let punts = self.counter("punts_total", help, &["reason", "result"])?;
        for (reason, counts) in PuntReason::ALL.into_iter().zip(&status.punts) {
            punts.with_label_values(&[reason.name(), "accepted"]).inc_by(counts.accepted);
            punts.with_label_values(&[reason.name(), "policed"]).inc_by(counts.policed);
        }
        Ok(())
    }

    fn interfaces(&self, status: &Status) -> Result<()> {
        let config = status.config();
        let up = self.gauge("interface_up", "Whether the interface has a link.", &["interface"])?;
        for (interface, &oper_state) in config.interfaces.iter().zip(&status.links.interfaces) {
            up.with_label_values(&[&interface.name]).set((oper_state > OperState::Down).into());
        }
        Ok(())
    }

    fn devices(&self, status: &Status) -> Result<()> {
        let config = status.config();
        let by_interface = |name, help| self.counter(name, help, &["interface"]);
        let missed =
            by_interface("rx_missed_total", "Frames that the device lost to a full queue.")?;
        let rx_errors = by_interface(
            "rx_errors_total",
            "Frames that the device found damaged, too long or too short.",
        )?;
        let no_buffer = by_interface(
            "rx_no_buffer_total",
            "Times that the device got no buffer to receive into.",
        )?;
        let tx_errors =
            by_interface("tx_errors_total", "Frames that the device took and did not send.")?;
        let faults = self.counter(
            "device_faults_total",
            "Times that the device stopped working.",
            &["interface", "kind"],
        )?;
        for (port, device) in config.ports.iter().zip(&status.ports) {
            let name = config.interfaces[port.interface].name.as_str();
            missed.with_label_values(&[name]).inc_by(device.stats.rx_missed);
            rx_errors.with_label_values(&[name]).inc_by(device.stats.rx_errors);
            no_buffer.with_label_values(&[name]).inc_by(device.stats.rx_no_buffer);
            tx_errors.with_label_values(&[name]).inc_by(device.stats.tx_errors);
            for fault in Fault::ALL {
                let count = device.fault_counts.get(&fault).copied().unwrap_or(0);
                faults.with_label_values(&[name, fault.name()]).inc_by(count);
            }
        }
        Ok(())
    }

    fn neighbors(&self, status: &Status) -> Result<()> {
        let (config, link_states) = (status.config(), &status.links.link_states);
        let by_link = |name, help| self.gauge(name, help, &["neighbor", "interface"]);
        let up = by_link(
            "neighbor_up",
            "Whether copies can be sent to the neighbour on this interface.",
        )?;
        let standby = by_link(
            "neighbor_standby",
            "Whether it is up, but held after a failure or out of service.",
        )?;
        let bfd_up = by_link("bfd_up", "Whether the BFD session is up.")?;
        for (index, neighbor) in config.neighbors.iter().enumerate() {
            for &link in &neighbor.links {
                let labels = [
                    &neighbor.address.to_string(),
                    &config.interfaces[config.links[link].interface].name,
                ];
                let oper_state = link_states.oper_state(config, index, link);
                up.with_label_values(&labels).set(
                    (oper_state > OperState::Down && link_states.links[link].mac.is_some()).into(),
                );
                standby.with_label_values(&labels).set((oper_state == OperState::Standby).into());
                if let (None, Some(bfd)) = (neighbor.via, &status.links.bfd[link]) {
                    bfd_up
                        .with_label_values(&labels)
                        .set((bfd.state == bierd_host::BfdState::Up).into());
                }
            }
        }
        Ok(())
    }

    fn process(&self, status: &Status) -> Result<()> {
        let events = self.counter("events_total", "Events, as they are logged.", &["kind"])?;
        status
            .events
            .iter()
            .for_each(|(kind, &count)| events.with_label_values(&[kind]).inc_by(count));
        let reloads = self.counter(
            "config_reloads_total",
            "Attempts to change the configuration.",
            &["result"],
        )?;
        for (result, kind) in [("ok", "reloaded"), ("error", "reload_failed")] {
            reloads
                .with_label_values(&[result])
                .inc_by(status.events.get(kind).copied().unwrap_or(0));
        }
        let in_use =
            self.gauge("buffers_in_use", "Packet buffers that are out of the pool.", &["pool"])?;
        let capacity = self.gauge("buffers_capacity", "Packet buffers in all.", &["pool"])?;
        for pool in &status.pools {
            let name = [format!("node{}", pool.numa_node)];
            in_use.with_label_values(&name).set(pool.in_use.into());
            capacity.with_label_values(&name).set(pool.capacity.into());
        }
        let options = options("worker_busy_seconds_total", "Time spent on packets.");
        let busy = self.register(CounterVec::new(options, &["worker"])?)?;
        let cpus =
            self.gauge("worker_cpu", "The CPU that the worker is pinned to.", &["worker"])?;
        for (index, worker) in status.workers.iter().enumerate() {
            busy.with_label_values(&[index.to_string()]).inc_by(worker.busy.as_secs_f64());
            worker.cpu.inspect(|&cpu| cpus.with_label_values(&[index.to_string()]).set(cpu as i64));
        }
        self.single("taps", "Traces and captures that are running.", status.taps)?;
        let build = self.gauge(
            "build_info",
            "The releases and the vector instructions in use.",
            &["version", "dpdk", "vector"],
        )?;
        let vector = status.links.generation.tables.vector().to_string();
        build.with_label_values(&[env!("CARGO_PKG_VERSION"), &dpdk::version(), &vector]).set(1);
        Ok(())
    }

    fn counter(&self, name: &str, help: &str, labels: &[&str]) -> Result<IntCounterVec> {
        self.register(IntCounterVec::new(options(name, help), labels)?)
    }

    fn gauge(&self, name: &str, help: &str, labels: &[&str]) -> Result<IntGaugeVec> {
        self.register(IntGaugeVec::new(options(name, help), labels)?)
    }

    /// Adds a gauge without labels.
    fn single(&self, name: &str, help: &str, value: usize) -> Result<()> {
        self.gauge(name, help, &[])?.with_label_values::<&str>(&[]).set(value as i64);
        Ok(())
    }

    fn register<C: Collector + Clone + 'static>(&self, family: C) -> Result<C> {
        self.0.register(Box::new(family.clone()))?;
        Ok(family)
    }
}

fn options(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace("bierd")
}
