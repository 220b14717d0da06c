//! Sort and Grade, on unsigned keys. A key is an element exclusive-ored with `flip`, which gives signed and
//! descending orders.
//!
//! Keys that span a small range are counted. Others are radix sorted from the least significant digit, on only the
//! bits in which they differ. Of 64-bit keys only the leading bits are radix sorted, and then each run that ties on
//! those. Grade sorts keys that have their positions packed below them.

use crate::dispatch;
use crate::structure::{Ints, replicate};

/// An unsigned key.
pub trait Digits: bytemuck::Pod + Ord + Into<u64> + std::ops::BitXor<Output = Self> {
    fn truncate(value: u64) -> Self;
}

macro_rules! digits {
    ($($type:ty)*) => {$(
        impl Digits for $type {
            #[inline(always)]
            fn truncate(value: u64) -> Self {
                value as $type
            }
        }
    )*};
}
digits!(u8 u16 u32 u64);

/// Up to this length, comparing is faster than setting up any table.
const MAX_COMPARED: usize = 24;
/// Each pass of a radix sort has a cost of its own, which it takes about this many keys to repay.
const KEYS_PER_PASS: usize = 40;
/// With longer digits, the places being written no longer stay in cache.
const MAX_DIGIT: u32 = 11;
const SIGN: u64 = 1 << 63;

/// The key that orders floats as BQN does: negative zero as zero, and NaN last.
#[inline(always)]
pub fn float_key(number: f64) -> u64 {
    let bits = if number.is_nan() { f64::NAN } else { number + 0.0 }.to_bits();
    bits ^ ((bits.cast_signed() >> 63).cast_unsigned() | SIGN)
}

#[inline(always)]
pub fn float_from_key(key: u64) -> f64 {
    f64::from_bits(key ^ ((!key.cast_signed() >> 63).cast_unsigned() | SIGN))
}

/// The least key, and the distance from it to the greatest. There must be one.
fn extent<T: Digits>(x: &[T], flip: T) -> (u64, u64) {
    let first = x[0] ^ flip;
    let (low, high) =
        dispatch!(x.iter().fold((first, first), |(low, high), &x| (low.min(x ^ flip), high.max(x ^ flip))));
    (low.into(), high.into() - low.into())
}

fn bit_length(value: u64) -> u32 {
    u64::BITS - value.leading_zeros()
}

/// Replaces counts with the position where each bucket starts.
fn accumulate(counts: &mut [u32]) {
    counts.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
}

/// Sorts stably by `bits` bits of `element - low`, from bit `shift` up. Higher bits must be zero.
/// False, with nothing done, if the list is too short for that to pay.
fn radix_sort<T: Digits>(x: &mut [T], low: u64, shift: u32, bits: u32) -> bool {
    let passes = bits.div_ceil(bit_length(x.len() as u64).clamp(8, MAX_DIGIT));
    if x.len() < KEYS_PER_PASS * passes as usize || passes == 0 {
        return passes == 0;
    }
    let (digit, mut spare) = (bits.div_ceil(passes), vec![T::zeroed(); x.len()]);
    let (spare, mask) = (&mut spare[..], (1 << digit) - 1);
    let mut tables = vec![0u32; 2 << digit];
    let (mut starts, mut counts) = tables.split_at_mut(mask + 1);
    dispatch!({
        let bucket = |element: T, pass: u32| ((element.into() - low) >> (shift + pass * digit)) as usize & mask;
        x.iter().for_each(|&element| starts[bucket(element, 0)] += 1);
        let (mut from, mut to) = (x, spare);
        for pass in 0..passes {
            accumulate(starts);
            // Each pass counts the digits for the next.
            let is_last = pass + 1 == passes;
            for &element in &*from {
                // SAFETY: a bucket is at most `mask`, and the starts were made by counting these same elements.
                unsafe {
                    let start = starts.get_unchecked_mut(bucket(element, pass));
                    *to.get_unchecked_mut(*start as usize) = element;
                    *start += 1;
                    if !is_last {
                        *counts.get_unchecked_mut(bucket(element, pass + 1)) += 1;
                    }
                }
            }
            starts.fill(0);
            (from, to, starts, counts) = (to, from, counts, starts);
        }
        if passes % 2 == 1 {
            to.copy_from_slice(from);
        }
    });
    true
}

