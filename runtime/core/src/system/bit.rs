//! The `•bit` namespace.
#![allow(unused)]
use crate::Prim;
use crate::error::{Result, bail};
use crate::value::*;
use crate::vm::Vm;
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BitOp {
    Not,
    And,
    Or,
    Xor,
    Neg,
    Add,
    Sub,
    Mul,
}
/// The widths that an operand gives, extended to four.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Widths {
    pub operation: u32,
    pub result: u32,
    pub right: u32,
    pub left: u32,
}
impl Widths {
    /// Fails if the operand is not valid for the operation.
    pub fn of(op: BitOp, operand: &Value) -> Result<Widths> {
        bail!("Not available")
    }
}
pub fn namespace() -> Value {
    0.into()
}
