//! The changes that a running daemon cannot take.

use std::collections::BTreeMap;

use super::{Config, Port};

impl Config {
    /// The keys that differ in `new` and that only a restart can change.
    pub fn changes_needing_restart(&self, new: &Self) -> Vec<String> {
        let (was, is) = (&self.dataplane, &new.dataplane);
        let mut keys: Vec<_> = changed([
            ("dataplane.workers", was.workers != is.workers),
            ("dataplane.hugepages", was.hugepages != is.hugepages),
            ("dataplane.eal-args", was.eal_args != is.eal_args),
            ("dataplane.buffers", was.buffers != is.buffers),
            ("dataplane.vector", was.vector != is.vector),
            ("management.metrics", self.management.metrics != new.management.metrics),
            ("management.socket", self.management.socket != new.management.socket),
            ("management.restconf", self.management.restconf != new.management.restconf),
        ])
        .map(String::from)
        .collect();

        let (old_ports, new_ports) = (self.ports_by_name(), new.ports_by_name());
        let added = new_ports.keys().filter(|name| !old_ports.contains_key(*name));
        for name in old_ports.keys().chain(added) {
            let port_keys = match (old_ports.get(name), new_ports.get(name)) {
                (Some(was), Some(is)) => port_changes(was, is),
                (Some(_), None) => vec!["device (removed)"],
                (None, _) => vec!["device (added)"],
            };
            keys.extend(port_keys.iter().map(|key| format!("interface[{name:?}].{key}")));
        }
        keys
    }

    fn ports_by_name(&self) -> BTreeMap<&str, &Port> {
        let name = |port: &Port| Some(self.interfaces.get(port.interface)?.name.as_str());
        self.ports.iter().filter_map(|port| Some((name(port)?, port))).collect()
    }
}

fn port_changes(was: &Port, is: &Port) -> Vec<&'static str> {
    changed([
        ("device", was.device != is.device),
        ("mac", was.mac != is.mac),
        ("queues", was.queues != is.queues),
        ("spread", was.spread != is.spread),
    ])
    .collect()
}

fn changed<const N: usize>(keys: [(&str, bool); N]) -> impl Iterator<Item = &str> {
    keys.into_iter().filter_map(|(key, differs)| differs.then_some(key))
}
