//! Modifiers as nodes. As with the primitives, `None` leaves a case to the plain definition.

use rasher_kernels::arith::LOG;
use rasher_primitives::arith::bit_op::{BitOp, Widths};
use rasher_primitives::arith::pairing::{Elements, Pairing};
use rasher_value::error::Result;
use rasher_value::{Array, Elem, Prim, Value};

use super::graph::{Arg, Expr, Function, count_of, deferred, is_deferred, is_numeric, node_of, shape_of};
use crate::Vm;
use crate::modifiers::product;
use crate::modifiers::rank::{frame_rank, levels};
use crate::tacit::{atop, bound_left};

/// A fold over more elements is left to a loop that can be compiled.
const MAX_UNROLLED: usize = 64;

/// Whether a function is a Fold or Insert that cannot fail on cells of numbers of this rank that are not empty.
fn is_reduction(f: &Value, rank: usize) -> bool {
    f.as_derived().and_then(|f| f.primitive()).is_some_and(|(modifier, operand, _)| {
        operand.as_prim().is_some_and(Prim::is_dyadic_arithmetic)
            && (modifier == Prim::Insert && rank > 0 || modifier == Prim::Fold && rank == 1)
    })
}

fn cell_size(value: &Value, frame: usize) -> usize {
    rasher_primitives::cells::product(&shape_of(value)[frame..])
}

impl Vm {
    /// `w F prim G x`, for a modifier that is not a combinator. It may take the arguments if it gives a result.
    pub(crate) fn defer_modifier(
        &mut self,
        prim: Prim,
        [f, g]: [&Value; 2],
        w: &mut Value,
        x: &mut Value,
    ) -> Result<Option<Value>> {
        let arithmetic = f.as_prim().filter(|prim| prim.is_dyadic_arithmetic());
        let is_unrolled = |list: &Array| {
            list.rank() == 1
                && (2..=MAX_UNROLLED).contains(&list.count())
                && (f.as_prim().is_none() || self.fusion.is_large(&list.get(0)))
        };
        match prim {
            Prim::Repeat if let Some(times @ 1..) = g.as_natural() => {
                return self.defer_repeat(f, times, w, x.take()).map(Some);
            }
            Prim::Fold if x.as_array().is_some_and(is_unrolled) => {
                return self.defer_fold(f, w.take(), x.take()).map(Some);
            }
            _ => {}
        }
        if count_of(w).saturating_mul(count_of(x)) < self.fusion.scale.min_count {
            return Ok(None);
        }
        match prim {
            Prim::Undo if f.as_prim() == Some(Prim::Power) && w.is_nothing() => self.defer_kernel(&LOG, x),
            Prim::Each | Prim::Table => self.defer_each(prim, f, w, x),
            Prim::Fold | Prim::Insert if arithmetic.is_some() => self.reduce(prim, f, w, x),
            Prim::Cells => self.defer_cells(f, w, x, [-1, -1]),
            Prim::Rank
                if g.is_data()
                    && let Ok(ranks) = levels("⎉", g, !w.is_nothing()) =>
            {
                self.defer_cells(f, w, x, ranks)
            }
            _ => Ok(None),
        }
    }

    /// Iterations that only defer run as one loop. Once one does nothing for fusion, the rest are left to a loop
    /// that can be compiled.
    fn defer_repeat(&mut self, f: &Value, times: usize, w: &mut Value, mut x: Value) -> Result<Value> {
        for left in (0..times).rev() {
            let before = (self.fusion.gains, self.fusion.serial);
            x = self.defer_call(f, if left == 0 { w.take() } else { w.clone() }, x)?;
            if left > 0 && self.fusion.gains == before.0 && (self.fusion.serial == before.1 || !is_deferred(&x)) {
                self.force([&mut *w, &mut x])?;
                return crate::modifiers::call(self, Prim::Repeat, f, &left.into(), w.take(), x);
            }
        }
        Ok(x)
    }

    /// A fold over a short list, whose elements or results may be large.
    fn defer_fold(&mut self, f: &Value, w: Value, x: Value) -> Result<Value> {
        let (mut indices, mut elements) = ((0..count_of(&x)).rev(), Elements::new(x, true));
        let initial = w.present().or_else(|| indices.next().map(|last| elements.get(last))).unwrap_or(Value::NOTHING);
        indices.try_fold(initial, |result, index| self.defer_call(f, elements.get(index), result))
    }

    /// Each or Table. An operand that is only arithmetic is called once, on all of the elements.
    fn defer_each(&mut self, prim: Prim, f: &Value, w: &mut Value, x: &mut Value) -> Result<Option<Value>> {
        let pairing = match prim {
            Prim::Table => Pairing::table(shape_of(w), shape_of(x)),
            _ => Pairing::at_rank(shape_of(w), 0, shape_of(x), 0),
        };
        let Some(pairing) = pairing.filter(|pairing| self.is_worth_deferring(&pairing.shape)) else { return Ok(None) };
        if let Some(prim) = f.as_prim().filter(|prim| prim.is_dyadic_arithmetic() && !w.is_nothing()) {
            return self.defer_paired(prim, w, x, &pairing);
        }
        if !is_numeric(x) || !is_numeric(w) && !w.is_nothing() {
            return Ok(None);
        }
        let mut elements = |value: &mut Value, spread| -> Result<Option<Value>> {
            Ok(self.spread(value, &pairing.shape, spread)?.map(|arg| match arg {
                Arg::Atom(atom) => atom,
                Arg::Node(node) => deferred(&pairing.shape, node),
            }))
        };
        let Some((w, x)) = elements(w, pairing.spreads[0])?.zip(elements(x, pairing.spreads[1])?) else {
            return Ok(None);
        };
        Ok(match self.call_elementwise(f, w, x)? {
            Some(number) if number.is_number() => Some(self.repeated(&pairing.shape, number)),
            result => result.filter(is_deferred),
        })
    }

