//! Making one copy by itself: any copy, at some cost.

use super::Forwarder;
use super::packet::Packet;
use super::replica::Replica;
use crate::adjacency::Exit;
use crate::wire::Fragment;
use crate::{Buffer, DropReason, Io, Outlet, Room, Standing, Then};

impl<'a, I: Io> Forwarder<'a, I> {
    /// Sends a copy, or counts why it cannot leave. The `last` one may take the packet's buffer.
    #[cold]
    #[inline(never)]
    pub(super) fn send_singly<const W: usize>(
        &mut self,
        packet: &mut Packet<'a, I>,
        copy: Replica<W>,
        last: bool,
    ) {
        let way = self.view.adjacencies.way(copy.hop.way());
        let exit = way.exit_for(self.view.flow(packet.header));
        if way.standing == Standing::Down {
            self.view.count_drop(DropReason::NeighborDown);
        } else if !exit.resolved {
            self.view.count_drop(DropReason::UnresolvedNeighbor);
        } else if Replica::<W>::BIER_LEN + packet.payload.len() > exit.room as usize {
            self.send_fragments(packet, &copy, exit);
        } else if !self.send_whole(packet, &copy, exit, last) {
            self.view.count_drop(DropReason::NoBuffer);
        }
    }

    /// False: there was no buffer.
    #[inline(always)]
    fn send_whole<const W: usize>(
        &mut self,
        packet: &mut Packet<'a, I>,
        copy: &Replica<W>,
        exit: &Exit,
        last: bool,
    ) -> bool {
        let (header, payload_len) = (packet.header_in(exit.manner.style), packet.payload.len());
        let (port, account) = (exit.port(), exit.account);
        if last
            && let Some(mut frame) = packet.payload.reuse(0, Replica::<W>::head_len::<false>(exit))
        {
            copy.write_head::<false>(frame.bytes_mut(), exit, header, payload_len);
            self.io.send(port, account, frame);
            return true;
        }
        if payload_len >= exit.manner.share_from as usize {
            let mut sent = false;
            packet.payload.share(&mut self.io, |heads| {
                let write =
                    |room: &mut Room| copy.write_head::<false>(room, exit, header, payload_len);
                sent = heads.send(port, account, write);
                if sent && last { Then::GiveUp } else { Then::Keep }
            });
            return sent;
        }
        let fill = |out: &mut [u8]| out.copy_from_slice(packet.payload.bytes());
        let frame = copy.build(&mut self.io, exit, header, payload_len, fill);
        frame.map(|frame| self.io.send(port, account, frame)).is_some()
    }

    fn send_fragments<const W: usize>(
        &mut self,
        packet: &Packet<'a, I>,
        copy: &Replica<W>,
        exit: &Exit,
    ) {
        let header = packet.header_in(exit.manner.style);
        let room = (exit.room as usize).saturating_sub(Replica::<W>::BIER_LEN);
        let split = |label: u8| Fragment::split(packet.payload.bytes(), label.into(), room);
        let Some(fragments) = packet.fragmentable_after.and_then(split) else {
            return self.view.count_drop(DropReason::MtuExceeded);
        };
        for fragment in fragments {
            match copy.build(&mut self.io, exit, header, fragment.len(), |out| fragment.write(out))
            {
                Some(frame) => self.io.send(exit.port(), exit.account, frame),
                None => self.view.count_drop(DropReason::NoBuffer),
            }
        }
    }
}
