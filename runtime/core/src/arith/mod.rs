//! Pervasive arithmetic, logic and comparison.
//!
//! The definition is `scalar` for numbers, `atom` for other atoms, and `nested` for arrays. Where no argument is
//! boxed, `flat` chooses a kernel that gives the same results and `run` runs it, unless the lists are `short`.

mod atom;
mod flat;
mod nested;
pub mod numeric;
pub mod pairing;
mod run;
pub mod scalar;
mod short;

use rasher_kernels::arith::LOG;

use self::flat::atom_type;
use self::numeric::Monadic;
use self::pairing::Pairing;
use self::run::{Atom, Plan, run};
use crate::error::Result;
use crate::value::{Array, Elem, Value, heap};

/// A table of booleans with this many rows is made sooner by selecting from the only two that there can be.
const MIN_SELECTED_ROWS: usize = 64;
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
#[inline]
pub fn dyadic(prim: Prim, w: Value, x: Value) -> Result<Value> {
    match short::length(prim, &w, &x) {
        Some(length) => short::dyadic(prim, w, x, length),
        None => by_kernel(prim, w, x),
    }
}

/// As `dyadic`, going straight to a kernel if there is one for the arguments as they are.
#[inline(never)]
fn by_kernel(prim: Prim, w: Value, x: Value) -> Result<Value> {
    let (w, x) = match (w.try_array(), x.try_array()) {
        (Ok(w), Ok(x)) => match flat::plain_kernel(prim, (w.elem(), x.elem()), w.as_value(), x.as_value()) {
            Some(kernel) if pairing::same_shape(&w, &x) => return run(Plan::new(prim, kernel), w, x),
            _ => (w.into(), x.into()),
        },
        (Ok(w), Err(x)) => match flat::plain_kernel(prim, (w.elem(), atom_type(&x, w.elem())), w.as_value(), &x) {
            Some(kernel) => return run(Plan::new(prim, kernel), w, Atom(x)),
            None => (w.into(), x),
        },
        (Err(w), Ok(x)) => match flat::plain_kernel(prim, (atom_type(&w, x.elem()), x.elem()), &w, x.as_value()) {
            Some(kernel) => return run(Plan::new(prim, kernel), Atom(w), x),
            None => (w, x.into()),
        },
        (Err(w), Err(x)) => return atom::dyadic(prim, &w, &x),
    };
    general(prim, w, x)
}

/// As `dyadic`, where at least one argument is an array.
#[inline(never)]
fn general(prim: Prim, w: Value, x: Value) -> Result<Value> {
    let aligned = w.as_array().zip(x.as_array()).is_none_or(|(w, x)| pairing::same_shape(w, x));
    if !aligned {
        pairing::agree(format_args!("𝕨{prim}𝕩"), &w, &x)?;
    }
    match flat::types(prim, &w, &x) {
        Some(types) if aligned => flat::dyadic(prim, types, w, x, None),
        Some(types) if let Some(pairing) = Pairing::at_rank(w.shape(), 0, x.shape(), 0) => {
            flat::dyadic(prim, types, w, x, Some(&pairing))
        }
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
    if w.elem() == Elem::Bit && w.count() >= MIN_SELECTED_ROWS && x.elem().is_number() && x.count() > 0 {
        // The result must be possible before the two rows are worth making.
        heap::check_available(w.count().saturating_mul(x.count()) / 8).ok()?;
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
