use std::borrow::Cow;
use std::ops::Range;

use putnext_core::{Codec, Error, ErrorKind, Input, Message, Result, Run};

/// The most bytes in a varint of 64 bits.
const VARINT_MAX: usize = 10;
const WORD: usize = size_of::<u64>();

/// A length, then that many bytes.
///
/// A frame over the limit is fatal, since nothing says where the next one starts. It is refused
/// as soon as its length is known.
///
/// ```
/// # use putnext_modules::{ByteOrder, Len, LenSize};
/// let frames = Len::new().size(LenSize::U16).order(ByteOrder::Little).max(1500);
/// let tls_records = Len::new().offset(3).size(LenSize::U16).keep(true);
/// ```
#[derive(Clone, Debug, Default)]
pub struct Len {
    size: LenSize,
    order: ByteOrder,
    layout: Layout,
}

/// What surrounds the length.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Layout {
    offset: u16,
    adjust: i32,
    keep: bool,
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
    /// Three bytes.
    U24,
    /// Five bytes.
    U40,
    /// Six bytes.
    U48,
    /// Seven bytes.
    U56,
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

impl LenSize {
    /// How many bytes it takes, if that is always the same.
    #[inline(always)]
    fn width(self) -> Option<usize> {
        let width = match self {
            Self::U8 => 1,
            Self::U16 => 2,
            Self::U24 => 3,
            Self::U32 => 4,
            Self::U40 => 5,
            Self::U48 => 6,
            Self::U56 => 7,
            Self::U64 => 8,
            Self::Varint => 0,
        };
        (width > 0).then_some(width)
    }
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

    /// Has this many bytes come before the length. Unless they are [kept](Self::keep), they are
    /// dropped from input, and written as zeros.
    #[must_use]
    pub fn offset(mut self, bytes: u16) -> Self {
        self.layout.offset = bytes;
        self
    }

    /// Adds this to the length to get the number of bytes that follow it. For a length of two
    /// bytes that counts itself, that is -2.
    #[must_use]
    pub fn adjust(mut self, bytes: i32) -> Self {
        self.layout.adjust = bytes;
        self
    }

    /// Leaves the length, and what comes before it, in each message. A message that is sent must
    /// have them too, and its length is filled in.
    #[must_use]
    pub fn keep(mut self, on: bool) -> Self {
        self.layout.keep = on;
        self
    }

    #[inline(always)]
    fn is_plain(&self) -> bool {
        self.layout == Layout::default()
    }

    /// The number of bytes that follow the header, and the header's own, offset and all.
    fn read_layout(&self, input: &[u8]) -> Result<Option<(u64, usize)>> {
        let Layout { offset, adjust, .. } = self.layout;
        let field = input.get(offset.into()..).unwrap_or_default();
        let Some((len, width)) = self.read_header(field)? else {
            return Ok(None);
        };
        let impossible = || {
            Error::protocol(format!(
                "a length of {len} is impossible with adjust={adjust}"
            ))
        };
        let rest = len
            .checked_add_signed(adjust.into())
            .ok_or_else(impossible)?;
        Ok(Some((rest, usize::from(offset) + width)))
    }

    #[inline(never)]
    fn decode_layout(&self, input: &mut Input) -> Result<Option<Message>> {
        let Some((rest, header_len)) = self.read_layout(input)? else {
            return Ok(None);
        };
        let kept = if self.layout.keep { header_len } else { 0 };
        let len = input.check_len(rest.saturating_add(kept as u64))?;
        if input.len() - (header_len - kept) < len {
            return Ok(None);
        }
        input.skip(header_len - kept);
        Ok(Some(input.take(len)))
    }

