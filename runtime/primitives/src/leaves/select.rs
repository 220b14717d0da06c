//! Select, Replicate and Indices on short arguments, a cell at a time.

use rasher_kernels::stay_scalar;
use rasher_kernels::structure::Int;
use rasher_value::Prim::*;
use rasher_value::short::{Item, Storage, Writer};
use rasher_value::{Array, Elem, Element, MIN_NARROWED, Prim, Value};

use super::structure::{Cells, MAX_STEPS};
use super::{Classes, Leaf, Stored};
use crate::cells::like;

const BITS: Classes = Classes::lists(&[Elem::Bit]);
const INTEGERS: Classes = Classes::lists(&[Elem::I8, Elem::I16, Elem::I32]);

pub const LEAVES: &[&[Leaf]] = &[
    for_each_storage!(on_cells, 1),
    for_each_storage!(on_cells, 2),
    for_each_storage!(on_one_cell),
    &[
        leaf!(Replicate, Classes::NOTHING, BITS, |_, x| indices(x.as_array()?.only_word()?)),
        leaf!(Replicate, Classes::NOTHING, INTEGERS, |_, x| with_integers!(x, counts => indices_of_counts(counts))),
    ],
];

/// Runs generic code on the elements of an array of integers.
macro_rules! with_integers {
    ($value:expr, $slice:ident => $body:expr) => {
        rasher_kernels::with_ints!($crate::arguments::ints($value.as_array()?)?, $slice => $body)
    };
}

pub(super) use with_integers;

const fn on_cells<S: Storage, const R: usize>() -> [Leaf; 5] {
    [
        leaf!(Select, INTEGERS, S::CELLS[R], |w, x| {
            let x = Cells::<S, R>::of(x)?;
            with_integers!(w, indices => select(indices.iter().map(|index| index.position(x.length)), &x))
        }),
        leaf!(Select, BITS, S::CELLS[R], |w, x| {
            let word = w.as_array()?.only_word()?;
            select((0..w.count()).map(|at| (word >> at & 1) as usize), &Cells::<S, R>::of(x)?)
        }),
        leaf!(Replicate, BITS, S::CELLS[R], |w, x| {
            let (mask, cells) = (w.as_array()?.only_word()?, Cells::<S, R>::of(x)?);
            filter(Some(mask).filter(|_| w.count() == cells.length)?, &cells)
        }),
        leaf!(Replicate, INTEGERS, S::CELLS[R], |w, x| {
            let x = Cells::<S, R>::of(x).filter(|x| x.length == w.count() && x.length <= MAX_STEPS / 2)?;
            with_integers!(w, counts => replicate(|at| counts[at].wide() as usize, total(counts)?, &x))
        }),
        leaf!(Replicate, Classes::NUMBER, S::CELLS[R], |w, x| {
            let (x, times) = (Cells::<S, R>::of(x)?, w.as_natural()?);
            replicate(|_| times, times.checked_mul(x.length).filter(|_| x.length <= MAX_STEPS / 2)?, &x)
        }),
    ]
}

const fn on_one_cell<S: Storage>() -> [Leaf; 4] {
    #[inline(always)]
    fn unit<S: Storage>(index: i32, x: Cells<S, 1>) -> Option<Value> {
        let mut out = x.writer([])?;
        x.prepend(&mut out, index.position(x.length))?;
        x.finish(out)
    }
    #[inline(always)]
    fn row<S: Storage>(index: i32, x: Cells<S, 2>) -> Option<Value> {
        /// A longer row is a view.
        const MAX_BYTES: usize = 256;
        let mut out = x.writer([Some(x.width).filter(|width| width * S::SIZE <= MAX_BYTES)?])?;
        x.prepend(&mut out, index.position(x.length))?;
        x.finish(out)
    }
    [
        leaf!(Select, Classes::NOTHING, S::LIST, |_, x| unit::<S>(0, Cells::of(x)?)),
        leaf!(Select, Classes::NUMBER, S::LIST, |w, x| unit::<S>(i32::from_value(w)?, Cells::of(x)?)),
        leaf!(Select, Classes::NOTHING, S::TABLE, |_, x| row::<S>(0, Cells::of(x)?)),
        leaf!(Select, Classes::NUMBER, S::TABLE, |w, x| row::<S>(i32::from_value(w)?, Cells::of(x)?)),
    ]
}

#[inline(always)]
pub(super) fn select<S: Storage, const R: usize>(
    positions: impl DoubleEndedIterator<Item = usize> + ExactSizeIterator,
    x: &Cells<S, R>,
) -> Option<Value> {
    let mut out = x.writer(x.with_length(Some(positions.len()).filter(|&count| count <= MAX_STEPS)?))?;
    for position in positions.rev() {
        x.prepend(&mut out, position)?;
    }
    x.finish(out)
}

/// The cells where a word has ones.
#[inline(always)]
pub(super) fn filter<S: Storage, const R: usize>(mut mask: u64, x: &Cells<S, R>) -> Option<Value> {
    let ones = mask.count_ones() as usize;
    if ones == x.length {
        return Some(x.array.clone().into());
    } else if R == 2 && ones == 0 {
        return like(x.array, &x.with_length(0)).ok().map(Value::from);
    }
    let mut out = x.writer(x.with_length(Some(ones).filter(|&ones| ones <= MAX_STEPS)?))?;
    while let Some(last) = mask.checked_ilog2() {
        x.prepend(&mut out, last as usize)?;
        mask ^= 1 << last;
    }
    x.finish(out)
}

/// The sum of a few counts, if none is negative.
#[inline(always)]
fn total<I: Int>(counts: &[I]) -> Option<usize> {
    let (mut total, mut union) = (0, 0);
    for count in counts {
        (total, union) = (total + count.wide(), union | count.wide());
        stay_scalar();
    }
    (union >= 0).then_some(total as usize)
}

#[inline(always)]
fn replicate<S: Storage, const R: usize>(
    count: impl Fn(usize) -> usize,
    total: usize,
    x: &Cells<S, R>,
) -> Option<Value> {
    let mut out = x.writer(x.with_length(total))?;
    for position in (0..x.length).rev() {
        match R {
            1 => out.copies(x.source, position, count(position)),
            _ => (0..count(position)).try_for_each(|_| x.prepend(&mut out, position))?,
        }
    }
    x.finish(out)
}

#[inline(always)]
fn indices(mut mask: u64) -> Option<Value> {
    let ones = Some(mask.count_ones() as usize).filter(|&ones| ones < MIN_NARROWED)?;
    let next = |_| {
        let position = mask.trailing_zeros() as i32;
        mask &= mask.wrapping_sub(1);
        stay_scalar();
        position
    };
    Some(Array::small_list(ones, next).into())
}

#[inline(always)]
fn indices_of_counts<I: Int>(counts: &[I]) -> Option<Value> {
    let total = total(Some(counts).filter(|counts| counts.len() <= MAX_STEPS)?)?;
    let mut out = Writer::<i32, 1>::new(Elem::I32, [Some(total).filter(|&total| total <= 2 * MAX_STEPS)?])?;
    for (position, count) in counts.iter().enumerate().rev() {
        out.repeat(Item::integer(position as i32), count.wide() as usize);
    }
    Some(out.finish().into())
}
