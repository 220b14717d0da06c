//! Checks that no guard follows an effect of its own bytecode instruction.
//!
//! A failed guard resumes at the start of that instruction, so the interpreter would have the effect a second time.

use crate::helpers::Helper;
use crate::ir::{BlockId, ExitId, ExitKind, Function, Op, Start, Terminator, Val};

pub fn verify(function: &Function) -> Result<(), String> {
    let predecessors = function.predecessors();
    for id in function.block_ids() {
        let block = &function[id];
        let guards = block.insts.iter().enumerate().filter_map(|(at, &inst)| Some((at, function[inst].exit?)));
        let last = if let Terminator::Exit(exit) = block.terminator { Some((block.insts.len(), exit)) } else { None };
        for (position, exit) in guards.chain(last) {
            if let Some(effect) = replayed_effect(function, &predecessors, id, position, exit) {
                return Err(format!("in b{}, {:?} would repeat {:?}", id.0, function[exit].kind, function[effect]));
            }
        }
    }
    Ok(())
}

/// Walks back from a position in a block to where its exit resumes, and gives any effect on the way.
fn replayed_effect(
    function: &Function,
    predecessors: &[Vec<BlockId>],
    block: BlockId,
    position: usize,
    exit: ExitId,
) -> Option<Val> {
    let ExitKind::Resume(_) = function[exit].kind else { return None };
    let start = function[function[exit].snapshot].start;
    let mut pending = vec![(block, position)];
    let mut visited = vec![block];
    while let Some((block, end)) = pending.pop() {
        if let Some(&effect) = function[block].insts[..end].iter().find(|&&inst| is_effect(function, inst, start)) {
            return Some(effect);
        }
        if block == start.block {
            continue;
        }
        for &earlier in &predecessors[block.0 as usize] {
            if !visited.contains(&earlier) {
                visited.push(earlier);
                pending.push((earlier, function[earlier].insts.len()));
            }
        }
    }
    None
}

fn is_effect(function: &Function, value: Val, start: Start) -> bool {
    let inst = &function[value];
    // Making a variable that is part of a cycle ends with a store to it.
    let initializes = matches!(inst.op, Op::Store { .. })
        && inst.args[0] >= start.first
        && matches!(function[inst.args[0]].op, Op::Helper(Helper::Variable(_)));
    value >= start.first && inst.op.is_observable() && !initializes
}
