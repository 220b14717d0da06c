//! Sort and Grade, on unsigned keys. A key is an element exclusive-ored with `flip`, which gives signed and
//! descending orders.
//!
//! Keys that span a small range are counted, and short lists go through a network.
//! Others are radix sorted from the least significant digit, on only the
//! bits in which they differ, after a split by the leading bits into parts that fit in cache.
//! Of 64-bit keys only the leading bits are radix sorted, and then each run that ties on
//! those. Grade sorts keys that have their positions packed below them.

use super::network::{MAX_NETWORK, Network};
use crate::dispatch;
use crate::interrupt::checkpoint;
use crate::parallel::{for_each_item, threads_for_keys};
use crate::stay_scalar;
use crate::structure::batch::{BATCH, accumulate, distribute, in_batches, in_register, loaded};
use crate::structure::{Ints, extremes_by, tally};

/// An unsigned key.
pub trait Digits: bytemuck::Pod + Send + Sync + Ord + Into<u64> + std::ops::BitXor<Output = Self> {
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
/// Fewer keys are sorted sooner by insertion than they are loaded into a network.
const MIN_NETWORK: usize = 7;
/// Each pass of a radix sort has a cost of its own, which it takes about this many keys to repay.
const KEYS_PER_PASS: usize = 40;
/// With longer digits, the places being written no longer stay in cache.
const MAX_DIGIT: u32 = 11;
/// A list that does not fit in cache is first split by this many leading bits. More parts would be written to more
/// pages at once than the CPU keeps translations for.
const SPLIT_BITS: u32 = 6;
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
    if passes(x.len(), bits).is_none() {
        return x.sort_unstable();
    }
    let (spare, low) = (&mut vec![T::zeroed(); x.len()], T::truncate(low));
    match threads_for_keys(x.len()) {
        threads @ 2.. if bits > SPLIT_BITS => on_threads(threads, x, spare, low, shift, bits),
        _ => by_digits(x, spare, low, shift, bits),
    }
}

/// Each thread splits a stretch of the list. Then the pieces of each part are put together, and the parts are sorted.
fn on_threads<T: Digits>(threads: usize, x: &mut [T], spare: &mut [T], low: T, shift: u32, bits: u32) {
    fn cut<'a, T>(mut list: &'a mut [T], lengths: &[usize]) -> impl Iterator<Item = &'a mut [T]> {
        lengths.iter().map(move |&length| list.split_off_mut(..length).expect("the lengths add up"))
    }
    let (stretch, rest) = (x.len().div_ceil(threads), bits - SPLIT_BITS);
    // The pieces of a stretch start and end at these.
    let mut bounds = vec![[0; (1 << SPLIT_BITS) + 1]; x.len().div_ceil(stretch)];
    let stretches = spare.chunks_mut(stretch).zip(x.chunks(stretch)).zip(&mut bounds);
    for_each_item(threads, stretches, |((out, x), bounds)| radix_pass(out, x, &mut bounds[1..], low, shift + rest));
    let pieces = |part: usize| {
        spare.chunks(stretch).zip(&bounds).map(move |(x, bounds)| &x[bounds[part] as usize..bounds[part + 1] as usize])
    };
    let lengths: Vec<usize> = (0..1 << SPLIT_BITS).map(|part| pieces(part).map(<[T]>::len).sum()).collect();
    for_each_item(threads, cut(x, &lengths).enumerate(), |(part, mut out)| {
        pieces(part).for_each(|piece| out.split_off_mut(..piece.len()).expect("it fits").copy_from_slice(piece))
    });
    let parts = cut(x, &lengths).zip(cut(spare, &lengths));
    for_each_item(threads, parts, |(x, spare)| by_digits(x, spare, low, shift, rest));
}

fn by_digits<T: Digits>(x: &mut [T], spare: &mut [T], low: T, shift: u32, bits: u32) {
    /// A list and its spare of this many bytes each stay in the second-level cache.
    const CACHED_BYTES: usize = 192 << 10;
    let Some(passes) = passes(x.len(), bits) else { return x.sort_unstable() };
    #[cfg(target_arch = "x86_64")]
    if size_of::<T>() == 4 && passes > 2 && crate::Simd::current() == crate::Simd::Avx512 {
        // SAFETY: the CPU has AVX-512.
        return unsafe { super::halving::sort(bytemuck::cast_slice_mut(x), bytemuck::cast_slice_mut(spare)) };
    }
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
        in_batches(x, |_, element| unsafe { *starts.get_unchecked_mut(in_register(bucket(element))) += 1 });
        accumulate(starts);
        // SAFETY: the starts were made by counting these same elements, and `out` has a place for each.
        unsafe { distribute(x, starts, bucket, |to, _, element| *out.get_unchecked_mut(to) = element) };
    })
}

