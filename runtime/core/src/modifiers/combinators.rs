//! Trains and the combinators. Each makes all but the last of its calls, and gives that one to its caller, so that a
//! chain of them takes one native frame. Nothing stands for a missing `w`.

use crate::Prim;
use crate::error::Result;
use crate::value::Value;
use crate::vm::Vm;

/// A function with its `w` and `x`.
pub(crate) type TailCall<'a> = (&'a Value, Value, Value);

/// `w⊣x`
#[inline(always)]
fn left(w: Value, x: &Value) -> Value {
    if w.is_nothing() { x.clone() } else { w }
}

#[inline(always)]
fn is(f: &Value, prim: Prim) -> bool {
    f.as_prim() == Some(prim)
}

#[inline(always)]
pub(crate) fn fork<'a>(vm: &mut Vm, [f, g, h]: [&'a Value; 3], w: Value, x: Value) -> Result<TailCall<'a>> {
    // The arguments go to only one side if they can, so that it may reuse them.
    let known = if f.is_constant() {
        f.clone()
    } else if is(f, Prim::Right) {
        x.clone()
    } else if is(f, Prim::Left) {
        left(w.clone(), &x)
    } else {
        let right = if is(h, Prim::Right) { x.clone() } else { vm.apply(h, w.clone(), x.clone())? };
        return Ok((g, vm.apply(f, w, x)?, right));
    };
    Ok((g, known, if is(h, Prim::Right) { x } else { vm.apply(h, w, x)? }))
}

#[inline(always)]
pub(crate) fn atop<'a>(vm: &mut Vm, f: &'a Value, g: &Value, w: Value, x: Value) -> Result<TailCall<'a>> {
    Ok((f, Value::NOTHING, vm.apply(g, w, x)?))
}

#[inline(always)]
pub(crate) fn before<'a>(vm: &mut Vm, f: &Value, g: &'a Value, w: Value, x: Value) -> Result<TailCall<'a>> {
    let w = if f.is_constant() { f.clone() } else { vm.apply(f, Value::NOTHING, left(w, &x))? };
    Ok((g, w, x))
}

#[inline(always)]
pub(crate) fn after<'a>(vm: &mut Vm, f: &'a Value, g: &Value, w: Value, x: Value) -> Result<TailCall<'a>> {
    if g.is_constant() {
        return Ok((f, if w.is_nothing() { x } else { w }, g.clone()));
    }
    let w = left(w, &x);
    Ok((f, w, vm.apply(g, Value::NOTHING, x)?))
}

#[inline(always)]
pub(crate) fn swap(f: &Value, w: Value, x: Value) -> TailCall<'_> {
    let w = left(w, &x);
    (f, x, w)
}

#[inline(always)]
pub(crate) fn over<'a>(vm: &mut Vm, f: &'a Value, g: &Value, w: Value, x: Value) -> Result<TailCall<'a>> {
    let x = vm.call1(g, x)?;
    Ok((f, if w.is_nothing() { w } else { vm.call1(g, w)? }, x))
}
