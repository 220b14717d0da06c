//! Bins.
//!
//! | Case | Method |
//! |---|---|
//! | boundaries that fit in eight AVX-512 registers | a binary search in each lane |
//! | a few boundaries | comparing each with whole vectors of keys |
//! | narrow keys, and enough of them | a table of the results for all, which is filled a run at a time |
//! | many keys and many boundaries | a table of where each stretch of keys starts, and then a short search |
//! | any other | several binary searches in step and without branches, so that their loads overlap |

use std::hint::select_unpredictable;

use super::blocks::{narrow, write_positions};
use crate::column::{Lane, with_lane};
use crate::scratch::{arbitrary, with_scratch};
use crate::structure::{Int, Ints, IntsMut, select};
#[cfg(target_arch = "x86_64")]
use crate::zmm::*;
use crate::{Column, Simd, Type, dispatch, stay_scalar, with_ints_mut};

/// The searches that run in step.
const TOGETHER: usize = 8;

/// With more boundaries than this for each possible key, searching for all the keys is faster than reading them.
const MAX_RUN: usize = 8;

/// For each of `x`, the number of `w` that do not come after it, in a type that holds the length of `w`. The columns have
/// one type, which is not bits. `w` is in ascending order, or descending if `is_down`, and has no NaN.
pub fn bins(out: IntsMut, w: Column, x: Column, is_down: bool) {
    with_lane!(x.kind, T => bins_of::<T>(out, w.lanes(), x.lanes(), is_down), Bit => panic!("no kernel for bits"))
}

/// Whether a key comes before a boundary. NaN is the greatest.
#[inline(always)]
fn precedes<T: Lane, const DOWN: bool>(key: T, boundary: T) -> bool {
    if DOWN { !key.le(&boundary) } else { key < boundary }
}

fn bins_of<T: Lane>(mut out: IntsMut, w: &[T], x: &[T], is_down: bool) {
    /// Up to this many integers, or a quarter as many floats, comparing with all of them is faster than searching.
    const MAX_COMPARED: usize = 48;
    /// A step of a binary search takes as long as filling this many entries of a table.
    const ENTRIES_PER_STEP: usize = 16;
    /// The results for so many keys take long enough to be interrupted or shared between threads.
    const MAX_UNSHARED: usize = 1 << 16;
    if w.is_empty() {
        return with_ints_mut!(out, out => out.fill(0));
    }
    let steps = w.len().ilog2() as usize + 1;
    #[cfg(target_arch = "x86_64")]
    if has_avx512() && size_of_val(w) < MAX_TABLE_BYTES && (size_of::<T>() > 1 || w.len() < 128 && x.len() < 1024) {
        // SAFETY: the CPU has AVX-512.
        let search = |out: IntsMut, x| unsafe {
            with_pairs!(size_of_val(w) + 1, PAIRS => in_registers::<T, PAIRS>(out, w, x, is_down))
        };
        if size_of::<T>() <= 2 || x.len() <= MAX_UNSHARED {
            return search(out, x);
        }
        return write_positions(out, &|out, start| {
            let keys = &x[start..][..out.len()];
            search(IntsMut::I32(out), keys)
        });
    }
    let entries = 1 << (8 * size_of::<T>().min(4));
    let is_few = w.len() <= MAX_COMPARED / if T::TYPE == Type::F64 { 4 } else { 1 } && x.len() >= LANES;
    let repays_table = match w.len() / MAX_RUN > entries {
        true => x.len() > entries,
        false => {
            x.len() * steps >= entries / ENTRIES_PER_STEP + 2 * w.len()
                && (!is_few || size_of::<T>() == 1 && Simd::current() == Simd::Avx512)
        }
    };
    if size_of::<T>() <= 2 && repays_table {
        return with_ints_mut!(&mut out, out => by_table(out, w, x, is_down));
    }
    let guide = if is_few { None } else { Guide::new(w, x.len(), is_down) };
    write_positions(out, &|out, start| {
        let keys = &x[start..][..out.len()];
        match (is_few && keys.len() >= LANES, is_down) {
            (true, false) => by_comparing::<T, false>(out, w, keys),
            (true, true) => by_comparing::<T, true>(out, w, keys),
            (false, false) => by_searching::<T, false>(out, w, keys, guide.as_ref()),
            (false, true) => by_searching::<T, true>(out, w, keys, guide.as_ref()),
        }
    })
}

