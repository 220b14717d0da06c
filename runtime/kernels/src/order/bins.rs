//! Bins. With few boundaries, each is compared with whole vectors of keys. Otherwise several binary searches run
//! in step and without branches, so that their loads overlap.

use super::Key;
#[cfg(target_arch = "x86_64")]
use crate::{Simd, structure::x86::*};
use crate::{dispatch, stay_scalar};

/// Up to this many boundaries, comparing with all of them is faster than searching.
const MAX_COMPARED: usize = 48;
const TOGETHER: usize = 16;

/// For each of `x`, the number of `w` that do not exceed it. `w` is in ascending order.
pub fn bins<K: Key>(out: &mut [i32], w: &[K], x: &[K]) {
    if size_of::<K>() == 4 && w.len() <= MAX_COMPARED {
        return count_not_above(out, bytemuck::cast_slice(w), bytemuck::cast_slice(x));
    }
    if w.is_empty() {
        return out.fill(0);
    }
    let ((outs, out_rest), (chunks, rest)) = (out.as_chunks_mut::<TOGETHER>(), x.as_chunks::<TOGETHER>());
    for (out, key) in out_rest.iter_mut().zip(rest) {
        *out = w.partition_point(|boundary| boundary <= key) as i32;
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

/// As `bins`, for fewer than 128 boundaries, by comparing every pair. Keys are bytes that are signed once they have
/// been exclusive-ored with `flip`.
pub fn bins_of_bytes(out: &mut [i8], w: &[u8], x: &[u8], flip: u8) {
    #[inline(always)]
    fn counts<const N: usize>(w: &[u8], keys: &[u8], flip: u8) -> [i8; N] {
        let (keys, mut counts) = (&keys[..N], [w.len() as i8; N]);
        for &boundary in w {
            for lane in 0..N {
                counts[lane] -= i8::from((boundary ^ flip) as i8 > (keys[lane] ^ flip) as i8);
            }
            stay_scalar();
        }
        counts
    }
    #[inline(always)]
    fn in_chunks<const N: usize>(out: &mut [i8], w: &[u8], x: &[u8], flip: u8) {
        for at in (0..x.len()).step_by(N).map(|at| at.min(x.len() - N)) {
            out[at..at + N].copy_from_slice(&counts::<N>(w, &x[at..], flip));
        }
    }
    assert!(w.len() < 128);
    dispatch!(match x.len() {
        64.. => in_chunks::<64>(out, w, x, flip),
        16.. => in_chunks::<16>(out, w, x, flip),
        _ => in_chunks::<1>(out, w, x, flip),
    })
}

/// The keys that `count_not_above` holds in registers.
const LANES: usize = 16;

/// As `bins`, by comparing every pair, so `w` need not be in order.
fn count_not_above(out: &mut [i32], w: &[i32], x: &[i32]) {
    #[cfg(target_arch = "x86_64")]
    if Simd::current() >= Simd::Avx2 && x.len() >= LANES {
        // SAFETY: the CPU has AVX2, and there are enough keys.
        return unsafe { count_by_vectors(&mut out[..x.len()], w, x) };
    }
    out.iter_mut().zip(x).for_each(|(out, key)| *out = w.iter().map(|boundary| i32::from(boundary <= key)).sum());
}

/// # Safety
/// There must be at least `LANES` keys, and as many places in `out`.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
unsafe fn count_by_vectors(out: &mut [i32], w: &[i32], x: &[i32]) {
    for step in 0..x.len().div_ceil(LANES) {
        let at = (step * LANES).min(x.len() - LANES);
        // SAFETY: both vectors end within the keys.
        unsafe {
            let (keys, mut counts) = ([load32(x, at), load32(x, at + 8)], [_mm256_set1_epi32(w.len() as i32); 2]);
            for &boundary in w {
                for (count, keys) in counts.iter_mut().zip(keys) {
                    *count = _mm256_add_epi32(*count, _mm256_cmpgt_epi32(_mm256_set1_epi32(boundary), keys));
                }
            }
            store32(out, at, counts[0]);
            store32(out, at + 8, counts[1]);
        }
    }
}
