//! Bytecode and its profile to native code, through a typed IR and Cranelift.
//! Internal to Rasher: this crate has no stable API.
//!
//! `driver` decides what to compile. `build` turns bytecode into `ir` by partial evaluation, `passes` optimizes it,
//! `lower` translates it for Cranelift, and `backend` has that made into `code`. Compiled code calls `helpers`, and
//! leaves through `exit` when a guess proves wrong.

mod backend;
mod build;
mod code;
mod driver;
mod exit;
mod feedback;
mod fork;
mod formulas;
mod helpers;
mod ir;
mod lower;
mod marks;
mod passes;
mod roots;
mod roster;
mod stats;
mod symbol;
mod target;
mod unit;

pub use driver::{Jit, Options};
