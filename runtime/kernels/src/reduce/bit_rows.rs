//! Folds and scans along each row of a table of packed bits.
//!
//! Rows that fit a word are spread into the lanes of a vector, where a fold is a few instructions. Longer ones are
//! counted, or searched for the first bit that decides. Scans ignore the ends of words, and start afresh at each row.

#[cfg(target_arch = "x86_64")]
use super::boolean::{AND, OR};
use super::boolean::{ODD, TruthTable, deciding_bit, spread};
use crate::bits::{count_inline, low_mask, window};
use crate::order::{Key, equal_to};
use crate::scratch::{Scratch, with_scratch};
use crate::structure::bit_tables::rows_as_lanes;
#[cfg(target_arch = "x86_64")]
use crate::zmm::*;
use crate::{dispatch, stay_scalar};

/// A row of at most this many bits is folded in a lane.
pub const MAX_SHORT_ROW: usize = 57;
/// The rows that are spread at a time.
const BLOCK: usize = 2048;

/// A lane that holds a row.
trait Row: Key {
    fn of(word: u64) -> Self;
    fn ones(self, flip: Self) -> Self;
    /// The lowest bit that differs from `flip`, if it is in `mask`.
    fn lowest(self, flip: Self, mask: Self) -> Self;
}

macro_rules! rows {
    ($($type:ty)*) => {$(
        impl Row for $type {
            #[inline(always)]
            fn of(word: u64) -> Self {
                word as $type
            }

            #[inline(always)]
            fn ones(self, flip: Self) -> Self {
                (self ^ flip).count_ones() as $type
            }

            #[inline(always)]
            fn lowest(self, flip: Self, mask: Self) -> Self {
                (self ^ flip) & (self ^ flip).wrapping_neg() & mask
            }
        }
    )*};
}
rows!(i8 i16 i32 i64);

/// Runs generic code for the narrowest lane that holds a short row.
macro_rules! with_row {
    ($length:expr, $R:ident => $body:expr) => {
        with_row!(@match $length, $R, $body, 0..=8 => i8, 9..=16 => i16, 17..=32 => i32, _ => i64)
    };
    (@match $length:expr, $R:ident, $body:expr, $($pattern:pat => $type:ty),*) => {
        match $length {
            $($pattern => {
                type $R = $type;
                $body
            })*
        }
    };
}

/// Writes the sum of each short row, with every other bit negated if `alternates`.
pub fn short_sums(words: &[u64], length: usize, alternates: bool, out: &mut [i8]) {
    fn sums<R: Row>(words: &[u64], length: usize, flip: u64, out: &mut [i8]) {
        let mut lanes = Scratch::<R, BLOCK>::new();
        for (block, out) in out.chunks_mut(BLOCK).enumerate() {
            let lanes = lanes.first(out.len().next_multiple_of(64));
            rows_as_lanes(lanes, &words[block * BLOCK / 64 * length..], length);
            dispatch!(for (out, lanes) in out.chunks_mut(64).zip(lanes.as_chunks::<64>().0) {
                let mut sums = [0; 64];
                for (sum, row) in sums.iter_mut().zip(lanes) {
                    *sum = row.ones(R::of(flip)).into() as i8 - flip.count_ones() as i8;
                }
                match out.first_chunk_mut() {
                    Some(out) => *out = sums,
                    None => out.copy_from_slice(&sums[..out.len()]),
                }
            })
        }
    }
    let flip = if alternates { ODD & low_mask(length) } else { 0 };
    with_row!(length, R => sums::<R>(words, length, flip, out))
}

/// As `short_sums`, for rows of any length that the results hold.
pub fn sums(words: &[u64], length: usize, alternates: bool, out: &mut [i32]) {
    /// Longer rows repay the setup of a vector loop.
    const MAX_SCALAR: usize = 768;
    /// The rows whose words are counted at a time. They end with a word.
    const ROWS: usize = 256;
    if length > MAX_SCALAR && !alternates {
        return dispatch!(for (row, out) in out.iter_mut().enumerate() {
            *out = count_inline(words, row * length, length) as i32;
        });
    }
    // Each sum is the difference between the counts up to the ends of two rows.
    let flip = if alternates { ODD } else { 0 };
    for (out, words) in out.chunks_mut(ROWS).zip(words.chunks(ROWS / 64 * length)) {
        let counts = &mut *out;
        with_scratch(words.len(), |before: &mut [u32]| {
            dispatch!({
                let mut total = 0u32;
                for (before, word) in before.iter_mut().zip(words) {
                    *before = total;
                    total = total.wrapping_add((word ^ flip).count_ones());
                }
                let (mut last, mut previous) = (length - 1, 0);
                for count in counts {
                    let through =
                        before[last / 64].wrapping_add(((words[last / 64] ^ flip) << (!last % 64)).count_ones());
                    *count = through.wrapping_sub(previous) as i32;
                    (last, previous) = (last + length, through);
                    stay_scalar();
                }
            })
        });
        if alternates {
            // In a row that starts at an odd place, it is the bits to be added that were flipped.
            let (half, is_odd) = ((length / 2) as i32, length % 2 == 1);
            for (row, sum) in out.iter_mut().enumerate() {
                *sum = if is_odd && row % 2 == 1 { half + 1 - *sum } else { *sum - half };
            }
        }
    }
}

