//! Under for a chain of picks, such as `i⊸⊑` or `j⊑i⊸⊑`, which leads to one element of nested lists.
//!
//! Where no variable waits for the result, an error loses nothing. So each list on the way is made writable first, and
//! the element is moved out. The left operand can then change it in place, whatever function that is.

use rasher_kernels::structure::Int;
use rasher_primitives::pick::valid_offset;
use rasher_value::error::Result;
use rasher_value::{Array, Elem, Element, Form, Prim, Value, loans};

use super::edit::set_element;
use crate::Vm;
use crate::tacit::evident_constant;

const MAX_DEPTH: usize = 4;

/// A position in index order at each level, outermost first.
pub struct Path {
    positions: [usize; MAX_DEPTH],
    depth: usize,
}

impl Path {
    pub fn to(position: usize) -> Path {
        Path { positions: [position; _], depth: 1 }
    }

    /// The path that `g` picks, and the array at its end, if `g` only picks and all its indices are valid.
    #[inline(always)]
    pub fn of<'a>(g: &Value, x: &'a Array) -> Option<(Path, &'a Array)> {
        let mut path = Path { positions: [0; _], depth: 0 };
        let last = path.follow(g, x, MAX_DEPTH)?;
        (path.depth > 0).then_some((path, last))
    }

    pub fn positions(&self) -> &[usize] {
        &self.positions[..self.depth]
    }

    /// Adds the picks of `g`. `holder` is the array that the last position is in, as is the result.
    fn follow<'a>(&mut self, g: &Value, holder: &'a Array, nesting: usize) -> Option<&'a Array> {
        let is = |f: &Value, prim: Prim| f.as_prim() == Some(prim);
        let Some(derived) = g.as_derived() else {
            return if is(g, Prim::Pick) {
                self.pick(&Value::NOTHING, holder)
            } else {
                is(g, Prim::Right).then_some(holder)
            };
        };
        let nesting = nesting.checked_sub(1)?;
        match (derived.form(), derived.parts()) {
            (Form::Modifier2, [index, before, pick]) if is(before, Prim::Before) && is(pick, Prim::Pick) => {
                self.pick(evident_constant(index)?, holder)
            }
            (Form::Fork, [index, pick, inner]) if is(pick, Prim::Pick) => {
                let holder = self.follow(inner, holder, nesting)?;
                self.pick(evident_constant(index)?, holder)
            }
            (Form::Atop, [_, outer, inner]) => self.follow_both(outer, inner, holder, nesting),
            (Form::Modifier2, [outer, atop, inner]) if is(atop, Prim::Atop) => {
                self.follow_both(outer, inner, holder, nesting)
            }
            _ => None,
        }
    }

    #[inline(always)]
    fn follow_both<'a>(
        &mut self,
        outer: &Value,
        inner: &Value,
        holder: &'a Array,
        nesting: usize,
    ) -> Option<&'a Array> {
        let holder = self.follow(inner, holder, nesting)?;
        self.follow(outer, holder, nesting)
    }

    /// Adds one pick, with nothing for the index of First.
    #[inline(always)]
    fn pick<'a>(&mut self, index: &Value, holder: &'a Array) -> Option<&'a Array> {
        let array = match self.positions().last() {
            Some(&position) => holder.try_slice::<Value>()?[position].as_array()?,
            None => holder,
        };
        let position = match i32::from_value(index) {
            Some(index) if array.rank() == 1 => index.position(array.count()),
            None if index.is_nothing() => 0,
            _ => valid_offset(index, array.shape())?,
        };
        *self.positions.get_mut(self.depth)? = Some(position).filter(|&position| position < array.count())?;
        self.depth += 1;
        Some(array)
    }

    /// Whether `change` would copy no long list that a variable could have lent.
    #[inline(always)]
    pub fn is_free(&self, x: &Array) -> bool {
        let (mut array, mut is_unique) = (x, true);
        for &position in self.positions() {
            let Some(values) = array.try_slice::<Value>() else { break };
            is_unique &= array.is_unique();
            if !is_unique && values.len() > loans::MAX_SEARCHED {
                return false;
            }
            array = values[position].as_array().unwrap_or(array);
        }
        true
    }

    /// `x` with `f` applied to the element.
    #[inline(always)]
    pub fn change(&self, vm: &mut Vm, f: &Value, mut x: Value) -> Result<Value> {
        const ARRAY: &str = "the path was found in this value";
        let mut place = &mut x;
        for &position in self.positions() {
            let array = place.as_array().expect(ARRAY);
            if array.elem() != Elem::Boxed {
                let new = vm.apply(f, Value::NOTHING, array.get(position))?;
                return set_element(place, position, new).and(Ok(x));
            }
            let array = place.as_array_mut().expect(ARRAY);
            array.make_writable(Elem::Boxed)?;
            place = &mut array.slice_mut()[position];
        }
        *place = vm.apply(f, Value::NOTHING, place.take())?;
        Ok(x)
    }
}
