//! Folds the load of a shared variable into the one instruction that uses it, where nothing in between can change
//! the variable.

use crate::bytecode::{Op, Operand, Reg, Source};
use crate::lines::{Line, reads};

/// Looking further back would make long lists take quadratic time.
const MAX_WAITING: usize = 16;

/// A load whose result has not been read.
struct Waiting {
    line: usize,
    dst: Reg,
    contents: Operand,
    is_fixed: bool,
}

pub fn fold(lines: &mut Vec<Line>, lists: &mut [Operand]) {
    let (mut waiting, mut folded) = (Vec::<Waiting>::new(), vec![false; lines.len()]);
    for (index, line) in lines.iter_mut().enumerate() {
        let Line::Op(op, _) = line else {
            waiting.clear();
            continue;
        };
        for operand in reads(op, lists).0 {
            if let Some(at) = waiting.iter().position(|load| Some(load.dst) == operand.register()) {
                let load = waiting.remove(at);
                if operand.source() == Source::Move {
                    (*operand, folded[load.line]) = (load.contents, true);
                }
            }
        }
        match *op {
            Op::Load { is_set: true, is_fixed, dst, variable }
                if variable.register().is_none() && waiting.len() < MAX_WAITING =>
            {
                let source = if variable.source() == Source::Constant { Source::InConstant } else { Source::InCapture };
                waiting.push(Waiting {
                    line: index,
                    dst,
                    contents: Operand::new(source, variable.index() as u32),
                    is_fixed,
                });
            }
            Op::Load { .. }
            | Op::Move { .. }
            | Op::Monadic { .. }
            | Op::Dyadic { .. }
            | Op::List { .. }
            | Op::Closure { .. } => {}
            Op::Release { reg } => waiting.retain(|load| load.dst != reg),
            op if op.label().is_some() => waiting.clear(),
            _ => waiting.retain(|load| load.is_fixed),
        }
    }
    let mut folded = folded.into_iter();
    lines.retain(|_| folded.next() == Some(false));
}
