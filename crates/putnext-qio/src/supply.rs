//! Where the blocks for copied bytes come from, and where they go afterwards.

use putnext_msg::{Flags, Kind};

use crate::lock::Lock;
use crate::store::{PACK_MAX, Piece, TRAILER};
use crate::{Error, Message, MessageList, Quota};

/// A write of more bytes than this is copied in pieces of `PIECE`.
const LONG: usize = 8 * PIECE;
const PIECE: usize = 2048;

pub(crate) struct Supply {
    quota: Option<Quota>,
    reserve: Option<Reserve>,
    packs: bool,
}

/// Preallocated blocks.
struct Reserve {
    spares: Lock<(MessageList, usize)>,
    count: usize,
    /// The capacity and memory of each, by which they are known when they come back.
    shape: (usize, usize),
}

/// Whether a call is one that an interrupt handler may make.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Caller {
    MayWait,
    NeverWaits,
}

impl Supply {
    pub(crate) fn new(quota: Option<Quota>, preallocate: Option<(usize, usize)>) -> Self {
        let reserve = preallocate.map(|(count, capacity)| {
            let spares: MessageList = (0..count)
                .map(|_| Message::with_capacity(capacity))
                .collect();
            Reserve {
                shape: spares.front().map_or((0, 0), shape),
                spares: Lock::new((spares, count)),
                count,
            }
        });
        // Packing allocates under a lock, and cannot fail.
        let packs = cfg!(feature = "std") && quota.is_none() && reserve.is_none();
        Self {
            quota,
            reserve,
            packs,
        }
    }

    #[inline]
    pub(crate) fn packs(&self, bytes: &[u8]) -> bool {
        self.packs && bytes.len() <= PACK_MAX
    }

    #[inline]
    pub(crate) fn piece<'a>(&self, bytes: &'a [u8], caller: Caller) -> Result<Piece<'a>, Error> {
        if self.packs(bytes) {
            Ok(Piece::Small(bytes))
        } else {
            self.block(bytes, caller).map(Piece::Block)
        }
    }

    pub(crate) fn block(&self, bytes: &[u8], caller: Caller) -> Result<Message, Error> {
        let block = match (&self.reserve, &self.quota) {
            (Some(reserve), _) if caller == Caller::NeverWaits => reserve.fill(bytes),
            (_, Some(quota)) => quota.allocate(bytes.len()).map(|mut block| {
                block.extend_from_slice(bytes);
                block
            }),
            _ if bytes.len() > LONG => Some(copy_in_pieces(bytes)),
            _ => Some(Message::from(bytes)),
        };
        block.ok_or(Error::OutOfMemory)
    }

    #[inline]
    pub(crate) fn recycle(&self, message: Message) {
        if let Some(reserve) = &self.reserve {
            reserve.restock(message);
        }
    }

    #[inline]
    pub(crate) fn recycle_all(&self, mut messages: MessageList) {
        while let Some(message) = messages.pop_front() {
            self.recycle(message);
        }
    }
}

impl Reserve {
    /// A copy of `bytes` in as many spares as it takes.
    fn fill(&self, mut bytes: &[u8]) -> Option<Message> {
        let mut message = self.take()?;
        loop {
            let (fits, rest) = bytes.split_at(message.tailroom().min(bytes.len()));
            message.extend_from_slice(fits);
            bytes = rest;
            if bytes.is_empty() {
                return Some(message);
            }
            let Some(spare) = self.take() else {
                self.restock(message);
                return None;
            };
            message.link(spare);
        }
    }

    fn take(&self) -> Option<Message> {
        self.spares
            .with(|(spares, len)| spares.pop_back().inspect(|_| *len -= 1))
    }

    fn restock(&self, message: Message) {
        let mut next = Some(message);
        while let Some(mut block) = next {
            next = block.unlink();
            if shape(&block) != self.shape || block.is_shared() || block.has_value() {
                continue;
            }
            block.clear();
            let mut spare = Some(
                block
                    .with_kind(Kind::DATA)
                    .with_band(0)
                    .with_flags(Flags::empty()),
            );
            self.spares.with(|(spares, len)| {
                if *len < self.count {
                    spares.extend(spare.take());
                    *len += 1;
                }
            });
        }
    }
}

/// The buffer was probably last read on another core. On x86, a short `memcpy` uses vector stores,
/// which take such a buffer over sooner than the string instruction of a long one does.
fn copy_in_pieces(bytes: &[u8]) -> Message {
    let mut block = Message::with_capacity(bytes.len() + TRAILER);
    for piece in bytes.chunks(PIECE) {
        block.extend_from_slice(piece);
    }
    block
}

fn shape(block: &Message) -> (usize, usize) {
    (block.capacity(), block.usage().memory)
}