#[cfg(target_arch = "x86_64")]
avx512! {
    /// The registers have room for more than the boundaries, and a lane holds their number.
    fn in_registers<T: Lane, const PAIRS: usize>(mut out: IntsMut, w: &[T], x: &[T], is_down: bool) {
        /// So many searches hide each other's latency.
        const VECTORS: usize = 4;
        let lanes = VECTOR / size_of::<T>();
        // Keys become signed integers in ascending order, in which negative zero is zero and NaN is the greatest.
        let sign = 1 << (8 * size_of::<T>() - 1);
        let flip = splat::<T>(if matches!(T::TYPE, Type::U8 | Type::U16) { sign } else { 0 } ^ -i64::from(is_down));
        let ordered = |mut keys: Vector| {
            if T::TYPE == Type::F64 {
                let floats = _mm512_castsi512_pd(keys);
                let magnitudes = _mm512_castpd_si512(_mm512_abs_pd(floats));
                let are_negative = _mm512_cmp_pd_mask::<_CMP_LT_OQ>(floats, _mm512_setzero_pd());
                keys = _mm512_mask_sub_epi64(magnitudes, are_negative, zeros(), magnitudes);
            }
            _mm512_xor_si512(keys, flip)
        };
        let table = Table::<PAIRS>::mapped(w, splat::<T>(!sign), ordered);
        let search = |keys: Vector, start: Vector, half: usize| {
            let boundaries = table.get::<T>(add::<T>(start, splat::<T>(half as i64 - 1)));
            blend::<T>(less::<T>(keys, boundaries), add::<T>(start, splat::<T>(half as i64)), start)
        };
        let mut store = |at: usize, results: Vector| {
            // The greatest key also passes the padding.
            let results = min::<T>(results, splat::<T>(w.len() as i64));
            match &mut out {
                IntsMut::I8(out) => store_resized::<T, i8>(out, at, results),
                IntsMut::I16(out) => store_resized::<T, i16>(out, at, results),
                IntsMut::I32(out) => store_resized::<T, i32>(out, at, results),
            }
        };
        for at in (0..x.len()).step_by(VECTORS * lanes) {
            let (mut keys, mut starts) = ([zeros(); VECTORS], [zeros(); VECTORS]);
            for (vector, keys) in keys.iter_mut().enumerate() {
                *keys = ordered(load_at(x, at + vector * lanes));
            }
            let mut half = 1 << w.len().ilog2();
            while half > 0 {
                for vector in 0..VECTORS {
                    starts[vector] = search(keys[vector], starts[vector], half);
                }
                half /= 2;
            }
            for (vector, results) in starts.into_iter().enumerate() {
                if at + vector * lanes < x.len() {
                    store(at + vector * lanes, results);
                }
            }
        }
    }
}

/// The keys that `by_comparing` holds in registers.
const LANES: usize = 32;

/// There must be at least `LANES` keys, and fewer than 128 boundaries.
fn by_comparing<T: Lane, const DOWN: bool>(out: &mut [i32], w: &[T], x: &[T]) {
    dispatch!(for step in 0..x.len().div_ceil(LANES) {
        let at = (step * LANES).min(x.len() - LANES);
        let (keys, mut counts) = (&x[at..at + LANES], [T::from_i32(w.len() as i32); LANES]);
        for &boundary in w {
            for lane in 0..LANES {
                counts[lane] = counts[lane].plus(T::from_i32(-i32::from(precedes::<T, DOWN>(keys[lane], boundary))));
            }
            stay_scalar();
        }
        for (out, count) in out[at..at + LANES].iter_mut().zip(counts) {
            *out = count.cast();
        }
    })
}

