//! The instruction loop, and the frequent instructions.
//!
//! Each instruction has a second form with a finer opcode and its operands in fixed places, so that one jump
//! dispatches it. That form covers the usual case; any other is left untouched for `general`.

use rasher_frontend::bytecode::{Label, Op, Operand, Reg};

use super::frame::Frame;
use crate::Prim;
use crate::arith::scalar;
use crate::compiler::LoopOutcome;
use crate::error::Result;
use crate::profile::Kinds;
use crate::value::{Value, layout};
use crate::vm::Vm;

#[derive(Clone, Copy)]
enum Kind {
    Add,
    Subtract,
    Multiply,
    Less,
    LessEquals,
    Greater,
    GreaterEquals,
    Equals,
    /// Any other dyadic arithmetic.
    Arithmetic,
    MonadicArithmetic,
    Pick,
    /// Any other primitive function.
    Primitive,
    Call,
    Move,
    Release,
    Load,
    Define,
    Store,
    Predicate,
    Below,
    Step,
    Loop,
    Jump,
    Return,
    General,
}

#[derive(Clone, Copy)]
pub(crate) struct Quick {
    kind: Kind,
    prim: Prim,
    pub dst: Reg,
    /// `[w, x]`, or `[variable, source]`.
    args: [Operand; 2],
    /// The function of a call.
    f: Operand,
    /// A label, or a step.
    number: i32,
}

impl Quick {
    pub fn of(op: Op) -> Quick {
        const NONE: Operand = Operand::NONE;
        let dst = op.dst().unwrap_or(Reg::DISCARD);
        let plain = |kind, args| Quick { kind, prim: Prim::Add, dst, args, f: NONE, number: 0 };
        let branch = |kind, args, label: Label| Quick { number: label.0 as i32, ..plain(kind, args) };
        match op {
            Op::Dyadic { prim, w, x, .. } => {
                let kind = match prim {
                    Prim::Add => Kind::Add,
                    Prim::Subtract => Kind::Subtract,
                    Prim::Multiply => Kind::Multiply,
                    Prim::Less => Kind::Less,
                    Prim::LessEquals => Kind::LessEquals,
                    Prim::Greater => Kind::Greater,
                    Prim::GreaterEquals => Kind::GreaterEquals,
                    Prim::Equals => Kind::Equals,
                    Prim::Pick => Kind::Pick,
                    _ if prim.is_dyadic_arithmetic() => Kind::Arithmetic,
                    _ => Kind::Primitive,
                };
                Quick { prim, ..plain(kind, [w, x]) }
            }
            Op::Monadic { prim, x, .. } if prim.is_monadic_arithmetic() => {
                Quick { prim, ..plain(Kind::MonadicArithmetic, [NONE, x]) }
            }
            Op::Monadic { prim, x, .. } => Quick { prim, ..plain(Kind::Primitive, [NONE, x]) },
            Op::Call { f, w, x, .. } => Quick { f, ..plain(Kind::Call, [w, x]) },
            Op::Move { src, .. } => plain(Kind::Move, [NONE, src]),
            Op::Release { reg } => Quick { dst: reg, ..plain(Kind::Release, [NONE; 2]) },
            Op::Load { variable, .. } => plain(Kind::Load, [variable, NONE]),
            Op::Define { variable, src } => plain(Kind::Define, [variable, src]),
            Op::Store { variable, src } => plain(Kind::Store, [variable, src]),
            Op::Predicate { condition, otherwise } | Op::While { condition, otherwise } => {
                branch(Kind::Predicate, [NONE, condition], otherwise)
            }
            Op::Below { a, b, otherwise } => branch(Kind::Below, [a, b], otherwise),
            Op::Step { reg, by } => Quick { dst: reg, number: by, ..plain(Kind::Step, [NONE, reg.into()]) },
            Op::Loop { .. } => plain(Kind::Loop, [NONE; 2]),
            Op::Jump { to } => branch(Kind::Jump, [NONE; 2], to),
            Op::Return { src } => plain(Kind::Return, [NONE, src]),
            _ => plain(Kind::General, [NONE; 2]),
        }
    }
}

