//! Scan.
//!
//! | Case | Method |
//! |---|---|
//! | `+×⌊⌈` on numbers, along any axis | kernels |
//! | logic and comparisons on bits | a word at a time |
//! | other arithmetic on numbers, and any on a few | a loop with no calls (`in_order`) |
//! | any other | a call for each element |

use rasher_kernels::reduce::{Axis, Reducer, bit_rows, boolean, scan as kernels};
use rasher_primitives as prims;
use rasher_primitives::arith::pairing::Elements;
use rasher_primitives::cells::Shape;
use rasher_value::error::{Result, bail};
use rasher_value::format::describe;
use rasher_value::{Array, Bits, Collector, Elem, MIN_NARROWED, Prim, Value, format};

use super::callee::Callee;
use super::reducer::{self, Operation};
use super::{in_order, short};
use crate::Vm;

#[inline(never)]
pub fn scan(vm: &mut Vm, f: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    if let Some(array) = x.as_array().filter(|_| w.is_none())
        && let Some(result) = f.as_prim().and_then(|prim| short::scan(prim, array))
    {
        return Ok(result.into());
    }
    if let Some(list) = x.as_array().filter(|x| w.is_none() && x.rank() == 1 && x.count() > 0)
        && let Some(result) = f.as_prim().and_then(|prim| scan_by_primitive(prim, list))
    {
        return Ok(result.into());
    }
    scan_any(vm, f, w, x)
}

/// `` prim`x `` for a list that is not empty, in the usual cases, which take so little time that nothing else should be
/// asked first.
#[inline(always)]
fn scan_by_primitive(prim: Prim, x: &Array) -> Option<Array> {
    if let Some(table) = reducer::truth_table(prim, x) {
        let Bits { words, len } = x.bits();
        return match x.only_word() {
            Some(word) => Some(Array::small_bits(len, boolean::scan_within_word(table, word))),
            None => Array::build_bits(&[len], |out| boolean::scan(table, words, len, None, out)).ok(),
        };
    }
    let first = || f64::from_bits(Value::from(x.number(0)).bits());
    let (reducer, initial, elem) = match (prim, x.elem()) {
        (_, elem) if !(Elem::I8..=Elem::F64).contains(&elem) => return None,
        (Prim::Minimum, elem) => (Reducer::Minimum, first(), elem),
        (Prim::Maximum, elem) => (Reducer::Maximum, first(), elem),
        (Prim::Add, Elem::I8 | Elem::I16) if x.count() < 1 << 15 => (Reducer::Add, 0.0, Elem::I32),
        _ => return None,
    };
    let scan = Array::build_column(elem, &[x.count()], |out| kernels::list(reducer, x.column(), initial, out));
    scan.ok().and_then(|(result, fits)| fits.then_some(result))
}

#[inline(never)]
fn scan_any(vm: &mut Vm, f: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    if let Some(array) = x.as_array().filter(|_| w.is_none())
        && let Some(result) = over_cells(f, array, 0)
    {
        return Ok(result.into());
    }
    scan_cells(vm, f, w, x)
}

