//! Arithmetic on atoms of any type.

use std::cmp::Ordering;

use rasher_value::error::{Result, bail};
use rasher_value::format::describe;
use rasher_value::{MAX_CODE_POINT, Prim, Value, exact_integer};

use super::scalar;

#[inline(never)]
pub fn monadic(prim: Prim, x: &Value) -> Result<Value> {
    match x.as_number() {
        Some(x) => Ok(Value::computed(scalar::monadic(prim, x))),
        None => bail!("{prim}𝕩: Needs numbers, but got {}", describe(x)),
    }
}

#[inline(never)]
pub fn dyadic(prim: Prim, w: &Value, x: &Value) -> Result<Value> {
    if let (Some(w), Some(x)) = (w.as_number(), x.as_number()) {
        return Ok(Value::computed(scalar::dyadic(prim, w, x)));
    }
    let needs = match prim {
        Prim::Equals => return Ok(crate::matches_or_stops(w, x)?.into()),
        Prim::NotEquals => return Ok((!crate::matches_or_stops(w, x)?).into()),
        _ if prim.is_comparison() => match order(w, x) {
            Some(order) => return Ok(Value::computed(scalar::dyadic(prim, f64::from(order as i8), 0.0))),
            None => "numbers or characters",
        },
        Prim::Add | Prim::Subtract | Prim::Span => match (w.as_char(), x.as_char(), code(w).zip(code(x))) {
            (Some(_), Some(_), Some((w, x))) if prim != Prim::Add => return Ok(scalar::dyadic(prim, w, x).into()),
            (Some(_), None, Some(codes)) => return character(prim, w, x, codes),
            (None, Some(_), Some(codes)) if prim == Prim::Add => return character(prim, x, w, codes),
            _ if prim == Prim::Add => "numbers, or a character and a number",
            _ => "numbers, or a character and then a number or character",
        },
        _ => "numbers",
    };
    bail!("𝕨{prim}𝕩: Needs {needs}, but got {} and {}", describe(w), describe(x))
}

/// A number, or a character's code point.
#[inline(always)]
fn code(atom: &Value) -> Option<f64> {
    atom.as_number().or(atom.as_char().map(f64::from))
}

/// The order of two atoms that are not both numbers. Characters come after numbers.
fn order(w: &Value, x: &Value) -> Option<Ordering> {
    code(w).and(code(x)).map(|_| w.as_char().cmp(&x.as_char()))
}

fn character(prim: Prim, w: &Value, x: &Value, (left, right): (f64, f64)) -> Result<Value> {
    let whole = exact_integer(left).and(exact_integer(right)).is_some();
    let result = scalar::dyadic(prim, left, right);
    // Span subtracts first, and that too must give a character.
    let least = if prim == Prim::Span { 1.0 } else { 0.0 };
    if !whole || result < least || result > MAX_CODE_POINT.into() {
        bail!("𝕨{prim}𝕩: {}{prim}{} is not a character", describe(w), describe(x));
    }
    Ok(Value::character(result as u32))
}
