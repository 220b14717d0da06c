//! Compiling the formulas of fused loops. A formula has no guards, and serves every loop of the same form.

use std::cell::RefCell;
use std::sync::Arc;

use foldhash::HashMap;
use rasher_vm::fusion::{Compiled, Formula, Term};

use crate::code::Code;
use crate::ir::{Block, Function, Op, Range, Terminator, Ty};

/// Operations on elements that take the kernels several times longer than compiling would.
const FORMULA_WORK: usize = 30_000_000;
/// When there are more, all are forgotten.
const MAX_FORMULAS: usize = 512;

enum Entry {
    /// With the work done so far.
    Warming(usize),
    /// Without code, if Cranelift refused.
    Tried(Option<Arc<dyn Compiled>>),
}

#[derive(Default)]
pub struct Formulas(RefCell<HashMap<Formula, Entry>>);

impl Formulas {
    /// The code for a formula that is about to run on `count` elements. `compile` is called once it is worth that.
    pub fn get(
        &self,
        formula: &Formula,
        count: usize,
        compile: impl FnOnce(Function) -> Option<Code>,
    ) -> Option<Arc<dyn Compiled>> {
        let mut entries = self.0.borrow_mut();
        if !entries.contains_key(formula) {
            if entries.len() >= MAX_FORMULAS {
                entries.clear();
            }
            entries.insert(formula.clone(), Entry::Warming(0));
        }
        let entry = entries.get_mut(formula)?;
        if let Entry::Warming(work) = entry {
            let operations = formula.terms.iter().filter(|term| matches!(term, Term::Apply(..))).count();
            *work = work.saturating_add(count.saturating_mul(operations));
            if *work >= FORMULA_WORK {
                *entry = Entry::Tried(compile(function(formula)).map(|code| Arc::new(code) as _));
            }
        }
        if let Entry::Tried(code) = entry { code.clone() } else { None }
    }
}

/// A function of the address of the formula's arguments, then the count of bytes.
fn function(formula: &Formula) -> Function {
    let (mut function, word) = (Function::default(), Ty::Int(Range::ALL));
    let count = formula.stores.iter().map(|&(_, arg)| arg as u32 + 1).max().unwrap_or(0);
    let inputs = (0..count).map(|index| Op::Register { index, take: false });
    let mut insts: Vec<_> =
        std::iter::once(Op::Argument(1)).chain(inputs).map(|op| function.add(op, &[], word, None)).collect();
    insts.push(function.add(Op::VectorLoop(Arc::new(formula.clone())), &insts, Ty::Void, None));
    let terminator = Terminator::Return(function.add(Op::Const(0), &[], Ty::Plain, None));
    function.blocks.push(Block { insts, terminator, ..Block::default() });
    function
}

impl Compiled for Code {
    unsafe fn run(&self, args: &[u64], bytes: usize) {
        // SAFETY: only code from `function` is used as a formula. It needs no `Vm`. The rest is the caller's promise.
        unsafe {
            let entry = std::mem::transmute::<*const u8, rasher_vm::compiler::Entry>(self.address());
            entry(std::ptr::null_mut(), args.as_ptr().expose_provenance() as u64, bytes as u64, 0);
        }
    }
}
