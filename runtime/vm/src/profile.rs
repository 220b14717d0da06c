//! What the interpreter records for the compiler. A profile is only ever a hint.

use std::cell::Cell;
use std::ops::BitOr;

use rasher_value::{Elem, Value};

/// Lists up to this length have their length recorded.
pub const SHORT: usize = 8;

/// A set of the kinds of value, and of events, seen at one place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Kinds(u32);

impl Kinds {
    pub const NONE: Kinds = Kinds(0);
    /// An integer that fits in 32 bits.
    pub const INTEGER: Kinds = Kinds(1);
    pub const FLOAT: Kinds = Kinds(1 << 1);
    pub const CHAR: Kinds = Kinds(1 << 2);
    /// An operation or a namespace.
    pub const OTHER: Kinds = Kinds(1 << 3);
    pub const LIST: Kinds = Kinds(1 << 4);
    pub const NOT_LIST: Kinds = Kinds(1 << 5);
    /// Any other integer of magnitude below 2⁵³.
    pub const WIDE_INTEGER: Kinds = Kinds(1 << 6);
    const ELEM_SHIFT: usize = 7;
    const LENGTH_SHIFT: usize = Kinds::ELEM_SHIFT + Elem::ALL.len();
    /// A loop was lifted, and was faster for it than it would be compiled.
    pub const LIFTED: Kinds = Kinds(1 << 28);
    /// A branch fell through.
    pub const PASSED: Kinds = Kinds(1 << 29);
    /// A branch was taken.
    pub const BRANCHED: Kinds = Kinds(1 << 30);
    /// A call went to something that `Site::callees` does not list.
    pub const OTHER_CALLEE: Kinds = Kinds(1 << 31);

    pub const ANY_INTEGER: Kinds = Kinds(Kinds::INTEGER.0 | Kinds::WIDE_INTEGER.0);
    pub const NUMBER: Kinds = Kinds(Kinds::ANY_INTEGER.0 | Kinds::FLOAT.0);
    pub const ARRAY: Kinds = Kinds(Kinds::LIST.0 | Kinds::NOT_LIST.0);
    const TYPES: u32 = (1 << Kinds::ELEM_SHIFT) - 1;

    #[inline(always)]
    pub fn of(value: &Value) -> Kinds {
        if value.is_number() {
            match value.as_integer() {
                Some(integer) if i32::try_from(integer).is_ok() => Kinds::INTEGER,
                Some(integer) if integer.unsigned_abs() < 1 << 53 => Kinds::WIDE_INTEGER,
                _ => Kinds::FLOAT,
            }
        } else if let Some(array) = value.as_array() {
            let rank = if array.rank() == 1 { Kinds::LIST } else { Kinds::NOT_LIST };
            let length = Kinds::LENGTH_SHIFT + array.count().min(SHORT + 1);
            Kinds(rank.0 | 1 << (Kinds::ELEM_SHIFT + array.elem() as usize) | 1 << length)
        } else if value.as_char().is_some() {
            Kinds::CHAR
        } else {
            Kinds::OTHER
        }
    }

    /// Lists of this type, and of this length if it is known.
    pub fn list(elem: Elem, count: Option<usize>) -> Kinds {
        let length = Kinds::LENGTH_SHIFT + count.map_or(SHORT + 1, |count| count.min(SHORT + 1));
        Kinds(Kinds::LIST.0 | 1 << (Kinds::ELEM_SHIFT + elem as usize) | 1 << length)
    }

    /// The kinds of value, without the events.
    pub fn values(self) -> Kinds {
        Kinds(self.0 & (Kinds::LIFTED.0 - 1))
    }

    pub fn meets(self, other: Kinds) -> bool {
        self.0 & other.0 != 0
    }

    pub fn has_values(self) -> bool {
        self.0 & Kinds::TYPES != 0
    }

    /// Whether values were seen, all of them of these kinds.
    pub fn is_only(self, kinds: Kinds) -> bool {
        self.has_values() && self.0 & Kinds::TYPES & !kinds.0 == 0
    }

    /// The element types of the arrays seen.
    pub fn elems(self) -> impl Iterator<Item = Elem> {
        Elem::ALL.into_iter().filter(move |&elem| self.0 >> (Kinds::ELEM_SHIFT + elem as usize) & 1 != 0)
    }

    /// The number of elements, if every array seen had the same short one.
    pub fn short_count(self) -> Option<usize> {
        let lengths = self.0 >> Kinds::LENGTH_SHIFT & ((4 << SHORT) - 1);
        Some(lengths.trailing_zeros() as usize).filter(|&count| lengths.is_power_of_two() && count <= SHORT)
    }
}

impl BitOr for Kinds {
    type Output = Kinds;

    #[inline(always)]
    fn bitor(self, other: Kinds) -> Kinds {
        Kinds(self.0 | other.0)
    }
}

/// Accumulates `Kinds`.
#[derive(Debug, Default)]
pub struct Seen(Cell<Kinds>);

impl Seen {
    pub fn get(&self) -> Kinds {
        self.0.get()
    }

    #[inline(always)]
    pub fn add(&self, kinds: Kinds) {
        self.0.set(self.0.get() | kinds);
    }

    #[inline(always)]
    pub fn note(&self, value: &Value) {
        self.add(Kinds::of(value));
    }
}

/// The profile of one instruction. To stay fast, arithmetic on numbers records only quotients.
#[derive(Debug, Default)]
pub struct Site {
    /// The results, and the events.
    pub result: Seen,
    /// The arguments of a primitive, or what a pattern or field access took apart.
    pub w: Seen,
    pub x: Seen,
    /// The first few of `Routine::callees`, as indices from 1 into a list that the routine keeps.
    pub(crate) callees: [Cell<u16>; 4],
}
