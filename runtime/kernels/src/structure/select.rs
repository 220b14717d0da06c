//! Select, and its inverse. A negative index counts from the end.
//!
//! Indices are checked first, all at once, so that the loops need no checks. Byte indices that span a small range
//! look up a table held in registers.

use super::ints::bounds;
use super::rows::{MIN_SHUFFLED_ROWS, SHUFFLE_BYTES, shuffle_cells};
#[cfg(target_arch = "x86_64")]
use super::x86::*;
use super::{Int, Ints, cells, cells_mut};
use crate::{Simd, dispatch};

/// The least and greatest index, if all are valid for `length` cells.
#[inline]
fn checked_bounds<I: Int>(indices: &[I], length: usize) -> Option<(isize, isize)> {
    let (low, high) = bounds(indices);
    (indices.is_empty() || low >= -(length as isize) && high < length as isize).then_some((low, high))
}

/// Selects from each of `rows` rows of `length` cells. False if an index is out of range.
#[must_use]
pub fn select_columns(out: &mut [u8], x: &[u8], width: usize, length: usize, indices: Ints, rows: usize) -> bool {
    let (row, out_row) = (length * width, indices.len() * width);
    assert!(x.len() == rows * row && out.len() == rows * out_row);
    let Some((low, high)) = with_ints!(indices, indices => checked_bounds(indices, length)) else { return false };
    if out.is_empty() {
        return true;
    }
    let positions = (0..indices.len()).map(|index| (indices.get(index) as i32).position(length));
    if rows >= MIN_SHUFFLED_ROWS && row.max(out_row) <= SHUFFLE_BYTES && shuffle_cells(out, x, width, length, positions)
    {
        return true;
    }
    if let Ints::I8(indices) = indices
        && by_width!(width, N => look_up::<N>(cells_mut(out), cells(x), length, indices, low, high), _ => false)
    {
        return true;
    }
    with_ints!(indices, indices => by_width!(width, N in [1, 2, 4, 8, 16, 32] => {
        // SAFETY: the indices were checked.
        unsafe { gather::<N, _>(cells_mut(out), cells(x), length, indices, low < 0) }
    }, _ => {
        for (out, x) in out.chunks_exact_mut(out_row).zip(x.chunks_exact(row)) {
            for (out, index) in out.chunks_exact_mut(width).zip(indices) {
                out.copy_from_slice(&x[index.position(length) * width..][..width]);
            }
        }
    }));
    true
}

/// # Safety
/// The indices must be valid for `length` cells, and not negative unless `wraps`.
#[inline(never)]
unsafe fn gather<const N: usize, I: Int>(
    out: &mut [[u8; N]],
    x: &[[u8; N]],
    length: usize,
    indices: &[I],
    wraps: bool,
) {
    let (mut to, mut from) = (0, 0);
    while to < out.len() {
        let (pairs, x) = (out[to..to + indices.len()].iter_mut().zip(indices), &x[from..from + length]);
        // SAFETY: the caller's promise.
        unsafe {
            if size_of::<I>() == 1 && length == 256 {
                pairs.for_each(|(out, index)| *out = x[usize::from(index.wide() as u8)]);
            } else if wraps {
                pairs.for_each(|(out, index)| *out = *x.get_unchecked(index.position(length)));
            } else {
                pairs.for_each(|(out, index)| *out = *x.get_unchecked(index.wide() as usize));
            }
        }
        (to, from) = (to + indices.len(), from + length);
    }
}

/// Selects through a table in registers, if the indices from `low` to `high` fit in one and that pays.
fn look_up<const N: usize>(
    out: &mut [[u8; N]],
    x: &[[u8; N]],
    length: usize,
    indices: &[i8],
    low: isize,
    high: isize,
) -> bool {
    /// Each 16 bytes of table cost a shuffle for every vector; beyond this many, loading each cell is faster.
    const MAX_TABLE: usize = 128;
    let span = (high - low + 1) as usize;
    let fits = if N == 1 { span <= MAX_TABLE } else { span <= 16 && span * N <= 64 };
    if !fits || indices.len() < 32 || Simd::current() < Simd::Avx2 {
        return false;
    }
    #[cfg(target_arch = "x86_64")]
    for (out, x) in out.chunks_mut(indices.len()).zip(x.chunks(length)) {
        let mut table = [0; MAX_TABLE];
        let (wrapped, rest) = cells_mut(&mut table)[..span].split_at_mut(span.min(low.min(0).unsigned_abs()));
        if low < 0 {
            wrapped.copy_from_slice(&x[length - low.unsigned_abs()..][..wrapped.len()]);
        }
        rest.copy_from_slice(&x[low.max(0) as usize..][..rest.len()]);
        // SAFETY: the CPU has AVX2, and there are 32 or more indices with a cell for each.
        unsafe { look_up_avx2(out, &table, span, indices, low as i8) }
    }
    true
}

