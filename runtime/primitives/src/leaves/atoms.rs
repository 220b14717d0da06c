//! Functions of atoms, and those that look only at an array's head or at one element.

use rasher_kernels::structure::Int;
use rasher_value::Prim::*;
use rasher_value::{Array, Elem, Element, Fill, MIN_NARROWED, Prim, Value};

use super::{Classes, Leaf};
use crate::arith::scalar;
use crate::fill::alike;
use crate::matching::{matches, may_be_deep, short_lists_match};
use crate::pick::valid_offset;
use rasher_value::short::{Item, Writer};

const NUMBER: Classes = Classes::NUMBER;
const NOTHING: Classes = Classes::NOTHING;
const ANY: Classes = Classes::ANY;
const FLAT: Classes = Classes::arrays(Elem::ALL.split_last().unwrap().1);
const BOXED: Classes = Classes::lists(&[Elem::Boxed]);
const INDICES: Classes = Classes::lists(&[Elem::I8, Elem::I16, Elem::I32]);

macro_rules! each_primitive {
    ($describe:ident: $($prim:ident)*) => { &[$($describe::<{ $prim as u8 }>()),*] };
}

pub const LEAVES: &[&[Leaf]] = &[
    each_primitive!(on_number: Add Subtract Multiply Divide Power Root Minimum Maximum Modulus Span),
    each_primitive!(on_numbers: Add Subtract Multiply Divide Power Root Minimum Maximum Modulus Span And Or),
    each_primitive!(on_numbers: Less Greater NotEquals Equals LessEquals GreaterEquals),
    each_primitive!(on_characters: Subtract Less Greater NotEquals Equals LessEquals GreaterEquals),
    &leaf!(Match, Classes::DATA, ANY, |w, x, prim| Some((matches(w, x) == (prim == Match)).into()))
        .for_each([Match, NotMatch]),
    &leaf!(Match, ANY, Classes::DATA, |w, x, prim| Some((matches(w, x) == (prim == Match)).into()))
        .for_each([Match, NotMatch]),
    &leaf!(Match, FLAT, FLAT, |w, x, prim| Some((flat_match(w.as_array()?, x.as_array()?)? == (prim == Match)).into()))
        .for_each([Match, NotMatch]),
    &leaf!(Match, BOXED, BOXED, |w, x, prim| Some(
        (few_match(w.as_array()?, x.as_array()?)? == (prim == Match)).into()
    ))
    .for_each([Match, NotMatch]),
    &leaf!(Right, NOTHING, ANY, |_, x| Some(x.take())).for_each([Left, Right]),
    &leaf!(Pair, NUMBER, NUMBER, |w, x| Some(Array::list(&mut [w.take(), x.take()]).into()))
        .for_each([Pair, Couple, Join]),
    &leaf!(Pair, Classes::CHARACTER, Classes::CHARACTER, |w, x| Some(Array::list(&mut [w.take(), x.take()]).into()))
        .for_each([Pair, Couple, Join]),
    &leaf!(Pair, NOTHING, NUMBER, |_, x| Some(Array::list(&mut [x.take()]).into())).for_each([Pair, Reshape]),
    &[
        leaf!(Right, ANY, ANY, |_, x| Some(x.take())),
        leaf!(Assert, ANY.or(NOTHING), NUMBER, |_, x| (x.as_bool() == Some(true)).then(|| x.take())),
        leaf!(Equals, NOTHING, ANY, |_, x| Some(x.rank().into())),
        leaf!(NotEquals, NOTHING, Classes::ATOM, |_, _| Some(1.into())),
        leaf!(Pick, NOTHING, Classes::ATOM, |_, x| Some(x.take())),
        leaf!(Greater, NOTHING, FLAT.or(Classes::ATOM), |_, x| Some(x.take())),
        leaf!(Less, NOTHING, Classes::ARRAY, |_, x| Some(Array::unit(x.take()).into())),
        leaf!(Less, NOTHING, NUMBER, |_, x| {
            let (item, mut out) = (Item::of::<i32>(x, Elem::I32)?, Writer::<i32, 0>::new(Elem::I32, [])?);
            out.repeat(item, 1);
            Some(out.finish().into())
        }),
        leaf!(Pair, Classes::ARRAY, ANY, |w, x| {
            let fill = if alike(w, x) { Fill::LikeFirst } else { Fill::Unknown };
            let mut pair = [w.take(), x.take()];
            Some(Array::small_list(2, |index| pair[index].take()).with_fill(fill).into())
        }),
        leaf!(Pair, Classes::ATOM, ANY, |w, x| Some(Array::list(&mut [w.take(), x.take()]).into())),
        leaf!(Multiply, NOTHING, Classes::lists(&[Elem::I32]), |_, x| {
            let mut chunks = x.as_array().filter(|x| x.count() < MIN_NARROWED)?.padded_chunks::<i32, 4>()?.iter();
            Some(Array::from_chunks(x.count(), || chunks.next().map_or([0; 4], |chunk| chunk.map(i32::signum))).into())
        }),
        leaf!(BinsUp, Classes::lists(&[Elem::F64]), NUMBER, |w, x| {
            const MAX_BOUNDARIES: usize = 32;
            let boundaries =
                w.as_array()?.try_slice::<f64>().filter(|all| (2..=MAX_BOUNDARIES).contains(&all.len()))?;
            let sought = x.as_number().filter(|number| !number.is_nan() && boundaries.is_sorted())?;
            let mut out = Writer::<i32, 0>::new(Elem::I32, [])?;
            out.repeat(Item::integer(boundaries.iter().filter(|&&boundary| boundary <= sought).count() as i32), 1);
            Some(out.finish().into())
        }),
        leaf!(Left, ANY, ANY, |w, _| Some(w.take())),
        leaf!(NotEquals, NOTHING, Classes::ARRAY, |_, x| Some(x.as_array()?.length().into())),
        leaf!(NotMatch, NOTHING, Classes::ARRAY.ranks(1, 1), |_, x| shape::<1>(x)),
        leaf!(NotMatch, NOTHING, Classes::ARRAY.ranks(2, 2), |_, x| shape::<2>(x)),
        leaf!(Reshape, NOTHING, Classes::ARRAY.ranks(1, 1), |_, x| Some(x.take())),
        leaf!(Windows, NOTHING, NUMBER, |_, x| range(x.as_natural()?)),
        leaf!(Pair, NOTHING, Classes::ARRAY, |_, x| {
            Some(Array::small_list(1, |_| x.take()).with_fill(Fill::LikeFirst).into())
        }),
        leaf!(Pick, INDICES, Classes::ARRAY.ranks(1, 3), |w, x| {
            let array = x.as_array()?;
            Some(array.get(valid_offset(w, array.shape())?))
        }),
        leaf!(Pick, NOTHING, Classes::arrays(&[Elem::Bit]), |_, x| {
            Some((x.as_array()?.bits().words.first().filter(|_| x.count() > 0)? & 1 == 1).into())
        }),
        leaf!(Pick, NUMBER, Classes::lists(&[Elem::Bit]), |w, x| x.as_array()?.pick(w)),
    ],
    [picks::<i8>(), picks::<i16>(), picks::<i32>(), picks::<f64>(), picks::<u8>(), picks::<Value>()].as_flattened(),
];

