//! Lists that are in order, whose equal elements form runs.

use crate::arith::{Comparison, comparison};
use crate::column::{Lane, with_lane};
use crate::stream::Stream;
use crate::structure::{Int, column_of};
#[cfg(target_arch = "x86_64")]
use crate::zmm::*;
use crate::{Column, Type, dispatch};

/// Whether a few elements from all over a list are in order, one way or the other. For most lists they are not.
#[inline]
pub fn may_be_monotonic(x: Column) -> bool {
    #[inline(always)]
    fn sample<T: Lane>(x: &[T]) -> bool {
        let [first, second, _, .., last] = *x else { return true };
        let quarter = x.len() / 4;
        let samples = [first, second, x[quarter], x[2 * quarter], x[3 * quarter], last];
        let all = |holds: fn(&T, &T) -> bool| {
            (1..samples.len()).fold(true, |all, at| all & holds(&samples[at - 1], &samples[at]))
        };
        all(T::le) | all(T::ge)
    }
    with_lane!(x.kind, T => sample(x.lanes::<T>()), Bit => false)
}

/// Marks the elements that start runs. False, with only some marked, if the list is in neither ascending nor
/// descending order, or has a NaN. It must have two elements, and not be bits.
#[must_use]
pub fn mark_runs(out: &mut [u64], x: Column) -> bool {
    assert!(x.len >= 2 && out.len() == x.len.div_ceil(64));
    let is_down = x.get(0) > x.get(x.len - 1);
    #[cfg(target_arch = "x86_64")]
    if has_avx512() {
        // SAFETY: the CPU has AVX-512.
        return with_lane!(x.kind, T => unsafe { mark_runs_avx512(out, x.lanes::<T>(), is_down) }, Bit => false);
    }
    /// A block stays in the first-level cache between its two comparisons.
    const BLOCK: usize = 2048;
    // These bits are for each element and the next, and are moved up as they are written.
    let (mut marks, mut before) = ([0; BLOCK / 64], 1);
    for (block, out) in out.chunks_mut(BLOCK / 64).enumerate() {
        let (start, pairs) = (block * BLOCK, BLOCK.min(x.len - 1 - block * BLOCK));
        let (mut lower, mut higher) = (x.part(start, pairs), x.part(start + 1, pairs));
        if is_down {
            std::mem::swap(&mut lower, &mut higher);
        }
        compare(&mut marks, Comparison::LessOrEqual, lower, higher);
        if crate::bits::position(&marks[..pairs.div_ceil(64)], pairs, false) < pairs {
            return false;
        }
        compare(&mut marks, Comparison::NotEqual, lower, higher);
        for (out, &word) in out.iter_mut().zip(&marks) {
            (*out, before) = (word << 1 | before, word >> 63);
        }
    }
    true
}

/// Marks the elements that differ from the next. Anything may follow those marks.
pub(crate) fn mark_changes<I: Int>(out: &mut [u64], x: &[I]) {
    #[cfg(target_arch = "x86_64")]
    if has_avx512() {
        // SAFETY: the CPU has AVX-512.
        return unsafe { mark_changes_avx512(out, x) };
    }
    let (column, pairs) = (column_of(x), x.len() - 1);
    compare(out, Comparison::NotEqual, column.part(0, pairs), column.part(1, pairs));
}

/// Compares columns of one type and length.
fn compare(out: &mut [u64], relation: Comparison, w: Column, x: Column) {
    assert!(w.kind == x.kind && w.len == x.len && out.len() * 64 >= x.len);
    let kernel = comparison(relation, x.kind);
    // SAFETY: the kernel is for this type, and there is a bit for each pair.
    unsafe { (kernel.run)(Stream::list(w.data), Stream::list(x.data), out.as_mut_ptr().cast(), x.len) };
}

