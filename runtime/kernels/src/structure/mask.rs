//! Replicate and Indices by a mask of packed booleans, and the inverse of such a Replicate.
//!
//! A dense mask is taken a byte at a time: a table gives the positions of its ones, which drive a shuffle or are
//! the indices themselves. Each step stores a whole vector and the next overwrites the surplus. A sparse mask is
//! taken a one at a time.

use super::bits::each_one;
use super::{Int, IntsMut, cells, cells_mut};
#[cfg(target_arch = "x86_64")]
use super::{avx512, x86::*};
use crate::{Simd, dispatch, stay_scalar, with_ints_mut};

/// For each byte, the positions of its ones.
static POSITIONS: [[u8; 8]; 256] = positions(false);
/// For each byte, the number of ones before each bit.
#[cfg(target_arch = "x86_64")]
static RANKS: [[u8; 8]; 256] = positions(true);

const fn positions(inverse: bool) -> [[u8; 8]; 256] {
    let (mut table, mut index, mut ones) = ([[0; 8]; 256], 0, 0);
    while index < 256 * 8 {
        let (byte, bit) = (index / 8, index % 8);
        if bit == 0 {
            ones = 0;
        }
        if byte >> bit & 1 != 0 {
            table[byte][if inverse { bit } else { ones }] = if inverse { ones } else { bit } as u8;
            ones += 1;
        }
        index += 1;
    }
    table
}

/// A mask with fewer ones than one in this many is sparse: a step for each costs less than one for each byte.
const SPARSE: usize = 14;

/// Sets each element of `out` from the position of a one, counted from byte `skip` of the mask.
#[inline(always)]
fn from_ones<T>(out: &mut [T], mask: &[u64], skip: usize, element: impl Fn(usize) -> T) {
    /// Each word writes this many whatever it holds, which spares most of the branches that cannot be predicted.
    const AHEAD: usize = 4;
    let (mut at, mut keep) = (0, u64::MAX << (skip % 8 * 8));
    for (index, word) in mask.iter().enumerate().skip(skip / 8) {
        let mut word = word & std::mem::replace(&mut keep, u64::MAX);
        let end = at + word.count_ones() as usize;
        if let Some(ahead) = out[at..].first_chunk_mut::<AHEAD>() {
            for out in ahead {
                *out = element(index * 64 + word.trailing_zeros() as usize % 64);
                word &= word.wrapping_sub(1);
            }
            at += AHEAD;
        }
        while word != 0 {
            out[at] = element(index * 64 + word.trailing_zeros() as usize);
            (at, word) = (at + 1, word & (word - 1));
        }
        at = end;
    }
}

/// Calls `step(byte index, byte, ones so far)` on bytes of the mask, while 8 elements remain of both `length` and
/// `ones`. Gives the number of bytes and of ones that it passed.
#[inline(always)]
fn dense_steps(mask: &[u64], length: usize, ones: usize, mut step: impl FnMut(usize, u8, usize)) -> (usize, usize) {
    let bytes: &[u8] = &bytemuck::cast_slice(mask)[..length / 8];
    let (mut index, mut at) = (0, 0);
    if ones.saturating_sub(SPARE_CELLS) * SPARSE < length {
        return (0, 0);
    }
    while let Some(word) = bytes[index..].first_chunk::<8>()
        && at + 64 <= ones
    {
        for byte in *word {
            step(index, byte, at);
            (index, at) = (index + 1, at + byte.count_ones() as usize);
        }
    }
    while index < bytes.len() && at + 8 <= ones {
        stay_scalar();
        step(index, bytes[index], at);
        (index, at) = (index + 1, at + bytes[index].count_ones() as usize);
    }
    (index, at)
}

/// Room for this many more results lets `compress` and `indices` use vectors up to the end.
pub const SPARE_CELLS: usize = 8;

/// Keeps the cells where `mask` has ones. `out` has room for at least those, and may get anything after them.
pub fn compress(out: &mut [u8], x: &[u8], width: usize, mask: &[u64]) {
    by_width!(width, N => compress_cells::<N>(cells_mut(out), cells(x), mask), _ => compress_wide(out, x, width, mask))
}

#[inline(never)]
fn compress_wide(out: &mut [u8], x: &[u8], width: usize, mask: &[u64]) {
    let mut at = 0;
    by_width!(width, N in [16, 32] => from_ones(cells_mut::<N>(out), mask, 0, |at| cells(x)[at]), _ => {
        each_one(mask, |index| {
            out[at..at + width].copy_from_slice(&x[index * width..][..width]);
            at += width;
        })
    })
}

