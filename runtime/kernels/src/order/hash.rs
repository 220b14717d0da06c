//! Finding where keys first appear in a list, whatever their range.
//!
//! | Keys | Method |
//! |---|---|
//! | a few | comparing with all of them |
//! | as many as 16 bits can number | `Slots`, a sparse table of their positions |
//! | more, with many repeats | `Buckets`, which holds the keys themselves, and grows with the number of distinct ones |
//! | more, and mostly distinct | splitting them by a hash into parts whose tables stay in cache |

use std::hint::select_unpredictable;
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;

use super::buckets::Buckets;
use super::{Key, scan};
use crate::dispatch;
use crate::interrupt::checkpoint;
use crate::parallel::{self, search_in_runs, threads_for_keys};
use crate::structure::batch::{accumulate, distribute, in_batches, in_register};

/// Comparing with this many keys costs no more than hashing one.
pub const MAX_UNHASHED: usize = 32;
/// The slots for so many keys stay in the second-level cache.
const MAX_SLOTTED: usize = 1 << 15;
/// With at least this many slots for each key, nearly every search ends at the first.
const SLOTS_PER_KEY: usize = 6;
/// Buckets for fewer keys miss the cache too seldom to repay splitting.
pub const MIN_SPLIT: usize = 1 << 17;
/// The number of keys that a part should have.
const PART: usize = 1 << 13;
/// More parts would be written to more pages at once than the CPU keeps translations for.
const MAX_PARTS: usize = 256;

/// Writes the first position in `keys` of each of them to `firsts`, and of each of `sought` to `found`, which gets the
/// number of keys for one that is missing.
pub fn search<K: Key>(firsts: Option<&mut [i32]>, keys: &[K], found: &mut [i32], sought: &[K]) {
    if keys.len() <= MAX_UNHASHED {
        firsts.into_iter().for_each(|firsts| scan::positions_in_few(firsts, keys, keys));
        if !sought.is_empty() {
            scan::positions_in_few(found, keys, sought);
        }
    } else if keys.len() >= MIN_SPLIT && are_varied(keys) {
        search_parts(firsts, keys, found, sought)
    } else {
        search_table(firsts, keys, found, sought)
    }
}

fn search_table<K: Key>(firsts: Option<&mut [i32]>, keys: &[K], found: &mut [i32], sought: &[K]) {
    let mut spare = if firsts.is_none() { vec![0; keys.len()] } else { Vec::new() };
    let firsts = firsts.unwrap_or(&mut spare);
    if (1..=MAX_SLOTTED).contains(&keys.len()) {
        let slots = Slots::build(firsts, keys);
        if !sought.is_empty() {
            search_in_runs(found, sought, |found, sought| slots.look_up(found, sought));
        }
    } else {
        let buckets = Buckets::build(firsts, keys);
        search_in_runs(found, sought, |found, sought| buckets.look_up(found, sought, keys.len()));
    }
}

/// Whether so few of the first keys repeat that there are probably too many distinct ones for one table.
fn are_varied<K: Key>(keys: &[K]) -> bool {
    let mut firsts = vec![0; PART];
    Slots::build(&mut firsts, &keys[..PART]);
    // Among `n` keys drawn from `k`, about `n×n÷2×k` are repeats.
    firsts.iter().zip(0..).filter(|&(&first, index)| first != index).count() < PART * PART / (2 * MIN_SPLIT)
}

/// A list in parts, each of which keeps its order.
struct Parts<K> {
    keys: Vec<K>,
    positions: Vec<i32>,
    ends: Vec<u32>,
}

impl<K: Key> Parts<K> {
    /// `count` is a power of two, and more than one.
    fn new(list: &[K], count: usize) -> Parts<K> {
        let (mut keys, mut positions, mut ends) = (vec![K::zeroed(); list.len()], vec![0; list.len()], vec![0; count]);
        let shift = count.leading_zeros() + 1;
        let part =
            move |key: K| in_register(((key.into() as u64).wrapping_mul(0xD6E8_FEB8_6659_FD93) >> shift) as usize);
        let (to_keys, to_positions, starts) = (&mut keys[..], &mut positions[..], &mut ends[..]);
        // SAFETY: a part is below `count`, and the starts are made by counting these same keys.
        dispatch!(unsafe {
            in_batches(list, |_, key| *starts.get_unchecked_mut(part(key)) += 1);
            accumulate(starts);
            distribute(list, starts, part, |to, from, key| {
                (*to_keys.get_unchecked_mut(to), *to_positions.get_unchecked_mut(to)) = (key, from as i32)
            })
        });
        Parts { keys, positions, ends }
    }

    /// The keys of each part, and their positions in the list.
    fn iter(&self) -> impl Iterator<Item = (&[K], &[i32])> {
        let ranges = [0].iter().chain(&self.ends).zip(&self.ends).map(|(&start, &end)| start as usize..end as usize);
        ranges.map(|range| (&self.keys[range.clone()], &self.positions[range]))
    }
}

