use std::borrow::Cow;

use putnext_core::{Codec, Error, Input, Message, Result};

use crate::shared::{decode_delimited, skip_padding};
use crate::vector::{self, SLACK};

/// The most data in a group. A full group is the only one that stands for no zero.
pub(crate) const GROUP: usize = 254;

/// The bytes that decoding copies for a small group, and for any other.
const NARROW: usize = 16;
const WIDE: usize = 256;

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
        if input.scanned() == 0
            && let Some((msg, len)) = vector::uncobs(input)
        {
            input.skip(len);
            return Ok(Some(msg));
        }
        let limit = self.max_encoded(input.max());
        decode_delimited(input, 0, limit, |wire| {
            unstuff(wire, wire.len())
                .ok_or_else(|| Error::damaged("a group runs past the end of its frame"))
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

/// Decodes the first `end` bytes of `wire`, which are one or more and hold no zero.
#[inline(always)]
pub(crate) fn unstuff(wire: &[u8], end: usize) -> Option<Message> {
    let ahead = wire.get(..end + WIDE).filter(|_| end > GROUP + 1);
    let mut msg = Message::with_capacity(ahead.map_or(end + 8, <[u8]>::len));
    let written = match ahead {
        Some(wire) => unstuff_widely(wire, end, msg.spare_mut()),
        None if end <= GROUP + 1 => unstuff_short(&wire[..end], msg.spare_mut()),
        None => unstuff_groups(&wire[..end], msg.spare_mut()),
    };
    msg.commit(written?);
    Some(msg)
}

/// With no group after a full one, the data is the wire with each later code made zero.
#[inline(always)]
fn unstuff_short(wire: &[u8], out: &mut [u8]) -> Option<usize> {
    let (&code, rest) = wire.split_first()?;
    let out = &mut out[..rest.len()];
    out.copy_from_slice(rest);
    let mut next = usize::from(code) - 1;
    while let Some(&code) = rest.get(next) {
        out[next] = 0;
        next += usize::from(code);
    }
    (next == rest.len()).then_some(next)
}

/// Copies more than each group has, and lets the next overwrite the excess. An exact copy would
/// branch on a length that cannot be predicted.
#[inline(always)]
fn unstuff_widely(wire: &[u8], end: usize, out: &mut [u8]) -> Option<usize> {
    let (mut from, mut at, mut last_code) = (0, 0, GROUP);
    while from < end {
        let (code, data) = wire[from..].first_chunk::<{ 1 + WIDE }>()?.split_first()?;
        let (code, room) = (usize::from(*code), out[at..].first_chunk_mut::<WIDE>()?);
        // One small group is chance, but two suggest data that is dense with zeros.
        match code | last_code {
            ..NARROW => room[..NARROW].copy_from_slice(&data[..NARROW]),
            _ => room.copy_from_slice(data),
        }
        room[code.wrapping_sub(1) % WIDE] = 0;
        (from, at, last_code) = (from + code, at + code.min(GROUP), code);
    }
    (from == end).then(|| at - usize::from(last_code <= GROUP))
}

/// For a long frame with too little input after it to read ahead. It is cut after each full group.
#[inline(never)]
fn unstuff_groups(mut wire: &[u8], out: &mut [u8]) -> Option<usize> {
    let mut at = 0;
    while !wire.is_empty() {
        let mut len = 0;
        while let Some(&code) = wire.get(len) {
            len += usize::from(code);
            if code == u8::MAX {
                break;
            }
        }
        let stretch;
        (stretch, wire) = wire.split_at_checked(len)?;
        at += unstuff_short(stretch, &mut out[at..])?;
    }
    Some(at)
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
            let (mut portable, mut chosen) = ([0; 1100], [0; 1100]);
            let wire = ..stuff_groups(&data, &mut portable);
            assert_eq!(stuff(&data, &mut chosen), wire.end);
            assert_eq!(chosen[wire], portable[wire]);
            assert_eq!(unstuff(&portable, wire.end - 1).unwrap(), data);
            assert_eq!(unstuff(&portable[wire], wire.end - 1).unwrap(), data);
            if let Some((msg, used)) = vector::uncobs(&portable) {
                assert_eq!((msg, used), (data.into(), wire.end));
            }
        }
    }

    #[test]
    fn a_frame_that_is_cut_inside_a_group_is_refused_whatever_follows_it() {
        let mut random = fastrand::Rng::with_seed(1);
        for rarity in [4, 40, 400] {
            let data: Vec<u8> = (0..700)
                .map(|_| random.u32(..rarity).min(9) as u8)
                .collect();
            let mut wire = [0; 1100];
            let (len, mut next_code) = (stuff_groups(&data, &mut wire), 0);
            for end in 1..len {
                while next_code < end {
                    next_code += usize::from(wire[next_code]);
                }
                let mut cut = wire;
                cut[end] = 0;
                for seen in [&cut[..end], &cut] {
                    let decoded = unstuff(seen, end);
                    assert_eq!(decoded.is_some(), end == next_code);
                    assert!(data.starts_with(&decoded.unwrap_or_default().to_vec()));
                }
                assert!(end == next_code || vector::uncobs(&cut).is_none());
            }
        }
    }
}
