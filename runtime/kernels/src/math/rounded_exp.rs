//! The exponential, correctly rounded.
//!
//! The usual form finds it to 66 bits, and rounds both ends of the interval that it must lie in. If they agree, that is
//! the answer. For about one argument in 5,000 they do not, and `pxfm` works it out to many more bits.

use std::hint::black_box;
use std::mem::MaybeUninit;

use super::exponential::{INDEX_SHIFT, ROOTS, Root, STEP, TABLE_SIZE};
use super::{ROUNDER, polynomial};
use crate::dispatch;
use crate::stream::{Stream, zip};

/// For anything nearer to zero, neither the result nor its small correction overflows or loses bits to underflow.
const USUAL_EXPONENT: f64 = 690.0;
/// A bound on the relative error before the last rounding. The terms left out of the series come to at most
/// `(ln 2÷512)⁶÷720`, which is 0.64×2⁻⁶⁶, and all the roundings to less than 2⁻⁶⁹.
const MAX_ERROR: f64 = 1.0 / (1u128 << 66) as f64;

/// The nearest number of steps, in the low bits of the result.
#[inline(always)]
fn nearest_step(x: f64) -> f64 {
    x.mul_add(1.0 / STEP.high, ROUNDER)
}

#[inline(always)]
fn root_index(x: f64) -> usize {
    nearest_step(x).to_bits() as usize % TABLE_SIZE
}

#[inline(always)]
fn exp_from_root(x: f64, root: Root) -> (f64, bool) {
    let rounded = nearest_step(x);
    let steps = rounded - ROUNDER;
    let scale = f64::from_bits(root.bits.wrapping_add(rounded.to_bits() << INDEX_SHIFT));

    // The result is `scale` times the exponential of `high + low`, where `high` is exact.
    let high = steps.mul_add(-STEP.high, x);
    let low = steps.mul_add(-STEP.low, root.relative_error);
    let rest = high + low;
    let tail = (rest * rest).mul_add(polynomial(rest, [1.0 / 2.0, 1.0 / 6.0, 1.0 / 24.0, 1.0 / 120.0]), low);

    // That is `scale × (1 + high + tail)`. The first two terms are summed without loss.
    let head = scale.mul_add(high, scale);
    let lost = scale.mul_add(high, scale - head);
    let least = head + scale.mul_add(tail - MAX_ERROR, lost);
    let most = head + scale.mul_add(tail + MAX_ERROR, lost);
    (least, (least == most) & (x.abs() < USUAL_EXPONENT))
}

#[inline(always)]
fn usual_exp(x: f64) -> (f64, bool) {
    exp_from_root(x, ROOTS[root_index(x)])
}

#[cold]
fn unusual_exp(x: f64) -> f64 {
    match x {
        ..-746.0 => 0.0,
        710.0.. => f64::INFINITY,
        _ if x.is_nan() => f64::NAN,
        _ => pxfm::f_exp(x),
    }
}

pub fn exp(x: f64) -> f64 {
    match dispatch!(usual_exp(x)) {
        (result, true) => result,
        _ => unusual_exp(x),
    }
}

/// Enough elements for the passes to overlap their work, and few enough to stay in the first-level cache.
const BLOCK: usize = 64;

/// Reading the table in a pass of its own keeps the arithmetic from waiting for it, which saves a fifth of the time.
#[inline(always)]
fn exp_of_block(x: &[f64; BLOCK], results: &mut [f64; BLOCK]) {
    let mut indices = [0; BLOCK];
    for lane in 0..BLOCK {
        indices[lane] = root_index(x[lane]);
    }
    // Otherwise the compiler would join the passes again.
    let indices = black_box(&indices);
    let mut roots = [MaybeUninit::<Root>::uninit(); BLOCK];
    for lane in 0..BLOCK {
        roots[lane].write(ROOTS[indices[lane] % TABLE_SIZE]);
    }
    let roots = black_box(&roots);
    let mut are_all_sure = true;
    for lane in 0..BLOCK {
        // SAFETY: the last pass wrote every lane.
        let (result, is_sure) = exp_from_root(x[lane], unsafe { roots[lane].assume_init() });
        results[lane] = result;
        are_all_sure &= is_sure;
    }
    if !are_all_sure {
        for lane in 0..BLOCK {
            if !usual_exp(x[lane]).1 {
                results[lane] = unusual_exp(x[lane]);
            }
        }
    }
}

/// The exponentials of a stream, written as by `zip`.
///
/// # Safety
/// As for `zip`, with floats.
pub(crate) unsafe fn exp_of_stream(x: Stream, out: *mut f64, len: usize) -> usize {
    let whole = if x.repeats { 0 } else { len - len % BLOCK };
    // SAFETY: the caller's promise. A block is read whole before its results are written.
    unsafe {
        if whole > 0 {
            dispatch!(for start in (0..whole).step_by(BLOCK) {
                let block = x.data.cast::<f64>().add(start).cast::<[f64; BLOCK]>().read_unaligned();
                let mut results = [0.0; BLOCK];
                exp_of_block(&block, &mut results);
                out.add(start).cast::<[f64; BLOCK]>().write_unaligned(results);
            });
        }
        let rest = x.skip(whole * size_of::<f64>());
        whole
            + zip::<f64, f64, f64, 8>(
                rest,
                rest,
                out.add(whole),
                len - whole,
                #[inline(always)]
                |_, x| usual_exp(x),
            )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::for_each_level;
    use crate::math::Double;
    use crate::testing::Random;

    /// By its series, to about 95 bits.
    fn reference(x: f64) -> f64 {
        let twos = (x / Double::LN_2.high).round();
        Double::new(x).plus(Double::LN_2.times(Double::new(-twos))).exp().high * twos.exp2()
    }

    #[test]
    fn every_result_is_correctly_rounded_and_few_are_doubtful() {
        let mut random = Random::new(2);
        let mut argument = |round: usize| (random.fraction() * 1400.0 - 700.0) / [1.0, 30.0, 1e3, 1e9][round % 4];
        let arguments: Vec<f64> = (0..BLOCK * 3000).map(&mut argument).collect();
        let expected: Vec<f64> = arguments.iter().map(|&x| reference(x)).collect();
        let doubtful = arguments.iter().filter(|&&x| x.abs() < USUAL_EXPONENT && !usual_exp(x).1).count();
        assert!((1..arguments.len() / 2000).contains(&doubtful), "{doubtful}");
        for_each_level(|_| {
            let mut results = arguments.clone();
            let data = results.as_mut_ptr();
            // SAFETY: the result takes the place of the list.
            assert_eq!(unsafe { exp_of_stream(Stream::list(data.cast()), data, results.len()) }, results.len());
            for ((&x, result), &expected) in arguments.iter().zip(results).zip(&expected) {
                assert_eq!((result, exp(x)), (expected, expected), "{x}");
            }
        });
    }
}
