//! Folds and scans of numbers by plain loops, with no calls. They serve the functions that have no kernel, and arrays
//! that are too short to repay one.
//!
//! Integers are tried in 32 bits, which gives what floats would until it overflows. Then the loop starts again in floats.

use rasher_kernels::reduce::Axis;
use rasher_kernels::stay_scalar;
use rasher_primitives::arith::scalar;
use rasher_primitives::leaves::Lane;
use rasher_value::{Array, Data, Elem, Element, Prim};

use super::reducer::Operation;

/// With more elements, a kernel is faster where there is one.
pub const MAX_SHORT: usize = 40;
/// The size of a narrow table of integers that is folded sooner than a kernel is set up.
pub const MAX_STRIDED: usize = 200;
pub const MAX_STRIDED_WIDTH: usize = 5;
/// Rows of this many elements repay vectors.
const MIN_VECTOR: usize = 12;

/// A loop that is compiled for each type and each common operation.
trait Loop: Copy {
    type Output;

    /// `step` also gives a flag, which is negative for an overflow. `None` if there is one.
    fn run<T: Copy + Into<D>, D: Lane>(self, x: &[T], step: impl Fn(D, D) -> (D, i32) + Copy) -> Option<Self::Output>;
}

#[inline(always)]
fn dispatch<L: Loop>(operation: Operation, x: &Array, body: L) -> Option<L::Output> {
    #[inline(always)]
    fn integers<T: Copy + Into<i32>, L: Loop>(operation: Operation, x: &[T], body: L) -> Option<L::Output> {
        match operation.prim {
            Prim::Add => body.run(x, |w, x| i32::dyadic(Prim::Add, w, x)),
            Prim::Subtract if operation.is_swapped => body.run(x, |w, x| i32::dyadic(Prim::Subtract, x, w)),
            Prim::Subtract => body.run(x, |w, x| i32::dyadic(Prim::Subtract, w, x)),
            Prim::Multiply | Prim::And => body.run(x, |w, x| i32::dyadic(Prim::Multiply, w, x)),
            Prim::Minimum => body.run(x, |w, x| i32::dyadic(Prim::Minimum, w, x)),
            Prim::Maximum => body.run(x, |w, x| i32::dyadic(Prim::Maximum, w, x)),
            _ => None,
        }
    }
    #[inline(never)]
    fn floats<L: Loop>(Operation { prim, is_swapped }: Operation, x: &[f64], body: L) -> Option<L::Output> {
        match (prim, is_swapped) {
            (Prim::Add, _) => body.run(x, |w: f64, x| (w + x, 0)),
            (Prim::Subtract, false) => body.run(x, |w: f64, x| (w - x, 0)),
            (Prim::Subtract, true) => body.run(x, |w: f64, x| (x - w, 0)),
            (Prim::Multiply | Prim::And, _) => body.run(x, |w: f64, x| (w * x, 0)),
            (Prim::Minimum, false) => body.run(x, |w, x| (scalar::minimum::<f64>(w, x), 0)),
            (Prim::Maximum, false) => body.run(x, |w, x| (scalar::maximum::<f64>(w, x), 0)),
            _ => body.run(x, |w, x| (any_operation(prim, if is_swapped { [x, w] } else { [w, x] }), 0)),
        }
    }
    #[inline(never)]
    fn unpacked<L: Loop>(operation: Operation, x: &Array, body: L) -> Option<L::Output> {
        integers(operation, x.copied(Elem::I8).ok()?.slice::<i8>(), body)
    }
    match x.data() {
        Data::F64(x) => return floats(operation, x, body),
        Data::I8(x) => integers(operation, x, body),
        Data::I16(x) => integers(operation, x, body),
        Data::I32(x) => integers(operation, x, body),
        _ => unpacked(operation, x, body),
    }
    .or_else(|| floats(operation, x.copied(Elem::F64).ok()?.slice(), body))
}

/// A NaN in an array may have a payload, which some functions would pass on and others look at.
#[inline(never)]
fn any_operation(prim: Prim, arguments: [f64; 2]) -> f64 {
    let [w, x] = arguments.map(|number| if number.is_nan() { f64::NAN } else { number });
    scalar::dyadic(prim, w, x)
}

/// The fold of a list, which must not be empty if there is no initial value.
#[inline(never)]
pub fn fold_list(operation: Operation, initial: Option<f64>, x: &Array) -> Option<f64> {
    #[derive(Clone, Copy)]
    struct FoldList(Option<f64>);
    impl Loop for FoldList {
        type Output = f64;

        #[inline(always)]
        fn run<T: Copy + Into<D>, D: Lane>(self, x: &[T], step: impl Fn(D, D) -> (D, i32) + Copy) -> Option<f64> {
            let (result, flags) = match self.0 {
                Some(initial) => fold_row(D::exactly(initial)?, x, step),
                None => x.split_last().map(|(&last, others)| fold_row(last.into(), others, step))?,
            };
            (flags >= 0).then(|| result.into())
        }
    }
    dispatch(operation, x, FoldList(initial))
}

#[inline(always)]
fn fold_row<T: Copy + Into<D>, D: Copy>(initial: D, x: &[T], step: impl Fn(D, D) -> (D, i32)) -> (D, i32) {
    x.iter().rfold((initial, 0), |(result, flags), &element| {
        stay_scalar();
        let (result, flag) = step(element.into(), result);
        (result, flags | flag)
    })
}

