//! Topologies in TOML.

use std::collections::{HashMap, HashSet};

use bierd_config::{Bsl, Encapsulation, MAX_MTU, Report, Source, brief};
use toml::Spanned;
use toml::de::DeValue;

use super::ends::UsedHardware;
use super::fields::{Fields, Table, Value};
use super::format::{self, Format};
use super::{Link, Router, RouterIndex, Settings, Topology, Underlay, names};
use crate::words::suggestion;

const ROOT: &[&str] = &[
    "bsl",
    "encapsulation-type",
    "underlay",
    "mtu",
    "bfd",
    "alternates",
    "te-backup",
    "graph",
    "config",
    "router",
    "link",
    "flow",
];
const ROUTER: &[&str] = &["name", "bfr-id", "lan", "position", "tunnel-end", "config"];
const LINK: &[&str] = &["between", "metric", "vlan", "ends"];
/// The most comparisons that are spent on suggestions for misspelt names, in all.
const COMPARISONS: usize = 50_000;

pub(super) struct Reader<'t> {
    pub fields: Fields,
    pub topology: &'t mut Topology,
    pub hardware: UsedHardware,
    by_name: HashMap<String, RouterIndex>,
    /// The number of those comparisons so far.
    comparisons: usize,
    /// The number of receivers in the flows so far.
    pub receivers: usize,
    /// The number of LANs so far that are not their router's first.
    pub further_lans: usize,
}

pub(super) fn read(source: &Source, topology: &mut Topology) -> Result<(), Report> {
    let root = source.toml().map_err(|error| format::not_toml(source, error))?;
    let document = Spanned::new(0..0, DeValue::Table(root));
    let mut fields = Fields::default();
    if let Some(root) = fields.table(&document, ROOT) {
        if let Some(value) = root.get("graph") {
            import(&mut fields, value, topology)?;
        }
        let by_name = topology.routers.iter().map(|it| it.name.clone()).zip(0..).collect();
        let mut reader = Reader {
            fields,
            topology,
            hardware: UsedHardware::default(),
            by_name,
            comparisons: 0,
            receivers: 0,
            further_lans: 0,
        };
        reader.settings(root);
        reader.routers(root);
        reader.links(root);
        reader.flows(root);
        fields = reader.fields;
    }
    topology.warnings.push(fields.remarks.finish(source)?);
    Ok(())
}

/// Takes the routers and links of the file that `graph` names.
fn import(fields: &mut Fields, value: Value, topology: &mut Topology) -> Result<(), Report> {
    let Some(name) = fields.text(value) else { return Ok(()) };
    let graph = Source::read(&topology.source.path().with_file_name("").join(name))?;
    let Some(format) = Format::of(&graph) else {
        fields.remarks.error(value.span(), "this is neither GraphML nor GML", "");
        return Ok(());
    };
    topology.input_bytes += graph.text().len();
    topology.import(&graph, format)
}

