//! One copy of a packet, but for its payload.

use crate::adjacency::Exit;
use crate::bits::Bits;
use crate::tables::ways::NextHop;
use crate::wire::{Header, ethernet};
use crate::{Buffer, Io, Notes, Step, View};

/// Decides a packet's copies, one at a time.
pub(super) trait Copies<const W: usize> {
    /// A copy that `peek` has found.
    type Turn: Copy;

    /// The hop of the next copy, unless it would take a call to find; then it may also be
    /// [`NextHop::NONE`]. It decides nothing, so that a loop which stops here leaves nothing behind.
    fn peek(&mut self) -> Option<(NextHop, Self::Turn)>;

    /// Whether nothing is left to decide after the copy that `peek` has just found.
    fn is_last(&self, turn: Self::Turn) -> bool;

    /// The bits of the copy that `peek` has just found.
    fn bits(&self, view: &View<impl Notes>, turn: Self::Turn) -> Bits<W>;

    /// Moves past that copy. Doing so after it has been written spares a long bitstring the stack.
    fn pass(&mut self, turn: Self::Turn);

    /// The next copy, whatever it takes. Of `header`, only the entropy counts.
    fn next(&mut self, view: &View<impl Notes>, header: Header) -> Option<Replica<W>>;

    /// Whether all is decided.
    fn is_done(&self) -> bool;
}

/// What sets one copy apart from the others.
#[derive(Clone, Copy)]
pub(super) struct Replica<const W: usize> {
    pub bits: Bits<W>,
    pub hop: NextHop,
}

impl<const W: usize> Replica<W> {
    /// The length of the BIER header and bitstring.
    pub const BIER_LEN: usize = Header::LEN + Bits::<W>::BYTES;

    pub const NONE: Self = Self { bits: Bits::EMPTY, hop: NextHop::NONE };

    /// All that is in front of the payload.
    #[inline(always)]
    pub fn head_len<const BARE: bool>(exit: &Exit) -> usize {
        Self::BIER_LEN + if BARE { ethernet::HEADER } else { exit.front_len() }
    }

    /// The same, once it has been noted as due.
    #[inline(always)]
    pub fn noted(self, view: &View<impl Notes>) -> Self {
        view.note(|| {
            let way = &view.tables.ways[self.hop.way() as usize];
            let (neighbor, encapsulation) = (way.neighbor, way.encapsulation);
            Step::Copied {
                neighbor,
                encapsulation,
                bift_id: self.hop.bift_id(),
                bits: self.bits.positions(),
            }
        });
        self
    }

    /// Writes all in front of the payload, and says how long that is. `header` is in the style of
    /// `exit`, with a BIFT-id of 0.
    #[inline(always)]
    pub fn write_head<const BARE: bool>(
        &self,
        frame: &mut [u8],
        exit: &Exit,
        header: Header,
        payload_len: usize,
    ) -> usize {
        let header = header.addressed_to(self.hop.first_word());
        let bits_at = exit.write_headers::<BARE>(frame, header, Self::BIER_LEN + payload_len);
        self.bits.write(&mut frame[bits_at..]);
        bits_at + Bits::<W>::BYTES
    }

    /// The whole frame in a new buffer, with a payload that `fill` writes.
    #[inline(always)]
    pub fn build<I: Io>(
        &self,
        io: &mut I,
        exit: &Exit,
        header: Header,
        payload_len: usize,
        fill: impl FnOnce(&mut [u8]),
    ) -> Option<I::Buffer> {
        let head_len = Self::head_len::<false>(exit);
        let mut frame = io.allocate(head_len + payload_len)?;
        let (head, payload) = frame.bytes_mut().split_at_mut(head_len);
        self.write_head::<false>(head, exit, header, payload_len);
        fill(payload);
        Some(frame)
    }
}
