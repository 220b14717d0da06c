//! Pick and First.

use rasher_kernels::structure::{Int, Ints};
use rasher_kernels::with_ints;
use rasher_value::error::{Result, bail};
use rasher_value::format::describe;
use rasher_value::{Array, Collector, Elem, Value, format, stack};

use super::arguments::{ints, is_nested, position};
use super::cells::Along;
use super::select::select_ints;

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
    // Picking makes atoms, and so a NaN loses its payload.
    if !matches!(x.elem(), Elem::Boxed | Elem::F64)
        && let Some(offsets) = valid_offsets(indices, x)?
    {
        let all = Along { rows: 1, length: x.count(), cell: 1 };
        let picked = select_ints(Ints::I32(offsets.slice()), x, all, indices.shape())?;
        return Ok(picked.expect("the offsets are valid").into());
    }
    let mut out = Collector::new(indices.count())?;
    for index in indices.slice::<Value>() {
        if !index.is_array() {
            bail!("{NAME}: In a nested 𝕨 each index must be a list, but one is {}", describe(index));
        }
        out.push(pick_each(index, x)?);
    }
    Ok(out.finish(indices.shape())?.into())
}

/// The `offset` of each element of a boxed array, if all are lists of valid integers and the offsets fit 32 bits.
pub fn valid_offsets(indices: &Array, x: &Array) -> Result<Option<Array>> {
    let (shape, mut are_valid) = (x.shape(), i32::try_from(x.count()).is_ok());
    let offsets = Array::build(&[indices.count()], |out: &mut [i32]| {
        let mut pairs = out.iter_mut().zip(indices.slice::<Value>());
        are_valid =
            are_valid && pairs.all(|(out, index)| valid_offset(index, shape).map(|at| *out = at as i32).is_some());
    })?;
    Ok(are_valid.then_some(offsets))
}

/// As `offset`, for a valid list that is stored as integers.
#[inline(always)]
pub fn valid_offset(index: &Value, shape: &[usize]) -> Option<usize> {
    let list = index.as_array().filter(|list| list.rank() == 1 && list.count() == shape.len())?;
    with_ints!(ints(list)?, index => match (index, shape) {
        (&[row, column], &[rows, columns]) => {
            let (row, column) = (row.position(rows), column.position(columns));
            (row < rows && column < columns).then(|| row * columns + column)
        }
        _ => index.iter().zip(shape).try_fold(0usize, |at, (index, &length)| {
            let position = index.position(length);
            (position < length).then_some(at.wrapping_mul(length).wrapping_add(position))
        }),
    })
}

/// The place in index order of one index, which is a number or a list of them.
#[inline]
pub fn offset(index: &Value, x: &Array) -> Result<usize> {
    valid_offset(index, x.shape()).map_or_else(|| any_offset(index, x), Ok)
}

#[inline(never)]
fn any_offset(index: &Value, x: &Array) -> Result<usize> {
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
