//! `•bit` operations.
//!
//! On short lists an operation is a scalar instruction for each element. On longer ones it is a node, which runs
//! only when its result is needed: then the whole chain of nodes behind it becomes one vector loop.

use rasher_core::system::bit::{BitOp, Widths};
use rasher_core::value::Elem;

use super::{Builder, Flow};
use crate::feedback::Reason;
use crate::helpers::Helper;
use crate::ir::{Cond, Elems, IntOp, Op, Range, Ty, Val, VectorStep};
use crate::symbol::{Node, NodeKind, ObjectId, Sym};

/// A longer chain would run out of vector registers, so its arguments are made first.
const MAX_STEPS: usize = 24;

pub(super) fn lane_type(width: u32) -> Elem {
    match width {
        8 => Elem::I8,
        16 => Elem::I16,
        _ => Elem::I32,
    }
}

/// A vector loop as it is put together.
#[derive(Default)]
struct Chain {
    steps: Vec<VectorStep>,
    /// The arguments after the first two.
    inputs: Vec<Val>,
    nodes: Vec<(ObjectId, usize)>,
}

impl Builder<'_> {
    /// `w operand•bit._op x`, where `function` is the derived function. `None` leaves it to the runtime.
    pub(super) fn bit_operation(
        &mut self,
        function: &Sym,
        op: BitOp,
        operand: &Sym,
        w: &Sym,
        x: &Sym,
    ) -> Flow<Option<Sym>> {
        let is_monadic = matches!(op, BitOp::Not | BitOp::Neg);
        let Some(Widths { operation: width, result, right, left }) =
            operand.constant().and_then(|operand| Widths::of(op, operand).ok())
        else {
            return Ok(None);
        };
        let is_uniform = [result, right, if is_monadic { width } else { left }] == [width; 3];
        if !is_uniform
            || !matches!(width, 8 | 16 | 32)
            || is_monadic != w.is_nothing()
            || !self.may_guess(Reason::Domain)
        {
            return Ok(None);
        }
        let left = if is_monadic { x } else { w };
        if let Some((a, b)) = self.short_length(left).zip(self.short_length(x)) {
            return if a == b || a.min(b) == 1 {
                self.bits_of_short_lists(op, width, left, x).map(Some)
            } else {
                Ok(None)
            };
        }

        let is_single = |this: &Self, symbol: &Sym| this.short_length(symbol) == Some(1);
        let fits = |symbol: &Sym| {
            let elems = if symbol.object_id().is_some() {
                self.kinds(symbol).elems().collect()
            } else {
                self.likely_elems(symbol)
            };
            let is_listed = self.may_be_array(symbol, 1) && (matches!(symbol, Sym::Val(_)) || elems.single().is_some());
            is_single(self, symbol)
                || is_listed && elems.contains(Elems::only(lane_type(width))) && self.may_guess(Reason::ArrayType)
        };
        if !fits(left) || !fits(x) {
            return Ok(None);
        }
        let ((w_lanes, w_count), (x_lanes, x_count)) = (self.lanes(left, width)?, self.lanes(x, width)?);
        if let Some((a, b)) = w_count.zip(x_count).filter(|(a, b)| a != b) {
            let agree = self.compare(Cond::Equal, a, b);
            self.require(agree, true, Reason::Domain)?;
        }
        let count = self.symbol(x_count.or(w_count).expect("two single elements are short lists"));
        Ok(Some(
            self.node(NodeKind::Bits(op, width), vec![function.clone(), w.clone(), x.clone(), count, w_lanes, x_lanes]),
        ))
    }

    /// The elements of a short list as integers of a width.
    fn short_integers(&mut self, list: &Sym, width: u32) -> Flow<Vec<Val>> {
        let items = self.short_numbers(list).unwrap_or_default();
        items.iter().map(|item| self.integer_in(item, Range::signed(width), Reason::Domain)).collect()
    }

    fn bits_of_short_lists(&mut self, op: BitOp, width: u32, w: &Sym, x: &Sym) -> Flow<Sym> {
        let (left, right) = (self.short_integers(w, width)?, self.short_integers(x, width)?);
        let (zero, ones, ty) = (self.int(0), self.int(-1), Ty::Int(Range::signed(width)));
        let item = |index: usize| {
            let (w, x) = (left[index % left.len()], right[index % right.len()]);
            let (op, args) = match op {
                BitOp::Not => (IntOp::Xor, [x, ones]),
                BitOp::And => (IntOp::And, [w, x]),
                BitOp::Or => (IntOp::Or, [w, x]),
                BitOp::Xor => (IntOp::Xor, [w, x]),
                BitOp::Neg => (IntOp::Subtract, [zero, x]),
                BitOp::Add => (IntOp::Add, [w, x]),
                BitOp::Sub => (IntOp::Subtract, [w, x]),
                BitOp::Mul => (IntOp::Multiply, [w, x]),
            };
            if matches!(op, IntOp::And | IntOp::Or | IntOp::Xor) {
                return Sym::Val(self.emit(Op::Int(op), &args, ty));
            }
            let wide = self.emit(Op::Int(op), &args, Ty::Int(Range::ALL));
            Sym::Val(self.emit(Op::Wrap(width), &[wide], ty))
        };
        let items = (0..left.len().max(right.len())).map(item).collect();
        Ok(self.node(NodeKind::List, items))
    }

    /// Where an argument's lanes come from, and how many there are unless it is one element for all.
    fn lanes(&mut self, argument: &Sym, width: u32) -> Flow<(Sym, Option<Val>)> {
        if self.short_length(argument) == Some(1) {
            return Ok((Sym::Val(self.short_integers(argument, width)?[0]), None));
        }
        if let Sym::Node(node) = argument
            && let NodeKind::Bits(..) = node.kind
        {
            let mut chain = Chain::default();
            self.add_steps(node, &mut chain);
            if chain.steps.len() > MAX_STEPS / 2 {
                self.boxed(argument);
            }
            return Ok((argument.clone(), Some(self.count(argument))));
        }
        let value = self.boxed(argument);
        let address = self.check_array(value, Elems::only(lane_type(width)), Some(1), Reason::ArrayType).address;
        Ok((Sym::Val(self.emit(Op::Data, &[address], Ty::Address)), Some(self.count(argument))))
    }

    fn data_of(&mut self, array: Val) -> Val {
        let address = self.emit(Op::Address, &[array], Ty::Address);
        self.emit(Op::Data, &[address], Ty::Address)
    }

    /// Adds the steps that compute a node, and gives the position of the last.
    fn add_steps(&mut self, node: &Node, chain: &mut Chain) -> usize {
        if let Some(&(_, step)) = chain.nodes.iter().find(|(id, _)| *id == node.id) {
            return step;
        }
        let [w, x] = [&node.parts[4], &node.parts[5]].map(|lanes| {
            let input = match lanes {
                Sym::Node(inner) => match self.made(inner.id) {
                    Some(array) => self.data_of(array),
                    None => return self.add_steps(inner, chain),
                },
                &Sym::Val(input) => input,
                _ => unreachable!("`lanes` gives nodes and values"),
            };
            let position = chain.inputs.iter().position(|&own| own == input).unwrap_or(chain.inputs.len());
            chain.inputs.extend((position == chain.inputs.len()).then_some(input));
            let step = if self.ty(input) == Ty::Address {
                VectorStep::Load(2 + position)
            } else {
                VectorStep::Splat(2 + position)
            };
            let at = chain.steps.iter().position(|&own| own == step).unwrap_or(chain.steps.len());
            chain.steps.extend((at == chain.steps.len()).then_some(step));
            at
        });
        let NodeKind::Bits(op, _) = node.kind else { unreachable!("`lanes` gives only such nodes") };
        chain.steps.push(VectorStep::Apply(op, w, x));
        chain.nodes.push((node.id, chain.steps.len() - 1));
        chain.steps.len() - 1
    }

    /// Runs the loop for a node.
    pub(super) fn make_bits(&mut self, node: &Node) -> Val {
        let NodeKind::Bits(_, width) = node.kind else { unreachable!("only such nodes are made here") };
        let mut chain = Chain::default();
        self.add_steps(node, &mut chain);
        let result = self.helper(Helper::Blank(lane_type(width)), &[&node.parts[3]]);
        let (result, count) = (self.boxed(&result), self.scalar(&node.parts[3]).expect("counts are integers"));
        let args = [vec![self.data_of(result), count], chain.inputs].concat();
        self.emit(Op::VectorLoop(width, chain.steps.into()), &args, Ty::Void);
        result
    }
}
