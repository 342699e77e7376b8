//! Vector forms of the hottest loops, chosen at run time. Each gives `None` where it does not
//! apply, and its caller then runs a portable loop.
//!
//! The kernels are safe code. What is unsafe is only to call them, which needs the processor to
//! have the instructions. `--cfg putnext_portable` turns them off, to measure what they gain.

#[cfg(any(
    target_arch = "x86_64",
    all(target_arch = "aarch64", target_endian = "little")
))]
#[cfg_attr(target_arch = "x86_64", path = "x86.rs")]
#[cfg_attr(target_arch = "aarch64", path = "neon.rs")]
mod arch;
#[cfg(any(
    target_arch = "x86_64",
    all(target_arch = "aarch64", target_endian = "little")
))]
mod kernels;

use crate::crc::Folding;
use crate::stuffing::Stuffing;

/// How far past its output a kernel may write.
pub(crate) const SLACK: usize = 32;
/// How many bytes [`places`] searches at a time.
pub(crate) const STRETCH: usize = 64;

/// Calls a kernel if `$bytes` fill a vector and the processor passes the test `$can_run`.
macro_rules! dispatch {
    ($bytes:expr, $can_run:ident, $kernel:ident($($argument:expr),*)) => {{
        #[cfg(any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little")))]
        if !cfg!(putnext_portable) && $bytes.len() >= 16 && arch::$can_run() {
            #[allow(unsafe_code)]
            // SAFETY: each kernel is paired with the test for every feature that it enables.
            return unsafe { kernels::$kernel($($argument),*) };
        }
        let _ = ($($argument),*);
        None
    }};
}

/// Escapes `data` into `out`, which has room for twice as much and [`SLACK`], and gives the length.
#[inline]
pub(crate) fn stuff(scheme: &Stuffing, data: &[u8], out: &mut [u8]) -> Option<usize> {
    dispatch!(data, can_shuffle, stuff(scheme, data, out))
}

/// Unescapes `wire` into `out`, which has room for as much and [`SLACK`], and gives the length. It
/// leaves any frame with an unusual escape to the caller.
#[inline]
pub(crate) fn unstuff(scheme: &Stuffing, wire: &[u8], out: &mut [u8]) -> Option<usize> {
    dispatch!(wire, can_shuffle, unstuff(scheme, wire, out))
}

/// Makes a COBS frame in `out`, which has [`SLACK`] to spare, and gives the length.
#[inline]
pub(crate) fn cobs(data: &[u8], out: &mut [u8]) -> Option<usize> {
    dispatch!(data, can_shuffle, cobs(data, out))
}

/// A CRC's register after `data`: the low bits if it is reflected, and otherwise the high.
#[inline(always)]
pub(crate) fn fold(folding: &Folding, data: &[u8]) -> Option<u64> {
    dispatch!(data, can_multiply, fold(folding, data))
}

/// Lists the first places that hold `byte`, and gives their number. It stops when `out` has no
/// room for a whole [`STRETCH`] of them, and does not search a last part that is shorter than one.
#[inline]
pub(crate) fn places(byte: u8, data: &[u8], out: &mut [u16]) -> Option<usize> {
    dispatch!(data, can_find, places(byte, data, out))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Without this, the tests that compare two loops could be comparing one with itself.
    #[test]
    #[cfg(all(
        target_arch = "aarch64",
        target_endian = "little",
        not(putnext_portable)
    ))]
    fn neon_is_chosen() {
        let (scheme, data, mut out) = (&crate::slip::STUFFING, [1; STRETCH], [0; 256]);
        assert!(stuff(scheme, &data, &mut out).is_some());
        assert!(unstuff(scheme, &data, &mut out).is_some());
        assert!(cobs(&data, &mut out).is_some());
        assert_eq!(places(1, &data, &mut [0; STRETCH]), Some(STRETCH));
    }

    #[test]
    fn the_places_of_a_byte_are_listed_in_order_however_dense() {
        let mut random = fastrand::Rng::with_seed(1);
        for len in 0..1000 {
            let rarity = 1 << random.u32(..8);
            let data: Vec<u8> = (0..len).map(|_| random.u8(..rarity)).collect();
            let searched = (0..len / STRETCH * STRETCH).map(|at| at as u16);
            let all: Vec<_> = searched.filter(|&at| data[usize::from(at)] == 0).collect();
            let mut out = [0; 100 + STRETCH];
            if let Some(count) = places(0, &data, &mut out) {
                assert!(count >= all.len().min(100));
                assert_eq!(out[..count], all[..count]);
            }
        }
    }
}
