//! Slices of numbers whose type is known only at run time.
//!
//! Kernels that take these are compiled once, here, instead of in each caller.

use std::marker::PhantomData;
use std::slice;

const _: () = assert!(cfg!(target_endian = "little"), "packed bits and narrowed integers are read in place");

/// How numbers are stored. Bits are packed into words, least significant first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub enum Type {
    Bit,
    I8,
    I16,
    I32,
    F64,
    U8,
    U16,
}

impl Type {
    /// The width of one element in bits.
    #[inline(always)]
    pub const fn width(self) -> usize {
        match self {
            Type::Bit => 1,
            Type::I8 | Type::U8 => 8,
            Type::I16 | Type::U16 => 16,
            Type::I32 => 32,
            Type::F64 => 64,
        }
    }

    /// The bytes that `len` elements take. Bits take whole words.
    #[inline(always)]
    pub fn bytes(self, len: usize) -> usize {
        if self == Type::Bit { len.div_ceil(64) * 8 } else { len.saturating_mul(self.width() / 8) }
    }

    /// The narrowest of the signed types and bits that holds the integers from `low` to `high`.
    #[inline]
    pub fn of_range(low: i64, high: i64) -> Type {
        match (!low).max(high) {
            _ if low >= 0 && high <= 1 => Type::Bit,
            ..=0x7F => Type::I8,
            0x80..=0x7FFF => Type::I16,
            0x8000..=0x7FFF_FFFF => Type::I32,
            _ => Type::F64,
        }
    }

    /// A word that starts with `number` in this type, which must hold it. A bit fills the word.
    #[inline(always)]
    pub(crate) fn encode(self, number: f64) -> u64 {
        // The sum has the integer in its low bits.
        let integer = (number + crate::math::ROUNDER).to_bits();
        match self {
            Type::F64 => number.to_bits(),
            Type::Bit => (integer & 1).wrapping_neg(),
            _ => integer,
        }
    }
}

/// Like `as i32`, except that NaN gives an arbitrary number, which lets it be three vector instructions.
#[inline(always)]
pub(crate) fn truncate(x: f64) -> i32 {
    let above = if x > i32::MIN.into() { x } else { i32::MIN.into() };
    let within = if above < i32::MAX.into() { above } else { i32::MAX.into() };
    // SAFETY: the number is now in range, and not NaN.
    unsafe { within.to_int_unchecked() }
}

/// The Rust type of a `Type` other than bits.
///
/// # Safety
/// It must have the width of `TYPE`, and any bits must be a valid value.
pub unsafe trait Lane: bytemuck::Pod + Send + Sync + Default + PartialOrd + Into<f64> {
    const TYPE: Type;

    fn from_i32(integer: i32) -> Self;

    fn from_f64(number: f64) -> Self;

    /// The number in another type. It is arbitrary if that type does not hold it.
    fn cast<T: Lane>(self) -> T;

    /// The sum, wrapping on overflow.
    fn plus(self, other: Self) -> Self;
}

macro_rules! lanes {
    ($($lane:ident $type:ident $from_f64:expr, $from_self:ident $plus:path;)*) => {$(
        // SAFETY: this table defines the correspondence.
        unsafe impl Lane for $lane {
            const TYPE: Type = Type::$type;

            #[inline(always)]
            fn from_i32(integer: i32) -> $lane {
                integer as $lane
            }

            #[inline(always)]
            fn from_f64(number: f64) -> $lane {
                $from_f64(number) as $lane
            }

            #[inline(always)]
            fn cast<T: Lane>(self) -> T {
                T::$from_self(self.into())
            }

            #[inline(always)]
            fn plus(self, other: $lane) -> $lane {
                $plus(self, other)
            }
        }
    )*};
}

lanes! {
    i8 I8 truncate, from_i32 i8::wrapping_add;
    i16 I16 truncate, from_i32 i16::wrapping_add;
    i32 I32 truncate, from_i32 i32::wrapping_add;
    u8 U8 truncate, from_i32 u8::wrapping_add;
    u16 U16 truncate, from_i32 u16::wrapping_add;
    f64 F64 std::convert::identity, from_f64 std::ops::Add::add;
}

