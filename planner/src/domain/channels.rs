//! Finds the ingress routers of each channel, and a packet that each would send for it.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::net::IpAddr;
use std::sync::Arc;

use bierd_config::{Channel, Config, ControlConfig, IngressRouter, SourceGroup};
use ipnet::IpNet;

use super::rules::{ByGroup, Datagram, overlap};
use crate::RouterIndex;
use crate::budget::{Budget, Exceeded};

/// The cost in steps of making a packet for one rule, and of selecting the rule for that packet.
const RULE_STEPS: usize = 200;
/// The groups that are tried in a prefix, in case longer prefixes take some of them.
const GROUPS_TRIED: usize = 4;

/// The packets that an ingress router would send for a channel, each with its rule.
type Offers = Arc<[(usize, Datagram)]>;

/// What one ingress router would send to an egress router that asks for a channel.
pub struct Feed {
    pub ingress: RouterIndex,
    pub rule: usize,
    pub datagram: Datagram,
    /// What the egress asks for.
    pub join: SourceGroup,
}

pub struct Finder<'a> {
    configs: &'a [Config],
    controls: &'a [Arc<ControlConfig>],
    names: &'a [&'a str],
    budget: &'a Budget,
    owners: HashMap<(u8, u16), RouterIndex>,
    /// The ingress rules of each router.
    rules: Vec<ByGroup<usize>>,
    joined_rules: ByGroup<RouterIndex>,
    /// The routers that advertise each subnet in IS-IS.
    subnets: ByGroup<(IpNet, RouterIndex)>,
    /// Many egress routers have the same channel.
    offers: HashMap<(RouterIndex, u8, IpNet, Option<IpNet>), Offers>,
}

