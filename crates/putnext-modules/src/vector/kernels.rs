//! The loops, written once in the operations that each processor's file gives. Each takes at least
//! 16 bytes.

use super::STRETCH;
use super::arch::{self, Vector, and, equal, mask, or, shuffle, splat, xor};
use crate::crc::Folding;
use crate::stuffing::Stuffing;

/// The index for which a shuffle gives zero.
const NONE: u8 = 0x80;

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
    let mut table = [NONE; 48];
    let mut at = 0;
    while at < 16 {
        table[16 + at] = at as u8;
        at += 1;
    }
    table
};

const REVERSE: [u8; 16] = [15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0];

#[cfg_attr(target_arch = "x86_64", target_feature(enable = "sse4.1,popcnt"))]
#[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
pub(super) fn stuff(scheme: &Stuffing, data: &[u8], out: &mut [u8]) -> Option<usize> {
    let lanes = Lanes::new(scheme);
    let mut step = |bytes, at: usize, valid: usize| {
        let special = lanes.is_special(bytes);
        let [first, second] = arch::interleave(lanes.escape, lanes.flip_where(special, bytes));
        let mask = mask(special) & valid;
        let (low, high) = (mask & 0xff, mask >> 8 & 0xff);
        let out = &mut out[at..at + 32];
        out[..16].copy_from_slice(&store(shuffle(first, load(&EXPAND[low]))));
        out[8 + low.count_ones() as usize..][..16]
            .copy_from_slice(&store(shuffle(second, load(&EXPAND[high]))));
        mask.count_ones() as usize
    };
    let (blocks, rest) = data.as_chunks::<16>();
    let mut at = 0;
    for block in blocks {
        at += 16 + step(load(block), at, 0xffff);
    }
    Some(at + rest.len() + step(last(data, rest.len()), at, (1 << rest.len()) - 1))
}

