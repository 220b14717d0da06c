//! Turns last reads into moves, and releases values that die without one. Branches go only forward, so one backward
//! walk is exact.

use std::collections::BTreeSet;

use smallvec::SmallVec;

use crate::Span;
use crate::bytecode::{Op, Operand, Reg, Source};
use crate::lines::{Line, reads};

type Live = BTreeSet<Reg>;

pub fn find_moves(lines: Vec<Line>, lists: &mut [Operand], labels: usize, arguments: &[Reg]) -> Vec<Line> {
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
        let (mut consumed, looked_at) = reads(&mut op, lists);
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
        let releases = dying.into_iter().filter(|&reg| !results.contains(&reg.into()));
        reversed.extend(releases.map(|reg| Line::Op(Op::Release { reg }, span)));
        reversed.push(Line::Op(op, span));
    }
    let unused = arguments.iter().filter(|argument| !live.contains(argument));
    reversed.extend(unused.map(|&reg| Line::Op(Op::Release { reg }, Span::default())));

    let mut lines = Vec::with_capacity(reversed.len());
    for line in reversed.into_iter().rev() {
        lines.push(line);
        if let Line::Label(label) = line {
            lines.extend(targets[label.0 as usize].1.iter().map(|&reg| Line::Op(Op::Release { reg }, Span::default())));
        }
    }
    lines
}
