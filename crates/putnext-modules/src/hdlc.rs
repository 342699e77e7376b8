use std::borrow::Cow;

use putnext_core::{Codec, Error, Input, Message, Result};

use crate::shared::{decode_delimited, skip_padding};
use crate::stuffing::Stuffing;
use crate::{Crc, CrcKind};

const FLAG: u8 = 0x7e;
const ESCAPE: u8 = 0x7d;

/// The HDLC-like framing of RFC 1662, which PPP uses on serial lines: a flag, the escaped message
/// and its checksum, and another flag.
///
/// A message is all that the checksum covers, so for PPP it starts with the address and control
/// bytes. An aborted frame, or a wrong checksum, costs that frame. Control characters that arrive
/// unescaped are data.
///
/// ```
/// # use putnext_modules::{Fcs, Hdlc};
/// let frames = Hdlc::new().fcs(Fcs::Bits32).accm(0).max(1504);
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Hdlc {
    checksum: Crc,
    stuffing: Stuffing,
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
        decode_delimited(input, FLAG, limit, |wire| {
            let aborted = |_| Error::damaged("the sender aborted a frame");
            let mut msg = self.stuffing.unstuff(wire).map_err(aborted)?;
            self.checksum.strip(&mut msg)?;
            Ok(msg)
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
        skip_padding(input, FLAG)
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
