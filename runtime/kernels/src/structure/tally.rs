//! Counting how often each integer occurs.
//!
//! Adding to one count again and again makes each addition wait for the last. So where equal integers lie together,
//! their runs are found by comparing vectors, and each is added at once.

use super::batch::in_batches;
use super::bits::each_one;
use super::{Int, Ints};
use crate::Simd;
use crate::order::{BLOCK, Places, mark_changes};
use crate::scratch::Scratch;
#[cfg(target_arch = "x86_64")]
use crate::zmm::*;

/// Sets `counts[i]` to the number of times that `low + i` occurs. Every element must have a count.
pub fn tally(counts: &mut [i32], x: Ints, low: isize) {
    counts.fill(0);
    with_ints!(x, x => _ = add_up(counts, x, low))
}

/// As `tally`, from zero. Gives all the bits that are in any count, which are below 128 unless one overflowed.
pub fn tally_in_bytes(counts: &mut [i8], x: Ints) -> usize {
    counts.fill(0);
    with_ints!(x, x => add_up(counts, x, 0))
}

/// Sets the bit for each integer. False as soon as one is set twice.
#[must_use]
pub fn tally_in_bits(counts: &mut [u64], x: Ints) -> bool {
    crate::bits::fill_words(counts, false);
    with_ints!(x, x => x.iter().all(|int| {
        let (word, bit) = (&mut counts[int.wide() as usize / 64], 1 << (int.wide() as usize % 64));
        *word ^= bit;
        *word & bit != 0
    }))
}

fn add_up<C: Int, I: Int>(counts: &mut [C], x: &[I], low: isize) -> usize {
    /// A shorter list is not worth looking at for runs.
    const MIN_LENGTH: usize = 64;
    /// The ends of runs that are this long are visited one by one sooner than they are listed.
    const LONG_RUN: usize = 64;
    /// After a block with long runs or none, this many are assumed to be like it.
    const UNTESTED: usize = 8;
    /// Adding one run takes as long as comparing this many bytes with one number.
    const BYTES_PER_RUN: usize = 64;
    let compares =
        size_of::<I>() == 1 && size_of::<C>() == 4 && x.len() >= MIN_LENGTH && are_compared(counts.len(), low);
    let most_runs =
        if compares { (counts.len() * BLOCK / BYTES_PER_RUN / 2).min(BLOCK / 2) } else { BLOCK - BLOCK / 8 };
    let (mut rest, mut union, mut places) = (x, 0, Places::new());
    let mut are_long = false;
    while !rest.is_empty() {
        let mut add_run = |x: &[I], last: &mut isize, end: usize| {
            let count = &mut counts[(x[end].wide() - low) as usize];
            let sum = (count.wide() + end as isize - *last) as usize;
            (*count, union, *last) = (C::truncate(sum), union | sum, end as isize);
        };
        let (block, mut last) = (&rest[..rest.len().min(if are_long { UNTESTED * BLOCK } else { BLOCK })], -1);
        if are_long {
            let (mut marks, end, mut runs) = (Scratch::<u64, { UNTESTED * BLOCK / 64 }>::new(), block.len() - 1, 0);
            let marks = marks.first(block.len().div_ceil(64));
            mark_changes(marks, block);
            marks[end / 64] = marks[end / 64] & !(u64::MAX << (end % 64)) | 1 << (end % 64);
            each_one(marks, |end| {
                add_run(block, &mut last, end);
                runs += 1;
            });
            (rest, are_long) = (&rest[block.len()..], runs * LONG_RUN <= block.len());
            continue;
        }
        if block.len() >= MIN_LENGTH
            && let Some(ends) = places.of_run_ends(block, most_runs * block.len() / BLOCK)
        {
            in_batches(ends, |_, end| add_run(block, &mut last, end as usize));
            (rest, are_long) = (&rest[block.len()..], ends.len() * LONG_RUN <= block.len());
            continue;
        }
        let (stretch, later) = rest.split_at(rest.len().min(UNTESTED * BLOCK));
        let done = if compares {
            by_comparing(bytemuck::cast_slice_mut(counts), bytemuck::cast_slice(stretch), low)
        } else {
            0
        };
        in_batches(&stretch[done..], |_, int| {
            let count = &mut counts[(int.wide() - low) as usize];
            let sum = (count.wide() + 1) as usize;
            *count = C::truncate(sum);
            if size_of::<C>() == 1 {
                union |= sum;
            }
        });
        rest = later;
    }
    union
}

/// Whether so few distinct bytes are counted faster by comparing vectors with each.
fn are_compared(keys: usize, low: isize) -> bool {
    let most = match Simd::current() {
        Simd::Portable => 0,
        Simd::Avx2 => 32,
        Simd::Avx512 => 64,
    };
    keys <= most && low >= -128 && low + keys as isize <= 128
}

/// The keys that are counted in one pass.
const KEYS: usize = 4;

/// Adds the counts for some of the first bytes, and gives their number.
fn by_comparing(counts: &mut [i32], x: &[i8], low: isize) -> usize {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the CPU has the current instruction set.
    unsafe {
        match Simd::current() {
            Simd::Avx512 => return compare_avx512(counts, x, low),
            Simd::Avx2 => return compare_avx2(counts, x, low),
            Simd::Portable => {}
        }
    }
    0
}

#[cfg(target_arch = "x86_64")]
avx512! {
    fn compare_avx512(counts: &mut [i32], x: &[i8], low: isize) -> usize {
        let (vectors, rest) = x.as_chunks::<VECTOR>();
        let (last, within) = (load_front(rest), front_mask(rest.len()));
        for (counts, first) in counts.chunks_mut(KEYS).zip((low as i64..).step_by(KEYS)) {
            let (mut keys, mut sums) = ([zeros(); KEYS], [0; KEYS]);
            for index in 0..KEYS {
                keys[index] = splat::<i8>(first + index as i64);
                sums[index] = (equal::<i8>(last, keys[index]) & within).count_ones();
            }
            for &vector in vectors {
                for index in 0..KEYS {
                    sums[index] += equal::<i8>(bytemuck::cast(vector), keys[index]).count_ones();
                    crate::stay_scalar();
                }
            }
            for (count, sum) in counts.iter_mut().zip(sums) {
                *count += sum as i32;
            }
        }
        x.len()
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn compare_avx2(counts: &mut [i32], x: &[i8], low: isize) -> usize {
    let vectors = x.as_chunks::<32>().0;
    // A byte holds the count of one lane in a block.
    for block in vectors.chunks(255) {
        for (counts, first) in counts.chunks_mut(KEYS).zip((low..).step_by(KEYS)) {
            let mut lanes = [_mm256_setzero_si256(); KEYS];
            for &vector in block {
                for (lanes, key) in lanes.iter_mut().zip(first..) {
                    *lanes =
                        _mm256_sub_epi8(*lanes, _mm256_cmpeq_epi8(bytemuck::cast(vector), _mm256_set1_epi8(key as i8)));
                }
            }
            for (count, lanes) in counts.iter_mut().zip(lanes) {
                let sums: [i64; 4] = bytemuck::cast(_mm256_sad_epu8(lanes, _mm256_setzero_si256()));
                *count += sums.iter().sum::<i64>() as i32;
            }
        }
    }
    size_of_val(vectors)
}
