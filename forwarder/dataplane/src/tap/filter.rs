//! The filter that selects the frames of a trace or a capture.

use std::net::IpAddr;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use bier::Tables;
use bier::counters::DropReason;
use bierd_config::{Encapsulation, PortIndex};
use clap::builder::PossibleValuesParser;
use clap::value_parser;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::dissection::{Bier, Dissection};
use super::probe::Drops;
use crate::{Generation, PortId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    In,
    Out,
}

/// A frame must match every option that is given.
#[derive(Clone, Debug, Default, PartialEq, clap::Args, Serialize, Deserialize)]
#[command(next_help_heading = "Filter", about = None, long_about = None)]
#[serde(default)]
pub struct Filter {
    /// On this interface, or on one of its VLANs
    #[arg(short, long, value_name = "IFACE")]
    interface: Option<String>,
    /// In this sub-domain, or about to enter it
    #[arg(long, value_name = "ID")]
    sub_domain: Option<u8>,
    /// With this BIFT-id or BIER label
    #[arg(long, value_name = "ID", value_parser = value_parser!(u32).range(..1 << 20))]
    bift_id: Option<u32>,
    /// With this bit position set, or about to get it
    #[arg(long, value_name = "POSITION", value_parser = value_parser!(u16).range(1..=4096))]
    bit: Option<u16>,
    /// With this entropy, or about to get it
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(..1 << 20))]
    entropy: Option<u32>,
    /// To this multicast group or prefix, inside BIER or not
    #[arg(long, value_name = "GROUP", value_parser = prefix)]
    group: Option<IpNet>,
    /// Dropped in whole or in part, for this reason or for any
    #[arg(long, value_name = "REASON", num_args = 0..=1, default_missing_value = ANY, value_parser = reasons())]
    drop: Option<String>,
    /// The direction to watch. `None`: both.
    #[arg(skip)]
    pub direction: Option<Direction>,
    #[arg(skip)]
    pub without_bfd: bool,
}

const ANY: &str = "any";

/// The values of `--drop`. The reasons left out are counted for a whole burst, when its frames can
/// no longer be told apart.
fn reasons() -> PossibleValuesParser {
    let of_one_frame = |it: &&DropReason| {
        !matches!(
            it,
            DropReason::TxFull | DropReason::TxError | DropReason::RxError | DropReason::WorkerFull
        )
    };
    let names = DropReason::ALL.iter().filter(of_one_frame).map(|reason| reason.name());
    PossibleValuesParser::new([ANY].into_iter().chain(names))
}

/// Reads an option's address or prefix.
pub fn prefix(text: &str) -> Result<IpNet, &'static str> {
    let prefix = text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from));
    prefix.ok_or("write an address or a prefix, such as 232.1.1.1 or ff3e::/16")
}

/// A filter that is prepared for one generation, so that a worker can apply it.
///
/// A received frame is judged by the tables that forward it, which may be newer. The transmit side
/// has no tables at hand, and uses this generation's.
pub(super) struct CompiledFilter {
    pub generation: Arc<Generation>,
    filter: Filter,
    /// The port of the filter's interface.
    port: Option<PortId>,
    /// The BIFT-ids that the filter's sub-domain is sent with, sorted.
    out_bift_ids: Vec<(PortIndex, Encapsulation, u32)>,
    drops: Option<Drops>,
}

impl CompiledFilter {
    pub fn new(filter: &Filter, generation: &Arc<Generation>) -> Result<Self> {
        let tables = &generation.tables;
        ensure!(
            filter.drop.is_none() || filter.direction != Some(Direction::Out),
            "--drop selects frames as they come in, so it cannot go with --direction out"
        );
        let port = filter.interface.as_deref().map(|name| port_of(tables, name)).transpose()?;
        filter.sub_domain.map(|id| check_sub_domain(tables, id)).transpose()?;
        let sent_in = filter.sub_domain.filter(|_| filter.direction != Some(Direction::In));
        let drops = |name: &str| {
            DropReason::ALL.iter().copied().filter(|it| name == ANY || name == it.name()).collect()
        };
        Ok(Self {
            port: port.map(|port| generation.ports[port].wiring.id),
            out_bift_ids: sent_in.map(|id| tables.out_bift_ids(id)).unwrap_or_default(),
            drops: filter.drop.as_deref().map(drops),
            generation: Arc::clone(generation),
            filter: filter.clone(),
        })
    }

