//! Replicate by counts, and counting indices.
//!
//! A small count stores a fixed number of copies and advances by the count, so that it takes no branch.

use super::batch::{BATCH, in_batches, loaded};
use super::shuffle::shuffle_rows;
#[cfg(target_arch = "x86_64")]
use super::x86::*;
use super::{Int, Ints, cells, cells_mut, cycle};
use crate::{Simd, dispatch, stay_scalar};

/// Repeats each cell by its count. The counts are natural numbers whose sum fills `out`.
pub fn replicate(out: &mut [u8], x: &[u8], width: usize, counts: Ints) {
    #[inline(never)]
    fn replicate<const N: usize, const AHEAD: usize, I: Int>(out: &mut [[u8; N]], x: &[[u8; N]], counts: &[I]) {
        let (batches, mut at, mut done) = (counts.as_chunks::<BATCH>().0, 0, 0);
        let slowly = |out: &mut [[u8; N]], at: usize, cells: &[[u8; N]], counts: &[I]| {
            cells.iter().zip(counts).fold(at, |at, (&cell, count)| {
                let count = count.wide() as usize;
                match out.get_mut(at..at + AHEAD) {
                    Some(ahead) if count <= AHEAD => ahead.copy_from_slice(&[cell; AHEAD]),
                    _ => out[at..at + count].fill(cell),
                }
                at + count
            })
        };
        for (cells, counts) in x.as_chunks::<BATCH>().0.iter().zip(batches) {
            let counts = loaded(counts);
            let is_small = counts.iter().fold(0, |any, count| any | count.wide() as usize) < AHEAD;
            if is_small && at + BATCH * AHEAD <= out.len() {
                for (cell, count) in cells.iter().zip(counts) {
                    for word in 0..N * AHEAD / 8 {
                        // SAFETY: the whole batch advances by less than there is room for.
                        unsafe { out.as_mut_ptr().add(at).cast::<u64>().add(word).write_unaligned(tiled(cell)) };
                    }
                    at += count.wide() as usize;
                }
            } else {
                at = slowly(out, at, cells, &counts);
            }
            done += BATCH;
        }
        slowly(out, at, &x[done..], &counts[done..]);
    }
    with_ints!(counts, counts => by_width!(width, N => {
        replicate::<N, { if N <= 2 { 8 } else { 4 } }, _>(cells_mut(out), cells(x), counts)
    }, _ => repeat_wide(out, x, width, &mut counts.iter().map(|count| count.wide() as usize))))
}

/// A word that holds copies of a cell.
#[inline(always)]
fn tiled<const N: usize>(cell: &[u8; N]) -> u64 {
    let mut word = [0; 8];
    word[..N].copy_from_slice(cell);
    u64::from_le_bytes(word) * (u64::MAX / (u64::MAX >> (64 - 8 * N)))
}

fn repeat_wide(mut out: &mut [u8], x: &[u8], width: usize, counts: &mut dyn Iterator<Item = usize>) {
    for (cell, count) in x.chunks_exact(width.max(1)).zip(counts).filter(|&(_, count)| count > 0) {
        let copies;
        (copies, out) = out.split_at_mut(count * width);
        copies[..width].copy_from_slice(cell);
        cycle(copies, width);
    }
}

/// Repeats each cell `times` times.
pub fn repeat(out: &mut [u8], x: &[u8], width: usize, times: usize) {
    fn repeat<const N: usize>(out: &mut [[u8; N]], x: &[[u8; N]], times: usize) {
        const VECTOR: usize = 32;
        let (out, run) = (out.as_flattened_mut(), N * times);
        // Each run is stored as whole vectors, and the next overwrites the surplus.
        let roomy = (out.len().saturating_sub(VECTOR) / run).min(x.len());
        let start = out.as_mut_ptr();
        dispatch!(for (index, cell) in x[..roomy].iter().enumerate() {
            for at in (0..run.div_ceil(VECTOR)).map(|step| index * run + step * VECTOR) {
                // SAFETY: there is a vector of room after each of these runs.
                unsafe { start.add(at).cast::<[u64; VECTOR / 8]>().write_unaligned([tiled(cell); _]) };
                stay_scalar();
            }
        });
        out[roomy * run..].chunks_mut(run).zip(&x[roomy..]).for_each(|(out, &cell)| cells_mut(out).fill(cell));
    }
    if out.is_empty() || width * times < 32 && shuffle_rows(out, x, width, width, (0..times).map(|_| 0)) {
        return;
    }
    by_width!(width, N => repeat::<N>(cells_mut(out), cells(x), times), _ => {
        repeat_wide(out, x, width, &mut std::iter::repeat(times))
    })
}

/// Sets `counts[i]` to the number of times that `low + i` occurs. Every element must have a count.
pub fn tally(counts: &mut [i32], x: Ints, low: isize) {
    /// Up to this many distinct bytes are counted faster by comparing vectors with each.
    const MAX_COMPARED: usize = 32;
    counts.fill(0);
    let mut x = x;
    #[cfg(target_arch = "x86_64")]
    if let Ints::I8(bytes) = x
        && counts.len() <= MAX_COMPARED
        && low + counts.len() as isize <= 128
        && bytes.len() >= 256
        && Simd::current() >= Simd::Avx2
    {
        let (vectors, rest) = bytes.as_chunks();
        // SAFETY: the CPU has AVX2.
        unsafe { tally_vectors(counts, vectors, low) };
        x = Ints::I8(rest);
    }
    with_ints!(x, x => in_batches(x, |_, int| counts[(int.wide() - low) as usize] += 1))
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn tally_vectors(counts: &mut [i32], vectors: &[[i8; 32]], low: isize) {
    /// The keys that are counted in one pass over a block.
    const KEYS: usize = 4;
    // A byte holds the count of one lane in a block.
    for block in vectors.chunks(255) {
        for (counts, first) in counts.chunks_mut(KEYS).zip((low..).step_by(KEYS)) {
            let mut lanes = [_mm256_setzero_si256(); KEYS];
            for &vector in block {
                for (lanes, key) in lanes.iter_mut().zip(first..) {
                    *lanes =
                        _mm256_sub_epi8(*lanes, _mm256_cmpeq_epi8(bytemuck::cast(vector), _mm256_set1_epi8(key as i8)));
                }
            }
            for (count, lanes) in counts.iter_mut().zip(lanes) {
                let sums: [i64; 4] = bytemuck::cast(_mm256_sad_epu8(lanes, _mm256_setzero_si256()));
                *count += sums.iter().sum::<i64>() as i32;
            }
        }
    }
}
