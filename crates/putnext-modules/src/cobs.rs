use std::borrow::Cow;
use std::hint::select_unpredictable;

use putnext_core::{Codec, Error, Input, Message, Result};

use crate::shared::{decode_through, padding, skip_padding};
use crate::vector::{self, SLACK};

/// The most data in a group. A full group is the only one that stands for no zero.
const GROUP: usize = 254;
/// What the decoder copies at a time. It holds any group, and is a whole number of vectors.
const WINDOW: usize = 256;
/// A code under this suggests that the next groups are short too.
const SHORT: usize = 24;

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
        let (start, limit) = (padding(input, 0), self.max_encoded(input.max()));
        decode_through(input, start, 0, limit, |frame| {
            let mut msg = Message::with_capacity(frame.len() + 7);
            let written = unstuff(frame, msg.spare_mut())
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
    vector::cobs(data, out).unwrap_or_else(|| stuff_portably(data, out))
}

fn stuff_portably(data: &[u8], out: &mut [u8]) -> usize {
    const LOW_BITS: u64 = u64::from_ne_bytes([0x7f; 8]);
    let zeros = |word: u64| {
        let top_bits = !(((word & LOW_BITS) + LOW_BITS) | word | LOW_BITS);
        // The product gathers them in its top byte.
        top_bits.wrapping_mul(0x0002_0408_1020_4081) >> 56
    };
    let zeros = |block| {
        let block = u128::from_le_bytes(block);
        zeros(block as u64) | zeros((block >> 64) as u64) << 8
    };
    stuff_with(zeros, data, out)
}

/// Copies the data as it is, and then turns each zero into the code for the group after it.
/// `zeros_of` gives a bit for each zero in a block, the first lowest.
#[inline(always)]
pub(crate) fn stuff_with(
    zeros_of: impl Fn([u8; 16]) -> u64,
    mut data: &[u8],
    out: &mut [u8],
) -> usize {
    let (whole, mut code, mut at) = (data, 0, 1);
    loop {
        let room = code + GROUP + 1 - at;
        let (mut zeros, len) = if let Some(stretch) = data.first_chunk::<64>() {
            out[at..][..64].copy_from_slice(stretch);
            let mut zeros = 0;
            for (index, block) in stretch.as_chunks().0.iter().enumerate() {
                zeros |= zeros_of(*block) << (16 * index);
            }
            (zeros, 64)
        } else {
            let (block, len) = match data.first_chunk() {
                Some(block) => (*block, 16),
                None => (last(whole, data.len()), data.len()),
            };
            out[at..][..16].copy_from_slice(&block);
            (zeros_of(block) & ((1 << len) - 1), len)
        };
        // A group that fills up first ends there, and the bytes after it move along by one.
        if room < len && zeros.trailing_zeros() as usize >= room {
            out[code] = 0xff;
            (data, code, at) = (&data[room..], at + room, at + room + 1);
            continue;
        }
        while zeros != 0 {
            let next = at + zeros.trailing_zeros() as usize;
            out[code] = (next - code) as u8;
            (code, zeros) = (next, zeros & (zeros - 1));
        }
        (data, at) = (&data[len..], at + len);
        if data.is_empty() {
            (out[code], out[at]) = ((at - code) as u8, 0);
            return at + 1;
        }
    }
}

/// The last `count` bytes, which are fewer than 16, and then zeros.
#[inline(always)]
fn last(bytes: &[u8], count: usize) -> [u8; 16] {
    let push = |later: u128, byte: &u8| later << 8 | u128::from(*byte);
    let number = match bytes.last_chunk() {
        Some(block) => u128::from_le_bytes(*block) >> 8 >> (8 * (15 - count)),
        None => bytes.iter().rev().take(count).fold(0, push),
    };
    number.to_le_bytes()
}

/// Decodes a frame whose only zero is its last byte, and not its first. `out` is at least as long.
///
/// The data is the frame with its codes made zero, but for those after a full group, which are
/// dropped. So it is copied ahead and patched. A copy of each group by itself would have an
/// unpredictable length, which costs more than the copying does.
#[inline(always)]
fn unstuff(mut frame: &[u8], out: &mut [u8]) -> Option<usize> {
    let mut written = 0;
    // Far from the end, a fixed copy for each long group needs no branch on whether it is full.
    while let Some(ahead) = frame.first_chunk::<{ 2 * WINDOW }>() {
        let room = &mut out[written..][..WINDOW];
        room.copy_from_slice(&ahead[1..=WINDOW]);
        let code = usize::from(ahead[0]);
        let mut at = code;
        room[at - 1] = 0;
        if code < SHORT {
            while let next @ ..=GROUP = at + usize::from(ahead[at]) {
                (room[next - 1], at) = (0, next);
            }
        }
        written += at - usize::from(code > GROUP);
        frame = &frame[at..];
    }
    // All that is left is copied at once, and again after a full group.
    loop {
        let (mut longest, rest) = (usize::from(frame[0]), &frame[1..]);
        let room = &mut out[written..][..rest.len()];
        room.copy_from_slice(rest);
        let (mut at, end) = (longest - 1, rest.len() - 1);
        loop {
            // A step stands still at the end and after a full group, so two need only one branch.
            for _ in 0..2 {
                let code = usize::from(*rest.get(at)?);
                let step = select_unpredictable(longest > GROUP, 0, code);
                (room[at], at, longest) = (0, at + step, longest.max(step));
            }
            if select_unpredictable(longest > GROUP, end, at) == end {
                break;
            }
        }
        if at >= end {
            return (at == end).then_some(written + at);
        }
        (written, frame) = (written + at, &rest[at..]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Users reach only one of the two for a long message on any one machine.
    #[test]
    fn the_portable_loop_agrees_with_the_one_chosen_for_this_machine() {
        fn by_groups(data: &[u8]) -> Vec<u8> {
            let group = data.iter().take(GROUP).take_while(|&&byte| byte != 0);
            let len = group.count();
            let later = match len == data.len() {
                true => vec![0],
                false => by_groups(&data[len + usize::from(len < GROUP)..]),
            };
            [&[len as u8 + 1], &data[..len], &later].concat()
        }

        let mut random = fastrand::Rng::with_seed(1);
        for len in (0..800).cycle().take(4000) {
            let rarity = 1 << random.u32(..12);
            let data: Vec<u8> = (0..len)
                .map(|_| random.u8(1..) * u8::from(random.u32(..rarity) > 0))
                .collect();
            let (mut portable, mut chosen) = ([0; 900], [0; 900]);
            let wire = ..stuff_portably(&data, &mut portable);
            assert_eq!(portable[wire], by_groups(&data));
            assert_eq!(stuff(&data, &mut chosen), wire.end);
            assert_eq!(chosen[wire], portable[wire]);
            assert_eq!(unstuff(&portable[wire], &mut chosen), Some(len));
            assert_eq!(chosen[..len], data);
        }
    }

    #[test]
    fn any_frame_is_decoded_or_refused_as_it_would_be_group_by_group() {
        fn by_groups(wire: &[u8]) -> Option<Vec<u8>> {
            let (group, rest) = wire.split_at_checked(wire[0].into())?;
            if rest.is_empty() {
                return Some(group[1..].to_vec());
            }
            let zero = &[0][..usize::from(wire[0] < 255)];
            Some([&group[1..], zero, &by_groups(rest)?].concat())
        }

        let mut random = fastrand::Rng::with_seed(1);
        let codes = [
            1,
            1,
            2,
            SHORT as u8 - 1,
            SHORT as u8,
            100,
            253,
            254,
            255,
            255,
        ];
        for _ in 0..1500 {
            let mut frame = Vec::new();
            for _ in 0..random.usize(1..16) {
                let code = codes[random.usize(..codes.len())];
                frame.push(code);
                frame.extend((1..code).map(|_| random.u8(1..)));
            }
            match random.u8(..4) {
                0 => frame.truncate(random.usize(1..=frame.len())),
                1 => frame[0] = random.u8(1..),
                _ => {}
            }
            let expected = by_groups(&frame);
            frame.push(0);
            let mut out = vec![0xaa; frame.len()];
            let decoded = unstuff(&frame, &mut out).map(|len| out[..len].to_vec());
            assert_eq!(decoded, expected, "{frame:?}");
        }
    }
}
