//! `•HashMap`: entries in the order they were set, and a hash table of their positions.
//!
//! The table probes linearly, with each hash beside its position. Lookups in a large map wait on memory, and this
//! misses the cache once less than a table with separate control bytes does.
//!
//! `Delete` leaves a gap in the entries, and gaps are closed once they outnumber the rest. `Set` returns the map,
//! so every map is a cycle and waits for the cycle collector. The entries are kept in an array so that their memory
//! counts toward the next collection.

use std::cell::RefCell;
use std::hash::BuildHasher;

use foldhash::quality::RandomState;

use super::{argument, function};
use crate::error::{Result, bail};
use crate::format::describe;
use crate::prims;
use crate::value::{Array, Collector, Elem, Namespace, Native, Symbol, Value, cycles, heap};
use crate::vm::Vm;

/// A map with fewer gaps than this keeps them, so that a small map is not rebuilt at every other `Delete`.
const MIN_GAPS: usize = 16;
/// The table has at least this many slots for each key, which keeps runs of full slots short.
const SLOTS_PER_KEY: usize = 2;

#[derive(Clone, Copy)]
struct Slot {
    hash: u32,
    entry: u32,
}

impl Slot {
    const FREE: Slot = Slot { hash: 0, entry: u32::MAX };

    fn is_free(self) -> bool {
        self.entry == Slot::FREE.entry
    }
}

struct Map {
    /// Keys and values in turn. A gap has nothing for both.
    entries: Array,
    /// Its length is a power of two, and some slot is free.
    slots: Vec<Slot>,
    count: usize,
    hasher: RandomState,
}

/// A free table for this many keys.
fn table(keys: usize) -> Result<Vec<Slot>> {
    let length = (SLOTS_PER_KEY * keys).next_power_of_two();
    heap::check_available(length * size_of::<Slot>())?;
    let mut slots = Vec::new();
    if u32::try_from(length).is_err() || slots.try_reserve_exact(length).is_err() {
        bail!("Out of memory: a map cannot hold {keys} keys");
    }
    slots.resize(length, Slot::FREE);
    Ok(slots)
}

/// The first place, from where `hash` belongs, whose slot is free or passes `is_match`.
#[inline(always)]
fn probe(slots: &[Slot], hash: u32, is_match: impl Fn(Slot) -> bool) -> usize {
    let mask = slots.len() - 1;
    let mut place = hash as usize & mask;
    while !slots[place].is_free() && !is_match(slots[place]) {
        place = (place + 1) & mask;
    }
    place
}

impl Map {
    fn new(capacity: usize) -> Result<Map> {
        let entries = Array::with_capacity(Elem::Boxed, 2 * capacity)?;
        Ok(Map { entries, slots: table(capacity)?, count: 0, hasher: RandomState::default() })
    }

    fn pairs(&self) -> &[[Value; 2]] {
        self.entries.slice().as_chunks().0
    }

    fn pairs_mut(&mut self) -> &mut [[Value; 2]] {
        self.entries.slice_mut().as_chunks_mut().0
    }

    /// The key's hash, and the place of its slot, or else of the free one that it would take.
    #[inline(always)]
    fn locate(&self, key: &Value) -> (u32, usize) {
        let (pairs, number) = (self.pairs(), key.as_number());
        let word = number.map_or_else(|| prims::hash(key), |number| (number + 0.0).to_bits());
        let hash = self.hasher.hash_one(word) as u32;
        let is_key = |own: &Value| if number.is_some() { own.as_number() == number } else { prims::matches(own, key) };
        (hash, probe(&self.slots, hash, |slot| slot.hash == hash && is_key(&pairs[slot.entry as usize][0])))
    }

    #[inline]
    fn get(&self, key: &Value) -> Option<&Value> {
        let slot = self.slots[self.locate(key).1];
        (!slot.is_free()).then(|| &self.pairs()[slot.entry as usize][1])
    }

    /// Returns the value that the key had.
    fn set(&mut self, key: Value, value: Value) -> Result<Option<Value>> {
        let (hash, mut place) = self.locate(&key);
        let slot = self.slots[place];
        if !slot.is_free() {
            return Ok(Some(std::mem::replace(&mut self.pairs_mut()[slot.entry as usize][1], value)));
        }
        if SLOTS_PER_KEY * (self.count + 1) > self.slots.len() {
            self.move_to(table(self.count.max(3) + 1)?, |entry| entry);
            place = probe(&self.slots, hash, |_| false);
        }
        let length = self.entries.count();
        if length + 2 > self.entries.capacity() {
            let mut larger = Array::with_capacity(Elem::Boxed, 2 * length + 8)?;
            larger.set_length(length);
            larger.slice_mut::<Value>().swap_with_slice(self.entries.slice_mut());
            self.entries = larger;
        }
        self.entries.set_length(length + 2);
        self.pairs_mut()[length / 2] = [key, value];
        self.slots[place] = Slot { hash, entry: (length / 2) as u32 };
        self.count += 1;
        Ok(None)
    }

    /// Moves every slot to a free table, and renumbers its entry.
    fn move_to(&mut self, table: Vec<Slot>, renumber: impl Fn(u32) -> u32) {
        for slot in std::mem::replace(&mut self.slots, table).into_iter().filter(|slot| !slot.is_free()) {
            let place = probe(&self.slots, slot.hash, |_| false);
            self.slots[place] = Slot { entry: renumber(slot.entry), ..slot };
        }
    }

