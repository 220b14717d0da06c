//! Folds.
//!
//! | Case | Method |
//! |---|---|
//! | sum of integers | vector sums of blocks, while the total is exact |
//! | least or greatest | vector lanes; floats start again in order if there is a NaN |
//! | sum or product of floats | one at a time |
//! | rows of 2 to 4 | vectors across rows |
//! | other rows | four at a time, to overlap their latencies; long ones of integers as lists |
//! | columns | strips of vectors; narrow tables of integers are first read as wider ones |

use std::hint::black_box;

#[cfg(target_arch = "x86_64")]
use super::avx512;
use super::{Axis, BAND, Combine, EXACT_TERMS, LONG_ROW, Maximum, Minimum, Reducer, with_types};
use crate::column::{Lane, truncate, with_lane};
use crate::math::ALL_INTEGERS;
#[cfg(target_arch = "x86_64")]
use crate::zmm::has_avx512;
use crate::{Column, ColumnMut, Simd, Type, dispatch, stay_scalar};

/// The fold of a list of a signed type. Without an initial value it must not be empty.
#[inline]
pub fn list(reducer: Reducer, x: Column, initial: Option<f64>) -> f64 {
    with_lane!(x.kind, [I8 i8, I16 i16, I32 i32, F64 f64], T => fold(reducer, x.lanes::<T>(), initial), _ => {
        panic!("no kernel for {:?}", x.kind)
    })
}

/// Shorter lists are done sooner in order.
const MIN_REGROUPED: usize = 16;

#[inline(always)]
fn fold<T: Lane>(reducer: Reducer, x: &[T], initial: Option<f64>) -> f64 {
    // The least or greatest is the same if the last element counts twice.
    let last = || initial.unwrap_or_else(|| x[x.len() - 1].into());
    match (reducer, x.len() < MIN_REGROUPED) {
        (Reducer::Add, true) => in_order::<T, super::Add>(x, initial.unwrap_or(0.0)),
        (Reducer::Add, false) => sum(x, initial.unwrap_or(0.0)),
        (Reducer::Multiply, _) => in_order::<T, super::Multiply>(x, initial.unwrap_or(1.0)),
        (Reducer::Minimum, true) => in_order::<T, Minimum>(x, last()),
        (Reducer::Minimum, false) => extreme::<T, Minimum>(x, last()),
        (Reducer::Maximum, true) => in_order::<T, Maximum>(x, last()),
        (Reducer::Maximum, false) => extreme::<T, Maximum>(x, last()),
    }
}

#[inline(always)]
fn in_order<T: Lane, C: Combine>(x: &[T], initial: f64) -> f64 {
    x.iter().rfold(initial, |result, &element| C::combine(element.into(), result))
}

/// The 16-bit halves of this many integers can be added in 32 bits.
const SUM_BLOCK: usize = 1 << 15;

#[inline(never)]
fn sum<T: Lane>(mut x: &[T], mut total: f64) -> f64 {
    let sum_of = |block: &[T]| {
        #[cfg(target_arch = "x86_64")]
        if size_of::<T>() <= 2 && has_avx512() {
            // SAFETY: the CPU has AVX-512.
            return f64::from(unsafe { avx512::narrow_sum(block) });
        }
        dispatch!(|simd| block_sum(simd, block)) as f64
    };
    if T::TYPE != Type::F64 && total == 0.0 && x.len() <= SUM_BLOCK {
        return sum_of(x);
    }
    if T::TYPE != Type::F64 && total == f64::from(truncate(total)) {
        while !x.is_empty() && total.abs() < ALL_INTEGERS {
            let (rest, block) = x.split_at(x.len().saturating_sub(SUM_BLOCK));
            total += sum_of(block);
            x = rest;
        }
    }
    in_order::<T, super::Add>(x, total)
}

