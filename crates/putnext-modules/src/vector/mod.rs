//! Vector forms of the hottest loops, chosen at run time. Each gives `None` where it does not
//! apply, and its caller then runs a portable loop.
//!
//! The kernels are safe code. What is unsafe is only to call them, which needs the processor to
//! have the instructions. `putnext-bench stuffing` measures what they gain.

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
