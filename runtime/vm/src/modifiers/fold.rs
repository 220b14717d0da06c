//! Fold and Insert.
//!
//! | Case | Method |
//! |---|---|
//! | `+×⌊⌈` on numbers, along any axis | kernels |
//! | logic on bits | counting, or searching for the first bit that decides |
//! | `-` and `-˜` on many integers | sums |
//! | other arithmetic on numbers, and any on a few | a loop with no calls (`in_order`) |
//! | `∾` | one Join or Reshape |
//! | any other | a call for each element or cell, from the end |

use rasher_kernels::bits;
use rasher_kernels::reduce::{Axis, EXACT_TERMS, Reducer, bit_rows, boolean, fold as kernels};
use rasher_primitives as prims;
use rasher_primitives::arith;
use rasher_primitives::arith::pairing::Elements;
use rasher_primitives::cells::{Shape, product, without_axis};
use rasher_value::error::{Result, bail};
use rasher_value::format::describe;
use rasher_value::{Array, Bits, Data, Derived, Elem, MIN_NARROWED, Prim, Value, format};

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
        && let Some(result) = x.as_array().and_then(|list| fold_by_primitive(f.as_prim()?, list))
    {
        return Ok(result);
    }
    fold_any(vm, f, w, x)
}

/// `prim´x` in the usual cases, which take so little time that nothing else should be asked first.
#[inline(always)]
fn fold_by_primitive(prim: Prim, x: &Array) -> Option<Value> {
    if let Some(result) = short::fold(prim, x) {
        return Some(result);
    }
    if x.rank() != 1 || x.count() == 0 {
        return None;
    }
    match x.elem() {
        Elem::Bit => fold_bits(prim, x.bits()).map(Value::from),
        elem if elem.is_number() && prim != Prim::And => {
            Some(kernels::list(reducer::of(prim, elem)?, x.column(), None).into())
        }
        _ => None,
    }
}

/// The fold of bits, of which there is at least one. Most functions look no further than the first that decides.
#[inline(always)]
fn fold_bits(prim: Prim, Bits { words, len }: Bits) -> Option<i64> {
    let leading = |bit: bool| bits::position(words, len, !bit);
    Some(match prim {
        Prim::Add => Bits { words, len }.count() as i64,
        Prim::Subtract => boolean::alternating_sum(words),
        Prim::And | Prim::Minimum | Prim::Multiply => (leading(true) == len).into(),
        Prim::Or | Prim::Maximum => (leading(false) < len).into(),
        Prim::NotEquals => bits::parity(words, len).into(),
        Prim::Equals => (bits::parity(words, len) == (len % 2 == 1)).into(),
        Prim::Less => (leading(false) == len - 1).into(),
        Prim::LessEquals => (leading(true) != len - 1).into(),
        Prim::Greater => (leading(true) % 2 == 1).into(),
        Prim::GreaterEquals => (leading(false) % 2 == 0).into(),
        _ => return None,
    })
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
        Some(reducer) if x.elem() != Elem::Bit && operation.prim != Prim::And => {
            kernels::list(reducer, x.column(), initial)
        }
        _ => fold_otherwise(operation, initial, x)?,
    };
    Some(result.into())
}

#[inline(never)]
fn fold_otherwise(operation: Operation, initial: Option<f64>, x: &Array) -> Option<f64> {
    let narrowed = reducer::as_bits(operation.prim, x);
    let x = narrowed.as_ref().unwrap_or(x);
    if let (Data::Bit(bits), Some(prim)) = (x.data(), operation.direct()) {
        if initial.is_none()
            && let Some(result) = fold_bits(prim, bits)
        {
            return Some(result as f64);
        }
        let last = || (x.count() - 1, u8::from(bits.get(x.count() - 1)).into());
        let (count, initial) = initial.map_or_else(last, |initial| (x.count(), initial));
        if prim == Prim::Add && initial == f64::from(initial as i32) {
            return Some(initial + bits::count(bits.words, 0, count) as f64);
        }
        if let Some((table, initial)) = reducer::truth_table(prim, x).zip(Value::from(initial).as_bool()) {
            return Some(u8::from(boolean::fold(table, bits.words, count, initial)).into());
        }
    } else if operation.direct() == Some(Prim::Subtract)
        && initial.is_none()
        && (Elem::I8..=Elem::I32).contains(&x.elem())
        && x.count() <= EXACT_TERMS
    {
        return Some(kernels::alternating_sum(x.column()));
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
        (Some(Prim::Join), None) if length > 1 => return Ok(x.clone().into()),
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
    let axis = reducer::axis(x, frame).filter(|_| modifier == Prim::Insert || x.rank() == frame + 1)?;
    if let Some(side @ (Prim::Left | Prim::Right)) = f.as_prim().filter(|_| x.elem() != Elem::Boxed) {
        return prims::select::cell_along(x, frame, if side == Prim::Left { 0 } else { axis.length - 1 }).ok();
    }
    let operation = Operation::on(f, x)?;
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
        None if operation.prim == Prim::Subtract
            && let Some(result) = last_less_others(x, axis, shape) =>
        {
            Some(result)
        }
        _ => in_order::fold(operation, x, axis, shape),
    }
}

