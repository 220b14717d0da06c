//! When to compile.
//!
//! A target is compiled once the interpreter has done enough work in it, and the compiler as a whole takes only a
//! share of the run. So a program that would gain little loses little.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::{Duration, Instant};

use rasher_core::block::Routine;
use rasher_core::compiler::{Compiler, Entry, LoopOutcome};
use rasher_core::error::Result;
use rasher_core::format;
use rasher_core::fusion::{Compiled, Formula, Scale};
use rasher_core::interpreter::{Model, closure_of};
use rasher_core::value::Value;
use rasher_core::vm::Vm;

use crate::backend::{Backend, Job, Outcome};
use crate::build::{self, Refusal, Root, Settings};
use crate::exit::RESUMED;
use crate::formulas::Formulas;
use crate::lower::Links;
use crate::passes;
use crate::stats::{Stats, Tally};
use crate::target::{Stage, Store, Target};
use crate::unit::Unit;

/// The interpreted instructions in a loop that repay compiling it.
const LOOP_WORK: u64 = 10_000;
/// The further ones that repay compiling code that is large, or mostly calls the runtime.
const LARGE_WORK: u64 = 2_000_000;
/// The interpreted instructions, or iterations, between looks at a compilation that is under way.
const POLL_WORK: u64 = 2000;
const POLL_ITERATIONS: u32 = 32;
/// How often a guess may fail before it is given up. The wait lets the profile catch up, and other exits show.
const EXIT_LIMIT: u32 = 12;
/// After this many compilations a target stops guessing.
const MAX_HOPEFUL: usize = 10;
/// Compiling may take this long, and beyond that this fraction of the run. Time on the second thread counts for
/// less, but it does count: the two may share a core.
const FREE_TIME: Duration = Duration::from_millis(8);
const TIME_SHARE: u32 = 25;
const BACKGROUND_DISCOUNT: u32 = 4;
/// While this many jobs wait for Cranelift, nothing more is built. The code that is coming may make more needless.
const MAX_QUEUED: usize = 1;

pub type Printer = Box<dyn Fn(&str)>;

/// A unit that Cranelift has been given.
type Queued = (Rc<Target>, Rc<Unit>, Receiver<Outcome>);

#[derive(Default)]
pub struct Options {
    /// Compile everything at first sight.
    pub is_eager: bool,
    /// Wait for each compilation, which makes a run repeatable.
    pub waits: bool,
    pub keeps_stats: bool,
    /// Receives the IR and the machine code of each unit.
    pub dump: Option<Printer>,
    /// Make guards fail now and then for no reason, to test exits.
    pub fails_guards: bool,
    /// Fuse operations on small arrays too, and compile every formula, to test them.
    pub fuses_all: bool,
}

pub struct Jit {
    options: Options,
    backend: Backend,
    stats: RefCell<Stats>,
    /// For loops that call no block.
    tacit: Store,
    formulas: Formulas,
    queued: RefCell<Vec<Queued>>,
    started: Instant,
    spent: Cell<Duration>,
    /// The state of the generator behind `fails_guards`.
    noise: Box<Cell<u64>>,
}

