//! The instruction loop, and the frequent instructions.
//!
//! Each instruction has a second form with a finer opcode and its operands in fixed places. That form covers the
//! usual case; any other is left untouched for `general`.
//!
//! The most frequent opcodes are single bits, which the loop tests in turn. A few conditional branches cost less
//! than one jump through a table, by half or more on virtual machines.

use std::cell::Cell;

use rasher_frontend::bytecode::{self, Label, Op, Operand, Reg};

use super::frame::{Frame, Place};
use super::general::note_arguments;
use crate::Prim;
use crate::arith::scalar;
use crate::block::Instruction;
use crate::compiler::LoopOutcome;
use crate::error::Result;
use crate::modifiers::{self, control};
use crate::profile::Kinds;
use crate::sampler::Mark;
use crate::value::{Collector, Derived, Value, layout};
use crate::vm::Vm;

#[derive(Clone, Copy)]
#[repr(u32)]
enum Kind {
    Define,
    Below,
    Step,
    Loop,
    Jump,
    Choose,
    Amend,
    Train,
    Field,
    Match,
    Element,
    Push,
    General,
    /// Any dyadic arithmetic without a kind of its own.
    Arithmetic,
    MonadicArithmetic,
    Add = 1 << 5,
    Subtract = 1 << 6,
    Multiply = 1 << 7,
    Compare = 1 << 8,
    Call = 1 << 9,
    Return = 1 << 10,
    Predicate = 1 << 11,
    Pick = 1 << 12,
    Store = 1 << 13,
    /// Any other primitive function.
    Primitive = 1 << 14,
    List = 1 << 15,
    Unpack = 1 << 16,
    Move = 1 << 17,
    Release = 1 << 18,
    Load = 1 << 19,
    Closure = 1 << 20,
    CallModifier = 1 << 21,
    Modify = 1 << 22,
}

impl Kind {
    /// Whether this is one of some kinds that are single bits above the low five.
    #[inline(always)]
    fn is<const N: usize>(self, kinds: [Kind; N]) -> bool {
        self as u32 & kinds.into_iter().fold(0, |mask, kind| mask | kind as u32) != 0
    }
}

pub(crate) struct Quick {
    kind: Kind,
    prim: Prim,
    /// Whether the next instruction returns this one's result.
    is_last: bool,
    pub dst: Reg,
    /// `[w, x]`, or `[variable, source]`.
    args: [Place; 2],
    /// The function of a call, or the operands of a modifier.
    f: Place,
    g: Place,
    /// A label; a step; or for a comparison, bits for whether it holds if `w` is equal, less or greater.
    number: i32,
    /// Where a field was last found in a namespace.
    slot: Cell<u32>,
}

