//! SIMD loops over plain slices. Internal to Rasher: this crate has no stable API.

pub mod order;
pub mod structure;
