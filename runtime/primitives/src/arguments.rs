//! Checking arguments. `name` is the call as messages show it, such as `𝕨↑𝕩`.

use rasher_kernels::structure::{Ints, IntsMut};
use rasher_value::error::{Error, Result, bail};
use rasher_value::format::describe;
use rasher_value::{Array, Elem, MAX_RANK, MIN_NARROWED, Value};
use smallvec::SmallVec;

/// An integer for each of some leading axes.
pub type Amounts = SmallVec<[i64; 4]>;

/// An argument, named by `side`, that must have an axis.
#[inline(always)]
pub fn with_axis(name: &str, side: char, x: Value) -> Result<Array> {
    if x.rank() == 0 {
        return Err(has_no_axis(name, side, &x));
    }
    Ok(x.into_array())
}

#[cold]
fn has_no_axis(name: &str, side: char, x: &Value) -> Error {
    Error::new(format_args!("{name}: {side} must have rank 1 or more, but it is {}", describe(x)))
}

/// A right argument that must be a list.
#[inline]
pub fn list(name: &str, x: Value) -> Result<Array> {
    if x.rank() != 1 {
        bail!("{name}: 𝕩 must be a list, but it is {}", describe(&x));
    }
    Ok(x.into_array())
}

#[cold]
fn not_a(name: &str, kind: &str, value: &Value) -> Error {
    match value.as_number() {
        Some(number) if number.abs() >= i64::MAX as f64 => {
            Error::new(format!("{name}: {} is out of range", describe(value)))
        }
        _ => Error::new(format!("{name}: Expected {kind}, but got {}", describe(value))),
    }
}

#[inline]
pub fn integer(name: &str, value: &Value) -> Result<i64> {
    value.as_integer().ok_or_else(|| not_a(name, "an integer", value))
}

#[inline]
pub fn natural(name: &str, value: &Value) -> Result<usize> {
    value.as_natural().ok_or_else(|| not_a(name, "a natural number", value))
}

/// The position that an index names on an axis. A negative index counts from the end.
#[inline]
pub fn position(name: &str, index: &Value, length: usize) -> Result<usize> {
    let signed = integer(name, index)?;
    let position = if signed < 0 { signed + length as i64 } else { signed } as usize;
    if position >= length {
        bail!("{name}: Index {} is out of range for length {length}", describe(index));
    }
    Ok(position)
}

/// The elements of a left argument that has one for each of some axes, each read by `read`.
#[inline]
pub fn per_axis<A: smallvec::Array>(
    name: &str,
    w: &Value,
    mut read: impl FnMut(&Value) -> Result<A::Item>,
) -> Result<SmallVec<A>> {
    let mut items = SmallVec::new();
    let Some(array) = w.as_array() else {
        items.push(read(w)?);
        return Ok(items);
    };
    if array.rank() > 1 || array.count() > MAX_RANK {
        bail!("{name}: 𝕨 must be a unit, or a list of at most {MAX_RANK} elements, but it is {}", describe(w));
    }
    for element in array.iter() {
        items.push(read(&element)?);
    }
    Ok(items)
}

#[inline]
pub fn amounts(name: &str, w: &Value) -> Result<Amounts> {
    per_axis(name, w, |amount| integer(name, amount))
}

/// Checks that a left argument with `axes` elements names only axes that `x` has.
#[inline]
pub fn check_axes(name: &str, axes: usize, x: &Array) -> Result<()> {
    if axes > x.rank() {
        bail!("{name}: 𝕩 must have rank {axes} or more for this 𝕨, but it is {}", describe(x.as_value()));
    }
    Ok(())
}

/// Whether any element is an array.
#[inline]
pub fn is_nested(x: &Array) -> bool {
    x.try_slice::<Value>().is_some_and(|elements| elements.iter().any(Value::is_array))
}

/// The array in a type that `ints` accepts, if its elements allow that.
#[inline]
pub fn narrow_ints(x: Array) -> Result<Array> {
    match x.elem() {
        Elem::I8 | Elem::I16 | Elem::I32 => Ok(x),
        _ if x.count() == 0 => Array::new(Elem::I8, x.shape()),
        Elem::Bit => x.copied(Elem::I8),
        _ => match x.narrowest() {
            elem if elem.is_integer() => x.copied(elem.max(Elem::I8)),
            _ => Ok(x),
        },
    }
}

#[inline]
pub fn ints(x: &Array) -> Option<Ints<'_>> {
    x.try_slice().map(Ints::I32).or_else(|| x.try_slice().map(Ints::I8)).or_else(|| x.try_slice().map(Ints::I16))
}

/// The type for `count` natural numbers that are below `limit`.
#[inline]
pub fn index_type(limit: usize, count: usize) -> Elem {
    match limit {
        0x8000_0001.. => Elem::F64,
        _ if count < MIN_NARROWED => Elem::I32,
        0x8001.. => Elem::I32,
        0x81.. => Elem::I16,
        _ => Elem::I8,
    }
}

#[inline]
pub fn ints_mut(x: &mut Array) -> Option<IntsMut<'_>> {
    match x.elem() {
        Elem::I8 => Some(IntsMut::I8(x.slice_mut())),
        Elem::I16 => Some(IntsMut::I16(x.slice_mut())),
        Elem::I32 => Some(IntsMut::I32(x.slice_mut())),
        _ => None,
    }
}
