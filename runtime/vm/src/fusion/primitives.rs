//! Primitive functions as nodes. Each case gives `None` unless it is sure that the primitive would succeed.

use std::rc::Rc;

use foldhash::HashMap;
use rasher_kernels::arith::{Kernel, Spread};
use rasher_kernels::pipeline::Map;
use rasher_primitives::arith::pairing::Pairing;
use rasher_primitives::cells::Shape;
use rasher_value::error::Result;
use rasher_value::{Array, Elem, Prim, Value, element_count, heap};

use super::graph::{Arg, Expr, Function, Node, count_of, deferred, is_deferred, is_numeric, node_of, shape_of};
use crate::{Vm, call_primitive};

fn is_text(value: &Value) -> bool {
    value.as_char().is_some() || value.as_array().is_some_and(|array| array.elem().is_char())
}

/// The integers in a number or a list.
pub(super) fn integers(value: &Value) -> Option<Vec<i64>> {
    match value.as_array() {
        None => Some(vec![value.as_integer()?]),
        Some(list) if list.rank() == 1 && list.count() <= 8 => list.iter().map(|item| item.as_integer()).collect(),
        Some(_) => None,
    }
}

impl Vm {
    /// `w prim x`, with nothing for a missing `w`. The arguments and the result may be deferred.
    pub(crate) fn defer_primitive(&mut self, prim: Prim, mut w: Value, mut x: Value) -> Result<Value> {
        let result = match (prim, w.is_nothing()) {
            (Prim::Left, false) => return Ok(w),
            (Prim::Left | Prim::Right, _) => return Ok(x),
            (_, true) if prim.is_monadic_arithmetic() => self.defer_monadic(prim, &mut x)?,
            (_, true) => self.defer_structure(prim, &mut x)?,
            (_, false) if prim.is_dyadic_arithmetic() => self.defer_dyadic(prim, &mut w, &mut x, [0, 0])?,
            (Prim::Reshape, false) => self.defer_reshape(&w, &mut x)?,
            (Prim::Replicate, false) if self.can_filter(&w, &x) => return self.filter(w, x),
            (Prim::Take | Prim::Drop | Prim::Rotate | Prim::ShiftBefore | Prim::ShiftAfter, false) => {
                self.defer_axes(prim, &w, &mut x, 0)?
            }
            _ => None,
        };
        result.map_or_else(|| self.force([&mut w, &mut x]).and_then(|()| call_primitive(prim, w, x)), Ok)
    }

    /// Whether a result of this shape is large enough to defer, and could be made whatever its type.
    pub(super) fn is_worth_deferring(&self, shape: &[usize]) -> bool {
        let is_fit = |count: usize| count >= self.fusion.scale.min_count && heap::check_available(8 * count).is_ok();
        element_count(shape).is_ok_and(is_fit)
    }

    /// Whether a value is a real array that takes so little room that the kernels do well enough on it.
    pub(super) fn is_compact(&self, value: &Value) -> bool {
        value.as_array().is_some_and(|x| self.fusion.scale.is_compact(x.elem(), x.count()))
    }

    /// An atom, or an array with the count of the result, as an argument.
    pub(super) fn argument(&mut self, value: &mut Value) -> Result<Arg> {
        if self.fusion.is_full(value) {
            self.force([&mut *value])?;
        }
        Ok(match (node_of(value), value.as_array()) {
            (Some(node), _) => Arg::Node(node.clone()),
            (_, Some(array)) => Arg::Node(self.fusion.node(array.shape(), Expr::Ready(array.clone()))),
            _ => Arg::Atom(value.clone()),
        })
    }

    /// An argument that is repeated to fill a shape, if there is a map for that.
    pub(super) fn spread(&mut self, value: &mut Value, shape: &[usize], spread: Option<Spread>) -> Result<Option<Arg>> {
        let Some(Spread { run, cell, copies }) = spread else { return self.argument(value).map(Some) };
        self.force([&mut *value])?;
        let map = match value.as_array() {
            None => return Ok(Some(Arg::Atom(value.clone()))),
            Some(array) if array.count() == 1 => return Ok(Some(Arg::Atom(array.get(0)))),
            Some(array) if copies == 1 && (array.elem() != Elem::Bit || run >= self.fusion.scale.min_row) => {
                Map::Runs(run)
            }
            Some(array) if run == 1 && cell == array.count() => Map::Cycle,
            Some(_) => return Ok(None),
        };
        Ok(Some(Arg::Node(self.fusion.node(shape, Expr::Mapped(value.clone().into_array(), map)))))
    }

