//! Sort and Grade, on unsigned keys. A key is an element exclusive-ored with `flip`, which gives signed and
//! descending orders.
//!
//! Keys that span a small range are counted. Others are radix sorted from the least significant digit, on only the
//! bits in which they differ, after a split by the leading bits into parts that fit in cache.
//! Of 64-bit keys only the leading bits are radix sorted, and then each run that ties on
//! those. Grade sorts keys that have their positions packed below them.

use super::bins::count_not_above;
use crate::dispatch;
use crate::interrupt::checkpoint;
use crate::structure::batch::{accumulate, distribute, in_batches};
use crate::structure::extremes_by;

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
/// Up to this length, keys with this many bits are sorted by counting the keys below each.
const MAX_RANKED: usize = 128;
const RANKED_BITS: u32 = 24;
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
    let (low, high) = extremes_by(x, move |x| x ^ flip).expect("there is a key");
    (low.into(), high.into() - low.into())
}

fn bit_length(value: u64) -> u32 {
    u64::BITS - value.leading_zeros()
}

/// The number of passes for keys of `bits` bits, unless there are too few keys for a radix sort to pay.
fn passes(length: usize, bits: u32) -> Option<u32> {
    let passes = bits.div_ceil(bit_length(length as u64).clamp(8, MAX_DIGIT));
    (length >= KEYS_PER_PASS * passes as usize).then_some(passes)
}

/// Sorts by `bits` bits of `element - low`, from bit `shift` up. Higher bits must be the same in all. Elements that tie
/// stay in their order, or else are put in order of their lower bits.
fn radix_sort<T: Digits>(x: &mut [T], low: u64, shift: u32, bits: u32) {
    match passes(x.len(), bits) {
        None => x.sort_unstable(),
        Some(_) => by_digits(x, &mut vec![T::zeroed(); x.len()], T::truncate(low), shift, bits),
    }
}

fn by_digits<T: Digits>(x: &mut [T], spare: &mut [T], low: T, shift: u32, bits: u32) {
    /// A list and its spare of this many bytes each stay in the second-level cache.
    const CACHED_BYTES: usize = 192 << 10;
    /// A longer list is first split by this many leading bits. More parts would be written to more pages at once
    /// than the CPU keeps translations for.
    const SPLIT_BITS: u32 = 6;
    let Some(passes) = passes(x.len(), bits) else { return x.sort_unstable() };
    if size_of_val(x) > CACHED_BYTES && bits > SPLIT_BITS {
        let (mut ends, mut start) = ([0; 1 << SPLIT_BITS], 0);
        radix_pass(spare, x, &mut ends, low, shift + bits - SPLIT_BITS);
        for end in ends.map(|end| end as usize) {
            by_digits(&mut spare[start..end], &mut x[start..end], low, shift, bits - SPLIT_BITS);
            x[start..end].copy_from_slice(&spare[start..end]);
            start = end;
        }
    } else if passes > 0 {
        let (digit, (mut from, mut to)) = (bits.div_ceil(passes), (x, spare));
        let mut starts = vec![0; 1 << digit];
        for pass in 0..passes {
            radix_pass(to, from, &mut starts, low, shift + pass * digit);
            (from, to) = (to, from);
        }
        if passes % 2 == 1 {
            to.copy_from_slice(from);
        }
    }
}

/// Orders by one digit. There is a place in `starts` for each of its values, which number a power of two.
fn radix_pass<T: Digits>(out: &mut [T], x: &[T], starts: &mut [u32], low: T, shift: u32) {
    assert!(out.len() == x.len() && !starts.is_empty());
    checkpoint();
    starts.fill(0);
    dispatch!({
        let mask = starts.len() - 1;
        let bucket = move |element: T| ((element.into() - low.into()) >> shift) as usize & mask;
        // SAFETY: a bucket is at most `mask`.
        in_batches(x, |_, element| unsafe { *starts.get_unchecked_mut(bucket(element)) += 1 });
        accumulate(starts);
        // SAFETY: the starts were made by counting these same elements, and `out` has a place for each.
        unsafe { distribute(x, starts, bucket, |to, _, element| *out.get_unchecked_mut(to) = element) };
    })
}

/// Calls `put(rank, index)` for each of a few distinct keys. Counting the keys below each takes no branches.
#[inline(always)]
fn rank(keys: &[i32; MAX_RANKED], length: usize, mut put: impl FnMut(usize, usize)) {
    let mut ranks = [0; MAX_RANKED];
    count_not_above(&mut ranks, &keys[..length], &keys[..length]);
    ranks[..length].iter().enumerate().for_each(|(index, &rank)| put(rank as usize - 1, index));
}

/// Keys of up to `RANKED_BITS` bits, made distinct by their positions.
#[inline(always)]
fn with_positions(keys: impl Iterator<Item = u64>) -> [i32; MAX_RANKED] {
    let mut packed = [0; MAX_RANKED];
    packed
        .iter_mut()
        .zip(keys)
        .zip(0..)
        .for_each(|((packed, key), index)| *packed = key as i32 * MAX_RANKED as i32 + index);
    packed
}

