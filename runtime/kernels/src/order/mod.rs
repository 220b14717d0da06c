//! Sorting and searching.
//!
//! Positions are 32-bit, so no list here may be longer than `MAX_LENGTH`.

mod bins;
mod buckets;
#[cfg(target_arch = "x86_64")]
mod halving;
mod hash;
mod network;
mod scan;
mod search;
mod sort;
#[cfg(test)]
mod tests;
pub mod working;

pub use bins::{bins, bins_of_bytes};
pub use scan::find;
pub use search::{
    Key, byte_positions, classify, index_of, mark_firsts, member_of, occurrence_count, progressive_index_of,
};
pub use sort::{Digits, float_from_key, float_key, grade, grade_wide, sort, sort_wide};

pub const MAX_LENGTH: usize = i32::MAX as usize - 1;
