//! Shifts, Reverse, Rotate, Take and Drop as nodes.
//!
//! Each is an index map on a real array. If its argument is deferred, the map is moved to the arrays behind that:
//! `»a+b` reads `a` and `b` one place earlier, adds them, and pads the place that has no source.

use std::rc::Rc;

use rasher_kernels::pipeline::{Edge, Map};
use rasher_primitives::cells::{Shape, product};
use rasher_primitives::rotate::can_shift;
use rasher_value::error::Result;
use rasher_value::{Elem, Prim, Value};

use super::Fusion;
use super::graph::{Arg, Expr, Function, Node, count_of, deferred, is_numeric, node_of, shape_of};
use super::primitives::integers;
use crate::{Vm, call_primitive};

/// Mapping more arrays than this costs more than making the one array that they give, and mapping that.
const MAX_MAPPED: usize = 3;

/// A longer list takes too long to check for being one number throughout.
const MAX_SHIFTED_IN: usize = 4096;

/// The number that a shift brings into cells of this shape, if it is the same throughout, and how many major cells of
/// it there are.
fn shifted_in(w: &Value, cell: &[usize]) -> Option<(Value, i64)> {
    if w.is_nothing() {
        return Some((0.into(), 1));
    }
    let number = match w.as_array() {
        Some(array) if (1..=MAX_SHIFTED_IN).contains(&array.count()) && array.elem().is_number() => {
            Some(array.get(0)).filter(|first| array.iter().all(|other| other.bits() == first.bits()))?
        }
        _ => w.is_number().then(|| w.clone())?,
    };
    // A NaN has lost its payload as it was read, and an integer type would not hold the sign of a zero.
    let is_exact = number.as_number().is_some_and(|float| !float.is_nan() && float.to_bits() != (-0.0f64).to_bits());
    (is_exact && can_shift(w.shape(), cell)).then(|| (number, (w.count() / product(&cell[1..])) as i64))
}

/// The number of arrays behind a node, if the map can be moved to them and no operation would then be done twice.
fn mappable(node: &Rc<Node>, map: Map) -> Option<usize> {
    match &*node.expr.borrow() {
        Expr::Ready(array) => (array.elem() != Elem::Bit || !matches!(map, Map::Backward(_))).then_some(1),
        Expr::Apply(function, args) if Rc::strong_count(node) == 1 && !matches!(function, Function::Pad(_)) => {
            args.iter().map(|arg| if let Arg::Node(node) = arg { mappable(node, map) } else { Some(0) }).sum()
        }
        _ => None,
    }
}

impl Fusion {
    /// A node that is `mappable`, in another arrangement. Where the map has no source, its values are arbitrary.
    fn mapped(&mut self, node: &Node, shape: &[usize], map: Map) -> Rc<Node> {
        let expr = match &*node.expr.borrow() {
            Expr::Ready(array) => Expr::Mapped(array.clone(), map),
            Expr::Apply(function, args) => {
                let args = args.each_ref().map(|arg| match arg {
                    Arg::Node(node) => Arg::Node(self.mapped(node, shape, map)),
                    atom => atom.clone(),
                });
                Expr::Apply(*function, args)
            }
            _ => unreachable!("it is mappable"),
        };
        self.node(shape, expr)
    }
}

impl Vm {
    /// A shift, Reverse, Rotate, Take or Drop of the cells below `frame` axes. `w` may be nothing.
    pub(super) fn defer_axes(&mut self, prim: Prim, w: &Value, x: &mut Value, frame: usize) -> Result<Option<Value>> {
        let rank = shape_of(x).len();
        if !is_numeric(x) || frame >= rank || count_of(x) < self.fusion.scale.min_count || self.is_compact(x) {
            return Ok(None);
        }
        let (padding, amount) = match integers(w).as_deref() {
            _ if matches!(prim, Prim::ShiftBefore | Prim::ShiftAfter) => {
                let Some((padding, cells)) = shifted_in(w, &shape_of(x)[frame..]) else { return Ok(None) };
                (padding, Some(cells))
            }
            _ if w.is_nothing() => (0.into(), None),
            Some(&[amount]) => (0.into(), Some(amount)),
            Some(&[first, amount]) if frame == 0 && rank > 1 => {
                // The first axis is a view, or at worst one copy.
                self.force([&mut *x])?;
                let mut rows = call_primitive(prim, first.into(), x.clone()).unwrap_or(Value::NOTHING);
                return self.defer_axes(prim, &amount.into(), &mut rows, 1);
            }
            _ => return Ok(None),
        };
        let mut shape = Shape::from_slice(shape_of(x));
        let (length, cell) = (shape[frame] as i64, product(&shape[frame + 1..]));
        let (min_row, row) = (self.fusion.scale.min_row, shape[frame] * cell);
        let (kept, offset, edge) = match (prim, amount) {
            (Prim::ShiftBefore, Some(cells)) if cells <= length => (length, -cells, Edge::Zeros),
            (Prim::ShiftAfter, Some(cells)) if cells <= length => (length, cells, Edge::Zeros),
            (Prim::Rotate, _) => (length, amount.unwrap_or(0).rem_euclid(length), Edge::Wraps),
            (Prim::Take, Some(amount)) if frame > 0 || amount.abs() > length => {
                (amount.abs(), if amount < 0 { length + amount } else { 0 }, Edge::Zeros)
            }
            (Prim::Drop, Some(amount)) if frame > 0 => ((length - amount.abs()).max(0), amount.max(0), Edge::Zeros),
            _ => return Ok(None),
        };
        shape[frame] = kept as usize;
        if !self.is_worth_deferring(&shape) || shape[frame] * cell < min_row {
            return Ok(None);
        }
        let map = match (prim, amount) {
            (Prim::Rotate, None) if cell == 1 => Map::Backward(row),
            (Prim::Rotate, None) if frame == 0 && cell >= min_row => Map::CellsBackward(cell),
            (Prim::Rotate, None) => return Ok(None),
            _ => Map::Rows { length: shape[frame] * cell, source: row, offset: offset as isize * cell as isize, edge },
        };
        let has_gaps = edge == Edge::Zeros && (offset < 0 || offset + kept > length);
        self.defer_mapped(x, &shape, map, has_gaps.then_some(padding))
    }

    /// `x` in another arrangement, with a number for the places that have no source, if there are any.
    fn defer_mapped(
        &mut self,
        x: &mut Value,
        shape: &[usize],
        map: Map,
        padding: Option<Value>,
    ) -> Result<Option<Value>> {
        let is_pending = |node: &&Rc<Node>| x.is_only_reference() && node.ready().is_none() && !self.fusion.is_full(x);
        let movable = |node: &&Rc<Node>| mappable(node, map).is_some_and(|arrays| arrays <= MAX_MAPPED);
        let (node, padding) = match node_of(x).filter(is_pending).filter(movable) {
            Some(node) => (self.fusion.mapped(node, shape, map), padding),
            None => {
                self.force([&mut *x])?;
                if x.elem() == Elem::Bit && matches!(map, Map::Backward(_)) {
                    return Ok(None);
                }
                // The map itself gives zeros.
                let node = self.fusion.node(shape, Expr::Mapped(x.clone().into_array(), map));
                (node, padding.filter(|number| number.bits() != 0))
            }
        };
        Ok(Some(match padding {
            Some(number) => {
                self.fusion.defer(shape, Expr::Apply(Function::Pad(map), [Arg::Atom(number), Arg::Node(node)]))
            }
            None => deferred(shape, node),
        }))
    }
}
