//! `bierd show lsdb`.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use bierd_isis::LspStatus;
use serde::{Deserialize, Serialize};

use super::values::short_name;
use super::{Extent, NO_ISIS, View, paragraphs};
use crate::lsp::{BierInfo, Contents, Labels, Prefix, Undecoded, hostnames};
use crate::size::Size;
use bierd_text::{Tone, counted, list, printable, sparse_table};

/// The most memory that one byte of an LSP takes, once it is decoded and written as JSON.
const DECODED_BYTE: usize = 64;

#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
pub struct Selection {
    /// Only the LSPs with this host name, or whose id starts so; implies --detail
    #[arg(value_name = "NAME|ID")]
    router: Option<String>,
    /// Decode the TLVs
    #[arg(long)]
    detail: bool,
}

impl Selection {
    pub fn in_detail(self) -> Self {
        Self { detail: true, ..self }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Lsdb {
    enabled: bool,
    lsps: Vec<Lsp>,
    /// The host names, by system id.
    hostnames: BTreeMap<String, String>,
}

#[derive(Serialize, Deserialize)]
struct Lsp {
    id: String,
    hostname: Option<String>,
    own: bool,
    sequence: u32,
    checksum: u16,
    /// In seconds. It is 0 for a purge.
    remaining_lifetime: u16,
    length: usize,
    overload: bool,
    attached: bool,
    tlvs: Option<Contents>,
}

impl Lsdb {
    pub fn of(database: Option<Vec<LspStatus>>, selection: &Selection) -> Result<Self> {
        let (enabled, mut lsps) = (database.is_some(), database.unwrap_or_default());
        let names = hostnames(&lsps);
        if let Some(wanted) = selection.router.as_ref().filter(|_| enabled) {
            lsps.retain(|lsp| {
                names.get(&lsp.id.node.system) == Some(wanted)
                    || lsp.id.to_string().starts_with(&wanted.to_ascii_lowercase())
            });
            ensure!(!lsps.is_empty(), "no LSP has the host name or the id {wanted:?}");
        }
        let (detail, mut size) = (selection.detail || selection.router.is_some(), Size::default());
        size.add_bytes(lsps.iter().filter(|_| detail).map(|lsp| lsp.length * DECODED_BYTE).sum());
        size.require("a host name or the start of an LSP id")?;
        let lsps = lsps.iter().map(|lsp| Lsp {
            id: lsp.id.to_string(),
            hostname: names.get(&lsp.id.node.system).cloned(),
            own: lsp.own,
            sequence: lsp.sequence,
            checksum: lsp.checksum,
            remaining_lifetime: lsp.remaining_lifetime,
            length: lsp.length,
            overload: lsp.overload,
            attached: lsp.attached,
            tlvs: detail.then(|| Contents::of(lsp)),
        });
        let lsps = lsps.collect();
        let hostnames = names.into_iter().map(|(id, name)| (id.to_string(), name)).collect();
        Ok(Self { enabled, lsps, hostnames })
    }

    fn in_detail(&self, lsp: &Lsp, tlvs: &Contents) -> String {
        let [id, name, sequence, checksum, lifetime, bytes, flags] = lsp.cells();
        let head = [
            format!("sequence {sequence}, checksum {checksum}, {lifetime} s left, {bytes} bytes"),
            flags,
        ];
        let head = list(head.iter().filter(|part| !part.is_empty()));
        let title = Tone::Heading.paint(format!("{id} {name}").trim_end());
        let lines = self.lines(tlvs).into_iter();
        let lines = lines.map(|(label, text)| format!("\n  {label:<10} {}", printable(&text)));
        format!("{title}: {head}{}", String::from_iter(lines))
    }

    fn lines(&self, tlvs: &Contents) -> Vec<(&'static str, String)> {
        let topologies = tlvs.topologies.iter().map(|it| {
            format!("{}{}", it.mt_id, notes([(it.overload, "overload"), (it.attached, "attached")]))
        });
        let mut lines = vec![
            ("hostname", list(&tlvs.hostname)),
            ("area", list(&tlvs.area_addresses)),
            ("protocols", list(tlvs.protocols.iter().copied().map(protocol))),
            ("topologies", list(topologies)),
            ("addresses", list(&tlvs.addresses)),
            ("router id", list(tlvs.te_router_id)),
            ("auth", list(tlvs.authentication_type.map(authentication))),
            ("purged by", list(&tlvs.purge_originators)),
        ];
        lines.retain(|(_, text)| text != "-");
        let undecoded = |label, all: &[Undecoded]| {
            let text = |tlv: &Undecoded| {
                format!("type {}, {}", tlv.tlv_type, counted(tlv.length as u64, "byte"))
            };
            Vec::from_iter(all.iter().map(|tlv| (label, text(tlv))))
        };
        for link in &tlvs.links {
            let system_id = link.neighbor.rsplit_once('.').map_or("", |(system_id, _)| system_id);
            let name = self.hostnames.get(system_id).map(|name| format!(" {}", short_name(name)));
            let (name, topology) = (name.unwrap_or_default(), topology(link.mt_id));
            let text = format!("{}{name}, metric {}{topology}", link.neighbor, link.metric);
            lines.push(("link", text));
            lines.extend(undecoded("  sub-TLV", &link.unknown_tlvs));
        }
        for it in &tlvs.prefixes {
            lines.push(("prefix", prefix(it)));
            lines.extend(it.bier_info.iter().map(|info| ("  BIER", bier_info(info))));
            lines.extend(undecoded("  sub-TLV", &it.unknown_tlvs));
        }
        lines.extend(undecoded("TLV", &tlvs.unknown_tlvs));
        lines.extend(undecoded("malformed", &tlvs.malformed_tlvs));
        lines
    }
}

impl View for Lsdb {
    fn render(&self, extent: Extent) -> String {
        if !self.enabled {
            return NO_ISIS.into();
        }
        let shown = || self.lsps.iter().take(extent.rows);
        let details = shown().filter_map(|lsp| Some(self.in_detail(lsp, lsp.tlvs.as_ref()?)));
        let mut blocks = Vec::from_iter(details);
        if blocks.is_empty() && !self.lsps.is_empty() {
            let headings = ["LSP", "NAME", "SEQUENCE", "CHECKSUM", "LIFETIME", "BYTES", "FLAGS"];
            blocks.push(sparse_table(headings, shown().map(|lsp| (lsp.tone(), lsp.cells()))));
        }
        blocks.extend(extent.remainder(self.lsps.len(), "LSPs"));
        paragraphs(blocks, "no LSPs")
    }
}

impl Lsp {
    fn cells(&self) -> [String; 7] {
        let flags = [
            (self.own, "own"),
            (self.remaining_lifetime == 0, "purged"),
            (self.overload, "overload"),
            (self.attached, "attached"),
        ];
        [
            self.id.clone(),
            self.hostname.as_deref().map(short_name).unwrap_or_default(),
            format!("{:#010x}", self.sequence),
            format!("{:#06x}", self.checksum),
            self.remaining_lifetime.to_string(),
            self.length.to_string(),
            those_set(flags).join(", "),
        ]
    }

    fn tone(&self) -> Tone {
        if self.overload || self.remaining_lifetime == 0 { Tone::Warning } else { Tone::Plain }
    }
}

fn prefix(it: &Prefix) -> String {
    let flags = notes([
        (it.down, "down"),
        (it.external, "external"),
        (it.node == Some(true), "node"),
        (it.readvertised == Some(true), "readvertised"),
    ]);
    format!("{}, metric {}{}{flags}", it.prefix, it.metric, topology(it.mt_id))
}

fn bier_info(info: &BierInfo) -> String {
    let mut text = format!("sub-domain {}, BFR-id {}", info.sub_domain, info.bfr_id);
    if (info.bier_algorithm, info.igp_algorithm) != (0, 0) {
        text += &format!(", BAR {}, IPA {}", info.bier_algorithm, info.igp_algorithm);
    }
    for &Labels { bsl, bsl_code, max_si, label } in &info.encapsulations {
        let bsl = bsl.map_or(format!("code {bsl_code}"), |bits| bits.to_string());
        text += &format!("; BSL {bsl}, max SI {max_si}, label {label}");
    }
    text
}

fn topology(mt_id: u16) -> String {
    if mt_id == 0 { String::new() } else { format!(", topology {mt_id}") }
}

fn protocol(nlpid: u8) -> String {
    match nlpid {
        0xcc => "IPv4".into(),
        0x8e => "IPv6".into(),
        _ => format!("{nlpid:#04x}"),
    }
}

fn authentication(kind: u8) -> String {
    match kind {
        1 => "clear text".into(),
        3 => "generic cryptographic".into(),
        54 => "HMAC-MD5".into(),
        _ => format!("type {kind}"),
    }
}

fn those_set<const N: usize>(flags: [(bool, &str); N]) -> Vec<&str> {
    flags.into_iter().filter_map(|(is_set, name)| is_set.then_some(name)).collect()
}

/// The names of the flags that are set, in brackets after a space.
fn notes<const N: usize>(flags: [(bool, &str); N]) -> String {
    let names = those_set(flags);
    if names.is_empty() { String::new() } else { format!(" ({})", names.join(", ")) }
}
