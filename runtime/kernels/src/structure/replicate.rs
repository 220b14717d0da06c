//! Replicate by counts.
//!
//! Each cell stores a fixed number of copies, which is enough for most counts, and the next overwrites the surplus.
//! So the loop takes a branch only for a count that is well above the average.

use super::shuffle::shuffle_rows;
use super::{Int, Ints, cells, cells_mut, cycle};
use crate::{Simd, dispatch, stay_scalar};

/// Repeats each cell by its count. The counts are natural numbers whose sum fills `out`.
pub fn replicate(out: &mut [u8], x: &[u8], width: usize, counts: Ints) {
    with_ints!(counts, counts => {
        let (mut written, mut done) = (0, 0);
        if matches!(width, 1 | 2 | 4 | 8) {
            // Twice the average run.
            (written, done) = match 2 * out.len() / counts.len().max(1) {
                ..=8 => store_ahead::<1, _>(out, x, width, counts),
                9..=16 => store_ahead::<2, _>(out, x, width, counts),
                17..=32 => store_ahead::<4, _>(out, x, width, counts),
                33..=64 => store_ahead::<8, _>(out, x, width, counts),
                _ => store_ahead::<16, _>(out, x, width, counts),
            };
        }
        let (mut out, x, counts) = (&mut out[written..], &x[done * width..], &counts[done..]);
        by_width!(width, N => for (&cell, count) in cells::<N>(x).iter().zip(counts) {
            let copies;
            (copies, out) = out.split_at_mut(N * count.wide() as usize);
            cells_mut(copies).fill(cell);
        }, _ => repeat_wide(out, x, width, &mut counts.iter().map(|count| count.wide() as usize)))
    })
}

/// Stores `WORDS` words at a time, for as long as there is room. Gives the bytes written and the cells done.
#[inline(never)]
fn store_ahead<const WORDS: usize, I: Int>(out: &mut [u8], x: &[u8], width: usize, counts: &[I]) -> (usize, usize) {
    let mask = u64::MAX >> (64 - 8 * width);
    let (copier, shift) = (super::bit_tables::every(8 * width), width.ilog2());
    // A word is read at each cell.
    let counts = &counts[..counts.len().min(x.len().saturating_sub(7) >> shift)];
    dispatch!({
        let mut at = 0;
        for (index, count) in counts.iter().enumerate() {
            let end = at + ((count.wide() as u32 as usize) << shift);
            if end + 8 * WORDS > out.len() {
                return (at, index);
            }
            // SAFETY: `x` has a word at this cell, and no store starts after `end`.
            unsafe {
                let word = (x.as_ptr().add(index << shift).cast::<u64>().read_unaligned() & mask) * copier;
                loop {
                    out.as_mut_ptr().add(at).cast::<[u64; WORDS]>().write_unaligned([word; WORDS]);
                    at += 8 * WORDS;
                    if at >= end {
                        break;
                    }
                    stay_scalar();
                }
            }
            at = end;
        }
        (at, counts.len())
    })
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
        #[cfg(target_arch = "x86_64")]
        if crate::zmm::has_avx512() {
            // SAFETY: the CPU has AVX-512.
            return unsafe { super::avx512::repeat(out, x, times) };
        }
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
    let has_own_loop = Simd::current() == Simd::Avx512 && matches!(width, 1 | 2 | 4 | 8);
    let suits_shuffle = width * times < 32 && !has_own_loop;
    if out.is_empty() || suits_shuffle && shuffle_rows(out, x, width, width, (0..times).map(|_| 0)) {
        return;
    }
    by_width!(width, N => repeat::<N>(cells_mut(out), cells(x), times), _ => {
        repeat_wide(out, x, width, &mut std::iter::repeat(times))
    })
}