impl Vm {
    /// Runs a frame from the instruction at `pc`.
    #[inline(always)]
    pub(super) fn run<const PROFILE: bool>(&mut self, frame: &mut Frame, pc: usize) -> Result<Value> {
        let code = frame.routine.code.as_ptr();
        let mut next = code.wrapping_add(pc);
        // Iterations until a loop is next offered to the compiler.
        let mut countdown = 0;
        let (error, at) = loop {
            // SAFETY: labels are in range, and no path runs off the end of a routine.
            let instruction = unsafe { &*next };
            next = next.wrapping_add(1);
            let quick = &instruction.quick;
            let [w, x] = &quick.args;
            let pc = || (std::ptr::from_ref(instruction).addr() - code.addr()) / size_of_val(instruction);

            macro_rules! check {
                ($result:expr) => {
                    match $result {
                        Ok(value) => value,
                        Err(error) => break (error, pc()),
                    }
                };
            }
            macro_rules! general {
                () => {
                    next = code.wrapping_add(check!(self.step::<PROFILE>(frame, pc())))
                };
            }
            macro_rules! primitive {
                () => {{
                    let result = check!(self.primitive::<PROFILE>(
                        quick.prim,
                        frame.take(*w),
                        frame.take(*x),
                        &instruction.site
                    ));
                    self.finish::<PROFILE>(frame, instruction, result)
                }};
            }
            macro_rules! arithmetic {
                ($prim:expr) => {
                    match (frame.get(*w), frame.get(*x)) {
                        (w, x) if let (Some(w), Some(x)) = (w.as_number(), x.as_number()) => {
                            frame.set_number(quick.dst, scalar::dyadic($prim, w, x));
                            if PROFILE && $prim == Prim::Divide {
                                instruction.site.result.note(frame.register(quick.dst));
                            }
                        }
                        (w, x)
                            if $prim.is_comparison()
                                && let (Some(w), Some(x)) = (w.as_char(), x.as_char()) =>
                        {
                            if PROFILE {
                                [&instruction.site.w, &instruction.site.x]
                                    .iter()
                                    .for_each(|seen| seen.add(Kinds::CHAR));
                            }
                            frame.set_number(quick.dst, scalar::dyadic($prim, w.into(), x.into()));
                        }
                        _ => primitive!(),
                    }
                };
            }

            match quick.kind {
                Kind::Add => arithmetic!(Prim::Add),
                Kind::Subtract => arithmetic!(Prim::Subtract),
                Kind::Multiply => arithmetic!(Prim::Multiply),
                Kind::Less => arithmetic!(Prim::Less),
                Kind::LessEquals => arithmetic!(Prim::LessEquals),
                Kind::Greater => arithmetic!(Prim::Greater),
                Kind::GreaterEquals => arithmetic!(Prim::GreaterEquals),
                Kind::Equals => arithmetic!(Prim::Equals),
                Kind::Arithmetic => arithmetic!(quick.prim),
                Kind::MonadicArithmetic => match frame.get(*x).as_number() {
                    Some(x) => frame.set_number(quick.dst, scalar::monadic(quick.prim, x)),
                    None => primitive!(),
                },
                Kind::Pick => match frame.get(*x).as_array().and_then(|list| list.pick(frame.get(*w))) {
                    Some(element) => {
                        if PROFILE {
                            instruction.site.w.add(Kinds::INTEGER);
                            instruction.site.x.note(frame.get(*x));
                        }
                        frame.release(*x);
                        self.finish::<PROFILE>(frame, instruction, element);
                    }
                    None => primitive!(),
                },
                Kind::Primitive => primitive!(),
                Kind::Call => {
                    let f = frame.take(quick.f);
                    if PROFILE {
                        frame.routine.note_callee(&instruction.site, &f);
                    }
                    let result = check!(self.apply(&f, frame.take(*w), frame.take(*x)));
                    self.finish::<PROFILE>(frame, instruction, result);
                }
                Kind::Move => {
                    let value = frame.take(*x);
                    frame.set(quick.dst, value);
                }
                Kind::Release => *frame.register(quick.dst) = Value::NOTHING,
                Kind::Load => match frame.variable(*w).get().present() {
                    Some(value) => self.finish::<PROFILE>(frame, instruction, value),
                    None => general!(),
                },
                Kind::Store if frame.variable(*w).peek() == layout::NOTHING => general!(),
                Kind::Define | Kind::Store => {
                    let value = frame.take(*x);
                    frame.variable(*w).replace(value);
                }
                Kind::Predicate => match frame.get(*x).as_bool() {
                    Some(holds) => {
                        if PROFILE {
                            instruction.site.result.add(if holds { Kinds::PASSED } else { Kinds::BRANCHED });
                        }
                        if !holds {
                            next = branch(code.wrapping_add(quick.number as usize));
                        }
                    }
                    None => general!(),
                },
                Kind::Below if frame.get(*w).as_number() < frame.get(*x).as_number() => {}
                Kind::Below | Kind::Jump => next = code.wrapping_add(quick.number as usize),
                Kind::Step => {
                    frame.set_number(quick.dst, frame.get(*x).as_number().unwrap_or(0.0) + f64::from(quick.number))
                }
                Kind::Loop if countdown > 0 => {
                    check!(self.poll());
                    countdown -= 1;
                }
                Kind::Loop => match check!(self.offer_loop(frame)) {
                    LoopOutcome::Declined(iterations) => countdown = iterations,
                    LoopOutcome::Resumed(pc) => (next, countdown) = (code.wrapping_add(pc), 1),
                    LoopOutcome::Finished(result) => return Ok(result),
                },
                Kind::Return => return Ok(frame.take(*x)),
                Kind::General => general!(),
            }
        };
        Err(error.at(frame.block().place_of(frame.routine, at)))
    }
}

/// Keeps a branch a branch. As a conditional move, it would make the next dispatch wait for the condition.
#[inline(always)]
fn branch<T>(target: T) -> T {
    // SAFETY: the assembly is empty.
    unsafe { std::arch::asm!("", options(nomem, nostack, preserves_flags)) };
    target
}
