//! Fold and Insert.
//!
//! | Case | Method |
//! |---|---|
//! | `+×⌊⌈` on numbers, along any axis | kernels |
//! | logic on bits | counting, or searching for the first bit that decides |
//! | other arithmetic on numbers, and any on a few | a loop with no calls (`in_order`) |
//! | `∾` | one Join or Reshape |
//! | any other | a call for each element or cell, from the end |

use rasher_kernels::bits;
use rasher_kernels::reduce::{Axis, Reducer, boolean, fold as kernels};
use rasher_kernels::structure::bit_tables::MAX_NARROW;
use rasher_primitives as prims;
use rasher_primitives::arith;
use rasher_primitives::arith::pairing::Elements;
use rasher_primitives::cells::{Shape, product, without_axis};
use rasher_value::error::{Result, bail};
use rasher_value::format::describe;
use rasher_value::{Array, Bits, Data, Derived, Elem, Prim, Value, format};

use super::callee::Callee;
use super::reducer::{self, Operation};
use super::{in_order, short};
use crate::Vm;

/// The right identity of a function, if it is known. That of `F⌜` is that of `F`, enclosed.
fn identity(mut f: &Value) -> Option<Value> {
    let mut tables = 0;
    while let Some((Prim::Table, operand, _)) = f.as_derived().and_then(Derived::primitive) {
        (f, tables) = (operand, tables + 1);
    }
    Some((0..tables).fold(primitive_identity(f.as_prim()?)?.into(), |inner, _| Array::unit(inner).into()))
}

fn primitive_identity(prim: Prim) -> Option<f64> {
    match prim {
        Prim::Add | Prim::Subtract | Prim::Or | Prim::NotEquals | Prim::Greater => Some(0.0),
        Prim::Multiply | Prim::Divide | Prim::Power | Prim::Span | Prim::And | Prim::Equals | Prim::GreaterEquals => {
            Some(1.0)
        }
        Prim::Minimum => Some(f64::INFINITY),
        Prim::Maximum => Some(f64::NEG_INFINITY),
        _ => None,
    }
}

#[inline(never)]
pub fn fold(vm: &mut Vm, f: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    if w.is_none()
        && let Some(result) = x.as_array().and_then(|list| short::fold(f.as_prim()?, list))
    {
        return Ok(result);
    }
    fold_any(vm, f, w, x)
}

#[inline(never)]
fn fold_any(vm: &mut Vm, f: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    match x.as_array() {
        Some(list)
            if list.rank() == 1
                && list.count() > 0
                && let Some(result) = fold_numbers(f, w.as_ref(), list) =>
        {
            Ok(result)
        }
        _ => fold_values(vm, f, w, x),
    }
}

#[inline(never)]
fn fold_values(vm: &mut Vm, f: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    let Some(list) = x.as_array().filter(|array| array.rank() == 1) else {
        bail!("𝔽´𝕩: 𝕩 must be a list, but is {}", describe(&x));
    };
    let mut count = list.count();
    if count == 0 {
        return match w.or_else(|| identity(f)) {
            Some(result) => Ok(result),
            None => bail!("𝔽´𝕩: 𝕩 is empty, and {} has no identity", describe(f)),
        };
    }

    if f.as_prim() == Some(Prim::Join)
        && let Some(result) = join(w.as_ref(), list)
    {
        return result;
    }
    match (f.as_prim(), w.is_some()) {
        (Some(Prim::Left), _) => return Ok(list.get(0)),
        (Some(Prim::Right), false) => return Ok(list.get(count - 1)),
        _ => {}
    }
    let (callee, mut elements) = (Callee::new(f, true), Elements::new(x, true));
    let mut result = w.unwrap_or_else(|| {
        count -= 1;
        elements.get(count)
    });
    for index in (0..count).rev() {
        result = callee.call(vm, elements.get(index), result)?;
    }
    Ok(result)
}

/// The fold of a list that is not empty, if the operand is arithmetic and there are only numbers.
#[inline(always)]
fn fold_numbers(f: &Value, w: Option<&Value>, x: &Array) -> Option<Value> {
    let operation = Operation::on(f, x)?;
    let initial = match w {
        Some(w) => Some(w.as_number()?),
        None => None,
    };
    let reducer = operation.direct().and_then(|prim| reducer::of(prim, x.elem()));
    let result = match reducer {
        Some(reducer) if x.elem() == Elem::Bit && initial.is_none() => fold_all_bits(reducer, x.bits()),
        Some(reducer) if x.elem() != Elem::Bit && operation.prim != Prim::And => {
            kernels::list(reducer, x.column(), initial)
        }
        _ => fold_otherwise(operation, initial, x)?,
    };
    Some(result.into())
}

#[inline(always)]
fn fold_all_bits(reducer: Reducer, Bits { words, len }: Bits) -> f64 {
    match reducer {
        Reducer::Add => Bits { words, len }.count() as i64 as f64,
        Reducer::Maximum => u8::from(bits::position(words, len, true) < len).into(),
        _ => u8::from(bits::position(words, len, false) == len).into(),
    }
}