#[inline(always)]
fn block_sum<T: Lane>(simd: Simd, x: &[T]) -> i64 {
    #[cfg(target_arch = "x86_64")]
    if simd >= Simd::Avx2 && T::TYPE != Type::I32 {
        use std::arch::x86_64::*;
        let vectors = x.chunks_exact(32 / size_of::<T>());
        let rest: i32 = vectors.remainder().iter().map(|element| element.cast::<i32>()).sum();
        // SAFETY: the CPU has AVX2, and each chunk is one vector.
        let lanes: [i32; 8] = unsafe {
            let mut sums = _mm256_setzero_si256();
            for vector in vectors {
                let mut pairs = _mm256_loadu_si256(vector.as_ptr().cast());
                if T::TYPE == Type::I8 {
                    pairs = _mm256_maddubs_epi16(_mm256_set1_epi8(1), pairs);
                }
                sums = _mm256_add_epi32(sums, _mm256_madd_epi16(pairs, _mm256_set1_epi16(1)));
            }
            std::mem::transmute(sums)
        };
        return (lanes.iter().sum::<i32>() + rest).into();
    }
    // The wrapped sum and the sum of the high halves together determine the sum of the low halves.
    let (mut wrapped, mut high) = (0i32, 0i32);
    for element in x {
        wrapped = wrapped.wrapping_add(element.cast());
        high += element.cast::<i32>() >> 16;
    }
    (i64::from(high) << 16) + i64::from(wrapped.wrapping_sub(high << 16) as u32)
}

/// `-´x`, for a list of at most `EXACT_TERMS` integers.
pub fn alternating_sum(x: Column) -> f64 {
    fn sum<T: Lane + Into<i32>>(x: &[T]) -> i64 {
        let block = |block: &[T]| {
            dispatch!({
                // As in `block_sum`. The complement of a number is one less than its negation.
                let (mut wrapped, mut high) = (0i32, 0i32);
                for (index, &element) in (0i32..).zip(block) {
                    let term = Into::<i32>::into(element) ^ -(index & 1);
                    wrapped = wrapped.wrapping_add(term);
                    high += if size_of::<T>() == 4 { term >> 16 } else { 0 };
                }
                match size_of::<T>() {
                    4 => (i64::from(high) << 16) + i64::from(wrapped.wrapping_sub(high << 16) as u32),
                    _ => wrapped.into(),
                }
            })
        };
        x.chunks(SUM_BLOCK).map(block).sum::<i64>() + x.len() as i64 / 2
    }
    with_lane!(x.kind, [I8 i8, I16 i16, I32 i32], T => sum(x.lanes::<T>()) as f64, _ => panic!("not integers"))
}

#[inline(never)]
fn extreme<T: Lane, C: Combine>(x: &[T], initial: f64) -> f64 {
    #[cfg(target_arch = "x86_64")]
    if has_avx512() && !initial.is_nan() {
        // SAFETY: the CPU has AVX-512.
        let best = unsafe { avx512::extreme::<T, C>(x) };
        return best.map_or_else(|| in_order::<T, C>(x, initial), |best| C::combine(best.into(), initial));
    }
    #[cfg(target_arch = "x86_64")]
    if T::TYPE == Type::F64 && Simd::current() >= Simd::Avx2 && !initial.is_nan() {
        // SAFETY: the CPU has AVX2.
        let best = unsafe { extreme_float::<C>(Column::of(x).lanes()) };
        return best.map_or_else(|| in_order::<T, C>(x, initial), |best| C::combine(best, initial));
    }
    let best = match T::TYPE {
        Type::I8 | Type::I16 => extreme_in_lanes::<T, C, 32>(x),
        _ => extreme_in_lanes::<T, C, 16>(x),
    };
    match best {
        Some(best) if !initial.is_nan() => C::combine(best.into(), initial),
        _ => in_order::<T, C>(x, initial),
    }
}

/// As `extreme_in_lanes`. One comparison finds a NaN in either of two vectors.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn extreme_float<C: Combine>(x: &[f64]) -> Option<f64> {
    use std::arch::x86_64::*;
    let better = |w, x| if C::REDUCER == Reducer::Minimum { _mm256_min_pd(w, x) } else { _mm256_max_pd(w, x) };
    let unordered = |[a, b, c, d]: [__m256d; 4]| {
        _mm256_or_pd(_mm256_cmp_pd::<_CMP_UNORD_Q>(a, b), _mm256_cmp_pd::<_CMP_UNORD_Q>(c, d))
    };
    let mut best: [__m256d; 4] = bytemuck::cast(*x.last_chunk::<16>()?);
    let mut nans = unordered(best);
    for &chunk in x.as_chunks::<16>().0 {
        let [a, b, c, d] = bytemuck::cast(chunk);
        best = [better(best[0], a), better(best[1], b), better(best[2], c), better(best[3], d)];
        nans = _mm256_or_pd(nans, unordered([a, b, c, d]));
    }
    let [a, b, c, d]: [f64; 4] = bytemuck::cast(better(better(best[0], best[1]), better(best[2], best[3])));
    if _mm256_movemask_pd(nans) == 0 { Some(C::combine(C::combine(a, b), C::combine(c, d))) } else { None }
}

