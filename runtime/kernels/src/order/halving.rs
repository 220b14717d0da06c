//! Sorting 32-bit keys with AVX-512, by splitting their range in half until a network can finish.
//!
//! A split moves sixteen keys in a few instructions. It needs no pivot, and there are at most 32 levels.

use std::arch::x86_64::*;

use super::network::Network;
use crate::interrupt::checkpoint;
use crate::structure::extremes_by;

/// Past this length, one more split costs less than the network's further steps.
const MAX_UNSPLIT: usize = 128;
const LANES: usize = 16;

/// `spare` is as long as `x`.
#[target_feature(enable = "avx512f,popcnt")]
pub fn sort(x: &mut [u32], spare: &mut [u32]) {
    if let Some(range) = extremes_by(x, |key| key) {
        sort_range(x, spare, range, false)
    }
}

/// Sorts keys that are within a range, and leaves them in `spare` if it `moves` them.
#[target_feature(enable = "avx512f,popcnt")]
fn sort_range(x: &mut [u32], spare: &mut [u32], (low, high): (u32, u32), moves: bool) {
    if low == high {
        return if moves {
            spare.fill(low)
        };
    } else if x.len() <= MAX_UNSPLIT {
        let mut network = Network::new();
        let sorted = network.sorted(x.iter().copied());
        return if moves { spare } else { x }.copy_from_slice(sorted);
    }
    checkpoint();
    let middle = low.midpoint(high);
    let lesser = split(spare, x, middle);
    if lesser == 0 || lesser == x.len() {
        // The keys are clustered, so their true range may be much narrower.
        return sort_range(x, spare, extremes_by(x, |key| key).expect("there is a key"), moves);
    }
    let ((front, back), (spare_front, spare_back)) = (spare.split_at_mut(lesser), x.split_at_mut(lesser));
    sort_range(front, spare_front, (low, middle), !moves);
    sort_range(back, spare_back, (middle + 1, high), !moves);
}

/// Writes the keys that are at most `middle` and then the others, and gives the number of the first.
#[target_feature(enable = "avx512f,popcnt")]
fn split(out: &mut [u32], x: &[u32], middle: u32) -> usize {
    assert!(out.len() == x.len());
    let (mut front, mut back, middle) = (0, x.len(), _mm512_set1_epi32(middle as i32));
    let first = |count: usize| !(u32::MAX << count) as u16;
    let mut distribute = |keys: __m512i, count: usize| {
        let lesser = _mm512_mask_cmple_epu32_mask(first(count), keys, middle);
        let lesser_count = lesser.count_ones() as usize;
        back -= count - lesser_count;
        // SAFETY: the masks cover just the keys, and there is a place between `front` and `back` for each one left.
        unsafe {
            let to = out.as_mut_ptr().cast::<i32>();
            _mm512_mask_storeu_epi32(
                to.add(front),
                first(lesser_count),
                _mm512_mask_compress_epi32(keys, lesser, keys),
            );
            let greater = _mm512_mask_compress_epi32(keys, !lesser, keys);
            _mm512_mask_storeu_epi32(to.add(back), first(count - lesser_count), greater);
        }
        front += lesser_count;
    };
    let (vectors, rest) = x.as_chunks::<LANES>();
    let (batches, singles) = vectors.as_chunks::<4>();
    // A batch is read before any of it is written, for the reason that `structure::batch` gives.
    for &batch in batches {
        bytemuck::cast::<_, [__m512i; 4]>(batch).into_iter().for_each(|keys| distribute(keys, LANES));
    }
    singles.iter().for_each(|&keys| distribute(bytemuck::cast(keys), LANES));
    // SAFETY: the mask covers just the rest.
    distribute(unsafe { _mm512_maskz_loadu_epi32(first(rest.len()), rest.as_ptr().cast()) }, rest.len());
    front
}
