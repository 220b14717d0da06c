//! Arithmetic that takes bits to bits, a word at a time.

use rasher_kernels::stay_scalar;
use rasher_value::Prim::*;
use rasher_value::{Array, Elem, Prim, Value};

use super::arithmetic::widened;
use super::{Classes, Leaf};
use crate::arith::pairing::same_low_shape;
use crate::arith::scalar;

/// More words repay a kernel with wider vectors.
const MAX_WORDS: usize = 32;

const BITS: Classes = Classes::arrays(&[Elem::Bit]).ranks(0, 2);
const COMPARISONS: [Prim; 6] = [Less, Greater, NotEquals, Equals, LessEquals, GreaterEquals];
const OTHERS: [Prim; 5] = [Multiply, Minimum, Maximum, And, Or];

const AFTER_NUMBER: Leaf = leaf!(Add, Classes::NUMBER, BITS, |w, x, prim| {
    let number = w.as_number()?;
    of_each_bit(
        x.as_array()?,
        #[inline(always)]
        |bit| on_numbers(prim, number, bit),
    )
    .or_else(|| widened(prim, w, x))
});

const BEFORE_NUMBER: Leaf = leaf!(Add, BITS, Classes::NUMBER, |w, x, prim| {
    let number = x.as_number()?;
    of_each_bit(
        w.as_array()?,
        #[inline(always)]
        |bit| on_numbers(prim, bit, number),
    )
    .or_else(|| widened(prim, w, x))
});

pub const LEAVES: &[&[Leaf]] = &[
    &leaf!(And, BITS, BITS, |w, x| on_words(w, x, |w, x| w & x)).for_each([And, Multiply, Minimum]),
    &leaf!(Or, BITS, BITS, |w, x| on_words(w, x, |w, x| w | x)).for_each([Or, Maximum]),
    &[
        leaf!(Less, BITS, BITS, |w, x| on_words(w, x, |w, x| !w & x)),
        leaf!(Greater, BITS, BITS, |w, x| on_words(w, x, |w, x| w & !x)),
        leaf!(NotEquals, BITS, BITS, |w, x| on_words(w, x, |w, x| w ^ x)),
        leaf!(Equals, BITS, BITS, |w, x| on_words(w, x, |w, x| !(w ^ x))),
        leaf!(LessEquals, BITS, BITS, |w, x| on_words(w, x, |w, x| !w | x)),
        leaf!(GreaterEquals, BITS, BITS, |w, x| on_words(w, x, |w, x| w | !x)),
        leaf!(Span, Classes::NOTHING, BITS, |_, x| on_words(x, x, |_, x| !x)),
    ],
    &leaf!(Add, Classes::NOTHING, BITS, |_, x| Some(x.take())).for_each([Add, Multiply, Minimum, Maximum, Modulus]),
    &AFTER_NUMBER.for_each(COMPARISONS),
    &AFTER_NUMBER.for_each(OTHERS),
    &AFTER_NUMBER.for_each([Subtract, Modulus]),
    &BEFORE_NUMBER.for_each(COMPARISONS),
    &BEFORE_NUMBER.for_each(OTHERS),
    // The least of bits is usually zero.
    &BEFORE_NUMBER.for_each([Subtract]),
];

#[inline(always)]
fn on_words(w: &Value, x: &Value, word: impl Fn(u64, u64) -> u64) -> Option<Value> {
    let (w, x) = (w.as_array()?, x.as_array()?);
    let (left, right) = (w.bits().words, x.bits().words);
    if !same_low_shape(w, x) || !(1..=MAX_WORDS).contains(&right.len()) {
        return None;
    }
    let (out, _) = x.build_like(
        Elem::Bit,
        #[inline(always)]
        |out: &mut [[u64; 2]]| {
            let (out, last) = (out.as_flattened_mut(), right.len() - 1);
            out[last] = word(left[last], right[last]) & u64::MAX >> (x.count().wrapping_neg() % 64);
            for at in 0..last {
                out[at] = word(left[at], right[at]);
                stay_scalar();
            }
        },
    );
    Some(out.into())
}

/// The result, if it is a boolean. A comparison takes no branch.
#[inline(always)]
fn on_numbers(prim: Prim, w: f64, x: f64) -> Option<bool> {
    /// For each of `COMPARISONS`, bits for whether it holds if `w` is unordered, less, greater or equal.
    const HOLDS: [u8; 6] = [0b0010, 0b0100, 0b0111, 0b1000, 0b1010, 0b1100];
    match HOLDS.get((prim as usize).wrapping_sub(Less as usize)) {
        Some(holds) => Some(holds >> (u8::from(w <= x) + 2 * u8::from(w >= x)) & 1 == 1),
        None => Value::computed(scalar::dyadic(prim, w, x)).as_bool(),
    }
}

/// `f` of each bit, if that gives bits.
#[inline(always)]
fn of_each_bit(x: &Array, f: impl Fn(f64) -> Option<bool>) -> Option<Value> {
    match (u64::from(f(0.0)?).wrapping_neg(), u64::from(f(1.0)?).wrapping_neg()) {
        (0, u64::MAX) => Some(x.clone().into()),
        (zero, one) => on_words(x.as_value(), x.as_value(), |_, x| x & one | !x & zero),
    }
}
