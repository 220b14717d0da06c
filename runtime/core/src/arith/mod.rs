//! Pervasive arithmetic, logic and comparison.
#![allow(unused)]
use crate::Prim;
use crate::error::{Result, bail};
use crate::value::*;
use crate::vm::Vm;
pub mod scalar;
/// For `prim.is_monadic_arithmetic()`.
pub fn monadic(prim: Prim, x: Value) -> Result<Value> {
    bail!("Not available")
}
/// For `prim.is_dyadic_arithmetic()`.
pub fn dyadic(prim: Prim, w: Value, x: Value) -> Result<Value> {
    bail!("Not available")
}
/// `⋆⁼`
pub fn logarithm(w: Option<Value>, x: Value) -> Result<Value> {
    bail!("Not available")
}
