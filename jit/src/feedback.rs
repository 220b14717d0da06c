//! The guesses that compiled code rests on, and which of them have proved wrong.

use foldhash::HashMap;

/// What a guard assumed. Exits are counted under these names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Reason {
    /// The code had never run.
    Unreached,
    /// A value was not of the type seen.
    Type,
    /// A number was not an integer of the size seen.
    NotInteger,
    /// An integer result was too large to be exact.
    Overflow,
    /// A division left a remainder.
    Inexact,
    /// An argument was outside of the domain that the fast path covers.
    Domain,
    /// An index was negative or out of range.
    Index,
    /// An array had another element type or rank.
    ArrayType,
    /// A short list had another length.
    Length,
    /// Another function was called.
    Callee,
    /// A number within a function had another value.
    Operand,
    /// A namespace had other fields.
    Namespace,
    /// Two variables or arrays that were one were not.
    Alias,
    /// A modifier was given arguments that its model does not cover.
    Unusual,
    /// A check that was moved ahead of a loop failed.
    Hoisted,
    /// The program is about to raise an error.
    Error,
}

/// A place in the inlined code: a hash of the instructions on the way to it.
pub type Path = u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Guess {
    pub path: Path,
    pub reason: Reason,
}

/// For each guess, how many steps to fall back: at least one for each compilation in which it failed.
#[derive(Debug, Default)]
pub struct Feedback(HashMap<Guess, u8>);

impl Feedback {
    pub fn failures(&self, guess: Guess) -> u8 {
        self.0.get(&guess).copied().unwrap_or(0)
    }

    pub fn record(&mut self, guess: Guess, steps: u8) {
        let failures = self.0.entry(guess).or_insert(0);
        *failures = failures.saturating_add(steps);
    }
}
