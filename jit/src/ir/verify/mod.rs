//! Checks that a function is well formed. Debug builds run these after each pass.

mod references;
mod replay;
mod types;

use super::Function;

/// Whether `passes::ownership` has run.
#[derive(Clone, Copy, PartialEq)]
pub enum Counting {
    Implicit,
    Explicit,
}

pub fn verify(function: &Function, counting: Counting) -> Result<(), String> {
    types::verify(function)?;
    replay::verify(function)?;
    match counting {
        Counting::Implicit => Ok(()),
        Counting::Explicit => references::verify(function),
    }
}

#[cfg(test)]
mod tests;
