//! Searching and sorting more cells than the kernels can number, a piece at a time.
//!
//! The functions take the most cells that a piece may have, so that tests can use few.

use rasher_kernels::order::MAX_LENGTH;
use rasher_value::error::Result;
use rasher_value::{Array, Prim, Value};

use super::cells::{joined, product};
use super::ordering::Direction;
use super::{dyadic, monadic, replicate, search, take};

/// The kernels can take a piece of each argument together. Bits are cut between words.
pub const PIECE: usize = MAX_LENGTH / 2 / 64 * 64;

/// A search of a principal array for the cells of a value.
type Search<'a> = &'a dyn Fn(&Array, Value) -> Result<Value>;

/// Whether the arguments of a search could have too many cells between them.
#[inline(always)]
pub fn are_needed(principal: &Array, sought: &Value) -> bool {
    principal.count() + sought.count() > MAX_LENGTH
}

/// The argument, if it has elements and too many major cells.
#[inline(always)]
pub fn too_long(x: &Value) -> Option<&Array> {
    x.as_array().filter(|x| x.count() > MAX_LENGTH && x.length() > MAX_LENGTH)
}

/// Runs of major cells, each with the position of its first. There is at least one.
fn pieces(x: &Array, piece: usize) -> impl Iterator<Item = Result<(usize, Array)>> {
    let cut = move |start: usize| Ok((start, take::slice(x, 0, start, piece.min(x.length() - start))?));
    (0..x.length().max(1)).step_by(piece).map(cut)
}

fn join_each(x: &Array, piece: usize, mut f: impl FnMut(Array) -> Result<Value>) -> Result<Value> {
    let mut results = pieces(x, piece).map(|piece| f(piece?.1)).collect::<Result<Vec<_>>>()?;
    monadic(Prim::Join)(Array::list(&mut results).into())
}

/// `search(principal, sought)`, for a function that treats each cell of `sought` alone.
#[cold]
fn for_each_sought(principal: &Array, sought: Value, piece: usize, search: Search) -> Result<Value> {
    let frame = sought.rank().saturating_sub(principal.rank() - 1);
    let (frame, cell) = sought.shape().split_at(frame);
    if product(frame) <= piece {
        return search(principal, sought);
    }
    let cells = sought.clone().into_array().reshaped(&joined([&[product(frame)], cell]))?;
    Ok(join_each(&cells, piece, |cells| search(principal, cells.into()))?.into_array().reshaped(frame)?.into())
}

/// Searches each piece of `principal`. `merge` takes a piece's position, the result before it, and its own.
fn for_each_principal(
    principal: &Array,
    sought: Value,
    piece: usize,
    search: Search,
    merge: impl Fn(usize, Value, Value) -> Result<Value>,
) -> Result<Value> {
    pieces(principal, piece).try_fold(Value::NOTHING, |so_far, part| {
        let (start, part) = part?;
        let found = for_each_sought(&part, sought.clone(), piece, search)?;
        if start == 0 { Ok(found) } else { merge(start, so_far, found) }
    })
}

/// `principal⊐sought`, from an `index_of` for pieces.
#[cold]
pub fn index_of(principal: &Array, sought: Value, piece: usize, index_of: Search) -> Result<Value> {
    for_each_principal(principal, sought, piece, index_of, |start, so_far, found| {
        let is_missing = dyadic(Prim::Equals)(so_far.clone(), start.into())?;
        dyadic(Prim::Add)(so_far, dyadic(Prim::Multiply)(is_missing, found)?)
    })
}

/// `sought∊principal`, likewise.
#[cold]
pub fn member_of(principal: &Array, sought: Value, piece: usize, member_of: Search) -> Result<Value> {
    for_each_principal(principal, sought, piece, member_of, |_, so_far, found| dyadic(Prim::Or)(so_far, found))
}

/// `principal⍋sought` or `principal⍒sought`, likewise.
#[cold]
pub fn bins(principal: &Array, sought: Value, piece: usize, bins: Search) -> Result<Value> {
    for_each_principal(principal, sought, piece, bins, |start, so_far, found| {
        if found.count() > 0 {
            // This fails if the order breaks between two pieces.
            let seam = take::slice(principal, 0, start - 1, 2)?;
            bins(&seam, seam.clone().into())?;
        }
        dyadic(Prim::Add)(so_far, found)
    })
}

/// `⍷x`. The distinct cells of all the pieces must be few enough for the kernels.
#[cold]
pub fn deduplicate(x: &Array, piece: usize) -> Result<Value> {
    search::deduplicate_whole(join_each(x, piece, |part| search::deduplicate_whole(part.into()))?)
}

