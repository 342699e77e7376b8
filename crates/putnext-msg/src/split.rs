//! Cutting pieces from a message.

use core::mem;
use core::ops::{Bound, RangeBounds};

use crate::block::Backing;
use crate::edit::TRAILER;
use crate::{Flags, Message};

/// Below this many bytes, copying is cheaper than sharing.
pub(crate) const SHARE_MIN: usize = 2048;

/// A piece shares a buffer only if that is at most this many times its size.
const PIN_RATIO: usize = 8;

impl Message {
    /// The bytes in `range`, as a message of the same kind and band, without flags or value.
    ///
    /// A piece of at least 2 KiB shares the buffer, if it is an eighth or more of it or the buffer
    /// is a `Bytes`. Any other is copied, with room for a header and a trailer, and pins nothing.
    ///
    /// # Panics
    ///
    /// If the range runs backwards or past the end.
    ///
    /// ```
    /// # use putnext_msg::Message;
    /// assert_eq!(Message::from("one\ntwo\n").slice(4..7), "two");
    /// ```
    #[inline]
    #[must_use]
    pub fn slice(&self, range: impl RangeBounds<usize>) -> Self {
        let start = match range.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(&start) => start.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(&end) => end.saturating_add(1),
            Bound::Excluded(&end) => end,
            Bound::Unbounded => self.len(),
        };
        match self.first_block().get(start..end) {
            Some(bytes) if bytes.len() < SHARE_MIN => {
                let mut piece = Self::copy_of(bytes, TRAILER);
                piece.set_kind(self.kind());
                piece.set_band(self.band());
                piece
            }
            _ => self.slice_chain(start, end),
        }
    }

    /// Removes and returns the first `n` bytes, copied or shared as by [`slice`](Self::slice).
    ///
    /// Both parts have the flags, except that only the later has [`Flags::DELIM`]. A value stays
    /// with `self`.
    ///
    /// # Panics
    ///
    /// If `n` is more than the length.
    #[doc(alias = "pullblock")]
    #[inline]
    #[must_use = "use `advance` to drop the bytes"]
    pub fn split_to(&mut self, n: usize) -> Self {
        let flags = self.flags().without(Flags::DELIM);
        if n >= SHARE_MIN && self.leaves_little(n) {
            // Copying the small remainder instead leaves the large part private.
            let rest = self.slice(n..).with_flags(self.flags());
            self.block_truncate(n);
            return mem::replace(self, rest).with_flags(flags);
        }
        let front = self.slice(..n).with_flags(flags);
        self.advance(n);
        front
    }

    /// Removes and returns all but the first `n` bytes. See [`split_to`](Self::split_to).
    ///
    /// # Panics
    ///
    /// If `n` is more than the length.
    #[inline]
    #[must_use = "use `truncate` to drop the bytes"]
    pub fn split_off(&mut self, n: usize) -> Self {
        let back = self.slice(n..).with_flags(self.flags());
        self.truncate(n);
        self.set_flags(self.flags().without(Flags::DELIM));
        back
    }

    fn leaves_little(&self, n: usize) -> bool {
        let left = self.block_len().checked_sub(n);
        self.is_contiguous() && left.is_some_and(|left| left < SHARE_MIN) && self.worth_sharing(n)
    }

    fn worth_sharing(&self, len: usize) -> bool {
        len >= SHARE_MIN && len >= self.capacity() / PIN_RATIO && !self.has_value()
    }

    /// A block that shares `len` bytes of this one's from `start`, if that is better than a copy.
    fn share(&self, start: usize, len: usize) -> Option<Self> {
        if self.data().backing == Backing::ReadOnly && len >= SHARE_MIN {
            // A `Bytes` of its own is charged only its own length.
            let bytes = self
                .backing_bytes()?
                .slice_ref(&self.first_block()[start..][..len]);
            return Some(Self::from(bytes).with_kind(self.kind()));
        }
        self.worth_sharing(len).then(|| {
            let mut twin = self.clone_block().with_band(0).with_flags(Flags::empty());
            twin.block_advance(start);
            twin.block_truncate(len);
            twin
        })
    }

    #[inline(never)]
    fn slice_chain(&self, start: usize, end: usize) -> Self {
        assert!(start <= end, "slice {start}..{end} runs backwards");
        let (mut skip, mut wanted) = (start, end - start);
        // Pieces are linked behind a stand-in, which stays only if it has to give the kind.
        let mut head = Self::new().with_kind(self.kind());
        head.set_window(head.capacity(), 0);
        let mut last = &mut head;
        for block in self.chain() {
            let from = skip.min(block.block_len());
            let len = wanted.min(block.block_len() - from);
            let bytes = &block.first_block()[from..][..len];
            if let Some(shared) = block.share(from, len) {
                last = last.cont_mut().insert(shared);
            } else if len > 0 && !(last.kind() == block.kind() && last.block_append(bytes)) {
                let capacity = wanted.min(len + SHARE_MIN) + TRAILER;
                last = last
                    .cont_mut()
                    .insert(Self::with_capacity(capacity).with_kind(block.kind()));
                last.block_append(bytes);
            }
            skip -= from;
            wanted -= len;
            if skip == 0 && wanted == 0 {
                let pieces = head.cont_mut().take_if(|first| first.kind() == self.kind());
                return pieces.unwrap_or(head).with_band(self.band());
            }
        }
        panic!(
            "slice {start}..{end} is outside a message of {} bytes",
            self.len()
        );
    }
}
