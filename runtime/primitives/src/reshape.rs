//! Deshape, Reshape and Solo. A result no longer than the argument shares its data; a longer one repeats it by
//! copying what has been written so far.

use rasher_kernels::convert;
use rasher_kernels::structure::{self as kernels, Stride};
use rasher_value::error::{Result, bail};
use rasher_value::format::describe;
use rasher_value::{Array, Elem, MIN_NARROWED, Prim, Value, element_count, format};

use super::arguments::{natural, per_axis};
use super::cells::{Shape, gather, joined, like, picked, product};
use super::fill::pad;

const NAME: &str = "𝕨⥊𝕩";

pub fn deshape(x: Value) -> Result<Value> {
    match x.try_array() {
        Ok(list) if list.rank() == 1 => Ok(list.into()),
        Ok(array) => flatten(array).map(Value::from),
        Err(atom) => super::properties::enlist(atom),
    }
}

#[inline]
pub fn flatten(x: Array) -> Result<Array> {
    let count = x.count();
    x.reshaped(&[count])
}

pub fn solo(x: Value) -> Result<Value> {
    let shape = joined([&[1], x.shape()]);
    Ok(x.into_array().reshaped(&shape)?.into())
}

pub fn reshape(w: Value, x: Value) -> Result<Value> {
    if let Some(length) = w.as_natural() {
        return if Elem::of(&x) == Elem::Boxed { repeated(x.into_array(), &[length]) } else { constant(&x, &[length]) }
            .map(Value::from);
    }
    reshape_by_list(w, x.into_array())
}

/// An array that holds only one number or character.
pub fn constant(atom: &Value, shape: &[usize]) -> Result<Array> {
    if let Some(bit) = atom.as_bool() {
        return Array::build_bits(shape, |out| out.fill(u64::from(bit).wrapping_neg()));
    }
    let mut out = Array::new(Elem::of(atom), shape)?;
    convert::fill(out.column_mut(), atom.lane());
    Ok(out)
}

#[inline(never)]
fn reshape_by_list(w: Value, x: Array) -> Result<Value> {
    if let Some([code, width]) = w.as_array().filter(|w| w.rank() == 1).and_then(Array::try_slice::<Value>)
        && code.as_prim() == Some(Prim::Atop)
        && let Some(width) = width.as_natural().filter(|&width| width > 0 && x.count().is_multiple_of(width))
    {
        let rows = x.count() / width;
        return Ok(x.reshaped(&[rows, width])?.into());
    }
    let (shape, pads) = result_shape(&w, x.count())?;
    if !pads {
        return Ok(repeated(x, &shape)?.into());
    }
    let mut out = like(&x, &shape)?;
    let missing = out.count() - x.count();
    out.copy_from(0, &x, 0, x.count());
    pad(&mut out, &x, Stride::new(x.count(), 0), missing, 1)?;
    Ok(out.into())
}

/// The shape that `w` gives `count` elements, and whether fills make up the difference.
fn result_shape(w: &Value, count: usize) -> Result<(Shape, bool)> {
    let (mut axis, mut computed) = (0, None);
    let mut shape: Shape = per_axis(NAME, w, |length| {
        axis += 1;
        match length.as_prim() {
            Some(code @ (Prim::Atop | Prim::Minimum | Prim::Rotate | Prim::Take)) => {
                if computed.replace((axis - 1, code)).is_some() {
                    bail!("{NAME}: Only one length can be computed, but 𝕨 leaves out more");
                }
                Ok(1)
            }
            _ => natural(NAME, length),
        }
    })?;
    let Some((axis, code)) = computed else { return Ok((shape, false)) };
    let others = product(&shape);
    shape[axis] = match code {
        _ if others == 0 => bail!("{NAME}: A length cannot be computed when another is 0"),
        Prim::Atop if !count.is_multiple_of(others) => {
            bail!("{NAME}: {count} elements cannot be split evenly into {others}")
        }
        Prim::Atop | Prim::Minimum => count / others,
        _ => count.div_ceil(others),
    };
    Ok((shape, code == Prim::Take))
}

/// As `cyclic`. Where `x` has no fill, copies of its only element take theirs from it, as they do in CBQN.
#[inline]
fn repeated(x: Array, shape: &[usize]) -> Result<Array> {
    let gains_fill = x.count() == 1 && x.fill_source().is_none() && product(shape) > 1;
    cyclic(if gains_fill { Array::unit(x.get(0)) } else { x }, shape)
}

/// The elements of `x`, repeated or cut short to make this shape.
pub fn cyclic(x: Array, shape: &[usize]) -> Result<Array> {
    let (count, period) = (element_count(shape)?, x.count());
    if count == period {
        return x.reshaped(shape);
    }
    if count < period {
        let mut part = x.part(0, shape)?;
        drop(x);
        part.unpin();
        return Ok(part);
    }
    if period == 0 {
        bail!("{NAME}: A result of shape {} needs elements, but 𝕩 is {}", format::shape(shape), describe(x.as_value()));
    }
    // Short lists are stored wide, so one that grows is worth narrowing.
    let grows = x.elem() != Elem::Boxed && count >= 2 * period + MIN_NARROWED;
    match if grows { x.narrowest_exact() } else { x.elem() } {
        Elem::Boxed if shape.len() == 1 => picked(&x, count, x.slice::<Value>().iter().cycle().take(count)),
        Elem::Boxed => gather(&x, 1, shape, (0..period).cycle()),
        Elem::Bit if period <= 64 => {
            let pattern = match x.try_slice::<i32>() {
                Some(bits) => bits.iter().rfold(0, |word, &bit| word << 1 | bit as u64),
                None => x.converted(Elem::Bit)?.bits().words[0],
            };
            Array::build_bits(shape, |out| kernels::bits::cycle(out, &[pattern], period))
        }
        Elem::Bit => {
            let pattern = x.converted(Elem::Bit)?;
            Array::build_bits(shape, |out| kernels::bits::cycle(out, pattern.bits().words, period))
        }
        elem => {
            let mut out = Array::new(elem, shape)?;
            out.copy_from(0, &x, 0, period);
            kernels::cycle(out.bytes_mut(), period * elem.size());
            Ok(out)
        }
    }
}
