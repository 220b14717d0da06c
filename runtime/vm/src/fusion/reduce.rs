//! Consuming a deferred array without making it.
//!
//! The array is made a window at a time, and each window goes to the plain primitive while it is in cache. A fold
//! takes its windows from the end with the result so far as its initial value, which is the specified order.

use std::ops::Range;

use rasher_primitives::cells::Shape;
use rasher_value::error::Result;
use rasher_value::{Array, Elem, Prim, Value};

use super::graph::{Arg, Expr, is_deferred, is_numeric, node_of, shape_of};
use super::job::Job;
use crate::{Vm, call_primitive, modifiers};

/// Windows must start at a word of bits. If that makes one this many times too long, the array is made instead.
const MAX_STRETCH: usize = 16;
/// With several threads, a window is this many times longer for each, so that waking them costs little.
const SHARED_FACTOR: usize = 4;
/// Shorter cells go through one kernel call sooner than through a call each.
const LONG_CELL: usize = 256;

/// Whether a value is deferred, and not made yet.
fn is_pending(value: &Value) -> bool {
    node_of(value).is_some_and(|node| !matches!(*node.expr.borrow(), Expr::Ready(_)))
}

fn joined(mut pieces: Vec<Value>) -> Result<Value> {
    call_primitive(Prim::Join, Value::NOTHING, Array::list(&mut pieces).into())
}

/// A job whose results come in windows of whole cells.
struct Windows {
    job: Job,
    cell: Shape,
    ranges: Vec<Range<usize>>,
}

impl Windows {
    fn get(&mut self, vm: &mut Vm, index: usize) -> Result<Vec<Array>> {
        let range = self.ranges[index].clone();
        let shape = [&[range.len() / self.cell.iter().product::<usize>()], &self.cell[..]].concat();
        self.job.window(vm, range, &shape)
    }
}

impl Vm {
    /// The fewest cells of this shape that fill whole words of bits, unless they are too many elements for a window.
    fn cells_per_word(&self, cell: &[usize]) -> Option<usize> {
        let size: usize = cell.iter().product();
        Some(64 >> size.trailing_zeros().min(6)).filter(|cells| cells * size <= MAX_STRETCH * self.fusion.scale.window)
    }

    /// Takes arrays of one count. `cells_per_word` must accept the cell.
    fn windows<const N: usize>(&mut self, values: [Value; N], cell: &[usize]) -> Result<Windows> {
        let mut roots = Vec::new();
        for mut value in values {
            if let Arg::Node(node) = self.argument(&mut value)? {
                roots.push(node);
            }
        }
        let count = roots[0].count();
        let job = Job::new(self, roots, true)?;
        let threads = job.threads(self, count);
        let unit = self.cells_per_word(cell).unwrap_or(64) * cell.iter().product::<usize>();
        let length = self.fusion.scale.window * if threads > 1 { SHARED_FACTOR * threads } else { 1 };
        let length = (length / unit).max(1) * unit;
        let ranges = (0..count).step_by(length).map(|start| start..count.min(start + length)).collect();
        Ok(Windows { job, cell: cell.into(), ranges })
    }

    /// `w F´x` or `w F˝x`, for an arithmetic primitive.
    pub(super) fn reduce(&mut self, modifier: Prim, f: &Value, w: &mut Value, x: &mut Value) -> Result<Option<Value>> {
        let cell = Shape::from_slice(shape_of(x).get(1..).unwrap_or_default());
        let is_valid = (w.is_nothing() || w.is_number()) && (modifier == Prim::Insert || cell.is_empty());
        if !is_valid || !is_pending(x) || self.cells_per_word(&cell).is_none() {
            return Ok(None);
        }
        let (mut windows, mut result) = (self.windows([x.take()], &cell)?, w.take());
        let is_short = !cell.is_empty() && cell.iter().product::<usize>() < LONG_CELL;
        for index in (0..windows.ranges.len()).rev() {
            let mut window = windows.get(self, index)?.remove(0).into();
            if is_short && result.is_array() {
                window = call_primitive(Prim::Join, window, result.take())?;
            }
            // Insert on a list would enclose the result so far.
            let step = if cell.is_empty() && index > 0 { Prim::Fold } else { modifier };
            result = modifiers::plain(self, step, f, &Value::NOTHING, result, window)?;
        }
        windows.job.finish();
        Ok(Some(result))
    }

    /// `F` on the cells below `frame` axes, where it is a reduction that cannot fail.
    pub(super) fn reduce_cells(&mut self, f: &Value, x: &mut Value, frame: usize) -> Result<Option<Value>> {
        let shape = Shape::from_slice(shape_of(x));
        if !is_pending(x) || self.cells_per_word(&shape[frame..]).is_none() {
            return Ok(None);
        }
        let (mut windows, mut pieces) = (self.windows([x.take()], &shape[frame..])?, Vec::new());
        for index in 0..windows.ranges.len() {
            let window = windows.get(self, index)?.remove(0).into();
            pieces.push(modifiers::plain(self, Prim::Cells, f, &Value::NOTHING, Value::NOTHING, window)?);
        }
        windows.job.finish();
        Ok(Some(joined(pieces)?.into_array().reshaped(&[&shape[..frame], &shape[frame + 1..]].concat())?.into()))
    }

    pub(super) fn can_filter(&self, mask: &Value, x: &Value) -> bool {
        let is_boolean = node_of(mask).is_some_and(|node| node.is_boolean)
            || !is_deferred(mask) && mask.as_array().is_some_and(|mask| mask.elem() == Elem::Bit);
        is_boolean && is_pending(x) && is_numeric(x) && shape_of(x).len() == 1 && shape_of(mask) == shape_of(x)
    }

    /// `mask/x`, if `can_filter`.
    pub(super) fn filter(&mut self, mask: Value, x: Value) -> Result<Value> {
        let (mut windows, mut pieces) = (self.windows([mask, x], &[])?, Vec::new());
        for index in 0..windows.ranges.len() {
            let mut window = windows.get(self, index)?;
            let (x, mask) = (window.remove(1), window.remove(0));
            pieces.push(call_primitive(Prim::Replicate, mask.into(), x.into())?);
        }
        windows.job.finish();
        joined(pieces)
    }
}
