//! The kernels' operations on x86-64.

use std::arch::x86_64::*;

use super::STRETCH;

pub(super) type Vector = __m128i;

#[inline]
pub(super) fn can_shuffle() -> bool {
    is_x86_feature_detected!("sse4.1") && is_x86_feature_detected!("popcnt")
}

#[inline]
pub(super) fn can_multiply() -> bool {
    is_x86_feature_detected!("sse4.1") && is_x86_feature_detected!("pclmulqdq")
}

#[inline]
pub(super) fn can_find() -> bool {
    is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("popcnt")
}

#[inline]
#[target_feature(enable = "sse4.1")]
pub(super) fn splat(byte: u8) -> Vector {
    _mm_set1_epi8(byte as i8)
}

#[inline]
#[target_feature(enable = "sse4.1")]
pub(super) fn and(a: Vector, b: Vector) -> Vector {
    _mm_and_si128(a, b)
}

/// What is in `a` and not in `b`.
#[inline]
#[target_feature(enable = "sse4.1")]
pub(super) fn and_not(a: Vector, b: Vector) -> Vector {
    _mm_andnot_si128(b, a)
}

#[inline]
#[target_feature(enable = "sse4.1")]
pub(super) fn or(a: Vector, b: Vector) -> Vector {
    _mm_or_si128(a, b)
}

#[inline]
#[target_feature(enable = "sse4.1")]
pub(super) fn xor(a: Vector, b: Vector) -> Vector {
    _mm_xor_si128(a, b)
}

/// All ones where they are equal, and zero elsewhere.
#[inline]
#[target_feature(enable = "sse4.1")]
pub(super) fn equal(a: Vector, b: Vector) -> Vector {
    _mm_cmpeq_epi8(a, b)
}

/// A bit for each byte of a comparison, the first lowest.
#[inline]
#[target_feature(enable = "sse4.1")]
pub(super) fn mask(compared: Vector) -> usize {
    _mm_movemask_epi8(compared) as usize
}

/// The high four bits of each byte, as a number.
#[inline]
#[target_feature(enable = "sse4.1")]
pub(super) fn high_bits(bytes: Vector) -> Vector {
    and(_mm_srli_epi16::<4>(bytes), splat(15))
}

/// Each index is under 16, or is 128 to give zero.
#[inline]
#[target_feature(enable = "sse4.1")]
pub(super) fn shuffle(bytes: Vector, indices: Vector) -> Vector {
    _mm_shuffle_epi8(bytes, indices)
}

/// The entry for the low four bits of each byte, or zero if its top bit is set.
#[inline]
#[target_feature(enable = "sse4.1")]
pub(super) fn look_up(table: Vector, bytes: Vector) -> Vector {
    _mm_shuffle_epi8(table, bytes)
}

/// A byte of each in turn.
#[inline]
#[target_feature(enable = "sse4.1")]
pub(super) fn interleave(a: Vector, b: Vector) -> [Vector; 2] {
    [_mm_unpacklo_epi8(a, b), _mm_unpackhi_epi8(a, b)]
}

/// The last byte of `earlier`, and all but the last of `bytes`.
#[inline]
#[target_feature(enable = "sse4.1")]
pub(super) fn one_later(earlier: Vector, bytes: Vector) -> Vector {
    _mm_alignr_epi8::<15>(bytes, earlier)
}

/// The carry-less products of the low halves, and of the high.
#[inline]
#[target_feature(enable = "pclmulqdq")]
pub(super) fn multiply(a: Vector, b: Vector) -> [Vector; 2] {
    [
        _mm_clmulepi64_si128::<0x00>(a, b),
        _mm_clmulepi64_si128::<0x11>(a, b),
    ]
}

/// A bit for each place that holds `byte`.
#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn find(byte: u8, stretch: &[u8; STRETCH]) -> u64 {
    let [low, high]: [__m256i; 2] = bytemuck::cast(*stretch);
    let wanted = _mm256_set1_epi8(byte as i8);
    let bits = |half| u64::from(_mm256_movemask_epi8(_mm256_cmpeq_epi8(half, wanted)) as u32);
    bits(low) | bits(high) << 32
}
