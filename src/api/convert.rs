//! Conversions between values and Rust's types.
//!
//! Making a value fails only as making a `Vec` does. If it goes past a memory limit, the run stops afterwards.

use rasher_system::argument;
use rasher_value as inner;
use rasher_value::{Array, Collector, format, heap};

use crate::{Error, Result, Value};

/// An array of any rank, to be converted to or from a [`Value`] with `TryFrom`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Shaped<T> {
    /// The length of each axis.
    pub shape: Vec<usize>,
    /// The elements in index order. There must be as many as the product of the shape.
    pub elements: Vec<T>,
}

#[cold]
fn mismatch(needed: &str, value: &Value) -> Error {
    Error::of(&argument::invalid("The value", needed, &value.0))
}

fn list(elements: impl ExactSizeIterator<Item = Value>) -> Array {
    let mut list = heap::without_refusal(|| Collector::new(elements.len())).expect("the list fits in memory");
    elements.for_each(|element| list.push(element.0));
    list.finish_list()
}

fn elements<T: TryFrom<Value, Error: Into<Error>>>(array: &Value) -> Result<Vec<T>> {
    array.elements().map(|element| T::try_from(element).map_err(Into::into)).collect()
}

/// Lets an owned value be converted as a borrowed one is.
macro_rules! also_from_owned {
    ($([$($generics:tt)*] $type:ty),*) => {$(
        impl<$($generics)*> TryFrom<Value> for $type {
            type Error = Error;

            #[inline]
            fn try_from(value: Value) -> Result<$type> {
                (&value).try_into()
            }
        }
    )*};
}

also_from_owned! {
    [] f64, [] bool, [] char, [] String,
    [T: TryFrom<Value, Error: Into<Error>>] Vec<T>,
    [T: TryFrom<Value, Error: Into<Error>>, const N: usize] [T; N],
    [T: TryFrom<Value, Error: Into<Error>>] Shaped<T>
}

macro_rules! integers {
    ($($type:ty)*) => {$(
        /// Numbers are doubles, so an integer beyond 2⁵³ is rounded.
        impl From<$type> for Value {
            #[inline]
            fn from(integer: $type) -> Value {
                (integer as f64).into()
            }
        }

        impl TryFrom<&Value> for $type {
            type Error = Error;

            #[inline]
            fn try_from(value: &Value) -> Result<$type> {
                let large = || Some(value.0.as_number().filter(|number| number.fract() == 0.0)? as i128);
                let integer = value.0.as_integer().map(i128::from).or_else(large);
                let integer = integer.and_then(|integer| integer.try_into().ok());
                integer.ok_or_else(|| mismatch(concat!("an integer that fits in ", stringify!($type)), value))
            }
        }

        also_from_owned!([] $type);
    )*};
}

integers!(i8 i16 i32 i64 isize u8 u16 u32 u64 usize);

impl From<f64> for Value {
    #[inline]
    fn from(number: f64) -> Value {
        Value(number.into())
    }
}

impl From<f32> for Value {
    #[inline]
    fn from(number: f32) -> Value {
        f64::from(number).into()
    }
}

impl TryFrom<&Value> for f64 {
    type Error = Error;

    #[inline]
    fn try_from(value: &Value) -> Result<f64> {
        value.0.as_number().ok_or_else(|| mismatch("a number", value))
    }
}

impl From<bool> for Value {
    #[inline]
    fn from(boolean: bool) -> Value {
        Value(boolean.into())
    }
}

impl TryFrom<&Value> for bool {
    type Error = Error;

    #[inline]
    fn try_from(value: &Value) -> Result<bool> {
        value.0.as_bool().ok_or_else(|| mismatch("0 or 1", value))
    }
}

impl From<char> for Value {
    #[inline]
    fn from(character: char) -> Value {
        Value(character.into())
    }
}

impl TryFrom<&Value> for char {
    type Error = Error;

    #[inline]
    fn try_from(value: &Value) -> Result<char> {
        value.0.as_char().and_then(char::from_u32).ok_or_else(|| mismatch("a character other than a surrogate", value))
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Value {
        Value(text.into())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Value {
        text.as_str().into()
    }
}

impl From<&String> for Value {
    fn from(text: &String) -> Value {
        text.as_str().into()
    }
}

impl TryFrom<&Value> for String {
    type Error = Error;

    fn try_from(value: &Value) -> Result<String> {
        argument::string(&value.0, "The value").map(String::from).map_err(|error| Error::of(&error))
    }
}

impl From<&Value> for Value {
    #[inline]
    fn from(value: &Value) -> Value {
        value.clone()
    }
}

impl<T: Into<Value>> From<Vec<T>> for Value {
    fn from(elements: Vec<T>) -> Value {
        Value(list(elements.into_iter().map(Into::into)).into())
    }
}

impl<T: Into<Value>, const N: usize> From<[T; N]> for Value {
    fn from(elements: [T; N]) -> Value {
        Value(list(elements.into_iter().map(Into::into)).into())
    }
}

impl<T: Into<Value> + Clone> From<&[T]> for Value {
    fn from(elements: &[T]) -> Value {
        Value(list(elements.iter().cloned().map(Into::into)).into())
    }
}

impl<T: Into<Value>> FromIterator<T> for Value {
    fn from_iter<I: IntoIterator<Item = T>>(elements: I) -> Value {
        Vec::from_iter(elements).into()
    }
}

impl<T: TryFrom<Value, Error: Into<Error>>> TryFrom<&Value> for Vec<T> {
    type Error = Error;

    fn try_from(value: &Value) -> Result<Vec<T>> {
        if value.shape().len() == 1 { elements(value) } else { Err(mismatch("a list", value)) }
    }
}

impl<T: TryFrom<Value, Error: Into<Error>>, const N: usize> TryFrom<&Value> for [T; N] {
    type Error = Error;

    fn try_from(value: &Value) -> Result<[T; N]> {
        let elements = (value.shape() == [N]).then(|| elements(value)).transpose()?;
        let elements = elements.and_then(|elements| elements.try_into().ok());
        elements.ok_or_else(|| mismatch(&format!("a list of length {N}"), value))
    }
}

impl<T: Into<Value>> TryFrom<Shaped<T>> for Value {
    type Error = Error;

    fn try_from(Shaped { shape, elements }: Shaped<T>) -> Result<Value> {
        let (needed, given) = (inner::element_count(&shape).map_err(|error| Error::of(&error))?, elements.len());
        if needed != given {
            let shape = format::shape(&shape);
            return Err(Error::new(format_args!("Shape {shape} needs {needed} elements, but there are {given}")));
        }
        let array = list(elements.into_iter().map(Into::into)).reshaped(&shape);
        array.map(|array| Value(array.into())).map_err(|error| Error::of(&error))
    }
}

impl<T: TryFrom<Value, Error: Into<Error>>> TryFrom<&Value> for Shaped<T> {
    type Error = Error;

    fn try_from(value: &Value) -> Result<Shaped<T>> {
        if !value.0.is_array() {
            return Err(mismatch("an array", value));
        }
        Ok(Shaped { shape: value.shape().into(), elements: elements(value)? })
    }
}
