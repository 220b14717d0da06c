//! What it costs to call a compiled BQN function from Rust: `cargo bench --bench call`.

use std::hint::black_box;
use std::time::Instant;

use rasher::{Bqn, Result, Value};

/// A round is short, so that on a busy machine most are not preempted.
const CALLS: u32 = 10_000;
const ROUNDS: usize = 1001;

/// Prints the median time of a call. The first rounds also get the function compiled.
fn measure(name: &str, mut call: impl FnMut(f64) -> Result<Value>) -> Result<()> {
    let mut round = || {
        let start = Instant::now();
        let count = (0..CALLS).try_fold(0.0, |x, _| f64::try_from(call(black_box(x))?))?;
        assert_eq!(count, f64::from(CALLS));
        Ok(start.elapsed().as_secs_f64() * 1e9 / f64::from(CALLS))
    };
    let mut times = (0..ROUNDS).map(|_| round()).collect::<Result<Vec<_>>>()?;
    times.sort_by(f64::total_cmp);
    println!("{:6.1} ns  {name}", times[ROUNDS / 2]);
    Ok(())
}

fn main() -> Result<()> {
    let mut bqn = Bqn::new();
    let [increment, add, apply] = bqn.eval("{𝕩+1}‿{𝕨+𝕩}‿{𝕎𝕩}")?.try_into()?;
    let closure = Value::function(|_, _, x| Ok((f64::try_from(x)? + 1.0).into()));
    measure("{𝕩+1}", |x| bqn.call1(&increment, x))?;
    measure("{𝕨+𝕩}", |x| bqn.call2(&add, 1, x))?;
    measure("{𝕎𝕩}, with a Rust closure", |x| bqn.call2(&apply, &closure, x))
}