    /// Arithmetic where a deferred value stands for each of its elements. The result is deferred too, or a number.
    pub(crate) fn defer_elementwise(&mut self, prim: Prim, w: Value, x: Value) -> Result<Option<Value>> {
        let is_element = |value: &Value| value.is_number() || is_deferred(value);
        let is_arithmetic =
            if w.is_nothing() { prim.is_monadic_arithmetic() } else { prim.is_dyadic_arithmetic() && is_element(&w) };
        if !(is_arithmetic && is_element(&x) || matches!(prim, Prim::Left | Prim::Right)) {
            return Ok(None);
        }
        Ok(Some(self.defer_primitive(prim, w, x)?).filter(is_element))
    }

    /// `w F⎉ranks x`
    fn defer_cells(&mut self, f: &Value, w: &mut Value, x: &mut Value, ranks: [i64; 2]) -> Result<Option<Value>> {
        let frames @ [w_frame, x_frame] =
            [frame_rank(shape_of(w).len(), ranks[0]), frame_rank(shape_of(x).len(), ranks[1])];
        if x_frame == 0 && shape_of(x).len() > 1 && product::dot(f).is_some() {
            return Ok(None);
        }
        if let Some((outer, inner)) = atop(f)
            && inner.as_prim().is_some_and(Prim::is_dyadic_arithmetic)
            && is_reduction(outer, (shape_of(w).len() - w_frame).max(shape_of(x).len() - x_frame))
            && !w.is_nothing()
            // Larger cells cannot be reduced a window at a time, and all of them together may not fit in memory.
            && cell_size(w, w_frame).max(cell_size(x, x_frame)) <= self.fusion.scale.window
            && let Some(cells) = self.defer_cells(inner, w, x, ranks)?
        {
            (*w, *x) = (Value::NOTHING, Value::NOTHING);
            let rank = (shape_of(&cells).len() - w_frame.max(x_frame)).into();
            return self.defer_derived(Prim::Rank, outer, &rank, Value::NOTHING, cells).map(Some);
        }
        let bound = bound_left(f).filter(|_| w.is_nothing());
        match (bound.map_or(f, |(_, f)| f).as_prim(), bound) {
            (Some(prim @ (Prim::ShiftBefore | Prim::ShiftAfter | Prim::Rotate | Prim::Take | Prim::Drop)), _)
                if w_frame == 0 && x_frame > 0 =>
            {
                self.defer_axes(prim, bound.map_or(w, |(left, _)| left), x, x_frame)
            }
            (Some(prim), Some((left, _))) if prim.is_dyadic_arithmetic() => {
                self.defer_dyadic(prim, &mut left.clone(), x, [0, x_frame])
            }
            (Some(prim), None) if prim.is_dyadic_arithmetic() && !w.is_nothing() => {
                self.defer_dyadic(prim, w, x, frames)
            }
            (Some(prim), None) if prim.is_monadic_arithmetic() && w.is_nothing() => self.defer_monadic(prim, x),
            _ if w.is_nothing() && x_frame > 0 && is_reduction(f, shape_of(x).len() - x_frame) => {
                self.reduce_cells(f, x, x_frame)
            }
            _ => Ok(None),
        }
    }

    /// `w operand•bit._op x`, where one width serves for the operation and all of the elements.
    pub(crate) fn defer_bits(
        &mut self,
        op: BitOp,
        operand: &Value,
        w: &mut Value,
        x: &mut Value,
    ) -> Result<Option<Value>> {
        let Ok(Widths { operation: width, result, right, left }) = Widths::of(op, operand) else { return Ok(None) };
        let elem = Elem::ALL.into_iter().find(|elem| elem.width() == width as usize);
        let is_uniform = [result, right, if op.is_monadic() { width } else { left }] == [width; 3];
        let shape = shape_of(if count_of(w) > count_of(x) { w } else { x }).to_vec();
        let Some(elem) = elem.filter(|_| is_uniform && op.is_monadic() == w.is_nothing()) else { return Ok(None) };
        if !self.is_worth_deferring(&shape) {
            return Ok(None);
        }
        let mut lanes = |value: &mut Value| -> Result<Option<Arg>> {
            if node_of(value).is_some_and(|node| node.elem() != Some(elem)) {
                self.force([&mut *value])?;
            }
            let single =
                value.as_array().filter(|list| list.shape() == [1] && elem != Elem::F64).map(|list| list.get(0));
            match single {
                Some(atom) => Ok((Elem::of(&atom) <= elem).then_some(Arg::Atom(atom))),
                None if shape_of(value) == shape && value.as_array().is_none_or(|array| array.elem() == elem) => {
                    self.argument(value).map(Some)
                }
                None => Ok(None),
            }
        };
        let left = match op {
            BitOp::Not => Some(Arg::Atom((-1).into())),
            BitOp::Neg => Some(Arg::Atom(0.into())),
            _ => lanes(w)?,
        };
        let Some(args) = left.zip(lanes(x)?) else { return Ok(None) };
        let operation = op.operation();
        Ok(Some(self.fusion.defer(&shape, Expr::Apply(Function::Wrap(operation, elem), args.into()))))
    }
}