    pub(crate) fn defer_kernel(&mut self, kernel: &'static Kernel, x: &mut Value) -> Result<Option<Value>> {
        self.defer_map(x, |x| (Function::Kernel(kernel), [Arg::Atom(0.into()), x]))
    }

    fn defer_map(&mut self, x: &mut Value, apply: impl FnOnce(Arg) -> (Function, [Arg; 2])) -> Result<Option<Value>> {
        if !is_numeric(x) || !self.is_worth_deferring(shape_of(x)) || self.is_compact(x) {
            return Ok(None);
        }
        let (function, args) = apply(self.argument(x)?);
        Ok(Some(self.fusion.defer(shape_of(x), Expr::Apply(function, args))))
    }

    pub(super) fn defer_monadic(&mut self, prim: Prim, x: &mut Value) -> Result<Option<Value>> {
        let (function, left) = match prim {
            Prim::Add => return Ok(is_deferred(x).then(|| x.clone())),
            Prim::Subtract => (Function::Dyadic(prim), 0),
            Prim::Span if node_of(x).is_some_and(|node| node.is_boolean) => (Function::Dyadic(Prim::Equals), 0),
            Prim::Span => (Function::Dyadic(Prim::Subtract), 1),
            Prim::Divide => (Function::Dyadic(prim), 1),
            _ => (Function::Monadic(prim), 0),
        };
        self.defer_map(x, |x| (function, [Arg::Atom(left.into()), x]))
    }

    /// `w prim x` on the cells below this many axes of each.
    pub(super) fn defer_dyadic(
        &mut self,
        prim: Prim,
        w: &mut Value,
        x: &mut Value,
        [w_frame, x_frame]: [usize; 2],
    ) -> Result<Option<Value>> {
        let is_small = |side: &Value| count_of(side) < self.fusion.scale.min_count || self.is_compact(side);
        if w_frame + x_frame == 0 && is_small(w) && is_small(x) {
            return Ok(None);
        }
        let pairing = Pairing::at_rank(shape_of(w), w_frame, shape_of(x), x_frame);
        pairing.map_or(Ok(None), |pairing| self.defer_paired(prim, w, x, &pairing))
    }

    pub(super) fn defer_paired(
        &mut self,
        prim: Prim,
        w: &mut Value,
        x: &mut Value,
        Pairing { shape, spreads }: &Pairing,
    ) -> Result<Option<Value>> {
        let cannot_fail = is_numeric(w) && is_numeric(x) || prim.is_comparison() && is_text(w) && is_text(x);
        // A result that is about as narrow as two real arguments may be compact too.
        let stays_compact = || {
            let (elem, count) = (w.elem().max(x.elem()), shape.iter().product());
            let is_logic = elem == Elem::Bit && !matches!(prim, Prim::Add | Prim::Subtract);
            let are_real =
                !is_deferred(w) && !is_deferred(x) && !matches!(prim, Prim::Divide | Prim::Power | Prim::Root);
            are_real && self.fusion.scale.is_compact(if is_logic { elem } else { elem.max(Elem::I8) }, count)
        };
        if !cannot_fail || !self.is_worth_deferring(shape) || stays_compact() {
            return Ok(None);
        }
        let Some((w, x)) = self.spread(w, shape, spreads[0])?.zip(self.spread(x, shape, spreads[1])?) else {
            return Ok(None);
        };
        let mut apply = |prim, w: Arg, x: Arg| match (&w, &x) {
            (Arg::Atom(w), Arg::Atom(x)) => call_primitive(prim, w.clone(), x.clone()).map(Arg::Atom),
            _ => Ok(Arg::Node(self.fusion.node(shape, Expr::Apply(Function::Dyadic(prim), [w, x])))),
        };
        let one = Arg::Atom(1.into());
        let result = match prim {
            Prim::Span => apply(Prim::Subtract, w, x).and_then(|difference| apply(Prim::Add, one, difference)),
            Prim::Root => apply(Prim::Divide, one, w).and_then(|exponent| apply(Prim::Power, x, exponent)),
            _ => apply(prim, w, x),
        };
        Ok(if let Arg::Node(node) = result? { Some(deferred(shape, node)) } else { None })
    }

