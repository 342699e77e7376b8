//! Vector forms of the hottest loops, chosen at run time. Each gives `None` where it does not
//! apply, and its caller then runs a portable loop.
//!
//! The kernels are safe code. What is unsafe is only to call them, which needs the processor to
//! have the instructions. `putnext-bench stuffing frames` measures what they gain.

#[cfg(target_arch = "x86_64")]
mod x86;

use crate::crc::Folding;
use crate::stuffing::Stuffing;

/// How far past its output a kernel may write.
pub(crate) const SLACK: usize = 32;

/// Calls a kernel if `$bytes` fill a vector and the processor can run it.
macro_rules! dispatch {
    ($bytes:expr, $kernel:ident($($argument:expr),*)) => {{
        #[cfg(target_arch = "x86_64")]
        if $bytes.len() >= 16 && x86::is_supported() {
            #[allow(unsafe_code)]
            // SAFETY: `is_supported` has found every feature that the kernels enable.
            return unsafe { x86::$kernel($($argument),*) };
        }
        let _ = ($($argument),*);
        None
    }};
}

/// Escapes `data` into `out`, which has room for twice as much and [`SLACK`], and gives the length.
#[inline]
pub(crate) fn stuff(scheme: &Stuffing, data: &[u8], out: &mut [u8]) -> Option<usize> {
    dispatch!(data, stuff(scheme, data, out))
}

/// Unescapes `wire` into `out`, which has room for as much and [`SLACK`], and gives the length. It
/// leaves any frame with an unusual escape to the caller.
#[inline]
pub(crate) fn unstuff(scheme: &Stuffing, wire: &[u8], out: &mut [u8]) -> Option<usize> {
    dispatch!(wire, unstuff(scheme, wire, out))
}

/// Makes a COBS frame in `out`, which has [`SLACK`] to spare, and gives the length.
#[inline]
pub(crate) fn cobs(data: &[u8], out: &mut [u8]) -> Option<usize> {
    dispatch!(data, cobs(data, out))
}

/// Sixteen bytes whose CRC, from a zero register, is that of `data` from the usual one.
#[inline]
pub(crate) fn fold(folding: &Folding, data: &[u8]) -> Option<[u8; 16]> {
    dispatch!(data, fold(folding, data))
}

/// `memchr` for a byte that is usually near. The first stretch is searched in line and without a
/// branch, where the call and its unpredictable loop would cost more than the search.
#[inline(always)]
pub(crate) fn find_near(byte: u8, bytes: &[u8]) -> Option<usize> {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
    if let Some((near, far)) = bytes.split_first_chunk() {
        #[allow(unsafe_code)]
        // SAFETY: the `cfg` says that every processor that runs this build has SSE2.
        return match unsafe { x86::places_of(byte, near) } {
            0 => memchr::memchr(byte, far).map(|at| near.len() + at),
            places => Some(places.trailing_zeros() as usize),
        };
    }
    memchr::memchr(byte, bytes)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_first_of_several_bytes_is_found_wherever_it_is() {
        for (len, at) in (0..300).flat_map(|len| (0..=len).map(move |at| (len, at))) {
            let bytes: Vec<u8> = (0..len).map(|place| u8::from(place >= at)).collect();
            assert_eq!(super::find_near(1, &bytes), (at < len).then_some(at));
        }
    }
}
