use std::borrow::Cow;

use putnext_core::{Codec, Error, Input, Message, Result};

use crate::shared::{decode_delimited, skip_padding};

/// The most data in a group. A full group is the only one that stands for no zero.
const GROUP: usize = 254;

/// Consistent Overhead Byte Stuffing: each frame is rewritten without zeros, at a cost of one byte
/// in 254, and followed by a zero.
///
/// A frame whose groups do not add up costs that frame. Extra zeros between frames are ignored.
/// Most damage leaves the groups intact, so push a [`Crc`](crate::Crc) on top.
///
/// ```
/// # use putnext_modules::Cobs;
/// let frames = Cobs::new().max(1024);
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Cobs;

impl Cobs {
    /// COBS has no options but the largest frame.
    pub fn new() -> Self {
        Self
    }
}

stock_codec!(Cobs);

impl Codec for Cobs {
    #[inline]
    fn decode(&mut self, input: &mut Input) -> Result<Option<Message>> {
        let limit = self.max_encoded(input.max());
        decode_delimited(input, 0, limit, |wire| {
            let mut msg = Message::with_capacity(wire.len() + 8);
            let written = unstuff(wire, msg.spare_mut())
                .ok_or_else(|| Error::damaged("a group runs past the end of its frame"))?;
            msg.commit(written);
            Ok(msg)
        })
    }

    #[inline]
    fn encode(&mut self, mut msg: Message) -> Result<Message> {
        let data = msg.make_contiguous();
        let mut frame = Message::with_capacity(self.max_encoded(data.len()));
        let written = stuff(data, frame.spare_mut());
        frame.commit(written);
        Ok(frame)
    }

    #[inline]
    fn encode_into(&mut self, contents: &[u8], output: &mut [u8]) -> Option<usize> {
        (output.len() >= self.max_encoded(contents.len())).then(|| stuff(contents, output))
    }

    fn decode_last(&mut self, input: &mut Input) -> Result<Option<Message>> {
        skip_padding(input, 0)
    }

    fn delimiter(&self) -> Option<u8> {
        Some(0)
    }

    fn max_encoded(&self, len: usize) -> usize {
        len.saturating_add(len / GROUP + 2)
    }

    fn name(&self) -> Cow<'static, str> {
        "cobs".into()
    }
}

/// Writes a whole frame, with its closing zero.
fn stuff(mut data: &[u8], out: &mut [u8]) -> usize {
    let mut at = 0;
    loop {
        let window = &data[..data.len().min(GROUP)];
        let run = memchr::memchr(0, window).unwrap_or(window.len());
        out[at] = run as u8 + 1;
        out[at + 1..][..run].copy_from_slice(&window[..run]);
        at += 1 + run;
        if run == data.len() {
            out[at] = 0;
            return at + 1;
        }
        data = &data[run + usize::from(run < GROUP)..];
    }
}

/// `wire` is not empty, and holds no zero.
fn unstuff(wire: &[u8], out: &mut [u8]) -> Option<usize> {
    let (mut from, mut at) = (0, 0);
    loop {
        let run = usize::from(wire[from]) - 1;
        out.get_mut(at..at + run)?
            .copy_from_slice(wire.get(from + 1..from + 1 + run)?);
        (from, at) = (from + 1 + run, at + run);
        if from == wire.len() {
            return Some(at);
        }
        out[at] = 0;
        at += usize::from(run < GROUP);
    }
}
