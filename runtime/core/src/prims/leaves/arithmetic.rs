//! Arithmetic on atoms, and on lists that are too short to repay finding a kernel.
//!
//! A list is read in chunks that fill one 128-bit vector of 32-bit integers or of floats, whatever type it is stored in.
//! The last chunk may run past the end of the list into its padding, and those lanes are ignored.

use bytemuck::Pod;

use super::{Class, Leaf, decline};
use crate::Prim::{self, *};
use crate::arith::scalar;
use crate::error::Result;
use crate::value::{Array, Elem, Element, MIN_NARROWED, Value, wrapped};

/// A leaf for each of some primitives, from a generic function of one and some other parameters.
macro_rules! leaves {
    ($prims:tt, $describe:ident: $($parameters:tt),*) => {
        [$(leaves!(@row $prims, $describe, $parameters)),*].as_flattened()
    };
    (@row [$($prim:ident)*], $describe:ident, $parameters:tt) => {
        [$(leaves!(@one $prim, $describe, $parameters)),*]
    };
    (@one $prim:ident, $describe:ident, ($($parameter:ty),*)) => {
        $describe::<{ $prim as u8 }, $($parameter),*>()
    };
}

pub const LEAVES: &[&[Leaf]] = &[
    leaves!([Add Subtract Multiply Divide Power Root Minimum Maximum Modulus Span], on_number: ()),
    leaves!([Add Subtract Multiply Divide Power Root Minimum Maximum Modulus Span And Or], on_numbers: ()),
    leaves!([Less Greater NotEquals Equals LessEquals GreaterEquals], on_numbers: ()),
    leaves!([Subtract Less Greater NotEquals Equals LessEquals GreaterEquals], on_characters: ()),
    leaves!([And Or Multiply Minimum Maximum Less Greater NotEquals Equals LessEquals GreaterEquals], on_bits: ()),
    leaves!([Add Subtract], on_integers: (Bits, Bits)),
    leaves!([Add Subtract Multiply Minimum Maximum Less Greater NotEquals Equals LessEquals GreaterEquals], on_integers:
        (Number, i32), (i32, Number), (i32, i32), (Number, i8), (i8, Number), (i8, i8), (i8, i32), (i32, i8),
        (Number, i16), (i16, Number), (i16, i16), (i16, i32), (i32, i16)),
    leaves!([Add Subtract Multiply], on_integers: (Bits, i32), (i32, Bits), (Bits, i8), (i8, Bits)),
    leaves!([Subtract Less Greater NotEquals Equals LessEquals GreaterEquals], on_integers:
        (Character, u8), (u8, Character), (u8, u8)),
    leaves!([Subtract Modulus], on_integer: (i32), (i8)),
    leaves!([Add Subtract Multiply Divide Minimum Maximum Less Greater NotEquals Equals LessEquals GreaterEquals], on_floats:
        (Number, f64), (f64, Number), (f64, f64), (f64, i32), (i32, f64)),
    leaves!([Divide], on_floats: (Number, i32), (i32, Number), (i32, i32)),
    &[Leaf::new(Span, Class::Nothing, Class::List(Elem::Bit), not)],
];

const fn prim(index: u8) -> Prim {
    Prim::ALL[index as usize]
}

#[inline(always)]
fn float(number: Value) -> f64 {
    f64::from_bits(number.into_bits())
}

const fn on_number<const P: u8>() -> Leaf {
    Leaf::new(prim(P), Class::Nothing, Class::Number, |w, x| {
        std::mem::forget(w);
        Ok(Value::computed(scalar::monadic(prim(P), float(x))))
    })
}

const fn on_numbers<const P: u8>() -> Leaf {
    Leaf::new(prim(P), Class::Number, Class::Number, |w, x| {
        Ok(Value::computed(scalar::dyadic(prim(P), float(w), float(x))))
    })
}

const fn on_characters<const P: u8>() -> Leaf {
    Leaf::new(prim(P), Class::Character, Class::Character, |w, x| {
        let [w, x] = [w, x].map(|character| f64::from(character.into_bits() as u32));
        Ok(Value::computed(scalar::dyadic(prim(P), w, x)))
    })
}