/// Whether this is one table of integers, large enough that sums and arithmetic on them beat a loop in order.
fn repays_sums(x: &Array, Axis { length, width }: Axis) -> bool {
    const MIN_COUNT: usize = 1000;
    let is_table = width > 1 && length * width == x.count();
    is_table && x.elem().is_integer() && x.count() >= MIN_COUNT && (2..=EXACT_TERMS).contains(&length)
}

/// `-˜˝x` for a table of integers.
#[inline(never)]
fn last_less_others(x: &Array, axis: Axis, shape: &[usize]) -> Option<Array> {
    if !repays_sums(x, axis) {
        return None;
    }
    let others = x.part(0, &[x.count() - axis.width]).ok()?;
    let sums = along(Reducer::Add, &others, Axis { length: axis.length - 1, ..axis }, shape)?;
    let last = x.part(others.count(), shape).ok()?;
    arith::dyadic(Prim::Subtract, last.into(), sums.into()).ok().map(Value::into_array)
}

#[inline(never)]
fn fold_long_axis(prim: Prim, x: &Array, axis: Axis, shape: &[usize]) -> Option<Array> {
    match (reducer::as_bits(prim, x), reducer::of(prim, x.elem())) {
        (Some(bits), _) => bits_along(prim, &bits, axis, shape),
        (_, Some(reducer)) => along(reducer, x, axis, shape),
        _ if prim == Prim::Subtract
            && let Some(result) = alternating_columns(x, axis, shape) =>
        {
            Some(result)
        }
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

/// `-˝x` for a table of integers. With two rows taken as one, the sums of the even and odd rows lie side by side.
fn alternating_columns(x: &Array, Axis { length, width }: Axis, shape: &[usize]) -> Option<Array> {
    if !repays_sums(x, Axis { length, width }) {
        return None;
    }
    let (pairs, axis) = (x.part(0, &[length / 2 * 2 * width]).ok()?, Axis { length: length / 2, width: 2 * width });
    let sums = along(Reducer::Add, &pairs, axis, &[2 * width])?;
    let row = |table: &Array, row: usize| table.part(row * width, shape).ok().map(Value::from);
    let mut result = arith::dyadic(Prim::Subtract, row(&sums, 0)?, row(&sums, 1)?).ok()?;
    if length % 2 == 1 {
        result = arith::dyadic(Prim::Add, result, row(x, length - 1)?).ok()?;
    }
    Some(result.into_array())
}

#[inline(never)]
fn bits_along(prim: Prim, x: &Array, axis: Axis, shape: &[usize]) -> Option<Array> {
    let (Axis { length, width }, words) = (axis, x.bits().words);
    let (is_rows, is_columns) = (width == 1 && length <= i32::MAX as usize, length * width == x.count());
    match (reducer::truth_table(prim, x), prim) {
        (Some(table), _) if let Some(word) = x.only_word() => {
            Array::build_bits(shape, |out| out[0] = boolean::fold_word(table, word, x.count(), axis)).ok()
        }
        (Some(table), _) if is_rows => {
            Array::build_bits(shape, |out| bit_rows::fold(table, words, product(shape), length, out)).ok()
        }
        (Some(table), _) if is_columns => {
            Array::build_bits(shape, |out| boolean::fold_columns(table, words, axis, out)).ok()
        }
        (_, Prim::Add | Prim::Subtract) if is_rows => {
            let alternates = prim == Prim::Subtract;
            if length <= bit_rows::MAX_SHORT_ROW && product(shape) >= MIN_NARROWED {
                Array::build(shape, |out| bit_rows::short_sums(words, length, alternates, out)).ok()
            } else {
                Array::build(shape, |out| bit_rows::sums(words, length, alternates, out)).ok()
            }
        }
        (_, Prim::Subtract) if let Some(result) = alternating_columns(x, axis, shape) => Some(result),
        _ => bits_by_counting(prim, x, axis, shape),
    }
}

/// Most logic follows from the number of ones.
fn bits_by_counting(prim: Prim, x: &Array, axis: Axis, shape: &[usize]) -> Option<Array> {
    let sums = || along(Reducer::Add, x, axis, shape);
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
