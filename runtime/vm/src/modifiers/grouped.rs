//! A length or a fold of each group, without making the groups: `≠¨⊔𝕩`, `+´¨𝕨⊔𝕩` and the like.
//!
//! Each element goes straight to the total of its group. They are taken from the last, as Fold takes them.

use rasher_kernels::structure::{Int, Ints};
use rasher_kernels::with_ints;
use rasher_primitives::arguments::ints;
use rasher_primitives::arith::scalar;
use rasher_primitives::replicate::count_indices;
use rasher_value::{Array, Derived, Elem, Prim, Value};

use crate::call_primitive;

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
        let Summary::Fold(prim) = self else { return lengths(indices) };
        let (low, high) = ints(indices).filter(|&indices| !has_long_runs(indices))?.bounds();
        if low < -1 || high < 0 {
            return None;
        }
        let count = high as usize + 1;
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

/// `/⁼indices`, not counting `¯1`.
fn lengths(indices: &Array) -> Option<Array> {
    let (low, high) = if indices.elem() == Elem::Bit { (0, 0) } else { ints(indices)?.bounds() };
    let lengths = match low {
        0.. => count_indices(indices.clone().into()),
        -1 if high >= 0 => call_primitive(Prim::Add, 1.into(), indices.clone().into())
            .and_then(count_indices)
            .and_then(|counts| call_primitive(Prim::Drop, 1.into(), counts)),
        _ => return None,
    };
    lengths.ok().map(Value::into_array)
}

/// Whether neighbours seem to be in one group. Each step would then wait for the last, while Group cuts whole runs.
fn has_long_runs(indices: Ints) -> bool {
    const SAMPLES: usize = 4;
    const RUN: usize = 32;
    let step = indices.len() / SAMPLES;
    let is_run = |start: usize| (1..RUN).step_by(5).all(|at| indices.get(start + at) == indices.get(start));
    step >= RUN && (0..SAMPLES).filter(|sample| is_run(sample * step)).count() >= SAMPLES / 2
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
