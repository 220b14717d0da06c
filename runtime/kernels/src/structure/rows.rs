//! Copying runs of bytes at regular distances, and reversing or repeating cells.
//!
//! A short run is copied as two overlapping moves of a fixed size. Rows of which several fit in a vector are shuffled.

use super::shuffle::shuffle_rows;
#[cfg(target_arch = "x86_64")]
use super::x86::*;
use super::{cells, cells_mut};
use crate::{Simd, copy_bytes, stay_scalar};

/// Where the first of several runs starts, and how far apart they are.
#[derive(Clone, Copy, Debug)]
pub struct Stride {
    pub start: usize,
    pub step: usize,
}

impl Stride {
    #[inline(always)]
    pub fn new(start: usize, step: usize) -> Stride {
        Stride { start, step }
    }

    #[inline(always)]
    pub fn at(self, row: usize) -> usize {
        self.start + row * self.step
    }

    #[inline(always)]
    pub fn scaled(self, width: usize) -> Stride {
        Stride::new(self.start * width, self.step * width)
    }

    /// Whether `rows` runs of `length`, one or more, end within `limit`.
    fn fits(self, length: usize, rows: usize, limit: usize) -> bool {
        self.step.saturating_mul(rows - 1).saturating_add(self.start).saturating_add(length) <= limit
    }
}

/// Copies `x` to the front of `out`, and gives the rest of `out`. A few bytes are copied without a call.
#[inline(always)]
pub fn copy_front<'a>(out: &'a mut [u8], x: &[u8]) -> &'a mut [u8] {
    let (front, rest) = out.split_at_mut(x.len());
    let pair = std::iter::once((front.as_mut_ptr(), x.as_ptr()));
    // SAFETY: both have the length that is copied.
    unsafe {
        match x.len() {
            65.. => copy_bytes(front, x),
            33.. => copy_short::<32>(pair, x.len()),
            16.. => copy_short::<16>(pair, x.len()),
            8.. => copy_short::<8>(pair, x.len()),
            4.. => copy_short::<4>(pair, x.len()),
            0 => {}
            length => (front[0], front[length / 2], front[length - 1]) = (x[0], x[length / 2], x[length - 1]),
        }
    }
    rest
}

/// Copies `rows` runs of `length` bytes.
pub fn copy_rows(out: &mut [u8], to: Stride, x: &[u8], from: Stride, length: usize, rows: usize) {
    if length == 0 || rows == 0 {
        return;
    }
    assert!(to.fits(length, rows, out.len()) && from.fits(length, rows, x.len()));
    if to.step == length
        && shuffle_rows(&mut out[to.start..to.at(rows)], &x[from.start..], from.step, length, std::iter::once(0))
    {
        return;
    }
    if length >= 64 {
        return (0..rows).for_each(|row| copy_bytes(&mut out[to.at(row)..][..length], &x[from.at(row)..][..length]));
    }
    let (out, x) = (out.as_mut_ptr(), x.as_ptr());
    let pairs = (0..rows).map(|row| (out.wrapping_add(to.at(row)), x.wrapping_add(from.at(row))));
    // SAFETY: every run is within its slice.
    unsafe {
        by_width!(1 << length.ilog2(), N in [1, 2, 4, 8, 16] => copy_short::<N>(pairs, length), _ => copy_short::<32>(pairs, length))
    }
}

/// # Safety
/// Each pair must be a destination and a separate source of `length` bytes, which is from `N` to `2 × N`.
#[inline(always)]
unsafe fn copy_short<const N: usize>(pairs: impl Iterator<Item = (*mut u8, *const u8)>, length: usize) {
    // SAFETY: the caller's promise.
    unsafe {
        if length == N {
            return pairs.for_each(|(out, x)| out.copy_from_nonoverlapping(x, N));
        }
        for (out, x) in pairs {
            out.copy_from_nonoverlapping(x, N);
            out.add(length - N).copy_from_nonoverlapping(x.add(length - N), N);
        }
    }
}

/// Reverses each row of `length` cells.
pub fn reverse(out: &mut [u8], x: &[u8], width: usize, length: usize) {
    assert!(out.len() == x.len());
    let row = width * length;
    if x.is_empty() {
        return;
    }
    if shuffle_rows(out, x, row, width, (0..length).rev()) {
        return;
    }
    by_width!(width, N in [1, 2, 4, 8, 16] => reverse_cells::<N>(cells_mut(out), cells(x), length), _ => {
        for (out, x) in out.chunks_exact_mut(row).zip(x.chunks_exact(row)) {
            out.chunks_exact_mut(width).zip(x.rchunks_exact(width)).for_each(|(out, x)| out.copy_from_slice(x));
        }
    })
}

