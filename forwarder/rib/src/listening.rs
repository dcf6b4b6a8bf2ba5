//! The interfaces that take IGMP, MLD and joins.

use bier::Routing;
use bierd_config::{Config, ControlConfig, Role};

/// What each interface takes for the membership protocols and the overlay. The other fields are not
/// set. With `solicited_nodes`, each interface that has IPv6 answers MLD queries.
pub fn by_interface(
    config: &Config,
    control: &ControlConfig,
    solicited_nodes: bool,
) -> Vec<Routing> {
    let routing = |interface: &bierd_config::Interface| {
        let mut routing = Routing::default();
        routing.mld_queries = solicited_nodes && interface.first_ipv6_address().is_some();
        routing.joins = interface.role == Role::Core && !control.joined_rules.is_empty();
        routing
    };
    let mut all: Vec<_> = config.interfaces.iter().map(routing).collect();
    let igmp = control.igmp.interfaces.iter().map(|it| (it.interface, true));
    let mld = control.mld.interfaces.iter().map(|it| (it.interface, false));
    let reporting = control.reporting_rules.iter().filter_map(|&index| config.ingress.get(index));
    let reporting = reporting.map(|rule| (rule.interface, rule.group.addr().is_ipv4()));
    for (interface, is_ipv4) in igmp.chain(mld).chain(reporting) {
        match all.get_mut(interface) {
            Some(routing) if is_ipv4 => routing.igmp = true,
            Some(routing) => routing.mld = true,
            None => {}
        }
    }
    all
}
