//! Transposing a table.
//!
//! A table with up to four rows or columns is interleaved or taken apart by a loop that the compiler vectorizes.
//! With AVX-512, one with up to eight goes by permutations.
//! Others go by blocks that are transposed in registers, in bands whose cache lines are finished before they leave.

#[cfg(target_arch = "x86_64")]
use super::x86::*;
use super::{Stride, cells, cells_mut, copy_rows};
use crate::{Simd, dispatch, stay_scalar};

/// The number of argument rows that are worked on together.
const BAND: usize = 64;

/// Transposes each of the tables of `rows` by `columns` cells in `x`.
pub fn transpose(out: &mut [u8], x: &[u8], width: usize, rows: usize, columns: usize) {
    assert!(out.len() == x.len());
    if x.is_empty() {
        return;
    }
    let (size, mut start) = (rows * columns * width, 0);
    while start < x.len() {
        let (out, x) = (&mut out[start..start + size], &x[start..start + size]);
        start += size;
        match width {
            1 => transpose_cells::<1, u8>(cells_mut(out), cells(x), rows, columns),
            2 => transpose_cells::<2, u16>(cells_mut(out), cells(x), rows, columns),
            4 => transpose_cells::<4, u32>(cells_mut(out), cells(x), rows, columns),
            8 => transpose_cells::<8, u64>(cells_mut(out), cells(x), rows, columns),
            _ => {
                for top in (0..rows).step_by(BAND) {
                    for column in 0..columns {
                        let (to, from) =
                            (Stride::new(column * rows + top, 1), Stride::new(top * columns + column, columns));
                        copy_rows(out, to.scaled(width), x, from.scaled(width), width, BAND.min(rows - top));
                    }
                }
            }
        }
    }
}

/// `T` is the integer of `N` bytes.
#[inline(never)]
fn transpose_cells<const N: usize, T: bytemuck::Pod>(out: &mut [[u8; N]], x: &[[u8; N]], rows: usize, columns: usize) {
    assert!(x.len() == rows * columns && out.len() == x.len());
    if rows.min(columns) <= 4
        && let (Ok(out), Ok(x)) = (bytemuck::try_cast_slice_mut::<_, T>(out), bytemuck::try_cast_slice(x))
    {
        let part = |index: usize| &x[index * columns..][..columns];
        return match rows.min(columns) {
            1 => out.copy_from_slice(x),
            2 if rows == 2 => interleave_rows::<T, 2>(out, std::array::from_fn(part)),
            3 if rows == 3 => interleave_rows::<T, 3>(out, std::array::from_fn(part)),
            4 if rows == 4 => interleave_rows::<T, 4>(out, std::array::from_fn(part)),
            2 => separate::<T, 2>(out, x),
            3 => separate::<T, 3>(out, x),
            _ => separate::<T, 4>(out, x),
        };
    }
    #[cfg(target_arch = "x86_64")]
    if Simd::current() == Simd::Avx512 && (2..=8).contains(&rows.min(columns)) && rows.max(columns) * N >= 128 {
        // SAFETY: the CPU has AVX-512.
        return unsafe { super::avx512::transpose_narrow(out, x, rows, columns) };
    }
    #[cfg(target_arch = "x86_64")]
    if Simd::current() >= Simd::Avx2 && rows * N >= 32 && columns * N >= 16 {
        // SAFETY: the CPU has AVX2, and the table holds a block.
        return unsafe { by_blocks(out, x, rows, columns) };
    }
    #[cfg(target_arch = "x86_64")]
    if Simd::current() >= Simd::Avx2 && rows.min(columns) * N <= 16 && rows.max(columns) * N >= 48 {
        // SAFETY: the CPU has AVX2, and the slices were checked.
        return unsafe { by_partial_blocks(out, x, rows, columns) };
    }
    #[cfg(target_arch = "x86_64")]
    if N == 1 && rows.min(columns) >= 8 {
        // SAFETY: the table holds a block.
        return unsafe { by_small_blocks(out.as_flattened_mut(), x.as_flattened(), rows, columns) };
    }

    for top in (0..rows).step_by(BAND) {
        for column in 0..columns {
            for row in top..rows.min(top + BAND) {
                // SAFETY: both slices hold the table.
                unsafe { *out.get_unchecked_mut(column * rows + row) = *x.get_unchecked(row * columns + column) };
                stay_scalar();
            }
        }
    }
}

