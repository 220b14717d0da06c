//! Moving numbers between types, and finding the narrowest type that holds them.

use crate::arith::{self, Comparison};
use crate::column::{Lane, truncate, with_lane};
use crate::stream::{Stream, chunk_length, zip};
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
        (_, Type::Bit) => pack(out.words(), to, source.part(from, count)),
        (_, kind) => {
            let target = out.data.wrapping_add(to * kind.width() / 8);
            // SAFETY: the range was checked, and a writable column is apart from any other.
            unsafe { cast(kind, target, source.part(from, count)) }
        }
    }
}

fn pack(out: &mut [u64], to: usize, source: Column) {
    let test = |words: &mut [u64], part: Column| {
        let zero = Stream { data: std::ptr::from_ref(&0u64).cast(), repeats: true };
        let (kernel, words) = (arith::comparison(Comparison::NotEqual, part.kind), &mut words[..part.len.div_ceil(64)]);
        // SAFETY: the kernel is for this type, and there is a bit for each element.
        unsafe { (kernel.run)(Stream::list(part.data), zero, words.as_mut_ptr().cast(), part.len) };
    };
    // Kernels write whole words, so any others go by way of a block.
    let (direct, mut block) = (if to.is_multiple_of(64) { source.len / 64 * 64 } else { 0 }, [0; 16]);
    test(&mut out[to / 64..], source.part(0, direct));
    for start in (direct..source.len).step_by(block.len() * 64) {
        let part = source.part(start, (source.len - start).min(block.len() * 64));
        test(&mut block, part);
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
            dispatch!({
                let (mut low, mut high, mut exact) = (i32::MAX, i32::MIN, true);
                for &number in x {
                    let integer = truncate(number);
                    (low, high) = (low.min(integer), high.max(integer));
                    exact &= f64::from(integer) == number;
                }
                exact.then_some((low, high))
            })
        }
        kind => with_lane!(kind, [I8 i8, I16 i16, I32 i32, U8 u8, U16 u16], T => {
            let x = x.lanes::<T>();
            extremes(x).map(|(low, high)| (low.cast(), high.cast()))
        }, _ => Some((0, 1))),
    }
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
