//! `[[flow]]`.

use std::collections::HashSet;
use std::net::{IpAddr, Ipv4Addr};

use bierd_config::{SourceGroup, Standby, brief};
use ipnet::IpNet;
use toml::Spanned;

use super::fields::{Fields, Table, Value, prefix};
use super::native::Reader;
use super::{RouterIndex, Span};
use crate::limits;

const KEYS: &[&str] = &["group", "source", "from", "to", "te", "standby", "silence-ms", "name"];
/// The keys that go into an `[[overlay.channel]]`.
const CHANNEL_KEYS: [&str; 3] = ["standby", "silence-ms", "name"];

/// Multicast from one router's senders to other routers' receivers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Flow {
    /// The flow's groups.
    pub group: IpNet,
    /// The flow's source. `None`: any.
    pub source: Option<IpAddr>,
    /// The BFIR.
    pub from: RouterIndex,
    /// The BFIRs that stand by for `from`, in order of preference.
    pub standbys: Vec<RouterIndex>,
    /// The BFERs: ascending, never empty, and without a BFIR. For a flow that is `joined`, they are
    /// all routers that have a LAN, the BFIRs too.
    pub to: Vec<RouterIndex>,
    /// Whether a BFER gets the flow only while its hosts ask for it.
    pub joined: bool,
    /// Whether the flow takes a BIER-TE tree.
    pub te: bool,
    pub(crate) standby: Option<Standby>,
    pub(crate) silence_ms: Option<u32>,
    pub(crate) name: Option<String>,
    pub(crate) at: Span,
}

impl Flow {
    /// The BFIRs, in order of preference.
    pub fn head_ends(&self) -> impl Iterator<Item = RouterIndex> + Clone {
        std::iter::once(self.from).chain(self.standbys.iter().copied())
    }

    /// Whether the BFERs ask a BFIR for the flow. They do so to choose among several, too.
    pub fn has_channel(&self) -> bool {
        self.joined || !self.standbys.is_empty()
    }

    /// Whether a join must name a source that the flow does not.
    pub(crate) fn lacks_source(&self) -> bool {
        let is_ssm = |group| SourceGroup { group, source: None }.is_ssm();
        self.source.is_none() && [self.group.addr(), self.group.broadcast()].into_iter().any(is_ssm)
    }
}

