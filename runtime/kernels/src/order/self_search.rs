//! Classify, Mark Firsts and Occurrence Count, on integer keys.
//!
//! Keys that span a small range index a table. Once new keys have grown rare, a block only reads that table, and goes
//! back for the few that were not in it. Other keys are hashed, which gives their first positions.

use super::Key;
use super::blocks::{BLOCK, BLOCK_WORDS, Places};
use super::bytes::{MIN_SKIMMED, with_first_bytes};
use super::hash::first_positions;
use super::scan::equal_to;
use super::span::Span;
use crate::reduce::boolean::running_sums;
use crate::scratch::{Scratch, with_scratch};
use crate::structure::batch::in_batches;
use crate::structure::bits;
use crate::{ColumnMut, dispatch};

/// New keys are rare if they are at most one in this many.
const RARE: usize = 8;

/// Marks the keys that are at their first positions, and gives their number.
fn mark_own(out: &mut [u64], firsts: &[i32]) -> usize {
    let mut distances = Scratch::<i32, BLOCK>::new();
    for (block, (out, firsts)) in out.chunks_mut(BLOCK_WORDS).zip(firsts.chunks(BLOCK)).enumerate() {
        let distances = distances.first(firsts.len());
        let pairs = distances.iter_mut().zip(firsts);
        dispatch!(for (index, (distance, first)) in pairs.enumerate() {
            *distance = (block * BLOCK + index) as i32 - first;
        });
        equal_to(out, 0, distances, true);
    }
    bits::count(out)
}

/// Replaces first positions by the number of distinct ones before them, and gives the count.
fn renumber(firsts: &mut [i32]) -> usize {
    /// Fewer keys are numbered one by one sooner than vector loops are set up.
    const MIN_VECTOR: usize = 64;
    let length = firsts.len();
    if length < MIN_VECTOR {
        let mut classes = 0;
        for index in 0..length {
            let first = std::mem::replace(&mut firsts[index], classes) as usize;
            firsts[index] = firsts[first];
            classes += i32::from(first == index);
        }
        return classes as usize;
    }
    with_scratch(length.div_ceil(64), |marks| {
        let classes = mark_own(marks, firsts);
        if classes < length {
            let used = length.min(64 * marks.iter().rposition(|&word| word != 0).map_or(0, |last| last + 1));
            with_scratch(used, |ranks: &mut [i32]| {
                running_sums(marks, -1.0, 1, ColumnMut::of(ranks));
                for first in firsts {
                    *first = ranks[*first as usize];
                }
            });
        }
        classes
    })
}

/// `⊐x`. Gives the number of classes.
pub fn classify<K: Key>(out: &mut [i32], x: &[K]) -> usize {
    const NEW: i32 = -1;
    let Some(span) = Span::of(x, x.len()) else {
        first_positions(out, x);
        return renumber(out);
    };
    span.with_table(NEW, &[x], |mut table| {
        let (mut classes, mut are_rare, mut places) = (0, false, Places::new());
        for (out, keys) in out.chunks_mut(BLOCK).zip(x.chunks(BLOCK)) {
            let before = classes;
            let mut step = |entry: &mut i32| {
                let is_new = *entry == NEW;
                *entry = std::hint::select_unpredictable(is_new, classes, *entry);
                classes += i32::from(is_new);
                *entry
            };
            if are_rare {
                table.read(out, keys);
                for &place in places.equal_to(NEW, out) {
                    out[place as usize] = step(table.entry(keys[place as usize]));
                }
            } else {
                table.update(out, keys, step);
            }
            are_rare = (classes - before) as usize <= BLOCK / RARE;
        }
        classes as usize
    })
}

/// `∊x`
pub fn mark_firsts<K: Key>(out: &mut [u64], x: &[K]) {
    if size_of::<K>() == 1 && x.len() >= MIN_SKIMMED {
        out.fill(0);
        return with_first_bytes(bytemuck::cast_slice(x), |firsts| {
            for &at in firsts {
                out[at as usize / 64] |= 1 << (at % 64);
            }
        });
    }
    let Some(span) = Span::of(x, x.len()) else {
        return with_scratch(x.len(), |firsts| {
            first_positions(firsts, x);
            mark_own(out, firsts);
        });
    };
    span.with_table(1i8, &[x], |mut unseen| {
        let (mut are_new, mut are_rare, mut places) = (Scratch::<i8, BLOCK>::new(), false, Places::new());
        for (out, keys) in out.chunks_mut(BLOCK_WORDS).zip(x.chunks(BLOCK)) {
            let are_new = are_new.first(keys.len());
            if are_rare {
                unseen.read(are_new, keys);
                for &place in places.equal_to(1, are_new) {
                    are_new[place as usize] = std::mem::take(unseen.entry(keys[place as usize]));
                }
            } else {
                unseen.update(are_new, keys, std::mem::take);
            }
            equal_to(out, 1, are_new, true);
            are_rare = keys.len() == BLOCK && bits::count(out) <= BLOCK / RARE;
        }
    })
}

/// `⊒x`
pub fn occurrence_count<K: Key>(out: &mut [i32], x: &[K]) {
    let next = |count: &mut i32| std::mem::replace(count, *count + 1);
    if let Some(span) = Span::of(x, x.len()) {
        return span.with_table(0, &[x], |mut counts| counts.update(out, x, next));
    }
    with_scratch(x.len(), |firsts| {
        first_positions(firsts, x);
        // The result for a first key is zero, so until the end it can hold the count of that key.
        out.fill(0);
        in_batches(firsts, |index, first| {
            let count = out[first as usize];
            out[index] = count;
            out[first as usize] = count + 1;
        });
        dispatch!(for (index, (out, &first)) in out.iter_mut().zip(&*firsts).enumerate() {
            *out = if first == index as i32 { 0 } else { *out };
        })
    })
}
