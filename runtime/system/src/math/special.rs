//! The functions of `•math` that no library has in the form that BQN needs.

use rasher_kernels::math::{self, ALL_INTEGERS, Double};

pub fn arc_cosh(x: f64) -> f64 {
    if x >= 1.0 { libm::acosh(x) } else { f64::NAN }
}

fn is_integer(x: f64) -> bool {
    x.is_finite() && x.floor() == x
}

/// Every factorial that a float holds, correctly rounded.
static FACTORIALS: [f64; 171] = {
    let (mut table, mut product, mut n) = ([1.0; 171], Double::new(1.0), 1);
    while n < table.len() {
        product = product.times(Double::new(n as f64));
        table[n] = product.high;
        n += 1;
    }
    table
};

pub fn factorial(x: f64) -> f64 {
    match FACTORIALS.get(x as usize) {
        Some(&exact) if x as usize as f64 == x => exact,
        _ => libm::tgamma(x + 1.0),
    }
}

pub fn log_factorial(x: f64) -> f64 {
    libm::lgamma(x + 1.0)
}

/// Where the factorial or its logarithm reaches `target` as it rises from its least value, or else NaN.
pub fn solve(function: fn(f64) -> f64, target: f64) -> f64 {
    const LOWEST_POINT: f64 = 0.461_632_144_968_362_3;
    if target == f64::INFINITY {
        return target;
    }
    if target.is_nan() || target < function(LOWEST_POINT) {
        return f64::NAN;
    }
    // Positive floats are in the order of their bits.
    let (mut low, mut high) = (LOWEST_POINT.to_bits(), f64::MAX.to_bits());
    while low < high {
        let middle = low.midpoint(high);
        if function(f64::from_bits(middle)) < target { low = middle + 1 } else { high = middle }
    }
    let root = f64::from_bits(low);
    if function(root.round()) == target && root >= 0.5 { root.round() } else { root }
}

/// A product with more factors than this is taken from the gamma function. For integers it would be infinite.
const MAX_FACTORS: f64 = 1100.0;

/// `n` choose `k`, extended to all numbers as the limit of the quotient of factorials.
pub fn binomial(n: f64, k: f64) -> f64 {
    let alternating = |power: f64, magnitude: f64| if power % 2.0 == 0.0 { magnitude } else { -magnitude };
    match (is_integer(n), is_integer(k)) {
        (true, true) if n < 0.0 && k >= 0.0 => alternating(k, falling_product(k - n - 1.0, k.min(-n - 1.0))),
        (true, true) if n < 0.0 && k <= n => alternating(n - k, falling_product(-k - 1.0, (n - k).min(-n - 1.0))),
        (true, true) if k > n => 0.0,
        (_, true) if k < 0.0 && !n.is_nan() => 0.0,
        (true, true) => falling_product(n, k.min(n - k)),
        (false, true) if k <= MAX_FACTORS && !n.is_nan() => falling_product(n, k),
        _ => {
            let direct = factorial(n) / factorial(k) / factorial(n - k);
            let [(top, top_sign), (left, left_sign), (right, right_sign)] =
                [n, k, n - k].map(|x| libm::lgamma_r(x + 1.0));
            let by_logarithms = f64::from(top_sign * left_sign * right_sign) * math::exp(top - left - right);
            if direct.is_normal() { direct } else { by_logarithms }
        }
    }
}

/// `n×(n-1)×…` over `1×2×…`, with `factors` of each.
fn falling_product(n: f64, factors: f64) -> f64 {
    let mut product = Double::new(1.0);
    for index in 0..factors.min(MAX_FACTORS) as u32 {
        let (factor, divisor) = (Double::new(n).plus(Double::new(-f64::from(index))), f64::from(index + 1));
        let next = product.over(divisor).times(factor);
        // Extra precision turns an overflow into NaN.
        product = if next.high.is_finite() { next } else { Double::new(product.high * (n - f64::from(index))) };
    }
    product.high
}

pub fn gcd(mut w: f64, mut x: f64) -> Result<f64, &'static str> {
    if !(is_integer(w) && is_integer(x) && w >= 0.0 && x >= 0.0) {
        return Err("natural numbers");
    }
    while w.max(x) >= ALL_INTEGERS && x != 0.0 {
        (w, x) = (x, w % x);
    }
    if x == 0.0 {
        return Ok(w);
    }
    let (mut w, mut x) = (w as u64, x as u64);
    while x != 0 {
        (w, x) = (x, w % x);
    }
    Ok(w as f64)
}
