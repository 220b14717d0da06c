//! A routine while its labels are still symbolic, so that passes can add and remove instructions.

use smallvec::{SmallVec, smallvec};

use crate::Span;
use crate::bytecode::{Label, Op, Operand, Routine};

#[derive(Clone, Copy)]
pub enum Line {
    Op(Op, Span),
    Label(Label),
}

/// The operands that an instruction consumes, and the one that it only looks at.
pub fn reads<'a>(op: &'a mut Op, lists: &'a mut [Operand]) -> (SmallVec<[&'a mut Operand; 5]>, Operand) {
    let consumed = match op {
        Op::Load { variable, .. } => return (smallvec![], *variable),
        Op::Define { variable, src } | Op::Store { variable, src } => return (smallvec![src], *variable),
        Op::Amend { f, index: g, w, x, target, .. } | Op::Under { f, g, w, x, target, .. } => {
            return (smallvec![f, g, w, x], *target);
        }
        Op::Resize { w, x, target, .. } => return (smallvec![w, x], *target),
        Op::Move { src, .. }
        | Op::Field { namespace: src, .. }
        | Op::Lookup { scope: src, .. }
        | Op::Monadic { x: src, .. }
        | Op::Unpack { src, .. }
        | Op::Match { src, .. }
        | Op::Predicate { condition: src, .. }
        | Op::Return { src } => smallvec![src],
        Op::Dyadic { w, x, .. } => smallvec![w, x],
        Op::Call { f, w: g, x: h, .. } | Op::Modify { f, modifier: g, g: h, .. } | Op::Train { f, g, h, .. } => {
            smallvec![f, g, h]
        }
        Op::CallModifier { f, g, w, x, .. } | Op::Choose { index: f, choices: g, w, x, .. } => smallvec![f, g, w, x],
        Op::List { items, .. } | Op::Closure { captures: items, .. } | Op::Namespace { slots: items, .. } => {
            lists[items.range()].iter_mut().collect()
        }
        Op::Scope { parent, variables, .. } => lists[variables.range()].iter_mut().chain([parent]).collect(),
        _ => smallvec![],
    };
    (consumed, Operand::NONE)
}

/// The operands that an instruction consumes.
pub fn operands(mut op: Op, lists: &[Operand]) -> SmallVec<[Operand; 5]> {
    let mut own = SmallVec::<[Operand; 5]>::new();
    if let Op::List { items, .. }
    | Op::Closure { captures: items, .. }
    | Op::Namespace { slots: items, .. }
    | Op::Scope { variables: items, .. } = &mut op
    {
        own.extend_from_slice(&lists[items.range()]);
        items.start = 0;
    }
    reads(&mut op, &mut own).0.into_iter().map(|operand| *operand).collect()
}

pub fn assemble(lines: Vec<Line>, lists: Vec<Operand>, labels: usize, registers: u32) -> Routine {
    let mut routine = Routine { lists, registers, ..Routine::default() };
    let mut positions = vec![0; labels];
    for line in lines {
        match line {
            Line::Op(op, span) => {
                routine.code.push(op);
                routine.spans.push(span);
            }
            Line::Label(label) => positions[label.0 as usize] = routine.code.len() as u32,
        }
    }
    routine.code.iter_mut().filter_map(Op::label_mut).for_each(|label| label.0 = positions[label.0 as usize]);
    routine
}