#[cfg(target_arch = "x86_64")]
avx512! {
    fn mark_changes_avx512<I: Int>(out: &mut [u64], x: &[I]) {
        let lanes = VECTOR / size_of::<I>();
        for (out, start) in out.iter_mut().zip((0..x.len()).step_by(64)) {
            let mut same = 0;
            if let Some(x) = x[start..].first_chunk::<65>() {
                for at in (0..64).step_by(lanes) {
                    same |= equal::<I>(load_at(x, at), load_at(x, at + 1)) << at;
                }
            } else {
                for at in (0..x.len() - start).step_by(lanes) {
                    same |= equal::<I>(load_front(&x[start + at..]), load_front(&x[start + at + 1..])) << at;
                }
            }
            *out = !same;
        }
    }

    fn mark_runs_avx512<T: Lane>(out: &mut [u64], x: &[T], is_down: bool) -> bool {
        let lanes = VECTOR / size_of::<T>();
        // Where the first is less than the second, or either is NaN.
        let precedes = |w: Vector, x: Vector| match T::TYPE {
            Type::F64 => _mm512_cmp_pd_mask::<_CMP_NGE_UQ>(_mm512_castsi512_pd(w), _mm512_castsi512_pd(x)).into(),
            Type::U8 | Type::U16 => below::<T>(w, x),
            _ => less::<T>(w, x),
        };
        let shift = add::<T>(iota::<T>(), splat::<T>(lanes as i64 - 1));
        let mut previous = permute::<T>(zeros(), load_front(x));
        for (out, x) in out.iter_mut().zip(x.chunks(64)) {
            let (mut rises, mut falls) = (0, 0);
            let mut step = |at: usize, own: Vector| {
                let before = permute_pair::<T>(shift, previous, own);
                rises |= precedes(before, own) << at;
                falls |= precedes(own, before) << at;
                previous = own;
            };
            if let Some(x) = x.first_chunk::<64>() {
                for at in (0..64).step_by(lanes) {
                    step(at, load_at(x, at));
                }
            } else {
                for at in (0..x.len()).step_by(lanes) {
                    step(at, load_front(&x[at..]));
                }
            }
            let (changes, reversals) = if is_down { (falls, rises) } else { (rises, falls) };
            if reversals & front_mask(x.len()) != 0 {
                return false;
            }
            *out = changes;
        }
        out[0] |= 1;
        true
    }
}

/// Has `chunk(bits)` give the results for 32 bits at a time.
#[inline(always)]
fn by_halves(out: &mut [i32], words: &[u64], mut chunk: impl FnMut(u32) -> [i32; 32]) {
    let (halves, (chunks, rest)) = (bytemuck::cast_slice::<u64, u32>(words), out.as_chunks_mut::<32>());
    for (out, &half) in chunks.iter_mut().zip(halves) {
        *out = chunk(half);
        crate::stay_scalar();
    }
    if !rest.is_empty() {
        rest.copy_from_slice(&chunk(halves[chunks.len()])[..rest.len()]);
    }
}

/// Writes the distance of each element from the start of its run.
pub fn places_in_runs(out: &mut [i32], starts: &[u64]) {
    dispatch!({
        let mut length = 0i32;
        by_halves(
            out,
            starts,
            #[inline(always)]
            |half| {
                let mut places = [0; 32];
                for (lane, place) in places.iter_mut().enumerate() {
                    let through = half << (31 - lane);
                    *place =
                        if through == 0 { length.wrapping_add(lane as i32) } else { through.leading_zeros() as i32 };
                }
                length = if half == 0 { length.wrapping_add(32) } else { half.leading_zeros() as i32 + 1 };
                places
            },
        )
    })
}

/// `⊒x` for bits.
pub fn occurrences_of_bits(out: &mut [i32], words: &[u64]) {
    dispatch!({
        let (mut start, mut ones) = (0i32, 0i32);
        by_halves(
            out,
            words,
            #[inline(always)]
            |half| {
                let mut counts = [0; 32];
                for (lane, count) in counts.iter_mut().enumerate() {
                    let before = ones + (half & !(u32::MAX << lane)).count_ones() as i32;
                    *count = if half & 1 << lane != 0 { before } else { start.wrapping_add(lane as i32) - before };
                }
                (start, ones) = (start.wrapping_add(32), ones + half.count_ones() as i32);
                counts
            },
        )
    })
}
