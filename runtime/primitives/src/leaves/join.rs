//! Join To, Couple, Merge and Join, where the pieces are short and have one type.

use rasher_value::Prim::*;
use rasher_value::short::{Bit, Item, Source, Storage, Writer};
use rasher_value::{Array, Elem, Prim, Value};

use super::arithmetic::converted_apart;
use super::structure::{Cells, MAX_STEPS};
use super::{Classes, Leaf, Stored, call_apart};
use crate::fill::shared_fill;

/// A unique left argument with more bytes is extended in place, which takes constant time on average.
const MAX_COPIED_BYTES: usize = 48;

const BOXED: Classes = Classes::lists(&[Elem::Boxed]);

const NUMBERS: Classes = Classes::lists(&[Elem::Bit, Elem::I8, Elem::I16, Elem::I32, Elem::F64]);

pub const LEAVES: &[&[Leaf]] = &[
    for_each_storage!(on_pieces),
    &[
        leaf!(Join, Classes::NOTHING, BOXED, |_, x| of_lists(x.as_array()?.try_slice()?, false)),
        leaf!(Greater, Classes::NOTHING, BOXED, |_, x| of_lists(x.as_array()?.try_slice()?, true)),
        leaf!(Join, NUMBERS, NUMBERS, |w, x| of_two_types(w, x)),
        leaf!(Join, Classes::ATOM, BOXED, |w, x| with_atom(w, x, true)),
        leaf!(Join, BOXED, Classes::ATOM, |w, x| with_atom(w, x, false)),
    ],
];

const fn on_pieces<S: Storage>() -> [Leaf; 6] {
    [
        leaf!(Join, S::LIST.or(S::CELLS[0]), S::LIST.or(S::CELLS[0]), |w, x| join::<S, 1>(
            w,
            x,
            [w.count() + x.count()]
        )),
        leaf!(Join, S::TABLE, S::TABLE.or(S::LIST), |w, x| {
            let (&[rows, width], (&own_width, frame)) = (w.shape().first_chunk()?, x.shape().split_last()?);
            join::<S, 2>(w, x, Some([rows + frame.first().unwrap_or(&1), width]).filter(|_| own_width == width)?)
        }),
        leaf!(Join, S::LIST, S::TABLE, |w, x| {
            let &[rows, width] = x.shape().first_chunk()?;
            join::<S, 2>(w, x, Some([rows + 1, width]).filter(|_| w.count() == width)?)
        }),
        leaf!(Couple, S::LIST, S::LIST, |w, x| join::<S, 2>(
            w,
            x,
            [2, Some(x.count()).filter(|&count| count == w.count())?]
        )),
        leaf!(Join, S::LIST, Classes::DATA, |w, x| {
            let list = Cells::<S, 1>::of(w).filter(|list| S::LIKE != Elem::Boxed && !can_grow::<S>(list.array))?;
            let (item, mut out) = (Item::of::<S>(x, list.array.elem())?, list.writer([list.length + 1])?);
            out.repeat(item, 1);
            out.run(list.source, 0, list.length);
            list.finish(out)
        }),
        leaf!(Join, Classes::DATA, S::LIST, |w, x| {
            let list = Cells::<S, 1>::of(x).filter(|_| S::LIKE != Elem::Boxed)?;
            let (item, mut out) = (Item::of::<S>(w, list.array.elem())?, list.writer([list.length + 1])?);
            out.run(list.source, 0, list.length);
            out.repeat(item, 1);
            list.finish(out)
        }),
    ]
}

#[inline(always)]
fn can_grow<S: Storage>(w: &Array) -> bool {
    w.count() * S::SIZE > MAX_COPIED_BYTES && w.is_unique()
}

/// The elements of both arrays, in this shape.
#[inline(always)]
fn join<S: Storage, const R: usize>(w: &Value, x: &Value, shape: [usize; R]) -> Option<Value> {
    let (left, right) = (w.as_array()?, x.as_array()?);
    let is_in_place = can_grow::<S>(left) && right.count() < left.count()
        || S::LIKE == Elem::Boxed && right.is_unique() && crate::join::front::suits(w, right);
    if left.elem() != right.elem() || is_in_place {
        return None;
    }
    let (sources, mut out) = ((Source::<S>::of(left)?, Source::of(right)?), Writer::new(left.elem(), shape)?);
    out.run(sources.1, 0, right.count());
    out.run(sources.0, 0, left.count());
    Some(match S::LIKE {
        Elem::Boxed => out.finish().with_fill(shared_fill(w, std::slice::from_ref(x))).into(),
        _ => out.finish().into(),
    })
}

