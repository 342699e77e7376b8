//! Small parts that several modules have in common.

use putnext_core::{Error, ErrorKind, Flush, Input, Message, Queue, Result, Side};

/// Padding stays unconsumed until its frame is whole, so that a pop is exact. An idle line may send
/// it without end, though.
const KEPT_PADDING: usize = 256;

/// Which way a module acts on messages. Those going the other way pass untouched.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Sides {
    /// Both ways, each on its own.
    #[default]
    Both,
    /// On input.
    Read,
    /// On output.
    Write,
}

impl Sides {
    pub(crate) fn covers(self, side: Side) -> bool {
        !matches!(
            (self, side),
            (Self::Read, Side::Write) | (Self::Write, Side::Read)
        )
    }
}

/// In a `close` or `unlink` that may have waited: fails if its caller has gone, who could not
/// learn that the stack had changed after all (G2).
pub(crate) fn check_not_cancelled(q: &Queue) -> Result<()> {
    match q.interruption() {
        Some(why) if why.kind() == ErrorKind::Interrupted && !q.is_closing() => Err(why.clone()),
        _ => Ok(()),
    }
}

/// Consumes the next frame that ends in `delimiter` and has `decode` make a message of it.
/// Delimiters in front of it are padding. `limit` is the most that a frame takes on the wire.
#[inline]
pub(crate) fn decode_delimited(
    input: &mut Input,
    delimiter: u8,
    limit: usize,
    decode: impl FnOnce(&[u8]) -> Result<Message>,
) -> Result<Option<Message>> {
    let start = padding(input, delimiter);
    decode_from(input, start, delimiter, limit, decode)
}

/// [`decode_delimited`], where the first `start` bytes are padding.
#[inline]
pub(crate) fn decode_from(
    input: &mut Input,
    start: usize,
    delimiter: u8,
    limit: usize,
    decode: impl FnOnce(&[u8]) -> Result<Message>,
) -> Result<Option<Message>> {
    decode_through(input, start, delimiter, limit, |frame| {
        decode(&frame[..frame.len() - 1])
    })
}

/// [`decode_from`], where `decode` is given the closing delimiter too.
#[inline]
pub(crate) fn decode_through(
    input: &mut Input,
    start: usize,
    delimiter: u8,
    limit: usize,
    decode: impl FnOnce(&[u8]) -> Result<Message>,
) -> Result<Option<Message>> {
    let bytes = &**input;
    let from = input.scanned().max(start);
    let Some(end) = memchr::memchr(delimiter, &bytes[from..]).map(|at| from + at) else {
        input.set_scanned(input.len());
        if start > KEPT_PADDING || input.len() > limit {
            input.skip(start);
        }
        return Ok(None);
    };
    let decoded = decode(&bytes[start..end + 1]);
    input.skip(end + 1);
    decoded.map(Some)
}

/// Input may end in padding.
pub(crate) fn skip_padding(input: &mut Input, delimiter: u8) -> Result<Option<Message>> {
    input.skip(padding(input, delimiter));
    Ok(None)
}

#[inline]
pub(crate) fn padding(input: &[u8], delimiter: u8) -> usize {
    input.iter().take_while(|&&byte| byte == delimiter).count()
}

/// The write side of a module whose output is a byte stream: does what concerns no data, and
/// gives back the rest. A flush stops here, since below it would cut a message short (G14).
pub(crate) fn screen_output(q: &mut Queue, msg: Message) -> Option<Message> {
    if let Some(flush) = Flush::of(&msg) {
        if flush.covers(Side::Write) {
            q.flush_data(flush.band());
        }
        if let Some(input) = flush.only(Side::Read) {
            q.put_next(input.to_message(msg.flags()));
        }
    } else if msg.is_high_priority() {
        q.put_next(msg);
    } else {
        return Some(msg);
    }
    None
}

/// Refuses a pop while something that the module has changed waits above it (G4).
pub(crate) fn check_output_was_read(q: &Queue) -> Result<()> {
    if q.output_is_unread() {
        let text = "cannot be popped exactly: a decoded frame has not been read";
        return Err(Error::new(ErrorKind::Inexact, text));
    }
    Ok(())
}

/// The one warning of a format that cannot tell an empty message from none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum EmptyWarning {
    #[default]
    Unneeded,
    Due,
    Given,
}

impl EmptyWarning {
    #[inline]
    pub(crate) fn check(&mut self, msg: &Message) {
        if msg.is_empty() && *self == Self::Unneeded {
            *self = Self::Due;
        }
    }

    #[inline]
    pub(crate) fn take(&mut self) -> Option<Error> {
        (*self == Self::Due).then(|| {
            *self = Self::Given;
            let text = "an empty message was sent, but in this format the reader will not see it";
            Error::new(ErrorKind::Unsupported, text)
        })
    }
}
