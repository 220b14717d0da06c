//! Direct-mapped hash tables, which are built and searched without a branch for any key.
//!
//! A key's hash is a bijection, as wide as the key. Its leading bits choose a slot, and the rest are a *tag* that is
//! stored in the slot, so equal tags mean equal keys. Below the tag there is room for a flag and a position:
//!
//! ```text
//! hash    [ slot | tag            ]
//! entry   [ tag            | flag | position ]
//! ```
//!
//! Keys are written from last to first, each over whatever was in its slot, which leaves the first of the keys that
//! share one. Looking them all up again gives their first positions, and shows which of them lost their slot. Those
//! few go in a smaller table with another hash, and the flag sends a search on to that one.

use std::ops::{BitAnd, BitOr, BitXor, Shl, Shr};

use super::Key;
use super::blocks::{BLOCK, BLOCK_WORDS, Places};
use super::hash::Table;
use super::scan::equal_to;
use crate::scratch::{Scratch, arbitrary};
use crate::structure::batch::{BATCH, in_batches_reversed, in_register, loaded};
#[cfg(target_arch = "x86_64")]
use crate::zmm::*;
use crate::{dispatch, stay_scalar};

/// A table has two slots or more for each key, however many are repeats. For more keys, that is too much memory.
pub const MAX_DIRECT: usize = 1 << 19;
/// One for each table in a chain. They are odd, so that multiplying is a bijection.
pub const MULTIPLIERS: [u64; 4] =
    [0x9E37_79B9_7F4A_7C15, 0xC2B2_AE3D_27D4_EB4F, 0xFF51_AFD7_ED55_8CCD, 0x85EB_CA77_C2B2_AE63];

/// A hash, or an entry.
pub trait Word:
    bytemuck::Pod
    + Send
    + Sync
    + Ord
    + From<u32>
    + Into<u64>
    + BitAnd<Output = Self>
    + BitOr<Output = Self>
    + BitXor<Output = Self>
    + Shl<u32, Output = Self>
    + Shr<u32, Output = Self>
{
    const BITS: u32 = 8 * size_of::<Self>() as u32;

    fn hash(key: i64, multiplier: u64) -> Self;
}

impl Word for u32 {
    #[inline(always)]
    fn hash(key: i64, multiplier: u64) -> u32 {
        (key as u32).wrapping_mul((multiplier >> 32) as u32 | 1)
    }
}

impl Word for u64 {
    /// Floats often differ only in their leading bits.
    #[inline(always)]
    fn hash(key: i64, multiplier: u64) -> u64 {
        (key as u64 ^ key as u64 >> 32).wrapping_mul(multiplier)
    }
}

/// How keys are placed in a table of `1 << bits` slots.
#[derive(Clone, Copy)]
struct Layout {
    bits: u32,
    multiplier: u64,
}

impl Layout {
    /// A larger table has fewer collisions, but takes longer to clear and misses the cache more often.
    fn new<K: Key>(keys: usize, lookups: usize, depth: usize) -> Layout {
        const SLOTS_PER_KEY: usize = 6;
        const MAX_SLOTS_PER_KEY: usize = 64;
        const LOOKUPS_PER_SLOT: usize = 4;
        const ROOMY_BYTES: usize = 256 << 10;
        let roomy = (keys * MAX_SLOTS_PER_KEY).min(lookups / LOOKUPS_PER_SLOT).max(keys * SLOTS_PER_KEY);
        // The position of a missing key must fit below the flag.
        let slots = roomy.min(ROOMY_BYTES / size_of::<K::Hash>()).max(2 * (keys + 1));
        Layout { bits: slots.next_power_of_two().ilog2(), multiplier: MULTIPLIERS[depth] }
    }

    #[inline(always)]
    fn flag(self) -> u32 {
        1 << (self.bits - 1)
    }

    #[inline(always)]
    fn slot<K: Key>(self, key: K) -> u32 {
        (K::Hash::hash(key.into(), self.multiplier) >> (K::Hash::BITS - self.bits)).into() as u32
    }

    #[inline(always)]
    fn tag<K: Key>(self, key: K) -> K::Hash {
        K::Hash::hash(key.into(), self.multiplier) << self.bits
    }
}

