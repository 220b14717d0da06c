//! Arithmetic on arrays that are not boxed: bringing the arguments to a kernel of `choice`.

use rasher_kernels::Type as Lanes;
use rasher_kernels::arith::{self as kernels, Kernel, Spread};
use rasher_value::error::Result;
use rasher_value::{Array, Elem, MIN_NARROWED, Prim, Value, wrapped};

use super::choice::{self, Modulus, is_power_of_two, kernel_for};
use super::pairing::Pairing;
use super::run::{Atom, General, Plan, run};
use crate::cells::product;
use crate::{replicate, reshape};

/// Fewer remainders are not worth a second pass to narrow them, unless they are booleans.
const MIN_NARROWED_REMAINDERS: usize = 256;

/// Types that hold the two arguments, if `dyadic` takes them. It does not take those that can only give an error.
pub fn types(prim: Prim, w: &Value, x: &Value) -> Option<(Elem, Elem)> {
    match (w.elem(), x.elem()) {
        (left, right) if left.is_number() && right.is_number() => Some((left, right)),
        (Elem::Boxed, _) | (_, Elem::Boxed) => None,
        (left, right) => character_types(prim, (left, right), w, x),
    }
}

fn character_types(prim: Prim, types: (Elem, Elem), w: &Value, x: &Value) -> Option<(Elem, Elem)> {
    let integers = |elem: Elem, value: &Value| match value.as_array() {
        Some(array) if elem == Elem::F64 => Some(array.narrowest()).filter(|elem| elem.is_integer()),
        _ => Some(elem).filter(|elem| elem.is_integer()),
    };
    match (prim, types.0.is_char(), types.1.is_char()) {
        _ if prim.is_comparison() => Some(types),
        (Prim::Subtract, true, true) => Some(types),
        (Prim::Add | Prim::Subtract, true, false) => Some((types.0, integers(types.1, x)?)),
        (Prim::Add, false, true) => Some((integers(types.0, w)?, types.1)),
        _ => None,
    }
}

/// For the functions that are not a dyadic one with a constant.
pub fn monadic(prim: Prim, x: Array) -> Result<Value> {
    // The first result is a better guess than the narrowest type.
    let rounded = || match x.slice::<f64>().first() {
        Some(&first) if x.count() >= MIN_NARROWED => Lanes::of_range(first as i64, first as i64),
        _ => Lanes::I32,
    };
    match choice::monadic(prim, x.elem(), rounded) {
        Some(kernel) => map(kernel, x),
        None => Ok(x.into()),
    }
}

/// Runs a kernel for a function of one argument.
#[inline]
pub fn map(kernel: &'static Kernel, x: Array) -> Result<Value> {
    with_atom(Plan::new(Prim::Right, kernel), 0.into(), x)
}

#[inline(never)]
fn with_atom(plan: Plan, w: Value, x: Array) -> Result<Value> {
    run(plan, Atom(w), x)
}

/// The type in which an atom meets an array of type `other`. It is that type if it can be, which saves converting.
#[inline(always)]
pub fn atom_type(prim: Prim, atom: &Value, other: Elem) -> Elem {
    match atom.as_number() {
        Some(_) if other == Elem::F64 => other,
        // The kernels that add bits take them from only one side, which should be the array's.
        Some(_) if other == Elem::Bit && prim == Prim::Add => Elem::of(atom).max(Elem::I8),
        Some(number) if other.is_number() => match wrapped(number) {
            integer if f64::from(integer) != number => Elem::F64,
            // Most constants are small.
            -128..=127 if other > Elem::Bit => other,
            integer => Elem::of_range(integer.into(), integer.into()).max(other),
        },
        _ => Elem::of(atom),
    }
}

