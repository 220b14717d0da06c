//! Makes compiled code tell a sampler where it is, by storing a mark whenever it comes to another line.
//!
//! An instruction's place is known from the snapshot of its exit. One that has no exit counts as part of the last
//! before it that has.

use std::rc::Rc;

use foldhash::HashMap;
use rasher_core::block::{Block, Routine};
use rasher_core::compiler::Entry;
use rasher_core::interpreter::Model;
use rasher_core::sampler::{Mark, Sampler, Site};
use rasher_core::value::Value;

use crate::build::Root;
use crate::feedback::Guess;
use crate::ir::{ExitKind, Function, Op, Terminator, Ty, Val};
use crate::symbol::{FrameState, Snapshot};

/// How deep into a loop's operands to look for its blocks.
const MAX_DEPTH: usize = 4;

/// A call through this entry goes by way of the interpreter, which saves the caller's mark.
static NO_ENTRY: Option<Entry> = None;

/// For each instruction of a function that has not been optimized, the snapshot that tells its place.
pub fn origins(function: &Function) -> Vec<Option<u32>> {
    let mut last = None;
    let origin = |inst: &crate::ir::Inst| {
        last = inst.exit.map(|exit| function[exit].snapshot).or(last);
        last
    };
    function.insts.iter().map(origin).collect()
}

fn code(frame: &FrameState) -> (&Block, &Routine) {
    let block = frame.block.as_block().expect("frames run blocks");
    (block, &block.routines[frame.routine])
}

fn sites(snapshot: &Snapshot) -> impl DoubleEndedIterator<Item = Site> {
    snapshot.frames.iter().filter_map(|frame| Site::of(code(frame).0, code(frame).1, frame.pc))
}

/// Adds the stores to a function that has been optimized since `origins`.
pub fn insert(function: &mut Function, origins: &[Option<u32>], snapshots: &[Snapshot], sampler: &Sampler) {
    let mut by_lines = HashMap::default();
    let mut mark_of = |snapshot: &Snapshot| {
        let path: Vec<Site> = sites(snapshot).collect();
        let line = |site: &Site| (site.block_key(), site.source.text[..site.at].rfind('\n'));
        *by_lines.entry(path.iter().map(line).collect::<Vec<_>>()).or_insert_with(|| sampler.compiled_mark(path))
    };
    let marks: Vec<Mark> = snapshots.iter().map(&mut mark_of).collect();
    let outermost = snapshots.first().map(|_| marks[0]).unwrap_or_else(|| sampler.compiled_mark(Vec::new()));
    let variable = function.add(Op::Const(sampler.variable().as_value().bits()), &[], Ty::Ref, None);

    // The mark that is sure to be set at the start of each block.
    let mut inherited: Vec<Option<Mark>> = vec![None; function.blocks.len()];
    for id in function.block_ids() {
        let mut current = inherited[id.0 as usize];
        for value in std::mem::take(&mut function[id].insts) {
            // Reference counting has no origin, and stays with what it follows.
            if let Some(&origin) = origins.get(value.0 as usize) {
                let mark = origin.map_or(outermost, |snapshot| marks[snapshot as usize]);
                let is_kernel = matches!(function[value].op, Op::Helper(_) | Op::VectorLoop(_));
                let mark = if is_kernel { mark.in_kernel() } else { mark };
                if current.replace(mark) != Some(mark) {
                    let bits = function.add(Op::Const(mark.bits()), &[], Ty::Plain, None);
                    let store =
                        function.add(Op::Store { class: None, releases: false }, &[variable, bits], Ty::Void, None);
                    function[id].insts.push(store);
                }
            }
            if route_call(function, value, snapshots) {
                current = None;
            }
            function[id].insts.push(value);
        }
        if let Terminator::Switch(_, targets) = &function[id].terminator {
            targets.iter().for_each(|target| inherited[target.0 as usize] = current);
        }
    }
}

/// Has a call of a block save the caller's mark, unless the unit calls itself: a profile folds recursion anyway.
/// Tells whether the instruction is a call that may leave another mark behind.
fn route_call(function: &mut Function, value: Val, snapshots: &[Snapshot]) -> bool {
    let (Op::CallBlock(entry), Some(exit)) = (&function[value].op, function[value].exit) else { return false };
    let root = &snapshots[function[exit].snapshot as usize].frames[0];
    let is_recursive = code(root).1.entry.as_ptr().addr() == *entry;
    if !is_recursive {
        function[value].op = Op::CallBlock((&raw const NO_ENTRY).expose_provenance());
    }
    is_recursive
}

/// The blocks that a unit is made for: the one that is called, or those in a loop's operands.
pub fn blocks(root: &Root) -> Vec<Site> {
    fn gather(function: &Value, depth: usize, sites: &mut Vec<Site>) {
        sites.extend(function.as_closure().and_then(|closure| Site::of_block(closure.block())));
        for part in function.as_derived().filter(|_| depth < MAX_DEPTH).into_iter().flat_map(|derived| derived.parts())
        {
            gather(part, depth + 1, sites);
        }
    }
    let mut sites = Vec::new();
    match *root {
        Root::Call { callee, .. } => {
            gather(callee.as_derived().map_or(callee, |derived| &derived.parts()[1]), 0, &mut sites)
        }
        Root::Loop { registers, .. } => {
            Model::INPUTS[..2].iter().for_each(|operand| gather(&registers[operand.0 as usize], 0, &mut sites));
        }
    }
    sites
}

/// Reports the failures of a unit's guesses to a sampler. It also keeps alive the variable that the unit stores to.
pub struct ExitCounters {
    sampler: Rc<Sampler>,
    counters: HashMap<Guess, usize>,
}

impl ExitCounters {
    pub fn new(function: &Function, snapshots: &[Snapshot], root: &Root, sampler: &Rc<Sampler>) -> ExitCounters {
        let (mut counters, whole) = (HashMap::default(), blocks(root).into_iter().next());
        for exit in &function.exits {
            if let ExitKind::Resume(guess) = exit.kind
                && let Some(site) = sites(&snapshots[exit.snapshot as usize]).next_back().or_else(|| whole.clone())
            {
                counters.entry(guess).or_insert_with(|| sampler.add_exit(site, guess.reason.explanation()));
            }
        }
        ExitCounters { sampler: sampler.clone(), counters }
    }

    pub fn note(&self, guess: Guess) {
        self.counters.get(&guess).into_iter().for_each(|&counter| self.sampler.note_exit(counter));
    }
}
