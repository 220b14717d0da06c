//! Taking lists, arrays and namespaces apart.

use std::cell::Cell;

use foldhash::HashMap;
use rasher_frontend::bytecode::{Op, Pattern, Reg};
use rasher_primitives as prims;
use rasher_value::error::{Error, Result, bail};
use rasher_value::{Array, Namespace, Symbol, Value, format};
use smallvec::SmallVec;

use super::frame::Frame;
use crate::block::Instruction;

/// `namespace.name`
#[inline]
pub fn field(namespace: &Value, name: Symbol) -> Result<Value> {
    match namespace.as_namespace().map(|namespace| namespace.get(name)) {
        Some(Some(value)) => Ok(value),
        Some(None) => Err(no_field(namespace, name)),
        None => bail!("Cannot read the field {name} of {}: it is not a namespace", format::describe(namespace)),
    }
}

#[cold]
fn no_field(namespace: &Value, name: Symbol) -> Error {
    let hint = Symbol::suggestion(&name.name(), namespace.as_namespace().into_iter().flat_map(Namespace::names));
    Error::new(format_args!("The namespace has no field {name}{hint}"))
}

/// As `field`, looking first in the slot where the field was last time.
#[inline(always)]
pub(super) fn field_near(namespace: &Value, name: &Value, slot: &Cell<u32>) -> Result<Value> {
    #[inline(never)]
    fn search(namespace: &Value, name: Symbol, slot: &Cell<u32>) -> Result<Value> {
        let found = namespace.as_namespace().and_then(|namespace| {
            slot.set(namespace.position(name)? as u32);
            namespace.at(slot.get() as usize)
        });
        found.map_or_else(|| field(namespace, name), Ok)
    }
    let (name, position) = (Symbol::from_value(name), slot.get() as usize);
    let guessed = namespace.as_namespace().filter(|namespace| namespace.has_at(position, name));
    guessed.and_then(|namespace| namespace.at(position)).map_or_else(|| search(namespace, name, slot), Ok)
}

/// Gives `put` each of the `count` parts of a value, and tells whether the value fit the pattern. If it `must_fit`
/// and does not, that is an error. `names` is nothing unless the pattern can take a namespace.
#[inline(always)]
pub fn unpack(
    pattern: Pattern,
    value: &Value,
    names: &Value,
    count: usize,
    must_fit: bool,
    mut put: impl FnMut(usize, Value),
) -> Result<bool> {
    match (pattern, value.as_array(), value.as_namespace()) {
        (Pattern::List, Some(list), _) if list.rank() == 1 && list.count() == count => {
            match list.try_slice::<Value>() {
                Some(values) => values.iter().enumerate().for_each(|(index, value)| put(index, value.clone())),
                None => (0..count).for_each(|index| put(index, list.get(index))),
            }
        }
        (Pattern::Cells, Some(array), _) if array.rank() > 0 && array.length() == count => {
            for index in 0..count {
                put(index, prims::major_cell(array, index)?.into());
            }
        }
        (_, _, Some(namespace)) if let Some(names) = names.as_array() => {
            let positions = positions(namespace, names);
            if !must_fit && positions.contains(&None) {
                return Ok(false);
            }
            for (index, (name, position)) in Namespace::symbols(names).zip(positions).enumerate() {
                put(
                    index,
                    position.and_then(|position| namespace.at(position)).map_or_else(|| field(value, name), Ok)?,
                );
            }
        }
        _ if must_fit => return Err(mismatch(pattern, count, value)),
        _ => return Ok(false),
    }
    Ok(true)
}

/// Runs an `Op::Unpack` of a list that fits its pattern, and tells whether it was one.
#[inline(never)]
pub(super) fn unpack_list(frame: &mut Frame, instruction: &Instruction) -> bool {
    let Op::Unpack { pattern: Pattern::List, into, .. } = instruction.op else { return false };
    let (source, registers) = (instruction.quick.args[1], &frame.routine.lists[into.range()]);
    if frame.get(source).shape() != [registers.len()] {
        return false;
    }
    let list = frame.take(source).into_array();
    let registers = registers.iter().map(|register| Reg(register.index() as u32));
    if let Some(values) = list.try_slice::<Value>() {
        for (register, value) in registers.zip(values) {
            frame.set(register, value.clone());
        }
    } else if let Some(integers) = list.try_slice::<i32>() {
        for (register, &integer) in registers.zip(integers) {
            frame.set(register, integer.into());
        }
    } else {
        for (index, register) in registers.enumerate() {
            frame.set(register, list.get(index));
        }
    }
    true
}

/// Where a namespace has each name of a `name_list`.
#[inline]
fn positions(namespace: &Namespace, names: &Array) -> SmallVec<[Option<usize>; 8]> {
    /// Searching for more names in turn takes longer than making a table.
    const MAX_SEARCHED: usize = 64;
    if names.count() <= MAX_SEARCHED {
        return Namespace::symbols(names).map(|name| namespace.position(name)).collect();
    }
    let table: HashMap<Symbol, usize> = namespace.names().zip(0..).collect();
    Namespace::symbols(names).map(|name| table.get(&name).copied()).collect()
}

#[cold]
fn mismatch(pattern: Pattern, count: usize, value: &Value) -> Error {
    let needed = match pattern {
        Pattern::List => format!("a list of length {count}"),
        Pattern::Namespace => "a namespace".into(),
        Pattern::Cells => format!("an array with {count} major cells"),
    };
    Error::new(format_args!("Assignment: The pattern needs {needed}, but the value is {}", format::describe(value)))
}
