//! Searches that compare 64 elements at a time with one key.

use super::Key;
#[cfg(target_arch = "x86_64")]
use crate::zmm::{self, *};
use crate::{Simd, dispatch, stay_scalar};

/// A bit for each of the first 64 elements that equals `key`.
#[inline(always)]
pub(crate) fn equal<K: Key>(simd: Simd, x: &[K], key: K) -> u64 {
    let (x, lanes, mut word) = (&x[..x.len().min(64)], 32 / size_of::<K>(), 0);
    #[cfg(target_arch = "x86_64")]
    if simd == Simd::Avx512 {
        // SAFETY: the CPU has AVX-512.
        return unsafe { equal_masked(x, key) };
    }
    #[cfg(target_arch = "x86_64")]
    if simd >= Simd::Avx2 && x.len() >= lanes {
        // SAFETY: the CPU has AVX2, and no vector starts after the last that fits.
        unsafe {
            if x.len() == 64 {
                for step in 0..64 / lanes {
                    word |= equal_lanes(x, step * lanes, key);
                }
            } else {
                for step in 0..x.len().div_ceil(lanes) {
                    word |= equal_lanes(x, (step * lanes).min(x.len() - lanes), key);
                }
            }
        }
        return word;
    }
    #[cfg(target_arch = "x86_64")]
    if size_of::<K>() == 1 && x.len() >= 8 {
        for at in (0..x.len()).step_by(8).map(|at| at.min(x.len() - 8)) {
            // SAFETY: SSE2 is part of x86-64, and no step starts after the last that fits.
            let equal = unsafe {
                _mm_movemask_epi8(_mm_cmpeq_epi8(_mm_cvtsi64_si128(load8(x, at)), _mm_set1_epi8(key.into() as i8)))
            };
            word |= u64::from(equal as u8) << at;
        }
        return word;
    }
    for &element in x.iter().rev() {
        word = word << 1 | u64::from(element == key);
        stay_scalar();
    }
    word
}

