//! Elementwise arithmetic.
//!
//! A `Kernel` is one loop for one choice of types. An integer kernel stops where a result would not fit, and names
//! a wider one to go on with. `apply` runs a kernel on arguments of any type and layout.

mod apply;
mod compare;
mod table;
pub mod wrapping;

pub use apply::{Operand, Spread, apply, apply_over};
pub use compare::{Comparison, comparison};
pub use table::*;

use crate::Type;
use crate::stream::Stream;

type Loop = unsafe fn(Stream, Stream, *mut u8, usize) -> usize;

/// A loop over a left and a right argument. One for a function of one argument ignores the left.
pub struct Kernel {
    pub left: Type,
    pub right: Type,
    pub result: Type,
    /// Whether the results are 32-bit characters.
    pub gives_code_points: bool,
    /// The kernel for the same function that takes over where this one stops.
    pub wider: Option<&'static Kernel>,
    /// The function on floats, for those that the loop stops at. A kernel that has one never stops for its caller.
    rescue: Option<fn(f64, f64) -> f64>,
    /// Has the contract of `stream::zip`, for these types.
    pub(crate) run: Loop,
}

impl Kernel {
    const fn new(left: Type, right: Type, result: Type, run: Loop) -> Kernel {
        Kernel { left, right, result, gives_code_points: false, wider: None, rescue: None, run }
    }

    /// Whether it takes many instructions for each element.
    pub(crate) fn is_elaborate(&self) -> bool {
        self.rescue.is_some()
    }

    const fn or(self, wider: &'static Kernel) -> Kernel {
        Kernel { wider: Some(wider), ..self }
    }

    const fn giving_code_points(self) -> Kernel {
        Kernel { gives_code_points: true, ..self }
    }

    const fn rescued_by(self, function: fn(f64, f64) -> f64) -> Kernel {
        assert!(matches!((self.left, self.right, self.result), (Type::F64, Type::F64, Type::F64)));
        Kernel { rescue: Some(function), ..self }
    }
}