const fn on_bits<const P: u8>() -> Leaf {
    Leaf::new(prim(P), Class::List(Elem::Bit), Class::List(Elem::Bit), |w, x| {
        let words = w.as_array().and_then(Array::only_word).zip(x.as_array().and_then(Array::only_word));
        let Some((left, right)) = words.filter(|_| w.count() == x.count()) else { return decline(prim(P), w, x) };
        let word = match prim(P) {
            And | Multiply | Minimum => left & right,
            Or | Maximum => left | right,
            Less => !left & right,
            Greater => left & !right,
            NotEquals => left ^ right,
            Equals => !(left ^ right),
            LessEquals => !left | right,
            _ => left | !right,
        };
        Ok(Array::small_bits(x.count(), word).into())
    })
}

fn not(w: Value, x: Value) -> Result<Value> {
    match x.as_array().and_then(Array::only_word) {
        Some(word) => Ok(Array::small_bits(x.count(), !word).into()),
        None => decline(Span, w, x),
    }
}

/// An argument that can be read as chunks of `N` lanes of type `D`. A list is named by its element type.
trait Operand<D, const N: usize> {
    const CLASS: Class;

    fn chunks(value: &Value) -> Option<impl Fn(usize) -> [D; N]>;
}

struct Number;
struct Character;
struct Bits;

impl<T: Element + Pod + Into<D>, D, const N: usize> Operand<D, N> for T {
    const CLASS: Class = Class::List(T::ELEM);

    #[inline(always)]
    fn chunks(list: &Value) -> Option<impl Fn(usize) -> [D; N]> {
        let chunks = list.as_array()?.padded_chunks::<T, N>()?;
        Some(move |index: usize| chunks[index].map(T::into))
    }
}

impl Operand<i32, 4> for Bits {
    const CLASS: Class = Class::List(Elem::Bit);

    #[inline(always)]
    fn chunks(list: &Value) -> Option<impl Fn(usize) -> [i32; 4]> {
        let word = list.as_array()?.only_word()? as i32;
        Some(move |index: usize| [1, 2, 4, 8].map(|bit| i32::from(word >> (4 * index) & bit != 0)))
    }
}

impl Operand<i32, 4> for Number {
    const CLASS: Class = Class::Number;

    #[inline(always)]
    fn chunks(number: &Value) -> Option<impl Fn(usize) -> [i32; 4]> {
        let float = f64::from_bits(number.bits());
        let integer = wrapped(float);
        (f64::from(integer) == float).then_some(move |_| [integer; 4])
    }
}

impl Operand<f64, 2> for Number {
    const CLASS: Class = Class::Number;

    #[inline(always)]
    fn chunks(number: &Value) -> Option<impl Fn(usize) -> [f64; 2]> {
        let float = f64::from_bits(number.bits());
        Some(move |_| [float; 2])
    }
}

impl Operand<i32, 4> for Character {
    const CLASS: Class = Class::Character;

    #[inline(always)]
    fn chunks(character: &Value) -> Option<impl Fn(usize) -> [i32; 4]> {
        let code_point = character.bits() as i32;
        Some(move |_| [code_point; 4])
    }
}

const fn on_integers<const P: u8, W: Operand<i32, 4>, X: Operand<i32, 4>>() -> Leaf {
    Leaf::new(prim(P), W::CLASS, X::CLASS, |w, x| {
        on_lists::<i32, 4, W, X>(prim(P), w, x, |w, x| integers(prim(P), w, x))
    })
}

/// Negate or Absolute Value. The missing argument is read as a character, and not used.
const fn on_integer<const P: u8, X: Operand<i32, 4>>() -> Leaf {
    Leaf::new(prim(P), Class::Nothing, X::CLASS, |w, x| {
        let lane =
            |_, x: i32| (if prim(P) == Modulus { x.wrapping_abs() } else { x.wrapping_neg() }, x & x.wrapping_neg());
        on_lists::<i32, 4, Character, X>(prim(P), w, x, lane)
    })
}

