//! The classes of argument by which leaves are chosen.

use rasher_value::short::Storage;
use rasher_value::{Array, Elem, Value, layout};

/// What a leaf can rely on an argument to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Number,
    Character,
    /// The missing left argument of a monadic call.
    Nothing,
    Primitive,
    /// Any other operation, or a namespace.
    Object,
    /// An array with this type and rank. Ranks above `Array::HIGH_RANK` count as that one.
    Array(Elem, usize),
}

/// Atoms are numbered by their tags.
const fn tag_index(bits: u64) -> usize {
    ((bits >> layout::TAG_SHIFT) as usize).saturating_sub((layout::CHAR >> layout::TAG_SHIFT) as usize - 1)
}

impl Class {
    pub const COUNT: usize = Array::class_of(Elem::Boxed, Array::HIGH_RANK) + 1;

    pub const fn index(self) -> usize {
        match self {
            Class::Number => 0,
            Class::Character => tag_index(layout::CHAR),
            Class::Nothing => tag_index(layout::NOTHING),
            Class::Primitive => tag_index(layout::PRIM),
            Class::Object => tag_index(layout::OBJECT),
            Class::Array(elem, rank) => Array::class_of(elem, rank),
        }
    }

    /// The index of a value's class, which is below `COUNT`.
    #[inline(always)]
    pub fn index_of(value: &Value) -> usize {
        match value.as_array() {
            Some(array) => array.class(),
            None => tag_index(value.bits()),
        }
    }
}

/// A set of classes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Classes(pub(super) u64);

impl Classes {
    pub const NUMBER: Classes = Classes::of(Class::Number);
    pub const CHARACTER: Classes = Classes::of(Class::Character);
    pub const NOTHING: Classes = Classes::of(Class::Nothing);
    /// Numbers and characters.
    pub const DATA: Classes = Classes::NUMBER.or(Classes::CHARACTER);
    pub const ATOM: Classes = Classes::DATA.or(Classes::of(Class::Primitive)).or(Classes::of(Class::Object));
    pub const ARRAY: Classes = Classes::arrays(&Elem::ALL);
    pub const ANY: Classes = Classes::ATOM.or(Classes::ARRAY);

    const fn of(class: Class) -> Classes {
        Classes(1 << class.index())
    }

    /// Arrays of any rank.
    pub const fn arrays(mut elems: &[Elem]) -> Classes {
        let mut all = 0;
        while let [elem, others @ ..] = elems {
            let mut rank = 0;
            while rank <= Array::HIGH_RANK {
                (all, rank) = (all | Classes::of(Class::Array(*elem, rank)).0, rank + 1);
            }
            elems = others;
        }
        Classes(all)
    }

    pub const fn lists(elems: &[Elem]) -> Classes {
        Classes::arrays(elems).ranks(1, 1)
    }

    /// Arrays of one rank whose elements are moved alike.
    const fn stored<S: Storage>(rank: usize) -> Classes {
        let elems: &[Elem] = match S::LIKE {
            Elem::I8 => &[Elem::I8, Elem::C8],
            Elem::I16 => &[Elem::I16, Elem::C16],
            Elem::I32 => &[Elem::I32, Elem::C32],
            _ => &[S::LIKE],
        };
        Classes::arrays(elems).ranks(rank, rank)
    }

    /// Only the arrays whose ranks are from `low` to `high`.
    pub const fn ranks(self, low: usize, high: usize) -> Classes {
        let (start, end) = (Class::Array(Elem::Bit, low).index(), Class::Array(Elem::Boxed, high).index() + 1);
        Classes(self.0 & ((1 << end) - (1 << start)))
    }

    pub const fn or(self, other: Classes) -> Classes {
        Classes(self.0 | other.0)
    }

    const fn are_within(self, others: Classes) -> bool {
        self.0 & !others.0 == 0
    }

    /// What all of these classes have in common.
    pub(super) const fn facts(self) -> Facts {
        let (mut rank, mut elem, mut index) = (None, None, 0);
        while index < Elem::ALL.len() {
            if self.are_within(Classes::arrays(&[Elem::ALL[index]])) {
                elem = Some(Elem::ALL[index]);
            }
            if index < Array::HIGH_RANK && self.are_within(Classes::ARRAY.ranks(index, index)) {
                rank = Some(index);
            }
            index += 1;
        }
        Facts {
            is_array: self.are_within(Classes::ARRAY),
            is_number: self.are_within(Classes::NUMBER),
            is_unboxed: self.0 & Classes::ARRAY.or(Classes::of(Class::Object)).0 == 0,
            has_low_rank: self.are_within(Classes::ARRAY.ranks(0, 2)),
            rank,
            elem,
        }
    }

    pub fn iter(self) -> impl Iterator<Item = Class> {
        let atoms = [Class::Number, Class::Character, Class::Nothing, Class::Primitive, Class::Object];
        let arrays = (0..=Array::HIGH_RANK).flat_map(|rank| Elem::ALL.map(|elem| Class::Array(elem, rank)));
        atoms.into_iter().chain(arrays).filter(move |class| self.0 >> class.index() & 1 == 1)
    }
}

/// What a leaf need not test about an argument.
#[derive(Clone, Copy)]
pub(super) struct Facts {
    is_array: bool,
    is_number: bool,
    is_unboxed: bool,
    has_low_rank: bool,
    rank: Option<usize>,
    elem: Option<Elem>,
}

impl Facts {
    /// Tells the compiler, which then drops the tests of them that safe accessors make.
    ///
    /// # Safety
    /// They must be those of classes that include the value's.
    #[inline(always)]
    pub unsafe fn assume(self, value: &Value) {
        use std::hint::assert_unchecked;
        // SAFETY: the caller's promise.
        unsafe {
            assert_unchecked(!self.is_number || value.is_number());
            assert_unchecked(!self.is_unboxed || !value.is_heap());
            if self.is_array {
                let array = value.as_array().unwrap_unchecked();
                assert_unchecked(!self.has_low_rank || array.rank() <= 2);
                if let Some(rank) = self.rank {
                    assert_unchecked(array.rank() == rank);
                }
                if let Some(elem) = self.elem {
                    assert_unchecked(array.elem() == elem);
                }
            }
        }
    }
}

/// The classes of the arrays that are stored in one way.
pub(super) trait Stored: Storage + Sized {
    /// By rank.
    const CELLS: [Classes; 3] = [Classes::stored::<Self>(0), Self::LIST, Self::TABLE];
    const LIST: Classes = Classes::stored::<Self>(1);
    const TABLE: Classes = Classes::stored::<Self>(2);
}

impl<S: Storage> Stored for S {}
