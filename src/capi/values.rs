//! Handles, atoms and namespaces.

use std::ffi::c_int;

use rasher_system::argument;
use rasher_system::argument::invalid;
use rasher_value::error::{Result, bail};
use rasher_value::format::describe;
use rasher_value::{MAX_CODE_POINT, Symbol, Value};

use super::errors::{checked, checked_value};
use super::{Borrowed, runtime};

#[unsafe(no_mangle)]
extern "C" fn bqn_free(value: Value) {
    drop(value);
}

#[unsafe(no_mangle)]
extern "C" fn bqn_copy(value: Borrowed) -> Value {
    Value::clone(&value)
}

#[unsafe(no_mangle)]
extern "C" fn bqn_type(value: Borrowed) -> c_int {
    value.type_of() as c_int
}

#[unsafe(no_mangle)]
extern "C" fn bqn_makeF64(number: f64) -> Value {
    number.into()
}

#[unsafe(no_mangle)]
extern "C" fn bqn_readF64(value: Borrowed) -> f64 {
    checked("bqn_readF64", || argument::number(&value, "The value"))
}

#[unsafe(no_mangle)]
extern "C" fn bqn_toF64(value: Value) -> f64 {
    checked("bqn_toF64", || argument::number(&value, "The value"))
}

pub fn check_code_point(code_point: u32) -> Result<()> {
    if code_point > MAX_CODE_POINT {
        bail!("A code point must be at most {MAX_CODE_POINT}, but it is {code_point}");
    }
    Ok(())
}

#[unsafe(no_mangle)]
extern "C" fn bqn_makeChar(code_point: u32) -> Value {
    checked_value("bqn_makeChar", || check_code_point(code_point).map(|()| Value::character(code_point)))
}

fn code_point(value: &Value) -> Result<u32> {
    value.as_char().ok_or_else(|| invalid("The value", "a character", value))
}

#[unsafe(no_mangle)]
extern "C" fn bqn_readChar(value: Borrowed) -> u32 {
    checked("bqn_readChar", || code_point(&value))
}

#[unsafe(no_mangle)]
extern "C" fn bqn_toChar(value: Value) -> u32 {
    checked("bqn_toChar", || code_point(&value))
}

fn field(namespace: &Value, name: &Value) -> Result<Option<Value>> {
    runtime::check_thread()?;
    let namespace = argument::namespace(namespace, "The value")?;
    Ok(Symbol::existing(&argument::string(name, "The name")?).and_then(|name| namespace.get(name)))
}

#[unsafe(no_mangle)]
extern "C" fn bqn_hasField(namespace: Borrowed, name: Borrowed) -> bool {
    checked("bqn_hasField", || Ok(field(&namespace, &name)?.is_some()))
}

#[unsafe(no_mangle)]
extern "C" fn bqn_getField(namespace: Borrowed, name: Borrowed) -> Value {
    checked_value("bqn_getField", || match field(&namespace, &name)? {
        Some(value) => Ok(value),
        None => {
            let known = argument::namespace(&namespace, "The value")?.names();
            let hint = Symbol::suggestion(&argument::string(&name, "The name")?, known);
            bail!("The namespace has no field named {}{hint}", describe(&name))
        }
    })
}
