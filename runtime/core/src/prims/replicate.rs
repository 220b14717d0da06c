//! Replicate, Indices and the inverse of Indices. Booleans, one count for all cells, and lists of counts each have
//! their kernels; the plain definition selects by Indices.

use rasher_kernels::structure::{self as kernels, Ints, bits};

use super::arguments::{check_axes, index_type, ints, ints_mut, is_nested, list, narrow_ints, natural};
use super::cells::{Along, SHORT, by_bytes, gather, gather_short, like, suits_bytes, with_length};
use super::properties::naturals_below;
use super::select::select_along;
use crate::error::{Result, bail};
use crate::format::describe;
use crate::value::{Array, Data, Elem, Value};

const NAME: &str = "𝕨/𝕩";

/// A list of counts, as bits if they are all 0 or 1, and their sum.
fn counts(name: &str, w: Array) -> Result<(Array, usize)> {
    let w = match w.elem() {
        Elem::Bit => w,
        _ => narrow_ints(w)?,
    };
    let w =
        if ints(&w).is_some_and(|counts| matches!(counts.bounds(), (0..=1, 0..=1))) { w.copied(Elem::Bit)? } else { w };
    let total = match ints(&w).and_then(Ints::total) {
        _ if w.elem() == Elem::Bit => bits::count(w.bits().words),
        Some(total) => total,
        None => {
            w.iter().try_fold(0usize, |total, count| natural(name, &count).map(|count| total.saturating_add(count)))?
        }
    };
    Ok((w, total))
}

pub fn indices(x: Value) -> Result<Value> {
    let (counts, total) = counts("/𝕩", list("/𝕩", x)?)?;
    Ok(indices_of(&counts, total)?.into())
}

/// Indices of checked counts with this sum.
pub fn indices_of(counts: &Array, total: usize) -> Result<Array> {
    let length = counts.count();
    if let Some(counts) = ints(counts) {
        let positions = naturals_below(length)?;
        return by_bytes(&positions, 1, &[total], |out, x, width| kernels::replicate(out, x, width, counts));
    }
    let mut out = Array::new(index_type(length, total), &[total])?;
    match ints_mut(&mut out) {
        Some(out) if counts.elem() == Elem::Bit => kernels::indices(out, counts.bits().words, length),
        _ => {
            let mut at = 0;
            let mut push = |index: usize| {
                out.set(at, index.into());
                at += 1;
            };
            if counts.elem() == Elem::Bit {
                bits::each_one(counts.bits().words, push);
            } else {
                let repeats = counts.iter().map(|count| count.as_natural().unwrap_or(0));
                repeats.enumerate().for_each(|(index, count)| (0..count).for_each(|_| push(index)));
            }
        }
    }
    Ok(out)
}

pub fn replicate(w: Value, x: Value) -> Result<Value> {
    let x = x.into_array();
    let mut positions = [0; SHORT];
    match w.as_array().filter(|w| x.rank() == 1 && w.shape() == [x.count()]).and_then(|w| short_ones(w, &mut positions))
    {
        Some(ones) => gather_short(&x, ones),
        None => replicate_from(w, x, 0),
    }
    .map(Value::from)
}

/// The positions of the ones in a short list of booleans.
#[inline]
fn short_ones<'a>(mask: &Array, positions: &'a mut [usize; SHORT]) -> Option<&'a [usize]> {
    let word = match mask.data() {
        _ if !(1..=SHORT).contains(&mask.count()) => return None,
        Data::Bit(bits) => bits.words[0],
        Data::I32(ints) => {
            ints.iter().rev().try_fold(0, |word, &int| (0..=1).contains(&int).then_some(word << 1 | int as u64))?
        }
        _ => return None,
    };
    let mut ones = 0;
    for at in 0..mask.count() {
        positions[ones] = at;
        ones += (word >> at & 1) as usize;
    }
    Some(&positions[..ones])
}

