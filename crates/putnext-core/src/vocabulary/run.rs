//! A row of small frames that a codec has found in one search.

use std::fmt;
use std::ops::Range;

use crate::Queue;

/// Larger frames are passed on without a copy, so they are better off as messages.
pub(crate) const SMALL_FRAME: usize = 2048;

/// What others ask of a [`Framer`](crate::Framer). It cannot be named outside this crate.
#[allow(unreachable_pub)]
pub trait Framing {
    /// Encodes and sends the first frames of a run in `bytes`, and says how many.
    fn write_run(&mut self, q: &mut Queue, bytes: &[u8], run: &Run) -> usize;

    /// Makes the next frame `len` raw bytes or, with `None`, goes back to the codec.
    fn read_exactly(&mut self, q: &mut Queue, len: Option<usize>);
}

/// The frames at the start of some input, as [`Codec::locate_run`](crate::Codec::locate_run) finds
/// them.
pub struct Run {
    spans: [Span; Self::MAX_FRAMES],
    count: usize,
    /// How many of them have been passed on.
    taken: usize,
    max_frame: usize,
}

/// Where a frame's contents start and end, and where the next frame starts.
#[derive(Clone, Copy, Default)]
#[repr(align(8))]
struct Span {
    start: u16,
    end: u16,
    next: u16,
}

impl Run {
    /// The most frames in a run.
    pub const MAX_FRAMES: usize = 256;
    /// The most input that a run is looked for in.
    pub(crate) const MAX_BYTES: usize = 16 * 1024;

    /// Adds a frame, given the place of its `contents` in the input and where the `next` frame
    /// starts. It says false, and adds nothing, if the run is full or the frame is too large for
    /// one: stop there.
    #[inline(always)]
    pub fn push(&mut self, contents: Range<usize>, next: usize) -> bool {
        let fits = contents.end.wrapping_sub(contents.start) <= self.max_frame;
        match self.spans.get_mut(self.count) {
            Some(span) if fits => {
                (span.start, span.end) = (contents.start as u16, contents.end as u16);
                span.next = next as u16;
            }
            _ => return false,
        }
        self.count += 1;
        true
    }

    pub(crate) fn new() -> Self {
        Self {
            spans: [Span::default(); Self::MAX_FRAMES],
            count: 0,
            taken: 0,
            max_frame: 0,
        }
    }

    pub(crate) fn restart(&mut self, max_frame: usize) {
        (self.count, self.taken, self.max_frame) = (0, 0, max_frame.min(SMALL_FRAME));
    }

    /// How many frames have yet to be taken.
    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.count - self.taken
    }

    /// The place of the contents of each of those.
    #[inline]
    pub(crate) fn contents(&self) -> impl Iterator<Item = Range<usize>> {
        let spans = self.spans[self.taken..self.count].iter();
        spans.map(|span| span.start.into()..span.end.into())
    }

    /// Takes the next frame, unless no more than `kept` are left. It gives the contents, and where
    /// the frame after it starts.
    #[inline(always)]
    pub(crate) fn take<'a>(&mut self, input: &'a [u8], kept: usize) -> Option<(&'a [u8], usize)> {
        let &Span { start, end, next } =
            self.spans.get(self.taken).filter(|_| self.len() > kept)?;
        let contents = input.get(start.into()..end.into())?;
        self.taken += 1;
        Some((contents, next.into()))
    }

    pub(crate) fn skip(&mut self, frames: usize) {
        self.taken += frames;
    }

    /// How much input the frames that have been taken took up.
    #[inline]
    pub(crate) fn consumed(&self) -> usize {
        self.spans[..self.taken]
            .last()
            .map_or(0, |span| span.next.into())
    }
}

impl fmt::Debug for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Run({} frames)", self.len())
    }
}
