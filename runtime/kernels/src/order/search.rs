//! The search functions, on integer keys.
//!
//! With a short argument, keys are compared directly. Keys that span a small range index a table. Others are hashed,
//! which gives their first positions, and the table algorithms finish the job from those.

use std::cell::Cell;

use super::hash::{MAX_UNHASHED, search};
use super::scan;
use crate::structure::batch::{in_batches, in_batches_reversed, loaded};
use crate::structure::bits::each_one;
use crate::structure::{extremes, look_up_bits};

/// A key: equal ones have equal bits.
pub trait Key: bytemuck::Pod + Send + Sync + Ord + From<i8> + Into<i64> {}

impl<K: bytemuck::Pod + Send + Sync + Ord + From<i8> + Into<i64>> Key for K {}

/// Comparing with this many keys, a vector at a time, costs no more than a table does.
pub const MAX_COMPARED: usize = 8;
/// Clearing this many entries of a table takes about as long as handling one key.
const ENTRIES_PER_KEY: usize = 12;
/// In a list of so many bytes, most are repeats, which it pays to skip a vector at a time.
const MIN_SKIMMED: usize = 1024;
/// A table with an entry for every 16-bit key is kept, and only the entries that a search will touch are cleared.
const KEPT_ENTRIES: usize = 1 << 16;
/// A larger table is kept too, up to this size.
const MAX_KEPT_ENTRIES: usize = 1 << 20;

thread_local! {
    static KEPT: Cell<Vec<i32>> = const { Cell::new(Vec::new()) };
}

/// A range of keys that index a table.
#[derive(Clone, Copy)]
struct Span {
    low: i64,
    length: usize,
}

