//! Calling an operand of `¨` or `⌜` once, on deferred values that stand for each of their elements.
//!
//! That works for a function made only of arithmetic on numbers, which has no effects and no branches. The attempt
//! is given up at the first thing that is not, and leaves no trace.

use rasher_frontend::bytecode::{Mode, Op, Operand};
use rasher_value::error::{Error, Result};
use rasher_value::{Closure, Role, Value};

use super::frame::Frame;
use crate::Vm;
use crate::block::HasBlock;
use crate::fusion::{call_tacit, is_deferred};

/// The most calls in one attempt. Without branches, recursion would never end.
const MAX_CALLS: usize = 256;

/// Why an attempt ended: an interrupt or a lack of memory, or with `None`, a function that is not arithmetic.
type Attempt = Result<Value, Option<Error>>;

struct Caller<'a> {
    vm: &'a mut Vm,
    calls: usize,
}

impl Vm {
    pub(crate) fn call_elementwise(&mut self, f: &Value, w: Value, x: Value) -> Result<Option<Value>> {
        Caller { vm: self, calls: 0 }.call(f, w, x).map_or_else(|error| error.map_or(Ok(None), Err), |x| Ok(Some(x)))
    }
}

impl Caller<'_> {
    fn call(&mut self, f: &Value, w: Value, x: Value) -> Attempt {
        self.calls += 1;
        if self.calls > MAX_CALLS || self.vm.poll().is_err() {
            Err(None)
        } else if f.is_number() || is_deferred(f) {
            Ok(f.clone())
        } else if let Some(prim) = f.as_prim() {
            self.vm.defer_elementwise(prim, w, x)?.ok_or(None)
        } else if let Some(derived) = f.as_derived() {
            call_tacit(derived, w, x, &mut |f, w, x| self.call(f, w, x)).unwrap_or(Err(None))
        } else {
            self.run(f.as_closure().filter(|closure| closure.block().role() == Role::Function).ok_or(None)?, w, x)
        }
    }

    fn run(&mut self, closure: &Closure, w: Value, x: Value) -> Attempt {
        let routine = closure.block().routine(Mode::Call, !w.is_nothing()).ok_or(None)?;
        let mut registers = super::sized_registers(routine, if routine.needs_w { w } else { Value::NOTHING }, x);
        // SAFETY: the routine is the closure's, and only its instructions are run.
        let mut frame =
            unsafe { Frame::new(closure.block_value(), routine, closure.as_value(), Some(closure), &mut registers) };
        for instruction in &routine.code {
            let (dst, f, w, x) = match instruction.op {
                Op::Monadic { prim, dst, x } => (dst, prim.into(), Operand::NONE, x),
                Op::Dyadic { prim, dst, w, x } => (dst, prim.into(), w, x),
                Op::Call { dst, f, w, x } => (dst, frame.take(f), w, x),
                Op::Return { src } => return Ok(frame.take(src)),
                op => {
                    let (dst, value) = match op {
                        Op::Move { dst, src } => (dst, frame.take(src)),
                        Op::Release { reg } => (reg, Value::NOTHING),
                        Op::Load { dst, variable, .. } => (dst, frame.variable(variable).get().present().ok_or(None)?),
                        _ => return Err(None),
                    };
                    frame.set(dst, value);
                    continue;
                }
            };
            let result = self.call(&f, frame.take(w), frame.take(x))?;
            frame.set(dst, result);
        }
        Err(None)
    }
}
