//! A hash table that keeps its keys in the order they were set.
//!
//! Lookups in a large map wait on memory, so each slot holds its value beside a digest of its key. For the usual
//! keys the digest is the key itself, and a lookup touches nothing else. The table probes linearly.
//!
//! Deleting leaves a gap in the keys, and gaps are closed once they outnumber the rest.

use std::hash::BuildHasher;

use foldhash::quality::RandomState;
use rasher_primitives as prims;
use rasher_primitives::Digest;
use rasher_value::error::{Result, bail};
use rasher_value::{Array, Collector, Elem, Value, heap};

/// A map with fewer gaps than this keeps them, so that a small map is not rebuilt at every other deletion.
const MIN_GAPS: usize = 16;

/// A table that grows makes room for at least this many keys, which saves a small map several moves.
const MIN_GROWN: usize = 16;

/// The table is at most two thirds full, which keeps runs of full slots short.
fn slots_for(keys: usize) -> usize {
    keys + keys / 2 + 1
}

#[derive(Clone)]
struct Slot {
    digest: Digest,
    value: Value,
}

const FREE: Slot = Slot { digest: Digest::FREE, value: Value::NOTHING };

pub struct Map {
    table: Table,
    /// A gap holds nothing.
    keys: Array,
    count: usize,
    hasher: RandomState,
}

struct Table {
    /// Its length is a power of two, and some slot is free.
    slots: Vec<Slot>,
    /// For each full slot, where its key is in `Map::keys`.
    positions: Vec<u32>,
    _charge: heap::Charge,
}

impl Table {
    /// Free slots for this many keys.
    fn new(keys: usize) -> Result<Table> {
        let length = slots_for(keys).next_power_of_two();
        let charge = heap::Charge::new(length * (size_of::<Slot>() + size_of::<u32>()))?;
        let (mut slots, mut positions) = (Vec::<Slot>::new(), Vec::new());
        if u32::try_from(length).is_err()
            || slots.try_reserve_exact(length).is_err()
            || positions.try_reserve_exact(length).is_err()
        {
            bail!("Out of memory: a map cannot hold {keys} keys");
        }
        heap::advise_huge_pages(slots.as_ptr().addr(), length * size_of::<Slot>());
        slots.resize(length, FREE);
        positions.resize(length, 0);
        Ok(Table { slots, positions, _charge: charge })
    }
}

