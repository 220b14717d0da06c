//! What a boxed value is likely to be, and unboxing it on that basis.

use rasher_core::profile::Kinds;
use rasher_core::value::{Elem, Value};

use super::{Builder, Flow};
use crate::feedback::Reason;
use crate::ir::{Op, Range, Ty, Val};
use crate::symbol::{NodeKind, Sym};

#[derive(Clone, Default)]
pub(super) struct Hint {
    pub kinds: Kinds,
    /// A value that it has had.
    pub witness: Option<Value>,
    /// The blocks of closures that it has been.
    pub blocks: Vec<Value>,
}

impl Hint {
    pub fn of(value: &Value) -> Hint {
        match value.is_nothing() {
            true => Hint::default(),
            false => Hint { kinds: Kinds::of(value), witness: Some(value.clone()), blocks: Vec::new() },
        }
    }

    pub fn merge(&mut self, other: Hint) {
        self.kinds = self.kinds | other.kinds;
        self.witness = self.witness.take().or(other.witness);
        for block in other.blocks {
            if self.blocks.iter().all(|own| own.bits() != block.bits()) {
                self.blocks.push(block);
            }
        }
    }
}

impl From<Kinds> for Hint {
    fn from(kinds: Kinds) -> Hint {
        Hint { kinds, ..Hint::default() }
    }
}

/// The type of the unboxed form of a constant, or `Ref`.
fn constant_type(value: &Value) -> Ty {
    match value.as_integer().map(|integer| Range::new(integer, integer)) {
        Some(range) if Range::EXACT.contains(range) => Ty::Int(range),
        _ if value.is_number() => Ty::Float,
        _ if value.as_char().is_some() => Ty::Char,
        _ => Ty::Ref,
    }
}