/// The number of times that each key occurs, from `low` to `low + last`.
///
/// # Safety
/// Every key must be in that range.
#[inline(always)]
unsafe fn count<T: Digits>(x: &[T], flip: T, low: u64, last: u64) -> Vec<u32> {
    let mut counts = vec![0u32; last as usize + 1];
    if size_of::<T>() == 1 && last < 32 {
        // A few distinct bytes are counted by comparing vectors, if they are in order as signed numbers.
        let [first, end] = [low, low + last].map(|key| (key ^ flip.into()) as i8);
        if u64::from(first.abs_diff(end)) == last {
            tally(bytemuck::cast_slice_mut(&mut counts), Ints::I8(bytemuck::cast_slice(x)), first.min(end).into());
            if end < first {
                counts.reverse();
            }
            return counts;
        }
    }
    let (table, flip) = (counts.as_mut_ptr().wrapping_sub(low as usize), in_register(flip.into() as usize));
    // SAFETY: the caller's promise.
    in_batches(x, |_, x| unsafe { *table.wrapping_add(x.into() as usize ^ flip) += 1 });
    counts
}

/// Writes each element as often as its key was counted. The counts start at the key `low`, and fill `out`.
#[inline(never)]
fn write_counted<T: Digits>(out: &mut [T], counts: &[u32], flip: T, low: u64) {
    /// A key with a small count writes this many whatever it is, which spares the branches that cannot be predicted.
    const AHEAD: usize = 8;
    dispatch!({
        let mut at = 0;
        for (counts, first) in counts.chunks(BATCH).zip((low..).step_by(BATCH)) {
            let element = |offset: usize| T::truncate(first + offset as u64) ^ flip;
            if let Ok(counts) = <&[u32; BATCH]>::try_from(counts)
                && (counts.iter().fold(0, |any, count| any | count) as usize) < AHEAD
                && at + counts.iter().sum::<u32>() as usize + AHEAD <= out.len()
            {
                for (offset, count) in loaded(counts).into_iter().enumerate() {
                    // SAFETY: there is room for the whole batch, and as many again as a key writes.
                    unsafe { out.as_mut_ptr().add(at).cast::<[T; AHEAD]>().write([element(offset); AHEAD]) };
                    at += count as usize;
                }
                continue;
            }
            for (offset, &count) in counts.iter().enumerate() {
                match &mut out[at..at + count as usize] {
                    [] => {}
                    [only] => *only = element(offset),
                    [one, other] => (*one, *other) = (element(offset), element(offset)),
                    run => run.fill(element(offset)),
                }
                at += count as usize;
            }
        }
    })
}

const MAX_RANKED: usize = 64;

/// Sorts bytes that fit a vector or two. Each goes to the place after all those that are less, and the places that
/// equal ones leave empty take the greatest key before them.
fn sort_by_ranks(x: &mut [u8], flip: u8) {
    let mut keys = [0; MAX_RANKED];
    keys[..x.len()].copy_from_slice(x);
    let (own, mut sorted) = (&*x, [0; MAX_RANKED]);
    let places = dispatch!({
        let (keys, mut places) = (keys.map(|key| key ^ flip), [0u8; MAX_RANKED]);
        for &other in own {
            for lane in 0..MAX_RANKED {
                places[lane] += u8::from(other ^ flip < keys[lane]);
            }
            stay_scalar();
        }
        places
    });
    for (&key, &place) in x.iter().zip(&places) {
        sorted[usize::from(place) % MAX_RANKED] = key ^ flip;
    }
    let mut greatest = 0;
    for (out, &key) in x.iter_mut().zip(&sorted) {
        greatest = key.max(greatest);
        *out = greatest ^ flip;
    }
}

/// A counting sort that needs no allocation, for so few bytes that a count is a byte too. The keys are from
/// `low` to `low + last`.
fn sort_few_bytes(x: &mut [u8], flip: u8, low: usize, last: usize) {
    /// Each key writes this many whatever its count.
    const AHEAD: usize = 8;
    let (mut counts, mut sorted, mut at) = ([0u8; 256], [0; 256 + AHEAD], 0u8);
    in_batches(x, |_, byte| counts[usize::from(byte ^ flip)] += 1);
    let ones = u64::MAX / 0xFF;
    let mut key = low as u64 * ones;
    for &count in &counts[low..low + last + 1] {
        let (place, copies) = (usize::from(at), (key ^ (u64::from(flip) * ones)).to_le_bytes());
        sorted[place..place + AHEAD].copy_from_slice(&copies);
        if usize::from(count) > AHEAD {
            sorted[place..place + usize::from(count)].fill(copies[0]);
        }
        (at, key) = (at + count, key.wrapping_add(ones));
    }
    x.copy_from_slice(&sorted[..x.len()]);
}

fn is_sorted<T: Digits>(x: &[T], flip: T) -> bool {
    /// Most lists show within this many that they are not. The rest is compared in blocks of vectors.
    const FIRST: usize = 12;
    const BLOCK: usize = 1024;
    let holds = |(lower, higher): (&[T], &[T])| {
        dispatch!(lower.iter().zip(higher).fold(true, |all, (&lower, &higher)| all & (lower ^ flip <= higher ^ flip)))
    };
    x[..x.len().min(FIRST)].is_sorted_by_key(|&x| x ^ flip)
        && (x.len() <= FIRST || x.chunks(BLOCK).zip(x[1..].chunks(BLOCK)).all(holds))
}

