//! Transpose, Reorder Axes and Windows. Each gives every axis of its result a stride through the argument. Axes that
//! stay adjacent are merged; what is left is a batch of transposed tables, or rows to copy.

use rasher_kernels::structure::{self as kernels, Stride, bit_tables};
use rasher_value::error::{Result, bail};
use rasher_value::{Array, Elem, Value, format};

use super::arguments::{check_axes, natural, per_axis};
use super::cells::{Shape, advance, by_bytes, copy_rows, joined, like, product, suits_bytes};

/// The distance between neighbours along each axis of an array.
pub fn strides(shape: &[usize]) -> Shape {
    (1..=shape.len()).map(|axis| product(&shape[axis..])).collect()
}

/// The array of this shape whose neighbours along each axis are `strides` apart in `x`.
pub fn strided(x: &Array, shape: &[usize], strides: &[usize]) -> Result<Array> {
    if product(shape) == 0 {
        return like(x, shape);
    }
    let (mut lengths, mut steps) = (Shape::new(), Shape::new());
    for (&length, &stride) in shape.iter().zip(strides).filter(|&(&length, _)| length > 1) {
        match (lengths.last_mut(), steps.last_mut()) {
            (Some(outer), Some(step)) if *step == length.saturating_mul(stride) => {
                (*outer, *step) = (outer.saturating_mul(length), stride);
            }
            _ => {
                lengths.push(length);
                steps.push(stride);
            }
        }
    }
    let cell = if steps.last() == Some(&1) { steps.pop().and(lengths.pop()).unwrap_or(1) } else { 1 };
    if let [.., columns, rows] = lengths[..]
        && product(shape) == x.count()
        && [columns * rows * cell, cell, columns * cell].ends_with(&steps)
        && x.elem() != Elem::Boxed
        && suits_bytes(x, cell)
    {
        return transpose_tables(x, rows, columns, cell, shape);
    }
    /// A last axis of this length repays a call of its own, and its cells are written next to each other.
    const MIN_INNER: usize = 16;
    let Some(last) = lengths.len().checked_sub(1) else { return x.part(0, shape) };
    let inner =
        if lengths[last] >= MIN_INNER { last } else { (0..=last).max_by_key(|&axis| lengths[axis]).unwrap_or(last) };
    let mut out_steps: Shape = self::strides(&lengths).iter().map(|stride| stride * cell).collect();
    let (rows, step, out_step) = (lengths.remove(inner), steps.remove(inner), out_steps.remove(inner));
    let (mut out, mut index) = (like(x, shape)?, Shape::from_elem(0, lengths.len()));
    loop {
        let [to, from] = [&out_steps, &steps].map(|steps| index.iter().zip(steps).map(|(at, step)| at * step).sum());
        copy_rows(&mut out, Stride::new(to, out_step), x, Stride::new(from, step), cell, rows)?;
        if !advance(&mut index, &lengths) {
            break;
        }
    }
    Ok(out)
}

/// Transposes each of the tables of `rows` by `columns` cells that make up `x`. Boxed cells must be single.
fn transpose_tables(x: &Array, rows: usize, columns: usize, cell: usize, shape: &[usize]) -> Result<Array> {
    if let Some(elements) = x.try_slice::<Value>() {
        let mut out = like(x, shape)?;
        for (out, table) in out.slice_mut::<Value>().chunks_mut(rows * columns).zip(elements.chunks(rows * columns)) {
            for (column, out) in out.chunks_mut(rows).enumerate() {
                out.iter_mut().enumerate().for_each(|(row, out)| *out = table[row * columns + column].clone());
            }
        }
        return Ok(out);
    }
    if x.elem() == Elem::Bit && cell == 1 {
        let count = x.count() / (rows * columns);
        return Array::build_bits(shape, |out| bit_tables::transpose(out, x.bits().words, count, rows, columns));
    }
    by_bytes(x, cell, shape, |out, x, width| kernels::transpose(out, x, width, rows, columns))
}

