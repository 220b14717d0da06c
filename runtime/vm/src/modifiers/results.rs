//! Merging the results of Cells and Rank as they come.

use rasher_primitives::cells::{joined, product, same_shape};
use rasher_primitives::join;
use rasher_value::error::{Error, Result};
use rasher_value::{Array, Collector, Elem, Value, format};

/// The results so far.
pub enum Results {
    Empty,
    /// They are merged at the end.
    Collected(Collector),
    /// They are already cells of this array.
    Merged(Array),
    /// Their shapes differ. The remaining calls are still made, for their effects.
    Mismatched(Error),
}

impl Results {
    #[inline(always)]
    pub fn push(&mut self, name: &str, frame: &[usize], index: usize, result: Value) -> Result<()> {
        // Most results are atoms, or lists that are like those before them.
        match (&mut *self, result.as_array()) {
            (Results::Collected(results), None) if !results.values()[0].is_array() => results.push(result),
            (Results::Merged(out), Some(list))
                if (list.rank(), list.elem()) == (1, out.elem()) && out.shape()[frame.len()..] == [list.count()] =>
            {
                out.copy_from(index * list.count(), list, 0, list.count())
            }
            _ => return self.push_any(name, frame, index, result),
        }
        Ok(())
    }

    #[inline(never)]
    fn push_any(&mut self, name: &str, frame: &[usize], index: usize, result: Value) -> Result<()> {
        let shape = match self {
            Results::Empty => {
                *self = match result.as_array() {
                    Some(cell) if cell.elem() != Elem::Boxed && cell.rank() > 0 => {
                        Results::Merged(Array::new(cell.elem(), &joined([frame, cell.shape()]))?)
                    }
                    _ => Results::Collected(Collector::new(product(frame))?),
                };
                result.shape()
            }
            Results::Collected(results) => results.values()[0].shape(),
            Results::Merged(out) => &out.shape()[frame.len()..],
            Results::Mismatched(_) => return Ok(()),
        };
        if !same_shape(shape, result.shape()) {
            let (first, other) = (format::shape(shape), format::shape(result.shape()));
            let message = format!("{name}: 𝔽 must give results of one shape, but it gave {first} and {other}");
            *self = Results::Mismatched(Error::new(message));
        }
        match (self, result.as_array()) {
            (Results::Collected(results), _) => results.push(result),
            (Results::Merged(out), Some(cell)) if cell.count() > 0 => {
                let (elem, at) = (join::fitting(out, &result), index * cell.count());
                if elem != out.elem() {
                    let narrow = std::mem::replace(out, Array::new(elem, out.shape())?);
                    out.copy_from(0, &narrow, 0, at);
                }
                out.copy_from(at, cell, 0, cell.count());
            }
            _ => {}
        }
        Ok(())
    }

    pub fn finish(self, frame: &[usize]) -> Result<Value> {
        match self {
            Results::Empty => Ok(Array::new(Elem::Boxed, frame)?.into()),
            Results::Collected(results) => join::merge(results.finish(frame)?.into()),
            Results::Merged(out) => Ok(out.narrowed_from(product(frame)).into()),
            Results::Mismatched(error) => Err(error),
        }
    }
}
