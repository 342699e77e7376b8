//! Vector forms of the hottest loops, chosen at run time. Each gives `None` where it does not
//! apply, and its caller then runs a portable loop.
//!
//! The kernels are safe code. What is unsafe is only to call them, which needs the processor to
//! have the instructions. `--cfg putnext_portable` turns them off, to measure what they gain.

#[cfg(target_arch = "x86_64")]
mod x86;

use crate::crc::Folding;
use crate::stuffing::Stuffing;

/// How far past its output a kernel may write.
pub(crate) const SLACK: usize = 32;
/// How many bytes [`places`] searches at a time.
pub(crate) const STRETCH: usize = 64;

/// Calls a kernel if `$bytes` fill a vector and the processor passes the test `$can_run`.
macro_rules! dispatch {
    ($bytes:expr, $can_run:ident, $kernel:ident($($argument:expr),*)) => {{
        #[cfg(target_arch = "x86_64")]
        if !cfg!(putnext_portable) && $bytes.len() >= 16 && x86::$can_run() {
            #[allow(unsafe_code)]
            // SAFETY: each kernel is paired with the test for every feature that it enables.
            return unsafe { x86::$kernel($($argument),*) };
        }
        let _ = ($($argument),*);
        None
    }};
}

/// Escapes `data` into `out`, which has room for twice as much and [`SLACK`], and gives the length.
#[inline]
pub(crate) fn stuff(scheme: &Stuffing, data: &[u8], out: &mut [u8]) -> Option<usize> {
    dispatch!(data, has_sse4, stuff(scheme, data, out))
}

/// Unescapes `wire` into `out`, which has room for as much and [`SLACK`], and gives the length. It
/// leaves any frame with an unusual escape to the caller.
#[inline]
pub(crate) fn unstuff(scheme: &Stuffing, wire: &[u8], out: &mut [u8]) -> Option<usize> {
    dispatch!(wire, has_sse4, unstuff(scheme, wire, out))
}

/// Makes a COBS frame in `out`, which has [`SLACK`] to spare, and gives the length.
#[inline]
pub(crate) fn cobs(data: &[u8], out: &mut [u8]) -> Option<usize> {
    dispatch!(data, has_sse4, cobs(data, out))
}

/// Sixteen bytes whose CRC, from a zero register, is that of `data` from the usual one.
#[inline]
pub(crate) fn fold(folding: &Folding, data: &[u8]) -> Option<[u8; 16]> {
    dispatch!(data, has_sse4, fold(folding, data))
}

/// Lists the first places that hold `byte`, and gives their number. It stops when `out` has no
/// room for a whole [`STRETCH`] of them, and does not search a last part that is shorter than one.
#[inline]
pub(crate) fn places(byte: u8, data: &[u8], out: &mut [u16]) -> Option<usize> {
    dispatch!(data, has_avx2, places(byte, data, out))
}

#[cfg(test)]
mod tests {
    use super::*;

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