#[inline(never)]
fn search_parts<K: Key>(mut firsts: Option<&mut [i32]>, keys: &[K], found: &mut [i32], sought: &[K]) {
    let count = (keys.len() / PART).next_power_of_two().min(MAX_PARTS);
    let threads = threads_for_keys(keys.len() + sought.len());
    let mut lists = [None, None];
    let split = |(parts, list): (&mut Option<_>, _)| *parts = Some(Parts::new(list, count));
    parallel::for_each_item(threads, lists.iter_mut().zip([keys, sought]), split);
    let [own, others] = lists.map(|parts| parts.expect("both were split"));
    // Only repeats and matches are written out of order.
    firsts.iter_mut().for_each(|firsts| firsts.iter_mut().zip(0..).for_each(|(first, index)| *first = index));
    found.fill(keys.len() as i32);
    let (firsts, found) = (firsts.map(shared), shared(found));
    parallel::for_each_item(threads, own.iter().zip(others.iter()), |((keys, positions), (sought, places))| {
        checkpoint();
        let (mut part_firsts, mut part_found, mut chosen) = (vec![0; keys.len()], vec![0; sought.len()], Vec::new());
        search_table(Some(&mut part_firsts), keys, &mut part_found, sought);
        if let Some(firsts) = firsts {
            for &at in choose(&mut chosen, &part_firsts, |at, first| first != at) {
                firsts[positions[at] as usize].store(positions[part_firsts[at] as usize], Relaxed);
            }
        }
        for &at in choose(&mut chosen, &part_found, |_, first| first < keys.len()) {
            found[places[at] as usize].store(positions[part_found[at] as usize], Relaxed);
        }
    })
}

/// A list that several threads can write.
fn shared(list: &mut [i32]) -> &[AtomicI32] {
    const { assert!(align_of::<AtomicI32>() == align_of::<i32>()) };
    // SAFETY: the two types have one layout, and the list stays borrowed.
    unsafe { std::slice::from_raw_parts(list.as_mut_ptr().cast(), list.len()) }
}

/// The indices at which `test(index, position)` holds, found without branches.
#[inline(always)]
fn choose<'a>(chosen: &'a mut Vec<usize>, positions: &[i32], test: impl Fn(usize, usize) -> bool) -> &'a [usize] {
    chosen.resize(positions.len(), 0);
    let count = positions.iter().enumerate().fold(0, |count, (index, &position)| {
        chosen[count] = index;
        count + usize::from(test(index, position as usize))
    });
    &chosen[..count]
}

/// An empty slot holds position 0. That is right for the first key, and shows that any other is missing.
struct Slots<'a, K> {
    keys: &'a [K],
    /// Their number is a power of two, and more than that of the keys.
    slots: Vec<u16>,
}

impl<'a, K: Key> Slots<'a, K> {
    /// Also writes the first position of each key.
    fn build(firsts: &mut [i32], keys: &'a [K]) -> Slots<'a, K> {
        assert!((1..=MAX_SLOTTED).contains(&keys.len()));
        let mut slots = vec![0; (keys.len() * SLOTS_PER_KEY).next_power_of_two()];
        let table = &mut slots[..];
        dispatch!({
            write_homes(firsts, keys, table.len());
            for (index, (first, &key)) in firsts.iter_mut().zip(keys).enumerate() {
                // SAFETY: the slots hold positions of these keys, and both the home and the result are slots.
                unsafe {
                    let (slot, position) = probe(table, keys, *first as usize, key, index);
                    (*table.get_unchecked_mut(slot), *first) = (position as u16, position as i32);
                }
            }
        });
        Slots { keys, slots }
    }

    fn look_up(&self, found: &mut [i32], sought: &[K]) {
        let (slots, keys) = (&self.slots[..], self.keys);
        dispatch!({
            write_homes(found, sought, slots.len());
            for (found, &key) in found.iter_mut().zip(sought) {
                // SAFETY: the slots hold positions of these keys, and the home is a slot.
                *found = unsafe { probe(slots, keys, *found as usize, key, keys.len()) }.1 as i32;
            }
        })
    }
}

/// Mixes a key into 32 bits. Two multiplications keep arithmetic progressions apart.
#[inline(always)]
pub(super) fn mixed<K: Key>(key: K) -> u32 {
    let key = key.into() as u64;
    let folded = if size_of::<K>() == 8 { (key ^ key >> 32).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32 } else { key };
    let mixed = (folded as u32).wrapping_mul(0x85EB_CA6B);
    (mixed ^ mixed >> 15).wrapping_mul(0x9E37_79B1)
}

/// Writes the one of `slots` at which the search for each key starts.
#[inline(always)]
fn write_homes<K: Key>(homes: &mut [i32], keys: &[K], slots: usize) {
    let shift = (slots as u32).leading_zeros() + 1;
    homes.iter_mut().zip(keys).for_each(|(home, &key)| *home = (mixed(key) >> shift) as i32);
}

/// The slot from `slot` on that holds `key` or is free for it, and its position or else `missing`.
///
/// # Safety
/// The slots must be as in `Slots`, and `slot` one of them.
#[inline(always)]
unsafe fn probe<K: Key>(slots: &[u16], keys: &[K], mut slot: usize, key: K, missing: usize) -> (usize, usize) {
    loop {
        // SAFETY: the caller's promise.
        let (position, is_match) = unsafe {
            let position = usize::from(*slots.get_unchecked(slot));
            (position, *keys.get_unchecked(position) == key)
        };
        // One test for both ways to stop, so that hits and misses in any order are predicted alike.
        let (other, result) =
            (select_unpredictable(is_match, 0, position), select_unpredictable(is_match, position, missing));
        let (other, result) = (in_register(other), in_register(result));
        if other == 0 {
            return (slot, result);
        }
        slot = (slot + 1) & (slots.len() - 1);
    }
}
