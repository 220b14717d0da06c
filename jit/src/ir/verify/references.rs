//! Checks reference counting, by running it on every path.
//!
//! No value may be used once nothing keeps it alive, or given away unless it is held. Paths that meet hold the same
//! references, an exit releases just those that are held, and a return leaves none. This knows what each operation
//! does, but nothing of how `passes::ownership` places the counts.

use std::collections::{BTreeMap, BTreeSet};

use crate::ir::{Effect, ExitId, ExitKind, Function, Op, Terminator, Ty, Val, Yield};

/// What is known at a point.
#[derive(Clone, Default, PartialEq)]
struct Ledger {
    /// The references that the code holds to each value. No count is zero.
    held: BTreeMap<Val, u32>,
    /// Loaded values that their variables are sure to hold still.
    loaded: BTreeSet<Val>,
    /// Values that a guard has shown not to be pointers, so their counts do not matter.
    plain: BTreeSet<Val>,
}

pub fn verify(function: &Function) -> Result<(), String> {
    let mut entries: Vec<Option<Ledger>> = vec![None; function.blocks.len()];
    entries[0] = Some(Ledger::default());
    let mut pending = BTreeSet::from([0]);
    while let Some(index) = pending.pop_first() {
        let block = &function.blocks[index];
        let in_block = |fault| format!("in b{index}, {fault}");
        let mut ledger = entries[index].clone().expect("a block waits only once a path has reached it");
        for &value in &block.insts {
            ledger.run(function, value).map_err(|fault| in_block(format!("{:?} {fault}", function[value])))?;
        }
        ledger.end(function, &block.terminator).map_err(|fault| in_block(format!("the terminator {fault}")))?;
        for next in block.terminator.successors() {
            let entry = &mut entries[next.0 as usize];
            let joined = entry.as_ref().map_or(Ok(ledger.clone()), |other| other.join(&ledger)).map_err(in_block)?;
            if entry.as_ref() != Some(&joined) {
                *entry = Some(joined);
                pending.insert(next.0 as usize);
            }
        }
    }
    Ok(())
}

impl Ledger {
    fn run(&mut self, function: &Function, value: Val) -> Result<(), String> {
        let inst = &function[value];
        self.require_alive(function, &inst.args)?;
        if let Some(exit) = inst.exit.filter(|&exit| matches!(function[exit].kind, ExitKind::Resume(_))) {
            self.leave(function, exit)?;
        }
        let mut lent = Vec::new();
        for (position, &arg) in inst.args.iter().enumerate() {
            if inst.op.consumes(position) { self.give(function, arg)? } else { lent.push(arg) }
        }
        match inst.op.effect() {
            Effect::Calls => self.loaded.clear(),
            Effect::Stores => {
                let changed = function.variable_of(value);
                self.loaded.retain(|&load| !function.may_alias(changed, function.variable_of(load)));
            }
            Effect::Pure | Effect::Checks | Effect::Unique | Effect::Acts => {}
        }
        // What an operation only looks at has to outlast it.
        self.require_alive(function, &lent)?;
        if let Some(exit) = inst.exit.filter(|&exit| !matches!(function[exit].kind, ExitKind::Resume(_))) {
            self.leave(function, exit)?;
        }

        if inst.op == Op::Retain {
            *self.held.entry(inst.args[0]).or_default() += 1;
        } else if inst.op.unboxes() {
            self.plain.insert(inst.args[0]);
        }
        match inst.op.yields() {
            _ if inst.ty != Ty::Ref => {}
            Yield::Owned => self.receive(value)?,
            Yield::Loaded => drop(self.loaded.insert(value)),
            Yield::Unmanaged | Yield::Part => {}
        }
        Ok(())
    }

    fn end(&mut self, function: &Function, terminator: &Terminator) -> Result<(), String> {
        self.require_alive(function, terminator.args())?;
        match terminator {
            Terminator::Jump(target, args) => {
                args.iter().try_for_each(|&arg| self.give(function, arg))?;
                let mut references = function[*target].params.iter().filter(|&&param| function[param].ty == Ty::Ref);
                references.try_for_each(|&param| self.receive(param))
            }
            Terminator::Return(value) => {
                self.give(function, *value)?;
                self.require_held(&[])
            }
            Terminator::Exit(exit) => self.leave(function, *exit),
            Terminator::Switch(..) | Terminator::Open => Ok(()),
        }
    }

    fn leave(&self, function: &Function, exit: ExitId) -> Result<(), String> {
        self.require_alive(function, &function[exit].values)?;
        self.require_held(&function[exit].owned)
    }

    fn receive(&mut self, value: Val) -> Result<(), String> {
        let was_plain = self.plain.remove(&value);
        match self.held.insert(value, 1) {
            Some(_) if !was_plain => Err(format!("leaks the last iteration's {value:?}")),
            _ => Ok(()),
        }
    }

    fn give(&mut self, function: &Function, value: Val) -> Result<(), String> {
        match self.held.remove(&value) {
            None if function[value].ty == Ty::Ref && !self.plain.contains(&value) => {
                return Err(format!("gives away {value:?}, which is not held"));
            }
            Some(count @ 2..) => drop(self.held.insert(value, count - 1)),
            _ => {}
        }
        Ok(())
    }

    fn is_alive(&self, function: &Function, value: Val) -> bool {
        let inst = &function[value];
        if !matches!(inst.ty, Ty::Ref | Ty::Address) || self.held.contains_key(&value) || self.plain.contains(&value) {
            return true;
        }
        match inst.op.yields() {
            Yield::Unmanaged => true,
            Yield::Part => self.is_alive(function, inst.args[0]),
            Yield::Loaded => self.loaded.contains(&value) && self.is_alive(function, inst.args[0]),
            Yield::Owned => false,
        }
    }

    fn require_alive(&self, function: &Function, values: &[Val]) -> Result<(), String> {
        match values.iter().find(|&&value| !self.is_alive(function, value)) {
            Some(value) => Err(format!("uses {value:?}, which may have been freed")),
            None => Ok(()),
        }
    }

    fn count(&self, value: Val) -> u32 {
        self.held.get(&value).copied().unwrap_or(0)
    }

    /// Requires that just these are held, once each.
    fn require_held(&self, values: &[Val]) -> Result<(), String> {
        let is_wrong = |value: &&Val| self.count(**value) != u32::from(values.contains(value));
        match self.held.keys().chain(values).filter(|value| !self.plain.contains(value)).find(is_wrong) {
            Some(&value) => Err(format!("leaves with {} references to {value:?}", self.count(value))),
            None => Ok(()),
        }
    }

    fn join(&self, other: &Ledger) -> Result<Ledger, String> {
        let mut held = BTreeMap::new();
        for &value in self.held.keys().chain(other.held.keys()) {
            let count = match (self.count(value), other.count(value)) {
                (own, _) if other.plain.contains(&value) => own,
                (_, others) if self.plain.contains(&value) => others,
                (own, others) if own == others => own,
                (own, others) => return Err(format!("paths meet with {own} and {others} references to {value:?}")),
            };
            if count > 0 {
                held.insert(value, count);
            }
        }
        Ok(Ledger { held, loaded: &self.loaded & &other.loaded, plain: &self.plain & &other.plain })
    }
}
