use std::borrow::Cow;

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
#[derive(Clone, Copy, Debug, Default)]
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
    fn read_header<const N: usize>(self, input: &[u8]) -> Option<(u64, usize)> {
        let header = input.first_chunk::<N>()?;
        let push = |len: u64, byte: &u8| len << 8 | u64::from(*byte);
        match self.order {
            ByteOrder::Big => Some((header.iter().fold(0, push), N)),
            ByteOrder::Little => Some((header.iter().rev().fold(0, push), N)),
        }
    }

    #[inline]
    fn write_header<const N: usize>(self, msg: &mut Message) -> Result<()> {
        let len = msg.len() as u64;
        if N < 8 && len >> (8 * N) != 0 {
            let text = format!("a frame of {len} bytes is too long for a {N}-byte length");
            return Err(Error::new(ErrorKind::TooLarge, text));
        }
        match self.order {
            ByteOrder::Big => msg.prepend(&len.to_be_bytes()[8 - N..]),
            ByteOrder::Little => msg.prepend(&len.to_le_bytes()[..N]),
        }
        Ok(())
    }
}

stock_codec!(Len);

impl Codec for Len {
    #[inline]
    fn decode(&mut self, input: &mut Input) -> Result<Option<Message>> {
        let header = match self.size {
            LenSize::U8 => self.read_header::<1>(input),
            LenSize::U16 => self.read_header::<2>(input),
            LenSize::U32 => self.read_header::<4>(input),
            LenSize::U64 => self.read_header::<8>(input),
            LenSize::Varint => read_varint(input)?,
        };
        let Some((len, header_len)) = header else {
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
        match self.size {
            LenSize::U8 => self.write_header::<1>(&mut msg)?,
            LenSize::U16 => self.write_header::<2>(&mut msg)?,
            LenSize::U32 => self.write_header::<4>(&mut msg)?,
            LenSize::U64 => self.write_header::<8>(&mut msg)?,
            LenSize::Varint => write_varint(&mut msg),
        }
        Ok(msg)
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

fn write_varint(msg: &mut Message) {
    let (mut header, mut used) = ([0; VARINT_MAX], 0);
    let mut rest = msg.len() as u64;
    while rest >= 0x80 {
        header[used] = rest as u8 | 0x80;
        rest >>= 7;
        used += 1;
    }
    header[used] = rest as u8;
    msg.prepend(&header[..=used]);
}
