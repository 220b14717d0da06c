//! Scans.
//!
//! | Case | Method |
//! |---|---|
//! | sums of integers | eight 32-bit lanes in three steps, checked for overflow |
//! | least or greatest | chunks that change nothing are filled; other integers go a vector at a time, in doubling steps |
//! | floats and short rows | one at a time |
//! | columns | strips of vectors |

#[cfg(target_arch = "x86_64")]
use super::avx512;
use super::{Add, Axis, BAND, Combine, EXACT_TERMS, LONG_ROW, Maximum, Minimum, Multiply, Reducer, with_types};
use crate::column::{Lane, with_lane};
#[cfg(target_arch = "x86_64")]
use crate::zmm::{VECTOR, has_avx512};
use crate::{Column, ColumnMut, Simd, Type, dispatch};

/// Scans a list of a signed type, starting from `initial`, which the type of `out` must hold. That type is floats,
/// or for a sum of integers 32 bits, or for the least or greatest the list's own. Returns false if a sum
/// overflowed, or came near to it.
pub fn list(reducer: Reducer, x: Column, initial: f64, out: ColumnMut) -> bool {
    assert!(x.len == out.len);
    with_lane!(x.kind, [I8 i8, I16 i16, I32 i32, F64 f64], T => {
        let x = x.lanes::<T>();
        match reducer {
            Reducer::Minimum if out.kind == T::TYPE => extremes::<T, Minimum>(x, initial.cast(), out.lanes()),
            Reducer::Maximum if out.kind == T::TYPE => extremes::<T, Maximum>(x, initial.cast(), out.lanes()),
            Reducer::Add if out.kind == Type::I32 && T::TYPE != Type::F64 => return sums(x, initial.cast(), out.lanes()),
            Reducer::Add => float_sums(x, initial, out.lanes()),
            Reducer::Multiply => _ = in_order::<T, f64, Multiply>(x, initial, out.lanes()),
            Reducer::Minimum => _ = in_order::<T, f64, Minimum>(x, initial, out.lanes()),
            Reducer::Maximum => _ = in_order::<T, f64, Maximum>(x, initial, out.lanes()),
        }
    }, _ => panic!("no kernel for {:?}", x.kind));
    true
}

/// Returns the last result.
#[inline(always)]
fn in_order<T: Lane, A: Lane, C: Combine>(x: &[T], mut result: A, out: &mut [A]) -> A {
    for (element, out) in x.iter().zip(out) {
        result = C::combine(result, element.cast());
        *out = result;
    }
    result
}

fn float_sums<T: Lane>(x: &[T], initial: f64, out: &mut [f64]) {
    if T::TYPE == Type::F64 || x.len() >= EXACT_TERMS || initial != f64::from(initial as i32) {
        in_order::<T, f64, Add>(x, initial, out);
        return;
    }
    #[cfg(target_arch = "x86_64")]
    if has_avx512() {
        // SAFETY: the CPU has AVX-512.
        unsafe { avx512::sums(x, initial, out) };
        return;
    }
    // Integer addition has less latency.
    let mut total = initial as i64;
    for (element, out) in x.iter().zip(out) {
        total += i64::from(element.cast::<i32>());
        *out = total as f64;
    }
}

fn sums<T: Lane>(x: &[T], initial: i32, out: &mut [i32]) -> bool {
    #[cfg(target_arch = "x86_64")]
    if has_avx512() {
        // SAFETY: the CPU has AVX-512.
        return unsafe { avx512::sums(x, initial, out) };
    }
    dispatch!(|simd| {
        let (mut done, mut total) = (0, initial);
        #[cfg(target_arch = "x86_64")]
        if simd >= Simd::Avx2 {
            // SAFETY: the CPU has AVX2.
            let Some(last) = (unsafe { avx2::sums(x, initial, out) }) else { return false };
            (done, total) = (x.len() / 8 * 8, last);
        }
        for (element, out) in x[done..].iter().zip(&mut out[done..]) {
            let Some(sum) = total.checked_add(element.cast()) else { return false };
            (total, *out) = (sum, sum);
        }
        true
    })
}

