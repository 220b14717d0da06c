//! Moves elements out of a list only where that may save a copy.
//!
//! Each, Fold and Scan take the elements out of a list that nothing else refers to, so that their operand can change
//! them in place. An element that is only looked at is cheaper to borrow: its `Extract` becomes an `Element`.
//! A `Claim` that then has no `Extract` is replaced by its argument.

use crate::ir::{Function, Op, Terminator, Ty, Val, Yield};

pub fn run(function: &mut Function) {
    let is_passed_on = passed_on(function);
    let mut is_extracted_from = vec![false; function.insts.len()];
    for (index, is_passed_on) in is_passed_on.into_iter().enumerate() {
        let Op::Extract { elems, .. } = function.insts[index].op else { continue };
        if is_passed_on {
            is_extracted_from[holder(function, function.insts[index].args[0]).0 as usize] = true;
        } else {
            function.insts[index].op = Op::Element(elems);
        }
    }
    // A claim's argument comes before it, so that has been replaced already.
    let mut replacements: Vec<Val> = Vec::with_capacity(function.insts.len());
    for (index, inst) in function.insts.iter().enumerate() {
        let is_idle = inst.op == Op::Claim && !is_extracted_from[index];
        replacements.push(if is_idle { replacements[inst.args[0].0 as usize] } else { Val(index as u32) });
    }
    function.replace_uses(|value| replacements[value.0 as usize]);
}

/// The object that a value is borrowed from, or else the value itself.
fn holder(function: &Function, mut value: Val) -> Val {
    while function[value].op.yields() == Yield::Part {
        value = function[value].args[0];
    }
    value
}

/// For each value, whether it or a part of it goes where it may be changed in place.
fn passed_on(function: &Function) -> Vec<bool> {
    let mut is_passed_on = vec![false; function.insts.len()];
    let mut mark = |value: Val| {
        if function[value].ty == Ty::Ref {
            is_passed_on[holder(function, value).0 as usize] = true;
        }
    };
    for block in &function.blocks {
        // A collector only keeps what is pushed.
        for inst in block.insts.iter().map(|&value| &function[value]).filter(|inst| inst.op != Op::Push) {
            inst.consumed().for_each(&mut mark);
        }
        if let Terminator::Jump(_, args) = &block.terminator {
            args.iter().copied().for_each(&mut mark);
        }
    }
    is_passed_on
}
