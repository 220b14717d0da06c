//! Working out fill elements, which arrays record only lazily. Where no fill is known, functions pad with `0`.

use rasher_kernels::bits;
use rasher_kernels::structure::Stride;
use rasher_value::error::Result;
use rasher_value::{Array, Elem, Element, Fill, Value, stack, with_element};

use super::cells::{like, same_shape};

/// The fill element, if the array has one.
pub fn fill_element(x: &Array) -> Result<Option<Value>> {
    x.fill_source().map_or(Ok(None), to_fill)
}

/// The value with its numbers made `0` and its characters `' '`. None if it holds anything else.
fn to_fill(x: &Value) -> Result<Option<Value>> {
    let Some(array) = x.as_array() else {
        return Ok(if x.is_number() { Some(0.into()) } else { x.as_char().map(|_| ' '.into()) });
    };
    let Some(elements) = array.try_slice::<Value>() else {
        let mut out = Array::new(if array.elem().is_number() { Elem::Bit } else { Elem::C8 }, array.shape())?;
        out.bytes_mut().fill(if array.elem().is_number() { 0 } else { b' ' });
        return Ok(Some(out.into()));
    };
    let mut out = like(array, array.shape())?;
    let fills = out.slice_mut::<Value>();
    for (index, element) in elements.iter().enumerate() {
        stack::check_interrupt()?;
        let repeats = index > 0 && element.bits() == elements[index - 1].bits();
        let fill = if repeats { Some(fills[index - 1].clone()) } else { stack::deepen(|| to_fill(element))? };
        let Some(fill) = fill else { return Ok(None) };
        fills[index] = fill;
    }
    Ok(Some(out.into()))
}

/// An array of this shape that holds only the fill of `x`, in the type of `x`.
pub fn padding(x: &Array, shape: &[usize]) -> Result<Array> {
    let mut out = like(x, shape)?;
    let count = out.count();
    pad(&mut out, x, Stride::new(0, 0), count, 1)?;
    Ok(out)
}

/// Writes the fill of `x` over `rows` runs of `length` elements, in a unique array of the same type.
pub fn pad(out: &mut Array, x: &Array, to: Stride, length: usize, rows: usize) -> Result<()> {
    if length == 0 {
        return Ok(());
    }
    let fill = if x.elem() == Elem::Boxed { fill_element(x)? } else { x.fill_source().cloned() }.unwrap_or(0.into());
    with_element!(out.elem(), T => {
        let (out, fill) = (out.slice_mut::<T>(), T::from_value(&fill).expect("a type holds its own fill"));
        if length == 1 {
            (0..rows).for_each(|row| out[to.at(row)].clone_from(&fill));
        } else {
            (0..rows).for_each(|row| out[to.at(row)..][..length].fill(T::clone(&fill)));
        }
    }, Bit => {
        let out = out.words_mut();
        if length == 1 {
            (0..rows).map(|row| to.at(row)).for_each(|at| out[at / 64] &= !(1 << (at % 64)));
        } else {
            (0..rows).for_each(|row| bits::fill(out, to.at(row), length, false));
        }
    });
    Ok(())
}

/// Whether two values give the same fill, as far as a glance can tell. The specification leaves a result's fill open
/// when they do not, so a deep difference need not be found, and joining never takes time for what it does not copy.
#[inline]
pub fn alike(a: &Value, b: &Value) -> bool {
    const GLANCE: usize = 8;
    fn alike(a: &Value, b: &Value, budget: &mut usize) -> bool {
        let (Some(a), Some(b)) = (a.as_array(), b.as_array()) else {
            return a.is_number() && b.is_number() || a.as_char().and(b.as_char()).is_some();
        };
        if !same_shape(a.shape(), b.shape()) {
            return false;
        }
        if a.count() > 0 && a.elem() != Elem::Boxed && b.elem() != Elem::Boxed {
            return a.elem().is_number() == b.elem().is_number();
        }
        let mut pairs = a.iter().zip(b.iter());
        while *budget > 0
            && let Some((a, b)) = pairs.next()
        {
            *budget -= 1;
            if !alike(&a, &b, budget) {
                return false;
            }
        }
        true
    }
    a.bits() == b.bits() || alike(a, b, &mut { GLANCE })
}

/// What the fill is like for an array, or for an atom once it is enclosed.
#[inline(always)]
pub fn fill_source(x: &Value) -> Option<&Value> {
    x.as_array().map_or(Some(x), Array::fill_source)
}

/// The fill of `first`, if all the others have it too.
#[inline]
pub fn shared_fill(first: &Value, others: &[Value]) -> Fill {
    let is_shared = |own: &&Value| others.iter().all(|other| fill_source(other).is_some_and(|other| alike(own, other)));
    fill_source(first).filter(is_shared).cloned().map_or(Fill::Unknown, Fill::Like)
}
