//! Pick and First.

use super::arguments::{is_nested, position};
use crate::error::{Result, bail};
use crate::format::{self, describe};
use crate::stack;
use crate::value::{Array, Collector, Value};

const NAME: &str = "𝕨⊑𝕩";

pub fn first(x: Value) -> Result<Value> {
    match x.as_array() {
        Some(array) if array.count() == 0 => bail!("⊑𝕩: 𝕩 must have an element, but it is {}", describe(&x)),
        Some(array) => Ok(array.get(0)),
        None => Ok(x),
    }
}

pub fn pick(w: Value, x: Value) -> Result<Value> {
    pick_each(&w, &x.into_array())
}

#[inline]
fn pick_each(w: &Value, x: &Array) -> Result<Value> {
    match w.as_array() {
        Some(indices) if is_nested(indices) => pick_nested(indices, x),
        _ => Ok(x.get(offset(w, x)?)),
    }
}

fn pick_nested(indices: &Array, x: &Array) -> Result<Value> {
    stack::check()?;
    let mut out = Collector::new(indices.count())?;
    for index in indices.slice::<Value>() {
        if !index.is_array() {
            bail!("{NAME}: In a nested 𝕨 each index must be a list, but one is {}", describe(index));
        }
        out.push(pick_each(index, x)?);
    }
    Ok(out.finish(indices.shape())?.into())
}

/// The place in index order of one index, which is a number or a list of them.
#[inline]
pub fn offset(index: &Value, x: &Array) -> Result<usize> {
    match index.as_array() {
        None if x.rank() == 1 => position(NAME, index, x.count()),
        Some(list) if list.rank() == 1 && list.count() == x.rank() => {
            let step =
                |at: usize, (index, &length)| Ok(at.wrapping_mul(length).wrapping_add(position(NAME, &index, length)?));
            list.iter().zip(x.shape()).try_fold(0, step)
        }
        _ => {
            let (rank, shape) = (x.rank(), format::shape(x.shape()));
            bail!("{NAME}: An index for shape {shape} must be a list of {rank} numbers, but got {}", describe(index))
        }
    }
}