impl<'a> Finder<'a> {
    pub fn new(
        configs: &'a [Config],
        controls: &'a [Arc<ControlConfig>],
        names: &'a [&'a str],
        budget: &'a Budget,
    ) -> Self {
        let routers = configs.iter().zip(controls).enumerate();
        let owners = routers.clone().flat_map(|(router, (config, _))| {
            config.sub_domains.iter().filter_map(move |it| Some(((it.id, it.bfr_id?), router)))
        });
        let joined_rules = routers.clone().flat_map(|(router, (config, control))| {
            control.joined_rules.iter().map(move |&rule| (config.ingress[rule].group, router))
        });
        let subnets = routers.flat_map(|(router, (config, control))| {
            let interfaces = control.isis.iter().flat_map(|isis| &isis.interfaces);
            let addresses = interfaces.flat_map(|it| &config.interfaces[it.interface].addresses);
            addresses.map(move |it| (it.trunc(), (it.trunc(), router)))
        });
        let rules = |config: &Config| config.ingress.iter().map(|it| it.group).zip(0..).collect();
        Self {
            configs,
            controls,
            names,
            budget,
            owners: owners.collect(),
            rules: configs.iter().map(rules).collect(),
            joined_rules: joined_rules.collect(),
            subnets: subnets.collect(),
            offers: HashMap::new(),
        }
    }

    /// The feeds of a channel of `egress`, in order of preference. An error completes the sentence
    /// "The egress asks…".
    pub fn feeds(
        &mut self,
        egress: RouterIndex,
        channel: &Arc<Channel>,
    ) -> Result<Vec<Result<Feed, String>>, Exceeded> {
        let mut routers: Vec<_> =
            channel.ingress.iter().map(|it| self.named(channel.sub_domain, it)).collect();
        if routers.is_empty() {
            routers.extend(self.advertisers(channel)?.into_iter().map(Ok));
        }
        let mut feeds = Vec::new();
        for router in routers {
            match router {
                Ok(ingress) => feeds.extend(self.feed(egress, channel, ingress)?.transpose()),
                Err(reason) => feeds.push(Err(reason)),
            }
        }
        Ok(feeds)
    }

    fn named(&self, sub_domain: u8, named: &IngressRouter) -> Result<RouterIndex, String> {
        let IngressRouter { bfr_id, bfr_prefix } = *named;
        let owner = self.owners.get(&(sub_domain, bfr_id));
        let &router = owner.ok_or_else(|| format!("BFR-id {bfr_id}, which no router has"))?;
        let theirs = self.configs[router].sub_domain(sub_domain).into_iter();
        let theirs: Vec<_> = theirs.flat_map(|it| &it.bfr_prefixes).map(IpNet::addr).collect();
        if theirs.iter().any(|it| it.to_canonical() == bfr_prefix.to_canonical()) {
            return Ok(router);
        }
        let theirs = theirs.first().map_or("none".into(), IpAddr::to_string);
        Err(format!("{} by the BFR-prefix {bfr_prefix}, but it has {theirs}", self.names[router]))
    }

    /// The routers with the best route to the channel's source, or to one that a joined rule takes.
    fn advertisers(&mut self, channel: &Channel) -> Result<BTreeSet<RouterIndex>, Exceeded> {
        let mut sources = BTreeSet::from_iter(channel.only_source());
        let senders: Vec<_> = self.joined_rules.overlapping(channel.group).copied().collect();
        self.budget.spend(senders.len() * RULE_STEPS)?;
        for router in senders {
            sources.extend(self.offers(router, channel)?.iter().map(|(_, it)| it.source));
        }
        let best = |source: IpAddr| {
            let mut covering = self.subnets.covering(source.into()).peekable();
            let longest = covering.peek().map(|(subnet, _)| *subnet);
            covering.take_while(move |(subnet, _)| Some(*subnet) == longest).map(|it| it.1)
        };
        Ok(sources.into_iter().flat_map(best).collect())
    }

    /// `None`: other channels serve all that the ingress offers.
    fn feed(
        &mut self,
        egress: RouterIndex,
        channel: &Arc<Channel>,
        ingress: RouterIndex,
    ) -> Result<Result<Option<Feed>, String>, Exceeded> {
        let offers = self.offers(ingress, channel)?;
        if offers.is_empty() {
            let (name, id) = (self.names[ingress], channel.sub_domain);
            return Ok(Err(format!(
                "{name}, which has no `joined` rule for it in sub-domain {id}"
            )));
        }
        let feed = |&(rule, datagram): &(usize, Datagram)| {
            let Datagram { source, group } = datagram;
            let joins =
                [None, Some(source)].into_iter().map(|source| SourceGroup { group, source });
            let mut served = joins.filter_map(|join| self.controls[egress].channels.serve(join));
            let (_, join) = served.find(|(by, _)| Arc::ptr_eq(by, channel))?;
            Some(Feed { ingress, rule, datagram, join })
        };
        let feed = offers.iter().enumerate().find_map(|(tried, it)| Some((tried, feed(it)?)));
        self.budget.spend(feed.as_ref().map_or(offers.len(), |it| it.0 + 1) * RULE_STEPS)?;
        Ok(Ok(feed.map(|(_, feed)| feed)))
    }

    fn offers(&mut self, router: RouterIndex, channel: &Channel) -> Result<Offers, Exceeded> {
        let key = (router, channel.sub_domain, channel.group, channel.source);
        if let Some(offers) = self.offers.get(&key) {
            return Ok(Arc::clone(offers));
        }
        let (config, mut offers) = (&self.configs[router], Vec::new());
        for &index in self.rules[router].overlapping(channel.group) {
            self.budget.spend(GROUPS_TRIED * RULE_STEPS)?;
            let rule = &config.ingress[index];
            let is_joined = self.controls[router].joined_rules.contains(&index);
            let groups = overlap(Some(rule.group), Some(channel.group)).flatten();
            let fits = groups.zip(overlap(rule.source, channel.source));
            let Some((groups, sources)) = fits.filter(|_| is_joined) else { continue };
            let first = Datagram::local(config, rule, groups, sources);
            let others =
                groups.hosts().rev().take(GROUPS_TRIED).map(|group| Datagram { group, ..first });
            let tried = std::iter::once(first).chain(others);
            let is_its = |&it: &Datagram| {
                rule.sub_domain == channel.sub_domain
                    && self.selected(router, index, it) == Some(index)
            };
            offers.extend(tried.filter(is_its).map(|datagram| (index, datagram)));
        }
        self.budget.keep(size_of_val(&offers[..]))?;
        Ok(Arc::clone(self.offers.entry(key).or_insert(offers.into())))
    }

    /// The rule that takes a packet on the interface of the rule `like`.
    fn selected(&self, router: RouterIndex, like: usize, datagram: Datagram) -> Option<usize> {
        let rules = &self.configs[router].ingress;
        let covering = self.rules[router].covering(datagram.group.into()).copied();
        let matching = covering.filter(|&it| {
            rules[it].interface == rules[like].interface && datagram.matches(&rules[it])
        });
        matching.min_by_key(|&it| {
            Reverse((rules[it].group.prefix_len(), rules[it].source.map(|it| it.prefix_len())))
        })
    }
}
