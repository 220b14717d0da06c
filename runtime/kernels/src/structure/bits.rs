//! Moving packed booleans, least significant bit first.
//!
//! Inputs have zeros past their last bit. Kernels that fill a whole output may leave anything there.

use super::Stride;
use super::batch::in_batches;
use crate::bits::{self, fill, low_mask, window};
use crate::{Simd, dispatch};

/// Replaces 1 to 64 bits from position `at`.
#[inline(always)]
fn write(words: &mut [u64], at: usize, count: usize, bits: u64) {
    let (index, shift, mask) = (at / 64, at % 64, low_mask(count));
    words[index] ^= (words[index] ^ bits << shift) & mask << shift;
    if shift + count > 64 {
        words[index + 1] ^= (words[index + 1] ^ bits >> (64 - shift)) & mask >> (64 - shift);
    }
}

/// The number of ones.
#[inline]
pub fn count(words: &[u64]) -> usize {
    bits::count(words, 0, words.len() * 64)
}

/// Calls `visit` with the position of each 1, in order.
#[inline(always)]
pub fn each_one(words: &[u64], mut visit: impl FnMut(usize)) {
    for (index, mut word) in words.iter().copied().enumerate() {
        while word != 0 {
            visit(index * 64 + word.trailing_zeros() as usize);
            word &= word - 1;
        }
    }
}

/// Copies `rows` runs of `length` bits.
pub fn copy_rows(out: &mut [u64], to: Stride, x: &[u64], from: Stride, length: usize, rows: usize) {
    dispatch!(match length {
        0 => {}
        1..=64 => (0..rows).for_each(|row| write(out, to.at(row), length, window(x, from.at(row)))),
        _ => {
            for row in 0..rows {
                copy_long(out, to.at(row), x, from.at(row), length);
            }
        }
    })
}

/// Copies more than 64 bits: the first and last 64 wherever they fall, and whole words between.
#[inline(always)]
fn copy_long(out: &mut [u64], to: usize, x: &[u64], from: usize, length: usize) {
    let head = 64 - to % 64;
    write(out, to, head, window(x, from));
    write(out, to + length - 64, 64, window(x, from + length - 64));
    let (out, x, shift) =
        (&mut out[(to + head) / 64..(to + length) / 64], &x[(from + head) / 64..], (from + head) % 64);
    if shift == 0 {
        out.copy_from_slice(&x[..out.len()]);
    } else {
        for ((out, low), high) in out.iter_mut().zip(x).zip(&x[1..]) {
            *out = low >> shift | high << (64 - shift);
        }
    }
}

/// Keeps in `out` only the ones that are also in `x`, read from position `from` on.
pub fn and_shifted(out: &mut [u64], x: &[u64], from: usize) {
    for (index, out) in out.iter_mut().enumerate() {
        *out &= if from / 64 + index < x.len() { window(x, from + index * 64) } else { 0 };
    }
}

/// Reverses `length` bits, which must fill the words of `x` but for the last.
pub fn reverse(out: &mut [u64], x: &[u64], length: usize) {
    let Some((last, out)) = out.split_last_mut() else { return };
    let unused = length.wrapping_neg() % 64;
    *last = (x[0] << unused).reverse_bits();
    dispatch!(for ((out, high), low) in out.iter_mut().rev().zip(&x[1..]).zip(x) {
        *out = (high << unused | low >> 1 >> (63 - unused)).reverse_bits();
    })
}

/// The bits of `word` where `mask` has ones, packed together.
#[inline(always)]
fn extract(simd: Simd, word: u64, mask: u64) -> u64 {
    #[cfg(target_arch = "x86_64")]
    if simd >= Simd::Avx2 {
        // SAFETY: the CPU has BMI2.
        return unsafe { std::arch::x86_64::_pext_u64(word, mask) };
    }
    let (mut packed, mut count) = (0, 0);
    each_one(&[mask], |at| (packed, count) = (packed | (word >> at & 1) << count, count + 1));
    packed
}