/// Transposes bytes in blocks of 8 by 8. The last in each direction overlaps the one before.
///
/// # Safety
/// As for `by_blocks`.
#[cfg(target_arch = "x86_64")]
#[inline(never)]
unsafe fn by_small_blocks(out: &mut [u8], x: &[u8], rows: usize, columns: usize) {
    for top in (0..rows).step_by(8).map(|top| top.min(rows - 8)) {
        for left in (0..columns).step_by(8).map(|left| left.min(columns - 8)) {
            // SAFETY: SSE2 is part of x86-64, and the block is within the table.
            unsafe {
                let row = |row: usize| _mm_cvtsi64_si128(load8(x, (top + row) * columns + left));
                let pair = |first: usize| _mm_unpacklo_epi8(row(first), row(first + 1));
                let (a, b, c, d) = (pair(0), pair(2), pair(4), pair(6));
                let halves = [
                    (_mm_unpacklo_epi16(a, b), _mm_unpacklo_epi16(c, d)),
                    (_mm_unpackhi_epi16(a, b), _mm_unpackhi_epi16(c, d)),
                ];
                for (half, (upper, lower)) in halves.into_iter().enumerate() {
                    let words: [i64; 4] =
                        bytemuck::cast([_mm_unpacklo_epi32(upper, lower), _mm_unpackhi_epi32(upper, lower)]);
                    (0..4).for_each(|column| store8(out, (left + 4 * half + column) * rows + top, words[column]));
                }
            }
        }
    }
}

/// Alternates the cells of two lists. False if there is no kernel for such cells.
#[must_use]
pub fn interleave(out: &mut [u8], w: &[u8], x: &[u8], width: usize) -> bool {
    fn pair<T: bytemuck::Pod>(out: &mut [u8], w: &[u8], x: &[u8]) -> Result<(), bytemuck::PodCastError> {
        let rows = [bytemuck::try_cast_slice(w)?, bytemuck::try_cast_slice(x)?];
        bytemuck::try_cast_slice_mut(out).map(|out| interleave_rows::<T, 2>(out, rows))
    }
    match width {
        1 => pair::<u8>(out, w, x).is_ok(),
        2 => pair::<u16>(out, w, x).is_ok(),
        4 => pair::<u32>(out, w, x).is_ok(),
        8 => pair::<u64>(out, w, x).is_ok(),
        _ => false,
    }
}

#[inline(never)]
fn interleave_rows<T: Copy, const ROWS: usize>(out: &mut [T], rows: [&[T]; ROWS]) {
    dispatch!({
        let out = out.as_chunks_mut::<ROWS>().0;
        assert!(rows.iter().all(|row| row.len() == out.len()));
        for (column, out) in out.iter_mut().enumerate() {
            // SAFETY: each row is as long as `out`.
            (0..ROWS).for_each(|row| out[row] = unsafe { *rows[row].get_unchecked(column) });
        }
    })
}

#[inline(never)]
fn separate<T: Copy, const COLUMNS: usize>(out: &mut [T], x: &[T]) {
    assert!(out.len() == x.len());
    dispatch!({
        const LANES: usize = 16;
        let rows = x.as_chunks::<COLUMNS>().0;
        // The compiler's vector loop has long steps, and would leave a short table to its scalar tail.
        if size_of::<T>() <= 2 && (LANES..8 * LANES).contains(&rows.len()) {
            for top in (0..rows.len()).step_by(LANES).map(|top| top.min(rows.len() - LANES)) {
                let (block, mut columns) = (&rows[top..top + LANES], [[rows[top][0]; LANES]; COLUMNS]);
                for lane in 0..LANES {
                    (0..COLUMNS).for_each(|column| columns[column][lane] = block[lane][column]);
                }
                (0..COLUMNS)
                    .for_each(|column| out[column * rows.len() + top..][..LANES].copy_from_slice(&columns[column]));
            }
            return;
        }
        for (index, row) in rows.iter().enumerate() {
            // SAFETY: `out` has as many elements as all the rows.
            (0..COLUMNS)
                .for_each(|column| unsafe { *out.get_unchecked_mut(column * rows.len() + index) = row[column] });
        }
    })
}

