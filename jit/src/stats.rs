//! What `--jit-stats` reports.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::fmt::Write;
use std::rc::Rc;
use std::time::Duration;

use crate::build::Refusal;
use crate::feedback::Reason;

/// The record of one compilation. It outlives the code.
#[derive(Default)]
pub struct Tally {
    pub name: String,
    pub operations: Cell<usize>,
    /// Zero until the code is in use.
    pub bytes: Cell<usize>,
    /// On the main thread, then in Cranelift.
    pub times: [Cell<Duration>; 2],
    /// Compiled code adds to this itself.
    pub runs: Cell<u64>,
    exits: RefCell<BTreeMap<Reason, u64>>,
}

impl Tally {
    pub fn named(name: String) -> Tally {
        Tally { name, ..Tally::default() }
    }

    pub fn note_exit(&self, reason: Reason) {
        *self.exits.borrow_mut().entry(reason).or_insert(0) += 1;
    }
}

#[derive(Default)]
pub struct Stats {
    pub units: Vec<Rc<Tally>>,
    /// The time that each formula of a fused loop took to compile.
    pub formulas: Vec<Duration>,
    pub refusals: Vec<(String, Refusal)>,
}

impl Refusal {
    /// Why a profile says that a block was not compiled.
    pub fn explanation(self) -> &'static str {
        match self {
            Refusal::TooLarge => "its block is too large to compile; split it into smaller functions",
            Refusal::NotHotEnough => {
                "its block is large or mostly calls primitives, and had not run enough to repay it"
            }
            Refusal::DynamicScope => "its block names •Eval, •ScopedEval, •Using or •ReBQN, or is within one that does",
            Refusal::Backend => "this system does not allow machine code to be generated",
        }
    }
}

fn counts(counts: &BTreeMap<Reason, u64>) -> String {
    let entries: Vec<String> = counts.iter().map(|(reason, count)| format!("{reason:?} {count}")).collect();
    if entries.is_empty() { "none".into() } else { entries.join(", ") }
}

impl Stats {
    pub fn report(&self) -> String {
        let milliseconds = |time: Duration| time.as_secs_f64() * 1e3;
        let total = |stage: usize| milliseconds(self.units.iter().map(|unit| unit.times[stage].get()).sum());
        let mut exits = BTreeMap::new();
        let mut text = format!("{:>12} {:>6} {:>7} {:>7}  unit\n", "runs", "ops", "bytes", "ms");
        for unit in &self.units {
            let time = milliseconds(unit.times[0].get() + unit.times[1].get());
            let (runs, operations, bytes) = (unit.runs.get(), unit.operations.get(), unit.bytes.get());
            let _ = write!(text, "{runs:>12} {operations:>6} {bytes:>7} {time:>7.2}  {}", unit.name);
            let own = unit.exits.borrow();
            own.iter().for_each(|(&reason, count)| *exits.entry(reason).or_insert(0) += count);
            text += &if own.is_empty() { "\n".into() } else { format!("  (exits: {})\n", counts(&own)) };
        }
        for (name, refusal) in &self.refusals {
            let _ = writeln!(text, "not compiled: {name} ({refusal:?})");
        }
        let ran = self.units.iter().filter(|unit| unit.runs.get() > 0).count();
        let _ = writeln!(text, "compiled: {} units, of which {ran} ran", self.units.len());
        let _ = writeln!(text, "compile time: {:.2} ms building, {:.2} ms in Cranelift", total(0), total(1));
        if !self.formulas.is_empty() {
            let time = milliseconds(self.formulas.iter().sum());
            let _ = writeln!(text, "fused loops: {} compiled in {time:.2} ms", self.formulas.len());
        }
        text + &format!("exits: {}\n", counts(&exits))
    }
}
