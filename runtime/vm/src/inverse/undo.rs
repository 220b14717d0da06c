//! Undo of compound functions, by taking them apart. Blocks and native functions have their own inverses.

use rasher_primitives as prims;
use rasher_primitives::arguments::with_axis;
use rasher_value::Prim::*;
use rasher_value::error::{Result, bail};
use rasher_value::format::describe;
use rasher_value::{Derived, Form, Prim, Value, format};

use super::primitives::{self, no_inverse};
use super::under;
use crate::modifiers::each::each;
use crate::modifiers::rank;
use crate::native::NativeValue;
use crate::tacit::{atop, constant};
use crate::{Mode, Vm};

/// `w f⁼ x`
pub fn undo(vm: &mut Vm, f: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    vm.poll()?;
    if let Some(prim) = f.as_prim() {
        return match w {
            Some(w) => primitives::dyadic(prim, w, x),
            None => primitives::monadic(prim, x),
        };
    }
    if let Some(constant) = constant(f) {
        if !prims::matches_or_stops(constant, &x)? {
            bail!("⁼: The constant {} never gives {}", describe(constant), describe(&x));
        }
        return Ok(x);
    }
    if let Some((outer, inner)) = atop(f) {
        return undo(vm, outer, None, x).and_then(|x| undo(vm, inner, w, x));
    }
    if is_block(f) {
        return vm.call_block(f, Mode::Undo, w, x);
    }
    let Some(derived) = f.as_derived() else {
        return f.as_native().ok_or_else(|| no_inverse(f, "", w.is_some()))?.undo(vm, &[], w, x);
    };
    let [left, middle, right] = derived.parts();
    if derived.form() == Form::Fork {
        let known = constant(left).or(w.as_ref().filter(|_| left.as_prim() == Some(Left)));
        let (x, rest) = undo_middle(vm, known, derived.parts(), x).ok_or_else(|| no_inverse(f, "", w.is_some()))??;
        return undo(vm, rest, w, x);
    }
    if let Some(native) = middle.as_native() {
        return native.undo(vm, &[left, right][..if right.is_nothing() { 1 } else { 2 }], w, x);
    }
    let is_dyadic = w.is_some();
    let undone = middle.as_prim().and_then(|modifier| undo_modified(vm, modifier, left, right, w, x));
    undone.unwrap_or_else(|| Err(no_inverse(f, "", is_dyadic)))
}

/// Whether the function is a block, or derived from one.
fn is_block(f: &Value) -> bool {
    let modified = f.as_derived().filter(|derived| matches!(derived.form(), Form::Modifier1 | Form::Modifier2));
    modified.map_or(f, |derived| &derived.parts()[1]).as_closure().is_some()
}

fn undone(f: Value) -> Value {
    Derived::modifier1(f, Undo)
}

/// None if no inverse is known.
fn undo_modified(
    vm: &mut Vm,
    modifier: Prim,
    f: &Value,
    g: &Value,
    w: Option<Value>,
    x: Value,
) -> Option<Result<Value>> {
    Some(match (modifier, w) {
        (Swap, w) => undo_swapped(vm, f, w, x),
        (Undo, w) => vm.call(f, w, x),
        (Each | Cells, w) | (Table, w @ None) => undo_mapped(vm, modifier, f, w, x),
        (Scan, w) => undo_scan(vm, f, w, x),
        (Over, w) => undo_over(vm, undo, f, g, w, x),
        (Before, Some(w)) => vm.call1(f, w).and_then(|w| undo(vm, g, Some(w), x)),
        (Before, None) => undo(vm, g, Some(constant(f)?.clone()), x),
        (After, Some(w)) => undo(vm, f, Some(w), x).and_then(|x| undo(vm, g, None, x)),
        (After, None) => undo_swapped(vm, f, Some(constant(g)?.clone()), x),
        (Valences, w) => undo(vm, if w.is_some() { g } else { f }, w, x),
        (Under, w) => under(vm, &undone(f.clone()), g, w.unwrap_or(Value::NOTHING), x),
        (Repeat, w) => vm.call(&Derived::modifier2(f.clone(), Repeat, (-g.as_number()?).into()), w, x),
        _ => return None,
    })
}

