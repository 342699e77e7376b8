//! From frames to messages.

use putnext_core::{Flags, Message};

use super::close::{Failure, WebSocketClose};
use super::deflate::Inflater;
use super::frame::{CLOSE, CONTINUATION, Frame, Headers, TEXT};
use super::text::Utf8Check;

/// The most compressed input in one step. It may expand a thousandfold.
const COMPRESSED_STEP: usize = 4096;
/// Pieces shorter than this are gathered in buffers, of up to the second size.
const SMALL_PIECE: usize = 2048;
const GATHERED: usize = 64 * 1024;

#[derive(Debug)]
pub(super) struct Decoder {
    headers: Headers,
    frame: Option<Frame>,
    /// What has come of a Close.
    close: Vec<u8>,
    message: Partial,
    inflater: Inflater,
    /// How much input has been consumed.
    pub offset: u64,
}

pub(super) enum Decoded {
    Message(Message),
    Close(WebSocketClose),
}

/// The message that is arriving.
#[derive(Debug, Default)]
struct Partial {
    max: usize,
    has_begun: bool,
    is_compressed: bool,
    text: Option<Utf8Check>,
    pieces: Vec<Message>,
    len: usize,
    memory: usize,
}

impl Decoder {
    pub(super) fn new(headers: Headers, max: usize) -> Self {
        Self {
            headers,
            frame: None,
            close: Vec::new(),
            message: Partial {
                max,
                ..Partial::default()
            },
            inflater: Inflater::default(),
            offset: 0,
        }
    }

    /// Copies out a message that is one frame at the front of `input`, which is the usual case.
    /// Anything else, good or bad, is left for [`step`](Self::step).
    #[inline(always)]
    pub(super) fn take_whole(&mut self, input: &mut Message) -> Option<Message> {
        let bytes = input.chunk();
        let whole = self.headers.whole(bytes).filter(|_| self.frame.is_none())?;
        let (end, payload) = (whole.payload.end, &bytes[whole.payload]);
        // A large one keeps its buffer, unless it must be unmasked and others need that buffer.
        let is_worth_copying = payload.len() < SMALL_PIECE
            || (whole.mask.is_some() && bytes.len() - end >= SMALL_PIECE);
        if !is_worth_copying || payload.len() > self.message.max {
            return None;
        }
        let mut msg = Message::with_capacity(payload.len());
        let place = &mut msg.spare_mut()[..payload.len()];
        match whole.mask {
            Some(mask) => mask.copy(payload, place),
            None => place.copy_from_slice(payload),
        }
        let mark = match whole.is_text {
            true => simdutf8::basic::from_utf8(place)
                .map(|_| Flags::TEXT)
                .ok()?,
            false => Flags::BINARY,
        };
        msg.commit(payload.len());
        input.advance(end);
        self.offset += end as u64;
        Some(msg.with_flags(mark))
    }

    /// Consumes some of `input`, and nothing past the end of a frame.
    #[inline(never)]
    pub(super) fn step(&mut self, input: &mut Message) -> Result<Option<Decoded>, Failure> {
        let mut frame = match self.frame.take() {
            Some(frame) => frame,
            None => {
                let (used, frame) = self.headers.read(input.chunk())?;
                input.advance(used);
                self.offset += used as u64;
                match frame {
                    Some(frame) => self.message.admit(frame)?,
                    None => return Ok(None),
                }
            }
        };
        let limit = match self.message.is_compressed {
            true => COMPRESSED_STEP,
            false => usize::MAX,
        };
        let len = frame.take(input.chunk().len().min(limit));
        if len == 0 && frame.left > 0 {
            self.frame = Some(frame);
            return Ok(None);
        }
        self.offset += len as u64;
        let mut piece = input.split_to(len);
        if let Some(mask) = &mut frame.mask {
            piece.chunks_mut().for_each(|bytes| mask.apply(bytes));
        }
        self.frame = (frame.left > 0).then_some(frame);
        if frame.is_control() {
            return self.control(frame, &piece);
        }
        let is_last = frame.left == 0 && frame.is_last();
        let message = &mut self.message;
        if message.is_compressed {
            (self.inflater).inflate(piece.make_contiguous(), is_last, |out| message.add(out))?;
            return is_last.then(|| message.finish(None)).transpose();
        }
        if !is_last {
            return message.add(piece).map(|()| None);
        }
        message.check(&piece)?;
        message.finish(Some(piece)).map(Some)
    }