/// # Safety
/// The CPU must have AVX-512, and there must be at most 64 elements.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
unsafe fn equal_masked<K: Key>(x: &[K], key: K) -> u64 {
    let (key, mut word) = (key.into(), 0);
    // SAFETY: the caller's promise. Only lanes that are within the slice are read.
    unsafe {
        let within = front_mask(x.len());
        for at in (0..64).step_by(64 / size_of::<K>()) {
            let (lanes, start) = (within >> at, x.as_ptr().wrapping_add(at));
            word |= match size_of::<K>() {
                1 => _mm512_cmpeq_epi8_mask(_mm512_maskz_loadu_epi8(lanes, start.cast()), _mm512_set1_epi8(key as i8)),
                2 => {
                    let x = _mm512_maskz_loadu_epi16(lanes as u32, start.cast());
                    _mm512_cmpeq_epi16_mask(x, _mm512_set1_epi16(key as i16)).into()
                }
                4 => {
                    let x = _mm512_maskz_loadu_epi32(lanes as u16, start.cast());
                    _mm512_cmpeq_epi32_mask(x, _mm512_set1_epi32(key as i32)).into()
                }
                _ => {
                    let x = _mm512_maskz_loadu_epi64(lanes as u8, start.cast());
                    _mm512_cmpeq_epi64_mask(x, _mm512_set1_epi64(key)).into()
                }
            } << at;
            if at + 64 / size_of::<K>() >= x.len() {
                break;
            }
        }
        word & within
    }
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

/// As `positions`, for a `w` of fewer than 128 keys, each of which is compared with whole vectors of `x`.
pub fn positions_in_few<K: Key>(out: &mut [i32], w: &[K], x: &[K]) {
    const LANES: usize = 16;
    #[cfg(target_arch = "x86_64")]
    if has_avx512() {
        // SAFETY: the CPU has AVX-512.
        return unsafe { positions_in_few_avx512(out, w, x) };
    }
    let Some(last) = x.len().checked_sub(LANES) else { return positions(out, w, x) };
    let length = i8::try_from(w.len()).expect("positions are bytes");
    dispatch!(for at in (0..x.len().div_ceil(LANES)).map(|step| last.min(step * LANES)) {
        let (sought, mut found) = (&x[at..at + LANES], [K::from(length); LANES]);
        for (&key, index) in w.iter().zip(0..length).rev() {
            for lane in 0..LANES {
                found[lane] = std::hint::select_unpredictable(sought[lane] == key, K::from(index), found[lane]);
            }
            stay_scalar();
        }
        out[at..at + LANES].iter_mut().zip(found).for_each(|(out, found)| *out = found.into() as i32);
    })
}

#[cfg(target_arch = "x86_64")]
avx512! {
    fn positions_in_few_avx512<K: Key>(out: &mut [i32], w: &[K], x: &[K]) {
        let (lanes, mut at) = (VECTOR / size_of::<K>(), 0);
        assert!(w.len() < 128);
        while at + 2 * lanes < x.len() {
            positions_of_vectors::<K, 4>(&mut out[at..], w, &x[at..]);
            at += 4 * lanes;
        }
        if at + lanes < x.len() {
            positions_of_vectors::<K, 2>(&mut out[at..], w, &x[at..]);
        } else if at < x.len() {
            positions_of_vectors::<K, 1>(&mut out[at..], w, &x[at..]);
        }
    }

    /// The results for the first `N` vectors of `x`, or for as much of them as there is.
    #[inline]
    fn positions_of_vectors<K: Key, const N: usize>(out: &mut [i32], w: &[K], x: &[K]) {
        let (lanes, mut position) = (VECTOR / size_of::<K>(), splat::<K>(w.len() as i64));
        let (mut sought, mut found) = ([zeros(); N], [position; N]);
        for (vector, sought) in sought.iter_mut().enumerate() {
            *sought = load_at(x, vector * lanes);
        }
        for &key in w.iter().rev() {
            position = subtract::<K>(position, splat::<K>(1));
            for vector in 0..N {
                found[vector] = blend::<K>(zmm::equal::<K>(sought[vector], splat::<K>(key.into())), found[vector], position);
            }
        }
        for (vector, found) in found.into_iter().enumerate() {
            store_resized::<K, i32>(out, vector * lanes, found);
        }
    }
}

/// Marks the elements of `x` for which being equal to `key` is `wanted`. Zeros follow those in the last word.
pub fn equal_to<K: Key>(out: &mut [u64], key: K, x: &[K], wanted: bool) {
    let flip = u64::from(!wanted).wrapping_neg();
    dispatch!(|simd| {
        let (chunks, rest) = x.as_chunks::<64>();
        for (out, chunk) in out.iter_mut().zip(chunks) {
            *out = equal(simd, chunk, key) ^ flip;
            stay_scalar();
        }
        if !rest.is_empty() {
            out[chunks.len()] = equal(simd, rest, key) ^ flip >> (64 - rest.len());
        }
    })
}

/// Marks the elements of `x` that equal any of `keys`.
pub fn equal_to_any<K: Key>(out: &mut [u64], keys: &[K], x: &[K]) {
    dispatch!(|simd| {
        let (chunks, rest) = x.as_chunks::<64>();
        for (out, chunk) in out.iter_mut().zip(chunks) {
            let mut word = 0;
            for &key in keys {
                word |= equal(simd, chunk, key);
                stay_scalar();
            }
            *out = word;
        }
        if let Some(out) = out.get_mut(chunks.len()) {
            let mut word = 0;
            for &key in keys {
                word |= equal(simd, rest, key);
                stay_scalar();
            }
            *out = word;
        }
    })
}

/// Marks where `pattern` starts in `x`, with a bit for each place that it fits. It must not be empty.
/// The time grows with the pattern's length when much of it matches in many places.
pub fn find<K: Key>(out: &mut [u64], pattern: &[K], x: &[K]) {
    /// The marks for the 64 places from the start of `x`, which has room for all of them if `WHOLE`.
    #[inline(always)]
    fn marks<K: Key, const WHOLE: bool>(simd: Simd, pattern: &[K], x: &[K]) -> u64 {
        let (last, from) =
            (pattern.len() - 1, |offset: usize| if WHOLE { &x[offset..offset + 64] } else { &x[offset..] });
        let mut word = equal(simd, from(0), pattern[0]) & equal(simd, from(last), pattern[last]);
        // Testing the middle always costs less than a branch that may be mispredicted.
        word &= equal(simd, from(last / 2), pattern[last / 2]);
        if last > 2 {
            for (offset, &key) in pattern[..last].iter().enumerate().skip(1) {
                if word == 0 {
                    break;
                }
                word &= equal(simd, from(offset), key);
            }
        }
        word
    }
    let whole = (x.len() + 1).saturating_sub(pattern.len()) / 64;
    dispatch!(|simd| {
        for (index, out) in out[..whole].iter_mut().enumerate() {
            *out = marks::<K, true>(simd, pattern, &x[index * 64..]);
        }
        if let Some(out) = out.get_mut(whole) {
            *out = marks::<K, false>(simd, pattern, &x[whole * 64..]);
        }
    })
}
