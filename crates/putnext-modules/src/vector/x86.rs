//! Kernels for x86-64. Each takes at least 16 bytes.

use std::arch::x86_64::*;

use super::STRETCH;
use crate::cobs::GROUP;
use crate::crc::Folding;
use crate::stuffing::Stuffing;

/// By which of 8 bytes are special: a shuffle that keeps the escape in front of just those, given
/// an escape in front of each.
static EXPAND: [[u8; 16]; 256] = {
    let mut table = [[0; 16]; 256];
    let mut mask = 0;
    while mask < 256 {
        let (mut from, mut to) = (0, 0);
        while from < 16 {
            table[mask][to] = from;
            to += (from as usize | mask >> (from / 2)) & 1;
            from += 1;
        }
        mask += 1;
    }
    table
};

/// By which of 8 bytes are escapes: a shuffle that drops those.
static COMPRESS: [u64; 256] = {
    let mut table = [0; 256];
    let mut mask = 0;
    while mask < 256 {
        let mut from = 8;
        while from > 0 {
            from -= 1;
            if mask >> from & 1 == 0 {
                table[mask] = table[mask] << 8 | from;
            }
        }
        mask += 1;
    }
    table
};

/// Any 16 of these are a shuffle that shifts a vector and fills it with zeros.
static SHIFT: [u8; 48] = {
    let mut table = [0x80; 48];
    let mut at = 0;
    while at < 16 {
        table[16 + at] = at as u8;
        at += 1;
    }
    table
};

#[inline]
pub(super) fn has_avx2() -> bool {
    is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("popcnt")
}

#[inline]
pub(super) fn has_sse4() -> bool {
    is_x86_feature_detected!("sse4.1")
        && is_x86_feature_detected!("popcnt")
        && is_x86_feature_detected!("pclmulqdq")
}

#[target_feature(enable = "sse4.1,popcnt")]
pub(super) fn stuff(scheme: &Stuffing, data: &[u8], out: &mut [u8]) -> Option<usize> {
    let lanes = Lanes::new(scheme);
    let mut step = |bytes, at: usize, valid: usize| {
        let special = lanes.is_special(bytes);
        let bytes = lanes.flip_where(special, bytes);
        let mask = _mm_movemask_epi8(special) as usize & valid;
        let (low, high) = (mask & 0xff, mask >> 8 & 0xff);
        let out = &mut out[at..at + 32];
        let pairs = _mm_unpacklo_epi8(lanes.escape, bytes);
        out[..16].copy_from_slice(&store(_mm_shuffle_epi8(pairs, load(&EXPAND[low]))));
        let pairs = _mm_unpackhi_epi8(lanes.escape, bytes);
        out[8 + low.count_ones() as usize..][..16]
            .copy_from_slice(&store(_mm_shuffle_epi8(pairs, load(&EXPAND[high]))));
        mask.count_ones() as usize
    };
    let (blocks, rest) = data.as_chunks::<16>();
    let mut at = 0;
    for block in blocks {
        at += 16 + step(load(block), at, 0xffff);
    }
    Some(at + rest.len() + step(last(data, rest.len()), at, (1 << rest.len()) - 1))
}

#[target_feature(enable = "sse4.1,popcnt")]
pub(super) fn unstuff(scheme: &Stuffing, wire: &[u8], out: &mut [u8]) -> Option<usize> {
    let lanes = Lanes::new(scheme);
    let (mut earlier, mut unusual) = (_mm_setzero_si128(), _mm_setzero_si128());
    let mut step = |bytes, at: usize| {
        let escapes = _mm_cmpeq_epi8(bytes, lanes.escape);
        let escaped = _mm_alignr_epi8::<15>(escapes, earlier);
        earlier = escapes;
        let bytes = lanes.flip_where(escaped, bytes);
        let wrong = match scheme.strict {
            true => _mm_andnot_si128(lanes.is_special(bytes), escaped),
            false => _mm_and_si128(escapes, escaped),
        };
        unusual = _mm_or_si128(unusual, wrong);
        let mask = _mm_movemask_epi8(escapes) as usize;
        let (low, high) = (mask & 0xff, mask >> 8 & 0xff);
        let order = _mm_set_epi64x(COMPRESS[high] as i64, COMPRESS[low] as i64);
        let order = _mm_or_si128(order, _mm_set_epi64x(0x0808_0808_0808_0808, 0));
        let kept = store(_mm_shuffle_epi8(bytes, order));
        let out = &mut out[at..at + 16];
        out[..8].copy_from_slice(&kept[..8]);
        out[8 - low.count_ones() as usize..][..8].copy_from_slice(&kept[8..]);
        mask.count_ones() as usize
    };
    let (blocks, rest) = wire.as_chunks::<16>();
    let mut at = 0;
    for block in blocks {
        at += 16 - step(load(block), at);
    }
    at += rest.len() - step(last(wire, rest.len()), at);
    (_mm_movemask_epi8(unusual) == 0 && wire.last() != Some(&scheme.escape)).then_some(at)
}

