//! Bins. With few boundaries, each is compared with whole vectors of keys. Otherwise several binary searches run
//! in step and without branches, so that their loads overlap.

use super::Key;
use crate::dispatch;

/// Up to this many bytes of boundaries, comparing with all of them is faster than searching.
const MAX_COMPARED_BYTES: usize = 128;
const TOGETHER: usize = 16;

/// For each of `x`, the number of `w` that do not exceed it. `w` is in ascending order.
pub fn bins<K: Key>(out: &mut [i32], w: &[K], x: &[K]) {
    let ((outs, out_rest), (chunks, rest)) = (out.as_chunks_mut::<TOGETHER>(), x.as_chunks::<TOGETHER>());
    for (out, key) in out_rest.iter_mut().zip(rest) {
        *out = w.partition_point(|boundary| boundary <= key) as i32;
    }
    if size_of_val(w) <= MAX_COMPARED_BYTES {
        return dispatch!(for (out, keys) in outs.iter_mut().zip(chunks) {
            let mut above = [0; TOGETHER];
            for &boundary in w {
                (0..TOGETHER).for_each(|lane| above[lane] += i32::from(boundary > keys[lane]));
            }
            *out = above.map(|above| w.len() as i32 - above);
        });
    }
    for (out, keys) in outs.iter_mut().zip(chunks) {
        let (mut starts, mut length) = ([0; TOGETHER], w.len());
        while length > 1 {
            let half = length / 2;
            for (start, &key) in starts.iter_mut().zip(keys) {
                // SAFETY: `start + length` never exceeds the length of `w`.
                let boundary = unsafe { *w.get_unchecked(*start + half) };
                *start = std::hint::select_unpredictable(boundary <= key, *start + half, *start);
            }
            length -= half;
        }
        (0..TOGETHER).for_each(|lane| out[lane] = starts[lane] as i32 + i32::from(w[starts[lane]] <= keys[lane]));
    }
}
