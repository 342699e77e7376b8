//! Finding pings as they arrive, ahead of the decoding that waits for a reader.

use super::frame::{CLOSE, Frame, Headers, PING};
use putnext_core::Message;

/// Follows the frames in raw input, without changing it. It stops for good at a Close, and at
/// anything invalid, which is for the decoder to report or for a pop to pass on.
#[derive(Debug)]
pub(super) struct Lookout {
    headers: Headers,
    frame: Option<Frame>,
    ping: Vec<u8>,
    has_stopped: bool,
    pub saw_close: bool,
    /// The bytes of input that were kept for the decoder.
    offset: u64,
    /// Where in those the last whole control frame ends.
    pub controls_end: u64,
}

/// What some input held.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Seen {
    /// Whole pings and pongs, of which the decoder need not hear.
    Nothing,
    Control,
    Data,
}

impl Lookout {
    pub(super) fn new(headers: Headers) -> Self {
        Self {
            headers,
            frame: None,
            ping: Vec::new(),
            has_stopped: false,
            saw_close: false,
            offset: 0,
            controls_end: 0,
        }
    }

    /// Calls `on_ping` with the payload of each ping that `input` completes.
    #[inline]
    pub(super) fn scan(&mut self, input: &Message, mut on_ping: impl FnMut(&[u8])) -> Seen {
        let (before, was_between) = ((self.offset, self.controls_end), self.is_between_frames());
        let mut has_data = false;
        for mut bytes in input.chunks() {
            while !bytes.is_empty() && !self.has_stopped {
                let whole = self.headers.whole(bytes).filter(|_| self.frame.is_none());
                let used = match whole.map(|whole| whole.payload.end) {
                    Some(len) => {
                        (self.offset, has_data) = (self.offset + len as u64, true);
                        len
                    }
                    None => self.step(bytes, &mut has_data, &mut on_ping),
                };
                bytes = &bytes[used..];
            }
        }
        if has_data {
            Seen::Data
        } else if was_between && self.is_between_frames() {
            (self.offset, self.controls_end) = before;
            Seen::Nothing
        } else {
            Seen::Control
        }
    }

    fn is_between_frames(&self) -> bool {
        !self.has_stopped && self.frame.is_none() && !self.headers.is_inside_header()
    }

    /// Passes over at most one frame, and says how many of `bytes` that took.
    #[inline(never)]
    fn step(&mut self, bytes: &[u8], has_data: &mut bool, on_ping: impl FnOnce(&[u8])) -> usize {
        let read = match self.frame.take() {
            Some(frame) => Ok((0, Some(frame))),
            None => self.headers.read(bytes),
        };
        let Ok((start, frame)) = read else {
            self.has_stopped = true;
            return 0;
        };
        self.offset += start as u64;
        let Some(mut frame) = frame else {
            return start;
        };
        let len = frame.take(bytes.len() - start);
        self.offset += len as u64;
        *has_data |= !frame.is_control();
        if frame.opcode() == PING {
            self.ping.extend_from_slice(&bytes[start..][..len]);
        }
        if frame.left > 0 {
            self.frame = Some(frame);
        } else if frame.is_control() {
            self.end_control(frame, on_ping);
        }
        start + len
    }

    fn end_control(&mut self, frame: Frame, on_ping: impl FnOnce(&[u8])) {
        self.controls_end = self.offset;
        match frame.opcode() {
            PING => {
                let mut payload = std::mem::take(&mut self.ping);
                if let Some(mut mask) = frame.mask {
                    mask.apply(&mut payload);
                }
                on_ping(&payload);
            }
            CLOSE => (self.saw_close, self.has_stopped) = (true, true),
            _ => {}
        }
    }
}
