//! Which kernel does an arithmetic function, for single primitives and for fused loops alike.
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
use rasher_value::{Elem, Prim};

/// For the functions that are not a dyadic one with a constant. `None` if the result is the argument. `rounded` gives
/// the type in which to try the floors or ceilings of floats.
#[inline(always)]
pub fn monadic(prim: Prim, elem: Elem, rounded: impl FnOnce() -> Lanes) -> Option<&'static Kernel> {
    Some(match prim {
        Prim::Add => return None,
        Prim::Minimum | Prim::Maximum if elem.is_integer() => return None,
        Prim::Multiply | Prim::Modulus if elem == Elem::Bit => return None,
        Prim::Multiply => by_type(&kernels::SIGN, elem.lanes()),
        Prim::Modulus => by_type(&kernels::ABSOLUTE, elem.lanes()),
        Prim::Minimum => by_type(&kernels::FLOOR, rounded()),
        Prim::Maximum => by_type(&kernels::CEILING, rounded()),
        Prim::Power => &kernels::EXP,
        _ => &kernels::SQUARE_ROOT,
    })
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

/// Multiplying by the reciprocal of such a number gives just what dividing by it would.
#[inline(always)]
pub fn is_power_of_two(x: f64) -> bool {
    x.to_bits() << 12 == 0 && x.is_normal()
}

/// How to compute `w|x`.
pub struct Modulus {
    pub kernel: &'static Kernel,
    /// What the kernel takes in place of `w`.
    pub mask: Option<i64>,
    /// A type that holds all the results, which may be narrower than the kernel's.
    pub remainders: Option<Elem>,
}

/// `divisor` is `w`, if that is one integer.
#[inline(always)]
pub fn modulus(divisor: Option<i64>, left: Elem, right: Elem) -> Modulus {
    let general = |kernel| Modulus { kernel, mask: None, remainders: None };
    let Some(divisor @ 1..=0x7FFF_FFFF) = divisor else {
        return general(if left.is_integer() { &kernels::INTEGER_MODULUS } else { &kernels::MODULUS });
    };
    let remainders = Elem::of_range(0, divisor - 1);
    let (kernel, mask) = match right.max(remainders).max(Elem::I8) {
        Elem::F64 => return general(if divisor == 1 { &kernels::FRACTION } else { &kernels::INTEGER_MODULUS }),
        both if divisor.count_ones() == 1 => (&kernels::MASK[both as usize - 1], Some(divisor - 1)),
        Elem::I8 | Elem::I16 => (&kernels::SHORT_CONSTANT_MODULUS, None),
        _ => (&kernels::CONSTANT_MODULUS, None),
    };
    Modulus { kernel, mask, remainders: Some(remainders) }
}
