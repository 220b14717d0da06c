//! Each and Table.
//!
//! | Operand | Method |
//! |---|---|
//! | arithmetic, on arrays that are not boxed | one kernel call |
//! | `⊣` and `⊢` | the argument, or copies of its elements |
//! | `⋈` on integers, `≠`, `⊑`, a number or a character | no calls |
//! | a function without effects | lifting, where that pays |
//! | any other | a call for each result |

use rasher_kernels::reduce::boolean;
use rasher_primitives as prims;
use rasher_primitives::arith;
use rasher_primitives::arith::pairing;
use rasher_primitives::arith::pairing::Elements;
use rasher_value::error::Result;
use rasher_value::{Array, Collector, Elem, Element, MIN_NARROWED, Prim, Value, element_count, loans, stack};

use super::callee::Callee;
use super::reducer;
use crate::lift::Argument;
use crate::{Vm, lift, tacit};

fn is_flat(x: &Value) -> bool {
    x.as_array().is_none_or(|array| array.elem() != Elem::Boxed)
}

#[inline(always)]
pub fn each(vm: &mut Vm, f: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    match w {
        Some(w) => each_dyadic(vm, f, w, x),
        None => each_monadic(vm, f, x),
    }
}

#[inline(never)]
fn each_dyadic(vm: &mut Vm, f: &Value, mut w: Value, mut x: Value) -> Result<Value> {
    let shape = pairing::agree("𝕨𝔽¨𝕩", &w, &x)?;
    let result = match f.as_prim() {
        Some(prim) if prim.is_dyadic_arithmetic() && is_flat(&w) && is_flat(&x) => {
            arith::dyadic(prim, w, x)?.into_array()
        }
        Some(Prim::Pair | Prim::Couple | Prim::Join) if let Some(pairs) = points(&w, &x, shape) => pairs?,
        Some(Prim::Left) if w.rank() == shape.len() => w.into_array(),
        Some(Prim::Right) if x.rank() == shape.len() => x.into_array(),
        _ if let Some(result) = constant(f, shape) => result?,
        _ => {
            let callee = Callee::new(f, true);
            loans::detach(&mut w);
            loans::detach(&mut x);
            pairing::zip(
                w,
                x,
                #[inline(always)]
                |w, x| callee.call(vm, w, x),
            )?
        }
    };
    Ok(result.into())
}

fn each_monadic(vm: &mut Vm, f: &Value, mut x: Value) -> Result<Value> {
    let result = match (f.as_prim(), x.as_array().and_then(Array::try_slice::<Value>)) {
        (Some(prim), None) if prim.is_monadic_arithmetic() => arith::monadic(prim, x)?.into_array(),
        (Some(Prim::Left | Prim::Right), _) => x.into_array(),
        (Some(Prim::NotEquals), Some(elements)) if let Some(lengths) = lengths(elements, x.shape()) => lengths,
        (Some(Prim::Pick), Some(elements)) => {
            let mut results = Collector::new(elements.len())?;
            for element in elements {
                results.push(match element.as_array() {
                    Some(array) if array.count() > 0 => array.get(0),
                    _ => vm.call1(f, element.clone())?,
                });
            }
            results.finish(x.shape())?
        }
        _ if let Some(result) = constant(f, x.shape()) => result?,
        _ => {
            let callee = Callee::new(f, false);
            loans::detach(&mut x);
            pairing::map(
                x,
                #[inline(always)]
                |x| callee.call(vm, Value::NOTHING, x),
            )?
        }
    };
    Ok(result.into())
}

/// Each or Table, with nothing for a missing `w`, if the operand can be lifted.
pub(super) fn lifted(vm: &mut Vm, is_table: bool, f: &Value, w: &Value, x: &Value) -> Result<Option<Array>> {
    let shape = match pairing::longer(w.shape(), x.shape()) {
        _ if is_table => prims::cells::joined([w.shape(), x.shape()]),
        Some(shape) => prims::cells::joined([shape]),
        None => return Ok(None),
    };
    let Ok(total @ 1..) = element_count(&shape) else { return Ok(None) };
    let leading = |value| Argument { value, frame: value.rank(), run: total / value.count() };
    let right = if is_table { Argument { run: 1, ..leading(x) } } else { leading(x) };
    lift::over_elements(vm, f, [leading(w), right], total)?.map(|list| list.reshaped(&shape)).transpose()
}

