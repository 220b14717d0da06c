//! About how many bytes the kernels allocate, for keys of `width` bytes. They cannot fail, so callers ask first.

use super::hash::MIN_SPLIT;
use super::search::MAX_COMPARED;

/// For each key that is hashed, or packed with its position.
const PER_KEY: usize = 32;
const POSITION: usize = size_of::<i32>();

/// Keys this narrow index a table of a fixed size.
const MAX_TABLED: usize = 2;

#[inline]
pub fn sort(width: usize, length: usize) -> usize {
    if width <= MAX_TABLED { 0 } else { length * width }
}

#[inline]
pub fn grade(width: usize, length: usize) -> usize {
    if width == 1 { 0 } else { length * PER_KEY }
}

/// For Classify, Mark Firsts and Occurrence Count.
#[inline]
pub fn self_search(width: usize, length: usize) -> usize {
    if width <= MAX_TABLED { 0 } else { length * PER_KEY }
}

/// For Index of and Member of.
#[inline]
pub fn search(width: usize, principal: usize, sought: usize) -> usize {
    if width <= MAX_TABLED || principal.min(sought) <= MAX_COMPARED {
        0
    } else if principal < MIN_SPLIT || sought < MIN_SPLIT.min(principal / 8) {
        principal.min(MIN_SPLIT) * PER_KEY
    } else {
        (principal + sought) * PER_KEY
    }
}

#[inline]
pub fn progressive_search(width: usize, principal: usize, sought: usize) -> usize {
    if width <= MAX_TABLED { principal * POSITION } else { (principal + sought) * PER_KEY }
}
