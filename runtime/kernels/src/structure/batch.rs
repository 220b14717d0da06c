//! Loops that write to addresses which depend on what they read.
//!
//! A CPU that does not speculate past stores, as is usual on shared hosts, makes each load wait until the address of
//! every earlier store is known. Reading a batch of elements before writing for any of them breaks that chain.

use crate::stay_scalar;

pub const BATCH: usize = 8;

/// A copy of the batch. Copied whole, narrow elements would be loaded as one word and have to be shifted out of it.
#[inline(always)]
pub fn loaded<T: Copy>(batch: &[T; BATCH]) -> [T; BATCH] {
    // SAFETY: a reference can be read.
    let load = |at: usize| unsafe { std::ptr::read_volatile(&batch[at]) };
    [load(0), load(1), load(2), load(3), load(4), load(5), load(6), load(7)]
}

/// Calls `visit(index, element)` for each element in order.
#[inline(always)]
pub fn in_batches<T: Copy>(x: &[T], mut visit: impl FnMut(usize, T)) {
    let (batches, rest) = x.as_chunks::<BATCH>();
    for (index, batch) in batches.iter().enumerate() {
        for (offset, element) in loaded(batch).into_iter().enumerate() {
            visit(index * BATCH + offset, element);
        }
        stay_scalar();
    }
    for (offset, &element) in rest.iter().enumerate() {
        visit(batches.len() * BATCH + offset, element);
    }
}

/// As `in_batches`, from the last element to the first.
#[inline(always)]
pub fn in_batches_reversed<T: Copy>(x: &[T], mut visit: impl FnMut(usize, T)) {
    let (batches, rest) = x.as_chunks::<BATCH>();
    for (offset, &element) in rest.iter().enumerate().rev() {
        visit(batches.len() * BATCH + offset, element);
    }
    for (index, batch) in batches.iter().enumerate().rev() {
        let batch = loaded(batch);
        for offset in (0..BATCH).rev() {
            visit(index * BATCH + offset, batch[offset]);
        }
        stay_scalar();
    }
}

/// Moves elements to their buckets, stably. `ends[bucket(key)]` is where each goes, and is advanced.
/// `put(position, index, key)` stores one; it is called for a batch only once all their positions are known.
///
/// # Safety
/// Every key's bucket must be within `ends`.
#[inline(always)]
pub unsafe fn distribute<T: Copy>(
    keys: &[T],
    ends: &mut [u32],
    bucket: impl Fn(T) -> usize,
    mut put: impl FnMut(usize, usize, T),
) {
    let mut next = |key: T| {
        // SAFETY: the caller's promise.
        let end = unsafe { ends.get_unchecked_mut(in_register(bucket(key))) };
        std::mem::replace(end, *end + 1)
    };
    let (batches, rest) = keys.as_chunks::<BATCH>();
    for (index, batch) in batches.iter().enumerate() {
        let (batch, mut positions) = (loaded(batch), [0; BATCH]);
        for offset in 0..BATCH {
            positions[offset] = in_register(next(batch[offset]) as usize);
        }
        for offset in 0..BATCH {
            put(positions[offset], index * BATCH + offset, batch[offset]);
        }
    }
    for (offset, &key) in rest.iter().enumerate() {
        put(next(key) as usize, batches.len() * BATCH + offset, key);
    }
}

/// Replaces counts with the position where each bucket starts, and gives their sum.
#[inline(always)]
pub fn accumulate(counts: &mut [u32]) -> u32 {
    counts.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start))
}

/// Has the compiler work a number out as it is written. Otherwise a choice may become a branch, and addresses may be
/// worked out in vectors, which makes loads and stores at them many times slower on some CPUs.
#[inline(always)]
pub fn in_register(mut position: usize) -> usize {
    // SAFETY: the assembly is empty.
    unsafe { std::arch::asm!("/* {0} */", inout(reg) position, options(pure, nomem, nostack, preserves_flags)) };
    position
}
