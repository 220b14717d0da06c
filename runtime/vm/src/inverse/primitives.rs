//! The inverses of the primitive functions. Where the argument might not be in the function's range, a candidate is
//! made and then checked.

use rasher_primitives as prims;
use rasher_primitives::arguments::is_nested;
use rasher_primitives::arith::logarithm;
use rasher_primitives::cells::Shape;
use rasher_primitives::{arith, matches, matches_or_stops, replicate, rotate, transpose};
use rasher_value::Prim::*;
use rasher_value::error::{Error, Result, bail};
use rasher_value::format::describe;
use rasher_value::{Array, Collector, Elem, Prim, Value};

pub fn no_inverse(f: &Value, suffix: &str, is_dyadic: bool) -> Error {
    let arguments = if is_dyadic { "two arguments" } else { "one argument" };
    Error::new(format_args!("⁼: No inverse is known for {}{suffix} with {arguments}", describe(f)))
}

/// `y`, if `forward(y)` matches `x`.
fn checked(prim: Prim, x: &Value, y: Result<Value>, forward: impl FnOnce(Value) -> Result<Value>) -> Result<Value> {
    match y.and_then(|y| Ok((y.clone(), forward(y)?))) {
        Ok((y, result)) if matches_or_stops(&result, x)? => Ok(y),
        Err(error) if !error.is_catchable() => Err(error),
        _ => bail!("{prim}⁼: No argument gives {}", describe(x)),
    }
}

/// What is left of a result of `∾`, `≍` or `⋈` without the argument `other`. `side` is 1 if that came first, or ¯1.
fn remainder(prim: Prim, other: &Value, side: i64, x: &Value) -> Result<Value> {
    let (taker, amount) = match prim {
        Join if other.rank() == x.rank() => (Drop, side * other.shape().first().map_or(1, |&length| length as i64)),
        Join => (Drop, side),
        Couple => (Select, side.max(0)),
        _ => (Pick, side.max(0)),
    };
    prims::dyadic(taker)(amount.into(), x.clone())
}

/// `prim⁼x`
pub fn monadic(prim: Prim, x: Value) -> Result<Value> {
    let candidate = match prim {
        Add | Subtract | Divide | Span | Left | Right | Rotate => return prims::monadic(prim)(x),
        Root => return arith::dyadic(Multiply, x.clone(), x),
        Power => return logarithm(None, x),
        Replicate => return replicate::count_indices(x),
        Less if x.is_array() && x.rank() == 0 => return prims::monadic(Pick)(x),
        Couple if x.shape().first() == Some(&1) => return prims::monadic(Select)(x),
        Pair if x.shape() == [1] => return prims::monadic(Pick)(x),
        Transpose if x.rank() > 1 => {
            let destinations: Shape = (1..x.rank()).chain([0]).collect();
            return Ok(transpose::reorder(&x.into_array(), &destinations)?.into());
        }
        Transpose if x.is_array() => return Ok(x),
        Multiply | And | Or | Less | Couple | Pair | Transpose => Ok(x.clone()),
        Take => prims::dyadic(Pick)((-1).into(), x.clone()),
        Drop => prims::monadic(Pick)(x.clone()),
        Windows if x.rank() == 1 && !x.as_array().is_some_and(is_nested) => Ok(x.shape()[0].into()),
        Windows => prims::monadic(NotMatch)(x.clone()),
        Group => return checked(prim, &without_empty_end(&x)?, group_numbers(&x), prims::monadic(prim)),
        _ => return Err(no_inverse(&prim.into(), "", false)),
    };
    checked(prim, &x, candidate, prims::monadic(prim))
}

/// `w prim⁼x`
pub fn dyadic(prim: Prim, w: Value, x: Value) -> Result<Value> {
    match prim {
        Add => arith::dyadic(Subtract, x, w),
        Subtract | Divide | Span => arith::dyadic(prim, w, x),
        Multiply | And => arith::dyadic(Divide, x, w),
        Root => arith::dyadic(Power, x, w),
        Power => logarithm(Some(w), x),
        Or => arith::dyadic(Divide, arith::dyadic(Subtract, x, w.clone())?, arith::dyadic(Subtract, 1.into(), w)?),
        NotEquals => unequal(w, x),
        Replicate => checked(prim, &x, first_copies(&w, &x), |y| prims::dyadic(prim)(w, y)),
        Group => checked(prim, &x, ungrouped(&w, &x), |y| prims::dyadic(prim)(w, y)),
        Right => Ok(x),
        Left => checked(prim, &w, Ok(x), Ok),
        Rotate | Transpose if !x.is_array() => bail!("𝕨{prim}⁼𝕩: 𝕩 must be an array, but it is {}", describe(&x)),
        Rotate => rotate::rotate_by("𝕨⌽⁼𝕩", -1, &w, x),
        Transpose => restore_axes(&w, &x.into_array()).map(Value::from),
        Join | Couple | Pair => checked(prim, &x, remainder(prim, &w, 1, &x), |y| prims::dyadic(prim)(w, y)),
        _ => Err(no_inverse(&prim.into(), "", true)),
    }
}