/// Short lists of numbers that are stored in different ways.
#[inline(always)]
fn of_two_types(w: &mut Value, x: &mut Value) -> Option<Value> {
    let (left, right) = (w.as_array()?, x.as_array()?);
    if right.count() == 0 || left.count() == 0 {
        return Some(if right.count() == 0 { w.take() } else { x.take() });
    }
    // A list that can grow keeps its type if the new elements fit that.
    let is_growing = left.count() * left.elem().size() > MAX_COPIED_BYTES && left.is_unique();
    if left.elem() < right.elem() && !is_growing {
        call_apart(Join, converted_apart(left, right.elem())?.into(), x.clone()).ok()
    } else if left.elem() > right.elem() && !is_growing {
        call_apart(Join, w.clone(), converted_apart(right, left.elem())?.into()).ok()
    } else {
        None
    }
}

/// An atom and a few boxed elements.
#[inline(always)]
fn with_atom(w: &Value, x: &Value, is_atom_first: bool) -> Option<Value> {
    const MAX_VALUES: usize = MAX_COPIED_BYTES / size_of::<Value>();
    let (atom, list) = if is_atom_first { (w, x) } else { (x, w) };
    let list = Cells::<Value, 1>::of(list).filter(|list| (1..=MAX_VALUES).contains(&list.length))?;
    let (item, mut out) = (Item::of::<Value>(atom, Elem::Boxed)?, list.writer([list.length + 1])?);
    out.repeat(item, usize::from(!is_atom_first));
    out.run(list.source, 0, list.length);
    out.repeat(item, usize::from(is_atom_first));
    Some(out.finish().with_fill(shared_fill(w, std::slice::from_ref(x))).into())
}

/// Merge of a few lists of one type that is not boxed, which need not be in an array.
#[inline(never)]
pub fn merge_lists(pieces: &[Value]) -> Option<Value> {
    of_lists(pieces, true)
}

/// Join, or Merge, of a few lists of one type that is not boxed. Those that are empty may have any type.
#[inline(always)]
fn of_lists(pieces: &[Value], merges: bool) -> Option<Value> {
    #[inline(always)]
    fn write<S: Storage, const R: usize>(pieces: &[Value], elem: Elem, shape: [usize; R]) -> Option<Value> {
        let mut out = Writer::<S, R>::new(elem, shape)?;
        for piece in pieces.iter().rev() {
            let piece = piece.as_array()?;
            if R == 2 || piece.count() > 0 {
                out.run(Source::of(piece)?, 0, piece.count());
            }
        }
        Some(out.finish().into())
    }
    let first = pieces.first().filter(|_| pieces.len() <= MAX_STEPS)?.as_array().filter(|list| list.rank() == 1)?;
    let (mut total, mut elems) = (0, 0u32);
    for piece in pieces {
        let list = piece.as_array()?;
        if merges && (list.class(), list.count()) != (first.class(), first.count()) || !merges && list.rank() != 1 {
            return None;
        }
        total += list.count();
        elems |= u32::from(list.count() > 0) << list.elem() as u32;
    }
    let elem = match merges {
        true => first.elem(),
        false => *Elem::ALL.get(elems.trailing_zeros() as usize).filter(|_| elems.is_power_of_two())?,
    };
    macro_rules! write_as {
        ($S:ty) => {
            match merges {
                true => write::<$S, 2>(pieces, elem, [pieces.len(), first.count()]),
                false => write::<$S, 1>(pieces, elem, [total]),
            }
        };
    }
    match elem {
        Elem::Bit => write_as!(Bit),
        Elem::I8 | Elem::C8 => write_as!(i8),
        Elem::I16 | Elem::C16 => write_as!(i16),
        Elem::I32 | Elem::C32 => write_as!(i32),
        Elem::F64 => write_as!(f64),
        Elem::Boxed => None,
    }
}