/// It forgets the number, which has nothing to release.
#[inline(always)]
fn float(number: &mut Value) -> f64 {
    f64::from_bits(number.take().into_bits())
}

const fn on_number<const P: u8>() -> Leaf {
    leaf!(Prim::ALL[P as usize], NOTHING, NUMBER, |w, x| {
        std::mem::forget(w.take());
        Some(Value::computed(scalar::monadic(Prim::ALL[P as usize], float(x))))
    })
}

const fn on_numbers<const P: u8>() -> Leaf {
    leaf!(Prim::ALL[P as usize], NUMBER, NUMBER, |w, x| {
        Some(Value::computed(scalar::dyadic(Prim::ALL[P as usize], float(w), float(x))))
    })
}

const fn on_characters<const P: u8>() -> Leaf {
    leaf!(Prim::ALL[P as usize], Classes::CHARACTER, Classes::CHARACTER, |w, x| {
        let [w, x] = [w, x].map(|character| f64::from(character.take().into_bits() as u32));
        Some(Value::computed(scalar::dyadic(Prim::ALL[P as usize], w, x)))
    })
}

const fn picks<T: Element>() -> [Leaf; 2] {
    [
        leaf!(Pick, NOTHING, Classes::arrays(&[T::ELEM]), |_, x| {
            Some(x.as_array()?.try_slice::<T>()?.first()?.to_value())
        }),
        leaf!(Pick, NUMBER, Classes::lists(&[T::ELEM]), |w, x| {
            let all = x.as_array()?.try_slice::<T>()?;
            Some(all.get(i32::from_value(w)?.position(all.len()))?.to_value())
        }),
    ]
}

#[inline(always)]
fn shape<const R: usize>(x: &Value) -> Option<Value> {
    let shape: [usize; R] = x.shape().try_into().ok()?;
    let fits = shape.iter().all(|&length| i32::try_from(length).is_ok());
    fits.then(|| Array::small_list(R, |axis| shape[axis] as i32).into())
}

#[inline(always)]
fn range(length: usize) -> Option<Value> {
    #[inline(always)]
    fn counted<T: Element + Int, const N: usize>(length: usize) -> Value {
        let mut chunk: [T; N] = std::array::from_fn(T::truncate);
        let next = || {
            let later = chunk.map(|lane| T::truncate(lane.wide() as usize + N));
            std::mem::replace(&mut chunk, later)
        };
        Array::from_chunks(length, next).into()
    }
    match length {
        ..MIN_NARROWED => Some(counted::<i32, 4>(length)),
        MIN_NARROWED..=128 => Some(counted::<i8, 16>(length)),
        _ => None,
    }
}

/// Whether arrays that are not boxed match, if that shows in their heads or in a few vectors.
#[inline(always)]
fn flat_match(w: &Array, x: &Array) -> Option<bool> {
    if w.count() != x.count() || w.rank() != x.rank() {
        return Some(false);
    }
    if w.rank() > 2 || w.count() == 0 {
        return None;
    }
    if w.length() != x.length() {
        return Some(false);
    }
    match w.elem() {
        elem if elem != x.elem() || elem == Elem::F64 => short_lists_match(w, x),
        _ => w.short_bytes_match(x),
    }
}

/// Whether short boxed lists match, if that shows without going deeper than their elements' own.
#[inline(always)]
fn few_match(w: &Array, x: &Array) -> Option<bool> {
    const MAX_VALUES: usize = 8;
    let (w, x) = (w.try_slice::<Value>()?, x.try_slice::<Value>().filter(|x| x.len() <= MAX_VALUES)?);
    if w.len() != x.len() {
        return Some(false);
    }
    for (w, x) in w.iter().zip(x) {
        let short = w.as_array().zip(x.as_array()).and_then(|(w, x)| flat_match(w, x));
        if !short.or_else(|| (!may_be_deep(w, x)).then(|| matches(w, x)))? {
            return Some(false);
        }
    }
    Some(true)
}