/// `w f˜⁼ x`: the `y` for which `y f w` is `x`, or `y f y` if there is no `w`.
fn undo_swapped(vm: &mut Vm, f: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    vm.poll()?;
    if let Some(prim) = f.as_prim() {
        return match w {
            Some(w) => primitives::swapped(prim, w, x),
            None => primitives::of_self(prim, x),
        };
    }
    if let Some((outer, inner)) = atop(f) {
        return undo(vm, outer, None, x).and_then(|x| undo_swapped(vm, inner, w, x));
    }
    let is_dyadic = w.is_some();
    let unknown = || no_inverse(f, "˜", is_dyadic);
    if is_block(f) && is_dyadic {
        return vm.call_block(f, Mode::SwapUndo, w, x);
    }
    let Some(derived) = f.as_derived() else {
        return w.and_then(|w| f.as_native()?.undo_swapped(w, x)).unwrap_or_else(|| Err(unknown()));
    };
    let [left, middle, right] = derived.parts();
    if derived.form() == Form::Fork {
        let (x, rest) = undo_middle(vm, constant(left), derived.parts(), x).ok_or_else(unknown)??;
        return undo_swapped(vm, rest, w, x);
    }
    match (middle.as_prim().ok_or_else(unknown)?, w) {
        // With one argument, these already use it twice.
        (Swap | Before | After, None) => undo(vm, f, None, x),
        (Swap, w) => undo(vm, left, w, x),
        (Undo, Some(w)) => undo_swapped(vm, left, Some(x), w),
        (modifier @ (Each | Cells), w) => undo_mapped(vm, modifier, &Derived::modifier1(left.clone(), Swap), w, x),
        (Over, w) => undo_over(vm, undo_swapped, left, right, w, x),
        (Before, w) => undo_swapped(vm, right, w, x).and_then(|x| undo(vm, left, None, x)),
        (After, Some(w)) => vm.call1(right, w).and_then(|w| undo_swapped(vm, left, Some(w), x)),
        (Valences, w) => undo_swapped(vm, right, w, x),
        _ => Err(unknown()),
    }
}

/// Undoes the middle of a fork, if the value of its left tine is `known` or its right tine is constant.
/// Gives the result of the other tine, and that tine.
fn undo_middle<'a>(
    vm: &mut Vm,
    known: Option<&Value>,
    [left, middle, right]: &'a [Value; 3],
    x: Value,
) -> Option<Result<(Value, &'a Value)>> {
    Some(match known {
        Some(known) => undo(vm, middle, Some(known.clone()), x).map(|x| (x, right)),
        None => undo_swapped(vm, middle, Some(constant(right)?.clone()), x).map(|x| (x, left)),
    })
}

/// `undo` or `undo_swapped`.
type Inverse = fn(&mut Vm, &Value, Option<Value>, Value) -> Result<Value>;

fn undo_over(vm: &mut Vm, inverse: Inverse, f: &Value, g: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    let w = w.map(|w| vm.call1(g, w)).transpose()?;
    inverse(vm, f, w, x).and_then(|x| undo(vm, g, None, x))
}

/// Undoes Each, Table or Cells.
fn undo_mapped(vm: &mut Vm, modifier: Prim, f: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    if modifier == Cells {
        let x = with_axis("˘⁼", '𝕩', x)?.into();
        return match f.as_prim() {
            Some(Less) if w.is_none() && Value::rank(&x) == 1 => prims::monadic(Greater)(x),
            Some(Rotate) if w.is_none() => rank::cells(vm, f, &Value::NOTHING, w.unwrap_or(Value::NOTHING), x),
            _ => rank::cells(vm, &undone(f.clone()), &Value::NOTHING, w.unwrap_or(Value::NOTHING), x),
        };
    }
    match f.as_prim() {
        _ if !x.is_array() => bail!("{modifier}⁼: 𝕩 must be an array, but it is {}", describe(&x)),
        // The inverses of these are pervasive too.
        Some(Add | Subtract | Divide | Power | Root | Span) => undo(vm, f, w, x),
        Some(Multiply) if w.is_some() => undo(vm, f, w, x),
        _ => each(vm, &undone(f.clone()), w, x),
    }
}

/// Each cell of a scan is undone with the one before it.
fn undo_scan(vm: &mut Vm, f: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    let x = with_axis("`⁼", '𝕩', x)?;
    let holds_cells = |shape: &[usize]| shape == x.cell_shape() || shape.get(1..) == Some(x.cell_shape());
    if let Some(w) = w.as_ref().filter(|w| !holds_cells(w.shape())) {
        let (w, cell) = (format::shape(w.shape()), format::shape(x.cell_shape()));
        bail!("`⁼: 𝕨 or its major cells must have the shape {cell} of a major cell of 𝕩, but it has shape {w}");
    }
    if x.count() == 0 {
        return Ok(x.into());
    }
    let with = |prim: Prim, w: Value| prims::dyadic(prim)(w, x.clone().into());
    if let Some(w) = w {
        return undo_mapped(vm, Each, f, Some(with(ShiftBefore, w)?), x.into());
    }
    if x.length() == 1 {
        return Ok(x.into());
    }
    let rest = undo_mapped(vm, Each, f, Some(with(Drop, (-1).into())?), with(Drop, 1.into())?)?;
    prims::dyadic(Join)(with(Take, 1.into())?, rest)
}