impl Quick {
    /// For the instruction at `pc`. `constants` are those of the routine's block.
    pub fn of(routine: &bytecode::Routine, pc: usize, constants: &[Value]) -> Quick {
        let op = routine.code[pc];
        const NONE: Operand = Operand::NONE;
        let dst = op.dst().unwrap_or(Reg::DISCARD);
        // A register that is copied and then overwritten has no other release.
        let is_last = matches!(routine.code.get(pc + 1), Some(Op::Return { src }) if src.register() == Some(dst))
            && !bytecode::operands(op, &routine.lists).contains(&dst.into());
        let place = |operand| Place::new(operand, constants);
        let plain = |kind, args: [Operand; 2]| Quick {
            kind,
            prim: Prim::Add,
            is_last,
            dst,
            args: args.map(place),
            f: place(NONE),
            g: place(NONE),
            number: 0,
            slot: Cell::new(0),
        };
        let with = |kind, f, g, args| Quick { f: place(f), g: place(g), ..plain(kind, args) };
        let branch = |kind, args, label: Label| Quick { number: label.0 as i32, ..plain(kind, args) };
        match op {
            Op::Dyadic { prim, w, x, .. } => {
                let kind = match prim {
                    Prim::Add => Kind::Add,
                    Prim::Subtract => Kind::Subtract,
                    Prim::Multiply | Prim::And => Kind::Multiply,
                    Prim::Pick => Kind::Pick,
                    _ if prim.is_comparison() => Kind::Compare,
                    _ if prim.is_dyadic_arithmetic() => Kind::Arithmetic,
                    _ => Kind::Primitive,
                };
                let holds = |w| i32::from(prim.is_comparison() && scalar::dyadic(prim, w, 0.0) == 1.0);
                Quick { prim, number: holds(0.0) | holds(-1.0) << 1 | holds(1.0) << 2, ..plain(kind, [w, x]) }
            }
            Op::Monadic { prim, x, .. } if prim.is_monadic_arithmetic() => {
                Quick { prim, ..plain(Kind::MonadicArithmetic, [NONE, x]) }
            }
            Op::Monadic { prim, x, .. } => Quick { prim, ..plain(Kind::Primitive, [NONE, x]) },
            Op::Call { f, w, x, .. } => with(Kind::Call, f, NONE, [w, x]),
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
            Op::List { .. } => plain(Kind::List, [NONE; 2]),
            Op::Unpack { .. } => plain(Kind::Unpack, [NONE; 2]),
            Op::Choose { index, choices, w, x, .. } => with(Kind::Choose, index, choices, [w, x]),
            Op::Amend { .. } => plain(Kind::Amend, [NONE; 2]),
            Op::Closure { .. } => plain(Kind::Closure, [NONE; 2]),
            Op::CallModifier { prim, f, g, w, x, .. } if (prim, dst, w) != (Prim::Each, Reg::DISCARD, NONE) => {
                Quick { prim, ..with(Kind::CallModifier, f, g, [w, x]) }
            }
            Op::Modify { f, modifier, g, .. } => with(Kind::Modify, f, g, [NONE, modifier]),
            Op::Train { f, g, h, .. } => with(Kind::Train, f, g, [NONE, h]),
            Op::Field { namespace, name, .. } => plain(Kind::Field, [name, namespace]),
            Op::Match { .. } => plain(Kind::Match, [NONE; 2]),
            Op::Element { array, index, .. } => plain(Kind::Element, [index, array]),
            Op::Push { collector, src } => Quick { dst: collector, ..plain(Kind::Push, [NONE, src]) },
            _ => plain(Kind::General, [NONE; 2]),
        }
    }
}

static BOOLEANS: [f64; 2] = [0.0, 1.0];

