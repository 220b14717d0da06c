//! Taking lists, arrays and namespaces apart.

use rasher_frontend::bytecode::{List, Operand, Pattern, Reg};

use super::frame::Frame;
use crate::error::{Error, Result, bail};
use crate::value::{Symbol, Value};
use crate::{format, prims};

/// `namespace.name`
#[inline]
pub fn field(namespace: &Value, name: Symbol) -> Result<Value> {
    match namespace.as_namespace().map(|namespace| namespace.get(name)) {
        Some(Some(value)) => Ok(value),
        Some(None) => bail!("The namespace has no field {name}"),
        None => bail!("Cannot read the field {name} of {}: it is not a namespace", format::describe(namespace)),
    }
}

/// Runs `Op::Unpack`, and tells whether the value fit. If it `must_fit` and does not, that is an error.
#[inline(never)]
pub(super) fn unpack<const PROFILE: bool>(
    frame: &mut Frame,
    pattern: Pattern,
    src: Operand,
    names: Operand,
    into: List,
    must_fit: bool,
) -> Result<bool> {
    let (value, count, routine) = (frame.take(src), into.len as usize, frame.routine);
    let put = |frame: &mut Frame, index: usize, part: Value| {
        let at = into.start as usize + index;
        if PROFILE {
            routine.parts[at].note(&part);
        }
        frame.set(Reg(routine.lists[at].index() as u32), part);
    };
    match (pattern, value.as_array(), value.as_namespace()) {
        (Pattern::List, Some(list), _) if list.rank() == 1 && list.count() == count => {
            (0..count).for_each(|index| put(frame, index, list.get(index)));
        }
        (Pattern::Cells, Some(array), _) if array.rank() > 0 && array.length() == count => {
            for index in 0..count {
                put(frame, index, prims::major_cell(array, index)?.into());
            }
        }
        (_, _, Some(namespace)) if names != Operand::NONE => {
            let names = frame.take(names).into_array();
            let names = || names.iter().map(|name| Symbol::from_value(&name));
            if !must_fit && names().any(|name| namespace.position(name).is_none()) {
                return Ok(false);
            }
            for (index, name) in names().enumerate() {
                put(frame, index, field(&value, name)?);
            }
        }
        _ if must_fit => return Err(mismatch(pattern, count, &value)),
        _ => return Ok(false),
    }
    Ok(true)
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
