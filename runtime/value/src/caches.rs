//! Caches that the layers above keep for speed, and that are emptied when memory is wanted.

use std::cell::Cell;

thread_local! {
    static EMPTY: Cell<fn()> = const { Cell::new(|| {}) };
}

/// Names the function that empties all of this thread's caches.
pub fn register(empty: fn()) {
    EMPTY.set(empty);
}

pub(crate) fn empty() {
    EMPTY.get()();
}
