//! Searching a block of keys at a time. Each step is a simple loop over the block, which stays in the first-level
//! cache, and the few keys that need more work are gathered without branches.

use super::{Key, scan};
use crate::interrupt::checkpoint;
use crate::parallel::{for_each_item, threads_for_keys};
use crate::scratch::Scratch;
use crate::structure::{Int, IntsMut, bits, indices};
use crate::{dispatch, stay_scalar, with_ints_mut};

pub const BLOCK: usize = 1024;
pub const BLOCK_WORDS: usize = BLOCK / 64;
/// Work is interrupted, and shared between threads, in runs of this many keys.
const RUN: usize = 16 * BLOCK;

/// Room for a list of places in a block, and for a word of them to be stored past its end.
pub struct Places(Scratch<i16, { BLOCK + 64 }>);

impl Places {
    #[inline(always)]
    pub fn new() -> Places {
        Places(Scratch::new())
    }

    /// The ones among the first `length` marks. Any others are cleared.
    pub fn of_ones(&mut self, marks: &mut [u64], length: usize) -> &[i16] {
        self.of_few_ones(marks, length, BLOCK).unwrap_or_default()
    }

    /// As `of_ones`, unless there are more than `most`.
    fn of_few_ones(&mut self, marks: &mut [u64], length: usize, most: usize) -> Option<&[i16]> {
        /// So few ones are found one at a time sooner than a vector loop is set up.
        const FEW: usize = 4;
        let marks = &mut marks[..length.div_ceil(64)];
        if let Some(last) = marks.last_mut() {
            *last &= u64::MAX >> (length.wrapping_neg() % 64);
        }
        let (marks, places) = (&*marks, self.0.first(BLOCK + 64));
        // The marks have just been stored a word at a time, so a vector load would have to wait for them.
        let count: usize =
            dispatch!(marks.iter().inspect(|_| stay_scalar()).map(|word| word.count_ones() as usize).sum());
        if count > most {
            return None;
        } else if count > FEW {
            indices(IntsMut::I16(&mut places[..count + 64]), marks, length);
        } else if count > 0 {
            let mut at = 0;
            bits::each_one(marks, |place| {
                places[at] = place as i16;
                at += 1;
            });
        }
        Some(&places[..count])
    }

    /// The last place of each run in a block that is not empty, unless there are more than `most`.
    pub fn of_run_ends<I: Int>(&mut self, block: &[I], most: usize) -> Option<&[i16]> {
        let (mut marks, last) = ([0; BLOCK_WORDS], block.len() - 1);
        super::runs::mark_changes(&mut marks, block);
        marks[last / 64] |= 1 << (last % 64);
        self.of_few_ones(&mut marks, block.len(), most)
    }

    pub fn equal_to<K: Key>(&mut self, key: K, block: &[K]) -> &[i16] {
        let mut marks = [0; BLOCK_WORDS];
        scan::equal_to(&mut marks, key, block, true);
        self.of_ones(&mut marks, block.len())
    }

    pub fn other_than<K: Key>(&mut self, key: K, block: &[K]) -> &[i16] {
        let mut marks = [0; BLOCK_WORDS];
        scan::equal_to(&mut marks, key, block, false);
        self.of_ones(&mut marks, block.len())
    }
}

/// Copies positions to a type that holds them.
pub fn narrow<I: Int>(out: &mut [I], positions: &[i32]) {
    dispatch!(for (out, &position) in out.iter_mut().zip(positions) {
        *out = I::truncate(position as usize);
    })
}

/// Calls `work(part, start)` on runs of `out`, each of whose elements is for `keys` keys.
fn in_runs<T: Send>(out: &mut [T], keys: usize, work: impl Fn(&mut [T], usize) + Sync) {
    if out.len() * keys <= RUN {
        return work(out, 0);
    }
    let threads = threads_for_keys(out.len() * keys);
    for_each_item(threads, out.chunks_mut(RUN / keys).enumerate(), |(run, out)| {
        checkpoint();
        work(out, run * RUN)
    })
}

/// Writes the results for a block of keys that starts at some place.
pub type Find<'a> = &'a (dyn Fn(&mut [i32], usize) + Sync);

/// Fills `out`, whose type holds the results.
pub fn write_positions(out: IntsMut, find: Find) {
    fn write<I: Int>(out: &mut [I], find: Find) {
        in_runs(out, 1, |out, start| {
            let mut wide = Scratch::<i32, BLOCK>::new();
            for (block, out) in out.chunks_mut(BLOCK).enumerate() {
                if size_of::<I>() == size_of::<i32>() {
                    find(bytemuck::cast_slice_mut(out), start + block * BLOCK);
                } else {
                    let wide = wide.first(out.len());
                    find(wide, start + block * BLOCK);
                    narrow(out, wide);
                }
            }
        })
    }
    with_ints_mut!(out, out => write(out, find))
}

/// Marks which of `length` results are not `missing`.
pub fn write_found(out: &mut [u64], length: usize, missing: i32, find: Find) {
    in_runs(out, 64, |out, start| {
        let mut found = Scratch::<i32, BLOCK>::new();
        for (block, out) in out.chunks_mut(BLOCK_WORDS).enumerate() {
            let start = start + block * BLOCK;
            let found = found.first(BLOCK.min(length - start));
            find(found, start);
            scan::equal_to(out, missing, found, false);
        }
    })
}
