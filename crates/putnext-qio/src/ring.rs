//! A ring of words, through which the smallest blocks go from the writers' lock to the readers'.
//!
//! Handing over the inbox moves both locks and a buffer's header from one core to another. That is
//! cheap for a long batch, but most of the cost of a short one. Here only the block's own words move.
//!
//! A *record* is a word that holds the block's length plus one, and then its bytes. The word after
//! the last record is zero, so a reader knows from one load whether there is more.

use alloc::boxed::Box;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
#[cfg(not(putnext_loom))]
use core::sync::atomic::{AtomicBool, AtomicUsize};

#[cfg(putnext_loom)]
use loom::sync::atomic::{AtomicBool, AtomicUsize};

use crate::store::Size;

const WORD: usize = size_of::<usize>();
const LEAST_BYTES: usize = 128;
const MOST_BYTES: usize = 4096;
/// A ring holds about this many of the longest block that it takes.
const LONGEST_BLOCKS: usize = 8;
/// The longest block that any ring takes.
pub(crate) const LONGEST: usize = MOST_BYTES / LONGEST_BLOCKS;

pub(crate) struct Ring {
    /// A lap, and room for its last record to run over the end.
    words: Box<[AtomicUsize]>,
    /// The words in a lap: a power of two, or zero for a queue that does without.
    lap: usize,
    /// Where the first record is. Positions count words, lap after lap, and wrap round.
    first: Padded<AtomicUsize>,
    /// Whether there may be a block outside the ring, or a hang-up.
    has_other: Padded<AtomicBool>,
}

/// Keeps what one side writes out of the cache lines that the other reads.
#[repr(align(128))]
struct Padded<T>(T);

/// The writers' end, under their lock.
#[derive(Default)]
pub(crate) struct Tail {
    next: usize,
    /// Where the first record was when writers last looked.
    first: usize,
    /// Writers take only blocks that are shorter than this.
    too_long: usize,
    /// What the ring holds, and what readers have taken since both locks were last held.
    pub(crate) size: Size,
}

/// The first block in a ring. It stays there until it is removed.
pub(crate) struct Record<'a> {
    ring: &'a Ring,
    at: usize,
    pub(crate) len: usize,
}

impl Ring {
    /// A ring that is small beside a queue of `limit` bytes, and its writers' end.
    pub(crate) fn new(limit: Option<usize>) -> (Self, Tail) {
        let bytes = limit.map_or(0, |limit| {
            (limit / 4)
                .clamp(LEAST_BYTES, MOST_BYTES)
                .next_power_of_two()
        });
        let (lap, longest) = (bytes / WORD, bytes / LONGEST_BLOCKS);
        let ring = Self {
            words: (0..lap + longest / WORD)
                .map(|_| AtomicUsize::new(0))
                .collect(),
            lap,
            first: Padded(AtomicUsize::new(0)),
            has_other: Padded(AtomicBool::new(false)),
        };
        let tail = Tail {
            too_long: limit.map_or(0, |_| longest + 1),
            ..Tail::default()
        };
        (ring, tail)
    }

    /// Appends a block, unless it is too long or there is no room.
    #[inline(always)]
    pub(crate) fn push(&self, tail: &mut Tail, bytes: &[u8]) -> bool {
        if bytes.len() >= tail.too_long {
            return false;
        }
        let (at, next) = (self.index(tail.next), self.after(tail.next, bytes.len()));
        if next.wrapping_sub(tail.first) >= self.lap {
            // Acquire: readers have finished with the words before it.
            tail.first = self.first.0.load(Acquire);
            if next.wrapping_sub(tail.first) >= self.lap {
                return false;
            }
        }
        let (header, end) = (&self.words[at], &self.words[self.index(next)]);
        let (whole, rest) = bytes.as_chunks::<WORD>();
        let body = &self.words[at + 1..];
        for (word, bytes) in body[..whole.len()].iter().zip(whole) {
            word.store(usize::from_le_bytes(*bytes), Relaxed);
        }
        if !rest.is_empty() {
            let push = |word: usize, byte: &u8| word << 8 | usize::from(*byte);
            body[whole.len()].store(rest.iter().rev().fold(0, push), Relaxed);
        }
        end.store(0, Relaxed);
        // Release: whoever sees the length sees the bytes, and the zero after them.
        header.store(bytes.len() + 1, Release);
        tail.next = next;
        tail.size.add_block(bytes.len());
        true
    }

    /// The first block. Without the readers' lock, it is only a hint that there is one.
    #[inline]
    pub(crate) fn first(&self) -> Option<Record<'_>> {
        let at = self.first.0.load(Relaxed);
        let word = self.words.get(self.index(at))?.load(Acquire);
        Some(Record {
            ring: self,
            at,
            len: word.checked_sub(1)?,
        })
    }

    #[inline]
    pub(crate) fn has_other(&self) -> bool {
        self.has_other.0.load(Relaxed)
    }

    /// Setting it needs either lock, and clearing it both.
    #[inline]
    pub(crate) fn set_has_other(&self, on: bool) {
        if self.has_other() != on {
            self.has_other.0.store(on, Relaxed);
        }
    }

    /// Whether a read is worth trying. It takes no lock, so a reader can watch it and slow no writer.
    #[inline]
    pub(crate) fn has_news(&self) -> bool {
        self.first().is_some() || self.has_other()
    }

    #[inline]
    fn index(&self, position: usize) -> usize {
        position & self.lap.wrapping_sub(1)
    }

    /// Where the next record goes, after one of `len` bytes at `position`.
    #[inline]
    fn after(&self, position: usize, len: usize) -> usize {
        let words = 1 + len.div_ceil(WORD);
        position.wrapping_add(words.min(self.lap - self.index(position)))
    }
}

impl Tail {
    /// Takes no more blocks.
    pub(crate) fn close(&mut self) {
        self.too_long = 0;
    }
}

impl Record<'_> {
    /// Moves the block to `buffer`, which is of its length.
    #[inline(always)]
    pub(crate) fn remove(self, buffer: &mut [u8]) {
        let Self { ring, at, len } = self;
        let (whole, rest) = buffer.as_chunks_mut::<WORD>();
        let (body, next) = (&ring.words[ring.index(at) + 1..], ring.after(at, len));
        for (word, bytes) in body[..whole.len()].iter().zip(&mut *whole) {
            *bytes = word.load(Relaxed).to_le_bytes();
        }
        if !rest.is_empty() {
            let mut word = body[whole.len()].load(Relaxed);
            for byte in rest {
                (*byte, word) = (word as u8, word >> 8);
            }
        }
        ring.first.0.store(next, Release);
    }
}
