//! Match, the searches, Sort and Grade over lanes.
//!
//! An array that every lane searches is searched once, for all of their cells. Short lists that differ between lanes
//! compare each element with each other one, which takes a few steps on whole batches and never branches.

use rasher_primitives::arith;
use rasher_primitives::cells::product;
use rasher_primitives::properties::naturals_below;
use rasher_value::{Array, Prim, Value};

use super::batch::{Batch, Lanes, is_liftable, lanes_first, lanes_last};
use super::{Lifted, Lifter, Stop, require};
use crate::call_primitive;

/// With more pairs of elements in a lane, a call for each lane is faster.
const MAX_PAIRS: usize = 256;

impl Lifter<'_> {
    /// A dyadic function that compares cells.
    pub(super) fn search(&mut self, prim: Prim, w: &Batch, x: &Batch) -> Lifted<Option<Batch>> {
        let (principal, sought) = match prim {
            Prim::Match | Prim::NotMatch => return self.matches(prim, w, x),
            Prim::IndexOf | Prim::BinsUp | Prim::BinsDown => (w, x),
            Prim::MemberOf => (x, w),
            _ => return Ok(None),
        };
        if let Some(principal) = principal.same().and_then(Value::as_array) {
            return self.search_shared(prim, principal, sought);
        }
        let Some((&[length], shape)) = principal.dense_shape().zip(sought.dense_shape()) else { return Ok(None) };
        if length.saturating_mul(product(shape)) > MAX_PAIRS {
            return Ok(None);
        }
        match prim {
            Prim::IndexOf => self.index_of(w.clone(), x.clone()).map(Some),
            Prim::MemberOf => {
                let equal = self.table(Prim::Equals, x.clone(), w.clone())?;
                self.reduce(Prim::Insert, Prim::Or, equal).map(Some)
            }
            _ => Ok(None),
        }
    }

    fn search_shared(&mut self, prim: Prim, principal: &Array, sought: &Batch) -> Lifted<Option<Batch>> {
        let search = |sought: Array| {
            let (principal, sought) = (principal.clone().into(), sought.into());
            let (w, x) = if prim == Prim::MemberOf { (sought, principal) } else { (principal, sought) };
            call_primitive(prim, w, x).map(Value::into_array)
        };
        let found = match (sought, principal.rank()) {
            (Batch::Atoms(data) | Batch::Arrays(data), 1) => search(data.clone())?,
            (Batch::Arrays(data), rank @ 2..) if data.rank() >= rank => {
                lanes_last(search(lanes_first(data.clone())?)?)?
            }
            (Batch::Compound(_), 1) if let Some(shape @ ([] | [1])) = sought.shape().filter(|_| sought.is_array()) => {
                let element = self.elements(sought.clone())?.remove(0);
                let Lanes::List(list) = self.unpack(element)? else { return Ok(None) };
                search(list)?.reshaped(&[shape, &[self.lanes]].concat())?
            }
            _ => return Ok(None),
        };
        self.budget.save_calls(self.lanes, true);
        self.budget.step(self.lanes, found.count() / self.lanes)?;
        Batch::dense(found, true).map(Some)
    }

    fn matches(&mut self, prim: Prim, w: &Batch, x: &Batch) -> Lifted<Option<Batch>> {
        let Some((left, right)) = w.dense_shape().zip(x.dense_shape()) else { return Ok(None) };
        if left != right || w.is_array() != x.is_array() {
            return Ok(Some(Batch::Same((prim == Prim::NotMatch).into())));
        }
        let (comparison, all) =
            if prim == Prim::Match { (Prim::Equals, Prim::And) } else { (Prim::NotEquals, Prim::Or) };
        match self.primitive(comparison, w.clone(), x.clone())? {
            Batch::Arrays(compared) => {
                let rows = Batch::Arrays(compared.reshaped(&[product(left), self.lanes])?);
                self.reduce(Prim::Fold, all, rows).map(Some)
            }
            atoms => Ok(Some(atoms)),
        }
    }

    /// `` +˝∧`w≠⌜x ``
    fn index_of(&mut self, w: Batch, x: Batch) -> Lifted {
        let differs = self.table(Prim::NotEquals, w, x)?;
        let is_before = self.reduce(Prim::Scan, Prim::And, differs)?;
        self.reduce(Prim::Insert, Prim::Add, is_before)
    }

    /// A monadic function that compares the elements of a list.
    pub(super) fn self_search(&mut self, prim: Prim, x: &Batch) -> Lifted<Option<Batch>> {
        use Prim::{And, BinsDown, BinsUp, IndexOf, MemberOf, Or, ProgressiveIndexOf};
        let (Batch::Arrays(data), Some(&[length])) = (x, x.shape()) else { return Ok(None) };
        if length * length > MAX_PAIRS
            || !matches!(prim, And | Or | BinsUp | BinsDown | IndexOf | MemberOf | ProgressiveIndexOf)
        {
            return Ok(None);
        }
        // Arithmetic may have made a NaN, which has a place in the ordering but compares with nothing.
        require(is_liftable(data))?;
        let indices = naturals_below(length)?;
        let is_earlier = arith::table(Prim::Less, &indices, &indices).ok_or(Stop::Declined)??;
        let indices = Batch::Same(indices.into());
        let equal = self.table(Prim::Equals, x.clone(), x.clone())?;
        let mut counted = self.primitive(And, Batch::Same(is_earlier.into()), equal)?;
        if matches!(prim, And | Or | BinsUp | BinsDown) {
            let order = if matches!(prim, And | BinsUp) { Prim::Less } else { Prim::Greater };
            let precedes = self.table(order, x.clone(), x.clone())?;
            counted = self.primitive(Or, precedes, counted)?;
        }
        // For each element, the equal ones before it; or for an ordering, all that come before it.
        let counts = self.reduce(Prim::Insert, Prim::Add, counted)?;
        Ok(Some(match prim {
            ProgressiveIndexOf => counts,
            BinsUp | BinsDown => self.index_of(counts, indices)?,
            And | Or => {
                let grade = self.index_of(counts, indices)?;
                return self.select(&grade, x);
            }
            _ => {
                let is_first = self.primitive(Prim::Equals, Batch::Same(0.into()), counts)?;
                if prim == MemberOf {
                    return Ok(Some(is_first));
                }
                let firsts = self.index_of(x.clone(), x.clone())?;
                let is_before = self.table(Prim::Less, indices, firsts)?;
                let classes = self.primitive(And, is_first, is_before)?;
                self.reduce(Prim::Insert, Prim::Add, classes)?
            }
        }))
    }
}