fn compress_cells<const N: usize>(out: &mut [[u8; N]], x: &[[u8; N]], mask: &[u64]) {
    #[cfg(target_arch = "x86_64")]
    if Simd::current() == Simd::Avx512 {
        /// Compressing this many bytes takes as long as finding and moving one cell.
        const BYTES_PER_CELL: usize = 64;
        if N > 1 && out.len() * BYTES_PER_CELL < size_of_val(x) {
            return compress_by_indices(out, x, mask);
        }
        // SAFETY: the CPU has AVX-512.
        return unsafe { avx512::compress(out, x, mask) };
    }
    dispatch!(|simd| {
        let (mut bytes, mut ones) = (0, 0);
        #[cfg(target_arch = "x86_64")]
        if simd >= Simd::Avx2 {
            (bytes, ones) = dense_steps(
                mask,
                x.len(),
                out.len(),
                #[inline(always)]
                // SAFETY: the CPU has AVX2, and 8 cells remain in both slices.
                |index, byte, at| unsafe { compress_eight(out, at, x, index * 8, byte) },
            );
        }
        from_ones(&mut out[ones..], mask, bytes, |index| x[index]);
    })
}

#[cfg(target_arch = "x86_64")]
#[inline(never)]
fn compress_by_indices<const N: usize>(mut out: &mut [[u8; N]], x: &[[u8; N]], mask: &[u64]) {
    /// The indices for so many cells stay in the first-level cache, however dense they are.
    const BLOCK: usize = 8192;
    let mut places = crate::scratch::Scratch::<i16, { BLOCK + 64 }>::new();
    for (x, mask) in x.chunks(BLOCK).zip(mask.chunks(BLOCK / 64)) {
        let count = super::bits::count(mask);
        if count == 0 {
            continue;
        }
        let places = places.first(count + 64);
        indices(IntsMut::I16(places), mask, x.len());
        for (out, &place) in out.iter_mut().zip(&places[..count]) {
            *out = x[place as usize];
        }
        out = &mut out[count..];
    }
}

/// The byte shuffle that moves pairs of units as `positions` would move single ones.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
unsafe fn doubled(positions: __m128i) -> __m128i {
    // SAFETY: the caller has SSE2.
    unsafe {
        let even = _mm_add_epi8(positions, positions);
        _mm_unpacklo_epi8(even, _mm_add_epi8(even, _mm_set1_epi8(1)))
    }
}

/// For each 4 bits, an 8-bit mask with each of them twice.
#[cfg(target_arch = "x86_64")]
const TWICE: [u8; 16] = [0, 3, 12, 15, 48, 51, 60, 63, 192, 195, 204, 207, 240, 243, 252, 255];

/// # Safety
/// The CPU must have AVX2, and each slice 8 cells from its offset.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
unsafe fn compress_eight<const N: usize>(out: &mut [[u8; N]], to: usize, x: &[[u8; N]], from: usize, byte: u8) {
    // SAFETY: the caller's promise.
    unsafe {
        let positions = _mm_cvtsi64_si128(load8(&POSITIONS, byte.into()));
        match N {
            1 => store8(out, to, _mm_cvtsi128_si64(_mm_shuffle_epi8(_mm_cvtsi64_si128(load8(x, from)), positions))),
            2 => store16(out, to, _mm_shuffle_epi8(load16(x, from), doubled(positions))),
            4 => store32(out, to, _mm256_permutevar8x32_epi32(load32(x, from), _mm256_cvtepu8_epi32(positions))),
            _ => {
                for (nibble, to, from) in
                    [(byte & 15, to, from), (byte >> 4, to + (byte & 15).count_ones() as usize, from + 4)]
                {
                    let positions = _mm_cvtsi64_si128(load8(&POSITIONS, TWICE[usize::from(nibble)].into()));
                    store32(out, to, _mm256_permutevar8x32_epi32(load32(x, from), _mm256_cvtepu8_epi32(positions)));
                }
            }
        }
    }
}

/// Replaces the cells of `out` where `mask` has ones by those of `x`, in order.
pub fn expand(out: &mut [u8], x: &[u8], width: usize, mask: &[u64]) {
    by_width!(width, N => expand_cells::<N>(cells_mut(out), cells(x), mask), _ => {
        let mut at = 0;
        each_one(mask, |index| {
            out[index * width..][..width].copy_from_slice(&x[at..at + width]);
            at += width;
        })
    })
}

