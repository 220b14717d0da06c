//! Modifiers that loop within a lane. With an arithmetic operand, the plain modifier runs down the rows of the batch.
//! Any other loop is written out: its operand is called on a batch for each element or cell.

use rasher_primitives::cells::{Shape, joined, product};
use rasher_primitives::pick::offset;
use rasher_value::{Array, Form, Prim, Value};

use super::batch::{Batch, are_alike};
use super::{Lifted, Lifter, Stop, require};
use crate::modifiers::rank::{frame_rank, levels};
use crate::modifiers::{fold, scan};

/// A longer loop is lifted by itself, in each lane.
const MAX_UNROLLED: usize = 64;

/// The longer of two shapes, if the other is a prefix of it and the loop over it can be written out.
fn agreed(w: &[usize], x: &[usize]) -> Option<Shape> {
    let (short, long) = if w.len() > x.len() { (x, w) } else { (w, x) };
    (long.starts_with(short) && (1..=MAX_UNROLLED).contains(&product(long))).then(|| Shape::from_slice(long))
}

impl Lifter<'_> {
    /// `w F prim G x`, for a modifier that is neither a combinator nor a branch.
    pub(super) fn looping(&mut self, prim: Prim, f: &Batch, g: &Batch, w: Batch, x: Batch) -> Lifted {
        let are_same = [f, g, &w, &x].iter().all(|batch| batch.same().is_some());
        if are_same && f.block().is_none() {
            return self.modifier_in_turn(prim, f, g, w, x);
        }
        let arithmetic = f.prim().filter(|prim| prim.is_dyadic_arithmetic());
        let (is_dyadic, are_dense) = (!w.is_nothing(), w.dense_shape().and(x.dense_shape()).is_some());
        match (prim, arithmetic) {
            (Prim::Fold | Prim::Insert | Prim::Scan, Some(f)) if !is_dyadic && matches!(x, Batch::Arrays(_)) => {
                return self.reduce(prim, f, x);
            }
            (Prim::Fold, Some(f)) if !is_dyadic && let Some(result) = self.fold_filtered(f, &x)? => return Ok(result),
            (Prim::Table, Some(f)) if are_dense => return self.table(f, w, x),
            (Prim::Each, Some(f)) if are_dense && (w.is_array() || x.is_array()) => return self.primitive(f, w, x),
            _ => {}
        }
        let unrolled = match prim {
            Prim::Each | Prim::Table => self.each(f, &w, &x, prim == Prim::Table && is_dyadic)?,
            Prim::Fold => self.fold(f, &w, &x)?,
            Prim::Insert => self.insert(f, &w, &x)?,
            Prim::Scan => self.scan(f, &w, &x)?,
            Prim::Cells => self.rank(f, [-1, -1], &w, &x)?,
            Prim::Rank if let Some(ranks) = g.same().filter(|g| g.is_data()) => {
                self.rank(f, levels("⎉", ranks, is_dyadic)?, &w, &x)?
            }
            Prim::Under if !is_dyadic => self.amend(f, g, &x)?,
            _ => None,
        };
        unrolled.map_or_else(|| self.modifier_in_turn(prim, f, g, w, x), Ok)
    }

    /// Fold, Insert or Scan with an arithmetic operand, on `Batch::Arrays`.
    pub(super) fn reduce(&mut self, modifier: Prim, f: Prim, x: Batch) -> Lifted {
        let Batch::Arrays(data) = x else { return Err(Stop::Declined) };
        require(if modifier == Prim::Fold { data.rank() == 2 } else { data.rank() >= 2 })?;
        self.budget.save_calls(self.lanes, true);
        self.budget.step(self.lanes, data.count() / self.lanes)?;
        let plain = if modifier == Prim::Scan { scan::scan } else { fold::insert };
        Batch::dense(plain(self.vm, &f.into(), None, data.into())?.into_array(), modifier != Prim::Fold)
    }

    /// An arithmetic table of dense batches, as leading axis arithmetic with copies of `x`.
    pub(super) fn table(&mut self, f: Prim, w: Batch, x: Batch) -> Lifted {
        let (left, right) = w.shape().zip(x.shape()).ok_or(Stop::Declined)?;
        let shape = joined([left, right]);
        self.budget.step(self.lanes, product(&shape))?;
        let copies = self.primitive(Prim::Reshape, Batch::Same(Array::from_naturals(&shape)?.into()), x)?;
        self.primitive(f, w, copies)
    }

    /// Calls `f` on pairs of the two lists, each of which is repeated to make `count`.
    fn zip(&mut self, f: &Batch, w: &[Batch], x: &[Batch], count: usize) -> Lifted<Vec<Batch>> {
        let part = |parts: &[Batch], index: usize| parts[index / (count / parts.len())].clone();
        (0..count).map(|index| self.call(f, part(w, index), part(x, index))).collect()
    }

    fn each(&mut self, f: &Batch, w: &Batch, x: &Batch, is_table: bool) -> Lifted<Option<Batch>> {
        let (w, x) = (self.opened(w.clone())?, self.opened(x.clone())?);
        // These give their argument itself, with its fill.
        let Some((left, right)) =
            w.shape().zip(x.shape()).filter(|_| !matches!(f.prim(), Some(Prim::Left | Prim::Right)))
        else {
            return Ok(None);
        };
        let Some(shape) = (if is_table { agreed(left, &joined([left, right])) } else { agreed(left, right) }) else {
            return Ok(None);
        };
        let (count, w, mut x) = (product(&shape), self.elements(w)?, self.elements(x)?);
        if is_table {
            x = x.iter().cycle().take(count).cloned().collect();
        }
        self.budget.save_calls(self.lanes, true);
        let results = self.zip(f, &w, &x, count)?;
        self.array_of(&shape, results).map(Some)
    }

    fn rank(&mut self, f: &Batch, ranks: [i64; 2], w: &Batch, x: &Batch) -> Lifted<Option<Batch>> {
        let frame = |batch: &Batch, rank: i64| match batch.dense_shape() {
            Some(shape) => Some(Shape::from_slice(&shape[..frame_rank(shape.len(), rank)])),
            None => batch.is_nothing().then(Shape::new),
        };
        let Some((left, right)) = frame(w, ranks[0]).zip(frame(x, ranks[1])) else { return Ok(None) };
        let Some(frame) = agreed(&left, &right) else { return Ok(None) };
        let mut cells = |batch: &Batch, frame: usize| match frame {
            0 => Ok(vec![batch.clone()]),
            _ => self.cells(batch.clone(), frame),
        };
        let (w, x) = (cells(w, left.len())?, cells(x, right.len())?);
        self.budget.save_calls(self.lanes * product(&frame), true);
        let results = self.zip(f, &w, &x, product(&frame))?;
        self.merge(&frame, results).map(Some)
    }

    fn fold(&mut self, f: &Batch, w: &Batch, x: &Batch) -> Lifted<Option<Batch>> {
        let x = self.opened(x.clone())?;
        // Joining in one step may find another fill.
        if !matches!(x.shape(), Some([1..=MAX_UNROLLED])) || f.prim() == Some(Prim::Join) && x.dense_shape().is_none() {
            return Ok(None);
        }
        let elements = self.elements(x)?;
        self.fold_parts(f, w, elements).map(Some)
    }

    fn insert(&mut self, f: &Batch, w: &Batch, x: &Batch) -> Lifted<Option<Batch>> {
        if !matches!(x.dense_shape(), Some([1..=MAX_UNROLLED, ..])) {
            return Ok(None);
        }
        let cells = self.cells(x.clone(), 1)?;
        self.fold_parts(f, w, cells).map(Some)
    }

    fn fold_parts(&mut self, f: &Batch, w: &Batch, mut parts: Vec<Batch>) -> Lifted {
        let initial = if w.is_nothing() { parts.pop().ok_or(Stop::Declined)? } else { w.clone() };
        self.budget.save_calls(self.lanes, true);
        parts.into_iter().rev().try_fold(initial, |result, part| self.call(f, part, result))
    }

    /// A scan of a list. Its result has the fill of `x` unless that follows from the results, so they must be dense.
    fn scan(&mut self, f: &Batch, w: &Batch, x: &Batch) -> Lifted<Option<Batch>> {
        let Some(&[length @ 1..=MAX_UNROLLED]) = x.dense_shape() else { return Ok(None) };
        if w.is_array() || w.shape().is_none() {
            return Ok(None);
        }
        let (mut results, mut previous) = (self.elements(x.clone())?, w.clone());
        for result in &mut results {
            if !previous.is_nothing() {
                *result = self.call(f, previous, result.take())?;
            }
            previous = result.clone();
        }
        require(!results.iter().any(Batch::is_array))?;
        self.budget.save_calls(self.lanes, true);
        self.merge(&[length], results).map(Some)
    }

    /// Under a pick of one element that is the same for every lane.
    fn amend(&mut self, f: &Batch, g: &Batch, x: &Batch) -> Lifted<Option<Batch>> {
        let Some(shape) = x.dense_shape().filter(|shape| x.is_array() && product(shape) <= MAX_UNROLLED) else {
            return Ok(None);
        };
        let is_prim = |part: &Batch, prim| part.prim() == Some(prim);
        let position = match g.derived() {
            None if is_prim(g, Prim::Pick) => 0,
            Some((Form::Modifier2, [Batch::Same(index), before, pick]))
                if index.is_data() && is_prim(&before, Prim::Before) && is_prim(&pick, Prim::Pick) =>
            {
                offset(&index, &Array::zeroed(Value::from(0).elem(), shape)?)?
            }
            _ => return Ok(None),
        };
        let mut elements = self.elements(x.clone())?;
        elements[position] = self.call(f, Batch::NOTHING, elements[position].take())?;
        require(are_alike(&elements) && !elements[position].is_array())?;
        self.budget.save_calls(2 * self.lanes, true);
        self.merge(shape, elements).map(Some)
    }
}
