//! Sorting a short list of 32-bit keys with a bitonic network, which takes no branch that depends on them.
//!
//! Every comparison puts the lesser key first. So the list acts as if it went on with greatest keys to a power of two,
//! and comparisons with those can be left out.

use std::mem::MaybeUninit;

use crate::Simd;
#[cfg(target_arch = "x86_64")]
use crate::structure::x86::*;

/// For a longer list, a radix sort takes fewer steps.
pub const MAX_NETWORK: usize = 512;
const LANES: usize = 8;

/// Room for the keys of one list.
pub struct Network(MaybeUninit<[u32; MAX_NETWORK + LANES]>);

impl Network {
    #[inline(always)]
    pub fn new() -> Network {
        Network(MaybeUninit::uninit())
    }

    /// The keys, of which there must be at most `MAX_NETWORK`, in order.
    #[inline(always)]
    pub fn sorted(&mut self, keys: impl ExactSizeIterator<Item = u32>) -> &[u32] {
        let (start, mut length) = (self.0.as_mut_ptr().cast::<u32>(), 0);
        // SAFETY: there is room for so many keys and a vector more, and the slice has only what has been written.
        let padded = unsafe {
            for (place, key) in
                std::slice::from_raw_parts_mut(start.cast::<MaybeUninit<u32>>(), MAX_NETWORK).iter_mut().zip(keys)
            {
                place.write(key);
                length += 1;
            }
            start.add(length).cast::<[u32; LANES]>().write([u32::MAX; LANES]);
            std::slice::from_raw_parts_mut(start, length.next_multiple_of(LANES))
        };
        sort(padded);
        &padded[..length]
    }
}

#[inline(never)]
fn sort(keys: &mut [u32]) {
    #[cfg(target_arch = "x86_64")]
    if Simd::current() >= Simd::Avx2 {
        // SAFETY: the CPU has AVX2.
        return unsafe { sort_vectors(keys.as_chunks_mut().0) };
    }
    keys.sort_unstable()
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn sort_vectors(vectors: &mut [[u32; LANES]]) {
    let reversed = |x| _mm256_permutevar8x32_epi32(x, _mm256_setr_epi32(7, 6, 5, 4, 3, 2, 1, 0));
    let neighbours = |x| exchange::<0b1010_1010>(x, _mm256_shuffle_epi32::<0b10_11_00_01>(x));
    let pairs = |x| exchange::<0b1100_1100>(x, _mm256_shuffle_epi32::<0b01_00_11_10>(x));
    let order = |low: &mut [u32; LANES], high: &mut [u32; LANES], other: __m256i| {
        let own = bytemuck::cast(*low);
        (*low, *high) = (bytemuck::cast(_mm256_min_epu32(own, other)), bytemuck::cast(_mm256_max_epu32(own, other)));
    };

    for vector in &mut *vectors {
        let x = neighbours(bytemuck::cast(*vector));
        let x = neighbours(exchange::<0b1100_1100>(x, _mm256_shuffle_epi32::<0b00_01_10_11>(x)));
        *vector = bytemuck::cast(neighbours(pairs(exchange::<0b1111_0000>(x, reversed(x)))));
    }
    let mut half = 1;
    while half < vectors.len() {
        // Sorted runs of `half` vectors are merged in pairs, by comparing first from their far ends.
        let mut distance = half;
        while distance > 0 {
            // The second of a pair of vectors has the bit of their distance.
            let (partner, mut high) = (if distance == half { 2 * half - 1 } else { distance }, distance);
            while high < vectors.len() {
                // SAFETY: its partner lacks that bit and has no higher one that it does not, so it comes before it.
                let [low, upper] = unsafe { vectors.get_disjoint_unchecked_mut([high ^ partner, high]) };
                let other = bytemuck::cast(*upper);
                order(low, upper, if distance == half { reversed(other) } else { other });
                high = (high + 1) | distance;
            }
            distance /= 2;
        }
        for vector in &mut *vectors {
            let x = bytemuck::cast(*vector);
            let x = exchange::<0b1111_0000>(x, _mm256_permute4x64_epi64::<0b01_00_11_10>(x));
            *vector = bytemuck::cast(neighbours(pairs(x)));
        }
        half *= 2;
    }
}

/// The lesser of each lane and its partner, or the greater in the lanes that `UPPER` has bits for.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
#[inline]
fn exchange<const UPPER: i32>(x: __m256i, partners: __m256i) -> __m256i {
    _mm256_blend_epi32::<UPPER>(_mm256_min_epu32(x, partners), _mm256_max_epu32(x, partners))
}
