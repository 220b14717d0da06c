//! Values, primitives and the interpreter. Internal to Rasher: this crate has no stable API.

pub mod alarm;
pub mod arith;
pub mod block;
pub mod compiler;
pub mod error;
pub mod format;
pub mod fusion;
pub mod interpreter;
pub mod inverse;
pub mod lift;
pub mod modifiers;
pub mod prims;
pub mod profile;
pub mod program;
pub mod sampler;
pub mod scope;
pub mod source;
pub mod stack;
pub mod system;
mod tacit;
pub mod value;
pub mod vm;

pub use rasher_frontend::{Prim, Role};
