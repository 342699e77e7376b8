//! A framer's read side: from bytes to frames, and what a bad frame or the end does.

use super::runs::TRIES;
use super::{Framer, Reading};
use crate::codec::Codec;
use crate::codec::input::too_large;
use crate::queue::Queue;
use crate::vocabulary::{Demand, End, Error, ErrorKind, Message, Result};

impl<C: Codec> Framer<C> {
    /// Whether a step could produce anything.
    #[inline]
    pub(super) fn has_work(&self, q: &Queue) -> bool {
        self.reading != Reading::Over
            && (self.unscanned || self.input.has_more() || !q.is_empty() || self.end.is_some())
    }

    /// Goes on once there is no frame left of a run.
    #[inline(never)]
    pub(super) fn advance(&mut self, q: &mut Queue) {
        self.end_run();
        if !self.begin_run(q)
            && let Some(msg) = self.step(q)
        {
            q.put_next(msg);
        }
    }

    /// Decodes one frame, or takes in more input, or deals with the end.
    #[inline]
    fn step(&mut self, q: &mut Queue) -> Option<Message> {
        self.end_run();
        if self.unscanned {
            return self.decode(q);
        }
        if !self.input.has_more() {
            match q.get() {
                Some(msg) if msg.is_data() => self.input.supply(msg),
                Some(other) => return Some(other),
                None => return self.decode_last(q),
            }
        }
        self.input.grow(match self.reading {
            Reading::Exactly(len) => len,
            _ => self.codec.max_encoded(self.input.max),
        });
        (self.unscanned, self.tries) = (true, TRIES);
        None
    }

    #[inline]
    pub(super) fn decode(&mut self, q: &mut Queue) -> Option<Message> {
        match self.reading {
            Reading::Skipping(delimiter) => {
                self.skip_through(delimiter);
                return None;
            }
            Reading::Exactly(len) => return self.take_exactly(len),
            Reading::Frames | Reading::Over => {}
        }
        let start = self.input.offset();
        let decoded = self.codec.decode(&mut self.input);
        self.unscanned = !self.input.is_empty() || self.codec.holds_input();
        match decoded {
            Ok(Some(frame)) if frame.len() <= self.input.max => Some(self.weighed(frame)),
            other => self.no_frame(q, start, other),
        }
    }

    /// A value weighs what it was decoded from, unless the codec has said otherwise.
    #[inline]
    fn weighed(&mut self, frame: Message) -> Message {
        let start = std::mem::replace(&mut self.last_end, self.input.offset());
        if !frame.has_value() || frame.weight() > frame.len() {
            return frame;
        }
        let consumed = (self.last_end - start) as usize;
        let weight = consumed.saturating_sub(frame.len());
        frame.with_value_weight(weight)
    }

    #[cold]
    fn take_exactly(&mut self, len: usize) -> Option<Message> {
        let bytes = (self.input.len() >= len).then(|| self.input.take(len));
        self.unscanned = bytes.is_some() && !self.input.is_empty();
        self.last_end = self.input.offset();
        bytes
    }

    /// Makes the next frame `len` raw bytes or, with `None`, goes back to the codec.
    pub(super) fn set_exact(&mut self, q: &mut Queue, len: Option<usize>) {
        if self.reading == Reading::Over {
            return;
        }
        self.end_run();
        self.reading = len.map_or(Reading::Frames, Reading::Exactly);
        self.input.set_scanned(0);
        self.unscanned = !self.input.is_empty();
        if len.is_some() {
            q.enable();
        } else if self.has_work(q) {
            q.await_demand();
        }
    }

    #[cold]
    fn skip_through(&mut self, delimiter: u8) {
        let found = memchr::memchr(delimiter, &self.input);
        self.input.skip(found.map_or(self.input.len(), |at| at + 1));
        self.input.set_scanned(0);
        if found.is_some() {
            self.reading = Reading::Frames;
        }
        self.unscanned = !self.input.is_empty();
    }

    #[inline(never)]
    fn no_frame(
        &mut self,
        q: &mut Queue,
        start: u64,
        decoded: Result<Option<Message>>,
    ) -> Option<Message> {
        if matches!(decoded, Ok(None)) && self.input.offset() == start {
            self.unscanned = false;
            if self.input.len() > self.codec.max_encoded(self.input.max) {
                let text = format!("a frame is over the limit of {} bytes", self.input.max);
                self.reject(
                    q,
                    start,
                    self.oversized(Error::new(ErrorKind::TooLarge, text)),
                );
            }
            return None;
        }
        self.accept(q, start, decoded)
    }

