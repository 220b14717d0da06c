//! The search functions, on integer keys.
//!
//! With a short argument, keys are compared directly. Keys that span a small range index a table. Others are hashed,
//! which numbers them densely, and the table algorithms finish the job from those numbers.

use super::hash::Table;
use super::scan;
use crate::dispatch;

/// A key: equal ones have equal bits. Their order does not matter.
pub trait Key: bytemuck::Pod + Ord + Into<i64> {
    const LOW: Self;
    const HIGH: Self;
}

macro_rules! keys {
    ($($type:ty)*) => {$(
        impl Key for $type {
            const LOW: Self = <$type>::MIN;
            const HIGH: Self = <$type>::MAX;
        }
    )*};
}
keys!(i8 i16 i32 i64);

/// Comparing with this many keys, a vector at a time, costs no more than a table does.
const MAX_COMPARED: usize = 8;
/// A table can have this many bytes for each key before clearing it costs more than hashing.
const TABLE_BYTES: usize = 48;

/// A range of keys that index a table.
#[derive(Clone, Copy)]
struct Span {
    low: i64,
    length: usize,
}

impl Span {
    /// The span of `keys`, if a table with entries of `entry` bytes pays for `uses` look-ups.
    fn of<K: Key>(keys: &[K], entry: usize, uses: usize) -> Option<Span> {
        /// Wide keys nearly always show it within this many.
        const SAMPLE: usize = 64;
        if size_of::<K>() == 1 {
            return Some(Span { low: K::LOW.into(), length: 256 });
        }
        let measure = |keys: &[K]| {
            let (low, high) =
                dispatch!(keys.iter().fold((K::HIGH, K::LOW), |(low, high), &key| (low.min(key), high.max(key))));
            let last = high.into().abs_diff(low.into());
            (last < (uses * TABLE_BYTES / entry) as u64).then(|| Span { low: low.into(), length: last as usize + 1 })
        };
        if keys.len() > 4 * SAMPLE {
            measure(&keys[..SAMPLE])?;
        }
        measure(keys)
    }

    /// The place of a key that is in the span.
    #[inline(always)]
    fn place<K: Key>(self, key: K) -> usize {
        if size_of::<K>() == 1 { usize::from(key.into() as u8) } else { key.into().wrapping_sub(self.low) as usize }
    }

    /// The place of any key: one past the end if it is not in the span.
    #[inline(always)]
    fn clamped<K: Key>(self, key: K) -> usize {
        if size_of::<K>() == 1 { self.place(key) } else { self.place(key).min(self.length) }
    }
}

/// Sets a bit for each element from `test`, in order.
#[inline(always)]
fn mark<T: Copy>(out: &mut [u64], x: &[T], mut test: impl FnMut(T) -> bool) {
    let (chunks, rest) = x.as_chunks::<8>();
    let out: &mut [u8] = bytemuck::cast_slice_mut(out);
    let mut byte = |chunk: &[T]| (0..chunk.len()).fold(0, |byte, bit| byte | u8::from(test(chunk[bit])) << bit);
    out.iter_mut().zip(chunks).for_each(|(out, chunk)| *out = byte(chunk));
    if !rest.is_empty() {
        out[chunks.len()] = byte(rest);
    }
}

/// `⊐x`. Gives the number of classes.
pub fn classify<K: Key>(out: &mut [i32], x: &[K]) -> usize {
    let Some(span) = Span::of(x, 4, x.len()) else {
        return Table::build(x, |_, distinct| distinct, |index, class| out[index] = class as i32).1;
    };
    let (mut table, mut classes) = (vec![0; span.length], 0);
    for (out, &key) in out.iter_mut().zip(x) {
        // An entry is one more than the class.
        let entry = &mut table[span.place(key)];
        let is_new = *entry == 0;
        classes += i32::from(is_new);
        *entry = std::hint::select_unpredictable(is_new, classes, *entry);
        *out = *entry - 1;
    }
    classes as usize
}

/// `∊x`
pub fn mark_firsts<K: Key>(out: &mut [u64], x: &[K]) {
    /// How often to check whether every key has been seen.
    const BLOCK: usize = 1024;
    out.fill(0);
    let Some(span) = Span::of(x, 1, x.len()) else {
        Table::build(x, |index, _| index, |index, first| out[index / 64] |= u64::from(first == index) << (index % 64));
        return;
    };
    let (mut seen, mut distinct) = (vec![false; span.length], 0);
    for (out, x) in out.chunks_mut(BLOCK / 64).zip(x.chunks(BLOCK)) {
        // After a while most blocks have nothing new, and reading is faster than writing.
        if distinct > 0 && x.iter().all(|&key| seen[span.place(key)]) {
            continue;
        }
        mark(out, x, |key| !std::mem::replace(&mut seen[span.place(key)], true));
        distinct += crate::structure::bits::count(out);
        if distinct == span.length {
            return;
        }
    }
}

