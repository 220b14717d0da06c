//! Turns last reads into moves, and releases values that die without one. Branches go only forward, so one backward
//! walk is exact.
//!
//! A label keeps no copy of what is live there, which would take quadratic time in a long body with many variables.
//! The walk logs each change to the live set instead, and a branch looks only at the changes since its label, or
//! since the last branch to that label.

use std::collections::BTreeSet;

use smallvec::SmallVec;

use crate::Span;
use crate::bytecode::{Op, Operand, Reg, Source};
use crate::lines::{Line, reads};

type Registers = SmallVec<[Reg; 8]>;

struct Live {
    is_live: Vec<bool>,
    /// An entry for each time that a register was added or removed.
    log: Vec<Reg>,
}

/// Where branches lead. What is live there is what was live at `seen`, less what is `dying`.
#[derive(Clone, Default)]
struct Target {
    /// The length of the log when the walk last passed the label or a branch to it.
    seen: usize,
    /// What dies on the way there.
    dying: BTreeSet<Reg>,
    /// Whether it only raises an error. That empties every register, so nothing need be released first.
    fails: bool,
}

impl Live {
    fn contains(&self, reg: Reg) -> bool {
        self.is_live[reg.0 as usize]
    }

    /// Tells whether that was a change.
    fn set(&mut self, reg: Reg, is_live: bool) -> bool {
        let is_change = std::mem::replace(&mut self.is_live[reg.0 as usize], is_live) != is_live;
        self.log.extend(is_change.then_some(reg));
        is_change
    }

    /// The registers that are not as they were when the log had this length.
    fn changed_since(&self, length: usize) -> Registers {
        let mut changes = Registers::from_slice(&self.log[length..]);
        changes.sort_unstable();
        changes.chunk_by(Reg::eq).filter(|same| same.len() % 2 == 1).map(|same| same[0]).collect()
    }

    /// Passes a conditional branch. Gives the registers that only its target needs.
    fn branch(&mut self, target: &mut Target) -> Registers {
        let mut needed = Registers::new();
        for reg in self.changed_since(target.seen) {
            if self.contains(reg) {
                target.dying.insert(reg);
            } else if !target.dying.contains(&reg) {
                self.set(reg, true);
                needed.push(reg);
            }
        }
        target.seen = self.log.len();
        needed
    }

    /// Passes a jump, before which just what its target needs is live.
    fn jump(&mut self, target: &mut Target) {
        debug_assert!(target.dying.is_empty(), "no label is the target of both jumps and conditional branches");
        for reg in self.changed_since(target.seen) {
            self.set(reg, !self.contains(reg));
        }
        target.seen = self.log.len();
    }
}

pub fn find_moves(
    lines: Vec<Line>,
    lists: &mut [Operand],
    labels: usize,
    registers: usize,
    arguments: &[Reg],
) -> Vec<Line> {
    let (mut targets, mut caller) = (vec![Target::default(); labels], Target::default());
    let mut live = Live { is_live: vec![false; registers], log: Vec::with_capacity(2 * lines.len()) };
    let mut reversed = Vec::with_capacity(lines.len());
    for line in lines.into_iter().rev() {
        let (mut op, span) = match line {
            Line::Op(op, span) => (op, span),
            Line::Label(label) => {
                let target = &mut targets[label.0 as usize];
                target.seen = live.log.len();
                target.fails = matches!(reversed.last(), Some(Line::Op(Op::Fail { .. }, _)));
                reversed.push(line);
                continue;
            }
        };
        let mut results = Registers::new();
        let mut written = |dst: &mut Reg| if live.set(*dst, false) { results.push(*dst) } else { *dst = Reg::DISCARD };
        op.dst_mut().into_iter().for_each(&mut written);
        if let Op::Unpack { into, .. } = op {
            for entry in &mut lists[into.range()] {
                let mut dst = entry.register().expect("parts go to registers");
                written(&mut dst);
                *entry = dst.into();
            }
        }
        if let Op::Move { dst: Reg::DISCARD, src } = op
            && src.register().is_none_or(|src| live.contains(src))
        {
            continue;
        }

        let mut dying = Registers::new();
        match (op, op.label().map(|label| &mut targets[label.0 as usize])) {
            (Op::Return { .. }, _) => live.jump(&mut caller),
            (Op::Jump { .. }, Some(target)) => live.jump(target),
            (_, Some(target)) if !target.fails => dying = live.branch(target),
            _ => {}
        }
        let (mut consumed, looked_at) = reads(&mut op, lists);
        consumed.sort_by_key(|operand| operand.register());
        for same in consumed.chunk_by_mut(|a, b| a.register() == b.register()) {
            match (same[0].register(), same) {
                (Some(reg), [only]) if live.set(reg, true) => **only = Operand::new(Source::Move, reg.0),
                // Operands are read in no particular order, so none of several reads can be the move.
                (Some(reg), _) if live.set(reg, true) => dying.push(reg),
                _ => {}
            }
        }
        dying.extend(looked_at.register().filter(|&reg| live.set(reg, true)));
        drop(consumed);
        if !dying.is_empty() {
            dying.sort_unstable();
            results.sort_unstable();
            let releases = dying.into_iter().filter(|reg| results.binary_search(reg).is_err());
            reversed.extend(releases.map(|reg| Line::Op(Op::Release { reg }, span)));
        }
        reversed.push(Line::Op(op, span));
    }
    let unused = arguments.iter().filter(|&&argument| !live.contains(argument));
    reversed.extend(unused.map(|&reg| Line::Op(Op::Release { reg }, Span::default())));

    let mut lines = Vec::with_capacity(reversed.len());
    for line in reversed.into_iter().rev() {
        lines.push(line);
        if let Line::Label(label) = line {
            let dying = &targets[label.0 as usize].dying;
            lines.extend(dying.iter().map(|&reg| Line::Op(Op::Release { reg }, Span::default())));
        }
    }
    lines
}
