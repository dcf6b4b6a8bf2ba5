//! The messages of IGMP and MLD. The two differ in their numbers and in the length of an address.

mod address;
mod code;
mod packer;
mod read;
mod write;

use std::net::IpAddr;
use std::time::{Duration, Instant};

pub use address::*;
use bierd_config::Mac;
pub use packer::Packer;
pub use read::read;

use crate::Family;

/// MLDv1 is IGMPv2 for IPv6, and MLDv2 is IGMPv3.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    Igmp1,
    Igmp2Mld1,
    Igmp3Mld2,
}

/// A valid message, and what its headers say.
#[derive(Debug)]
pub struct Packet {
    pub from: Mac,
    pub source: IpAddr,
    pub destination: IpAddr,
    pub has_router_alert: bool,
    pub version: Version,
    pub message: Message,
}

#[derive(Debug)]
pub enum Message {
    Query(Query),
    /// An older version's report is one record of IS_EX({}) (section 7.3.2).
    Report(Vec<Record>),
    /// An older version's.
    Leave(IpAddr),
}

#[derive(Debug)]
pub struct Query {
    /// `None` in a general query.
    pub group: Option<IpAddr>,
    pub sources: Vec<IpAddr>,
    pub max_response_time: Duration,
    /// The S flag.
    pub suppresses_routers: bool,
    /// The QRV, if it has one.
    pub robustness: Option<u8>,
    /// The QQI, if it has one.
    pub interval: Option<Duration>,
}

#[derive(Debug)]
pub struct Record {
    pub kind: RecordType,
    pub group: IpAddr,
    pub sources: Vec<IpAddr>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecordType {
    IsInclude = 1,
    IsExclude,
    ToInclude,
    ToExclude,
    Allow,
    Block,
}

/// Why a message is refused. See [`Errors`](crate::Errors).
#[derive(Clone, Copy, Debug)]
pub enum Fault {
    TooShort,
    Checksum,
    Ttl,
    RouterAlert,
    Source,
    Malformed,
}

const IGMP_QUERY: u8 = 0x11;
const IGMP1_REPORT: u8 = 0x12;
const IGMP2_REPORT: u8 = 0x16;
const IGMP2_LEAVE: u8 = 0x17;
const IGMP3_REPORT: u8 = 0x22;
const MLD_QUERY: u8 = 130;
const MLD1_REPORT: u8 = 131;
const MLD1_DONE: u8 = 132;
const MLD2_REPORT: u8 = 143;

const HOP_BY_HOP: u8 = 0;
const IPV4_ROUTER_ALERT: u8 = 148;
const IPV6_ROUTER_ALERT: u8 = 5;

/// The unit of IGMP's Max Resp Code.
const TENTH: Duration = Duration::from_millis(100);

impl Version {
    pub fn new(family: Family, number: u8) -> Self {
        match (family, number) {
            (Family::V4, 1) => Self::Igmp1,
            (Family::V4, 2) | (Family::V6, 1) => Self::Igmp2Mld1,
            _ => Self::Igmp3Mld2,
        }
    }

    /// The compatibility mode, given until when each of the two older versions is present.
    pub fn oldest_present(until: [Option<Instant>; 2], now: Instant) -> Self {
        match until.map(|until| until > Some(now)) {
            [true, _] => Self::Igmp1,
            [_, true] => Self::Igmp2Mld1,
            _ => Self::Igmp3Mld2,
        }
    }

    pub fn number(self, family: Family) -> u8 {
        self as u8 + u8::from(family == Family::V4)
    }
}

pub fn require(check: bool, fault: Fault) -> Result<(), Fault> {
    if check { Ok(()) } else { Err(fault) }
}
