//! The queued blocks: an `Inbox` that writers fill, and an `Outbox` that readers drain.
//!
//! Small writes are *packed*: copied one after another into a shared buffer, each behind a
//! two-byte length. That saves a header and several cache misses for each, and no caller sees it.

use core::hint::black_box;
use core::{iter, mem, ops};

use putnext_msg::Flags;

use crate::{Message, MessageList};

/// The largest write that is packed.
pub(crate) const PACK_MAX: usize = 2048;
/// The room behind a copy, as `Message` leaves for a delimiter or a checksum.
pub(crate) const TRAILER: usize = 8;
const LARGEST_PACK: usize = 32 * 1024;
const CACHE_LINE: usize = 64;
const STRETCH: usize = 2048;
const PREFIX: usize = size_of::<u16>();
const PACKED: Flags = Flags::from_bits(0x8000);

#[derive(Clone, Copy, Default)]
pub(crate) struct Size {
    pub(crate) bytes: usize,
    pub(crate) blocks: usize,
}

impl Size {
    #[inline]
    pub(crate) fn block(bytes: usize) -> Self {
        Self { bytes, blocks: 1 }
    }

    #[inline]
    pub(crate) fn add_block(&mut self, bytes: usize) {
        (self.bytes, self.blocks) = (self.bytes + bytes, self.blocks + 1);
    }

    #[inline]
    pub(crate) fn exceeds(self, other: Self) -> bool {
        self.bytes > other.bytes || self.blocks > other.blocks
    }
}

impl ops::Add for Size {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self {
            bytes: self.bytes.saturating_add(other.bytes),
            blocks: self.blocks.saturating_add(other.blocks),
        }
    }
}

impl ops::Sub for Size {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self {
            bytes: self.bytes - other.bytes,
            blocks: self.blocks - other.blocks,
        }
    }
}

/// One block, ready to be queued.
pub(crate) enum Piece<'a> {
    /// At most `PACK_MAX` bytes.
    Small(&'a [u8]),
    Block(Message),
}

impl Piece<'_> {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Small(bytes) => bytes.len(),
            Self::Block(message) => message.len(),
        }
    }

    pub(crate) fn into_message(self) -> Message {
        match self {
            Self::Small(bytes) => bytes.into(),
            Self::Block(message) => message,
        }
    }
}

#[derive(Default)]
pub(crate) struct Inbox {
    list: MessageList,
    /// The pack being filled, which comes after the list.
    pack: Option<Message>,
    /// Follows the recent traffic, so that packs are never mostly empty for long.
    next_capacity: usize,
    pub(crate) size: Size,
}

impl Inbox {
    /// One whose first pack has room for small blocks of this size in all.
    pub(crate) fn for_packing(size: Size) -> Self {
        Self {
            next_capacity: size.bytes + PREFIX * size.blocks,
            ..Self::default()
        }
    }

    pub(crate) fn push_message(&mut self, mut message: Message) {
        self.size = self.size + Size::block(message.len());
        message.set_flags(message.flags().without(PACKED));
        self.list.extend(self.pack.take());
        self.list.push_back(message);
        self.next_capacity = 0;
    }

    pub(crate) fn pack(&mut self, bytes: &[u8]) {
        self.size.add_block(bytes.len());
        let len = PREFIX + bytes.len();
        let pack = match &mut self.pack {
            Some(pack) if pack.tailroom() >= len => pack,
            _ => self.start_pack(len),
        };
        let (room, beyond) = pack.spare_mut().split_at_mut(len);
        if enters_stretch(room) {
            beyond
                .iter_mut()
                .take(STRETCH)
                .step_by(CACHE_LINE)
                .for_each(|byte| *byte = 0);
        }
        let (prefix, body) = room.split_at_mut(PREFIX);
        prefix.copy_from_slice(&(bytes.len() as u16).to_ne_bytes());
        body.copy_from_slice(bytes);
        pack.commit(len);
    }

    #[cold]
    fn start_pack(&mut self, len: usize) -> &mut Message {
        let capacity = self.next_capacity.clamp(len, LARGEST_PACK);
        self.next_capacity = 2 * capacity;
        self.list.extend(self.pack.take());
        self.pack
            .insert(Message::with_capacity(capacity).with_flags(PACKED))
    }
}

/// Methods that remove blocks move their buffers to `spent`, to be freed after unlocking.
#[derive(Default)]
pub(crate) struct Outbox {
    /// What comes before the list. `None` only if there are no blocks.
    head: Option<Message>,
    list: MessageList,
    pub(crate) size: Size,
}

impl From<Message> for Outbox {
    fn from(block: Message) -> Self {
        Self {
            size: Size::block(block.len()),
            head: Some(block),
            list: MessageList::new(),
        }
    }
}

impl Outbox {
    /// Moves all of `inbox` behind these blocks.
    pub(crate) fn absorb(&mut self, inbox: &mut Inbox) {
        if inbox.size.blocks == 0 {
            return;
        }
        self.list.append(&mut inbox.list);
        self.list.extend(inbox.pack.take());
        self.head = self.head.take().or_else(|| self.list.pop_front());
        inbox.next_capacity = inbox
            .next_capacity
            .min(inbox.size.bytes + PREFIX * inbox.size.blocks);
        self.size = self.size + mem::take(&mut inbox.size);
    }

