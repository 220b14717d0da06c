//! Folds, scans and tables of packed bits, a word or a byte at a time.

use super::Axis;
use crate::column::{Lane, with_lane};
use crate::stream::stay_scalar;
use crate::{Column, ColumnMut, Simd, bits, dispatch};

/// Writes the number of ones in each row of `length` bits.
pub fn row_sums(words: &[u64], length: usize, out: &mut [i32]) {
    /// Longer rows repay the setup of a vector loop.
    const SHORT_ROW: usize = 768;
    dispatch!(if length > SHORT_ROW {
        for (row, out) in out.iter_mut().enumerate() {
            *out = bits::count_inline(words, row * length, length) as i32;
        }
    } else {
        // Each sum is the difference between the counts up to the ends of two rows.
        let (mut index, mut whole_words, mut before) = (0, 0u32, 0);
        for (row, out) in out.iter_mut().enumerate() {
            let last = (row + 1) * length - 1;
            while index < last / 64 {
                whole_words = whole_words.wrapping_add(words[index].count_ones());
                index += 1;
                stay_scalar();
            }
            let through = whole_words.wrapping_add((words[index] << (63 - last % 64)).count_ones());
            (*out, before) = (through.wrapping_sub(before) as i32, through);
        }
    })
}

/// For each byte, the running count of its ones.
static COUNTS: [[u8; 8]; 256] = {
    let mut table = [[0; 8]; 256];
    let mut index = 0;
    while index < 256 * 8 {
        let (byte, bit) = (index / 8, index % 8);
        table[byte][bit] = (byte & ((2 << bit) - 1)).count_ones() as u8;
        index += 1;
    }
    table
};

/// Writes `initial` plus the running count of ones. The signed type of `out` must hold them.
pub fn running_sums(words: &[u64], initial: f64, out: ColumnMut) {
    #[inline(always)]
    fn word_sums<T: Lane>(word: u64, total: T, out: &mut [T; 64]) {
        // Counts within a word fit bytes, so eight are added at once.
        let (mut counts, mut before) = ([[0; 8]; 8], 0);
        for (byte, counts) in word.to_le_bytes().into_iter().zip(&mut counts) {
            *counts = (u64::from_le_bytes(COUNTS[usize::from(byte)]) + before * (u64::MAX / 255)).to_le_bytes();
            before += u64::from(byte.count_ones());
        }
        // Through memory, the counts are widened as vectors instead of being picked out of words.
        for (out, count) in out.iter_mut().zip(std::hint::black_box(&counts).as_flattened()) {
            *out = total.plus(count.cast());
        }
    }
    with_lane!(out.kind, [I8 i8, I16 i16, I32 i32, F64 f64], T => {
        let (chunks, rest) = out.lanes::<T>().as_chunks_mut::<64>();
        dispatch!({
            let (mut total, whole) = (initial.cast::<T>(), chunks.len());
            for (&word, out) in words.iter().zip(chunks) {
                word_sums(word, total, out);
                total = total.plus(T::from_i32(word.count_ones() as i32));
            }
            if !rest.is_empty() {
                let mut last = [total; 64];
                word_sums(words[whole], total, &mut last);
                rest.copy_from_slice(&last[..rest.len()]);
            }
        })
    }, _ => panic!("no kernel for {:?}", out.kind))
}

/// A function of two bits: element `[w][x]` is its result.
pub type TruthTable = [[bool; 2]; 2];

const AND: TruthTable = [[false, false], [false, true]];
const OR: TruthTable = [[false, true], [true, true]];
const XOR: TruthTable = [[false, true], [true, false]];
const LESS: TruthTable = [[false, true], [false, false]];

/// All ones or all zeros.
#[inline(always)]
fn spread(bit: bool) -> u64 {
    u64::from(bit).wrapping_neg()
}

/// Scans a list of `len` bits by any function. Without an initial value, the first result is the first bit.
pub fn scan(function: TruthTable, words: &[u64], len: usize, initial: Option<bool>, out: &mut [u64]) {
    let mut carry = spread(initial.unwrap_or(function == AND));
    match function {
        AND | OR => {
            let settled = function == OR;
            let change = if initial == Some(settled) { 0 } else { bits::position(words, len, settled) };
            bits::fill(out, 0, change, !settled);
            bits::fill(out, change, len - change, settled);
        }
        XOR => dispatch!(|simd| for (&word, out) in words.iter().zip(out) {
            let within = running_parity(simd, word);
            *out = within ^ carry;
            carry ^= spread(within >> 63 == 1);
        }),
        LESS => {
            // In each run of ones, every other one stays. A subtraction borrows along the runs that start at odd
            // places. A carry shifts the pattern of the run at the bottom.
            const ODD: u64 = 0xAAAA_AAAA_AAAA_AAAA;
            dispatch!(for (&word, out) in words.iter().zip(out) {
                let within = ((word << 1 | ODD).wrapping_sub(word) ^ ODD) & word;
                *out = within ^ carry & word & !word.wrapping_add(1);
                carry = spread(*out >> 63 == 1);
            })
        }
        _ => scan_segments(function, words, if initial.is_some() { usize::MAX } else { 0 }, usize::MAX, carry, out),
    }
}

