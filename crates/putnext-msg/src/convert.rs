//! Conversions, comparisons and the standard traits for bytes.

use alloc::borrow::Cow;
use alloc::string::{FromUtf8Error, String};
use alloc::vec::Vec;
use core::str::Utf8Error;

use bytes::{Buf, Bytes, BytesMut};

use crate::Message;
use crate::block::Owner;
use crate::edit::TRAILER;
use crate::split::SHARE_MIN;

impl Message {
    /// The bytes as text. They are copied only if they lie in several blocks.
    ///
    /// ```
    /// # use putnext_msg::Message;
    /// let mut line = Message::from(b"caf\xc3");
    /// assert!(line.to_str().is_err());
    /// line.link(Message::from(b"\xa9"));
    /// assert_eq!(line.to_str().unwrap(), "café");
    /// assert_eq!(String::try_from(line).unwrap(), "café");
    /// ```
    pub fn to_str(&self) -> Result<Cow<'_, str>, Utf8Error> {
        if self.is_contiguous() {
            return str::from_utf8(self.first_block()).map(Cow::Borrowed);
        }
        let text = String::from_utf8(self.to_vec());
        text.map(Cow::Owned).map_err(|error| error.utf8_error())
    }
}

impl From<&[u8]> for Message {
    #[inline]
    fn from(bytes: &[u8]) -> Self {
        Self::copy_of(bytes, TRAILER)
    }
}

impl<const N: usize> From<&[u8; N]> for Message {
    #[inline]
    fn from(bytes: &[u8; N]) -> Self {
        Self::from(&bytes[..])
    }
}

impl<const N: usize> From<[u8; N]> for Message {
    #[inline]
    fn from(bytes: [u8; N]) -> Self {
        Self::from(&bytes[..])
    }
}

impl From<&str> for Message {
    #[inline]
    fn from(text: &str) -> Self {
        Self::from(text.as_bytes())
    }
}

impl From<&String> for Message {
    #[inline]
    fn from(text: &String) -> Self {
        Self::from(text.as_bytes())
    }
}

impl From<String> for Message {
    #[inline]
    fn from(text: String) -> Self {
        Self::from(text.into_bytes())
    }
}

macro_rules! from_owner {
    ($($owner:ty => $variant:ident),*) => {$(
        /// Takes over the buffer if it holds at least 2 KiB, and otherwise copies it.
        impl From<$owner> for Message {
            #[inline]
            fn from(bytes: $owner) -> Self {
                if bytes.len() < SHARE_MIN {
                    Self::from(&bytes[..])
                } else {
                    Self::external(Owner::$variant(bytes))
                }
            }
        }
    )*};
}

from_owner!(Vec<u8> => Vec, Bytes => Bytes, BytesMut => BytesMut);

/// Hands over a single block of at least 2 KiB as it is, and otherwise copies.
impl From<Message> for Bytes {
    fn from(message: Message) -> Self {
        struct Contiguous(Message);

        impl AsRef<[u8]> for Contiguous {
            fn as_ref(&self) -> &[u8] {
                self.0.first_block()
            }
        }

        if !message.is_contiguous() || message.len() < SHARE_MIN {
            message.to_vec().into()
        } else if let Some(bytes) = message.backing_bytes() {
            bytes.slice_ref(message.first_block())
        } else {
            Self::from_owner(Contiguous(message))
        }
    }
}

impl From<Message> for Vec<u8> {
    fn from(message: Message) -> Self {
        message.to_vec()
    }
}

/// The error gives back the bytes.
impl TryFrom<Message> for String {
    type Error = FromUtf8Error;

    fn try_from(message: Message) -> Result<Self, FromUtf8Error> {
        Self::from_utf8(message.to_vec())
    }
}

impl Buf for Message {
    #[inline]
    fn remaining(&self) -> usize {
        self.len()
    }

    #[inline]
    fn has_remaining(&self) -> bool {
        !self.is_empty()
    }

    #[inline]
    fn chunk(&self) -> &[u8] {
        Self::chunk(self)
    }

    #[inline]
    fn advance(&mut self, n: usize) {
        Self::advance(self, n);
    }

    #[cfg(feature = "std")]
    fn chunks_vectored<'a>(&'a self, slices: &mut [std::io::IoSlice<'a>]) -> usize {
        let mut filled = 0;
        for (slice, chunk) in slices.iter_mut().zip(self.chunks()) {
            *slice = std::io::IoSlice::new(chunk);
            filled += 1;
        }
        filled
    }

    fn copy_to_bytes(&mut self, len: usize) -> Bytes {
        self.split_to(len).into()
    }
}

/// Appends, and never fails.
#[cfg(feature = "std")]
impl std::io::Write for Message {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.extend_from_slice(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// Compares the bytes alone: not kind, band, flags or where blocks end.
impl PartialEq for Message {
    fn eq(&self, other: &Self) -> bool {
        if other.is_contiguous() {
            return *self == *other.first_block();
        }
        self.len() == other.len() && self.chunks().flatten().eq(other.chunks().flatten())
    }
}

impl Eq for Message {}

impl PartialEq<[u8]> for Message {
    fn eq(&self, bytes: &[u8]) -> bool {
        self.chunks()
            .try_fold(bytes, <[u8]>::strip_prefix)
            .is_some_and(<[u8]>::is_empty)
    }
}

macro_rules! eq_as_bytes {
    ($([$($generics:tt)*] $other:ty),*) => {$(
        impl<$($generics)*> PartialEq<$other> for Message {
            fn eq(&self, other: &$other) -> bool {
                *self == *AsRef::<[u8]>::as_ref(other)
            }
        }
    )*};
}

eq_as_bytes!([const N: usize] [u8; N], [const N: usize] &[u8; N], [] &[u8], [] Vec<u8>);
eq_as_bytes!([] str, [] &str, [] String, [] Bytes);