/// The low bits of `word`, spread to where `mask` has ones.
#[inline(always)]
fn deposit(simd: Simd, mut word: u64, mask: u64) -> u64 {
    #[cfg(target_arch = "x86_64")]
    if simd >= Simd::Avx2 {
        // SAFETY: the CPU has BMI2.
        return unsafe { std::arch::x86_64::_pdep_u64(word, mask) };
    }
    let mut spread = 0;
    each_one(&[mask], |at| (spread, word) = (spread | (word & 1) << at, word >> 1));
    spread
}

/// Keeps the bits of `x` where `mask` has ones.
pub fn compress(out: &mut [u64], x: &[u64], mask: &[u64]) {
    dispatch!(|simd| {
        let (mut at, mut pending) = (0, 0);
        let x = &x[..mask.len()];
        in_batches(
            mask,
            #[inline(always)]
            |index, mask| {
                let (packed, next) = (extract(simd, x[index], mask), at + mask.count_ones() as usize);
                pending |= packed << (at % 64);
                if let Some(out) = out.get_mut(at / 64) {
                    *out = pending;
                }
                pending = std::hint::select_unpredictable(next / 64 == at / 64, pending, packed >> 1 >> (63 - at % 64));
                at = next;
            },
        );
        if let Some(out) = out.get_mut(at / 64) {
            *out = pending;
        }
    })
}

/// Replaces the bits of `out` where `mask` has ones by those of `x`, in order.
pub fn expand(out: &mut [u64], x: &[u64], mask: &[u64]) {
    dispatch!(|simd| {
        let mut at = 0;
        for (out, &mask) in out.iter_mut().zip(mask) {
            if at / 64 < x.len() {
                *out = *out & !mask | deposit(simd, window(x, at), mask);
            }
            at += mask.count_ones() as usize;
        }
    })
}

/// Repeats each of `length` bits `times` times.
pub fn repeat(out: &mut [u64], x: &[u64], length: usize, times: usize) {
    if !(1..=32).contains(&times) {
        return (0..length).for_each(|at| fill(out, at * times, times, window(x, at) & 1 != 0));
    }
    let step = 64 / times;
    let starts = (0..step).fold(0, |starts, bit| starts | 1 << (bit * times));
    dispatch!(|simd| for at in (0..length).step_by(step) {
        let repeated = deposit(simd, window(x, at), starts).wrapping_mul(low_mask(times));
        write(out, at * times, step.min(length - at) * times, repeated);
    })
}

/// Transposes a table that starts at position `start` in both arrays, in blocks of 64 by 64.
pub fn transpose(out: &mut [u64], x: &[u64], start: usize, rows: usize, columns: usize) {
    dispatch!(for top in (0..rows).step_by(64) {
        let height = (rows - top).min(64);
        for left in (0..columns).step_by(64) {
            let mut block = [0; 64];
            for (row, word) in block[..height].iter_mut().enumerate() {
                *word = window(x, start + (top + row) * columns + left);
            }
            swap_corners::<32>(&mut block);
            swap_corners::<16>(&mut block);
            swap_corners::<8>(&mut block);
            swap_corners::<4>(&mut block);
            swap_corners::<2>(&mut block);
            swap_corners::<1>(&mut block);
            for (column, &word) in block.iter().enumerate().take(columns - left) {
                write(out, start + (left + column) * rows + top, height, word);
            }
        }
    })
}

/// In each square of side `2 × HALF`, exchanges the two quarters that are off the diagonal.
#[inline(always)]
fn swap_corners<const HALF: usize>(block: &mut [u64; 64]) {
    let mask = u64::MAX / ((1 << HALF) + 1);
    for square in block.chunks_exact_mut(2 * HALF) {
        let (upper, lower) = square.split_at_mut(HALF);
        for (upper, lower) in upper.iter_mut().zip(lower) {
            let difference = (*upper >> HALF ^ *lower) & mask;
            *upper ^= difference << HALF;
            *lower ^= difference;
        }
    }
}
