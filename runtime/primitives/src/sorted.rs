//! Shortcuts for long lists that are already in order. Finding that out takes one pass of vector comparisons, which for
//! most other lists ends within the first block.

use rasher_kernels::order as kernels;
use rasher_value::{Array, Value};

use super::ordering::Direction;

/// A shorter list is searched as quickly without knowing.
const MIN_LENGTH: usize = 32;

/// Whether each element is at most, or at least, the next. NaN is neither.
pub fn in_order<T: PartialOrd>(direction: Direction, list: &[T]) -> bool {
    const FIRST_BLOCK: usize = 16;
    const BLOCK: usize = 2048;
    let rest = list.get(1..).unwrap_or(&[]);
    let (lower, higher) = direction.choose((&list[..rest.len()], rest), (rest, &list[..rest.len()]));
    let first = rest.len().min(FIRST_BLOCK);
    let holds = |(lower, higher): (&[T], &[T])| {
        rasher_kernels::dispatch!(lower.iter().zip(higher).fold(true, |all, (lower, higher)| all & (lower <= higher)))
    };
    lower[..first].iter().zip(higher).all(|(lower, higher)| lower <= higher)
        && lower[first..].chunks(BLOCK).zip(higher[first..].chunks(BLOCK)).all(holds)
}

/// `∊x` for a long list in which equal elements are together because it is in order.
#[inline]
pub fn firsts(x: &Value) -> Option<Array> {
    let is_long = |list: &&Array| list.rank() == 1 && list.count() >= MIN_LENGTH && list.elem().is_plain();
    let list = x.as_array().filter(is_long).filter(|list| kernels::may_be_monotonic(list.column()))?;
    let mut is_monotonic = false;
    let marks = Array::build_bits(&[list.count()], |out| is_monotonic = kernels::mark_runs(out, list.column())).ok()?;
    is_monotonic.then_some(marks)
}