#[inline(never)]
fn fold_otherwise(operation: Operation, initial: Option<f64>, x: &Array) -> Option<f64> {
    let narrowed = reducer::as_bits(operation.prim, x);
    let x = narrowed.as_ref().unwrap_or(x);
    if let (Data::Bit(bits), Some(prim)) = (x.data(), operation.direct()) {
        let last = || (x.count() - 1, u8::from(bits.get(x.count() - 1)).into());
        let (count, initial) = initial.map_or_else(last, |initial| (x.count(), initial));
        if prim == Prim::Add && initial == f64::from(initial as i32) {
            return Some(initial + bits::count(bits.words, 0, count) as f64);
        }
        if let Some((table, initial)) = reducer::truth_table(prim, x).zip(Value::from(initial).as_bool()) {
            return Some(u8::from(boolean::fold(table, bits.words, count, initial)).into());
        }
    }
    in_order::fold_list(operation, initial, x)
}

/// `w∾´x` in one step, if there is something to join and it is all lists and atoms.
fn join(w: Option<&Value>, x: &Array) -> Option<Result<Value>> {
    if x.count() < 2 || w.is_some_and(|w| w.rank() > 1) {
        return None;
    }
    match (x.try_slice::<Value>(), w) {
        (None, None) => Some(Ok(x.clone().into())),
        (None, Some(w)) => Some(prims::dyadic(Prim::Join)(x.clone().into(), w.clone())),
        (Some(pieces), _) => prims::join::fold(pieces, w),
    }
}

#[inline(never)]
pub fn insert(vm: &mut Vm, f: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    let fast = x.as_array().filter(|x| x.count() > 0).and_then(|x| match (&w, x.shape()) {
        (None, [_]) if let Some(result) = f.as_prim().and_then(|prim| short::fold(prim, x)) => {
            Some(Array::unit(result))
        }
        (None, [_, _]) if let Some(result) = f.as_prim().and_then(|prim| short::insert(prim, x)) => Some(result),
        (_, [_]) => fold_numbers(f, w.as_ref(), x).map(Array::unit),
        (None, [length, cell_shape @ ..]) => {
            fold_axis(Operation::on(f, x)?, x, Axis { length: *length, width: product(cell_shape) }, cell_shape)
        }
        _ => None,
    });
    fast.map_or_else(|| insert_cells(vm, f, w, x), |result| Ok(result.into()))
}

#[inline(never)]
fn insert_cells(vm: &mut Vm, f: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    vm.poll()?;
    let Some(x) = x.as_array().filter(|array| array.rank() > 0) else {
        bail!("𝔽˝𝕩: 𝕩 must have rank 1 or more, but is {}", describe(&x));
    };
    let mut length = x.length();
    if length == 0 {
        return w.map_or_else(|| identity_cell(f, x), Ok);
    }
    match (f.as_prim(), &w) {
        (Some(Prim::Join), None) if x.rank() > 1 => return join_cells(x),
        (Some(Prim::Left), _) => return prims::leaves::call_apart(Prim::Select, Value::NOTHING, x.clone().into()),
        (Some(Prim::Right), None) => return Ok(prims::major_cell(x, length - 1)?.into()),
        _ => {}
    }
    if x.count() == 0 && f.as_prim().is_some_and(Prim::is_dyadic_arithmetic) {
        // The cells are all alike, and may be countless. Their fills have settled after this many.
        length = length.min(4 + length % 2);
    }
    let callee = Callee::new(f, true);
    let mut result = match w {
        Some(w) => w,
        None => {
            length -= 1;
            prims::major_cell(x, length)?.into()
        }
    };
    for index in (0..length).rev() {
        result = callee.call(vm, prims::major_cell(x, index)?.into(), result)?;
    }
    Ok(result)
}

/// `∾˝x` for an array of rank 2 or more.
fn join_cells(x: &Array) -> Result<Value> {
    let mut shape = Shape::from_slice(x.cell_shape());
    shape[0] = shape[0].saturating_mul(x.length());
    Ok(x.part(0, &shape)?.into())
}

fn identity_cell(f: &Value, x: &Array) -> Result<Value> {
    if f.as_prim() == Some(Prim::Join) && x.rank() > 1 {
        return join_cells(x);
    }
    let Some(identity) = identity(f) else {
        bail!("𝔽˝𝕩: 𝕩 has shape {}, and {} has no identity", format::shape(x.shape()), describe(f));
    };
    // Table adds the axes of its right argument, so there its identity has none.
    if identity.is_array() {
        return Ok(identity);
    }
    prims::dyadic(Prim::Reshape)(Array::from_naturals(x.cell_shape())?.into(), identity)
}

