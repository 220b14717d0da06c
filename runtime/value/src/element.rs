//! The types in which arrays store their elements.

use rasher_kernels::Type as Lanes;

use super::{Value, exact_integer};

/// An array's storage type. It never shows in results: any type that holds the elements is valid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[repr(u8)]
pub enum Elem {
    Bit,
    I8,
    I16,
    I32,
    F64,
    C8,
    C16,
    C32,
    Boxed,
}

impl Elem {
    pub const ALL: [Elem; 9] =
        [Elem::Bit, Elem::I8, Elem::I16, Elem::I32, Elem::F64, Elem::C8, Elem::C16, Elem::C32, Elem::Boxed];

    // These are tables because a `match` may become a jump.

    /// The width of one element in bits.
    #[inline(always)]
    pub const fn width(self) -> usize {
        const WIDTHS: [u8; Elem::ALL.len()] = [1, 8, 16, 32, 64, 8, 16, 32, 64];
        WIDTHS[self as usize] as usize
    }

    #[inline(always)]
    pub(super) fn log_width(self) -> u32 {
        const LOGARITHMS: [u8; Elem::ALL.len()] = [0, 3, 4, 5, 6, 3, 4, 5, 6];
        LOGARITHMS[self as usize].into()
    }

    /// The bytes in one element. Zero for bits.
    #[inline(always)]
    pub const fn size(self) -> usize {
        const SIZES: [u8; Elem::ALL.len()] = [0, 1, 2, 4, 8, 1, 2, 4, 8];
        SIZES[self as usize] as usize
    }

    /// Whether elements are whole bytes that own nothing, so that they can be moved without being looked at.
    #[inline(always)]
    pub fn is_plain(self) -> bool {
        !matches!(self, Elem::Bit | Elem::Boxed)
    }

    #[inline(always)]
    pub fn is_number(self) -> bool {
        self <= Elem::F64
    }

    #[inline(always)]
    pub fn is_integer(self) -> bool {
        self <= Elem::I32
    }

    #[inline(always)]
    pub fn is_char(self) -> bool {
        matches!(self, Elem::C8 | Elem::C16 | Elem::C32)
    }

    /// The narrowest type that holds the elements of both.
    #[inline]
    pub fn join(self, other: Elem) -> Elem {
        if self.is_number() == other.is_number() { self.max(other) } else { Elem::Boxed }
    }

    /// The narrowest type that holds `value`.
    #[inline]
    pub fn of(value: &Value) -> Elem {
        if value.is_number() {
            value.as_integer().map_or(Elem::F64, |integer| Elem::of_range(integer, integer))
        } else {
            value.as_char().map_or(Elem::Boxed, Elem::of_code_point)
        }
    }

    /// The narrowest type that holds the integers from `low` to `high`.
    #[inline]
    pub fn of_range(low: i64, high: i64) -> Elem {
        Elem::of_lanes(Lanes::of_range(low, high))
    }

    /// How kernels see the elements. Characters are their code points, and boxed numbers are floats.
    #[inline(always)]
    pub fn lanes(self) -> Lanes {
        use Lanes::*;
        const LANES: [Lanes; Elem::ALL.len()] = [Bit, I8, I16, I32, F64, U8, U16, I32, F64];
        LANES[self as usize]
    }

    /// Undoes `lanes`, taking 32-bit integers for numbers.
    #[inline(always)]
    pub fn of_lanes(lanes: Lanes) -> Elem {
        match lanes {
            Lanes::Bit => Elem::Bit,
            Lanes::I8 => Elem::I8,
            Lanes::I16 => Elem::I16,
            Lanes::I32 => Elem::I32,
            Lanes::F64 => Elem::F64,
            Lanes::U8 => Elem::C8,
            Lanes::U16 => Elem::C16,
        }
    }

