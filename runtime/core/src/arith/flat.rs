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
    let from = |prim, w: i32, x: Array| aligned(prim, (Elem::Bit, elem), w.into(), x.into());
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
    run_aligned(Prim::Right, kernel, 0.into(), x.into())
}

/// `w prim x`, for arguments with these `types` that have one shape, or of which one is an atom.
#[inline(always)]
pub fn aligned(prim: Prim, types: (Elem, Elem), w: Value, x: Value) -> Result<Value> {
    match plain_kernel(prim, types, &w, &x) {
        Some((kernel, exchanged)) => {
            let (w, x) = if exchanged { (x, w) } else { (w, x) };
            run_aligned(prim, kernel, w, x)
        }
        None => dyadic(prim, types, w, x, None),
    }
}

#[inline(never)]
fn run_aligned(prim: Prim, kernel: &'static Kernel, w: Value, x: Value) -> Result<Value> {
    let arguments = [Argument { value: w, spread: None }, Argument { value: x, spread: None }];
    run(prim, kernel, result_type(kernel), arguments, None)
}

/// The kernel for a case that needs nothing but the arguments as they are, and whether it takes them exchanged.
#[inline(always)]
fn plain_kernel(prim: Prim, (left, right): (Elem, Elem), w: &Value, x: &Value) -> Option<(&'static Kernel, bool)> {
    let both = left.max(right);
    let arithmetic = |table, mixed: &'static [Kernel; 2], bits: Option<&'static [Kernel; 4]>| match (left, right, bits)
    {
        (Elem::Bit, _, Some(bits)) if w.is_array() => (by_type(bits, right.lanes()), false),
        (_, Elem::Bit, Some(bits)) if x.is_array() => (by_type(bits, left.lanes()), true),
        (Elem::I32, Elem::F64, _) => (&mixed[0], false),
        (Elem::F64, Elem::I32, _) => (&mixed[1], false),
        _ => (by_type(table, both.lanes()), false),
    };
    let compare = |comparison, exchanged| {
        (left.is_number() == right.is_number()).then(|| (kernels::comparison(comparison, both.lanes()), exchanged))
    };
    let kernel = match prim {
        Prim::Equals => return compare(Comparison::Equal, false),
        Prim::NotEquals => return compare(Comparison::NotEqual, false),
        Prim::Less | Prim::Greater => return compare(Comparison::Less, prim == Prim::Greater),
        Prim::LessEquals | Prim::GreaterEquals => return compare(Comparison::LessOrEqual, prim == Prim::GreaterEquals),
        _ if both.is_char() => return Some(character_kernel(prim, left, right)),
        Prim::Multiply | Prim::And | Prim::Minimum if both == Elem::Bit => &kernels::BIT_AND,
        Prim::Or | Prim::Maximum if both == Elem::Bit => &kernels::BIT_OR,
        Prim::Subtract if both == Elem::Bit && w.as_bool() == Some(true) => {
            return compare(Comparison::NotEqual, false);
        }
        Prim::Add => return Some(arithmetic(&kernels::ADD, &kernels::ADD_MIXED, Some(&kernels::ADD_BITS))),
        Prim::Subtract => return Some(arithmetic(&kernels::SUBTRACT, &kernels::SUBTRACT_MIXED, None)),
        Prim::Multiply | Prim::And => {
            return Some(arithmetic(&kernels::MULTIPLY, &kernels::MULTIPLY_MIXED, Some(&kernels::MULTIPLY_BITS)));
        }
        Prim::Minimum => by_type(&kernels::MINIMUM, both.lanes()),
        Prim::Maximum => by_type(&kernels::MAXIMUM, both.lanes()),
        Prim::Or => by_type(&kernels::OR, both.lanes()),
        Prim::Divide if x.as_number().is_some_and(is_power_of_two) && pairing::count(w) >= MIN_NARROWED => return None,
        Prim::Divide if left == Elem::I32 && w.is_array() => &kernels::DIVIDE_MIXED[0],
        Prim::Divide if right == Elem::I32 => &kernels::DIVIDE_MIXED[1],
        Prim::Divide => &kernels::DIVIDE,
        _ => return None,
    };
    Some((kernel, false))
}

/// As `plain_kernel`, for addition or subtraction with characters.
#[inline(always)]
fn character_kernel(prim: Prim, left: Elem, right: Elem) -> (&'static Kernel, bool) {
    let (codes, other) = if left.is_char() { (left, right) } else { (right, left) };
    let table = if prim == Prim::Add { &kernels::ADD_TO_CODE } else { &kernels::SUBTRACT_FROM_CODE };
    let kernel = match (codes, other) {
        (Elem::C8, Elem::C8) => &kernels::SUBTRACT_BYTES,
        (_, Elem::C8 | Elem::C16 | Elem::C32) => &kernels::SUBTRACT[2],
        (Elem::C8, Elem::Bit | Elem::I8) => &table[0],
        _ => &table[1],
    };
    (kernel, !left.is_char())
}

