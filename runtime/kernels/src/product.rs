//! The matrix product, with each sum taken from its last term to its first and every step rounded.
//!
//! The right matrix is packed into panels a few columns wide. A small block of the result stays in registers while a
//! stretch of one panel, which is in the first-level cache, passes through it.

use crate::{Simd, dispatch, interrupt, parallel};

/// The terms that are added to a block at a time.
const DEPTH: usize = 128;
/// The rows of a block.
const ROWS: usize = 4;
/// The rows that a thread takes at a time. A stretch of them stays in the second-level cache.
const BAND: usize = 48;

fn panel_width(simd: Simd) -> usize {
    match simd {
        Simd::Avx512 => 32,
        Simd::Avx2 => 8,
        Simd::Portable => 4,
    }
}

/// The numbers that `multiply` needs room for, to pack a right matrix of this shape.
pub fn packed_len(inner: usize, columns: usize) -> usize {
    inner * columns.next_multiple_of(panel_width(Simd::Avx512))
}

/// `w` has rows of `inner` numbers, and `x` has `inner` rows. None is empty. An interrupt leaves `out` unfinished.
pub fn multiply(out: &mut [f64], w: &[f64], x: &[f64], inner: usize, packed: &mut [f64], threads: usize) {
    let (columns, width) = (x.len() / inner, panel_width(Simd::current()));
    for (start, panel) in (0..columns).step_by(width).zip(packed.chunks_mut(inner * width)) {
        let used = width.min(columns - start);
        for (piece, row) in panel.chunks_exact_mut(width).zip(x.chunks_exact(columns)) {
            piece[..used].copy_from_slice(&row[start..start + used]);
            piece[used..].fill(0.0);
        }
    }
    let packed = &*packed;
    parallel::for_each_item(threads, out.chunks_mut(BAND * columns).zip(w.chunks(BAND * inner)), |(out, w)| {
        if !interrupt::is_raised() {
            dispatch!(|simd| match width {
                32 if simd == Simd::Avx512 => band::<32>(out, w, packed, inner),
                8 if simd == Simd::Avx2 => band::<8>(out, w, packed, inner),
                4 if simd == Simd::Portable => band::<4>(out, w, packed, inner),
                _ => any_band(out, w, packed, inner, width),
            })
        }
    });
}

/// As `multiply`, with no packing, for a right matrix that is narrow or small. Its columns are taken four at a time.
pub fn multiply_directly(out: &mut [f64], w: &[f64], x: &[f64], inner: usize) {
    let columns = x.len() / inner;
    dispatch!(for first in (0..columns).step_by(4) {
        match columns - first {
            1 => few_columns::<1>(out, w, x, inner, columns, first),
            2 => few_columns::<2>(out, w, x, inner, columns, first),
            3 => few_columns::<3>(out, w, x, inner, columns, first),
            _ => few_columns::<4>(out, w, x, inner, columns, first),
        }
    })
}

/// Writes `WIDTH` of the `columns` from `first` on. Several rows go together, as each sum must wait for its last step.
#[inline(always)]
fn few_columns<const WIDTH: usize>(out: &mut [f64], w: &[f64], x: &[f64], inner: usize, columns: usize, first: usize) {
    let (mut out, mut w) = (out, w);
    while !w.is_empty() && !interrupt::is_raised() {
        // Past the last row, the block works on that one again.
        let left: [&[f64]; ROWS] = std::array::from_fn(|row| &w[(row * inner).min(w.len() - inner)..][..inner]);
        let mut sums = [[-0.0; WIDTH]; ROWS];
        for term in (0..inner).rev() {
            let right = &x[term * columns + first..][..WIDTH];
            for row in 0..ROWS {
                for lane in 0..WIDTH {
                    sums[row][lane] += left[row][term] * right[lane];
                }
            }
        }
        for sums in &sums {
            let Some(row) = out.split_off_mut(..columns) else { break };
            row[first..][..WIDTH].copy_from_slice(sums);
            w = &w[inner..];
        }
    }
}

