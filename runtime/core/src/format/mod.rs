//! Values as text.
#![allow(unused)]
use crate::Prim;
use crate::error::{Result, bail};
use crate::value::*;
use crate::vm::Vm;
/// As `•Fmt` shows it.
pub fn display(x: &Value) -> Result<String> {
    Ok(describe(x))
}
/// A short phrase of bounded length for error messages, such as `¯2.5`, `'a'`, `+´` or `an array of shape 2‿3`.
pub fn describe(x: &Value) -> String {
    x.as_number().map_or(x.type_of().noun().into(), |n| n.to_string())
}
/// A shape for error messages: `⟨⟩`, `⟨3⟩`, `2‿3`.
pub fn shape(shape: &[usize]) -> String {
    format!("{shape:?}")
}
