//! Naming a CRC algorithm, and computing it.

use std::fmt;
use std::sync::OnceLock;

use crc::Algorithm;
use putnext_core::Message;

use super::bytewise::Bytewise;
use super::catalogue::{ALIASES, CATALOGUE};
use crate::vector;

/// An algorithm from the catalogue of parametrised CRCs: any whose width is 8, 16, 24, 32, 40 or
/// 64 bits. The common ones are constants, and [`from_name`](Self::from_name) finds the rest.
///
/// ```
/// # use putnext_modules::CrcKind;
/// let kind = CrcKind::from_name("CRC-16/DNP").unwrap();
/// assert_eq!(kind.checksum(b"123456789"), 0xea82);
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct CrcKind(u8);

/// What is worked out for an algorithm when it is first used.
struct Tables {
    bytewise: Bytewise,
    folding: Folding,
    /// How far the folded register is above the checksum.
    shift: u8,
    xorout: u64,
}

/// The constants for shortening a message by carry-less multiplication, as vectors.
#[cfg_attr(
    not(any(target_arch = "x86_64", target_arch = "aarch64")),
    allow(dead_code)
)]
pub(crate) struct Folding {
    /// The register's first value, to add to the message's first bytes.
    pub initial: [u8; 16],
    /// The factors that move each half of a vector on by one block of 16 bytes, up to four.
    pub by_blocks: [[u8; 16]; 4],
    pub is_reflected: bool,
    /// The polynomial, moved up to degree 64. It is the modulus for the next two. It lacks its
    /// first term or, if it is reflected, its last.
    pub polynomial: u64,
    pub x_to_the_128: u64,
    /// The quotient of that power, which lacks a term likewise.
    pub reciprocal: u64,
    /// All ones if the polynomial's last term is 1.
    pub last_term: u64,
}

impl CrcKind {
    /// The plain CRC-8.
    pub const CRC_8_SMBUS: Self = Self::named("crc-8/smbus");
    /// Often called CCITT-FALSE.
    pub const CRC_16_IBM_3740: Self = Self::named("crc-16/ibm-3740");
    /// HDLC's and X.25's.
    pub const CRC_16_IBM_SDLC: Self = Self::named("crc-16/ibm-sdlc");
    /// Kermit's and IEEE 802.15.4's.
    pub const CRC_16_KERMIT: Self = Self::named("crc-16/kermit");
    /// Modbus RTU's.
    pub const CRC_16_MODBUS: Self = Self::named("crc-16/modbus");
    /// XMODEM's.
    pub const CRC_16_XMODEM: Self = Self::named("crc-16/xmodem");
    /// CRC-32C, or Castagnoli.
    pub const CRC_32_ISCSI: Self = Self::named("crc-32/iscsi");
    /// The plain CRC-32, as in Ethernet and zip. This is the default.
    pub const CRC_32_ISO_HDLC: Self = Self::named("crc-32/iso-hdlc");

    /// The algorithm with this catalogue name or common alias, in any letter case.
    pub fn from_name(name: &str) -> Option<Self> {
        let alias = ALIASES
            .iter()
            .find(|(alias, _)| alias.eq_ignore_ascii_case(name));
        let name = alias.map_or(name, |(_, proper)| proper);
        let at = CATALOGUE
            .iter()
            .position(|(known, _)| known.eq_ignore_ascii_case(name));
        at.map(|at| Self(at as u8))
    }