    #[inline]
    pub fn of_code_point(code_point: u32) -> Elem {
        match code_point {
            ..=0xFF => Elem::C8,
            0x100..=0xFFFF => Elem::C16,
            _ => Elem::C32,
        }
    }

    /// The bytes that `count` elements take. Bits take whole words. Saturates on overflow.
    #[inline(always)]
    pub fn bytes(self, count: usize) -> usize {
        if self == Elem::Bit { count.div_ceil(64) * 8 } else { count.saturating_mul(self.size()) }
    }
}

/// The Rust type of a storage type other than bits. Unsigned integers are characters.
///
/// # Safety
/// The type must have the size and meaning that `ELEM` gives array data.
pub unsafe trait Element: Clone + 'static {
    const ELEM: Elem;

    fn to_value(&self) -> Value;

    /// The element for `value`, if this type holds it.
    fn from_value(value: &Value) -> Option<Self>;
}

macro_rules! elements {
    ($($type:ty, $elem:ident, $to:expr, $from:expr;)*) => {$(
        // SAFETY: this table defines the correspondence.
        unsafe impl Element for $type {
            const ELEM: Elem = Elem::$elem;

            #[inline(always)]
            fn to_value(&self) -> Value {
                $to(self.clone().into())
            }

            #[inline(always)]
            fn from_value(value: &Value) -> Option<Self> {
                $from(value)?.try_into().ok()
            }
        }
    )*};
}

#[inline(always)]
fn integer(value: &Value) -> Option<i64> {
    exact_integer(f64::from_bits(value.bits()))
}

elements! {
    i8, I8, <Value as From<i32>>::from, integer;
    i16, I16, <Value as From<i32>>::from, integer;
    i32, I32, <Value as From<i32>>::from, integer;
    f64, F64, <Value as From<f64>>::from, Value::as_number;
    u8, C8, Value::character, Value::as_char;
    u16, C16, Value::character, Value::as_char;
    u32, C32, Value::character, Value::as_char;
    Value, Boxed, std::convert::identity::<Value>, (|value: &Value| Some(value.clone()));
}

/// Packed booleans, least significant bit first. Bits of the last word past `len` are zero.
#[derive(Clone, Copy)]
pub struct Bits<'a> {
    pub words: &'a [u64],
    pub len: usize,
}

impl<'a> Bits<'a> {
    /// The number of ones.
    #[inline(always)]
    pub fn count(self) -> usize {
        rasher_kernels::structure::bits::count(self.words)
    }

    #[inline(always)]
    pub fn get(self, index: usize) -> bool {
        self.words[index / 64] >> (index % 64) & 1 != 0
    }

    pub fn iter(self) -> impl DoubleEndedIterator<Item = bool> + ExactSizeIterator + 'a {
        (0..self.len).map(move |index| self.get(index))
    }
}

/// An array's elements in index order.
#[derive(Clone, Copy)]
pub enum Data<'a> {
    Bit(Bits<'a>),
    I8(&'a [i8]),
    I16(&'a [i16]),
    I32(&'a [i32]),
    F64(&'a [f64]),
    C8(&'a [u8]),
    C16(&'a [u16]),
    C32(&'a [u32]),
    Boxed(&'a [Value]),
}

/// Runs generic code for the `Element` type of an `Elem`: `with_element!(elem, T => f::<T>(), Bit => g())`.
#[macro_export]
macro_rules! with_element {
    ($elem:expr, $T:ident => $body:expr, Bit => $bit:expr $(,)?) => {
        $crate::with_element!(@match $elem, $T, $body, $bit,
            I8 i8, I16 i16, I32 i32, F64 f64, C8 u8, C16 u16, C32 u32, Boxed $crate::Value)
    };
    (@match $elem:expr, $T:ident, $body:expr, $bit:expr, $($variant:ident $type:ty),*) => {
        match $elem {
            $crate::Elem::Bit => $bit,
            $($crate::Elem::$variant => {
                type $T = $type;
                $body
            })*
        }
    };
}