/// `⊒x`
pub fn occurrence_count<K: Key>(out: &mut [i32], x: &[K]) {
    let next = |count: &mut i32| std::mem::replace(count, *count + 1);
    if let Some(span) = Span::of(x, 4, x.len()) {
        let mut counts = vec![0; span.length];
        out.iter_mut().zip(x).for_each(|(out, &key)| *out = next(&mut counts[span.place(key)]));
    } else {
        let mut counts = vec![0; classify(out, x)];
        out.iter_mut().for_each(|out| *out = next(&mut counts[*out as usize]));
    }
}

/// `w⊐x`
pub fn index_of<K: Key>(out: &mut [i32], w: &[K], x: &[K]) {
    if x.len() <= MAX_COMPARED {
        scan::positions(out, w, x);
    } else if w.len() <= MAX_COMPARED {
        scan::positions_in_few(out, w, x);
    } else if size_of::<K>() > 1 && x.len() < w.len() / 8 {
        // The table of the shorter argument is the one that stays in cache.
        let (mut own, mut found) = (vec![0; x.len()], vec![0; w.len()]);
        index_of(&mut own, x, x);
        index_of(&mut found, x, w);
        let mut firsts = vec![w.len() as i32; x.len() + 1];
        found.iter().enumerate().rev().for_each(|(index, &found)| firsts[found as usize] = index as i32);
        out.iter_mut().zip(own).for_each(|(out, own)| *out = firsts[own as usize]);
    } else if let Some(span) = Span::of(w, 4, w.len() + x.len()) {
        let mut table = vec![w.len() as i32; span.length + 1];
        w.iter().enumerate().rev().for_each(|(index, &key)| table[span.place(key)] = index as i32);
        out.iter_mut().zip(x).for_each(|(out, &key)| *out = table[span.clamped(key)]);
    } else if w.len() <= 64 && size_of_val(w) <= 128 {
        scan::positions(out, w, x);
    } else {
        Table::build(w, |index, _| index, |_, _| {}).0.look_up(out, x, w.len());
    }
}

/// `x∊set`
pub fn member_of<K: Key>(out: &mut [u64], set: &[K], x: &[K]) {
    if size_of_val(set) <= 4 * MAX_COMPARED.max(size_of::<K>()) && x.len() > MAX_COMPARED {
        scan::equal_to_any(out, set, x);
    } else if x.len() > MAX_COMPARED
        && let Some(span) = Span::of(set, 1, set.len() + x.len())
    {
        let mut table = vec![false; span.length + 1];
        set.iter().for_each(|&key| table[span.place(key)] = true);
        mark(out, x, |key| table[span.clamped(key)]);
    } else {
        let (mut short, mut long) = ([0; MAX_COMPARED], Vec::new());
        let found = short.get_mut(..x.len()).unwrap_or_else(|| {
            long.resize(x.len(), 0);
            &mut long
        });
        index_of(found, set, x);
        dispatch!(mark(out, found, |index| index < set.len() as i32));
    }
}

/// `w⊒x`. The positions of each key in `w` are linked in order, and each use unlinks the first.
pub fn progressive_index_of<K: Key>(out: &mut [i32], w: &[K], x: &[K]) {
    fn take<K: Key>(out: &mut [i32], w: &[K], x: &[K], span: Span) {
        let (mut heads, mut next) = (vec![w.len() as i32; span.length + 1], vec![w.len() as i32; w.len() + 1]);
        for (index, &key) in w.iter().enumerate().rev() {
            next[index] = std::mem::replace(&mut heads[span.place(key)], index as i32);
        }
        for (out, &key) in out.iter_mut().zip(x) {
            let head = &mut heads[span.clamped(key)];
            *out = std::mem::replace(head, next[*head as usize]);
        }
    }
    if let Some(span) = Span::of(w, 4, w.len() + x.len()) {
        return take(out, w, x, span);
    }
    let (mut own, mut found) = (vec![0; w.len()], vec![0; x.len()]);
    let (table, length) = Table::build(w, |_, distinct| distinct, |index, class| own[index] = class as i32);
    table.look_up(&mut found, x, length);
    take(out, &own, &found, Span { low: 0, length });
}
