//! Arithmetic on arrays that are not boxed: choosing a kernel, and running it.
//!
//! | Case | Kernel |
//! |---|---|
//! | `+-×⌊⌈` and comparisons | in the narrowest type that holds both arguments, going on in a wider one at an overflow |
//! | logic and comparisons on bits | whole words |
//! | `÷` by a power of two, `⋆2` | multiplication |
//! | `\|` by one positive integer | a mask or a multiplication, into the type that holds the remainders |
//! | `⌊⌈` of floats | into the narrowest integers that hold the results |
//! | characters | as code points; they keep their width while they can |

use std::sync::LazyLock;

use rasher_kernels::Type as Lanes;
use rasher_kernels::arith::{self as kernels, Comparison, Kernel, by_type};

use super::pairing::{self, Pairing};
use super::run::{Atom, General, Plan, run};
use crate::Prim;
use crate::error::Result;
use crate::value::{Array, Elem, MIN_NARROWED, Value, wrapped};

/// Fewer remainders are not worth a second pass to narrow them, unless they are booleans.
const MIN_NARROWED_REMAINDERS: usize = 256;

/// Types that hold the two arguments, if `dyadic` takes them. It does not take those that can only give an error.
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

/// For the functions that are not a dyadic one with a constant.
pub fn monadic(prim: Prim, x: Array) -> Result<Value> {
    let elem = x.elem();
    let rounded = |x: &Array| match x.slice::<f64>().first() {
        // The first result is a better guess than the narrowest type.
        Some(&first) if x.count() >= MIN_NARROWED => Lanes::of_range(first as i64, first as i64),
        _ => Lanes::I32,
    };
    let kernel = match prim {
        Prim::Add => return Ok(x.into()),
        Prim::Minimum | Prim::Maximum if elem.is_integer() => return Ok(x.into()),
        Prim::Multiply | Prim::Modulus if elem == Elem::Bit => return Ok(x.into()),
        Prim::Multiply => by_type(&kernels::SIGN, elem.lanes()),
        Prim::Modulus => by_type(&kernels::ABSOLUTE, elem.lanes()),
        Prim::Minimum => by_type(&kernels::FLOOR, rounded(&x)),
        Prim::Maximum => by_type(&kernels::CEILING, rounded(&x)),
        Prim::Power => &kernels::EXP,
        _ => &kernels::SQUARE_ROOT,
    };
    map(kernel, x)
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

const TYPES: usize = Elem::ALL.len();
/// Arithmetic comes before the other primitives, and ends with this one.
const FUNCTIONS: usize = Prim::GreaterEquals as usize + 1;

/// What `choose_kernel` gives for each function and pair of types.
static KERNELS: LazyLock<[[[Option<&Kernel>; TYPES]; TYPES]; FUNCTIONS]> = LazyLock::new(|| {
    use std::array::from_fn;
    from_fn(|prim| from_fn(|w| from_fn(|x| choose_kernel(Prim::ALL[prim], Elem::ALL[w], Elem::ALL[x]))))
});

/// The kernel that needs nothing but the arguments as they are, if there is one for these types.
#[inline(always)]
pub fn kernel_for(prim: Prim, left: Elem, right: Elem) -> Option<&'static Kernel> {
    KERNELS.get(prim as usize)?[left as usize][right as usize]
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
    prim == Prim::Divide && x.as_number().is_some_and(is_power_of_two) && pairing::count(w) >= MIN_NARROWED
}

#[inline(never)]
fn choose_kernel(prim: Prim, left: Elem, right: Elem) -> Option<&'static Kernel> {
    let both = left.max(right);
    if both == Elem::Boxed {
        return None;
    } else if !both.is_number() {
        return character_kernel(prim, left, right);
    }
    let (lanes, bits) = (both.lanes(), both == Elem::Bit);
    let (left_bits, right_bits) = (left == Elem::Bit, right == Elem::Bit);
    let (mixed, side) = (both == Elem::F64 && left.min(right) == Elem::I32, usize::from(right == Elem::I32));
    Some(match prim {
        Prim::Add if left_bits => by_type(&kernels::BITS_PLUS, lanes),
        Prim::Add if right_bits => by_type(&kernels::PLUS_BITS, lanes),
        Prim::Add if mixed => &kernels::ADD_MIXED[side],
        Prim::Add => by_type(&kernels::ADD, lanes),
        Prim::Subtract if mixed => &kernels::SUBTRACT_MIXED[side],
        Prim::Subtract => by_type(&kernels::SUBTRACT, lanes),
        Prim::Multiply | Prim::And | Prim::Minimum if bits => &kernels::BIT_AND,
        Prim::Multiply | Prim::And if left_bits => by_type(&kernels::BITS_TIMES, lanes),
        Prim::Multiply | Prim::And if right_bits => by_type(&kernels::TIMES_BITS, lanes),
        Prim::Multiply | Prim::And if mixed => &kernels::MULTIPLY_MIXED[side],
        Prim::Multiply | Prim::And => by_type(&kernels::MULTIPLY, lanes),
        Prim::Or | Prim::Maximum if bits => &kernels::BIT_OR,
        Prim::Minimum => by_type(&kernels::MINIMUM, lanes),
        Prim::Maximum => by_type(&kernels::MAXIMUM, lanes),
        Prim::Or => by_type(&kernels::OR, lanes),
        Prim::Divide if left == Elem::I32 => &kernels::DIVIDE_MIXED[0],
        Prim::Divide if right == Elem::I32 => &kernels::DIVIDE_MIXED[1],
        Prim::Divide => &kernels::DIVIDE,
        _ => kernels::comparison(comparison(prim)?, lanes),
    })
}

