//! The logarithm and power, within 0.52 units in the last place.
//!
//! Each takes the nearest entry of a table that is kept to extra precision, and corrects it by a short Taylor series.
//! The correction is so small that its own rounding hardly counts. A result that a float can hold is always exact.

use std::hint::select_unpredictable;

use super::{Double, ROUNDER, polynomial};
use crate::dispatch;

const MANTISSA_BITS: u32 = 52;
const TABLE_BITS: u32 = 8;
pub(super) const TABLE_SIZE: usize = 1 << TABLE_BITS;
/// Where an index into a table lies in a float's bits.
pub(super) const INDEX_SHIFT: u32 = MANTISSA_BITS - TABLE_BITS;

/// The exponential of anything nearer to zero is a normal float.
const USUAL_EXPONENT: f64 = 708.0;
/// From these on, it is infinite or zero.
const OVERFLOWING_EXPONENT: f64 = 710.0;
const UNDERFLOWING_EXPONENT: f64 = -746.0;

/// `2^(index÷TABLE_SIZE)`
#[derive(Clone, Copy)]
#[repr(C, align(16))]
pub(super) struct Root {
    /// The bits of the rounded value, less the index shifted into place.
    pub bits: u64,
    pub relative_error: f64,
}

/// The logarithm of the ratio between one root and the next.
pub(super) const STEP: Double = Double::LN_2.over(TABLE_SIZE as f64);

pub(super) static ROOTS: [Root; TABLE_SIZE] = {
    let step = STEP.exp();
    let mut table = [Root { bits: 0, relative_error: 0.0 }; TABLE_SIZE];
    let (mut index, mut root) = (0, Double::new(1.0));
    while index < TABLE_SIZE {
        let bits = root.high.to_bits() - ((index as u64) << INDEX_SHIFT);
        table[index] = Root { bits, relative_error: root.low / root.high };
        root = root.times(step);
        index += 1;
    }
    table
};

/// The exponential of `x + low` as `scale × (1 + correction)`. The exponent in the bits of `scale` may have wrapped.
#[inline(always)]
fn exp_parts(x: f64, low: f64) -> (u64, f64) {
    let rounded = x.mul_add(1.0 / STEP.high, ROUNDER);
    let steps = rounded - ROUNDER;
    let rest = steps.mul_add(-STEP.high, x) + steps.mul_add(-STEP.low, low);
    let root = &ROOTS[rounded.to_bits() as usize % TABLE_SIZE];
    let series = polynomial(rest, [1.0 / 2.0, 1.0 / 6.0, 1.0 / 24.0, 1.0 / 120.0]);
    let correction = rest + (rest * rest).mul_add(series, root.relative_error);
    (root.bits.wrapping_add(rounded.to_bits() << INDEX_SHIFT), correction)
}

#[inline(always)]
fn usual_exp_of_sum(x: f64, low: f64) -> (f64, bool) {
    let (scale, correction) = exp_parts(x, low);
    let scale = f64::from_bits(scale);
    (scale.mul_add(correction, scale), x.abs() < USUAL_EXPONENT)
}

/// The exponential of `x + low`, where it is near or beyond the ends of the floats.
#[cold]
fn extreme_exp(x: f64, low: f64) -> f64 {
    /// Scaling by this power of two, that of the least normal float, brings either end into range.
    const SHIFT: u64 = 1022 << MANTISSA_BITS;
    let (scale, correction) = exp_parts(x, low);
    match x {
        OVERFLOWING_EXPONENT.. => f64::INFINITY,
        0.0.. => {
            let scale = f64::from_bits(scale.wrapping_sub(SHIFT));
            scale.mul_add(correction, scale) / f64::MIN_POSITIVE
        }
        ..UNDERFLOWING_EXPONENT => 0.0,
        ..0.0 => {
            let scale = f64::from_bits(scale.wrapping_add(SHIFT));
            let mut result = scale.mul_add(correction, scale);
            if result < 1.0 {
                // Added to 1, it is rounded just once, at the place where a subnormal float ends.
                let sum = Double::ordered_sum(1.0, scale);
                result = (sum.high + scale.mul_add(correction, sum.low)) - 1.0;
            }
            result * f64::MIN_POSITIVE
        }
        _ => f64::NAN,
    }
}

/// The bits of the least mantissa, about `√0.5`. They put 1 in the middle of a table entry.
const LEAST_MANTISSA: u64 = 0x3FE6_A000_0000_0000 + (1 << (INDEX_SHIFT - 1));

/// A number near the mantissas that share a table entry.
#[derive(Clone, Copy)]
#[repr(C, align(32))]
struct Center {
    /// It has so few bits that `mantissa × reciprocal - 1` is exact.
    reciprocal: f64,
    log: Double,
}

/// Moves bits from `high` to `low`, so that `high` times any exponent, and sums of such numbers, are exact.
const fn shortened(number: Double) -> Double {
    let high = (number.high + 1536.0) - 1536.0;
    Double { high, low: (number.high - high) + number.low }
}