/// Copies the data as it is, and then turns each zero into the code for the group after it.
#[target_feature(enable = "sse4.1")]
pub(super) fn cobs(mut data: &[u8], out: &mut [u8]) -> Option<usize> {
    let (whole, mut code, mut at) = (data, 0, 1);
    loop {
        let room = code + GROUP + 1 - at;
        let mut copy = |bytes, offset: usize| {
            out[at + offset..][..16].copy_from_slice(&store(bytes));
            (_mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_setzero_si128())) as u64) << offset
        };
        let (mut zeros, len) = match data.len() {
            64.. => (
                [0, 16, 32, 48]
                    .into_iter()
                    .fold(0, |zeros, at| zeros | copy(load(&data[at..]), at)),
                64,
            ),
            16.. => (copy(load(data), 0), 16),
            len => (copy(last(whole, len), 0) & ((1 << len) - 1), len),
        };
        // A group that fills up first ends there, and the bytes after it move along by one.
        if room < len && zeros.trailing_zeros() as usize >= room {
            out[code] = 0xff;
            (data, code, at) = (&data[room..], at + room, at + room + 1);
            continue;
        }
        while zeros != 0 {
            let next = at + zeros.trailing_zeros() as usize;
            out[code] = (next - code) as u8;
            (code, zeros) = (next, zeros & (zeros - 1));
        }
        (data, at) = (&data[len..], at + len);
        if data.is_empty() {
            (out[code], out[at]) = ((at - code) as u8, 0);
            return Some(at + 1);
        }
    }
}

/// Multiplies what it has read by a power of x, modulo the polynomial, to lay it over what comes
/// later. Four chains run side by side, to hide the multiplier's latency.
#[target_feature(enable = "sse4.1,pclmulqdq")]
pub(super) fn fold(folding: &Folding, data: &[u8]) -> Option<[u8; 16]> {
    let swap = load(&folding.byte_order);
    let ordered = |bytes| _mm_shuffle_epi8(bytes, swap);
    let [by_16, by_64] = [load(&folding.by_16), load(&folding.by_64)];
    let onto = |sum, by, next| {
        let low = _mm_clmulepi64_si128::<0x00>(sum, by);
        _mm_xor_si128(
            _mm_xor_si128(low, next),
            _mm_clmulepi64_si128::<0x11>(sum, by),
        )
    };
    let (blocks, rest) = data.as_chunks::<16>();
    let (first, mut blocks) = blocks.split_first()?;
    let mut sum = ordered(_mm_xor_si128(load(first), load(&folding.initial)));
    if let [b, c, d, later @ ..] = blocks {
        let mut sums = [sum, ordered(load(b)), ordered(load(c)), ordered(load(d))];
        let fours;
        (fours, blocks) = later.as_chunks::<4>();
        for four in fours {
            for (sum, block) in sums.iter_mut().zip(four) {
                *sum = onto(*sum, by_64, ordered(load(block)));
            }
        }
        sum = onto(
            onto(onto(sums[0], by_16, sums[1]), by_16, sums[2]),
            by_16,
            sums[3],
        );
    }
    for block in blocks {
        sum = onto(sum, by_16, ordered(load(block)));
    }
    // Leading zeros change nothing, so the sum and the odd bytes can be read as two whole blocks.
    let (sum, odd) = (ordered(sum), rest.len());
    let (up, down) = (load(&SHIFT[odd..]), load(&SHIFT[16 + odd..]));
    let second = _mm_blendv_epi8(
        _mm_shuffle_epi8(sum, down),
        load(&data[data.len() - 16..]),
        down,
    );
    let sum = onto(ordered(_mm_shuffle_epi8(sum, up)), by_16, ordered(second));
    Some(store(ordered(sum)))
}

