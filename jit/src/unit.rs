//! One compilation: its machine code, and what its exits need.

use std::cell::{Cell, OnceCell};
use std::rc::{Rc, Weak};

use crate::backend::Code;
use crate::driver::Target;
use crate::exit::Record;
use crate::feedback::Guess;
use crate::ir::Function;
use crate::stats::Tally;
use crate::symbol::{Roots, Snapshot};

pub struct Unit {
    pub code: OnceCell<Code>,
    pub exits: Vec<Record>,
    pub snapshots: Vec<Snapshot>,
    pub roots: Roots,
    /// How often each exit has been taken.
    taken: Vec<Cell<u32>>,
    pub tally: Option<Rc<Tally>>,
    target: Weak<Target>,
    is_loop: bool,
}

impl Unit {
    pub fn new(
        function: &Function,
        snapshots: Vec<Snapshot>,
        roots: Roots,
        tally: Option<Rc<Tally>>,
        target: &Rc<Target>,
    ) -> Unit {
        let record = |exit: &crate::ir::Exit| Record {
            kind: exit.kind,
            snapshot: exit.snapshot as usize,
            saved: exit.saved().map(|value| (value, function[value].ty, exit.owned.contains(&value))).collect(),
        };
        Unit {
            code: OnceCell::new(),
            exits: function.exits.iter().map(record).collect(),
            snapshots,
            roots,
            taken: vec![Cell::new(0); function.exits.len()],
            tally,
            target: Rc::downgrade(target),
            is_loop: target.is_loop(),
        }
    }

    pub fn is_loop(&self) -> bool {
        self.is_loop
    }

    pub fn note_exit(&self, exit: usize, guess: Guess) {
        self.taken[exit].set(self.taken[exit].get().saturating_add(1));
        self.tally.iter().for_each(|tally| tally.note_exit(guess.reason));
        if let Some(target) = self.target.upgrade() {
            target.note_exit(self, guess, self.taken[exit].get());
        }
    }

    /// The guesses that have failed.
    pub fn failures(&self) -> foldhash::HashSet<Guess> {
        let failed = self.exits.iter().zip(&self.taken).filter(|(_, taken)| taken.get() > 0);
        failed
            .filter_map(
                |(record, _)| if let crate::ir::ExitKind::Resume(guess) = record.kind { Some(guess) } else { None },
            )
            .collect()
    }
}
