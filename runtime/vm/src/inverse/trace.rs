//! Structural Under in general: running a function on positions instead of values, to learn where each part of its
//! result came from.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use rasher_primitives as prims;
use rasher_value::Prim::*;
use rasher_value::error::{Error, Result, bail};
use rasher_value::format::describe;
use rasher_value::{Array, Collector, Form, Prim, Value, stack};

use super::edit::{Edit, agree};
use super::positions::{OUTSIDE, Positions, WHOLE};
use super::primitives;
use super::under::{Step, call_steps};
use crate::Vm;
use crate::modifiers::{depth, each, rank};
use crate::native::{Native, NativeValue};
use crate::tacit::{atop, bound_left, constant};

/// A value during tracing. One that is not traced is ordinary, and depends on nothing in the argument but shapes.
#[derive(Clone)]
struct Item {
    value: Value,
    is_traced: bool,
}

impl Item {
    fn plain(value: Value) -> Item {
        Item { value, is_traced: false }
    }

    fn traced(value: Value) -> Item {
        Item { value, is_traced: true }
    }

    /// The item as a traced value, in which ordinary atoms are outside the argument.
    fn positions(self) -> Result<Value> {
        stack::check()?;
        match self.value.as_array() {
            _ if self.is_traced => Ok(self.value),
            Some(array) => map(array, |element| Item::plain(element).positions()),
            None => Ok(OUTSIDE.into()),
        }
    }
}

fn map(array: &Array, mut function: impl FnMut(Value) -> Result<Value>) -> Result<Value> {
    let mut results = Collector::new(array.count())?;
    for element in array.iter() {
        results.push(function(element)?);
    }
    Ok(results.finish(array.shape())?.into())
}

struct Tracer {
    positions: RefCell<Positions>,
    /// Whether the error that is being returned only means that the function is not structural.
    declined: Cell<bool>,
    /// Whether to open the atoms that Merge and Depth pass on as they are.
    encloses: bool,
}

impl Tracer {
    fn decline<T>(&self) -> Result<T> {
        self.declined.set(true);
        Err(Error::new("𝔽⌾𝔾: 𝔾 is not structural"))
    }

    /// The value of an item that is used for more than its structure.
    fn ordinary(&self, item: Item) -> Result<Value> {
        if item.is_traced { self.decline() } else { Ok(item.value) }
    }

    fn open(&self, item: Item) -> Result<Value> {
        self.positions.borrow_mut().open(item.positions()?)
    }

    fn is_array(&self, traced: &Value) -> bool {
        self.positions.borrow_mut().is_array(traced) || self.encloses
    }

    /// The item as an argument to be mapped over.
    fn mappable(&self, item: Item) -> Result<Item> {
        if item.is_traced { self.open(item).map(Item::traced) } else { Ok(item) }
    }

    fn call(self: &Rc<Self>, vm: &mut Vm, f: &Value, w: Option<Item>, x: Item) -> Result<Item> {
        vm.poll()?;
        if let Some(constant) = constant(f) {
            return Ok(Item::plain(constant.clone()));
        }
        if !x.is_traced && !w.as_ref().is_some_and(|w| w.is_traced) {
            return vm.call(f, w.map(|w| w.value), x.value).map(Item::plain);
        }
        if let Some((outer, inner)) = atop(f) {
            return self.call(vm, inner, w, x).and_then(|x| self.call(vm, outer, None, x));
        }
        match (f.as_prim(), f.as_derived(), w) {
            (Some(prim), _, None) => self.monadic(prim, x),
            (Some(prim), _, Some(w)) => self.dyadic(prim, w, x),
            (_, Some(fork), w) if fork.form() == Form::Fork => {
                let [left, middle, right] = fork.parts();
                let right = self.call(vm, right, w.clone(), x.clone())?;
                self.call(vm, left, w, x).and_then(|left| self.call(vm, middle, Some(left), right))
            }
            (_, derived, w) => match derived.and_then(|derived| derived.primitive()) {
                Some((modifier, f, g)) => self.modified(vm, modifier, [f, g], w, x),
                None => self.decline(),
            },
        }
    }

    fn monadic(&self, prim: Prim, x: Item) -> Result<Item> {
        let x = match prim {
            Left | Right | Less | Pair => x.value,
            Equals | NotEquals | NotMatch => return prims::monadic(prim)(self.open(x)?).map(Item::plain),
            Reshape | Couple | Take | Drop | ShiftBefore | ShiftAfter | Rotate | Transpose | Select | Pick => {
                self.open(x)?
            }
            Greater if !self.is_array(&x.value) => return Ok(x),
            Greater | Join => map(&self.open(x)?.into_array(), |element| self.open(Item::traced(element)))?,
            _ => return self.decline(),
        };
        prims::monadic(prim)(x).map(Item::traced)
    }