static CENTERS: [Center; TABLE_SIZE] = {
    let mut table = [Center { reciprocal: 0.0, log: Double::new(0.0) }; TABLE_SIZE];
    let mut index = 0;
    while index < TABLE_SIZE {
        let middle = f64::from_bits(LEAST_MANTISSA + ((2 * index as u64 + 1) << (INDEX_SHIFT - 1)));
        let grid = if middle < 1.0 { TABLE_SIZE } else { 2 * TABLE_SIZE } as f64;
        // Leaning towards 1 keeps the correction from being larger than a logarithm near zero.
        let lean = if middle < 1.0 { -0.01 } else { 0.0 };
        let reciprocal = ((grid / middle + lean + ROUNDER) - ROUNDER) / grid;
        table[index] = Center { reciprocal, log: shortened(Double::new(reciprocal).log().over(-1.0)) };
        index += 1;
    }
    table
};

/// The logarithm of a positive float, given by its bits, as `sum + (log(1+rest) - rest)`.
#[inline(always)]
fn log_parts(bits: u64) -> (Double, f64) {
    const LN_2: Double = shortened(Double::LN_2);
    const BIAS: u64 = 2048;
    let offset = bits.wrapping_sub(LEAST_MANTISSA);
    let biased_exponent = (offset >> MANTISSA_BITS) ^ BIAS;
    let exponent = f64::from_bits(ROUNDER.to_bits() | biased_exponent) - (ROUNDER + BIAS as f64);
    let mantissa = f64::from_bits(bits.wrapping_sub(offset >> MANTISSA_BITS << MANTISSA_BITS));
    let center = &CENTERS[(offset >> INDEX_SHIFT) as usize % TABLE_SIZE];
    let rest = mantissa.mul_add(center.reciprocal, -1.0);
    let Double { high, low } = Double::ordered_sum(exponent.mul_add(LN_2.high, center.log.high), rest);
    (Double { high, low: low + exponent.mul_add(LN_2.low, center.log.low) }, rest)
}

#[inline(always)]
fn is_positive_normal(x: f64) -> bool {
    x.to_bits().wrapping_sub(f64::MIN_POSITIVE.to_bits()) < f64::INFINITY.to_bits() - f64::MIN_POSITIVE.to_bits()
}

/// The bits that a positive float would have if exponents went on below those of normal floats.
fn normalized(x: f64) -> u64 {
    if x.is_normal() { x.to_bits() } else { (x * super::ALL_INTEGERS).to_bits().wrapping_sub(52 << MANTISSA_BITS) }
}

#[inline(always)]
fn rounded_log(bits: u64) -> f64 {
    let (sum, rest) = log_parts(bits);
    let series = polynomial(rest, [-1.0 / 2.0, 1.0 / 3.0, -1.0 / 4.0, 1.0 / 5.0, -1.0 / 6.0, 1.0 / 7.0]);
    sum.high + (rest * rest).mul_add(series, sum.low)
}

#[inline(always)]
pub fn usual_log(x: f64) -> (f64, bool) {
    (rounded_log(x.to_bits()), is_positive_normal(x))
}

pub fn log(x: f64) -> f64 {
    match x {
        0.0 => f64::NEG_INFINITY,
        f64::INFINITY => x,
        0.0.. => dispatch!(rounded_log(normalized(x))),
        _ => f64::NAN,
    }
}

/// `factor` times a logarithm, to the extra precision that an exponent needs.
#[inline(always)]
fn scaled_log(bits: u64, factor: f64) -> Double {
    let (sum, rest) = log_parts(bits);
    let square = Double::product(-0.5 * rest, rest);
    let head = Double::ordered_sum(sum.high, square.high);
    let series = polynomial(rest, [-2.0 / 3.0, 2.0 / 4.0, -2.0 / 5.0, 2.0 / 6.0, -2.0 / 7.0, 2.0 / 8.0]);
    let log = Double::ordered_sum(head.high, (square.high * rest).mul_add(series, sum.low + square.low + head.low));
    let Double { high, low } = Double::product(log.high, factor);
    Double { high, low: log.low.mul_add(factor, low) }
}

#[inline(always)]
pub fn usual_power(base: f64, exponent: f64) -> (f64, bool) {
    let log = scaled_log(base.abs().to_bits(), exponent);
    let (usual, is_usual) = usual_exp_of_sum(log.high, log.low);
    let (overflows, underflows) = (log.high >= OVERFLOWING_EXPONENT, log.high < UNDERFLOWING_EXPONENT);
    let magnitude = select_unpredictable(overflows, f64::INFINITY, select_unpredictable(underflows, 0.0, usual));
    let rounded = exponent + ROUNDER;
    let small_integer = (rounded - ROUNDER == exponent) & (exponent.abs() < ROUNDER / 4.0);
    let sign = base.to_bits() & (rounded.to_bits() << 63);
    let real = select_unpredictable((base > 0.0) | small_integer, magnitude.to_bits() | sign, f64::NAN.to_bits());
    let result = f64::from_bits(select_unpredictable(exponent == 2.0, (base * base).to_bits(), real));
    // Whether a large exponent is an integer is left to `unusual_power`.
    let is_settled = (is_usual | overflows | underflows) & ((base > 0.0) | (exponent.abs() < ROUNDER / 4.0));
    (result, is_settled & is_positive_normal(base.abs()) & exponent.is_finite() & (exponent != 0.5))
}

