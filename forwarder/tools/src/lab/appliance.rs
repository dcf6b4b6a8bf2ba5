//! Fits a planned file to a lab, whatever the topology's `config` says of real servers.

use std::path::Path;

use anyhow::Result;
use toml_edit::{DocumentMut, Item, Table, value};

use super::metrics;

const HOLD_MS: i64 = 200;

/// `devices` has the device that the lab makes for an interface, if it makes one.
pub fn fit<'a>(
    text: &str,
    socket: &Path,
    devices: impl Fn(&str) -> Option<&'a str>,
) -> Result<String> {
    let mut file: DocumentMut = text.parse()?;
    let interfaces = file.get_mut("interface").and_then(Item::as_array_of_tables_mut);
    let ports = interfaces.into_iter().flat_map(|it| it.iter_mut());
    for (port, number) in ports.filter(|it| it.contains_key("device")).zip(1..) {
        match port.get("name").and_then(Item::as_str).and_then(&devices) {
            Some(device) => port["device"] = value(device),
            // A lab must not take over a real device.
            None => {
                port["device"] = value(format!("absent{number}"));
                port["optional"] = value(true);
            }
        }
    }
    let socket = socket.to_string_lossy();
    file["dataplane"] = table([("idle", "adaptive"), ("hugepages", "off")]);
    file["management"] = table([("metrics", metrics::ADDRESS), ("socket", &socket)]);
    file.entry("protection").or_insert(table([("hold-ms", HOLD_MS), ("max-hold-ms", HOLD_MS)]));
    Ok(file.to_string())
}

fn table<V: Into<toml_edit::Value>>(keys: [(&str, V); 2]) -> Item {
    Item::Table(Table::from_iter(keys.map(|(key, it)| (key, value(it)))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_real_device_core_or_listener_is_left() {
        let text = r#"
            dataplane.workers = [2, 3]
            management.restconf.listen = "0.0.0.0:8443"
            protection.hold-ms = 7"#;
        let ports = "[[interface]]\nname = 'lan'\ndevice = 'eth1'\n\
                     [[interface]]\nname = 'more'\ndevice = '0000:3b:00.0'\n";
        let text = format!("{text}\n{ports}");
        let fitted = fit(&text, Path::new("/s"), |name| (name == "lan").then_some("veth")).unwrap();
        for gone in ["workers", "restconf", "eth1", "0000:3b", "max-hold-ms"] {
            assert!(!fitted.contains(gone), "{fitted}");
        }
        assert!(fitted.contains("\"veth\"") && fitted.contains("optional = true"), "{fitted}");
    }
}
