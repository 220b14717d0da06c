//! `)time`: timing code, and telling its warm-up from its steady state.

use std::time::Instant;

use rasher::internal::{Result, Session, Value};

use super::NAME;
use crate::units::{count, time};

/// Runs are timed in this many batches at most, so that reading the clock adds little to a short one.
const BATCHES: u64 = 200;
/// Warm-up ends with the first batch that is within this factor of the median of the later half.
const SETTLED: f64 = 1.2;

#[derive(Clone, Copy)]
struct Batch {
    runs: u64,
    seconds: f64,
}

impl Batch {
    fn each(self) -> f64 {
        self.seconds / self.runs as f64
    }

    fn sum(batches: &[Batch]) -> Batch {
        let (runs, seconds) = (batches.iter().map(|batch| batch.runs), batches.iter().map(|batch| batch.seconds));
        Batch { runs: runs.sum(), seconds: seconds.sum() }
    }
}

/// The time of a run that this fraction of the batches beat.
fn quantile(batches: &[Batch], fraction: f64) -> f64 {
    let mut times: Vec<f64> = batches.iter().map(|batch| batch.each()).collect();
    times.sort_by(f64::total_cmp);
    times[((times.len() - 1) as f64 * fraction).round() as usize]
}

/// The first run is an ordinary input, so what it defines stays. The rest call the code as a block, to parse it once.
pub fn measure(session: &mut Session, code: &str, runs: u64) -> Result<()> {
    let start = Instant::now();
    session.evaluate(NAME, code)?;
    let mut batches = vec![Batch { runs: 1, seconds: start.elapsed().as_secs_f64() }];
    if runs == 1 {
        return session.print_line(&format!("{} for one run; )time:N runs it N times", time(batches[0].seconds)));
    }
    let block = session.evaluate(NAME, &format!("{{𝕊: {code}\n}}"))?;
    session.enter(|vm| {
        let mut left = runs - 1;
        while left > 0 {
            let (runs, start) = (left.min(runs.div_ceil(BATCHES)), Instant::now());
            (0..runs).try_for_each(|_| vm.call1(&block, Value::from(0)).map(drop))?;
            batches.push(Batch { runs, seconds: start.elapsed().as_secs_f64() });
            left -= runs;
        }
        Ok(())
    })?;
    session.print_line(&report(&batches))
}

/// The first batch always counts as warm-up. There must be another.
fn report(batches: &[Batch]) -> String {
    let typical = quantile(&batches[batches.len() / 2..], 0.5);
    let slow = batches[1..].iter().take_while(|batch| batch.each() > SETTLED * typical).count();
    let (warm_up, steady) = batches.split_at(1 + slow);
    let [low, median, high] = [0.1, 0.5, 0.9].map(|fraction| time(quantile(steady, fraction)));
    let (first, warm_up) = (time(batches[0].seconds), Batch::sum(warm_up));
    format!(
        "steady:  {median} a run ({low} to {high}, over {})\nwarm-up: {} for {} (the first took {first})",
        count(Batch::sum(steady).runs, "run"),
        time(warm_up.seconds),
        count(warm_up.runs, "run"),
    )
}
