//! The passes that run between building a function and lowering it.
//!
//! Constants are folded and common subexpressions shared while the function is built.

mod dead_code;
mod hoist;
mod ownership;

use crate::feedback::Feedback;
use crate::ir::{Function, verify};

pub fn optimize(function: &mut Function, feedback: &Feedback) {
    check(function, "building");
    hoist::run(function, feedback);
    check(function, "hoisting");
    dead_code::run(function);
    check(function, "removing dead code");
    ownership::run(function);
    check(function, "counting references");
}

fn check(function: &Function, stage: &str) {
    if cfg!(debug_assertions)
        && let Err(fault) = verify(function)
    {
        panic!("invalid IR after {stage}: {fault}\n{function}");
    }
}
