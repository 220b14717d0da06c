//! The instance in which calls from C run.
//!
//! C that BQN has called is lent the `Vm` that called it. Otherwise each thread has an instance, made on first use.

use std::cell::{Cell, RefCell};
use std::io::{self, Write};
use std::ptr::NonNull;
use std::rc::Rc;

use rasher_core::error::{Error, Result, bail};
use rasher_core::value::Value;
use rasher_core::vm::Vm;

use super::errors;
use crate::system::World;
use crate::{Bqn, guard};

struct Host {
    /// `•BQN`. It drops before the instance, which can then free all that it imported.
    evaluator: Value,
    world: Rc<World>,
    bqn: RefCell<Bqn>,
}

/// Both are valid, and the `Vm` is otherwise unused, for as long as the `lend` that made it.
#[derive(Clone, Copy)]
struct Loan {
    vm: NonNull<Vm>,
    world: NonNull<Rc<World>>,
}

thread_local! {
    /// Each use holds a reference, as C may call `exit`, which runs this destructor, in the middle of one.
    static HOST: Rc<Host> = Rc::new(Host::new());
    static LOAN: Cell<Option<Loan>> = const { Cell::new(None) };
}

impl Host {
    fn new() -> Host {
        let builder = Bqn::builder().output(AfterC(io::stdout())).error_output(AfterC(io::stderr()));
        let mut bqn = builder.build().expect("no names were given");
        let evaluator = bqn.eval("•BQN").expect("the instance has every system value").0;
        Host { evaluator, world: bqn.session.world.clone(), bqn: RefCell::new(bqn) }
    }
}

/// A stream that stays in order with C's `stdio`.
struct AfterC<W>(W);

impl<W: Write> Write for AfterC<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // SAFETY: a null stream means all of them.
        unsafe { libc::fflush(std::ptr::null_mut()) };
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

fn host() -> Result<Rc<Host>> {
    if guard::is_sealed() {
        bail!("BQN cannot run within an output writer, or within the destructor of a host function");
    }
    HOST.try_with(Rc::clone).map_err(|_| Error::new("BQN cannot run on a thread that is ending"))
}

/// `•BQN`, with every system value.
pub fn evaluator() -> Result<Value> {
    Ok(host()?.evaluator.clone())
}

/// The world whose output the C code now running must stay in order with.
pub fn world() -> Result<Rc<World>> {
    match LOAN.get() {
        // SAFETY: a loan is set only while it is valid.
        Some(loan) => Ok(unsafe { loan.world.as_ref() }.clone()),
        None => Ok(host()?.world.clone()),
    }
}

/// Whether the C code now running was called by BQN.
pub fn is_lent() -> bool {
    LOAN.get().is_some()
}

/// Runs C code, which may call back into `vm`. Also gives the error that it left, which is to be raised.
pub fn lend<T>(vm: &mut Vm, world: &Rc<World>, code: impl FnOnce() -> T) -> Result<(T, Option<Error>)> {
    world.terminal.yield_to_c()?;
    let outer = LOAN.replace(Some(Loan { vm: vm.into(), world: world.into() }));
    let result = code();
    LOAN.set(outer);
    Ok((result, errors::take()))
}

/// Runs BQN code for C.
pub fn enter(body: impl FnOnce(&mut Vm) -> Result<Value>) -> Result<Value> {
    let Some(mut loan) = LOAN.take() else {
        let host = host()?;
        let Ok(mut bqn) = host.bqn.try_borrow_mut() else { bail!("BQN cannot run while •FFI is loading a library") };
        return bqn.session.enter(body);
    };
    // SAFETY: a loan is set only while it is valid, and nothing else can take it until it is put back.
    let (vm, world) = unsafe { (loan.vm.as_mut(), loan.world.as_ref()) };
    let result = body(vm);
    LOAN.set(Some(loan));
    world.terminal.yield_to_c().and(result)
}
