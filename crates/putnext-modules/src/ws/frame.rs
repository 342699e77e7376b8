//! Frames (RFC 6455, section 5): their headers, their masks and the order in which they may come.

use std::ops::Range;

use putnext_core::{Error, Message};

use super::close::Failure;

pub(super) const CONTINUATION: u8 = 0;
pub(super) const TEXT: u8 = 1;
pub(super) const BINARY: u8 = 2;
pub(super) const CLOSE: u8 = 8;
pub(super) const PING: u8 = 9;
pub(super) const PONG: u8 = 10;

/// The most in a control frame.
pub(super) const MAX_CONTROL: usize = 125;
const MAX_HEADER: usize = 14;

// The bits of the first byte.
const LAST: u8 = 0x80;
pub(super) const COMPRESSED: u8 = 0x40;
const RESERVED: u8 = 0x30;
const CONTROL: u8 = 0x08;
const OPCODE: u8 = 0x0f;
// The bit of the second that is not its length.
const MASKED: u8 = 0x80;

/// A frame whose header has been read.
#[derive(Clone, Copy, Debug)]
pub(super) struct Frame {
    first: u8,
    pub mask: Option<Mask>,
    /// How much of its payload is still to come.
    pub left: u64,
}

impl Frame {
    pub(super) fn opcode(&self) -> u8 {
        self.first & OPCODE
    }

    pub(super) fn is_control(&self) -> bool {
        self.first & CONTROL != 0
    }

    pub(super) fn is_last(&self) -> bool {
        self.first & LAST != 0
    }

    pub(super) fn is_compressed(&self) -> bool {
        self.first & COMPRESSED != 0
    }

    /// Counts off as much of the payload as there is among `available` bytes.
    #[inline]
    pub(super) fn take(&mut self, available: usize) -> usize {
        let len = self.left.min(available as u64);
        self.left -= len;
        len as usize
    }
}

/// A frame that is all there, and is the whole of an uncompressed message. Most are.
pub(super) struct Whole {
    pub is_text: bool,
    pub mask: Option<Mask>,
    /// Where its payload is, from the start of its header.
    pub payload: Range<usize>,
}

/// Reads headers, however they are cut, and refuses those that break a rule.
#[derive(Clone, Debug)]
pub(super) struct Headers {
    wants_mask: bool,
    allows_compression: bool,
    in_message: bool,
    partial: [u8; MAX_HEADER],
    held: u8,
}

impl Headers {
    pub(super) fn new(wants_mask: bool, allows_compression: bool) -> Self {
        Self {
            wants_mask,
            allows_compression,
            in_message: false,
            partial: [0; MAX_HEADER],
            held: 0,
        }
    }

    /// Says how many of `bytes` it took, and gives the frame if they complete its header.
    #[inline]
    pub(super) fn read(&mut self, bytes: &[u8]) -> Result<(usize, Option<Frame>), Failure> {
        if self.held == 0
            && let Some((frame, size)) = self.parse(bytes)?
        {
            return Ok((size, Some(frame)));
        }
        let held = usize::from(self.held);
        let added = bytes.len().min(MAX_HEADER - held);
        self.partial[held..][..added].copy_from_slice(&bytes[..added]);
        let joined = self.partial;
        if let Some((frame, size)) = self.parse(&joined[..held + added])? {
            self.held = 0;
            return Ok((size - held, Some(frame)));
        }
        self.held += added as u8;
        Ok((added, None))
    }

    /// The frame that starts `bytes`, if it is [`Whole`]. Such a frame changes no state here.
    #[inline(always)]
    pub(super) fn whole(&self, bytes: &[u8]) -> Option<Whole> {
        let &[first, second, ref rest @ ..] = bytes else {
            return None;
        };
        let is_right = (first == LAST | TEXT || first == LAST | BINARY)
            && self.wants_mask == (second & MASKED != 0);
        if !is_right || self.in_message || self.held > 0 {
            return None;
        }
        let (len, mask, rest) = self.length_and_mask(second, rest)?;
        let start = bytes.len() - rest.len();
        (len <= rest.len() as u64).then(|| Whole {
            is_text: first == LAST | TEXT,
            mask,
            payload: start..start + len as usize,
        })
    }

    pub(super) fn is_inside_header(&self) -> bool {
        self.held > 0
    }

    /// Whether the header that goes on with `next` is that of a control frame.
    pub(super) fn is_control(&self, next: u8) -> bool {
        let first = if self.held > 0 { self.partial[0] } else { next };
        first & CONTROL != 0
    }

