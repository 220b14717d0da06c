//! Values, and how a host looks into them.

use std::fmt;

use rasher_primitives as prims;
use rasher_value as inner;
use rasher_value::{Form, Symbol, format, heap, stack};

/// Any BQN value.
///
/// Cloning shares, and never copies an array. A value belongs to its thread, not to an instance: it may be given to
/// any [`Bqn`](crate::Bqn) on that thread, and may outlive them all.
///
/// `From` makes one from a number, a `bool`, a `char`, a string, or a vector, array or slice of those, and `TryFrom`
/// converts it back. `==` is Match (`≡`), and `Display` is `•Fmt`.
#[derive(Clone)]
#[repr(transparent)]
pub struct Value(pub(crate) inner::Value);

/// The seven types of BQN, in the order of `•Type`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs, reason = "the names are the language's")]
pub enum Type {
    Array,
    Number,
    Character,
    Function,
    Modifier1,
    Modifier2,
    Namespace,
}

/// An array's elements in index order, as they are stored.
///
/// The runtime picks any type that holds them: `1‿2‿3` may be `I8` or `F64`, even if it came from a `Vec<f64>`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Data<'a> {
    /// Booleans, 64 to a word, with the first in the lowest bit. Any bits after the last are zero.
    Bits(&'a [u64]),
    /// Integers.
    I8(&'a [i8]),
    /// Integers.
    I16(&'a [i16]),
    /// Integers.
    I32(&'a [i32]),
    /// Numbers.
    F64(&'a [f64]),
    /// The code points of characters. This is Latin-1, not UTF-8.
    C8(&'a [u8]),
    /// The code points of characters.
    C16(&'a [u16]),
    /// The code points of characters.
    C32(&'a [u32]),
    /// Any values.
    Values(&'a [Value]),
}

/// The parts of a compound function, in the order in which they are written.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Parts {
    /// `G H`
    Atop(Value, Value),
    /// `F G H`
    Fork(Value, Value, Value),
    /// `F _modifier`
    Modifier1(Value, Value),
    /// `F _modifier_ G`
    Modifier2(Value, Value, Value),
}

impl Value {
    /// Views values of the runtime as public ones.
    fn slice_of(values: &[inner::Value]) -> &[Value] {
        // SAFETY: `Value` is a transparent wrapper, and the result borrows from `values`.
        unsafe { std::slice::from_raw_parts(values.as_ptr().cast(), values.len()) }
    }

    /// `•Type`
    pub fn type_of(&self) -> Type {
        match self.0.type_of() {
            inner::Type::Array => Type::Array,
            inner::Type::Number => Type::Number,
            inner::Type::Character => Type::Character,
            inner::Type::Function => Type::Function,
            inner::Type::Modifier1 => Type::Modifier1,
            inner::Type::Modifier2 => Type::Modifier2,
            inner::Type::Namespace => Type::Namespace,
        }
    }

    /// `≢`, which is empty for an atom.
    pub fn shape(&self) -> &[usize] {
        self.0.shape()
    }

    /// The elements in index order, as `⥊` gives them. An atom is its own only element.
    pub fn elements(&self) -> impl DoubleEndedIterator<Item = Value> + ExactSizeIterator {
        let array = self.0.as_array();
        let element = move |index| Value(array.map_or_else(|| self.0.clone(), |array| array.get(index)));
        (0..array.map_or(1, inner::Array::count)).map(element)
    }

    /// An array's storage, borrowed without a copy.
    pub fn data(&self) -> Option<Data<'_>> {
        Some(match self.0.as_array()?.data() {
            inner::Data::Bit(bits) => Data::Bits(bits.words),
            inner::Data::I8(integers) => Data::I8(integers),
            inner::Data::I16(integers) => Data::I16(integers),
            inner::Data::I32(integers) => Data::I32(integers),
            inner::Data::F64(numbers) => Data::F64(numbers),
            inner::Data::C8(code_points) => Data::C8(code_points),
            inner::Data::C16(code_points) => Data::C16(code_points),
            inner::Data::C32(code_points) => Data::C32(code_points),
            inner::Data::Boxed(values) => Data::Values(Value::slice_of(values)),
        })
    }

    /// An array's fill element, if it has one.
    pub fn fill(&self) -> Option<Value> {
        let array = self.0.as_array()?;
        stack::enter_kept(|| heap::without_refusal(|| prims::fill_element(array).ok().flatten())).map(Value)
    }

    /// A primitive's glyph.
    pub fn glyph(&self) -> Option<char> {
        self.0.as_prim().map(|prim| prim.glyph())
    }

    /// The parts of a train, or of a modifier with its operands.
    pub fn decompose(&self) -> Option<Parts> {
        let derived = self.0.as_derived()?;
        let [f, g, h] = derived.parts().clone().map(Value);
        Some(match derived.form() {
            Form::Atop => Parts::Atop(g, h),
            Form::Fork => Parts::Fork(f, g, h),
            Form::Modifier1 => Parts::Modifier1(f, g),
            Form::Modifier2 => Parts::Modifier2(f, g, h),
        })
    }

    /// The current value of a namespace's field. As in BQN, case and underscores in the name do not matter.
    pub fn field(&self, name: &str) -> Option<Value> {
        self.0.as_namespace()?.get(Symbol::existing(name)?).map(Value)
    }

    /// A namespace's fields, with names in lowercase and without underscores. Other values have none.
    pub fn fields(&self) -> impl Iterator<Item = (String, Value)> {
        self.0.as_namespace().into_iter().flat_map(|namespace| {
            namespace.names().filter_map(|name| Some((name.to_string(), Value(namespace.get(name)?))))
        })
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Value) -> bool {
        stack::enter_kept(|| prims::matches(&self.0, &other.0))
    }
}

/// A value that is too large to format is described in a few words instead.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&stack::enter_kept(|| format::display(&self.0).unwrap_or_else(|_| format::describe(&self.0))))
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
