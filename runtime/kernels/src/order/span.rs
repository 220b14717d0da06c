//! Tables that are indexed by keys of a small range.

use std::cell::Cell;

use super::Key;
use crate::structure::batch::{BATCH, in_batches, loaded};
use crate::structure::{Int, extremes};
use crate::{dispatch, stay_scalar};

/// Clearing this many bytes of a table takes about as long as handling one key.
const BYTES_PER_KEY: usize = 64;
/// A table with more entries for each key misses the cache so often that hashing is faster.
const ENTRIES_PER_KEY: usize = 12;
const SHORT_KEYS: usize = 1 << 16;
/// A table is kept for the next search, up to this many words. Only the entries that a search will touch are cleared.
const MAX_KEPT_WORDS: usize = 1 << 19;

thread_local! {
    static KEPT: Cell<Vec<u64>> = const { Cell::new(Vec::new()) };
}

/// A range of keys that index a table.
#[derive(Clone, Copy)]
pub struct Span {
    low: i64,
    length: usize,
}

impl Span {
    /// The span of `keys`, if a table pays for `uses` look-ups. Narrow keys span their whole type.
    pub fn of<K: Key>(keys: &[K], uses: usize) -> Option<Span> {
        /// Fewer keys are compared with each other sooner than a table is cleared.
        const MIN_USES: usize = 33;
        /// Wide keys nearly always show it within this many.
        const SAMPLE: usize = 64;
        if uses < MIN_USES {
            return None;
        }
        if size_of::<K>() <= 2 {
            return Some(Span { low: 0, length: 0 });
        }
        let limit = (uses * ENTRIES_PER_KEY).max(SHORT_KEYS);
        let measure = |keys: &[K]| {
            let (low, high) = extremes(keys)?;
            let last = high.into().abs_diff(low.into());
            (last < limit as u64).then(|| Span { low: low.into(), length: last as usize + 1 })
        };
        // The ends alone show it for most.
        if (*keys.first()?).into().abs_diff((*keys.last()?).into()) >= limit as u64 {
            return None;
        }
        if keys.len() > 4 * SAMPLE {
            measure(&keys[..SAMPLE])?;
        }
        measure(keys)
    }

    #[inline(always)]
    fn entries<K: Key>(self) -> usize {
        if size_of::<K>() <= 2 { 1 << (8 * size_of::<K>()) } else { self.length + 1 }
    }

    /// The place of any key in a table: the last if it is not in the span.
    #[inline(always)]
    fn place<K: Key>(self, key: K) -> usize {
        match size_of::<K>() {
            1 => usize::from(key.into() as u8),
            2 => usize::from(key.into() as u16),
            _ => (key.into().wrapping_sub(self.low) as usize).min(self.length),
        }
    }

    /// Runs `body` with a table in which the entries for all these keys are `initial`.
    #[inline(always)]
    pub fn with_table<K: Key, T: Int, R>(self, initial: T, keys: &[&[K]], body: impl FnOnce(Indexed<K, T>) -> R) -> R {
        let key = std::marker::PhantomData;
        if size_of::<K>() == 1 {
            let mut entries = crate::scratch::Scratch::<T, 256>::new();
            let entries = entries.first(256);
            fill(entries, initial);
            return body(Indexed { span: self, entries, key });
        }
        let mut storage = KEPT.take();
        let words = (self.entries::<K>() * size_of::<T>()).div_ceil(8);
        if storage.len() < words {
            storage = vec![0; words];
        }
        let entries = &mut bytemuck::cast_slice_mut(&mut storage)[..self.entries::<K>()];
        let mut table = Indexed { span: self, entries, key };
        table.clear(initial, keys);
        let result = body(table);
        if storage.len() <= MAX_KEPT_WORDS {
            KEPT.set(storage);
        }
        result
    }
}

#[inline(never)]
fn fill<T: Int>(entries: &mut [T], initial: T) {
    dispatch!(entries.fill(initial))
}

/// A table with an entry for any key.
pub struct Indexed<'a, K, T> {
    span: Span,
    entries: &'a mut [T],
    key: std::marker::PhantomData<K>,
}

impl<K: Key, T: Int> Indexed<'_, K, T> {
    #[inline(always)]
    pub fn entry(&mut self, key: K) -> &mut T {
        // SAFETY: there is an entry for each place.
        unsafe { self.entries.get_unchecked_mut(self.span.place(key)) }
    }

    pub fn entries(&self) -> &[T] {
        self.entries
    }

    #[inline(never)]
    fn clear(&mut self, initial: T, keys: &[&[K]]) {
        let count: usize = keys.iter().map(|keys| keys.len()).sum();
        if count * BYTES_PER_KEY >= size_of_val(self.entries) {
            return fill(self.entries, initial);
        }
        let mut table = self.reborrow();
        for keys in keys {
            in_batches(keys, |_, key| *table.entry(key) = initial);
        }
    }

    /// A copy in registers, which stores to the table cannot change.
    #[inline(always)]
    fn reborrow(&mut self) -> Indexed<'_, K, T> {
        Indexed { span: self.span, entries: self.entries, key: self.key }
    }

    /// Writes the entry of each key.
    #[inline(never)]
    pub fn read(&mut self, out: &mut [T], keys: &[K]) {
        self.update(out, keys, |entry| *entry)
    }

    /// Sets each of `out` from the entry of its key, in order.
    #[inline(always)]
    pub fn update(&mut self, out: &mut [T], keys: &[K], mut step: impl FnMut(&mut T) -> T) {
        let mut table = self.reborrow();
        let ((outs, out_rest), (batches, rest)) = (out[..keys.len()].as_chunks_mut::<BATCH>(), keys.as_chunks());
        for (out, batch) in outs.iter_mut().zip(batches) {
            for (out, key) in out.iter_mut().zip(loaded(batch)) {
                *out = step(table.entry(key));
                stay_scalar();
            }
        }
        for (out, &key) in out_rest.iter_mut().zip(rest) {
            *out = step(table.entry(key));
        }
    }
}
