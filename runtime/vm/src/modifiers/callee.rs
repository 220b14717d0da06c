//! The operand of a loop, taken apart once instead of on each call.
//!
//! However it is spelled, an operand that comes down to one primitive goes straight to that primitive's
//! leaves: `-˜`, `1⊸↓`, `⊏⟜list`, `2×⊢` and `+´` do.

use rasher_value::error::Result;
use rasher_value::{Derived, Prim, Role, Value, stack};

use super::{combinators, fold};
use crate::native::{Native, NativeValue};
use crate::tacit::{atop, bound_left, constant};
use crate::{Vm, call_primitive};

#[derive(Clone, Copy)]
pub(crate) enum Callee<'a> {
    Primitive(Prim),
    /// The arguments are exchanged.
    Swapped(Prim),
    /// A constant takes the place of `𝕨`.
    WithLeft(&'a Value, Prim),
    /// A constant takes the place of `𝕩`, which goes on the left.
    WithRight(Prim, &'a Value),
    /// A fold with this primitive operand.
    Fold(&'a Value),
    /// `⊑∘F`, where this primitive `has_cheap_first`.
    First(Prim),
    Native(&'a dyn Native),
    Any(&'a Value),
}

fn function(f: &Value) -> Option<Prim> {
    f.as_prim().filter(|prim| prim.role() == Role::Function)
}

impl<'a> Callee<'a> {
    #[inline(always)]
    pub fn new(f: &'a Value, is_dyadic: bool) -> Callee<'a> {
        match (function(f), f.as_derived()) {
            (Some(prim), _) => Callee::Primitive(prim),
            (_, Some(derived)) => Callee::of_derived(derived, is_dyadic).unwrap_or(Callee::Any(f)),
            _ => f.as_native().filter(|_| f.has_role(Role::Function)).map_or(Callee::Any(f), Callee::Native),
        }
    }

    fn of_derived(derived: &'a Derived, is_dyadic: bool) -> Option<Callee<'a>> {
        if let Some((left, f)) = bound_left(derived.as_value()) {
            return Some(Callee::WithLeft(left, function(f)?));
        }
        if let Some((outer, inner)) = atop(derived.as_value()) {
            let inner = function(inner).filter(|prim| prim.has_cheap_first(is_dyadic));
            return inner.filter(|_| outer.as_prim() == Some(Prim::Pick)).map(Callee::First);
        }
        let (modifier, f, g) = derived.primitive()?;
        let prim = function(f)?;
        match modifier {
            Prim::Swap if is_dyadic => Some(Callee::Swapped(prim)),
            Prim::After if !is_dyadic => Some(Callee::WithRight(prim, constant(g)?)),
            Prim::Fold if !is_dyadic => Some(Callee::Fold(f)),
            _ => None,
        }
    }

    /// `w` is nothing unless the callee was made for dyadic calls. It can be interrupted, as `Vm::call` can.
    #[inline(always)]
    pub fn call(self, vm: &mut Vm, w: Value, x: Value) -> Result<Value> {
        stack::check_interrupt()?;
        let (prim, w, x) = match self {
            Callee::Any(f) => return vm.apply(f, w, x),
            Callee::Native(native) => return native.call(vm, &[], w.present(), x),
            Callee::Fold(f) => return fold::fold(vm, f, None, x),
            Callee::First(prim) => return combinators::atop(vm, &Prim::Pick.into(), &prim.into(), w, x),
            Callee::Primitive(prim) => (prim, w, x),
            Callee::Swapped(prim) => (prim, x, w),
            Callee::WithLeft(left, prim) => (prim, left.clone(), x),
            Callee::WithRight(prim, right) => (prim, x, right.clone()),
        };
        call_primitive(prim, w, x)
    }

    /// Whether it is one primitive.
    #[inline]
    pub fn is_direct(self) -> bool {
        !matches!(self, Callee::Any(_) | Callee::Native(_))
    }
}