fn extremes<T: Lane, C: Combine>(x: &[T], mut best: T, out: &mut [T]) {
    const N: usize = 32;
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the CPU has AVX-512.
    if has_avx512() && unsafe { avx512::extremes::<T, C>(x, best, out) } {
        return;
    }
    dispatch!(|simd| {
        let ((chunks, rest), (out_chunks, out_rest)) = (x.as_chunks::<N>(), out.as_chunks_mut::<N>());
        for (chunk, out) in chunks.iter().zip(out_chunks) {
            let mut settled = true;
            for &element in chunk {
                settled &= if C::REDUCER == Reducer::Minimum { element >= best } else { element <= best };
            }
            if settled {
                *out = [best; N];
                continue;
            }
            #[cfg(target_arch = "x86_64")]
            if simd >= Simd::Avx2 && T::TYPE != Type::F64 {
                // SAFETY: the CPU has AVX2.
                best = unsafe { avx2::extremes::<T, C>(chunk, best, out) };
                continue;
            }
            best = in_order::<T, T, C>(chunk, best, out);
        }
        in_order::<T, T, C>(rest, best, out_rest);
    })
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;
    use std::mem::transmute;

    use super::{Combine, Lane, Reducer, Type};

    /// As `block_sums`. Narrow elements need no check in each group, as long as the total is well within range.
    ///
    /// # Safety
    /// The CPU must have AVX2.
    #[inline(always)]
    pub unsafe fn sums<T: Lane>(x: &[T], mut total: i32, out: &mut [i32]) -> Option<i32> {
        const BLOCK: usize = 1 << 10;
        const MAX_TOTAL: u32 = i32::MAX as u32 - ((BLOCK as u32) << 15);
        for (block, out) in x.chunks(BLOCK).zip(out.chunks_mut(BLOCK)) {
            if T::TYPE != Type::I32 && total.unsigned_abs() > MAX_TOTAL {
                return None;
            }
            // SAFETY: the caller's promise.
            total = unsafe { block_sums(block, total, out)? };
        }
        Some(total)
    }

    /// Scans the whole groups of eight integers. Returns the last result, or `None` if a sum of 32-bit ones overflowed.
    ///
    /// # Safety
    /// The CPU must have AVX2.
    #[inline(always)]
    unsafe fn block_sums<T: Lane>(x: &[T], initial: i32, out: &mut [i32]) -> Option<i32> {
        // SAFETY: the caller's promise. Eight 32-bit integers are a vector.
        unsafe {
            let (mut carry, mut overflow) = (_mm256_set1_epi32(initial), _mm256_setzero_si256());
            for (group, out) in x.as_chunks::<8>().0.iter().zip(out.as_chunks_mut::<8>().0) {
                let mut lanes = [0i32; 8];
                for lane in 0..8 {
                    lanes[lane] = group[lane].cast();
                }
                let elements = transmute::<[i32; 8], __m256i>(lanes);
                let within = prefix_sums(elements);
                let results = _mm256_add_epi32(carry, within);
                // Taking the carry from `within` keeps the slow permutation off the chain between groups.
                carry = _mm256_add_epi32(carry, _mm256_permutevar8x32_epi32(within, _mm256_set1_epi32(7)));
                if T::TYPE == Type::I32 {
                    let before = _mm256_sub_epi32(results, elements);
                    let flipped =
                        _mm256_and_si256(_mm256_xor_si256(results, before), _mm256_xor_si256(results, elements));
                    overflow = _mm256_or_si256(overflow, flipped);
                }
                *out = transmute::<__m256i, [i32; 8]>(results);
            }
            (_mm256_movemask_ps(_mm256_castsi256_ps(overflow)) == 0).then_some(_mm256_cvtsi256_si32(carry))
        }
    }

    /// Scans integers for the least or greatest, in their own width. Returns the last result.
    ///
    /// # Safety
    /// The CPU must have AVX2.
    #[inline(always)]
    pub unsafe fn extremes<T: Lane, C: Combine>(x: &[T; 32], best: T, out: &mut [T; 32]) -> T {
        // SAFETY: the caller's promise. There are as many vectors as an element has bytes.
        unsafe {
            let (size, places) = (
                size_of::<T>(),
                _mm256_broadcastsi128_si256(_mm_set_epi64x(0x0F0E_0D0C_0B0A_0908, 0x0706_0504_0302_0100)),
            );
            let last = _mm256_or_si256(places, _mm256_set1_epi8(16 - size as i8));
            let mut carry = [best; 32].as_ptr().cast::<__m256i>().read_unaligned();
            for index in 0..size {
                let mut within = x.as_ptr().cast::<__m256i>().add(index).read_unaligned();
                for distance in [1, 2, 4, 8] {
                    if distance >= size {
                        // A lane with nothing that far before it takes itself.
                        let before = _mm256_sub_epi8(places, _mm256_set1_epi8(distance as i8));
                        within = better::<T, C>(within, _mm256_shuffle_epi8(within, _mm256_min_epu8(before, places)));
                    }
                }
                let ends = _mm256_shuffle_epi8(within, last);
                within = better::<T, C>(within, _mm256_permute2x128_si256::<0x20>(within, ends));
                out.as_mut_ptr().cast::<__m256i>().add(index).write_unaligned(better::<T, C>(carry, within));
                carry = better::<T, C>(carry, better::<T, C>(ends, _mm256_permute2x128_si256::<0x01>(ends, ends)));
            }
            T::from_i32(_mm256_cvtsi256_si32(carry))
        }
    }

    #[inline(always)]
    unsafe fn better<T, C: Combine>(w: __m256i, x: __m256i) -> __m256i {
        // SAFETY: the caller has AVX2.
        unsafe {
            match (C::REDUCER, size_of::<T>()) {
                (Reducer::Minimum, 1) => _mm256_min_epi8(w, x),
                (Reducer::Minimum, 2) => _mm256_min_epi16(w, x),
                (Reducer::Minimum, _) => _mm256_min_epi32(w, x),
                (_, 1) => _mm256_max_epi8(w, x),
                (_, 2) => _mm256_max_epi16(w, x),
                _ => _mm256_max_epi32(w, x),
            }
        }
    }

    #[inline(always)]
    unsafe fn prefix_sums(x: __m256i) -> __m256i {
        // SAFETY: the caller has AVX2.
        unsafe {
            let x = _mm256_add_epi32(x, _mm256_slli_si256::<4>(x));
            let x = _mm256_add_epi32(x, _mm256_slli_si256::<8>(x));
            let ends = _mm256_shuffle_epi32::<0xFF>(x);
            _mm256_add_epi32(x, _mm256_permute2x128_si256::<0x08>(ends, ends))
        }
    }
}

