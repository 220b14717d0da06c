//! BQN source to bytecode. Internal to Rasher: this crate has no stable API.

mod prim;

pub use prim::{Prim, Role};
