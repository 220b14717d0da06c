//! A hash table from integer keys to numbers, with open addressing.
//!
//! It is kept sparse while it fits in the caches, so that a probe seldom takes a second step. Beyond that it is
//! fuller, and slots are fetched ahead of their use.

use super::Key;

/// A table with more slots than this is beyond the second-level cache.
const CACHED_SLOTS: usize = 1 << 16;
/// Keys are prefetched this far ahead: about as many misses as a core can have in flight.
const AHEAD: usize = 16;

#[derive(Clone, Copy)]
struct Slot<K> {
    key: K,
    /// One more than the key's number; zero in an empty slot.
    value: u32,
}

pub struct Table<K> {
    slots: Vec<Slot<K>>,
}

/// Where the search for `key` starts. Two multiplications keep keys in arithmetic progression apart.
#[inline(always)]
fn home<K: Key>(slots: &[Slot<K>], key: K) -> usize {
    let mixed = (key.into() as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    ((mixed ^ mixed >> 32).wrapping_mul(0xD6E8_FEB8_6659_FD93) >> 32) as usize & (slots.len() - 1)
}

/// The slot that holds `key`, or the empty one where it belongs.
#[inline(always)]
fn probe<K: Key>(slots: &[Slot<K>], key: K) -> usize {
    let mut at = home(slots, key);
    // One test for both ways to stop, so that hits and misses in any order are predicted alike.
    while (slots[at].key.into() ^ key.into()).cast_unsigned().min(slots[at].value.into()) != 0 {
        at = (at + 1) & (slots.len() - 1);
    }
    at
}

#[inline(always)]
fn prefetch<K: Key>(slots: &[Slot<K>], keys: &[K], index: usize) {
    #[cfg(target_arch = "x86_64")]
    if slots.len() > CACHED_SLOTS
        && let Some(&key) = keys.get(index + AHEAD)
    {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: SSE is part of x86-64, and a prefetch has no effect on the program.
        unsafe { _mm_prefetch(slots.as_ptr().wrapping_add(home(slots, key)).cast(), _MM_HINT_T0) }
    }
}

impl<K: Key> Table<K> {
    fn with_slots(count: usize) -> Table<K> {
        Table { slots: vec![Slot { key: K::zeroed(), value: 0 }; count.next_power_of_two()] }
    }

    /// Gives each distinct key the number `assign(index, distinct keys so far)` from where it first appears, and
    /// calls `visit(index, number)` for every key. Also gives the count of distinct keys.
    #[inline(always)]
    pub fn build(
        keys: &[K],
        assign: impl Fn(usize, usize) -> usize,
        mut visit: impl FnMut(usize, usize),
    ) -> (Table<K>, usize) {
        let mut table = Table::with_slots((keys.len() * 4).clamp(16, CACHED_SLOTS));
        let (mut done, mut distinct) = (0, 0);
        while done < keys.len() {
            let slots = &mut table.slots[..];
            let limit = slots.len() / if slots.len() > CACHED_SLOTS { 2 } else { 4 };
            while done < keys.len() && distinct < limit {
                prefetch(slots, keys, done);
                let slot = &mut slots[probe(slots, keys[done])];
                let is_new = slot.value == 0;
                let value = std::hint::select_unpredictable(is_new, assign(done, distinct) as u32 + 1, slot.value);
                *slot = Slot { key: keys[done], value };
                visit(done, value as usize - 1);
                (done, distinct) = (done + 1, distinct + usize::from(is_new));
            }
            if done < keys.len() {
                // If nearly every key so far was new, the rest probably are too.
                let factor = if distinct > done - done / 64 { 64 } else { 4 };
                table.grow((table.slots.len() * factor).min(2 * (distinct + keys.len() - done)));
            }
        }
        (table, distinct)
    }

    #[cold]
    fn grow(&mut self, slots: usize) {
        let old = std::mem::replace(self, Table::with_slots(slots.max(self.slots.len() * 2)));
        for slot in old.slots.into_iter().filter(|slot| slot.value != 0) {
            let at = probe(&self.slots, slot.key);
            self.slots[at] = slot;
        }
    }

    /// Writes the number of each key, or `missing`, which must exceed every number.
    pub fn look_up(&self, out: &mut [i32], keys: &[K], missing: usize) {
        let slots = &self.slots[..];
        for (index, (out, &key)) in out.iter_mut().zip(keys).enumerate() {
            prefetch(slots, keys, index);
            *out = slots[probe(slots, key)].value.wrapping_sub(1).min(missing as u32) as i32;
        }
    }
}
