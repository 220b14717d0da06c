//! Quantities, written for people.

/// Three significant digits, and the largest of the units that leaves at least 1.
fn scaled(mut amount: f64, step: f64, units: &[&str]) -> String {
    let mut unit = 0;
    while amount >= 999.5 && unit + 1 < units.len() {
        (amount, unit) = (amount / step, unit + 1);
    }
    let decimals = usize::from(amount < 99.95) + usize::from(amount < 9.995);
    format!("{amount:.decimals$} {}", units[unit])
}

pub fn time(seconds: f64) -> String {
    scaled(seconds * 1e9, 1e3, &["ns", "µs", "ms", "s"])
}

pub fn bytes(count: usize) -> String {
    scaled(count as f64 / 1024.0, 1024.0, &["KiB", "MiB", "GiB"])
}

/// `1 run`, `2 runs`
pub fn count(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