pub struct Direct<K: Key> {
    layout: Layout,
    entries: Vec<K::Hash>,
    missing: i32,
    /// A table of the keys that lost their slots, and their positions here, followed by `missing`.
    overflow: Option<(Box<Table<K>>, Vec<i32>)>,
}

impl<K: Key> Direct<K> {
    /// As `Table::build`.
    pub fn build(firsts: &mut [i32], keys: &[K], lookups: usize, depth: usize) -> Direct<K> {
        assert!(keys.len() <= MAX_DIRECT);
        let layout = Layout::new::<K>(keys.len(), lookups, depth);
        let mut table =
            Direct { layout, entries: arbitrary(1 << layout.bits), missing: keys.len() as i32, overflow: None };
        // The table's own keys lead only to slots that they have written.
        if lookups > 0 {
            table.entries.fill((keys.len() as u32).into());
        }
        for (block, keys) in keys.chunks(BLOCK).enumerate().rev() {
            table.scatter(keys, block * BLOCK);
        }

        let (mut places, mut positions) = (Places::new(), Vec::new());
        for (block, (firsts, keys)) in firsts.chunks_mut(BLOCK).zip(keys.chunks(BLOCK)).enumerate() {
            let mut marks = [0; BLOCK_WORDS];
            table.gather::<true>(firsts, &mut marks, keys);
            let lost = places.of_ones(&mut marks, keys.len());
            positions.reserve(lost.len() + 1);
            positions.extend(lost.iter().map(|&place| (block * BLOCK) as i32 + i32::from(place)));
        }
        if positions.is_empty() {
            return table;
        }

        let losers: Vec<K> = positions.iter().map(|&position| keys[position as usize]).collect();
        let mut their_firsts = arbitrary(losers.len());
        let overflow = Table::build(&mut their_firsts, &losers, lookups.div_ceil(keys.len() / losers.len()), depth + 1);
        for (&position, first) in positions.iter().zip(their_firsts) {
            firsts[position as usize] = positions[first as usize];
        }
        if lookups > 0 {
            for &key in &losers {
                let entry = &mut table.entries[layout.slot(key) as usize];
                *entry = *entry | layout.flag().into();
            }
            positions.push(table.missing);
            table.overflow = Some((Box::new(overflow), positions));
        }
        table
    }

    /// Writes a block of keys whose positions start at `first`.
    fn scatter(&mut self, keys: &[K], first: usize) {
        let (layout, entries) = (self.layout, &mut self.entries[..]);
        let (mut slots, mut values) = (Scratch::<u32, BLOCK>::new(), Scratch::<K::Hash, BLOCK>::new());
        let (slots, values) = (slots.first(keys.len()), values.first(keys.len()));
        dispatch!({
            for (index, ((slot, value), &key)) in slots.iter_mut().zip(&mut *values).zip(keys).enumerate() {
                *slot = layout.slot(key);
                *value = layout.tag(key) | ((first + index) as u32).into();
            }
            in_batches_reversed(slots, |index, slot| {
                // SAFETY: there is an entry for each slot, and a value for each key.
                unsafe { *entries.get_unchecked_mut(slot as usize) = *values.get_unchecked(index) }
            });
        })
    }

    /// Writes the position in each key's slot if the tag there is its own, and otherwise `missing`. Marks the keys that
    /// may be in the next table: for the table's `OWN`, all that are not found.
    fn gather<const OWN: bool>(&self, found: &mut [i32], marks: &mut [u64; BLOCK_WORDS], keys: &[K]) {
        const ELSEWHERE: i32 = -1;
        let mut entries = Scratch::<K::Hash, BLOCK>::new();
        let entries = entries.first(keys.len());
        self.read(entries, keys);
        #[cfg(target_arch = "x86_64")]
        if has_avx512() {
            // SAFETY: the CPU has AVX-512.
            return unsafe { self.compare_tags::<OWN>(found, marks, entries, keys) };
        }
        let (layout, missing, results) = (self.layout, self.missing, &mut *found);
        dispatch!(for ((result, &entry), &key) in results.iter_mut().zip(&*entries).zip(keys) {
            let low = entry.into() as u32;
            let is_match = (entry ^ layout.tag(key)) >> layout.bits == 0.into();
            let other = if OWN || low & layout.flag() != 0 { ELSEWHERE } else { missing };
            *result = if is_match { (low & (layout.flag() - 1)) as i32 } else { other };
        });
        equal_to(marks, ELSEWHERE, found, true);
    }

