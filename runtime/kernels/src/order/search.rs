//! Index of, Member of and Progressive Index of, on integer keys.
//!
//! With a short argument, keys are compared directly. Keys that span a small range index a table, and others are
//! hashed. If one argument is much the shorter, it is the one that goes in the table, which then stays in cache, and
//! the other is read only as far as is needed.

use super::blocks::{BLOCK, BLOCK_WORDS, Places, narrow, write_found, write_positions};
use super::bytes::{MIN_SKIMMED, byte_set, with_first_bytes};
use super::hash::Finder;
use super::span::Span;
use super::{Key, scan};
use crate::interrupt::checkpoint;
use crate::scratch::{Scratch, arbitrary, with_scratch};
use crate::structure::batch::{in_batches, in_batches_reversed};
use crate::structure::{Int, Ints, IntsMut, look_up_bits, select};
use crate::with_ints_mut;

/// Comparing with this many keys, a vector at a time, costs no more than a table does.
pub const MAX_COMPARED: usize = 8;
/// An argument is much the shorter if the other is this many times as long.
const LOPSIDED: usize = 8;

/// `w⊐x`, in a type that holds the length of `w`.
pub fn index_of<K: Key>(out: IntsMut, w: &[K], x: &[K]) {
    /// Fewer bytes are compared with a few others sooner than a table is made.
    const MIN_TABLED_BYTES: usize = 64;
    if x.len() <= MAX_COMPARED {
        write_positions(out, &|found, _| scan::positions(found, w, x))
    } else if w.len() <= MAX_COMPARED && (size_of::<K>() > 1 || x.len() < MIN_TABLED_BYTES) {
        write_positions(out, &|found, start| scan::positions_in_few(found, w, &x[start..][..found.len()]))
    } else if size_of::<K>() > 2 && x.len() < w.len() / LOPSIDED {
        index_of_few(out, w, x)
    } else if let Some(span) = Span::of(w, w.len() + x.len()) {
        with_ints_mut!(out, out => index_by_table(out, w, x, span))
    } else {
        with_scratch(w.len(), |firsts| {
            let finder = Finder::new(firsts, w, x);
            write_positions(out, &|found, start| finder.write(found, start))
        })
    }
}

fn index_by_table<K: Key, I: Int>(out: &mut [I], w: &[K], x: &[K], span: Span) {
    span.with_table(I::truncate(w.len()), &[x], |mut table| {
        if size_of::<K>() == 1 && w.len() >= MIN_SKIMMED {
            with_first_bytes(bytemuck::cast_slice(w), |firsts| {
                in_batches(firsts, |_, at| *table.entry(w[at as usize]) = I::truncate(at as usize))
            });
        } else {
            in_batches_reversed(w, |index, key| *table.entry(key) = I::truncate(index));
        }
        if size_of::<K>() > 1 {
            return table.read(out, x);
        }
        // As signed indices, the upper half of the bytes count from the end, which is where their entries are.
        let (entries, indices) = (bytemuck::cast_slice(table.entries()), Ints::I8(bytemuck::cast_slice(x)));
        assert!(select(bytemuck::cast_slice_mut(out), entries, size_of::<I>(), indices));
    })
}

/// Looks for the keys of `w` among those of `x`, until all of those have been seen.
fn index_of_few<K: Key>(out: IntsMut, w: &[K], x: &[K]) {
    let (mut own, mut firsts) = (arbitrary(x.len()), vec![w.len() as i32; x.len()]);
    let finder = Finder::new(&mut own, x, w);
    let mut unseen = own.iter().zip(0..).filter(|&(&first, index)| first == index).count();
    let (mut found, mut places) = (Scratch::<i32, BLOCK>::new(), Places::new());
    for start in (0..w.len()).step_by(BLOCK) {
        checkpoint();
        let found = found.first(BLOCK.min(w.len() - start));
        finder.write(found, start);
        for &place in places.other_than(x.len() as i32, found) {
            let first = &mut firsts[found[place as usize] as usize];
            if *first == w.len() as i32 {
                *first = start as i32 + i32::from(place);
                unseen -= 1;
            }
        }
        if unseen == 0 {
            break;
        }
    }
    for own in &mut own {
        *own = firsts[*own as usize];
    }
    with_ints_mut!(out, out => narrow(out, &own))
}

