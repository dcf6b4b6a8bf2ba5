//! A scrape, or the `metrics.prom` of a replay.

use std::collections::BTreeMap;

pub struct Metrics {
    pub text: String,
    /// The value of each series, by its text: `name{label="value",...}`.
    pub series: BTreeMap<String, f64>,
}

impl Metrics {
    pub fn parse(text: &str) -> Self {
        let sample = |line: &str| {
            let (series, value) = line.rsplit_once(' ').unwrap();
            (series.to_owned(), value.parse().unwrap())
        };
        let lines = text.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
        Self { text: text.into(), series: lines.map(sample).collect() }
    }

    /// The sum of the series that a selector matches: `bierd_tx_packets_total{interface="east"}`.
    /// The quotes may be left out. A name that the scrape lacks is a mistake.
    #[track_caller]
    pub fn sum(&self, selector: &str) -> u64 {
        let (name, wanted) = split(selector);
        let family = self.series.iter().map(|(series, value)| (split(series), value));
        let family: Vec<_> = family.filter(|((found, _), _)| *found == name).collect();
        assert!(!family.is_empty(), "there is no metric {name}");
        let matching = family
            .into_iter()
            .filter(|((_, labels), _)| wanted.iter().all(|label| labels.contains(label)));
        matching.map(|(_, value)| value).sum::<f64>() as u64
    }

    pub fn received(&self, interface: &str) -> u64 {
        self.sum(&format!("bierd_rx_packets_total{{interface={interface}}}"))
    }

    pub fn sent(&self, interface: &str) -> u64 {
        self.sum(&format!("bierd_tx_packets_total{{interface={interface}}}"))
    }

    pub fn dropped(&self, reason: &str) -> u64 {
        self.sum(&format!("bierd_drops_total{{reason={reason}}}"))
    }

    /// The drop reasons whose count is not zero.
    pub fn drops(&self) -> BTreeMap<&str, u64> {
        let counted = self.series.iter().filter(|&(_, &value)| value > 0.0);
        let drops = counted.filter_map(|(series, &value)| {
            let (name, labels) = split(series);
            let (_, reason) = labels.into_iter().find(|&(label, _)| label == "reason")?;
            (name == "bierd_drops_total").then_some((reason, value as u64))
        });
        drops.collect()
    }
}

impl std::fmt::Display for Metrics {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let mut counted = self.series.iter().filter(|&(_, &value)| value != 0.0);
        counted.try_for_each(|(series, value)| writeln!(out, "{series} {value}"))
    }
}

fn split(series: &str) -> (&str, Vec<(&str, &str)>) {
    let (name, labels) = series.trim_end_matches('}').split_once('{').unwrap_or((series, ""));
    let pairs = labels.split(',').filter_map(|pair| pair.split_once('='));
    (name, pairs.map(|(label, value)| (label.trim(), value.trim_matches('"'))).collect())
}