    #[inline]
    fn accept(
        &mut self,
        q: &mut Queue,
        start: u64,
        decoded: Result<Option<Message>>,
    ) -> Option<Message> {
        let error = match decoded {
            Ok(Some(frame)) if frame.len() > self.input.max => {
                self.oversized(too_large(frame.len() as u64, self.input.max))
            }
            Ok(frame) => return frame.map(|frame| self.weighed(frame)),
            Err(error) => error,
        };
        self.reject(q, start, error);
        None
    }

    #[cold]
    fn reject(&mut self, q: &mut Queue, start: u64, error: Error) {
        let error = error.context(format_args!("at byte {start}"));
        let consumed = self.input.offset() > start || self.codec.holds_input();
        match (error.kind(), self.codec.delimiter()) {
            (ErrorKind::DamagedFrame, _) if consumed => {}
            (ErrorKind::DamagedFrame, Some(delimiter)) => {
                self.reading = Reading::Skipping(delimiter);
                self.unscanned = true;
            }
            _ => return self.pass_end(q, End::failed(error)),
        }
        self.last_end = self.input.offset();
        q.report_fault(error);
    }

    #[cold]
    fn decode_last(&mut self, q: &mut Queue) -> Option<Message> {
        let end = self.end.clone()?;
        if end.error().is_some() || !(self.is_inside_frame() || self.codec.decodes_end()) {
            self.pass_end(q, end);
            return None;
        }
        let start = self.input.offset();
        let decoded = match self.reading {
            Reading::Exactly(_) => Ok(None),
            _ => self.codec.decode_last(&mut self.input),
        };
        if matches!(self.reading, Reading::Skipping(_)) {
            // A format whose last frame needs no delimiter has just made one of nothing.
            let text = format!("input ended at byte {start}, inside a frame that was dropped");
            let cut_short = End::failed(Error::new(ErrorKind::Truncated, text));
            self.pass_end(
                q,
                if matches!(decoded, Ok(Some(_))) {
                    end
                } else {
                    cut_short
                },
            );
            return None;
        }
        if matches!(decoded, Ok(None)) && self.is_inside_frame() {
            let text = format!(
                "input ended at byte {}, inside the frame that starts at byte {start}",
                start + self.input.len() as u64
            );
            self.pass_end(q, End::failed(Error::new(ErrorKind::Truncated, text)));
            return None;
        }
        if matches!(decoded, Ok(None)) {
            self.pass_end(q, end);
        }
        self.accept(q, start, decoded)
    }

    pub(super) fn is_inside_frame(&self) -> bool {
        !self.input.is_empty()
            || self.codec.holds_input()
            || matches!(self.reading, Reading::Skipping(_))
    }

    pub(super) fn pass_end(&mut self, q: &mut Queue, end: End) {
        self.reading = Reading::Over;
        q.end_next(end);
    }

    /// Tells the engine what is held, and those below whether more is needed.
    #[inline(always)]
    pub(super) fn pause(&mut self, q: &mut Queue) {
        match &self.run {
            Some(run) if run.len() > 0 => {
                q.set_held(self.held.0.saturating_sub(run.consumed()), self.held.1)
            }
            None if self.unscanned && self.input.has_same_memory() => {
                self.pass_warning(q);
                q.set_held(self.input.held(), self.held.1);
                q.set_demand(Demand::Never);
            }
            _ => {
                self.end_run();
                self.report_held(q);
            }
        }
    }

    #[inline(never)]
    pub(super) fn report_held(&mut self, q: &mut Queue) {
        self.pass_warning(q);
        self.held = self.input.rest();
        q.set_held(self.held.0, self.held.1);
        let hungry = !self.unscanned && !self.input.has_more() && self.reading != Reading::Over;
        q.set_demand(if hungry {
            Demand::WhenWanted
        } else {
            Demand::Never
        });
    }

    /// Drops whole frames only, since the bytes after a cut could not be decoded.
    pub(super) fn flush_input(&mut self, q: &mut Queue) {
        while self.has_work(q) && (self.unscanned || self.input.has_more() || !q.is_empty()) {
            if let Some(other) = self.step(q).filter(|msg| !msg.kind().carries_data()) {
                q.put_next(other);
            }
        }
        self.pause(q);
        q.enable();
    }
}
