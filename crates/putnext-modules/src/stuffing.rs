//! Escaping special bytes, as SLIP and HDLC both do.

use putnext_core::Message;

use crate::vector::{self, SLACK};

/// Up to this many bytes are given room for the worst case, in which every one is escaped.
const PIECE: usize = 4096;

/// A scheme in which a special byte is sent as `escape`, then itself with some bits flipped.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stuffing {
    pub escape: u8,
    /// The bits to flip, in either direction, by a byte's low four bits.
    pub flip: [u8; 16],
    /// A bit for each byte value, in the layout that a vector shuffle can look up.
    pub special: [[u8; 16]; 2],
    /// Only special bytes may be escaped.
    pub strict: bool,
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
        let scheme = Self {
            escape,
            flip,
            special: [[0; 16]; 2],
            strict,
        };
        scheme.with_special(escape)
    }

    pub(crate) const fn with_special(mut self, byte: u8) -> Self {
        self.special[byte as usize >> 7][byte as usize & 15] |= 1 << (byte >> 4 & 7);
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
            None => self.unstuff_bytes(wire, out)?,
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
        data.iter().fold(0, |at, &byte| {
            let special = self.is_special(byte);
            let first = if special { self.escape } else { byte };
            out[at..at + 2].copy_from_slice(&[first, self.flipped(byte)]);
            at + 1 + usize::from(special)
        })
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
        self.special[usize::from(byte >> 7)][usize::from(byte & 15)] >> (byte >> 4 & 7) & 1 != 0
    }

    fn flipped(&self, byte: u8) -> u8 {
        byte ^ self.flip[usize::from(byte & 15)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Users reach only one of the two on any one machine.
    #[test]
    fn the_portable_loops_agree_with_those_chosen_for_this_machine() {
        let mut random = fastrand::Rng::with_seed(1);
        for scheme in [crate::slip::STUFFING, crate::hdlc::stuffing(0x8000_a001)] {
            let awkward = [0xc0, 0xdb, 0xdc, 0xdd, 0x7d, 0x7e, 0, 0x1f];
            for len in (0..100).cycle().take(4000) {
                let density = random.u8(..) >> random.u8(..8);
                let data: Vec<u8> = std::iter::repeat_with(|| match random.u8(..) < density {
                    true => awkward[random.usize(..8)],
                    false => random.u8(..),
                })
                .take(len)
                .collect();
                let mut out = [0; 256];
                let written = scheme.stuff_bytes(&data, &mut out);
                let frame = scheme.frame(&Message::from(&data[..]), 1, false);
                assert_eq!(frame, [&out[..written], &[1]].concat());
                assert_eq!(scheme.unstuff(&out[..written]).unwrap(), data);

                let portable = scheme.unstuff_bytes(&data, &mut out);
                let portable = portable.map(|written| Message::from(&out[..written]));
                assert_eq!(scheme.unstuff(&data), portable);
            }
        }
    }
}
