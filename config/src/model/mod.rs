//! A validated configuration: defaults are filled in, and names have become indices.

mod appliance;
mod bier;
mod channel;
mod control;
mod footprint;
mod id_set;
mod isis;
mod membership;
mod network;
mod overlay;
mod repair;
mod restart;
mod te;
mod values;

use std::net::IpAddr;

pub use appliance::*;
pub use bier::*;
pub use channel::*;
pub use control::*;
pub use id_set::*;
pub use isis::*;
pub use membership::*;
pub use network::*;
pub use overlay::*;
pub use repair::*;
pub use te::*;
pub use values::*;

/// The whole configuration of one router. Each index in it is in range.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Config {
    /// `[dataplane]`.
    pub dataplane: Dataplane,
    /// `[management]`.
    pub management: Management,
    /// `[protection]`.
    pub protection: Protection,
    /// The interfaces that have a device, in the file's order.
    pub ports: Vec<Port>,
    /// All interfaces, VLANs too, in the file's order.
    pub interfaces: Vec<Interface>,
    /// One entry for each distinct neighbour address.
    pub neighbors: Vec<Neighbor>,
    /// One link for each `[[neighbor]]` entry that names an interface.
    pub links: Vec<Link>,
    /// Transport labels that end here.
    pub local_labels: Vec<u32>,
    /// The IPv6 next header that announces BIER.
    pub ipv6_next_header: u8,
    /// `[[overlay.ingress]]`.
    pub ingress: Vec<IngressRule>,
    /// `[[overlay.egress]]`.
    pub egress: Vec<EgressRule>,
    /// The BIER sub-domains, one for each id.
    pub sub_domains: Vec<SubDomain>,
    /// The BIER-TE tables.
    pub te_tables: Vec<TeTable>,
}

impl Config {
    /// The BIER sub-domain with this id.
    pub fn sub_domain(&self, id: u8) -> Option<&SubDomain> {
        self.sub_domains.iter().find(|sub_domain| sub_domain.id == id)
    }

    /// The addresses that are ours: those of the interfaces, and BFR-prefixes of one host.
    pub fn own_addresses(&self) -> impl Iterator<Item = IpAddr> {
        let on_interfaces = self.interfaces.iter().flat_map(|interface| &interface.addresses);
        let prefixes = self.sub_domains.iter().flat_map(|sub_domain| &sub_domain.bfr_prefixes);
        let hosts = prefixes.filter(|prefix| prefix.prefix_len() == prefix.max_prefix_len());
        on_interfaces.chain(hosts).map(|prefix| prefix.addr())
    }
}
