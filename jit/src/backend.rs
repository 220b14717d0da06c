//! Running Cranelift, on a second thread where there is a second core, and holding the code that it makes.
//!
//! Compiled code needs no linking: it refers to everything by absolute address. So each unit gets a mapping of its
//! own, which is never writable and executable at once and is freed with the unit. `cranelift-jit` could free only
//! whole modules.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::{Duration, Instant};

use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::isa::{OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use memmap2::{Mmap, MmapMut};
use rasher_core::stack;

use crate::ir::Function;
use crate::lower::{self, Links};

pub struct Code {
    memory: Mmap,
    pub time: Duration,
    /// Cranelift's IR and the machine code, if they were asked for.
    pub listing: String,
}

impl Code {
    pub fn address(&self) -> *const u8 {
        self.memory.as_ptr()
    }

    pub fn size(&self) -> usize {
        self.memory.len()
    }
}

pub struct Job {
    pub function: Function,
    pub links: Links,
    pub wants_listing: bool,
}

/// The code, or nothing if the machine or the system cannot run any.
pub type Outcome = Option<Code>;

/// A job, and where its outcome goes.
type Request = (Job, Sender<Outcome>);

#[derive(Default)]
pub struct Backend {
    worker: std::cell::OnceCell<Option<Sender<Request>>>,
}

impl Backend {
    /// Starts a job. With `waits`, or with one core, it is finished on return.
    pub fn submit(&self, job: Job, waits: bool) -> Receiver<Outcome> {
        let (reply, receiver) = channel();
        // A failed send drops `reply`, which the receiver sees as a failed job.
        match if waits { &None } else { self.worker.get_or_init(spawn) } {
            Some(worker) => drop(worker.send((job, reply))),
            None => drop(reply.send(stack::with_ample(|| compile(&job, &mut Context::new())))),
        }
        receiver
    }
}

fn spawn() -> Option<Sender<Request>> {
    std::thread::available_parallelism().ok().filter(|cores| cores.get() > 1)?;
    let (sender, jobs) = channel::<Request>();
    let work = move || {
        let mut context = Context::new();
        jobs.into_iter().for_each(|(job, reply)| drop(reply.send(compile(&job, &mut context))));
    };
    std::thread::Builder::new().name("compiler".into()).stack_size(16 << 20).spawn(work).ok().and(Some(sender))
}

fn host() -> Option<&'static dyn TargetIsa> {
    static HOST: OnceLock<Option<OwnedTargetIsa>> = OnceLock::new();
    let detect = || {
        let mut flags = settings::builder();
        flags.set("opt_level", "none").ok()?;
        flags.set("enable_verifier", &cfg!(debug_assertions).to_string()).ok()?;
        flags.set("unwind_info", "false").ok()?;
        cranelift_native::builder().ok()?.finish(settings::Flags::new(flags)).ok()
    };
    HOST.get_or_init(detect).as_deref()
}

/// A fault in lowering or in Cranelift leaves the code to the interpreter. Tests must not miss one.
fn compile(job: &Job, context: &mut Context) -> Outcome {
    let outcome = catch_unwind(AssertUnwindSafe(|| translate(job, context)));
    debug_assert!(outcome.is_ok(), "this failed to compile:\n{}", job.function);
    outcome.ok()?
}

fn translate(job: &Job, context: &mut Context) -> Outcome {
    let (start, isa) = (Instant::now(), host()?);
    context.clear();
    lower::lower(&job.function, &job.links, isa, &mut context.func);
    let mut listing = if job.wants_listing { format!("-- Cranelift IR\n{}", context.func) } else { String::new() };
    context.set_disasm(job.wants_listing);
    let compiled = context.compile(isa, &mut ControlPlane::default());
    debug_assert!(compiled.is_ok(), "Cranelift rejected this: {:?}\n{}", compiled.err(), job.function);
    // A relocation would be a library call for an instruction that this processor lacks.
    let compiled = compiled.ok().filter(|compiled| compiled.buffer.relocs().is_empty())?;
    listing.extend(compiled.vcode.iter().map(|text| format!("-- machine code\n{text}")));

    let mut memory = MmapMut::map_anon(compiled.code_buffer().len()).ok()?;
    memory.copy_from_slice(compiled.code_buffer());
    // On x86-64 no cache needs flushing; elsewhere the kernel flushes when a page first becomes executable.
    Some(Code { memory: memory.make_exec().ok()?, time: start.elapsed(), listing })
}