impl Jit {
    pub fn new(options: Options) -> Jit {
        let (backend, stats, tacit, formulas, queued, spent, noise) = Default::default();
        Jit { options, backend, stats, tacit, formulas, queued, started: Instant::now(), spent, noise }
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
        Target::new(routine, if self.options.is_eager { 0 } else { LOOP_WORK }, exit_limit)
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
            self.spent.set(self.spent.get() + code.time / BACKGROUND_DISCOUNT);
            unit.code.get_or_init(|| code);
            target.stage.set(Stage::Settled);
            target.current.replace(Some(unit.clone()));
            false
        });
        self.queued.borrow_mut().append(&mut queued);
    }

    fn refuse(&self, target: &Target, name: impl FnOnce() -> String, refusal: Refusal) {
        target.stage.set(Stage::Refused);
        if self.options.keeps_stats {
            self.stats.borrow_mut().refusals.push((name(), refusal));
        }
    }

    /// Starts compiling a target that is wanted, unless the compiler has had its share of time. Gives the work to
    /// wait before asking again.
    fn compile(&self, vm: &mut Vm, target: &Rc<Target>, root: Root) -> u64 {
        let (start, options) = (Instant::now(), &self.options);
        let allowance = FREE_TIME + (start - self.started) / TIME_SHARE;
        let is_busy = self.spent.get() > allowance || self.queued.borrow().len() >= MAX_QUEUED;
        match target.stage.get() {
            Stage::Refused => return u64::MAX,
            Stage::Wanted if (!is_busy || options.waits) && vm.poll().is_ok() => {}
            _ => return POLL_WORK,
        }
        target
            .units
            .borrow()
            .last()
            .into_iter()
            .for_each(|unit| unit.report_failures(&mut target.feedback.borrow_mut()));
        let tally = (options.keeps_stats || options.dump.is_some()).then(|| Rc::new(Tally::named(name(&root))));
        let feedback = target.feedback.borrow();
        let settings = Settings {
            feedback: &feedback,
            is_wary: target.units.borrow().len() >= MAX_HOPEFUL,
            is_thrifty: !options.is_eager && !target.was_deferred.get() && target.units.borrow().is_empty(),
            trusts_profile: !options.is_eager,
            counter: tally
                .as_ref()
                .filter(|_| options.keeps_stats)
                .map(|tally| tally.runs.as_ptr().expose_provenance()),
        };
        let (mut function, snapshots, roots) = match build::build(vm, &root, settings) {
            Ok(built) => built,
            Err(refusal) => {
                self.spent.set(self.spent.get() + start.elapsed());
                if matches!(refusal, Refusal::NotHotEnough) {
                    target.was_deferred.set(true);
                    return LARGE_WORK;
                }
                self.refuse(target, || name(&root), refusal);
                return u64::MAX;
            }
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
        target.stage.set(Stage::Compiling);
        target.units.borrow_mut().push(unit.clone());
        self.queued.borrow_mut().push((target.clone(), unit, receiver));
        self.spent.set(self.spent.get() + start.elapsed());
        self.collect_finished();
        POLL_WORK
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

    fn fusion_scale(&self) -> Scale {
        if self.options.fuses_all { Scale::MINIATURE } else { Scale::FULL }
    }

    /// The loop is about to take longer than Cranelift will, so this waits for the code.
    fn formula(&self, formula: &Formula, count: usize) -> Option<Arc<dyn Compiled>> {
        let options = &self.options;
        self.formulas.get(formula, if options.fuses_all { usize::MAX } else { count }, |function| {
            options.dump.iter().for_each(|dump| dump(&format!("== fused loop\n-- IR\n{function}")));
            let job = Job { function, links: Links::default(), wants_listing: options.dump.is_some() };
            let code = self.backend.submit(job, true).recv().ok()??;
            options.dump.iter().for_each(|dump| dump(&code.listing));
            if options.keeps_stats {
                self.stats.borrow_mut().formulas.push(code.time);
            }
            Some(code)
        })
    }

    fn hot_call(&self, vm: &mut Vm, routine: &Routine, callee: &Value, w: &Value, x: &Value) {
        self.collect_finished();
        let target = Store::of(routine).own.get_or_init(|| self.new_target(Some(routine))).clone();
        let wait = self.compile(vm, &target, Root::Call { routine, callee, w, x });
        routine.entry.set(target.current.borrow().as_deref().map(entry));
        routine.patience.set(wait.try_into().unwrap_or(i32::MAX));
    }

    fn hot_loop(&self, vm: &mut Vm, model: &Value, registers: &mut [Value]) -> Result<LoopOutcome> {
        let operands = [0, 1].map(|operand| &registers[Model::INPUTS[operand].0 as usize]);
        let target = self.tacit.loop_target(model, operands, || self.new_target(None));
        if matches!(target.stage.get(), Stage::Wanted | Stage::Compiling) {
            self.collect_finished();
            // Work between two runs of the loop is counted too, but each offer can add only so much.
            let (patience, last) = target.patience.get();
            let work = u64::from(POLL_ITERATIONS) + vm.work().saturating_sub(last).min(LOOP_WORK / 2);
            let wait = patience
                .checked_sub(work)
                .unwrap_or_else(|| self.compile(vm, &target, Root::Loop { model, registers }));
            target.patience.set((if target.units.borrow().is_empty() { wait } else { 0 }, vm.work()));
        }
        let Some(unit) = target.current.borrow().clone() else {
            return Ok(LoopOutcome::Declined(if target.stage.get() == Stage::Refused {
                u32::MAX
            } else {
                POLL_ITERATIONS
            }));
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
