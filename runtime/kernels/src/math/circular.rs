//! Sine and cosine, within 0.51 units in the last place: the nearest of a table of angles, then the addition formula.

use super::{Double, ROUNDER, polynomial};
use crate::dispatch;

/// The number of angles in a full turn.
const TURN: usize = 256;
const STEP: Double = Double::PI.over(TURN as f64 / 2.0);
/// What `STEP` leaves out.
const STEP_ERROR: f64 = -2.9947698097183397e-33 / (TURN as f64 / 2.0);
/// Larger angles need more bits of π than these, and go to the system's library.
const MAX_USUAL: f64 = 1e9;

/// The sine and cosine of each angle.
static ANGLES: [[Double; 2]; TURN] = {
    let mut sines = [Double::new(0.0); TURN];
    let mut index = 1;
    while index <= TURN / 4 {
        let angle = STEP.times(Double::new(index as f64));
        let sine = Double::series(angle, angle.times(angle).over(-1.0), 1, 2);
        (sines[index], sines[TURN / 2 - index]) = (sine, sine);
        (sines[TURN / 2 + index], sines[TURN - index]) = (sine.over(-1.0), sine.over(-1.0));
        index += 1;
    }
    let mut table = [[Double::new(0.0); 2]; TURN];
    index = 0;
    while index < TURN {
        table[index] = [sines[index], sines[(index + TURN / 4) % TURN]];
        index += 1;
    }
    table
};

/// The sine of `x` and `phase` more steps.
#[inline(always)]
fn shifted_sin(x: f64, phase: usize) -> (f64, bool) {
    let rounded = x.mul_add(1.0 / STEP.high, ROUNDER);
    let steps = rounded - ROUNDER;
    let middle = Double::product(steps, -STEP.low);
    let Double { high: rest, low } = Double::sum(steps.mul_add(-STEP.high, x), middle.high);
    let low = low + steps.mul_add(-STEP_ERROR, middle.low);

    let [sine, cosine] = &ANGLES[(rounded.to_bits() as usize).wrapping_add(phase) % TURN];
    let square = rest * rest;
    let cos_tail = square * polynomial(square, [-1.0 / 2.0, 1.0 / 24.0, -1.0 / 720.0]);
    let sin_tail = (square * rest).mul_add(polynomial(square, [-1.0 / 6.0, 1.0 / 120.0, -1.0 / 5040.0]), low);
    let head = cosine.high.mul_add(rest, sine.high);
    let head_error = cosine.high.mul_add(rest, sine.high - head);
    let tail = cosine.high.mul_add(sin_tail, cosine.low.mul_add(rest, sine.low));
    (head + (sine.high.mul_add(cos_tail, tail) + head_error), x.abs() < MAX_USUAL)
}

#[inline(always)]
pub fn usual_sin(x: f64) -> (f64, bool) {
    shifted_sin(x, 0)
}

#[inline(always)]
pub fn usual_cos(x: f64) -> (f64, bool) {
    shifted_sin(x, TURN / 4)
}

pub fn sin(x: f64) -> f64 {
    if x.abs() < MAX_USUAL { dispatch!(usual_sin(x).0) } else { x.sin() }
}

pub fn cos(x: f64) -> f64 {
    if x.abs() < MAX_USUAL { dispatch!(usual_cos(x).0) } else { x.cos() }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Random;

    #[test]
    fn errors_are_within_the_bound() {
        let mut random = Random::new(2);
        for round in 0..10_000 {
            let x = (random.fraction() - 0.5) * [8.0, 0.1][round % 2];
            let ratio = Double::product(x, -x);
            let exact = [Double::series(Double::new(x), ratio, 1, 2), Double::series(Double::new(1.0), ratio, 0, 2)];
            for (result, exact) in [sin(x), cos(x)].into_iter().zip(exact) {
                let error = ((result - exact.high) - exact.low).abs();
                assert!(error < 0.51 * (result.abs().next_up() - result.abs()), "{x}");
            }
        }
    }

    #[test]
    fn large_angles_near_zeros_agree_with_the_system() {
        let mut random = Random::new(3);
        for round in 0..10_000 {
            let x = random.below(1 << (round % 32)) as f64 * std::f64::consts::FRAC_PI_2;
            for (result, expected) in [(sin(x), x.sin()), (cos(x), x.cos())] {
                assert!(result.to_bits().abs_diff(expected.to_bits()) <= 1, "{x}");
            }
        }
    }
}
