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
/// `w prim⎉k x` for `prim.is_dyadic_arithmetic()`, where the first `w_frame` and `x_frame` axes are the frames.
/// `None` if there is no fast way, which includes every case with an error or an empty argument.
pub fn at_rank(prim: Prim, w: &Array, w_frame: usize, x: &Array, x_frame: usize) -> Option<Array> {
    None
}
