//! The exponential, correctly rounded.
//!
//! The usual form finds it to 66 bits, and rounds both ends of the interval that it must lie in. If they agree, that is
//! the answer. For about one argument in 5,000 they do not, and `pxfm` works it out to many more bits.

use super::ROUNDER;
use super::exponential::{INDEX_SHIFT, ROOTS, STEP, TABLE_SIZE};
use crate::dispatch;
use crate::stream::{Stream, zip};

/// For anything nearer to zero, neither the result nor its small correction overflows or loses bits to underflow.
const USUAL_EXPONENT: f64 = 690.0;
/// A bound on the relative error before the last rounding. The terms left out of the series come to at most
/// `(ln 2÷512)⁶÷720`, which is 0.64×2⁻⁶⁶, and all the roundings to less than 2⁻⁶⁹.
const MAX_ERROR: f64 = 1.0 / (1u128 << 66) as f64;

/// One float, or a vector of them.
trait Floats: Copy {
    fn splat(number: f64) -> Self;
    fn plus(self, other: Self) -> Self;
    fn minus(self, other: Self) -> Self;
    fn times(self, other: Self) -> Self;
    /// `self × factor + term`, rounded once.
    fn fused(self, factor: Self, term: Self) -> Self;
}

impl Floats for f64 {
    #[inline(always)]
    fn splat(number: f64) -> f64 {
        number
    }

    #[inline(always)]
    fn plus(self, other: f64) -> f64 {
        self + other
    }

    #[inline(always)]
    fn minus(self, other: f64) -> f64 {
        self - other
    }

    #[inline(always)]
    fn times(self, other: f64) -> f64 {
        self * other
    }

    #[inline(always)]
    fn fused(self, factor: f64, term: f64) -> f64 {
        self.mul_add(factor, term)
    }
}

/// The nearest number of steps, in the low bits of the result.
#[inline(always)]
fn nearest_step<F: Floats>(x: F) -> F {
    x.fused(F::splat(1.0 / STEP.high), F::splat(ROUNDER))
}

/// Both ends of the interval, rounded. `scale` is the exponential of the nearest step, but for its `relative_error`.
#[inline(always)]
fn bounds<F: Floats>(x: F, scale: F, relative_error: F) -> (F, F) {
    // The result is `scale` times the exponential of `high + low`, where `high` is exact.
    let steps = nearest_step(x).minus(F::splat(ROUNDER));
    let high = steps.fused(F::splat(-STEP.high), x);
    let low = steps.fused(F::splat(-STEP.low), relative_error);
    let rest = high.plus(low);
    let square = rest.times(rest);
    let first_terms = rest.fused(F::splat(1.0 / 6.0), F::splat(1.0 / 2.0));
    let last_terms = rest.fused(F::splat(1.0 / 120.0), F::splat(1.0 / 24.0));
    let tail = square.fused(square.fused(last_terms, first_terms), low);

    // That is `scale × (1 + high + tail)`. What the first two terms lose in their sum is added to the third.
    let head = scale.fused(high, scale);
    let remainder = scale.fused(tail, scale.fused(high, scale.minus(head)));
    (head.plus(scale.fused(F::splat(-MAX_ERROR), remainder)), head.plus(scale.fused(F::splat(MAX_ERROR), remainder)))
}

