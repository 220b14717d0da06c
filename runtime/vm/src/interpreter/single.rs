//! Routines that are one call, such as `{𝕩+1}`, `{𝕊: i⊑list}` or `{+´𝕩}`. Many blocks are, and making a frame would
//! be most of their cost, so they run without one.

use rasher_frontend::bytecode::{Op, Operand, Reg, Source};
use rasher_value::error::{Error, Result};
use rasher_value::{Closure, Prim, Value};

use crate::block::{HasBlock, Routine};
use crate::{Vm, call_primitive, modifiers};

/// Where an operand is. It is a struct, because matching on an enum would jump through a table.
#[derive(Clone, Copy)]
struct Input {
    /// A constant, or the contents of a variable that is one. The routine's block keeps it alive.
    address: *const Value,
    /// Without an address: `RIGHT`, `LEFT`, or a capture's index.
    index: u32,
    /// Whether the capture is a variable whose contents are wanted.
    is_indirect: bool,
}

const RIGHT: u32 = u32::MAX;
const LEFT: u32 = u32::MAX - 1;

impl Input {
    fn of(operand: Operand, constants: &[Value]) -> Option<Input> {
        let at = |address| Input { address, index: 0, is_indirect: false };
        let indexed = |index, is_indirect| Input { address: std::ptr::null(), index, is_indirect };
        Some(match (operand.source(), operand.register()) {
            (Source::Move, Some(Reg::X)) => indexed(RIGHT, false),
            (Source::Move, Some(Reg::W)) => indexed(LEFT, false),
            (Source::Constant, _) => at(&constants[operand.index()]),
            (Source::InConstant, _) => at(constants[operand.index()].fields_address()),
            (Source::Capture, _) => indexed(operand.index() as u32, false),
            (Source::InCapture, _) => indexed(operand.index() as u32, true),
            _ => return None,
        })
    }

    #[inline(always)]
    fn take(&self, closure: &Closure, w: &mut Value, x: &mut Value) -> Value {
        if !self.address.is_null() {
            // SAFETY: the block is running, and no code runs while this reads it.
            unsafe { (*self.address).clone() }
        } else if self.index >= LEFT {
            if self.index == RIGHT { x.take() } else { w.take() }
        } else {
            let capture = &closure.captures()[self.index as usize];
            // SAFETY: the front end reads only a variable indirectly, and that has one field.
            if self.is_indirect { unsafe { (*capture.fields_address()).clone() } } else { capture.clone() }
        }
    }
}

enum Function {
    Primitive(Prim),
    /// The operands are constants.
    Modified(Prim, [*const Value; 2]),
    Other(Input),
}

pub(crate) struct Single {
    function: Function,
    args: [Input; 2],
}

impl Single {
    /// `constants` are those of the routine's block, and must stay where they are.
    pub fn of(code: &[Op], constants: &[Value]) -> Option<Single> {
        let [releases @ .., op, Op::Return { src }] = code else { return None };
        if src.register() != Some(op.dst()?) || !releases.iter().all(|op| matches!(op, Op::Release { .. })) {
            return None;
        }
        let input = |operand| Input::of(operand, constants);
        let constant =
            |operand: Operand| (operand.source() == Source::Constant).then(|| &raw const constants[operand.index()]);
        let (function, w, x) = match *op {
            Op::Monadic { prim, x, .. } => (Function::Primitive(prim), Operand::NONE, x),
            Op::Dyadic { prim, w, x, .. } => (Function::Primitive(prim), w, x),
            Op::CallModifier { prim, f, g, w, x, .. } => (Function::Modified(prim, [constant(f)?, constant(g)?]), w, x),
            Op::Call { f, w, x, .. } => (Function::Other(input(f)?), w, x),
            _ => return None,
        };
        Some(Single { function, args: [input(w)?, input(x)?] })
    }
}

impl Vm {
    /// `single` must be that of `routine`, which `closure` runs.
    #[inline(never)]
    pub(super) fn call_single(
        &mut self,
        single: &Single,
        routine: &Routine,
        closure: &Closure,
        mut w: Value,
        mut x: Value,
    ) -> Result<Value> {
        self.poll()?;
        let left = single.args[0].take(closure, &mut w, &mut x);
        let right = single.args[1].take(closure, &mut w, &mut x);
        let result = match &single.function {
            &Function::Primitive(prim) => {
                drop((w, x));
                call_primitive(prim, left, right)
            }
            &Function::Modified(prim, [f, g]) => {
                drop((w, x));
                // SAFETY: the closure keeps its block's constants alive, and they never change.
                unsafe { modifiers::call(self, prim, &*f, &*g, left, right) }
            }
            Function::Other(f) => {
                let f = f.take(closure, &mut w, &mut x);
                drop((w, x));
                self.apply(&f, left, right)
            }
        };
        match result {
            Ok(result) => {
                if self.fusion.is_large(&result) {
                    routine.fusion.sight();
                }
                Ok(result)
            }
            Err(error) => Err(placed(error, routine, closure)),
        }
    }
}

#[cold]
#[inline(never)]
fn placed(error: Error, routine: &Routine, closure: &Closure) -> Error {
    error.at(closure.block().place_of(routine, routine.code.len() - 2))
}
