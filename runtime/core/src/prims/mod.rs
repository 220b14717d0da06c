//! The primitive functions.
#![allow(unused)]
use crate::Prim;
use crate::error::{Result, bail};
use crate::value::*;
use crate::vm::Vm;
pub type Monadic = fn(Value) -> Result<Value>;
pub type Dyadic = fn(Value, Value) -> Result<Value>;
/// The function for each valence, from a table. A valence that does not exist gives a function that fails.
pub fn monadic(prim: Prim) -> Monadic {
    |_| bail!("Not available")
}
pub fn dyadic(prim: Prim) -> Dyadic {
    |_, _| bail!("Not available")
}
/// `w≡x`. For atoms, also `w=x`.
pub fn matches(w: &Value, x: &Value) -> bool {
    w.bits() == x.bits()
}
/// A hash on which values that match agree.
pub fn hash(x: &Value) -> u64 {
    0
}
/// The ordering that `⍋` uses.
pub fn compare(w: &Value, x: &Value) -> Result<std::cmp::Ordering> {
    bail!("Not available")
}
/// The fill element, if the array has one.
pub fn fill_element(x: &Array) -> Option<Value> {
    None
}
/// Major cell `index` of an array of rank 1 or more.
pub fn major_cell(x: &Array, index: usize) -> Result<Array> {
    bail!("Not available")
}
/// `target∾↩x`, in place and in amortized constant time when `target` is unique. An error leaves it unchanged.
pub fn append(target: &mut Value, x: Value) -> Result<()> {
    bail!("Not available")
}
/// `target↩w↓target`, likewise.
pub fn drop_from(w: Value, target: &mut Value) -> Result<()> {
    bail!("Not available")
}
