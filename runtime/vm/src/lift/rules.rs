//! What each primitive is over lanes.
//!
//! | Primitive | Rule |
//! |---|---|
//! | arithmetic | itself, with the lanes as cells of rank 1 |
//! | a structural function, with one left argument for all | it is called on the numbers of the rows, which are then selected |
//! | Pick, Select and Rotate, with an index for each lane | one selection from all the data |
//! | Match, searches, Sort and Grade | see `search` |
//! | any other | a call for each lane |

use rasher_kernels::structure::Ints;
use rasher_primitives as prims;
use rasher_primitives::arguments::{ints, narrow_ints};
use rasher_primitives::cells::{Along, joined, product};
use rasher_primitives::properties::naturals_below;
use rasher_primitives::select::{select_along, select_ints};
use rasher_primitives::{arith, join};
use rasher_value::{Array, Elem, Prim, Value};

use super::batch::{Batch, Maker, are_alike, is_liftable, lane_shape, lanes_last};
use super::call::uniform;
use super::filtered::filter;
use super::policy::MAX_CELL;
use super::{Lifted, Lifter, Stop, require};
use crate::call_primitive;

impl Lifter<'_> {
    /// `w prim x`, with nothing for a missing `w`.
    pub(super) fn primitive(&mut self, prim: Prim, w: Batch, x: Batch) -> Lifted {
        let is_dyadic = !w.is_nothing();
        let is_arithmetic = if is_dyadic { prim.is_dyadic_arithmetic() } else { prim.is_monadic_arithmetic() };
        match prim {
            Prim::Left if is_dyadic => return Ok(w),
            Prim::Left | Prim::Right => return Ok(x),
            _ if w.same().and(x.same()).is_some() => return self.in_turn(&prim.into(), w, x),
            _ if is_arithmetic && x.dense_shape().is_some() && (!is_dyadic || w.dense_shape().is_some()) => {
                return self.arithmetic(prim, w, x);
            }
            _ => {}
        }
        if let Some(result) = self.on_filtered(prim, &w, &x)? {
            return Ok(result);
        }
        self.budget.within_rules += 1;
        let result = if is_dyadic { self.dyadic(prim, &w, &x)? } else { self.monadic(prim, &x)? };
        self.budget.within_rules -= 1;
        if let Some(result) = result {
            let is_on_arrays = w.is_array() || prim != Prim::Pick && (x.is_array() || result.is_array());
            self.budget.save_calls(self.lanes, is_on_arrays);
            return Ok(result);
        }
        // Lengths and counts are often the same in every lane, though computed.
        match (&w, &x) {
            (Batch::Atoms(atoms), _) if let Some(w) = uniform(atoms) => self.primitive(prim, Batch::Same(w), x),
            (_, Batch::Atoms(atoms)) if let Some(x) = uniform(atoms) => self.primitive(prim, w, Batch::Same(x)),
            _ => self.in_turn(&prim.into(), w, x),
        }
    }

    fn arithmetic(&mut self, prim: Prim, w: Batch, x: Batch) -> Lifted {
        let are_arrays = w.is_array() || x.is_array();
        let [left, right] = [&w, &x].map(|batch| batch.shape().unwrap_or_default());
        let ranks = [left.len(), right.len()];
        self.budget.save_calls(self.lanes, are_arrays);
        self.budget.step(self.lanes, product(left).max(product(right)))?;
        let is_single = |batch: &Batch| batch.same().is_some_and(|value| !value.is_array());
        let is_aligned = is_single(&w) || is_single(&x) || w.same().or(x.same()).is_none() && ranks[0] == ranks[1];
        let [w, x] = [w, x].map(|batch| match batch {
            Batch::Same(value) => value.as_array().is_none_or(is_liftable).then_some(value),
            Batch::Atoms(data) | Batch::Arrays(data) => Some(data.into()),
            Batch::Boxed(_) | Batch::Compound(_) => None,
        });
        let (w, x) = w.zip(x).ok_or(Stop::Declined)?;
        let result = match is_aligned {
            true => call_primitive(prim, w, x)?.into_array(),
            false => {
                arith::at_rank(prim, &w.into_array(), ranks[0], &x.into_array(), ranks[1]).ok_or(Stop::Declined)?
            }
        };
        Batch::dense(result, are_arrays)
    }

    fn monadic(&mut self, prim: Prim, x: &Batch) -> Lifted<Option<Batch>> {
        let is_dense = x.dense_shape().is_some();
        Ok(Some(match (prim, x.shape()) {
            (Prim::Equals, Some(shape)) => Batch::Same(shape.len().into()),
            (Prim::NotEquals, Some(shape)) => Batch::Same(shape.first().map_or(1, |&length| length).into()),
            (Prim::NotMatch, Some(shape)) => Batch::Same(Array::from_naturals(shape)?.into()),
            (Prim::Replicate, Some(&[length])) => return Ok(filter(x, &Batch::Same(naturals_below(length)?.into()))),
            (Prim::Match, _) if is_dense => Batch::Same(x.is_array().into()),
            (Prim::Less | Prim::Pair, _) if !is_dense || x.is_array() => {
                Batch::compound(Maker::Primitive(prim), vec![x.clone()])
            }
            (Prim::Greater, _) if is_dense => x.clone(),
            (Prim::Greater | Prim::Join | Prim::Pick, _) if !is_dense => return self.on_parts(prim, x),
            (Prim::Less | Prim::Pair | Prim::Reshape | Prim::Couple | Prim::Pick | Prim::Select, _)
            | (Prim::Rotate | Prim::Transpose | Prim::ShiftBefore | Prim::ShiftAfter, _) => {
                return self.rearrange(prim, &Batch::NOTHING, x);
            }
            _ => return self.self_search(prim, x),
        }))
    }

    fn dyadic(&mut self, prim: Prim, w: &Batch, x: &Batch) -> Lifted<Option<Batch>> {
        let is_shared = w.same().is_some();
        match prim {
            Prim::Pair if w.is_array() || x.is_array() || !are_alike(&[w.clone(), x.clone()]) => {
                Ok(Some(Batch::compound(Maker::Primitive(prim), vec![w.clone(), x.clone()])))
            }
            Prim::Pair | Prim::Join | Prim::Couple | Prim::ShiftBefore | Prim::ShiftAfter => self.combine(prim, w, x),
            Prim::Pick
                if x.dense_shape().is_none()
                    && let Some(index) = w.same().and_then(Value::as_integer) =>
            {
                let x = self.opened(x.clone())?;
                let Some(&[length]) = x.shape() else { return Ok(None) };
                Ok(Some(self.elements(x)?.swap_remove(prims::arguments::position("", &index.into(), length)?)))
            }
            Prim::Reshape | Prim::Take | Prim::Drop | Prim::Windows | Prim::Transpose | Prim::Replicate
                if is_shared =>
            {
                self.rearrange(prim, w, x)
            }
            Prim::Rotate | Prim::Select | Prim::Pick if is_shared => self.rearrange(prim, w, x),
            Prim::Replicate => Ok(filter(w, x)),
            Prim::Select => self.select(w, x),
            Prim::Pick => self.pick(w, x),
            Prim::Rotate if let (Batch::Atoms(amounts), Some(&[length, ..])) = (w, x.dense_shape()) => {
                let amounts = Batch::Atoms(narrow_ints(amounts.clone())?);
                let shifted = self.primitive(Prim::Add, amounts, Batch::Same(naturals_below(length)?.into()))?;
                require(matches!(&shifted, Batch::Arrays(data) if data.elem().is_integer()))?;
                let indices = self.primitive(Prim::Modulus, Batch::Same(length.into()), shifted)?;
                self.select(&indices, x)
            }
            _ => self.search(prim, w, x),
        }
    }

    /// First, Merge or Join, of arrays whose elements are batches of their own.
    fn on_parts(&mut self, prim: Prim, x: &Batch) -> Lifted<Option<Batch>> {
        let x = self.opened(x.clone())?;
        let Some(shape) = x.shape().filter(|_| x.is_array()) else { return Ok(None) };
        let mut parts = self.elements(x.clone())?;
        let is_list = |part: &Batch| matches!(part.dense_shape(), Some([_]));
        match prim {
            Prim::Pick => Ok(parts.first_mut().map(Batch::take)),
            Prim::Greater if are_alike(&parts) => self.merge(shape, parts).map(Some),
            Prim::Join if shape.len() == 1 && !parts.is_empty() && parts.iter().all(is_list) => {
                let length = parts.iter().map(|part| part.shape().map_or(0, product)).sum();
                self.budget.step(self.lanes, length)?;
                let pieces = parts.into_iter().map(|part| self.data(part).map(Value::from));
                let pieces = pieces.collect::<Lifted<Vec<_>>>()?;
                Batch::dense(join::concatenate(&pieces, &[length, self.lanes])?, true).map(Some)
            }
            _ => Ok(None),
        }
    }

    /// A structural function of `x`, whose left argument is the same in every lane.
    fn rearrange(&mut self, prim: Prim, w: &Batch, x: &Batch) -> Lifted<Option<Batch>> {
        let (Some(w), Batch::Atoms(data) | Batch::Arrays(data)) = (w.same(), x) else { return Ok(None) };
        // Any number in `w` may be a length, so a large one could make a result that is not worth finding.
        let is_modest = |w: Value| w.as_number().is_none_or(|number| number.abs() <= MAX_CELL as f64);
        require(w.count() <= MAX_CELL && w.as_array().map_or(is_modest(w.clone()), |w| w.iter().all(is_modest)))?;
        let rows = call_primitive(prim, w.clone(), row_numbers(1, lane_shape(data), x.is_array())?)?;
        self.select_rows(rows, data.clone())
    }

    /// A function that puts the elements of both of its arguments into its result.
    fn combine(&mut self, prim: Prim, w: &Batch, x: &Batch) -> Lifted<Option<Batch>> {
        let Some((left, right)) = w.dense_shape().zip(x.dense_shape()) else { return Ok(None) };
        let count = product(left) + product(right);
        self.budget.step(self.lanes, count)?;
        let numbers = [row_numbers(1, left, w.is_array())?, row_numbers(1 + product(left), right, x.is_array())?];
        let [left, right] = numbers;
        let rows = call_primitive(prim, left, right)?;
        let pieces = [self.data(w.clone())?.into(), self.data(x.clone())?.into()];
        let both = join::concatenate(&pieces, &[count, self.lanes])?;
        if both.elem() == Elem::Boxed { Ok(None) } else { self.select_rows(rows, both) }
    }

    /// What a structural function gives, from what it gave for the `row_numbers` of `data`. Zero is a fill.
    fn select_rows(&mut self, rows: Value, data: Array) -> Lifted<Option<Batch>> {
        if rows.elem() == Elem::Boxed || rows.count() == 0 {
            return Ok(None);
        }
        let (lanes, are_arrays) = (self.lanes, rows.is_array());
        self.budget.step(lanes, rows.count())?;
        let rows = rows.into_array().converted(Elem::I32)?;
        let (shape, numbers) = (joined([rows.shape(), &[lanes]]), rows.slice::<i32>());
        if numbers[0] > 0 && numbers.windows(2).all(|pair| pair[0] + 1 == pair[1]) {
            let is_whole = numbers.len() * lanes == data.count();
            let run =
                if is_whole { data.reshaped(&shape) } else { data.part((numbers[0] as usize - 1) * lanes, &shape) };
            return Batch::dense(run?, are_arrays).map(Some);
        }
        let mut out = Array::new(data.elem(), &shape)?;
        let fills = if numbers.contains(&0) { prims::padding(&data, &[lanes])? } else { data.clone() };
        for (row, &number) in numbers.iter().enumerate() {
            let (source, from) = if number == 0 { (&fills, 0) } else { (&data, number as usize - 1) };
            out.copy_from(row * lanes, source, from * lanes, lanes);
        }
        Batch::dense(out, are_arrays).map(Some)
    }

    /// Select, with indices that differ between lanes.
    pub(super) fn select(&mut self, w: &Batch, x: &Batch) -> Lifted<Option<Batch>> {
        let (Batch::Atoms(indices) | Batch::Arrays(indices), Some([length, cell @ ..])) = (w, x.dense_shape()) else {
            return Ok(None);
        };
        let (shape, size) = (joined([lane_shape(indices), cell, &[self.lanes]]), product(cell));
        self.budget.step(self.lanes, product(&shape) / self.lanes)?;
        if let (Batch::Same(list), []) = (x, cell) {
            let selected = select_along(indices.clone(), &list.clone().into_array(), 0)?;
            require(is_liftable(&selected))?;
            return Ok(Some(Batch::Arrays(selected)));
        }
        if let (Batch::Same(table), 1) = (x, indices.rank()) {
            let selected = lanes_last(select_along(indices.clone(), &table.clone().into_array(), 0)?)?;
            require(is_liftable(&selected))?;
            return Ok(Some(Batch::Arrays(selected)));
        }
        let mut offsets = Batch::Arrays(positions(indices, *length)?);
        if !cell.is_empty() {
            let starts = self.primitive(Prim::Multiply, Batch::Same(size.into()), offsets)?;
            offsets = self.table(Prim::Add, starts, Batch::Same(naturals_below(size)?.reshaped(cell)?.into()))?;
        }
        let offsets = self.data(offsets)?;
        let selected = self.gather(offsets, x)?;
        require(is_liftable(&selected))?;
        Ok(Some(Batch::Arrays(selected)))
    }

    /// Pick, with a number or a list of them that differs between lanes.
    fn pick(&mut self, w: &Batch, x: &Batch) -> Lifted<Option<Batch>> {
        let Some(shape) = x.shape().filter(|_| x.same().is_some() || x.dense_shape().is_some()) else {
            return Ok(None);
        };
        let indices = match (w, w.shape()) {
            (Batch::Atoms(_), _) if shape.len() == 1 => vec![w.clone()],
            (Batch::Arrays(_), Some(&[rank])) if rank == shape.len() => self.elements(w.clone())?,
            _ => return Ok(None),
        };
        let mut offsets = None;
        for (indices, &length) in indices.into_iter().zip(shape) {
            self.budget.step(self.lanes, 4)?;
            let positions = Value::from(positions(&self.data(indices)?, length)?);
            offsets = Some(match offsets {
                Some(outer) => {
                    arith::dyadic(Prim::Add, positions, arith::dyadic(Prim::Multiply, length.into(), outer)?)?
                }
                None => positions,
            });
        }
        let picked = self.gather(offsets.ok_or(Stop::Declined)?.into_array(), x)?;
        self.pack(picked).map(Some)
    }

    /// For each of some valid offsets, which have the lanes last, that element of its lane in `x`.
    fn gather(&mut self, offsets: Array, x: &Batch) -> Lifted<Array> {
        let (offsets, source) = match x {
            Batch::Same(source) => (narrow_ints(offsets)?, source.as_array().ok_or(Stop::Declined)?),
            Batch::Arrays(data) => {
                let (mut offsets, lanes) = (offsets.copied(Elem::I32)?, self.lanes as i32);
                for row in offsets.slice_mut::<i32>().chunks_mut(self.lanes) {
                    row.iter_mut().zip(0..).for_each(|(offset, lane)| *offset = *offset * lanes + lane);
                }
                (offsets, data)
            }
            _ => return Err(Stop::Declined),
        };
        let (indices, all) =
            (ints(&offsets).ok_or(Stop::Declined)?, Along { rows: 1, length: source.count(), cell: 1 });
        select_ints(indices, source, all, offsets.shape())?.ok_or(Stop::Declined)
    }
}

/// An argument of this shape whose elements count up from `first`, or that number alone.
fn row_numbers(first: usize, shape: &[usize], is_array: bool) -> Lifted<Value> {
    if !is_array {
        return Ok(first.into());
    }
    let count = |out: &mut [i32]| out.iter_mut().zip(first as i32..).for_each(|(out, number)| *out = number);
    Ok(Array::build(shape, count)?.into())
}

/// Indices as the natural numbers that they stand for, if all are valid for this length.
fn positions(indices: &Array, length: usize) -> Lifted<Array> {
    let indices = narrow_ints(indices.clone())?;
    let (low, high) = ints(&indices).map(Ints::bounds).ok_or(Stop::Declined)?;
    require(-(length as isize) <= low && high < length as isize)?;
    Ok(if low < 0 { arith::dyadic(Prim::Modulus, length.into(), indices.into())?.into_array() } else { indices })
}
