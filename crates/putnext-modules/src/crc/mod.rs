mod bytewise;
mod catalogue;
mod kind;

use std::borrow::Cow;
use std::task::Poll;

pub use kind::CrcKind;
pub(crate) use kind::Folding;
use putnext_core::{Error, Message, Module, Queue, Result};

use crate::ByteOrder;

/// Appends a checksum to each message that goes down, and checks and removes it on the way up.
///
/// It needs whole messages, so push it on a framer or a datagram driver. A wrong checksum costs
/// that message, and is counted.
///
/// ```
/// # use putnext_modules::{Crc, CrcKind};
/// let modbus = Crc::new().kind(CrcKind::CRC_16_MODBUS);
/// ```
#[derive(Clone, Debug, Default)]
pub struct Crc {
    kind: CrcKind,
    order: Option<ByteOrder>,
    received: u64,
}

impl Crc {
    /// CRC-32/ISO-HDLC, as in Ethernet and zip.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the algorithm.
    #[must_use]
    pub fn kind(self, kind: CrcKind) -> Self {
        Self { kind, ..self }
    }

    /// Sets the checksum's byte order. The default is the one that protocols use: little-endian
    /// for a reflected algorithm, such as CRC-32 or Modbus's, and otherwise big-endian.
    #[must_use]
    pub fn order(mut self, order: ByteOrder) -> Self {
        self.order = Some(order);
        self
    }

    #[inline]
    pub(crate) fn append(&self, msg: &mut Message) {
        let (bytes, len) = self.to_bytes(self.kind.of_message(msg));
        // A copy of a known size needs no call.
        match len {
            2 => msg.extend_from_slice(&bytes[..2]),
            4 => msg.extend_from_slice(&bytes[..4]),
            _ => msg.extend_from_slice(&bytes[..len]),
        }
    }

    /// What [`append`](Self::append) would add to `data`: some bytes, and how many of them.
    #[inline]
    pub(crate) fn trailer(&self, data: &[u8]) -> ([u8; 8], usize) {
        self.to_bytes(self.kind.checksum(data))
    }

    #[inline(always)]
    pub(crate) fn strip(&self, msg: &mut Message) -> Result<()> {
        let bytes = msg.make_contiguous();
        let Some(len) = bytes.len().checked_sub(self.kind.len()) else {
            return Err(Error::damaged("a frame is shorter than its checksum"));
        };
        let (data, trailer) = bytes.split_at(len);
        let push = |sum: u64, byte: &u8| sum << 8 | u64::from(*byte);
        let unused = 64 - 8 * trailer.len();
        let found = match (bytes.last_chunk(), self.is_little_endian()) {
            (Some(last), true) => u64::from_le_bytes(*last) >> unused,
            (Some(last), false) => u64::from_be_bytes(*last) & u64::MAX >> unused,
            (None, true) => trailer.iter().rev().fold(0, push),
            (None, false) => trailer.iter().fold(0, push),
        };
        let expected = self.kind.checksum(data);
        if found != expected {
            return Err(self.mismatch(found, expected));
        }
        msg.truncate(len);
        Ok(())
    }

    #[inline]
    fn to_bytes(&self, sum: u64) -> ([u8; 8], usize) {
        let len = self.kind.len();
        match self.is_little_endian() {
            true => (sum.to_le_bytes(), len),
            false => ((sum << (64 - 8 * len)).to_be_bytes(), len),
        }
    }

    #[cold]
    fn mismatch(&self, found: u64, expected: u64) -> Error {
        let digits = 2 * self.kind.len();
        let swapped = found.swap_bytes() >> (64 - 4 * digits) == expected;
        let hint = if swapped {
            " (is the byte order wrong?)"
        } else {
            ""
        };
        Error::damaged(format!(
            "the checksum is {found:0digits$x}, but should be {expected:0digits$x}{hint}"
        ))
    }

    #[cold]
    fn report(&self, q: &mut Queue, error: Error) {
        q.report_fault(error.context(format_args!("in message {}", self.received)));
    }

    #[inline]
    fn is_little_endian(&self) -> bool {
        self.order
            .map_or(self.kind.is_reflected(), |order| order == ByteOrder::Little)
    }
}

impl Module for Crc {
    fn name(&self) -> Cow<'static, str> {
        "crc".into()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        q.set_framed();
        Poll::Ready(Ok(()))
    }

    fn check_pop(&mut self, q: &mut Queue) -> Result<()> {
        crate::shared::check_output_was_read(q)
    }

    fn read_put(&mut self, q: &mut Queue, mut msg: Message) {
        if msg.is_data() {
            self.received += 1;
            if let Err(error) = self.strip(&mut msg) {
                return self.report(q, error);
            }
        }
        q.put_next(msg);
    }

    fn write_put(&mut self, q: &mut Queue, mut msg: Message) {
        if msg.is_data() {
            self.append(&mut msg);
        }
        q.put_next(msg);
    }
}
