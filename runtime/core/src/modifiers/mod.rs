//! The primitive modifiers, called with their operands and arguments at once.

pub mod each;
pub mod fold;
pub mod rank;
pub mod scan;
