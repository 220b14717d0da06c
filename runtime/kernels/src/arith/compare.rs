//! Comparison into packed bits, 32 pairs at a time, or with AVX-512 a word at a time.
//!
//! Integers need only two tests: the other comparisons exchange the arguments or invert the bits.

use std::mem::MaybeUninit;

use super::Kernel;
use super::table::logic;
use crate::stream::{SHORT_CHUNK, Stream, stay_scalar};
use crate::{Lane, Simd, Type, dispatch};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

const EQUAL: u8 = Comparison::Equal as u8;
const LESS: u8 = Comparison::Less as u8;
const LESS_OR_EQUAL: u8 = Comparison::LessOrEqual as u8;

/// The kernel that compares two arguments of a type, giving bits.
#[inline(always)]
pub fn comparison(comparison: Comparison, kind: Type) -> &'static Kernel {
    static TABLE: [[Kernel; 6]; 7] = [
        [
            logic!(|w, x| !(w ^ x)),
            logic!(|w, x| w ^ x),
            logic!(|w, x| !w & x),
            logic!(|w, x| !w | x),
            logic!(|w, x| w & !x),
            logic!(|w, x| w | !x),
        ],
        kernels::<i8>(),
        kernels::<i16>(),
        kernels::<i32>(),
        kernels::<f64>(),
        kernels::<u8>(),
        kernels::<u16>(),
    ];
    &TABLE[kind as usize][comparison as usize]
}

const fn kernels<T: Lane>() -> [Kernel; 6] {
    macro_rules! compare {
        (|$w:ident, $x:ident| $test:ident($left:ident, $right:ident) ^ $invert:expr) => {
            // SAFETY: `run` has the same contract; a result in place would have the arguments' type.
            Kernel::new(T::TYPE, T::TYPE, Type::Bit, |$w, $x, out, len| unsafe {
                pack::<T, $test>($left, $right, out.cast(), len, $invert);
                len
            })
        };
    }
    let [or_less, or_greater] = if const { matches!(T::TYPE, Type::F64) } {
        [compare!(|w, x| LESS_OR_EQUAL(w, x) ^ 0), compare!(|w, x| LESS_OR_EQUAL(x, w) ^ 0)]
    } else {
        [compare!(|w, x| LESS(x, w) ^ u32::MAX), compare!(|w, x| LESS(w, x) ^ u32::MAX)]
    };
    let [equal, unequal] = [compare!(|w, x| EQUAL(w, x) ^ 0), compare!(|w, x| EQUAL(w, x) ^ u32::MAX)];
    [equal, unequal, compare!(|w, x| LESS(w, x) ^ 0), or_less, compare!(|w, x| LESS(x, w) ^ 0), or_greater]
}

#[inline(always)]
fn test<T: Lane, const TEST: u8>(w: T, x: T) -> bool {
    match TEST {
        EQUAL => w == x,
        LESS => w < x,
        _ => w <= x,
    }
}

/// Writes the test of each pair to `out` as bits, flipped by `invert`.
///
/// # Safety
/// The streams must have `len` elements, and `out`, which is apart from them, words for that many bits.
#[inline(always)]
unsafe fn pack<T: Lane, const TEST: u8>(w: Stream, x: Stream, out: *mut u64, len: usize, invert: u32) {
    // SAFETY: the caller's promise.
    dispatch!(|simd| unsafe {
        match len {
            #[cfg(target_arch = "x86_64")]
            _ if simd == Simd::Avx512 => pack_masked::<T, TEST>(w, x, out, len, invert),
            32.. => pack_long::<T, TEST>(simd, w, x, out, len, invert),
            1.. => out.write((pack_short::<T, TEST>(w, x, len) ^ invert).into()),
            0 => {}
        }
    })
}

