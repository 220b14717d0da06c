//! Lists whose length differs between lanes, because each lane has filtered a list by a mask of its own.
//!
//! The elements that are filtered out stay where they were, beside the mask. A function that works on each element then
//! runs on all of them, and a fold replaces them by something that it ignores. Anything else makes the real lists.
//!
//! ```text
//! data       mask       lanes          +´
//! 1 4 7      1 0 1      ⟨1,3⟩          4 5 24
//! 2 5 8      0 1 1      ⟨5⟩
//! 3 6 9      1 0 1      ⟨7,8,9⟩
//! ```

use rasher_primitives::arith;
use rasher_value::{Elem, Prim, Value};

use super::batch::{Batch, Maker};
use super::{Lifted, Lifter};
use crate::call_primitive;

impl Batch {
    /// The mask and the data of lists that have been filtered, which are dense lists of one length.
    fn filtered(&self) -> Option<(&Batch, &Batch)> {
        match self {
            Batch::Compound(compound) if let (Maker::Filter, [mask, data]) = (&compound.maker, &compound.parts[..]) => {
                Some((mask, data))
            }
            _ => None,
        }
    }
}

/// `mask/data`, if the mask is a list of booleans for each lane.
pub(super) fn filter(mask: &Batch, data: &Batch) -> Option<Batch> {
    let is_mask = matches!(mask, Batch::Arrays(bits) if bits.elem() == Elem::Bit && bits.rank() == 2);
    (is_mask && mask.shape() == data.dense_shape())
        .then(|| Batch::compound(Maker::Filter, vec![mask.clone(), data.clone()]))
}

impl Lifter<'_> {
    /// `w prim x`, if an argument is filtered and the result can be found without making its lists.
    pub(super) fn on_filtered(&mut self, prim: Prim, w: &Batch, x: &Batch) -> Lifted<Option<Batch>> {
        let is_number = |batch: &Batch| match batch {
            Batch::Same(value) => value.is_number(),
            Batch::Atoms(atoms) => atoms.elem().is_number(),
            _ => false,
        };
        let (mask, w, x) = match (w.filtered(), x.filtered()) {
            (None, Some((mask, _))) if w.is_nothing() && prim == Prim::NotEquals => {
                return self.reduce(Prim::Fold, Prim::Add, mask.clone()).map(Some);
            }
            (Some((mask, indices)), None)
                if prim == Prim::Select && x.same().and(x.dense_shape()).is_some_and(|shape| shape.len() == 1) =>
            {
                // What is filtered out need not be a valid index.
                let Some(indices) = self.replacing_others(mask, indices, 0.0)? else { return Ok(None) };
                return Ok(self.select(&indices, x)?.and_then(|selected| filter(mask, &selected)));
            }
            (None, Some((mask, data))) if w.is_nothing() && prim.is_monadic_arithmetic() => (mask, w, data),
            (None, Some((mask, data))) if is_number(w) && prim.is_dyadic_arithmetic() => (mask, w, data),
            (Some((mask, data)), None) if is_number(x) && prim.is_dyadic_arithmetic() => (mask, data, x),
            _ => return Ok(None),
        };
        let data = self.primitive(prim, w.clone(), x.clone())?;
        Ok(filter(mask, &data))
    }

    /// `f´x`, if `x` is filtered and `f` has a number that changes nothing.
    pub(super) fn fold_filtered(&mut self, f: Prim, x: &Batch) -> Lifted<Option<Batch>> {
        let Some((mask, data)) = x.filtered() else { return Ok(None) };
        let identity = match f {
            Prim::Add => 0.0,
            Prim::Multiply | Prim::And => 1.0,
            Prim::Minimum => f64::INFINITY,
            Prim::Maximum => f64::NEG_INFINITY,
            Prim::Or if matches!(data, Batch::Arrays(bits) if bits.elem() == Elem::Bit) => 0.0,
            _ => return Ok(None),
        };
        let Some(data) = self.replacing_others(mask, data, identity)? else { return Ok(None) };
        self.reduce(Prim::Fold, f, data).map(Some)
    }

    /// Integer data with a number in place of what is filtered out. An infinity is the limit of the data's own range, if
    /// every lane keeps something.
    fn replacing_others(&mut self, mask: &Batch, data: &Batch, mut number: f64) -> Lifted<Option<Batch>> {
        let (bits, data) = (self.data(mask.clone())?, self.data(data.clone())?);
        let range = rasher_kernels::convert::range(data.column());
        let Some((low, high)) = range.filter(|_| data.elem().is_integer()) else { return Ok(None) };
        self.budget.step(self.lanes, 3 * data.count() / self.lanes)?;
        if number.is_infinite() {
            let Batch::Atoms(keeps) = self.reduce(Prim::Fold, Prim::Or, mask.clone())? else { return Ok(None) };
            if keeps.elem() != Elem::Bit || keeps.bits().count() < self.lanes {
                return Ok(None);
            }
            number = if number > 0.0 { high } else { low }.into();
        }
        let mut result = arith::dyadic(Prim::Multiply, bits.clone().into(), data.into())?;
        if number != 0.0 {
            let others = call_primitive(Prim::Span, Value::NOTHING, bits.into())?;
            result = arith::dyadic(Prim::Add, result, arith::dyadic(Prim::Multiply, number.into(), others)?)?;
        }
        Batch::dense(result.into_array(), true).map(Some)
    }
}
