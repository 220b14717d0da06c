//! Positions in the argument of a structural Under, and writing values back to them.
//!
//! A position is a number. 1 is the whole argument, and 0 is anything that did not come from it, such as a fill.
//! A traced value is a position or an array of traced values. When a function needs to look inside a position, it is
//! opened: its elements are given the next unused numbers. An atom is opened as if it were enclosed.

use foldhash::HashMap;
use rasher_primitives::arguments::{ints, narrow_ints};
use rasher_primitives::arith;
use rasher_primitives::cells::same_shape;
use rasher_primitives::properties::naturals_below;
use rasher_value::error::{Result, bail};
use rasher_value::format::describe;
use rasher_value::{Array, Collector, Prim, Value, stack};

use super::edit::{Edit, Place, agree, check_shape, conflict};

pub const OUTSIDE: usize = 0;
pub const WHOLE: usize = 1;

/// A position that has been opened.
struct Opened {
    position: usize,
    /// The position of its first element.
    start: usize,
    array: Array,
    /// A new value or nothing for each element. Empty until one of them, or a part of one, is written.
    written: Vec<Value>,
    /// Whether an atom was written in place of the whole unit.
    is_atom: bool,
}

impl Opened {
    fn new(position: usize, start: usize, array: Array) -> Opened {
        Opened { position, start, array, written: Vec::new(), is_atom: false }
    }
}

/// The parts of an argument that have positions. The first of `opened` is a unit that holds the argument.
pub struct Positions {
    opened: Vec<Opened>,
    by_position: HashMap<usize, usize>,
    is_doubtful: bool,
}

impl Positions {
    pub fn new(x: &Value) -> Positions {
        let holder = Opened::new(WHOLE, WHOLE, Array::unit(x.clone()));
        Positions { opened: vec![holder], by_position: HashMap::default(), is_doubtful: false }
    }

    /// Whether the edit may replace a part whose type or shape decided what the function did.
    pub fn is_doubtful(&self) -> bool {
        self.is_doubtful
    }

    /// The opened array that a position is in, and its index there.
    fn locate(&self, position: usize) -> (usize, usize) {
        let array = self.opened.partition_point(|opened| opened.start <= position) - 1;
        (array, position - self.opened[array].start)
    }

    fn value(&self, position: usize) -> Value {
        let (array, index) = self.locate(position);
        self.opened[array].array.get(index)
    }

    /// Whether a traced value stands for an array. An atom is not opened, so an edit could make it one.
    pub fn is_array(&mut self, traced: &Value) -> bool {
        let is_array = traced.as_natural().is_none_or(|at| at != OUTSIDE && self.value(at).is_array());
        self.is_doubtful |= !is_array;
        is_array
    }

    /// A traced value as an array of traced values.
    pub fn open(&mut self, traced: Value) -> Result<Value> {
        let Some(position @ WHOLE..) = traced.as_natural() else { return Ok(traced.into_array().into()) };
        let index = *self.by_position.entry(position).or_insert(self.opened.len());
        if index == self.opened.len() {
            let start = self.opened[index - 1].start + self.opened[index - 1].array.count();
            self.opened.push(Opened::new(position, start, self.value(position).into_array()));
        }
        let Opened { start, array, .. } = &self.opened[index];
        arith::dyadic(Prim::Add, (*start).into(), naturals_below(array.count())?.reshaped(array.shape())?.into())
    }

    /// The change to the argument that puts `new` at the positions in `traced`. `old` is what was there.
    pub fn edit(&mut self, traced: &Value, old: &Value, new: &Value) -> Result<Edit> {
        if let ([_, argument], Some(positions)) = (&self.opened[..], traced.as_array())
            && self.value(WHOLE).is_array()
            && positions.count() > 0
            && ints(positions).is_some_and(|positions| positions.bounds().0 >= argument.start as isize)
        {
            check_shape(positions.shape(), new)?;
            let indices = arith::dyadic(Prim::Subtract, traced.clone(), argument.start.into())?;
            let place = Place::Indices { indices: narrow_ints(indices.into_array())?, cell: 1 };
            return Edit::at(place, new.clone().into_array(), &argument.array);
        }
        self.write(traced, old, new)?;
        self.rebuild().map(Edit::replace)
    }

    /// Records the elements of `new` at the positions in `traced`.
    fn write(&mut self, traced: &Value, old: &Value, new: &Value) -> Result<()> {
        stack::check()?;
        let Some(positions) = traced.as_array() else {
            return match traced.as_natural() {
                Some(position @ WHOLE..) => self.write_one(position, new.clone()),
                _ if agree(old, new)? => {
                    // A fill follows the type of the elements, which may have changed.
                    self.is_doubtful = true;
                    Ok(())
                }
                _ => bail!("𝔽⌾𝔾: 𝔽 changed {}, which is a fill or a constant and not part of 𝕩", describe(old)),
            };
        };
        // Tracing an empty frame calls nothing, so only `old` knows the shape of the cells.
        let shape = if positions.count() == 0 && old.shape().contains(&0) { old.shape() } else { positions.shape() };
        check_shape(shape, new)?;
        check_shape(shape, old)?;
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
        if !written.is_nothing() && !agree(written, &new)? {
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
            if self.opened[inner].written.is_empty() {
                self.is_doubtful |= self.opened[outer].written.get(index).is_some_and(|whole| !whole.is_nothing());
            } else if let Some(whole) = self.opened[outer].written[index].take().present() {
                self.opened[inner].is_atom = !whole.is_array();
                self.is_doubtful |= !whole.is_array();
                let (whole, start) = (whole.into_array(), self.opened[inner].start);
                if !same_shape(whole.shape(), self.opened[inner].array.shape()) {
                    return Err(conflict());
                }
                whole.iter().zip(start..).try_for_each(|(element, position)| self.write_one(position, element))?;
            }
        }
        while self.opened.len() > 1
            && let Some(Opened { position, array, written, is_atom, .. }) = self.opened.pop()
        {
            if !written.is_empty() {
                let mut elements = Collector::new(array.count())?;
                written
                    .into_iter()
                    .zip(array.iter())
                    .for_each(|(new, old)| elements.push(new.present().unwrap_or(old)));
                let rebuilt = elements.finish(array.shape())?.with_fill(array.inherited_fill());
                let (outer, index) = self.locate(position);
                self.opened[outer].written[index] = if is_atom { rebuilt.get(0) } else { rebuilt.into() };
            }
        }
        Ok(self.opened[0].written.pop().unwrap_or_else(|| self.value(WHOLE)))
    }
}