/// The kernel to start with on two arrays. Products of narrow integers overflow so often that short arrays, for which a
/// second try would cost more than the wider result, do not try them.
#[inline(always)]
pub fn first_kernel(prim: Prim, kernel: &'static Kernel, count: usize) -> &'static Kernel {
    const MAX_WIDENED: usize = 256;
    if prim != Prim::Multiply {
        return kernel;
    }
    // A branch costs the other functions less than choosing without one.
    std::hint::cold_path();
    kernel.wider.filter(|_| kernel.result < Lanes::I32 && count <= MAX_WIDENED).unwrap_or(kernel)
}

/// `w|x` for a number and an array of numbers.
#[inline(never)]
pub fn modulus_of(mut w: Value, x: Array) -> Result<Value> {
    let types = (Elem::of(&w), x.elem());
    with_atom(modulus(&mut w, types, x.count()), w, x)
}

/// Whether this is a division that is better done as a multiplication.
#[inline(always)]
pub fn is_scaling(prim: Prim, w: &Value, x: &Value) -> bool {
    prim == Prim::Divide && x.as_number().is_some_and(is_power_of_two) && w.count() >= MIN_NARROWED
}

/// `w prim x`, for arguments with these `types`. Without a pairing, they have one shape, or one of them is an atom.
#[inline(never)]
pub fn dyadic(prim: Prim, types: (Elem, Elem), mut w: Value, x: Value, pairing: Option<&Pairing>) -> Result<Value> {
    let plan = match (kernel_for(prim, types.0, types.1), prim, x.as_number()) {
        (.., Some(divisor)) if is_scaling(prim, &w, &x) => {
            return super::dyadic(Prim::Multiply, w, (1.0 / divisor).into());
        }
        (Some(kernel), ..) => Plan::new(prim, kernel),
        _ if prim.is_comparison() => {
            let shape = pairing.map_or(if w.is_array() { w.shape() } else { x.shape() }, |pairing| &pairing.shape);
            return constant(prim, types.0.is_number(), shape);
        }
        (_, Prim::Power, Some(2.0)) => return super::dyadic(Prim::Multiply, w.clone(), w),
        (_, Prim::Power, Some(0.5)) => return map(&kernels::HALF_POWER, w.into_array()),
        (_, Prim::Power, _) => Plan::new(prim, &kernels::POWER),
        (_, Prim::Modulus, _) => modulus(&mut w, types, x.count()),
        _ => return composite(prim, types, w, x, pairing),
    };
    if let Some(pairing) = pairing {
        let ((w, left), (x, right)) = (written_out(w, pairing, 0)?, written_out(x, pairing, 1)?);
        let pairing = Pairing { shape: crate::cells::joined([&pairing.shape]), spreads: [left, right] };
        run(plan, General::new(w, Some(&pairing), 0), General::new(x, Some(&pairing), 1))
    } else if w.is_array() {
        run(plan, General::new(w, None, 0), General::new(x, None, 1))
    } else {
        with_atom(plan, w, x.into_array())
    }
}

/// One side of a pairing, with what is left of its spread. Kernels take a step for each run, and for each cell of bits,
/// so where those are short it is faster to repeat the elements first, with the structural kernels.
#[inline]
fn written_out(value: Value, pairing: &Pairing, side: usize) -> Result<(Value, Option<Spread>)> {
    const MAX_RUN_BYTES: usize = 16;
    const MAX_BITS: usize = 512;
    let (Some(array), Some(spread)) = (value.as_array(), pairing.spreads[side]) else {
        return Ok((value, pairing.spreads[side]));
    };
    let (is_bits, total) = (array.elem() == Elem::Bit, product(&pairing.shape));
    let has_short_runs = if is_bits { spread.run <= MAX_BITS } else { array.elem().bytes(spread.run) <= MAX_RUN_BYTES };
    let whole = match spread {
        Spread { run: 2.., copies: 1, .. } if has_short_runs && total >= MIN_NARROWED => {
            replicate::repeat(spread.run, reshape::flatten(array.clone())?, 0)?
        }
        Spread { run: 1, cell, .. }
            if is_bits && cell == array.count() && (cell <= MAX_BITS || !cell.is_multiple_of(64)) =>
        {
            reshape::cyclic(array.clone(), &[total])?
        }
        _ => return Ok((value, Some(spread))),
    };
    Ok((whole.into(), None))
}

/// Span and Root, by their definitions.
#[inline(never)]
fn composite(prim: Prim, types: (Elem, Elem), w: Value, x: Value, pairing: Option<&Pairing>) -> Result<Value> {
    if prim == Prim::Span {
        return super::dyadic(Prim::Add, 1.into(), dyadic(Prim::Subtract, types, w, x, pairing)?);
    }
    let exchanged = pairing.map(|it| Pairing { shape: it.shape.clone(), spreads: [it.spreads[1], it.spreads[0]] });
    dyadic(Prim::Power, (types.1, Elem::F64), x, super::monadic(Prim::Divide, w)?, exchanged.as_ref())
}

/// A comparison of numbers with characters, whose result depends only on which side the numbers are.
fn constant(prim: Prim, numbers_left: bool, shape: &[usize]) -> Result<Value> {
    let holds = super::scalar::dyadic(prim, if numbers_left { -1.0 } else { 1.0 }, 0.0) == 1.0;
    Ok(Array::build_bits(shape, |words| words.fill(if holds { u64::MAX } else { 0 }))?.into())
}

/// The plan for `w|x`, where `x` has `count` elements. It may change `w` to suit the kernel.
#[inline(always)]
fn modulus(w: &mut Value, (left, right): (Elem, Elem), count: usize) -> Plan {
    let Modulus { kernel, mask, remainders } = choice::modulus(w.as_integer(), left, right);
    if let Some(mask) = mask {
        *w = mask.into();
    }
    let plan = Plan::new(Prim::Modulus, kernel);
    let repays = |&elem: &Elem| count >= if elem == Elem::Bit { MIN_NARROWED } else { MIN_NARROWED_REMAINDERS };
    Plan { result: remainders.filter(repays).unwrap_or(plan.result), ..plan }
}