/// Calls `step` with each place in a row and its element, and gathers the flags.
#[inline(always)]
fn each_column<A, B>(pairs: impl ExactSizeIterator<Item = (A, B)>, mut step: impl FnMut(A, B) -> i32) -> i32 {
    if pairs.len() < MIN_VECTOR {
        pairs.inspect(|_| stay_scalar()).fold(0, |flags, (a, b)| flags | step(a, b))
    } else {
        pairs.fold(0, |flags, (a, b)| flags | step(a, b))
    }
}

/// Its flags are those of no overflow.
#[inline(always)]
fn copy_row<T: Copy + Into<D>, D>(out: &mut [D], row: &[T]) -> i32 {
    each_column(out.iter_mut().zip(row), |out, &element| {
        *out = element.into();
        0
    })
}

/// Folds along an axis that is not empty, into a result of this shape.
#[inline(never)]
pub fn fold(operation: Operation, x: &Array, axis: Axis, shape: &[usize]) -> Option<Array> {
    #[derive(Clone, Copy)]
    struct Fold<'a>(Axis, &'a [usize]);
    impl Loop for Fold<'_> {
        type Output = Array;

        #[inline(never)]
        fn run<T: Copy + Into<D>, D: Lane>(self, mut x: &[T], step: impl Fn(D, D) -> (D, i32) + Copy) -> Option<Array> {
            let (Axis { length, width }, mut flags) = (self.0, 0);
            let write = |mut out: &mut [D]| {
                if (length, width) == (2, 1) {
                    flags = each_column(out.iter_mut().zip(x.as_chunks().0), |out, &[w, x]| {
                        let (result, flag) = step(w.into(), x.into());
                        *out = result;
                        flag
                    });
                    return;
                }
                while let (Some(block), Some(out)) = (x.split_off(..length * width), out.split_off_mut(..width)) {
                    let (mut rows, last) = block.split_at((length - 1) * width);
                    if let ([out], [last]) = (&mut *out, last) {
                        let (result, own) = fold_row((*last).into(), rows, step);
                        (*out, flags) = (result, flags | own);
                        continue;
                    }
                    // A narrow block that stays in cache is done a column at a time, with the result in a register.
                    if width < MAX_STRIDED_WIDTH && block.len() <= MAX_STRIDED {
                        for (column, (out, &last)) in out.iter_mut().zip(last).enumerate() {
                            let (mut result, mut at) = (last.into(), (rows.len() + column).wrapping_sub(width));
                            while let Some(&element) = rows.get(at) {
                                let (next, flag) = step(element.into(), result);
                                (result, flags, at) = (next, flags | flag, at.wrapping_sub(width));
                                stay_scalar();
                            }
                            *out = result;
                        }
                        continue;
                    }
                    copy_row(out, last);
                    while let Some(row) = rows.len().checked_sub(width).and_then(|start| rows.split_off(start..)) {
                        flags |= each_column(out.iter_mut().zip(row), |out, &element| {
                            let (result, flag) = step(element.into(), *out);
                            *out = result;
                            flag
                        });
                    }
                }
            };
            Array::build(self.1, write).ok().filter(|_| flags >= 0)
        }
    }
    dispatch(operation, x, Fold(axis, shape)).map(|result| narrowed(result, x))
}

/// Scans along an axis that is not empty. Only a list can have an initial value.
#[inline(never)]
pub fn scan(operation: Operation, initial: Option<f64>, x: &Array, axis: Axis) -> Option<Array> {
    #[derive(Clone, Copy)]
    struct Scan<'a>(Option<f64>, Axis, &'a [usize]);
    impl Loop for Scan<'_> {
        type Output = Array;

        #[inline(never)]
        fn run<T: Copy + Into<D>, D: Lane>(self, mut x: &[T], step: impl Fn(D, D) -> (D, i32) + Copy) -> Option<Array> {
            let (Scan(initial, Axis { length, width }, shape), mut flags) = (self, 0);
            let initial = initial.map_or(Some(None), |initial| D::exactly(initial).map(Some))?;
            let write = |mut out: &mut [D]| {
                while let (Some(mut block), Some(mut out)) =
                    (x.split_off(..length * width), out.split_off_mut(..length * width))
                {
                    if width == 1 {
                        let mut last = initial.map_or((block[0].into(), 0), |initial| step(initial, block[0].into()));
                        (out[0], flags) = (last.0, flags | last.1);
                        for (out, &element) in out[1..].iter_mut().zip(&block[1..]) {
                            last = step(last.0, element.into());
                            (*out, flags) = (last.0, flags | last.1);
                            stay_scalar();
                        }
                        continue;
                    }
                    let mut above: &[D] = &[];
                    while let (Some(row), Some(out)) = (block.split_off(..width), out.split_off_mut(..width)) {
                        flags |= match above {
                            [] => copy_row(out, row),
                            _ => each_column(out.iter_mut().zip(row.iter().zip(above)), |out, (&element, &above)| {
                                let (result, flag) = step(above, element.into());
                                *out = result;
                                flag
                            }),
                        };
                        above = out;
                    }
                }
            };
            Array::build(shape, write).ok().filter(|_| flags >= 0)
        }
    }
    dispatch(operation, x, Scan(initial, axis, x.shape())).map(|result| narrowed(result, x))
}

/// Floats that were made from integers are often integers, or booleans.
#[inline(always)]
fn narrowed(result: Array, x: &Array) -> Array {
    if result.elem() == f64::ELEM && x.elem().is_integer() { result.narrowed() } else { result }
}
