//! When to compile, and when to throw compiled code away.
//!
//! A target is a routine, or a loop together with the shape of its operands. It is compiled once the interpreter has
//! done enough work in it. Code that keeps leaving by one exit is retired, and the guesses that failed are not made
//! again, so every target settles.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::hash::{BuildHasher, Hash, Hasher};
use std::rc::Rc;
use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::{Duration, Instant};

use foldhash::HashMap;
use rasher_core::block::Routine;
use rasher_core::compiler::{Attachment, Compiler, Entry, LoopOutcome};
use rasher_core::error::Result;
use rasher_core::format;
use rasher_core::interpreter::{Model, closure_of};
use rasher_core::value::Value;
use rasher_core::vm::Vm;

use crate::backend::{Backend, Job, Outcome};
use crate::build::{self, Refusal, Root, Settings};
use crate::exit::RESUMED;
use crate::feedback::{Feedback, Guess, Reason};
use crate::lower::Links;
use crate::passes;
use crate::stats::{Stats, Tally};
use crate::unit::Unit;

/// The interpreted instructions in a loop that repay compiling it.
const LOOP_HEAT: u64 = 10_000;
/// The interpreted instructions between looks at a compilation that is under way.
const POLL_WORK: i32 = 2000;
const POLL_ITERATIONS: u32 = 32;
/// An exit costs about as much as this fraction of a compilation, and the wait lets other exits show themselves.
const EXIT_LIMIT: u32 = 12;
/// The work to wait before the first recompilation. It doubles with each one.
const RETRY_WORK: i32 = 2000;
/// After this many compilations a target stops guessing, and after `MAX_COMPILATIONS` its code stays as it is.
const MAX_HOPEFUL: usize = 10;
const MAX_COMPILATIONS: usize = 16;
/// Loops of different shapes that one block, or tacit code as a whole, keeps code for.
const MAX_LOOPS: usize = 256;
/// Building may take this long, and beyond that this fraction of the run.
const FREE_TIME: Duration = Duration::from_millis(1);
const TIME_SHARE: u32 = 16;
/// While this many jobs wait for Cranelift, nothing more is built.
const MAX_QUEUED: usize = 2;

#[derive(Default)]
pub struct Options {
    /// Compile everything at first sight.
    pub is_eager: bool,
    /// Wait for each compilation, which makes a run repeatable.
    pub waits: bool,
    pub keeps_stats: bool,
    /// Receives the IR and the machine code of each unit.
    pub dump: Option<Box<dyn Fn(&str)>>,
    /// Make guards fail now and then for no reason, to test exits.
    pub fails_guards: bool,
}

pub struct Jit {
    options: Options,
    backend: Backend,
    stats: RefCell<Stats>,
    /// For loops that call no block.
    tacit: Store,
    queued: RefCell<Vec<(Rc<Target>, Rc<Unit>, Receiver<Outcome>)>>,
    started: Instant,
    building: Cell<Duration>,
    /// The state of the generator behind `fails_guards`.
    noise: Box<Cell<u64>>,
}

#[derive(Default)]
enum Stage {
    #[default]
    Waiting,
    Compiling,
    Ready(Rc<Unit>),
    Refused,
}

#[derive(Default)]
pub struct Target {
    stage: RefCell<Stage>,
    /// Every unit so far. A retired one may still be running.
    units: RefCell<Vec<Rc<Unit>>>,
    feedback: RefCell<Feedback>,
    /// The routine whose entry this sets. It owns the target; a loop has none.
    routine: Cell<Option<*const Routine>>,
    /// For a loop: the work done in it, and `Vm::work` when it was last offered.
    heat: Cell<(u64, u64)>,
    exit_limit: u32,
}

impl Target {
    pub fn is_loop(&self) -> bool {
        self.routine.get().is_none()
    }

    /// The work to wait before compiling again.
    fn retry_work(&self) -> i32 {
        if self.exit_limit == 1 { 0 } else { RETRY_WORK << self.units.borrow().len().saturating_sub(1) }
    }

    /// Retires `unit` if an exit has been taken too often.
    pub fn note_exit(&self, unit: &Unit, guess: Guess, times: u32) {
        let is_current = matches!(&*self.stage.borrow(), Stage::Ready(current) if std::ptr::eq(&**current, unit));
        let can_improve = guess.reason != Reason::Error && self.units.borrow().len() < MAX_COMPILATIONS;
        if !is_current || !can_improve || times < self.exit_limit {
            return;
        }
        unit.failures().into_iter().for_each(|guess| self.feedback.borrow_mut().record(guess));
        self.stage.replace(Stage::Waiting);
        self.heat.set((0, u64::MAX));
        if let Some(routine) = self.routine.get() {
            // SAFETY: the routine's code is running, so its block is alive.
            let routine = unsafe { &*routine };
            routine.entry.set(None);
            routine.patience.set(self.retry_work());
        }
    }