#[inline(always)]
fn running_parity(simd: Simd, word: u64) -> u64 {
    #[cfg(target_arch = "x86_64")]
    if simd >= Simd::Avx2 {
        use std::arch::x86_64::*;
        // SAFETY: this instruction set includes carry-less multiplication.
        return unsafe {
            _mm_cvtsi128_si64(_mm_clmulepi64_si128::<0>(_mm_cvtsi64_si128(word as i64), _mm_set1_epi8(-1)))
        } as u64;
    }
    [1, 2, 4, 8, 16, 32].into_iter().fold(word, |word, shift| word ^ word << shift)
}

/// The function on each pair of bits in two words.
#[inline(always)]
fn on_words(function: TruthTable) -> impl Fn(u64, u64) -> u64 {
    let [[neither, right], [left, both]] = function.map(|row| row.map(spread));
    move |w, x| (neither ^ x & (neither ^ right)) ^ w & (neither ^ left ^ x & (neither ^ right ^ left ^ both))
}

/// The function of each bit of `w` with all of `x`, row after row.
pub fn table(function: TruthTable, w: Column, x: Column, out: &mut [u64]) {
    let (combine, rows, row) = (on_words(function), w.words(), x.words());
    dispatch!({
        let (mut pending, mut filled, mut written) = (0, 0, 0);
        for index in 0..w.len {
            let (left, mut remaining) = (spread(rows[index / 64] >> (index % 64) & 1 == 1), x.len);
            for &right in row {
                let count = remaining.min(64);
                let bits = combine(left, right) & u64::MAX >> (64 - count);
                pending |= bits << filled;
                out[written] = pending;
                if filled + count >= 64 {
                    (pending, written) = (bits >> 1 >> (63 - filled), written + 1);
                }
                (filled, remaining) = ((filled + count) % 64, remaining - count);
            }
        }
        if filled > 0 {
            out[written] = pending;
        }
    })
}

/// Folds the rows of one table into `out`.
pub fn fold_columns(function: TruthTable, words: &[u64], Axis { length, width }: Axis, out: &mut [u64]) {
    let combine = on_words(function);
    bits::copy(out, 0, words, (length - 1) * width, width);
    dispatch!(for start in (0..length - 1).rev().map(|row| row * width) {
        let (row, shift) = (&words[start / 64..], start % 64);
        for ((out, low), high) in out.iter_mut().zip(row).zip(&row[1..]) {
            *out = combine(low >> shift | high << 1 << (63 - shift), *out);
        }
        if let Some(out) = out.get_mut(row.len() - 1) {
            *out = combine(row[row.len() - 1] >> shift, *out);
        }
    })
}

/// Scans down the columns of one table, whose rows are `width` bits long.
pub fn scan_columns(function: TruthTable, words: &[u64], width: usize, out: &mut [u64]) {
    let (combine, behind, shift) = (on_words(function), width / 64, width % 64);
    out[..behind].copy_from_slice(&words[..behind]);
    // Rows of this many words are far enough from what they depend on to be done as vectors.
    const WIDE: usize = 4;
    let (mut first_row, mut low) = (!(u64::MAX << shift), 0u64);
    dispatch!({
        let above = |high: u64, low: u64| high << shift | low >> 1 >> (63 - shift);
        let singly = if behind < WIDE { words.len() } else { words.len().min(behind + 1) };
        for (index, &word) in words[..singly].iter().enumerate().skip(behind) {
            let next = |high| combine(above(high, low), word) & !first_row | word & first_row;
            out[index] = match behind {
                // Each step settles one more of the rows within the word.
                0 => (0..64).step_by(width).fold(0, |result, _| next(result)),
                _ => next(out[index - behind]),
            };
            (first_row, low) = (0, out[index - behind]);
        }
        for start in (singly..words.len()).step_by(behind.max(1)) {
            let (done, rest) = out.split_at_mut(start);
            let previous = &done[start - behind - 1..];
            for (((out, &word), &low), &high) in rest.iter_mut().zip(&words[start..]).zip(previous).zip(&previous[1..])
            {
                *out = combine(above(high, low), word);
            }
        }
    })
}

/// Scans each row of `length` bits by any function.
pub fn scan_rows(function: TruthTable, words: &[u64], length: usize, out: &mut [u64]) {
    scan_segments(function, words, 0, length, 0, out);
}

/// Each bit makes its result `previous & keep ^ flip`. Such steps compose, so six doublings give a whole word's.
/// The scan starts afresh at `start`, and every `length` bits after.
fn scan_segments(
    function: TruthTable,
    words: &[u64],
    mut start: usize,
    length: usize,
    mut carry: u64,
    out: &mut [u64],
) {
    let [[neither, right], [left, both]] = function.map(|row| row.map(spread));
    let starts_from_zero = (0..64).step_by(length).fold(0u64, |starts, bit| starts | 1 << bit);
    const BLOCK: usize = 32;
    // How far the first start moves down from one word to the next.
    let retreat = 64 % length;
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
