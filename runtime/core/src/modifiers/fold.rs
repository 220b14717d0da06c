//! Fold and Insert.
#![allow(unused)]
use crate::Prim;
use crate::error::{Result, bail};
use crate::value::*;
use crate::vm::Vm;
pub fn fold(vm: &mut Vm, f: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    bail!("Not available")
}
pub fn insert(vm: &mut Vm, f: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    bail!("Not available")
}
