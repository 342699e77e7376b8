use std::borrow::Cow;

use putnext_core::{Codec, Error, Input, Message, Result};

use crate::shared::decode_from;
use crate::stuffing::Stuffing;
use crate::{Crc, CrcKind};

const FLAG: u8 = 0x7e;
const ESCAPE: u8 = 0x7d;

/// The HDLC-like framing of RFC 1662, which PPP uses on serial lines: a flag, the escaped message
/// and its checksum, and another flag.
///
/// A message is all that the checksum covers, so for PPP it starts with the address and control
/// bytes. An aborted frame, or a wrong checksum, costs that frame. Control characters that arrive
/// unescaped are data, unless [`receive_accm`](Self::receive_accm) names them.
///
/// ```
/// # use putnext_modules::{Fcs, Hdlc};
/// let frames = Hdlc::new().fcs(Fcs::Bits32).accm(0).max(1504);
/// ```
#[derive(Clone, Debug)]
pub struct Hdlc {
    checksum: Crc,
    stuffing: Stuffing,
    receive_accm: u32,
}

/// The size of HDLC's frame check sequence.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fcs {
    /// CRC-16/IBM-SDLC, also called X-25.
    #[default]
    Bits16,
    /// CRC-32/ISO-HDLC.
    Bits32,
}

impl Hdlc {
    /// A checksum of 16 bits, and every control character escaped.
    pub fn new() -> Self {
        Self {
            checksum: Crc::new().kind(CrcKind::CRC_16_IBM_SDLC),
            stuffing: const { stuffing(u32::MAX) },
            receive_accm: 0,
        }
    }

    /// Sets the checksum.
    #[must_use]
    pub fn fcs(mut self, fcs: Fcs) -> Self {
        self.checksum = Crc::new().kind(match fcs {
            Fcs::Bits16 => CrcKind::CRC_16_IBM_SDLC,
            Fcs::Bits32 => CrcKind::CRC_32_ISO_HDLC,
        });
        self
    }

    /// Sets which control characters are escaped when sending: bit N stands for the byte N.
    #[must_use]
    pub fn accm(mut self, map: u32) -> Self {
        self.stuffing = stuffing(map);
        self
    }

    /// Sets which control characters are left out of input if they arrive unescaped, as those that
    /// a modem inserts do. The peer must escape them all. The default is none, which reads any
    /// peer's frames; PPP starts with `u32::MAX`.
    #[must_use]
    pub fn receive_accm(mut self, map: u32) -> Self {
        self.receive_accm = map;
        self
    }

    #[inline]
    fn is_noise(&self, byte: u8) -> bool {
        byte < 0x20 && self.receive_accm >> byte & 1 != 0
    }

    #[inline]
    fn padding(&self, input: &[u8]) -> usize {
        let is_padding = |&&byte: &&u8| byte == FLAG || self.is_noise(byte);
        input.iter().take_while(is_padding).count()
    }

    #[inline]
    fn unframe(&self, wire: &[u8]) -> Result<Message> {
        let aborted = |_| Error::damaged("the sender aborted a frame");
        let mut msg = self.stuffing.unstuff(wire).map_err(aborted)?;
        self.checksum.strip(&mut msg)?;
        Ok(msg)
    }

    /// Noise goes first, since it may have come between an escape and its byte (RFC 1662, 4.2).
    #[cold]
    fn unframe_noisy(&self, wire: &[u8], limit: usize) -> Result<Message> {
        // Had it come in pieces, it would have been refused before its end.
        if wire.len() > limit {
            return Err(Error::damaged("a frame and its noise are over the limit"));
        }
        let kept = wire.iter().copied().filter(|&byte| !self.is_noise(byte));
        self.unframe(&kept.collect::<Vec<_>>())
    }
}

impl Default for Hdlc {
    fn default() -> Self {
        Self::new()
    }
}

stock_codec!(Hdlc);

impl Codec for Hdlc {
    #[inline]
    fn decode(&mut self, input: &mut Input) -> Result<Option<Message>> {
        let limit = self.max_encoded(input.max());
        decode_from(input, self.padding(input), FLAG, limit, |wire| {
            match self.receive_accm != 0 && wire.iter().any(|&byte| self.is_noise(byte)) {
                true => self.unframe_noisy(wire, limit),
                false => self.unframe(wire),
            }
        })
    }

    #[inline]
    fn encode(&mut self, mut msg: Message) -> Result<Message> {
        self.checksum.append(&mut msg);
        Ok(self.stuffing.frame(&msg, FLAG, true))
    }

    #[inline]
    fn encode_into(&mut self, contents: &[u8], output: &mut [u8]) -> Option<usize> {
        let (fcs, len) = self.checksum.trailer(contents);
        self.stuffing
            .frame_into(&[contents, &fcs[..len]], FLAG, true, output)
    }

    fn decode_last(&mut self, input: &mut Input) -> Result<Option<Message>> {
        input.skip(self.padding(input));
        Ok(None)
    }

    fn delimiter(&self) -> Option<u8> {
        Some(FLAG)
    }

    fn max_encoded(&self, len: usize) -> usize {
        len.saturating_add(4).saturating_mul(2).saturating_add(2)
    }

    fn name(&self) -> Cow<'static, str> {
        "hdlc".into()
    }
}

pub(crate) const fn stuffing(mut accm: u32) -> Stuffing {
    let mut scheme = Stuffing::new(ESCAPE, [0x20; 16], false).with_special(FLAG);
    while accm != 0 {
        scheme = scheme.with_special(accm.trailing_zeros() as u8);
        accm &= accm - 1;
    }
    scheme
}