/// For keys of one or two bytes.
fn by_table<T: Lane, I: Int>(out: &mut [I], w: &[T], x: &[T], is_down: bool) {
    let entries = 1 << (8 * size_of::<T>().min(2));
    let least = if matches!(T::TYPE, Type::U8 | Type::U16) { 0 } else { -(entries as i32 / 2) };
    let rank = |key: T| {
        if is_down { entries - 1 - (key.cast::<i32>() - least) as usize } else { (key.cast::<i32>() - least) as usize }
    };
    with_scratch(entries + 64, |table: &mut [I]| {
        if w.len() > MAX_RUN * entries {
            let key = |rank: usize| T::from_i32(least + if is_down { entries - 1 - rank } else { rank } as i32);
            let (keys, mut results): (Vec<T>, _) = ((0..entries).map(key).collect(), arbitrary(entries));
            (if is_down { by_searching::<T, true> } else { by_searching::<T, false> })(&mut results, w, &keys, None);
            narrow(table, &results);
        } else {
            let table = &mut *table;
            dispatch!({
                // Each run is stored as whole vectors, and the next overwrites the surplus.
                let (lanes, mut at) = (32 / size_of::<I>(), 0);
                for (passed, end) in w.iter().map(|&boundary| rank(boundary)).chain([entries]).enumerate() {
                    loop {
                        table[at..at + lanes].fill(I::truncate(passed));
                        at += lanes;
                        if at >= end {
                            break;
                        }
                        stay_scalar();
                    }
                    at = end;
                }
            })
        }
        let table = &mut table[..entries];
        if is_down {
            table.reverse();
        }
        if least < 0 {
            let (negative, natural) = table.split_at_mut(entries / 2);
            negative.swap_with_slice(natural);
        }
        if size_of::<T>() == 1 {
            // As signed indices, the upper half of the bytes count from the end, which is where their results are.
            let indices = Ints::I8(bytemuck::cast_slice(x));
            return assert!(select(
                bytemuck::cast_slice_mut(out),
                bytemuck::cast_slice(table),
                size_of::<I>(),
                indices
            ));
        }
        let table: &[I; 1 << 16] = (&*table).try_into().expect("there is an entry for each key");
        for (out, &key) in out.iter_mut().zip(bytemuck::cast_slice::<T, u16>(x)) {
            *out = table[usize::from(key)];
        }
    })
}

/// Divides the range of the boundaries evenly into stretches. If they are spread about evenly too, few lie in any.
struct Guide {
    origin: f64,
    scale: f64,
    /// For each stretch, where `length` boundaries start that include all of its own.
    starts: Vec<u32>,
    length: usize,
}

impl Guide {
    fn new<T: Lane>(w: &[T], searches: usize, is_down: bool) -> Option<Guide> {
        /// The guide stays in the second-level cache.
        const MAX_STRETCHES: usize = 1 << 16;
        /// Entering a boundary costs a fraction of a search, and the guide saves most of each.
        const SEARCHES_PER_BOUNDARY: usize = 2;
        /// Finding the stretch takes as long as a few steps.
        const MIN_SAVED: usize = 4;
        if searches < w.len() * SEARCHES_PER_BOUNDARY + 128 || w.len() < 4 * MIN_SAVED {
            return None;
        }
        let (stretches, origin) = ((4 * w.len()).min(MAX_STRETCHES), w[0].into());
        let scale = (stretches - 1) as f64 / (w[w.len() - 1].into() - origin);
        if !scale.is_finite() || scale == 0.0 || is_down != (scale < 0.0) {
            return None;
        }
        let mut guide = Guide { origin, scale, starts: arbitrary(stretches), length: 0 };
        guide.starts.fill(0);
        for &boundary in w {
            let stretch =
                if is_down { guide.stretch::<true>(boundary.into()) } else { guide.stretch::<false>(boundary.into()) };
            guide.starts[stretch as usize] += 1;
        }
        guide.length = guide.starts.iter().fold(0, |most, &count| count.max(most)) as usize;
        crate::structure::batch::accumulate(&mut guide.starts);
        let last = (w.len() - guide.length) as u32;
        for start in &mut guide.starts {
            *start = last.min(*start);
        }
        (guide.length * MIN_SAVED <= w.len()).then_some(guide)
    }

