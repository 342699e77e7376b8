use std::borrow::Cow;
use std::ops::Range;

use putnext_core::{Codec, Error, ErrorKind, Input, Message, Result};

/// The most bytes in a varint of 64 bits.
const VARINT_MAX: usize = 10;

/// A length, then that many bytes.
///
/// A frame over the limit is fatal, since nothing says where the next one starts. It is refused
/// as soon as its length is known.
///
/// ```
/// # use putnext_modules::{ByteOrder, Len, LenSize};
/// let frames = Len::new().size(LenSize::U16).order(ByteOrder::Little).max(1500);
/// ```
#[derive(Clone, Debug, Default)]
pub struct Len {
    size: LenSize,
    order: ByteOrder,
}

/// How a length is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum LenSize {
    /// One byte.
    U8,
    /// Two bytes.
    U16,
    /// Four bytes.
    #[default]
    U32,
    /// Eight bytes.
    U64,
    /// Seven bits a byte, lowest first, as in Protocol Buffers. Byte order does not apply.
    Varint,
}

/// The order of the bytes in a number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ByteOrder {
    /// Most significant first: network order.
    #[default]
    Big,
    /// Least significant first.
    Little,
}

impl Len {
    /// A big-endian length of four bytes.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets how the length is written.
    #[must_use]
    pub fn size(self, size: LenSize) -> Self {
        Self { size, ..self }
    }

    /// Sets the length's byte order.
    #[must_use]
    pub fn order(self, order: ByteOrder) -> Self {
        Self { order, ..self }
    }

    /// The length that a whole header announces, and the header's own.
    #[inline]
    fn read_header(&self, input: &[u8]) -> Result<Option<(u64, usize)>> {
        Ok(match self.size {
            LenSize::U8 => self.read_fixed::<1>(input),
            LenSize::U16 => self.read_fixed::<2>(input),
            LenSize::U32 => self.read_fixed::<4>(input),
            LenSize::U64 => self.read_fixed::<8>(input),
            LenSize::Varint => read_varint(input)?,
        })
    }

    #[inline]
    fn read_fixed<const N: usize>(&self, input: &[u8]) -> Option<(u64, usize)> {
        let mut bytes = [0; 8];
        bytes[..N].copy_from_slice(input.get(..N)?);
        match self.order {
            ByteOrder::Big => Some((u64::from_be_bytes(bytes) >> (64 - 8 * N), N)),
            ByteOrder::Little => Some((u64::from_le_bytes(bytes), N)),
        }
    }

    /// The header for `len` bytes, first byte lowest, and its own length, if `len` fits.
    #[inline(always)]
    fn header(&self, len: usize) -> Option<(u128, usize)> {
        let len = len as u64;
        if self.size == LenSize::Varint {
            return Some(varint(len));
        }
        let width = match self.size {
            LenSize::U8 => 1,
            LenSize::U16 => 2,
            LenSize::U32 => 4,
            _ => 8,
        };
        let unused = 64 - 8 * width as u32;
        let header = match self.order {
            ByteOrder::Big => (len << unused).swap_bytes(),
            ByteOrder::Little => len,
        };
        (len <= u64::MAX >> unused).then_some((header.into(), width))
    }

    #[cold]
    fn too_long(&self, len: usize) -> Error {
        let width = self.header(0).map_or(0, |(_, width)| width);
        let text = format!("a frame of {len} bytes is too long for a {width}-byte length");
        Error::new(ErrorKind::TooLarge, text)
    }
}

stock_codec!(Len);

impl Codec for Len {
    #[inline]
    fn decode(&mut self, input: &mut Input) -> Result<Option<Message>> {
        let Some((len, header_len)) = self.read_header(input)? else {
            return Ok(None);
        };
        let len = input.check_len(len)?;
        if input.len() - header_len < len {
            return Ok(None);
        }
        input.skip(header_len);
        Ok(Some(input.take(len)))
    }

    #[inline]
    fn encode(&mut self, mut msg: Message) -> Result<Message> {
        match self.header(msg.len()) {
            // A copy of a known size needs no call.
            Some((header, 4)) => msg.prepend(&header.to_le_bytes()[..4]),
            Some((header, width)) => msg.prepend(&header.to_le_bytes()[..width]),
            None => return Err(self.too_long(msg.len())),
        }
        Ok(msg)
    }

    #[inline]
    fn locate(&self, input: &[u8]) -> Option<(Range<usize>, usize)> {
        let (len, start) = self.read_header(input).ok()??;
        let end = usize::try_from(len).ok()?.checked_add(start)?;
        (end <= input.len()).then_some((start..end, end))
    }

    #[inline]
    fn encode_into(&mut self, contents: &[u8], output: &mut [u8]) -> Option<usize> {
        let (header, width) = self.header(contents.len())?;
        *output.first_chunk_mut()? = header.to_le_bytes();
        let len = width + contents.len();
        output.get_mut(width..len)?.copy_from_slice(contents);
        Some(len)
    }

    fn max_encoded(&self, len: usize) -> usize {
        len.saturating_add(VARINT_MAX)
    }

    fn name(&self) -> Cow<'static, str> {
        "len".into()
    }
}

fn read_varint(input: &[u8]) -> Result<Option<(u64, usize)>> {
    let mut len = 0;
    for (index, &byte) in input.iter().enumerate() {
        if index == VARINT_MAX - 1 && byte > 1 {
            return Err(Error::protocol("a varint length does not fit in 64 bits"));
        }
        len |= u64::from(byte & 0x7f) << (7 * index);
        if byte < 0x80 {
            return Ok(Some((len, index + 1)));
        }
    }
    Ok(None)
}

fn varint(mut rest: u64) -> (u128, usize) {
    let (mut header, mut used) = (0, 0);
    while rest >= 0x80 {
        header |= u128::from(rest as u8 | 0x80) << (8 * used);
        rest >>= 7;
        used += 1;
    }
    (header | u128::from(rest) << (8 * used), used + 1)
}
