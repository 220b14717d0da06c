//! What is compiled: a routine, or a loop together with the shape of its operands.
//!
//! When code keeps leaving by one exit, its target is compiled again without the guesses that failed, so every target
//! settles. The old code stays in use meanwhile, unless it is doing harm.

use std::any::Any;
use std::cell::{Cell, OnceCell, RefCell};
use std::hash::{BuildHasher, Hash, Hasher};
use std::rc::Rc;

use foldhash::HashMap;
use rasher_value::Value;
use rasher_vm::block::{BlockValue, Routine};
use rasher_vm::compiler::Attachment;

use crate::feedback::Feedback;
use crate::unit::Unit;

/// After this many compilations a target's code stays as it is.
const MAX_COMPILATIONS: usize = 16;
/// An exit costs as much as tens of interpreted instructions. Code that takes one this often is better not run.
const HARMFUL_EXITS: u32 = 200;
/// Loops of different shapes that one block, or tacit code as a whole, keeps code for.
const MAX_LOOPS: usize = 256;
/// How many derived functions in a loop's operands tell its shape.
const MAX_OUTLINED: usize = 32;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Stage {
    /// It is compiled as soon as it is hot enough.
    #[default]
    Wanted,
    Compiling,
    Settled,
    Refused,
}

/// How near a loop is to being compiled.
#[derive(Clone, Copy, Default)]
pub struct Warmth {
    /// The work to be done first.
    pub wait: u64,
    pub is_profiled: bool,
    /// `Vm::work` when it was last offered.
    pub offered_at: u64,
    /// The iterations that it was then told to do before the next offer.
    pub granted: u32,
    /// The iterations left in this run, if they are known.
    pub left: usize,
}

#[derive(Default)]
pub struct Target {
    pub stage: Cell<Stage>,
    pub current: RefCell<Option<Rc<Unit>>>,
    /// Every unit so far. One that has been replaced may still be running.
    pub units: RefCell<Vec<Rc<Unit>>>,
    pub feedback: RefCell<Feedback>,
    /// The interpreted instructions that it has run, or is sure to, by the time that it is next looked at.
    pub heat: Cell<u64>,
    pub warmth: Cell<Warmth>,
    /// The routine whose entry this sets. It owns the target; a loop has none.
    routine: Option<*const Routine>,
    /// How often one guess may fail before the target is compiled again.
    exit_limit: u32,
}

impl Target {
    pub fn new(routine: Option<&Routine>, patience: u64, exit_limit: u32) -> Rc<Target> {
        let (routine, warmth) =
            (routine.map(std::ptr::from_ref), Warmth { wait: patience, ..Warmth::default() }.into());
        Rc::new(Target { routine, heat: patience.into(), warmth, exit_limit, ..Target::default() })
    }

    pub fn is_loop(&self) -> bool {
        self.routine.is_none()
    }

    /// Hears that a guess in a running unit has now failed this many times.
    pub fn note_exit(&self, unit: &Unit, times: u32) {
        let is_current = self.current.borrow().as_deref().is_some_and(|current| std::ptr::eq(current, unit));
        if is_current && times >= self.exit_limit {
            if self.stage.get() == Stage::Settled && self.units.borrow().len() < MAX_COMPILATIONS {
                self.stage.set(Stage::Wanted);
            }
            if self.stage.get() != Stage::Settled && times >= HARMFUL_EXITS {
                self.current.take();
            }
        }
        // The next call goes to the driver, which may have work to do or new code to give.
        if let Some(routine) = self.routine.filter(|_| !is_current || self.stage.get() != Stage::Settled) {
            // SAFETY: the routine's code is running, so its block is alive.
            let routine = unsafe { &*routine };
            routine.entry.set(None);
            routine.patience.set(0);
        }
    }
}

/// The targets that live and die with a routine: itself, and the loops that call its block first.
#[derive(Default)]
pub struct Store {
    pub own: OnceCell<Rc<Target>>,
    /// By the model, and a hash of the operands. Guards cover the operands, so those may collide.
    loops: RefCell<HashMap<(u64, u64), Rc<Target>>>,
}

impl Attachment for Store {
    fn trace(&self, visit: &mut dyn FnMut(&Value)) {
        for target in self.loops.borrow().values().chain(self.own.get()) {
            // A target that is running or queued is held from outside, and so are its roots.
            if Rc::strong_count(target) == 1 {
                target.units.borrow().iter().flat_map(|unit| unit.roots.values()).for_each(&mut *visit);
            }
        }
    }
}

impl Store {
    pub fn of(routine: &Routine) -> Rc<Store> {
        let attachment = routine.attachment.borrow_mut().get_or_insert_with(|| Rc::new(Store::default())).clone();
        (attachment as Rc<dyn Any>).downcast().expect("only this crate attaches to routines")
    }

    /// The target for a model with these operands. It is kept with their first block, or here if they have none.
    pub fn loop_target(&self, model: &Value, operands: [&Value; 2], new: impl FnOnce() -> Rc<Target>) -> Rc<Target> {
        let mut hasher = foldhash::fast::FixedState::default().build_hasher();
        let (mut first, mut budget) = (None, MAX_OUTLINED);

        operands.into_iter().for_each(|operand| outline(operand, &mut hasher, &mut first, &mut budget));
        let store = first.and_then(Value::as_block).map(|block| Store::of(&block.routines[0]));
        let mut loops = store.as_deref().unwrap_or(self).loops.borrow_mut();
        let evicted = (loops.len() > MAX_LOOPS).then(|| std::mem::take(&mut *loops));
        let target = loops.entry((model.bits(), hasher.finish())).or_insert_with(new).clone();
        drop((loops, evicted));
        target
    }
}

/// Hashes what compiled code specializes on in a function, and finds the first block in it.
fn outline<'a>(function: &'a Value, hasher: &mut impl Hasher, first: &mut Option<&'a Value>, budget: &mut usize) {
    if let Some(closure) = function.as_closure() {
        first.get_or_insert(closure.block_value());
        closure.block_value().bits().hash(hasher);
    } else if let Some(derived) = function.as_derived().filter(|_| *budget > 0) {
        *budget -= 1;
        derived.parts().iter().for_each(|part| outline(part, hasher, first, budget));
    } else {
        (function.as_prim(), function.is_array(), function.is_nothing()).hash(hasher);
    }
}