#[inline(never)]
fn scan_cells(vm: &mut Vm, f: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    let x = match x.try_array() {
        Ok(x) if x.rank() > 0 => x,
        other => bail!("𝔽`𝕩: 𝕩 must have rank 1 or more, but is {}", describe(&other.map_or_else(|x| x, Value::from))),
    };
    if let Some(w) = w.as_ref().filter(|w| !prims::cells::same_shape(w.shape(), x.cell_shape())) {
        let (needed, given) = (format::shape(x.cell_shape()), format::shape(w.shape()));
        bail!("𝕨𝔽`𝕩: 𝕨 must have the shape {needed} of a major cell of 𝕩, but has {given}");
    }
    if x.count() == 0 || f.as_prim() == Some(Prim::Right) {
        return Ok(x.into());
    }
    // Calls would change the bits of a NaN, and perhaps of a negative zero.
    let is_regular = |float: &f64| !float.is_nan() && float.to_bits() != (-0f64).to_bits();
    let can_copy =
        |x: &Array| x.try_slice().is_none_or(|floats| floats[..x.count() / x.length()].iter().all(is_regular));
    if f.as_prim() == Some(Prim::Left) && w.is_none() && x.elem() != Elem::Boxed && can_copy(&x) {
        return Ok(prims::reshape::cyclic(prims::major_cell(&x, 0)?, x.shape())?.into());
    }
    let fast = Operation::on(f, &x).and_then(|operation| match (&w, x.rank()) {
        (Some(w), 1) => scan_list(operation, Some(w.as_number()?), &x),
        (None, _) => None,
        (Some(w), _) => scan_after(f, w.as_array()?, &x),
    });
    fast.map_or_else(|| scan_elements(vm, f, w, x), Ok).map(Value::from)
}

#[inline(never)]
fn scan_elements(vm: &mut Vm, f: &Value, w: Option<Value>, x: Array) -> Result<Array> {
    let (count, width, fill) = (x.count(), x.count() / x.length(), x.inherited_fill());
    let shape = Shape::from_slice(x.shape());
    let (mut w, mut x) = (w.map(|w| Elements::new(w, true)), Elements::new(x.into(), true));
    let (callee, mut results) = (Callee::new(f, true), Collector::new(count)?);
    for index in 0..width {
        results.push(match &mut w {
            Some(w) => vm.call2(f, w.get(index), x.get(index))?,
            None => x.get(index),
        });
    }
    for index in width..count {
        let previous = results.values()[index - width].clone();
        results.push(callee.call(vm, previous, x.get(index))?);
    }
    Ok(results.finish(&shape)?.with_fill(fill))
}

/// The scan from an initial cell, as the rest of a scan that starts with that cell.
#[inline(never)]
fn scan_after(f: &Value, w: &Array, x: &Array) -> Option<Array> {
    let joined = prims::dyadic(Prim::Join)(w.clone().into(), x.clone().into()).ok()?;
    over_cells(f, joined.as_array()?, 0)?.part(w.count(), x.shape()).ok()
}

/// `` F` `` on each cell of `x` below its first `frame` axes.
/// `None` if there is no fast way, which includes every case with an error or an empty argument.
#[inline(always)]
pub fn over_cells(f: &Value, x: &Array, frame: usize) -> Option<Array> {
    let (operation, axis) = (Operation::on(f, x)?, reducer::axis(x, frame)?);
    match operation.direct() {
        _ if axis.length == x.count() => scan_list(operation, None, x),
        Some(prim) if x.elem() == Elem::Bit || x.count() > in_order::MAX_SHORT => scan_long_axis(prim, x, axis),
        _ => in_order::scan(operation, None, x, axis),
    }
}

#[inline(never)]
fn scan_long_axis(prim: Prim, x: &Array, axis: Axis) -> Option<Array> {
    let narrowed = reducer::as_bits(prim, x);
    let x = narrowed.as_ref().unwrap_or(x);
    match (reducer::truth_table(prim, x), reducer::of(prim, x.elem())) {
        (Some(table), _) if axis.width == 1 => {
            Array::build_bits(x.shape(), |out| bit_rows::scan(table, x.bits().words, axis.length, out)).ok()
        }
        (Some(table), _) if let Some(word) = x.only_word().filter(|_| axis.length * axis.width == x.count()) => {
            Array::build_bits(x.shape(), |out| out[0] = boolean::scan_word(table, word, x.count(), axis.width)).ok()
        }
        (Some(table), _) if axis.length * axis.width == x.count() => {
            Array::build_bits(x.shape(), |out| boolean::scan_columns(table, x.bits().words, axis.width, out)).ok()
        }
        (_, Some(reducer)) => {
            let (argument, mut result) = reducer::prepare(reducer, x, axis, x.shape(), true).ok()?;
            kernels::axis(reducer, argument.column(), result.column_mut(), axis);
            Some(if x.elem() == Elem::Bit && reducer != Reducer::Add { result.squeeze() } else { result })
        }
        _ if prim == Prim::Subtract
            && let Some(result) = differences_in_rows(x, axis) =>
        {
            Some(result)
        }
        _ => in_order::scan(Operation { prim, is_swapped: false }, None, x, axis),
    }
}