    fn delete(&mut self, key: &Value) -> Result<()> {
        let (_, mut hole) = self.locate(key);
        let slot = self.slots[hole];
        if slot.is_free() {
            return missing(key);
        }
        self.pairs_mut()[slot.entry as usize] = [Value::NOTHING; 2];
        self.count -= 1;
        // Later slots of the run move back, unless that would put them before where they belong.
        let mask = self.slots.len() - 1;
        let mut place = (hole + 1) & mask;
        while !self.slots[place].is_free() {
            if place.wrapping_sub(self.slots[place].hash as usize) & mask >= place.wrapping_sub(hole) & mask {
                self.slots[hole] = self.slots[place];
                hole = place;
            }
            place = (place + 1) & mask;
        }
        self.slots[hole] = Slot::FREE;
        if self.pairs().len() - self.count > self.count.max(MIN_GAPS) { self.close_gaps() } else { Ok(()) }
    }

    fn close_gaps(&mut self) -> Result<()> {
        let table = table(self.count + 1)?;
        let pairs = self.pairs_mut();
        let (mut moved_to, mut kept) = (vec![0; pairs.len()], 0);
        for (entry, place) in moved_to.iter_mut().enumerate() {
            if !pairs[entry][0].is_nothing() {
                pairs.swap(kept, entry);
                *place = kept as u32;
                kept += 1;
            }
        }
        self.entries.set_length(2 * kept);
        self.move_to(table, |entry| moved_to[entry as usize]);
        Ok(())
    }

    /// The keys, for side 0, or the values.
    fn column(&self, side: usize) -> Result<Value> {
        let mut list = Collector::new(self.count)?;
        self.pairs().iter().filter(|pair| !pair[0].is_nothing()).for_each(|pair| list.push(pair[side].clone()));
        Ok(list.finish_list().into())
    }
}

fn missing<T>(key: &Value) -> Result<T> {
    bail!("The map has no key that matches 𝕩, which is {}", describe(key))
}

/// What the methods of one map share. Programs never see it.
struct Shared {
    map: RefCell<Map>,
    namespace: RefCell<Value>,
}

impl Native for Shared {
    fn name(&self) -> String {
        "(hashmap)".into()
    }

    fn trace(&self, visit: &mut dyn FnMut(&Value)) {
        visit(self.map.borrow().entries.as_value());
        visit(&self.namespace.borrow());
    }

    fn clear(&self) {
        self.map.borrow_mut().entries.set_length(0);
        self.namespace.replace(Value::NOTHING);
    }
}

#[derive(Clone, Copy, Debug)]
enum Operation {
    Get,
    Has,
    Set,
    Delete,
    Count,
    Keys,
    Values,
}

const OPERATIONS: [Operation; 7] = {
    use Operation::{Count, Delete, Get, Has, Keys, Set, Values};
    [Get, Has, Set, Delete, Count, Keys, Values]
};

struct Method {
    shared: Value,
    operation: Operation,
}

impl Method {
    #[inline]
    fn apply(&self, w: Option<Value>, x: Value) -> Result<Value> {
        let Shared { map, namespace } = self.shared.downcast().expect("methods are made with their map");
        match (self.operation, w) {
            (Operation::Get, w) => map.borrow().get(&x).cloned().or(w).map_or_else(|| missing(&x), Ok),
            (Operation::Set, w) => map.borrow_mut().set(function::left(w)?, x).map(|_| namespace.borrow().clone()),
            (_, w @ Some(_)) => function::no_left(w).map(|()| x),
            (Operation::Has, _) => Ok(map.borrow().get(&x).is_some().into()),
            (Operation::Delete, _) => map.borrow_mut().delete(&x).map(|()| namespace.borrow().clone()),
            (Operation::Count, _) => Ok(map.borrow().count.into()),
            (Operation::Keys, _) => map.borrow().column(0),
            (Operation::Values, _) => map.borrow().column(1),
        }
    }
}

impl Native for Method {
    fn name(&self) -> String {
        format!("(hashmap).{:?}", self.operation)
    }

    fn call(&self, _: &mut Vm, _: &[&Value], w: Option<Value>, x: Value) -> Result<Value> {
        self.apply(w, x).map_err(|error| function::attribute(&self.name(), error))
    }

    fn trace(&self, visit: &mut dyn FnMut(&Value)) {
        visit(&self.shared);
    }
}

/// `•HashMap`
pub(super) fn constructor(name: &'static str) -> Value {
    let names = Namespace::name_list(&OPERATIONS.map(|operation| Symbol::new(&format!("{operation:?}"))));
    function::dyadic(name, move |w, x| {
        cycles::collect_if_due();
        let map = RefCell::new(initial(argument::list(&w, "𝕨")?, argument::list(&x, "𝕩")?)?);
        let shared = Value::native(Shared { map, namespace: RefCell::new(Value::NOTHING) });
        let method = |index| Value::native(Method { shared: shared.clone(), operation: OPERATIONS[index] });
        let namespace = Value::from(Namespace::with_names(&names, method));
        shared.downcast::<Shared>().expect("made above").namespace.replace(namespace.clone());
        Ok(namespace)
    })
}

fn initial(keys: &Array, values: &Array) -> Result<Map> {
    if keys.count() != values.count() {
        bail!("𝕨 and 𝕩 must have the same length, but they have {} and {}", keys.count(), values.count());
    }
    let mut map = Map::new(keys.count())?;
    for (key, value) in keys.iter().zip(values.iter()) {
        if map.set(key.clone(), value)?.is_some() {
            bail!("The keys in 𝕨 must be unique, but {} is there twice", describe(&key));
        }
    }
    Ok(map)
}