/// `w⋈¨x`, if each argument is an integer, or an array of integers with the shape of the result.
#[inline(always)]
fn points(w: &Value, x: &Value, shape: &[usize]) -> Option<Result<Array>> {
    #[inline(never)]
    fn make(w: &Value, x: &Value, shape: &[usize]) -> Result<Array> {
        let mut out = Array::new(Elem::Boxed, shape)?;
        let [left, right] = [w, x].map(|side| side.clone().into_array().converted(Elem::I32));
        let (left, right) = (left?, right?);
        let (left, right) = (left.slice::<i32>(), right.slice::<i32>());
        for (index, out) in out.slice_mut::<Value>().iter_mut().enumerate() {
            stack::check_interrupt()?;
            let point = [left[index.min(left.len() - 1)], right[index.min(right.len() - 1)], 0, 0];
            *out = Array::from_chunks(2, || point).into();
        }
        Ok(out)
    }
    let suits = |side: &Value| side.elem().is_integer() && (side.rank() == shape.len() || !side.is_array());
    (suits(w) && suits(x)).then(|| make(w, x, shape))
}

/// The length of each element, if all fit 32 bits.
fn lengths(elements: &[Value], shape: &[usize]) -> Option<Array> {
    let mut any = 0;
    let lengths = Array::build(shape, |out: &mut [i32]| {
        for (out, element) in out.iter_mut().zip(elements) {
            let length = element.as_array().map_or(1, Array::length);
            (*out, any) = (length as i32, any | length);
        }
    });
    let lengths = lengths.ok().filter(|_| i32::try_from(any).is_ok())?;
    if elements.len() < MIN_NARROWED { Some(lengths) } else { lengths.converted(Elem::of_range(0, any as i64)).ok() }
}

/// The result for an operand that always gives one number or character, unless it is empty.
#[inline(always)]
fn constant(f: &Value, shape: &[usize]) -> Option<Result<Array>> {
    copies(tacit::evident_constant(f).filter(|atom| !atom.is_heap() && atom.as_prim().is_none())?, shape)
}

#[inline(never)]
fn copies(atom: &Value, shape: &[usize]) -> Option<Result<Array>> {
    match (element_count(shape), i32::from_value(atom)) {
        (Ok(0) | Err(_), _) => None,
        (Ok(count @ ..MIN_NARROWED), Some(integer)) => {
            let list = Array::from_chunks(count, || [integer; 4]);
            Some(if shape.len() == 1 { Ok(list) } else { list.reshaped(shape) })
        }
        _ => Some(prims::constant(atom, shape)),
    }
}

/// Longer rows of bits are copied sooner than they are worked out a word at a time.
const MAX_LOGIC_ROW: usize = 2048;

fn logic_table(prim: Prim, w: &Array, x: &Array) -> Option<Result<Array>> {
    let suits = x.elem() == Elem::Bit && x.count() <= MAX_LOGIC_ROW;
    let function = reducer::truth_table(prim, w).filter(|_| suits && w.count() > 0 && x.count() > 0)?;
    let write = |out: &mut [u64]| boolean::table(function, w.column(), x.column(), out);
    Some(Array::build_bits(&prims::cells::joined([w.shape(), x.shape()]), write))
}

pub fn table(vm: &mut Vm, f: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    let Some(w) = w else { return each_monadic(vm, f, x) };
    let (w, x) = (w.into_array(), x.into_array());
    if let Some(prim) = f.as_prim().filter(|prim| prim.is_dyadic_arithmetic())
        && let Some(result) = logic_table(prim, &w, &x).or_else(|| arith::table(prim, &w, &x))
    {
        return Ok(result?.into());
    }
    let shape = prims::cells::joined([w.shape(), x.shape()]);
    let (count, rows, columns) = (element_count(&shape)?, w.count(), x.count());
    let result = match f.as_prim() {
        _ if count == 0 => Collector::new(0)?.finish(&shape)?,
        Some(Prim::Left) => {
            let list = w.reshaped(&[rows])?.into();
            prims::dyadic(Prim::Replicate)(columns.into(), list)?.into_array().reshaped(&shape)?
        }
        Some(Prim::Right) => prims::reshape::cyclic(x, &shape)?,
        _ if let Some(result) = constant(f, &shape) => result?,
        _ => {
            let (mut w, mut x) = (Elements::new(w.into(), true), Elements::new(x.into(), rows == 1));
            let (callee, mut results) = (Callee::new(f, true), Collector::new(count)?);
            for row in 0..rows {
                let left = w.get(row);
                for column in 0..columns {
                    results.push(callee.call(vm, left.clone(), x.get(column))?);
                }
            }
            results.finish(&shape)?
        }
    };
    Ok(result.into())
}
