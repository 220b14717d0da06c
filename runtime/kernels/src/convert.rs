//! Moving numbers between types, and finding the narrowest type that holds them.

use crate::arith::{self, Comparison};
use crate::column::{Lane, truncate, with_lane};
use crate::stream::{SHORT_CHUNK, Stream, chunk_length, zip};
use crate::structure::extremes;
use crate::{Column, ColumnMut, Type, bits, dispatch};

/// Copies `count` elements from `from` on to `to`. Numbers that the type of `out` does not hold become arbitrary.
pub fn copy(out: ColumnMut, to: usize, source: Column, from: usize, count: usize) {
    assert!(to <= out.len && count <= out.len - to && from <= source.len && count <= source.len - from);
    match (source.kind, out.kind) {
        (Type::Bit, Type::Bit) => bits::copy(out.words(), to, source.words(), from, count),
        (Type::Bit, kind) => with_lane!(kind, T => {
            bits::unpack(source.words(), from, &mut out.lanes::<T>()[to..to + count])
        }, Bit => unreachable!()),
        (_, Type::Bit) if count == out.len => {
            let words = out.words();
            pack_words(words, source.part(from, count));
            if let Some(last) = words.last_mut() {
                *last &= u64::MAX >> (count.wrapping_neg() % 64);
            }
        }
        (_, Type::Bit) => pack(out.words(), to, source.part(from, count)),
        (_, kind) => {
            let target = out.data.wrapping_add(to * kind.width() / 8);
            // SAFETY: the range was checked, and a writable column is apart from any other.
            unsafe { cast(kind, target, source.part(from, count)) }
        }
    }
}

/// Packs into whole words, and may leave anything past the last bit.
#[inline]
fn pack_words(out: &mut [u64], source: Column) {
    let zero = Stream { data: std::ptr::from_ref(&0u64).cast(), repeats: true };
    let (kernel, words) = (arith::comparison(Comparison::NotEqual, source.kind), &mut out[..source.len.div_ceil(64)]);
    // SAFETY: the kernel is for this type, and there is a bit for each element.
    unsafe { (kernel.run)(Stream::list(source.data), zero, words.as_mut_ptr().cast(), source.len) };
}

#[inline(never)]
fn pack(out: &mut [u64], to: usize, source: Column) {
    // Kernels write whole words, so any others go by way of a block.
    let (direct, mut block) = (if to.is_multiple_of(64) { source.len / 64 * 64 } else { 0 }, [0; 16]);
    pack_words(&mut out[to / 64..], source.part(0, direct));
    for start in (direct..source.len).step_by(block.len() * 64) {
        let part = source.part(start, (source.len - start).min(block.len() * 64));
        pack_words(&mut block, part);
        bits::copy(out, to + start, &block, 0, part.len);
    }
}

/// # Safety
/// `out` must have room for the source's elements as `kind`, apart from it. Neither type may be bits.
unsafe fn cast(kind: Type, out: *mut u8, source: Column) {
    let (stream, len) = (Stream::list(source.data), source.len);
    macro_rules! casts {
        ($($from:ident $T:ty: $($to:pat => $R:ty),*;)*) => {
            match (source.kind, kind) {
                // SAFETY: the caller's promise. Unsigned results have the bits of signed ones.
                $($((Type::$from, $to) => unsafe {
                    zip::<$T, $T, $R, { chunk_length::<$T, $T, $R>() }>(stream, stream, out.cast(), len, |_, x| (x.cast(), true));
                },)*)*
                // SAFETY: the caller's promise. The remaining pairs have one width.
                _ => unsafe { out.copy_from_nonoverlapping(source.data, kind.bytes(len)) },
            }
        };
    }
    use Type::{F64, I8, I16, I32, U8, U16};
    casts! {
        I8 i8: I16 | U16 => i16, I32 => i32, F64 => f64;
        U8 u8: I16 | U16 => i16, I32 => i32, F64 => f64;
        I16 i16: I8 | U8 => i8, I32 => i32, F64 => f64;
        U16 u16: I8 | U8 => i8, I32 => i32, F64 => f64;
        I32 i32: I8 | U8 => i8, I16 | U16 => i16, F64 => f64;
        F64 f64: I8 | U8 => i8, I16 | U16 => i16, I32 => i32;
    }
}

/// Sets every element to `number`, which the type must hold.
pub fn fill(out: ColumnMut, number: f64) {
    with_lane!(out.kind, T => {
        let (lanes, lane) = (out.lanes::<T>(), T::from_f64(number));
        dispatch!(lanes.fill(lane))
    }, Bit => {
        let len = out.len;
        bits::fill(out.words(), 0, len, number != 0.0)
    })
}

/// The least and greatest element of a column that is not empty, if all are 32-bit integers. Bits give 0 and 1.
pub fn range(x: Column) -> Option<(i32, i32)> {
    match x.kind {
        Type::F64 => {
            let x = x.lanes::<f64>();
            dispatch!(if x.len() < SHORT_CHUNK { float_range::<1>(x) } else { float_range::<SHORT_CHUNK>(x) })
        }
        kind => with_lane!(kind, [I8 i8, I16 i16, I32 i32, U8 u8, U16 u16], T => {
            let x = x.lanes::<T>();
            extremes(x).map(|(low, high)| (low.cast(), high.cast()))
        }, _ => Some((0, 1))),
    }
}

/// The range of at least `N` floats, in that many lanes. The last chunk overlaps the one before.
#[inline(always)]
fn float_range<const N: usize>(x: &[f64]) -> Option<(i32, i32)> {
    let (mut low, mut high, mut exact) = ([i32::MAX; N], [i32::MIN; N], true);
    for step in 0..x.len().div_ceil(N) {
        let chunk = &x[(step * N).min(x.len() - N)..][..N];
        for lane in 0..N {
            let integer = truncate(chunk[lane]);
            (low[lane], high[lane]) = (low[lane].min(integer), high[lane].max(integer));
            exact &= f64::from(integer) == chunk[lane];
        }
        if !exact {
            return None;
        }
    }
    Some((low.into_iter().fold(i32::MAX, i32::min), high.into_iter().fold(i32::MIN, i32::max)))
}

/// The greatest of `classify(low, high)` over the ranges of parts of `x`, or `widest` if some number is no 32-bit
/// integer. Stops as soon as it reaches `widest`.
#[inline]
pub fn widest_class<C: Ord + Copy>(x: Column, least: C, widest: C, classify: impl Fn(i32, i32) -> C) -> C {
    // Most columns that cannot be narrowed show it at once.
    let (mut start, mut block, mut class) = (0, 128, least);
    while start < x.len && class < widest {
        let part = x.part(start, block.min(x.len - start));
        class = class.max(range(part).map_or(widest, |(low, high)| classify(low, high)));
        (start, block) = (start + block, 4096);
    }
    class
}