/// Scans along an axis. The types are those of `Reducer::types`.
pub fn axis(reducer: Reducer, x: Column, out: ColumnMut, axis: Axis) {
    assert!(x.len == out.len);
    with_types!(along, reducer, x, out, axis)
}

fn along<T: Lane, A: Lane, C: Combine>(x: &[T], out: &mut [A], Axis { length, width }: Axis) {
    #[cfg(target_arch = "x86_64")]
    if has_avx512() {
        if width > 1 {
            // SAFETY: the CPU has AVX-512.
            return unsafe { avx512::scan_columns::<T, A, C>(x, out, Axis { length, width }) };
        }
        let fits = (2..=VECTOR / size_of::<A>()).contains(&length);
        // SAFETY: likewise.
        if fits && C::regroups::<T>(length) && unsafe { avx512::rows::<T, A, C, true>(x, out, length) } {
            return;
        }
        if length > 1 && C::REDUCER == Reducer::Add && C::regroups::<T>(length) {
            for (row, out) in x.chunks_exact(length).zip(out.chunks_exact_mut(length)) {
                // SAFETY: likewise. The type of the result holds the sums.
                unsafe { avx512::sums(row, A::default(), out) };
            }
            return;
        }
    }
    if width > 1 {
        return dispatch!(for (x, out) in x.chunks_exact(length * width).zip(out.chunks_exact_mut(length * width)) {
            for band in (0..x.len()).step_by(BAND * width) {
                let rows = band..x.len().min(band + BAND * width);
                let column = strips::<T, A, C, 16>(x, out, rows.clone(), width, 0);
                let column = strips::<T, A, C, 4>(x, out, rows.clone(), width, column);
                strips::<T, A, C, 1>(x, out, rows, width, column);
            }
        });
    }
    if length >= LONG_ROW && A::TYPE == if C::REDUCER == Reducer::Add { Type::I32 } else { T::TYPE } {
        for (row, out) in x.chunks_exact(length).zip(out.chunks_exact_mut(length)) {
            out[0] = row[0].cast();
            if !list(C::REDUCER, Column::of(&row[1..]), row[0].into(), ColumnMut::of(&mut out[1..])) {
                rows::<T, A, C>(row, out, length);
            }
        }
        return;
    }
    dispatch!(match length {
        2 => rows::<T, A, C>(x, out, 2),
        3 => rows::<T, A, C>(x, out, 3),
        4 => rows::<T, A, C>(x, out, 4),
        _ => rows::<T, A, C>(x, out, length),
    })
}

#[inline(always)]
fn rows<T: Lane, A: Lane, C: Combine>(x: &[T], out: &mut [A], length: usize) {
    for (row, out) in x.chunks_exact(length).zip(out.chunks_exact_mut(length)) {
        out[0] = row[0].cast();
        in_order::<T, A, C>(&row[1..], row[0].cast(), &mut out[1..]);
    }
}

/// Does as many strips of `N` columns as fit from `column` on, in the rows that start in a range. Returns where the
/// strips end.
#[inline(always)]
fn strips<T: Lane, A: Lane, C: Combine, const N: usize>(
    x: &[T],
    out: &mut [A],
    rows: std::ops::Range<usize>,
    width: usize,
    mut column: usize,
) -> usize {
    let (x, out) = (&x[..rows.end], &mut out[..rows.end]);
    while column + N <= width {
        let (mut results, mut at) = ([A::default(); N], rows.start + column);
        if rows.start == 0 {
            let row = &x[at..at + N];
            for lane in 0..N {
                results[lane] = row[lane].cast();
            }
            out[at..at + N].copy_from_slice(&results);
            at += width;
        } else {
            results.copy_from_slice(&out[at - width..][..N]);
        }
        while let Some(row) = x.get(at..at + N) {
            for lane in 0..N {
                results[lane] = C::combine(results[lane], row[lane].cast());
            }
            out[at..at + N].copy_from_slice(&results);
            at += width;
        }
        column += N;
    }
    column
}