/// `None` for a list that is shorter than a chunk, or may have a NaN.
fn extreme_in_lanes<T: Lane, C: Combine, const N: usize>(x: &[T]) -> Option<T> {
    let last = *x.last_chunk::<N>()?;
    dispatch!({
        // A sum is NaN if any term is, and is cheaper to keep than a test.
        let (mut best, mut sums) = (last, last);
        for chunk in x.as_chunks::<N>().0 {
            for lane in 0..N {
                best[lane] = C::combine(best[lane], chunk[lane]);
                sums[lane] = sums[lane].plus(chunk[lane]);
            }
            stay_scalar();
        }
        let mut half = N / 2;
        while half > 0 {
            for lane in 0..half {
                best[lane] = C::combine(best[lane], best[lane + half]);
            }
            half /= 2;
        }
        // Seen together with the loop, the test would have the compiler shuffle the sums in every step.
        let has_nan =
            T::TYPE == Type::F64 && black_box(&sums).iter().fold(false, |any, &sum| any | sum.into().is_nan());
        (!has_nan).then_some(best[0])
    })
}

/// The sum in a fixed order that suits vectors: sixteen interleaved sums, added in pairs.
pub fn unordered_sum(x: &[f64]) -> f64 {
    const N: usize = 16;
    dispatch!({
        let (chunks, rest) = x.as_chunks::<N>();
        let mut sums = [0.0; N];
        for chunk in chunks {
            for lane in 0..N {
                sums[lane] += chunk[lane];
            }
        }
        // Seen together with the loop, the additions in pairs would have it use narrower vectors.
        let mut sums = black_box(sums);
        for half in [8, 4, 2, 1] {
            for lane in 0..half {
                sums[lane] += sums[lane + half];
            }
        }
        rest.iter().fold(sums[0], |sum, element| sum + element)
    })
}

/// Folds along an axis. The types are those of `Reducer::types`.
pub fn axis(reducer: Reducer, x: Column, out: ColumnMut, axis: Axis) {
    assert!(x.len == out.len * axis.length);
    with_types!(along, reducer, x, out, axis)
}

#[inline(always)]
fn along<T: Lane, A: Lane, C: Combine>(x: &[T], out: &mut [A], axis: Axis) {
    #[cfg(target_arch = "x86_64")]
    if has_avx512() {
        /// Shorter rows are done faster by vectors across them.
        const MIN_ROW: usize = 5;
        let regroups = C::regroups::<T>(axis.length);
        if axis.width > 1 {
            for (block, out) in x.chunks_exact(axis.length * axis.width).zip(out.chunks_exact_mut(axis.width)) {
                // SAFETY: the CPU has AVX-512.
                unsafe { avx512::fold_columns::<T, A, C>(block, out, regroups && T::TYPE != Type::F64) };
            }
            return;
        }
        // SAFETY: likewise.
        if regroups && axis.length >= MIN_ROW && unsafe { avx512::rows::<T, A, C, false>(x, out, axis.length) } {
            return;
        }
    }
    if axis.width > 1 && out.len() == axis.width && axis.length < MIN_WIDENED_ROWS {
        accumulate::<T, A, C>(x, out, true)
    } else {
        any_axis::<T, A, C>(x, out, axis)
    }
}

#[inline(never)]
fn any_axis<T: Lane, A: Lane, C: Combine>(x: &[T], out: &mut [A], Axis { length, width }: Axis) {
    if width > 1 {
        let blocks = x.chunks_exact(length * width).zip(out.chunks_exact_mut(width));
        return blocks.for_each(|(block, out)| columns::<T, A, C>(block, out, length));
    }
    if length >= LONG_ROW && C::regroups::<T>(length) {
        for (row, out) in x.chunks_exact(length).zip(out) {
            *out = A::from_f64(fold(C::REDUCER, row, None));
        }
        return;
    }
    dispatch!(match length {
        2 => short_rows::<T, A, C, 2>(x, out),
        3 => short_rows::<T, A, C, 3>(x, out),
        4 => short_rows::<T, A, C, 4>(x, out),
        _ => {
            let (groups, rest) = out.as_chunks_mut::<4>();
            let (grouped, others) = x.split_at(groups.len() * 4 * length);
            for (group, out) in groups.iter_mut().enumerate() {
                *out = rows::<T, A, C, 4>(&grouped[group * 4 * length..], length);
            }
            for (row, out) in rest.iter_mut().enumerate() {
                [*out] = rows::<T, A, C, 1>(&others[row * length..], length);
            }
        }
    })
}