#[inline(always)]
fn comparison(prim: Prim) -> Option<Comparison> {
    match prim {
        Prim::Equals => Some(Comparison::Equal),
        Prim::NotEquals => Some(Comparison::NotEqual),
        Prim::Less => Some(Comparison::Less),
        Prim::LessEquals => Some(Comparison::LessOrEqual),
        Prim::Greater => Some(Comparison::Greater),
        Prim::GreaterEquals => Some(Comparison::GreaterOrEqual),
        _ => None,
    }
}

/// As `choose_kernel`, where not both types are numbers.
fn character_kernel(prim: Prim, left: Elem, right: Elem) -> Option<&'static Kernel> {
    let wide = usize::from(left.max(right) != Elem::C8 || left.min(right) > Elem::I8);
    let is_short = left.max(right) == Elem::C16 && left.min(right) <= Elem::I16;
    Some(match prim {
        Prim::Add if is_short => {
            if left.is_char() {
                &kernels::ADD_TO_SHORT_CODE
            } else {
                &kernels::ADD_SHORT_CODE
            }
        }
        Prim::Subtract if is_short && left.is_char() => &kernels::SUBTRACT_FROM_SHORT_CODE,
        Prim::Add if left.is_char() && right.is_integer() => &kernels::ADD_TO_CODE[wide],
        Prim::Add if left.is_integer() && right.is_char() => &kernels::ADD_CODE[wide],
        Prim::Subtract if left.is_char() && right.is_integer() => &kernels::SUBTRACT_FROM_CODE[wide],
        _ if !left.is_char() || !right.is_char() => return None,
        Prim::Subtract if left.max(right) == Elem::C8 => &kernels::SUBTRACT_BYTES,
        Prim::Subtract if left.max(right) == Elem::C16 => &kernels::SUBTRACT_SHORT_CODES,
        Prim::Subtract => &kernels::SUBTRACT[2],
        _ => kernels::comparison(comparison(prim)?, left.max(right).lanes()),
    })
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
        (_, Prim::Modulus, _) => modulus(&mut w, types, pairing::count(&x)),
        _ => return composite(prim, types, w, x, pairing),
    };
    if w.is_array() {
        run(plan, General::new(w, pairing, 0), General::new(x, pairing, 1))
    } else {
        with_atom(plan, w, x.into_array())
    }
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

/// The plan for `w|x`, where `x` has `count` elements. It may change `w` to suit the kernel.
#[inline(always)]
fn modulus(w: &mut Value, (left, right): (Elem, Elem), count: usize) -> Plan {
    let plan = |kernel| Plan::new(Prim::Modulus, kernel);
    let Some(divisor @ 1..=0x7FFF_FFFF) = w.as_integer() else {
        return plan(if left.is_integer() { &kernels::INTEGER_MODULUS } else { &kernels::MODULUS });
    };
    let remainders = Elem::of_range(0, divisor - 1);
    let kernel = match right.max(remainders).max(Elem::I8) {
        Elem::F64 => return plan(if divisor == 1 { &kernels::FRACTION } else { &kernels::INTEGER_MODULUS }),
        both if divisor.count_ones() == 1 => {
            *w = (divisor - 1).into();
            &kernels::MASK[both as usize - 1]
        }
        Elem::I8 | Elem::I16 => &kernels::SHORT_CONSTANT_MODULUS,
        _ => &kernels::CONSTANT_MODULUS,
    };
    let least = if remainders == Elem::Bit { MIN_NARROWED } else { MIN_NARROWED_REMAINDERS };
    if count < least { plan(kernel) } else { Plan { result: remainders, ..plan(kernel) } }
}
