//! BIER (RFC 8279, RFC 8296) and BIER-TE (RFC 9262) forwarding, without I/O.
//!
//! A [`Compiler`] turns routes and flows into [`Tables`]: the BIFTs, which may be large and do not
//! depend on what is up. The tables and the [`LinkStates`] resolve to [`Adjacencies`], which are
//! small, so a failover never waits for a BIFT. A [`Forwarder`] reads both, and moves frames through
//! an [`io::Io`]: mbufs in the daemon, and vectors in [`simulator`].

mod adjacency;
mod bfir_id;
mod bier_packet;
mod bits;
pub mod counters;
mod deprecated;
mod edge_filter;
mod flow_counters;
mod flow_key;
mod forward;
mod hash;
pub mod io;
mod link_states;
mod mask;
mod punt;
pub mod simulator;
mod slots;
mod tables;
pub mod trace;
mod unicast_path;
mod upstream;
mod vector;
mod view;
pub mod wire;

pub use adjacency::{Adjacencies, Impairments};
pub use bfir_id::{BfirIdError, BfirIdFault};
pub use bier_packet::BierPacket;
pub use counters::{Counters, Symptom, TrafficCounter, TxRecord};
#[allow(deprecated)]
pub use deprecated::{
    Account, CounterKey, DropReason, Health, HostTraffic, Io, LinkHealth, Notes, Outlet, Room,
    SenderFault, Sighting, Standing, Step, Tally, Then, sim,
};
pub use flow_counters::{
    CountedFlow, FlowCount, FlowCounters, FlowCounts, FlowDirection, FlowMeter, FlowTotals,
};
pub use forward::{Forwarder, MAX_NESTING};
pub use io::{Buffer, DataRoom, Payload, PayloadDisposition, TxWriter};
pub use link_states::{LinkState, LinkStates, OperState};
pub use punt::{Punt, PuntReason, PuntedPacket};
pub use slots::CounterSlots;
pub use tables::underlay::{Peer, Routing};
pub use tables::unicast::{HitBit, Host, NextHop, UnicastRoute};
pub use tables::{
    BfrNbr, Compiler, IngressAction, IngressMatch, JoinId, Members, NbrRoutes, Sources,
};
pub use tables::{Kind, PortFacts, TableKey, Tables};
pub use trace::Fault;
pub use unicast_path::{NoPath, UnicastPath};
pub use upstream::{Heard, Milliseconds, Upstream};
pub use vector::Vector;
pub use view::{Tracer, View};