    #[inline]
    fn parse(&mut self, bytes: &[u8]) -> Result<Option<(Frame, usize)>, Failure> {
        let &[first, second, ref rest @ ..] = bytes else {
            return Ok(None);
        };
        if let Some(what) = self.violation(first, second) {
            return Err(violation(what));
        }
        let Some((left, mask, rest)) = self.length_and_mask(second, rest) else {
            return Ok(None);
        };
        let frame = Frame { first, mask, left };
        if !frame.is_control() {
            self.in_message = !frame.is_last();
        }
        Ok(Some((frame, bytes.len() - rest.len())))
    }

    /// Reads on from a header's second byte, and also gives what follows the header.
    #[inline(always)]
    fn length_and_mask<'a>(
        &self,
        second: u8,
        mut rest: &'a [u8],
    ) -> Option<(u64, Option<Mask>, &'a [u8])> {
        let len = match second & !MASKED {
            len @ ..126 => len.into(),
            126 => u16::from_be_bytes(take_front(&mut rest)?).into(),
            _ => u64::from_be_bytes(take_front(&mut rest)?),
        };
        let mask = match self.wants_mask {
            true => Some(Mask(take_front(&mut rest)?)),
            false => None,
        };
        Some((len, mask, rest))
    }

    #[inline]
    fn violation(&self, first: u8, second: u8) -> Option<&'static str> {
        let may_be_compressed = self.allows_compression && matches!(first & OPCODE, TEXT | BINARY);
        Some(match first & OPCODE {
            _ if first & RESERVED != 0 || (first & COMPRESSED != 0 && !may_be_compressed) => {
                "a frame with a reserved bit set"
            }
            _ if self.wants_mask && second & MASKED == 0 => "an unmasked frame, as a server would",
            _ if !self.wants_mask && second & MASKED != 0 => "a masked frame, as a client would",
            CONTINUATION if !self.in_message => "the rest of a message that it had not begun",
            TEXT | BINARY if self.in_message => "a new message inside another",
            CONTINUATION | TEXT | BINARY => return None,
            CLOSE | PING | PONG if first & LAST == 0 => "a control frame in fragments",
            CLOSE | PING | PONG if usize::from(second & !MASKED) > MAX_CONTROL => {
                "a control frame of over 125 bytes"
            }
            CLOSE | PING | PONG => return None,
            _ => "a frame of an unknown kind",
        })
    }
}

#[inline(always)]
fn take_front<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (front, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*front)
}

#[cold]
pub(super) fn violation(what: &str) -> Failure {
    Failure::protocol(Error::protocol(format!("the peer sent {what}")))
}

/// Makes `payload` a frame that is the whole of its message. `kind` is its opcode, perhaps with
/// [`COMPRESSED`].
#[inline(always)]
pub(super) fn wrap(payload: &mut Message, kind: u8, mask: Option<Mask>) {
    let (first, len, mut masked) = (LAST | kind, payload.len(), 0);
    if let Some(mut mask) = mask {
        let key = mask.0;
        payload.chunks_mut().for_each(|bytes| mask.apply(bytes));
        payload.prepend(&key);
        masked = MASKED;
    }
    if len < 126 {
        payload.prepend(&[first, masked | len as u8]);
    } else if let Ok([high, low]) = u16::try_from(len).map(u16::to_be_bytes) {
        payload.prepend(&[first, masked | 126, high, low]);
    } else {
        payload.prepend(&(len as u64).to_be_bytes());
        payload.prepend(&[first, masked | 127]);
    }
}

/// A masking key, turned so that its first byte goes with the next byte of the payload.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mask(pub [u8; 4]);

impl Mask {
    /// Masks or unmasks the next part of a payload. The compiler makes vector code of the loop.
    #[inline]
    pub(super) fn apply(&mut self, bytes: &mut [u8]) {
        let key = u32::from_ne_bytes(self.0);
        let (words, tail) = bytes.as_chunks_mut::<4>();
        for word in words {
            *word = (u32::from_ne_bytes(*word) ^ key).to_ne_bytes();
        }
        tail.iter_mut().zip(self.0).for_each(|(byte, k)| *byte ^= k);
        let turned = u32::from_le_bytes(self.0).rotate_right(8 * tail.len() as u32);
        self.0 = turned.to_le_bytes();
    }

    /// Unmasks a whole payload as it copies it, in one pass. The two are of the same length.
    #[inline(always)]
    pub(super) fn copy(self, from: &[u8], to: &mut [u8]) {
        let key = u32::from_ne_bytes(self.0);
        let ((words, tail), (places, rest)) = (from.as_chunks::<4>(), to.as_chunks_mut::<4>());
        for (place, word) in places.iter_mut().zip(words) {
            *place = (u32::from_ne_bytes(*word) ^ key).to_ne_bytes();
        }
        for (n, (place, byte)) in rest.iter_mut().zip(tail).enumerate() {
            *place = byte ^ self.0[n];
        }
    }
}
