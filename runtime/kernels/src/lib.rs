//! SIMD loops over plain slices. Internal to Rasher: this crate has no stable API.

// Without the intrinsics of x86-64, some kernels have no use for their instruction set.
#![cfg_attr(not(target_arch = "x86_64"), allow(unused))]

pub mod arith;
pub mod bits;
mod column;
pub mod convert;
mod copy;
pub mod fork;
pub mod interrupt;
pub mod math;
pub mod order;
pub mod parallel;
pub mod pipeline;
pub mod product;
pub mod reduce;
mod scratch;
pub mod simd;
mod stream;
pub mod structure;
pub mod testing;
pub mod threads;
#[cfg(target_arch = "x86_64")]
mod zmm;

pub use column::{Column, ColumnMut, Lane, Type};
pub use copy::copy_bytes;
pub use simd::{Simd, for_each_level, set_limit};
pub use stream::stay_scalar;
