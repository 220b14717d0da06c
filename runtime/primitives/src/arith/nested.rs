//! Pervasion: a function goes to each element, and the result's fill is the function of the arguments' fills.

use rasher_value::error::{Result, bail};
use rasher_value::{Array, Elem, Fill, Prim, Value, stack};

use super::pairing::Side;
use super::{atom, pairing, points};

/// `f`, which takes numbers only, of each element.
#[inline(never)]
pub fn monadic(x: Array, f: &dyn Fn(Value) -> Result<Value>) -> Result<Value> {
    stack::check()?;
    let fill = fill(Prim::Multiply, &0.into(), x.as_value());
    filled(pairing::map(x.into(), f)?, fill)
}

/// `f`, which takes the same types as `prim`, of each pair of elements. The shapes must agree.
#[inline(always)]
pub fn dyadic(prim: Prim, w: Value, x: Value, f: impl Fn(Value, Value) -> Result<Value>) -> Result<Value> {
    stack::check()?;
    let fill = fill(prim, &w, &x);
    if w.rank().max(x.rank()) == 1
        && let Some((w, x)) = Side::of_elements(&w).zip(Side::of_elements(&x))
        && let Some(list) = points::dyadic(prim, w, x)
    {
        return filled(list, fill);
    }
    filled(pairing::zip(w, x, f)?, fill)
}

#[inline(always)]
fn filled(result: Array, fill: Fill) -> Result<Value> {
    Ok(match fill {
        Fill::Like(like) if result.count() == 0 => {
            Array::new(Elem::of(&like), result.shape())?.with_fill(Fill::Like(like))
        }
        fill => result.with_fill(fill),
    }
    .into())
}

#[inline(always)]
fn fill(prim: Prim, w: &Value, x: &Value) -> Fill {
    let has_none = |side: &Value| side.as_array().is_some_and(|array| array.fill_source().is_none());
    if has_none(w) || has_none(x) { Fill::Unknown } else { known_fill(prim, w, x) }
}

fn known_fill(prim: Prim, w: &Value, x: &Value) -> Fill {
    if follows_first(w) && follows_first(x) {
        return Fill::LikeFirst;
    }
    fill_of_fills(prim, w, x)
}

/// Whether there is a first element, and the fill is made from it.
fn follows_first(x: &Value) -> bool {
    let Some(array) = x.as_array() else { return true };
    match array.fill() {
        _ if array.count() == 0 => false,
        Fill::Like(like) => array.try_slice::<Value>().is_none_or(|values| have_one_outline(&values[0], &like)),
        Fill::LikeFirst => true,
        Fill::Unknown => false,
    }
}

/// Whether two values plainly give the same fill, and have the same fills within them.
fn have_one_outline(a: &Value, b: &Value) -> bool {
    let is_dense = |array: &&Array| array.count() > 0 && array.elem() != Elem::Boxed;
    let dense = a.as_array().filter(is_dense).zip(b.as_array().filter(is_dense));
    a.bits() == b.bits()
        || dense.is_some_and(|(a, b)| pairing::same_shape(a, b) && a.elem().is_number() == b.elem().is_number())
}

fn fill_of_fills(prim: Prim, w: &Value, x: &Value) -> Fill {
    let fill = |x: &Value| x.as_array().map_or_else(|| Fill::Like(x.clone()), Array::inherited_fill);
    match (fill(w), fill(x)) {
        (Fill::Like(w), Fill::Like(x)) => outline(prim, w, x).map_or(Fill::Unknown, Fill::Like),
        _ => Fill::Unknown,
    }
}

/// A value with the structure and types of `w prim x`, whatever the numbers and characters in them.
///
/// Only its empty arrays get a fill worked out. Doing that for all would double the work at each level of nesting.
fn outline(prim: Prim, w: Value, x: Value) -> Result<Value> {
    stack::check()?;
    if !w.is_array() && !x.is_array() {
        let blank = |atom: &Value| match atom.as_char() {
            Some(_) => Ok(' '.into()),
            None if atom.is_number() => Ok(0.into()),
            None => bail!("Only data has a fill"),
        };
        return atom::dyadic(prim, &blank(&w)?, &blank(&x)?);
    }
    let is_empty = pairing::agree(prim, &w, &x)?.contains(&0);
    let fill = if is_empty { fill_of_fills(prim, &w, &x) } else { Fill::LikeFirst };
    filled(pairing::zip(w, x, |w, x| outline(prim, w, x))?, fill)
}
