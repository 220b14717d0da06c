//! Structural functions on short lists, an element at a time.

use rasher_kernels::stay_scalar;
use rasher_kernels::structure::Int;

use super::{Class, Leaf, decline};
use crate::Prim::{self, *};
use crate::error::Result;
use crate::prims::pick::valid_offset;
use crate::value::{Array, Elem, Element, MIN_NARROWED, Value};

/// Up to this length, a step for each element takes less time than entering a kernel.
const MAX_SHORT: usize = 12;

/// The leaves that a generic function gives for each type of element.
macro_rules! for_each_type {
    ($describe:ident $(, $other:ty)*) => {
        [
            $describe::<i8 $(, $other)*>(),
            $describe::<i16 $(, $other)*>(),
            $describe::<i32 $(, $other)*>(),
            $describe::<f64 $(, $other)*>(),
            $describe::<u8 $(, $other)*>(),
            $describe::<Value $(, $other)*>(),
        ]
        .as_flattened()
    };
}

pub const LEAVES: &[&[Leaf]] = &[
    for_each_type!(on_list),
    for_each_type!(on_indices, i8),
    for_each_type!(on_indices, i16),
    for_each_type!(on_indices, i32),
    &joins::<i32>(Class::Number),
    &joins::<u8>(Class::Character),
    &[
        Leaf::new(Pick, Class::List(Elem::I32), Class::Shaped, pick_by_list),
        Leaf::new(Pick, Class::List(Elem::I8), Class::Shaped, pick_by_list),
        Leaf::new(Replicate, Class::Nothing, Class::List(Elem::Bit), indices),
        Leaf::new(Pair, Class::Number, Class::Number, pair),
        Leaf::new(Couple, Class::Number, Class::Number, pair),
        Leaf::new(Join, Class::Number, Class::Number, pair),
    ],
];

const fn on_list<T: Element>() -> [Leaf; 8] {
    let list = Class::List(T::ELEM);
    [
        Leaf::new(Pick, Class::Nothing, list, |w, x| match elements::<T>(&x).first() {
            Some(first) => Ok(first.to_value()),
            None => decline(Pick, w, x),
        }),
        Leaf::new(Pick, Class::Number, list, |w, x| {
            let all = elements::<T>(&x);
            match i32::from_value(&w).and_then(|index| all.get(index.position(all.len()))) {
                Some(element) => Ok(element.to_value()),
                None => decline(Pick, w, x),
            }
        }),
        Leaf::new(NotEquals, Class::Nothing, list, |_, x| Ok(x.count().into())),
        Leaf::new(Rotate, Class::Nothing, list, |w, x| match elements::<T>(&x) {
            all if all.len() <= MAX_SHORT => Ok(made_from(&x, all.len(), |at| all[all.len() - 1 - at].clone())),
            _ => decline(Rotate, w, x),
        }),
        Leaf::new(Rotate, Class::Number, list, rotate::<T>),
        Leaf::new(Take, Class::Number, list, |w, x| slice::<T>(Take, w, x)),
        Leaf::new(Drop, Class::Number, list, |w, x| slice::<T>(Drop, w, x)),
        Leaf::new(Replicate, Class::List(Elem::Bit), list, filter::<T>),
    ]
}

const fn on_indices<T: Element, I: Element + Int>() -> [Leaf; 1] {
    [Leaf::new(Select, Class::List(I::ELEM), Class::List(T::ELEM), |w, x| {
        let (indices, all) = (elements::<I>(&w), elements::<T>(&x));
        if indices.len() > MAX_SHORT
            || indices.iter().inspect(|_| stay_scalar()).any(|i| i.position(all.len()) >= all.len())
        {
            return decline(Select, w, x);
        }
        Ok(made_from(&x, indices.len(), |at| all[indices[at].position(all.len())].clone()))
    })]
}

/// Join To for lists of one type, and for those with the atoms that it holds.
const fn joins<T: Element>(atom: Class) -> [Leaf; 3] {
    let list = Class::List(T::ELEM);
    [
        Leaf::new(Join, list, list, |w, x| {
            join(elements::<T>(&w), elements(&x)).map_or_else(|| decline(Join, w, x), Ok)
        }),
        Leaf::new(Join, list, atom, |w, x| {
            exactly::<T>(&x).and_then(|last| join(elements(&w), &[last])).map_or_else(|| decline(Join, w, x), Ok)
        }),
        Leaf::new(Join, atom, list, |w, x| {
            exactly::<T>(&w).and_then(|first| join(&[first], elements(&x))).map_or_else(|| decline(Join, w, x), Ok)
        }),
    ]
}

