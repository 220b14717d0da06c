//! Undo and Under.

mod edit;
mod positions;
mod primitives;
mod trace;
mod under;
mod undo;

pub use edit::Edit;
pub use under::{plan_under, under};
pub use undo::undo;

use crate::Prim;
use crate::value::{Form, Value};

/// What a function always returns, if it is data or made by `˙`.
#[inline]
pub(crate) fn constant(f: &Value) -> Option<&Value> {
    match f.as_derived() {
        Some(derived) => derived.primitive().filter(|parts| parts.0 == Prim::Constant).map(|parts| parts.1),
        None => f.is_data().then_some(f),
    }
}

/// `F` and `G`, in `F∘G` or the train `F G`.
#[inline]
pub(crate) fn atop(f: &Value) -> Option<(&Value, &Value)> {
    let derived = f.as_derived()?;
    match (derived.form(), derived.parts()) {
        (Form::Atop, [_, outer, inner]) => Some((outer, inner)),
        (Form::Modifier2, [outer, modifier, inner]) if modifier.as_prim() == Some(Prim::Atop) => Some((outer, inner)),
        _ => None,
    }
}

/// `k` and `F`, in `k⊸F` or `k F ⊢` with a constant `k`.
#[inline]
pub(crate) fn bound_left(f: &Value) -> Option<(&Value, &Value)> {
    let derived = f.as_derived()?;
    match (derived.form(), derived.parts()) {
        (Form::Modifier2, [left, modifier, f]) if modifier.as_prim() == Some(Prim::Before) => {
            Some((constant(left)?, f))
        }
        (Form::Fork, [left, f, right]) if right.as_prim() == Some(Prim::Right) => Some((constant(left)?, f)),
        _ => None,
    }
}