    pub(crate) fn clear(&mut self, spent: &mut MessageList) {
        spent.extend(self.head.take());
        spent.append(&mut self.list);
        self.size = Size::default();
    }

    #[inline]
    pub(crate) fn first_len(&self) -> Option<usize> {
        let head = self.head.as_ref()?;
        Some(if is_pack(head) {
            unpack(head.first_block()).0.len()
        } else {
            head.len()
        })
    }

    /// The first block, if it is packed and not the last of its pack.
    #[inline]
    pub(crate) fn first_packed(&self) -> Option<&[u8]> {
        let pack = self.head.as_ref().filter(|head| is_pack(head))?;
        let (first, rest) = unpack(pack.first_block());
        (!rest.is_empty()).then_some(first)
    }

    /// Removes the block of `len` bytes that `first_packed` gave.
    #[inline]
    pub(crate) fn skip_packed(&mut self, len: usize) {
        if let Some(pack) = &mut self.head {
            let (done, beyond) = pack.first_block().split_at(PREFIX + len);
            if enters_stretch(done) {
                black_box(
                    beyond
                        .iter()
                        .take(STRETCH)
                        .step_by(CACHE_LINE)
                        .fold(0, |a, b| a ^ b),
                );
            }
            pack.advance(PREFIX + len);
            self.size = self.size - Size::block(len);
        }
    }

    /// Removes the first block, if it is a message of its own.
    #[inline]
    pub(crate) fn pop_message(&mut self) -> Option<Message> {
        let message = self.head.take_if(|head| !is_pack(head))?;
        self.head = self.list.pop_front();
        self.size = self.size - Size::block(message.len());
        Some(message)
    }

    /// The first `n` bytes of the first block, which has them.
    pub(crate) fn slice_first(&self, n: usize) -> Option<Message> {
        let head = self.head.as_ref()?;
        Some(if is_pack(head) {
            head.slice(PREFIX..PREFIX + n)
        } else {
            head.slice(..n)
        })
    }

    /// Removes `n` bytes of the first block, and the block itself if that is all it has.
    pub(crate) fn consume(&mut self, n: usize, spent: &mut MessageList) {
        let (Some(len), Some(head)) = (self.first_len(), &mut self.head) else {
            return;
        };
        if n < len {
            if is_pack(head) {
                head.advance(PREFIX + n);
                head.prepend(&((len - n) as u16).to_ne_bytes());
            } else {
                advance(head, n, spent);
            }
            self.size.bytes -= n;
        } else if is_pack(head) && head.len() > PREFIX + len {
            self.skip_packed(len);
        } else {
            spent.extend(mem::replace(&mut self.head, self.list.pop_front()));
            self.size = self.size - Size::block(len);
        }
    }

    /// Removes up to `n` bytes across blocks, and returns how many (P17).
    pub(crate) fn discard(&mut self, n: usize, spent: &mut MessageList) -> usize {
        let mut left = n;
        while let Some(len) = self.first_len().filter(|_| left > 0) {
            self.consume(left, spent);
            left -= left.min(len);
        }
        n - left
    }

    /// Copies bytes from `offset` on, across blocks, and returns how many (P16).
    pub(crate) fn copy_to(&self, mut offset: usize, buffer: &mut [u8]) -> usize {
        if buffer.is_empty() {
            return 0;
        }
        let mut copied = 0;
        let mut copy = |bytes: &[u8]| {
            let skip = offset.min(bytes.len());
            offset -= skip;
            let n = (bytes.len() - skip).min(buffer.len() - copied);
            buffer[copied..][..n].copy_from_slice(&bytes[skip..][..n]);
            copied += n;
            copied == buffer.len()
        };
        for message in self.head.iter().chain(&self.list) {
            let filled = if is_pack(message) {
                packed_blocks(message).any(&mut copy)
            } else {
                message.chunks().any(&mut copy)
            };
            if filled {
                break;
            }
        }
        copied
    }
}

#[inline]
fn is_pack(message: &Message) -> bool {
    message.flags().contains(PACKED)
}

/// Whether a short block crosses into a new stretch of its pack, whose cache lines the caller then
/// touches all at once. They were last used on another core, and taking a lock for each block would
/// have them fetched one at a time.
#[inline]
fn enters_stretch(block: &[u8]) -> bool {
    block.len() <= STRETCH / 4 && block.as_ptr().addr() % STRETCH + block.len() >= STRETCH
}

/// The first block of a pack's bytes, and the rest.
#[inline]
fn unpack(pack: &[u8]) -> (&[u8], &[u8]) {
    let (prefix, rest) = pack
        .split_first_chunk()
        .expect("a queued pack holds a block");
    rest.split_at(u16::from_ne_bytes(*prefix).into())
}

fn packed_blocks(pack: &Message) -> impl Iterator<Item = &[u8]> {
    let mut rest = pack.first_block();
    iter::from_fn(move || {
        let first;
        (first, rest) = (!rest.is_empty()).then(|| unpack(rest))?;
        Some(first)
    })
}

/// `Message::advance` by less than the length, but freeing nothing.
fn advance(message: &mut Message, mut n: usize, spent: &mut MessageList) {
    while n >= message.first_block().len()
        && let Some(rest) = message.unlink()
    {
        n -= message.first_block().len();
        let rest = rest.with_band(message.band()).with_flags(message.flags());
        spent.push_back(mem::replace(message, rest));
    }
    message.advance(n);
}