/// The elements of an argument whose class is known.
#[inline(always)]
pub(super) fn elements<T: Element>(list: &Value) -> &[T] {
    list.as_array().expect("a leaf is called only for its classes").slice()
}

/// An atom as an element, unless that would lose the sign of a zero.
#[inline(always)]
fn exactly<T: Element>(atom: &Value) -> Option<T> {
    T::from_value(atom).filter(|element| element.to_value().bits() == atom.bits())
}

/// A short list with the type and the fill of `x`.
#[inline(always)]
fn made_from<T: Element>(x: &Value, count: usize, mut element: impl FnMut(usize) -> T) -> Value {
    let list = Array::small_list(count, |at| {
        stay_scalar();
        element(at)
    });
    match x.as_array() {
        Some(x) if T::ELEM == Elem::Boxed => list.with_fill_of(x).into(),
        _ => list.into(),
    }
}

#[inline(always)]
fn join<T: Element>(w: &[T], x: &[T]) -> Option<Value> {
    let element = |at: usize| w.get(at).unwrap_or_else(|| &x[at - w.len()]).clone();
    (w.len() + x.len() <= MAX_SHORT / 2).then(|| made_from(&Value::NOTHING, w.len() + x.len(), element))
}

fn pair(w: Value, x: Value) -> Result<Value> {
    Ok(Array::list(&mut [w, x]).into())
}

fn rotate<T: Element>(w: Value, x: Value) -> Result<Value> {
    let all = elements::<T>(&x);
    match i32::from_value(&w).map(|amount| amount.position(all.len())) {
        Some(first) if first < all.len() && all.len() <= MAX_SHORT => Ok(made_from(&x, all.len(), |at| {
            all.get(first + at).unwrap_or_else(|| &all[first + at - all.len()]).clone()
        })),
        _ => decline(Rotate, w, x),
    }
}

/// Take or Drop with a very short result that needs no fills.
#[inline(always)]
fn slice<T: Element>(prim: Prim, w: Value, x: Value) -> Result<Value> {
    let all = elements::<T>(&x);
    let halves =
        i32::from_value(&w).and_then(|amount| Some((all.split_at_checked(amount.position(all.len()))?, amount < 0)));
    match halves.map(|((front, back), is_from_end)| if (prim == Take) != is_from_end { front } else { back }) {
        Some(kept) if kept.len() <= MAX_SHORT / 2 => Ok(made_from(&x, kept.len(), |at| kept[at].clone())),
        _ => decline(prim, w, x),
    }
}

/// The position of each one in a word, in turn.
#[inline(always)]
fn each_one(mut word: u64) -> impl FnMut() -> usize {
    move || {
        let position = word.trailing_zeros() as usize;
        word &= word.wrapping_sub(1);
        position
    }
}

fn filter<T: Element>(w: Value, x: Value) -> Result<Value> {
    let all = elements::<T>(&x);
    match w.as_array().and_then(Array::only_word).map(|mask| (mask, mask.count_ones() as usize)) {
        Some((_, ones)) if w.count() == all.len() && ones == all.len() => Ok(x),
        Some((mask, ones @ ..=MAX_SHORT)) if w.count() == all.len() => {
            let mut next = each_one(mask);
            Ok(made_from(&x, ones, |_| all[next()].clone()))
        }
        _ => decline(Replicate, w, x),
    }
}

fn indices(w: Value, x: Value) -> Result<Value> {
    match x.as_array().and_then(Array::only_word).map(|mask| (mask, mask.count_ones() as usize)) {
        Some((mask, ones @ ..MIN_NARROWED)) => {
            let mut next = each_one(mask);
            Ok(made_from(&x, ones, |_| next() as i32))
        }
        _ => decline(Replicate, w, x),
    }
}

fn pick_by_list(w: Value, x: Value) -> Result<Value> {
    match x.as_array().and_then(|array| Some(array.get(valid_offset(&w, array.shape())?))) {
        Some(element) => Ok(element),
        None => decline(Pick, w, x),
    }
}
