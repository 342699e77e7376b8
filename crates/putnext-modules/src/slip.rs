use std::borrow::Cow;

use putnext_core::{Codec, Error, Input, Message, Result};

use crate::shared::{EmptyWarning, decode_delimited, skip_padding};
use crate::stuffing::{BadEscape, Stuffing};

const END: u8 = 0xc0;
const ESC: u8 = 0xdb;
const ESC_END: u8 = 0xdc;
const ESC_ESC: u8 = 0xdd;

pub(crate) static STUFFING: Stuffing = {
    let mut flip = [0; 16];
    flip[END as usize & 15] = END ^ ESC_END;
    flip[ESC_END as usize & 15] = END ^ ESC_END;
    flip[ESC as usize & 15] = ESC ^ ESC_ESC;
    flip[ESC_ESC as usize & 15] = ESC ^ ESC_ESC;
    Stuffing::new(ESC, flip, true).with_special(END)
};

/// SLIP, as in RFC 1055: each frame is escaped and followed by an END byte.
///
/// A bad escape costs its frame. An empty message is sent as a bare END, which readers ignore,
/// so the first one gets a warning.
///
/// ```
/// # use putnext_modules::Slip;
/// let frames = Slip::new().lead(true).max(1006);
/// ```
#[derive(Clone, Debug, Default)]
pub struct Slip {
    lead: bool,
    empty: EmptyWarning,
}

impl Slip {
    /// Writes END after each frame.
    pub fn new() -> Self {
        Self::default()
    }

    /// Writes END before each frame too, which parts it from any line noise.
    #[must_use]
    pub fn lead(self, on: bool) -> Self {
        Self { lead: on, ..self }
    }
}

stock_codec!(Slip);

impl Codec for Slip {
    #[inline]
    fn decode(&mut self, input: &mut Input) -> Result<Option<Message>> {
        let limit = self.max_encoded(input.max());
        decode_delimited(input, END, limit, |wire| {
            STUFFING.unstuff(wire).map_err(|bad| match bad {
                BadEscape::AtEnd => Error::damaged("a frame ends in an escape"),
                BadEscape::Before(code) => Error::damaged(format!(
                    "an escape is followed by {code:#04x}, not {ESC_END:#04x} or {ESC_ESC:#04x}"
                )),
            })
        })
    }

    #[inline]
    fn encode(&mut self, msg: Message) -> Result<Message> {
        self.empty.check(&msg);
        Ok(STUFFING.frame(&msg, END, self.lead))
    }

    #[inline]
    fn encode_into(&mut self, contents: &[u8], output: &mut [u8]) -> Option<usize> {
        // `encode` warns of an empty message.
        STUFFING
            .frame_into(&[contents], END, self.lead, output)
            .filter(|_| !contents.is_empty())
    }

    fn decode_last(&mut self, input: &mut Input) -> Result<Option<Message>> {
        skip_padding(input, END)
    }

    fn delimiter(&self) -> Option<u8> {
        Some(END)
    }

    fn max_encoded(&self, len: usize) -> usize {
        len.saturating_mul(2).saturating_add(2)
    }

    #[inline]
    fn take_warning(&mut self) -> Option<Error> {
        self.empty.take()
    }

    fn name(&self) -> Cow<'static, str> {
        "slip".into()
    }
}
