//! Computing a CRC from tables, where it cannot be folded.

use crc::{Algorithm, Crc, Table};

/// Tables of the narrowest type that holds the register. Those of 16 bits take a quarter of the
/// cache, and half the time, that those of 64 do.
pub(super) enum Bytewise {
    Short(Box<Crc<u16, Table<16>>>),
    Middle(Box<Crc<u32, Table<16>>>),
    Long(Box<Crc<u64, Table<16>>>),
}

impl Bytewise {
    /// Call it once for an algorithm, since `crc` needs the narrowed parameters to last for ever.
    pub(super) fn new(wide: &'static Algorithm<u64>) -> Self {
        macro_rules! narrowed {
            ($register:ty) => {
                Crc::<$register, Table<16>>::new(Box::leak(Box::new(Algorithm {
                    width: wide.width,
                    poly: wide.poly as $register,
                    init: wide.init as $register,
                    refin: wide.refin,
                    refout: wide.refout,
                    xorout: wide.xorout as $register,
                    check: wide.check as $register,
                    residue: wide.residue as $register,
                })))
            };
        }
        match wide.width {
            ..=16 => Self::Short(Box::new(narrowed!(u16))),
            17..=32 => Self::Middle(Box::new(narrowed!(u32))),
            _ => Self::Long(Box::new(Crc::<u64, Table<16>>::new(wide))),
        }
    }

    /// Not inlined, so that a folded checksum does not pay for its registers.
    #[inline(never)]
    pub(super) fn checksum<'a>(&self, pieces: impl IntoIterator<Item = &'a [u8]>) -> u64 {
        macro_rules! by {
            ($crc:expr) => {{
                let mut digest = $crc.digest();
                pieces.into_iter().for_each(|piece| digest.update(piece));
                digest.finalize()
            }};
        }
        match self {
            Self::Short(crc) => by!(crc).into(),
            Self::Middle(crc) => by!(crc).into(),
            Self::Long(crc) => by!(crc),
        }
    }
}
