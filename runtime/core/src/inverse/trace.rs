//! Structural Under in general: running a function on positions instead of values, and writing results back to them.
//!
//! A position is a number. 1 is the whole argument, and 0 is anything that did not come from it, such as a fill.
//! A traced value is a position or an array of traced values. When a function needs to look inside a position, it is
//! opened: its elements are given the next unused numbers. An atom is opened as if it were enclosed.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use foldhash::HashMap;

use super::edit::{Edit, Place, agree, conflict};
use super::under::Step;
use super::{atop, constant, primitives};
use crate::Prim::{self, *};
use crate::error::{Error, Result, bail};
use crate::format::{self, describe};
use crate::modifiers::{each, rank};
use crate::prims::arguments::{ints, narrow_ints};
use crate::prims::cells::same_shape;
use crate::prims::{self, properties::naturals_below};
use crate::value::{Array, Collector, Form, Native, Value};
use crate::vm::Vm;
use crate::{arith, stack};

const OUTSIDE: usize = 0;
const WHOLE: usize = 1;

/// Fails unless `new` can be put back in place of an array of this shape.
#[inline]
pub fn check_shape(shape: &[usize], new: &Value) -> Result<()> {
    if !new.is_array() || !same_shape(shape, new.shape()) {
        bail!("𝔽⌾𝔾: 𝔽 must give an array of shape {} to put back, but it gave {}", format::shape(shape), describe(new));
    }
    Ok(())
}

/// A position that has been opened.
struct Opened {
    position: usize,
    /// The position of its first element.
    start: usize,
    array: Array,
    /// A new value or nothing for each element. Empty until one of them, or a part of one, is written.
    written: Vec<Value>,
}

/// The parts of an argument that have positions. The first of `opened` is a unit that holds the argument.
struct Positions {
    opened: Vec<Opened>,
    by_position: HashMap<usize, usize>,
}

impl Positions {
    /// The opened array that a position is in, and its index there.
    fn locate(&self, position: usize) -> (usize, usize) {
        let array = self.opened.partition_point(|opened| opened.start <= position) - 1;
        (array, position - self.opened[array].start)
    }

    fn value(&self, position: usize) -> Value {
        let (array, index) = self.locate(position);
        self.opened[array].array.get(index)
    }

    fn is_array(&self, traced: &Value) -> bool {
        traced.as_natural().is_none_or(|position| position != OUTSIDE && self.value(position).is_array())
    }

    /// A traced value as an array of traced values.
    fn open(&mut self, traced: Value) -> Result<Value> {
        let Some(position @ WHOLE..) = traced.as_natural() else { return Ok(traced.into_array().into()) };
        let index = *self.by_position.entry(position).or_insert(self.opened.len());
        if index == self.opened.len() {
            let start = self.opened[index - 1].start + self.opened[index - 1].array.count();
            self.opened.push(Opened { position, start, array: self.value(position).into_array(), written: Vec::new() });
        }
        let Opened { start, array, .. } = &self.opened[index];
        arith::dyadic(Add, (*start).into(), naturals_below(array.count())?.reshaped(array.shape())?.into())
    }

    /// Records the elements of `new` at the positions in `traced`. `old` is what was there.
    fn write(&mut self, traced: &Value, old: &Value, new: &Value) -> Result<()> {
        stack::check()?;
        let Some(positions) = traced.as_array() else {
            return match traced.as_natural() {
                Some(position @ WHOLE..) => self.write_one(position, new.clone()),
                _ if agree(old, new) => Ok(()),
                _ => bail!("𝔽⌾𝔾: 𝔽 changed {}, which is a fill or a constant and not part of 𝕩", describe(old)),
            };
        };
        check_shape(positions.shape(), new)?;
        check_shape(positions.shape(), old)?;
        let (old, new) = (old.clone().into_array(), new.clone().into_array());
        (0..positions.count()).try_for_each(|index| self.write(&positions.get(index), &old.get(index), &new.get(index)))
    }

    fn write_one(&mut self, position: usize, new: Value) -> Result<()> {
        let (array, index) = self.locate(position);
        let mut outer = array;
        while self.opened[outer].written.is_empty() {
            let opened = &mut self.opened[outer];
            opened.written.resize(opened.array.count(), Value::NOTHING);
            outer = self.locate(self.opened[outer].position).0;
        }
        let written = &mut self.opened[array].written[index];
        if !written.is_nothing() && !agree(written, &new) {
            return Err(conflict());
        }
        *written = new;
        Ok(())
    }