#[cfg_attr(target_arch = "x86_64", target_feature(enable = "sse4.1,popcnt"))]
#[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
pub(super) fn unstuff(scheme: &Stuffing, wire: &[u8], out: &mut [u8]) -> Option<usize> {
    let lanes = Lanes::new(scheme);
    let (mut earlier, mut unusual) = (splat(0), splat(0));
    let mut step = |bytes, at: usize| {
        let escapes = equal(bytes, lanes.escape);
        let escaped = arch::one_later(earlier, escapes);
        earlier = escapes;
        let bytes = lanes.flip_where(escaped, bytes);
        let wrong = match scheme.strict {
            true => arch::and_not(escaped, lanes.is_special(bytes)),
            false => and(escapes, escaped),
        };
        unusual = or(unusual, wrong);
        let mask = mask(escapes);
        let (low, high) = (mask & 0xff, mask >> 8 & 0xff);
        let order = bytemuck::cast([COMPRESS[low], COMPRESS[high]]);
        let order = or(order, bytemuck::cast([[0_u8; 8], [8; 8]]));
        let kept = store(shuffle(bytes, order));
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
    (mask(unusual) == 0 && wire.last() != Some(&scheme.escape)).then_some(at)
}

#[cfg_attr(target_arch = "x86_64", target_feature(enable = "sse4.1,popcnt"))]
#[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
pub(super) fn cobs(data: &[u8], out: &mut [u8]) -> Option<usize> {
    let zeros = |block: [u8; 16]| mask(equal(load(&block), splat(0))) as u64;
    Some(crate::cobs::stuff_with(zeros, data, out))
}

#[cfg_attr(target_arch = "x86_64", target_feature(enable = "sse4.1,pclmulqdq"))]
#[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon,aes"))]
pub(super) fn fold(folding: &Folding, data: &[u8]) -> Option<u64> {
    match folding.is_reflected {
        true => fold_in_order::<true>(folding, data),
        false => fold_in_order::<false>(folding, data),
    }
}

/// Multiplies what it has read by a power of x, modulo the polynomial, to lay it over what comes
/// later. Four chains run side by side, to hide the multiplier's latency.
#[inline]
#[cfg_attr(target_arch = "x86_64", target_feature(enable = "sse4.1,pclmulqdq"))]
#[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon,aes"))]
fn fold_in_order<const REFLECTED: bool>(folding: &Folding, data: &[u8]) -> Option<u64> {
    // This turns 16 bytes into a polynomial, and back.
    let ordered = |bytes| match REFLECTED {
        true => bytes,
        false => shuffle(bytes, load(&REVERSE)),
    };
    let by = |blocks: usize| load(&folding.by_blocks[blocks - 1]);
    let onto = |sum, by, next| {
        let [low, high] = arch::multiply(sum, by);
        xor(xor(low, next), high)
    };
    let (blocks, rest) = data.as_chunks::<16>();
    let (first, mut blocks) = blocks.split_first()?;
    let mut sum = ordered(xor(load(first), load(&folding.initial)));
    if let [b, c, d, later @ ..] = blocks {
        let mut sums = [sum, ordered(load(b)), ordered(load(c)), ordered(load(d))];
        let fours;
        (fours, blocks) = later.as_chunks::<4>();
        for four in fours {
            for (sum, block) in sums.iter_mut().zip(four) {
                *sum = onto(*sum, by(4), ordered(load(block)));
            }
        }
        let [a, b, c, d] = sums;
        sum = onto(a, by(3), onto(b, by(2), onto(c, by(1), d)));
    }
    for block in blocks.iter().take(3) {
        sum = onto(sum, by(1), ordered(load(block)));
    }
    // Leading zeros change nothing, so the sum and the odd bytes can be read as two whole blocks.
    if let odd @ 1.. = rest.len() {
        let (up, down) = (load(&SHIFT[odd..]), load(&SHIFT[16 + odd..]));
        let odd_bytes = and(load(&data[data.len() - 16..]), equal(down, splat(NONE)));
        let bytes = ordered(sum);
        let second = or(shuffle(bytes, down), odd_bytes);
        sum = onto(ordered(shuffle(bytes, up)), by(1), ordered(second));
    }
    // Three more products leave the remainder, by Barrett's method. Each multiplies the half that
    // has the higher powers.
    let (higher, lower) = if REFLECTED { (0, 1) } else { (1, 0) };
    let half = |vector, which: usize| bytemuck::cast::<_, [u64; 2]>(vector)[which];
    let times = |vector, factor: u64| arch::multiply(vector, bytemuck::cast([factor; 2]))[higher];
    let mut raised = [0; 2];
    raised[higher] = half(sum, lower);
    let sum = xor(times(sum, folding.x_to_the_128), bytemuck::cast(raised));
    // A factor has 65 terms, and the one that does not fit is added apart.
    let (quotient, apart) = match times(sum, folding.reciprocal) {
        quotient if REFLECTED => (quotient, half(quotient, higher) & folding.last_term),
        product => (xor(product, sum), 0),
    };
    Some(half(xor(times(quotient, folding.polynomial), sum), lower) ^ apart)
}

/// Searching for one place at a time would make each search wait for the last one's answer.
#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2,bmi1,popcnt"))]
#[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
pub(super) fn places(byte: u8, data: &[u8], out: &mut [u16]) -> Option<usize> {
    let mut count = 0;
    for (index, stretch) in data.as_chunks::<STRETCH>().0.iter().enumerate() {
        let Some(slots) = out[count..].first_chunk_mut::<STRETCH>() else {
            break;
        };
        let mut found = arch::find(byte, stretch);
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

/// A [`Stuffing`] in registers.
struct Lanes {
    escape: Vector,
    flip: Vector,
    special: [Vector; 2],
}

impl Lanes {
    #[inline]
    #[cfg_attr(target_arch = "x86_64", target_feature(enable = "sse4.1,popcnt"))]
    #[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
    fn new(scheme: &Stuffing) -> Self {
        Self {
            escape: splat(scheme.escape),
            flip: load(&scheme.flip),
            special: [load(&scheme.special[0]), load(&scheme.special[1])],
        }
    }

    #[inline]
    #[cfg_attr(target_arch = "x86_64", target_feature(enable = "sse4.1,popcnt"))]
    #[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
    fn is_special(&self, bytes: Vector) -> Vector {
        // The top bit chooses which of the two gives the row.
        let row = or(
            arch::look_up(self.special[0], bytes),
            arch::look_up(self.special[1], xor(bytes, splat(NONE))),
        );
        let bits = bytemuck::cast([[1_u8, 2, 4, 8, 16, 32, 64, 128]; 2]);
        let bit = shuffle(bits, arch::high_bits(bytes));
        equal(and(row, bit), bit)
    }

    #[inline]
    #[cfg_attr(target_arch = "x86_64", target_feature(enable = "sse4.1,popcnt"))]
    #[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
    fn flip_where(&self, chosen: Vector, bytes: Vector) -> Vector {
        xor(
            bytes,
            and(shuffle(self.flip, and(bytes, splat(15))), chosen),
        )
    }
}

/// The last `count` bytes, which are fewer than 16, and then zeros.
#[inline]
#[cfg_attr(target_arch = "x86_64", target_feature(enable = "sse4.1,popcnt"))]
#[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
fn last(bytes: &[u8], count: usize) -> Vector {
    shuffle(load(&bytes[bytes.len() - 16..]), load(&SHIFT[32 - count..]))
}

/// The first 16 bytes.
#[inline(always)]
fn load(bytes: &[u8]) -> Vector {
    bytemuck::pod_read_unaligned(&bytes[..16])
}

#[inline(always)]
fn store(vector: Vector) -> [u8; 16] {
    bytemuck::cast(vector)
}
