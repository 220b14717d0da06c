//! Searches that compare 64 elements at a time with one key.

use super::Key;
#[cfg(target_arch = "x86_64")]
use crate::structure::x86::*;
use crate::{Simd, dispatch};

/// A bit for each of the first 64 elements that equals `key`.
#[inline(always)]
fn equal<K: Key>(simd: Simd, x: &[K], key: K) -> u64 {
    let x = &x[..x.len().min(64)];
    let lanes = 32 / size_of::<K>();
    #[cfg(target_arch = "x86_64")]
    if simd >= Simd::Avx2 && x.len() >= lanes {
        // SAFETY: the CPU has AVX2, and no vector starts after the last that fits.
        return unsafe {
            if x.len() == 64 {
                (0..64 / lanes).fold(
                    0,
                    #[inline(always)]
                    |word, step| word | equal_lanes(x, step * lanes, key),
                )
            } else {
                let last = equal_lanes(x, x.len() - lanes, key);
                (0..x.len() / lanes).fold(
                    last,
                    #[inline(always)]
                    |word, step| word | equal_lanes(x, step * lanes, key),
                )
            }
        };
    }
    x.iter().rev().fold(0, |word, &element| word << 1 | u64::from(element == key))
}

/// # Safety
/// The CPU must have AVX2, and `x` a whole vector from `at` on.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
unsafe fn equal_lanes<K: Key>(x: &[K], at: usize, key: K) -> u64 {
    // SAFETY: the caller's promise.
    let bits = unsafe {
        let (x, key) = (load32(x, at), key.into());
        match size_of::<K>() {
            1 => _mm256_movemask_epi8(_mm256_cmpeq_epi8(x, _mm256_set1_epi8(key as i8))),
            2 => {
                let equal = _mm256_cmpeq_epi16(x, _mm256_set1_epi16(key as i16));
                _mm_movemask_epi8(_mm_packs_epi16(_mm256_castsi256_si128(equal), _mm256_extracti128_si256(equal, 1)))
            }
            4 => _mm256_movemask_ps(_mm256_castsi256_ps(_mm256_cmpeq_epi32(x, _mm256_set1_epi32(key as i32)))),
            _ => _mm256_movemask_pd(_mm256_castsi256_pd(_mm256_cmpeq_epi64(x, _mm256_set1_epi64x(key)))),
        }
    };
    u64::from(bits as u32) << at
}

/// For each of `x`, its first position in `w`, or the length of `w`.
pub fn positions<K: Key>(out: &mut [i32], w: &[K], x: &[K]) {
    dispatch!(|simd| for (out, &key) in out.iter_mut().zip(x) {
        let (mut at, mut found) = (0, equal(simd, w, key));
        while at + 64 < w.len() && found == 0 {
            at += 64;
            found = equal(simd, &w[at..], key);
        }
        *out = (at + found.trailing_zeros() as usize).min(w.len()) as i32;
    })
}

/// As `positions`, for a `w` so short that each of its keys can be compared with whole vectors of `x`.
pub fn positions_in_few<K: Key>(out: &mut [i32], w: &[K], x: &[K]) {
    /// So many results stay in the first-level cache from one key to the next.
    const BLOCK: usize = 1024;
    dispatch!(for (out, x) in out.chunks_mut(BLOCK).zip(x.chunks(BLOCK)) {
        out.fill(w.len() as i32);
        for (index, &key) in w.iter().enumerate().rev() {
            out.iter_mut()
                .zip(x)
                .for_each(|(out, &x)| *out = (*out).min(if x == key { index as i32 } else { i32::MAX }));
        }
    })
}

/// Marks the elements of `x` that equal any of `keys`.
pub fn equal_to_any<K: Key>(out: &mut [u64], keys: &[K], x: &[K]) {
    dispatch!(|simd| for (out, x) in out.iter_mut().zip(x.chunks(64)) {
        let mut word = 0;
        for &key in keys {
            word |= equal(simd, x, key);
        }
        *out = word;
    })
}

/// Marks where `pattern` starts in `x`, with a bit for each place that it fits. It must not be empty.
/// The time grows with the pattern's length when much of it matches in many places.
pub fn find<K: Key>(out: &mut [u64], pattern: &[K], x: &[K]) {
    let last = pattern.len() - 1;
    dispatch!(|simd| for (index, out) in out.iter_mut().enumerate() {
        let x = &x[index * 64..];
        let mut word = equal(simd, x, pattern[0]) & equal(simd, &x[last..], pattern[last]);
        for offset in 1..last {
            // The first test is not worth a branch that may be mispredicted.
            if offset > 1 && word == 0 {
                break;
            }
            word &= equal(simd, &x[offset..], pattern[offset]);
        }
        *out = word;
    })
}
