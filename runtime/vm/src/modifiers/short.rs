//! The usual folds and scans of a few numbers or a word of bits, which are most folds and scans.

use bytemuck::Pod;
use rasher_kernels::stay_scalar;
use rasher_primitives::arith::scalar;
use rasher_value::{Array, Elem, Element, MIN_NARROWED, Prim, Value};

/// A larger table repays a kernel, and so does a smaller one with long rows.
const MAX_SCANNED: usize = 64;

/// `prim´x`
#[inline(always)]
pub fn fold(prim: Prim, x: &Array) -> Option<Value> {
    match x.elem() {
        _ if x.rank() != 1 => None,
        _ if x.count() == 0 => (prim == Prim::Add).then(|| 0.into()),
        Elem::Bit => fold_word(prim, x.only_word()?, x.count()).map(Value::from),
        Elem::I32 => fold_integers(prim, x.slice::<i32>()).map(Value::from),
        Elem::I8 => fold_integers(prim, x.slice::<i8>()).map(Value::from),
        Elem::I16 => fold_integers(prim, x.slice::<i16>()).map(Value::from),
        Elem::F64 => fold_floats(prim, x.slice()).map(Value::from),
        _ => None,
    }
}

#[inline(always)]
fn fold_word(prim: Prim, word: u64, count: usize) -> Option<i64> {
    Some(match prim {
        Prim::Add => word.count_ones().into(),
        Prim::Or | Prim::Maximum => (word != 0).into(),
        Prim::And | Prim::Minimum => (word.trailing_ones() as usize == count).into(),
        Prim::NotEquals => (word.count_ones() % 2).into(),
        Prim::Equals => (count as u32 - word.count_ones()).is_multiple_of(2).into(),
        Prim::Less => (word == 1 << (count - 1)).into(),
        _ => return None,
    })
}

#[inline(always)]
fn from_right<T: Copy + Into<D>, D>(x: &[T], step: impl Fn(D, D) -> D) -> Option<D> {
    let (&last, others) = x.split_last().filter(|_| x.len() < MIN_NARROWED)?;
    let mut result = last.into();
    for &element in others.iter().rev() {
        result = step(element.into(), result);
        stay_scalar();
    }
    Some(result)
}

#[inline(always)]
fn fold_integers<T: Copy + Into<i64>>(prim: Prim, x: &[T]) -> Option<i64> {
    match prim {
        Prim::Add => from_right(x, |w: i64, x| w + x),
        Prim::Subtract => from_right(x, |w: i64, x| w - x),
        Prim::Minimum => from_right(x, i64::min),
        Prim::Maximum => from_right(x, i64::max),
        Prim::Left => x.first().map(|&first| first.into()),
        _ => None,
    }
}

#[inline(always)]
fn fold_floats(prim: Prim, x: &[f64]) -> Option<f64> {
    match prim {
        Prim::Add => from_right(x, |w: f64, x| w + x),
        Prim::Subtract => from_right(x, |w: f64, x| w - x),
        Prim::Minimum => from_right(x, scalar::minimum::<f64>),
        Prim::Maximum => from_right(x, scalar::maximum::<f64>),
        _ => None,
    }
}

/// `` prim`x ``, for a list or a table.
#[inline(always)]
pub fn scan(prim: Prim, x: &Array) -> Option<Array> {
    let width = match *x.shape() {
        [1..MIN_NARROWED] => 1,
        [_, width] if (1..=MAX_SCANNED).contains(&x.count()) && (width < 8 || x.count() < 32) => width,
        _ => return None,
    };
    match x.elem() {
        Elem::Bit if x.rank() == 1 => scan_word(prim, x.only_word()?, x.count()),
        Elem::Bit if prim == Prim::Add => down_columns::<i8, i8, 16>(&x.copied(Elem::I8).ok()?, width, i8::checked_add),
        Elem::Bit if width < x.count() => scan_bit_columns(prim, x, width),
        Elem::F64 if prim == Prim::Add => down_columns::<f64, f64, 2>(x, width, |w, x| Some(w + x)),
        Elem::F64 if prim == Prim::Minimum => down_columns::<f64, f64, 2>(x, width, |w, x| Some(scalar::minimum(w, x))),
        Elem::F64 if prim == Prim::Maximum => down_columns::<f64, f64, 2>(x, width, |w, x| Some(scalar::maximum(w, x))),
        Elem::I32 => scan_integers::<i32, 4>(prim, x, width),
        Elem::I8 => scan_integers::<i8, 16>(prim, x, width),
        Elem::I16 => scan_integers::<i16, 8>(prim, x, width),
        _ => None,
    }
}

