//! The ways of moving cells that the structural functions are built from.

use rasher_kernels::structure::{self as kernels, Stride, bit_tables, bits};
use rasher_value::error::Result;
use rasher_value::{Array, Elem, Fill, MIN_NARROWED, Value, stack};
use smallvec::SmallVec;

/// A shape of up to this rank needs no allocation.
const INLINE_RANK: usize = 4;

pub type Shape = SmallVec<[usize; INLINE_RANK]>;

/// The product of some axes. It saturates, since those of an empty array can be absurd.
#[inline]
pub fn product(axes: &[usize]) -> usize {
    match *axes {
        [] => 1,
        [length] => length,
        _ => axes.iter().fold(1, |product, &length| product.saturating_mul(length)),
    }
}

/// The parts of a shape, joined.
#[inline(always)]
pub fn joined<const N: usize>(parts: [&[usize]; N]) -> Shape {
    let rank = parts.iter().map(|part| part.len()).sum();
    let mut shape = if rank <= INLINE_RANK { Shape::from_buf_and_len([0; _], rank) } else { Shape::from_elem(0, rank) };
    let (axes, mut axis) = (&mut shape[..], 0);
    for part in parts {
        for &length in part {
            (axes[axis], axis) = (length, axis + 1);
            rasher_kernels::stay_scalar();
        }
    }
    shape
}

/// Whether two shapes are the same. They are too short to be worth a call to compare memory.
#[inline]
pub fn same_shape(a: &[usize], b: &[usize]) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a == b)
}

/// The shape of `x` with another length along one axis.
#[inline(always)]
pub fn with_length(x: &Array, axis: usize, length: usize) -> Shape {
    let mut shape = match *x.shape() {
        [_] => return joined([&[length]]),
        [rows, columns] => joined([&[rows, columns]]),
        _ => joined([x.shape()]),
    };
    shape[axis] = length;
    shape
}

/// Calls `make` with the shape of `x` less one axis.
#[inline(always)]
pub fn without_axis<R>(x: &Array, axis: usize, make: impl FnOnce(&[usize]) -> R) -> R {
    let both;
    make(match (&x.shape()[..axis], &x.shape()[axis + 1..]) {
        ([], shape) | (shape, []) => shape,
        (before, after) => {
            both = joined([before, after]);
            &both
        }
    })
}

/// An array seen along one axis: `rows` rows, each of `length` cells, each of `cell` elements.
#[derive(Clone, Copy)]
pub struct Along {
    pub rows: usize,
    pub length: usize,
    pub cell: usize,
}

impl Along {
    #[inline(always)]
    pub fn axis(x: &Array, axis: usize) -> Along {
        match (x.shape(), axis) {
            (&[length], 0) => Along { rows: 1, length, cell: 1 },
            (&[length, cell], 0) => Along { rows: 1, length, cell },
            (&[rows, length], 1) => Along { rows, length, cell: 1 },
            (shape, _) => {
                Along { rows: product(&shape[..axis]), length: shape[axis], cell: product(&shape[axis + 1..]) }
            }
        }
    }

    /// The number of elements in a row of an array that is not empty.
    #[inline]
    pub fn row(self) -> usize {
        self.length * self.cell
    }
}

/// Steps an index to the next in index order. False, with the index back at zero, after the last.
#[inline]
pub fn advance(index: &mut [usize], shape: &[usize]) -> bool {
    for (position, &length) in index.iter_mut().zip(shape).rev() {
        *position += 1;
        if *position < length {
            return true;
        }
        *position = 0;
    }
    false
}

/// A new array to be written, with the type and fill of `x`.
#[inline(always)]
pub fn like(x: &Array, shape: &[usize]) -> Result<Array> {
    Ok(Array::new(x.elem(), shape)?.with_fill_of(x))
}

/// A list of `count` of the elements of `x`, which is boxed.
#[inline(always)]
pub fn picked<'a>(x: &Array, count: usize, elements: impl Iterator<Item = &'a Value>) -> Result<Array> {
    Ok(Array::collect(count, elements.cloned())?.with_fill_of(x))
}

/// Major cell `index` of an array of rank 1 or more.
#[inline]
pub fn major_cell(x: &Array, index: usize) -> Result<Array> {
    x.part(index * product(x.cell_shape()), x.cell_shape())
}