/// A [`Stuffing`] in registers.
struct Lanes {
    escape: __m128i,
    flip: __m128i,
    special: [__m128i; 2],
}

impl Lanes {
    #[inline]
    #[target_feature(enable = "sse4.1")]
    fn new(scheme: &Stuffing) -> Self {
        Self {
            escape: _mm_set1_epi8(scheme.escape as i8),
            flip: load(&scheme.flip),
            special: [load(&scheme.special[0]), load(&scheme.special[1])],
        }
    }

    #[inline]
    #[target_feature(enable = "sse4.1")]
    fn is_special(&self, bytes: __m128i) -> __m128i {
        // A shuffle gives zero for an index with its top bit set, so each byte finds one row.
        let toggled = _mm_xor_si128(bytes, _mm_set1_epi8(i8::MIN));
        let row = _mm_or_si128(
            _mm_shuffle_epi8(self.special[0], bytes),
            _mm_shuffle_epi8(self.special[1], toggled),
        );
        let bits = _mm_set1_epi64x(i64::from_le_bytes([1, 2, 4, 8, 16, 32, 64, 128]));
        let bit = _mm_shuffle_epi8(bits, low_bits(_mm_srli_epi16::<4>(bytes)));
        _mm_cmpeq_epi8(_mm_and_si128(row, bit), bit)
    }

    #[inline]
    #[target_feature(enable = "sse4.1")]
    fn flip_where(&self, chosen: __m128i, bytes: __m128i) -> __m128i {
        let flips = _mm_shuffle_epi8(self.flip, low_bits(bytes));
        _mm_xor_si128(bytes, _mm_and_si128(flips, chosen))
    }
}

#[inline]
#[target_feature(enable = "sse4.1")]
fn low_bits(bytes: __m128i) -> __m128i {
    _mm_and_si128(bytes, _mm_set1_epi8(15))
}

/// The last `count` bytes, which are fewer than 16, and then zeros.
#[inline]
#[target_feature(enable = "sse4.1")]
fn last(bytes: &[u8], count: usize) -> __m128i {
    _mm_shuffle_epi8(load(&bytes[bytes.len() - 16..]), load(&SHIFT[32 - count..]))
}

/// The first 16 bytes.
#[inline(always)]
fn load(bytes: &[u8]) -> __m128i {
    bytemuck::pod_read_unaligned(&bytes[..16])
}

#[inline(always)]
fn store(vector: __m128i) -> [u8; 16] {
    bytemuck::cast(vector)
}

/// Searching for one place at a time would make each search wait for the last one's answer.
#[target_feature(enable = "avx2,bmi1,popcnt")]
pub(super) fn places(byte: u8, data: &[u8], out: &mut [u16]) -> Option<usize> {
    let (wanted, mut count) = (_mm256_set1_epi8(byte as i8), 0);
    for (index, stretch) in data.as_chunks::<STRETCH>().0.iter().enumerate() {
        let Some(slots) = out[count..].first_chunk_mut::<STRETCH>() else {
            break;
        };
        let [low, high]: [__m256i; 2] = bytemuck::cast(*stretch);
        let bits = |half| u64::from(_mm256_movemask_epi8(_mm256_cmpeq_epi8(half, wanted)) as u32);
        let mut found = bits(low) | bits(high) << 32;
        count += found.count_ones() as usize;
        // Two at a time, needed or not, so that the branch is predictable.
        for pair in slots.as_chunks_mut::<2>().0 {
            for slot in pair {
                *slot = (index * STRETCH) as u16 + found.trailing_zeros() as u16;
                found &= found.wrapping_sub(1);
            }
            if found == 0 {
                break;
            }
        }
    }
    Some(count)
}
