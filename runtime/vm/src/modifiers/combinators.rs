//! Trains and the combinators. Nothing stands for a missing `w`.
//!
//! Each ends with a call, which is a jump. Those that are usually no more than that one call of a primitive, such as
//! `1⊸↓` and `-˜`, test for it first, and then need no frame.

use rasher_primitives::first;
use rasher_value::error::Result;
use rasher_value::{Prim, Value};

use super::grouped::Summary;
use crate::tacit::evident_constant;
use crate::{Vm, call_primitive};

/// `w⊣x`
#[inline(always)]
fn left(w: Value, x: &Value) -> Value {
    if w.is_nothing() { x.clone() } else { w }
}

#[inline(always)]
pub(crate) fn is(f: &Value, prim: Prim) -> bool {
    f.bits() == Value::from(prim).into_bits()
}

/// As `Vm::apply`, with one jump fewer on the way to a leaf.
#[inline(always)]
fn finish(vm: &mut Vm, f: &Value, w: Value, x: Value) -> Result<Value> {
    match f.as_prim() {
        Some(prim) => call_primitive(prim, w, x),
        None => vm.apply(f, w, x),
    }
}

#[inline(never)]
pub(crate) fn fork(vm: &mut Vm, [f, g, h]: &[Value; 3], w: Value, x: Value) -> Result<Value> {
    vm.poll()?;
    // The arguments go to only one side if they can, so that it may reuse them.
    let known = if is(f, Prim::Right) {
        x.clone()
    } else if is(f, Prim::Left) {
        left(w.clone(), &x)
    } else if let Some(constant) = evident_constant(f) {
        constant.clone()
    } else {
        let right = if is(h, Prim::Right) { x.clone() } else { vm.apply(h, w.clone(), x.clone())? };
        let left = vm.apply(f, w, x)?;
        return finish(vm, g, left, right);
    };
    let right = if is(h, Prim::Right) {
        drop(w);
        x
    } else {
        vm.apply(h, w, x)?
    };
    finish(vm, g, known, right)
}

/// Whether `f∘g` may be far less work than `g` alone, so that it should not be taken apart.
pub fn is_composite(f: &Value, g: &Value, is_dyadic: bool) -> bool {
    is(f, Prim::Pick) && g.as_prim().is_some_and(|prim| prim.has_cheap_first(is_dyadic))
        || is(g, Prim::Group) && Summary::of(f).is_some()
}

#[inline(never)]
pub(crate) fn atop(vm: &mut Vm, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
    if is(f, Prim::Pick)
        && let Some(element) = g.as_prim().and_then(|prim| first::of(prim, &w, &x))
    {
        return Ok(element);
    }
    if is(g, Prim::Group)
        && let Some(list) = Summary::of(f).and_then(|summary| summary.of_groups(&w, &x))
    {
        return Ok(list.into());
    }
    vm.poll()?;
    let x = vm.apply(g, w, x)?;
    finish(vm, f, Value::NOTHING, x)
}

#[inline(never)]
pub(crate) fn before(vm: &mut Vm, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
    #[inline(never)]
    fn any(vm: &mut Vm, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
        vm.poll()?;
        let w = match evident_constant(f) {
            Some(constant) => {
                drop(w);
                constant.clone()
            }
            None => vm.apply(f, Value::NOTHING, left(w, &x))?,
        };
        vm.apply(g, w, x)
    }
    match (evident_constant(f), g.as_prim()) {
        (Some(constant), Some(prim)) if !w.is_heap() => {
            std::mem::forget(w);
            call_primitive(prim, constant.clone(), x)
        }
        _ => any(vm, f, g, w, x),
    }
}

#[inline(never)]
pub(super) fn after(vm: &mut Vm, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
    #[inline(never)]
    fn any(vm: &mut Vm, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
        vm.poll()?;
        let w = left(w, &x);
        let x = match evident_constant(g) {
            Some(constant) => {
                drop(x);
                constant.clone()
            }
            None => vm.apply(g, Value::NOTHING, x)?,
        };
        vm.apply(f, w, x)
    }
    match (f.as_prim(), evident_constant(g)) {
        (Some(prim), Some(constant)) if w.is_nothing() => {
            std::mem::forget(w);
            call_primitive(prim, x, constant.clone())
        }
        _ => any(vm, f, g, w, x),
    }
}

#[inline(never)]
pub(super) fn swap(vm: &mut Vm, f: &Value, _: &Value, w: Value, x: Value) -> Result<Value> {
    #[inline(never)]
    fn any(vm: &mut Vm, f: &Value, w: Value, x: Value) -> Result<Value> {
        vm.poll()?;
        vm.apply(f, w, x)
    }
    let w = left(w, &x);
    match f.as_prim() {
        Some(prim) => call_primitive(prim, x, w),
        None => any(vm, f, x, w),
    }
}

#[inline(never)]
pub(super) fn over(vm: &mut Vm, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
    let x = vm.call1(g, x)?;
    let w = if w.is_nothing() { w } else { vm.apply(g, Value::NOTHING, w)? };
    vm.apply(f, w, x)
}

#[inline(never)]
pub(super) fn valences(vm: &mut Vm, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
    vm.poll()?;
    vm.apply(if w.is_nothing() { f } else { g }, w, x)
}