    fn dyadic(&self, prim: Prim, w: Item, x: Item) -> Result<Item> {
        let (w, x) = match prim {
            Left => return Ok(w),
            Right => return Ok(x),
            Pair => (w.positions()?, x.positions()?),
            Join | Couple | ShiftBefore | ShiftAfter => (self.open(w)?, self.open(x)?),
            Reshape | Take | Drop | Windows | Rotate | Transpose | Replicate | Select | Pick | Group => {
                (self.ordinary(w)?, self.open(x)?)
            }
            _ => return self.decline(),
        };
        prims::dyadic(prim)(w, x).map(Item::traced)
    }

    fn modified(
        self: &Rc<Self>,
        vm: &mut Vm,
        modifier: Prim,
        [f, g]: [&Value; 2],
        w: Option<Item>,
        x: Item,
    ) -> Result<Item> {
        let left = || w.clone().unwrap_or_else(|| x.clone());
        let control = |vm: &mut Vm, f: &Value| self.ordinary(self.call(vm, f, w.clone(), x.clone())?);
        match modifier {
            Swap => self.call(vm, f, Some(x.clone()), left()),
            Before => self.call(vm, f, None, left()).and_then(|w| self.call(vm, g, Some(w), x)),
            After => self.call(vm, g, None, x.clone()).and_then(|x| self.call(vm, f, Some(left()), x)),
            Valences => self.call(vm, if w.is_some() { g } else { f }, w, x),
            Over => {
                let x = self.call(vm, g, None, x)?;
                w.map(|w| self.call(vm, g, None, w)).transpose().and_then(|w| self.call(vm, f, w, x))
            }
            Choose => prims::dyadic(Pick)(control(vm, f)?, g.clone()).and_then(|f| self.call(vm, &f, w, x)),
            Repeat => match control(vm, g)?.as_natural() {
                Some(count) => (0..count).try_fold(x, |x, _| self.call(vm, f, w.clone(), x)),
                None => self.decline(),
            },
            Undo => match (f.as_prim(), w) {
                (Some(prim @ (Rotate | Transpose)), None) => primitives::monadic(prim, self.open(x)?),
                (Some(prim @ (Rotate | Transpose)), Some(w)) => {
                    primitives::dyadic(prim, self.ordinary(w)?, self.open(x)?)
                }
                _ => self.decline(),
            }
            .map(Item::traced),
            Each => self.mapped(f, false, w, x, |f, w, x| each::each(vm, f, w, x)),
            Table => self.mapped(f, false, w, x, |f, w, x| each::table(vm, f, w, x)),
            Cells => self
                .mapped(f, true, w, x, |f, w, x| rank::cells(vm, f, &Value::NOTHING, w.unwrap_or(Value::NOTHING), x)),
            Rank => control(vm, g).and_then(|ranks| {
                self.mapped(f, true, w, x, |f, w, x| rank::rank(vm, f, &ranks, w.unwrap_or(Value::NOTHING), x))
            }),
            Depth => {
                let depths = rank::levels("⚇", &control(vm, g)?, w.is_some())?;
                self.depth(vm, f, depths, w, x)
            }
            _ => self.decline(),
        }
    }

    /// Runs a mapping modifier, with an operand that traces `f`. `merges` says whether it merges the results.
    fn mapped(
        self: &Rc<Self>,
        f: &Value,
        merges: bool,
        w: Option<Item>,
        x: Item,
        modifier: impl FnOnce(&Value, Option<Value>, Value) -> Result<Value>,
    ) -> Result<Item> {
        let (w, x) = (w.map(|w| self.mappable(w)).transpose()?, self.mappable(x)?);
        let traced = [w.as_ref().is_some_and(|w| w.is_traced), x.is_traced];
        // These only rearrange a cell, so they can be given positions directly, and keep their fast paths.
        let (left, function) = bound_left(f).map_or((traced[0], f), |(_, function)| (!traced[1], function));
        if merges
            && !left
            && matches!(function.as_prim(), Some(Select | Take | Drop | Replicate | Rotate | Reshape))
            && (w.is_some() || f.as_prim().is_none() || function.as_prim() == Some(Select))
        {
            return modifier(f, w.map(|w| w.value), x.value).map(Item::traced);
        }
        let gives = Rc::new(Cell::new(None));
        let operand =
            Value::native(Operand { tracer: self.clone(), f: f.clone(), traced, merges, gives: gives.clone() });
        let value = modifier(&operand, w.map(|w| w.value), x.value)?;
        Ok(Item { value, is_traced: gives.get().unwrap_or(true) })
    }