#[inline(always)]
fn short_rows<T: Lane, A: Lane, C: Combine, const LENGTH: usize>(x: &[T], out: &mut [A]) {
    for (row, out) in x.as_chunks::<LENGTH>().0.iter().zip(out) {
        [*out] = rows::<T, A, C, 1>(row, LENGTH);
    }
}

/// The folds of the first `N` rows.
#[inline(always)]
fn rows<T: Lane, A: Lane, C: Combine, const N: usize>(x: &[T], length: usize) -> [A; N] {
    let (mut rows, mut results) = ([x; N], [A::default(); N]);
    for row in 0..N {
        rows[row] = &x[row * length..][..length];
        results[row] = rows[row][length - 1].cast();
    }
    for index in (0..length - 1).rev() {
        for row in 0..N {
            results[row] = C::combine(rows[row][index].cast(), results[row]);
        }
    }
    results
}

/// The lanes of the widest strip that every type has.
const STRIP: usize = 16;
/// A narrow table of integers with this many rows is worth reading as a wider one.
const MIN_WIDENED_ROWS: usize = 8 * STRIP;

fn columns<T: Lane, A: Lane, C: Combine>(x: &[T], out: &mut [A], length: usize) {
    let width = out.len();
    if T::TYPE != Type::F64 && width < STRIP && (MIN_WIDENED_ROWS..=EXACT_TERMS).contains(&length) {
        let wide = &mut [A::default(); STRIP * STRIP][..STRIP * width];
        let (rest, grouped) = x.split_at(length % STRIP * width);
        accumulate::<T, A, C>(grouped, wide, true);
        accumulate::<A, A, C>(wide, out, true);
        accumulate::<T, A, C>(rest, out, false);
    } else {
        accumulate::<T, A, C>(x, out, true);
    }
}

/// Folds rows into `out`, or if `fresh`, into a copy of the last row.
#[inline(never)]
fn accumulate<T: Lane, A: Lane, C: Combine>(mut x: &[T], out: &mut [A], mut fresh: bool) {
    dispatch!(while !x.is_empty() {
        let (rest, band) = x.split_at(x.len().saturating_sub(BAND * out.len()));
        match out.len() {
            64.. if size_of::<A>() <= 2 => strips::<T, A, C, 64>(band, out, fresh),
            STRIP.. => strips::<T, A, C, STRIP>(band, out, fresh),
            8.. => strips::<T, A, C, 8>(band, out, fresh),
            4.. => strips::<T, A, C, 4>(band, out, fresh),
            _ => strips::<T, A, C, 1>(band, out, fresh),
        }
        (x, fresh) = (rest, false);
    })
}

/// Folds a band of whole rows in strips of `N` columns, of which there is at least one. The last overlaps the one
/// before, so it starts from what `out` held before any.
#[inline(always)]
fn strips<T: Lane, A: Lane, C: Combine, const N: usize>(band: &[T], out: &mut [A], fresh: bool) {
    let (width, last) = (out.len(), out.len() - N);
    assert!(band.len() >= width);
    let (ending, mut column) = (*out.last_chunk::<N>().expect("there is a strip"), 0);
    loop {
        let out = out[column..].first_chunk_mut::<N>().expect("no strip starts after the last");
        let (mut results, mut at) = (if column == last { ending } else { *out }, band.len() + column);
        // SAFETY: `at` is only ever a whole number of rows before the end of the band, and `column` more.
        let row = |at: usize| unsafe { band.get_unchecked(at..at + N) };
        if fresh {
            at -= width;
            (0..N).for_each(|lane| results[lane] = row(at)[lane].cast());
        }
        while at >= width {
            at -= width;
            (0..N).for_each(|lane| results[lane] = C::combine(row(at)[lane].cast(), results[lane]));
            stay_scalar();
        }
        *out = results;
        if column == last {
            return;
        }
        column = last.min(column + N);
    }
}
