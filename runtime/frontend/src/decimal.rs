//! Decimal text to the nearest float, at any length.

/// Rust's parser stops reading an exponent at about 65,536. That matters only where as many digits make up for it.
const MAX_PLAIN_LENGTH: usize = 10_000;
/// Beyond this power of ten, every number is zero or infinite.
const MAX_POWER: i64 = 1000;

/// As `str::parse`.
pub fn parse_decimal(text: &str) -> Option<f64> {
    let number = text.parse().ok()?;
    if text.len() <= MAX_PLAIN_LENGTH {
        return Some(number);
    }
    let Some((mantissa, exponent)) = text.split_once(['e', 'E']) else { return Some(number) };
    // It is a valid integer, so a failure is an overflow.
    let exponent = exponent.parse().unwrap_or(if exponent.starts_with('-') { i64::MIN } else { i64::MAX });

    // Move the point to just before the first digit that is not zero.
    let (sign, magnitude) = mantissa.split_at(mantissa.starts_with(['-', '+']).into());
    let (whole, fraction) = magnitude.split_once('.').unwrap_or((magnitude, ""));
    let digits = [whole, fraction].concat();
    let digits = digits.trim_start_matches('0');
    let power = exponent.saturating_add(digits.len() as i64 - fraction.len() as i64).clamp(-MAX_POWER, MAX_POWER);
    format!("{sign}0.{digits}e{power}").parse().ok()
}
