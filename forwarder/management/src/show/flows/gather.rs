//! Makes one list of the joins, the file's rules and the counters.

use std::collections::BTreeMap;
use std::rc::Rc;

use anyhow::Result;
use bierd_config::{IdSet, IngressRouter, Receivers, SourceGroup};
use bierd_overlay::{EgressFlow, FlowState, IngressFlow};

use super::rules::{Rules, only_flow};
use super::traffic::{Measurement, Traffic, millis};
use super::{Direction, Flow, Flows, Ingress, State};
use crate::multicast::{egress_flows, ingress_flows};
use crate::show::filter::{Filter, Listing};
use crate::show::values::{Ids, channel_name, union};
use bierd_control::{Router, Status};

/// The memory that a flow, and an entry of one of its lists, take in the view and as JSON.
const FLOW: usize = 640;
const ITEM: usize = 16;

/// What the overlay knows of an (S,G) or a (*,G).
enum Join {
    Ingress(IngressFlow),
    Egress(EgressFlow),
}

/// A flow that has counters or a rule of its own, and is not listed yet.
#[derive(Default)]
struct Pending {
    traffic: Traffic,
    /// Its group's (*,G).
    joins: Vec<Rc<Join>>,
}

struct Gatherer<'a> {
    status: &'a Status,
    filter: &'a Filter,
    ingress_rules: Rules,
    egress_rules: Rules,
    pending: BTreeMap<(Direction, SourceGroup), Pending>,
    is_incomplete: bool,
    listing: Listing<Flow>,
}

impl Flows {
    pub fn of(router: &Router, status: &Status, filter: &Filter) -> Result<Self> {
        let config = status.config();
        filter.check(config)?;
        let Measurement { flows, uncounted, is_incomplete } = Measurement::take(router);
        let ingress = config.ingress.iter().map(|rule| (Some(rule.group), rule.source));
        let egress = config.egress.iter().map(|rule| (rule.group, rule.source));
        let named = (ingress.clone().filter_map(only_flow).map(|it| (Direction::Ingress, it)))
            .chain(egress.clone().filter_map(only_flow).map(|it| (Direction::Egress, it)));
        let mut pending = BTreeMap::from_iter(named.map(|key| (key, Pending::default())));
        for ((direction, flow), traffic) in flows {
            pending.entry((direction, flow)).or_default().traffic = traffic;
            // A rule for any source is shown as the sources that it has had.
            pending.remove(&(direction, SourceGroup { source: None, ..flow }));
        }
        let mut gatherer = Gatherer {
            status,
            filter,
            ingress_rules: ingress.collect(),
            egress_rules: egress.collect(),
            pending,
            is_incomplete,
            listing: filter.listing(),
        };
        if status.multicast.is_some() {
            for flow in ingress_flows(router) {
                let flow = flow?;
                gatherer.add_joined(Direction::Ingress, flow.flow, Join::Ingress(flow));
            }
            for flow in egress_flows(router) {
                let flow = flow?;
                gatherer.add_joined(Direction::Egress, flow.flow, Join::Egress(flow));
            }
        }
        while let Some(((direction, flow), pending)) = gatherer.pending.pop_first() {
            gatherer.add(direction, flow, &pending);
        }
        let (mut flows, total) = gatherer.listing.finish()?;
        flows.sort_unstable_by_key(|it| (it.direction, it.group, it.source, it.sub_domain));
        Ok(Self { flows, total, uncounted_packets: uncounted })
    }
}

