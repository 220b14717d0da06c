//! The last pass over a routine: it turns last reads into moves, releases values that die without one, and
//! resolves labels. Branches go only forward, so one backward walk is exact.

use std::collections::BTreeSet;

use smallvec::{SmallVec, smallvec};

use crate::Span;
use crate::bytecode::{Label, Op, Operand, Reg, Routine, Source};

/// A line of a routine whose labels are still symbolic.
#[derive(Clone, Copy)]
pub enum Line {
    Op(Op, Span),
    Label(Label),
}

type Live = BTreeSet<Reg>;

/// The operands that an instruction consumes, and the one that it only looks at.
fn reads<'a>(op: &'a mut Op, lists: &'a mut [Operand]) -> (SmallVec<[&'a mut Operand; 5]>, Operand) {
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

pub fn finish(lines: Vec<Line>, mut lists: Vec<Operand>, labels: usize, registers: u32, arguments: &[Reg]) -> Routine {
    // For each label: what is live there, and what dies on the way there.
    let mut targets = vec![(Live::new(), Live::new()); labels];
    let mut live = Live::new();
    let mut reversed = Vec::with_capacity(lines.len());
    for line in lines.into_iter().rev() {
        let (mut op, span) = match line {
            Line::Op(op, span) => (op, span),
            Line::Label(label) => {
                targets[label.0 as usize].0 = live.clone();
                reversed.push(line);
                continue;
            }
        };
        if !op.falls_through() {
            live.clear();
        }
        let mut written = |dst: &mut Reg| *dst = if live.remove(dst) { *dst } else { Reg::DISCARD };
        op.dst_mut().into_iter().for_each(&mut written);
        if let Op::Unpack { into, .. } = op {
            for entry in &mut lists[into.range()] {
                let mut dst = entry.register().expect("parts go to registers");
                written(&mut dst);
                *entry = dst.into();
            }
        }
        if let Op::Move { dst: Reg::DISCARD, src } = op
            && src.register().is_none_or(|src| live.contains(&src))
        {
            continue;
        }

        let mut dying = Live::new();
        if let Some(&mut label) = op.label_mut() {
            let (at_label, dying_on_the_way) = &mut targets[label.0 as usize];
            dying_on_the_way.extend(live.difference(at_label));
            dying.extend(at_label.difference(&live).filter(|_| op.falls_through()));
            live.extend(at_label.iter());
        }
        let results: SmallVec<[Operand; 4]> = match op {
            Op::Unpack { into, .. } => lists[into.range()].into(),
            _ => op.dst().into_iter().map(Operand::from).collect(),
        };
        let (mut consumed, looked_at) = reads(&mut op, &mut lists);
        consumed.sort_by_key(|operand| operand.register());
        for same in consumed.chunk_by_mut(|a, b| a.register() == b.register()) {
            match (same[0].register(), same) {
                (Some(reg), [only]) if live.insert(reg) => **only = Operand::new(Source::Move, reg.0),
                // Operands are read in no particular order, so none of several reads can be the move.
                (Some(reg), _) if live.insert(reg) => dying.extend([reg]),
                _ => {}
            }
        }
        dying.extend(looked_at.register().filter(|&reg| live.insert(reg)));
        drop(consumed);
        if !matches!(reversed.last(), Some(Line::Op(Op::Return { .. }, _))) {
            let releases = dying.into_iter().filter(|&reg| !results.contains(&reg.into()));
            reversed.extend(releases.map(|reg| Line::Op(Op::Release { reg }, span)));
        }
        reversed.push(Line::Op(op, span));
    }
    let unused = arguments.iter().filter(|argument| !live.contains(argument));
    reversed.extend(unused.map(|&reg| Line::Op(Op::Release { reg }, Span::default())));

    let mut routine = Routine { lists, registers, ..Routine::default() };
    let mut positions = vec![0; labels];
    for line in reversed.into_iter().rev() {
        match line {
            Line::Op(op, span) => {
                routine.code.push(op);
                routine.spans.push(span);
            }
            Line::Label(label) => {
                positions[label.0 as usize] = routine.code.len() as u32;
                routine.code.extend(targets[label.0 as usize].1.iter().map(|&reg| Op::Release { reg }));
                routine.spans.resize(routine.code.len(), Span::default());
            }
        }
    }
    routine.code.iter_mut().filter_map(Op::label_mut).for_each(|label| label.0 = positions[label.0 as usize]);
    routine
}
