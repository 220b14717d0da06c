//! Finding where keys first appear in a list, whatever their range.
//!
//! | Keys | Method |
//! |---|---|
//! | a few | comparing with all of them |
//! | very many, and mostly distinct | splitting them by a hash into parts whose tables stay in cache |
//! | up to `MAX_DIRECT` | `Direct`, a chain of direct-mapped tables |
//! | more | `Buckets`, which grows with the number of distinct keys |

use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;

use super::blocks::BLOCK;
use super::buckets::Buckets;
use super::direct::{Direct, MAX_DIRECT, MULTIPLIERS};
use super::{Key, scan};
use crate::dispatch;
use crate::interrupt::checkpoint;
use crate::parallel::{self, threads_for_keys};
use crate::scratch::arbitrary;
use crate::structure::batch::{accumulate, distribute, in_batches, in_register};

/// Comparing with this many keys costs no more than hashing one.
pub const MAX_UNHASHED: usize = 32;
/// Fewer keys miss the cache too seldom to repay splitting.
pub const MIN_SPLIT: usize = 1 << 17;
/// The number of keys that a part should have.
const PART: usize = 1 << 13;
/// More parts would be written to more pages at once than the CPU keeps translations for.
const MAX_PARTS: usize = 256;

/// The first positions of keys in a list.
pub enum Table<K: Key> {
    Few([K; MAX_UNHASHED], usize),
    Direct(Direct<K>),
    Buckets(Buckets<K>, usize),
}

impl<K: Key> Table<K> {
    /// Writes the first position of each key. The table is for about `lookups` more keys, and of no use if that is zero.
    /// It is for those that `depth` other tables had no room for.
    pub fn build(firsts: &mut [i32], keys: &[K], lookups: usize, depth: usize) -> Table<K> {
        if keys.len() <= MAX_UNHASHED {
            scan::positions_in_few(firsts, keys, keys);
            let mut few = [K::zeroed(); MAX_UNHASHED];
            if lookups > 0 {
                few[..keys.len()].copy_from_slice(keys);
            }
            Table::Few(few, keys.len())
        } else if keys.len() <= MAX_DIRECT && depth < MULTIPLIERS.len() {
            Table::Direct(Direct::build(firsts, keys, lookups, depth))
        } else {
            Table::Buckets(Buckets::build(firsts, keys), keys.len())
        }
    }

    /// Writes the first position of each of a block of keys, or the length of the list.
    pub fn look_up(&self, found: &mut [i32], sought: &[K]) {
        match self {
            Table::Few(keys, length) => scan::positions_in_few(found, &keys[..*length], sought),
            Table::Direct(table) => table.look_up(found, sought),
            Table::Buckets(table, length) => table.look_up(found, sought, *length),
        }
    }
}

/// Gives the first positions in one list of the keys of another, a block at a time.
pub enum Finder<'a, K: Key> {
    Few(&'a [K], &'a [K]),
    Table(Table<K>, &'a [K]),
    Found(Vec<i32>),
}

impl<'a, K: Key> Finder<'a, K> {
    /// Also writes the first position of each of `keys`.
    pub fn new(firsts: &mut [i32], keys: &'a [K], sought: &'a [K]) -> Finder<'a, K> {
        if are_compared::<K>(keys.len(), keys.len() + sought.len()) {
            scan::positions_in_few(firsts, keys, keys);
            Finder::Few(keys, sought)
        } else if keys.len() >= MIN_SPLIT && are_varied(keys) {
            let mut found = arbitrary(sought.len());
            search_parts(firsts, keys, &mut found, sought);
            Finder::Found(found)
        } else {
            Finder::Table(Table::build(firsts, keys, sought.len(), 0), sought)
        }
    }

    /// The results for the block from `start` on. That of a missing key is the length of the list.
    pub fn write(&self, found: &mut [i32], start: usize) {
        let block = start..start + found.len();
        match self {
            Finder::Few(keys, sought) => scan::positions_in_few(found, keys, &sought[block]),
            Finder::Table(table, sought) => table.look_up(found, &sought[block]),
            Finder::Found(all) => found.copy_from_slice(&all[block]),
        }
    }
}

/// Whether comparing every pair takes less time than setting up a table would.
#[inline]
pub fn are_compared<K>(keys: usize, sought: usize) -> bool {
    /// The bytes that are compared in that time, with each instruction set.
    const MAX_BYTES: [usize; 3] = [2000, 8000, 32_000];
    let limit = MAX_BYTES[crate::Simd::current() as usize];
    keys <= MAX_UNHASHED / 2 || keys < 128 && keys * sought * size_of::<K>().max(2) <= limit
}

/// Writes the first position of each key.
#[inline]
pub fn first_positions<K: Key>(out: &mut [i32], keys: &[K]) {
    if are_compared::<K>(keys.len(), keys.len()) {
        scan::positions_in_few(out, keys, keys);
    } else {
        Finder::new(out, keys, &[]);
    }
}

/// Whether so few of the first keys repeat that there are probably too many distinct ones for one table.
fn are_varied<K: Key>(keys: &[K]) -> bool {
    let mut firsts = arbitrary(PART);
    Table::build(&mut firsts, &keys[..PART], 0, 0);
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
fn search_parts<K: Key>(firsts: &mut [i32], keys: &[K], found: &mut [i32], sought: &[K]) {
    let count = (keys.len() / PART).next_power_of_two().min(MAX_PARTS);
    let threads = threads_for_keys(keys.len() + sought.len());
    let mut lists = [None, None];
    let split = |(parts, list): (&mut Option<_>, _)| *parts = Some(Parts::new(list, count));
    parallel::for_each_item(threads, lists.iter_mut().zip([keys, sought]), split);
    let [own, others] = lists.map(|parts| parts.expect("both were split"));
    // Only repeats and matches are written out of order.
    firsts.iter_mut().zip(0..).for_each(|(first, index)| *first = index);
    found.fill(keys.len() as i32);
    let (firsts, found) = (shared(firsts), shared(found));
    parallel::for_each_item(threads, own.iter().zip(others.iter()), |((keys, positions), (sought, places))| {
        checkpoint();
        let (mut part_firsts, mut part_found, mut chosen) =
            (arbitrary(keys.len()), arbitrary(sought.len()), Vec::new());
        let table = Table::build(&mut part_firsts, keys, sought.len(), 0);
        for (found, sought) in part_found.chunks_mut(BLOCK).zip(sought.chunks(BLOCK)) {
            table.look_up(found, sought);
        }
        for &at in choose(&mut chosen, &part_firsts, |at, first| first != at) {
            firsts[positions[at] as usize].store(positions[part_firsts[at] as usize], Relaxed);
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
