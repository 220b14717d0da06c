//! The primitive modifiers, called with their operands and arguments at once.

mod callee;
pub(crate) mod combinators;
pub mod control;
pub(crate) mod depth;
pub mod each;
pub mod fold;
mod grouped;
mod in_order;
pub(crate) mod product;
pub mod rank;
mod reducer;
mod results;
pub mod scan;
mod short;

use rasher_value::error::Result;
use rasher_value::{Array, Prim, Value};

pub(crate) use self::callee::Callee;
pub use self::combinators::is_composite;
use crate::interpreter::Model;
use crate::native::NativeValue;
use crate::{Vm, inverse};

/// It takes the operands and the arguments, with nothing for a missing `g` or `w`.
type Modifier = fn(&mut Vm, &Value, &Value, Value, Value) -> Result<Value>;

/// The first of the modifiers, which come after the functions.
const FIRST: usize = Prim::Constant as usize;

static MODIFIERS: [Modifier; Prim::ALL.len() - FIRST] = {
    macro_rules! looping {
        ($prim:ident) => {
            |vm, f, g, w, x| match f.is_heap() {
                true => iterate(vm, f, g, w, x, Prim::$prim),
                false => plain(vm, Prim::$prim, f, g, w, x),
            }
        };
    }
    [
        |_, f, _, _, _| Ok(f.clone()),
        combinators::swap,
        rank::cells,
        looping!(Each),
        looping!(Table),
        undo,
        looping!(Fold),
        |vm, f, _, w, x| fold::insert(vm, f, w.present(), x),
        looping!(Scan),
        combinators::atop,
        combinators::over,
        combinators::before,
        combinators::after,
        inverse::under,
        combinators::valences,
        choose,
        rank::rank,
        depth,
        repeat,
        catch,
    ]
};

/// `w F prim G x`, with nothing for a missing `g` or `w`. A long loop runs as a model, so that it can be compiled.
///
/// Whatever calls an operand polls first, unless the operand is a primitive.
#[inline(always)]
pub fn call(vm: &mut Vm, prim: Prim, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
    match MODIFIERS.get((prim as usize).wrapping_sub(FIRST)) {
        Some(modifier) => modifier(vm, f, g, w, x),
        None => not_a_modifier(w, x),
    }
}

/// It takes the arguments so that its caller has nothing to drop, and needs no frame.
#[cold]
#[inline(never)]
fn not_a_modifier(_w: Value, _x: Value) -> Result<Value> {
    unreachable!("only modifiers have operands")
}

fn undo(vm: &mut Vm, f: &Value, _: &Value, w: Value, x: Value) -> Result<Value> {
    if w.is_nothing() && combinators::is(f, Prim::Replicate) {
        return rasher_primitives::replicate::count_indices(x);
    }
    vm.poll()?;
    inverse::undo(vm, f, w.present(), x)
}

fn depth(vm: &mut Vm, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
    depth::depth(vm, f, g, w.present(), x)
}

fn catch(vm: &mut Vm, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
    vm.poll()?;
    control::catch(vm, f, g, w.present(), x)
}

fn choose(vm: &mut Vm, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
    vm.poll()?;
    let index = vm.apply(f, w.clone(), x.clone())?;
    vm.apply(&control::choice(index, g)?, w, x)
}

fn repeat(vm: &mut Vm, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
    vm.poll()?;
    let count = if g.is_number() { g.clone() } else { vm.apply(g, w.clone(), x.clone())? };
    match count.as_natural() {
        Some(0) => Ok(x),
        Some(1) => vm.apply(f, w, x),
        Some(times) if vm.prefers_model(times) => vm.run_model(Model::Repeat, f, &count, w, x),
        _ => control::repeat(vm, f, &count, w.present(), x),
    }
}

/// A loop whose operand is not a primitive.
#[inline(never)]
fn iterate(vm: &mut Vm, f: &Value, g: &Value, w: Value, x: Value, prim: Prim) -> Result<Value> {
    vm.poll()?;
    let iterations = if prim == Prim::Table { w.count().saturating_mul(x.count()) } else { w.count().max(x.count()) };
    if !vm.lifting.has_enough(iterations) && !vm.prefers_model(iterations) || has_kernel(prim, f) {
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
    // Compiled code would only make the same calls of a native function.
    if vm.prefers_model(iterations)
        && f.as_native().is_none()
        && let Some(model) = Model::of_loop(prim, !w.is_nothing() && !w.is_array(), !x.is_array())
    {
        return vm.run_model(model, f, g, w, x);
    }
    plain(vm, prim, f, g, w, x)
}

/// Whether the plain definition does better than a call for each element, though the operand is not a primitive.
#[inline(always)]
fn has_kernel(prim: Prim, f: &Value) -> bool {
    f.is_constant() || matches!(prim, Prim::Fold | Prim::Scan) && reducer::Operation::of(f).is_some()
}

/// A modifier that has a model, by its plain definition. For Repeat, `g` is the count.
#[inline(always)]
pub fn plain(vm: &mut Vm, prim: Prim, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
    match prim {
        Prim::Each => each::each(vm, f, w.present(), x),
        Prim::Table => each::table(vm, f, w.present(), x),
        Prim::Fold => fold::fold(vm, f, w.present(), x),
        Prim::Scan => scan::scan(vm, f, w.present(), x),
        Prim::Repeat => control::repeat(vm, f, g, w.present(), x),
        _ => call(vm, prim, f, g, w, x),
    }
}
