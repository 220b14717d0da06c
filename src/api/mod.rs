//! The public Rust API. It is kept for good, and names no type of the inner crates.

pub mod builder;
pub mod convert;
pub mod error;
pub mod function;
pub mod instance;
pub mod value;