/// Sorts keys of at most 32 bits.
pub fn sort<T: Digits>(x: &mut [T], flip: T) {
    if x.is_sorted_by_key(|&x| x ^ flip) {
        return;
    }
    let flip_all = |x: &mut [T]| x.iter_mut().for_each(|x| *x = *x ^ flip);
    let measured = (x.len() > MAX_COMPARED).then(|| extent(x, flip));
    if let Some((low, last)) = measured
        && last < 2 * x.len() as u64
        && (last < 1 << 16 || last < x.len() as u64 / 2)
    {
        let mut counts = vec![0; last as usize + 1];
        x.iter().for_each(|&x| counts[((x ^ flip).into() - low) as usize] += 1);
        let values: Vec<T> = (0..last + 1).map(|offset| T::truncate(low + offset) ^ flip).collect();
        return replicate(
            bytemuck::cast_slice_mut(x),
            bytemuck::cast_slice(&values),
            size_of::<T>(),
            Ints::I32(&counts),
        );
    }
    flip_all(x);
    if !measured.is_some_and(|(low, last)| radix_sort(x, low, 0, bit_length(last))) {
        x.sort_unstable();
    }
    flip_all(x);
}

/// How many leading bits to radix sort: enough that few of `length` keys tie, even if they are floats.
fn leading_bits(length: usize) -> u32 {
    if length <= 1 << 12 { 24 } else { 32 }
}

/// Sorts 64-bit keys.
pub fn sort_wide(x: &mut [u64]) {
    /// Below this length, comparisons beat three or four passes and a search for ties.
    const MIN_RADIX: usize = 256;
    if x.len() >= MIN_RADIX && !x.is_sorted() {
        let (low, last) = extent(x, 0);
        let shift = bit_length(last).saturating_sub(leading_bits(x.len()));
        if radix_sort(x, low, shift, bit_length(last) - shift) {
            if shift > 0 {
                let ties = x.chunk_by_mut(|a, b| (a - low) >> shift == (b - low) >> shift);
                ties.filter(|run| run.len() > 1).for_each(sort_wide);
            }
            return;
        }
    }
    x.sort_unstable();
}

/// Sorts keys of `bits` bits that are packed above increasing positions, and writes the positions.
fn sort_packed(out: &mut [i32], packed: &mut [u64], bits: u32) {
    if !radix_sort(packed, 0, 32, bits) {
        packed.sort_unstable();
    }
    out.iter_mut().zip(packed).for_each(|(out, packed)| *out = *packed as i32);
}

/// Grades keys of at most 32 bits.
pub fn grade<T: Digits>(out: &mut [i32], x: &[T], flip: T) {
    /// With more buckets, one pass misses the cache more often than two do.
    const MAX_BUCKETS: u64 = 1 << 15;
    if x.len() <= MAX_COMPARED {
        // A key's place is the number of keys before it, which takes no branches to count.
        let mut packed = [0; MAX_COMPARED];
        let packed = &mut packed[..x.len()];
        (0..x.len()).for_each(|index| packed[index] = ((x[index] ^ flip).into() << 8) as i64 | index as i64);
        return (0..x.len())
            .for_each(|index| out[packed.iter().filter(|&&key| key < packed[index]).count()] = index as i32);
    }
    if x.is_sorted_by_key(|&x| x ^ flip) {
        return out.iter_mut().zip(0..).for_each(|(out, index)| *out = index);
    }
    let (low, last) = extent(x, flip);
    let offset = |x: T| (x ^ flip).into() - low;
    if last < MAX_BUCKETS.min(4 * x.len() as u64) {
        let mut starts = vec![0; last as usize + 1];
        x.iter().for_each(|&x| starts[offset(x) as usize] += 1);
        accumulate(&mut starts);
        for (index, &x) in x.iter().enumerate() {
            let start = &mut starts[offset(x) as usize];
            out[*start as usize] = index as i32;
            *start += 1;
        }
    } else {
        let mut packed: Vec<u64> = x.iter().enumerate().map(|(index, &x)| offset(x) << 32 | index as u64).collect();
        sort_packed(out, &mut packed, bit_length(last));
    }
}

/// Grades 64-bit keys.
pub fn grade_wide(out: &mut [i32], keys: &[u64]) {
    out.iter_mut().zip(0..).for_each(|(out, index)| *out = index);
    if !keys.is_sorted() {
        let (low, last) = extent(keys, 0);
        refine(out, keys, low, last);
    }
}

/// Orders increasing positions by their keys, which are from `low` to `low + last`.
fn refine(positions: &mut [i32], keys: &[u64], low: u64, last: u64) {
    if positions.len() <= MAX_COMPARED {
        return positions.sort_unstable_by_key(|&position| (keys[position as usize], position));
    }
    let shift = bit_length(last).saturating_sub(leading_bits(positions.len()));
    let pack = |&position: &i32| (keys[position as usize] - low) >> shift << 32 | position as u64;
    let mut packed: Vec<u64> = positions.iter().map(pack).collect();
    sort_packed(positions, &mut packed, bit_length(last) - shift);
    if shift > 0 {
        let mut start = 0;
        for run in packed.chunk_by(|a, b| a >> 32 == b >> 32) {
            if run.len() > 1 {
                refine(&mut positions[start..start + run.len()], keys, low + (run[0] >> 32 << shift), (1 << shift) - 1);
            }
            start += run.len();
        }
    }
}
