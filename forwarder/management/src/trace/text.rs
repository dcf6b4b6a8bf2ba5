//! Formats an explanation as text.

use std::fmt;

use super::Explanation;
use super::steps::Step;
use bierd_config::SourceGroup;
use bierd_text::{Tone, counted, list, printable};

impl fmt::Display for Explanation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let arrival = format!("{} bytes on {}", self.length, printable(&self.interface));
        write!(out, "{} at {}: {}", Tone::Heading.paint(arrival), self.time, self.verdict())?;
        let headers = self.headers().into_iter().map(|(label, text)| (Tone::Plain, label, text));
        for (tone, label, text) in headers.chain(self.steps.iter().map(Step::line)) {
            write!(out, "\n  {}", tone.paint(format_args!("{label:<8} {}", printable(&text))))?;
        }
        Ok(())
    }
}

impl Explanation {
    fn verdict(&self) -> String {
        let drops = self.steps.iter().filter(|step| matches!(step, Step::Drop { .. })).count();
        match (self.sent as u64, drops as u64) {
            (0, 0) if self.steps.iter().any(|step| matches!(step, Step::Route { .. })) => {
                "waits for ARP or neighbour discovery".into()
            }
            (0, 0) => "for the router itself".into(),
            (0, _) => "dropped".into(),
            (sent, 0) => format!("{} sent", counted(sent, "frame")),
            (sent, _) => {
                format!("{} sent, {}", counted(sent, "frame"), counted(drops as u64, "drop"))
            }
        }
    }

    fn headers(&self) -> Vec<(&'static str, String)> {
        let mut lines = Vec::new();
        lines.extend(self.bier.as_ref().map(|header| ("header", header.to_string())));
        if !self.steps.iter().any(|step| matches!(step, Step::Table { .. })) {
            let bits = self.bier.as_ref().and_then(|header| header.bits.as_ref());
            lines.extend(bits.map(|bits| ("bits", bits.to_string())));
        }
        let label = if self.bier.is_some() { "payload" } else { "ip" };
        lines.extend(self.ip.as_ref().map(|ip| (label, ip.to_string())));
        if lines.is_empty() {
            lines.extend(self.ethertype.map(|it| ("frame", format!("EtherType {it:#06x}"))));
        }
        lines
    }
}

impl Step {
    fn line(&self) -> (Tone, &'static str, String) {
        let if_sent = |sent: bool| if sent { Tone::Good } else { Tone::Plain };
        match self {
            Self::Ingress { rule, group, source, entropy } => {
                let source = source.as_ref().map(|it| format!(" from {it}")).unwrap_or_default();
                let entropy = entropy.map(|it| format!(": entropy {it}")).unwrap_or_default();
                (Tone::Plain, "ingress", format!("rule {rule}, {group}{source}{entropy}"))
            }
            &Self::Joined { group, source, ref bfr_ids } => {
                let flow = SourceGroup { group, source };
                (Tone::Plain, "joined", format!("{flow} by BFR-ids {bfr_ids}"))
            }
            &Self::Members { group, source, ingress, bfir_id } => {
                let flow = SourceGroup { group, source };
                let (tone, from) = match ingress {
                    Some(id) if id == bfir_id => (Tone::Plain, format!("BFIR-id {id}")),
                    Some(id) => (Tone::Warning, format!("BFIR-id {id}, and not from {bfir_id}")),
                    None => (Tone::Warning, "no ingress router now".into()),
                };
                (tone, "joined", format!("{flow} by hosts, who get it from {from}"))
            }
            Self::Table { sub_domain, bsl, si, bits, bfr_ids, .. } => {
                let table = format!("sub-domain {sub_domain}, BSL {bsl}, SI {si}: bits {bits}");
                let text = match bfr_ids {
                    None => format!("BIER-TE {table}"),
                    Some(_) if *si == 0 => format!("BIER {table}"),
                    Some(ids) => format!("BIER {table} (BFR-ids {ids})"),
                };
                (Tone::Plain, "table", text)
            }
            Self::Mask { mask } => (Tone::Plain, "mask", mask.to_string()),
            Self::Backup { bits } => (Tone::Warning, "backup", format!("serves bits {bits}")),
            Self::Reroute { failed, reset, added } => {
                (Tone::Warning, "reroute", format!("failed {failed}; reset {reset}; added {added}"))
            }
            Self::Tunnel { position } => {
                (Tone::Warning, "tunnel", format!("carries the copy for bit {position}"))
            }
            Self::Repair { bits, ends, bift_id } => {
                let ends = Vec::from_iter(ends.iter().map(u16::to_string)).join(", then to ");
                let text = format!("a tunnel to BFR-id {ends} carries bits {bits} as {bift_id}");
                (Tone::Warning, "repair", text)
            }
            Self::Copy { neighbor, interfaces, encapsulation, bift_id, bits, sent, origin } => {
                let way = format!("{neighbor} on {}", list(interfaces));
                let from = if origin.is_static() { String::new() } else { format!(" ({origin})") };
                let text = format!("to {way} as {encapsulation} {bift_id}: bits {bits}{from}");
                (if_sent(*sent), "copy", text)
            }
            Self::Route { prefix, gateway, interface, origin, sent } => {
                let text = match gateway {
                    Some(gateway) if gateway.is_unspecified() => {
                        format!("{prefix} on {interface} ({origin})")
                    }
                    Some(gateway) => format!("{prefix} by {gateway} on {interface} ({origin})"),
                    None => format!("{prefix} on {interface}, a subnet of ours"),
                };
                (if_sent(*sent), "route", text)
            }
            Self::Deliver => (Tone::Plain, "deliver", "a bit is this router's own".into()),
            Self::Decapsulate => (Tone::Plain, "tunnel", "ends here".into()),
            Self::Egress { interface, sent } => {
                (if_sent(*sent), "egress", format!("on {interface}"))
            }
            Self::Host { traffic } => (Tone::Plain, "host", traffic.clone()),
            Self::Drop { reason, meaning, bits } => {
                let bits = bits.as_ref().map(|bits| format!(": {bits}")).unwrap_or_default();
                (Tone::Bad, "drop", format!("{reason}: {meaning}{bits}"))
            }
        }
    }
}
