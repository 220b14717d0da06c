//! Bringing together the cells of each group. A key is a group's number, or ¯1 for a cell that is left out.

use super::{Int, Ints, bits, cells, cells_mut};
use crate::dispatch;

/// Moves each cell to `ends[key + 1]` and advances that, so starts become ends. `out` has room for every cell.
pub fn distribute(out: &mut [u8], x: &[u8], width: usize, keys: Ints, ends: &mut [i32]) {
    #[inline(always)]
    fn next<I: Int>(ends: &mut [i32], key: I) -> usize {
        let end = &mut ends[(key.wide() + 1) as usize];
        *end += 1;
        (*end - 1) as usize
    }
    #[inline(never)]
    fn distribute<const N: usize, I: Int>(out: &mut [[u8; N]], x: &[[u8; N]], keys: &[I], ends: &mut [i32]) {
        x.iter().zip(keys).for_each(|(cell, &key)| out[next(ends, key)] = *cell);
    }
    with_ints!(keys, keys => by_width!(width, N in [1, 2, 4, 8, 16, 32] => {
        distribute::<N, _>(cells_mut(out), cells(x), keys, ends)
    }, _ => {
        for (index, &key) in keys.iter().enumerate() {
            out[next(ends, key) * width..][..width].copy_from_slice(&x[index * width..][..width]);
        }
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
    dispatch!({
        let mut differ = [0u8; 64];
        differ.iter_mut().zip(a.iter().zip(b)).for_each(|(differ, (a, b))| *differ = u8::from(a != b));
        // The product gathers the low bit of each byte into the top byte.
        let pack = |bytes: &[u8; 8]| u64::from_le_bytes(*bytes).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        cells::<8>(&differ).iter().rev().fold(0, |word, bytes| word << 8 | pack(bytes))
    })
}
