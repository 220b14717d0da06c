//! Reading elements, and collecting results.

use rasher_core::prims;
use rasher_core::profile::{Kinds, SHORT};
use rasher_core::value::{Array, Elem, Value};

use super::hints::Hint;
use super::{Builder, Flow};
use crate::feedback::Reason;
use crate::helpers::Helper;
use crate::ir::{Cond, Elems, IntOp, Op, Range, Ty, Val};
use crate::symbol::{NodeKind, Sym};

/// How many elements of a witness are looked at for a hint.
const SAMPLE: usize = 32;
/// No array in memory has more elements, so sums of positions cannot overflow.
pub(super) const COUNTS: Range = Range::new(0, 1 << 50);

/// An array that a guard has checked.
#[derive(Clone, Copy)]
pub(super) struct Checked {
    pub address: Val,
    pub elems: Elems,
}

impl Builder<'_> {
    /// Whether a symbol is an array of this rank, or for a value that is not known, whether it may well be.
    pub(super) fn seems_array(&self, symbol: &Sym, rank: Option<u8>) -> bool {
        let kinds = self.kinds(symbol);
        match (symbol, rank) {
            (Sym::Const(value), _) => value.is_array() && rank.is_none_or(|rank| value.rank() == rank.into()),
            (Sym::Val(_), _) if !kinds.has_values() => true,
            (Sym::Node(node), Some(_)) if node.kind == NodeKind::Unit => false,
            (_, None) => kinds.is_only(Kinds::ARRAY),
            (_, Some(rank)) => kinds.is_only(if rank == 1 { Kinds::LIST } else { Kinds::NOT_LIST }),
        }
    }

    /// Guards that a value is an array, unless an earlier guard has shown as much.
    pub(super) fn check_array(&mut self, value: Val, elems: Elems, rank: Option<u8>, reason: Reason) -> Checked {
        let implies = |op: &Op| matches!(*op, Op::CheckArray(own, own_rank) if elems.contains(own) && (rank.is_none() || rank == own_rank));
        let earlier = self.earlier(value, |inst| implies(&inst.op));
        let address = earlier.unwrap_or_else(|| self.guard(Op::CheckArray(elems, rank), &[value], Ty::Address, reason));
        let Op::CheckArray(elems, _) = self.function[address].op else { unreachable!("it was found or made as one") };
        Checked { address, elems }
    }

    /// The element types to expect: those seen, then all of their family, then any.
    pub(super) fn likely_elems(&self, symbol: &Sym) -> Elems {
        let seen: Elems = self.kinds(symbol).elems().collect();
        match self.failures(Reason::ArrayType) {
            _ if seen == Elems::default() => Elems::ALL,
            0 => seen,
            1 => seen.family(),
            _ => Elems::ALL,
        }
    }

    /// An array whose elements are about to be used. A constant must be an array of the rank.
    pub(super) fn array(&mut self, symbol: &Sym, rank: Option<u8>) -> Checked {
        let value = self.boxed(symbol);
        match symbol.constant().and_then(Value::as_array) {
            Some(array) => {
                Checked { address: self.emit(Op::Address, &[value], Ty::Address), elems: Elems::only(array.elem()) }
            }
            None => self.check_array(value, self.likely_elems(symbol), rank, Reason::ArrayType),
        }
    }

    /// Whether to guard that a symbol is an array of this rank. After its type has been given up on, a guard
    /// can fail only because it is not.
    pub(super) fn may_be_array(&self, symbol: &Sym, rank: u8) -> bool {
        self.seems_array(symbol, Some(rank)) && (!matches!(symbol, Sym::Val(_)) || self.failures(Reason::ArrayType) < 3)
    }

    /// The number of elements of a symbol that is known to be an array.
    pub(super) fn count(&mut self, array: &Sym) -> Val {
        let count = match (array, array.elements()) {
            (_, Some(items)) => Sym::plain(items.len()),
            (Sym::Const(value), _) => Sym::plain(value.count()),
            (Sym::Node(node), _) if node.kind == NodeKind::Unit => Sym::plain(1),
            (Sym::Node(node), _) => node.parts[if node.kind == NodeKind::Range { 1 } else { 3 }].clone(),
            _ => {
                let value = self.boxed(array);
                let address = self.check_array(value, Elems::ALL, None, Reason::Error).address;
                return self.emit(Op::Count, &[address], Ty::Int(COUNTS));
            }
        };
        self.scalar(&count).expect("counts are integers")
    }

    /// An element of a symbol that is known to be an array, at a position that is known to be in range.
    pub(super) fn element(&mut self, array: &Sym, position: Val) -> Sym {
        let known = self.range(position).single().map(|position| position as usize);
        if let Some(item) = known.and_then(|position| array.elements()?.get(position)) {
            return item.clone();
        }
        if let Some((position, list)) =
            known.zip(array.constant().and_then(Value::as_array)).filter(|(at, list)| *at < list.count())
        {
            return self.keep(&list.get(position));
        }
        if let Some([start, count]) = array.parts(NodeKind::Range) {
            let (start, count) = (self.scalar(start).expect("an integer"), self.scalar(count).expect("an integer"));
            let range = Range::new(self.range(start).low, self.range(start).high + (self.range(count).high - 1).max(0));
            let element = self.emit(Op::Int(IntOp::Add), &[position, start], Ty::Int(range));
            return self.symbol(element);
        }
        let checked = self.array(array, None);
        self.load_element(array, checked, position)
    }

    fn load_element(&mut self, array: &Sym, Checked { address, elems }: Checked, position: Val) -> Sym {
        let data = self.emit(Op::Data, &[address], Ty::Address);
        let element = Sym::Val(self.emit(Op::Element(elems), &[address, data, position], elems.element_type()));
        let known = self.range(position).single().map(|position| position as usize);
        if let Some(witness) = self.witness(array).as_ref().and_then(Value::as_array) {
            let sample =
                known.map_or(0..SAMPLE, |position| position..position + 1).take_while(|&index| index < witness.count());
            sample.for_each(|index| self.add_hint(&element, Hint::of(&witness.get(index))));
        }
        array.elements().into_iter().flatten().for_each(|item| self.add_hint(&element, self.hint(item)));
        element
    }

    /// Guards that a value is a list of this length, and gives its elements.
    pub(super) fn list_elements(&mut self, list: &Sym, count: usize) -> Vec<Sym> {
        let value = self.boxed(list);
        let Checked { address, elems } = self.check_array(value, self.likely_elems(list), Some(1), Reason::ArrayType);
        let address = self.guard(Op::CheckCount(count), &[address], Ty::Address, Reason::Length);
        let element = |index| {
            let position = self.int(index as i64);
            self.load_element(list, Checked { address, elems }, position)
        };
        (0..count).map(element).collect()
    }

    /// The length of a symbol for which `short_numbers` would succeed.
    pub(super) fn short_length(&self, symbol: &Sym) -> Option<usize> {
        let kinds = self.kinds(symbol);
        let is_numeric = match symbol {
            Sym::Const(_) => kinds.elems().all(Elem::is_number),
            Sym::Val(_) => Elems::NUMBERS.contains(self.likely_elems(symbol)) && self.may_guess(Reason::Length),
            _ => symbol.elements()?.iter().all(|item| self.type_of(item).is_number()),
        };
        kinds.short_count().filter(|count| (1..=SHORT).contains(count) && is_numeric && kinds.is_only(Kinds::LIST))
    }

    /// The elements of a symbol that is, or is likely to be, a short list of numbers. Such a list has the same fill
    /// however it is made, so it can be rebuilt from its elements.
    pub(super) fn short_numbers(&mut self, symbol: &Sym) -> Option<Vec<Sym>> {
        let count = self.short_length(symbol)?;
        Some(match symbol {
            Sym::Const(list) => list.as_array()?.iter().map(Sym::plain).collect(),
            Sym::Val(_) => self.list_elements(symbol, count),
            _ => symbol.elements()?.to_vec(),
        })
    }

    /// Guards that an index is valid for a length, and gives the position that it means.
    fn position(&mut self, index: Val, length: Val) -> Flow<Val> {
        let (range, lengths) = (self.range(index), self.range(length));
        if let Some((index, length)) = range.single().zip(lengths.single()) {
            return if (-length..length).contains(&index) {
                Ok(self.int(index.rem_euclid(length)))
            } else {
                self.leave(Reason::Error)
            };
        }
        let wraps = range.high < 0 || range.low < 0 && !self.may_guess(Reason::Index);
        let index = if wraps {
            let zero = self.int(0);
            let is_negative = self.compare(Cond::Less, index, zero);
            let shift = if range.high < 0 {
                length
            } else {
                self.emit(Op::Int(IntOp::Multiply), &[is_negative, length], Ty::Int(COUNTS))
            };
            self.emit(Op::Int(IntOp::Add), &[index, shift], Ty::Int(Range::ALL))
        } else {
            index
        };
        let reason = if wraps || range.low >= 0 { Reason::Error } else { Reason::Index };
        let range = self.range(index).meet(Range::new(0, lengths.high - 1)).unwrap_or(COUNTS);
        Ok(self.guard(Op::CheckIndex, &[index, length], Ty::Int(range), reason))
    }

    /// The position in index order of `index⊑array`, where the index is a number or a short list of them.
    pub(super) fn locate(&mut self, index: &Sym, array: &Sym) -> Flow<Option<Val>> {
        let rank = if self.seems_scalar(index) { 1 } else { self.short_length(index).unwrap_or(0) };
        if rank == 0 || !self.may_be_array(array, rank as u8) {
            return Ok(None);
        }
        let indices = self.short_numbers(index).unwrap_or_else(|| vec![index.clone()]);
        let Some(indices) = indices.iter().map(|index| self.integer(index)).collect::<Option<Vec<Val>>>() else {
            return Ok(None);
        };
        let address = matches!(array, Sym::Val(_) | Sym::Const(_)).then(|| self.array(array, Some(rank as u8)).address);
        let mut total = None;
        for (axis, index) in indices.into_iter().enumerate() {
            let length = match (array.constant(), address) {
                (Some(array), _) => self.int(array.shape()[axis] as i64),
                (_, Some(address)) if rank > 1 => self.emit(Op::Axis(axis as u32), &[address], Ty::Int(Range::NATURAL)),
                _ => self.count(array),
            };
            let position = self.position(index, length)?;
            total = Some(total.map_or(position, |total| {
                let start = self.emit(Op::Int(IntOp::Multiply), &[total, length], Ty::Int(COUNTS));
                self.emit(Op::Int(IntOp::Add), &[start, position], Ty::Int(COUNTS))
            }));
        }
        Ok(total)
    }

    /// A row of a table, at an index that is in range.
    pub(super) fn row(&mut self, table: &Sym, index: Val) -> Flow<Sym> {
        let witness = self.witness(table);
        let example = witness.as_ref().and_then(Value::as_array).and_then(|table| prims::major_cell(table, 0).ok());
        let is_numeric = Elems::NUMBERS.contains(self.likely_elems(table)) && self.may_guess(Reason::Length);
        let Some(length) =
            example.as_ref().map(Array::count).filter(|length| is_numeric && (1..=SHORT).contains(length))
        else {
            let row = self.helper(Helper::Row, &[table, &self.symbol(index)]);
            self.add_hint(&row, example.map(|row| Hint::of(row.as_value())).unwrap_or_default());
            return Ok(row);
        };
        let checked = self.array(table, Some(2));
        let (own, stride) =
            (self.emit(Op::Axis(1), &[checked.address], Ty::Int(Range::NATURAL)), self.int(length as i64));
        let agrees = self.compare(Cond::Equal, own, stride);
        self.require(agrees, true, Reason::Length)?;
        let start = self.emit(Op::Int(IntOp::Multiply), &[index, stride], Ty::Int(COUNTS));
        let item = |column| {
            let column = self.int(column as i64);
            let position = self.emit(Op::Int(IntOp::Add), &[start, column], Ty::Int(COUNTS));
            self.load_element(table, checked, position)
        };
        let items = (0..length).map(item).collect();
        Ok(self.node(NodeKind::List, items))
    }

    pub(super) fn collect(&mut self, w: &Sym, x: &Sym) -> Sym {
        if self.frame().unrolls {
            let count = self.count(x);
            return self.node(NodeKind::Collector, vec![self.symbol(count)]);
        }
        let range_length = x.parts(NodeKind::Range).filter(|_| w.is_nothing()).map(|parts| &parts[1]);
        self.helper(Helper::Collect, &[w, range_length.unwrap_or(x)])
    }

    pub(super) fn finish(&mut self, collector: &Sym, w: &Sym, x: &Sym, keeps_fill: bool) -> Sym {
        if let Some([_, items @ ..]) = collector.parts(NodeKind::Collector)
            && (!keeps_fill || items.iter().all(|item| self.type_of(item).is_number()))
        {
            return self.node(NodeKind::List, items.to_vec());
        }
        // The helper needs only the shape and the fill, so a list that has not been made need not be.
        let is_unmade = x.parts(NodeKind::Range).is_some() && w.is_nothing() && !keeps_fill;
        self.helper(Helper::Finish { keeps_fill }, &[w, if is_unmade { &Sym::NOTHING } else { x }, collector])
    }
}