#[inline(always)]
fn usual_exp(x: f64) -> (f64, bool) {
    let step = nearest_step(x).to_bits();
    let root = &ROOTS[step as usize % TABLE_SIZE];
    let (least, most) = bounds(x, f64::from_bits(root.bits.wrapping_add(step << INDEX_SHIFT)), root.relative_error);
    (least, (least == most) & (x.abs() < USUAL_EXPONENT))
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

/// The exponentials of a stream, written as by `zip`.
///
/// # Safety
/// As for `zip`, with floats.
pub(crate) unsafe fn exp_of_stream(x: Stream, out: *mut f64, len: usize) -> usize {
    #[cfg(target_arch = "x86_64")]
    if !x.repeats && crate::Simd::current() >= crate::Simd::Avx2 {
        // SAFETY: the caller's promise, and the CPU has the instructions.
        unsafe { avx2::exp_of_list(x.data.cast(), out, len) };
        return len;
    }
    // SAFETY: the caller's promise.
    unsafe {
        zip::<f64, f64, f64, 8>(
            x,
            x,
            out,
            len,
            #[inline(always)]
            |_, x| usual_exp(x),
        )
    }
}

/// The compiler's own vector code reads the table one field at a time, and takes nearly twice as long.
#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use super::{Floats, INDEX_SHIFT, ROOTS, USUAL_EXPONENT, bounds, nearest_step, unusual_exp, usual_exp};

    const LANES: usize = 4;
    const _: () = assert!(ROOTS.len() == 1 << u8::BITS);

    /// It is made only in `exp_of_list`, where the CPU has AVX2 and FMA.
    #[derive(Clone, Copy)]
    struct Vector(__m256d);

    impl Floats for Vector {
        #[inline(always)]
        fn splat(number: f64) -> Vector {
            // SAFETY: see the type.
            Vector(unsafe { _mm256_set1_pd(number) })
        }

        #[inline(always)]
        fn plus(self, other: Vector) -> Vector {
            // SAFETY: see the type.
            Vector(unsafe { _mm256_add_pd(self.0, other.0) })
        }

        #[inline(always)]
        fn minus(self, other: Vector) -> Vector {
            // SAFETY: see the type.
            Vector(unsafe { _mm256_sub_pd(self.0, other.0) })
        }

        #[inline(always)]
        fn times(self, other: Vector) -> Vector {
            // SAFETY: see the type.
            Vector(unsafe { _mm256_mul_pd(self.0, other.0) })
        }

        #[inline(always)]
        fn fused(self, factor: Vector, term: Vector) -> Vector {
            // SAFETY: see the type.
            Vector(unsafe { _mm256_fmadd_pd(self.0, factor.0, term.0) })
        }
    }

    /// `usual_exp` of each lane, with a bit for each that is sure.
    #[inline]
    #[target_feature(enable = "avx2,fma")]
    fn usual_exps(x: __m256d) -> (__m256d, i32) {
        let steps = nearest_step(Vector(x)).0;
        // SAFETY: a lane's first byte is its index in the table, and a root is two aligned words. Volatile reads go
        // through memory, which is faster than taking a register apart.
        let root = |lane: usize| unsafe {
            let index = (&raw const steps).cast::<u8>().add(lane * size_of::<f64>()).read_volatile();
            _mm_load_pd((&raw const ROOTS[usize::from(index)]).cast())
        };
        let (even, odd) = (_mm256_set_m128d(root(2), root(0)), _mm256_set_m128d(root(3), root(1)));
        let exponent = _mm256_slli_epi64::<{ INDEX_SHIFT as i32 }>(_mm256_castpd_si256(steps));
        let scale = _mm256_castsi256_pd(_mm256_add_epi64(_mm256_castpd_si256(_mm256_unpacklo_pd(even, odd)), exponent));
        let (least, most) = bounds(Vector(x), Vector(scale), Vector(_mm256_unpackhi_pd(even, odd)));

        let size = _mm256_andnot_pd(_mm256_set1_pd(-0.0), x);
        let is_usual = _mm256_cmp_pd::<_CMP_LT_OQ>(size, _mm256_set1_pd(USUAL_EXPONENT));
        (least.0, _mm256_movemask_pd(_mm256_and_pd(_mm256_cmp_pd::<_CMP_EQ_OQ>(least.0, most.0), is_usual)))
    }

    #[cold]
    #[inline(never)]
    fn mend(x: [f64; LANES], results: [f64; LANES], sure: i32) -> [f64; LANES] {
        std::array::from_fn(|lane| if sure >> lane & 1 == 1 { results[lane] } else { unusual_exp(x[lane]) })
    }

    /// # Safety
    /// The CPU must have AVX2 and FMA. `x` and `out` must have `len` elements, and be apart or the same.
    #[target_feature(enable = "avx2,fma")]
    pub unsafe fn exp_of_list(x: *const f64, out: *mut f64, len: usize) {
        let whole = len - len % LANES;
        // SAFETY: the caller's promise. Each element is read before its result is written.
        unsafe {
            for index in (0..whole).step_by(LANES) {
                let (results, sure) = usual_exps(_mm256_loadu_pd(x.add(index)));
                if sure == (1 << LANES) - 1 {
                    _mm256_storeu_pd(out.add(index), results);
                } else {
                    let arguments = x.add(index).cast::<[f64; LANES]>().read_unaligned();
                    out.add(index).cast::<[f64; LANES]>().write_unaligned(mend(
                        arguments,
                        bytemuck::cast(results),
                        sure,
                    ));
                }
            }
            for index in whole..len {
                let argument = x.add(index).read_unaligned();
                let (result, is_sure) = usual_exp(argument);
                out.add(index).write_unaligned(if is_sure { result } else { unusual_exp(argument) });
                crate::stay_scalar();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::arith::{EXP, Operand, apply};
    use crate::math::Double;
    use crate::testing::Random;
    use crate::{Column, ColumnMut, for_each_level};

    /// By its series, to about 95 bits.
    fn reference(x: f64) -> f64 {
        let twos = (x / Double::LN_2.high).round();
        Double::new(x).plus(Double::LN_2.times(Double::new(-twos))).exp().high * twos.exp2()
    }

    #[test]
    fn every_result_is_correctly_rounded_and_few_are_doubtful() {
        let mut random = Random::new(2);
        let mut argument = |round: usize| (random.fraction() * 1400.0 - 700.0) / [1.0, 30.0, 1e3, 1e9][round % 4];
        let arguments: Vec<f64> = (0..200_003).map(&mut argument).collect();
        let expected: Vec<f64> = arguments.iter().map(|&x| reference(x)).collect();
        let doubtful = arguments.iter().filter(|&&x| x.abs() < USUAL_EXPONENT && !usual_exp(x).1).count();
        assert!((1..arguments.len() / 2000).contains(&doubtful), "{doubtful}");
        for_each_level(|_| {
            let mut results = vec![0.0; arguments.len()];
            let (x, out) = (Operand::List(Column::of(&arguments)), ColumnMut::of(&mut results));
            assert_eq!(apply(&EXP, Operand::Number(0.0), x, out, 0), arguments.len());
            for ((&x, result), &expected) in arguments.iter().zip(results).zip(&expected) {
                assert_eq!((result, exp(x)), (expected, expected), "{x}");
            }
        });
    }
}
