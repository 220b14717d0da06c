//! A running routine's access to its operands.
//!
//! Operands are not checked against their rows: the front end and the models keep every index in range. All of the
//! interpreter's trust in that is in this file, and in `quick`'s stepping from one instruction to the next.

use std::marker::PhantomData;

use rasher_frontend::bytecode::{Operand, Reg, Source};
use rasher_value::{Closure, Value, Variable};

use crate::block::{Block, HasBlock, Instruction, Routine};

const MOVE: u8 = Source::Move as u8;
/// A row that starts at zero, so that an offset in it is an address.
const ABSOLUTE: u8 = 8;

/// An operand in the form that is quickest to read.
#[derive(Clone, Copy)]
pub(super) struct Place {
    /// In bytes, into the row.
    offset: usize,
    /// A `Source` as a number, or `ABSOLUTE`. Matching on a `Source` would jump through a table.
    row: u8,
    /// Whether the entry there is a variable whose contents are wanted.
    is_indirect: bool,
    is_lasting: bool,
}

impl From<Operand> for Place {
    #[inline(always)]
    fn from(operand: Operand) -> Place {
        let row = operand.tag() as u8;
        let is_indirect = row >= Source::InConstant as u8;
        let is_lasting = row > Source::Copy as u8 && !is_indirect;
        Place { offset: operand.index() * size_of::<Value>(), row, is_indirect, is_lasting }
    }
}

impl Place {
    /// As `from`, for an instruction that its block's `constants` will outlive.
    pub fn new(operand: Operand, constants: &[Value]) -> Place {
        match constants.get(operand.index()).and_then(Value::as_variable) {
            Some(variable) if operand.source() == Source::InConstant => Place {
                offset: variable.as_value().fields_address().expose_provenance(),
                row: ABSOLUTE,
                is_indirect: false,
                is_lasting: variable.class() == Variable::FIXED,
            },
            _ => operand.into(),
        }
    }
}

pub(super) struct Frame<'a> {
    pub block: &'a Value,
    pub routine: &'a Routine,
    /// The row of values for each `Source`, then the `ABSOLUTE` one.
    rows: [*const Value; 9],
    registers: PhantomData<&'a mut [Value]>,
}

impl<'a> Frame<'a> {
    /// # Safety
    /// `routine` must belong to `block`. Unless that is a model, `closure` must be of it, and be `callee` or the
    /// modifier in `callee`. The frame must only run that routine: every operand, place and register that it is given
    /// must come from one of its instructions, in the role that it has there, and `get`'s rule must be kept.
    #[inline(always)]
    pub unsafe fn new(
        block: &'a Value,
        routine: &'a Routine,
        callee: &'a Value,
        closure: Option<&'a Closure>,
        registers: &'a mut [Value],
    ) -> Frame<'a> {
        assert!(registers.len() >= routine.registers);
        let registers = registers.as_mut_ptr().cast_const();
        let captures = closure.map_or(&[][..], Closure::captures).as_ptr();
        let constants = closure.map_or_else(|| super::as_block(block), Closure::block).constants.as_ptr();
        let parts = callee.fields_address();
        Frame {
            block,
            routine,
            rows: [
                registers,
                registers,
                constants,
                captures,
                parts,
                callee,
                constants,
                captures,
                std::ptr::with_exposed_provenance(0),
            ],
            registers: PhantomData,
        }
    }

    pub fn block(&self) -> &'a Block {
        super::as_block(self.block)
    }

    /// The index of one of the routine's instructions. Inlined, it would be kept up to date at every step.
    #[cold]
    #[inline(never)]
    pub fn position(&self, instruction: &Instruction) -> usize {
        (std::ptr::from_ref(instruction).addr() - self.routine.code.as_ptr().addr()) / size_of::<Instruction>()
    }

    #[inline(always)]
    fn address(&self, operand: impl Into<Place>) -> *const Value {
        let Place { row, is_indirect, offset, .. } = operand.into();
        // SAFETY: the row exists, and the offset is within it.
        unsafe {
            let entry = self.rows.get_unchecked(usize::from(row)).wrapping_byte_add(offset);
            if is_indirect { (*entry).fields_address() } else { entry }
        }
    }

    /// Looks at an operand without moving it. An instruction must `take` a moved operand unless it is unboxed,
    /// and must not use the result after running code or storing to a variable.
    #[inline(always)]
    pub fn get(&self, operand: impl Into<Place>) -> &Value {
        // SAFETY: the row is alive, and registers change only through `&mut self`.
        unsafe { &*self.address(operand) }
    }

    /// An operand that stays as it is for as long as the frame runs, if this is one.
    #[inline(always)]
    pub fn lasting(&self, place: Place) -> Option<&'a Value> {
        // SAFETY: what holds it is immutable, and the frame's block or callee keeps that alive.
        place.is_lasting.then(|| unsafe { &*self.address(place) })
    }

    /// An operand's bits as a float, which is a NaN unless the operand is a number.
    #[inline(always)]
    pub fn float(&self, place: Place) -> f64 {
        f64::from_bits(self.get(place).bits())
    }

    #[inline(always)]
    pub fn take(&mut self, operand: impl Into<Place>) -> Value {
        let place = operand.into();
        let address = self.address(place);
        // SAFETY: as in `get`. A moved operand is a register, which this frame has borrowed mutably.
        unsafe {
            match &*address {
                value if !value.is_heap() => Value::from_bits(value.bits()),
                _ if place.row == MOVE => (*address.cast_mut()).take(),
                value => value.clone(),
            }
        }
    }

    /// Ends an instruction's use of an operand that it only looked at.
    #[inline(always)]
    pub fn release(&mut self, place: Place) {
        if place.row == MOVE {
            drop(self.take(place));
        }
    }

    /// An operand that the front end knows to be a shared variable.
    #[inline(always)]
    pub fn variable(&self, operand: impl Into<Place> + Copy) -> &Variable {
        debug_assert!(self.get(operand).as_variable().is_some());
        // SAFETY: such operands are made only by `Variable`, `Lookup` and `Constant::Global`.
        unsafe { self.get(operand).as_variable().unwrap_unchecked() }
    }

    #[inline(always)]
    pub fn register(&mut self, register: Reg) -> &mut Value {
        debug_assert!((register.0 as usize) < self.routine.registers);
        // SAFETY: `new` checked that there is room for all of the routine's registers.
        unsafe { &mut *self.rows[0].add(register.0 as usize).cast_mut() }
    }

    pub fn registers(&mut self) -> &mut [Value] {
        // SAFETY: as in `register`.
        unsafe { std::slice::from_raw_parts_mut(self.rows[0].cast_mut(), self.routine.registers) }
    }

    #[inline(always)]
    pub fn set(&mut self, dst: Reg, value: Value) {
        if dst != Reg::DISCARD {
            *self.register(dst) = value;
        }
    }

    #[inline(always)]
    pub fn set_number(&mut self, dst: Reg, number: f64) {
        let old = std::mem::replace(self.register(dst), Value::computed(number));
        debug_assert!(!old.is_heap(), "a value that dies is moved or released");
        std::mem::forget(old);
    }

    /// An operand that a model knows to be a natural number.
    #[inline(always)]
    pub fn natural(&self, operand: impl Into<Place>) -> usize {
        self.get(operand).as_natural().expect("a model's counters are natural numbers")
    }
}