/// # Safety
/// There must be at least 32 indices, and as many cells in `out`.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
unsafe fn look_up_avx2<const N: usize>(out: &mut [[u8; N]], table: &[u8; 128], span: usize, indices: &[i8], low: i8) {
    let lanes = if N <= 2 { 32 } else { 32 / N };
    let last = indices.len() - lanes.max(8);
    let starts = (0..indices.len().div_ceil(lanes.max(8))).map(|step| last.min(step * lanes.max(8)));
    // SAFETY: no step starts after `last`, and the table has room for every load.
    unsafe {
        let offsets = |at| _mm256_sub_epi8(load32(indices, at), _mm256_set1_epi8(low));
        if N == 1 {
            // A shuffle gives zero for a negative index. So if each part holds its difference from the one
            // before, the parts up to an index's own add up to its entry.
            let mut parts = [load_table(table, 0); 8];
            for (index, part) in parts.iter_mut().enumerate().skip(1) {
                *part = _mm256_xor_si256(load_table(table, index * 16), load_table(table, index * 16 - 16));
            }
            for at in starts {
                let (mut offsets, mut found) = (offsets(at), _mm256_setzero_si256());
                for &part in parts.iter().take(span.div_ceil(16)) {
                    found = _mm256_xor_si256(found, _mm256_shuffle_epi8(part, offsets));
                    offsets = _mm256_sub_epi8(offsets, _mm256_set1_epi8(16));
                }
                store32(out, at, found);
            }
        } else if N == 2 {
            let plane = |byte: usize| load_table(&std::array::from_fn::<u8, 16, _>(|entry| table[entry * 2 + byte]), 0);
            let planes = [plane(0), plane(1)];
            for at in starts {
                let offsets = _mm256_permute4x64_epi64(offsets(at), 0xD8);
                let (even, odd) = (_mm256_shuffle_epi8(planes[0], offsets), _mm256_shuffle_epi8(planes[1], offsets));
                store32(out, at, _mm256_unpacklo_epi8(even, odd));
                store32(out, at + 16, _mm256_unpackhi_epi8(even, odd));
            }
        } else {
            let halves = [load32(table, 0), load32(table, 32)];
            let words = |offsets| {
                let [lower, upper] = halves.map(|half| _mm256_castsi256_ps(_mm256_permutevar8x32_epi32(half, offsets)));
                _mm256_castps_si256(_mm256_blendv_ps(lower, upper, _mm256_castsi256_ps(_mm256_slli_epi32(offsets, 28))))
            };
            for at in starts {
                let offsets = _mm_sub_epi8(_mm_cvtsi64_si128(load8(indices, at)), _mm_set1_epi8(low));
                if N == 4 {
                    store32(out, at, words(_mm256_cvtepu8_epi32(offsets)));
                } else {
                    let doubled = _mm_add_epi8(offsets, offsets);
                    let pairs = _mm_unpacklo_epi8(doubled, _mm_add_epi8(doubled, _mm_set1_epi8(1)));
                    store32(out, at, words(_mm256_cvtepu8_epi32(pairs)));
                    store32(out, at + 4, words(_mm256_cvtepu8_epi32(_mm_srli_si128(pairs, 8))));
                }
            }
        }
    }
}

/// Selects from `length` packed booleans. False if an index is out of range.
#[must_use]
pub fn select_bits(out: &mut [u64], x: &[u64], length: usize, indices: Ints) -> bool {
    assert!(x.len() * 64 >= length && out.len() == indices.len().div_ceil(64));
    let holds_any_byte = matches!(indices, Ints::I8(_)) && length >= 128;
    with_ints!(indices, indices => {
        let is_valid = holds_any_byte || checked_bounds(indices, length).is_some();
        is_valid.then(|| gather_bits(out, x, length, indices)).is_some()
    })
}

