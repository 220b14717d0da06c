//! Hash indexes for arrays that are searched again and again, as in `{⊑names⊐<𝕩}¨`.
//!
//! Each search adds its cost to a count for the address and length of the array that it looks in. Once that is several
//! times the cost of an index, one is built, and later searches take constant time. The index holds a reference to its
//! array, so the array cannot change in place or give its address to another. An array that grows or is replaced
//! between searches never gets that far.

use std::cell::RefCell;

use rasher_value::{Array, Elem, Value, heap};

use super::hashing::Digest;
use super::keys::Cells;

/// A shorter boxed list is scanned as fast as a key is hashed.
pub const MIN_INDEXED: usize = 24;
/// An index for more cells would take too much memory to keep without being asked.
const MAX_INDEXED: usize = 1 << 22;
/// An array that is changed just as it gets its index loses at most one part in this many of its time.
const REPAYMENT: usize = 4;
/// The arrays that are watched at a time.
const WATCHED: usize = 8;

/// In the time that it takes to enter a cell in an index, this many boxed values are compared.
const VALUES_PER_ENTRY: usize = 6;
/// And so are this many bytes, a vector at a time.
const BYTES_PER_ENTRY: usize = 256;
/// The kernels take this many cells that fit a word in the time that one is looked up in an index.
const KEYS_PER_LOOK_UP: usize = 4;

thread_local! {
    /// The one that was searched last comes first.
    static WATCHES: RefCell<Vec<Watch>> = const { RefCell::new(Vec::new()) };
}

struct Watch {
    address: usize,
    length: usize,
    /// What searches have cost so far, in entries of an index.
    spent: usize,
    index: Option<Index>,
}

/// The first position of each distinct major cell, in a table that probes linearly.
struct Index {
    array: Array,
    slots: Vec<(Digest, u32)>,
    _charge: heap::Charge,
}

impl Index {
    fn new(array: &Array) -> Option<Index> {
        let cells = Cells::new(array, 1);
        let length = (2 * cells.count).next_power_of_two();
        let charge = heap::Charge::new(length * size_of::<(Digest, u32)>()).ok()?;
        let mut index = Index { array: array.clone(), slots: vec![(Digest::FREE, 0); length], _charge: charge };
        for position in 0..cells.count {
            let (digest, place) = index.locate(cells, cells, position);
            // A cell with a NaN is never found, and many alike would make one long run of slots.
            if index.slots[place].0 == Digest::FREE && (digest.is_exact() || cells.matches(position, cells, position)) {
                index.slots[place] = (digest, position as u32);
            }
        }
        Some(index)
    }

    /// The digest of one of `sought`, and its slot or else the free one that it would take.
    #[inline(always)]
    fn locate(&self, own: Cells, sought: Cells, at: usize) -> (Digest, usize) {
        let (digest, mask) = (sought.digest(at), self.slots.len() - 1);
        let mut place = super::hashing::spread(digest) as usize & mask;
        loop {
            let (found, position) = self.slots[place];
            let is_match = found == digest && (digest.is_exact() || own.matches(position as usize, sought, at));
            if is_match || found == Digest::FREE {
                return (digest, place);
            }
            place = (place + 1) & mask;
        }
    }
}

/// Whether holding on to a value keeps nothing alive but data. It looks only so deep.
pub fn is_plain_data(value: &Value, depth: usize) -> bool {
    match value.as_array() {
        Some(array) => array.try_slice::<Value>().is_none_or(|values| {
            let are_plain = |value| is_plain_data(value, depth - 1);
            depth > 0 && values.iter().chain(array.fill_source()).all(are_plain)
        }),
        None => !value.is_heap(),
    }
}

/// What a search without an index costs, in entries of one. It is zero if an index would be no faster.
#[inline]
fn cost(haystack: Cells, needles: usize) -> usize {
    let Cells { array, count, size } = haystack;
    let are_keys = array.elem() != Elem::Boxed && array.elem().bytes(size) <= size_of::<u64>();
    let saved = if are_keys && needles > count / KEYS_PER_LOOK_UP {
        0
    } else if array.elem() == Elem::Boxed || size > 1 {
        count.min(count.saturating_mul(needles) / VALUES_PER_ENTRY) + needles
    } else {
        count.min(array.elem().bytes(count).saturating_mul(needles) / BYTES_PER_ENTRY) / 4
    };
    if (MIN_INDEXED..=MAX_INDEXED).contains(&count) { saved.saturating_sub(needles) } else { 0 }
}

/// The first position among the major cells of an array of each of some cells of their shape, or their number, if that
/// array has earned an index. `finish` makes the result from those.
#[inline]
pub fn search<R>(haystack: Cells, needles: Cells, finish: impl FnOnce(&dyn Fn(usize) -> usize) -> R) -> Option<R> {
    const MAX_DEPTH: usize = 3;
    let cost = Some(cost(haystack, needles.count)).filter(|&cost| cost > 0)?;
    let (address, length) = (haystack.array.as_value().address(), haystack.count);
    // The list is taken out meanwhile, as running short of memory makes this module forget.
    let mut watches = WATCHES.try_with(RefCell::take).ok()?;
    match watches.iter().position(|watch| (watch.address, watch.length) == (address, length)) {
        Some(place) => watches[..=place].rotate_right(1),
        None => {
            // A watch whose index has the last reference can never be used again.
            watches.retain(|watch| watch.index.as_ref().is_none_or(|index| !index.array.is_unique()));
            if watches.len() == WATCHED {
                watches.remove(watches.iter().rposition(|watch| watch.index.is_none()).unwrap_or(WATCHED - 1));
            }
            watches.insert(0, Watch { address, length, spent: 0, index: None });
        }
    }
    let watch = &mut watches[0];
    if watch.index.is_none() {
        watch.spent += cost;
        if watch.spent > REPAYMENT * length {
            watch.spent = 0;
            watch.index =
                is_plain_data(haystack.array.as_value(), MAX_DEPTH).then(|| Index::new(haystack.array)).flatten();
        }
    }
    let result = watch.index.as_ref().map(|index| {
        finish(&|at| match index.slots[index.locate(haystack, needles, at).1] {
            (Digest::FREE, _) => length,
            (_, position) => position as usize,
        })
    });
    rasher_value::caches::register(crate::forget_facts);
    WATCHES.set(watches);
    result
}

pub fn forget_all() {
    drop(WATCHES.try_with(RefCell::take));
}