/// Runs generic code for the `Lane` of a `Type`: `with_lane!(type, T => f::<T>(), Bit => g())`.
macro_rules! with_lane {
    ($type:expr, $T:ident => $body:expr, Bit => $bit:expr $(,)?) => {
        with_lane!($type, [I8 i8, I16 i16, I32 i32, F64 f64, U8 u8, U16 u16], $T => $body, _ => $bit)
    };
    ($type:expr, [$($variant:ident $lane:ty),*], $T:ident => $body:expr, _ => $other:expr $(,)?) => {
        match $type {
            $($crate::Type::$variant => {
                type $T = $lane;
                $body
            })*
            _ => $other,
        }
    };
}
pub(crate) use with_lane;

/// A shared slice of any `Type`.
#[derive(Clone, Copy)]
pub struct Column<'a> {
    pub(crate) kind: Type,
    pub(crate) data: *const u8,
    pub(crate) len: usize,
    borrow: PhantomData<&'a [u8]>,
}

impl<'a> Column<'a> {
    /// # Safety
    /// `data` must be aligned for the type, and hold `len` elements that do not change while the column is read.
    #[inline(always)]
    pub unsafe fn from_raw(kind: Type, data: *const u8, len: usize) -> Column<'a> {
        Column { kind, data, len, borrow: PhantomData }
    }

    #[inline(always)]
    pub fn of<T: Lane>(lanes: &'a [T]) -> Column<'a> {
        // SAFETY: the slice has this type.
        unsafe { Column::from_raw(T::TYPE, lanes.as_ptr().cast(), lanes.len()) }
    }

    #[inline(always)]
    pub(crate) fn lanes<T: Lane>(self) -> &'a [T] {
        assert!(self.kind == T::TYPE);
        // SAFETY: the data has this type.
        unsafe { slice::from_raw_parts(self.data.cast(), self.len) }
    }

    #[inline(always)]
    pub(crate) fn words(self) -> &'a [u64] {
        assert!(self.kind == Type::Bit);
        // SAFETY: bits take whole words.
        unsafe { slice::from_raw_parts(self.data.cast(), self.len.div_ceil(64)) }
    }

    #[inline(always)]
    pub(crate) fn get(self, index: usize) -> f64 {
        with_lane!(self.kind, T => self.lanes::<T>()[index].cast(), Bit => {
            (self.words()[index / 64] >> (index % 64) & 1) as f64
        })
    }

    /// `len` elements from `start` on. Bits must start at a word.
    #[inline(always)]
    pub fn part(self, start: usize, len: usize) -> Column<'a> {
        assert!(start <= self.len && len <= self.len - start && (self.kind != Type::Bit || start.is_multiple_of(64)));
        Column { data: self.data.wrapping_add(start * self.kind.width() / 8), len, ..self }
    }
}

/// A writable slice of any `Type`. Kernels may leave anything in the bits past the end of its last word.
pub struct ColumnMut<'a> {
    pub(crate) kind: Type,
    pub(crate) data: *mut u8,
    pub(crate) len: usize,
    borrow: PhantomData<&'a mut [u8]>,
}

impl<'a> ColumnMut<'a> {
    /// # Safety
    /// `data` must be aligned for the type, and hold `len` elements that nothing else uses while the column is in use.
    #[inline(always)]
    pub unsafe fn from_raw(kind: Type, data: *mut u8, len: usize) -> ColumnMut<'a> {
        ColumnMut { kind, data, len, borrow: PhantomData }
    }

    #[inline(always)]
    pub fn of<T: Lane>(lanes: &'a mut [T]) -> ColumnMut<'a> {
        // SAFETY: the slice has this type.
        unsafe { ColumnMut::from_raw(T::TYPE, lanes.as_mut_ptr().cast(), lanes.len()) }
    }

    #[inline(always)]
    pub(crate) fn lanes<T: Lane>(self) -> &'a mut [T] {
        assert!(self.kind == T::TYPE);
        // SAFETY: the data has this type.
        unsafe { slice::from_raw_parts_mut(self.data.cast(), self.len) }
    }

    #[inline(always)]
    pub(crate) fn words(self) -> &'a mut [u64] {
        assert!(self.kind == Type::Bit);
        // SAFETY: bits take whole words.
        unsafe { slice::from_raw_parts_mut(self.data.cast(), self.len.div_ceil(64)) }
    }
}
