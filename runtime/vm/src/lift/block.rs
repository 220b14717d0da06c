//! Running bytecode with batches in its registers.

use rasher_frontend::bytecode::{Label, List, Mode, Op, Operand, Pattern, Reg, Source};
use rasher_value::{Form, Prim, Role, Symbol, Value};

use super::batch::{Batch, Maker};
use super::{Lifted, Lifter, Stop, require};
use crate::block::{Block, BlockValue, HasBlock, Routine};
use crate::interpreter::{field, unpack};

/// Deeper recursion is left to the plain loop, whose frames are far smaller.
const MAX_DEPTH: usize = 40;

/// A frame is its registers, and then these.
const CALLEE: usize = 0;
const CLOSURE: usize = 1;

impl Batch {
    /// The block of a closure.
    pub(super) fn block(&self) -> Option<&Block> {
        match self {
            Batch::Same(f) => f.as_closure().map(|closure| closure.block()),
            Batch::Compound(compound) if let Maker::Closure(block) = &compound.maker => block.as_block(),
            _ => None,
        }
    }
}

/// Whether an instruction changes a variable, or makes an object that can be told from another like it. A routine with
/// one is declined before any time is spent on it.
fn has_effect(op: &Op) -> bool {
    match *op {
        Op::Amend { target, .. } => target != Operand::NONE,
        Op::Variable { .. } | Op::Define { .. } | Op::Store { .. } | Op::Under { .. } | Op::Resize { .. } => true,
        Op::Namespace { .. } | Op::Scope { .. } | Op::Lookup { .. } => true,
        _ => false,
    }
}

struct Frame<'a> {
    block: &'a Block,
    routine: &'a Routine,
    slots: &'a mut [Batch],
}

impl Frame<'_> {
    fn read(&mut self, operand: Operand) -> Lifted {
        let (index, extra) = (operand.index(), &self.slots[self.routine.registers..]);
        let capture = || match &extra[CLOSURE] {
            Batch::Compound(closure) => Some(closure.parts[index].clone()),
            closure => Some(Batch::Same(closure.same()?.as_closure()?.captures()[index].clone())),
        };
        let constant = || Batch::Same(self.block.constants[index].clone());
        match operand.source() {
            Source::Move => Some(self.slots[index].take()),
            Source::Copy => Some(self.slots[index].clone()),
            Source::Constant => Some(constant()),
            Source::Capture => capture(),
            Source::Part => extra[CALLEE].derived().map(|(_, mut parts)| parts[index].take()),
            Source::Callee => Some(extra[CALLEE].clone()),
            Source::InConstant => contents(&constant()),
            Source::InCapture => capture().as_ref().and_then(contents),
        }
        .ok_or(Stop::Declined)
    }

    fn read_all<const N: usize>(&mut self, operands: [Operand; N]) -> Lifted<[Batch; N]> {
        let mut batches = [Batch::NOTHING; N];
        for (batch, operand) in batches.iter_mut().zip(operands) {
            *batch = self.read(operand)?;
        }
        Ok(batches)
    }

    fn read_list(&mut self, list: List) -> Lifted<Vec<Batch>> {
        self.routine.lists[list.range()].iter().map(|&operand| self.read(operand)).collect()
    }

    fn set(&mut self, dst: Reg, batch: Batch) {
        if dst != Reg::DISCARD {
            self.slots[dst.0 as usize] = batch;
        }
    }
}

/// What a shared variable holds, if it is set. Nothing can change that during an attempt.
fn contents(variable: &Batch) -> Option<Batch> {
    variable.same()?.as_variable()?.get().present().map(Batch::Same)
}