/// Blocks are 16 bytes wide and 32 bytes high. The last in each direction overlaps the one before.
///
/// # Safety
/// Both slices must hold the whole table, and it must be at least as large as a block each way.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
unsafe fn by_blocks<const N: usize>(out: &mut [[u8; N]], x: &[[u8; N]], rows: usize, columns: usize) {
    let side = 16 / N;
    for band in 0..rows.div_ceil(BAND) {
        let (first, blocks) = (band * BAND, (rows - band * BAND).min(BAND).div_ceil(2 * side));
        for left in (0..columns.div_ceil(side)).map(|step| (step * side).min(columns - side)) {
            for top in (0..blocks).map(|step| (first + step * 2 * side).min(rows - 2 * side)) {
                let mut block = [_mm256_setzero_si256(); 16];
                for (row, vector) in block[..side].iter_mut().enumerate() {
                    let at = (top + row) * columns + left;
                    // SAFETY: the block is within the table.
                    *vector = unsafe { _mm256_set_m128i(load16(x, at + side * columns), load16(x, at)) };
                }
                // SAFETY: this function has AVX2.
                unsafe { transpose_squares::<N>(&mut block) };
                for (column, &vector) in block[..side].iter().enumerate() {
                    // SAFETY: likewise.
                    unsafe { store32(out, (left + column) * rows + top, vector) };
                }
            }
        }
    }
}

/// Each half of the first `16 / N` vectors holds a square. Perfect shuffles of the rows transpose both.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
unsafe fn transpose_squares<const N: usize>(block: &mut [__m256i; 16]) {
    let side = 16 / N;
    for _ in 0..side.ilog2() {
        let before = *block;
        for row in 0..side / 2 {
            let (a, b) = (before[row], before[row + side / 2]);
            // SAFETY: callers have AVX2.
            (block[2 * row], block[2 * row + 1]) = unsafe {
                match N {
                    1 => (_mm256_unpacklo_epi8(a, b), _mm256_unpackhi_epi8(a, b)),
                    2 => (_mm256_unpacklo_epi16(a, b), _mm256_unpackhi_epi16(a, b)),
                    4 => (_mm256_unpacklo_epi32(a, b), _mm256_unpackhi_epi32(a, b)),
                    _ => (_mm256_unpacklo_epi64(a, b), _mm256_unpackhi_epi64(a, b)),
                }
            };
        }
    }
}

/// As `by_blocks`, where the short axis does not fill a block. Each short row is read or written as a whole vector,
/// which runs on into the rows after it. So the last few are moved one cell at a time.
///
/// # Safety
/// Both slices must hold the whole table. Its short axis must take at most 16 bytes, and its long one at least 48.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
unsafe fn by_partial_blocks<const N: usize>(out: &mut [[u8; N]], x: &[[u8; N]], rows: usize, columns: usize) {
    let (side, short, long) = (16 / N, rows.min(columns), rows.max(columns));
    let reach = long + 1 - side.div_ceil(short);
    for start in (0..reach).step_by(2 * side).map(|start| start.min(reach - 2 * side)) {
        let mut block = [_mm256_setzero_si256(); 16];
        // SAFETY: a vector that starts at any of the first `reach` short rows ends within the table.
        unsafe {
            for (index, vector) in block[..side].iter_mut().enumerate() {
                *vector = match columns == short {
                    true => {
                        _mm256_set_m128i(load16(x, (start + side + index) * short), load16(x, (start + index) * short))
                    }
                    false => load32(x, index.min(short - 1) * long + start),
                };
            }
            transpose_squares::<N>(&mut block);
            if columns == short {
                for (index, &vector) in block[..short].iter().enumerate() {
                    store32(out, index * long + start, vector);
                }
                continue;
            }
            for (index, &vector) in block[..side].iter().enumerate() {
                store16(out, (start + index) * short, _mm256_castsi256_si128(vector));
            }
            for (index, &vector) in block[..side].iter().enumerate() {
                store16(out, (start + side + index) * short, _mm256_extracti128_si256::<1>(vector));
            }
        }
    }
    for along in reach..long {
        for across in 0..short {
            let (row, column) = if columns == short { (along, across) } else { (across, along) };
            out[column * rows + row] = x[row * columns + column];
        }
    }
}
