//! Undo of compound functions, by taking them apart. Blocks and native functions have their own inverses.

use super::primitives::{self, no_inverse};
use super::{atop, constant, under};
use crate::Prim::{self, *};
use crate::error::{Result, bail};
use crate::format::{self, describe};
use crate::modifiers::each::each;
use crate::modifiers::rank;
use crate::prims::{self, arguments::with_axis};
use crate::system::math;
use crate::value::{Derived, Form, Value};
use crate::vm::{Mode, Vm};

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
        if !prims::matches(constant, &x) {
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
        return match (known, constant(right)) {
            (Some(known), _) => undo(vm, middle, Some(known.clone()), x).and_then(|x| undo(vm, right, w, x)),
            (_, Some(known)) => undo_swapped(vm, middle, known.clone(), x).and_then(|x| undo(vm, left, w, x)),
            _ => Err(no_inverse(f, "", w.is_some())),
        };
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
        (Swap, Some(w)) => undo_swapped(vm, f, w, x),
        (Swap, None) => primitives::of_self(f.as_prim()?, x),
        (Undo, w) => vm.call(f, w, x),
        (Each | Cells, w) | (Table, w @ None) => undo_mapped(vm, modifier, f, w, x),
        (Scan, w) => undo_scan(vm, f, w, x),
        (Over, w) => {
            let inner = w.map(|w| vm.call1(g, w)).transpose().and_then(|w| undo(vm, f, w, x));
            inner.and_then(|x| undo(vm, g, None, x))
        }
        (Before, Some(w)) => vm.call1(f, w).and_then(|w| undo(vm, g, Some(w), x)),
        (Before, None) => undo(vm, g, Some(constant(f)?.clone()), x),
        (After, Some(w)) => undo(vm, f, Some(w), x).and_then(|x| undo(vm, g, None, x)),
        (After, None) => undo_swapped(vm, f, constant(g)?.clone(), x),
        (Valences, w) => undo(vm, if w.is_some() { g } else { f }, w, x),
        (Under, w) => under(vm, &undone(f.clone()), g, w, x),
        (Repeat, w) => vm.call(&Derived::modifier2(f.clone(), Repeat, (-g.as_number()?).into()), w, x),
        _ => return None,
    })
}

/// The `y` for which `y f w` is `x`.
fn undo_swapped(vm: &mut Vm, f: &Value, w: Value, x: Value) -> Result<Value> {
    vm.poll()?;
    if let Some(prim) = f.as_prim() {
        return primitives::swapped(prim, w, x);
    }
    if let Some((outer, inner)) = atop(f) {
        return undo(vm, outer, None, x).and_then(|x| undo_swapped(vm, inner, w, x));
    }
    if is_block(f) {
        return vm.call_block(f, Mode::SwapUndo, Some(w), x);
    }
    let unknown = || no_inverse(f, "˜", true);
    let Some(derived) = f.as_derived() else { return math::undo_swapped(f, w, x).unwrap_or_else(|| Err(unknown())) };
    let [f, middle, g] = derived.parts();
    if derived.form() == Form::Fork {
        let (x, rest) = match (constant(f), constant(g)) {
            (Some(known), _) => (undo(vm, middle, Some(known.clone()), x)?, g),
            (_, Some(known)) => (undo_swapped(vm, middle, known.clone(), x)?, f),
            _ => return Err(unknown()),
        };
        return undo_swapped(vm, rest, w, x);
    }
    match middle.as_prim().ok_or_else(unknown)? {
        Swap => undo(vm, f, Some(w), x),
        Undo => undo_swapped(vm, f, x, w),
        modifier @ (Each | Cells) => undo_mapped(vm, modifier, &Derived::modifier1(f.clone(), Swap), Some(w), x),
        Over => vm.call1(g, w).and_then(|w| undo_swapped(vm, f, w, x)).and_then(|x| undo(vm, g, None, x)),
        Before => undo_swapped(vm, g, w, x).and_then(|x| undo(vm, f, None, x)),
        After => vm.call1(g, w).and_then(|w| undo_swapped(vm, f, w, x)),
        Valences => undo_swapped(vm, g, w, x),
        _ => Err(unknown()),
    }
}

/// Undoes Each, Table or Cells.
fn undo_mapped(vm: &mut Vm, modifier: Prim, f: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    if modifier == Cells {
        let x = with_axis("˘⁼", '𝕩', x)?.into();
        return match f.as_prim() {
            Some(Less) if w.is_none() && Value::rank(&x) == 1 => prims::monadic(Greater)(x),
            Some(Rotate) if w.is_none() => rank::cells(vm, f, w, x),
            _ => rank::cells(vm, &undone(f.clone()), w, x),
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
    if let Some(w) = w.as_ref().filter(|w| w.shape() != x.cell_shape()) {
        let (w, cell) = (format::shape(w.shape()), format::shape(x.cell_shape()));
        bail!("`⁼: 𝕨 must have the shape {cell} of a major cell of 𝕩, but it has shape {w}");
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