impl Span {
    /// The span of `keys`, if a table pays for `uses` look-ups. Narrow keys span their whole type.
    fn of<K: Key>(keys: &[K], uses: usize) -> Option<Span> {
        /// Wide keys nearly always show it within this many.
        const SAMPLE: usize = 64;
        if uses <= MAX_UNHASHED {
            return None;
        }
        if size_of::<K>() <= 2 {
            return Some(Span { low: 0, length: 1 << (8 * size_of::<K>()) });
        }
        let limit = (uses * ENTRIES_PER_KEY).max(KEPT_ENTRIES);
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

    /// The place of any key in a table: the last if it is not in the span.
    #[inline(always)]
    fn place<K: Key>(self, key: K) -> usize {
        match size_of::<K>() {
            1 => usize::from(key.into() as u8),
            2 => (key.into() - i64::from(i16::MIN)) as usize % KEPT_ENTRIES,
            _ => (key.into().wrapping_sub(self.low) as usize).min(self.length),
        }
    }

    /// Runs `body` with a table in which the entries for all these keys are `initial`.
    #[inline(always)]
    fn with_table<K: Key, R>(self, initial: i32, keys: &[&[K]], body: impl FnOnce(&mut [i32]) -> R) -> R {
        if size_of::<K>() == 1 {
            return body(&mut [initial; 256]);
        }
        let length = if size_of::<K>() == 2 { KEPT_ENTRIES } else { self.length } + 1;
        let mut storage = KEPT.take();
        if storage.len() < length {
            storage = vec![0; length.max(KEPT_ENTRIES + 1)];
        }
        let table = &mut storage[..length];
        if keys.iter().map(|keys| keys.len()).sum::<usize>() * ENTRIES_PER_KEY < length {
            keys.iter().for_each(|keys| in_batches(keys, |_, key| table[self.place(key)] = initial));
        } else if let (2, &[keys]) = (size_of::<K>(), keys)
            && keys.len() < length
            && let Some((low, high)) = extremes(keys)
        {
            table[self.place(low)..=self.place(high)].fill(initial);
        } else {
            table.fill(initial);
        }
        let result = body(table);
        if storage.len() <= MAX_KEPT_ENTRIES {
            KEPT.set(storage);
        }
        result
    }

    /// Sets each of `out` from its key and that key's entry, in order.
    #[inline(always)]
    fn update<K: Key>(self, out: &mut [i32], table: &mut [i32], keys: &[K], mut step: impl FnMut(&mut i32) -> i32) {
        let out = &mut out[..keys.len()];
        in_batches(keys, |index, key| out[index] = step(&mut table[self.place(key)]));
    }
}

/// Sets a bit for each element from `test`, in order.
#[inline(always)]
fn mark<T: Copy>(out: &mut [u64], x: &[T], mut test: impl FnMut(T) -> bool) {
    let (chunks, rest) = x.as_chunks::<8>();
    let out: &mut [u8] = bytemuck::cast_slice_mut(out);
    for (out, chunk) in out.iter_mut().zip(chunks) {
        let chunk = loaded(chunk);
        *out = (0..8).fold(0, |byte, bit| byte | u8::from(test(chunk[bit])) << bit);
    }
    if !rest.is_empty() {
        out[chunks.len()] = (0..rest.len()).fold(0, |byte, bit| byte | u8::from(test(rest[bit])) << bit);
    }
}

/// Runs `body` on `length` numbers of working memory, which are on the stack if they are few.
#[inline(always)]
fn with_scratch<R>(length: usize, body: impl FnOnce(&mut [i32]) -> R) -> R {
    const FEW: usize = 32;
    let (mut few, mut many);
    body(if length <= FEW {
        few = [0; FEW];
        &mut few[..length]
    } else {
        many = vec![0; length];
        &mut many
    })
}

/// A bit for each byte that is in the list.
fn byte_set(bytes: &[u8]) -> [u64; 4] {
    let mut seen = [0i8; 256];
    in_batches(bytes, |_, byte| seen[usize::from(byte)] = 1);
    let mut words = [0; 4];
    scan::equal_to_any(&mut words, &[1], &seen);
    words
}

/// For every byte, its first position in `w`, or the length of `w`, which must be below 256.
pub fn byte_positions(w: &[u8]) -> [u8; 256] {
    let mut table = [u8::try_from(w.len()).expect("positions are bytes"); 256];
    in_batches_reversed(w, |index, byte| table[usize::from(byte)] = index as u8);
    table
}

/// Writes the first position of each key.
fn first_positions<K: Key>(out: &mut [i32], x: &[K]) {
    search(Some(out), x, &mut [], &[])
}

/// Replaces first positions by the number of distinct ones before them, and gives the count.
fn renumber(firsts: &mut [i32]) -> usize {
    let mut classes = 0;
    for index in 0..firsts.len() {
        let first = std::mem::replace(&mut firsts[index], classes) as usize;
        firsts[index] = firsts[first];
        classes += i32::from(first == index);
    }
    classes as usize
}

/// Calls `visit` with the position where each distinct byte first appears, in order.
#[inline(always)]
fn each_first_byte(bytes: &[u8], mut visit: impl FnMut(usize)) {
    /// Blocks double up to this length, as new bytes grow rare.
    const MAX_BLOCK: usize = 2048;
    let (mut unseen, mut start, mut length, mut marks) = ([u64::MAX; 4], 0, 64, [0; MAX_BLOCK / 64]);
    while start < bytes.len() && unseen != [0; 4] {
        let block = &bytes[start..bytes.len().min(start + length)];
        let marks = &mut marks[..block.len().div_ceil(64)];
        look_up_bits(marks, &unseen, block);
        each_one(marks, |at| {
            if let Some(&byte) = block.get(at)
                && unseen[usize::from(byte / 64)] >> (byte % 64) & 1 == 1
            {
                unseen[usize::from(byte / 64)] ^= 1 << (byte % 64);
                visit(start + at);
            }
        });
        (start, length) = (start + length, MAX_BLOCK.min(2 * length));
    }
}

/// A prefix of `x` in which every one of its keys appears. Only a long list of bytes is made shorter.
fn covering_prefix<K: Key>(x: &[K]) -> &[K] {
    if size_of::<K>() > 1 || x.len() < MIN_SKIMMED {
        return x;
    }
    let mut end = 0;
    each_first_byte(bytemuck::cast_slice(x), |at| end = at + 1);
    &x[..end]
}

/// `⊐x`. Gives the number of classes.
pub fn classify<K: Key>(out: &mut [i32], x: &[K]) -> usize {
    let Some(span) = Span::of(x, x.len()) else {
        first_positions(out, x);
        return renumber(out);
    };
    span.with_table(i32::MAX, &[x], |table| {
        let mut classes = 0;
        span.update(out, table, x, |entry| {
            let is_new = *entry == i32::MAX;
            (*entry, classes) = (std::hint::select_unpredictable(is_new, classes, *entry), classes + i32::from(is_new));
            *entry
        });
        classes as usize
    })
}

/// `∊x`
pub fn mark_firsts<K: Key>(out: &mut [u64], x: &[K]) {
    /// After a while most blocks of this many have nothing new, and reading is faster than writing.
    const BLOCK: usize = 1024;
    let Some(span) = Span::of(x, x.len()) else {
        return with_scratch(x.len(), |firsts| {
            first_positions(firsts, x);
            firsts.iter_mut().zip(0..).for_each(|(first, index)| *first -= index);
            scan::equal_to_any(out, &[0], firsts)
        });
    };
    out.fill(0);
    if size_of::<K>() == 1 && x.len() >= MIN_SKIMMED {
        return each_first_byte(bytemuck::cast_slice(x), |at| out[at / 64] |= 1 << (at % 64));
    }
    span.with_table(1, &[x], |unseen| {
        for (out, x) in out.chunks_mut(BLOCK / 64).zip(x.chunks(BLOCK)) {
            if x.chunks(16).any(|keys| keys.iter().fold(0, |any, &key| any | unseen[span.place(key)]) != 0) {
                mark(out, x, |key| std::mem::take(&mut unseen[span.place(key)]) != 0);
            }
        }
    })
}

/// `⊒x`
pub fn occurrence_count<K: Key>(out: &mut [i32], x: &[K]) {
    let next = |count: &mut i32| std::mem::replace(count, *count + 1);
    if let Some(span) = Span::of(x, x.len()) {
        span.with_table(0, &[x], |counts| span.update(out, counts, x, next));
    } else {
        first_positions(out, x);
        let classes = renumber(out);
        with_scratch(classes, |counts| out.iter_mut().for_each(|out| *out = next(&mut counts[*out as usize])));
    }
}

/// `w⊐x`
pub fn index_of<K: Key>(out: &mut [i32], w: &[K], x: &[K]) {
    if x.len() <= MAX_COMPARED {
        scan::positions(out, w, x);
    } else if w.len() <= MAX_COMPARED {
        scan::positions_in_few(out, w, x);
    } else if size_of::<K>() > 2 && x.len() < w.len() / 8 {
        // The table of the shorter argument is the one that stays in cache.
        let (mut own, mut found) = (vec![0; x.len()], vec![0; w.len()]);
        index_of(&mut own, x, x);
        index_of(&mut found, x, w);
        let mut firsts = vec![w.len() as i32; x.len() + 1];
        in_batches_reversed(&found, |index, found| firsts[found as usize] = index as i32);
        out.iter_mut().zip(own).for_each(|(out, own)| *out = firsts[own as usize]);
    } else if let Some(span) = Span::of(w, w.len() + x.len()) {
        span.with_table(w.len() as i32, &[x], |table| {
            in_batches_reversed(covering_prefix(w), |index, key| table[span.place(key)] = index as i32);
            out.iter_mut().zip(x).for_each(|(out, &key)| *out = table[span.place(key)]);
        });
    } else {
        search(None, w, out, x);
    }
}

/// `x∊set`
pub fn member_of<K: Key>(out: &mut [u64], set: &[K], x: &[K]) {
    /// A look-up in a set of bytes costs two comparisons, and making the set about this many.
    const MIN_BYTE_SET: usize = 2048;
    if x.len() <= MAX_COMPARED {
        let found = &mut [0; MAX_COMPARED][..x.len()];
        scan::positions(found, set, x);
        mark(out, found, |index| index < set.len() as i32);
    } else if set.len() <= MAX_COMPARED && (size_of::<K>() > 1 || set.len().saturating_sub(2) * x.len() < MIN_BYTE_SET)
    {
        scan::equal_to_any(out, set, x);
    } else if size_of::<K>() == 1 {
        look_up_bits(out, &byte_set(bytemuck::cast_slice(covering_prefix(set))), bytemuck::cast_slice(x));
    } else if let Some(span) = Span::of(set, set.len() + x.len()) {
        span.with_table(0, &[x], |table| {
            in_batches(covering_prefix(set), |_, key| table[span.place(key)] = 1);
            mark(out, x, |key| table[span.place(key)] != 0);
        });
    } else {
        with_scratch(x.len(), |found| {
            index_of(found, set, x);
            scan::equal_to_any(out, &[set.len() as i32], found);
            out.iter_mut().for_each(|word| *word = !*word);
        })
    }
}

/// `w⊒x`. The positions of each key in `w` are linked in order, and each use unlinks the first.
pub fn progressive_index_of<K: Key>(out: &mut [i32], w: &[K], x: &[K]) {
    fn take<K: Key>(out: &mut [i32], w: &[K], x: &[K], span: Span) {
        let mut next = vec![w.len() as i32; w.len() + 1];
        span.with_table(w.len() as i32, &[w, x], |heads| {
            in_batches_reversed(w, |index, key| {
                next[index] = std::mem::replace(&mut heads[span.place(key)], index as i32)
            });
            span.update(out, heads, x, |head| std::mem::replace(head, next[*head as usize]));
        })
    }
    if let Some(span) = Span::of(w, w.len() + x.len()) {
        return take(out, w, x, span);
    }
    let (mut own, mut found) = (vec![0; w.len()], vec![0; x.len()]);
    search(Some(&mut own), w, &mut found, x);
    take(out, &own, &found, Span { low: 0, length: w.len() });
}