/// The number of times that each key occurs, from `low` to `low + last`.
///
/// # Safety
/// Every key must be in that range.
#[inline(always)]
unsafe fn count<T: Digits>(x: &[T], flip: T, low: u64, last: u64) -> Vec<u32> {
    let mut counts = vec![0; last as usize + 1];
    let table = &mut counts[..];
    // SAFETY: the caller's promise.
    in_batches(x, |_, x| unsafe { *table.get_unchecked_mut(((x ^ flip).into() - low) as usize) += 1 });
    counts
}

/// Writes each element as often as its key was counted. The counts start at the key `low`, and fill `out`.
#[inline(never)]
fn write_counted<T: Digits>(out: &mut [T], counts: &[u32], flip: T, low: u64) {
    /// Each key writes this many whatever its count, which spares the branches that cannot be predicted.
    const AHEAD: usize = 8;
    dispatch!({
        let mut rest = out;
        for (&count, key) in counts.iter().zip(low..) {
            let (count, element) = (count as usize, T::truncate(key) ^ flip);
            match rest.first_chunk_mut::<AHEAD>() {
                Some(ahead) if count <= AHEAD => *ahead = [element; AHEAD],
                _ if count == 0 => {}
                _ => rest[..count].fill(element),
            }
            rest = &mut rest[count..];
        }
    })
}

/// Sorts keys of at most 32 bits.
pub fn sort<T: Digits>(x: &mut [T], flip: T) {
    if x.is_sorted_by_key(|&x| x ^ flip) {
        return;
    }
    let flip_all = |x: &mut [T]| x.iter_mut().for_each(|x| *x = *x ^ flip);
    let measured = (x.len() > MAX_COMPARED).then(|| extent(x, flip));
    if let Some((low, last)) = measured
        && last < (2 * x.len() + MAX_COMPARED) as u64
        && (last < 1 << 16 || last < x.len() as u64 / 2)
    {
        // SAFETY: that is the extent of the keys.
        return write_counted(x, &unsafe { count(x, flip, low, last) }, flip, low);
    }
    if let Some((low, last)) = measured
        && x.len() <= MAX_RANKED
        && bit_length(last) <= RANKED_BITS
    {
        let keys = with_positions(x.iter().map(|&x| (x ^ flip).into() - low));
        return rank(&keys, x.len(), |rank, index| {
            x[rank] = T::truncate(keys[index] as u64 / MAX_RANKED as u64 + low) ^ flip
        });
    }
    flip_all(x);
    match measured {
        Some((low, last)) => radix_sort(x, low, 0, bit_length(last)),
        None => x.sort_unstable(),
    }
    flip_all(x);
}

/// How many leading bits to radix sort: enough that few of `length` keys tie, even if they are floats.
fn leading_bits(length: usize) -> u32 {
    if length <= 1 << 12 { RANKED_BITS } else { 32 }
}

/// Sorts 64-bit keys.
pub fn sort_wide(x: &mut [u64]) {
    /// Below this length, comparisons beat three or four passes and a search for ties.
    const MIN_RADIX: usize = 256;
    if x.len() < MIN_RADIX || x.is_sorted() {
        return x.sort_unstable();
    }
    let (low, last) = extent(x, 0);
    let shift = bit_length(last).saturating_sub(leading_bits(x.len()));
    radix_sort(x, low, shift, bit_length(last) - shift);
    if shift > 0 {
        x.chunk_by_mut(|a, b| (a - low) >> shift == (b - low) >> shift).filter(|run| run.len() > 1).for_each(sort_wide);
    }
}

/// Sorts keys of `bits` bits that are packed above increasing positions, and writes the positions.
fn sort_packed(out: &mut [i32], packed: &mut [u64], bits: u32) {
    if packed.len() <= MAX_RANKED && bits <= RANKED_BITS {
        let mut unsorted = [0; MAX_RANKED];
        unsorted[..packed.len()].copy_from_slice(packed);
        let keys = with_positions(packed.iter().map(|packed| packed >> 32));
        rank(&keys, packed.len(), |rank, index| packed[rank] = unsorted[index]);
    } else {
        radix_sort(packed, 0, 32, bits);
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
        let out = &mut out[..x.len()];
        // SAFETY: that is the extent of the keys, and `out` has a place for each.
        unsafe {
            let mut starts = count(x, flip, low, last);
            accumulate(&mut starts);
            distribute(x, &mut starts, |x| offset(x) as usize, |to, at, _| *out.get_unchecked_mut(to) = at as i32);
        }
    } else if x.len() <= MAX_RANKED && bit_length(last) <= RANKED_BITS {
        rank(&with_positions(x.iter().map(|&x| offset(x))), x.len(), |rank, index| out[rank] = index as i32);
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
