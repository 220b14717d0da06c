//! Select, and its inverse. A negative index counts from the end.
//!
//! A short list, or the part of one that byte indices span, is held in registers. Short rows are shuffled.

#[cfg(target_arch = "x86_64")]
use super::avx512;
use super::batch::{BATCH, loaded};
use super::ints::{are_valid, bounds};
use super::shuffle::shuffle_rows;
use super::{Int, Ints, cells, cells_mut};
use crate::bits::{unpack_chunk, window};
#[cfg(target_arch = "x86_64")]
use crate::zmm::*;
use crate::{Lane, Simd, dispatch};

/// Selects from a list of cells of 1, 2, 4 or 8 bytes. False if an index is out of range.
#[must_use]
#[inline]
pub fn select(out: &mut [u8], x: &[u8], width: usize, indices: Ints) -> bool {
    by_width!(width, N => with_ints!(indices, indices => {
        select_cells::<N, _>(cells_mut(out), cells(x), x.len() / N, indices)
    }), _ => panic!("not an element"))
}

/// Selects from each row of `length` cells. False if an index is out of range.
#[inline(never)]
fn select_cells<const N: usize, I: Int>(out: &mut [[u8; N]], x: &[[u8; N]], length: usize, indices: &[I]) -> bool {
    if length == 0 || indices.is_empty() {
        return indices.is_empty();
    }
    #[cfg(target_arch = "x86_64")]
    if has_avx512() {
        if length <= 256 && length * N <= MAX_TABLE_BYTES {
            // SAFETY: the CPU has AVX-512.
            return unsafe { avx512::look_up(out, x, length, indices) };
        }
        if size_of::<I>() == 1 && N <= 2 && x.len() == length && indices.len() >= MIN_LOOKED_UP {
            // Bytes reach only the two ends of a long list.
            let mut ends = [[0; N]; 256];
            ends[..128].copy_from_slice(&x[..128]);
            ends[128..].copy_from_slice(&x[length - 128..]);
            return select_cells(out, &ends, 256, indices);
        }
    }
    let mut rows = out.chunks_exact_mut(indices.len()).zip(x.chunks_exact(length));
    rows.all(|(out, row)| match size_of::<I>() {
        1 => select_by_bytes(out, row, bytemuck::cast_slice(indices)),
        _ => gather(out, row, indices),
    })
}

#[inline(always)]
fn select_by_bytes<const N: usize>(out: &mut [[u8; N]], x: &[[u8; N]], indices: &[i8]) -> bool {
    if indices.len() >= MIN_LOOKED_UP && look_up(out, x, indices) {
        return true;
    }
    if let Ok(table) = <&[[u8; N]; 256]>::try_from(x) {
        out.iter_mut().zip(indices).for_each(|(out, &index)| *out = table[usize::from(index as u8)]);
        return true;
    }
    gather(out, x, indices)
}

/// Selects from each of `rows` rows of `length` cells. False if an index is out of range.
#[must_use]
pub fn select_columns(out: &mut [u8], x: &[u8], width: usize, length: usize, indices: Ints, rows: usize) -> bool {
    let (row, out_row) = (length * width, indices.len() * width);
    assert!(x.len() == rows * row && out.len() == rows * out_row);
    if rows == 1 && matches!(width, 1 | 2 | 4 | 8) {
        return select(out, x, width, indices);
    }
    with_ints!(indices, indices => {
        let positions = indices.iter().map(|index| index.position(length));
        let is_valid = are_valid(indices, length);
        if is_valid && !out.is_empty() && !shuffle_rows(out, x, row, width, positions) {
            by_width!(width, N => _ = select_cells::<N, _>(cells_mut(out), cells(x), length, indices), _ => {
                gather_rows(out, x, width, length, indices)
            })
        }
        is_valid
    })
}

