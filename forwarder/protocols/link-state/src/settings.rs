//! What the computation needs to know of our own router.

use std::collections::{BTreeMap, BTreeSet};

use bierd_config::{Bsl, Config, Encapsulation, IdSet, Isis, IsisSubDomain, Level};
use ipnet::IpNet;

use crate::NodeId;

/// Our router's part in the network.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    /// Our router.
    pub root: NodeId,
    /// By sub-domain, the BFR-ids at whose routers no repair tunnel may end.
    pub excluded_tunnel_ends: BTreeMap<u8, IdSet>,
    /// Whether we route within one area. Only then do the attached and the down bit count.
    pub is_level_1: bool,
    /// Whether unicast routes are wanted.
    pub carries_unicast: bool,
    /// The sub-domains that are learned, each once.
    pub sub_domains: Vec<SubDomain>,
    /// The sub-domains for which [`Sources`](crate::Sources) are wanted.
    pub sources_in: BTreeSet<u8>,
}

/// A sub-domain that is learned.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SubDomain {
    /// The sub-domain id.
    pub id: u8,
    /// Its topology.
    pub mt_id: u16,
    /// Our BFR-prefix. Others' BIER Info is read from prefixes of its family.
    pub bfr_prefix: IpNet,
    /// Our BFR-id. `None` on a router that only transits.
    pub bfr_id: Option<u16>,
    /// The bitstring lengths that need routes, each once.
    pub lengths: Vec<Length>,
}

/// One bitstring length of a sub-domain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Length {
    /// The length.
    pub bsl: Bsl,
    /// What copies are sent in. Without MPLS, each BIFT-id encodes its length, sub-domain and set.
    pub encapsulation: Encapsulation,
    /// The last set that we receive. `None`: we only impose this length.
    pub max_si: Option<u8>,
}

impl Settings {
    /// The settings of an instance of IS-IS, which belongs to `config`.
    pub fn of_isis(isis: &Isis, config: &Config) -> Self {
        let sub_domain = |&IsisSubDomain { id, bfr_prefix, mt_id, .. }: &IsisSubDomain| {
            let configured = config.sub_domain(id)?;
            let (bfr_id, lengths) = (configured.bfr_id, lengths(configured));
            Some(SubDomain { id, mt_id, bfr_prefix, bfr_id, lengths })
        };
        Self {
            root: isis.system_id.into(),
            excluded_tunnel_ends: BTreeMap::new(),
            is_level_1: isis.level == Level::One,
            carries_unicast: isis.carries_unicast(),
            sub_domains: isis.sub_domains.iter().filter_map(sub_domain).collect(),
            sources_in: BTreeSet::new(),
        }
    }

    pub(crate) fn sub_domain(&self, id: u8) -> Option<&SubDomain> {
        self.sub_domains.iter().find(|it| it.id == id)
    }
}

/// Only MPLS can be advertised, so a sub-domain that has it learns no other encapsulation.
fn lengths(sub_domain: &bierd_config::SubDomain) -> Vec<Length> {
    let ranges = || sub_domain.in_bift_ids.iter();
    let preferred = ranges().map(|it| it.encapsulation).min().unwrap_or_default();
    let length = |bsl| {
        let received = || ranges().filter(|it| it.bsl == bsl);
        let encapsulation = (received().map(|it| it.encapsulation).min())
            .filter(|&it| it == preferred || preferred != Encapsulation::Mpls)
            .or((sub_domain.bsl == Some(bsl)).then_some(preferred))?;
        Some(Length { bsl, encapsulation, max_si: received().map(|it| it.max_si).max() })
    };
    Bsl::ALL.into_iter().filter_map(length).collect()
}