/// # Safety
/// As for `pack`, and the CPU must have AVX-512.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
unsafe fn pack_masked<T: Lane, const TEST: u8>(w: Stream, x: Stream, out: *mut u64, len: usize, invert: u32) {
    use std::arch::x86_64::*;
    if len == 0 {
        return;
    }
    // SAFETY: the caller's promise. Whole vectors are within the streams, and the mask keeps the last one so.
    unsafe {
        let (lanes, invert) = (64 / size_of::<T>(), invert as i32 as u64);
        let (w_single, x_single) = ([w.get::<T>(0); 64], [x.get::<T>(0); 64]);
        let (w_single, x_single) =
            (_mm512_loadu_si512(w_single.as_ptr().cast()), _mm512_loadu_si512(x_single.as_ptr().cast()));
        macro_rules! word {
            ($w:expr, $x:expr, $vectors:expr, |$stream:ident, $vector:ident| $load:expr) => {{
                let mut bits = 0;
                for $vector in 0..$vectors {
                    let left = if $w {
                        w_single
                    } else {
                        let $stream = w;
                        $load
                    };
                    let right = if $x {
                        x_single
                    } else {
                        let $stream = x;
                        $load
                    };
                    bits |= test_lanes::<T, TEST>(left, right) << ($vector * lanes);
                }
                bits ^ invert
            }};
        }
        macro_rules! whole_words {
            ($w:expr, $x:expr) => {
                for index in 0..len / 64 {
                    let at = index * 64 * size_of::<T>();
                    out.add(index).write(word!($w, $x, size_of::<T>(), |side, vector| {
                        _mm512_loadu_si512(side.data.add(at + 64 * vector).cast())
                    }));
                    stay_scalar();
                }
            };
        }
        match (w.repeats, x.repeats) {
            (false, false) => whole_words!(false, false),
            (false, true) => whole_words!(false, true),
            (true, _) => whole_words!(true, x.repeats),
        }
        let (at, rest) = (len / 64 * 64 * size_of::<T>(), len % 64 * size_of::<T>());
        if rest > 0 {
            out.add(len / 64).write(word!(w.repeats, x.repeats, (rest + 63) >> 6, |side, vector| {
                let present = _bzhi_u64(u64::MAX, (rest - 64 * vector).min(64) as u32);
                _mm512_maskz_loadu_epi8(present, side.data.add(at + 64 * vector).cast())
            }));
        }
    }
}

/// # Safety
/// The CPU must have AVX-512.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
unsafe fn test_lanes<T: Lane, const TEST: u8>(w: std::arch::x86_64::__m512i, x: std::arch::x86_64::__m512i) -> u64 {
    use std::arch::x86_64::*;
    // SAFETY: the caller's promise.
    unsafe {
        let (left, right) = (_mm512_castsi512_pd(w), _mm512_castsi512_pd(x));
        match (T::TYPE, TEST) {
            (Type::F64, EQUAL) => _mm512_cmp_pd_mask::<_CMP_EQ_OQ>(left, right).into(),
            (Type::F64, LESS) => _mm512_cmp_pd_mask::<_CMP_LT_OQ>(left, right).into(),
            (Type::F64, _) => _mm512_cmp_pd_mask::<_CMP_LE_OQ>(left, right).into(),
            (Type::I8 | Type::U8, EQUAL) => _mm512_cmpeq_epi8_mask(w, x),
            (Type::I16 | Type::U16, EQUAL) => _mm512_cmpeq_epi16_mask(w, x).into(),
            (_, EQUAL) => _mm512_cmpeq_epi32_mask(w, x).into(),
            (Type::I8, _) => _mm512_cmplt_epi8_mask(w, x),
            (Type::U8, _) => _mm512_cmplt_epu8_mask(w, x),
            (Type::I16, _) => _mm512_cmplt_epi16_mask(w, x).into(),
            (Type::U16, _) => _mm512_cmplt_epu16_mask(w, x).into(),
            _ => _mm512_cmplt_epi32_mask(w, x).into(),
        }
    }
}

/// # Safety
/// The streams must have `len` elements, which is fewer than 32.
#[inline(never)]
unsafe fn pack_short<T: Lane, const TEST: u8>(w: Stream, x: Stream, len: usize) -> u32 {
    let mut bits = 0;
    // SAFETY: the caller's promise. The last chunk overlaps the one before, so every index is below `len`.
    unsafe {
        let Some(last) = len.checked_sub(SHORT_CHUNK) else {
            for index in (0..len).rev() {
                bits = bits << 1 | u32::from(test::<T, TEST>(w.get(index), x.get(index)));
                stay_scalar();
            }
            return bits;
        };
        let (mut w_spare, mut x_spare) = (MaybeUninit::uninit(), MaybeUninit::uninit());
        let (w, x) = (w.chunks::<T, SHORT_CHUNK>(&mut w_spare), x.chunks::<T, SHORT_CHUNK>(&mut x_spare));
        for at in (0..len).step_by(SHORT_CHUNK).map(|at| at.min(last)) {
            bits |= gather(flags::<T, TEST, _, _>(w.get(at), x.get(at))) << at;
            stay_scalar();
        }
    }
    bits
}

/// A bit for each flag.
#[inline(always)]
fn gather(flags: [i8; 8]) -> u32 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE2 is part of x86-64.
    return unsafe { std::arch::x86_64::_mm_movemask_epi8(bytemuck::cast([flags, [0; 8]])) as u32 };
    // Each byte keeps the bit that it will be, and the multiplication adds them all into the top byte.
    #[cfg(not(target_arch = "x86_64"))]
    return ((bytemuck::cast::<_, u64>(flags) & 0x8040_2010_0804_0201).wrapping_mul(u64::MAX / 255) >> 56) as u32;
}

