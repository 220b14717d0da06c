//! Routines that are a chain of calls, each of which passes its result to the next: `{𝕩+1}`, `{𝕊: i⊑list}` or
//! `{+´𝕨×⌽𝕩}`. Many blocks are, and making a frame would be most of their cost, so they run without one.

use rasher_frontend::bytecode::{Op, Operand, Reg, Source};
use rasher_value::error::{Error, Result};
use rasher_value::{Closure, Prim, Value};

use super::closure_of;
use super::frame::Frame;
use crate::block::{HasBlock, Routine};
use crate::{Vm, call_primitive, modifiers};

/// Where an operand is. It is a struct, because matching on an enum would jump through a table.
#[derive(Clone, Copy)]
struct Input {
    /// A constant, or the contents of a variable that is one. The routine's block keeps it alive.
    address: *const Value,
    /// Without an address: a capture's index, or `HELD` plus an index into `Held`.
    index: u32,
    /// For a capture, whether it is a variable whose contents are wanted. For a held value, whether it is copied.
    is_shared: bool,
}

/// `𝕩`, `𝕨` and the last result, each until it is moved out.
type Held = [Value; 3];
const HELD: u32 = u32::MAX - 3;
const RESULT: usize = 2;

impl Input {
    /// `holders` are the registers that are in `Held`.
    fn of(operand: Operand, constants: &[Value], holders: &[Option<Reg>; 3]) -> Option<Input> {
        let at = |address| Input { address, index: 0, is_shared: false };
        let indexed = |index, is_shared| Input { address: std::ptr::null(), index, is_shared };
        Some(match operand.source() {
            source @ (Source::Move | Source::Copy) => {
                let slot = holders.iter().position(|&holder| holder == operand.register())?;
                indexed(HELD + slot as u32, source == Source::Copy)
            }
            Source::Constant => at(&constants[operand.index()]),
            Source::InConstant => at(constants[operand.index()].fields_address()),
            Source::Capture => indexed(operand.index() as u32, false),
            Source::InCapture => indexed(operand.index() as u32, true),
            _ => return None,
        })
    }

    #[inline(always)]
    fn take(&self, closure: &Closure, held: &mut Held) -> Value {
        if !self.address.is_null() {
            // SAFETY: the block is running, and no code runs while this reads it.
            unsafe { (*self.address).clone() }
        } else if let Some(value) = held.get_mut(self.index.wrapping_sub(HELD) as usize) {
            if self.is_shared { value.clone() } else { value.take() }
        } else {
            let capture = &closure.captures()[self.index as usize];
            // SAFETY: the front end reads only a variable indirectly, and that has one field.
            if self.is_shared { unsafe { (*capture.fields_address()).clone() } } else { capture.clone() }
        }
    }
}

enum Function {
    Primitive(Prim),
    /// The operands are constants.
    Modified(Prim, [*const Value; 2]),
    Other(Input),
}

struct Step {
    function: Function,
    args: [Input; 2],
}

pub(crate) struct Chain {
    /// Whether `𝕩` and `𝕨` are dead from the start.
    ignores: [bool; 2],
    /// One for each instruction from `start` up to the routine's last, which returns.
    steps: Box<[Step]>,
    start: usize,
}