    /// A monadic function that is not arithmetic.
    fn defer_structure(&mut self, prim: Prim, x: &mut Value) -> Result<Option<Value>> {
        Ok(match (prim, node_of(x), shape_of(x)) {
            (Prim::Windows, ..) => x
                .as_natural()
                .filter(|&count| count <= i32::MAX as usize && self.is_worth_deferring(&[count]))
                .map(|count| self.fusion.defer(&[count], Expr::Range)),
            (Prim::ShiftBefore | Prim::ShiftAfter | Prim::Rotate, ..) => {
                self.defer_axes(prim, &Value::NOTHING, x, 0)?
            }
            (Prim::NotEquals, Some(_), shape) => Some(shape[0].into()),
            (Prim::Equals, Some(_), shape) => Some(shape.len().into()),
            (Prim::NotMatch, Some(_), shape) => Some(Array::from_naturals(shape)?.into()),
            (Prim::Reshape, Some(node), _) => Some(deferred(&[node.count()], node.clone())),
            (Prim::Transpose, Some(node), &[rows, columns]) => self
                .transposed(node, [columns, rows], &mut HashMap::default())
                .map(|node| deferred(&[columns, rows], node)),
            _ => None,
        })
    }

    /// The transpose of a function of row and column numbers alone is that function with the two exchanged.
    fn transposed(
        &mut self,
        node: &Rc<Node>,
        shape @ [columns, rows]: [usize; 2],
        done: &mut HashMap<*const Node, Rc<Node>>,
    ) -> Option<Rc<Node>> {
        if let Some(result) = done.get(&Rc::as_ptr(node)) {
            return Some(result.clone());
        }
        let expr = match &*node.expr.borrow() {
            Expr::Mapped(list, Map::Runs(run)) if *run == columns => Expr::Mapped(list.clone(), Map::Cycle),
            Expr::Mapped(list, Map::Cycle) if list.count() == columns && list.elem() != Elem::Bit => {
                Expr::Mapped(list.clone(), Map::Runs(rows))
            }
            Expr::Apply(function, args) => {
                let [w, x] = args.each_ref().map(|arg| match arg {
                    Arg::Node(node) => self.transposed(node, shape, done).map(Arg::Node),
                    atom => Some(atom.clone()),
                });
                Expr::Apply(*function, [w?, x?])
            }
            _ => return None,
        };
        let result = self.fusion.node(&shape, expr);
        done.insert(Rc::as_ptr(node), result.clone());
        Some(result)
    }

    fn defer_reshape(&mut self, w: &Value, x: &mut Value) -> Result<Option<Value>> {
        let natural = |length: i64| usize::try_from(length).ok();
        let shape = integers(w).and_then(|lengths| lengths.into_iter().map(natural).collect::<Option<Shape>>());
        let Some(shape) = shape.filter(|shape| is_numeric(x) && self.is_worth_deferring(shape)) else {
            return Ok(None);
        };
        let (count, period) = (shape.iter().product(), count_of(x));
        if period == 0 || period >= count {
            return Ok(node_of(x).filter(|_| period == count).map(|node| deferred(&shape, node.clone())));
        }
        self.force([&mut *x])?;
        Ok(Some(self.repeated(&shape, x.clone())))
    }

    /// `shape⥊x`, for real numbers that are fewer than that needs.
    pub(super) fn repeated(&mut self, shape: &[usize], x: Value) -> Value {
        let source = x.into_array();
        let narrows = source.count() == 1 && source.narrowest_exact() != source.elem();
        let source = if narrows { source.squeeze() } else { source };
        self.fusion.defer(shape, Expr::Mapped(source, Map::Cycle))
    }
}
