//! Writing reports, with as many records in each as fit.

use std::net::IpAddr;

use super::write::{frame, message_room, put};
use super::*;
use crate::link::Link;

const REPORT_HEADER: usize = 8;

pub struct Packer<'a> {
    link: &'a Link,
    /// The frames that are complete.
    frames: Vec<Vec<u8>>,
    /// The report that is being filled. Empty: there is none.
    report: Vec<u8>,
    /// That report's last record, and its offset.
    last: Option<(RecordType, IpAddr, usize)>,
    /// How many of the frames are an older version's leaves.
    pub leaves: usize,
}

impl<'a> Packer<'a> {
    pub fn new(link: &'a Link) -> Self {
        Self { link, frames: Vec::new(), report: Vec::new(), last: None, leaves: 0 }
    }

    /// The number of frames so far.
    pub fn len(&self) -> usize {
        self.frames.len() + usize::from(!self.report.is_empty())
    }

    /// The most sources that one record holds.
    pub fn max_sources(&self) -> usize {
        (message_room(self.link) - REPORT_HEADER - 4) / address_len(self.link.family) - 1
    }

    /// Whether a record with one source can be added without exceeding this many frames.
    pub fn has_room(&self, frames: usize) -> bool {
        self.frames.len() + usize::from(!self.fits(1)) < frames
    }

    /// Adds a record of at most [`max_sources`](Self::max_sources), or adds its sources to the last.
    pub fn record(&mut self, kind: RecordType, group: IpAddr, sources: &[IpAddr]) {
        if !self.fits(sources.len()) {
            self.close();
        }
        if self.report.is_empty() {
            let kind = if self.link.family == Family::V4 { IGMP3_REPORT } else { MLD2_REPORT };
            self.report = vec![kind, 0, 0, 0, 0, 0, 0, 0];
        }
        let start = match self.last {
            Some((last_kind, last_group, start)) if (last_kind, last_group) == (kind, group) => {
                start
            }
            _ => {
                let start = self.report.len();
                self.increase(REPORT_HEADER - 2, 1);
                self.report.extend([kind as u8, 0, 0, 0]);
                put(&mut self.report, group);
                start
            }
        };
        self.last = Some((kind, group, start));
        self.increase(start + 2, sources.len());
        sources.iter().for_each(|&source| put(&mut self.report, source));
    }

    /// Adds an older version's report or leave, unless it repeats the last. IGMPv1 has no leave.
    pub fn older(&mut self, version: Version, group: IpAddr, is_member: bool) {
        let mut message = match (self.link.family, version, is_member) {
            (_, Version::Igmp1, false) => return,
            (_, Version::Igmp1, true) => vec![IGMP1_REPORT, 0, 0, 0],
            (Family::V4, _, true) => vec![IGMP2_REPORT, 0, 0, 0],
            (Family::V4, _, false) => vec![IGMP2_LEAVE, 0, 0, 0],
            (Family::V6, _, true) => vec![MLD1_REPORT, 0, 0, 0, 0, 0, 0, 0],
            (Family::V6, _, false) => vec![MLD1_DONE, 0, 0, 0, 0, 0, 0, 0],
        };
        put(&mut message, group);
        let to = if is_member { group } else { WellKnown::AllRouters.address(self.link.family) };
        let frame = frame(self.link, to, message);
        if self.frames.last() != Some(&frame) {
            self.frames.push(frame);
            self.leaves += usize::from(!is_member);
        }
    }

    pub fn finish(mut self) -> Vec<Vec<u8>> {
        self.close();
        self.frames
    }

    fn fits(&self, sources: usize) -> bool {
        let len = 4 + (1 + sources) * address_len(self.link.family);
        self.report.len() + len <= message_room(self.link)
    }

    /// Adds to the 16-bit count at this offset.
    fn increase(&mut self, at: usize, by: usize) {
        let count = u16::from_be_bytes([self.report[at], self.report[at + 1]]) + by as u16;
        self.report[at..at + 2].copy_from_slice(&count.to_be_bytes());
    }

    fn close(&mut self) {
        if self.last.take().is_some() {
            let to = WellKnown::ReportReceivers.address(self.link.family);
            self.frames.push(frame(self.link, to, std::mem::take(&mut self.report)));
        }
    }
}