    fn depth(self: &Rc<Self>, vm: &mut Vm, f: &Value, depths: [i64; 2], w: Option<Item>, x: Item) -> Result<Item> {
        let enter = |item: Item, depth: i64| {
            let descends = match depth {
                _ if !item.is_traced => stack::interruptible(|| Ok(depth::descends(&item.value, depth)))?,
                ..=0 => self.is_array(&item.value),
                i64::MAX => false,
                _ => return self.decline(),
            };
            let value = if descends { item.value } else { Array::unit(item.value).into() };
            Ok((Item { value, ..item }, descends))
        };
        let (left, right) = (w.clone().map(|w| enter(w, depths[0])).transpose()?, enter(x.clone(), depths[1])?);
        if !right.1 && !left.as_ref().is_some_and(|left| left.1) {
            return self.call(vm, f, w, x);
        }
        self.mapped(&depth::one_deeper(f, depths), false, left.map(|left| left.0), right.0, |f, w, x| {
            each::each(vm, f, w, x)
        })
    }
}

/// The operand that a mapping modifier is given during tracing. Programs never see it.
struct Operand {
    tracer: Rc<Tracer>,
    f: Value,
    /// Whether each argument is traced.
    traced: [bool; 2],
    merges: bool,
    /// Whether the results so far are traced.
    gives: Rc<Cell<Option<bool>>>,
}

impl Native for Operand {
    fn name(&self) -> String {
        describe(&self.f)
    }

    fn call(&self, vm: &mut Vm, _: &[&Value], w: Option<Value>, x: Value) -> Result<Value> {
        let w = w.map(|value| Item { value, is_traced: self.traced[0] });
        let result = self.tracer.call(vm, &self.f, w, Item { value: x, is_traced: self.traced[1] })?;
        if self.gives.replace(Some(result.is_traced)) == Some(!result.is_traced) {
            return self.tracer.decline();
        }
        let opens = self.merges && result.is_traced && self.tracer.is_array(&result.value);
        if opens { self.tracer.open(result) } else { Ok(result.value) }
    }
}

/// Where each part of the result of some structural steps came from.
pub struct Trace<'a> {
    tracer: Rc<Tracer>,
    result: Value,
    pub steps: &'a [Step<'a>],
}

impl<'a> Trace<'a> {
    /// Traces as many of the steps as are structural. None if the first is not.
    pub fn new(vm: &mut Vm, steps: &'a [Step<'a>], x: &Value) -> Result<Option<Trace<'a>>> {
        Ok(Some(Trace::run(vm, steps, x, false)?).filter(|trace| !trace.steps.is_empty()))
    }

    fn run(vm: &mut Vm, steps: &'a [Step<'a>], x: &Value, encloses: bool) -> Result<Trace<'a>> {
        let tracer = Rc::new(Tracer { positions: Positions::new(x).into(), declined: Cell::new(false), encloses });
        let (mut result, mut count) = (Value::from(WHOLE), 0);
        for step in steps {
            match tracer.call(vm, step.function, step.left.cloned().map(Item::plain), Item::traced(result.clone())) {
                Ok(item) if item.is_traced => (result, count) = (item.value, count + 1),
                Err(error) if !tracer.declined.get() => return Err(error),
                _ => break,
            }
        }
        Ok(Trace { tracer, result, steps: &steps[..count] })
    }

    /// The change to `x` that makes the steps give `new` instead of `old`.
    pub fn edit(self, vm: &mut Vm, x: &Value, old: &Value, new: &Value) -> Result<Edit> {
        let edit = self.tracer.positions.borrow_mut().edit(&self.result, old, new);
        if !self.tracer.positions.borrow().is_doubtful() {
            return edit;
        }
        match edit.and_then(|edit| self.confirmed(vm, edit, x, new)) {
            // An array that takes the place of an atom may need enclosing. Confirming it also checks the fills.
            Err(error) if error.is_catchable() => {
                let again = Trace::run(vm, self.steps, x, true)?;
                let edit = again.tracer.positions.borrow_mut().edit(&again.result, new, new);
                self.confirmed(vm, edit.map_err(|_| error)?, x, new)
            }
            edit => edit,
        }
    }

    /// The edit, if the steps give `new` once it is made.
    fn confirmed(&self, vm: &mut Vm, edit: Edit, x: &Value, new: &Value) -> Result<Edit> {
        let result = edit.applied(x.clone())?;
        if !agree(&call_steps(vm, self.steps, result.clone())?, new)? {
            bail!("𝔽⌾𝔾: 𝔽 must keep the structure that 𝔾 depends on, but it gave {}", describe(new));
        }
        Ok(Edit::replace(result))
    }
}
