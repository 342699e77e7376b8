//! Finding a row of small frames in one search, and passing them on.
//!
//! Finding a frame consumes nothing, so a framer can look ahead and still be popped exactly. Each
//! frame of a run then costs only a copy. Where another framer is just across a splice, it is not
//! even made a message: that one encodes the whole run into one.

use std::cell::Cell;

use super::{Framer, Reading};
use crate::codec::Codec;
use crate::queue::Queue;
use crate::vocabulary::{Message, Run, SMALL_FRAME};

/// With less input than this, frames are decoded one at a time.
const LEAST_INPUT: usize = 256;
/// After this many searches in a row that find no run, no more are made until there is new input.
pub(super) const TRIES: u8 = 3;

thread_local! {
    /// A framer has a run only while it works through one, so an idle connection pays for none.
    static SPARE: Cell<Option<Box<Run>>> = const { Cell::new(None) };
}

impl<C: Codec> Framer<C> {
    /// The next frame of the run, unless no more than `kept` are left, and where the next starts.
    #[inline(always)]
    pub(super) fn cut(&mut self, kept: usize) -> Option<(Message, usize)> {
        let (contents, next) = self.run.as_mut()?.take(&self.input, kept)?;
        Some((Message::from(contents), next))
    }

    /// Looks for a run, and says whether there is one. What it can of that is relayed whole.
    pub(super) fn begin_run(&mut self, q: &mut Queue) -> bool {
        let is_at_a_frame =
            self.unscanned && self.input.scanned() == 0 && self.reading == Reading::Frames;
        if self.tries == 0 || !is_at_a_frame || self.input.len() < LEAST_INPUT {
            return false;
        }
        let mut run = SPARE
            .try_with(Cell::take)
            .ok()
            .flatten()
            .unwrap_or_else(|| Box::new(Run::new()));
        let bytes = &self.input[..self.input.len().min(Run::MAX_BYTES)];
        run.restart(self.input.max());
        self.codec.locate_run(bytes, &mut run);
        if run.len() == 0 {
            self.locate_each(bytes, &mut run);
        }
        // A run whose first frame is not in the input would never get anywhere.
        let is_found = run
            .contents()
            .next()
            .is_some_and(|first| first.end <= bytes.len());
        self.tries = if is_found { TRIES } else { self.tries - 1 };
        if let Some(target) = q.run_target().filter(|_| is_found) {
            let taken = q.put_run(target, bytes, &run);
            run.skip(taken);
        }
        self.run = Some(run);
        self.report_held(q);
        is_found
    }

    /// Consumes the frames that have been taken, and forgets the others. This must come before
    /// anything else looks at the input.
    #[inline(always)]
    pub(super) fn end_run(&mut self) {
        if let Some(run) = self.run.take() {
            self.consume(run);
        }
    }

    #[inline(never)]
    fn consume(&mut self, run: Box<Run>) {
        if run.consumed() > 0 {
            self.input.skip(run.consumed());
            (self.unscanned, self.last_end) = (!self.input.is_empty(), self.input.offset());
        }
        _ = SPARE.try_with(|spare| spare.set(Some(run)));
    }

    /// It stops at an answer that is impossible.
    fn locate_each(&self, bytes: &[u8], run: &mut Run) {
        let mut at = 0;
        while let window = &bytes[at..bytes.len().min(at + SMALL_FRAME)]
            && let Some((contents, len)) = self.codec.locate(window)
            && (1..=window.len()).contains(&len)
            && contents.end <= len
            && run.push(at + contents.start..at + contents.end, at + len)
        {
            at += len;
        }
    }

    pub(super) fn encode_run(&mut self, q: &mut Queue, bytes: &[u8], run: &Run) -> usize {
        if !q.can_put_next() {
            return 0;
        }
        let mut joined = Message::with_capacity(
            run.contents().last().map_or(0, |last| last.end) + 8 * run.len() + 16,
        );
        let (room, mut used, mut taken) = (joined.spare_mut(), 0, 0);
        for contents in run
            .contents()
            .take_while(|contents| contents.len() <= self.input.max())
        {
            let Some(len) = self.codec.encode_into(&bytes[contents], &mut room[used..]) else {
                break;
            };
            (used, taken) = (used + len, taken + 1);
        }
        if taken > 0 {
            joined.commit(used);
            self.messages_sent += taken as u64;
            q.put_next(joined);
        }
        taken
    }
}
