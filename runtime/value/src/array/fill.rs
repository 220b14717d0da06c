//! What an array records of its fill element.

use std::marker::PhantomData;

use super::Array;
use super::offsets::LIKE_FIRST;
use crate::{Elem, Value, layout};

const ZERO: &Value = &Value(0, PhantomData);
const SPACE: &Value = &Value(layout::CHAR | b' ' as u64, PhantomData);

/// What is known of a boxed array's fill element. Typed arrays have `0` or `' '` and store nothing.
#[derive(Clone, Debug)]
pub enum Fill {
    Unknown,
    /// The fill is this value with its numbers made `0` and its characters `' '`, worked out on demand.
    Like(Value),
    /// As `Like`, for the array's first element. It holds no second reference to that element.
    LikeFirst,
}

impl Array {
    #[inline]
    pub fn fill(&self) -> Fill {
        if self.object().fill == LIKE_FIRST { Fill::LikeFirst } else { self.inherited_fill() }
    }

    /// The fill in a form that holds for any array made from this one's elements.
    #[inline]
    pub fn inherited_fill(&self) -> Fill {
        self.fill_source().cloned().map_or(Fill::Unknown, Fill::Like)
    }

    /// The value that the fill is like, if it is known.
    #[inline(always)]
    pub fn fill_source(&self) -> Option<&Value> {
        match (self.try_slice::<Value>(), &self.object().fill) {
            (None, _) => Some(if self.elem().is_number() { ZERO } else { SPACE }),
            (_, &layout::NOTHING) => None,
            (Some(elements), &LIKE_FIRST) => elements.first(),
            // SAFETY: any other bits are those of a value that the array owns.
            (_, bits) => Some(unsafe { &*std::ptr::from_ref(bits).cast() }),
        }
    }

    /// Sets the fill of a boxed array that nothing else refers to. A typed array is left as it is.
    #[inline(always)]
    pub fn set_fill(&mut self, fill: Fill) {
        if self.elem() != Elem::Boxed {
            return;
        }
        assert!(self.object().header.references.get() == 1);
        let bits = match fill {
            Fill::Like(value) => value.into_bits(),
            Fill::LikeFirst if self.count() > 0 => LIKE_FIRST,
            _ => layout::NOTHING,
        };
        // SAFETY: the array is not shared, and it owned the old fill.
        unsafe { drop(Value::from_bits(std::mem::replace(&mut (*self.raw()).fill, bits))) }
    }

    #[inline(always)]
    pub fn with_fill(mut self, fill: Fill) -> Array {
        self.set_fill(fill);
        self
    }

    /// Makes the fill of a unique array independent of its elements, before they are moved or replaced.
    #[inline]
    pub fn pin_fill(&mut self) {
        if self.object().fill == LIKE_FIRST {
            self.set_fill(self.inherited_fill());
        }
    }

    /// As `with_fill`, for an array made from the elements of `source`.
    #[inline(always)]
    pub fn with_fill_of(mut self, source: &Array) -> Array {
        if self.elem() == Elem::Boxed {
            self.set_fill(source.inherited_fill());
        }
        self
    }
}