impl Map {
    pub fn new(capacity: usize) -> Result<Map> {
        let (table, keys) = (Table::new(capacity)?, Array::with_capacity(Elem::Boxed, capacity)?);
        Ok(Map { table, keys, count: 0, hasher: RandomState::default() })
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// Where a digest belongs, before it is reduced to the table's size.
    #[inline(always)]
    fn home(&self, digest: Digest) -> usize {
        self.hasher.hash_one(digest) as usize
    }

    /// The first place, from where `digest` belongs, that is free or has that digest and passes `is_match`.
    #[inline(always)]
    fn probe(&self, digest: Digest, is_match: impl Fn(usize) -> bool) -> usize {
        let mask = self.table.slots.len() - 1;
        let mut place = self.home(digest) & mask;
        while self.table.slots[place].digest != Digest::FREE
            && !(self.table.slots[place].digest == digest && is_match(place))
        {
            place = (place + 1) & mask;
        }
        place
    }

    /// The place of the key's slot, or else of the free one that it would take.
    #[inline(always)]
    fn locate(&self, key: &Value, digest: Digest) -> usize {
        self.probe(digest, |place| {
            digest.is_exact() || prims::matches(&self.keys.slice()[self.table.positions[place] as usize], key)
        })
    }

    #[inline(always)]
    pub fn get(&self, key: &Value) -> Option<&Value> {
        Some(&self.table.slots[self.locate(key, Digest::of(key))].value).filter(|value| !value.is_nothing())
    }

    /// Returns the value that the key had.
    #[inline(always)]
    pub fn set(&mut self, key: Value, value: Value) -> Result<Option<Value>> {
        let digest = Digest::of(&key);
        let place = self.locate(&key, digest);
        if self.table.slots[place].digest != Digest::FREE {
            return Ok(Some(std::mem::replace(&mut self.table.slots[place].value, value)));
        }
        self.insert(key, value, digest, place).and(Ok(None))
    }

    /// Adds a key that would take the free slot at `place`.
    #[inline(never)]
    fn insert(&mut self, key: Value, value: Value, digest: Digest, mut place: usize) -> Result<()> {
        if slots_for(self.count + 1) > self.table.slots.len() {
            self.move_to(Table::new(self.count.max(MIN_GROWN) + 1)?, |position| position);
            place = self.probe(digest, |_| false);
        }
        let length = self.keys.count();
        if length == self.keys.capacity() {
            let mut larger = Array::with_capacity(Elem::Boxed, (2 * length).max(MIN_GROWN))?;
            larger.set_length(length);
            larger.slice_mut::<Value>().swap_with_slice(self.keys.slice_mut());
            self.keys = larger;
        }
        self.keys.set_length(length + 1);
        self.keys.set(length, key);
        (self.table.slots[place], self.table.positions[place]) = (Slot { digest, value }, length as u32);
        self.count += 1;
        Ok(())
    }

    /// Moves every slot to a free table, and renumbers its key.
    fn move_to(&mut self, table: Table, renumber: impl Fn(u32) -> u32) {
        let Table { slots, positions, .. } = std::mem::replace(&mut self.table, table);
        for (slot, position) in slots.into_iter().zip(positions).filter(|(slot, _)| slot.digest != Digest::FREE) {
            let place = self.probe(slot.digest, |_| false);
            (self.table.slots[place], self.table.positions[place]) = (slot, renumber(position));
        }
    }

    /// Tells whether the key was there.
    pub fn delete(&mut self, key: &Value) -> bool {
        let mut hole = self.locate(key, Digest::of(key));
        if std::mem::replace(&mut self.table.slots[hole], FREE).digest == Digest::FREE {
            return false;
        }
        self.keys.set(self.table.positions[hole] as usize, Value::NOTHING);
        self.count -= 1;
        // Later slots of the run move back, unless that would put them before where they belong.
        let mask = self.table.slots.len() - 1;
        let mut place = (hole + 1) & mask;
        while self.table.slots[place].digest != Digest::FREE {
            if place.wrapping_sub(self.home(self.table.slots[place].digest)) & mask >= place.wrapping_sub(hole) & mask {
                self.table.slots.swap(hole, place);
                self.table.positions.swap(hole, place);
                hole = place;
            }
            place = (place + 1) & mask;
        }
        // If memory is short, the gaps stay.
        if self.keys.count() - self.count > self.count.max(MIN_GAPS)
            && let Ok(table) = Table::new(self.count + 1)
        {
            self.close_gaps(table);
        }
        true
    }

    fn close_gaps(&mut self, table: Table) {
        let keys = self.keys.slice_mut::<Value>();
        let (mut moved_to, mut kept) = (vec![0; keys.len()], 0);
        for (position, place) in moved_to.iter_mut().enumerate() {
            if !keys[position].is_nothing() {
                keys.swap(kept, position);
                *place = kept as u32;
                kept += 1;
            }
        }
        self.keys.set_length(kept);
        self.move_to(table, |position| moved_to[position as usize]);
    }

    /// A list of the values that are not nothing.
    fn list<'a>(&self, values: impl IntoIterator<Item = &'a Value>) -> Result<Value> {
        let mut list = Collector::new(self.count)?;
        values.into_iter().filter(|value| !value.is_nothing()).for_each(|value| list.push(value.clone()));
        Ok(list.finish_list().into())
    }

    pub fn keys(&self) -> Result<Value> {
        self.list(self.keys.slice())
    }

    pub fn values(&self) -> Result<Value> {
        let nothing = Value::NOTHING;
        let mut values = vec![&nothing; self.keys.count()];
        for (slot, &position) in
            self.table.slots.iter().zip(&self.table.positions).filter(|(slot, _)| slot.digest != Digest::FREE)
        {
            values[position as usize] = &slot.value;
        }
        self.list(values)
    }

    /// As `Native::trace`.
    pub fn trace(&self, visit: &mut dyn FnMut(&Value)) {
        visit(self.keys.as_value());
        self.table.slots.iter().for_each(|slot| visit(&slot.value));
    }

    pub fn clear(&mut self) {
        self.table.slots.fill(FREE);
        self.keys.set_length(0);
        self.count = 0;
    }
}
