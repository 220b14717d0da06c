//! One instance of the runtime.
use crate::error::{Result, bail};
use crate::value::Value;
pub struct Vm;
/// Which of a block's headers a call tries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Call,
    Undo,
    SwapUndo,
}
impl Vm {
    /// Calls any value as a function. Checks the stack and interrupts.
    pub fn call(&mut self, _f: &Value, _w: Option<Value>, _x: Value) -> Result<Value> {
        bail!("No interpreter")
    }
    pub fn call1(&mut self, f: &Value, x: Value) -> Result<Value> {
        self.call(f, None, x)
    }
    pub fn call2(&mut self, f: &Value, w: Value, x: Value) -> Result<Value> {
        self.call(f, Some(w), x)
    }
    /// Calls a closure, or a function derived from a block modifier, through the headers of `mode`.
    pub fn call_block(&mut self, _f: &Value, _mode: Mode, _w: Option<Value>, _x: Value) -> Result<Value> {
        bail!("No interpreter")
    }
    /// Fails if the stack is full or the run has been interrupted.
    pub fn poll(&mut self) -> Result<()> {
        Ok(())
    }
}
