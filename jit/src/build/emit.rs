//! Adding instructions, guards and branches, with value numbering.

use rasher_value::Value;

use super::{Builder, Edge, Flow, Slot, Stop, position_or_push};
use crate::feedback::Reason;
use crate::helpers::Helper;
use crate::ir::{Block, BlockId, Effect, ExitKind, Inst, Op, Range, Terminator, Ty, Val};
use crate::symbol::Sym;

impl Builder<'_> {
    pub(super) fn constant(&mut self, bits: u64, ty: Ty) -> Val {
        *self.constants.entry((bits, ty)).or_insert_with(|| self.function.add(Op::Const(bits), &[], ty, None))
    }

    pub(super) fn int(&mut self, integer: i64) -> Val {
        self.constant(integer as u64, Ty::Int(Range::new(integer, integer)))
    }

    pub(super) fn float(&mut self, number: f64) -> Val {
        self.constant(number.to_bits(), Ty::Float)
    }

    pub(super) fn ty(&self, value: Val) -> Ty {
        self.function[value].ty
    }

    /// The symbol for a value, which is a constant if the value can be only one thing.
    pub(super) fn symbol(&self, value: Val) -> Sym {
        match (self.function.constant(value), self.ty(value)) {
            (_, Ty::Int(range)) if let Some(integer) = range.single() => Sym::of(integer),
            (Some(bits), Ty::Float) => Sym::of(f64::from_bits(bits)),
            (Some(bits), Ty::Char) => Sym::of(Value::character(bits as u32)),
            _ => Sym::Val(value),
        }
    }

    /// An earlier instruction on this argument that `accepts` takes, and that has run whenever this point is reached.
    pub(super) fn earlier(&self, first: Val, accepts: impl Fn(&Inst) -> bool) -> Option<Val> {
        let is_usable = |&&(value, block): &&(Val, BlockId)| {
            accepts(&self.function[value]) && self.function.dominates(block, self.block)
        };
        self.shared.get(&first)?.iter().rev().find(is_usable).map(|&(value, _)| value)
    }

    fn push(&mut self, op: Op, args: &[Val], ty: Ty, exit: Option<ExitKind>) -> Val {
        let is_shared = op.effect() <= Effect::Checks;
        if is_shared
            && let Some(value) = self.earlier(args[0], |inst| inst.op == op && inst.ty == ty && inst.args[..] == *args)
        {
            return value;
        }
        let exit = exit.map(|kind| self.exit(kind));
        if let (Some(exit), Op::CheckInteger | Op::CheckBoxedInteger) = (exit, &op) {
            let exit = &mut self.function[exit];
            let position = position_or_push(&mut exit.values, args[0]);
            let is_graded = matches!(exit.kind, ExitKind::Resume(guess) if guess.reason == Reason::NotInteger);
            exit.culprit = is_graded.then_some(position);
        } else if let (Some(exit), Op::CheckArray(..)) = (exit, &op)
            && matches!(self.function[exit].kind, ExitKind::Resume(guess) if guess.reason == Reason::ArrayType)
        {
            let exit = &mut self.function[exit];
            exit.culprit = Some(position_or_push(&mut exit.values, args[0]));
        }
        self.runtime_calls += usize::from(matches!(op, Op::Helper(_)));
        let value = self.function.add(op, args, ty, exit);
        if self.vm.sampler().is_some() && !self.frames.is_empty() {
            let place = exit.unwrap_or_else(|| self.exit(ExitKind::Error));
            self.function[value].origin = Some(self.function[place].snapshot);
        }
        self.function[self.block].insts.push(value);
        if is_shared {
            self.shared.entry(args[0]).or_default().push((value, self.block));
        }
        value
    }

    /// An operation that cannot fail.
    pub(super) fn emit(&mut self, op: Op, args: &[Val], ty: Ty) -> Val {
        self.push(op, args, ty, None)
    }

    pub(super) fn guard(&mut self, op: Op, args: &[Val], ty: Ty, reason: Reason) -> Val {
        self.push(op, args, ty, Some(ExitKind::Resume(self.guess(reason))))
    }

    /// An operation that may raise an error.
    pub(super) fn attempt(&mut self, op: Op, args: &[Val], ty: Ty) -> Val {
        let kind = if op == Op::Poll { ExitKind::Stop } else { ExitKind::Error };
        if op.effect() == Effect::Calls {
            self.state.retain(|slot, _| !matches!(slot, Slot::Known(_)));
        }
        self.push(op, args, ty, Some(kind))
    }

    /// Guards that a boolean is `expected`.
    pub(super) fn require(&mut self, condition: Val, expected: bool, reason: Reason) -> Flow<()> {
        match self.ty(condition).range().and_then(Range::single) {
            None => drop(self.guard(Op::Check(expected), &[condition], Ty::Void, reason)),
            Some(known) if known != i64::from(expected) => return self.leave(reason),
            Some(_) => {}
        }
        Ok(())
    }

    /// Guards that an integer is in a range.
    pub(super) fn narrow(&mut self, integer: Val, wanted: Range, reason: Reason) -> Flow<Val> {
        let known = self.range(integer);
        match known.meet(wanted) {
            None => self.leave(reason),
            Some(range) if range == known => Ok(integer),
            Some(range) => Ok(self.guard(Op::CheckRange, &[integer], Ty::Int(range), reason)),
        }
    }

    pub(super) fn range(&self, integer: Val) -> Range {
        self.ty(integer).range().expect("the value is an integer")
    }

    /// Ends the path by going to the interpreter.
    pub(super) fn leave<T>(&mut self, reason: Reason) -> Flow<T> {
        let exit = self.exit(ExitKind::Resume(self.guess(reason)));
        self.function[self.block].terminator = Terminator::Exit(exit);
        Err(Stop::Dead)
    }

    /// Calls the runtime.
    pub(super) fn helper(&mut self, helper: Helper, args: &[&Sym]) -> Sym {
        let args: Vec<Val> = args.iter().map(|arg| self.boxed(arg)).collect();
        Sym::Val(self.call_helper(helper, &args))
    }

    pub(super) fn call_helper(&mut self, helper: Helper, args: &[Val]) -> Val {
        if helper.can_fail() {
            self.attempt(Op::Helper(helper), args, Ty::Ref)
        } else {
            self.emit(Op::Helper(helper), args, Ty::Ref)
        }
    }

    pub(super) fn new_block(&mut self, dominator: BlockId) -> BlockId {
        self.function.blocks.push(Block { dominator: dominator.0, ..Block::default() });
        BlockId(self.function.blocks.len() as u32 - 1)
    }

    /// Ends the current block with a switch, and gives a path for each target.
    pub(super) fn split(&mut self, index: Val, count: usize) -> Vec<Edge> {
        let targets: Vec<BlockId> = (0..count).map(|_| self.new_block(self.block)).collect();
        self.function[self.block].terminator = Terminator::Switch(index, targets.clone());
        targets.into_iter().map(|block| Edge { block, state: self.state.clone() }).collect()
    }

    /// Sets the current path aside.
    pub(super) fn suspend(&mut self) -> Edge {
        Edge { block: self.block, state: std::mem::take(&mut self.state) }
    }

    pub(super) fn resume(&mut self, edge: Edge) {
        (self.block, self.state) = (edge.block, edge.state);
    }

    pub(super) fn registers(&self, depth: usize) -> impl Iterator<Item = (u32, &Sym)> {
        self.state.range(Slot::Register(depth, 0)..Slot::Register(depth + 1, 0)).filter_map(
            |(slot, symbol)| match *slot {
                Slot::Register(_, index) => Some((index, symbol)),
                _ => None,
            },
        )
    }
}
