//! The module that runs any codec.

use std::borrow::Cow;
use std::task::Poll;

use super::input::too_large;
use super::shortcut::{RUN_BYTES, RUN_FRAMES, SMALL_FRAME, Span};
use super::{Codec, Input, Shortcuts};
use crate::{Demand, End, Error, ErrorKind, Flush, Message, Module, Queue, Result, Side};

/// A [`Codec`] as a module: it decodes what comes up and encodes what goes down.
///
/// It decodes a frame only when one is wanted, so it can be popped after any message, and the
/// next byte read is the first after that frame (G3). It sends every frame in band 0 and lets no
/// flush past, so nothing below can reorder or cut its output (G14).
#[derive(Debug)]
pub struct Framer<C> {
    codec: C,
    max: Option<usize>,
    input: Input,
    reading: Reading,
    /// The codec has not yet looked at all of `input`.
    unscanned: bool,
    end: Option<End>,
    messages_sent: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Reading {
    Frames,
    /// Dropping the rest of an oversized or damaged frame, through this delimiter.
    Skipping(u8),
    /// The end, or an error, has been passed on.
    Over,
}

impl<C: Codec> Framer<C> {
    /// A module that runs `codec`.
    pub fn new(codec: C) -> Self {
        Self {
            codec,
            max: None,
            input: Input::new(),
            reading: Reading::Frames,
            unscanned: false,
            end: None,
            messages_sent: 0,
        }
    }

    /// Sets the largest frame, in either direction. The default, and the most that it can be, is
    /// the stream's [`max_message`](crate::Options::max_message).
    #[must_use]
    pub fn max(mut self, bytes: usize) -> Self {
        self.max = Some(bytes);
        self
    }

    /// Gives back the codec.
    pub fn into_codec(self) -> C {
        self.codec
    }

    /// Whether a step could produce anything.
    #[inline]
    fn has_work(&self, q: &Queue) -> bool {
        self.reading != Reading::Over
            && (self.unscanned || self.input.has_more() || !q.is_empty() || self.end.is_some())
    }

    /// Decodes one frame, or takes in more input, or deals with the end.
    #[inline]
    fn step(&mut self, q: &mut Queue) -> Option<Message> {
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
        self.input.grow(self.codec.max_encoded(self.input.max));
        self.unscanned = true;
        None
    }

    #[inline]
    fn decode(&mut self, q: &mut Queue) -> Option<Message> {
        if let Reading::Skipping(delimiter) = self.reading {
            self.skip_through(delimiter);
            return None;
        }
        let start = self.input.offset();
        let decoded = self.codec.decode(&mut self.input);
        self.unscanned = !self.input.is_empty() || self.codec.holds_input();
        match decoded {
            Ok(Some(frame)) if frame.len() <= self.input.max => Some(frame),
            other => self.no_frame(q, start, other),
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
            Ok(frame) => return frame,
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
            (ErrorKind::DamagedFrame, None) => {
                return self.pass_end(q, End::failed(error.with_kind(ErrorKind::Protocol)));
            }
            _ => return self.pass_end(q, End::failed(error)),
        }
        q.report_fault(error);
    }

    /// An oversized frame costs only itself where the next one can be found.
    fn oversized(&self, error: Error) -> Error {
        if self.codec.delimiter().is_some() {
            error.with_kind(ErrorKind::DamagedFrame)
        } else {
            error
        }
    }

    #[cold]
    fn decode_last(&mut self, q: &mut Queue) -> Option<Message> {
        let end = self.end.clone()?;
        if end.error().is_some() || !self.is_inside_frame() {
            self.pass_end(q, end);
            return None;
        }
        let start = self.input.offset();
        let decoded = self.codec.decode_last(&mut self.input);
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
        self.accept(q, start, decoded)
    }

    fn is_inside_frame(&self) -> bool {
        !self.input.is_empty()
            || self.codec.holds_input()
            || matches!(self.reading, Reading::Skipping(_))
    }

    fn pass_end(&mut self, q: &mut Queue, end: End) {
        self.reading = Reading::Over;
        q.end_next(end);
    }

    #[inline]
    fn pass_warning(&mut self, q: &mut Queue) {
        if let Some(warning) = self.codec.take_warning() {
            q.warn(warning);
        }
    }

