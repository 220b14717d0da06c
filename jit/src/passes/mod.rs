//! The passes that run between building a function and lowering it.
//!
//! Constants are folded and common subexpressions shared while the function is built.

mod dead_code;
mod extraction;
mod hoist;
mod ownership;

use crate::feedback::Feedback;
use crate::ir::{Counting, Function, verify};

pub fn optimize(function: &mut Function, feedback: &Feedback) {
    check(function, Counting::Implicit, "building");
    extraction::run(function);
    check(function, Counting::Implicit, "choosing what to extract");
    hoist::run(function, feedback);
    check(function, Counting::Implicit, "hoisting");
    dead_code::run(function);
    check(function, Counting::Implicit, "removing dead code");
    ownership::run(function);
    check(function, Counting::Explicit, "counting references");
}

fn check(function: &Function, counting: Counting, stage: &str) {
    if cfg!(debug_assertions)
        && let Err(fault) = verify(function, counting)
    {
        panic!("invalid IR after {stage}: {fault}\n{function}");
    }
}
