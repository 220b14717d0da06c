//! The primitive modifiers, called with their operands and arguments at once.

mod callee;
pub(crate) mod combinators;
pub mod control;
pub(crate) mod depth;
pub mod each;
pub mod fold;
pub(crate) mod product;
pub mod rank;
mod reducer;
mod results;
pub mod scan;

use self::callee::Callee;
use crate::error::Result;
use crate::interpreter::Model;
use crate::value::{Array, Value};
use crate::vm::Vm;
use crate::{Prim, inverse};

/// `w F prim G x`, with nothing for a missing `g` or `w`. A long loop runs as a model, so that it can be compiled.
#[inline(never)]
pub fn call(vm: &mut Vm, prim: Prim, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
    match prim {
        Prim::Before | Prim::After | Prim::Atop | Prim::Swap | Prim::Over | Prim::Valences => {
            combine(vm, prim, f, g, w, x)
        }
        Prim::Constant => Ok(f.clone()),
        Prim::Choose | Prim::Repeat => branch(vm, prim, f, g, w, x),
        _ if f.as_prim().is_some() || f.is_constant() => plain(vm, prim, f, g, w, x),
        _ => iterate(vm, prim, f, g, w, x),
    }
}

#[inline(never)]
fn combine(vm: &mut Vm, prim: Prim, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
    vm.poll()?;
    let (last, w, x) = match prim {
        Prim::Before => combinators::before(vm, f, g, w, x)?,
        Prim::After => combinators::after(vm, f, g, w, x)?,
        Prim::Atop => combinators::atop(vm, f, g, w, x)?,
        Prim::Swap => combinators::swap(f, w, x),
        Prim::Over => combinators::over(vm, f, g, w, x)?,
        _ => (if w.is_nothing() { f } else { g }, w, x),
    };
    vm.apply(last, w, x)
}

#[inline(never)]
fn branch(vm: &mut Vm, prim: Prim, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
    match prim {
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
    if !vm.lifting.has_enough(iterations) && !vm.prefers_model(iterations) {
        return plain(vm, prim, f, g, w, x);
    }
    // On arrays, neither lifting nor compiling can do better than to call one primitive for each.
    let holds_arrays = |list: &Array| list.try_slice::<Value>().and_then(<[Value]>::first).is_some_and(Value::is_array);
    if prim == Prim::Each && x.as_array().is_some_and(holds_arrays) && Callee::new(f, !w.is_nothing()).is_direct() {
        return each::each(vm, f, w.present(), x);
    }
    if matches!(prim, Prim::Each | Prim::Table)
        && vm.lifting.has_enough(iterations)
        && let Some(result) = each::lifted(vm, prim == Prim::Table, f, &w, &x)?
    {
        return Ok(result.into());
    }
    if vm.prefers_model(iterations)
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