/// Folds each of `rows` rows, which have at most `i32::MAX` bits.
pub fn fold(function: TruthTable, words: &[u64], rows: usize, length: usize, out: &mut [u64]) {
    let Some(deciding) = deciding_bit(function) else {
        // Each step is `≠`, or that and a negation.
        return parities(words, rows, length, function[0][0] && length.is_multiple_of(2), out);
    };
    // A row's result follows from how many other bits it starts with: none, an odd or even number, or all.
    let other = function[usize::from(!deciding)];
    let after = |inner: bool, others: usize| match others {
        0 => inner,
        _ if others % 2 == 1 => other[usize::from(inner)],
        _ => other[usize::from(other[usize::from(inner)])],
    };
    let (decided, undecided) = (function[usize::from(deciding)][0], after(!deciding, length - 1));
    // For each place of the first deciding bit, whether the result differs from that without one.
    let changes = |result: bool| spread(result != undecided);
    let later = changes(after(decided, 1)) & ODD | changes(after(decided, 2)) & !ODD;
    let (early, last) = (later & !1 | changes(decided) & 1, changes(after(deciding, length - 1)) & 1);
    let flip = spread(!deciding);
    if length <= MAX_SHORT_ROW {
        let mask = early & low_mask(length) >> 1 | last << (length - 1);
        return with_row!(length, R => {
            mark_short::<R>(words, rows, length, undecided, out, move |row| row.lowest(R::of(flip), R::of(mask)))
        });
    }
    dispatch!({
        let (mut start, mut next) = (0, next_one(words, 0, flip));
        for (block, out) in out.iter_mut().enumerate() {
            let mut word = 0;
            for row in 0..(rows - block * 64).min(64) {
                if next < start {
                    next = next_one(words, start, flip);
                }
                let place = next - start;
                if place < length {
                    let by_place = if place == 0 { early } else { later };
                    word |= if place == length - 1 { last } else { by_place >> (place % 64) & 1 } << row;
                }
                start += length;
            }
            *out = word ^ spread(undecided);
        }
    })
}

/// The first place from `start` on whose bit differs from `flip`, or one that is past the words.
#[inline(always)]
fn next_one(words: &[u64], start: usize, flip: u64) -> usize {
    let near = window(words, start) ^ flip;
    if near != 0 {
        return start + near.trailing_zeros() as usize;
    }
    let rest = &words[start / 64 + 1..];
    let place = crate::bits::position(rest, 64 * rest.len(), flip == 0);
    (start / 64 + 1) * 64 + place
}

/// Marks the short rows for which `test` gives zero if `wanted`, and otherwise the rest.
#[inline(always)]
fn mark_short<R: Row>(
    words: &[u64],
    rows: usize,
    length: usize,
    wanted: bool,
    out: &mut [u64],
    test: impl Fn(R) -> R + Copy,
) {
    let mut lanes = Scratch::<R, BLOCK>::new();
    for (block, out) in out[..rows.div_ceil(64)].chunks_mut(BLOCK / 64).enumerate() {
        let lanes = lanes.first(64 * out.len());
        rows_as_lanes(lanes, &words[block * BLOCK / 64 * length..], length);
        let chunks = lanes.as_chunks_mut::<64>().0;
        dispatch!(for chunk in chunks {
            for row in chunk {
                *row = test(*row);
            }
            stay_scalar();
        });
        equal_to(out, R::of(0), lanes, wanted);
    }
}

/// Marks the rows with an even number of ones if `even`, and otherwise the rest.
fn parities(words: &[u64], rows: usize, length: usize, even: bool, out: &mut [u64]) {
    if length <= MAX_SHORT_ROW {
        return with_row!(length, R => mark_short::<R>(words, rows, length, even, out, |row| row.ones(0) & 1));
    }
    with_scratch(rows, |counts| {
        sums(words, length, false, counts);
        for count in &mut *counts {
            *count &= 1;
        }
        equal_to(out, 0, counts, even);
    })
}

/// Scans each row by any function.
///
/// Each bit makes its result `previous & keep ^ flip`. Such steps compose, so six doublings give a whole word's.
pub fn scan(function: TruthTable, words: &[u64], length: usize, out: &mut [u64]) {
    const BLOCK: usize = 32;
    let (mut starts_from_zero, mut distance) = (1u64, length);
    while distance < 64 {
        starts_from_zero |= starts_from_zero << distance;
        distance *= 2;
    }
    #[cfg(target_arch = "x86_64")]
    if has_avx512() {
        // SAFETY: the CPU has AVX-512.
        return unsafe { scan_avx512(function, words, length, starts_from_zero, out) };
    }
    let [[neither, right], [left, both]] = function.map(|row| row.map(spread));
    // How far the first start moves down from one word to the next.
    let (retreat, mut start, mut carry) = (64 % length, 0, 0);
    dispatch!(for (words, out) in words.chunks(BLOCK).zip(out.chunks_mut(BLOCK)) {
        // Only the middle pass is much work, and it runs as vectors.
        let mut masks = [0; BLOCK];
        for starts in &mut masks[..words.len()] {
            *starts = if start < 64 { starts_from_zero << start } else { 0 };
            start = if start >= retreat { start - retreat } else { start + (length - retreat) };
        }
        for ((&word, out), mask) in words.iter().zip(&mut *out).zip(&mut masks) {
            let (after_zero, after_one) = (word & right | !word & neither, word & both | !word & left);
            let (mut stop, mut flip) = (!(after_zero ^ after_one) | *mask, after_zero & !*mask | word & *mask);
            for shift in [1, 2, 4, 8, 16, 32] {
                flip ^= !stop & flip << shift;
                stop |= stop << shift;
            }
            (*out, *mask) = (flip, !stop);
        }
        for (out, keep) in out.iter_mut().zip(masks) {
            *out ^= carry & keep;
            carry = spread(*out >> 63 == 1);
        }
    })
}

