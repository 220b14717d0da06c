//! System values that do not touch the world.

pub mod bit;
pub mod math;
