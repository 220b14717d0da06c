//! Trains and combinators, for callers with a way of their own to call the parts.

use rasher_value::{Derived, Form, Prim, Value};

/// `w F x`, with nothing for a missing `w`.
pub(crate) type Apply<'a, E> = &'a mut dyn FnMut(&Value, Value, Value) -> Result<Value, E>;

pub(crate) fn is_combinator(prim: Prim) -> bool {
    use Prim::{After, Atop, Before, Constant, Over, Swap, Valences};
    matches!(prim, Constant | Swap | Atop | Over | Before | After | Valences)
}

/// `w F prim G x`, for a modifier that `is_combinator`.
pub(crate) fn combine<E>(prim: Prim, f: &Value, g: &Value, w: Value, x: Value, apply: Apply<E>) -> Result<Value, E> {
    let left = |w: Value, x: &Value| if w.is_nothing() { x.clone() } else { w };
    let (function, w, x) = match prim {
        Prim::Constant => return Ok(f.clone()),
        Prim::Swap => (f, x.clone(), left(w, &{ x })),
        Prim::Atop => (f, Value::NOTHING, apply(g, w, x)?),
        Prim::Over => {
            let x = apply(g, Value::NOTHING, x)?;
            (f, if w.is_nothing() { w } else { apply(g, Value::NOTHING, w)? }, x)
        }
        Prim::Before => (g, apply(f, Value::NOTHING, left(w, &x))?, x),
        Prim::After => (f, left(w, &x), apply(g, Value::NOTHING, x)?),
        _ => (if w.is_nothing() { f } else { g }, w, x),
    };
    apply(function, w, x)
}

/// Calls a train, or a function derived from a combinator. For any other, it gives the arguments back.
pub(crate) fn call_tacit<E>(
    derived: &Derived,
    w: Value,
    x: Value,
    apply: Apply<E>,
) -> Result<Result<Value, E>, (Value, Value)> {
    let [f, g, h] = derived.parts();
    Ok(match derived.form() {
        Form::Atop => combine(Prim::Atop, g, h, w, x, apply),
        Form::Fork => apply(h, w.clone(), x.clone()).and_then(|right| apply(f, w, x).and_then(|w| apply(g, w, right))),
        _ if let Some(prim) = g.as_prim().filter(|&prim| is_combinator(prim)) => combine(prim, f, h, w, x, apply),
        _ => return Err((w, x)),
    })
}
