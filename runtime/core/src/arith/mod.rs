//! Pervasive arithmetic, logic and comparison.
//!
//! The definition is `scalar` for numbers, `atom` for other atoms, and `nested` for arrays. `flat` gives the same
//! results with kernels, where no argument is boxed.

mod atom;
mod flat;
mod nested;
pub mod numeric;
pub mod pairing;
pub mod scalar;

use rasher_kernels::arith::LOG;

use self::numeric::Monadic;
use self::pairing::Pairing;
use crate::error::Result;
use crate::value::{Array, Elem, MIN_NARROWED, Value};
use crate::{Prim, prims};

/// For `prim.is_monadic_arithmetic()`.
pub fn monadic(prim: Prim, x: Value) -> Result<Value> {
    match x.try_array() {
        Ok(x) if x.elem().is_number() => flat::monadic(prim, x),
        Ok(x) => nested::monadic(x, &|x| monadic(prim, x)),
        Err(x) => atom::monadic(prim, &x),
    }
}

/// For `prim.is_dyadic_arithmetic()`.
pub fn dyadic(prim: Prim, w: Value, x: Value) -> Result<Value> {
    match (w.as_array(), x.as_array()) {
        (None, None) => return atom::dyadic(prim, &w, &x),
        (Some(left), Some(right)) if !pairing::same_shape(left, right) => return broadcast(prim, w, x),
        _ => {}
    }
    match flat::types(prim, &w, &x) {
        Some(types) => flat::aligned(prim, types, w, x),
        None => nested::dyadic(prim, w, x, &|w, x| dyadic(prim, w, x)),
    }
}

/// As `dyadic`, for arrays of different shapes.
#[inline(never)]
fn broadcast(prim: Prim, w: Value, x: Value) -> Result<Value> {
    pairing::agree(format_args!("𝕨{prim}𝕩"), &w, &x)?;
    match (flat::types(prim, &w, &x), Pairing::at_rank(w.shape(), 0, x.shape(), 0)) {
        (Some(types), Some(pairing)) => flat::dyadic(prim, types, w, x, Some(&pairing)),
        _ => nested::dyadic(prim, w, x, &|w, x| dyadic(prim, w, x)),
    }
}

/// `w prim⎉k x` for `prim.is_dyadic_arithmetic()`, where the first `w_frame` and `x_frame` axes are the frames.
/// `None` if there is no fast way, which includes every case with an error or an empty argument.
pub fn at_rank(prim: Prim, w: &Array, w_frame: usize, x: &Array, x_frame: usize) -> Option<Array> {
    let pairing = Pairing::at_rank(w.shape(), w_frame, x.shape(), x_frame)?;
    paired(prim, w, x, &pairing)?.ok()
}

/// `w prim⌜ x` for `prim.is_dyadic_arithmetic()`, if there is a fast way.
pub fn table(prim: Prim, w: &Array, x: &Array) -> Option<Result<Array>> {
    if w.elem() == Elem::Bit && w.count() >= MIN_NARROWED && x.elem().is_number() && x.count() > 0 {
        // There are only two different rows.
        let rows = table(prim, &Array::build_bits(&[2], |words| words[0] = 0b10).ok()?, x)?.ok()?;
        return Some(prims::dyadic(Prim::Select)(w.clone().into(), rows.into()).map(Value::into_array));
    }
    paired(prim, w, x, &Pairing::table(w.shape(), x.shape())?)
}

fn paired(prim: Prim, w: &Array, x: &Array, pairing: &Pairing) -> Option<Result<Array>> {
    let (w, x) = (w.as_value(), x.as_value());
    let types = flat::types(prim, w, x)?;
    Some(flat::dyadic(prim, types, w.clone(), x.clone(), Some(pairing)).map(Value::into_array))
}

/// `⋆⁼`
pub fn logarithm(w: Option<Value>, x: Value) -> Result<Value> {
    let log = Monadic { name: "⋆⁼", scalar: scalar::log, kernel: Some(&LOG) };
    let Some(w) = w else { return log.call(x) };
    pairing::agree("𝕨⋆⁼𝕩", &w, &x)?;
    dyadic(Prim::Divide, log.call(x)?, log.call(w)?)
}
