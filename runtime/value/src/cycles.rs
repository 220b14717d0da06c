//! The cycle collector.
//!
//! Only variables, native objects and blocks can come to refer to something younger than themselves, so every
//! cycle passes through one. This module keeps a table of them. A collection counts the references among the
//! objects that they reach; an object with more references than that is held from outside, and so is all that
//! it reaches. Emptying the other tracked objects breaks the dead cycles. No roots are needed.

use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;

use foldhash::HashMap;

use super::heap::{self, Header};
use super::{Elem, Value, array, layout, record};

/// Collections wait for at least this many more tracked objects, or this many more bytes of large arrays and code.
const MIN_OBJECTS: usize = 100_000;
const MIN_BYTES: usize = 64 << 20;
/// Visiting one reference costs about as much as producing this many bytes of array.
const BYTES_PER_VISIT: usize = 256;

thread_local! {
    // It has no destructor, because objects in other thread-locals may be freed after it.
    static TRACKED: RefCell<ManuallyDrop<Vec<*mut Header>>> = const { RefCell::new(ManuallyDrop::new(Vec::new())) };
    static NEXT_OBJECTS: Cell<usize> = const { Cell::new(MIN_OBJECTS) };
    static NEXT_BYTES: Cell<usize> = const { Cell::new(MIN_BYTES) };
    /// The bytes of code made since the last collection.
    static CODE_BYTES: Cell<usize> = const { Cell::new(0) };
    /// The bytes that the last collection left.
    static SURVIVING_BYTES: Cell<usize> = const { Cell::new(0) };
}

#[inline]
pub(super) fn track(object: &Value) {
    TRACKED.with_borrow_mut(|tracked| {
        object.header().expect("tracked values are objects").count.set(tracked.len() as u32);
        tracked.push(object.pointer());
    });
}

/// # Safety
/// `object` must be tracked and not yet deallocated.
#[inline]
pub(super) unsafe fn forget(object: *mut Header) {
    // SAFETY: every object in the table is allocated.
    TRACKED.with_borrow_mut(|tracked| unsafe {
        let index = (*object).count.get();
        tracked.swap_remove(index as usize);
        if let Some(&moved) = tracked.get(index as usize) {
            (*moved).count.set(index);
        }
    });
}

/// The number of live variables, native objects and blocks on this thread.
pub fn tracked_count() -> usize {
    TRACKED.with_borrow(|tracked| tracked.len())
}

/// Hears of new source, bytecode or machine code. The heap does not count it, but a dead cycle may come to hold it.
pub fn note_code(bytes: usize) {
    CODE_BYTES.set(CODE_BYTES.get() + bytes);
}

/// Collects if the heap has grown enough to repay it. Call it where a cycle may be about to form.
#[inline]
pub fn collect_if_due() {
    if tracked_count() > NEXT_OBJECTS.get()
        || heap::large_bytes() + CODE_BYTES.get() > NEXT_BYTES.get()
        || nears_limit()
    {
        collect();
    }
}

/// Whether half of the room that the last collection left under the memory limit is gone.
#[inline]
fn nears_limit() -> bool {
    /// With less room than this, a program would do little but collect.
    const MIN_SHARE: usize = 16;
    let (limit, held) = (heap::limit(), heap::held_bytes());
    if held < limit / 2 {
        return false;
    }
    let surviving = SURVIVING_BYTES.get().min(held);
    SURVIVING_BYTES.set(surviving);
    held - surviving > (limit.saturating_sub(surviving) / 2).max(limit / MIN_SHARE)
}

/// Makes a collection due if memory is short, however much the last one found alive.
pub(super) fn expect_garbage() {
    SURVIVING_BYTES.set(0);
}

/// Frees every dead cycle, and gives back the memory that this thread keeps for reuse.
pub fn release_all() {
    // Freeing compiled code or a native object can reveal that more is dead.
    let mut before = usize::MAX;
    while tracked_count() < std::mem::replace(&mut before, tracked_count()) {
        collect();
    }
    release_table();
    heap::trim();
}