/// Reverses a list of cells of 1, 2, 4 or 8 bytes.
#[inline]
pub fn reverse_list(out: &mut [u8], x: &[u8], width: usize) {
    assert!(out.len() == x.len());
    // Short strings are most of what is reversed.
    if width == 1 && x.len() <= 16 {
        return match x.len() {
            length @ 8.. => [0, length - 8].into_iter().for_each(|at| reverse_bytes::<8>(out, x, at)),
            length @ 4.. => [0, length - 4].into_iter().for_each(|at| reverse_bytes::<4>(out, x, at)),
            length @ 1.. => [0, length / 2, length - 1].into_iter().for_each(|at| out[at] = x[length - 1 - at]),
            0 => {}
        };
    }
    by_width!(width, N => reverse_cells::<N>(cells_mut(out), cells(x), x.len() / N), _ => panic!("not an element"))
}

#[inline(always)]
fn reverse_cells<const N: usize>(out: &mut [[u8; N]], x: &[[u8; N]], length: usize) {
    #[cfg(target_arch = "x86_64")]
    if length * N >= 32 && Simd::current() >= Simd::Avx2 {
        // SAFETY: the CPU has AVX2, and a row holds a vector.
        return unsafe { reverse_vectors(out, x, length) };
    }
    reverse_singly(out, x, length)
}

#[inline(never)]
fn reverse_singly<const N: usize>(out: &mut [[u8; N]], x: &[[u8; N]], length: usize) {
    let mut start = 0;
    while start < x.len() {
        let (out, x) = (&mut out[start..start + length], &x[start..start + length]);
        match (N, length) {
            (1, 8..) => (0..length)
                .step_by(8)
                .for_each(|at| reverse_bytes::<8>(out.as_flattened_mut(), x.as_flattened(), at.min(length - 8))),
            (1, 4..) => [0, length - 4]
                .into_iter()
                .for_each(|at| reverse_bytes::<4>(out.as_flattened_mut(), x.as_flattened(), at)),
            _ => {
                for (out, x) in out.iter_mut().zip(x.iter().rev()) {
                    *out = *x;
                    stay_scalar();
                }
            }
        }
        start += length;
    }
}

/// Writes `COUNT` bytes of the reverse of `x`, from `at` on.
#[inline(always)]
fn reverse_bytes<const COUNT: usize>(out: &mut [u8], x: &[u8], at: usize) {
    let mut word = [0; 8];
    word[8 - COUNT..].copy_from_slice(&x[x.len() - at - COUNT..][..COUNT]);
    out[at..at + COUNT].copy_from_slice(&u64::from_be_bytes(word).to_le_bytes()[..COUNT]);
}

/// # Safety
/// A row must have at least 32 bytes.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
unsafe fn reverse_vectors<const N: usize>(out: &mut [[u8; N]], x: &[[u8; N]], length: usize) {
    let control = bytemuck::cast::<[u8; 32], _>(
        const {
            let (mut control, mut byte) = ([0; 32], 0);
            while byte < 32 {
                (control[byte], byte) = (((byte % 16) ^ (16 - N)) as u8, byte + 1);
            }
            control
        },
    );
    let (lanes, mut start) = (32 / N, 0);
    while start < x.len() {
        let (out, x, last) = (&mut out[start..start + length], &x[start..start + length], length - lanes);
        // SAFETY: no vector starts after `last`.
        let mut step = |at: usize| unsafe {
            store32(out, at, _mm256_permute4x64_epi64(_mm256_shuffle_epi8(load32(x, last - at), control), 0x4E))
        };
        for index in 0..length / lanes {
            step(index * lanes);
        }
        step(last);
        start += length;
    }
}

/// Fills `out` with copies of its first `period` bytes, which must not be none.
pub fn cycle(out: &mut [u8], period: usize) {
    /// The source stops doubling at this size, so that it stays in the first-level cache.
    const MAX_SOURCE: usize = 8 << 10;
    assert!(period > 0);
    if period <= 16 && out.len() >= 16 + period {
        return cycle_short(out, period);
    }
    let (mut source, mut done) = (period, period);
    while done < out.len() {
        let count = source.min(out.len() - done);
        let (written, rest) = out.split_at_mut(done);
        copy_bytes(&mut rest[..count], &written[..count]);
        done += count;
        if source < MAX_SOURCE {
            source = done;
        }
    }
}

/// Repeats a period of at most 16 bytes from a register, in an output that is at least 16 bytes longer.
fn cycle_short(out: &mut [u8], period: usize) {
    /// From this length, copies of a long prefix are wider than stores of the register.
    const MAX_STORED: usize = 1024;
    // The period has just been stored, and a load that is wider than those stores would have to wait for them.
    let (mut pattern, mut filled) = match period {
        ..4 => (out[..period].iter().rfold(0, |word, &byte| word << 8 | u128::from(byte)), period),
        _ => (u128::from_le_bytes(cells::<16>(out)[0]) & u128::MAX >> (128 - 8 * period), period),
    };
    while filled < 16 {
        (pattern, filled) = (pattern | pattern << (8 * filled), filled * 2);
    }
    let (step, length, mut at) = (usize::from(16 / period as u8) * period, out.len(), 0);
    while at + 16 <= length.min(MAX_STORED) {
        out[at..at + 16].copy_from_slice(&pattern.to_le_bytes());
        at += step;
    }
    if length > MAX_STORED {
        return cycle(out, at);
    }
    copy_front(&mut out[at..], &pattern.to_le_bytes()[..length - at]);
}