/// Sorts keys of at most 32 bits.
pub fn sort<T: Digits>(x: &mut [T], flip: T) {
    if x.len() < MIN_NETWORK {
        return x.sort_unstable_by_key(|&x| x ^ flip);
    }
    if is_sorted(x, flip) {
        return;
    } else if size_of::<T>() == 1 && x.len() <= MAX_RANKED {
        return sort_by_ranks(bytemuck::cast_slice_mut(x), flip.into() as u8);
    }
    let (low, last) = if x.len() > MAX_COMPARED { extent(x, flip) } else { (0, u64::MAX) };
    if size_of::<T>() == 1 && x.len() <= usize::from(u8::MAX) && last < 4 * x.len() as u64 {
        sort_few_bytes(bytemuck::cast_slice_mut(x), flip.into() as u8, low as usize, last as usize);
    } else if last < x.len() as u64 / 2 || last < (1 << 16).min(2 * x.len() as u64) {
        // SAFETY: that is the extent of the keys.
        write_counted(x, &unsafe { count(x, flip, low, last) }, flip, low);
    } else if x.len() <= MAX_NETWORK {
        dispatch!({
            let mut network = Network::new();
            let keys = network.sorted(x.iter().map(|&x| (x ^ flip).into() as u32));
            x.iter_mut().zip(keys).for_each(|(x, &key)| *x = T::truncate(key.into()) ^ flip);
        })
    } else {
        let flip_all = |x: &mut [T]| x.iter_mut().for_each(|x| *x = *x ^ flip);
        flip_all(x);
        radix_sort(x, low, 0, bit_length(last));
        flip_all(x);
    }
}

/// The bits that a position among `length` takes.
fn position_bits(length: usize) -> u32 {
    bit_length(length.saturating_sub(1) as u64)
}

/// Whether a network can grade this many keys of `bits` bits.
fn fits_network(length: usize, bits: u32) -> bool {
    length <= MAX_NETWORK && bits + position_bits(length) <= u32::BITS
}

/// Grades keys that `fits_network` allows, by sorting them with their positions below them.
#[inline(always)]
fn grade_by_network<T: Copy>(out: &mut [i32], x: &[T], key: impl Fn(T) -> u64) {
    let shift = position_bits(x.len());
    dispatch!({
        let mut network = Network::new();
        let packed = network.sorted(x.iter().enumerate().map(|(index, &x)| (key(x) as u32) << shift | index as u32));
        out.iter_mut().zip(packed).for_each(|(out, packed)| *out = (packed & !(u32::MAX << shift)) as i32);
    })
}

/// How many leading bits to radix sort: enough that few of `length` keys tie, even if they are floats.
fn leading_bits(length: usize) -> u32 {
    match length {
        ..=MAX_NETWORK => u32::BITS - position_bits(length),
        _ if length <= 1 << 12 => 24,
        _ => 32,
    }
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
    if fits_network(packed.len(), bits) {
        grade_by_network(out, packed, |packed| packed >> 32);
        let unsorted = packed.to_vec();
        packed.iter_mut().zip(&*out).for_each(|(packed, &from)| *packed = unsorted[from as usize]);
    } else {
        radix_sort(packed, 0, 32, bits);
    }
    out.iter_mut().zip(packed).for_each(|(out, packed)| *out = *packed as i32);
}

/// Grades keys of at most 32 bits.
pub fn grade<T: Digits>(out: &mut [i32], x: &[T], flip: T) {
    /// With more buckets, one pass misses the cache more often than two do.
    const MAX_BUCKETS: u64 = 1 << 15;
    if x.len() < MIN_NETWORK {
        // A key's place is the number of keys before it, which takes no branches to count.
        let mut packed = [0; MIN_NETWORK];
        let packed = &mut packed[..x.len()];
        (0..x.len()).for_each(|index| packed[index] = ((x[index] ^ flip).into() << 8) as i64 | index as i64);
        return (0..x.len())
            .for_each(|index| out[packed.iter().filter(|&&key| key < packed[index]).count()] = index as i32);
    }
    if is_sorted(x, flip) {
        return out.iter_mut().zip(0..).for_each(|(out, index)| *out = index);
    }
    let (low, last) = extent(x, flip);
    let offset = move |x: T| (x ^ flip).into() - low;
    if fits_network(x.len(), bit_length(last)) && (x.len() <= MAX_COMPARED || last >= 2 * x.len() as u64) {
        grade_by_network(out, x, offset);
    } else if last < MAX_BUCKETS.min(4 * x.len() as u64) {
        let out = &mut out[..x.len()];
        // SAFETY: that is the extent of the keys, and `out` has a place for each.
        unsafe {
            let mut starts = count(x, flip, low, last);
            accumulate(&mut starts);
            distribute(x, &mut starts, |x| offset(x) as usize, |to, at, _| *out.get_unchecked_mut(to) = at as i32);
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