/// The indices must be valid, and there must be a result.
#[inline(never)]
fn gather_rows<I: Int>(out: &mut [u8], x: &[u8], width: usize, length: usize, indices: &[I]) {
    let rows = out.chunks_exact_mut(indices.len() * width).zip(x.chunks_exact(length * width));
    by_width!(width, N in [16, 32] => rows.for_each(|(out, x)| {
        let (out, x) = (cells_mut::<N>(out), cells::<N>(x));
        out.iter_mut().zip(indices).for_each(|(out, index)| *out = x[index.position(length)])
    }), _ => for (out, x) in rows {
        let done = match width {
            ..=8 => copy_ahead::<8, I>(out, x, width, length, indices),
            9..=16 => copy_ahead::<16, I>(out, x, width, length, indices),
            17..=32 => copy_ahead::<32, I>(out, x, width, length, indices),
            33..=512 => copy_ahead::<64, I>(out, x, width, length, indices),
            _ => 0,
        };
        for (out, index) in out[done * width..].chunks_exact_mut(width).zip(&indices[done..]) {
            super::copy_front(out, &x[index.position(length) * width..][..width]);
        }
    })
}

/// Copies cells in steps of `N` bytes, each over the surplus of the one before, while `out` has room. Gives their number.
#[inline(never)]
fn copy_ahead<const N: usize, I: Int>(out: &mut [u8], x: &[u8], width: usize, length: usize, indices: &[I]) -> usize {
    let padded = width.next_multiple_of(N);
    let roomy = indices.len().min(out.len().saturating_sub(N) / width);
    dispatch!(for (cell, index) in indices[..roomy].iter().enumerate() {
        let from = index.position(length) * width;
        let Some(source) = x.get(from..from + padded) else {
            out[cell * width..][..width].copy_from_slice(&x[from..from + width]);
            continue;
        };
        // SAFETY: `out` has `N` bytes after each of these cells.
        let copy = |at: usize, out: &mut [u8]| unsafe {
            out.as_mut_ptr().add(cell * width + at).copy_from_nonoverlapping(source.as_ptr().add(at), N)
        };
        copy(0, out);
        let mut at = N;
        while N == 64 && at < padded {
            copy(at, out);
            at += N;
            crate::stay_scalar();
        }
    });
    roomy
}

/// False if an index is out of range.
#[inline(always)]
fn gather<const N: usize, I: Int>(out: &mut [[u8; N]], x: &[[u8; N]], indices: &[I]) -> bool {
    // Until an index is negative, one comparison is all that each needs.
    let mut done = 0;
    'natural: for (out, indices) in out.as_chunks_mut::<BATCH>().0.iter_mut().zip(indices.as_chunks::<BATCH>().0) {
        for (out, index) in out.iter_mut().zip(loaded(indices)) {
            let Some(cell) = x.get(index.wide() as usize) else { break 'natural };
            *out = *cell;
        }
        done += BATCH;
    }
    let mut rest = out[done..].iter_mut().zip(&indices[done..]);
    rest.all(|(out, index)| x.get(index.position(x.len())).map(|cell| *out = *cell).is_some())
}

/// Fewer indices do not repay finding their range and making a table.
const MIN_LOOKED_UP: usize = 128;