/// `F´` or `F˝`, as `modifier` says, on each cell of `x` below its first `frame` axes.
/// `None` if there is no fast way, which includes every case with an error or an empty argument.
pub fn over_cells(modifier: Prim, f: &Value, x: &Array, frame: usize) -> Option<Array> {
    let operation = Operation::on(f, x).filter(|_| modifier == Prim::Insert || x.rank() == frame + 1)?;
    let axis = reducer::axis(x, frame)?;
    without_axis(x, frame, |shape| fold_axis(operation, x, axis, shape))
}

/// Folds numbers along an axis that is not empty, into a result of this shape.
#[inline(always)]
fn fold_axis(operation: Operation, x: &Array, axis: Axis, shape: &[usize]) -> Option<Array> {
    let is_narrow = (2..in_order::MAX_STRIDED_WIDTH).contains(&axis.width);
    let is_strided = is_narrow && x.count() <= in_order::MAX_STRIDED && x.elem() != Elem::F64;
    match operation.direct() {
        Some(prim) if x.elem() == Elem::Bit => bits_along(prim, x, axis, shape),
        Some(prim) if x.count() > in_order::MAX_SHORT && !is_strided => fold_long_axis(prim, x, axis, shape),
        _ => in_order::fold(operation, x, axis, shape),
    }
}

#[inline(never)]
fn fold_long_axis(prim: Prim, x: &Array, axis: Axis, shape: &[usize]) -> Option<Array> {
    match (reducer::as_bits(prim, x), reducer::of(prim, x.elem())) {
        (Some(bits), _) => bits_along(prim, &bits, axis, shape),
        (_, Some(reducer)) => along(reducer, x, axis, shape),
        // With long rows, one call of the function for each does better than a loop that calls it for each element.
        _ if axis.width >= MIN_CALLED_WIDTH && prim != Prim::Subtract => None,
        _ => in_order::fold(Operation { prim, is_swapped: false }, x, axis, shape),
    }
}

const MIN_CALLED_WIDTH: usize = 16;

fn along(reducer: Reducer, x: &Array, axis: Axis, shape: &[usize]) -> Option<Array> {
    let (argument, mut result) = reducer::prepare(reducer, x, axis, shape, false).ok()?;
    kernels::axis(reducer, argument.column(), result.column_mut(), axis);
    Some(if result.elem() == Elem::F64 && x.elem().is_integer() { result.narrowed() } else { result })
}

/// Except down the columns of one table, logic follows from the number of ones.
#[inline(never)]
fn bits_along(prim: Prim, x: &Array, axis: Axis, shape: &[usize]) -> Option<Array> {
    if let (Some(word), Some(table)) = (x.only_word(), reducer::truth_table(prim, x)) {
        return Array::build_bits(shape, |out| out[0] = boolean::fold_word(table, word, x.count(), axis)).ok();
    }
    let sums = || match axis {
        Axis { length: length @ ..=0x7FFF_FFFF, width: 1 } => {
            Array::build(shape, |out| boolean::row_sums(x.bits().words, length, out)).ok()
        }
        _ => along(Reducer::Add, x, axis, shape),
    };
    if axis.width > 1
        && axis.length * axis.width == x.count()
        && let Some(table) = reducer::truth_table(prim, x)
    {
        return Array::build_bits(shape, |out| boolean::fold_columns(table, x.bits().words, axis, out)).ok();
    }
    // Short rows are folded all at once, as the columns of the transposed table.
    if axis.width == 1
        && axis.length <= MAX_NARROW
        && x.count() >= 64 * axis.length
        && let Some(table) = reducer::truth_table(prim, x)
    {
        let rows = x.count() / axis.length;
        let columns = prims::transpose::transpose_from(x.clone().reshaped(&[rows, axis.length]).ok()?, 0).ok()?;
        let axis = Axis { length: axis.length, width: rows };
        return Array::build_bits(shape, |out| boolean::fold_columns(table, columns.bits().words, axis, out)).ok();
    }
    if axis.width == 1
        && let Some(table) = reducer::truth_table(prim, x).filter(|&table| boolean::deciding_bit(table).is_some())
    {
        return Array::build_bits(shape, |out| boolean::fold_rows(table, x.bits().words, x.count(), axis.length, out))
            .ok();
    }
    let with = |prim, w: usize, x: Array| arith::dyadic(prim, w.into(), x.into()).ok().map(Value::into_array);
    match (reducer::of(prim, Elem::Bit), prim) {
        (Some(Reducer::Add), _) => sums(),
        (Some(Reducer::Minimum), _) => with(Prim::Equals, axis.length, sums()?),
        (Some(Reducer::Maximum), _) => with(Prim::Less, 0, sums()?),
        (_, Prim::NotEquals) => with(Prim::Modulus, 2, sums()?),
        (_, Prim::Equals) => with(Prim::Equals, axis.length % 2, with(Prim::Modulus, 2, sums()?)?),
        _ => in_order::fold(Operation { prim, is_swapped: false }, x, axis, shape),
    }
}
