//! Bringing together the cells of each group. A key is a group's number, or ¯1 for a cell that is left out.

use super::{Int, Ints, batch, bits, cells, cells_mut, tally};
use crate::dispatch;

/// Puts the cells in order of their groups, after those that are left out. `ends` has an entry for those and one for
/// each group, and is set to where they end.
pub fn distribute(out: &mut [u8], x: &[u8], width: usize, keys: Ints, ends: &mut [i32]) {
    #[inline(never)]
    fn distribute<const N: usize, I: Int>(out: &mut [[u8; N]], x: &[[u8; N]], keys: &[I], ends: &mut [u32]) {
        let x = &x[..keys.len()];
        batch::distribute(keys, ends, |key| (key.wide() + 1) as usize, |to, from, _| out[to] = x[from]);
    }
    tally(ends, keys, -1);
    let ends = bytemuck::cast_slice_mut(ends);
    batch::accumulate(ends);
    with_ints!(keys, keys => by_width!(width, N in [1, 2, 4, 8, 16, 32] => {
        distribute::<N, _>(cells_mut(out), cells(x), keys, ends)
    }, _ => {
        let put = |to: usize, from: usize, _| out[to * width..][..width].copy_from_slice(&x[from * width..][..width]);
        batch::distribute(keys, ends, |key| (key.wide() + 1) as usize, put)
    }))
}

/// If the cells of each group are already adjacent and the groups in order, calls `visit(key, start, length)` for
/// each group that has cells. False as soon as that proves not to be so, or if `visit` gives false.
pub fn each_run(keys: Ints, visit: &mut dyn FnMut(usize, usize, usize) -> bool) -> bool {
    fn each_run<I: Int>(keys: &[I], visit: &mut dyn FnMut(usize, usize, usize) -> bool) -> bool {
        let (mut start, mut last, mut ordered) = (0, -1, true);
        for block in (0..keys.len()).step_by(64) {
            let next = &keys[block + 1..keys.len().min(block + 65)];
            let final_run = if next.len() < 64 { 1 << next.len() } else { 0 };
            bits::each_one(&[final_run | differences(&keys[block..], next)], |bit| {
                let (key, end) = (keys[start].wide(), block + bit + 1);
                if key >= 0 {
                    ordered = ordered && key > last && visit(key as usize, start, end - start);
                    last = key;
                }
                start = end;
            });
            if !ordered {
                return false;
            }
        }
        true
    }
    with_ints!(keys, keys => each_run(keys, visit))
}

/// A bit for each of up to 64 pairs that differ.
fn differences<I: Int>(a: &[I], b: &[I]) -> u64 {
    dispatch!(|simd| {
        let mut differ = [0u8; 64];
        for (differ, (a, b)) in differ.iter_mut().zip(a.iter().zip(b)) {
            *differ = u8::from(a != b);
        }
        crate::order::equal(simd, bytemuck::cast_slice(&differ), 1i8)
    })
}
