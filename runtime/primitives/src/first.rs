//! `⊑∘F` for the primitives whose first result element is far less work than the whole result.
//!
//! `⊑⌽𝕩` is the last element, `⊑/𝕩` the place of the first 1, and `⊑⍒𝕩` that of the greatest number. `⊑𝕨⊐𝕩` and
//! `⊑𝕨∊𝕩` on an atom need no array for their answer.

use rasher_kernels::{bits, dispatch};
use rasher_value::{Array, Data, Element, Prim, Value};

use crate::leaves::position_in_short;
use crate::matching::position_in;

/// `⊑w prim x`, with nothing for a missing `w`, if it cannot fail and there is a short way to it.
#[inline]
pub fn of(prim: Prim, w: &Value, x: &Value) -> Option<Value> {
    if !w.is_nothing() {
        return match prim {
            Prim::IndexOf => position(w, x).map(Value::from),
            Prim::MemberOf => position(x, w).map(|position| (position < x.count()).into()),
            Prim::Select => x.as_array()?.pick(w),
            _ => None,
        };
    }
    let list = x.as_array().filter(|list| list.rank() == 1 && list.count() > 0)?;
    match (prim, list.data()) {
        (Prim::Rotate, _) => Some(list.get(list.count() - 1)),
        (Prim::Replicate, Data::Bit(mask)) => {
            Some(bits::position(mask.words, mask.len, true)).filter(|&at| at < mask.len).map(Value::from)
        }
        (Prim::BinsUp | Prim::BinsDown, _) => extreme(list, prim == Prim::BinsDown).map(Value::from),
        _ => None,
    }
}

/// The first position in a list of an atom or of what a unit holds, or the list's length.
#[inline(always)]
fn position(list: &Value, sought: &Value) -> Option<usize> {
    /// Searches of a longer list may be served by its hash index.
    const MAX_VALUES: usize = 16;
    let array = list.as_array().filter(|array| array.rank() == 1)?;
    match (array.data(), sought.as_array()) {
        (Data::Bit(all), None) => Some(bits::position(all.words, all.len, sought.as_bool()?)),
        (Data::Boxed(values), None) if values.len() <= MAX_VALUES && !sought.is_heap() => {
            Some(position_in(values, sought))
        }
        (Data::Boxed(_), _) | (_, Some(_)) => None,
        (_, None) => position_in_short(list, sought),
    }
}

/// The first position of the least or the greatest element of a list that is not empty.
#[inline(never)]
fn extreme(list: &Array, is_greatest: bool) -> Option<usize> {
    #[inline(always)]
    fn search<T: Element + Copy + PartialOrd>(x: &[T], is_greatest: bool) -> Option<usize> {
        const BLOCK: usize = 64;
        let is_better = |a: T, b: T| if is_greatest { a > b } else { a < b };
        let mut best = 0;
        for (index, block) in x.chunks(BLOCK).enumerate() {
            // Most blocks have nothing better and no NaN, which a loop without branches shows.
            let record = x[best];
            let is_worse = |&own: &T| if is_greatest { own <= record } else { own >= record };
            if !block.iter().fold(true, |all, own| all & is_worse(own)) {
                let mut record = record;
                for (at, &own) in block.iter().enumerate() {
                    own.partial_cmp(&record)?;
                    if is_better(own, record) {
                        (best, record) = (index * BLOCK + at, own);
                    }
                }
            }
        }
        Some(best)
    }
    match list.data() {
        Data::I8(x) => dispatch!(search(x, is_greatest)),
        Data::I16(x) => dispatch!(search(x, is_greatest)),
        Data::I32(x) => dispatch!(search(x, is_greatest)),
        Data::F64(x) => dispatch!(search(x, is_greatest)),
        Data::Bit(all) => Some(bits::position(all.words, all.len, is_greatest) % all.len),
        _ => None,
    }
}
