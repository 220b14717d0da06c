//! A length or a fold of each group, without making the groups: `≠¨⊔𝕩`, `+´¨𝕨⊔𝕩` and the like.
//!
//! Each element goes straight to the total of its group. They are taken from the last, as Fold takes them.

use rasher_kernels::structure::Int;
use rasher_kernels::with_ints;
use rasher_primitives::arguments::ints;
use rasher_primitives::arith::scalar;
use rasher_value::{Array, Derived, Elem, Prim, Value};

/// What is found for each group.
#[derive(Clone, Copy)]
pub enum Summary {
    Length,
    Fold(Prim),
}

impl Summary {
    /// For a function that is `≠¨`, or `F´¨` with `+`, `⌊` or `⌈`.
    #[inline(always)]
    pub fn of(f: &Value) -> Option<Summary> {
        let (Prim::Each, operand, _) = f.as_derived()?.primitive()? else { return None };
        match operand.as_derived().and_then(Derived::primitive) {
            Some((Prim::Fold, f, _)) => f.as_prim().filter(|prim| prim.folds_groups()).map(Summary::Fold),
            _ => (operand.as_prim() == Some(Prim::NotEquals)).then_some(Summary::Length),
        }
    }

    /// The summary of each of `w⊔x`, with nothing for a missing `w`, if the arguments are the usual lists.
    #[inline(never)]
    pub fn of_groups(self, w: &Value, x: &Value) -> Option<Array> {
        /// A sum of more integers might not be exact, so that its order could matter.
        const MAX_INTEGERS: usize = 1 << 22;
        let values = x.as_array().filter(|list| list.rank() == 1 && list.count() > 0)?;
        let indices =
            if w.is_nothing() { values } else { w.as_array().filter(|list| list.shape() == values.shape())? };
        let widened = if indices.elem() == Elem::Bit { indices.copied(Elem::I8).ok()? } else { indices.clone() };
        let (low, high) = ints(&widened)?.bounds();
        if low < -1 || high < 0 {
            return None;
        }
        let (indices, count) = (&widened, high as usize + 1);
        let Summary::Fold(prim) = self else {
            return totals(indices, count, 0.0, std::iter::repeat(0.0), |_, total| total + 1.0);
        };
        let is_exact = values.elem() == Elem::F64 || values.elem().is_integer() && values.count() <= MAX_INTEGERS;
        let floats = Some(values).filter(|_| is_exact && !w.is_nothing())?.clone().converted(Elem::F64).ok()?;
        let from_last = floats.slice::<f64>().iter().rev().copied();
        match prim {
            Prim::Minimum => totals(indices, count, f64::INFINITY, from_last, scalar::minimum::<f64>),
            Prim::Maximum => totals(indices, count, f64::NEG_INFINITY, from_last, scalar::maximum::<f64>),
            _ => totals(indices, count, 0.0, from_last, |value, total| value + total),
        }
    }
}

#[inline(always)]
fn totals(
    indices: &Array,
    count: usize,
    identity: f64,
    from_last: impl Iterator<Item = f64>,
    step: impl Fn(f64, f64) -> f64,
) -> Option<Array> {
    let indices = ints(indices)?;
    let write = |totals: &mut [f64]| {
        totals.fill(identity);
        with_ints!(indices, indices => for (index, value) in indices.iter().rev().zip(from_last) {
            if let Some(total) = totals.get_mut(index.wide() as usize) {
                *total = step(value, *total);
            }
        });
        // As atoms, NaNs would have lost their payloads.
        totals.iter_mut().for_each(|total| *total = if total.is_nan() { f64::NAN } else { *total });
    };
    Array::build(&[count], write).ok().map(Array::narrowed)
}
