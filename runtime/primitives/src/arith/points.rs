//! Arithmetic over arrays of points: lists of up to four integers, such as the neighbours of a place on a grid.
//!
//! A call for each point would spend most of its time finding out what the two points are. Here that is one test for
//! each, and the point that all the others meet is read once.

use rasher_value::{Array, Elem, Element, Prim, Value, stack};

use super::pairing::Side;

const LANES: usize = 4;

/// A list of `length` integers, with anything after them.
#[inline(always)]
fn lanes(point: &Value, length: usize) -> Option<[i32; LANES]> {
    let list = point.as_array().filter(|list| list.count() == length)?;
    if list.class() == Array::class_of(Elem::I32, 1) {
        return list.padded_chunks::<i32, LANES>()?.first().copied();
    }
    match list.elem() {
        _ if list.rank() != 1 => None,
        Elem::I8 => Some(list.padded_chunks::<i8, LANES>()?.first()?.map(i32::from)),
        Elem::I16 => Some(list.padded_chunks::<i16, LANES>()?.first()?.map(i32::from)),
        _ => list.only_word().map(|word| std::array::from_fn(|lane| (word >> lane & 1) as i32)),
    }
}

/// A list of `w prim x` for each pair of points, with no fill. `None` unless all are points of one length, and the
/// results are too. Two arguments that are both `Many` must have one length.
#[inline(always)]
pub fn dyadic(prim: Prim, w: Side, x: Side) -> Option<Array> {
    let values = w.many().or(x.many())?;
    let first = values.first()?.as_array().filter(|first| first.count() <= LANES && first.elem().is_integer())?;
    on_points(prim, w, x, values.len(), Some(first.count()).filter(|&length| length > 0)?)
}

#[inline(never)]
fn on_points(prim: Prim, w: Side, x: Side, count: usize, length: usize) -> Option<Array> {
    let integers = |step: fn(i32, i32) -> (i32, bool), w: [i32; LANES], x: [i32; LANES]| {
        let (mut results, mut overflows) = ([0; LANES], 0u32);
        for lane in 0..LANES {
            let (result, overflow) = step(w[lane], x[lane]);
            (results[lane], overflows) = (result, overflows | u32::from(overflow) << lane);
        }
        (overflows.trailing_zeros() as usize >= length)
            .then(|| Array::from_chunks(1 + (length - 1) % LANES, || results))
    };
    match prim {
        Prim::Add => each(w, x, count, length, |w, x| integers(i32::overflowing_add, w, x)),
        Prim::Subtract => each(w, x, count, length, |w, x| integers(i32::overflowing_sub, w, x)),
        Prim::Multiply => each(w, x, count, length, |w, x| integers(i32::overflowing_mul, w, x)),
        Prim::And | Prim::Or => each(w, x, count, length, |w, x| {
            let (left, right) = (mask(|lane| w[lane] == 1), mask(|lane| x[lane] == 1));
            let are_booleans = mask(|lane| (w[lane] | x[lane]) >> 1 != 0).trailing_zeros() as usize >= length;
            are_booleans.then(|| Array::small_bits(length, if prim == Prim::And { left & right } else { left | right }))
        }),
        _ if prim.is_comparison() => {
            let holds = |w: f64| u64::from(super::scalar::dyadic(prim, w, 0.0) == 1.0).wrapping_neg();
            let (if_less, if_equal, if_greater) = (holds(-1.0), holds(0.0), holds(1.0));
            each(w, x, count, length, |w, x| {
                let (less, greater) = (mask(|lane| w[lane] < x[lane]), mask(|lane| w[lane] > x[lane]));
                Some(Array::small_bits(length, less & if_less | greater & if_greater | !(less | greater) & if_equal))
            })
        }
        _ => None,
    }
}

#[inline(always)]
fn each(
    w: Side,
    x: Side,
    count: usize,
    length: usize,
    combine: impl Fn([i32; LANES], [i32; LANES]) -> Option<Array>,
) -> Option<Array> {
    // A side that has no values has the lanes that are beside them.
    let open = |side| match side {
        Side::Many(values) => Some((values, [0; LANES])),
        Side::One(point) if point.is_array() => Some((&[][..], lanes(point, length)?)),
        Side::One(atom) => Some((&[][..], [i32::from_value(atom)?; LANES])),
    };
    let ((lefts, left), (rights, right)) = (open(w)?, open(x)?);
    let mut results = Array::blank_values(count).ok()?;
    for (index, out) in results.slice_mut::<Value>().iter_mut().enumerate() {
        stack::check_interrupt().ok()?;
        let w = lefts.get(index).map_or(Some(left), |point| lanes(point, length))?;
        let x = rights.get(index).map_or(Some(right), |point| lanes(point, length))?;
        std::mem::forget(std::mem::replace(out, combine(w, x)?.into()));
    }
    Some(results)
}

/// A bit for each lane that passes a test.
#[inline(always)]
fn mask(test: impl Fn(usize) -> bool) -> u64 {
    (0..LANES).fold(0, |word, lane| word | u64::from(test(lane)) << lane)
}
