//! The kernels' operations on 64-bit ARM. `x86.rs` says what each one does.

use std::arch::aarch64::*;
use std::arch::is_aarch64_feature_detected;

use super::STRETCH;

pub(super) type Vector = uint8x16_t;

#[inline]
pub(super) fn can_shuffle() -> bool {
    is_aarch64_feature_detected!("neon")
}

/// The multiplier comes with the cryptographic extension, which some processors leave out.
#[inline]
pub(super) fn can_multiply() -> bool {
    can_shuffle() && is_aarch64_feature_detected!("aes")
}

#[inline]
pub(super) fn can_find() -> bool {
    can_shuffle()
}

#[inline]
#[target_feature(enable = "neon")]
pub(super) fn splat(byte: u8) -> Vector {
    vdupq_n_u8(byte)
}

#[inline]
#[target_feature(enable = "neon")]
pub(super) fn and(a: Vector, b: Vector) -> Vector {
    vandq_u8(a, b)
}

#[inline]
#[target_feature(enable = "neon")]
pub(super) fn and_not(a: Vector, b: Vector) -> Vector {
    vbicq_u8(a, b)
}

#[inline]
#[target_feature(enable = "neon")]
pub(super) fn or(a: Vector, b: Vector) -> Vector {
    vorrq_u8(a, b)
}

#[inline]
#[target_feature(enable = "neon")]
pub(super) fn xor(a: Vector, b: Vector) -> Vector {
    veorq_u8(a, b)
}

#[inline]
#[target_feature(enable = "neon")]
pub(super) fn equal(a: Vector, b: Vector) -> Vector {
    vceqq_u8(a, b)
}

#[inline]
#[target_feature(enable = "neon")]
pub(super) fn mask(compared: Vector) -> usize {
    let bits = and(compared, weights());
    usize::from(vaddv_u8(vget_low_u8(bits))) | usize::from(vaddv_u8(vget_high_u8(bits))) << 8
}

#[inline]
#[target_feature(enable = "neon")]
pub(super) fn high_bits(bytes: Vector) -> Vector {
    vshrq_n_u8::<4>(bytes)
}

#[inline]
#[target_feature(enable = "neon")]
pub(super) fn shuffle(bytes: Vector, indices: Vector) -> Vector {
    vqtbl1q_u8(bytes, indices)
}

#[inline]
#[target_feature(enable = "neon")]
pub(super) fn look_up(table: Vector, bytes: Vector) -> Vector {
    vqtbl1q_u8(table, and(bytes, splat(0x8f)))
}

#[inline]
#[target_feature(enable = "neon")]
pub(super) fn interleave(a: Vector, b: Vector) -> [Vector; 2] {
    [vzip1q_u8(a, b), vzip2q_u8(a, b)]
}

#[inline]
#[target_feature(enable = "neon")]
pub(super) fn one_later(earlier: Vector, bytes: Vector) -> Vector {
    vextq_u8::<15>(earlier, bytes)
}

#[inline]
#[target_feature(enable = "neon,aes")]
pub(super) fn multiply(a: Vector, b: Vector) -> [Vector; 2] {
    let (a, b) = (vreinterpretq_p64_u8(a), vreinterpretq_p64_u8(b));
    let low = vmull_p64(vgetq_lane_p64::<0>(a), vgetq_lane_p64::<0>(b));
    [
        vreinterpretq_u8_p128(low),
        vreinterpretq_u8_p128(vmull_high_p64(a, b)),
    ]
}

#[inline]
#[target_feature(enable = "neon")]
pub(super) fn find(byte: u8, stretch: &[u8; STRETCH]) -> u64 {
    let [a, b, c, d]: [Vector; 4] = bytemuck::cast(*stretch);
    let bits = |quarter| and(equal(quarter, splat(byte)), weights());
    // Adding neighbours three times over leaves a byte for each eight.
    let sums = vpaddq_u8(vpaddq_u8(bits(a), bits(b)), vpaddq_u8(bits(c), bits(d)));
    vgetq_lane_u64::<0>(vreinterpretq_u64_u8(vpaddq_u8(sums, sums)))
}

/// NEON cannot gather a bit from each byte, so each byte is given its bit's value, to be added up.
#[inline(always)]
fn weights() -> Vector {
    bytemuck::cast([[1_u8, 2, 4, 8, 16, 32, 64, 128]; 2])
}
