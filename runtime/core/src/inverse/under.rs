//! Under. The right operand is split into steps, since `F⌾(G∘H)` is `(F⌾G)⌾H`. Each step is one of three kinds:
//!
//! - A common selection, whose place in the argument is read from its left argument.
//! - Any other structural function. As many steps as are structural are traced together.
//! - A computation, or a one-to-one rearrangement, which is undone.

use smallvec::SmallVec;

use super::edit::{Edit, Place, check_shape, has_repeats};
use super::trace::Trace;
use super::undo;
use crate::Prim::{self, *};
use crate::error::Result;
use crate::prims::arguments::{ints, is_nested, narrow_ints, position};
use crate::prims::cells::product;
use crate::prims::{self, pick, take};
use crate::stack;
use crate::tacit::{atop, bound_left, constant};
use crate::value::{Array, Collector, Derived, Elem, Form, Value};
use crate::vm::Vm;

/// A function with its constant left argument, if it has one.
#[derive(Clone, Copy)]
pub(super) struct Step<'a> {
    pub left: Option<&'a Value>,
    pub function: &'a Value,
}

impl Step<'_> {
    fn undo(self, vm: &mut Vm, x: Value) -> Result<Value> {
        undo(vm, self.function, self.left.cloned(), x)
    }

    /// Whether the step plainly loses nothing, so that undoing it is right whether or not it is structural.
    fn is_one_to_one(self, x: &Value) -> bool {
        let mut function = self.function;
        while let Some((Cells | Undo, operand, _)) = function.as_derived().and_then(|derived| derived.primitive()) {
            if matches!(x.shape(), [] | [0, ..]) {
                return false;
            }
            function = operand;
        }
        match function.as_prim() {
            Some(Less | Couple | Pair | Transpose) => self.left.is_none(),
            Some(prim) => prim == Rotate || prim.is_monadic_arithmetic(),
            None => false,
        }
    }
}

pub(super) fn call_steps(vm: &mut Vm, steps: &[Step], x: Value) -> Result<Value> {
    steps.iter().try_fold(x, |x, step| vm.call(step.function, step.left.cloned(), x))
}

/// What `x` must become for the steps to give `new`, which does not fit back through all of them at once.
/// A step may still have a unique inverse.
fn put_back_in_turn(vm: &mut Vm, steps: &[Step], x: &Value, new: Value) -> Result<Value> {
    let (first, rest) = steps.split_at(1);
    if rest.is_empty() {
        return first[0].undo(vm, new);
    }
    let between = call_steps(vm, first, x.clone())?;
    [(rest, between), (first, x.clone())]
        .into_iter()
        .try_fold(new, |new, (steps, x)| Planner { vm, f: &Derived::modifier1(new, Constant), w: None }.run(steps, x))
}

/// Adds the steps of a monadic call to `g`, in the order in which they are applied.
fn split<'a>(g: &'a Value, steps: &mut SmallVec<[Step<'a>; 4]>) -> Result<()> {
    if let Some((left, function)) = bound_left(g) {
        steps.push(Step { left: Some(left), function });
        return Ok(());
    }
    stack::check()?;
    let derived = g.as_derived();
    let over = derived.and_then(|derived| derived.primitive()).filter(|parts| parts.0 == Over);
    if let Some((outer, inner)) = atop(g).or(over.map(|(_, outer, inner)| (outer, inner))) {
        split(inner, steps)?;
        split(outer, steps)?;
    } else if let Some([left, function, inner]) =
        derived.filter(|derived| derived.form() == Form::Fork).map(|fork| fork.parts())
        && let left @ Some(_) = constant(left)
    {
        split(inner, steps)?;
        steps.push(Step { left, function });
    } else if !matches!(g.as_prim(), Some(Left | Right)) {
        steps.push(Step { left: None, function: g });
    }
    Ok(())
}

/// `w f⌾g x`
pub fn under(vm: &mut Vm, f: &Value, g: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    plan_under(vm, f, g, w, &x)?.applied(x)
}

/// The first half of `under`: runs the operands.
pub fn plan_under(vm: &mut Vm, f: &Value, g: &Value, w: Option<Value>, x: &Value) -> Result<Edit> {
    let mut steps = SmallVec::new();
    split(g, &mut steps)?;
    let w = w.map(|w| vm.call1(g, w)).transpose()?;
    Planner { vm, f, w }.plan(&steps, x)
}

struct Planner<'a> {
    vm: &'a mut Vm,
    f: &'a Value,
    /// The left argument for `f`.
    w: Option<Value>,
}

