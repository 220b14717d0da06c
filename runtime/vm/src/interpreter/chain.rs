//! Routines that are a chain of calls, each of which passes its result to the next: `{𝕩+1}`, `{𝕊: i⊑list}` or
//! `{+´𝕨×⌽𝕩}`. Many blocks are, and making a frame would be most of their cost, so they run without one.

use rasher_frontend::bytecode::{Op, Operand, Reg, Source};
use rasher_value::error::{Error, Result};
use rasher_value::{Closure, Prim, Value};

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

/// `𝕩` and `𝕨`, each until it is moved out.
type Held = [Value; 2];
const HELD: u32 = u32::MAX - 2;

impl Input {
    /// `holders` are the registers that are in `Held`.
    fn of(operand: Operand, constants: &[Value], holders: &[Option<Reg>; 2]) -> Option<Input> {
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

/// Where a call gets the value that is passed along the chain, and so which argument is its `input`.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Link {
    Only,
    Right,
    Left,
}

struct Step {
    function: Function,
    link: Link,
    input: Input,
}

pub(crate) struct Chain {
    /// The value that the first step is passed.
    first: Input,
    /// Whether `𝕩` and `𝕨` are dead from the start.
    ignores: [bool; 2],
    /// One for each instruction before the routine's last, which returns, and after any releases.
    steps: Box<[Step]>,
}

impl Chain {
    /// `constants` are those of the routine's block, and must stay where they are.
    pub fn of(code: &[Op], constants: &[Value]) -> Option<Chain> {
        let [body @ .., Op::Return { src }] = code else { return None };
        let start = body.iter().position(|op| !matches!(op, Op::Release { .. }))?;
        let (mut holders, mut ignores) = ([Some(Reg::X), Some(Reg::W)], [true; 2]);
        let (mut steps, mut first, mut last) = (Vec::new(), None, None);
        for op in &body[start..] {
            let mut input = |operand: Operand| {
                let input = Input::of(operand, constants, &holders)?;
                if let Some(slot) = holders.iter().position(|&holder| holder.is_some() && holder == operand.register())
                {
                    ignores[slot] = false;
                    holders[slot] = holders[slot].filter(|_| input.is_shared);
                }
                Some(input)
            };
            let constant = |operand: Operand| {
                (operand.source() == Source::Constant).then(|| &raw const constants[operand.index()])
            };
            let (Op::Dyadic { w, x, .. } | Op::CallModifier { w, x, .. } | Op::Call { w, x, .. }) = dyadic_form(*op)
            else {
                return None;
            };
            // Inputs are described in the order in which they are read, so that none is read after it is moved.
            let is_passed = |operand: Operand| operand.source() == Source::Move && operand.register() == last;
            let link = match last {
                None if w == Operand::NONE => Link::Only,
                None if x.source() == Source::Move => Link::Left,
                None => Link::Right,
                Some(_) if is_passed(x) && w == Operand::NONE => Link::Only,
                Some(_) if is_passed(x) => Link::Right,
                Some(_) if is_passed(w) => Link::Left,
                Some(_) => return None,
            };
            let (passed, other) = if link == Link::Left { (w, x) } else { (x, w) };
            if last.is_none() {
                first = Some(input(passed)?);
            }
            let other = input(other)?;
            let function = match dyadic_form(*op) {
                Op::Dyadic { prim, .. } => Function::Primitive(prim),
                Op::CallModifier { prim, f, g, .. } => Function::Modified(prim, [constant(f)?, constant(g)?]),
                Op::Call { f, .. } => Function::Other(input(f)?),
                _ => return None,
            };
            steps.push(Step { function, link, input: other });
            last = Some(op.dst().filter(|&dst| dst != Reg::DISCARD)?);
            // Only an argument that is never used may be overwritten.
            if let Some(slot) = holders.iter().position(|&holder| holder == last) {
                holders[slot] = None;
                ignores[slot].then_some(())?;
            }
        }
        // The interpreter's own arithmetic on numbers is faster than a call of a leaf.
        let is_arithmetic =
            |step: &&Step| matches!(step.function, Function::Primitive(prim) if prim.is_dyadic_arithmetic());
        let pays = steps.iter().filter(is_arithmetic).count() <= steps.len().div_ceil(2);
        (pays && src.register() == last).then_some(Chain { first: first?, ignores, steps: steps.into() })
    }

    /// The index of the instruction for a step.
    #[cold]
    fn position(&self, step: &Step, routine: &Routine) -> usize {
        let later = self.steps.iter().rev().take_while(|&other| !std::ptr::eq(other, step)).count();
        routine.code.len() - 2 - later
    }
}

/// The instruction with a left argument, which may be none, if it is a call of a primitive.
fn dyadic_form(op: Op) -> Op {
    if let Op::Monadic { prim, dst, x } = op { Op::Dyadic { prim, dst, w: Operand::NONE, x } } else { op }
}

impl Vm {
    /// `chain` must be that of `routine`, which `closure` runs.
    #[inline(never)]
    pub(super) fn call_chain(
        &mut self,
        chain: &Chain,
        routine: &Routine,
        closure: &Closure,
        w: Value,
        x: Value,
    ) -> Result<Value> {
        self.poll()?;
        let mut held: Held = [x, w];
        for (argument, ignored) in held.iter_mut().zip(chain.ignores) {
            if ignored && argument.is_heap() {
                *argument = Value::NOTHING;
            }
        }
        let mut value = chain.first.take(closure, &mut held);
        for step in &chain.steps {
            let result = match (&step.function, step.link) {
                (&Function::Primitive(prim), Link::Only) => call_primitive(prim, Value::NOTHING, value),
                (function, link) => {
                    let other = step.input.take(closure, &mut held);
                    let (w, x) = if link == Link::Left { (value, other) } else { (other, value) };
                    match function {
                        &Function::Primitive(prim) => call_primitive(prim, w, x),
                        // SAFETY: the closure keeps its block's constants alive, and they never change.
                        &Function::Modified(prim, [f, g]) => unsafe { modifiers::call(self, prim, &*f, &*g, w, x) },
                        Function::Other(f) => self.apply(&f.take(closure, &mut held), w, x),
                    }
                }
            };
            value = match result {
                Ok(result) => result,
                Err(error) => return Err(placed(error, routine, closure, chain.position(step, routine))),
            };
            if self.fusion.is_large(&value) && routine.fusion.sight() && !self.fusion.is_deep() {
                return self.fuse_rest(routine, closure, chain.position(step, routine), value, held);
            }
        }
        Ok(value)
    }

    /// Goes on in a frame, with deferred values, after the instruction at `pc` has given a large array.
    #[cold]
    #[inline(never)]
    fn fuse_rest(
        &mut self,
        routine: &Routine,
        closure: &Closure,
        pc: usize,
        result: Value,
        [x, w]: Held,
    ) -> Result<Value> {
        let mut registers = super::sized_registers(routine, if routine.needs_w { w } else { Value::NOTHING }, x);
        // SAFETY: the closure runs the routine, and a chain reads neither its callee nor its operands.
        let mut frame =
            unsafe { Frame::new(closure.block_value(), routine, closure.as_value(), Some(closure), &mut registers) };
        frame.set(routine.code[pc].quick.dst, result);
        self.run_deferring(&mut frame, pc + 1, true)
    }
}

#[cold]
#[inline(never)]
fn placed(error: Error, routine: &Routine, closure: &Closure, pc: usize) -> Error {
    error.at(closure.block().place_of(routine, pc))
}
