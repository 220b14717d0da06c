//! Scan.
#![allow(unused)]
use crate::Prim;
use crate::error::{Result, bail};
use crate::value::*;
use crate::vm::Vm;
pub fn scan(vm: &mut Vm, f: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    bail!("Not available")
}
