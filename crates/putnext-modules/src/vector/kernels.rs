//! The loops, written once in the operations that each processor's file gives. Each takes at least
//! 16 bytes.

use super::STRETCH;
use super::arch::{self, Vector, and, equal, mask, or, shuffle, splat, xor};
use crate::cobs::GROUP;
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

/// Copies the data as it is, and then turns each zero into the code for the group after it.
#[cfg_attr(target_arch = "x86_64", target_feature(enable = "sse4.1,popcnt"))]
#[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
pub(super) fn cobs(mut data: &[u8], out: &mut [u8]) -> Option<usize> {
    let (whole, mut code, mut at) = (data, 0, 1);
    loop {
        let room = code + GROUP + 1 - at;
        let mut copy = |bytes, offset: usize| {
            out[at + offset..][..16].copy_from_slice(&store(bytes));
            (mask(equal(bytes, splat(0))) as u64) << offset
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
#[cfg_attr(
    target_arch = "x86_64",
    target_feature(enable = "sse4.1,popcnt,pclmulqdq")
)]
#[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon,aes"))]
pub(super) fn fold(folding: &Folding, data: &[u8]) -> Option<u64> {
    let swap = load(&folding.byte_order);
    let ordered = |bytes| shuffle(bytes, swap);
    let [by_16, by_64] = [load(&folding.by_16), load(&folding.by_64)];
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
    if let odd @ 1.. = rest.len() {
        let (up, down) = (load(&SHIFT[odd..]), load(&SHIFT[16 + odd..]));
        let odd_bytes = and(load(&data[data.len() - 16..]), equal(down, splat(NONE)));
        let bytes = ordered(sum);
        let second = or(shuffle(bytes, down), odd_bytes);
        sum = onto(ordered(shuffle(bytes, up)), by_16, ordered(second));
    }
    // Three more products leave the remainder, by Barrett's method. Each pair is the higher powers
    // and then the lower.
    let halves = |bits: u128| match folding.is_reflected {
        true => (bits as u64, (bits >> 64) as u64),
        false => ((bits >> 64) as u64, bits as u64),
    };
    let times = |a: u64, b: u64| {
        let [product, _] = arch::multiply(bytemuck::cast([a, 0]), bytemuck::cast([b, 0]));
        halves(bytemuck::cast::<_, u128>(product) << u32::from(folding.is_reflected))
    };
    let (high, low) = halves(bytemuck::cast(sum));
    let moved = times(high, folding.x_to_the_128);
    let (high, low) = (moved.0 ^ low, moved.1);
    let quotient = high ^ times(high, folding.reciprocal).0;
    Some(low ^ times(quotient, folding.polynomial).1)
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