/// The type in which a kernel gives its results.
#[inline(always)]
fn result_type(kernel: &Kernel) -> Elem {
    if kernel.gives_code_points { Elem::C32 } else { Elem::of_lanes(kernel.result) }
}

/// `w prim x`, for arguments with these `types`. Without a pairing, they are as for `aligned`.
#[inline(never)]
pub fn dyadic(prim: Prim, types: (Elem, Elem), w: Value, x: Value, pairing: Option<&Pairing>) -> Result<Value> {
    let shape = pairing.map(|pairing| &pairing.shape[..]);
    let argument = |value, side: usize| Argument { value, spread: pairing.and_then(|it| it.spreads[side].as_ref()) };
    let (mut w, mut x) = (argument(w, 0), argument(x, 1));
    let mut result = None;
    let kernel = match (plain_kernel(prim, types, &w.value, &x.value), prim, x.value.as_number()) {
        (Some((kernel, exchanged)), ..) => {
            if exchanged {
                (w, x) = (x, w);
            }
            kernel
        }
        _ if prim.is_comparison() => return constant(prim, types.0.is_number(), shape_of(&w, &x, shape)),
        (_, Prim::Divide, Some(power_of_two)) => {
            return aligned(Prim::Multiply, (types.0, Elem::F64), w.value, (1.0 / power_of_two).into());
        }
        (_, Prim::Power, Some(2.0)) => return aligned(Prim::Multiply, (types.0, types.0), w.value.clone(), w.value),
        (_, Prim::Power, Some(0.5)) => return map(&kernels::HALF_POWER, w.value.into_array()),
        (_, Prim::Power, _) => &kernels::POWER,
        (_, Prim::Modulus, _) => {
            let (kernel, elem) = modulus(&mut w.value, types, pairing::count(&x.value));
            result = Some(elem);
            kernel
        }
        _ => return composite(prim, types, w.value, x.value, pairing),
    };
    run(prim, kernel, result.unwrap_or(result_type(kernel)), [w, x], shape)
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

/// Multiplying by the reciprocal of such a number gives just what dividing by it would.
#[inline(always)]
fn is_power_of_two(x: f64) -> bool {
    x.to_bits() << 12 == 0 && x.is_normal()
}

/// The kernel for `w|x` and the type of its results. It may change `w` to suit the kernel.
fn modulus(w: &mut Value, (left, right): (Elem, Elem), count: usize) -> (&'static Kernel, Elem) {
    let least = if count < MIN_NARROWED { Elem::I32 } else { Elem::Bit };
    match w.as_integer() {
        Some(divisor @ 1..=0x7FFF_FFFF) => {
            let remainders = Elem::of_range(0, divisor - 1).max(least);
            if right == Elem::F64 && divisor == 1 {
                (&kernels::FRACTION, Elem::F64)
            } else if right == Elem::F64 {
                (&kernels::INTEGER_MODULUS, remainders.max(Elem::I32))
            } else if divisor.count_ones() == 1 {
                *w = (divisor - 1).into();
                (&kernels::MASK[right.max(remainders).max(Elem::I8) as usize - 1], remainders)
            } else if right.max(remainders) <= Elem::I16 {
                (&kernels::SHORT_CONSTANT_MODULUS, remainders)
            } else {
                (&kernels::CONSTANT_MODULUS, remainders)
            }
        }
        _ if left.is_integer() => (&kernels::INTEGER_MODULUS, Elem::I32),
        _ => (&kernels::MODULUS, Elem::F64),
    }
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
        if fits { self.value.take().try_array().ok() } else { None }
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
    let done = kernels::apply(kernel, w.operand(), x.operand(), out.column_mut(), 0);
    if done < out.count() {
        return widen(prim, kernel, [w, x], out, done);
    }
    match result {
        Elem::Bit => out.clear_tail(),
        Elem::C32 => out = out.squeeze(),
        _ => {}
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
        let mut wide = Array::new(result_type(kernel), out.shape())?;
        wide.copy_from(0, &out, 0, done);
        out = wide;
        done = kernels::apply(kernel, w.operand(), x.operand(), out.column_mut(), done);
    }
    Ok(if out.elem() == Elem::C32 { out.squeeze() } else { out }.into())
}
