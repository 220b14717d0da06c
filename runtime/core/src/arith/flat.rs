//! Arithmetic on arrays that are not boxed: choosing a kernel, and running it.
//!
//! | Case | Kernel |
//! |---|---|
//! | `+-×⌊⌈` and comparisons | in the narrowest type that holds both arguments, going on in a wider one at an overflow |
//! | logic and comparisons on bits | whole words |
//! | `÷` by a power of two, `⋆2` | multiplication |
//! | `\|` by one positive integer | a mask or a multiplication, into the type that holds the remainders |
//! | `⌊⌈` of floats | into the narrowest integers that hold the results |
//! | characters | as code points; bytes stay bytes while they can |
//!
//! The result takes the place of a unique argument of its type.

use rasher_kernels::Type as Lanes;
use rasher_kernels::arith::{self as kernels, Comparison, Kernel, Operand, Spread, by_type};

use super::atom;
use super::pairing::{self, Pairing};
use crate::Prim;
use crate::error::{Error, Result};
use crate::value::{Array, Elem, MIN_NARROWED, Value};

/// Types that hold the two arguments, if `dyadic` takes them. It does not take those that can only give an error.
#[inline(always)]
pub fn types(prim: Prim, w: &Value, x: &Value) -> Option<(Elem, Elem)> {
    let elem = |value: &Value| value.as_array().map_or_else(|| Elem::of(value), Array::elem);
    match (elem(w), elem(x)) {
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

pub fn monadic(prim: Prim, x: Array) -> Result<Value> {
    let elem = x.elem();
    let from = |prim, w: i32, x: Array| dyadic(prim, (Elem::Bit, elem), w.into(), x.into(), None);
    let rounded = if x.count() < MIN_NARROWED { Lanes::I32 } else { Lanes::I8 };
    let kernel = match prim {
        Prim::Add => return Ok(x.into()),
        Prim::Minimum | Prim::Maximum if elem.is_integer() => return Ok(x.into()),
        Prim::Multiply | Prim::Modulus if elem == Elem::Bit => return Ok(x.into()),
        Prim::Subtract => return from(Prim::Subtract, 0, x),
        Prim::Span => return from(Prim::Subtract, 1, x),
        Prim::Divide => return from(Prim::Divide, 1, x),
        Prim::Multiply => by_type(&kernels::SIGN, elem.lanes()),
        Prim::Modulus => by_type(&kernels::ABSOLUTE, elem.lanes()),
        Prim::Minimum => by_type(&kernels::FLOOR, rounded),
        Prim::Maximum => by_type(&kernels::CEILING, rounded),
        Prim::Power => &kernels::EXP,
        _ => &kernels::SQUARE_ROOT,
    };
    map(kernel, x)
}

/// Runs a kernel for a function of one argument.
pub fn map(kernel: &'static Kernel, x: Array) -> Result<Value> {
    let arguments = [0.into(), x.into()].map(|value| Argument { value, spread: None });
    run(Prim::Right, kernel, Elem::of_lanes(kernel.result), arguments, None)
}

/// `w prim x`, for arguments with these `types`. Without a pairing, they have one shape, or one of them is an atom.
#[inline]
pub fn dyadic(prim: Prim, types: (Elem, Elem), w: Value, x: Value, pairing: Option<&Pairing>) -> Result<Value> {
    let shape = pairing.map(|pairing| &pairing.shape[..]);
    let argument = |value, side: usize| Argument { value, spread: pairing.and_then(|it| it.spreads[side].as_ref()) };
    let (mut w, mut x) = (argument(w, 0), argument(x, 1));
    let ((left, right), both) = (types, types.0.max(types.1));
    let mut result = None;
    let kernel = match prim {
        _ if prim.is_comparison() => {
            if left.is_number() != right.is_number() {
                return constant(prim, left.is_number(), shape_of(&w, &x, shape));
            }
            if matches!(prim, Prim::Greater | Prim::GreaterEquals) {
                (w, x) = (x, w);
            }
            kernels::comparison(comparison(prim), both.lanes())
        }
        Prim::Add | Prim::Subtract if both.is_char() => return characters(prim, types, w, x, shape),
        Prim::Multiply | Prim::And | Prim::Minimum if both == Elem::Bit => &kernels::BIT_AND,
        Prim::Or | Prim::Maximum if both == Elem::Bit => &kernels::BIT_OR,
        Prim::Subtract if both == Elem::Bit && w.value.as_bool() == Some(true) => {
            kernels::comparison(Comparison::NotEqual, Lanes::Bit)
        }
        Prim::Add => by_type(&kernels::ADD, both.lanes()),
        Prim::Subtract => by_type(&kernels::SUBTRACT, both.lanes()),
        Prim::Multiply | Prim::And => by_type(&kernels::MULTIPLY, both.lanes()),
        Prim::Minimum => by_type(&kernels::MINIMUM, both.lanes()),
        Prim::Maximum => by_type(&kernels::MAXIMUM, both.lanes()),
        Prim::Or => by_type(&kernels::OR, both.lanes()),
        Prim::Divide => match x.value.as_number().and_then(exact_reciprocal) {
            Some(reciprocal) => {
                x.value = reciprocal.into();
                by_type(&kernels::MULTIPLY, Lanes::F64)
            }
            None => &kernels::DIVIDE,
        },
        Prim::Power => match x.value.as_number() {
            Some(2.0) => {
                x.value = w.value.clone();
                by_type(&kernels::MULTIPLY, left.lanes())
            }
            Some(0.5) => {
                (w, x) = (x, w);
                &kernels::HALF_POWER
            }
            _ => &kernels::POWER,
        },
        Prim::Modulus => {
            let (kernel, elem) = modulus(&mut w.value, types, pairing::count(&x.value));
            result = Some(elem);
            kernel
        }
        _ => return composite(prim, types, w.value, x.value, pairing),
    };
    run(prim, kernel, result.unwrap_or(Elem::of_lanes(kernel.result)), [w, x], shape)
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

fn comparison(prim: Prim) -> Comparison {
    match prim {
        Prim::Equals => Comparison::Equal,
        Prim::NotEquals => Comparison::NotEqual,
        Prim::Less | Prim::Greater => Comparison::Less,
        _ => Comparison::LessOrEqual,
    }
}

/// A comparison of numbers with characters, whose result depends only on which side the numbers are.
fn constant(prim: Prim, numbers_left: bool, shape: &[usize]) -> Result<Value> {
    let holds = super::scalar::dyadic(prim, if numbers_left { -1.0 } else { 1.0 }, 0.0) == 1.0;
    Ok(Array::build_bits(shape, |words| words.fill(if holds { u64::MAX } else { 0 }))?.into())
}

/// The reciprocal of a power of two, by which multiplication gives just what division would.
fn exact_reciprocal(x: f64) -> Option<f64> {
    (x.to_bits() << 12 == 0 && x.is_normal()).then(|| 1.0 / x)
}

/// The kernel for `w|x` and the type of its results. It may change `w` to suit the kernel.
fn modulus(w: &mut Value, (left, right): (Elem, Elem), count: usize) -> (&'static Kernel, Elem) {
    let least = if count < MIN_NARROWED { Elem::I32 } else { Elem::Bit };
    match w.as_integer() {
        Some(divisor @ 1..=0x7FFF_FFFF) => {
            let remainders = Elem::of_range(0, divisor - 1).max(least);
            if right == Elem::F64 {
                (&kernels::INTEGER_MODULUS, remainders.max(Elem::I32))
            } else if divisor.count_ones() == 1 {
                *w = (divisor - 1).into();
                (&kernels::MASK[right.max(remainders).max(Elem::I8) as usize - 1], remainders)
            } else {
                (&kernels::CONSTANT_MODULUS, remainders)
            }
        }
        _ if left.is_integer() => (&kernels::INTEGER_MODULUS, Elem::I32),
        _ => (&kernels::MODULUS, Elem::F64),
    }
}

#[inline(never)]
fn characters(prim: Prim, types: (Elem, Elem), w: Argument, x: Argument, shape: Option<&[usize]>) -> Result<Value> {
    let (arguments, (codes, other)) = if types.0.is_char() { ([w, x], types) } else { ([x, w], (types.1, types.0)) };
    if other.is_char() {
        let kernel = if types == (Elem::C8, Elem::C8) { &kernels::SUBTRACT_BYTES } else { &kernels::SUBTRACT[2] };
        return run(prim, kernel, Elem::of_lanes(kernel.result), arguments, shape);
    }
    let table = if prim == Prim::Add { &kernels::ADD_TO_CODE } else { &kernels::SUBTRACT_FROM_CODE };
    let (kernel, result) =
        if codes == Elem::C8 && other <= Elem::I8 { (&table[0], Elem::C8) } else { (&table[1], Elem::C32) };
    Ok(run(prim, kernel, result, arguments, shape)?.into_array().squeeze().into())
}

struct Argument<'a> {
    /// Nothing once the result has taken its place.
    value: Value,
    spread: Option<&'a Spread>,
}

impl Argument<'_> {
    #[inline(always)]
    fn operand(&self) -> Operand<'_> {
        match (self.value.as_array(), self.spread) {
            (Some(array), None) => Operand::List(array.column()),
            (Some(array), Some(spread)) => Operand::Spread(array.column(), spread),
            (None, _) => atom::code(&self.value).map_or(Operand::InPlace, Operand::Number),
        }
    }

    /// Gives up the array, if the result can take its place.
    #[inline(always)]
    fn reuse(&mut self, result: Elem) -> Option<Array> {
        let fits = self.value.as_array().is_some_and(|array| array.elem() == result && array.is_unique());
        fits.then(|| self.value.take().into_array())
    }

    /// The element that goes into a position of the result.
    fn element(&self, position: usize) -> Value {
        let index = self.spread.map_or(position, |spread| spread.locate(position).0);
        self.value.as_array().map_or_else(|| self.value.clone(), |array| array.get(index))
    }
}

