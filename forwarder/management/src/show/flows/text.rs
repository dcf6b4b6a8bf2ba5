//! Lays the flows out as one table for each direction.

use super::{Direction, Flow, Flows, Ingress, State};
use crate::show::values::{age, short_name, source_or_any};
use crate::show::{Extent, View, paragraphs};
use bierd_text::{Tone, counted, list, magnitude, ranges, sparse_table};

impl View for Flows {
    fn render(&self, extent: Extent) -> String {
        let mut shown = Vec::from_iter(&self.flows);
        if self.total > extent.rows {
            shown.sort_by_key(|it| it.state != State::Silent);
            shown.truncate(extent.rows);
        }
        let table = |(direction, title)| {
            let headings = [
                "SOURCE",
                "GROUP",
                "NAME",
                if direction == Direction::Ingress { "IN BY" } else { "OUT BY" },
                "RECEIVERS",
                "INGRESS",
                "STANDBY",
                "PKT/S",
                "BIT/S",
                "LAST PACKET",
                "STATE",
            ];
            let mut flows = shown.iter().filter(|it| it.direction == direction).peekable();
            flows.peek()?;
            let table = sparse_table(headings, flows.map(|it| it.row(extent)));
            Some(format!("{}\n{table}", Tone::Heading.paint(title)))
        };
        let titles =
            [(Direction::Ingress, "into the domain"), (Direction::Egress, "out of the domain")];
        let tables = paragraphs(titles.into_iter().filter_map(table), "no flows");
        let text = extent.with_remainder(tables, self.total, "flows");
        match self.uncounted_packets {
            0 => text,
            packets => {
                format!("{text}\n{} of flows beyond counted-flows", counted(packets, "packet"))
            }
        }
    }
}

impl Flow {
    fn row(&self, extent: Extent) -> (Tone, [String; 11]) {
        let (tone, state) = match self.state {
            State::Flowing => (Tone::Plain, "flowing"),
            State::Joining => (Tone::Warning, "joining"),
            State::Silent => (Tone::Bad, "silent"),
            State::Idle => (Tone::Plain, "idle"),
            State::Uncounted => (Tone::Plain, "uncounted"),
        };
        let bfr_ids = self.receivers.iter().map(|it| ranges(&it.0, extent.width));
        let tree = self.te_bits.iter().map(|it| format!("TE bits {}", ranges(&it.0, extent.width)));
        let standby =
            |it: &Ingress| format!("{}{}", it.bfr_id, if it.asked { " (asked)" } else { "" });
        let last_packet = match self.traffic.last_packet_ms_ago {
            None => "-".into(),
            Some(0..1000) => "now".into(),
            Some(ago) => format!("{} ago", age(ago / 1000)),
        };
        let cells = [
            source_or_any(self.source),
            self.group.to_string(),
            self.name.as_deref().map(short_name).unwrap_or_default(),
            list(&self.interfaces),
            Vec::from_iter(bfr_ids.chain(tree)).join(", "),
            self.ingress.as_ref().map(|it| it.bfr_id.to_string()).unwrap_or_default(),
            Vec::from_iter(self.standby.iter().map(standby)).join(", "),
            list(self.traffic.pps.map(magnitude)),
            list(self.traffic.bps.map(magnitude)),
            last_packet,
            self.reason.as_ref().map_or(state.into(), |reason| format!("{state}: {reason}")),
        ];
        (tone, cells)
    }
}