    /// Tells the engine what is held, and those below whether more is needed.
    #[inline]
    fn pause(&mut self, q: &mut Queue) {
        self.pass_warning(q);
        let (bytes, memory) = self.input.rest();
        q.set_held(bytes, memory);
        let hungry = !self.unscanned && !self.input.has_more() && self.reading != Reading::Over;
        q.set_demand(if hungry {
            Demand::WhenWanted
        } else {
            Demand::Never
        });
    }

    /// Relays a run of frames, if it can. It clears `worthwhile` once asking again is a waste.
    #[inline(never)]
    fn relay_run(&mut self, q: &mut Queue, worthwhile: &mut bool) -> bool {
        if !self.unscanned || self.input.scanned() > 0 || self.reading != Reading::Frames {
            return false;
        }
        let Some(target) = q.state.run_target(q.ix) else {
            *worthwhile = false;
            return false;
        };
        let (mut spans, mut count, mut at) = ([Span::default(); RUN_FRAMES], 0, 0);
        let bytes = &self.input[..];
        while count < RUN_FRAMES
            && at < RUN_BYTES
            && let window = &bytes[at..bytes.len().min(at + SMALL_FRAME)]
            && let Some((contents, len)) = self.codec.locate(window)
            && (1..=window.len()).contains(&len)
            && window
                .get(contents.clone())
                .is_some_and(|contents| contents.len() <= self.input.max)
        {
            spans[count] = [contents.start, contents.end, len].map(|place| (at + place) as u16);
            (count, at) = (count + 1, at + len);
        }
        // One frame alone is as well off as a message.
        if count < 2 {
            *worthwhile = bytes.len() < SMALL_FRAME;
            return false;
        }
        let taken = q
            .state
            .cross_run(q.ix, target, &bytes[..at], &spans[..count]);
        *worthwhile = taken > 0;
        if let Some([.., next]) = spans[..taken].last() {
            self.input.skip(usize::from(*next));
            self.unscanned = !self.input.is_empty();
        }
        taken > 0
    }

    /// Drops whole frames only, since the bytes after a cut could not be decoded.
    fn flush_input(&mut self, q: &mut Queue) {
        while self.has_work(q) && (self.unscanned || self.input.has_more() || !q.is_empty()) {
            if let Some(other) = self.step(q).filter(|msg| !msg.kind().carries_data()) {
                q.put_next(other);
            }
        }
        self.pause(q);
        q.enable();
    }

    /// Does this module's part of a flush, and returns what is left of it for the read side.
    fn flush(&mut self, q: &mut Queue, flush: Flush) -> Option<Flush> {
        if flush.covers(Side::Write) {
            q.on(Side::Write).flush_data(flush.band());
        }
        if flush.covers(Side::Read) && flush.band().is_none_or(|band| band == 0) {
            self.flush_input(&mut q.on(Side::Read));
        }
        flush.only(Side::Read)
    }

    #[inline]
    fn encode(&mut self, q: &mut Queue, msg: Message) {
        if !msg.is_data() {
            return self.pass_control(q, msg);
        }
        self.messages_sent += 1;
        let len = msg.len();
        let encoded = if len > self.input.max {
            Err(self.oversized(too_large(len as u64, self.input.max)))
        } else {
            self.codec.encode(msg)
        };
        self.pass_warning(q);
        match encoded {
            Ok(mut frame) => {
                frame.set_band(0);
                q.put_next(frame);
            }
            Err(error) => self.refuse(q, len, error),
        }
    }

    /// A driver would write the data behind a control part as it is, between frames (G14).
    #[cold]
    fn pass_control(&mut self, q: &mut Queue, msg: Message) {
        if !msg.kind().carries_data() || msg.data_len() == 0 {
            return q.put_next(msg);
        }
        self.messages_sent += 1;
        let error = Error::damaged("data with a control part cannot be framed");
        self.refuse(q, msg.len(), error);
    }

