//! Folds and scans with AVX-512. Elements of type `T` are loaded as the lanes `A` of the result.
//!
//! Within a vector, each step combines every lane with one twice as far before it as in the last. That scans all the
//! short rows that the vector holds, and their last lanes are their folds.

use super::{Axis, Combine, Reducer};
use crate::Type;
use crate::column::Lane;
use crate::structure::DIVISIONS;
use crate::zmm::*;

/// The vectors that are worked on together, to hide each other's latency.
const TOGETHER: usize = 4;

const fn lanes<A>() -> usize {
    VECTOR / size_of::<A>()
}

avx512! {
    #[inline]
    fn combine<A: Lane, C: Combine>(w: Vector, x: Vector) -> Vector {
        let (left, right) = (_mm512_castsi512_pd(w), _mm512_castsi512_pd(x));
        // The instructions for floats give their second argument if either is NaN.
        match (C::REDUCER, A::TYPE) {
            (Reducer::Add, Type::F64) => _mm512_castpd_si512(_mm512_add_pd(left, right)),
            (Reducer::Multiply, _) => _mm512_castpd_si512(_mm512_mul_pd(left, right)),
            (Reducer::Minimum, Type::F64) => _mm512_castpd_si512(_mm512_min_pd(right, left)),
            (Reducer::Maximum, Type::F64) => _mm512_castpd_si512(_mm512_max_pd(left, right)),
            (Reducer::Add, _) => add::<A>(w, x),
            (Reducer::Minimum, _) => min::<A>(w, x),
            (Reducer::Maximum, _) => max::<A>(w, x),
        }
    }

    #[inline]
    fn converted<T: Lane, A: Lane>(x: Vector) -> Vector {
        if A::TYPE == Type::F64 && T::TYPE != Type::F64 {
            _mm512_castpd_si512(_mm512_cvtepi32_pd(_mm512_castsi512_si256(resized::<T, i32>(x))))
        } else {
            resized::<T, A>(x)
        }
    }

    /// The elements from `at` on, with zeros for those that there are not.
    #[inline]
    fn load<T: Lane, A: Lane>(x: &[T], at: usize) -> Vector {
        converted::<T, A>(if at + lanes::<A>() <= x.len() {
            // SAFETY: that was just checked.
            load_exactly(unsafe { x.get_unchecked(at..at + lanes::<A>()) })
        } else {
            load_front(&x[at.min(x.len())..])
        })
    }

    #[inline]
    fn copies<A: Lane>(number: A) -> Vector {
        splat::<A>(if A::TYPE == Type::F64 { number.into().to_bits() as i64 } else { number.cast::<i32>().into() })
    }

    #[inline]
    fn first_lane<A: Lane>(vector: Vector) -> A {
        let word = _mm_cvtsi128_si64(_mm512_castsi512_si128(vector));
        if A::TYPE == Type::F64 { A::from_f64(f64::from_bits(word as u64)) } else { A::from_i32(word as i32) }
    }

    /// Where either has a NaN.
    #[inline]
    fn nans<T: Lane>(w: Vector, x: Vector) -> u8 {
        if T::TYPE != Type::F64 {
            return 0;
        }
        _mm512_cmp_pd_mask::<_CMP_UNORD_Q>(_mm512_castsi512_pd(w), _mm512_castsi512_pd(x))
    }

    #[inline]
    fn fold_lanes<A: Lane, C: Combine>(mut x: Vector) -> A {
        x = combine::<A, C>(x, _mm512_shuffle_i64x2::<0x4E>(x, x));
        x = combine::<A, C>(x, _mm512_shuffle_i64x2::<0xB1>(x, x));
        x = combine::<A, C>(x, _mm512_shuffle_epi32::<0x4E>(x));
        if size_of::<A>() <= 4 {
            x = combine::<A, C>(x, _mm512_srli_epi64::<32>(x));
        }
        if size_of::<A>() <= 2 {
            x = combine::<A, C>(x, _mm512_srli_epi64::<16>(x));
        }
        if size_of::<A>() == 1 {
            x = combine::<A, C>(x, _mm512_srli_epi64::<8>(x));
        }
        first_lane(x)
    }

    /// The least or greatest of a list that is not empty, unless it has a NaN.
    pub fn extreme<T: Lane, C: Combine>(x: &[T]) -> Option<T> {
        /// After so many steps, narrow integers are checked for one that nothing can pass.
        const STEPS: usize = 4;
        let (step, first) = (TOGETHER * lanes::<T>(), copies(x[0]));
        let (mut best, mut unordered, mut at) = (first, 0, 0);
        if x.len() >= step {
            let sign = 1 << (8 * size_of::<T>() - 1);
            let bound = splat::<T>(if C::REDUCER == Reducer::Minimum { sign } else { !sign });
            let mut bests = [first; TOGETHER];
            for (index, chunk) in x.chunks_exact(step).enumerate() {
                let mut own = [first; TOGETHER];
                for vector in 0..TOGETHER {
                    own[vector] = load::<T, T>(chunk, vector * lanes::<T>());
                    bests[vector] = combine::<T, C>(bests[vector], own[vector]);
                }
                unordered |= nans::<T>(own[0], own[1]) | nans::<T>(own[2], own[3]);
                if size_of::<T>() <= 2 && index % STEPS == STEPS - 1 {
                    let all = combine::<T, C>(combine::<T, C>(bests[0], bests[1]), combine::<T, C>(bests[2], bests[3]));
                    if equal::<T>(all, bound) != 0 {
                        return Some(first_lane(bound));
                    }
                }
            }
            best = combine::<T, C>(combine::<T, C>(bests[0], bests[1]), combine::<T, C>(bests[2], bests[3]));
            at = x.len() / step * step;
        }
        while at < x.len() {
            let own = blend::<T>(front_mask(x.len() - at), first, load_front(&x[at..]));
            unordered |= nans::<T>(own, own);
            best = combine::<T, C>(best, own);
            at += lanes::<T>();
        }
        if unordered == 0 { Some(fold_lanes::<T, C>(best)) } else { None }
    }

    /// The sum of at most `2⋆15` integers of one or two bytes.
    pub fn narrow_sum<T: Lane>(x: &[T]) -> i32 {
        let step = TOGETHER * lanes::<T>();
        // Bytes are made unsigned, which adds 128 to each lane.
        let quads = |x: Vector| match size_of::<T>() {
            1 => _mm512_sad_epu8(_mm512_xor_si512(x, splat::<i8>(-128)), zeros()),
            _ => _mm512_madd_epi16(x, splat::<i16>(1)),
        };
        let (mut sums, mut at) = ([zeros(); TOGETHER], x.len() / step * step);
        for chunk in x.chunks_exact(step) {
            for (vector, sum) in sums.iter_mut().enumerate() {
                *sum = add::<i32>(*sum, quads(load::<T, T>(chunk, vector * lanes::<T>())));
            }
        }
        let mut sum = add::<i32>(add::<i32>(sums[0], sums[1]), add::<i32>(sums[2], sums[3]));
        while at < x.len() {
            sum = add::<i32>(sum, quads(load_front(&x[at..])));
            at += lanes::<T>();
        }
        fold_lanes::<i32, super::Add>(sum) - if size_of::<T>() == 1 { 128 * at as i32 } else { 0 }
    }

    /// Scans a vector. `places` has the place of each lane in its row, which is below `length`.
    #[inline]
    fn scan_lanes<A: Lane, C: Combine>(mut x: Vector, places: Vector, length: usize) -> Vector {
        for step in 0..lanes::<A>().ilog2() {
            if 1 << step >= length {
                break;
            }
            let distance = splat::<A>(1 << step);
            let before = permute::<A>(subtract::<A>(iota::<A>(), distance), x);
            x = blend::<A>(less::<A>(places, distance), combine::<A, C>(before, x), x);
        }
        x
    }

    #[inline]
    fn last_lane<A: Lane>(x: Vector) -> Vector {
        permute::<A>(splat::<A>(lanes::<A>() as i64 - 1), x)
    }

    /// Scans for the least or greatest. False, with anything written, if there is a NaN.
    pub fn extremes<T: Lane, C: Combine>(x: &[T], initial: T, out: &mut [T]) -> bool {
        let (step, mut best) = (TOGETHER * lanes::<T>(), copies(initial));
        let mut unordered = nans::<T>(best, best);
        let scan = |best: &mut Vector, own: Vector| {
            let within = scan_lanes::<T, C>(own, iota::<T>(), lanes::<T>());
            let results = combine::<T, C>(*best, within);
            *best = combine::<T, C>(*best, last_lane::<T>(within));
            results
        };
        for (chunk, out) in x.chunks_exact(step).zip(out.chunks_exact_mut(step)) {
            let mut own = [best; TOGETHER];
            for (vector, own) in own.iter_mut().enumerate() {
                *own = load::<T, T>(chunk, vector * lanes::<T>());
            }
            unordered |= nans::<T>(own[0], own[1]) | nans::<T>(own[2], own[3]);
            let all = combine::<T, C>(combine::<T, C>(own[0], own[1]), combine::<T, C>(own[2], own[3]));
            if equal::<i64>(combine::<T, C>(best, all), best) == 0xFF {
                own = [best; TOGETHER];
            } else {
                for own in &mut own {
                    *own = scan(&mut best, *own);
                }
            }
            for (vector, results) in own.into_iter().enumerate() {
                store_at(out, vector * lanes::<T>(), lanes::<T>(), results);
            }
        }
        let mut at = x.len() / step * step;
        while at < x.len() {
            let own = blend::<T>(front_mask(x.len() - at), best, load_front(&x[at..]));
            unordered |= nans::<T>(own, own);
            let is_settled = at >= step && equal::<i64>(combine::<T, C>(best, own), best) == 0xFF;
            store_at(out, at, lanes::<T>(), if is_settled { best } else { scan(&mut best, own) });
            at += lanes::<T>();
        }
        unordered == 0
    }

    /// Scans integers for their sums, which floats must hold exactly. False if those of 32 bits overflowed.
    pub fn sums<T: Lane, A: Lane>(x: &[T], initial: A, out: &mut [A]) -> bool {
        /// The signs of sums are checked after so many steps.
        const STEPS: usize = 16;
        let may_overflow = (x.len() as f64) * f64::from(1u32 << (8 * size_of::<T>().min(4) - 1)) + initial.into().abs() > i32::MAX.into();
        let (mut total, mut overflow) = (copies(initial), zeros());
        for (index, at) in (0..x.len()).step_by(lanes::<A>()).enumerate() {
            let own = load::<T, A>(x, at);
            let mut within = own;
            for step in 0..lanes::<A>().ilog2() {
                let moved = permute::<A>(subtract::<A>(iota::<A>(), splat::<A>(1 << step)), within);
                within = combine::<A, super::Add>(within, blend::<A>(u64::MAX << (1 << step), zeros(), moved));
            }
            let results = combine::<A, super::Add>(total, within);
            total = combine::<A, super::Add>(total, last_lane::<A>(within));
            store_at(out, at, lanes::<A>(), results);
            if A::TYPE == Type::I32 && may_overflow {
                let before = subtract::<A>(results, own);
                let flipped = _mm512_and_si512(_mm512_xor_si512(results, before), _mm512_xor_si512(results, own));
                overflow = _mm512_or_si512(overflow, flipped);
                if index % STEPS == 0 && less::<A>(overflow, zeros()) != 0 {
                    return false;
                }
            }
        }
        less::<A>(overflow, zeros()) == 0
    }

    /// Folds, or if `SCAN` scans, rows of two or more elements, in any order. False, with anything written, if there is
    /// a NaN. Only rows that fit a vector can be scanned.
    pub fn rows<T: Lane, A: Lane, C: Combine, const SCAN: bool>(x: &[T], out: &mut [A], length: usize) -> bool {
        let mut unordered = 0;
        if length <= lanes::<A>() {
            let rows = usize::from(DIVISIONS[length].quotients[lanes::<A>() - length]) + 1;
            let places = resized::<i8, A>(load_front(&DIVISIONS[length].remainders));
            let ends = _mm512_maskz_compress_epi8(equal::<A>(places, splat::<A>(length as i64 - 1)), iota::<i8>());
            let ends = resized::<i8, A>(ends);
            let (mut from, mut to) = (0, 0);
            while from < x.len() {
                let own = load::<T, A>(x, from);
                unordered |= nans::<T>(own, own);
                let scanned = scan_lanes::<A, C>(own, places, length);
                // Each store runs on into the place of the next.
                if SCAN {
                    store_at(out, from, lanes::<A>(), scanned);
                } else {
                    store_at(out, to, lanes::<A>() / 2, permute::<A>(ends, scanned));
                }
                (from, to) = (from + rows * length, to + rows);
            }
            return unordered == 0;
        }
        assert!(!SCAN);
        // The last vector of a row overlaps the one before, which matters only to a sum.
        let (last, fresh) = (length - lanes::<A>(), u64::MAX << (length.wrapping_neg() % lanes::<A>()));
        for (row, out) in x.chunks_exact(length).zip(out) {
            let mut result = load::<T, A>(row, last);
            unordered |= nans::<T>(result, result);
            if C::REDUCER == Reducer::Add {
                result = blend::<A>(fresh, zeros(), result);
            }
            let mut at = 0;
            while at + lanes::<A>() < last {
                let (one, other) = (load::<T, A>(row, at), load::<T, A>(row, at + lanes::<A>()));
                unordered |= nans::<T>(one, other);
                result = combine::<A, C>(result, combine::<A, C>(one, other));
                at += 2 * lanes::<A>();
            }
            if at < last {
                let own = load::<T, A>(row, at);
                unordered |= nans::<T>(own, own);
                result = combine::<A, C>(result, own);
            }
            *out = fold_lanes::<A, C>(result);
        }
        unordered == 0
    }

    /// Folds the rows of one table. Unless it `regroups`, that is done in order.
    pub fn fold_columns<T: Lane, A: Lane, C: Combine>(x: &[T], out: &mut [A], regroups: bool) {
        let width = out.len();
        if width > lanes::<A>() || !regroups || x.len() < 2 * TOGETHER * lanes::<A>() {
            return in_strips::<T, A, C, false>(x, out, width);
        }
        // A vector holds several rows, and anything after them.
        let step = (usize::from(DIVISIONS[width].quotients[lanes::<A>() - width]) + 1) * width;
        let mut results = [zeros(); TOGETHER];
        for (vector, result) in results.iter_mut().enumerate() {
            *result = load::<T, A>(x, vector * step);
        }
        let mut at = TOGETHER * step;
        while at + TOGETHER * lanes::<A>() <= x.len() {
            for (vector, result) in results.iter_mut().enumerate() {
                *result = combine::<A, C>(*result, load::<T, A>(x, at + vector * step));
            }
            at += TOGETHER * step;
        }
        let mut all = combine::<A, C>(combine::<A, C>(results[0], results[1]), combine::<A, C>(results[2], results[3]));
        while at < x.len() {
            all = blend::<A>(front_mask(x.len() - at), all, combine::<A, C>(all, load::<T, A>(x, at)));
            at += step;
        }
        let mut distance = width;
        while distance < step {
            let later = permute::<A>(add::<A>(iota::<A>(), splat::<A>(distance as i64)), all);
            all = blend::<A>(front_mask(step - distance), all, combine::<A, C>(all, later));
            distance *= 2;
        }
        store_front(out, all);
    }

    /// Scans down the columns of each table. Floats are done in order.
    pub fn scan_columns<T: Lane, A: Lane, C: Combine>(x: &[T], out: &mut [A], Axis { length, width }: Axis) {
        for (x, out) in x.chunks_exact(length * width).zip(out.chunks_exact_mut(length * width)) {
            if 4 * width <= lanes::<A>() && A::TYPE != Type::F64 && x.len() >= lanes::<A>() {
                scan_narrow_columns::<T, A, C>(x, out, width);
            } else {
                in_strips::<T, A, C, true>(x, out, width);
            }
        }
    }

    /// Each vector holds several rows, which are scanned in doubling steps, and then take in the last row before them.
    #[inline]
    fn scan_narrow_columns<T: Lane, A: Lane, C: Combine>(x: &[T], out: &mut [A], width: usize) {
        let step = (usize::from(DIVISIONS[width].quotients[lanes::<A>() - width]) + 1) * width;
        let columns = resized::<i8, A>(load_front(&DIVISIONS[width].remainders));
        let last_row = add::<A>(columns, splat::<A>((step - width) as i64));
        let mut before = if C::REDUCER == Reducer::Add { zeros() } else { permute::<A>(columns, load::<T, A>(x, 0)) };
        for at in (0..x.len()).step_by(step) {
            let mut within = load::<T, A>(x, at);
            for doubling in 0..lanes::<A>().ilog2() - 1 {
                let distance = width << doubling;
                if distance >= step {
                    break;
                }
                let above = permute::<A>(subtract::<A>(iota::<A>(), splat::<A>(distance as i64)), within);
                within = blend::<A>(u64::MAX << distance, within, combine::<A, C>(above, within));
            }
            store_at(out, at, lanes::<A>(), combine::<A, C>(before, within));
            before = combine::<A, C>(before, permute::<A>(last_row, within));
        }
    }

    /// Goes through a table in bands of rows, and each band in strips of columns whose results stay in registers.
    #[inline]
    fn in_strips<T: Lane, A: Lane, C: Combine, const SCAN: bool>(x: &[T], out: &mut [A], width: usize) {
        let band = if width <= TOGETHER * lanes::<A>() { x.len() } else { super::BAND * width };
        let mut done = 0;
        while done < x.len() {
            let (rows, mut column) = (done..x.len().min(done + band), 0);
            while column < width {
                column += match (width - column).div_ceil(lanes::<A>()) {
                    1 => strip::<T, A, C, SCAN, 1>(x, out, width, rows.clone(), column),
                    2 | 3 => strip::<T, A, C, SCAN, 2>(x, out, width, rows.clone(), column),
                    _ => strip::<T, A, C, SCAN, TOGETHER>(x, out, width, rows.clone(), column),
                };
            }
            done = rows.end;
        }
    }

    /// Does `N` vectors of columns, of which only the last may not be full, and gives their width. `rows` counts elements
    /// from where the work starts: the top for a scan, and the bottom for a fold.
    #[inline]
    fn strip<T: Lane, A: Lane, C: Combine, const SCAN: bool, const N: usize>(
        x: &[T],
        out: &mut [A],
        width: usize,
        rows: std::ops::Range<usize>,
        column: usize,
    ) -> usize {
        let start = |done: usize| column + if SCAN { done } else { x.len() - width - done };
        let within = (width - column).min(N * lanes::<A>());
        let last = within - (N - 1) * lanes::<A>();
        assert!(rows.end <= x.len() && out.len() == if SCAN { x.len() } else { width });
        let count = |vector: usize| if vector + 1 < N { lanes::<A>() } else { last };
        let read = |done: usize, vector: usize| {
            // SAFETY: the table is whole rows, and the strip lies within one.
            let part = unsafe { x.get_unchecked(start(done) + vector * lanes::<A>()..).get_unchecked(..count(vector)) };
            converted::<T, A>(if vector + 1 < N { load_exactly(part) } else { load_front(part) })
        };
        let write = |out: &mut [A], at: usize, results: [Vector; N]| {
            for (vector, result) in results.into_iter().enumerate() {
                // SAFETY: likewise.
                let part = unsafe { out.get_unchecked_mut(at + vector * lanes::<A>()..).get_unchecked_mut(..count(vector)) };
                if vector + 1 < N { store_at(part, 0, lanes::<A>(), result) } else { store_front(part, result) }
            }
        };
        let (mut results, mut done) = ([zeros(); N], rows.start);
        for (vector, result) in results.iter_mut().enumerate() {
            let above = if SCAN { done.saturating_sub(width) } else { 0 };
            *result = if done == 0 { read(0, vector) } else { load_at(out, above + column + vector * lanes::<A>()) };
        }
        if done == 0 {
            if SCAN {
                write(out, column, results);
            }
            done = width;
        }
        while done < rows.end {
            for (vector, result) in results.iter_mut().enumerate() {
                let own = read(done, vector);
                *result = if SCAN { combine::<A, C>(*result, own) } else { combine::<A, C>(own, *result) };
            }
            if SCAN {
                write(out, start(done), results);
            }
            done += width;
        }
        if !SCAN {
            write(out, column, results);
        }
        within
    }
}
