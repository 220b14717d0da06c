//! Group on short arguments. Each group has a word, with a bit for each cell that is in it.

use rasher_kernels::stay_scalar;
use rasher_kernels::structure::Int;
use rasher_value::Prim::*;
use rasher_value::short::Storage;
use rasher_value::{Array, Elem, Fill, Prim, Value};

use super::select::{filter, with_integers};
use super::structure::{Cells, MAX_STEPS};
use super::{Classes, Leaf, Stored, call_apart};

const MAX_GROUPS: usize = 32;
const KEYS: Classes = Classes::lists(&[Elem::Bit, Elem::I8, Elem::I16, Elem::I32]);

pub const LEAVES: &[&[Leaf]] = &[
    for_each_storage!(on_cells, 1),
    for_each_storage!(on_cells, 2),
    &[leaf!(Group, Classes::NOTHING, KEYS, |_, x| {
        let count = Some(x.count()).filter(|&count| count <= MAX_STEPS)?;
        call_apart(Group, x.clone(), call_apart(Windows, Value::NOTHING, count.into()).ok()?).ok()
    })],
];

const fn on_cells<S: Storage, const R: usize>() -> [Leaf; 1] {
    [leaf!(Group, KEYS, S::CELLS[R], |w, x| {
        let x = Cells::<S, R>::of(x).filter(|x| x.length == w.count() && x.length <= MAX_STEPS)?;
        let mut masks = [0; 1 + MAX_GROUPS];
        let count = mark_members(&mut masks, w)?;
        let empty = filter(0, &x)?;
        let mut are_made = true;
        let groups = Array::small_list(count, |group| match masks[1 + group] {
            0 => empty.clone(),
            mask => filter(mask.into(), &x).unwrap_or_else(|| std::mem::take(&mut are_made).into()),
        });
        are_made.then(|| groups.with_fill(Fill::Like(empty)).into())
    })]
}

/// Sets the bits of each group's word, after one for the cells that are left out. Gives the number of groups.
#[inline(never)]
fn mark_members(masks: &mut [u32; 1 + MAX_GROUPS], keys: &Value) -> Option<usize> {
    if let Some(word) = keys.as_array()?.only_word() {
        (masks[1], masks[2]) = (!(word | u64::MAX << keys.count()) as u32, word as u32);
        return Some(1 + usize::from(word != 0));
    }
    let mut count = 0;
    with_integers!(keys, keys => for (position, key) in keys.iter().enumerate() {
        let place = (key.wide() + 1) as usize;
        *masks.get_mut(place)? |= 1 << position;
        count = count.max(place);
        stay_scalar();
    });
    Some(count)
}