impl Chain {
    /// `constants` are those of the routine's block, and must stay where they are.
    pub fn of(code: &[Op], constants: &[Value]) -> Option<Chain> {
        let [body @ .., Op::Return { src }] = code else { return None };
        let start = body.iter().position(|op| !matches!(op, Op::Release { .. }))?;
        let (mut holders, mut steps) = ([Some(Reg::X), Some(Reg::W), None], Vec::new());
        let mut ignores = [true; 2];
        for op in &body[start..] {
            let input = |operand| Input::of(operand, constants, &holders);
            let constant = |operand: Operand| {
                (operand.source() == Source::Constant).then(|| &raw const constants[operand.index()])
            };
            let (function, [f, w, x]) = match *op {
                Op::Monadic { prim, x, .. } => (Function::Primitive(prim), [Operand::NONE, Operand::NONE, x]),
                Op::Dyadic { prim, w, x, .. } => (Function::Primitive(prim), [Operand::NONE, w, x]),
                Op::CallModifier { prim, f, g, w, x, .. } => {
                    (Function::Modified(prim, [constant(f)?, constant(g)?]), [Operand::NONE, w, x])
                }
                Op::Call { f, w, x, .. } => (Function::Other(input(f)?), [f, w, x]),
                _ => return None,
            };
            steps.push(Step { function, args: [input(w)?, input(x)?] });
            for (slot, holder) in holders.iter_mut().enumerate() {
                let uses = [f, w, x].into_iter().filter(|operand| holder.is_some() && operand.register() == *holder);
                let sources: Vec<Source> = uses.map(Operand::source).collect();
                if let Some(ignored) = ignores.get_mut(slot) {
                    *ignored &= sources.is_empty();
                }
                if sources.contains(&Source::Move) {
                    // Operands are read in this order, so a move must be the last.
                    (sources.iter().position(|&source| source == Source::Move) == Some(sources.len() - 1))
                        .then_some(())?;
                    *holder = None;
                }
            }
            // Only an argument that is never used may be overwritten.
            let dst = op.dst().filter(|&dst| dst != Reg::DISCARD && holders[RESULT].is_none())?;
            if let Some(slot) = holders.iter().position(|&holder| holder == Some(dst)) {
                holders[slot] = None;
                ignores[slot].then_some(())?;
            }
            holders[RESULT] = Some(dst);
        }
        // The interpreter's own arithmetic on numbers is faster than a call of a leaf.
        let is_arithmetic =
            |step: &&Step| matches!(step.function, Function::Primitive(prim) if prim.is_dyadic_arithmetic());
        let pays = steps.iter().filter(is_arithmetic).count() <= steps.len().div_ceil(2);
        (pays && src.register() == holders[RESULT]).then(|| Chain { ignores, steps: steps.into(), start })
    }
}

impl Vm {
    /// `chain` must be that of `routine`, which `callee` runs.
    #[inline(never)]
    pub(super) fn call_chain(
        &mut self,
        chain: &Chain,
        routine: &Routine,
        callee: &Value,
        w: Value,
        x: Value,
    ) -> Result<Value> {
        self.poll()?;
        let closure = closure_of(callee).expect("routines are run by closures");
        let mut held: Held = [x, w, Value::NOTHING];
        for (argument, ignored) in held.iter_mut().zip(chain.ignores) {
            if ignored && argument.is_heap() {
                *argument = Value::NOTHING;
            }
        }
        let mut steps = chain.steps.iter();
        while let Some(Step { function, args: [w, x] }) = steps.next() {
            let result = match function {
                &Function::Primitive(prim) => {
                    call_primitive(prim, w.take(closure, &mut held), x.take(closure, &mut held))
                }
                &Function::Modified(prim, [f, g]) => {
                    let (w, x) = (w.take(closure, &mut held), x.take(closure, &mut held));
                    // SAFETY: the closure keeps its block's constants alive, and they never change.
                    unsafe { modifiers::call(self, prim, &*f, &*g, w, x) }
                }
                Function::Other(f) => {
                    let f = f.take(closure, &mut held);
                    self.apply(&f, w.take(closure, &mut held), x.take(closure, &mut held))
                }
            };
            let pc = || chain.start + chain.steps.len() - steps.len() - 1;
            let result = result.map_err(|error| placed(error, routine, closure, pc()))?;
            if self.fusion.is_large(&result) && routine.fusion.sight() && steps.len() > 0 && !self.fusion.is_deep() {
                return self.fuse_rest(routine, callee, pc(), result, held);
            } else if steps.len() == 0 {
                return Ok(result);
            }
            std::mem::forget(std::mem::replace(&mut held[RESULT], result));
        }
        unreachable!("a chain has a step")
    }

    /// Goes on in a frame, with deferred values, after the instruction at `pc` has given a large array.
    #[cold]
    #[inline(never)]
    fn fuse_rest(
        &mut self,
        routine: &Routine,
        callee: &Value,
        pc: usize,
        result: Value,
        [x, w, _]: Held,
    ) -> Result<Value> {
        let closure = closure_of(callee).expect("routines are run by closures");
        let mut registers = super::sized_registers(routine, if routine.needs_w { w } else { Value::NOTHING }, x);
        // SAFETY: `call_chain`'s condition.
        let mut frame = unsafe { Frame::new(closure.block_value(), routine, callee, Some(closure), &mut registers) };
        frame.set(routine.code[pc].quick.dst, result);
        self.run_deferring(&mut frame, pc + 1, true)
    }
}

#[cold]
#[inline(never)]
fn placed(error: Error, routine: &Routine, closure: &Closure, pc: usize) -> Error {
    error.at(closure.block().place_of(routine, pc))
}