    /// Whether the next of `input` is part of a control frame.
    pub(super) fn is_at_control(&self, input: &Message) -> bool {
        match (&self.frame, input.chunk().first()) {
            (Some(frame), _) => frame.is_control(),
            (None, next) => next.is_some_and(|&next| self.headers.is_control(next)),
        }
    }

    pub(super) fn is_between_messages(&self) -> bool {
        !self.message.has_begun && self.frame.is_none() && !self.headers.is_inside_header()
    }

    /// The bytes and memory that it keeps.
    #[inline]
    pub(super) fn held(&self) -> (usize, usize) {
        (
            self.message.len,
            self.message.memory + self.inflater.memory(),
        )
    }

    /// Frees what it keeps, once no more will be decoded.
    pub(super) fn clear(&mut self) {
        (self.message, self.inflater) = Default::default();
    }

    /// Pings have been answered already, as they arrived.
    fn control(&mut self, frame: Frame, piece: &Message) -> Result<Option<Decoded>, Failure> {
        if frame.opcode() != CLOSE {
            return Ok(None);
        }
        self.close.extend(piece.chunks().flatten());
        let close = (frame.left == 0).then(|| WebSocketClose::parse(&self.close));
        Ok(close.transpose()?.map(Decoded::Close))
    }
}

impl Partial {
    /// Takes note of a new frame, and refuses one that is too large before any of it is kept.
    #[inline]
    fn admit(&mut self, frame: Frame) -> Result<Frame, Failure> {
        if frame.is_control() {
            return Ok(frame);
        }
        if frame.opcode() != CONTINUATION {
            (self.has_begun, self.is_compressed) = (true, frame.is_compressed());
            self.text = (frame.opcode() == TEXT).then(Utf8Check::default);
        }
        if !self.is_compressed && frame.left > (self.max - self.len) as u64 {
            return Err(Failure::too_large(self.max));
        }
        Ok(frame)
    }

    #[inline]
    fn check(&mut self, piece: &Message) -> Result<(), Failure> {
        match self.text.as_mut().is_none_or(|text| text.accepts(piece)) {
            true => Ok(()),
            false => Err(Failure::not_utf8()),
        }
    }

    /// Large pieces stay in the buffers that they came in.
    fn add(&mut self, mut piece: Message) -> Result<(), Failure> {
        let len = piece.len();
        if len > self.max - self.len {
            return Err(Failure::too_large(self.max));
        }
        self.check(&piece)?;
        self.len += len;
        match self.pieces.last_mut() {
            _ if len == 0 => return Ok(()),
            Some(last) if len < SMALL_PIECE && last.tailroom() >= len => {
                piece.chunks().for_each(|part| last.extend_from_slice(part));
                return Ok(());
            }
            Some(_) if len < SMALL_PIECE => {
                let mut buffer = Message::with_capacity(self.len.min(GATHERED));
                piece
                    .chunks()
                    .for_each(|part| buffer.extend_from_slice(part));
                piece = buffer;
            }
            _ => piece.compact(),
        }
        self.memory += piece.usage().memory;
        self.pieces.push(piece);
        Ok(())
    }

    #[inline]
    fn finish(&mut self, last: Option<Message>) -> Result<Decoded, Failure> {
        let mark = match self.text.take() {
            Some(text) if !text.unfinished().is_empty() => return Err(Failure::not_utf8()),
            Some(_) => Flags::TEXT,
            None => Flags::BINARY,
        };
        let mut whole = last;
        if !self.pieces.is_empty() {
            // From the back, since linking walks to the end of a message.
            for mut piece in std::mem::take(&mut self.pieces).into_iter().rev() {
                whole.into_iter().for_each(|tail| piece.link(tail));
                whole = Some(piece);
            }
        }
        (self.has_begun, self.is_compressed, self.len, self.memory) = (false, false, 0, 0);
        Ok(Decoded::Message(whole.unwrap_or_default().with_flags(mark)))
    }
}