/// A single value has loops of its own, since these loops would be limited by loading it.
///
/// # Safety
/// As for `pack`, and `len` must be at least 32.
#[inline(always)]
unsafe fn pack_long<T: Lane, const TEST: u8>(simd: Simd, w: Stream, x: Stream, out: *mut u64, len: usize, invert: u32) {
    let (w, x) = if TEST == EQUAL && w.repeats { (x, w) } else { (w, x) };
    // SAFETY: the caller's promise. The last chunk overlaps the one before, so every index is below `len`.
    unsafe {
        let (halves, last) = (out.cast::<u32>(), (len - 1) / 32);
        let (w_single, x_single) = ([w.get::<T>(0); 32], [x.get::<T>(0); 32]);
        macro_rules! chunk {
            ($stream:ident, $index:expr) => {
                $stream.data.cast::<T>().add($index).cast::<[T; 32]>().read_unaligned()
            };
        }
        macro_rules! each_half {
            (|$index:ident| $w:expr, $x:expr) => {{
                // Narrow types take a whole word in a step, as half is too little work to hide the loop's own.
                let paired = if size_of::<T>() <= 2 { last / 2 } else { 0 };
                for word in 0..paired {
                    let $index = word * 64;
                    let low = pack_chunk::<T, TEST>(simd, $w, $x);
                    let $index = $index + 32;
                    let high = pack_chunk::<T, TEST>(simd, $w, $x);
                    out.add(word).write((u64::from(high) << 32 | u64::from(low)) ^ invert as i32 as u64);
                }
                for half in 2 * paired..last {
                    let $index = half * 32;
                    halves.add(half).write(pack_chunk::<T, TEST>(simd, $w, $x) ^ invert);
                    stay_scalar();
                }
            }};
        }
        let w_end = if w.repeats { w_single } else { chunk!(w, len - 32) };
        let end = pack_chunk::<T, TEST>(simd, w_end, if x.repeats { x_single } else { chunk!(x, len - 32) }) ^ invert;
        match (w.repeats, x.repeats) {
            (true, true) => halves.write_bytes(end as u8, last),
            (false, true) => each_half!(|index| chunk!(w, index), x_single),
            (true, false) if TEST != EQUAL => each_half!(|index| w_single, chunk!(x, index)),
            _ => each_half!(|index| chunk!(w, index), chunk!(x, index)),
        }
        // The last word is stored whole, because the caller is about to load it.
        let end = u64::from(end >> (len.wrapping_neg() % 32));
        out.add(last / 2).write(if last % 2 == 1 { end << 32 | u64::from(halves.add(last - 1).read()) } else { end });
    }
}

/// For each pair, all ones if the test holds and otherwise zero.
#[inline(always)]
fn flags<T: Lane, const TEST: u8, F: Copy + From<i8>, const N: usize>(w: [T; N], x: [T; N]) -> [F; N] {
    let mut flags = [F::from(0); N];
    for lane in 0..N {
        flags[lane] = F::from(-i8::from(test::<T, TEST>(w[lane], x[lane])));
    }
    flags
}

#[inline(always)]
fn pack_chunk<T: Lane, const TEST: u8>(simd: Simd, w: [T; 32], x: [T; 32]) -> u32 {
    #[cfg(target_arch = "x86_64")]
    if simd >= Simd::Avx2 {
        use std::arch::x86_64::*;
        use std::mem::transmute;
        // SAFETY: the CPU has AVX2, and the flags are whole vectors.
        return unsafe {
            match size_of::<T>() {
                8 => {
                    let [a, b, c, d, e, f, g, h] = transmute::<[i64; 32], [__m256i; 8]>(flags::<T, TEST, _, _>(w, x));
                    let low = _mm256_packs_epi32(_mm256_packs_epi32(a, b), _mm256_packs_epi32(c, d));
                    let high = _mm256_packs_epi32(_mm256_packs_epi32(e, f), _mm256_packs_epi32(g, h));
                    // Packing keeps to halves, so each has two flags from every vector.
                    let halves = _mm256_permute4x64_epi64::<0b11_01_10_00>(_mm256_packs_epi16(low, high));
                    let order = _mm256_broadcastsi128_si256(_mm_setr_epi8(
                        0, 1, 8, 9, 2, 3, 10, 11, 4, 5, 12, 13, 6, 7, 14, 15,
                    ));
                    _mm256_movemask_epi8(_mm256_shuffle_epi8(halves, order))
                }
                4 => {
                    let [a, b, c, d] = transmute::<[i32; 32], [__m256i; 4]>(flags::<T, TEST, _, _>(w, x));
                    let bytes = _mm256_packs_epi16(_mm256_packs_epi32(a, b), _mm256_packs_epi32(c, d));
                    _mm256_movemask_epi8(_mm256_permutevar8x32_epi32(bytes, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7)))
                }
                _ => _mm256_movemask_epi8(transmute::<[i8; 32], __m256i>(flags::<T, TEST, _, _>(w, x))),
            }
        } as u32;
    }
    flags::<T, TEST, _, _>(w, x).as_chunks().0.iter().rfold(0, |bits, &flags| bits << 8 | gather(flags))
}
