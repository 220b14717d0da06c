//! SIMD loops over plain slices. Internal to Rasher: this crate has no stable API.

pub mod math;
pub mod order;
pub mod simd;
pub mod structure;
pub mod testing;

pub use simd::{Simd, for_each_level, set_limit};