impl Reader<'_> {
    pub(super) fn flows(&mut self, root: Table) {
        let (mut sent, mut channels) = (HashSet::new(), HashSet::new());
        for entry in self.fields.tables(root, "flow", KEYS) {
            let flow = self.flow(entry);
            if self.receivers > limits::RECEIVERS {
                let help = format!("the limit is {} for all flows together", limits::RECEIVERS);
                return self.fields.remarks.error(entry.at.span(), "too many receivers", &help);
            }
            let Some(flow) = flow else { continue };
            let (at, remarks) = (flow.at.clone(), &mut self.fields.remarks);
            if !flow.head_ends().all(|from| sent.insert((flow.group, flow.source, from))) {
                let message = "duplicate flow: another has this `group`, `source` and `from`";
                remarks.error(at, message, "list all receivers in one");
            } else if flow.has_channel() && !channels.insert((flow.group, flow.source)) {
                let message = "duplicate flow: another has this `group` and `source`";
                remarks.error(at, message, "list all head-ends in one `from`");
            }
            self.topology.flows.push(flow);
        }
    }

    fn flow(&mut self, entry: Table) -> Option<Flow> {
        let fields = &mut self.fields;
        let at = fields.required(entry, "group", "\"232.1.1.1\"");
        let help = "groups lie in 224.0.0.0/4 or ff00::/8, and link-local ones are never forwarded";
        let read = |text: &str| prefix(text).map(|it| it.trunc()).filter(is_routable_group);
        let group = at.and_then(|it| fields.parsed(it, ("a routable multicast group", help), read));
        let source = entry.get("source").map(|value| source(fields, value, group));
        let te = entry.get("te").and_then(|it| fields.flag(it)) == Some(true);
        let standbys = [("cold", Standby::Cold), ("hot", Standby::Hot)];
        let standby = entry.get("standby").and_then(|it| fields.word(it, &standbys));
        let silence_ms = entry.get("silence-ms").and_then(|it| fields.number(it, 1..=3_600_000));
        let name = entry.get("name").and_then(|it| channel_name(fields, it));
        let from = fields.required(entry, "from", "\"ams\"");
        let to = fields.required(entry, "to", "[\"fra\", \"par\"]");
        let head_ends = from.and_then(|it| self.head_ends(it));
        let joined = to?.get_ref().as_str().is_some_and(|it| it.eq_ignore_ascii_case("joined"));
        let to = self.receivers(to?, joined, head_ends.as_deref())?;
        let (&from, standbys) = head_ends.as_ref()?.split_first()?;
        let flow = Flow {
            group: group?,
            source: source.map_or(Some(None), |it| it.map(Some))?,
            from,
            standbys: standbys.to_vec(),
            to,
            joined,
            te,
            standby,
            silence_ms,
            name,
            at: at.map(Spanned::span),
        };
        self.review_channel(entry, &flow);
        Some(flow)
    }

    fn head_ends(&mut self, value: Value) -> Option<Vec<RouterIndex>> {
        let names = match value.get_ref().as_str() {
            Some(_) => std::slice::from_ref(value),
            None => self.fields.array(value, "a name, or an array of names")?,
        };
        if !(1..=limits::HEAD_ENDS).contains(&names.len()) {
            let help = format!("name 1 to {} routers, the preferred one first", limits::HEAD_ENDS);
            return self.fields.refuse(value, &format!("`from` has {} names", names.len()), &help);
        }
        let routers = self.routers_with_lans(names)?;
        if let Some(again) = (0..routers.len()).find(|&it| routers[..it].contains(&routers[it])) {
            return self.fields.refuse(&names[again], "`from` names this router twice", "");
        }
        Some(routers)
    }

    fn routers_with_lans(&mut self, names: &[Spanned<toml::de::DeValue>]) -> Option<Vec<usize>> {
        let router = |name| {
            let router = self.router_named(name)?;
            if !self.topology.has_lan(router) {
                let message = format!("`{}` has no LAN", brief(self.topology.name(router)));
                return self.fields.refuse(name, &message, "a flow enters and leaves by a `lan`");
            }
            Some(router)
        };
        names.iter().map(router).collect::<Vec<_>>().into_iter().collect()
    }

    fn receivers(
        &mut self,
        value: Value,
        joined: bool,
        head_ends: Option<&[RouterIndex]>,
    ) -> Option<Vec<RouterIndex>> {
        let is_all = joined || value.get_ref().as_str() == Some("*");
        let mut to = if is_all {
            (0..self.topology.routers.len()).filter(|&it| self.topology.has_lan(it)).collect()
        } else {
            let wanted = "an array of names, \"*\" for all routers, or \"joined\"";
            let names = self.fields.array(value, wanted)?;
            self.routers_with_lans(names)?
        };
        to.sort_unstable();
        to.dedup();
        let named = to.len();
        if !joined {
            to.retain(|router| head_ends.is_none_or(|it| !it.contains(router)));
        }
        self.receivers += to.len();
        head_ends?;
        if to.is_empty() {
            return self.fields.refuse(value, "this flow has no receivers", "name another router");
        } else if !is_all && to.len() < named {
            let help = "its receivers share a LAN with the sender, so it gets no copy";
            self.fields.remarks.warning(value.span(), "`to` names the router of `from`", help);
        }
        Some(to)
    }

    /// Refuses what a channel cannot do, and its keys on a flow that has none.
    fn review_channel(&mut self, entry: Table, flow: &Flow) {
        let remarks = &mut self.fields.remarks;
        let host_bits = flow.group.max_prefix_len() - flow.group.prefix_len();
        if !flow.has_channel() {
            for (key, value) in CHANNEL_KEYS.iter().filter_map(|&it| Some((it, entry.get(it)?))) {
                let help = "it is for a flow with `to = \"joined\"`, or with several `from`";
                remarks.error(value.span(), &format!("`{key}` has no effect here"), help);
            }
        } else if flow.te {
            let message = "a BIER-TE tree has one head-end and fixed receivers";
            let help = "leave out `te`; or name one router in `from`, and list those of `to`";
            remarks.error(entry.get("te").map(Spanned::span), message, help);
        } else if flow.source.is_some_and(|it| it.is_unspecified() || it == Ipv4Addr::BROADCAST) {
            let at = entry.get("source").map(Spanned::span);
            remarks.error(at, "no host sends from this address", "leave `source` out for any");
        } else if !flow.joined && flow.lacks_source() {
            let message = "several `from` need a `source` for a source-specific group";
            let help = "the receivers ask one head-end for it; add the address that all send from";
            remarks.error(flow.at.clone(), message, help);
        } else if !flow.joined && u32::from(host_bits) > limits::STATIC_GROUPS.ilog2() {
            let message =
                format!("several `from` serve at most {} fixed groups", limits::STATIC_GROUPS);
            let help =
                "each is asked for all the time; write a longer prefix, or `to = \"joined\"`";
            remarks.error(flow.at.clone(), &message, help);
        }
    }
}

fn source(fields: &mut Fields, value: Value, group: Option<IpNet>) -> Option<IpAddr> {
    let fits = |it: &IpAddr| {
        !it.is_multicast() && group.is_none_or(|group| group.addr().is_ipv4() == it.is_ipv4())
    };
    let what = ("a sender", "write a unicast address of the group's family");
    fields.parsed(value, what, |text| text.parse().ok().filter(fits))
}

fn channel_name(fields: &mut Fields, value: Value) -> Option<String> {
    let is_fit = |it: &str| (1..=200).contains(&it.len()) && !it.contains(char::is_control);
    let what = ("a channel's name", "write 1 to 200 bytes, without control characters");
    fields.parsed(value, what, |text| is_fit(text).then(|| text.to_owned()))
}

fn is_routable_group(group: &IpNet) -> bool {
    let link_local = match group.broadcast() {
        IpAddr::V4(last) => matches!(last.octets(), [224, 0, 0, _]),
        IpAddr::V6(last) => last.segments()[0] & 0xf <= 2,
    };
    group.addr().is_multicast() && !link_local
}