#[cfg(target_arch = "x86_64")]
avx512! {
    fn scan_avx512(function: TruthTable, words: &[u64], length: usize, starts_from_zero: u64, out: &mut [u64]) {
        let all = |word: u64| splat::<u64>(word as i64);
        let choose = |mask, ones, zeros| _mm512_ternarylogic_epi64::<0xCA>(mask, ones, zeros);
        let [[neither, right], [left, both]] = function;
        let [neither, right, left, both] = [all(spread(neither)), all(spread(right)), all(spread(left)), all(spread(both))];
        // The place in each word's lane at which the next row starts.
        let retreated = |firsts, by: usize| {
            let moved = subtract::<u64>(firsts, all(by as u64));
            _mm512_min_epu64(moved, add::<u64>(moved, all(length as u64)))
        };
        let (mut firsts, mut retreat) = (zeros(), if length > 64 { 64 } else { 64 % length as u32 as usize });
        for lanes in [0xAA, 0xCC, 0xF0] {
            firsts = blend::<u64>(lanes, firsts, retreated(firsts, retreat));
            retreat = if 2 * retreat >= length { 2 * retreat - length } else { 2 * retreat };
        }
        let mut carry = 0u32;
        if function == OR || function == AND {
            let (flip, top) = (all(spread(function == AND)), all(1 << 63));
            for at in (0..words.len()).step_by(8) {
                let starts = _mm512_sllv_epi64(all(starts_from_zero), firsts);
                firsts = retreated(firsts, retreat);
                // Subtracting its first bit from each row borrows up to the first one, or to one that is put at its end.
                let (word, ends) = (_mm512_xor_si512(load_at(words, at), flip), _mm512_or_si512(_mm512_srli_epi64::<1>(starts), top));
                let borrowed = subtract::<u64>(_mm512_or_si512(word, ends), _mm512_or_si512(starts, all(1)));
                let within = _mm512_or_si512(word, choose(ends, borrowed, _mm512_xor_si512(borrowed, all(u64::MAX))));
                // A one passes through words in which no row starts, as a carry does in an addition.
                let (ones, through) = (u32::from(_mm512_movepi64_mask(within)), equal::<u64>(starts, zeros()) as u32);
                let carries = ((ones | through) + ones + carry) ^ (ones | through) ^ ones;
                let reach = _mm512_andnot_si512(starts, subtract::<u64>(starts, all(1)));
                store_at(out, at, 8, _mm512_xor_si512(_mm512_mask_or_epi64(within, carries as u8, within, reach), flip));
                carry = carries >> 8;
            }
            return;
        }
        for at in (0..words.len()).step_by(8) {
            let (word, starts) = (load_at(words, at), _mm512_sllv_epi64(all(starts_from_zero), firsts));
            firsts = retreated(firsts, retreat);
            let (after_zero, after_one) = (choose(word, right, neither), choose(word, both, left));
            let mut keep = _mm512_andnot_si512(starts, _mm512_xor_si512(after_zero, after_one));
            let mut flip = choose(starts, word, after_zero);
            // Only the bits below the first that does not keep depend on the word before.
            let reach = _mm512_andnot_si512(add::<u64>(keep, all(1)), keep);
            for step in 0..6 {
                if 1 << step >= length {
                    break;
                }
                flip = _mm512_xor_si512(flip, _mm512_and_si512(keep, _mm512_sllv_epi64(flip, all(1 << step))));
                keep = _mm512_and_si512(keep, _mm512_sllv_epi64(keep, all(1 << step)));
            }
            // The words are steps of the same kind, and the first is that of the vector before.
            let mut flips = u32::from(_mm512_movepi64_mask(flip));
            if length > 64 {
                let mut keeps = u32::from(_mm512_movepi64_mask(reach));
                let reached = keeps & !(keeps + 1);
                for shift in [1, 2, 4] {
                    flips ^= keeps & flips << shift;
                    keeps &= keeps << shift;
                }
                flips ^= reached & carry.wrapping_neg();
            }
            store_at(out, at, 8, _mm512_mask_xor_epi64(flip, (flips << 1 | carry) as u8, flip, reach));
            carry = flips >> 7 & 1;
        }
    }
}
