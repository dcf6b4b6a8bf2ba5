//! The frames of all captures, in the order of their time stamps.

use anyhow::Result;
use bier::wire::ethernet;
use bierd_config::{Config, PortIndex};

use super::Input;
use crate::capture::{Captured, Reader};

pub struct Feed(Vec<Lane>);

struct Lane {
    reader: Reader,
    port: PortIndex,
    vlan: Option<u16>,
    next: Option<Captured>,
    ended: bool,
    snapped: u64,
}

impl Feed {
    pub fn open(config: &Config, inputs: &[Input]) -> Result<Self> {
        let lane = |input: &Input| {
            let bierd_config::Interface { port, vlan, .. } = config.interfaces[input.interface];
            Ok(Lane {
                reader: Reader::open(&input.path)?,
                port,
                vlan,
                next: None,
                ended: false,
                snapped: 0,
            })
        };
        inputs.iter().map(lane).collect::<Result<_>>().map(Self)
    }

    /// The frames of one file keep their order, whatever their stamps say.
    pub fn next(&mut self) -> Result<Option<(PortIndex, Captured)>> {
        self.0.iter_mut().try_for_each(Lane::look_ahead)?;
        let waiting = self.0.iter_mut().filter(|lane| lane.next.is_some());
        let earliest = waiting.min_by_key(|lane| lane.next.as_ref().map(|frame| frame.time));
        Ok(earliest.and_then(|lane| Some((lane.port, lane.next.take()?))))
    }

    pub fn warn_of_snapped_frames(&self) {
        for Lane { reader, snapped, .. } in self.0.iter().filter(|lane| lane.snapped > 0) {
            tracing::warn!(
                "{}: a snap length cut {snapped} of its frames short, and they count as truncated; capture with `-s 0`",
                reader.path().display()
            );
        }
    }
}

impl Lane {
    fn look_ahead(&mut self) -> Result<()> {
        if self.next.is_some() || self.ended {
            return Ok(());
        }
        self.next = self.reader.next()?;
        self.ended = self.next.is_none();
        let Some(frame) = &mut self.next else { return Ok(()) };
        self.snapped += u64::from(frame.original_len > frame.bytes.len());
        // A capture that was taken on a VLAN interface has no tags.
        let is_untagged = ethernet::type_at(&frame.bytes, ethernet::ADDRESSES)
            .is_some_and(|it| it != ethernet::VLAN);
        if let (Some(vlan), true) = (self.vlan, is_untagged) {
            frame.bytes.splice(ethernet::ADDRESSES..ethernet::ADDRESSES, ethernet::tag(vlan));
            frame.original_len += ethernet::TAG;
        }
        Ok(())
    }
}
