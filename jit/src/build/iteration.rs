//! Each, Table, Fold and Scan: when their models stand in for them.
//!
//! A model calls its operand once for each element. The plain definitions do not for a primitive: they have kernels,
//! which are far faster and give fills of their own. So the interpreter runs no model for a primitive, and compiled
//! code has to be as sure that it has none, even if the operand is held in a variable.

use rasher_value::{Array, Elem, Prim, Type, Value};
use rasher_vm::interpreter::Model;
use rasher_vm::profile::{Kinds, SHORT};

use super::call::{INLINE_BUDGET, prim_of};
use super::facts::Class;
use super::hints::Hint;
use super::{Builder, Flow};
use crate::feedback::Reason;
use crate::helpers::Helper;
use crate::ir::{Elems, Op, Ty};
use crate::symbol::{NodeKind, Sym};

/// The longest list that a loop is written out for, unless its operand is a primitive.
const MAX_UNROLLED: usize = 4;

impl Builder<'_> {
    /// `w F prim x`, for a modifier with this model.
    pub(super) fn iterate(&mut self, prim: Prim, model: Model, f: &Sym, w: &Sym, x: &Sym) -> Flow<Sym> {
        let known = self.check_operand(f)?;
        let result = match &known {
            Some(f) if prim_of(f).is_some() => self.fold_primitive(model, f, w, x)?,
            Some(f) => self.call_each(model, f, w, x)?,
            None => None,
        };
        Ok(result.unwrap_or_else(|| self.helper(Helper::Modifier(prim), &[f, &Sym::NOTHING, w, x])))
    }

    /// The operand as a constant if it is a primitive, and otherwise as a value that is sure not to be one. `None`
    /// if that has to be found out at run time.
    fn check_operand(&mut self, f: &Sym) -> Flow<Option<Sym>> {
        let &Sym::Val(value) = f else { return Ok(Some(f.clone())) };
        if self.is_data(f) {
            return Ok(Some(f.clone()));
        }
        if self.witness(f).is_some_and(|witness| witness.as_prim().is_some()) {
            return Ok(Some(self.open(f.clone(), 0)).filter(|opened| prim_of(opened).is_some()));
        }
        let kinds = self.kinds(f);
        if kinds.has_values() && !kinds.meets(Kinds::OTHER) || !self.may_guess(Reason::Unusual) {
            return Ok(None);
        }
        let is_object = self.emit(Op::IsObject, &[value], Ty::BOOLEAN);
        self.require(is_object, true, Reason::Unusual)?;
        Ok(Some(f.clone()))
    }

    /// A primitive is left to the kernels, unless it is folded over a short list. That is a few calls in any tier.
    fn fold_primitive(&mut self, model: Model, f: &Sym, w: &Sym, x: &Sym) -> Flow<Option<Sym>> {
        if model != Model::Fold {
            return Ok(None);
        }
        // Joining moves the elements, and anything else takes them as atoms.
        let list = match x.elements() {
            _ if prim_of(f) == Some(Prim::Join) && x.parts(NodeKind::List).is_none() => return Ok(None),
            Some([]) => return Ok(None),
            Some(_) => x.clone(),
            None => match self.short_numbers(x) {
                Some(items) => self.node(NodeKind::List, items),
                None => return Ok(None),
            },
        };
        self.model(model, [f, &Sym::NOTHING, &Sym::NOTHING, w, &list], true).map(Some)
    }

    fn call_each(&mut self, model: Model, f: &Sym, w: &Sym, x: &Sym) -> Flow<Option<Sym>> {
        if self.is_data(f) && model == Model::Each && x.elements().is_none() && self.likely_numbers(x).is_none() {
            return Ok(None);
        }
        // A list of functions is unrolled so that each can be inlined.
        let has_functions = |list: &Array| {
            list.rank() == 1 && list.count() <= SHORT && list.iter().any(|element| element.type_of() == Type::Function)
        };
        let is_short = x.elements().is_some_and(|items| items.len() <= MAX_UNROLLED)
            || x.constant().and_then(Value::as_array).is_some_and(has_functions);
        let is_table = model == Model::Table && !w.is_nothing();
        // Scan needs its list for the fill, so a virtual one cannot be taken apart.
        let needs_list = model == Model::Scan && self.may_hold_arrays(x);
        let unrolls = is_short
            && !is_table
            && !needs_list
            && model != Model::EachLeft
            && self.function.insts.len() < INLINE_BUDGET;

        let [from_w, from_x] = model.extracts(!w.is_nothing());
        let w = if from_w { self.claim(w, unrolls) } else { w.clone() };
        let x = if from_x { self.claim(x, unrolls) } else { x.clone() };
        self.model(model, [f, &Sym::NOTHING, &Sym::NOTHING, &w, &x], unrolls).map(Some)
    }

    /// Whether an element is likely to be an array that could be changed in place.
    fn may_hold_arrays(&self, array: &Sym) -> bool {
        match array.elements() {
            Some(items) => items.iter().any(|item| item.constant().is_none() && self.class_of(item) != Class::Atom),
            None => {
                self.class_of(array) == Class::Unknown && self.likely_elems(array).contains(Elems::only(Elem::Boxed))
            }
        }
    }

    /// Gives a model a reference of its own to an array that is likely to hold arrays, so that it can tell whether
    /// there is any other. An unrolled loop takes a virtual list apart without that.
    fn claim(&mut self, array: &Sym, unrolls: bool) -> Sym {
        if !self.may_hold_arrays(array) || unrolls && array.elements().is_some() {
            return array.clone();
        }
        let hint = Hint { elements: self.hint_of_elements(array, None).map(Box::new), ..self.hint(array) };
        let value = self.boxed(array);
        let claimed = Sym::Val(self.emit(Op::Claim, &[value], Ty::Ref));
        self.add_hint(&claimed, hint);
        claimed
    }
}