    /// Rounding keeps the order, so a later key is never in an earlier stretch.
    #[inline(always)]
    fn stretch<const DOWN: bool>(&self, key: f64) -> u32 {
        let (place, last) = ((key - self.origin) * self.scale, (self.starts.len() - 1) as f64);
        // The first comparison decides where NaN goes.
        let (at_least, at_most) = (|x: f64| if x > 0.0 { x } else { 0.0 }, |x: f64| if x < last { x } else { last });
        let place = if DOWN { at_most(at_least(place)) } else { at_least(at_most(place)) };
        (place + crate::math::ROUNDER).to_bits() as u32
    }
}

fn by_searching<T: Lane, const DOWN: bool>(out: &mut [i32], w: &[T], x: &[T], guide: Option<&Guide>) {
    /// # Safety
    /// `length` boundaries, and at least one, must follow each start.
    #[inline(always)]
    unsafe fn search<T: Lane, const DOWN: bool, const N: usize>(
        starts: &mut [i32; N],
        w: &[T],
        keys: &[T; N],
        mut length: usize,
    ) {
        let mut lowest = starts.map(|start| w.as_ptr().wrapping_add(start as usize));
        // SAFETY: the caller's promise still holds as `length` shrinks.
        unsafe {
            while length > 1 {
                let half = length / 2;
                for (lowest, &key) in lowest.iter_mut().zip(keys) {
                    let middle = lowest.add(half);
                    *lowest = select_unpredictable(precedes::<T, DOWN>(key, *middle), *lowest, middle);
                    stay_scalar();
                }
                length -= half;
            }
            for ((start, lowest), &key) in starts.iter_mut().zip(lowest).zip(keys) {
                *start = lowest.offset_from(w.as_ptr()) as i32 + i32::from(!precedes::<T, DOWN>(key, *lowest));
                stay_scalar();
            }
        }
    }
    assert!(!w.is_empty());
    if let Some(guide) = guide {
        let stretches = &mut *out;
        dispatch!(for (stretch, &key) in stretches.iter_mut().zip(x) {
            *stretch = guide.stretch::<DOWN>(key.into()) as i32;
        });
        for start in &mut *out {
            *start = guide.starts[*start as usize] as i32;
        }
    } else {
        out.fill(0);
    }
    let length = guide.map_or(w.len(), |guide| guide.length);
    let ((outs, out_rest), (chunks, rest)) = (out.as_chunks_mut::<TOGETHER>(), x.as_chunks::<TOGETHER>());
    // SAFETY: a guide is made for these boundaries, and its starts leave room.
    unsafe {
        for (starts, keys) in outs.iter_mut().zip(chunks) {
            search::<T, DOWN, TOGETHER>(starts, w, keys, length);
        }
        if let ([start], [key]) = (&mut *out_rest, rest) {
            search::<T, DOWN, 1>(std::array::from_mut(start), w, std::array::from_ref(key), length);
        } else if let Some(last) = rest.len().checked_sub(1) {
            let mut starts = std::array::from_fn(|lane| out_rest[lane.min(last)]);
            search::<T, DOWN, TOGETHER>(&mut starts, w, &std::array::from_fn(|lane| rest[lane.min(last)]), length);
            out_rest.copy_from_slice(&starts[..rest.len()]);
        }
    }
}
