//! The profiling interpreter: how a routine is entered. `execute` runs its instructions.

mod execute;
mod frame;
pub mod models;
mod unpack;
pub mod update;

use frame::Frame;
pub use models::Model;
pub(crate) use models::Models;
use rasher_frontend::bytecode::{Mode, Reg};
pub use unpack::{field, unpack};

use crate::block::{Block, Routine};
use crate::error::{Error, Result};
use crate::value::{Closure, Value};
use crate::vm::Vm;

/// Frames up to this size live on the native stack.
const SMALL_FRAME: usize = 12;
const MEDIUM_FRAME: usize = 64;
/// One call uses up at most this much patience, so that a routine is compiled only if it is called repeatedly.
const MAX_HEAT_PER_CALL: u64 = 4000;
/// A loop with fewer iterations could not repay looking for its compiled code.
const MIN_MODEL_ITERATIONS: usize = 16;

impl Vm {
    #[inline(always)]
    pub(crate) fn call_closure(&mut self, closure: &Closure, w: Value, x: Value) -> Result<Value> {
        self.enter_block(closure.as_value(), closure, Mode::Call, w, x)
    }

    /// `callee` is a closure, or a block modifier with its operands.
    pub(crate) fn call_in_mode(&mut self, callee: &Value, mode: Mode, w: Value, x: Value) -> Result<Value> {
        match closure_of(callee) {
            Some(closure) => self.enter_block(callee, closure, mode, w, x),
            None => Err(Error::new("⁼: This function has no inverse")),
        }
    }

    #[inline(always)]
    fn enter_block(&mut self, callee: &Value, closure: &Closure, mode: Mode, w: Value, x: Value) -> Result<Value> {
        let block = closure.block();
        let Some(index) = block.routine_index(mode, !w.is_nothing()) else {
            return Err(no_routine(mode, !w.is_nothing()).at(block.place()));
        };
        let routine = &block.routines[index];
        if self.compiler.is_none() {
            return self.interpret::<false>(routine, callee, closure, w, x);
        }
        if routine.entry.get().is_none() && routine.patience.get() <= 0 {
            self.offer(routine, callee, &w, &x);
        }
        match routine.entry.get() {
            // SAFETY: the entry is code for this routine, which `callee` keeps alive.
            Some(entry) => unsafe {
                let result = entry(self, callee.bits(), w.into_bits(), x.into_bits());
                self.result_from_bits(result)
            },
            None => self.interpret::<true>(routine, callee, closure, w, x),
        }
    }

    #[cold]
    fn offer(&mut self, routine: &Routine, callee: &Value, w: &Value, x: &Value) {
        if let Some(compiler) = self.compiler.clone() {
            compiler.hot_call(self, routine, callee, w, x);
        }
    }

    fn interpret<const PROFILE: bool>(
        &mut self,
        routine: &Routine,
        callee: &Value,
        closure: &Closure,
        w: Value,
        x: Value,
    ) -> Result<Value> {
        self.poll()?;
        let start = self.work;
        if PROFILE {
            routine.w.note(&w);
            routine.x.note(&x);
            self.work += routine.code.len() as u64;
        }
        let result = with_registers(routine.registers, |registers| {
            (registers[Reg::X.0 as usize], registers[Reg::W.0 as usize]) = (x, w);
            self.run::<PROFILE>(&mut Frame::new(closure.block_value(), routine, callee, Some(closure), registers), 0)
        });
        if PROFILE {
            let heat = (self.work - start).min(MAX_HEAT_PER_CALL) as i32;
            routine.patience.set(routine.patience.get().saturating_sub(heat));
        }
        result
    }

    /// Goes on with a frame that compiled code has given up. `callee` is nothing in a model.
    ///
    /// # Safety
    /// `callee` must be one that can run the routine, and `pc` must be an instruction of it.
    pub unsafe fn resume(
        &mut self,
        block: &Value,
        routine: usize,
        callee: &Value,
        registers: &mut [Value],
        pc: usize,
    ) -> Result<Value> {
        let routine = &as_block(block).routines[routine];
        self.run::<true>(&mut Frame::new(block, routine, callee, closure_of(callee), registers), pc)
    }

    /// Whether a loop of this length should run as a model.
    #[inline]
    pub(crate) fn prefers_model(&self, iterations: usize) -> bool {
        self.compiler.is_some() && (iterations >= MIN_MODEL_ITERATIONS || self.is_eager())
    }

    pub(crate) fn run_model(&mut self, model: Model, f: &Value, g: &Value, w: Value, x: Value) -> Result<Value> {
        let block = self.model(model, !w.is_nothing());
        let routine = &as_block(&block).routines[0];
        with_registers(routine.registers, |registers| {
            for (register, value) in Model::INPUTS.into_iter().zip([f.clone(), g.clone(), Value::NOTHING, w, x]) {
                registers[register.0 as usize] = value;
            }
            self.run::<true>(&mut Frame::new(&block, routine, &Value::NOTHING, None, registers), 0)
        })
    }
}

/// The closure whose block runs when `callee` is called, if there is one.
#[inline]
pub fn closure_of(callee: &Value) -> Option<&Closure> {
    callee.as_derived().map_or(callee, |derived| &derived.parts()[1]).as_closure()
}

#[inline(always)]
fn as_block(block: &Value) -> &Block {
    block.as_block().expect("frames run blocks")
}

#[inline(always)]
fn with_registers<T>(count: usize, body: impl FnOnce(&mut [Value]) -> T) -> T {
    #[inline(always)]
    fn on_stack<const N: usize, T>(count: usize, body: impl FnOnce(&mut [Value]) -> T) -> T {
        let mut registers = std::mem::ManuallyDrop::new([const { Value::NOTHING }; N]);
        let result = body(&mut registers[..count]);
        // SAFETY: the registers are not used again, and those past `count` hold nothing.
        unsafe { std::ptr::drop_in_place(&mut registers[..count]) };
        result
    }

    #[inline(never)]
    fn large<T>(count: usize, body: impl FnOnce(&mut [Value]) -> T) -> T {
        if count <= MEDIUM_FRAME {
            on_stack::<MEDIUM_FRAME, T>(count, body)
        } else {
            body(&mut vec![Value::NOTHING; count])
        }
    }

    if count <= SMALL_FRAME { on_stack::<SMALL_FRAME, T>(count, body) } else { large(count, body) }
}

#[cold]
fn no_routine(mode: Mode, is_dyadic: bool) -> Error {
    let arguments = if is_dyadic { "two arguments" } else { "one argument" };
    Error::new(match mode {
        Mode::Call => format!("This block has no body for a call with {arguments}"),
        Mode::Undo => format!("⁼: This block has no undo header for a call with {arguments}"),
        Mode::SwapUndo => format!("˜⁼: This block has no ˜⁼ header for a call with {arguments}"),
    })
}
