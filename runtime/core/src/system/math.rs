//! The `•math` namespace.
#![allow(unused)]
use crate::Prim;
use crate::error::{Result, bail};
use crate::value::*;
use crate::vm::Vm;
pub fn namespace() -> Value {
    0.into()
}
