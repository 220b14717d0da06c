//! The form of an instruction that `quick` reads: a finer opcode, with its operands in fixed places.
//!
//! The most frequent opcodes are single bits, which the loop tests in turn. A few conditional branches cost less
//! than one jump through a table, by half or more on virtual machines.

use std::cell::Cell;

use rasher_frontend::bytecode::{self, Label, Op, Operand, Reg};
use rasher_primitives::arith::scalar;
use rasher_value::{Prim, Value};

use super::frame::Place;

#[derive(Clone, Copy)]
#[repr(u32)]
pub(super) enum Kind {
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
    Extract,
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
    /// A primitive with one argument, other than arithmetic and Length.
    Monadic = 1 << 23,
    Length = 1 << 24,
    /// Dyadic arithmetic, with no test for numbers.
    OnArrays = 1 << 25,
}

impl Kind {
    /// Whether this is one of some kinds that are single bits above the low five.
    #[inline(always)]
    pub fn is<const N: usize>(self, kinds: [Kind; N]) -> bool {
        self as u32 & kinds.into_iter().fold(0, |mask, kind| mask | kind as u32) != 0
    }
}

pub(crate) struct Quick {
    /// Arithmetic that has met an array changes to `OnArrays`, and back when it gives a number.
    pub(super) kind: Cell<Kind>,
    pub(super) first_kind: Kind,
    pub(super) prim: Prim,
    /// Whether the next instruction returns this one's result.
    pub(super) is_last: bool,
    pub(super) dst: Reg,
    /// `[w, x]`, or `[variable, source]`.
    pub(super) args: [Place; 2],
    /// The function of a call, or the operands of a modifier.
    pub(super) f: Place,
    pub(super) g: Place,
    /// A label; a step; the length of a list that is in `args` and `f`; or for a comparison, bits for whether it holds if `w` is equal, less or greater.
    pub(super) number: i32,
    /// Where a field was last found in a namespace.
    pub(super) slot: Cell<u32>,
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
            kind: Cell::new(kind),
            first_kind: kind,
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
            Op::Monadic { prim: prim @ Prim::NotEquals, x, .. } => Quick { prim, ..plain(Kind::Length, [NONE, x]) },
            Op::Monadic { prim, x, .. } => Quick { prim, ..plain(Kind::Monadic, [NONE, x]) },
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
            Op::List { items, .. } => match routine.lists[items.range()] {
                [w, x] => Quick { number: 2, ..plain(Kind::List, [w, x]) },
                [w, x, f] => Quick { number: 3, ..with(Kind::List, f, NONE, [w, x]) },
                _ => plain(Kind::List, [NONE; 2]),
            },
            Op::Unpack { src, .. } => plain(Kind::Unpack, [NONE, src]),
            Op::Choose { index, choices, w, x, .. } => with(Kind::Choose, index, choices, [w, x]),
            Op::Amend { .. } => plain(Kind::Amend, [NONE; 2]),
            Op::Closure { .. } => plain(Kind::Closure, [NONE; 2]),
            Op::CallModifier { prim, f, g, w, x, .. } if (prim, dst, w) != (Prim::Each, Reg::DISCARD, NONE) => {
                Quick { prim, ..with(Kind::CallModifier, f, g, [w, x]) }
            }
            Op::Modify { f, modifier, g, .. } => with(Kind::Modify, f, g, [NONE, modifier]),
            Op::Train { f, g, h, .. } => with(Kind::Train, f, g, [NONE, h]),
            Op::Field { namespace, name, .. } => plain(Kind::Field, [name, namespace]),
            Op::Match { src, constant, otherwise } => branch(Kind::Match, [constant, src], otherwise),
            Op::Element { array, index, .. } => plain(Kind::Element, [index, array]),
            Op::Extract { array, index, .. } => plain(Kind::Extract, [index, array.into()]),
            Op::Push { collector, src } => Quick { dst: collector, ..plain(Kind::Push, [NONE, src]) },
            _ => plain(Kind::General, [NONE; 2]),
        }
    }
}