impl Builder<'_> {
    /// The type of a symbol's value as compiled code would hold it.
    pub(super) fn type_of(&self, symbol: &Sym) -> Ty {
        match symbol {
            Sym::Const(value) => constant_type(value),
            Sym::Val(value) => self.ty(*value),
            _ => Ty::Ref,
        }
    }

    pub(super) fn hint(&self, symbol: &Sym) -> Hint {
        match symbol {
            Sym::Const(value) => Hint::of(value),
            Sym::Val(value) if self.ty(*value) == Ty::Ref => self.hints.get(value).cloned().unwrap_or_default(),
            _ => Hint {
                blocks: self.block_of(symbol).map(|block| Value::clone(&block)).into_iter().collect(),
                ..self.kinds(symbol).into()
            },
        }
    }

    pub(super) fn witness(&self, symbol: &Sym) -> Option<Value> {
        match symbol {
            Sym::Const(value) => Some(Value::clone(value)),
            Sym::Val(value) => self.hints.get(value)?.witness.clone(),
            _ => None,
        }
    }

    /// What a symbol's value is, or is likely to be.
    pub(super) fn kinds(&self, symbol: &Sym) -> Kinds {
        match (symbol, self.type_of(symbol)) {
            (Sym::Const(value), _) => Kinds::of(value),
            (_, Ty::Int(_)) => Kinds::INTEGER,
            (_, Ty::Float) => Kinds::FLOAT,
            (_, Ty::Char) => Kinds::CHAR,
            (Sym::Val(value), _) => self.hints.get(value).map_or(Kinds::NONE, |hint| hint.kinds),
            (Sym::Node(node), _) => match node.kind {
                NodeKind::List | NodeKind::Pair => {
                    let list = |elem| Kinds::list(elem, Some(node.parts.len()));
                    match node.parts.iter().map(|part| self.type_of(part)).reduce(Ty::join) {
                        Some(Ty::Int(_)) | None => list(Elem::I32),
                        Some(Ty::Float) => list(Elem::I32) | list(Elem::F64),
                        Some(Ty::Char) => list(Elem::C8),
                        _ => list(Elem::Boxed),
                    }
                }
                NodeKind::Unit => Kinds::NOT_LIST,
                NodeKind::Range => [Elem::Bit, Elem::I8, Elem::I16, Elem::I32]
                    .iter()
                    .fold(Kinds::NONE, |all, &elem| all | Kinds::list(elem, None)),
                NodeKind::Bits(_, elem) => Kinds::list(elem, None),
                _ => Kinds::OTHER,
            },
            _ => Kinds::OTHER,
        }
    }

    pub(super) fn add_hint(&mut self, symbol: &Sym, hint: Hint) {
        if let Sym::Val(value) = *symbol
            && self.ty(value) == Ty::Ref
        {
            self.hints.entry(value).or_default().merge(hint);
        }
    }

    /// Uses what a site has seen only if nothing more specific is known. A block that is inlined in several places
    /// has one profile for all of them.
    pub(super) fn suggest(&mut self, symbol: &Sym, kinds: Kinds) {
        if !self.kinds(symbol).has_values() {
            self.add_hint(symbol, kinds.into());
        }
    }

    /// Unboxes a value that has always been a number, or always a character.
    pub(super) fn settle(&mut self, symbol: Sym) -> Sym {
        match symbol {
            Sym::Val(_) if self.kinds(&symbol).has_values() => {
                self.scalar(&symbol).map_or(symbol, |value| self.symbol(value))
            }
            _ => symbol,
        }
    }

    /// Whether a symbol is a value that has never been seen to be an array.
    pub(super) fn seems_atom(&self, symbol: &Sym) -> bool {
        !symbol.is_nothing() && self.kinds(symbol).has_values() && !self.kinds(symbol).meets(Kinds::ARRAY)
    }

    /// Whether `scalar` would succeed.
    pub(super) fn seems_scalar(&self, symbol: &Sym) -> bool {
        let kinds = self.kinds(symbol);
        let is_likely = kinds.is_only(Kinds::NUMBER) || kinds.is_only(Kinds::CHAR) || !kinds.has_values();
        self.type_of(symbol).is_scalar() || matches!(symbol, Sym::Val(_)) && is_likely && self.may_guess(Reason::Type)
    }

    /// A symbol as an unboxed number or character, if it is or is likely to be one. A value of which nothing is
    /// known is taken for an integer.
    pub(super) fn scalar(&mut self, symbol: &Sym) -> Option<Val> {
        if !self.seems_scalar(symbol) {
            return None;
        }
        let kinds = self.kinds(symbol);
        Some(match (symbol, self.type_of(symbol)) {
            (Sym::Const(_), Ty::Int(range)) => self.int(range.low),
            (Sym::Const(value), Ty::Float) => self.constant(value.bits(), Ty::Float),
            (Sym::Const(value), _) => self.constant(value.as_char()?.into(), Ty::Char),
            (&Sym::Val(value), Ty::Ref) if kinds.is_only(Kinds::CHAR) => {
                let plain = self.guard(Op::CheckChar, &[value], Ty::Plain, Reason::Type);
                self.emit(Op::Unbox, &[plain], Ty::Char)
            }
            (&Sym::Val(value), Ty::Ref) => match self.likely_range(kinds) {
                Some(range) => self.guard(Op::CheckBoxedInteger, &[value], Ty::Int(range), Reason::NotInteger),
                None => self.unbox_number(value, Reason::Type),
            },
            (&Sym::Val(value), _) => value,
            _ => return None,
        })
    }

    fn unbox_number(&mut self, boxed: Val, reason: Reason) -> Val {
        let plain = self.guard(Op::CheckNumber, &[boxed], Ty::Plain, reason);
        self.emit(Op::Unbox, &[plain], Ty::Float)
    }

    /// The range to expect of a number: that of 32 bits, then of any exact integer, then none, as each guess fails.
    pub(super) fn likely_range(&self, seen: Kinds) -> Option<Range> {
        let level = self.failures(Reason::NotInteger).saturating_add(seen.meets(Kinds::WIDE_INTEGER).into());
        [Range::signed(32), Range::EXACT].get(usize::from(level)).copied().filter(|_| !seen.meets(Kinds::FLOAT))
    }

    /// A symbol as an integer, where anything else takes a general path.
    pub(super) fn integer(&mut self, symbol: &Sym) -> Option<Val> {
        let value = self.scalar(symbol)?;
        match self.ty(value) {
            Ty::Int(_) => Some(value),
            Ty::Float if self.function.constant(value).is_none() && self.may_guess(Reason::Domain) => {
                Some(self.guard(Op::CheckInteger, &[value], Ty::Int(Range::EXACT), Reason::Domain))
            }
            _ => None,
        }
    }

    /// Guards that a symbol is an integer in a range.
    pub(super) fn integer_in(&mut self, symbol: &Sym, range: Range, reason: Reason) -> Flow<Val> {
        let float = match (symbol, self.type_of(symbol)) {
            (_, Ty::Int(_)) => {
                let integer = self.scalar(symbol).expect("an integer is a scalar");
                return self.narrow(integer, range, reason);
            }
            (&Sym::Val(value), Ty::Float) => value,
            (&Sym::Val(value), Ty::Ref) => self.unbox_number(value, reason),
            _ => return self.leave(reason),
        };
        let integer = self.guard(Op::CheckInteger, &[float], Ty::Int(Range::signed(32).join(range)), reason);
        Ok(self.guard(Op::CheckRange, &[integer], Ty::Int(range), reason))
    }

    pub(super) fn float_of(&mut self, number: Val) -> Val {
        match self.ty(number).range() {
            None => number,
            Some(range) if let Some(integer) = range.single() => self.float(integer as f64),
            _ => self.undo(number, Op::CheckInteger).unwrap_or_else(|| self.emit(Op::ToFloat, &[number], Ty::Float)),
        }
    }

    pub(super) fn box_scalar(&mut self, value: Val) -> Val {
        let unconverted = self.undo(value, Op::CheckInteger).unwrap_or(value);
        self.undo(unconverted, Op::Unbox).unwrap_or_else(|| self.emit(Op::Box, &[value], Ty::Plain))
    }
}