/// Every cell of `x` below its first `frame` axes, as the elements of an array.
pub fn enclose_cells(x: &Array, frame: usize) -> Result<Array> {
    // Points take no more room as 32-bit integers, which is the type of the others that they will meet.
    if matches!((x.elem(), &x.shape()[frame..]), (Elem::I8 | Elem::I16, [..=4])) && x.count() > 0 {
        return enclose_cells(&x.copied(Elem::I32)?, frame);
    }
    if let (&[rows @ 1..MIN_NARROWED, width], 1) = (x.shape(), frame) {
        let mut out = Array::blank_values(rows)?;
        for (row, out) in out.slice_mut::<Value>().iter_mut().enumerate() {
            std::mem::forget(std::mem::replace(out, x.part(row * width, &[width])?.into()));
        }
        return Ok(out);
    }
    let (frame, shape) = x.shape().split_at(frame);
    let (mut out, cell) = (Array::new(Elem::Boxed, frame)?, product(shape));
    let (cells, lists) = (out.slice_mut::<Value>().iter_mut().enumerate(), x.sublists());
    if shape.len() == 1 {
        for (index, out) in cells {
            stack::check_interrupt()?;
            *out = lists.get(index * cell, cell)?.into();
        }
    } else if shape.is_empty() && !matches!(x.elem(), Elem::F64 | Elem::Boxed) {
        for (index, out) in cells {
            stack::check_interrupt()?;
            *out = Array::unit(x.get(index)).into();
        }
    } else {
        for (index, out) in cells {
            stack::check_interrupt()?;
            *out = x.part(index * cell, shape)?.into();
        }
    }
    let fill = match out.count() {
        0 => super::padding(x, shape).map_or(Fill::Unknown, |cell| Fill::Like(cell.into())),
        _ => Fill::Unknown,
    };
    Ok(out.with_fill(fill))
}

/// The plain definition of any rearrangement: the cells of `cell` elements at these positions, in this shape.
pub fn gather(x: &Array, cell: usize, shape: &[usize], positions: impl Iterator<Item = usize>) -> Result<Array> {
    let mut out = like(x, shape)?;
    match x.try_slice::<Value>() {
        _ if out.count() == 0 => {}
        Some(x) if cell == 1 => out.slice_mut().iter_mut().zip(positions).for_each(|(out, at)| *out = x[at].clone()),
        None if x.elem() == Elem::Bit => {
            bit_tables::gather_rows(out.words_mut(), x.bits().words, cell, positions);
            out.clear_tail();
        }
        _ => positions.enumerate().for_each(|(index, at)| out.copy_from(index * cell, x, at * cell, cell)),
    }
    Ok(out)
}

/// The bytes of an array that is not boxed, without the rest of a last word of bits.
#[inline]
pub fn exact_bytes(x: &Array) -> &[u8] {
    &x.bytes()[..x.count() * x.elem().width() / 8]
}

#[inline]
pub fn exact_bytes_mut(x: &mut Array) -> &mut [u8] {
    let length = x.count() * x.elem().width() / 8;
    &mut x.bytes_mut()[..length]
}

/// Rearranges cells of `cell` elements with `kernel(out, x, width)`, if there is a result to write. `x` is not boxed.
/// Bits whose cells are not whole bytes are widened for it.
#[inline(always)]
pub fn by_bytes(
    x: &Array,
    cell: usize,
    shape: &[usize],
    kernel: impl FnOnce(&mut [u8], &[u8], usize),
) -> Result<Array> {
    let (elem, is_packed) = (x.elem(), x.elem() == Elem::Bit && !cell.is_multiple_of(8));
    let widened;
    let source = if is_packed {
        widened = x.copied(Elem::I8)?;
        &widened
    } else {
        x
    };
    let mut out = Array::new(source.elem(), shape)?;
    if out.count() > 0 {
        kernel(exact_bytes_mut(&mut out), exact_bytes(source), cell * source.elem().width() / 8);
    }
    if is_packed { out.copied(elem) } else { Ok(out) }
}

/// Whether `by_bytes` suits cells of this size. Long cells of bits are copied faster than they are widened.
#[inline]
pub fn suits_bytes(x: &Array, cell: usize) -> bool {
    match x.elem() {
        Elem::Bit => cell < 12 || cell.is_multiple_of(8),
        elem => elem != Elem::Boxed,
    }
}

/// Copies `rows` runs of `length` elements into a unique array whose type holds them.
pub fn copy_rows(out: &mut Array, to: Stride, x: &Array, from: Stride, length: usize, rows: usize) -> Result<()> {
    match out.elem() {
        _ if length == 0 => {}
        elem if rows == 1 || elem == Elem::Boxed => {
            (0..rows).for_each(|row| out.copy_from(to.at(row), x, from.at(row), length));
        }
        elem if elem != x.elem() => return copy_rows(out, to, &x.copied(elem)?, from, length, rows),
        Elem::Bit => bits::copy_rows(out.words_mut(), to, x.bits().words, from, length, rows),
        elem => {
            let width = elem.width() / 8;
            kernels::copy_rows(out.bytes_mut(), to.scaled(width), x.bytes(), from.scaled(width), length * width, rows);
        }
    }
    Ok(())
}