    /// Every name that [`from_name`](Self::from_name) knows, with the aliases last.
    pub fn names() -> impl Iterator<Item = &'static str> {
        let proper = CATALOGUE.iter().map(|(name, _)| *name);
        proper.chain(ALIASES.iter().map(|(alias, _)| *alias))
    }

    /// Its catalogue name, in lower case.
    pub fn name(self) -> &'static str {
        CATALOGUE[usize::from(self.0)].0
    }

    /// The checksum of `data`.
    #[inline(always)]
    pub fn checksum(self, data: &[u8]) -> u64 {
        let tables = self.tables();
        match vector::fold(&tables.folding, data) {
            Some(register) => register >> tables.shift ^ tables.xorout,
            None => tables.bytewise.checksum([data]),
        }
    }

    /// The checksum of a message, whose blocks are left as they are.
    #[inline(always)]
    pub(super) fn of_message(self, msg: &Message) -> u64 {
        match msg.is_contiguous() {
            true => self.checksum(msg.first_block()),
            false => self.tables().bytewise.checksum(msg.chunks()),
        }
    }

    /// The bytes in a checksum.
    #[inline]
    pub(super) fn len(self) -> usize {
        usize::from(self.algorithm().width / 8)
    }

    #[inline]
    pub(super) fn is_reflected(self) -> bool {
        self.algorithm().refout
    }

    #[inline]
    fn algorithm(self) -> &'static Algorithm<u64> {
        &CATALOGUE[usize::from(self.0)].1
    }

    #[inline]
    fn tables(self) -> &'static Tables {
        static TABLES: [OnceLock<Box<Tables>>; CATALOGUE.len()] =
            [const { OnceLock::new() }; CATALOGUE.len()];
        TABLES[usize::from(self.0)].get_or_init(|| {
            let algorithm = self.algorithm();
            Box::new(Tables {
                bytewise: Bytewise::new(algorithm),
                folding: Folding::new(algorithm),
                shift: if algorithm.refin {
                    0
                } else {
                    64 - algorithm.width
                },
                xorout: algorithm.xorout,
            })
        })
    }

    /// A name that is not in the catalogue fails to compile.
    const fn named(name: &str) -> Self {
        let (name, mut at, mut same) = (name.as_bytes(), 0, 0);
        while same < name.len() {
            let known = CATALOGUE[at].0.as_bytes();
            if known.len() == name.len() && known[same] == name[same] {
                same += 1;
            } else {
                (at, same) = (at + 1, 0);
            }
        }
        Self(at as u8)
    }
}

impl Default for CrcKind {
    fn default() -> Self {
        Self::CRC_32_ISO_HDLC
    }
}

impl fmt::Debug for CrcKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl Folding {
    fn new(algorithm: &Algorithm<u64>) -> Self {
        let (width, reflected) = (algorithm.width, algorithm.refin);
        let modulus = 1 << width | u128::from(algorithm.poly);
        let x_to_the = |power: u32| {
            let times_x = |rest: u128, _| rest << 1 ^ (modulus * (rest >> (width - 1)));
            (0..power).fold(1, times_x) as u64
        };
        // Reversed bits put the earlier half first, and their product comes out one place over.
        let factors = |bits| {
            let [low, high] = match reflected {
                true => [x_to_the(bits + 63), x_to_the(bits - 1)].map(u64::reverse_bits),
                false => [x_to_the(bits), x_to_the(bits + 64)],
            };
            (u128::from(high) << 64 | u128::from(low)).to_le_bytes()
        };
        let initial = u128::from(algorithm.init) << (128 - width);
        // Long division of x to the 128, after its first step.
        let polynomial = algorithm.poly << (64 - width);
        let divide = |steps| {
            (0..steps).fold((0, polynomial), |(quotient, rest), _| {
                let bit = rest >> 63;
                (quotient << 1 | bit, rest << 1 ^ (polynomial * bit))
            })
        };
        let (reciprocal, x_to_the_128) = divide(64);
        let ordered = |bits: u64| match reflected {
            true => bits.reverse_bits() << 1 | 1,
            false => bits,
        };
        Self {
            is_reflected: reflected,
            polynomial: ordered(polynomial),
            x_to_the_128: match reflected {
                true => divide(63).1.reverse_bits(),
                false => x_to_the_128,
            },
            reciprocal: ordered(reciprocal),
            last_term: (polynomial & 1).wrapping_neg(),
            initial: match reflected {
                true => initial.reverse_bits().to_le_bytes(),
                false => initial.to_be_bytes(),
            },
            by_blocks: [128, 256, 384, 512].map(factors),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Users reach only one of the two for a long message on any one machine.
    #[test]
    fn folding_agrees_with_the_tables_for_every_algorithm() {
        let mut data = [0; 300];
        fastrand::Rng::with_seed(1).fill(&mut data);
        for kind in CrcKind::names().map(|name| CrcKind::from_name(name).unwrap()) {
            assert_eq!(kind.checksum(b"123456789"), kind.algorithm().check);
            for len in 0..data.len() {
                let expected = kind.tables().bytewise.checksum([&data[..len]]);
                assert_eq!(
                    kind.checksum(&data[..len]),
                    expected,
                    "{kind:?}, {len} bytes"
                );
            }
        }
    }
}
