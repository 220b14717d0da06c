//! Numbers of about 106 bits, as the sum of two floats. The compiler builds this module's tables with them.

/// `high + low`, where `high` is that sum rounded.
#[derive(Clone, Copy, Debug)]
pub struct Double {
    pub high: f64,
    pub low: f64,
}

impl Double {
    pub(super) const LN_2: Double = Double::new(2.0).log();
    pub(super) const PI: Double = Double { high: std::f64::consts::PI, low: 1.2246467991473532e-16 };

    pub const fn new(high: f64) -> Double {
        Double { high, low: 0.0 }
    }

    /// The exact sum.
    #[inline(always)]
    pub(super) const fn sum(a: f64, b: f64) -> Double {
        let high = a + b;
        let from_b = high - a;
        Double { high, low: (a - (high - from_b)) + (b - from_b) }
    }

    /// The exact sum, if `a` is zero or at least as large as `b`.
    #[inline(always)]
    pub(super) const fn ordered_sum(a: f64, b: f64) -> Double {
        let high = a + b;
        Double { high, low: (a - high) + b }
    }

    /// The exact product.
    #[inline(always)]
    pub(super) const fn product(a: f64, b: f64) -> Double {
        let high = a * b;
        Double { high, low: a.mul_add(b, -high) }
    }

    pub const fn plus(self, other: Double) -> Double {
        let Double { high, low } = Double::sum(self.high, other.high);
        Double::sum(high, low + (self.low + other.low))
    }

    pub const fn times(self, other: Double) -> Double {
        let Double { high, low } = Double::product(self.high, other.high);
        Double::ordered_sum(high, low + (self.high * other.low + self.low * other.high))
    }

    pub const fn over(self, divisor: f64) -> Double {
        let high = self.high / divisor;
        Double::ordered_sum(high, ((-high).mul_add(divisor, self.high) + self.low) / divisor)
    }

    /// The sum of `first × ratio^k ÷ (start+1)(start+2)…(start+k×stride)` over every `k` that matters.
    pub(super) const fn series(first: Double, ratio: Double, start: u32, stride: u32) -> Double {
        let (mut sum, mut term, mut factor) = (first, first, start);
        while term.high.abs() > 1e-33 {
            term = term.times(ratio);
            let last = factor + stride;
            while factor < last {
                factor += 1;
                term = term.over(factor as f64);
            }
            sum = sum.plus(term);
        }
        sum
    }

    /// The exponential of a small number.
    pub(super) const fn exp(self) -> Double {
        Double::series(Double::new(1.0), self, 0, 1)
    }

    /// The logarithm of a float near 1, as twice the inverse hyperbolic tangent of `(x-1)÷(x+1)`.
    pub(super) const fn log(self) -> Double {
        let denominator = Double::sum(self.high, 1.0);
        let ratio = Double::new(self.high - 1.0).over(denominator.high);
        let ratio = ratio.plus(Double::new(-ratio.high * denominator.low / denominator.high));
        let square = ratio.times(ratio);
        let (mut sum, mut power, mut degree) = (ratio, ratio, 1.0);
        while power.high.abs() > 1e-33 {
            power = power.times(square);
            degree += 2.0;
            sum = sum.plus(power.over(degree));
        }
        sum.plus(sum)
    }
}