/// The indices must be valid.
fn gather_bits<I: Int>(out: &mut [u64], x: &[u64], length: usize, indices: &[I]) {
    dispatch!(|simd| {
        let mut done = 0;
        #[cfg(target_arch = "x86_64")]
        if simd >= Simd::Avx2 && length <= i32::MAX as usize {
            let out: &mut [u8] = bytemuck::cast_slice_mut(out);
            // SAFETY: the CPU has AVX2, each load is of a whole chunk, and `select_bits` checked the indices.
            unsafe {
                if size_of::<I>() == 1 && indices.len() >= 32 {
                    // The bits for indices from 0 up, and for those from ¯128 up.
                    let start = length.saturating_sub(128);
                    let pair = |at: usize| {
                        let high = if at + 64 < length { crate::bits::window(x, at + 64) } else { 0 };
                        u128::from(high) << 64 | u128::from(crate::bits::window(x, at))
                    };
                    let (first, last) = (pair(0), pair(start) << (128 - (length - start)));
                    let (first, last) = (load_table(&[first], 0), load_table(&[last], 0));
                    let masks = _mm256_set1_epi64x(0x8040_2010_0804_0201_u64 as i64);
                    for (out, chunk) in cells_mut::<4>(out).iter_mut().zip(indices.as_chunks::<32>().0) {
                        let (chunk, nibble) = (load32(chunk, 0), _mm256_set1_epi8(15));
                        let byte = _mm256_and_si256(_mm256_srli_epi16(chunk, 3), nibble);
                        let (first, last) = (_mm256_shuffle_epi8(first, byte), _mm256_shuffle_epi8(last, byte));
                        let mask = _mm256_shuffle_epi8(masks, _mm256_and_si256(chunk, nibble));
                        let bit = _mm256_and_si256(_mm256_blendv_epi8(first, last, chunk), mask);
                        *out = _mm256_movemask_epi8(_mm256_cmpeq_epi8(bit, mask)).to_le_bytes();
                    }
                } else {
                    for (out, chunk) in out.iter_mut().zip(indices.as_chunks::<8>().0) {
                        let chunk = load32(&chunk.map(Into::<i32>::into), 0);
                        let wrap = _mm256_and_si256(_mm256_srai_epi32(chunk, 31), _mm256_set1_epi32(length as i32));
                        let at = _mm256_add_epi32(chunk, wrap);
                        let words = _mm256_i32gather_epi32(x.as_ptr().cast(), _mm256_srli_epi32(at, 5), 4);
                        let signs = _mm256_sllv_epi32(words, _mm256_andnot_si256(at, _mm256_set1_epi32(31)));
                        *out = _mm256_movemask_ps(_mm256_castsi256_ps(signs)) as u8;
                    }
                }
            }
            done = indices.len() & if size_of::<I>() == 1 && indices.len() >= 32 { !31 } else { !7 };
        }
        let out: &mut [u8] = bytemuck::cast_slice_mut(out);
        for (out, chunk) in out[done / 8..].iter_mut().zip(indices[done..].chunks(8)) {
            let positions = chunk.iter().rev().map(|index| index.position(length));
            *out = positions.fold(0, |byte, at| byte << 1 | (x[at / 64] >> (at % 64) & 1) as u8);
        }
    })
}

/// Writes each cell of `x` to its index in `out`, in order. The indices must be valid.
pub fn scatter(out: &mut [u8], x: &[u8], width: usize, indices: Ints) {
    #[inline(never)]
    fn scatter<const N: usize, I: Int>(out: &mut [[u8; N]], x: &[[u8; N]], indices: &[I]) {
        let x = &x[..indices.len()];
        super::batch::in_batches(indices, |from, index| out[index.position(out.len())] = x[from]);
    }
    let Some(length) = out.len().checked_div(width) else { return };
    with_ints!(indices, indices => by_width!(width, N => scatter::<N, _>(cells_mut(out), cells(x), indices), _ => {
        for (x, index) in x.chunks_exact(width).zip(indices) {
            out[index.position(length) * width..][..width].copy_from_slice(x);
        }
    }))
}
