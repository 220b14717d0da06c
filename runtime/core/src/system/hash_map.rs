//! `•HashMap`: entries in the order they were set, and a hash table of their positions.
//!
//! `Delete` leaves a gap in the entries, and gaps are closed once they outnumber the rest. `Set` returns the map,
//! so every map is a cycle and waits for the cycle collector. The entries are kept in an array so that their memory
//! counts toward the next collection.

use std::cell::RefCell;
use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::{argument, function};
use crate::error::{Result, bail};
use crate::format::describe;
use crate::prims;
use crate::value::{Array, Collector, Elem, Namespace, Native, Symbol, Value, cycles};
use crate::vm::Vm;

/// A map with fewer gaps than this keeps them, so that a small map is not rebuilt at every other `Delete`.
const MIN_GAPS: usize = 16;

#[derive(Clone, Copy)]
struct Slot {
    hash: u32,
    entry: u32,
}

/// The table takes its position from the low bits and its tag from the high ones.
fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

struct Map {
    /// Keys and values in turn. A gap has nothing for both.
    entries: Array,
    slots: HashTable<Slot>,
    hasher: RandomState,
}

impl Map {
    fn new(capacity: usize) -> Result<Map> {
        let entries = Array::with_capacity(Elem::Boxed, 2 * capacity)?;
        Ok(Map { entries, slots: HashTable::with_capacity(capacity), hasher: RandomState::default() })
    }

    fn pairs(&self) -> &[[Value; 2]] {
        self.entries.slice().as_chunks().0
    }

    fn pairs_mut(&mut self) -> &mut [[Value; 2]] {
        self.entries.slice_mut().as_chunks_mut().0
    }

    #[inline]
    fn hash(&self, key: &Value) -> u32 {
        let word = match key.as_number() {
            Some(number) => (number + 0.0).to_bits(),
            None => prims::hash(key),
        };
        // Small integers differ only in their top bits.
        let mixed = self.hasher.hash_one(word.rotate_left(32) ^ word >> 44);
        (mixed ^ mixed >> 32) as u32
    }

    #[inline]
    fn find(&self, hash: u32, key: &Value) -> Option<usize> {
        let pairs = self.pairs();
        let is_key = |own: &Value| match key.as_number() {
            Some(number) => own.as_number() == Some(number),
            None => prims::matches(own, key),
        };
        let slot = self.slots.find(spread(hash), |slot| slot.hash == hash && is_key(&pairs[slot.entry as usize][0]));
        slot.map(|slot| slot.entry as usize)
    }

    fn get(&self, key: &Value) -> Option<&Value> {
        self.find(self.hash(key), key).map(|entry| &self.pairs()[entry][1])
    }

    /// Returns the value that the key had.
    fn set(&mut self, key: Value, value: Value) -> Result<Option<Value>> {
        let hash = self.hash(&key);
        if let Some(entry) = self.find(hash, &key) {
            return Ok(Some(std::mem::replace(&mut self.pairs_mut()[entry][1], value)));
        }
        let length = self.entries.count();
        if length + 2 > self.entries.capacity() {
            let mut larger = Array::with_capacity(Elem::Boxed, 2 * length + 8)?;
            larger.set_length(length);
            larger.slice_mut::<Value>().swap_with_slice(self.entries.slice_mut());
            self.entries = larger;
        }
        let rehash = |slot: &Slot| spread(slot.hash);
        let (Ok(entry), Ok(())) = (u32::try_from(length / 2), self.slots.try_reserve(1, rehash)) else {
            bail!("Out of memory: the map cannot grow beyond {} keys", self.slots.len());
        };
        self.entries.set_length(length + 2);
        self.pairs_mut()[length / 2] = [key, value];
        self.slots.insert_unique(spread(hash), Slot { hash, entry }, rehash);
        Ok(None)
    }

    fn delete(&mut self, key: &Value) -> Result<()> {
        let hash = self.hash(key);
        let Some(entry) = self.find(hash, key) else { return missing(key) };
        if let Ok(slot) = self.slots.find_entry(spread(hash), |slot| slot.entry as usize == entry) {
            slot.remove();
        }
        self.pairs_mut()[entry] = [Value::NOTHING; 2];
        if self.pairs().len() - self.slots.len() > self.slots.len().max(MIN_GAPS) {
            self.close_gaps();
        }
        Ok(())
    }

    fn close_gaps(&mut self) {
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
        // Walking the table takes time in proportion to its capacity.
        self.slots.shrink_to(4 * kept, |slot| spread(slot.hash));
        self.slots.iter_mut().for_each(|slot| slot.entry = moved_to[slot.entry as usize]);
    }

    /// The keys, for side 0, or the values.
    fn column(&self, side: usize) -> Result<Value> {
        let mut list = Collector::new(self.slots.len())?;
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
        let mut map = self.map.borrow_mut();
        map.slots.clear();
        map.entries.set_length(0);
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
            (Operation::Count, _) => Ok(map.borrow().slots.len().into()),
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
