//! Sorting and searching.
//!
//! Positions are 32-bit, so no list here may be longer than `MAX_LENGTH`.

mod bins;
mod blocks;
mod buckets;
mod bytes;
mod direct;
#[cfg(target_arch = "x86_64")]
mod halving;
mod hash;
mod network;
mod runs;
mod scan;
mod search;
mod self_search;
mod sort;
mod span;
#[cfg(test)]
mod tests;
pub mod working;

pub use bins::bins;
pub(crate) use blocks::{BLOCK, Places};
pub use bytes::{MIN_SKIMMED, with_first_bytes};
pub(crate) use runs::mark_changes;
pub use runs::{mark_runs, may_be_monotonic, occurrences_of_bits, places_in_runs};
pub(crate) use scan::equal_to;
pub use scan::find;
pub use search::{index_of, member_of, progressive_index_of};
pub use self_search::{classify, mark_firsts, occurrence_count};
pub use sort::{Digits, float_from_key, float_key, grade, grade_wide, sort, sort_wide};

/// A key: equal ones have equal bits.
pub trait Key: bytemuck::Pod + Send + Sync + Ord + From<i8> + Into<i64> {
    type Hash: direct::Word;
}

macro_rules! keys {
    ($($key:ty: $hash:ty),*) => {$(
        impl Key for $key {
            type Hash = $hash;
        }
    )*};
}
keys!(i8: u32, i16: u32, i32: u32, i64: u64);

pub const MAX_LENGTH: usize = i32::MAX as usize - 1;
