//! The header of a frame.

use putnext_core::{Error, Result};

pub(super) const HEADER: usize = 12;

pub(super) const SYN: u16 = 1;
pub(super) const ACK: u16 = 2;
pub(super) const FIN: u16 = 4;
pub(super) const RST: u16 = 8;

/// Codes of a go-away.
pub(super) const NORMAL: u32 = 0;
pub(super) const PROTOCOL_ERROR: u32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Type {
    Data,
    WindowUpdate,
    Ping,
    GoAway,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Header {
    pub kind: Type,
    pub flags: u16,
    pub id: u32,
    /// The size of the data, the credit granted, a ping's number or a go-away's code.
    pub length: u32,
}

impl Header {
    pub(super) fn new(kind: Type, flags: u16, id: u32, length: u32) -> Self {
        Self {
            kind,
            flags,
            id,
            length,
        }
    }

    pub(super) fn parse(bytes: &[u8; HEADER]) -> Result<Self> {
        let [version, kind, f0, f1, i0, i1, i2, i3, l0, l1, l2, l3] = *bytes;
        let kind = match (version, kind) {
            (0, 0) => Type::Data,
            (0, 1) => Type::WindowUpdate,
            (0, 2) => Type::Ping,
            (0, 3) => Type::GoAway,
            _ => {
                return Err(Error::protocol(format!(
                    "the peer sent \"{}\", which is not a yamux frame: check that both ends have \
                     the same stack",
                    bytes.escape_ascii()
                )));
            }
        };
        Ok(Self {
            kind,
            flags: u16::from_be_bytes([f0, f1]),
            id: u32::from_be_bytes([i0, i1, i2, i3]),
            length: u32::from_be_bytes([l0, l1, l2, l3]),
        })
    }

    pub(super) fn emit(self) -> [u8; HEADER] {
        let mut bytes = [0; HEADER];
        bytes[1] = self.kind as u8;
        bytes[2..4].copy_from_slice(&self.flags.to_be_bytes());
        bytes[4..8].copy_from_slice(&self.id.to_be_bytes());
        bytes[8..].copy_from_slice(&self.length.to_be_bytes());
        bytes
    }

    pub(super) fn has(self, flag: u16) -> bool {
        self.flags & flag != 0
    }
}