/// `x∊set`
pub fn member_of<K: Key>(out: &mut [u64], set: &[K], x: &[K]) {
    /// A look-up in a set of bytes costs two comparisons, and making the set about this many.
    const MIN_BYTE_SET: usize = 2048;
    let is_few = set.len() <= MAX_COMPARED;
    if x.len() <= MAX_COMPARED || size_of::<K>() > 2 && x.len() < set.len() / LOPSIDED {
        with_scratch(x.len(), |found| {
            index_of(IntsMut::I32(found), set, x);
            scan::equal_to(out, set.len() as i32, found, false);
        })
    } else if is_few && (size_of::<K>() > 1 || set.len().saturating_sub(2) * x.len() < MIN_BYTE_SET) {
        scan::equal_to_any(out, set, x);
    } else if size_of::<K>() == 1 {
        look_up_bits(out, &byte_set(bytemuck::cast_slice(set)), bytemuck::cast_slice(x));
    } else if let Some(span) = Span::of(set, set.len() + x.len()) {
        span.with_table(0i8, &[x], |mut table| {
            in_batches(set, |_, key| *table.entry(key) = 1);
            let mut found = Scratch::<i8, BLOCK>::new();
            for (out, keys) in out.chunks_mut(BLOCK_WORDS).zip(x.chunks(BLOCK)) {
                let found = found.first(keys.len());
                table.read(found, keys);
                scan::equal_to(out, 1, found, true);
            }
        });
    } else {
        with_scratch(set.len(), |firsts| {
            let finder = Finder::new(firsts, set, x);
            write_found(out, x.len(), set.len() as i32, &|found, start| finder.write(found, start))
        })
    }
}

/// `w⊒x`, in a type that holds the length of `w`.
pub fn progressive_index_of<K: Key>(mut out: IntsMut, w: &[K], x: &[K]) {
    let fill = |out: &mut IntsMut, start: usize, end: usize| with_ints_mut!(out, out => out[start..end].fill(Int::truncate(w.len())));
    if x.len() >= w.len() / LOPSIDED {
        let mut done = 0;
        pair_off(w, x, &mut |start, found| {
            fill(&mut out, done, start);
            done = start + found.len();
            with_ints_mut!(&mut out, out => narrow(&mut out[start..done], found))
        });
        return fill(&mut out, done, x.len());
    }
    // Either argument gives the same pairs.
    fill(&mut out, 0, x.len());
    let mut places = Places::new();
    pair_off(x, w, &mut |start, found| {
        for &place in places.other_than(x.len() as i32, found) {
            with_ints_mut!(&mut out, out => out[found[place as usize] as usize] = Int::truncate(start + place as usize))
        }
    });
}

/// Calls `emit(start, results)` for blocks of `w⊒x`, in order. It may leave out those in which nothing is found.
///
/// The positions of each key in `w` are linked in order, and each use unlinks the first.
fn pair_off<K: Key>(w: &[K], x: &[K], emit: &mut dyn FnMut(usize, &[i32])) {
    /// A block in which at most this many keys are found shows that most have run out.
    const RARE: usize = BLOCK / 8;
    let (missing, mut unused) = (w.len() as i32, w.len());
    let (mut found, mut places) = (Scratch::<i32, BLOCK>::new(), Places::new());
    let blocks = x.chunks(BLOCK).zip((0..).step_by(BLOCK));
    with_scratch(w.len() + 1, |next: &mut [i32]| {
        next[w.len()] = missing;
        let Some(span) = Span::of(w, w.len() + x.len()) else {
            return with_scratch(2 * w.len(), |both| {
                let (firsts, heads) = both.split_at_mut(w.len());
                let finder = Finder::new(firsts, w, x);
                heads.fill(missing);
                in_batches_reversed(firsts, |index, first| {
                    next[index] = std::mem::replace(&mut heads[first as usize], index as i32)
                });
                for (keys, start) in blocks {
                    checkpoint();
                    let found = found.first(keys.len());
                    finder.write(found, start);
                    for &place in places.other_than(missing, found) {
                        let head = &mut heads[found[place as usize] as usize];
                        unused -= usize::from(*head != missing);
                        found[place as usize] = std::mem::replace(head, next[*head as usize]);
                    }
                    emit(start, found);
                    if unused == 0 {
                        return;
                    }
                }
            });
        };
        span.with_table(missing, &[w, x], |mut heads| {
            in_batches_reversed(w, |index, key| next[index] = std::mem::replace(heads.entry(key), index as i32));
            let unlink = |head: &mut i32| std::mem::replace(head, next[*head as usize]);
            let mut are_rare = false;
            for (keys, start) in blocks {
                let (found, mut marks) = (found.first(keys.len()), [0; BLOCK_WORDS]);
                if !are_rare {
                    heads.update(found, keys, unlink);
                } else {
                    if size_of::<K>() == 1 {
                        let mut left = [0; 4];
                        scan::equal_to(&mut left, missing, heads.entries(), false);
                        look_up_bits(&mut marks[..keys.len().div_ceil(64)], &left, bytemuck::cast_slice(keys));
                    } else {
                        heads.read(found, keys);
                        scan::equal_to(&mut marks, missing, found, false);
                    }
                    let places = places.of_ones(&mut marks, keys.len());
                    if places.is_empty() {
                        continue;
                    }
                    found.fill(missing);
                    for &place in places {
                        found[place as usize] = unlink(heads.entry(keys[place as usize]));
                    }
                }
                emit(start, found);
                if start + BLOCK >= x.len() {
                    return;
                }
                scan::equal_to(&mut marks, missing, found, false);
                let used = crate::structure::bits::count(&marks);
                (unused, are_rare) = (unused - used, used <= RARE);
                if unused == 0 {
                    return;
                }
            }
        })
    })
}