/// Selects through a table in registers, if the indices are valid and their range fits in one.
#[inline(never)]
fn look_up<const N: usize>(out: &mut [[u8; N]], x: &[[u8; N]], indices: &[i8]) -> bool {
    /// Each 16 bytes of table cost a shuffle for every vector; beyond this many, loading each cell is faster.
    const MAX_TABLE: usize = 128;
    assert!(out.len() == indices.len() && indices.len() >= MIN_LOOKED_UP);
    let ((low, high), length) = (bounds(indices), x.len());
    let span = (high - low + 1) as usize;
    let fits = if N == 1 { span <= MAX_TABLE } else { span <= 16 && span * N <= 64 };
    if !fits || low < -(length as isize) || high >= length as isize || Simd::current() < Simd::Avx2 {
        return false;
    }
    let mut table = [0; MAX_TABLE];
    let (wrapped, rest) = cells_mut(&mut table)[..span].split_at_mut(span.min(low.min(0).unsigned_abs()));
    if low < 0 {
        wrapped.copy_from_slice(&x[length - low.unsigned_abs()..][..wrapped.len()]);
    }
    rest.copy_from_slice(&x[low.max(0) as usize..][..rest.len()]);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the CPU has AVX2, and there are 32 or more indices with a cell for each.
    unsafe {
        look_up_avx2(out, &table, span, indices, low as i8)
    };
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
                let from = |half| _mm256_castsi256_ps(_mm256_permutevar8x32_epi32(half, offsets));
                let (lower, upper) = (from(halves[0]), from(halves[1]));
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

/// Selects from two cells of 1, 2, 4 or 8 bytes, by packed booleans.
pub fn select_by_bits(out: &mut [u8], pair: &[u8], width: usize, indices: &[u64]) {
    /// `T` has the width of a cell.
    fn select<const N: usize, T: Lane>(out: &mut [[u8; N]], pair: [[u8; N]; 2], indices: &[u64]) {
        dispatch!(|simd| {
            // SAFETY: any bits are a `T`, and the sizes are the same.
            let [zero, one] = unsafe { pair.as_ptr().cast::<[T; 2]>().read_unaligned() };
            for (out, &half) in out.chunks_mut(32).zip(bytemuck::cast_slice::<u64, u32>(indices)) {
                let mut lanes = unpack_chunk::<T>(simd, half);
                lanes.iter_mut().for_each(|lane| *lane = if *lane == T::default() { zero } else { one });
                // SAFETY: likewise.
                let chunk = unsafe { lanes.as_ptr().cast::<[[u8; N]; 32]>().read() };
                match out.first_chunk_mut() {
                    Some(out) => *out = chunk,
                    None => out.copy_from_slice(&chunk[..out.len()]),
                }
            }
        })
    }
    fn both<const N: usize>(pair: &[u8]) -> [[u8; N]; 2] {
        [cells(pair)[0], cells(pair)[1]]
    }
    match width {
        1 => select::<1, i8>(cells_mut(out), both(pair), indices),
        2 => select::<2, i16>(cells_mut(out), both(pair), indices),
        4 => select::<4, i32>(cells_mut(out), both(pair), indices),
        8 => select::<8, f64>(cells_mut(out), both(pair), indices),
        _ => panic!("not an element"),
    }
}

/// Selects from `length` packed booleans. False if an index is out of range.
#[must_use]
pub fn select_bits(out: &mut [u64], x: &[u64], length: usize, indices: Ints) -> bool {
    assert!(x.len() * 64 >= length && out.len() == indices.len().div_ceil(64));
    match indices {
        Ints::I8(indices) if length > 0 => {
            if length < 128 && !are_valid(indices, length) {
                return false;
            }
            // The bits for indices from 0 up, and for those from ¯128 up.
            let pair = |at: usize| {
                let high = if at + 64 < length { window(x, at + 64) } else { 0 };
                u128::from(high) << 64 | u128::from(window(x, at))
            };
            let last = length.checked_sub(128).map_or_else(|| pair(0) << (128 - length), pair);
            look_up_bits(out, &bytemuck::cast([pair(0), last]), bytemuck::cast_slice(indices));
            true
        }
        _ => with_ints!(indices, indices => {
            are_valid(indices, length).then(|| gather_bits(out, x, length, indices)).is_some()
        }),
    }
}

/// For each byte, its bit of the table.
pub fn look_up_bits(out: &mut [u64], table: &[u64; 4], bytes: &[u8]) {
    assert!(out.len() == bytes.len().div_ceil(64));
    #[cfg(target_arch = "x86_64")]
    match Simd::current() {
        // SAFETY: the CPU has AVX-512.
        Simd::Avx512 => return unsafe { avx512::look_up_bits(out, table, bytes) },
        // SAFETY: the CPU has AVX2, and the lengths were checked.
        Simd::Avx2 if bytes.len() >= 32 => return unsafe { look_up_bits_avx2(out, table, bytes) },
        _ => {}
    }
    for (out, bytes) in out.iter_mut().zip(bytes.chunks(64)) {
        *out = bytes.iter().rfold(0, |word, &byte| word << 1 | table[usize::from(byte / 64)] >> (byte % 64) & 1);
    }
}

/// # Safety
/// There must be at least 32 bytes, and a bit of `out` for each.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
unsafe fn look_up_bits_avx2(out: &mut [u64], table: &[u64; 4], bytes: &[u8]) {
    let (masks, nibble) = (_mm256_set1_epi64x(0x8040_2010_0804_0201_u64 as i64), _mm256_set1_epi8(15));
    // SAFETY: no vector starts within 32 bytes of the end.
    let step = |at: usize| unsafe {
        let (chunk, low, high) = (load32(bytes, at), load_table(table, 0), load_table(table, 2));
        let holder = _mm256_and_si256(_mm256_srli_epi16(chunk, 3), nibble);
        let holders = _mm256_blendv_epi8(_mm256_shuffle_epi8(low, holder), _mm256_shuffle_epi8(high, holder), chunk);
        let mask = _mm256_shuffle_epi8(masks, _mm256_and_si256(chunk, nibble));
        _mm256_movemask_epi8(_mm256_cmpeq_epi8(_mm256_and_si256(holders, mask), mask)) as u32
    };
    let (last, end) = ((bytes.len() - 1) / 32, u64::from(step(bytes.len() - 32) >> (bytes.len().wrapping_neg() % 32)));
    for (index, word) in out[..last / 2].iter_mut().enumerate() {
        *word = u64::from(step(index * 64 + 32)) << 32 | u64::from(step(index * 64));
    }
    out[last / 2] = if last % 2 == 1 { end << 32 | u64::from(step((last - 1) * 32)) } else { end };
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
                for (out, chunk) in out.iter_mut().zip(indices.as_chunks::<8>().0) {
                    let chunk = match size_of::<I>() {
                        1 => _mm256_cvtepi8_epi32(_mm_cvtsi64_si128(load8(chunk, 0))),
                        2 => _mm256_cvtepi16_epi32(load16(chunk, 0)),
                        _ => load32(chunk, 0),
                    };
                    let wrap = _mm256_and_si256(_mm256_srai_epi32(chunk, 31), _mm256_set1_epi32(length as i32));
                    let at = _mm256_add_epi32(chunk, wrap);
                    let words = _mm256_i32gather_epi32(x.as_ptr().cast(), _mm256_srli_epi32(at, 5), 4);
                    let signs = _mm256_sllv_epi32(words, _mm256_andnot_si256(at, _mm256_set1_epi32(31)));
                    *out = _mm256_movemask_ps(_mm256_castsi256_ps(signs)) as u8;
                }
            }
            done = indices.len() / 8 * 8;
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
        let (x, length) = (&x[..indices.len()], out.len());
        for (cells, indices) in x.as_chunks::<BATCH>().0.iter().zip(indices.as_chunks::<BATCH>().0) {
            for (&cell, index) in cells.iter().zip(loaded(indices)) {
                match out.get_mut(index.wide() as usize) {
                    Some(out) => *out = cell,
                    None => out[index.position(length)] = cell,
                }
            }
        }
        let done = x.len() / BATCH * BATCH;
        x[done..].iter().zip(&indices[done..]).for_each(|(&cell, index)| out[index.position(length)] = cell);
    }
    let Some(length) = out.len().checked_div(width) else { return };
    with_ints!(indices, indices => by_width!(width, N => scatter::<N, _>(cells_mut(out), cells(x), indices), _ => {
        for (x, index) in x.chunks_exact(width).zip(indices) {
            out[index.position(length) * width..][..width].copy_from_slice(x);
        }
    }))
}