impl Vm {
    /// Runs a frame from the instruction at `pc`. With `DEFERS`, its registers and its result may be deferred.
    /// With `SAMPLED`, it keeps the sampler's mark.
    #[inline(always)]
    pub(super) fn run<const PROFILE: bool, const DEFERS: bool, const SAMPLED: bool>(
        &mut self,
        frame: &mut Frame,
        pc: usize,
    ) -> Result<Value> {
        let code = frame.routine.code.as_ptr();
        let mut next = code.wrapping_add(pc);
        // Iterations until a loop is next offered to the compiler.
        let mut countdown = 0;
        let sampler = if SAMPLED { self.sampler.clone() } else { None };
        let (error, at) = loop {
            // SAFETY: labels are in range, and no path runs off the end of a routine.
            let instruction = unsafe { &*next };
            next = next.wrapping_add(1);
            let quick = &instruction.quick;
            let [w, x] = &quick.args;

            macro_rules! mark {
                ($is_in_kernel:expr) => {
                    if SAMPLED && let Some(sampler) = &sampler {
                        let mark = Mark::of(instruction);
                        sampler.position.set(if $is_in_kernel { mark.in_kernel() } else { mark });
                    }
                };
            }
            macro_rules! check {
                ($result:expr) => {
                    match $result {
                        Ok(value) => value,
                        Err(error) => break (error, instruction),
                    }
                };
            }
            // Each use makes a copy of `step` for the instructions that fit the pattern, free of the others' costs.
            macro_rules! general {
                ($op:pat) => {{
                    #[inline(never)]
                    fn step<const PROFILE: bool>(
                        vm: &mut Vm,
                        frame: &mut Frame,
                        instruction: &Instruction,
                    ) -> Result<Option<Label>> {
                        assert!(matches!(instruction.op, $op));
                        vm.step::<PROFILE>(frame, instruction)
                    }
                    if let Some(label) = check!(step::<PROFILE>(self, frame, instruction)) {
                        next = code.wrapping_add(label.0 as usize);
                    }
                }};
            }
            macro_rules! finish {
                ($result:expr) => {{
                    let result = $result;
                    self.finish::<PROFILE>(frame, instruction, result)
                }};
            }

            // As `finish`, for a result that may be the routine's, or a large array with which fusion can start.
            macro_rules! give {
                ($result:expr) => {{
                    let result = check!($result);
                    if !DEFERS && self.fusion.is_large(&result) {
                        finish!(result);
                        if let Some(result) = self.meet_large(frame, frame.position(instruction) + 1) {
                            return result;
                        }
                    } else if !PROFILE && quick.is_last {
                        return Ok(result);
                    } else {
                        finish!(result)
                    }
                }};
            }
            // Gives a name to an operand that running other code cannot take away.
            macro_rules! hold {
                ($name:ident = $place:expr) => {
                    let held;
                    let $name = match frame.lasting($place) {
                        Some(value) => value,
                        None => {
                            held = frame.take($place);
                            &held
                        }
                    };
                };
            }

            let (kind, site) = (quick.kind, &instruction.site);
            // A deferred result is computed after the routine returns, and counts for the instruction that made it.
            if !DEFERS || !kind.is([Kind::Return, Kind::Release]) {
                mark!(DEFERS);
            }
            if DEFERS && check!(self.step_deferring(frame, instruction)) {
                continue;
            }
            // Any value but a number reads as a NaN, so a result that is not one shows that both were numbers.
            let floats = |frame: &Frame| [frame.float(*w), frame.float(*x)];
            // A primitive that is not finished in this chain falls out of it.
            if kind.is([Kind::Add, Kind::Subtract, Kind::Multiply]) {
                let [w, x] = floats(frame);
                let result = if kind.is([Kind::Add]) {
                    branch(w + x)
                } else if kind.is([Kind::Multiply]) {
                    branch(w * x)
                } else {
                    w - x
                };
                if !result.is_nan() {
                    frame.set_number(quick.dst, result);
                    continue;
                }
            } else if kind.is([Kind::Call]) {
                hold!(f = quick.f);
                if PROFILE {
                    frame.routine.note_callee(site, f);
                }
                mark!(super::closure_of(f).is_none());
                give!(self.apply(f, frame.take(*w), frame.take(*x)));
                continue;
            } else if kind.is([Kind::Return]) {
                return Ok(frame.take(*x));
            } else if kind.is([Kind::Primitive]) {
                // This is the end of the chain.
            } else if kind.is([Kind::Move, Kind::Release, Kind::Load]) {
                if kind.is([Kind::Release]) {
                    *frame.register(quick.dst) = Value::NOTHING;
                } else if kind.is([Kind::Move]) {
                    let value = frame.take(*x);
                    frame.set(quick.dst, value);
                } else if let Some(value) = frame.variable(*w).get().present() {
                    finish!(value);
                } else {
                    general!(Op::Load { .. });
                }
                continue;
            } else if kind.is([Kind::List, Kind::Unpack, Kind::Closure, Kind::CallModifier, Kind::Modify]) {
                if kind.is([Kind::List]) {
                    general!(Op::List { .. });
                } else if kind.is([Kind::Unpack]) {
                    general!(Op::Unpack { .. });
                } else if kind.is([Kind::CallModifier]) {
                    mark!(true);
                    hold!(f = quick.f);
                    hold!(g = quick.g);
                    let (w, x) = (frame.take(*w), frame.take(*x));
                    note_arguments::<PROFILE>(site, &w, &x);
                    if PROFILE {
                        frame.routine.note_callee(site, f);
                    }
                    give!(modifiers::call(self, quick.prim, f, g, w, x));
                } else if kind.is([Kind::Closure]) {
                    general!(Op::Closure { .. });
                } else {
                    finish!(check!(self.modify(frame.take(quick.f), frame.take(*x), frame.take(quick.g))));
                }
                continue;
            } else if kind.is([Kind::Compare]) {
                let mut pair = floats(frame);
                if (pair[0].is_nan() || pair[1].is_nan()) && frame.get(*w).as_char().is_some() {
                    let code_point = |operand: &Place| frame.get(*operand).as_char().map_or(f64::NAN, f64::from);
                    pair = [code_point(w), code_point(x)];
                    note_arguments::<PROFILE>(site, frame.get(*w), frame.get(*x));
                }
                if let [w, x] = pair
                    && !w.is_nan()
                    && !x.is_nan()
                {
                    let order = u32::from(w < x) + 2 * u32::from(w > x);
                    frame.set_number(quick.dst, BOOLEANS[quick.number as usize >> order & 1]);
                    continue;
                }
            } else if kind.is([Kind::Store]) && frame.variable(*w).peek() != layout::NOTHING {
                let value = frame.take(*x);
                frame.variable(*w).replace(value);
                continue;
            } else if kind.is([Kind::Predicate]) {
                match frame.get(*x).as_bool() {
                    Some(holds) => {
                        if PROFILE {
                            site.result.add(if holds { Kinds::PASSED } else { Kinds::BRANCHED });
                        }
                        if !holds {
                            next = branch(code.wrapping_add(quick.number as usize));
                        }
                    }
                    _ => general!(Op::Predicate { .. } | Op::While { .. }),
                }
                continue;
            } else if kind.is([Kind::Pick]) {
                if let Some(element) = frame.get(*x).as_array().and_then(|list| list.pick(frame.get(*w))) {
                    note_arguments::<PROFILE>(site, frame.get(*w), frame.get(*x));
                    frame.release(*x);
                    finish!(element);
                    continue;
                }
            } else {
                let number = |frame: &Frame, operand: &Place| frame.get(*operand).as_number();
                match kind {
                    Kind::Arithmetic if let Some((w, x)) = number(frame, w).zip(number(frame, x)) => {
                        frame.set_number(quick.dst, scalar::dyadic(quick.prim, w, x));
                        if PROFILE && quick.prim == Prim::Divide {
                            site.result.note(frame.register(quick.dst));
                        }
                    }
                    Kind::MonadicArithmetic if let Some(x) = number(frame, x) => {
                        frame.set_number(quick.dst, scalar::monadic(quick.prim, x))
                    }
                    Kind::Arithmetic | Kind::MonadicArithmetic => {
                        mark!(true);
                        give!(self.primitive::<PROFILE>(quick.prim, frame.take(*w), frame.take(*x), site));
                    }
                    Kind::Define => {
                        let value = frame.take(*x);
                        frame.variable(*w).replace(value);
                    }
                    Kind::Choose => {
                        let f = check!(control::choice(frame.take(quick.f), frame.get(quick.g)));
                        frame.release(quick.g);
                        if PROFILE {
                            frame.routine.note_callee(site, &f);
                        }
                        finish!(check!(self.apply(&f, frame.take(*w), frame.take(*x))));
                    }
                    Kind::Amend => {
                        mark!(true);
                        general!(Op::Amend { .. })
                    }
                    Kind::Train => finish!(Derived::train(frame.take(quick.f), frame.take(quick.g), frame.take(*x))),
                    Kind::Field => {
                        if PROFILE && let Some(namespace) = frame.get(*x).as_namespace() {
                            frame.routine.note_shape(site, namespace.name_value());
                        }
                        let field = check!(super::unpack::field_near(frame.get(*x), frame.get(*w), &quick.slot));
                        frame.release(*x);
                        finish!(field);
                    }
                    Kind::Match => general!(Op::Match { .. }),
                    Kind::Element => {
                        finish!(frame.get(*x).as_array().expect("models test for arrays").get(frame.natural(*w)))
                    }
                    Kind::Push => {
                        let (value, register) = (frame.take(*x), frame.register(quick.dst));
                        let mut collector = Collector::from_value(register.take());
                        collector.push(value);
                        *register = collector.into_value();
                    }

                    Kind::Below if frame.float(*w) < frame.float(*x) => {}
                    Kind::Below | Kind::Jump => next = code.wrapping_add(quick.number as usize),
                    Kind::Step => frame.set_number(quick.dst, frame.float(*x) + f64::from(quick.number)),
                    Kind::Loop if countdown > 0 => {
                        check!(self.poll());
                        countdown -= 1;
                    }
                    Kind::Loop => match check!(self.offer_loop(frame)) {
                        LoopOutcome::Declined(iterations) => countdown = iterations,
                        LoopOutcome::Resumed(pc) => (next, countdown) = (code.wrapping_add(pc), 1),
                        LoopOutcome::Finished(result) => return Ok(result),
                    },
                    _ => {
                        mark!(matches!(instruction.op, Op::Plain { .. } | Op::Under { .. } | Op::Resize { .. }));
                        general!(_)
                    }
                }
                continue;
            }
            mark!(true);
            give!(self.primitive::<PROFILE>(quick.prim, frame.take(*w), frame.take(*x), site));
        };
        Err(error.at(frame.block().place_of(frame.routine, frame.position(at))))
    }
}

/// Keeps a branch a branch. As a conditional move, it would make what follows wait for the condition.
#[inline(always)]
fn branch<T>(target: T) -> T {
    // SAFETY: the assembly is empty.
    unsafe { std::arch::asm!("", options(nomem, nostack, preserves_flags)) };
    target
}
