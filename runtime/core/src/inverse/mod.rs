//! Undo and Under.
#![allow(unused)]
use crate::Prim;
use crate::error::{Result, bail};
use crate::value::*;
use crate::vm::Vm;
pub fn undo(vm: &mut Vm, f: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    bail!("Not available")
}
pub fn under(vm: &mut Vm, f: &Value, g: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    bail!("Not available")
}
/// What remains of an Under once its operands have run. It holds no reference to the argument.
pub struct Edit;
/// The first half of `under`: runs the operands.
pub fn plan_under(vm: &mut Vm, f: &Value, g: &Value, w: Option<Value>, x: &Value) -> Result<Edit> {
    bail!("Not available")
}
impl Edit {
    /// Turns the argument into the result, in place if it is unique. Runs no BQN code. An error leaves it unchanged.
    pub fn apply(self, target: &mut Value) -> Result<()> {
        bail!("Not available")
    }
}