impl Planner<'_> {
    /// What `f` under these steps makes of `x`.
    fn run(&mut self, steps: &[Step], x: Value) -> Result<Value> {
        if steps.is_empty() { self.vm.call(self.f, self.w.take(), x) } else { self.plan(steps, &x)?.applied(x) }
    }

    fn plan(&mut self, steps: &[Step], x: &Value) -> Result<Edit> {
        let Some((&step, rest)) = steps.split_first() else { return self.run(steps, x.clone()).map(Edit::replace) };
        stack::check()?;
        if let (Some(prim), Some(array)) = (step.function.as_prim(), x.as_array())
            && let Some(edit) = self.plan_selection(prim, step.left, rest, array)?
        {
            return Ok(edit);
        }
        let trace = if step.is_one_to_one(x) { None } else { Trace::new(self.vm, steps, x)? };
        let (done, rest) = steps.split_at(trace.as_ref().map_or(1, |trace| trace.steps.len()));
        let old = call_steps(self.vm, done, x.clone())?;
        let Some(trace) = trace else {
            return self.run(rest, old).and_then(|new| step.undo(self.vm, new)).map(Edit::replace);
        };
        let new = self.run(rest, old.clone())?;
        match trace.edit(self.vm, x, &old, &new) {
            Err(error) if error.is_catchable() => match put_back_in_turn(self.vm, done, x, new) {
                Err(other) if other.is_catchable() => Err(error),
                undone => undone.map(Edit::replace),
            },
            edit => edit,
        }
    }

    /// None, with no operand called, unless the step is one of the common selections.
    fn plan_selection(&mut self, prim: Prim, left: Option<&Value>, rest: &[Step], x: &Array) -> Result<Option<Edit>> {
        let old = match (prim, left) {
            (Pick, None) if x.count() > 0 => return self.plan_element(rest, x, 0).map(Some),
            (Pick, Some(index)) if !index.as_array().is_some_and(is_nested) => {
                return self.plan_element(rest, x, pick::offset(index, x)?).map(Some);
            }
            (Reshape, None) => return self.plan_deshaped(rest, x).map(Some),
            (Select, None) => prims::monadic(prim)(x.clone().into())?,
            (Pick | Select | Replicate | Take | Drop, Some(left)) => {
                prims::dyadic(prim)(left.clone(), x.clone().into())?
            }
            _ => return Ok(None),
        };
        let Some(place) = place(prim, left, x)? else { return Ok(None) };
        // Later steps might change only one copy of a repeated cell.
        if let Place::Indices { indices, cell: cell @ 1.. } = &place
            && !rest.is_empty()
            && has_repeats(indices, x.count() / cell)?
        {
            return Ok(None);
        }
        let shape = prims::cells::joined([old.shape()]);
        let new = self.run(rest, old)?;
        check_shape(&shape, &new)?;
        Edit::at(place, new.into_array(), x).map(Some)
    }

    #[inline]
    fn plan_element(&mut self, rest: &[Step], x: &Array, position: usize) -> Result<Edit> {
        let element = x.get(position);
        let edit = if rest.is_empty() { Edit::replace(self.run(rest, element)?) } else { self.plan(rest, &element)? };
        Ok(edit.within(position))
    }

    fn plan_deshaped(&mut self, rest: &[Step], x: &Array) -> Result<Edit> {
        let edit = self.plan(rest, &x.clone().reshaped(&[x.count()])?.into())?;
        if edit.is_partial() {
            return Ok(edit);
        }
        let new = edit.applied(Value::NOTHING)?;
        check_shape(&[x.count()], &new)?;
        Ok(Edit::replace(new.into_array().reshaped(x.shape())?.into()))
    }
}

/// Where in `x` the result of a selection that has succeeded came from, if it is one of the common kinds.
fn place(prim: Prim, left: Option<&Value>, x: &Array) -> Result<Option<Place>> {
    let (length, cell) = (x.length(), product(x.cell_shape()));
    let from_cell = |index: usize| Some(Place::Run(index.saturating_mul(cell)));
    let by_indices = |indices: Array, cell: usize| {
        narrow_ints(indices).map(|indices| ints(&indices).is_some().then_some(Place::Indices { indices, cell }))
    };
    let Some(left) = left else { return Ok(from_cell(0)) };
    Ok(match (prim, left.as_integer(), left.as_array()) {
        _ if x.rank() == 0 => None,
        (Take, Some(amount), _) if amount.unsigned_abs() <= length as u64 => {
            from_cell(take::kept_by_take(amount, length).0)
        }
        (Drop, Some(amount), _) => from_cell(take::kept_by_drop(amount, length).0),
        (Select, Some(_), _) => from_cell(position("𝕨⊏𝕩", left, length)?),
        (Select, _, Some(indices)) => by_indices(indices.clone(), cell)?,
        (Replicate, _, Some(mask))
            if mask.shape() == [length] && (mask.elem() == Elem::Bit || mask.narrowest() == Elem::Bit) =>
        {
            Some(Place::Mask { mask: mask.clone().converted(Elem::Bit)?, cell })
        }
        (Pick, _, Some(indices)) if prims::depth(left) == 2 => {
            let mut offsets = Collector::new(indices.count())?;
            for index in indices.iter() {
                offsets.push(pick::offset(&index, x)?.into());
            }
            by_indices(offsets.finish_list(), 1)?
        }
        _ => None,
    })
}
