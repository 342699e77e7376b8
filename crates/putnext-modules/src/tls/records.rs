//! Cutting input into records (RFC 8446, 5.1), so that rustls never sees a byte too many.

use putnext_core::{Error, Message, Result};

const HEADER: usize = 5;
/// The most in a record of TLS 1.2. rustls applies the lower limit of TLS 1.3.
const MAX_BODY: usize = (1 << 14) + 2048;
/// The types of record, from change_cipher_spec to application_data.
const CONTENT_TYPES: std::ops::RangeInclusive<u8> = 20..=23;

/// Finds whole records. Only one that straddles two blocks is copied.
#[derive(Default)]
pub(super) struct Splitter {
    partial: Option<Message>,
    offset: u64,
}

impl Splitter {
    /// Consumes from `input` up to the end of the next record, and calls `each` with it if it is
    /// whole. `input` must not be empty.
    pub(super) fn next(
        &mut self,
        input: &mut &mut [u8],
        each: impl FnOnce(&mut [u8]) -> Result<()>,
    ) -> Result<()> {
        let mut partial = match self.partial.take() {
            Some(partial) => partial,
            None => match self.size_of(input)? {
                Some(size) if size <= input.len() => {
                    self.offset += size as u64;
                    return each(split_off(input, size));
                }
                _ => Message::new(),
            },
        };
        loop {
            let size = self.size_of(partial.chunk())?;
            let missing = size.unwrap_or(HEADER) - partial.len();
            if missing == 0 {
                self.offset += partial.len() as u64;
                return each(partial.make_mut());
            }
            if input.is_empty() {
                self.partial = Some(partial);
                return Ok(());
            }
            partial.reserve(missing);
            partial.extend_from_slice(split_off(input, missing.min(input.len())));
        }
    }

    /// How many bytes have been consumed.
    pub(super) fn offset(&self) -> u64 {
        self.offset + self.held().0 as u64
    }

    /// The bytes and memory of a record that is not yet whole.
    pub(super) fn held(&self) -> (usize, usize) {
        let usage = self.partial.as_ref().map(Message::usage);
        usage.map_or((0, 0), |usage| (usage.bytes, usage.memory))
    }

    /// The size of the record that starts `bytes`, once its header is there. Plain text is refused
    /// at its first byte, since its sender may be waiting for an answer.
    fn size_of(&self, bytes: &[u8]) -> Result<Option<usize>> {
        match *bytes {
            [kind, ..] if !CONTENT_TYPES.contains(&kind) => Err(self.not_tls(bytes)),
            [_, major, ..] if major != 3 => Err(self.not_tls(bytes)),
            [_, _, _, high, low, ..] => match usize::from(u16::from_be_bytes([high, low])) {
                body @ ..=MAX_BODY => Ok(Some(HEADER + body)),
                body => Err(Error::protocol(format!(
                    "the record at byte {} claims {body} bytes, over the limit of {MAX_BODY}",
                    self.offset
                ))),
            },
            _ => Ok(None),
        }
    }

    #[cold]
    fn not_tls(&self, bytes: &[u8]) -> Error {
        let sample = bytes[..bytes.len().min(16)].escape_ascii();
        Error::protocol(match self.offset {
            0 => format!(
                "the peer sent \"{sample}\", which is not TLS: check that it speaks TLS on this \
                 port, and sends nothing between agreeing to an upgrade and the handshake"
            ),
            at => format!("the peer sent \"{sample}\" at byte {at}, which is not a TLS record"),
        })
    }
}

fn split_off<'a>(input: &mut &'a mut [u8], len: usize) -> &'a mut [u8] {
    let (front, rest) = std::mem::take(input).split_at_mut(len);
    *input = rest;
    front
}