/// `⊐x`. The distinct cells must be no more than a piece.
#[cold]
pub fn classify(x: &Array, piece: usize) -> Result<Value> {
    let mut seen: Value = take::slice(x, 0, 0, 0)?.into();
    join_each(x, piece, |part| {
        // A cell with NaN is not found even in itself, so the new classes are counted instead of searched for.
        let (distinct, before) = (search::deduplicate_whole(part.clone().into())?, seen.shape()[0]);
        let found = dyadic(Prim::IndexOf)(seen.clone(), distinct.clone())?;
        let is_new = dyadic(Prim::Equals)(found.clone(), before.into())?;
        let offsets = dyadic(Prim::Multiply)(is_new.clone(), search::occurrence_count(is_new.clone())?)?;
        seen = dyadic(Prim::Join)(seen.clone(), replicate::replicate(is_new, distinct)?)?;
        dyadic(Prim::Select)(
            search::classify(part.into())?,
            dyadic(Prim::Add)(found, offsets)?.into_array().squeeze().into(),
        )
    })
}

/// `∊x`, likewise.
#[cold]
pub fn mark_firsts(x: &Array, piece: usize) -> Result<Value> {
    let mut seen: Value = take::slice(x, 0, 0, 0)?.into();
    join_each(x, piece, |part| {
        let is_seen = dyadic(Prim::MemberOf)(part.clone().into(), seen.clone())?;
        let firsts = dyadic(Prim::Greater)(search::mark_firsts(part.clone().into())?, is_seen)?;
        seen = dyadic(Prim::Join)(seen.clone(), replicate::replicate(firsts.clone(), part.into())?)?;
        Ok(firsts)
    })
}

/// Sorts a list of integers or characters by counting each of its distinct elements.
#[cold]
pub fn sort(direction: Direction, x: &Array, piece: usize) -> Result<Value> {
    let distinct = deduplicate(x, piece)?;
    let distinct = monadic(direction.choose(Prim::And, Prim::Or))(distinct)?;
    let counts = pieces(x, piece).try_fold(0.into(), |so_far, part| {
        let counts = replicate::count_indices(dyadic(Prim::IndexOf)(distinct.clone(), part?.1.into())?)?;
        dyadic(Prim::Add)(so_far, dyadic(Prim::Take)(distinct.count().into(), counts)?)
    })?;
    replicate::replicate(counts, distinct)
}

#[cfg(test)]
mod tests {
    use rasher_kernels::testing::Random;

    use super::*;
    use crate::matches;

    #[test]
    fn pieces_agree_with_the_whole() {
        let random = &mut Random::new(7);
        for round in 0..300 {
            let (piece, cell) = (1 + random.below(9), &[2][..round % 2]);
            let frames = [vec![random.below(30)], (0..random.below(3)).map(|_| random.below(8)).collect()];
            let [w, x] = frames.map(|frame| {
                Array::build(&[&frame, cell].concat(), |out| out.fill_with(|| random.below(6) as i32 - 2)).unwrap()
            });
            let (left, right) = (|| Value::from(w.clone()), || Value::from(x.clone()));
            let agree = |actual: Result<Value>, expected: Result<Value>| {
                assert!(matches(&actual.unwrap(), &expected.unwrap()), "round {round}");
            };
            let find = |w: &Array, x| dyadic(Prim::IndexOf)(w.clone().into(), x);
            agree(index_of(&w, right(), piece, &find), find(&w, right()));
            let is_in = |w: &Array, x| dyadic(Prim::MemberOf)(x, w.clone().into());
            agree(member_of(&w, right(), piece, &is_in), is_in(&w, right()));
            let place = |w: &Array, x| dyadic(Prim::BinsUp)(w.clone().into(), x);
            let sorted = monadic(Prim::And)(left()).unwrap().into_array();
            agree(bins(&sorted, right(), piece, &place), place(&sorted, right()));
            assert_eq!(bins(&w, right(), piece, &place).is_ok(), place(&w, right()).is_ok(), "round {round}");
            agree(deduplicate(&w, piece), monadic(Prim::Find)(left()));
            // Dividing 0 by itself gives NaN.
            for cells in [left(), dyadic(Prim::Divide)(left(), monadic(Prim::Modulus)(left()).unwrap()).unwrap()] {
                agree(classify(cells.as_array().unwrap(), piece), search::classify(cells.clone()));
                agree(mark_firsts(cells.as_array().unwrap(), piece), search::mark_firsts(cells.clone()));
            }
            if cell.is_empty() {
                agree(sort(Direction::Up, &w, piece), monadic(Prim::And)(left()));
                agree(sort(Direction::Down, &w, piece), monadic(Prim::Or)(left()));
            }
        }
    }
}
