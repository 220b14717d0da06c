//! Unaligned vector loads and stores at an offset into a slice.
//!
//! Each function needs a CPU with AVX2, and a whole vector within the slice from element `at` on.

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
}

/// Sixteen bytes in both halves of a vector, as a table for byte shuffles.
#[inline(always)]
pub unsafe fn load_table<T: Copy>(x: &[T], at: usize) -> __m256i {
    // SAFETY: the caller's promise.
    unsafe { _mm256_broadcastsi128_si256(load16(x, at)) }
}
