//! Finding where keys first appear in a list, whatever their range.
//!
//! | Keys | Method |
//! |---|---|
//! | a few vectors | comparing with all of them |
//! | as many as 16 bits can number | a sparse table of their positions, probed a slot at a time |
//! | more | `Buckets`, which holds the keys themselves, and grows with the number of distinct ones |

use super::buckets::Buckets;
use super::{Key, scan};

/// Comparing with this many bytes of keys costs no more than hashing one.
pub const MAX_COMPARED_BYTES: usize = 128;
/// The slots for so many keys stay in the second-level cache.
const MAX_SLOTTED: usize = 1 << 15;
/// With at least this many slots for each key, nearly every search ends at the first.
const SLOTS_PER_KEY: usize = 6;

pub enum Table<'a, K> {
    Compared(&'a [K]),
    Slotted(Slots<'a, K>),
    Bucketed(Buckets<K>),
}

impl<'a, K: Key> Table<'a, K> {
    /// Gives each distinct key a number, and writes the number of every key to `out`. Numbers count the distinct keys
    /// if `dense`, and are otherwise the positions where they first appear. Also gives the count, if `dense`.
    pub fn build(out: &mut [i32], keys: &'a [K], dense: bool) -> (Table<'a, K>, usize) {
        let table = if size_of_val(keys) <= MAX_COMPARED_BYTES {
            scan::positions(out, keys, keys);
            Table::Compared(keys)
        } else if keys.len() <= MAX_SLOTTED {
            Table::Slotted(Slots::build(out, keys))
        } else {
            let (buckets, distinct) = Buckets::build(out, keys, dense);
            return (Table::Bucketed(buckets), distinct);
        };
        (table, if dense { renumber(out) } else { 0 })
    }

    /// Writes the first position of each of `sought`, or `length`, which is the number of keys. The table must not be
    /// dense.
    pub fn look_up(&self, out: &mut [i32], sought: &[K], length: usize) {
        match self {
            Table::Compared(keys) => scan::positions(out, keys, sought),
            Table::Slotted(slots) => slots.look_up(out, sought),
            Table::Bucketed(buckets) => buckets.look_up(out, sought, length),
        }
    }
}

/// Replaces first positions by the number of distinct ones before them, and gives the count.
fn renumber(firsts: &mut [i32]) -> usize {
    let mut classes = 0;
    for index in 0..firsts.len() {
        let first = std::mem::replace(&mut firsts[index], classes) as usize;
        firsts[index] = firsts[first];
        classes += i32::from(first == index);
    }
    classes as usize
}

/// An empty slot holds position 0. That is right for the first key, and shows that any other is missing.
pub struct Slots<'a, K> {
    keys: &'a [K],
    /// Their number is a power of two, and more than that of the keys.
    slots: Vec<u16>,
}

impl<'a, K: Key> Slots<'a, K> {
    #[inline(never)]
    fn build(out: &mut [i32], keys: &'a [K]) -> Slots<'a, K> {
        assert!((1..=MAX_SLOTTED).contains(&keys.len()));
        let mut slots = vec![0; (keys.len() * SLOTS_PER_KEY).next_power_of_two()];
        let table = &mut slots[..];
        crate::dispatch!(for (index, (out, &key)) in out.iter_mut().zip(keys).enumerate() {
            // SAFETY: the slots hold positions of these keys, and `probe` gives one of them.
            unsafe {
                let (slot, first) = probe(table, keys, key, index);
                (*table.get_unchecked_mut(slot), *out) = (first as u16, first as i32);
            }
        });
        Slots { keys, slots }
    }

    #[inline(never)]
    fn look_up(&self, out: &mut [i32], sought: &[K]) {
        let (slots, keys) = (&self.slots[..], self.keys);
        crate::dispatch!(for (out, &key) in out.iter_mut().zip(sought) {
            // SAFETY: the slots hold positions of these keys.
            *out = unsafe { probe(slots, keys, key, keys.len()) }.1 as i32;
        })
    }
}

/// The slot that holds `key` or is free for it, and its position or else `missing`.
///
/// # Safety
/// The slots must be as in `Slots`, and hold positions of the keys.
#[inline(always)]
unsafe fn probe<K: Key>(slots: &[u16], keys: &[K], key: K, missing: usize) -> (usize, usize) {
    // Two multiplications keep arithmetic progressions apart.
    let mixed = (key.into() as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    let mixed = (mixed ^ mixed >> 32).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let mut slot = (mixed >> (slots.len().leading_zeros() + 1)) as usize;
    loop {
        // SAFETY: the caller's promise.
        let (position, held) = unsafe {
            let position = usize::from(*slots.get_unchecked(slot));
            (position, *keys.get_unchecked(position))
        };
        // One test for both ways to stop, so that hits and misses in any order are predicted alike.
        let other = crate::structure::batch::in_register(std::hint::select_unpredictable(held == key, 0, position));
        if other == 0 {
            return (slot, std::hint::select_unpredictable(held == key, position, missing));
        }
        slot = (slot + 1) & (slots.len() - 1);
    }
}
