//! Arithmetic on lists of two to eight numbers, such as coordinates, where finding a kernel would be most of the work.
//!
//! A list is read as floats in two halves, which overlap unless it fills them. So there is one piece of code with no
//! loop for every length and mix of types.

use super::scalar;
use crate::Prim;
use crate::error::Result;
use crate::value::{Array, Elem, Element, Value, wrapped};

/// Whether this module does the operation on such a list, with a number or another of its length.
#[inline(always)]
pub fn takes(prim: Prim, list: &Array) -> bool {
    (2..=8).contains(&list.count())
        && list.rank() == 1
        && matches!(list.elem(), Elem::I32 | Elem::F64)
        && !matches!(prim, Prim::Power | Prim::Root | Prim::Modulus | Prim::Span | Prim::And | Prim::Or)
}

/// `w prim x`, where the lists have this length.
#[inline(always)]
pub fn dyadic(prim: Prim, length: usize, w: Value, x: Value) -> Result<Value> {
    if length <= 4 { in_halves::<2>(prim, w, x, length) } else { in_halves::<4>(prim, w, x, length) }
}

/// The first and the last `N` elements.
type Halves<T, const N: usize> = [[T; N]; 2];

#[inline(always)]
fn halves<T: Copy, const N: usize>(list: &[T]) -> Halves<T, N> {
    [list.first_chunk(), list.last_chunk()].map(|half| *half.expect("the list is at least a half"))
}

#[inline(always)]
fn combine<W: Copy, X: Copy, R: Copy + Default, const N: usize>(
    w: Halves<W, N>,
    x: Halves<X, N>,
    f: impl Fn(W, X) -> R,
) -> Halves<R, N> {
    let mut results = [[R::default(); N]; 2];
    for half in 0..2 {
        for lane in 0..N {
            results[half][lane] = f(w[half][lane], x[half][lane]);
        }
    }
    results
}

/// The numbers, and whether they came from a list of floats.
#[inline(always)]
fn read<const N: usize>(argument: &Value) -> (Halves<f64, N>, bool) {
    match argument.as_array() {
        None => ([[f64::from_bits(argument.bits()); N]; 2], false),
        Some(list) if list.elem() == Elem::F64 => (halves(list.slice()), true),
        Some(list) => {
            let integers = halves::<i32, N>(list.slice());
            (combine(integers, integers, |_, integer| integer.into()), false)
        }
    }
}

#[inline(always)]
fn write<T: Element + Copy, const N: usize>(
    [first, last]: Halves<T, N>,
    w: Value,
    x: Value,
    length: usize,
) -> Result<Value> {
    let is_spare =
        |argument: &Value| argument.as_array().is_some_and(|list| list.is_unique() && list.elem() == T::ELEM);
    let mut result = if is_spare(&x) {
        x.into_array()
    } else if is_spare(&w) {
        w.into_array()
    } else {
        Array::new(T::ELEM, &[length])?
    };
    let out = result.slice_mut::<T>();
    out[..N].copy_from_slice(&first);
    out[length - N..length].copy_from_slice(&last);
    Ok(result.into())
}

#[inline(never)]
fn in_halves<const N: usize>(prim: Prim, w: Value, x: Value, length: usize) -> Result<Value> {
    let ((left, left_floats), (right, right_floats)) = (read::<N>(&w), read::<N>(&x));
    macro_rules! numbers {
        ($prim:expr) => {
            combine(left, right, |w, x| scalar::dyadic($prim, w, x))
        };
    }
    let results = match prim {
        Prim::Add => numbers!(Prim::Add),
        Prim::Subtract => numbers!(Prim::Subtract),
        Prim::Multiply => numbers!(Prim::Multiply),
        Prim::Divide => return write(numbers!(Prim::Divide), w, x, length),
        Prim::Minimum => numbers!(Prim::Minimum),
        Prim::Maximum => numbers!(Prim::Maximum),
        _ => return compare(prim, left, right, length),
    };
    if !(left_floats | right_floats) {
        let integers = combine(results, results, |_, result| wrapped(result));
        if all(combine(integers, results, |integer, result| f64::from(integer) == result)) {
            return write(integers, w, x, length);
        }
    }
    write(results, w, x, length)
}

#[inline(always)]
fn all<const N: usize>(tests: Halves<bool, N>) -> bool {
    tests.as_flattened().iter().fold(true, |all, &test| all & test)
}

#[inline(always)]
fn compare<const N: usize>(prim: Prim, w: Halves<f64, N>, x: Halves<f64, N>, length: usize) -> Result<Value> {
    let (w, x) = if matches!(prim, Prim::Greater | Prim::GreaterEquals) { (x, w) } else { (w, x) };
    let pack = |[first, last]: Halves<bool, N>| {
        (0..N).fold(0, |bits, lane| bits | (u64::from(first[lane]) | u64::from(last[lane]) << (length - N)) << lane)
    };
    let bits = match prim {
        Prim::Equals => pack(combine(w, x, |w, x| w == x)),
        Prim::NotEquals => pack(combine(w, x, |w, x| w != x)),
        Prim::Less | Prim::Greater => pack(combine(w, x, |w, x| w < x)),
        _ => pack(combine(w, x, |w, x| w <= x)),
    };
    let mut result = Array::new(Elem::Bit, &[length])?;
    result.words_mut()[0] = bits;
    Ok(result.into())
}
