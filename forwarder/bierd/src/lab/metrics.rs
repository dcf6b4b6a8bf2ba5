//! What a lab's router says of itself. Each serves the default address in its own namespace.

use std::io::{Read, Write};
use std::net::TcpStream;

use anyhow::{Result, ensure};

use super::{End, PATIENCE, Router, namespace};

pub const ADDRESS: &str = "127.0.0.1:9580";

pub struct Metrics(String);

impl Router {
    /// Fails until the router forwards.
    pub fn metrics(&self) -> Result<Metrics> {
        let mut stream = namespace::inside(&self.namespace, || Ok(TcpStream::connect(ADDRESS)?))?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n")?;
        let mut answer = String::new();
        stream.read_to_string(&mut answer)?;
        ensure!(answer.contains("bierd_interface_up"), "{} is not forwarding", self.name);
        Ok(Metrics(answer))
    }
}

impl End {
    pub fn label(&self) -> String {
        format!("interface=\"{}\"", self.interface)
    }
}

impl Metrics {
    /// Over the series of a metric that have this label.
    pub fn sum(&self, name: &str, label: &str) -> u64 {
        let series = self.0.lines().filter_map(|line| line.strip_prefix(name)?.strip_prefix('{'));
        let values = series.filter(|it| it.contains(label)).filter_map(|it| it.rsplit(' ').next());
        values.filter_map(|value| value.parse::<u64>().ok()).sum()
    }

    pub fn is_up(&self, end: &End) -> bool {
        self.sum("bierd_neighbor_up", &end.label()) > 0
    }

    /// Up, and past its hold time.
    pub fn is_in_use(&self, end: &End) -> bool {
        self.is_up(end) && self.sum("bierd_neighbor_standby", &end.label()) == 0
    }

    pub fn has_carrier(&self, label: &str) -> bool {
        self.sum("bierd_interface_up", label) > 0
    }
}
