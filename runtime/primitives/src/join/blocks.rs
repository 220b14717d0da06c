//! Join of an array of rank 2 or more, whose elements are the blocks of the result.

use rasher_value::error::{Result, bail};
use rasher_value::{Array, Value, format};

use super::Types;
use crate::cells::{Shape, advance, product, same_shape};

/// One position along an axis of the argument to Join.
#[derive(Clone, Copy)]
struct Band {
    start: usize,
    /// None if the elements there leave the axis out, which makes the band one cell thick.
    length: Option<usize>,
}

/// The bands along each axis, read from the elements on the edges through the first, and the shape of the result.
fn bands(pieces: &[Value], shape: &[usize]) -> Option<(Vec<Vec<Band>>, Shape)> {
    let (mut axes, mut result, mut own_axis) = (Vec::new(), Shape::new(), 0);
    for (axis, &length) in shape.iter().enumerate() {
        let edge = || pieces.iter().step_by(product(&shape[axis + 1..])).take(length);
        let (rank, mut start) = (edge().map(Value::rank).max()?, 0usize);
        let band = |piece: &Value| {
            let length = if piece.rank() == rank { Some(*piece.shape().get(own_axis)?) } else { None };
            let band = Band { start, length };
            start = start.saturating_add(length.unwrap_or(1));
            Some(band)
        };
        axes.push(edge().map(band).collect::<Option<Vec<_>>>()?);
        result.push(start);
        own_axis += usize::from(pieces[0].rank() == rank);
    }
    result.extend_from_slice(&pieces[0].shape()[own_axis..]);
    Some((axes, result))
}

/// `shape` is that of the array that holds the pieces.
pub fn join_blocks(pieces: &[Value], shape: &[usize]) -> Result<Array> {
    let Some((axes, result)) = bands(pieces, shape) else {
        bail!("∾𝕩: The elements do not have enough axes to be joined along {}", shape.len());
    };
    let (mut out, mut index) = (Types::of(pieces).holding(pieces, &result)?, Shape::from_elem(0, shape.len()));
    let (last, trailing) = (shape.len() - 1, &result[shape.len()..]);
    for piece in pieces {
        let bands = || axes.iter().zip(&index).map(|(bands, &position)| bands[position]);
        let expected: Shape = bands().filter_map(|band| band.length).chain(trailing.iter().copied()).collect();
        if !same_shape(piece.shape(), &expected) {
            let (expected, found) = (format::shape(&expected), format::shape(piece.shape()));
            bail!("∾𝕩: An element must have shape {expected} to fit the others, but it has shape {found}");
        }
        if piece.count() > 0 {
            let block: Shape = bands().map(|band| band.length.unwrap_or(1)).collect();
            let (piece, cell) = (piece.clone().into_array(), product(trailing));
            let (mut within, run) = (Shape::from_elem(0, shape.len()), block[last] * cell);
            for from in (0..piece.count()).step_by(run) {
                let corner = bands().zip(&within).map(|(band, offset)| band.start + offset);
                let to = corner.zip(&result).fold(0, |at, (position, length)| at * length + position);
                out.copy_from(to * cell, &piece, from, run);
                advance(&mut within[..last], &block[..last]);
            }
        }
        advance(&mut index, shape);
    }
    Ok(out)
}