/// For panels that were packed before another thread changed the instruction set.
#[cold]
fn any_band(out: &mut [f64], w: &[f64], packed: &[f64], inner: usize, width: usize) {
    let columns = out.len() / (w.len() / inner);
    for (index, out) in out.iter_mut().enumerate() {
        let (row, column) = (&w[index / columns * inner..][..inner], index % columns);
        let terms = row.iter().zip(packed[column / width * inner * width + column % width..].iter().step_by(width));
        *out = terms.rfold(-0.0, |sum, (w, x)| w * x + sum);
    }
}

#[inline(always)]
fn band<const WIDTH: usize>(out: &mut [f64], w: &[f64], packed: &[f64], inner: usize) {
    let (rows, panels) = (w.len() / inner, packed.as_chunks::<WIDTH>().0);
    let columns = out.len() / rows;
    // Adding a negative zero changes nothing, so the last term starts each sum as it is.
    out.fill(-0.0);
    for start in (0..inner).step_by(DEPTH).rev() {
        let depth = DEPTH.min(inner - start);
        for column in (0..columns).step_by(WIDTH) {
            let (panel, used) = (&panels[column / WIDTH * inner + start..][..depth], WIDTH.min(columns - column));
            for first in (0..rows).step_by(ROWS) {
                // Past the last row, the block works on that one again.
                let (mut left, mut sums) = ([&w[..depth]; ROWS], [[0.0; WIDTH]; ROWS]);
                for offset in 0..ROWS {
                    let row = (first + offset).min(rows - 1);
                    left[offset] = &w[row * inner + start..][..depth];
                    copy::<WIDTH>(&mut sums[offset], &out[row * columns + column..], used);
                }
                let sums = block(sums, left, panel);
                for (row, sums) in (first..rows).zip(&sums) {
                    copy::<WIDTH>(&mut out[row * columns + column..], sums, used);
                }
            }
        }
    }
}

#[inline(always)]
fn copy<const WIDTH: usize>(out: &mut [f64], x: &[f64], used: usize) {
    if used == WIDTH { out[..WIDTH].copy_from_slice(&x[..WIDTH]) } else { out[..used].copy_from_slice(&x[..used]) }
}

#[inline(always)]
fn block<const WIDTH: usize>(
    mut sums: [[f64; WIDTH]; ROWS],
    left: [&[f64]; ROWS],
    panel: &[[f64; WIDTH]],
) -> [[f64; WIDTH]; ROWS] {
    #[inline(always)]
    fn step<const WIDTH: usize>(sums: &mut [f64; WIDTH], w: f64, x: &[f64; WIDTH]) {
        for lane in 0..WIDTH {
            sums[lane] += w * x[lane];
        }
    }
    for (term, x) in panel.iter().enumerate().rev() {
        step(&mut sums[0], left[0][term], x);
        step(&mut sums[1], left[1][term], x);
        step(&mut sums[2], left[2][term], x);
        step(&mut sums[3], left[3][term], x);
    }
    sums
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sums_go_from_the_last_term() {
        let numbers =
            |count: usize| (0..count).map(|index| 1.0 / ((index * 7919 % 101) as f64 - 50.5)).collect::<Vec<_>>();
        crate::for_each_level(|_| {
            for (rows, inner, columns) in [(1, 1, 1), (5, 3, 2), (3, 5, 4), (4, 128, 32), (49, 129, 33), (101, 300, 71)]
            {
                let (w, x) = (numbers(rows * inner), numbers(inner * columns));
                let term = |at: usize, k: usize| w[at / columns * inner + k] * x[k * columns + at % columns];
                let sum = |at| (0..inner - 1).rfold(term(at, inner - 1), |sum, k| term(at, k) + sum);
                let (mut out, mut packed) = (vec![0.0; rows * columns], vec![f64::NAN; packed_len(inner, columns)]);
                multiply(&mut out, &w, &x, inner, &mut packed, 2);
                assert_eq!(out, (0..rows * columns).map(sum).collect::<Vec<_>>());
                let mut direct = vec![0.0; rows * columns];
                multiply_directly(&mut direct, &w, &x, inner);
                assert_eq!(direct, out);
            }
        });
    }
}