    fn ready(&self) -> Option<Rc<Unit>> {
        if let Stage::Ready(unit) = &*self.stage.borrow() { Some(unit.clone()) } else { None }
    }
}

/// The targets that live and die with a routine: itself, and the loops that call its block first.
#[derive(Default)]
struct Store {
    own: std::cell::OnceCell<Rc<Target>>,
    loops: RefCell<HashMap<u64, Rc<Target>>>,
}

impl Attachment for Store {
    fn trace(&self, visit: &mut dyn FnMut(&Value)) {
        for target in self.loops.borrow().values().chain(self.own.get()) {
            // A unit that is running or queued is held from outside, and so are its roots.
            if Rc::strong_count(target) == 1 {
                target.units.borrow().iter().flat_map(|unit| unit.roots.values()).for_each(&mut *visit);
            }
        }
    }
}

fn store_of(routine: &Routine) -> Rc<Store> {
    let attachment = routine.attachment.borrow_mut().get_or_insert_with(|| Rc::new(Store::default())).clone();
    (attachment as Rc<dyn Any>).downcast().expect("only this crate attaches to routines")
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

impl Jit {
    pub fn new(options: Options) -> Jit {
        let (backend, stats, tacit, queued, building, noise) = Default::default();
        Jit { options, backend, stats, tacit, queued, started: Instant::now(), building, noise }
    }

    /// What has been compiled, and why it was left, if `Options::keeps_stats` was set.
    pub fn report(&self) -> String {
        self.stats.borrow().report()
    }

    fn new_target(&self, routine: Option<&Routine>) -> Rc<Target> {
        let exit_limit = match self.options {
            Options { fails_guards: true, .. } => u32::MAX,
            Options { is_eager: true, .. } => 1,
            _ => EXIT_LIMIT,
        };
        Rc::new(Target { routine: Cell::new(routine.map(std::ptr::from_ref)), exit_limit, ..Target::default() })
    }

    fn loop_target(&self, model: &Value, operands: [&Value; 2]) -> Rc<Target> {
        let mut hasher = foldhash::fast::FixedState::default().build_hasher();
        let (mut first, mut budget) = (None, 32);
        model.bits().hash(&mut hasher);
        operands.into_iter().for_each(|operand| outline(operand, &mut hasher, &mut first, &mut budget));
        let store = first.and_then(Value::as_block).map(|block| store_of(&block.routines[0]));
        let mut loops = store.as_deref().unwrap_or(&self.tacit).loops.borrow_mut();
        let evicted = (loops.len() > MAX_LOOPS).then(|| std::mem::take(&mut *loops));
        let target = loops.entry(hasher.finish()).or_insert_with(|| self.new_target(None)).clone();
        drop((loops, evicted));
        target
    }

    /// Installs the code of finished jobs.
    fn collect_finished(&self) {
        let mut queued = self.queued.take();
        queued.retain(|(target, unit, receiver)| {
            let code = match receiver.try_recv() {
                Err(TryRecvError::Empty) => return true,
                outcome => outcome.ok().flatten(),
            };
            let Some(code) = code else {
                self.refuse(
                    target,
                    || unit.tally.as_ref().map_or(String::new(), |tally| tally.name.clone()),
                    Refusal::Backend,
                );
                return false;
            };
            if let Some(tally) = &unit.tally {
                tally.bytes.set(code.size());
                tally.times[1].set(code.time);
            }
            self.options.dump.iter().for_each(|dump| dump(&code.listing));
            unit.code.get_or_init(|| code);
            target.stage.replace(Stage::Ready(unit.clone()));
            false
        });
        self.queued.borrow_mut().append(&mut queued);
    }

    fn refuse(&self, target: &Target, name: impl FnOnce() -> String, refusal: Refusal) {
        target.stage.replace(Stage::Refused);
        if self.options.keeps_stats {
            self.stats.borrow_mut().refusals.push((name(), refusal));
        }
    }

    /// Starts compiling a target that is waiting, unless the compiler has had its share of time.
    fn compile(&self, vm: &mut Vm, target: &Rc<Target>, root: Root) {
        let (start, options) = (Instant::now(), &self.options);
        let allowance = FREE_TIME + (start - self.started) / TIME_SHARE;
        let is_busy = self.building.get() > allowance || self.queued.borrow().len() >= MAX_QUEUED;
        if !matches!(*target.stage.borrow(), Stage::Waiting) || is_busy && !options.waits || vm.poll().is_err() {
            return;
        }
        let tally = (options.keeps_stats || options.dump.is_some()).then(|| Rc::new(Tally::named(name(&root))));
        let feedback = target.feedback.borrow();
        let settings = Settings {
            feedback: &feedback,
            is_wary: target.units.borrow().len() >= MAX_HOPEFUL,
            trusts_profile: !options.is_eager,
            counter: tally
                .as_ref()
                .filter(|_| options.keeps_stats)
                .map(|tally| tally.runs.as_ptr().expose_provenance()),
        };
        let (mut function, snapshots, roots) = match build::build(vm, &root, settings) {
            Ok(built) => built,
            Err(refusal) => return self.refuse(target, || name(&root), refusal),
        };
        passes::optimize(&mut function, &feedback);
        let unit = Rc::new(Unit::new(&function, snapshots, roots, tally, target));
        if let Some(tally) = &unit.tally {
            tally.operations.set(function.size());
            tally.times[0].set(start.elapsed());
            options.dump.iter().for_each(|dump| dump(&format!("== {}\n-- IR\n{function}", tally.name)));
            self.stats.borrow_mut().units.push(tally.clone());
        }
        let links = Links {
            unit: Rc::as_ptr(&unit).expose_provenance(),
            limit: vm.limit_address(),
            noise: options.fails_guards.then(|| self.noise.as_ptr().expose_provenance()),
        };
        let receiver =
            self.backend.submit(Job { function, links, wants_listing: options.dump.is_some() }, options.waits);
        target.stage.replace(Stage::Compiling);
        target.units.borrow_mut().push(unit.clone());
        self.queued.borrow_mut().push((target.clone(), unit, receiver));
        self.building.set(self.building.get() + start.elapsed());
        self.collect_finished();
    }
}

/// How reports name a unit.
fn name(root: &Root) -> String {
    let place = |function: &Value| {
        let place = closure_of(function)?.block().place()?;
        let text: String = closure_of(function)?.block().text().split_whitespace().collect::<Vec<_>>().join(" ");
        let label = place.source.label.rsplit('/').next()?.to_string();
        Some(format!("{label}:{} {}", place.source.line_number(place.start), text.chars().take(32).collect::<String>()))
    };
    let describe = |function: &Value| place(function).unwrap_or_else(|| format::describe(function));
    match *root {
        Root::Call { callee, .. } => describe(callee),
        Root::Loop { registers, .. } => format!("loop over {}", describe(&registers[Model::INPUTS[0].0 as usize])),
    }
}

fn entry(unit: &Unit) -> Entry {
    let code = unit.code.get().expect("a unit that is ready has code");
    // SAFETY: `lower` gives every function this signature.
    unsafe { std::mem::transmute::<*const u8, Entry>(code.address()) }
}

impl Compiler for Jit {
    fn is_eager(&self) -> bool {
        self.options.is_eager
    }

    fn hot_call(&self, vm: &mut Vm, routine: &Routine, callee: &Value, w: &Value, x: &Value) {
        self.collect_finished();
        let target = store_of(routine).own.get_or_init(|| self.new_target(Some(routine))).clone();
        self.compile(vm, &target, Root::Call { routine, callee, w, x });
        routine.entry.set(target.ready().as_deref().map(entry));
        routine.patience.set(if matches!(*target.stage.borrow(), Stage::Refused) { i32::MAX } else { POLL_WORK });
    }

    fn hot_loop(&self, vm: &mut Vm, model: &Value, registers: &mut [Value]) -> Result<LoopOutcome> {
        let target = self.loop_target(model, [0, 1].map(|operand| &registers[Model::INPUTS[operand].0 as usize]));
        if target.ready().is_none() {
            self.collect_finished();
            // Work between two runs of the loop is counted too, but an iteration can only add so much.
            let (heat, last) = target.heat.get();
            let heat = heat + u64::from(POLL_ITERATIONS) + vm.work().saturating_sub(last).min(LOOP_HEAT / 2);
            target.heat.set((heat, vm.work()));
            let needed = if target.units.borrow().is_empty() { LOOP_HEAT } else { target.retry_work() as u64 };
            if heat >= needed || self.options.is_eager {
                self.compile(vm, &target, Root::Loop { model, registers });
            }
        }
        let Some(unit) = target.ready() else {
            let is_refused = matches!(*target.stage.borrow(), Stage::Refused);
            return Ok(LoopOutcome::Declined(if is_refused { u32::MAX } else { POLL_ITERATIONS }));
        };
        // SAFETY: the code is for this model, and takes the address of its registers in place of a callee.
        unsafe {
            let bits = entry(&unit)(vm, registers.as_mut_ptr().expose_provenance() as u64, 0, 0);
            match u32::try_from(bits.wrapping_sub(RESUMED)) {
                Ok(pc) => Ok(LoopOutcome::Resumed(pc as usize)),
                Err(_) => vm.result_from_bits(bits).map(LoopOutcome::Finished),
            }
        }
    }
}