    #[cold]
    fn refuse(&self, q: &mut Queue, len: usize, error: Error) {
        let error = error.context(format_args!("in message {}", self.messages_sent));
        if error.kind() == ErrorKind::DamagedFrame {
            q.report_fault(error);
        } else {
            // Held bytes are counted as not delivered.
            q.set_held(len, 0);
            q.fail_write(error);
        }
    }
}

impl<C: Codec> Module for Framer<C> {
    fn name(&self) -> Cow<'static, str> {
        self.codec.name()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        let limit = q.max_message();
        let max = self.max.unwrap_or(limit);
        if max > limit {
            let text = format!(
                "frames of {max} bytes are over the stream's limit of {limit}: raise max_message"
            );
            return Poll::Ready(Err(Error::misuse(text)));
        }
        // A framer that was popped can be pushed again.
        (self.input, self.reading, self.unscanned, self.end) =
            (Input::new(), Reading::Frames, false, None);
        self.input.max = max;
        q.set_framed();
        Poll::Ready(Ok(()))
    }

    fn check_pop(&mut self, q: &mut Queue) -> Result<()> {
        let reason = if q.output_is_unread() {
            "a decoded frame has not been read"
        } else if self.codec.holds_input() || matches!(self.reading, Reading::Skipping(_)) {
            "part of a frame has been consumed"
        } else {
            return Ok(());
        };
        Err(Error::new(
            ErrorKind::Inexact,
            format!("cannot be popped exactly: {reason}"),
        ))
    }

    fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        self.input.surrender().for_each(|raw| q.put_back(raw));
        q.set_held(0, 0);
        Poll::Ready(Ok(()))
    }

    fn read_put(&mut self, q: &mut Queue, mut msg: Message) {
        if let Some(flush) = Flush::of(&msg) {
            self.flush(q, flush);
            q.put_next(msg);
        } else if msg.is_high_priority() || (!msg.is_data() && !self.has_work(q)) {
            q.put_next(msg);
        } else if !q.is_closing() || self.reading != Reading::Over {
            // These bytes are a stream, whose order no band may change.
            msg.set_band(0);
            q.enqueue(msg);
            q.enable();
        }
    }

    fn read_service(&mut self, q: &mut Queue) {
        let mut runs = true;
        while self.has_work(q) && q.is_wanted() {
            if runs && self.relay_run(q, &mut runs) {
                continue;
            }
            if let Some(msg) = self.step(q) {
                q.put_next(msg);
            }
        }
        self.pause(q);
    }

    fn read_end(&mut self, q: &mut Queue, end: End) {
        if self.reading != Reading::Over && (self.is_inside_frame() || self.input.has_more()) {
            self.end = Some(end);
            q.enable();
        } else {
            self.pass_end(q, end);
        }
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        if !msg.is_high_priority() {
            if q.is_empty() && q.can_put_next() {
                self.encode(q, msg)
            } else {
                q.enqueue(msg)
            }
        } else if let Some(flush) = Flush::of(&msg) {
            if let Some(rest) = self.flush(q, flush) {
                q.reply(rest.to_message(msg.flags()));
            }
        } else {
            self.pass_control(q, msg);
        }
    }

    fn write_service(&mut self, q: &mut Queue) {
        while q.can_put_next()
            && let Some(msg) = q.get()
        {
            self.encode(q, msg);
        }
    }

    #[inline]
    fn shortcuts(&mut self) -> Option<&mut dyn Shortcuts> {
        Some(self)
    }
}

impl<C: Codec> Shortcuts for Framer<C> {
    fn pull(&mut self, q: &mut Queue) -> Option<Message> {
        if !self.unscanned || self.reading != Reading::Frames {
            return None;
        }
        let frame = self.decode(q)?;
        if self.input.len() > 2 * SMALL_FRAME {
            // Until little is left, only the count of bytes changes.
            q.state[q.ix].held.0 = self.input.held();
        } else {
            self.pause(q);
        }
        Some(frame)
    }

    fn encode_run(&mut self, q: &mut Queue, bytes: &[u8], spans: &[Span]) -> usize {
        if !q.can_put_next() {
            return 0;
        }
        let mut joined = Message::with_capacity(bytes.len() + 8 * spans.len());
        let (room, mut used, mut taken) = (joined.spare_mut(), 0, 0);
        for &[start, end, _] in spans {
            let contents = &bytes[start.into()..end.into()];
            if contents.len() > self.input.max {
                break;
            }
            let Some(len) = self.codec.encode_into(contents, &mut room[used..]) else {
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