impl Reader<'_> {
    fn settings(&mut self, root: Table) {
        use Encapsulation::{Ethernet, Ipv6, Mpls};
        let (fields, topology) = (&mut self.fields, &mut *self.topology);
        if let Some(value) = root.get("bsl") {
            topology.bsl_at = Some(value.span());
            // After a mistake, assume the longest BSL, so that BFR-ids are not refused too.
            topology.bsl = bsl(fields, value).unwrap_or(Bsl::B4096);
        }
        let encapsulations = [("mpls", Mpls), ("ethernet", Ethernet), ("ipv6", Ipv6)];
        let encapsulation = root.get("encapsulation-type");
        topology.encapsulation =
            encapsulation.and_then(|it| fields.word(it, &encapsulations)).unwrap_or_default();
        let underlays =
            [("static", Underlay::Static), ("isis", Underlay::Isis), ("is-is", Underlay::Isis)];
        topology.underlay =
            root.get("underlay").and_then(|it| fields.word(it, &underlays)).unwrap_or_default();
        if let Some(value) = root.get("alternates") {
            let kinds = [("loop-free", false), ("downstream", true)];
            topology.downstream_alternates = fields.word(value, &kinds) == Some(true);
            if topology.downstream_alternates && topology.underlay == Underlay::Isis {
                let help = "remove it: with IS-IS, the routers choose their own alternates";
                fields.remarks.error(value.span(), "`alternates` is for static routes", help);
            }
        }
        let backups = [("tunnel", false), ("rewrite", true)];
        topology.rewrite =
            root.get("te-backup").and_then(|it| fields.word(it, &backups)) == Some(true);
        topology.settings = root.get("config").map(|it| Settings::read(fields, it));
        topology.mtu = root.get("mtu").and_then(|it| fields.number(it, 1280..=MAX_MTU));
        let bfd = root.get("bfd").and_then(|it| fields.table(it, &["interval-ms", "multiplier"]));
        topology.bfd = bfd.map(|bfd| {
            let interval = bfd.get("interval-ms").and_then(|it| fields.number(it, 10..=3_600_000));
            let multiplier = bfd.get("multiplier").and_then(|it| fields.number(it, 1..=255));
            (interval.unwrap_or(100), multiplier.unwrap_or(3))
        });
    }

    fn routers(&mut self, root: Table) {
        let (mut declared, mut owners) = (HashSet::new(), HashMap::new());
        for entry in self.fields.tables(root, "router", ROUTER) {
            let Some(index) = self.declare(entry, &mut declared) else { continue };
            if entry.get("tunnel-end").and_then(|it| self.fields.flag(it)) == Some(false) {
                self.topology.excluded_tunnel_ends.insert(index);
            }
            let bfr_id = entry.get("bfr-id").and_then(|it| self.bfr_id(it, index, &mut owners));
            let position = entry.get("position").and_then(|it| self.position(it));
            if let Some(value) = entry.get("lan") {
                self.lans(value, index);
            }
            if let Some(value) = entry.get("config") {
                self.topology.own_settings.insert(index, Settings::read(&mut self.fields, value));
            }
            let router = &mut self.topology.routers[index];
            router.bfr_id = bfr_id;
            router.position = position.or(router.position);
        }
    }

    /// The router of this entry, which is new unless the `graph` has it.
    fn declare(
        &mut self,
        entry: Table,
        declared: &mut HashSet<RouterIndex>,
    ) -> Option<RouterIndex> {
        let value = self.fields.required(entry, "name", "\"ams\"")?;
        let name = self.fields.text(value)?;
        // Later messages quote a name that is refused, so only its safe form is kept.
        let safe = names::safe(name);
        if safe != name {
            let message = format!("\"{}\" cannot be the name of a router", brief(name));
            self.fields.remarks.error(value.span(), &message, names::RULE);
        }
        let routers = &mut self.topology.routers;
        let index = *self.by_name.entry(name.to_owned()).or_insert_with(|| {
            routers.push(Router { name: safe, ..Router::default() });
            routers.len() - 1
        });
        if !declared.insert(index) {
            let message = format!("duplicate router `{}`", brief(name));
            return self.fields.refuse(value, &message, "give each router its own name");
        }
        Some(index)
    }

    fn bfr_id(
        &mut self,
        value: Value,
        router: RouterIndex,
        owners: &mut HashMap<u16, RouterIndex>,
    ) -> Option<u16> {
        let (id, bsl) = (self.fields.number(value, 1..=u16::MAX)?, self.topology.bsl);
        if bsl.locate(id).is_none() {
            let last = bsl.last_bfr_id(u8::MAX);
            let help = format!("length {bsl} reaches BFR-id {last}; use a longer `bsl`");
            return self.fields.refuse(value, &format!("BFR-id {id} is beyond set 255"), &help);
        }
        let owner = *owners.entry(id).or_insert(router);
        if owner != router {
            let message =
                format!("duplicate `bfr-id`: `{}` has {id}", brief(self.topology.name(owner)));
            return self.fields.refuse(
                value,
                &message,
                "write another, or none to have one assigned",
            );
        }
        Some(id)
    }

    fn position(&mut self, value: Value) -> Option<[f64; 2]> {
        match self.fields.array(value, "[x, y]")? {
            [x, y] => Some([self.fields.real(x)?, self.fields.real(y)?]),
            _ => self.fields.refuse(value, "a position is two numbers", "write [x, y]"),
        }
    }

    pub(super) fn router_named(&mut self, value: Value) -> Option<RouterIndex> {
        let name = self.fields.text(value)?;
        self.by_name.get(name).copied().or_else(|| {
            let known = self.by_name.keys().map(String::as_str);
            self.comparisons += known.len();
            let meant = if self.comparisons > COMPARISONS { None } else { suggestion(name, known) };
            let help = meant.as_deref().unwrap_or("add a [[router]] with this name");
            self.fields.refuse(value, &format!("there is no router `{}`", brief(name)), help)
        })
    }

    fn links(&mut self, root: Table) {
        for entry in self.fields.tables(root, "link", LINK) {
            let metric = entry.get("metric").and_then(|it| self.fields.number(it, 1..=u32::MAX));
            let vlan = entry.get("vlan").and_then(|it| self.fields.number(it, 1..=4094));
            let Some(between) = self.between(entry) else { continue };
            let ends = self.ends(entry, between, vlan);
            self.topology.links.push(Link { between, metric: metric.unwrap_or(1), ends, vlan });
        }
    }

    fn between(&mut self, entry: Table) -> Option<[RouterIndex; 2]> {
        const LIKE: &str = "[\"ams\", \"fra\"]";
        let value = self.fields.required(entry, "between", LIKE)?;
        let [one, other] = self.fields.array(value, &format!("two names, as in {LIKE}"))? else {
            return self.fields.refuse(
                value,
                "a link has two ends",
                &format!("write as in {LIKE}"),
            );
        };
        let (one, other) = self.router_named(one).zip(self.router_named(other))?;
        if one == other {
            let help = "name two different routers";
            return self.fields.refuse(value, "this link joins a router to itself", help);
        }
        Some([one, other])
    }
}

fn bsl(fields: &mut Fields, value: Value) -> Option<Bsl> {
    let bits = match value.get_ref() {
        DeValue::Integer(number) => usize::from_str_radix(number.as_str(), number.radix()).ok(),
        DeValue::String(text) => text.trim_end_matches("-bit").parse().ok(),
        _ => None,
    };
    let help = "write 64, 128, 256, 512, 1024, 2048 or 4096";
    bits.and_then(Bsl::from_bits).or_else(|| fields.refuse(value, "this is not a `bsl`", help))
}
