//! Arithmetic on single numbers: the definition that every kernel and all compiled code must match.
//!
//! Results may be negative zero, but none depends on the sign of a zero argument. Given NaNs without a payload, as
//! values have, no result has one. Comparisons with NaN are false, except for `≠`.

use rasher_kernels::math::{self, ALL_INTEGERS};
pub use rasher_kernels::math::{exp, log, maximum, minimum, power};
use rasher_value::{Prim, exact_integer};

/// For `prim.is_monadic_arithmetic()`.
#[inline(always)]
pub fn monadic(prim: Prim, x: f64) -> f64 {
    match prim {
        Prim::Add => x,
        Prim::Subtract => 0.0 - x,
        Prim::Multiply => f64::from(i32::from(x > 0.0) - i32::from(x < 0.0)),
        Prim::Divide => divide(1.0, x),
        Prim::Power => exp(x),
        Prim::Root => x.sqrt(),
        Prim::Minimum => floor(x),
        Prim::Maximum => 0.0 - floor(-x),
        Prim::Modulus => x.abs(),
        Prim::Span => 1.0 - x,
        _ => unreachable!("not a monadic arithmetic function"),
    }
}

/// For `prim.is_dyadic_arithmetic()`.
#[inline(always)]
pub fn dyadic(prim: Prim, w: f64, x: f64) -> f64 {
    let boolean = |holds: bool| if holds { 1.0 } else { 0.0 };
    match prim {
        Prim::Add => w + x,
        Prim::Subtract => w - x,
        Prim::Multiply | Prim::And => w * x,
        Prim::Divide => divide(w, x),
        Prim::Power => power(w, x),
        Prim::Root => power(x, divide(1.0, w)),
        // `if x < w { x } else { w }`, so with a NaN the result is `w`.
        Prim::Minimum => minimum(w, x),
        // `if w > x { w } else { x }`, so with a NaN the result is `x`.
        Prim::Maximum => maximum(w, x),
        Prim::Modulus => modulus(w, x),
        Prim::Span => 1.0 + (w - x),
        Prim::Or => (w + x) - w * x,
        Prim::Less => boolean(w < x),
        Prim::Greater => boolean(w > x),
        Prim::NotEquals => boolean(w != x),
        Prim::Equals => boolean(w == x),
        Prim::LessEquals => boolean(w <= x),
        Prim::GreaterEquals => boolean(w >= x),
        _ => unreachable!("not a dyadic arithmetic function"),
    }
}

/// Adding zero makes a negative zero positive.
#[inline(always)]
pub fn divide(w: f64, x: f64) -> f64 {
    w / (x + 0.0)
}

/// `f64::floor` is a library call on baseline x86-64.
#[inline(always)]
pub fn floor(x: f64) -> f64 {
    if cfg!(not(target_arch = "x86_64")) {
        x.floor()
    } else if x.abs() < ALL_INTEGERS {
        let shift = ALL_INTEGERS.copysign(x);
        let nearest = (x + shift) - shift;
        // Either case is as likely as the other, so this must not branch.
        nearest - f64::from(u8::from(nearest > x))
    } else {
        x
    }
}

/// `x - w×⌊x÷w`, computed exactly and then rounded. It has the sign of `w`.
#[inline(always)]
pub fn modulus(w: f64, x: f64) -> f64 {
    match (exact_integer(w), exact_integer(x)) {
        (Some(w @ 1..), Some(x)) if w & (w - 1) == 0 => (x & (w - 1)) as f64,
        (Some(w @ 1..), Some(x)) => x.rem_euclid(w) as f64,
        _ => math::modulus(w, x),
    }
}