/// As C's `pow`, except that zero has no sign. Squares and square roots are correctly rounded.
#[inline]
pub fn power(base: f64, exponent: f64) -> f64 {
    if exponent == 2.0 {
        return base * base;
    }
    if exponent == 0.5 && base >= 0.0 {
        return base.sqrt();
    }
    let integer = exponent as i64;
    if base == 2.0 && integer as f64 == exponent && integer.unsigned_abs() <= 1022 {
        return f64::from_bits(1f64.to_bits().wrapping_add_signed(integer << MANTISSA_BITS));
    }
    if !exponent.is_finite() || exponent == 0.0 || !base.is_normal() {
        return unusual_power(base, exponent);
    }
    match dispatch!(usual_power(base, exponent)) {
        (result, true) => result,
        _ => unusual_power(base, exponent),
    }
}

fn unusual_power(base: f64, exponent: f64) -> f64 {
    let size = base.abs();
    if exponent == 0.0 || base == 1.0 {
        return 1.0;
    }
    if base.is_nan() || exponent.is_nan() || base < 0.0 && base.is_finite() && exponent.floor() != exponent {
        return f64::NAN;
    }
    let magnitude = if size == 1.0 {
        1.0
    } else if size == 0.0 || size.is_infinite() || exponent.is_infinite() {
        if (size > 1.0) == (exponent > 0.0) { f64::INFINITY } else { 0.0 }
    } else {
        let log = scaled_log(normalized(size), exponent);
        match usual_exp_of_sum(log.high, log.low) {
            (result, true) => result,
            _ => extreme_exp(log.high, log.low),
        }
    };
    let integer = exponent as i64;
    let is_odd = integer % 2 != 0 && integer as f64 == exponent && exponent.abs() < 2.0 * super::ALL_INTEGERS;
    if base < 0.0 && is_odd { -magnitude } else { magnitude }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::exp;
    use crate::testing::Random;

    /// How far `result` is from the exponential of `exact`, in units in its last place.
    fn exp_error(result: f64, exact: Double) -> f64 {
        let twos = (exact.high / Double::LN_2.high).round();
        let mantissa = exact.plus(Double::LN_2.times(Double::new(-twos))).exp();
        let unscaled = |x: f64| x * (-twos / 2.0).floor().exp2() * (-twos / 2.0).ceil().exp2();
        ((unscaled(result) - mantissa.high) - mantissa.low).abs() / unscaled(result.next_up() - result)
    }

    fn exact_log(x: f64) -> Double {
        let twos = x.log2().round();
        let mantissa = x * (-twos / 2.0).floor().exp2() * (-twos / 2.0).ceil().exp2();
        Double::new(mantissa).log().plus(Double::LN_2.times(Double::new(twos)))
    }

    #[test]
    fn errors_are_within_the_bound() {
        let mut random = Random::new(1);
        for round in 0..20_000 {
            let target = (random.fraction() * 1453.0 - 744.0) / [1.0, 30.0, 1e4][round % 3];
            assert!(exp_error(exp(target), Double::new(target)) <= 0.5, "exp {target}");
            let x = ((random.fraction() * 1453.0 - 744.0) / [1.0, 1e3, 1e5, 1e9][round % 4]).exp();
            let (result, exact) = (log(x), exact_log(x));
            let error = ((result - exact.high) - exact.low).abs();
            assert!(error < 0.52 * (result.abs().next_up() - result.abs()), "log {x}");
            let y = target / exact.high;
            assert!(exp_error(power(x, y), exact.times(Double::new(y))) < 0.52, "power {x} {y}");
        }
    }

    #[test]
    fn special_cases_are_those_of_c() {
        let sizes =
            [0.0, 5e-324, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 1024.0, 1e15 + 1.0, 9e15 + 1.0, 1e300, f64::INFINITY];
        let numbers = || sizes.into_iter().flat_map(|size| [size, -size]).chain([f64::NAN]);
        let close = |a: f64, b: f64| a == b || a.is_nan() && b.is_nan() || (a / b - 1.0).abs() < 3e-16;
        for x in numbers() {
            assert!(close(exp(x), x.exp()) && close(log(x), x.ln()), "{x}");
            numbers().for_each(|y| assert!(close(power(x, y), (x + 0.0).powf(y)), "{x} {y}"));
        }
    }

    #[test]
    fn integer_powers_are_exact() {
        for base in -40i64..=40 {
            for exponent in 0..54 {
                if let Some(exact) = base.checked_pow(exponent).filter(|exact| exact.unsigned_abs() <= 1 << 53) {
                    assert_eq!(power(base as f64, exponent.into()), exact as f64);
                }
            }
        }
    }
}
