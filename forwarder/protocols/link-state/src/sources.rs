//! The routers behind which a multicast source lies.

use std::net::IpAddr;
use std::sync::LazyLock;

use bierd_config::IngressRouter;
use ipnet::IpNet;

use crate::graph::NodeIndex;
use crate::spf::{Cost, Tree, Trees};
use crate::unicast::{Origin, Preference};
use crate::{Settings, SubDomain};

/// For each prefix that can be reached, the routers that advertise it. It holds their order and no
/// metric, so two are equal if they give the same answers.
///
/// They are sorted on first use, so that a run's routes do not wait for that.
#[derive(Debug)]
pub struct Sources(LazyLock<Vec<Advertiser>, Box<dyn FnOnce() -> Vec<Advertiser> + Send>>);

impl Default for Sources {
    fn default() -> Self {
        Self(LazyLock::new(Box::new(Vec::new)))
    }
}

impl PartialEq for Sources {
    fn eq(&self, other: &Self) -> bool {
        *self.0 == *other.0
    }
}

impl Eq for Sources {}

/// One router's advertisement of a prefix, in the order of preference. The flag is set unless it is ours.
type Offer = (IpNet, bool, Preference, Cost, Option<IngressRouter>);

/// They are sorted by sub-domain and prefix, and then with the nearest first.
#[derive(Debug, PartialEq, Eq)]
struct Advertiser {
    sub_domain: u8,
    prefix: IpNet,
    /// `None`: it has no BFR-id in the sub-domain.
    router: Option<IngressRouter>,
}

impl Sources {
    pub(crate) fn find(trees: &mut Trees, settings: &Settings) -> Self {
        let wanted = settings.sources_in.iter().filter_map(|&id| settings.sub_domain(id));
        let offers: Vec<_> = wanted.map(|it| (it.id, offers(trees.of(it.mt_id), it))).collect();
        Self(LazyLock::new(Box::new(|| offers.into_iter().flat_map(advertisers).collect())))
    }

    /// The routers with a BFR-id that advertise the longest prefix that holds `source`. We are the
    /// first if we are one, and the others follow by their distance.
    pub fn ingress_for(&self, sub_domain: u8, source: IpAddr) -> Vec<IngressRouter> {
        let of_prefix = |prefix| {
            let key = |it: &Advertiser| (it.sub_domain, it.prefix);
            let from = &self.0[self.0.partition_point(|it| key(it) < (sub_domain, prefix))..];
            let count = from.iter().take_while(|it| key(it) == (sub_domain, prefix)).count();
            (count > 0).then(|| from[..count].iter().filter_map(|it| it.router).collect())
        };
        let mut prefixes = std::iter::successors(Some(IpNet::from(source)), IpNet::supernet);
        prefixes.find_map(of_prefix).unwrap_or_default()
    }
}

/// The offers of each router.
fn offers(tree: &Tree, sub_domain: &SubDomain) -> Vec<Vec<Offer>> {
    let of_node = |node| {
        let is_ours = tree.root == Some(node);
        let bfr = match is_ours {
            true => sub_domain.bfr_id.map(|bfr_id| (bfr_id, sub_domain.bfr_prefix)),
            false => tree.graph[node].bfr(sub_domain.id).map(|it| (it.bfr_id, it.prefix)),
        };
        let router = (bfr.filter(|&(bfr_id, _)| bfr_id != 0))
            .map(|(bfr_id, prefix)| IngressRouter { bfr_id, bfr_prefix: prefix.addr() });
        let rank = |it: Origin| {
            let cost = tree.paths_to(node, it.metric)?.cost;
            Some((it.prefix, !is_ours, it.preference, cost, router))
        };
        let origins = tree.graph[node].all_origins(node, tree.settings);
        let origins = origins.filter(|it| go_together(it.mt_id, sub_domain.mt_id));
        origins.filter_map(rank).collect()
    };
    (0..tree.graph.size() as NodeIndex).map(of_node).collect()
}

fn advertisers((sub_domain, offers): (u8, Vec<Vec<Offer>>)) -> Vec<Advertiser> {
    let mut ranked = Vec::new();
    for mut own in offers {
        // A router may advertise a prefix twice, and only the better one counts.
        own.sort_unstable();
        own.dedup_by_key(|&mut (prefix, ..)| prefix);
        ranked.append(&mut own);
    }
    ranked.sort_unstable();
    let advertiser = |(prefix, _, _, _, router)| Advertiser { sub_domain, prefix, router };
    ranked.into_iter().map(advertiser).collect()
}

/// A sub-domain carries flows of both address families, whose sources may be advertised in two
/// topologies: 0 and 2 for unicast, or 3 and 4 for multicast (RFC 5120, section 7.5).
fn go_together(one: u16, other: u16) -> bool {
    one == other || matches!((one, other), (0 | 2, 0 | 2) | (3 | 4, 3 | 4))
}