/// Gives back the table's spare room.
pub(super) fn release_table() {
    TRACKED.with_borrow_mut(|tracked| tracked.shrink_to_fit());
}

/// Whether a value could lead to a tracked object.
fn may_refer(value: &Value) -> bool {
    value.as_array().map_or(value.is_heap(), |array| array.elem() == Elem::Boxed)
}

fn each_field(value: &Value, visit: &mut dyn FnMut(&Value)) {
    if let Some(payload) = value.payload() {
        payload.trace(visit);
    } else if value.is_array() {
        // SAFETY: the value keeps the array alive.
        unsafe { array::each_field(value.pointer(), visit) }
    } else {
        // SAFETY: every other object is a record.
        unsafe { record::fields(value.pointer()) }.iter().for_each(visit);
    }
}

/// The objects that tracked ones reach, each with its references from outside that set.
#[derive(Default)]
struct Graph {
    nodes: Vec<(ManuallyDrop<Value>, usize)>,
    indices: HashMap<u64, usize>,
}

impl Graph {
    fn node(&mut self, value: &Value) -> usize {
        *self.indices.entry(value.bits()).or_insert_with(|| {
            let references = value.header().map_or(0, |header| header.references.get());
            // SAFETY: the copy is never dropped, and nothing is freed while the graph is in use.
            self.nodes.push((ManuallyDrop::new(unsafe { Value::from_bits(value.bits()) }), references));
            self.nodes.len() - 1
        })
    }
}

/// Frees every dead cycle on this thread.
#[cold]
pub fn collect() {
    crate::loans::recall_all();
    crate::caches::empty();
    crate::stack::release_unused();
    let mut graph = Graph::default();
    for object in TRACKED.with_borrow(|tracked| tracked.to_vec()) {
        // SAFETY: tracked objects are alive, and the value is not dropped.
        graph.node(&ManuallyDrop::new(unsafe { Value::from_object(layout::OBJECT, object) }));
    }
    let tracked = graph.nodes.len();

    let mut next = 0;
    while let Some((value, _)) = graph.nodes.get(next) {
        // SAFETY: as in `Graph::node`.
        let value = ManuallyDrop::new(unsafe { Value::from_bits(value.bits()) });
        each_field(&value, &mut |field| {
            if may_refer(field) {
                let index = graph.node(field);
                graph.nodes[index].1 -= 1;
            }
        });
        next += 1;
    }

    let mut alive: Vec<bool> = graph.nodes.iter().map(|&(_, outside)| outside > 0).collect();
    let mut pending: Vec<usize> = (0..alive.len()).filter(|&index| alive[index]).collect();
    let mut visits = 0;
    while let Some(index) = pending.pop() {
        each_field(&graph.nodes[index].0, &mut |field| {
            visits += 1;
            if may_refer(field) {
                let index = graph.indices[&field.bits()];
                if !std::mem::replace(&mut alive[index], true) {
                    pending.push(index);
                }
            }
        });
    }

    let dead: Vec<Value> = (0..tracked).filter(|&i| !alive[i]).map(|i| Value::clone(&graph.nodes[i].0)).collect();
    for object in dead {
        if let Some(variable) = object.as_variable() {
            variable.replace(Value::NOTHING);
        } else if let Some(payload) = object.payload() {
            payload.clear();
        }
    }

    if heap::held_bytes() > heap::limit() / 2 {
        heap::trim();
    }
    SURVIVING_BYTES.set(heap::held_bytes());
    CODE_BYTES.set(0);
    // The next collection waits for work in proportion to what it will have to visit again.
    NEXT_OBJECTS.set(tracked_count() + MIN_OBJECTS.max(2 * visits));
    NEXT_BYTES.set(heap::large_bytes() + MIN_BYTES.max(heap::large_bytes()).max(visits * BYTES_PER_VISIT));
}
