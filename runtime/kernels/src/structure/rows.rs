//! Copying runs of bytes at regular distances, and reversing or repeating cells.
//!
//! A short run is copied as two overlapping moves of a fixed size. When whole rows fit in 16 bytes, one byte shuffle
//! rearranges several of them.

#[cfg(target_arch = "x86_64")]
use super::x86::*;
use super::{cells, cells_mut};
use crate::{Simd, dispatch};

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

/// With fewer rows, making a shuffle's pattern takes longer than copying them.
pub(super) const MIN_SHUFFLED_ROWS: usize = 32;
pub(super) const SHUFFLE_BYTES: usize = 16;

/// Copies `x` to the front of `out`, and gives the rest of `out`. A few bytes are copied without a call.
#[inline(always)]
pub fn copy_front<'a>(out: &'a mut [u8], x: &[u8]) -> &'a mut [u8] {
    let (front, rest) = out.split_at_mut(x.len());
    let pair = std::iter::once((front.as_mut_ptr(), x.as_ptr()));
    // SAFETY: both have the length that is copied.
    unsafe {
        match x.len() {
            33.. | 0 => front.copy_from_slice(x),
            16.. => copy_short::<16>(pair, x.len()),
            8.. => copy_short::<8>(pair, x.len()),
            4.. => copy_short::<4>(pair, x.len()),
            length => [0, length / 2, length - 1].into_iter().for_each(|at| front[at] = x[at]),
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
    let mut done = 0;
    if to.step == length && length.max(from.step) <= SHUFFLE_BYTES / 2 && rows >= MIN_SHUFFLED_ROWS {
        let pattern = &[0, 1, 2, 3, 4, 5, 6, 7][..length];
        done = shuffle_rows(&mut out[to.start..to.at(rows)], &x[from.start..], from.step, pattern);
    }
    let (out, x) = (out.as_mut_ptr(), x.as_ptr());
    let pairs = (done..rows).map(|row| (out.wrapping_add(to.at(row)), x.wrapping_add(from.at(row))));
    // SAFETY: every run is within its slice.
    unsafe {
        by_width!(1 << length.ilog2(), N in [1, 2, 4, 8, 16, 32] => copy_short::<N>(pairs, length), _ => {
            pairs.for_each(|(out, x)| out.copy_from_nonoverlapping(x, length))
        })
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

/// Makes byte `j` of each row of `out` from byte `pattern[j]` of a row of `x`, where rows of `x` are `step` apart.
/// The pattern has 1 to 16 bytes, each below 16. Gives the number of rows that it did, which may be none.
pub(super) fn shuffle_rows(out: &mut [u8], x: &[u8], step: usize, pattern: &[u8]) -> usize {
    let (width, reach) = (pattern.len(), pattern.iter().copied().max().map_or(0, usize::from));
    let (mut control, mut together) = ([0; SHUFFLE_BYTES], 0);
    while (together + 1) * width <= SHUFFLE_BYTES && together * step + reach < SHUFFLE_BYTES {
        for (control, byte) in control[together * width..].iter_mut().zip(pattern) {
            *control = byte + (together * step) as u8;
        }
        together += 1;
    }
    dispatch!(|simd| {
        let mut row = 0;
        #[cfg(target_arch = "x86_64")]
        if simd >= Simd::Avx2 && together > 0 {
            while row * width + 16 <= out.len() && row * step + 16 <= x.len() {
                // SAFETY: the CPU has AVX2, and the loop's condition leaves room for both vectors.
                unsafe { store16(out, row * width, _mm_shuffle_epi8(load16(x, row * step), load16(&control, 0))) };
                row += together;
            }
        }
        row
    })
}

/// Reverses each row of `length` cells.
pub fn reverse(out: &mut [u8], x: &[u8], width: usize, length: usize) {
    assert!(out.len() == x.len());
    let (row, mut done) = (width * length, 0);
    if x.is_empty() {
        return;
    }
    if row <= SHUFFLE_BYTES && x.len() >= row * MIN_SHUFFLED_ROWS {
        let pattern: [u8; SHUFFLE_BYTES] =
            std::array::from_fn(|byte| (row + byte % width).wrapping_sub((byte / width + 1) * width) as u8);
        done = row * shuffle_rows(out, x, row, &pattern[..row]);
    }
    let (out, x) = (&mut out[done..], &x[done..]);
    by_width!(width, N in [1, 2, 4, 8, 16] => reverse_cells::<N>(cells_mut(out), cells(x), length), _ => {
        for (out, x) in out.chunks_exact_mut(row).zip(x.chunks_exact(row)) {
            out.chunks_exact_mut(width).zip(x.rchunks_exact(width)).for_each(|(out, x)| out.copy_from_slice(x));
        }
    })
}

fn reverse_cells<const N: usize>(out: &mut [[u8; N]], x: &[[u8; N]], length: usize) {
    dispatch!(|simd| for start in (0..x.len()).step_by(length) {
        let (out, x) = (&mut out[start..start + length], &x[start..start + length]);
        #[cfg(target_arch = "x86_64")]
        if simd >= Simd::Avx2 && length * N >= 32 {
            let control: [u8; 16] = std::array::from_fn(|byte| (byte ^ (16 - N)) as u8);
            let (last, mut at) = (length - 32 / N, 0);
            // SAFETY: the CPU has AVX2, and no vector starts after `last`.
            unsafe {
                let control = load_table(&control, 0);
                while at < last {
                    store32(
                        out,
                        at,
                        _mm256_permute4x64_epi64(_mm256_shuffle_epi8(load32(x, last - at), control), 0x4E),
                    );
                    at += 32 / N;
                }
                store32(out, last, _mm256_permute4x64_epi64(_mm256_shuffle_epi8(load32(x, 0), control), 0x4E));
            }
            continue;
        }
        out.iter_mut().zip(x.iter().rev()).for_each(|(out, x)| *out = *x);
    })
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
        out.copy_within(..count, done);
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
    let first = u128::from_le_bytes(cells::<16>(out)[0]);
    let (mut pattern, mut filled) = (first & u128::MAX >> (128 - 8 * period), period);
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
    out[at..].copy_from_slice(&pattern.to_le_bytes()[..length - at]);
}
