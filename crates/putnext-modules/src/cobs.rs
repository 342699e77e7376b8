use std::borrow::Cow;

use putnext_core::{Codec, Error, Input, Message, Result};

use crate::shared::{decode_delimited, skip_padding};
use crate::vector::{self, SLACK};

/// The most data in a group. A full group is the only one that stands for no zero.
pub(crate) const GROUP: usize = 254;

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
#[derive(Clone, Debug, Default)]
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
        let mut frame = Message::with_capacity(self.max_encoded(data.len()) + SLACK);
        let written = stuff(data, frame.spare_mut());
        frame.commit(written);
        Ok(frame)
    }

    #[inline]
    fn encode_into(&mut self, contents: &[u8], output: &mut [u8]) -> Option<usize> {
        (output.len() >= self.max_encoded(contents.len()) + SLACK).then(|| stuff(contents, output))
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

/// Writes a whole frame, with its closing zero. `out` has [`SLACK`] to spare.
#[inline]
fn stuff(data: &[u8], out: &mut [u8]) -> usize {
    vector::cobs(data, out).unwrap_or_else(|| stuff_groups(data, out))
}

fn stuff_groups(mut data: &[u8], out: &mut [u8]) -> usize {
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
///
/// Between full groups the data is the wire with each code made zero, so it is copied ahead in
/// stretches and patched. A copy for each group would have an unpredictable length.
#[inline]
fn unstuff(wire: &[u8], out: &mut [u8]) -> Option<usize> {
    // The code at `wire[from]` becomes a zero at `out[from - dropped]`.
    let (mut from, mut dropped, mut copied) = (0, 1, 0);
    loop {
        let code = usize::from(wire[from]);
        let next = from + code;
        if next > copied {
            if next > wire.len() {
                return None;
            }
            copied = wire.len().min(from + 2 * GROUP);
            out[from + 1 - dropped..copied - dropped].copy_from_slice(&wire[from + 1..copied]);
        }
        if next == wire.len() {
            return Some(next - dropped);
        }
        if code > GROUP {
            (dropped, copied) = (dropped + 1, 0);
        } else {
            out[next - dropped] = 0;
        }
        from = next;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Users reach only one of the two for a long message on any one machine.
    #[test]
    fn the_portable_loop_agrees_with_the_one_chosen_for_this_machine() {
        let mut random = fastrand::Rng::with_seed(1);
        for len in (0..800).cycle().take(4000) {
            let rarity = 1 << random.u32(..12);
            let data: Vec<u8> = (0..len)
                .map(|_| random.u32(..rarity).min(9) as u8)
                .collect();
            let (mut portable, mut chosen) = ([0; 900], [0; 900]);
            let wire = ..stuff_groups(&data, &mut portable);
            assert_eq!(stuff(&data, &mut chosen), wire.end);
            assert_eq!(chosen[wire], portable[wire]);
            assert_eq!(unstuff(&portable[..wire.end - 1], &mut chosen), Some(len));
            assert_eq!(chosen[..len], data);
        }
    }
}
