//! A replica: the bitstring and the next hop of one copy of a packet.

use crate::adjacency::Rewrite;
use crate::bits::Bits;
use crate::io::Io;
use crate::tables::adjacencies::NextHop;
use crate::trace::Step;
use crate::wire::{Header, ethernet};
use crate::{Buffer, Tracer, View};

/// Walks a packet's bitstring through its BIFT, and decides one copy at a time.
pub(super) trait BiftWalk<const W: usize> {
    /// A copy that `peek` has found.
    type Pending: Copy;

    /// The next copy's hop, if finding it takes no function call. Otherwise the result is `None` or
    /// [`NextHop::NONE`]. Peeking consumes nothing, so [`Self::next`] can take over at any point.
    fn peek(&mut self) -> Option<(NextHop, Self::Pending)>;

    /// The hop of a pending copy for which `peek` gave [`NextHop::NONE`], if that is a choice among
    /// equal-cost paths that takes no function call.
    #[inline(always)]
    fn equal_cost_hop(&self, _: Self::Pending) -> Option<NextHop> {
        None
    }

    /// Whether the pending copy is the last.
    fn is_last(&self, pending: Self::Pending) -> bool;

    /// The bitstring of the pending copy.
    fn bits(&self, view: &View<impl Tracer>, pending: Self::Pending) -> Bits<W>;

    /// Moves past the pending copy. Doing so after writing it keeps a long bitstring off the stack.
    fn advance(&mut self, pending: Self::Pending);

    /// Decides the next copy in every case, ECMP and backups included. `header` gives the entropy.
    fn next(&mut self, view: &View<impl Tracer>, header: Header) -> Option<Replica<W>>;

    /// Whether every copy has been decided.
    fn is_done(&self) -> bool;
}

/// The fields in which one copy differs from the packet's other copies.
#[derive(Clone, Copy)]
pub(super) struct Replica<const W: usize> {
    pub bits: Bits<W>,
    pub hop: NextHop,
}

impl<const W: usize> Replica<W> {
    /// The length of the BIER header and bitstring.
    pub const BIER_LEN: usize = Header::LEN + Bits::<W>::BYTES;

    pub const NONE: Self = Self { bits: Bits::EMPTY, hop: NextHop::NONE };

    /// The length of all headers in front of the payload, with the bitstring.
    #[inline(always)]
    pub fn headers_len<const ETH_ONLY: bool>(rewrite: &Rewrite) -> usize {
        Self::BIER_LEN + if ETH_ONLY { ethernet::HEADER } else { rewrite.encap_len() }
    }

    /// Reports the copy to the tracer, and returns it. A repair tunnel reports its own.
    #[inline(always)]
    pub fn traced(self, view: &View<impl Tracer>) -> Self {
        if self.hop.tunnel().is_some() {
            return self;
        }
        view.trace(|| {
            let adjacency = &view.tables.adjacencies[self.hop.adjacency() as usize];
            let (neighbor, encapsulation) = (adjacency.neighbor, adjacency.encapsulation);
            Step::Copied {
                neighbor,
                encapsulation,
                bift_id: self.hop.bift_id(),
                bits: self.bits.positions(),
            }
        });
        self
    }

    /// Writes all headers and the bitstring, and returns their length. `header` must be in the
    /// format of `rewrite`, with a BIFT-id of 0.
    #[inline(always)]
    pub fn write_headers<const ETH_ONLY: bool>(
        &self,
        frame: &mut [u8],
        rewrite: &Rewrite,
        header: Header,
        payload_len: usize,
    ) -> usize {
        let header = header.or_bift_id(self.hop.first_word());
        let bits_at =
            rewrite.write_headers::<ETH_ONLY>(frame, header, Self::BIER_LEN + payload_len);
        self.bits.write(&mut frame[bits_at..]);
        bits_at + Bits::<W>::BYTES
    }

    /// Builds the whole frame in a new buffer. `fill` writes the payload.
    #[inline(always)]
    pub fn build<I: Io>(
        &self,
        io: &mut I,
        rewrite: &Rewrite,
        header: Header,
        payload_len: usize,
        fill: impl FnOnce(&mut [u8]),
    ) -> Option<I::Buffer> {
        let headers_len = Self::headers_len::<false>(rewrite);
        let mut frame = io.allocate(headers_len + payload_len)?;
        let (headers, payload) = frame.bytes_mut().split_at_mut(headers_len);
        self.write_headers::<false>(headers, rewrite, header, payload_len);
        fill(payload);
        Some(frame)
    }
}
