//! Recognizing tacit functions, whichever way they are spelled.

use rasher_kernels::interrupt::checkpoint;
use rasher_value::error::Result;
use rasher_value::{Array, Derived, Form, Prim, Value, stack};

/// What a function always returns, if it is data or made by `˙`.
#[inline]
pub fn constant(f: &Value) -> Option<&Value> {
    match f.as_derived() {
        Some(derived) => derived.primitive().filter(|parts| parts.0 == Prim::Constant).map(|parts| parts.1),
        None => f.is_data().then_some(f),
    }
}

/// As `constant`, except for a namespace, which is rare and takes longer to tell.
#[inline(always)]
pub fn evident_constant(f: &Value) -> Option<&Value> {
    if f.is_constant() {
        return Some(f);
    }
    let derived = f.as_derived().filter(|derived| derived.form() == Form::Modifier1)?;
    let [operand, modifier, _] = derived.parts();
    (modifier.as_prim() == Some(Prim::Constant)).then_some(operand)
}

/// `F` and `G`, in `F∘G` or the train `F G`.
#[inline]
pub fn atop(f: &Value) -> Option<(&Value, &Value)> {
    let derived = f.as_derived()?;
    match (derived.form(), derived.parts()) {
        (Form::Atop, [_, outer, inner]) => Some((outer, inner)),
        (Form::Modifier2, [outer, modifier, inner]) if modifier.as_prim() == Some(Prim::Atop) => Some((outer, inner)),
        _ => None,
    }
}

/// `k` and `F`, in `k⊸F` or `k F ⊢` with a constant `k`.
#[inline]
pub fn bound_left(f: &Value) -> Option<(&Value, &Value)> {
    let derived = f.as_derived()?;
    match (derived.form(), derived.parts()) {
        (Form::Modifier2, [left, modifier, f]) if modifier.as_prim() == Some(Prim::Before) => {
            Some((constant(left)?, f))
        }
        (Form::Fork, [left, f, right]) if right.as_prim() == Some(Prim::Right) => Some((constant(left)?, f)),
        _ => None,
    }
}

/// Whether a monadic call plainly maps each number of an array to a number, wherever in the array it is.
#[inline(always)]
pub fn is_elementwise(f: &Value) -> bool {
    let is_dyadic = |f: &Value| f.as_prim().is_some_and(Prim::is_dyadic_arithmetic);
    match f.as_derived().and_then(Derived::primitive) {
        Some((Prim::Before, number, f) | (Prim::After, f, number)) => number.is_number() && is_dyadic(f),
        Some((Prim::Each, number, _)) => number.is_number(),
        _ => f.as_prim().is_some_and(Prim::is_monadic_arithmetic),
    }
}

/// Whether calling the value can run only primitives.
pub fn is_pure(f: &Value) -> Result<bool> {
    stack::interruptible(|| Ok(has_only_primitives(f)))
}

fn has_only_primitives(f: &Value) -> bool {
    let Some(derived) = f.as_derived() else { return f.is_data() || f.as_prim().is_some() };
    checkpoint();
    let all_pure = |parts: &[Value]| stack::deepen(|| parts.iter().all(has_only_primitives));
    match derived.primitive() {
        Some((Prim::Constant, ..)) => true,
        Some((Prim::Choose, f, g)) => {
            let choices = g.as_array().map_or(Some(std::slice::from_ref(g)), Array::try_slice);
            has_only_primitives(f) && choices.is_none_or(all_pure)
        }
        _ => all_pure(derived.parts()),
    }
}
