//! Scan.
#![allow(unused)]
use crate::Prim;
use crate::error::{Result, bail};
use crate::value::*;
use crate::vm::Vm;
pub fn scan(vm: &mut Vm, f: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    bail!("Not available")
}
/// `` F` `` on each cell of `x` below its first `frame` axes.
/// `None` if there is no fast way, which includes every case with an error or an empty argument.
pub fn over_cells(f: &Value, x: &Array, frame: usize) -> Option<Array> {
    None
}
