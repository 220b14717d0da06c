//! Copying runs of bytes at regular distances, and reversing or repeating cells.
//!
//! A short run is copied as two overlapping moves of a fixed size. When whole rows fit in 16 bytes, one byte shuffle
//! rearranges several of them.

#[cfg(target_arch = "x86_64")]
use super::x86::*;
use super::{cells, cells_mut};
use crate::Simd;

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
pub(super) const MIN_SHUFFLED_ROWS: usize = 16;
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
    if to.step == length
        && length.max(from.step) <= SHUFFLE_BYTES / 2
        && rows >= 2 * MIN_SHUFFLED_ROWS
        && shuffle_rows(
            &mut out[to.start..to.at(rows)],
            &x[from.start..],
            from.step,
            &[0, 1, 2, 3, 4, 5, 6, 7][..length],
        )
    {
        return;
    }
    let (out, x) = (out.as_mut_ptr(), x.as_ptr());
    let pairs = (0..rows).map(|row| (out.wrapping_add(to.at(row)), x.wrapping_add(from.at(row))));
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
/// The pattern has 1 to 16 bytes, each below 16. False, with nothing done, if the CPU has no byte shuffle.
#[must_use]
fn shuffle_rows(out: &mut [u8], x: &[u8], step: usize, pattern: &[u8]) -> bool {
    if Simd::current() < Simd::Avx2 || step == 0 {
        return false;
    }
    let (width, reach) = (pattern.len(), pattern.iter().copied().max().map_or(0, usize::from));
    let row = pattern.iter().rev().fold(0, |row, &byte| row << 8 | u128::from(byte));
    // The control for as many rows as fit, and the bytes that those write and pass.
    let (mut control, mut written, mut passed) = (row, width, step);
    while written + width <= SHUFFLE_BYTES && passed + reach < SHUFFLE_BYTES {
        let offsets = (passed as u128 * (u128::MAX / 255)) >> (8 * (SHUFFLE_BYTES - width));
        (control, written, passed) = (control | (row + offsets) << (8 * written), written + width, passed + step);
    }
    let vectors = |bytes: usize, step: usize| bytes.checked_sub(SHUFFLE_BYTES).map_or(0, |spare| spare / step + 1);
    let count = vectors(out.len(), written).min(vectors(x.len(), passed));
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the CPU has AVX2, and `count` steps leave room for a vector in both slices.
    unsafe {
        shuffle_vectors(out, written, x, passed, bytemuck::cast(control), count)
    };
    let (control, mut from) = (control.to_le_bytes(), count * passed);
    for out in out[count * written..].chunks_mut(written) {
        out.iter_mut().zip(control).for_each(|(out, byte)| *out = x[from + usize::from(byte)]);
        from += passed;
    }
    true
}

/// As `shuffle_rows`, taking the cells at these positions from each row of `length`.
#[must_use]
#[inline]
pub(super) fn shuffle_cells(
    out: &mut [u8],
    x: &[u8],
    width: usize,
    length: usize,
    positions: impl Iterator<Item = usize>,
) -> bool {
    let (mut pattern, mut count) = ([0; SHUFFLE_BYTES], 0);
    for position in positions {
        for byte in position * width..(position + 1) * width {
            (pattern[count], count) = (byte as u8, count + 1);
        }
    }
    shuffle_rows(out, x, length * width, &pattern[..count])
}

/// # Safety
/// Both slices must hold a vector at each of `count` steps.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
unsafe fn shuffle_vectors(out: &mut [u8], out_step: usize, x: &[u8], step: usize, control: __m128i, count: usize) {
    let pairs = if (out_step, step) == (16, 16) { count / 2 } else { 0 };
    // SAFETY: the caller's promise.
    unsafe {
        for pair in 0..pairs {
            store32(out, pair * 32, _mm256_shuffle_epi8(load32(x, pair * 32), _mm256_broadcastsi128_si256(control)));
        }
        for index in 2 * pairs..count {
            store16(out, index * out_step, _mm_shuffle_epi8(load16(x, index * step), control));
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
    if row <= SHUFFLE_BYTES
        && x.len() >= row * MIN_SHUFFLED_ROWS
        && shuffle_cells(out, x, width, length, (0..length).rev())
    {
        return;
    }
    by_width!(width, N in [1, 2, 4, 8, 16] => reverse_cells::<N>(cells_mut(out), cells(x), length), _ => {
        for (out, x) in out.chunks_exact_mut(row).zip(x.chunks_exact(row)) {
            out.chunks_exact_mut(width).zip(x.rchunks_exact(width)).for_each(|(out, x)| out.copy_from_slice(x));
        }
    })
}

fn reverse_cells<const N: usize>(out: &mut [[u8; N]], x: &[[u8; N]], length: usize) {
    #[cfg(target_arch = "x86_64")]
    if Simd::current() >= Simd::Avx2 && length * N >= 32 {
        // SAFETY: the CPU has AVX2, and a row holds a vector.
        return unsafe { reverse_vectors(out, x, length) };
    }
    let mut start = 0;
    while start < x.len() {
        let row = start..start + length;
        out[row.clone()].iter_mut().zip(x[row].iter().rev()).for_each(|(out, x)| *out = *x);
        start += length;
    }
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