    /// Whether any frame on this port and in this direction can pass.
    pub fn watches(&self, direction: Direction, port: PortId) -> bool {
        let wanted = self.drops.map(|_| Direction::In).or(self.filter.direction);
        self.port.is_none_or(|it| it == port) && wanted.is_none_or(|it| it == direction)
    }

    /// `port` is an index of `tables`. For a frame that leaves, those are this generation's.
    pub fn passes(
        &self,
        tables: &Tables,
        direction: Direction,
        port: PortIndex,
        frame: &[u8],
    ) -> bool {
        let dissection = Dissection::of(tables, direction, port, frame);
        let destination = dissection.ip.map(|(ip, _)| ip.destination_address());
        let names = [dissection.interface, tables.untagged_interface(port)]
            .map(|interface| tables.interface_name(interface));
        self.filter.interface.as_deref().is_none_or(|name| names.contains(&name))
            && !(self.filter.without_bfd && dissection.is_bfd())
            && self.filter.group.is_none_or(|it| destination.is_some_and(|to| it.contains(&to)))
            && match &dissection.bier {
                Some(bier) => self.passes_bier(tables, direction, port, bier),
                None => self.passes_other(tables, direction, &dissection),
            }
    }

    pub fn passes_drops(&self, drops: Drops) -> bool {
        self.drops.is_none_or(|wanted| wanted.meets(drops))
    }

    fn passes_bier(
        &self,
        tables: &Tables,
        direction: Direction,
        port: PortIndex,
        bier: &Bier<'_>,
    ) -> bool {
        let (encapsulation, bift_id) = (bier.encapsulation, bier.header.bift_id());
        let is_in_sub_domain = |id| match direction {
            Direction::In => {
                tables.table_key(encapsulation, bift_id).is_some_and(|key| key.sub_domain == id)
            }
            Direction::Out => {
                self.out_bift_ids.binary_search(&(port, encapsulation, bift_id)).is_ok()
            }
        };
        self.filter.bift_id.is_none_or(|id| id == bift_id)
            && self.filter.entropy.is_none_or(|entropy| entropy == bier.header.entropy())
            && self.filter.bit.is_none_or(|position| bier.has_bit(position))
            && self.filter.sub_domain.is_none_or(is_in_sub_domain)
    }

    /// Tests a frame without BIER. IP multicast is judged by the BIER header that it is about to
    /// get.
    fn passes_other(
        &self,
        tables: &Tables,
        direction: Direction,
        dissection: &Dissection<'_>,
    ) -> bool {
        let Filter { sub_domain, bift_id, bit, entropy, .. } = self.filter;
        let multicast = dissection.ip.map(|(ip, _)| ip).filter(|ip| ip.is_multicast());
        let enters = || {
            let entering = multicast.filter(|_| direction == Direction::In)?;
            tables.ingress_sub_domain(dissection.interface, &entering, bit)
        };
        bift_id.is_none()
            && entropy.is_none_or(|entropy| multicast.is_some_and(|ip| ip.entropy() == entropy))
            && ((sub_domain, bit) == (None, None)
                || enters().is_some_and(|entered| sub_domain.is_none_or(|id| id == entered)))
    }
}

/// Looks a name up for the listener. No worker runs this, or [`check_sub_domain`].
fn port_of(tables: &Tables, name: &str) -> Result<PortIndex> {
    let interfaces = &tables.config().interfaces;
    interfaces.iter().find(|it| it.name == name).map(|it| it.port).with_context(|| {
        let names = Vec::from_iter(interfaces.iter().map(|it| &it.name));
        format!("there is no interface {name:?}; the interfaces are {names:?}")
    })
}

fn check_sub_domain(tables: &Tables, id: u8) -> Result<()> {
    let config = tables.config();
    let has_te = config.te_tables.iter().any(|table| table.sub_domain == id);
    ensure!(has_te || config.sub_domain(id).is_some(), "there is no sub-domain {id}");
    Ok(())
}
