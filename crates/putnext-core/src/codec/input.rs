//! The undecoded input that a codec sees.

use std::fmt;
use std::ops::Deref;

use crate::vocabulary::{Error, ErrorKind, Message, Result, SMALL_FRAME};

/// The least that is copied to complete a frame that straddles two blocks.
const LEAST_LOAN: usize = 256;
/// Less than this may be moved out of a large buffer.
const LITTLE: usize = 4096;

/// Bytes that have not been decoded, starting at a frame. It dereferences to `[u8]`.
pub struct Input {
    /// One block: either as it arrived, or a copy that joins the end of one to the start of `next`.
    bytes: Option<Message>,
    /// What arrived after `bytes`. It may be a chain.
    next: Option<Message>,
    /// How many bytes at the start of `next` have been copied to the end of `bytes`.
    lent: usize,
    scanned: usize,
    offset: u64,
    pub(super) max: usize,
    /// Its buffers have changed since `rest` was last called.
    has_grown: bool,
}

impl Input {
    /// Finds the first `byte`. A search that fails is not repeated over the same bytes, so a long
    /// frame that arrives slowly costs no more than one that arrives at once.
    #[inline]
    pub fn find(&mut self, byte: u8) -> Option<usize> {
        let found = memchr::memchr(byte, &self[self.scanned..]).map(|at| self.scanned + at);
        self.scanned = found.unwrap_or(self.len());
        found
    }

    /// How many bytes an earlier call has already looked at, for a codec that scans by itself.
    #[inline]
    pub fn scanned(&self) -> usize {
        self.scanned
    }

    /// Remembers how far this call has looked. Consuming bytes moves the mark back by as many.
    #[inline]
    pub fn set_scanned(&mut self, len: usize) {
        self.scanned = len.min(self.len());
    }

    /// Consumes `len` bytes and returns them. A small piece is copied and a large one is shared.
    ///
    /// # Panics
    /// If there are fewer than `len`.
    #[inline(always)]
    pub fn take(&mut self, len: usize) -> Message {
        let piece = match &self.bytes {
            Some(bytes) if len >= SMALL_FRAME => share(bytes, len),
            _ => Message::from(&self[..len]),
        };
        self.skip(len);
        piece
    }

    /// Consumes `len` bytes.
    ///
    /// # Panics
    /// If there are fewer than `len`.
    #[inline]
    pub fn skip(&mut self, len: usize) {
        assert!(
            len <= self.len(),
            "a codec consumed more input than there is"
        );
        if let Some(bytes) = &mut self.bytes {
            bytes.advance(len);
        }
        self.scanned = self.scanned.saturating_sub(len);
        self.offset += len as u64;
    }

    /// Refuses a frame whose header announces more than the limit, before any of it is buffered.
    #[inline]
    pub fn check_len(&self, len: u64) -> Result<usize> {
        usize::try_from(len)
            .ok()
            .filter(|&len| len <= self.max)
            .ok_or_else(|| too_large(len, self.max))
    }

    /// The largest frame allowed.
    pub fn max(&self) -> usize {
        self.max
    }

    /// How many bytes this module has consumed so far.
    #[inline]
    pub fn offset(&self) -> u64 {
        self.offset
    }

    pub(super) fn new() -> Self {
        Self {
            bytes: None,
            next: None,
            lent: 0,
            scanned: 0,
            offset: 0,
            max: 0,
            has_grown: false,
        }
    }

    /// Whether [`grow`](Self::grow) has anything to add.
    #[inline]
    pub(super) fn has_more(&self) -> bool {
        self.next.is_some()
    }

    pub(super) fn supply(&mut self, msg: Message) {
        debug_assert!(!self.has_more());
        self.next = Some(msg);
    }

    /// Makes more bytes visible, but never many more than `limit`.
    ///
    /// Only the frame that straddles two blocks is copied: once it has been consumed, the rest of
    /// the second block is read where it lies.
    pub(super) fn grow(&mut self, limit: usize) {
        let Some(mut next) = self.next.take() else {
            return;
        };
        self.has_grown = true;
        let len = self.len();
        if len <= self.lent {
            self.next = next.unlink();
            next.advance(self.lent - len);
            next.set_band(0);
            (self.bytes, self.lent) = (Some(next), 0);
            return;
        }
        let rest = &next.first_block()[self.lent..];
        let loan = &rest[..rest
            .len()
            .min(len.min(limit.saturating_sub(len)).max(LEAST_LOAN))];
        if self
            .bytes
            .as_ref()
            .is_none_or(|bytes| bytes.tailroom() < loan.len())
        {
            let needed = len + loan.len();
            let mut joined = Message::with_capacity(
                needed.saturating_mul(2).min(limit).max(needed + LEAST_LOAN),
            );
            joined.extend_from_slice(self);
            self.bytes = Some(joined);
        }
        if let Some(bytes) = &mut self.bytes {
            bytes.reserve(loan.len());
            bytes.extend_from_slice(loan);
        }
        self.lent += loan.len();
        if self.lent == next.first_block().len() {
            (self.next, self.lent) = (next.unlink(), 0);
        } else {
            self.next = Some(next);
        }
    }

    /// Lets go of buffers that are mostly consumed, and says what is still held: bytes and memory.
    #[inline]
    pub(super) fn rest(&mut self) -> (usize, usize) {
        self.has_grown = false;
        match &mut self.bytes {
            Some(bytes) if bytes.is_empty() => self.bytes = None,
            // Waiting until little is left keeps the copying to a small part of the whole.
            Some(bytes) if bytes.len() < LITTLE && bytes.len() < bytes.capacity() / 16 => {
                bytes.compact();
            }
            _ => {}
        }
        let memory = |part: &Option<Message>| part.as_ref().map_or(0, |part| part.usage().memory);
        (self.held(), memory(&self.bytes) + memory(&self.next))
    }

    /// Whether [`rest`](Self::rest) would give the same memory as it last did.
    #[inline]
    pub(super) fn has_same_memory(&self) -> bool {
        !self.has_grown && self.len() >= LITTLE
    }

    #[inline]
    pub(super) fn held(&self) -> usize {
        self.len() + self.next.as_ref().map_or(0, Message::len) - self.lent
    }

    /// Gives up everything that was not consumed, last part first.
    pub(super) fn surrender(&mut self) -> impl Iterator<Item = Message> + use<> {
        if let Some(next) = &mut self.next {
            next.advance(self.lent);
        }
        (self.lent, self.scanned) = (0, 0);
        [self.next.take(), self.bytes.take()]
            .into_iter()
            .flatten()
            .filter(|part| !part.is_empty())
    }
}

impl Deref for Input {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.bytes.as_ref().map_or(&[], Message::first_block)
    }
}

impl fmt::Debug for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Input({} bytes at {})", self.len(), self.offset)
    }
}

#[inline(never)]
fn share(bytes: &Message, len: usize) -> Message {
    bytes.slice(..len)
}

#[cold]
pub(super) fn too_large(len: u64, max: usize) -> Error {
    Error::new(
        ErrorKind::TooLarge,
        format!("a frame of {len} bytes is over the limit of {max}"),
    )
}
