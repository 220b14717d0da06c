//! Bringing together the cells of each group. A key is a group's number, or ¯1 for a cell that is left out.

use super::{Int, Ints, batch, cells, cells_mut, tally};
use crate::Type;
use crate::arith::{Comparison, comparison};
use crate::stream::Stream;

/// Puts the cells in order of their groups, after those that are left out. `ends` has an entry for those and one for
/// each group, and is set to where they end.
pub fn distribute(out: &mut [u8], x: &[u8], width: usize, keys: Ints, ends: &mut [i32]) {
    /// # Safety
    /// `ends` must be where the groups of these keys start.
    #[inline(never)]
    unsafe fn distribute<const N: usize, I: Int>(out: &mut [[u8; N]], x: &[[u8; N]], keys: &[I], ends: &mut [u32]) {
        let (out, x) = (&mut out[..keys.len()], &x[..keys.len()]);
        // SAFETY: the caller's promise, which also makes the positions those of `out`.
        unsafe {
            let put = |to: usize, from: usize, _| *out.get_unchecked_mut(to) = *x.get_unchecked(from);
            batch::distribute(keys, ends, |key| (key.wide() + 1) as usize, put)
        }
    }
    tally(ends, keys, -1);
    let ends = bytemuck::cast_slice_mut(ends);
    assert!(batch::accumulate(ends) as usize == keys.len(), "every key has a group");
    with_ints!(keys, keys => by_width!(width, N in [1, 2, 4, 8, 16, 32] => {
        // SAFETY: every key has just been counted.
        unsafe { distribute::<N, _>(cells_mut(out), cells(x), keys, ends) }
    }, _ => {
        let put = |to: usize, from: usize, _| out[to * width..][..width].copy_from_slice(&x[from * width..][..width]);
        // SAFETY: likewise.
        unsafe { batch::distribute(keys, ends, |key| (key.wide() + 1) as usize, put) }
    }))
}

/// If the cells of each group are already adjacent and the groups in order, calls `visit(key, start, length)` for
/// each group that has cells. False as soon as that proves not to be so, or if `visit` gives false.
pub fn each_run(keys: Ints, visit: &mut dyn FnMut(usize, usize, usize) -> bool) -> bool {
    fn each_run<I: Int>(keys: &[I], visit: &mut dyn FnMut(usize, usize, usize) -> bool) -> bool {
        /// Keys that are out of order nearly always show it within this many, before any group has been made.
        const SAMPLE: usize = 16;
        if !keys.iter().take(SAMPLE).filter(|key| key.wide() >= 0).is_sorted() {
            return false;
        }
        let (mut start, mut last) = (0, -1);
        for block in (0..keys.len()).step_by(64) {
            let mut ends = run_ends(&keys[block..]);
            while ends != 0 {
                let (key, end) = (keys[start].wide(), block + ends.trailing_zeros() as usize + 1);
                if key >= 0 && (key <= std::mem::replace(&mut last, key) || !visit(key as usize, start, end - start)) {
                    return false;
                }
                (start, ends) = (end, ends & (ends - 1));
            }
        }
        true
    }
    with_ints!(keys, keys => each_run(keys, visit))
}

/// A bit for each of the first 64 keys that differs from the next, or is the last. There must be one.
#[inline(always)]
fn run_ends<I: Int>(keys: &[I]) -> u64 {
    let (pairs, mut word) = ((keys.len() - 1).min(64), 0);
    let kernel = comparison(Comparison::NotEqual, [Type::I8, Type::I16, Type::I32][size_of::<I>() / 2]);
    let from = |start: usize| Stream::list(keys[start..].as_ptr().cast());
    // SAFETY: the kernel is for this type, both streams have that many keys, and the word has a bit for each.
    unsafe { (kernel.run)(from(0), from(1), (&raw mut word).cast(), pairs) };
    if pairs < 64 { word & !(u64::MAX << pairs) | 1 << pairs } else { word }
}
