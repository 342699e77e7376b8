//! Escaping special bytes, as SLIP and HDLC both do.

use std::hint::black_box;

use putnext_core::Message;

use crate::vector::{self, SLACK};

/// Up to this many bytes are given room for the worst case, in which every one is escaped.
const PIECE: usize = 4096;

/// The bytes that a portable loop takes at a time.
const BLOCK: usize = 32;

/// A scheme in which a special byte is sent as `escape`, then itself with some bits flipped.
#[derive(Clone, Debug)]
pub(crate) struct Stuffing {
    pub escape: u8,
    /// The bits to flip, in either direction, by a byte's low four bits.
    pub flip: [u8; 16],
    /// A bit for each byte value, in the layout that a vector shuffle can look up.
    pub special: [[u8; 16]; 2],
    /// Only special bytes may be escaped.
    pub strict: bool,
    /// What is sent for each byte value, first byte lowest. Only an escaped one is over 255.
    sent: [u16; 256],
}

/// Why a frame could not be unescaped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BadEscape {
    /// The frame's last byte is an escape.
    AtEnd,
    /// An escape is followed by this byte, which stands for nothing.
    Before(u8),
}

impl Stuffing {
    pub(crate) const fn new(escape: u8, flip: [u8; 16], strict: bool) -> Self {
        let mut scheme = Self {
            escape,
            flip,
            special: [[0; 16]; 2],
            strict,
            sent: [0; 256],
        };
        let mut byte = 0;
        while byte < 256 {
            scheme.sent[byte] = byte as u16;
            byte += 1;
        }
        scheme.with_special(escape)
    }

    pub(crate) const fn with_special(mut self, byte: u8) -> Self {
        self.special[byte as usize >> 7][byte as usize & 15] |= 1 << (byte >> 4 & 7);
        self.sent[byte as usize] = u16::from_le_bytes([self.escape, self.flipped(byte)]);
        assert!(self.sent[byte as usize] > 255);
        self
    }

    /// Escapes `msg` and puts `delimiter` behind it, and with `lead` also in front.
    #[inline]
    pub(crate) fn frame(&self, msg: &Message, delimiter: u8, lead: bool) -> Message {
        let len = msg.len();
        let mut frame = Message::with_capacity(len + len.min(len / 4 + PIECE) + SLACK);
        for (_, block) in msg.blocks() {
            for piece in block.chunks(PIECE) {
                frame.reserve(2 * piece.len() + SLACK);
                let written = self.stuff(piece, frame.spare_mut());
                frame.commit(written);
            }
        }
        if lead {
            frame.prepend(&[delimiter]);
        }
        frame.extend_from_slice(&[delimiter]);
        frame
    }

    /// Makes a [`frame`](Self::frame) of `parts` in `out`, if that has room for the worst case.
    #[inline]
    pub(crate) fn frame_into(
        &self,
        parts: &[&[u8]],
        delimiter: u8,
        lead: bool,
        out: &mut [u8],
    ) -> Option<usize> {
        let len: usize = parts.iter().map(|part| part.len()).sum();
        let out = out.get_mut(..2 * len + SLACK + 1)?;
        out[0] = delimiter;
        let add = |at, part: &&[u8]| at + self.stuff(part, &mut out[at..]);
        let end = parts.iter().fold(usize::from(lead), add);
        out[end] = delimiter;
        Some(end + 1)
    }

    /// Unescapes a frame that has no delimiters.
    #[inline]
    pub(crate) fn unstuff(&self, wire: &[u8]) -> Result<Message, BadEscape> {
        let mut msg = Message::with_capacity(wire.len() + SLACK);
        let out = msg.spare_mut();
        let written = match vector::unstuff(self, wire, out) {
            Some(written) => written,
            None => self.unstuff_portably(wire, out)?,
        };
        msg.commit(written);
        Ok(msg)
    }

    #[inline]
    fn stuff(&self, data: &[u8], out: &mut [u8]) -> usize {
        vector::stuff(self, data, out).unwrap_or_else(|| self.stuff_bytes(data, out))
    }

    /// Has no branch on the data, since special bytes come unpredictably.
    fn stuff_bytes(&self, data: &[u8], out: &mut [u8]) -> usize {
        let put = |out: &mut [u8], at: usize, byte: u8| {
            let sent = self.sent[usize::from(byte)];
            out[at..at + 2].copy_from_slice(&sent.to_le_bytes());
            at + 1 + usize::from(sent > 255)
        };
        let (blocks, rest) = data.as_chunks::<8>();
        let at = blocks.iter().fold(0, |at, block| {
            // One check of the room serves the whole block.
            let room = &mut out[at..][..16];
            at + block.iter().fold(0, |at, &byte| put(room, at, byte))
        });
        rest.iter().fold(at, |at, &byte| put(out, at, byte))
    }

