//! Leaving compiled code: rebuilding the frames that it stood in for, and finishing them in the interpreter.

use rasher_frontend::bytecode::Reg;
use rasher_value::error::{Error, Result};
use rasher_value::{Value, Variable, layout, stack};
use rasher_vm::Vm;

use crate::ir::{Exit, ExitKind, FrameState, Function, Snapshot, SnapshotId, Source, Ty, VirtualObject};
use crate::roots::Roots;
use crate::unit::Unit;

/// A loop's code returns this plus an instruction's index when it has put its frame back in the interpreter.
pub const RESUMED: u64 = layout::NOTHING + (1 << 32);

/// What an exit needs of the function that it belongs to.
pub struct Record {
    kind: ExitKind,
    snapshot: SnapshotId,
    culprit: Option<usize>,
    /// The words that compiled code hands over, each with whether it is a reference to release.
    saved: Vec<(Ty, bool)>,
}

impl Record {
    pub fn new(function: &Function, exit: &Exit) -> Record {
        let mut owned = exit.owned.clone();
        // A value may be saved twice, but it is held once.
        let word = |value| {
            let held = owned.iter().position(|&own| own == value).map(|at| owned.swap_remove(at));
            (function[value].ty, held.is_some())
        };
        Record {
            kind: exit.kind,
            snapshot: exit.snapshot,
            culprit: exit.culprit,
            saved: exit.saved().map(word).collect(),
        }
    }
}

/// What every exit calls. The result is the compiled function's.
///
/// # Safety
/// `saved` must hold the words that the exit's record lists. For a loop, `registers` must be its frame's.
pub unsafe extern "C" fn leave(vm: &mut Vm, unit: &Unit, exit: usize, saved: *const u64, registers: *mut Value) -> u64 {
    let record = &unit.exits[exit];
    let snapshot = &unit.snapshots[record.snapshot.0 as usize];
    let boxed = |(index, &(ty, is_owned)): (usize, &(Ty, bool))| {
        // SAFETY: the caller's promise. A word of a boxed type is a value, which is ours if it is owned.
        unsafe {
            match (saved.add(index).read(), ty) {
                (bits, Ty::Int(_)) => Value::from(bits as i64),
                (bits, Ty::Char) => Value::character(bits as u32),
                (bits, _) if is_owned => Value::from_bits(bits),
                (bits, _) => Value::clone(&std::mem::ManuallyDrop::new(Value::from_bits(bits))),
            }
        }
    };
    let values: Vec<Value> = record.saved.iter().enumerate().map(boxed).collect();
    let roots = &unit.roots;
    let error = match record.kind {
        ExitKind::Resume(guess) => {
            unit.note_exit(guess, record.culprit.map(|at| &values[at]));
            let mut rebuilder = Rebuilder { vm, snapshot, roots, values, objects: vec![None; snapshot.objects.len()] };
            let frames = rebuilder.frames();
            drop(rebuilder);
            let is_loop = unit.is_loop();
            // SAFETY: the caller's promise.
            let outcome =
                frames.and_then(|frames| unsafe { resume(vm, snapshot, roots, frames, is_loop.then_some(registers)) });
            return outcome.unwrap_or_else(|error| vm.result_to_bits(Err(error)));
        }
        ExitKind::Stop => vm.stop(),
        // SAFETY: `FAILED` needs nothing.
        ExitKind::Error => unsafe { vm.result_from_bits(layout::FAILED) }.expect_err("the call failed"),
    };
    vm.result_to_bits(Err(traced(error, &snapshot.frames, roots)))
}

fn traced(error: Error, frames: &[FrameState], roots: &Roots) -> Error {
    frames.iter().rev().fold(error, |error, frame| {
        let (block, routine) = roots.code(frame);
        error.at(block.place_of(routine, frame.pc))
    })
}

/// Finishes the frames from the innermost out. A loop's own frame goes back to `root` instead.
///
/// # Safety
/// `root` must point to the registers of a frame like the first.
unsafe fn resume(
    vm: &mut Vm,
    snapshot: &Snapshot,
    roots: &Roots,
    mut frames: Vec<(Value, Vec<Value>)>,
    root: Option<*mut Value>,
) -> Result<u64> {
    let mut result = None;
    while let Some((callee, mut registers)) = frames.pop() {
        let state = &snapshot.frames[frames.len()];
        let mut pc = state.pc;
        if let Some(result) = result.take() {
            if let Some(dst) = roots.code(state).1.code[pc].op.dst().filter(|&dst| dst != Reg::DISCARD) {
                registers[dst.0 as usize] = result;
            }
            pc += 1;
        }
        if let Some(root) = root.filter(|_| frames.is_empty()) {
            // SAFETY: the caller's promise.
            unsafe { std::slice::from_raw_parts_mut(root, registers.len()) }.swap_with_slice(&mut registers);
            return Ok(RESUMED + pc as u64);
        }
        // SAFETY: the frame is one that the interpreter would have had at this point.
        let outcome = unsafe { vm.resume(&roots[state.block], state.routine, &callee, &mut registers, pc) };
        result = Some(outcome.map_err(|error| traced(error, &snapshot.frames[..frames.len()], roots))?);
    }
    Ok(result.expect("a snapshot has a frame").into_bits())
}

/// Makes the values that a snapshot describes.
struct Rebuilder<'a> {
    vm: &'a mut Vm,
    snapshot: &'a Snapshot,
    roots: &'a Roots,
    values: Vec<Value>,
    /// Those of the snapshot's objects that have been made.
    objects: Vec<Option<Value>>,
}

impl Rebuilder<'_> {
    /// The callee and the registers of each frame.
    fn frames(&mut self) -> Result<Vec<(Value, Vec<Value>)>> {
        let snapshot = self.snapshot;
        let frame = |state: &FrameState| {
            let mut registers = vec![Value::NOTHING; self.roots.code(state).1.registers];
            for &(index, source) in &state.registers {
                registers[index as usize] = self.value(source)?;
            }
            Ok((self.value(state.callee)?, registers))
        };
        snapshot.frames.iter().map(frame).collect()
    }

    fn value(&mut self, source: Source) -> Result<Value> {
        match source {
            Source::Constant(root) => Ok(self.roots[root].clone()),
            Source::Saved(position) => Ok(self.values[position].clone()),
            Source::Object(position) => self.object(position),
        }
    }

    fn object(&mut self, position: usize) -> Result<Value> {
        if let Some(object) = &self.objects[position] {
            return Ok(object.clone());
        }
        let object = match &self.snapshot.objects[position] {
            &VirtualObject::Variable(class, contents) => {
                // The variable exists before its contents, which may refer to it.
                let variable = Variable::of_class(class, Value::NOTHING);
                self.objects[position] = Some(variable.clone().into());
                variable.replace(stack::deepen(|| self.value(contents))?);
                variable.into()
            }
            VirtualObject::Record(helper, parts) => {
                let mut parts = parts.iter().map(|&part| self.value(part)).collect::<Result<Vec<_>>>()?;
                match &self.objects[position] {
                    // It was part of a cycle, and has been made on the way round.
                    Some(object) => object.clone(),
                    None => helper.run(self.vm, &mut parts)?,
                }
            }
        };
        Ok(self.objects[position].insert(object).clone())
    }
}