    #[inline(never)]
    fn encode_layout(&self, mut msg: Message) -> Result<Message> {
        let too_short = || Error::damaged("the message is too short for its header");
        let mut front = vec![0; self.layout.offset.into()];
        if self.layout.keep {
            let bytes = msg.make_contiguous();
            let (given, field) = bytes.split_at_checked(front.len()).ok_or_else(too_short)?;
            let (_, width) = self
                .read_header(field)
                .ok()
                .flatten()
                .ok_or_else(too_short)?;
            front.copy_from_slice(given);
            msg.advance(front.len() + width);
        }
        let len = i64::try_from(msg.len()).unwrap_or(i64::MAX) - i64::from(self.layout.adjust);
        let len = usize::try_from(len).map_err(|_| too_short())?;
        let (header, width) = self.header(len).ok_or_else(|| self.too_long(len))?;
        front.extend_from_slice(&header.to_le_bytes()[..width]);
        msg.prepend(&front);
        Ok(msg)
    }

    /// The length that a whole header announces, and the header's own.
    #[inline]
    fn read_header(&self, input: &[u8]) -> Result<Option<(u64, usize)>> {
        let Some(width) = self.size.width() else {
            return read_varint(input);
        };
        let padded = || std::array::from_fn(|at| input.get(at).copied().unwrap_or(0));
        let word = input.first_chunk().copied().unwrap_or_else(padded);
        Ok((input.len() >= width).then(|| (self.read_word(word, width), width)))
    }

    /// The length in the first `width` bytes of `word`.
    #[inline(always)]
    fn read_word(&self, word: [u8; WORD], width: usize) -> u64 {
        let unused = 8 * (WORD - width);
        match self.order {
            ByteOrder::Big => u64::from_be_bytes(word) >> unused,
            ByteOrder::Little => u64::from_le_bytes(word) & u64::MAX >> unused,
        }
    }

    /// The header for `len` bytes, first byte lowest, and its own length, if `len` fits.
    #[inline(always)]
    fn header(&self, len: usize) -> Option<(u128, usize)> {
        let len = len as u64;
        let Some(width) = self.size.width() else {
            return Some(varint(len));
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
        if !self.is_plain() {
            return self.decode_layout(input);
        }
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

    #[inline(always)]
    fn encode(&mut self, mut msg: Message) -> Result<Message> {
        if !self.is_plain() {
            return self.encode_layout(msg);
        }
        let len = msg.len();
        match self.header(len).ok_or_else(|| self.too_long(len))? {
            // A copy of a known size needs no call.
            (header, 4) => msg.prepend(&(header as u32).to_le_bytes()),
            (header, width) => msg.prepend(&header.to_le_bytes()[..width]),
        }
        Ok(msg)
    }

    #[inline]
    fn locate(&self, input: &[u8]) -> Option<(Range<usize>, usize)> {
        let (len, start) = self.read_header(input).ok()??;
        let end = usize::try_from(len).ok()?.checked_add(start)?;
        (end <= input.len() && self.is_plain()).then_some((start..end, end))
    }

    fn locate_run(&self, input: &[u8], run: &mut Run) {
        let Some(width) = self.size.width().filter(|_| self.is_plain()) else {
            return;
        };
        let mut at = 0;
        while let Some(&word) = input.get(at..).and_then(<[u8]>::first_chunk) {
            let (len, start) = (self.read_word(word, width), at + width);
            if len > (input.len() - start) as u64 {
                return;
            }
            at = start + len as usize;
            if !run.push(start..at, at) {
                return;
            }
        }
    }

    #[inline]
    fn encode_into(&mut self, contents: &[u8], output: &mut [u8]) -> Option<usize> {
        let (header, width) = self.header(contents.len()).filter(|_| self.is_plain())?;
        *output.first_chunk_mut()? = header.to_le_bytes();
        let len = width + contents.len();
        output.get_mut(width..len)?.copy_from_slice(contents);
        Some(len)
    }

    fn max_encoded(&self, len: usize) -> usize {
        len.saturating_add(VARINT_MAX + usize::from(self.layout.offset))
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

#[inline(never)]
fn varint(mut rest: u64) -> (u128, usize) {
    let (mut header, mut used) = (0, 0);
    while rest >= 0x80 {
        header |= u128::from(rest as u8 | 0x80) << (8 * used);
        rest >>= 7;
        used += 1;
    }
    (header | u128::from(rest) << (8 * used), used + 1)
}