    /// Writes the entry in each key's slot. Gather instructions are no faster than this.
    #[inline(never)]
    fn read(&self, out: &mut [K::Hash], keys: &[K]) {
        let (layout, table) = (self.layout, &self.entries[..]);
        dispatch!({
            // SAFETY: there is an entry for each slot.
            let entry = |key: K| unsafe { *table.get_unchecked(in_register(layout.slot(key) as usize)) };
            let ((batches, rest), (outs, out_rest)) = (keys.as_chunks::<BATCH>(), out.as_chunks_mut::<BATCH>());
            for (out, keys) in outs.iter_mut().zip(batches) {
                for (out, key) in out.iter_mut().zip(loaded(keys)) {
                    *out = entry(key);
                    stay_scalar();
                }
            }
            for (out, &key) in out_rest.iter_mut().zip(rest) {
                *out = entry(key);
            }
        })
    }

    #[cfg(target_arch = "x86_64")]
    avx512! {
        fn compare_tags<const OWN: bool>(&self, found: &mut [i32], marks: &mut [u64], entries: &[K::Hash], keys: &[K]) {
            let (Layout { bits, multiplier }, lanes) = (self.layout, VECTOR / size_of::<K::Hash>());
            let constant = |number: u32| splat::<K::Hash>(number.into());
            let (flag, missing) = (self.layout.flag(), constant(self.missing as u32));
            let step = |keys: Vector, entries: Vector| {
                let keys = resized::<K, K::Hash>(keys);
                let tags = if size_of::<K::Hash>() == 4 {
                    _mm512_mullo_epi32(keys, constant(u32::hash(1, multiplier) << bits))
                } else {
                    let folded = _mm512_xor_si512(keys, _mm512_srli_epi64::<32>(keys));
                    _mm512_mullo_epi64(folded, splat::<u64>((multiplier << bits) as i64))
                };
                let matches = below::<K::Hash>(_mm512_xor_si512(entries, tags), constant(2 * flag));
                let results = blend::<K::Hash>(matches, missing, _mm512_and_si512(entries, constant(flag - 1)));
                let elsewhere = if OWN { !matches } else { !matches & meet::<K::Hash>(entries, constant(flag)) };
                (resized::<K::Hash, i32>(results), elsewhere & front_mask(lanes))
            };
            for (((found, entries), keys), marks) in found.chunks_mut(64).zip(entries.chunks(64)).zip(keys.chunks(64)).zip(marks) {
                let mut word = 0;
                let mut vector = |found: &mut [i32], entries: &[K::Hash], keys: &[K], at: usize| {
                    let (results, elsewhere) = step(load_at(keys, at), load_at(entries, at));
                    store_at(found, at, lanes, results);
                    word |= elsewhere << at;
                };
                if keys.len() == 64 {
                    let (found, entries, keys) = (&mut found[..64], &entries[..64], &keys[..64]);
                    for at in (0..64).step_by(lanes) {
                        vector(found, entries, keys, at);
                    }
                } else {
                    for at in (0..keys.len()).step_by(lanes) {
                        vector(found, entries, keys, at);
                    }
                }
                *marks = word;
            }
        }
    }

    /// As `Table::look_up`.
    pub fn look_up(&self, found: &mut [i32], sought: &[K]) {
        let mut marks = [0; BLOCK_WORDS];
        self.gather::<false>(found, &mut marks, sought);
        let Some((overflow, positions)) = &self.overflow else { return };
        let mut places = Places::new();
        let places = places.of_ones(&mut marks, sought.len());
        if places.is_empty() {
            return;
        }
        let (mut keys, mut results) = (Scratch::<K, BLOCK>::new(), Scratch::<i32, BLOCK>::new());
        let (keys, results) = (keys.first(places.len()), results.first(places.len()));
        for (key, &place) in keys.iter_mut().zip(places) {
            *key = sought[place as usize];
        }
        overflow.look_up(results, keys);
        for (&result, &place) in results.iter().zip(places) {
            found[place as usize] = positions[result as usize];
        }
    }
}