    /// The argument with everything that has been written.
    fn rebuild(&mut self) -> Result<Value> {
        // A position that was written both whole and in part hands its value down to its parts.
        for inner in 1..self.opened.len() {
            let (outer, index) = self.locate(self.opened[inner].position);
            if !self.opened[inner].written.is_empty()
                && let Some(whole) = self.opened[outer].written[index].take().present()
            {
                let (whole, start) = (whole.into_array(), self.opened[inner].start);
                if !same_shape(whole.shape(), self.opened[inner].array.shape()) {
                    return Err(conflict());
                }
                whole.iter().zip(start..).try_for_each(|(element, position)| self.write_one(position, element))?;
            }
        }
        while self.opened.len() > 1
            && let Some(Opened { position, array, written, .. }) = self.opened.pop()
        {
            if !written.is_empty() {
                let mut elements = Collector::new(array.count())?;
                written
                    .into_iter()
                    .zip(array.iter())
                    .for_each(|(new, old)| elements.push(new.present().unwrap_or(old)));
                let (outer, index) = self.locate(position);
                self.opened[outer].written[index] =
                    elements.finish(array.shape())?.with_fill(array.inherited_fill()).into();
            }
        }
        Ok(self.opened[0].written.pop().unwrap_or_else(|| self.value(WHOLE)))
    }
}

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
            Greater if !self.positions.borrow().is_array(&x.value) => return Ok(x),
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
            Cells => self.mapped(f, true, w, x, |f, w, x| rank::cells(vm, f, w, x)),
            Rank => {
                control(vm, g).and_then(|ranks| self.mapped(f, true, w, x, |f, w, x| rank::rank(vm, f, &ranks, w, x)))
            }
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
        let (left, function) = super::bound_left(f).map_or((traced[0], f), |(_, function)| (!traced[1], function));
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
                _ if !item.is_traced => rank::descends(&item.value, depth),
                ..=0 => self.positions.borrow().is_array(&item.value),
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
        self.mapped(&rank::one_deeper(f, depths), false, left.map(|left| left.0), right.0, |f, w, x| {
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
        let opens = self.merges && result.is_traced && self.tracer.positions.borrow().is_array(&result.value);
        if opens { self.tracer.open(result) } else { Ok(result.value) }
    }
}

/// Where each part of the result of some structural steps came from.
pub struct Trace {
    tracer: Rc<Tracer>,
    result: Value,
    steps: usize,
}

impl Trace {
    /// Traces as many of the steps as are structural. None if the first is not.
    pub fn new(vm: &mut Vm, steps: &[Step], x: &Value) -> Result<Option<Trace>> {
        let holder = Opened { position: WHOLE, start: WHOLE, array: Array::unit(x.clone()), written: Vec::new() };
        let positions = RefCell::new(Positions { opened: vec![holder], by_position: HashMap::default() });
        let mut trace =
            Trace { tracer: Rc::new(Tracer { positions, declined: Cell::new(false) }), result: WHOLE.into(), steps: 0 };
        for step in steps {
            match trace.tracer.call(
                vm,
                step.function,
                step.left.cloned().map(Item::plain),
                Item::traced(trace.result.clone()),
            ) {
                Ok(item) if item.is_traced => (trace.result, trace.steps) = (item.value, trace.steps + 1),
                Err(error) if !trace.tracer.declined.get() => return Err(error),
                _ => break,
            }
        }
        Ok((trace.steps > 0).then_some(trace))
    }

    pub fn steps(&self) -> usize {
        self.steps
    }

    /// The change to the argument that makes the steps give `new` instead of `old`.
    pub fn edit(self, old: &Value, new: &Value) -> Result<Edit> {
        let mut positions = self.tracer.positions.borrow_mut();
        if let ([_, argument], Some(traced)) = (&positions.opened[..], self.result.as_array())
            && positions.is_array(&WHOLE.into())
            && ints(traced).is_some_and(|traced| traced.bounds().0 >= argument.start as isize)
            && let indices =
                narrow_ints(arith::dyadic(Prim::Subtract, self.result.clone(), argument.start.into())?.into_array())?
        {
            check_shape(traced.shape(), new)?;
            return Edit::at(Place::Indices { indices, cell: 1 }, new.clone().into_array(), &argument.array);
        }
        positions.write(&self.result, old, new)?;
        positions.rebuild().map(Edit::replace)
    }
}
