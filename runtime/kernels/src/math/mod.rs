//! Functions on single floats, in forms that loops can also run on vectors.
//!
//! A function with rare special cases comes in two parts. Its `usual` form has no branches, and reports whether its
//! result is right. The full function uses that result if it is, so a loop that runs the usual form and calls the
//! full one for the rest gives the same bits as single calls. All use fused multiplication, in software if need be,
//! so the bits do not depend on the instruction set either.

mod circular;
mod double;
mod exponential;
mod rounded_exp;

pub use circular::{cos, sin};
pub(crate) use circular::{usual_cos, usual_sin};
pub use double::Double;
pub use exponential::{log, power};
pub(crate) use exponential::{usual_log, usual_power};
pub use rounded_exp::exp;
pub(crate) use rounded_exp::exp_of_stream;

use crate::dispatch;

/// Every float of this magnitude or more is an integer.
pub const ALL_INTEGERS: f64 = (1u64 << 52) as f64;

/// Adding this to a number below 2⁵¹ rounds it to an integer, which is left in the low bits of the sum.
pub const ROUNDER: f64 = 1.5 * ALL_INTEGERS;

/// `coefficients[0] + x×coefficients[1] + …`
#[inline(always)]
fn polynomial<const N: usize>(x: f64, coefficients: [f64; N]) -> f64 {
    let mut sum = coefficients[N - 1];
    for degree in (0..N - 1).rev() {
        sum = sum.mul_add(x, coefficients[degree]);
    }
    sum
}

/// The smaller number, or `w` if either is NaN.
#[inline(always)]
pub fn minimum<T: PartialOrd>(w: T, x: T) -> T {
    if x < w { x } else { w }
}

/// The larger number, or `x` if either is NaN.
#[inline(always)]
pub fn maximum<T: PartialOrd>(w: T, x: T) -> T {
    if w > x { w } else { x }
}

/// `x - w×⌊x÷w`, computed exactly and then rounded.
pub fn modulus(w: f64, x: f64) -> f64 {
    if w.is_nan() || x.is_nan() {
        return f64::NAN;
    }
    if let (result, true) = dispatch!(usual_modulus(w, x)) {
        return result;
    }
    let remainder = x % w;
    if remainder != 0.0 && (remainder < 0.0) != (w < 0.0) { remainder + w } else { remainder }
}

#[inline(always)]
pub(crate) fn usual_modulus(w: f64, x: f64) -> (f64, bool) {
    let quotient = (x / w).floor();
    // The division may have rounded up to an integer, which gives the remainder the wrong sign.
    let too_far = (-quotient).mul_add(w, x) * 1f64.copysign(w) < 0.0;
    let exact = quotient - if too_far { 1.0 } else { 0.0 };
    ((-exact).mul_add(w, x), (quotient.abs() < ALL_INTEGERS) & (w.abs() < f64::INFINITY))
}
