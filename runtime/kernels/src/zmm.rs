//! AVX-512 instructions for lanes of any width, so that a kernel is written once for all of them.
//!
//! `T` stands for a signed integer of its size, and a mask has a bit for each lane. A kernel is written inside
//! `avx512!`, and may be called only if `has_avx512`. A closure in it has its instruction set, so an iterator adapter,
//! which has not, cannot inline that: such kernels use plain loops.

use bytemuck::Pod;

use crate::Simd;
pub use crate::structure::x86::*;

pub type Vector = __m512i;

/// The bytes in a vector.
pub const VECTOR: usize = size_of::<Vector>();

#[inline(always)]
pub fn has_avx512() -> bool {
    Simd::current() == Simd::Avx512
}

/// Compiles functions for `Simd::Avx512`.
macro_rules! avx512 {
    ($($function:item)*) => {$(
        #[target_feature(enable = "avx2,fma,bmi1,bmi2,lzcnt,popcnt,pclmulqdq,avx512f,avx512cd,avx512bw,avx512dq")]
        #[target_feature(enable = "avx512vl,avx512vbmi,avx512vbmi2,avx512bitalg,avx512vpopcntdq,gfni")]
        $function
    )*};
}
pub(crate) use avx512;

/// Defines operations from their instructions for lanes of 1, 2, 4 and 8 bytes. Masks are cast to suit.
macro_rules! by_lane_width {
    ($($(#[$doc:meta])* $name:ident($($argument:ident: $type:ty),*) -> $result:ty = $call:tt
        $one:ident $two:ident $four:ident $eight:ident;)*) => {avx512! {$(
        $(#[$doc])*
        #[inline]
        #[allow(clippy::unnecessary_cast)]
        pub fn $name<T>($($argument: $type),*) -> $result {
            match size_of::<T>() {
                1 => $one $call as $result,
                2 => $two $call as $result,
                4 => $four $call as $result,
                _ => $eight $call as $result,
            }
        }
    )*}};
}

by_lane_width! {
    splat(number: i64) -> Vector = (number as _)
        _mm512_set1_epi8 _mm512_set1_epi16 _mm512_set1_epi32 _mm512_set1_epi64;
    add(w: Vector, x: Vector) -> Vector = (w, x) _mm512_add_epi8 _mm512_add_epi16 _mm512_add_epi32 _mm512_add_epi64;
    subtract(w: Vector, x: Vector) -> Vector = (w, x)
        _mm512_sub_epi8 _mm512_sub_epi16 _mm512_sub_epi32 _mm512_sub_epi64;
    min(w: Vector, x: Vector) -> Vector = (w, x) _mm512_min_epi8 _mm512_min_epi16 _mm512_min_epi32 _mm512_min_epi64;
    max(w: Vector, x: Vector) -> Vector = (w, x) _mm512_max_epi8 _mm512_max_epi16 _mm512_max_epi32 _mm512_max_epi64;
    equal(w: Vector, x: Vector) -> u64 = (w, x)
        _mm512_cmpeq_epi8_mask _mm512_cmpeq_epi16_mask _mm512_cmpeq_epi32_mask _mm512_cmpeq_epi64_mask;
    less(w: Vector, x: Vector) -> u64 = (w, x)
        _mm512_cmplt_epi8_mask _mm512_cmplt_epi16_mask _mm512_cmplt_epi32_mask _mm512_cmplt_epi64_mask;
    /// As `less`, for unsigned lanes.
    below(w: Vector, x: Vector) -> u64 = (w, x)
        _mm512_cmplt_epu8_mask _mm512_cmplt_epu16_mask _mm512_cmplt_epu32_mask _mm512_cmplt_epu64_mask;
    /// Where the lanes have a one in common.
    meet(w: Vector, x: Vector) -> u64 = (w, x)
        _mm512_test_epi8_mask _mm512_test_epi16_mask _mm512_test_epi32_mask _mm512_test_epi64_mask;
    blend(mask: u64, zeros: Vector, ones: Vector) -> Vector = (mask as _, zeros, ones)
        _mm512_mask_blend_epi8 _mm512_mask_blend_epi16 _mm512_mask_blend_epi32 _mm512_mask_blend_epi64;
    /// Positions wrap around.
    permute(positions: Vector, x: Vector) -> Vector = (positions, x)
        _mm512_permutexvar_epi8 _mm512_permutexvar_epi16 _mm512_permutexvar_epi32 _mm512_permutexvar_epi64;
    permute_pair(positions: Vector, low: Vector, high: Vector) -> Vector = (low, positions, high)
        _mm512_permutex2var_epi8 _mm512_permutex2var_epi16 _mm512_permutex2var_epi32 _mm512_permutex2var_epi64;
}

avx512! {
    #[inline]
    pub fn zeros() -> Vector {
        _mm512_setzero_si512()
    }

    /// The position of each lane.
    #[inline]
    pub fn iota<T>() -> Vector {
        const BYTES: [u8; VECTOR] = {
            let (mut bytes, mut at) = ([0; VECTOR], 0);
            while at < VECTOR {
                bytes[at] = at as u8;
                at += 1;
            }
            bytes
        };
        resized::<i8, T>(bytemuck::cast(BYTES))
    }

    /// The first lanes in another width, which extends their signs or drops their high bits.
    #[inline]
    pub fn resized<From, To>(x: Vector) -> Vector {
        let (half, quarter) = (_mm512_castsi512_si256(x), _mm512_castsi512_si128(x));
        match (size_of::<From>(), size_of::<To>()) {
            (1, 2) => _mm512_cvtepi8_epi16(half),
            (1, 4) => _mm512_cvtepi8_epi32(quarter),
            (1, 8) => _mm512_cvtepi8_epi64(quarter),
            (2, 4) => _mm512_cvtepi16_epi32(half),
            (2, 8) => _mm512_cvtepi16_epi64(quarter),
            (4, 8) => _mm512_cvtepi32_epi64(half),
            (2, 1) => _mm512_castsi256_si512(_mm512_cvtepi16_epi8(x)),
            (4, 1) => _mm512_castsi128_si512(_mm512_cvtepi32_epi8(x)),
            (8, 1) => _mm512_castsi128_si512(_mm512_cvtepi64_epi8(x)),
            (4, 2) => _mm512_castsi256_si512(_mm512_cvtepi32_epi16(x)),
            (8, 2) => _mm512_castsi128_si512(_mm512_cvtepi64_epi16(x)),
            (8, 4) => _mm512_castsi256_si512(_mm512_cvtepi64_epi32(x)),
            _ => x,
        }
    }

    /// A vector of the elements from `at` on, with zeros for those that there are not.
    #[inline]
    pub fn load_at<T: Pod>(x: &[T], at: usize) -> Vector {
        if at + VECTOR / size_of::<T>() <= x.len() {
            // SAFETY: there is a whole vector.
            unsafe { load64(x, at) }
        } else {
            load_front(&x[at.min(x.len())..])
        }
    }

    /// As `load_front`, but faster if the length is a constant.
    #[inline]
    pub fn load_exactly<T: Pod>(x: &[T]) -> Vector {
        // SAFETY: there are that many bytes.
        unsafe {
            match size_of_val(x) {
                64 => load64(x, 0),
                32 => _mm512_zextsi256_si512(load32(x, 0)),
                16 => _mm512_zextsi128_si512(load16(x, 0)),
                8 => _mm512_zextsi128_si512(_mm_cvtsi64_si128(load8(x, 0))),
                _ => load_front(x),
            }
        }
    }

    /// Stores the first `count` lanes from `at` on, or as many as there is room for.
    #[inline]
    pub fn store_at<T: Pod>(out: &mut [T], at: usize, count: usize, vector: Vector) {
        let bytes = count * size_of::<T>();
        if at + count > out.len() {
            let start = at.min(out.len());
            return store_front(&mut out[start..], vector);
        }
        // SAFETY: there is room for that many bytes.
        unsafe {
            match bytes {
                64 => store64(out, at, vector),
                32 => store32(out, at, _mm512_castsi512_si256(vector)),
                16 => store16(out, at, _mm512_castsi512_si128(vector)),
                8 => store8(out, at, _mm_cvtsi128_si64(_mm512_castsi512_si128(vector))),
                _ => store_front(&mut out[at..at + count], vector),
            }
        }
    }

    /// As `store_at`, for all the lanes of a vector, in the width of `out`.
    #[inline]
    pub fn store_resized<From, To: Pod>(out: &mut [To], at: usize, vector: Vector) {
        let lanes = VECTOR / size_of::<From>().max(size_of::<To>());
        for part in 0..size_of::<To>().div_ceil(size_of::<From>()) {
            let positions = add::<From>(iota::<From>(), splat::<From>((part * lanes) as i64));
            let moved = if part == 0 { vector } else { permute::<From>(positions, vector) };
            store_at(out, at + part * lanes, lanes, resized::<From, To>(moved));
        }
    }
}

/// A short list in `PAIRS` pairs of registers. Each pair costs a look-up one permutation.
#[derive(Clone, Copy)]
pub struct Table<const PAIRS: usize>([[Vector; 2]; PAIRS]);

/// With more pairs than hold this many bytes, loading each element is as fast.
pub const MAX_TABLE_BYTES: usize = 8 * VECTOR;

impl<const PAIRS: usize> Table<PAIRS> {
    avx512! {
        /// As many elements as fit, and then zeros.
        #[inline]
        pub fn new<T: Pod>(x: &[T]) -> Self {
            let mut pairs = [[zeros(); 2]; PAIRS];
            for (index, vector) in pairs.as_flattened_mut().iter_mut().enumerate() {
                *vector = load_at(x, index * VECTOR / size_of::<T>());
            }
            Table(pairs)
        }

        /// A function of the elements, followed by `padding`.
        #[inline]
        pub fn mapped<T: Pod>(x: &[T], padding: Vector, function: impl Fn(Vector) -> Vector) -> Self {
            let mut table = Table::new(x);
            for (index, vector) in table.0.as_flattened_mut().iter_mut().enumerate() {
                let within = front_mask(size_of_val(x).saturating_sub(index * VECTOR));
                *vector = blend::<i8>(within, padding, function(*vector));
            }
            table
        }

        /// Positions are unsigned, and wrap around.
        #[inline]
        pub fn get<T>(&self, positions: Vector) -> Vector {
            const { assert!(matches!(PAIRS, 1 | 2 | 4)) };
            let from = |pair: usize| permute_pair::<T>(positions, self.0[pair % PAIRS][0], self.0[pair % PAIRS][1]);
            let is_past = |pairs: usize| meet::<T>(positions, splat::<T>((pairs * 2 * VECTOR / size_of::<T>()) as i64));
            match PAIRS {
                1 => from(0),
                2 => blend::<T>(is_past(1), from(0), from(1)),
                _ => blend::<T>(
                    is_past(2),
                    blend::<T>(is_past(1), from(0), from(1)),
                    blend::<T>(is_past(1), from(2), from(3)),
                ),
            }
        }
    }
}

/// Runs generic code with the fewest pairs that hold this many bytes: `with_pairs!(bytes, PAIRS => f::<PAIRS>())`.
macro_rules! with_pairs {
    ($bytes:expr, $PAIRS:ident => $body:expr) => {
        with_pairs!(@match $bytes, $PAIRS, $body, 0..=128 => 1, 129..=256 => 2, _ => 4)
    };
    (@match $bytes:expr, $PAIRS:ident, $body:expr, $($pattern:pat => $pairs:literal),*) => {
        match $bytes {
            $($pattern => {
                const $PAIRS: usize = $pairs;
                $body
            })*
        }
    };
}
pub(crate) use with_pairs;
