//! The metrics of flows, of IGMP and MLD, and of joins.

use anyhow::Result;
use bierd_dataplane::{FlowCounts, FlowDirection};
use bierd_membership::{Forwarding, IgnoredJoin, InterfaceStatus};
use bierd_overlay::{FlowState, Ignored, Totals, WantedFlow};

use super::Metrics;
use crate::multicast::protocol;
use crate::show::source_or_any;
use bierd_control::Status;

impl Metrics {
    pub(super) fn multicast(&self, status: &Status) -> Result<()> {
        self.flows(&status.flow_counters)?;
        let Some(multicast) = &status.multicast else { return Ok(()) };
        self.membership(&multicast.membership)?;
        self.channels(&multicast.wanted, &multicast.overlay)?;
        self.joins(&multicast.overlay)
    }

    fn flows(&self, counts: &FlowCounts) -> Result<()> {
        let by_flow = |name, help| self.counter(name, help, &["direction", "source", "group"]);
        let packets = by_flow("flow_packets_total", "Packets that entered or left the domain.")?;
        let bytes = by_flow("flow_bytes_total", "The bytes of those IP packets.")?;
        for (flow, count) in &counts.flows {
            let labels = [flow.direction.name(), &flow.source.to_string(), &flow.group.to_string()];
            packets.with_label_values(&labels).inc_by(count.packets);
            bytes.with_label_values(&labels).inc_by(count.bytes);
        }
        let help = "Packets of the flows beyond counted-flows.";
        let uncounted = self.counter("uncounted_flow_packets_total", help, &["direction"])?;
        for (direction, count) in FlowDirection::ALL.into_iter().zip(counts.uncounted) {
            uncounted.with_label_values(&[direction.name()]).inc_by(count);
        }
        Ok(())
    }

    fn membership(&self, interfaces: &[InterfaceStatus]) -> Result<()> {
        let gauge = |name, help, value: fn(&InterfaceStatus) -> i64| {
            let family = self.gauge(name, help, &["interface", "protocol"])?;
            for it in interfaces {
                family.with_label_values(&[&it.interface, protocol(it.family)]).set(value(it));
            }
            anyhow::Ok(())
        };
        gauge("groups", "Groups that hosts have joined.", |it| it.groups as i64)?;
        gauge("groups_limit", "The setting max-groups.", |it| it.max_groups.into())?;
        gauge("group_sources", "Sources that hosts have joined.", |it| it.sources as i64)?;
        gauge("group_sources_limit", "The setting max-group-sources.", |it| {
            it.max_group_sources.into()
        })?;
        gauge("querier", "Whether this router is the querier.", |it| {
            (it.querier_expires_in.is_none() && it.forwarding != Forwarding::NoCarrier).into()
        })?;
        gauge("forwarder", "Whether joined flows leave here.", |it| {
            (it.forwarding == Forwarding::Active).into()
        })?;
        let by_reason = |name, help| self.counter(name, help, &["interface", "protocol", "reason"]);
        let ignored = by_reason("host_joins_ignored_total", "Hosts' joins that had no effect.")?;
        let refused = by_reason("membership_errors_total", "Messages refused for a fault.")?;
        for InterfaceStatus { interface, family, statistics, .. } in interfaces {
            let labels = |reason| [interface, protocol(*family), reason];
            for why in IgnoredJoin::ALL {
                ignored
                    .with_label_values(&labels(why.name()))
                    .inc_by(statistics.ignored_joins(why));
            }
            for (reason, count) in statistics.errors.by_name() {
                refused.with_label_values(&labels(reason)).inc_by(count);
            }
        }
        Ok(())
    }

    fn channels(&self, listed: &[WantedFlow], totals: &Totals) -> Result<()> {
        let help = "Whether a flow that hosts want does not come.";
        let silent = self.gauge("channel_silent", help, &["source", "group", "name"])?;
        for WantedFlow { flow, name, is_silent } in listed {
            let name = name.as_deref().unwrap_or_default();
            let labels = [&source_or_any(flow.source), &flow.group.to_string(), name];
            silent.with_label_values(&labels).set((*is_silent).into());
        }
        let wanted = self.gauge("wanted_flows", "Flows that hosts want.", &["state"])?;
        let mut all_silent = 0;
        for (state, count) in FlowState::ALL.into_iter().zip(totals.egress_flows) {
            wanted.with_label_values(&[state.name()]).set(count as i64);
            all_silent += if state.is_silent() { count } else { 0 };
        }
        let unlisted = all_silent.saturating_sub(listed.iter().filter(|it| it.is_silent).count());
        self.single("unlisted_silent_flows", "Silent flows that have no series.", unlisted)
    }

    fn joins(&self, totals: &Totals) -> Result<()> {
        self.single("joined_flows", "Flows that egress routers ask for.", totals.ingress_flows)?;
        self.single("joins", "The joins of those flows.", totals.joins)?;
        let help = "Times that a flow has changed its ingress.";
        let switchovers = self.counter("switchovers_total", help, &[])?;
        switchovers.with_label_values::<&str>(&[]).inc_by(totals.switchovers);
        let messages = self.counter("pim_messages_total", "PIM inside BIER.", &["direction"])?;
        messages.with_label_values(&["in"]).inc_by(totals.messages_received);
        messages.with_label_values(&["out"]).inc_by(totals.messages_sent);
        let help = "PIM messages and their entries that had no effect.";
        let ignored = self.counter("pim_joins_ignored_total", help, &["reason"])?;
        for (reason, count) in Ignored::ALL.into_iter().zip(totals.ignored) {
            ignored.with_label_values(&[reason.name()]).inc_by(count);
        }
        Ok(())
    }
}