    fn unstuff_portably(&self, wire: &[u8], out: &mut [u8]) -> Result<usize, BadEscape> {
        let is_uniform = !self.strict && self.flip == [self.flip[0]; 16];
        let written = is_uniform.then(|| self.unstuff_blocks(wire, out)).flatten();
        written.map_or_else(|| self.unstuff_bytes(wire, out), Ok)
    }

    /// For HDLC, which flips the same bit of any byte, and escapes too many to search for each.
    /// It gives up on an escape that is last, or is followed by another.
    fn unstuff_blocks(&self, wire: &[u8], out: &mut [u8]) -> Option<usize> {
        let (escape, flip) = (self.escape, self.flip[0]);
        let (first, later) = wire.split_first()?;
        out[0] = *first;
        let mut at = usize::from(*first != escape);
        let mut is_doubled = false;
        let (blocks, rest) = later.as_chunks::<BLOCK>();
        for (block, earlier) in blocks.iter().zip(wire.as_chunks::<BLOCK>().0) {
            // No byte depends on another's result here, so a compiler can do several at once.
            let (mut bytes, mut kept) = ([0; BLOCK], [false; BLOCK]);
            for i in 0..BLOCK {
                let (is_escape, is_escaped) = (block[i] == escape, earlier[i] == escape);
                bytes[i] = block[i] ^ if is_escaped { flip } else { 0 };
                kept[i] = !is_escape;
                is_doubled |= is_escape & is_escaped;
            }
            // Taking single bytes out of vector registers would cost twice what reading them does.
            let (bytes, kept) = black_box((&bytes, &kept));
            let (room, mut used) = (&mut out[at..][..BLOCK], 0);
            for (&byte, &kept) in bytes.iter().zip(kept) {
                room[used] = byte;
                used += usize::from(kept);
            }
            at += used;
        }
        for (&byte, &earlier) in rest.iter().zip(&wire[blocks.len() * BLOCK..]) {
            out[at] = byte ^ if earlier == escape { flip } else { 0 };
            at += usize::from(byte != escape);
            is_doubled |= (byte == escape) & (earlier == escape);
        }
        (!is_doubled && wire.last() != Some(&escape)).then_some(at)
    }

    fn unstuff_bytes(&self, mut wire: &[u8], out: &mut [u8]) -> Result<usize, BadEscape> {
        let mut written = 0;
        loop {
            let plain = memchr::memchr(self.escape, wire).unwrap_or(wire.len());
            out[written..][..plain].copy_from_slice(&wire[..plain]);
            written += plain;
            match wire[plain..] {
                [] => return Ok(written),
                [_] => return Err(BadEscape::AtEnd),
                [_, code, ..] if self.strict && !self.is_special(self.flipped(code)) => {
                    return Err(BadEscape::Before(code));
                }
                [_, code, ref rest @ ..] => (out[written], wire) = (self.flipped(code), rest),
            }
            written += 1;
        }
    }

    fn is_special(&self, byte: u8) -> bool {
        self.sent[usize::from(byte)] > 255
    }

    const fn flipped(&self, byte: u8) -> u8 {
        byte ^ self.flip[byte as usize & 15]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Users reach only one of the two on any one machine.
    #[test]
    fn the_portable_loops_agree_with_those_chosen_for_this_machine() {
        let mut random = fastrand::Rng::with_seed(1);
        let hdlc = crate::hdlc::stuffing;
        for scheme in [&crate::slip::STUFFING, &hdlc(0x8000_a001), &hdlc(u32::MAX)] {
            let awkward = [0xc0, 0xdb, 0xdc, 0xdd, 0x7d, 0x7e, 0, 0x1f];
            for len in (0..100).cycle().take(2000) {
                let density = random.u8(..) >> random.u8(..8);
                let data: Vec<u8> = std::iter::repeat_with(|| match random.u8(..) < density {
                    true => awkward[random.usize(..8)],
                    false => random.u8(..),
                })
                .take(len)
                .collect();
                let sent = |&byte: &u8| match scheme.is_special(byte) {
                    true => vec![scheme.escape, scheme.flipped(byte)],
                    false => vec![byte],
                };
                let wire: Vec<u8> = data.iter().flat_map(sent).collect();
                let mut out = [0; 256];
                let written = scheme.stuff_bytes(&data, &mut out);
                assert_eq!(out[..written], wire);
                let frame = scheme.frame(&Message::from(&data[..]), 1, false);
                assert_eq!(frame, [&wire[..], &[1]].concat());
                assert_eq!(scheme.unstuff(&wire).unwrap(), data);

                // The data itself serves as a frame with bad escapes.
                for wire in [&wire, &data] {
                    let plain = scheme.unstuff_bytes(wire, &mut out);
                    let plain = plain.map(|written| Message::from(&out[..written]));
                    assert_eq!(scheme.unstuff(wire), plain);
                    out.fill(0);
                    let portable = scheme.unstuff_portably(wire, &mut out);
                    assert_eq!(portable.map(|written| out[..written].into()), plain);
                }
            }
        }
    }
}
