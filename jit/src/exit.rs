//! Leaving compiled code: rebuilding the frames that it stood in for, and finishing them in the interpreter.

use foldhash::HashMap;

use rasher_core::error::{Error, Result};
use rasher_core::stack;
use rasher_core::value::{Value, Variable, layout};
use rasher_core::vm::Vm;
use rasher_frontend::bytecode::Reg;

use crate::ir::{ExitKind, Ty, Val};
use crate::symbol::{FrameState, ObjectId, ObjectState, Snapshot, Sym};
use crate::unit::Unit;

/// A loop's code returns this plus an instruction's index when it has put its frame back in the interpreter.
pub const RESUMED: u64 = layout::NOTHING + (1 << 32);

/// What an exit needs of the function that it belongs to.
pub struct Record {
    pub kind: ExitKind,
    pub snapshot: usize,
    /// The value that was not the integer expected.
    pub culprit: Option<Val>,
    /// The words that compiled code hands over, each with whether it is a reference to release.
    pub saved: Vec<(Val, Ty, bool)>,
}

/// What every exit calls. The result is the compiled function's.
///
/// # Safety
/// `saved` must hold the words that the exit's record lists. For a loop, `registers` must be its frame's.
pub unsafe extern "C" fn leave(vm: &mut Vm, unit: &Unit, exit: usize, saved: *const u64, registers: *mut Value) -> u64 {
    let record = &unit.exits[exit];
    let snapshot = &unit.snapshots[record.snapshot];
    let boxed = |(index, &(value, ty, is_owned)): (usize, &(Val, Ty, bool))| {
        // SAFETY: the caller's promise. A word of a boxed type is a value, which is ours if it is owned.
        let boxed = unsafe {
            match (saved.add(index).read(), ty) {
                (bits, Ty::Int(_)) => Value::from(bits as i64),
                (bits, Ty::Char) => Value::character(bits as u32),
                (bits, _) if is_owned => Value::from_bits(bits),
                (bits, _) => Value::clone(&std::mem::ManuallyDrop::new(Value::from_bits(bits))),
            }
        };
        (value, boxed)
    };
    let mut values: HashMap<Val, Value> = record.saved.iter().enumerate().map(boxed).collect();
    for (boxed, unboxed) in &snapshot.unboxed {
        values.insert(*boxed, values[unboxed].clone());
    }
    let error = match record.kind {
        ExitKind::Resume(guess) => {
            unit.note_exit(guess, record.culprit.map(|value| &values[&value]));
            let mut rebuilder = Rebuilder { vm, snapshot, values, objects: HashMap::default() };
            let frames = rebuilder.frames();
            drop(rebuilder);
            let is_loop = unit.is_loop();
            // SAFETY: the caller's promise.
            let outcome =
                frames.and_then(|frames| unsafe { resume(vm, snapshot, frames, is_loop.then_some(registers)) });
            return outcome.unwrap_or_else(|error| vm.result_to_bits(Err(error)));
        }
        ExitKind::Stop => vm.stop(),
        // SAFETY: `FAILED` needs nothing.
        ExitKind::Error => unsafe { vm.result_from_bits(layout::FAILED) }.expect_err("the call failed"),
    };
    vm.result_to_bits(Err(traced(error, &snapshot.frames)))
}

fn traced(error: Error, frames: &[FrameState]) -> Error {
    frames.iter().rev().fold(error, |error, frame| error.at(frame.block.code().place_of(frame.routine(), frame.pc)))
}

/// Finishes the frames from the innermost out. A loop's own frame goes back to `root` instead.
///
/// # Safety
/// `root` must point to the registers of a frame like the first.
unsafe fn resume(
    vm: &mut Vm,
    snapshot: &Snapshot,
    mut frames: Vec<(Value, Vec<Value>)>,
    root: Option<*mut Value>,
) -> Result<u64> {
    let mut result = None;
    while let Some((callee, mut registers)) = frames.pop() {
        let state = &snapshot.frames[frames.len()];
        let mut pc = state.pc;
        if let Some(result) = result.take() {
            if let Some(dst) = state.routine().code[pc].op.dst().filter(|&dst| dst != Reg::DISCARD) {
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
        let outcome = unsafe { vm.resume(&state.block, state.routine, &callee, &mut registers, pc) };
        result = Some(outcome.map_err(|error| traced(error, &snapshot.frames[..frames.len()]))?);
    }
    Ok(result.expect("a snapshot has a frame").into_bits())
}

/// Makes the values that a snapshot describes.
struct Rebuilder<'a> {
    vm: &'a mut Vm,
    snapshot: &'a Snapshot,
    values: HashMap<Val, Value>,
    objects: HashMap<ObjectId, Value>,
}

impl Rebuilder<'_> {
    /// The callee and the registers of each frame.
    fn frames(&mut self) -> Result<Vec<(Value, Vec<Value>)>> {
        let snapshot = self.snapshot;
        let frame = |state: &FrameState| {
            let mut registers = vec![Value::NOTHING; state.routine().registers];
            for (index, symbol) in &state.registers {
                registers[*index as usize] = self.value(symbol)?;
            }
            Ok((self.value(&state.callee)?, registers))
        };
        snapshot.frames.iter().map(frame).collect()
    }

    fn value(&mut self, symbol: &Sym) -> Result<Value> {
        let id = match symbol {
            Sym::Const(constant) => return Ok(Value::clone(constant)),
            Sym::Val(value) => return Ok(self.values[value].clone()),
            Sym::Node(node) => node.id,
            Sym::Variable(id, _) => *id,
        };
        if let Some(object) = self.objects.get(&id) {
            return Ok(object.clone());
        }
        let snapshot = self.snapshot;
        let object = match (symbol, snapshot.objects.iter().find(|(own, _)| *own == id).map(|(_, state)| state)) {
            (_, Some(ObjectState::Made(value))) => self.values[value].clone(),
            (&Sym::Variable(_, class), Some(ObjectState::Holds(contents))) => {
                // The variable exists before its contents, which may refer to it.
                let variable = Variable::of_class(class, Value::NOTHING);
                self.objects.insert(id, variable.clone().into());
                variable.replace(stack::deepen(|| self.value(contents))?);
                variable.into()
            }
            (Sym::Node(node), _) => {
                let (helper, count) = node.kind.maker();
                let mut parts =
                    node.parts.iter().take(count).map(|part| self.value(part)).collect::<Result<Vec<_>>>()?;
                match self.objects.get(&id) {
                    // It was part of a cycle, and has been made on the way round.
                    Some(object) => object.clone(),
                    None => helper.run(self.vm, &mut parts)?,
                }
            }
            _ => unreachable!("a snapshot describes every variable that it reaches"),
        };
        self.objects.insert(id, object.clone());
        Ok(object)
    }
}
