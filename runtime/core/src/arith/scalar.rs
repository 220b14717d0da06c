//! Arithmetic on single numbers: the definition that every kernel and all compiled code must match.
#![allow(unused)]
use crate::Prim;
#[inline(always)]
pub fn monadic(prim: Prim, x: f64) -> f64 {
    x
}
#[inline(always)]
pub fn dyadic(prim: Prim, w: f64, x: f64) -> f64 {
    x
}
pub fn log(x: f64) -> f64 {
    x.ln()
}
