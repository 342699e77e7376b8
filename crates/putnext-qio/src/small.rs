//! The commonest reads, which need only the readers' lock: of a small block whose going frees and
//! wakes nothing, and of an empty queue.

use crate::mode::Style;
use crate::ring::Ring;
use crate::state::Front;
use crate::store::{Size, TRAILER};
use crate::{Message, Mode, Queue};

pub(crate) enum Attempt {
    Took(usize),
    /// The queue is open, and has been reopened this many times.
    Empty {
        reopens: u64,
    },
    /// Nothing has changed, and the read needs a closer look.
    Unusual,
}

impl Queue {
    /// `seen` is the count of reopens when the reader began to wait, if it has waited.
    #[inline]
    pub(crate) fn read_small(&self, buffer: &mut [u8], style: Style, seen: Option<u64>) -> Attempt {
        let shared = &*self.shared;
        if shared.mode == Mode::Coalesce || !cfg!(feature = "std") {
            return Attempt::Unusual;
        }
        shared.front.with(
            #[inline(always)]
            move |front| {
                let len = if seen.is_some_and(|seen| seen != front.reopens) {
                    None
                } else if front.blocks.size.blocks > 0 {
                    front.read_packed(buffer, style != Style::Try && shared.kick.is_some())
                } else if let Some(record) = shared.ring.first() {
                    // A queue that kicks has no ring.
                    let (len, settles) = (record.len, front.needs_settling(Size::default(), false));
                    buffer.get_mut(..len).filter(|_| !settles).map(
                        #[inline(always)]
                        |buffer| {
                            front.from_ring.add_block(len);
                            record.remove(buffer);
                            len
                        },
                    )
                } else if !shared.ring.has_other() {
                    return Attempt::Empty {
                        reopens: front.reopens,
                    };
                } else {
                    None
                };
                len.map_or(Attempt::Unusual, Attempt::Took)
            },
        )
    }
}

impl Front {
    /// Makes a message of the ring's first block, for a front that has none. If the read leaves
    /// any of it, the ring must be told that there is another block.
    pub(crate) fn take_from(&mut self, ring: &Ring) -> bool {
        let Some(record) = ring.first() else {
            return false;
        };
        let len = record.len;
        let mut message = Message::with_capacity(len + TRAILER);
        record.remove(&mut message.spare_mut()[..len]);
        message.commit(len);
        self.from_ring.add_block(len);
        self.blocks = message.into();
        true
    }

    #[inline]
    fn read_packed(&mut self, buffer: &mut [u8], kicks: bool) -> Option<usize> {
        let bytes = self.blocks.first_packed()?;
        let len = bytes.len();
        if self.needs_settling(self.blocks.size - Size::block(len), kicks) {
            return None;
        }
        buffer.get_mut(..len)?.copy_from_slice(bytes);
        self.blocks.skip_packed(len);
        Some(len)
    }
}