const fn on_floats<const P: u8, W: Operand<f64, 2>, X: Operand<f64, 2>>() -> Leaf {
    Leaf::new(prim(P), W::CLASS, X::CLASS, |w, x| {
        let lane = |w, x| match scalar::dyadic(prim(P), w, x) {
            result if prim(P).is_comparison() => (w, -i32::from(result != 0.0)),
            result => (result, 0),
        };
        on_lists::<f64, 2, W, X>(prim(P), w, x, lane)
    })
}

/// One lane's result, and a flag in the sign of an integer: that of an overflow, or for a comparison, its result.
#[inline(always)]
fn integers(prim: Prim, w: i32, x: i32) -> (i32, i32) {
    let (sum, difference, product) = (w.wrapping_add(x), w.wrapping_sub(x), i64::from(w) * i64::from(x));
    let holds = match prim {
        Add => return (sum, (w ^ sum) & (x ^ sum)),
        Subtract => return (difference, (w ^ x) & (w ^ difference)),
        Multiply => return (product as i32, -i32::from(i64::from(product as i32) != product)),
        Minimum => return (w.min(x), 0),
        Maximum => return (w.max(x), 0),
        Less => w < x,
        Greater => w > x,
        NotEquals => w != x,
        Equals => w == x,
        LessEquals => w <= x,
        _ => w >= x,
    };
    (0, -i32::from(holds))
}

/// A bit for the sign of each lane.
#[inline(always)]
fn signs<const N: usize>(lanes: [i32; N]) -> u64 {
    #[cfg(target_arch = "x86_64")]
    if let Ok(vector) = bytemuck::try_cast(lanes) {
        // SAFETY: SSE is part of x86-64.
        return unsafe { std::arch::x86_64::_mm_movemask_ps(vector) } as u64;
    }
    (0..N).fold(0, |bits, lane| bits | u64::from(lanes[lane] < 0) << lane)
}

/// `lane` is as for `integers`.
#[inline(always)]
fn on_lists<D: Element + Pod, const N: usize, W: Operand<D, N>, X: Operand<D, N>>(
    prim: Prim,
    w: Value,
    x: Value,
    lane: impl Fn(D, D) -> (D, i32),
) -> Result<Value> {
    let are_lists = [W::CLASS, X::CLASS].map(|class| matches!(class, Class::List(_)));
    let count = if are_lists[1] { x.count() } else { w.count() };
    if !(1..MIN_NARROWED).contains(&count) || are_lists == [true; 2] && w.count() != count {
        return decline(prim, w, x);
    }
    let mut results = [D::zeroed(); MIN_NARROWED];
    let results = &mut results.as_chunks_mut::<N>().0[..count.div_ceil(N)];
    let flags = W::chunks(&w).zip(X::chunks(&x)).map(|(left, right)| {
        let mut flags = 0;
        for (index, results) in results.iter_mut().enumerate() {
            let (left, right, mut own) = (left(index), right(index), [0; N]);
            for at in 0..N {
                (results[at], own[at]) = lane(left[at], right[at]);
            }
            flags |= signs(own) << (N * index);
            rasher_kernels::stay_scalar();
        }
        flags & ((1 << count) - 1)
    });
    match flags {
        Some(flags) if prim.is_comparison() => Ok(Array::small_bits(count, flags).into()),
        Some(0) => {
            let is_spare =
                |class, value: &Value| class == Class::List(D::ELEM) && value.as_array().is_some_and(Array::is_unique);
            let mut out = if is_spare(X::CLASS, &x) {
                x.into_array()
            } else if is_spare(W::CLASS, &w) {
                w.into_array()
            } else {
                Array::small_blank(D::ELEM, count)
            };
            for (out, results) in out.padded_chunks_mut::<D, N>().iter_mut().zip(results) {
                *out = *results;
                rasher_kernels::stay_scalar();
            }
            Ok(out.into())
        }
        _ => decline(prim, w, x),
    }
}