/// `` -`˘x `` for long rows of bits, each of which gives twice its first element less its sums.
fn differences_in_rows(x: &Array, axis: Axis) -> Option<Array> {
    /// Fewer are done in order sooner than the arithmetic is set up.
    const MIN_COUNT: usize = 1000;
    if x.elem() != Elem::Bit || axis.width > 1 || x.count() < MIN_COUNT {
        return None;
    }
    let rows = x.clone().reshaped(&[x.count() / axis.length, axis.length]).ok()?;
    let firsts = Value::from(prims::select::cell_along(&rows, 1, 0).ok()?);
    let doubled = prims::arith::dyadic(Prim::Add, firsts.clone(), firsts).ok()?;
    let sums = scan_long_axis(Prim::Add, &rows, axis)?;
    prims::arith::dyadic(Prim::Subtract, doubled, sums.into()).ok()?.into_array().reshaped(x.shape()).ok()
}

/// The scan of all the elements, which are numbers, as one list.
#[inline(always)]
fn scan_list(operation: Operation, w: Option<f64>, x: &Array) -> Option<Array> {
    match operation.direct() {
        Some(prim) if x.elem() == Elem::Bit || x.count() >= MIN_NARROWED => scan_long_list(prim, w, x),
        _ => in_order::scan(operation, w, x, Axis { length: x.count(), width: 1 }),
    }
}

#[inline(never)]
fn scan_long_list(prim: Prim, w: Option<f64>, x: &Array) -> Option<Array> {
    let narrowed = reducer::as_bits(prim, x);
    let x = narrowed.as_ref().unwrap_or(x);
    let (count, w_elem) = (x.count(), w.map_or(Elem::Bit, |w| Elem::of(&w.into())));
    if let (Some(table), Elem::Bit) = (reducer::truth_table(prim, x), w_elem) {
        let scan = |out: &mut [u64]| boolean::scan(table, x.bits().words, count, w.map(|w| w == 1.0), out);
        return Array::build_bits(x.shape(), scan).ok();
    }
    let first = || f64::from_bits(x.get(0).bits());
    let (reducer, initial, elem) = match (reducer::of(prim, x.elem()), x.elem()) {
        (Some(Reducer::Add), Elem::Bit) if w_elem.is_integer() => {
            return prims::replicate::running_count(w.unwrap_or(0.0), 1, x).ok();
        }
        (_, Elem::Bit) if prim == Prim::Subtract && w_elem.is_integer() => {
            return prims::replicate::running_count(w.unwrap_or_else(|| 2.0 * first()), -1, x).ok();
        }
        (None, _) | (_, Elem::Bit) => {
            return in_order::scan(Operation { prim, is_swapped: false }, w, x, Axis { length: count, width: 1 });
        }
        (Some(Reducer::Add), elem) => (Reducer::Add, w.unwrap_or(0.0), elem.max(w_elem).max(Elem::I32)),
        (Some(Reducer::Multiply), _) => (Reducer::Multiply, w.unwrap_or(1.0), Elem::F64),
        (Some(extreme), elem) => (extreme, w.unwrap_or_else(first), if w_elem <= elem { elem } else { Elem::F64 }),
    };
    let scan = |elem| Array::build_column(elem, x.shape(), |out| kernels::list(reducer, x.column(), initial, out)).ok();
    let result = match scan(elem)? {
        (result, true) => result,
        _ => scan(Elem::F64)?.0,
    };
    Some(if elem == Elem::F64 && x.elem().is_integer() { result.narrowed() } else { result })
}
