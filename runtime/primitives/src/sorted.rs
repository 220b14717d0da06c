//! Shortcuts for long lists that are already in order. Finding that out takes one pass of vector comparisons, which for
//! most other lists ends within the first block.

use rasher_kernels::structure::{Int, Ints};
use rasher_kernels::with_ints;
use rasher_value::error::Result;
use rasher_value::{Array, Data, Prim, Value};

use super::leaves::call_apart;
use super::ordering::Direction;

/// A shorter list is searched as quickly without knowing.
const MIN_LENGTH: usize = 64;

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

fn is_monotonic(list: &Array) -> bool {
    fn either_way<T: PartialOrd>(list: &[T]) -> bool {
        in_order(if list.first() <= list.last() { Direction::Up } else { Direction::Down }, list)
    }
    match list.data() {
        Data::I8(list) => either_way(list),
        Data::I16(list) => either_way(list),
        Data::I32(list) => either_way(list),
        Data::F64(list) => either_way(list),
        Data::C8(list) => either_way(list),
        Data::C16(list) => either_way(list),
        Data::C32(list) => either_way(list),
        Data::Bit(_) | Data::Boxed(_) => false,
    }
}

/// `∊x` for a long list in which equal elements are together because it is in order.
#[inline]
pub fn firsts(x: &Value) -> Option<Result<Value>> {
    let list = x.as_array().filter(|list| list.rank() == 1 && list.count() >= MIN_LENGTH && is_monotonic(list))?;
    let mark = || {
        let part = |start| list.part(start, &[list.count() - 1]).map(Value::from);
        call_apart(Prim::Join, 1.into(), call_apart(Prim::NotEquals, part(0)?, part(1)?)?)
    };
    Some(mark())
}

/// Sets `counts[i]` to the number of times that `i` occurs, if the natural numbers are in order and in long runs.
pub fn tally(counts: &mut [i32], x: Ints) -> bool {
    /// A binary search takes about as long as counting this many.
    const MIN_RUN: usize = 24;
    with_ints!(x, x => {
        if x.len() < MIN_RUN * counts.len() || !in_order(Direction::Up, x) {
            return false;
        }
        let mut rest = x;
        for (number, count) in counts.iter_mut().enumerate() {
            let run = rest.partition_point(|own| own.wide() <= number as isize);
            (*count, rest) = (run as i32, &rest[run..]);
        }
        true
    })
}
