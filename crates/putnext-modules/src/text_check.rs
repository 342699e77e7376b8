//! Noticing that text was saved in a form that `lines` does not split as its user expects.

use putnext_core::{Error, ErrorKind, Input};

/// So many lone CRs in the first line are taken for line ends without waiting for more input.
const ENOUGH: u8 = 4;

/// Looks at the first line only, so that the rest cost nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TextCheck {
    /// This many CRs so far are not the last byte of the line.
    Looking(u8),
    Utf16,
    LoneCr,
    Done,
}

impl Default for TextCheck {
    fn default() -> Self {
        Self::Looking(0)
    }
}

impl TextCheck {
    /// Call this before searching `input`. `reads_crlf` says that CR is not expected elsewhere.
    #[inline]
    pub(crate) fn look(&mut self, input: &Input, reads_crlf: bool, at_end: bool) {
        if let Self::Looking(count) = *self {
            *self = Self::judge(count, input, reads_crlf, at_end);
        }
    }

    #[inline]
    pub(crate) fn is_looking(self) -> bool {
        matches!(self, Self::Looking(_))
    }

    #[inline]
    pub(crate) fn take(&mut self) -> Option<Error> {
        let text = match self {
            Self::Looking(_) | Self::Done => return None,
            Self::Utf16 => {
                "the input starts with a UTF-16 byte-order mark, so its lines will be cut inside \
                 characters: convert it to UTF-8 first"
            }
            Self::LoneCr => {
                "the input's lines seem to end in CR alone, which is read as data: try eol=cr"
            }
        };
        *self = Self::Done;
        Some(Error::new(ErrorKind::Unsupported, text))
    }

    #[cold]
    fn judge(count: u8, input: &Input, reads_crlf: bool, at_end: bool) -> Self {
        if input.offset() > 0 {
            return Self::Done;
        }
        if let [0xff, 0xfe, ..] | [0xfe, 0xff, ..] = **input {
            return Self::Utf16;
        }
        if !reads_crlf {
            return if input.len() < 2 {
                Self::Looking(0)
            } else {
                Self::Done
            };
        }
        // The last byte waits for the next call, since LF may follow it.
        let fresh = &input[input.scanned().saturating_sub(1)..];
        let end = memchr::memchr(b'\n', fresh);
        let judged = end
            .unwrap_or(fresh.len())
            .saturating_sub(usize::from(!at_end));
        let found = memchr::memchr_iter(b'\r', &fresh[..judged]).take(ENOUGH.into());
        let count = count + found.count() as u8;
        let no_line_in_sight = end.is_none() && (at_end || input.len() > input.max());
        if count >= ENOUGH || (count > 0 && no_line_in_sight) {
            Self::LoneCr
        } else if end.is_some() {
            Self::Done
        } else {
            Self::Looking(count)
        }
    }
}