impl Lifter<'_> {
    /// Calls `callee`, which is `closure` or is derived from it.
    pub(super) fn call_block(&mut self, callee: &Batch, closure: &Batch, w: Batch, x: Batch) -> Lifted {
        let block = closure.block().ok_or(Stop::Declined)?;
        let routine = block.routine(Mode::Call, !w.is_nothing()).ok_or(Stop::Declined)?;
        require(self.depth < MAX_DEPTH && !routine.code.iter().any(|instruction| has_effect(&instruction.op)))?;
        self.budget.save_calls(self.lanes, false);
        self.budget.step(self.lanes, 0)?;
        let mut slots = Vec::with_capacity(routine.registers + 2);
        slots.extend([x, if routine.needs_w { w } else { Batch::NOTHING }]);
        slots.resize(routine.registers, Batch::NOTHING);
        slots.extend([callee.clone(), closure.clone()]);
        self.depth += 1;
        let result = self.run(Frame { block, routine, slots: &mut slots }, 0)?;
        self.depth -= 1;
        Ok(result)
    }

    fn run(&mut self, mut frame: Frame, mut pc: usize) -> Lifted {
        self.vm.poll()?;
        loop {
            let op = frame.routine.code[pc].op;
            pc += 1;
            let (condition, otherwise) = match op {
                Op::Return { src } => return frame.read(src),
                Op::Release { reg } => {
                    frame.set(reg, Batch::NOTHING);
                    continue;
                }
                Op::Jump { to } => (Batch::Same(0.into()), to),
                Op::Predicate { condition, otherwise } => (frame.read(condition)?, otherwise),
                Op::Match { src, constant, otherwise } => {
                    let [src, constant] = frame.read_all([src, constant])?;
                    (self.primitive(Prim::Match, src, constant)?, otherwise)
                }
                Op::Unpack { pattern, src, names, into, otherwise } => {
                    let [src, names] = frame.read_all([src, names])?;
                    let parts = self.parts(pattern, src, names, into.len as usize)?;
                    let fits = parts.is_some();
                    for (register, part) in frame.routine.lists[into.range()].iter().zip(parts.unwrap_or_default()) {
                        frame.set(Reg(register.index() as u32), part);
                    }
                    (Batch::Same(fits.into()), otherwise)
                }
                _ => {
                    let result = self.evaluate(&mut frame, op)?;
                    frame.set(op.dst().ok_or(Stop::Declined)?, result);
                    continue;
                }
            };
            let next = |key: i64| match key {
                1 => Ok(pc),
                0 if otherwise != Label::ERROR => Ok(otherwise.0 as usize),
                _ => Err(Stop::Declined),
            };
            match condition.same() {
                Some(condition) => pc = next(condition.as_integer().ok_or(Stop::Declined)?)?,
                None => {
                    let Frame { block, routine, slots } = frame;
                    let mut rest = |this: &mut Self, key, slots: &mut [Batch]| {
                        this.run(Frame { block, routine, slots }, next(key)?)
                    };
                    return self.branch(condition, slots, &mut rest);
                }
            }
        }
    }

    /// An instruction that has a result.
    fn evaluate(&mut self, frame: &mut Frame, op: Op) -> Lifted {
        match op {
            Op::Move { src, .. } => frame.read(src),
            Op::Load { variable, .. } => contents(&frame.read(variable)?).ok_or(Stop::Declined),
            Op::Monadic { prim, x, .. } => self.primitive(prim, Batch::NOTHING, frame.read(x)?),
            Op::Dyadic { prim, w, x, .. } => self.primitive(prim, frame.read(w)?, frame.read(x)?),
            Op::Call { f, w, x, .. } => self.call(&frame.read(f)?, frame.read(w)?, frame.read(x)?),
            Op::CallModifier { prim, f, g, w, x, .. } => {
                let [f, g, w, x] = frame.read_all([f, g, w, x])?;
                self.modifier(prim, &f, &g, w, x)
            }
            Op::Choose { index, choices, w, x, .. } => {
                let [index, choices, w, x] = frame.read_all([index, choices, w, x])?;
                self.choose(index, &choices, w, x)
            }
            Op::Amend { f, index, w, x, .. } => {
                let [f, index, w, x] = frame.read_all([f, index, w, x])?;
                let pick = Batch::Same(Prim::Pick.into());
                let g = match index.is_nothing() {
                    true => pick,
                    false => Batch::derive(Form::Modifier2, [index, Batch::Same(Prim::Before.into()), pick])?,
                };
                self.modifier(Prim::Under, &f, &g, w, x)
            }
            Op::List { items, .. } => {
                self.budget.save_lists(self.lanes);
                self.array_of(&[items.len as usize], frame.read_list(items)?)
            }
            Op::Closure { block, captures, .. } => {
                let block = frame.read(block)?.same().cloned().ok_or(Stop::Declined)?;
                Ok(Batch::compound(Maker::Closure(block), frame.read_list(captures)?))
            }
            Op::Train { f, g, h, .. } => {
                Batch::derive(if f == Operand::NONE { Form::Atop } else { Form::Fork }, frame.read_all([f, g, h])?)
            }
            Op::Modify { f, modifier, g, .. } => self.modify(frame.read_all([f, modifier, g])?),
            Op::Field { namespace, name, .. } => match frame.read_all([namespace, name])? {
                [Batch::Same(namespace), Batch::Same(name)] => {
                    Ok(Batch::Same(field(&namespace, Symbol::from_value(&name))?))
                }
                _ => Err(Stop::Declined),
            },
            _ => Err(Stop::Declined),
        }
    }

    /// Applies a modifier to its operands. An immediate one runs.
    fn modify(&mut self, parts: [Batch; 3]) -> Lifted {
        let (form, role) = match parts[2].is_nothing() {
            true => (Form::Modifier1, Role::Modifier1),
            false => (Form::Modifier2, Role::Modifier2),
        };
        let modifier = parts[1].clone();
        require(modifier.prim().map(Prim::role).or(modifier.block().map(Block::role)) == Some(role))?;
        let derived = Batch::derive(form, parts)?;
        if modifier.block().is_none_or(Block::takes_arguments) {
            return Ok(derived);
        }
        self.call_block(&derived, &modifier, Batch::NOTHING, Batch::NOTHING)
    }

    /// What a pattern takes from each lane, or `None` if no lane fits it.
    fn parts(&mut self, pattern: Pattern, src: Batch, names: Batch, count: usize) -> Lifted<Option<Vec<Batch>>> {
        if let Batch::Same(value) = &src {
            let (names, mut parts) = (names.same().unwrap_or(&Value::NOTHING).clone(), Vec::new());
            let fits = unpack(pattern, value, &names, count, false, |_, part| parts.push(Batch::Same(part)))?;
            return Ok(fits.then_some(parts));
        }
        self.budget.save_calls(self.lanes, false);
        let src = if pattern == Pattern::List { self.opened(src)? } else { src };
        match (pattern, src.shape().ok_or(Stop::Declined)?) {
            (Pattern::List, &[length]) if length == count => self.elements(src).map(Some),
            (Pattern::Cells, &[length, ..]) if length == count => self.cells(src, 1).map(Some),
            _ => Ok(None),
        }
    }
}