#[inline(always)]
fn shape_of<'a>(w: &'a Argument, x: &'a Argument, given: Option<&'a [usize]>) -> &'a [usize] {
    given.unwrap_or_else(|| if w.value.is_array() { w.value.shape() } else { x.value.shape() })
}

/// Runs a kernel into an array of type `result`. `prim` serves only to explain an invalid character.
#[inline(always)]
fn run(
    prim: Prim,
    kernel: &'static Kernel,
    result: Elem,
    arguments: [Argument; 2],
    shape: Option<&[usize]>,
) -> Result<Value> {
    let [mut w, mut x] = arguments;
    let fits = |argument: &Argument| shape.is_none_or(|shape| argument.value.shape() == shape);
    let mut out = if fits(&x)
        && let Some(array) = x.reuse(result)
    {
        array
    } else if fits(&w)
        && let Some(array) = w.reuse(result)
    {
        array
    } else {
        Array::new(result, shape_of(&w, &x, shape))?
    };
    let done = kernels::apply(kernel, &w.operand(), &x.operand(), out.column_mut(), 0);
    if done < out.count() {
        return widen(prim, kernel, [w, x], out, done);
    }
    if result == Elem::Bit {
        out.clear_tail();
    }
    Ok(out.into())
}

/// Finishes a result of which `kernel` could do only the first `done` elements.
#[inline(never)]
fn widen(
    prim: Prim,
    mut kernel: &Kernel,
    mut arguments: [Argument; 2],
    mut out: Array,
    mut done: usize,
) -> Result<Value> {
    if let Some(replaced) = arguments.iter_mut().find(|argument| argument.value.is_nothing()) {
        replaced.value = out.clone().into();
    }
    let [w, x] = &arguments;
    while done < out.count() {
        let Some(wider) = kernel.wider else {
            let failure = (done..out.count()).find_map(|at| atom::dyadic(prim, &w.element(at), &x.element(at)).err());
            return Err(failure.unwrap_or_else(|| Error::new("Invalid character")));
        };
        kernel = wider;
        let elem = if out.elem().is_char() { Elem::C32 } else { Elem::of_lanes(kernel.result) };
        let mut wide = Array::new(elem, out.shape())?;
        wide.copy_from(0, &out, 0, done);
        out = wide;
        done = kernels::apply(kernel, &w.operand(), &x.operand(), out.column_mut(), done);
    }
    Ok(out.into())
}