impl Gatherer<'_> {
    fn add_joined(&mut self, direction: Direction, flow: SourceGroup, join: Join) {
        let join = Rc::new(join);
        let mut own = self.pending.remove(&(direction, flow)).unwrap_or_default();
        if flow.source.is_none() {
            let later = self.pending.range_mut((direction, flow)..);
            for (_, source) in
                later.take_while(|((d, it), _)| (*d, it.group) == (direction, flow.group))
            {
                own.traffic = own.traffic.plus(source.traffic);
                source.joins.push(Rc::clone(&join));
            }
        }
        own.joins.push(join);
        self.add(direction, flow, &own);
    }

    /// Lists a flow, unless the filter refuses it or it has nowhere to go any longer.
    fn add(&mut self, direction: Direction, id: SourceGroup, known: &Pending) {
        if !self.filter.passes(id) {
            return;
        }
        let mut flow = Flow {
            direction,
            source: id.source,
            group: id.group,
            name: channel_name(self.status, id),
            joined: !known.joins.is_empty(),
            sub_domain: None,
            interfaces: Vec::new(),
            receivers: None,
            te_bits: None,
            ingress: None,
            standby: Vec::new(),
            switchovers: 0,
            state: State::Flowing,
            reason: None,
            traffic: known.traffic,
        };
        flow.judge_by_traffic(self.is_incomplete);
        match direction {
            Direction::Ingress => self.apply_ingress_rules(&mut flow, id),
            Direction::Egress => self.apply_egress_rules(&mut flow, id),
        }
        for join in &known.joins {
            match &**join {
                Join::Ingress(join) => flow.add_receivers(join),
                Join::Egress(join) => flow.add_hosts(join, join.flow == id),
            }
        }
        flow.interfaces.sort_unstable();
        flow.interfaces.dedup();
        let has_receivers = match direction {
            Direction::Ingress => flow.receivers.is_some() || flow.te_bits.is_some(),
            Direction::Egress => !flow.interfaces.is_empty(),
        };
        if has_receivers && self.filter.passes_any_of(flow.interfaces.iter().map(String::as_str)) {
            let (is_silent, bytes) = (flow.state == State::Silent, flow.bytes());
            self.listing.add(flow, is_silent, bytes);
        }
    }

    /// The counters do not tell interfaces apart, so this takes each interface's best rule.
    fn apply_ingress_rules(&self, flow: &mut Flow, id: SourceGroup) {
        let config = self.status.config();
        let mut best = BTreeMap::new();
        for rule in self.ingress_rules.matching(id).map(|index| &config.ingress[index]) {
            best.entry(rule.interface).or_insert(rule);
        }
        for (interface, rule) in best {
            flow.interfaces.push(config.interfaces[interface].name.clone());
            flow.sub_domain = Some(rule.sub_domain);
            match &rule.receivers {
                Receivers::Bier(bfr_ids) => extend(&mut flow.receivers, bfr_ids),
                Receivers::Te { bits, .. } => extend(&mut flow.te_bits, bits),
            }
        }
    }

    fn apply_egress_rules(&self, flow: &mut Flow, id: SourceGroup) {
        let config = self.status.config();
        let rules = Vec::from_iter(self.egress_rules.matching(id).map(|it| &config.egress[it]));
        let names = rules.iter().map(|rule| config.interfaces[rule.interface].name.clone());
        flow.interfaces.extend(names);
        if let Some(first) = rules.first() {
            flow.sub_domain =
                first.sub_domain.filter(|&id| rules.iter().all(|it| it.sub_domain == Some(id)));
            let bfr_id = first.bfir_id.filter(|&id| rules.iter().all(|it| it.bfir_id == Some(id)));
            flow.ingress = bfr_id.map(|bfr_id| Ingress {
                bfr_id,
                bfr_prefix: None,
                asked: false,
                last_packet_ms_ago: None,
            });
        }
    }
}

impl Flow {
    fn judge_by_traffic(&mut self, is_incomplete: bool) {
        let has_counters = self.traffic.packets.is_some();
        (self.state, self.reason) = match has_counters {
            true if self.traffic.is_recent() => (State::Flowing, None),
            false if is_incomplete => (State::Uncounted, None),
            true => (State::Idle, Some("its packets have stopped".into())),
            false => (State::Idle, Some("no packet has been counted".into())),
        };
    }

    fn add_receivers(&mut self, join: &IngressFlow) {
        extend(&mut self.receivers, &join.receivers.iter().map(|it| it.bfr_id).collect());
        self.interfaces.extend(join.reported_on.iter().map(ToString::to_string));
        self.sub_domain = Some(join.sub_domain);
        if self.state == State::Idle {
            self.state = State::Silent;
        }
    }

    /// The state of a (*,G) says nothing of one source, so it counts only if `is_own`.
    fn add_hosts(&mut self, join: &EgressFlow, is_own: bool) {
        let describe = |router: IngressRouter| {
            let asked = join.asked.iter().find(|it| it.router == router);
            Ingress {
                bfr_id: router.bfr_id,
                bfr_prefix: Some(router.bfr_prefix),
                asked: asked.is_some(),
                last_packet_ms_ago: asked.and_then(|it| it.last_packet).map(millis),
            }
        };
        let asked = join.asked.iter().map(|it| it.router);
        let unasked = join.channel.ingress.iter().filter(|&&it| asked.clone().all(|r| r != it));
        let others = asked.clone().chain(unasked.copied()).filter(|&it| Some(it) != join.selected);
        self.standby = others.map(describe).collect();
        self.ingress = join.selected.map(describe);
        self.interfaces.extend(join.interfaces.iter().map(ToString::to_string));
        (self.sub_domain, self.switchovers) = (Some(join.channel.sub_domain), join.switchovers);
        if !is_own {
            return;
        }
        let last_packet = &mut self.traffic.last_packet_ms_ago;
        *last_packet = last_packet.or(self.ingress.as_ref().and_then(|it| it.last_packet_ms_ago));
        (self.state, self.reason) = match join.state {
            FlowState::Receiving => (State::Flowing, None),
            FlowState::Joining => (State::Joining, None),
            FlowState::Silent => (State::Silent, Some("no ingress sends it".into())),
            FlowState::NoIngress => {
                (State::Silent, join.no_ingress.map(|it| it.explanation().into()))
            }
        };
    }

    fn bytes(&self) -> usize {
        let texts = self.interfaces.iter().chain(&self.name).chain(&self.reason);
        let ranges = self.receivers.iter().chain(&self.te_bits).map(|it| it.0.ranges().count());
        FLOW + texts.map(|text| ITEM + 2 * text.len()).sum::<usize>()
            + ITEM * (ranges.sum::<usize>() + 10 * self.standby.len())
    }
}

fn extend(ids: &mut Option<Ids>, more: &IdSet) {
    if !more.is_empty() {
        *ids = Some(Ids(union(ids.iter().map(|it| &it.0).chain([more]))));
    }
}
