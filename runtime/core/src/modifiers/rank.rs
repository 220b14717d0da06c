//! Cells, Rank and Depth.
#![allow(unused)]
use crate::Prim;
use crate::error::{Result, bail};
use crate::value::*;
use crate::vm::Vm;
pub fn cells(vm: &mut Vm, f: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    bail!("Not available")
}
pub fn rank(vm: &mut Vm, f: &Value, g: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    bail!("Not available")
}
pub fn depth(vm: &mut Vm, f: &Value, g: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    bail!("Not available")
}
