//! Unaligned vector loads and stores at an offset into a slice.
//!
//! Each unsafe function needs a CPU with vectors of its size, and a whole vector within the slice from element `at` on.

pub use std::arch::x86_64::*;

macro_rules! accessors {
    ($($load:ident $store:ident $type:ty;)*) => {$(
        #[inline(always)]
        pub unsafe fn $load<T: Copy>(x: &[T], at: usize) -> $type {
            debug_assert!(at * size_of::<T>() + size_of::<$type>() <= size_of_val(x));
            // SAFETY: the caller's promise.
            unsafe { x.as_ptr().add(at).cast::<$type>().read_unaligned() }
        }

        #[inline(always)]
        pub unsafe fn $store<T: bytemuck::Pod>(out: &mut [T], at: usize, vector: $type) {
            debug_assert!(at * size_of::<T>() + size_of::<$type>() <= size_of_val(out));
            // SAFETY: the caller's promise; any bits are valid for `T`.
            unsafe { out.as_mut_ptr().add(at).cast::<$type>().write_unaligned(vector) }
        }
    )*};
}

accessors! {
    load8 store8 i64;
    load16 store16 __m128i;
    load32 store32 __m256i;
    load64 store64 __m512i;
}

/// Sixteen bytes in both halves of a vector, as a table for byte shuffles.
#[inline(always)]
pub unsafe fn load_table<T: Copy>(x: &[T], at: usize) -> __m256i {
    // SAFETY: the caller's promise.
    unsafe { _mm256_broadcastsi128_si256(load16(x, at)) }
}

/// A bit for each of the first 64 of `count` things.
#[inline]
#[target_feature(enable = "bmi2")]
pub fn front_mask(count: usize) -> u64 {
    _bzhi_u64(u64::MAX, count.min(64) as u32)
}

/// As much of the start of `x` as a vector holds, and zeros after it.
#[inline]
#[target_feature(enable = "avx512bw,bmi2")]
pub fn load_front<T: bytemuck::Pod>(x: &[T]) -> __m512i {
    // SAFETY: only bytes of the slice are read.
    unsafe { _mm512_maskz_loadu_epi8(front_mask(size_of_val(x)), x.as_ptr().cast()) }
}

/// Stores as much of the vector as `out` holds.
#[inline]
#[target_feature(enable = "avx512bw,bmi2")]
pub fn store_front<T: bytemuck::Pod>(out: &mut [T], vector: __m512i) {
    // SAFETY: only bytes of the slice are written, and any bits are valid for `T`.
    unsafe { _mm512_mask_storeu_epi8(out.as_mut_ptr().cast(), front_mask(size_of_val(out)), vector) }
}