pub fn transpose(x: Value) -> Result<Value> {
    match (x.as_array(), x.shape()) {
        (Some(table), &[rows, columns]) if table.count() > 0 => {
            transpose_tables(table, rows, columns, 1, &[columns, rows])
        }
        _ => transpose_from(x.into_array(), 0),
    }
    .map(Value::from)
}

/// Moves an axis to the end. It need not exist.
pub fn transpose_from(x: Array, axis: usize) -> Result<Array> {
    if axis + 1 >= x.rank() {
        return Ok(x);
    }
    let shape = joined([&x.shape()[..axis], &x.shape()[axis + 1..], &x.shape()[axis..=axis]]);
    if x.count() == 0 {
        return like(&x, &shape);
    }
    transpose_tables(&x, x.shape()[axis], product(&x.shape()[axis + 1..]), 1, &shape)
}

/// The result axis for each axis of `x`, from a left argument that gives the first few.
pub fn destinations(name: &str, w: &Value, x: &Array) -> Result<Shape> {
    let mut axes: Shape = per_axis(name, w, |axis| natural(name, axis))?;
    check_axes(name, axes.len(), x)?;
    let repeats = (0..axes.len()).filter(|&index| axes[..index].contains(&axes[index])).count();
    let rank = x.rank() - repeats;
    if let Some(axis) = axes.iter().find(|&&axis| axis >= rank) {
        bail!("{name}: The result has rank {rank}, so it has no axis {axis}");
    }
    let unused: Shape = (0..rank).filter(|axis| !axes.contains(axis)).collect();
    axes.extend(unused);
    Ok(axes)
}

pub fn reorder_axes(w: Value, x: Value) -> Result<Value> {
    let x = x.into_array();
    Ok(reorder(&x, &destinations("𝕨⍉𝕩", &w, &x)?)?.into())
}

/// Sends each axis to its destination. Axes with the same one give a diagonal.
pub fn reorder(x: &Array, destinations: &[usize]) -> Result<Array> {
    let rank = destinations.iter().max().map_or(0, |last| last + 1);
    let (mut shape, mut steps) = (Shape::from_elem(usize::MAX, rank), Shape::from_elem(0, rank));
    for ((&to, &length), stride) in destinations.iter().zip(x.shape()).zip(strides(x.shape())) {
        shape[to] = shape[to].min(length);
        steps[to] = steps[to].saturating_add(stride);
    }
    strided(x, &shape, &steps)
}

pub fn windows(w: Value, x: Value) -> Result<Value> {
    let x = x.into_array();
    if let (Some(size @ 2..), &[length]) = (w.as_natural(), x.shape())
        && size <= length
    {
        let count = length + 1 - size;
        if x.elem() == Elem::Bit && size <= bit_tables::MAX_NARROW {
            let write = |out: &mut [u64]| bit_tables::interleave(out, 0, x.bits().words, 0, 1, size, count);
            return Ok(Array::build_bits(&[count, size], write)?.into());
        }
        let mut out = like(&x, &[count, size])?;
        copy_rows(&mut out, Stride::new(0, size), &x, Stride::new(0, 1), size, count)?;
        return Ok(out.into());
    }
    Ok(windows_along(&w, &x, 0)?.into())
}

/// Windows along consecutive axes from `first` on.
pub fn windows_along(w: &Value, x: &Array, first: usize) -> Result<Array> {
    const NAME: &str = "𝕨↕𝕩";
    let sizes: Shape = per_axis(NAME, w, |size| natural(NAME, size))?;
    let end = first + sizes.len();
    check_axes(NAME, end, x)?;
    let mut shape = joined([&x.shape()[..end], &sizes, &x.shape()[end..]]);
    for (length, &size) in shape[first..].iter_mut().zip(&sizes) {
        let Some(count) = (*length + 1).checked_sub(size) else {
            let shape = format::shape(&x.shape()[first..]);
            bail!("{NAME}: A window can be at most one longer than its axis, but got {size} for shape {shape}");
        };
        *length = count;
    }
    let strides = strides(x.shape());
    strided(x, &shape, &joined([&strides[..end], &strides[first..]]))
}