fn expand_cells<const N: usize>(out: &mut [[u8; N]], x: &[[u8; N]], mask: &[u64]) {
    #[cfg(target_arch = "x86_64")]
    if Simd::current() == Simd::Avx512 && x.len() >= out.len() * N / 64 {
        // SAFETY: the CPU has AVX-512.
        return unsafe { super::avx512::expand(out, x, mask) };
    }
    dispatch!(|simd| {
        let (mut bytes, mut ones) = (0, 0);
        #[cfg(target_arch = "x86_64")]
        if simd >= Simd::Avx2 {
            (bytes, ones) = dense_steps(
                mask,
                out.len(),
                x.len(),
                #[inline(always)]
                // SAFETY: the CPU has AVX2, and 8 cells remain in both slices.
                |index, byte, at| unsafe { expand_eight(out, index * 8, x, at, byte) },
            );
        }
        for (index, word) in mask.iter().enumerate().skip(bytes / 8) {
            let keep = if index == bytes / 8 { u64::MAX << (bytes % 8 * 8) } else { u64::MAX };
            each_one(&[word & keep], |bit| {
                out[index * 64 + bit] = x[ones];
                ones += 1;
            });
        }
    })
}

/// # Safety
/// As for `compress_eight`.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
unsafe fn expand_eight<const N: usize>(out: &mut [[u8; N]], to: usize, x: &[[u8; N]], from: usize, byte: u8) {
    #[inline(always)]
    unsafe fn words<const N: usize>(out: &mut [[u8; N]], to: usize, x: &[[u8; N]], from: usize, byte: u8) {
        // SAFETY: the caller's promise.
        unsafe {
            let ranks = _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(load8(&RANKS, byte.into())));
            let new = _mm256_castsi256_ps(_mm256_permutevar8x32_epi32(load32(x, from), ranks));
            let signs =
                _mm256_sllv_epi32(_mm256_set1_epi32(byte.into()), _mm256_setr_epi32(31, 30, 29, 28, 27, 26, 25, 24));
            let blended = _mm256_blendv_ps(_mm256_castsi256_ps(load32(out, to)), new, _mm256_castsi256_ps(signs));
            store32(out, to, _mm256_castps_si256(blended));
        }
    }
    // SAFETY: the caller's promise.
    unsafe {
        let ranks = _mm_cvtsi64_si128(load8(&RANKS, byte.into()));
        let chosen = (_pdep_u64(byte.into(), u64::MAX / 255) * 255) as i64;
        match N {
            1 => {
                let new = _mm_cvtsi128_si64(_mm_shuffle_epi8(_mm_cvtsi64_si128(load8(x, from)), ranks));
                store8(out, to, load8(out, to) & !chosen | new & chosen);
            }
            2 => {
                let new = _mm_shuffle_epi8(load16(x, from), doubled(ranks));
                store16(out, to, _mm_blendv_epi8(load16(out, to), new, _mm_cvtepi8_epi16(_mm_cvtsi64_si128(chosen))));
            }
            4 => words(out, to, x, from, byte),
            _ => {
                words(out, to, x, from, TWICE[usize::from(byte & 15)]);
                words(out, to + 4, x, from + (byte & 15).count_ones() as usize, TWICE[usize::from(byte >> 4)]);
            }
        }
    }
}

/// The positions of the ones among `length` bits. `out` is as for `compress`, in a type that holds them.
#[inline]
pub fn indices(out: IntsMut, mask: &[u64], length: usize) {
    fn indices<I: Int>(out: &mut [I], mask: &[u64], length: usize) {
        #[cfg(target_arch = "x86_64")]
        if Simd::current() == Simd::Avx512 {
            // SAFETY: the CPU has AVX-512.
            return unsafe { avx512::indices(out, mask) };
        }
        dispatch!(|simd| {
            let (bytes, ones) = dense_steps(
                mask,
                length,
                out.len(),
                #[inline(always)]
                |index, byte, at| {
                    #[cfg(target_arch = "x86_64")]
                    if simd >= Simd::Avx2 {
                        // SAFETY: the CPU has AVX2, and 8 elements remain.
                        return unsafe {
                            let (positions, start) = (load8(&POSITIONS, byte.into()), index as i32 * 8);
                            let vector = _mm_cvtsi64_si128(positions);
                            match size_of::<I>() {
                                1 => store8(out, at, positions + i64::from(start) * 0x0101_0101_0101_0101),
                                2 => store16(
                                    out,
                                    at,
                                    _mm_or_si128(_mm_cvtepu8_epi16(vector), _mm_set1_epi16(start as i16)),
                                ),
                                _ => store32(
                                    out,
                                    at,
                                    _mm256_or_si256(_mm256_cvtepu8_epi32(vector), _mm256_set1_epi32(start)),
                                ),
                            }
                        };
                    }
                    let positions = POSITIONS[usize::from(byte)].map(|bit| I::truncate(index * 8 + usize::from(bit)));
                    out[at..at + 8].copy_from_slice(&positions);
                },
            );
            from_ones(&mut out[ones..], mask, bytes, I::truncate);
        })
    }
    with_ints_mut!(out, out => indices(out, mask, length))
}
