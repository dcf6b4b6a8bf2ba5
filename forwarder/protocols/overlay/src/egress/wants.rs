//! From the hosts' joins to the flows that serve them, and the routers that can be asked.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bier::Upstream;
use bierd_config::{Channel, IngressRouter, SourceGroup};

use super::flow::Route;
use super::outbox::Sender;
use crate::settings::Settings;
use crate::{NoIngress, Underlay};

/// The interfaces that want each join, as the hosts named it.
pub type Wants = BTreeMap<SourceGroup, BTreeSet<Arc<str>>>;

/// The channel of `flow`, and the interfaces that it must leave by, if there are any.
pub fn demand<'a>(
    flow: SourceGroup,
    wants: &Wants,
    settings: &'a Settings,
) -> Option<(&'a Arc<Channel>, Vec<Arc<str>>)> {
    let (channel, _) = settings.channels.serve(flow).filter(|it| it.1 == flow)?;
    // A channel with one source also serves the join that names none.
    let any = SourceGroup { source: None, ..flow };
    let is_served =
        |_: &_| any != flow && settings.channels.serve(any).is_some_and(|it| it.1 == flow);
    let wanting = wants.get(&flow).into_iter().chain(wants.get(&any).filter(is_served)).flatten();
    let is_remote = |name: &&Arc<str>| flow.source.is_none_or(|it| !settings.is_local(name, it));
    let mut interfaces = Vec::from_iter(wanting.filter(is_remote).cloned());
    interfaces.sort();
    interfaces.dedup();
    (!interfaces.is_empty()).then_some((channel, interfaces))
}

pub fn route(
    flow: SourceGroup,
    channel: &Channel,
    settings: &Settings,
    underlay: &impl Underlay,
) -> Route {
    let sub_domain = channel.sub_domain;
    let ours = settings.sub_domains.get(&sub_domain).ok_or(NoIngress::NoBfrId)?;
    let (bfr_id, bfr_prefix) = (ours.bfr_id, ours.prefix_for(flow.group));
    let mut known = channel.ingress.clone();
    if let Some(source) = flow.source.filter(|_| known.is_empty()) {
        known = underlay.ingress_for(sub_domain, source);
        let mut interfaces = settings.interfaces.values();
        if known.is_empty() && interfaces.any(|it| it.local_sources.contains(source)) {
            known.push(IngressRouter { bfr_id, bfr_prefix: bfr_prefix.unwrap_or(source) });
        }
    }
    let why_not = if known.is_empty() { NoIngress::NoRoute } else { NoIngress::Unreachable };
    let is_reachable = |id| {
        id == bfr_id || (ours.bsl.locate(id).is_some() && underlay.is_reachable(sub_domain, id))
    };
    let mut routers = Vec::<IngressRouter>::new();
    for router in known.into_iter().filter(|it| is_reachable(it.bfr_id)) {
        if routers.len() < Upstream::MAX_ASKED
            && routers.iter().all(|it| it.bfr_id != router.bfr_id)
        {
            routers.push(router);
        }
    }
    let sender =
        Sender { sub_domain, bfr_id, bfr_prefix, bsl: ours.bsl, max_packet: ours.max_packet };
    if routers.is_empty() { Err(why_not) } else { Ok((sender, routers)) }
}
