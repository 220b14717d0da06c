//! The primitive modifiers, called with their operands and arguments at once.

pub mod control;
pub(crate) mod depth;
pub mod each;
pub mod fold;
pub(crate) mod product;
pub mod rank;
mod reducer;
mod results;
pub mod scan;

use crate::error::Result;
use crate::interpreter::Model;
use crate::value::Value;
use crate::vm::Vm;
use crate::{Prim, inverse};

// The combinators that tacit code uses most are functions of their own, so that each needs little stack. In all of
// these, nothing stands for a missing `w`.

#[inline(never)]
pub(crate) fn fork(vm: &mut Vm, [f, g, h]: &[Value; 3], w: Value, x: Value) -> Result<Value> {
    vm.poll()?;
    if f.is_constant() {
        let right = vm.apply(h, w, x)?;
        return vm.apply(g, f.clone(), right);
    }
    let right = vm.apply(h, w.clone(), x.clone())?;
    let left = vm.apply(f, w, x)?;
    vm.apply(g, left, right)
}

#[inline(never)]
pub(crate) fn atop(vm: &mut Vm, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
    vm.poll()?;
    let x = vm.apply(g, w, x)?;
    vm.apply(f, Value::NOTHING, x)
}

#[inline(never)]
pub(crate) fn before(vm: &mut Vm, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
    vm.poll()?;
    let w = if f.is_constant() { f.clone() } else { vm.apply(f, Value::NOTHING, left(w, &x))? };
    vm.apply(g, w, x)
}

#[inline(never)]
pub(crate) fn after(vm: &mut Vm, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
    vm.poll()?;
    if g.is_constant() {
        return vm.apply(f, if w.is_nothing() { x } else { w }, g.clone());
    }
    let w = left(w, &x);
    let x = vm.apply(g, Value::NOTHING, x)?;
    vm.apply(f, w, x)
}

/// `w⊣x`
#[inline(always)]
fn left(w: Value, x: &Value) -> Value {
    if w.is_nothing() { x.clone() } else { w }
}

/// `w F prim G x`, with nothing for a missing `g` or `w`. A long loop runs as a model, so that it can be compiled.
#[inline(never)]
pub fn call(vm: &mut Vm, prim: Prim, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
    match prim {
        Prim::Before => before(vm, f, g, w, x),
        Prim::After => after(vm, f, g, w, x),
        Prim::Atop => atop(vm, f, g, w, x),
        Prim::Constant | Prim::Swap | Prim::Over | Prim::Valences | Prim::Choose | Prim::Repeat => {
            combine(vm, prim, f, g, w, x)
        }
        _ if f.as_prim().is_some() => plain(vm, prim, f, g, w, x),
        _ => iterate(vm, prim, f, g, w, x),
    }
}

#[inline(never)]
fn combine(vm: &mut Vm, prim: Prim, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
    match prim {
        Prim::Constant => Ok(f.clone()),
        Prim::Swap => {
            let w = left(w, &x);
            vm.apply(f, x, w)
        }
        Prim::Over => {
            let x = vm.call1(g, x)?;
            let w = if w.is_nothing() { w } else { vm.call1(g, w)? };
            vm.apply(f, w, x)
        }
        Prim::Valences => vm.apply(if w.is_nothing() { f } else { g }, w, x),
        Prim::Choose => {
            let index = vm.apply(f, w.clone(), x.clone())?;
            vm.apply(&control::choice(index, g)?, w, x)
        }
        _ => {
            let count = vm.apply(g, w.clone(), x.clone())?;
            match count.as_natural() {
                Some(0) => Ok(x),
                Some(1) => vm.apply(f, w, x),
                Some(times) if vm.prefers_model(times) => vm.run_model(Model::Repeat, f, &count, w, x),
                _ => plain(vm, prim, f, &count, w, x),
            }
        }
    }
}

#[inline(never)]
fn iterate(vm: &mut Vm, prim: Prim, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
    let iterations = if prim == Prim::Table { w.count().saturating_mul(x.count()) } else { w.count().max(x.count()) };
    if vm.prefers_model(iterations)
        && !f.is_constant()
        && let Some(model) = Model::of_loop(prim, !w.is_nothing() && !w.is_array(), !x.is_array())
    {
        return vm.run_model(model, f, g, w, x);
    }
    plain(vm, prim, f, g, w, x)
}

/// A modifier other than a combinator, by its plain definition. For Repeat, `g` is the count.
#[inline(always)]
pub fn plain(vm: &mut Vm, prim: Prim, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
    // The most frequent are reached by a jump, with no frame on the way.
    match prim {
        Prim::Each => each::each(vm, f, w.present(), x),
        Prim::Fold => fold::fold(vm, f, w.present(), x),
        Prim::Insert => fold::insert(vm, f, w.present(), x),
        Prim::Scan => scan::scan(vm, f, w.present(), x),
        _ => other(vm, prim, f, g, w, x),
    }
}

#[inline(never)]
fn other(vm: &mut Vm, prim: Prim, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
    if matches!(prim, Prim::Cells | Prim::Rank)
        && let Some(result) = product::call(prim, f, g, &w, &x)
    {
        return result;
    }
    let w = w.present();
    match prim {
        Prim::Table => each::table(vm, f, w, x),
        Prim::Cells => rank::cells(vm, f, w, x),
        Prim::Rank => rank::rank(vm, f, g, w, x),
        Prim::Depth => depth::depth(vm, f, g, w, x),
        Prim::Undo => inverse::undo(vm, f, w, x),
        Prim::Under => inverse::under(vm, f, g, w, x),
        Prim::Repeat => control::repeat(vm, f, g, w, x),
        Prim::Catch => control::catch(vm, f, g, w, x),
        _ => unreachable!("{prim} has a way of its own"),
    }
}
