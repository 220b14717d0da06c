//! SIMD loops over plain slices. Internal to Rasher: this crate has no stable API.

pub mod arith;
pub mod bits;
mod column;
pub mod convert;
pub mod math;
pub mod order;
pub mod reduce;
pub mod simd;
mod stream;
pub mod structure;
pub mod testing;

pub use column::{Column, ColumnMut, Lane, Type};
pub use simd::{Simd, for_each_level, set_limit};
