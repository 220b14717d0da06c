//! Bringing together the cells of each group. A key is a group's number, or ¯1 for a cell that is left out.

use super::{Int, Ints, batch, cells, cells_mut, tally};
use crate::order::{BLOCK, Places};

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
        let mut places = Places::new();
        for (block, first) in keys.chunks(BLOCK).zip((0..).step_by(BLOCK)) {
            for &place in places.of_run_ends(block, BLOCK).unwrap_or_default() {
                let (key, end) = (keys[start].wide(), first + place as usize + 1);
                // A run may go on in the next block.
                if end == first + BLOCK && keys.get(end) == Some(&keys[start]) {
                    break;
                }
                if key >= 0 && (key <= std::mem::replace(&mut last, key) || !visit(key as usize, start, end - start)) {
                    return false;
                }
                start = end;
            }
        }
        true
    }
    with_ints!(keys, keys => each_run(keys, visit))
}