/// Replicates along axis `first`, and along later ones if `w` is nested.
pub fn replicate_from(w: Value, mut x: Array, first: usize) -> Result<Array> {
    match w.as_array() {
        Some(axes) if axes.rank() <= 1 && (axes.count() == 0 || is_nested(axes)) => {
            check_axes(NAME, first + axes.count(), &x)?;
            for (counts, axis) in axes.iter().zip(first..) {
                x = replicate_along(counts, x, axis)?;
            }
            Ok(x)
        }
        _ => check_axes(NAME, first + 1, &x).and_then(|()| replicate_along(w, x, first)),
    }
}

fn replicate_along(w: Value, x: Array, axis: usize) -> Result<Array> {
    let Along { rows, length, cell } = Along::axis(&x, axis);
    match *w.shape() {
        [] => return repeat(natural(NAME, &super::pick::first(w)?)?, x, axis),
        [own] if own == length => {}
        _ => {
            bail!("{NAME}: An axis of length {length} needs one count or a list of that many, but got {}", describe(&w))
        }
    }
    let (w, total) = counts(NAME, w.into_array())?;
    let shape = with_length(&x, axis, total);
    match ints(&w) {
        _ if total == 0 || x.count() == 0 => like(&x, &shape),
        None if w.elem() == Elem::Bit && total == length => Ok(x),
        None if w.elem() == Elem::Bit && rows == 1 && suits_bytes(&x, cell) => {
            let mask = w.bits().words;
            if x.elem() == Elem::Bit && cell == 1 {
                return Array::build_bits(&shape, |out| bits::compress(out, x.bits().words, mask));
            }
            by_bytes(&x, cell, &shape, |out, x, width| kernels::compress(out, x, width, mask))
        }
        Some(counts) if rows == 1 && suits_bytes(&x, cell) => {
            by_bytes(&x, cell, &shape, |out, x, width| kernels::replicate(out, x, width, counts))
        }
        _ => select_along(indices_of(&w, total)?, &x, axis),
    }
}

/// Repeats every cell along an axis.
pub fn repeat(times: usize, x: Array, axis: usize) -> Result<Array> {
    let Along { rows, length, cell } = Along::axis(&x, axis);
    let shape = with_length(&x, axis, length.saturating_mul(times));
    if times == 1 {
        Ok(x)
    } else if x.elem() == Elem::Bit && cell == 1 && times > 0 {
        Array::build_bits(&shape, |out| bits::repeat(out, x.bits().words, x.count(), times))
    } else if suits_bytes(&x, cell) {
        by_bytes(&x, cell, &shape, |out, x, width| kernels::repeat(out, x, width, times))
    } else {
        gather(&x, cell, &shape, (0..rows.saturating_mul(length)).flat_map(|at| std::iter::repeat_n(at, times)))
    }
}

/// `/⁼x`
pub fn count_indices(x: Value) -> Result<Value> {
    const NAME: &str = "/⁼𝕩";
    let x = list(NAME, x)?;
    if x.elem() == Elem::Bit && x.count() > 0 {
        let ones = bits::count(x.bits().words);
        return Ok(Array::from_naturals(&[x.count() - ones, ones][..1 + ones.min(1)])?.into());
    }
    let x = narrow_ints(x)?;
    if let Some(ints) = ints(&x)
        && (1..=i32::MAX as usize).contains(&ints.len())
        && let (0.., high) = ints.bounds()
    {
        let counts = Array::build(&[high as usize + 1], |counts| kernels::tally(counts, ints, 0))?;
        return Ok(counts.into());
    }
    let length = x.iter().try_fold(0, |length, index| natural(NAME, &index).map(|index| length.max(index + 1)))?;
    let mut counts = Array::zeroed(Elem::F64, &[length])?;
    x.iter().filter_map(|index| index.as_natural()).for_each(|index| counts.slice_mut::<f64>()[index] += 1.0);
    Ok(counts.squeeze().into())
}
