//! Folds and scans by the four functions that have vector forms.
//!
//! Folds go from the end and scans from the start, and results are those of float arithmetic in just that order.
//! Integer sums are regrouped only while they are exact.
//!
//! `fold` and `scan` choose a method, and with AVX-512 take most from `avx512`.
//!
//! Along an axis, data is a series of blocks, each of `length` rows of `width` elements, and rows are combined.

#[cfg(target_arch = "x86_64")]
mod avx512;
pub mod bit_rows;
pub mod boolean;
pub mod fold;
pub mod scan;

use crate::Type;
use crate::column::Lane;
use crate::math::{maximum, minimum};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reducer {
    Add,
    Multiply,
    Minimum,
    Maximum,
}

/// The sizes of an axis and of what lies below it. Neither is zero.
#[derive(Clone, Copy, Debug)]
pub struct Axis {
    pub length: usize,
    pub width: usize,
}

/// Floats hold any sum of this many 32-bit integers.
pub const EXACT_TERMS: usize = 1 << 22;
/// A row with this many integers repays a call to a kernel for whole lists.
const LONG_ROW: usize = 48;
/// Columns are taken this many rows at a time: few enough for the cache to follow each row, and enough that a
/// strip's running results stay in registers.
const BAND: usize = 16;

impl Reducer {
    /// The types in which `fold::axis` and `scan::axis` take their argument and give their result, for elements of
    /// a signed type, and sums of at most `bound` in magnitude.
    pub fn types(self, kind: Type, bound: u64) -> (Type, Type) {
        match (self, kind) {
            (Reducer::Minimum | Reducer::Maximum, _) => (kind, kind),
            (Reducer::Add, Type::I8) if bound <= i16::MAX as u64 => (kind, Type::I16),
            (Reducer::Add, Type::I8 | Type::I16 | Type::I32) if bound <= i32::MAX as u64 => (kind, Type::I32),
            (Reducer::Add, Type::I8 | Type::I16 | Type::I32) => (Type::I32, Type::F64),
            _ => (Type::F64, Type::F64),
        }
    }
}

/// A `Reducer` as a type.
trait Combine {
    const REDUCER: Reducer;

    /// Whether this many elements give the same result in any order, unless there is a NaN.
    #[inline(always)]
    fn regroups<T: Lane>(length: usize) -> bool {
        match Self::REDUCER {
            Reducer::Add => T::TYPE != Type::F64 && length <= EXACT_TERMS,
            Reducer::Multiply => false,
            Reducer::Minimum | Reducer::Maximum => true,
        }
    }

    #[inline(always)]
    fn combine<A: Lane>(w: A, x: A) -> A {
        match Self::REDUCER {
            Reducer::Add => w.plus(x),
            Reducer::Multiply => A::from_f64(w.into() * x.into()),
            Reducer::Minimum => minimum(w, x),
            Reducer::Maximum => maximum(w, x),
        }
    }
}

macro_rules! combiners {
    ($($name:ident)*) => {$(
        struct $name;

        impl Combine for $name {
            const REDUCER: Reducer = Reducer::$name;
        }
    )*};
}
combiners!(Add Multiply Minimum Maximum);

/// Calls `function::<T, A, C>(lanes of x, lanes of out, axis)` for one of the pairs that `Reducer::types` gives.
macro_rules! with_types {
    ($function:ident, $reducer:expr, $x:expr, $out:expr, $axis:expr) => {
        with_types!($function, $reducer, $x, $out, $axis,
            Add: I8 i8 I16 i16, I8 i8 I32 i32, I16 i16 I32 i32, I32 i32 I32 i32, I32 i32 F64 f64, F64 f64 F64 f64;
            Multiply: F64 f64 F64 f64;
            Minimum: I8 i8 I8 i8, I16 i16 I16 i16, I32 i32 I32 i32, F64 f64 F64 f64;
            Maximum: I8 i8 I8 i8, I16 i16 I16 i16, I32 i32 I32 i32, F64 f64 F64 f64;
        )
    };
    ($function:ident, $reducer:expr, $x:expr, $out:expr, $axis:expr,
     $($C:ident: $($from:ident $T:ident $to:ident $A:ident),*;)*) => {
        match ($reducer, $x.kind, $out.kind) {
            $($((Reducer::$C, Type::$from, Type::$to) => {
                $function::<$T, $A, super::$C>($x.lanes(), $out.lanes(), $axis)
            })*)*
            other => panic!("no kernel for {other:?}"),
        }
    };
}
use with_types;