/// `w≠⁼x`. Booleans pair up as in any arithmetic, so `x` need not have the result's shape if both are boolean.
fn unequal(w: Value, x: Value) -> Result<Value> {
    let is_boolean = |x: &Value| {
        x.as_array().is_some_and(|x| x.elem() == Elem::Bit)
            || arith::dyadic(NotEquals, 0.into(), x.clone()).is_ok_and(|bits| matches(&bits, x))
    };
    let y = arith::dyadic(NotEquals, w.clone(), x.clone());
    if is_boolean(&w) && is_boolean(&x) { y } else { checked(NotEquals, &x, y, |y| arith::dyadic(NotEquals, w, y)) }
}

/// The first copy of each cell in `x`, if it is the result of replicating by positive `counts`.
fn first_copies(counts: &Value, x: &Value) -> Result<Value> {
    let counts = match counts.shape() {
        [0] => return Ok(x.clone()),
        [] => {
            let (times, length) = (prims::monadic(Pick)(counts.clone())?, prims::monadic(NotEquals)(x.clone())?);
            prims::dyadic(Reshape)(arith::dyadic(Divide, length, times.clone())?, times)?
        }
        _ => counts.clone(),
    };
    let firsts = prims::monadic(MemberOf)(prims::monadic(Replicate)(counts)?)?;
    prims::dyadic(Select)(prims::monadic(Replicate)(firsts)?, x.clone())
}

/// The cells of the groups in `x`, back in the order of their group numbers `w`.
fn ungrouped(w: &Value, x: &Value) -> Result<Value> {
    let cells = prims::monadic(Join)(x.clone())?;
    let numbers = prims::dyadic(Take)(prims::monadic(NotEquals)(cells.clone())?, w.clone())?;
    prims::dyadic(Select)(prims::monadic(BinsUp)(prims::monadic(BinsUp)(numbers)?)?, cells)
}

/// A list of groups without the empty ones at its end, which no group number accounts for.
fn without_empty_end(x: &Value) -> Result<Value> {
    let Some(groups) = x.as_array().filter(|groups| groups.rank() == 1) else { return Ok(x.clone()) };
    let length = (0..groups.count()).rfind(|&index| groups.get(index).shape() != [0]).map_or(0, |last| last + 1);
    prims::dyadic(Take)(length.into(), x.clone())
}

/// For each index, the one of the groups in `x` that holds it, or ¯1.
fn group_numbers(x: &Value) -> Result<Value> {
    let indices = prims::monadic(Join)(x.clone())?;
    let groups = x.clone().into_array();
    let mut lengths = Collector::new(groups.count())?;
    groups.iter().for_each(|group| lengths.push(group.into_array().length().into()));
    let numbers = prims::monadic(Replicate)(lengths.finish_list().into())?;
    let all = prims::monadic(Windows)(prims::monadic(NotEquals)(replicate::count_indices(indices.clone())?)?)?;
    prims::dyadic(Select)(prims::dyadic(IndexOf)(indices, all)?, prims::dyadic(Join)(numbers, (-1).into())?)
}

fn restore_axes(w: &Value, x: &Array) -> Result<Array> {
    let destinations = transpose::destinations("𝕨⍉⁼𝕩", w, x)?;
    let source = |axis: usize| destinations.iter().position(|&to| to == axis);
    match (0..x.rank()).map(source).collect::<Option<Shape>>() {
        Some(sources) => transpose::reorder(x, &sources),
        None => bail!("𝕨⍉⁼𝕩: 𝕨 must not name an axis twice, but it is {}", describe(w)),
    }
}

/// `prim˜⁼x`
pub fn of_self(prim: Prim, x: Value) -> Result<Value> {
    let candidate = match prim {
        Add => return arith::dyadic(Divide, x, 2.into()),
        Multiply | And => return arith::monadic(Root, x),
        Or => return arith::monadic(Span, arith::monadic(Root, arith::monadic(Span, x)?)?),
        Join => prims::dyadic(Take)(x.shape().first().map_or(0, |length| length / 2).into(), x.clone()),
        Couple | Pair => remainder(prim, &x, 1, &x),
        _ => return Err(no_inverse(&prim.into(), "˜", false)),
    };
    checked(prim, &x, candidate, |y| prims::dyadic(prim)(y.clone(), y))
}

/// `w prim˜⁼x`
pub fn swapped(prim: Prim, w: Value, x: Value) -> Result<Value> {
    match prim {
        Add | Multiply | And | Or => dyadic(prim, w, x),
        Subtract => arith::dyadic(Add, w, x),
        Divide => arith::dyadic(Multiply, w, x),
        Power => arith::dyadic(Root, w, x),
        Root => logarithm(Some(x), w),
        Span => arith::dyadic(Subtract, arith::dyadic(Add, w, x)?, 1.into()),
        Join | Couple | Pair => checked(prim, &x, remainder(prim, &w, -1, &x), |y| prims::dyadic(prim)(y, w)),
        _ => Err(no_inverse(&prim.into(), "˜", true)),
    }
}