#[inline(always)]
fn scan_word(prim: Prim, word: u64, count: usize) -> Option<Array> {
    let result = match prim {
        Prim::Or | Prim::Maximum => word | word.wrapping_neg(),
        Prim::And | Prim::Minimum => word & !word.wrapping_add(1),
        Prim::NotEquals => [1, 2, 4, 8].iter().fold(word, |parities, step| parities ^ parities << step),
        Prim::Add => {
            let mut sum = 0;
            return Some(Array::small_list(count, |at| {
                sum += (word >> at & 1) as i32;
                stay_scalar();
                sum
            }));
        }
        _ => return None,
    };
    Some(Array::small_bits(count, result))
}

/// Each step combines every row with the one twice as far above it as before.
#[inline(always)]
fn scan_bit_columns(prim: Prim, x: &Array, width: usize) -> Option<Array> {
    let (mut word, mut distance) = (x.only_word()?, width);
    while distance < x.count() {
        word = match prim {
            Prim::Or | Prim::Maximum => word | word << distance,
            Prim::NotEquals => word ^ word << distance,
            Prim::And | Prim::Minimum => word & !(!word << distance),
            _ => return None,
        };
        distance *= 2;
    }
    Some(x.build_like(Elem::Bit, |out: &mut [[u64; 2]]| out[0] = [word & u64::MAX >> (64 - x.count()), 0]).0)
}

/// `prim˝x`, for a table of a few integers.
#[inline(always)]
pub fn insert(prim: Prim, x: &Array) -> Option<Array> {
    #[inline(always)]
    fn columns<T: Copy + Into<i32>>(x: &[T], width: usize, step: impl Fn(i32, i32) -> Option<i32>) -> Option<Array> {
        let mut fits = true;
        let column = |column: usize| {
            let mut at = x.len() - width + column;
            let mut result = x[at].into();
            while at >= width {
                at -= width;
                let next = step(x[at].into(), result);
                (result, fits) = (next.unwrap_or(0), fits & next.is_some());
            }
            result
        };
        Some(Array::small_list(width, column)).filter(|_| fits)
    }
    #[inline(always)]
    fn integers<T: Copy + Into<i32>>(prim: Prim, x: &[T], width: usize) -> Option<Array> {
        match prim {
            Prim::Add => columns(x, width, i32::checked_add),
            Prim::Subtract => columns(x, width, i32::checked_sub),
            Prim::Minimum => columns(x, width, |w, x| Some(w.min(x))),
            Prim::Maximum => columns(x, width, |w, x| Some(w.max(x))),
            _ => None,
        }
    }
    let &[1..MIN_NARROWED, width @ 1..8] = x.shape() else { return None };
    match x.elem() {
        Elem::I32 => integers(prim, x.slice::<i32>(), width),
        Elem::I8 => integers(prim, x.slice::<i8>(), width),
        Elem::I16 => integers(prim, x.slice::<i16>(), width),
        _ => None,
    }
}

#[inline(always)]
fn scan_integers<T: Element + Pod + Ord + Into<i32>, const N: usize>(
    prim: Prim,
    x: &Array,
    width: usize,
) -> Option<Array> {
    match prim {
        Prim::Add => down_columns::<T, i32, 4>(x, width, i32::checked_add),
        Prim::Subtract => down_columns::<T, i32, 4>(x, width, i32::checked_sub),
        Prim::Minimum => down_columns::<T, T, N>(x, width, |w, x| Some(w.min(x))),
        Prim::Maximum => down_columns::<T, T, N>(x, width, |w, x| Some(w.max(x))),
        Prim::Left => down_columns::<T, T, N>(x, width, |w, _| Some(w)),
        _ => None,
    }
}

/// `N` elements of type `D` fill a granule. `None` if any step is.
#[inline(always)]
fn down_columns<T: Element + Pod + Into<D>, D: Element + Pod, const N: usize>(
    x: &Array,
    width: usize,
    step: impl Fn(D, D) -> Option<D>,
) -> Option<Array> {
    let elements = x.slice::<T>();
    let (out, outcome) = x.build_like(
        D::ELEM,
        #[inline(always)]
        |out: &mut [[D; N]]| {
            let (out, mut last) = (out.as_flattened_mut(), D::zeroed());
            for (at, &element) in elements.iter().enumerate() {
                last = match at.checked_sub(width) {
                    None => element.into(),
                    Some(above) => step(if width == 1 { last } else { out[above] }, element.into())?,
                };
                out[at] = last;
                stay_scalar();
            }
            Some(())
        },
    );
    outcome.map(|()| out)
}
