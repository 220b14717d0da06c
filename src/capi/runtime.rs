//! The instance in which calls from C run.
//!
//! C that BQN has called is lent the `Vm` that called it. Otherwise each thread has an instance, made on first use.

use std::cell::{Cell, OnceCell, RefCell};
use std::io::{self, Write};
use std::ptr::NonNull;
use std::rc::Rc;

use rasher_value::error::{Error, Result, bail};
use rasher_value::{Value, stack};
use rasher_vm::Vm;

use super::errors;
use crate::system::{World, flush_c_streams};
use crate::{Bqn, guard};

struct Host {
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
    static HOST: OnceCell<Rc<Host>> = const { OnceCell::new() };
    static LOAN: Cell<Option<Loan>> = const { Cell::new(None) };
}

impl Host {
    fn new() -> Host {
        let builder = Bqn::builder().output(AfterC(io::stdout())).error_output(AfterC(io::stderr()));
        let bqn = builder.build().expect("no names were given");
        Host { world: bqn.session.world.clone(), bqn: RefCell::new(bqn) }
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        drop(errors::take());
    }
}

/// A stream that stays in order with C's `stdio`.
struct AfterC<W>(W);

impl<W: Write> Write for AfterC<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        flush_c_streams();
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Makes `is_ending` tell the truth on a thread whose C code needs no instance of its own.
pub fn watch_thread() {
    let _ = HOST.try_with(|_| ());
}

/// Whether the thread's destructors have run, as they have before the handlers of `atexit`.
#[inline]
pub fn is_ending() -> bool {
    HOST.try_with(|_| ()).is_err()
}

/// Fails if the runtime's tables for this thread are gone.
#[inline]
pub fn check_thread() -> Result<()> {
    if is_ending() {
        bail!("BQN cannot be used on a thread that is ending");
    }
    Ok(())
}

fn host() -> Result<Rc<Host>> {
    check_thread()?;
    Ok(HOST.with(|host| host.get_or_init(|| Rc::new(Host::new())).clone()))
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

/// Runs C code on the host's stack. It may call back into `vm`. Also gives the error that it left, which is to be raised.
pub fn lend<T>(vm: &mut Vm, world: &Rc<World>, code: impl FnOnce() -> T) -> Result<(T, Option<Error>)> {
    world.terminal.yield_to_c()?;
    let outer = LOAN.replace(Some(Loan { vm: vm.into(), world: world.into() }));
    let result = stack::on_host(code);
    LOAN.set(outer);
    Ok((result, errors::take()))
}

/// Runs BQN code for C.
pub fn enter(body: impl FnOnce(&mut Vm) -> Result<Value>) -> Result<Value> {
    guard::check_unsealed().and_then(|()| check_thread())?;
    let Some(mut loan) = LOAN.take() else {
        let host = host()?;
        let Ok(mut bqn) = host.bqn.try_borrow_mut() else { bail!("BQN cannot run while •FFI is loading a library") };
        return bqn.session.enter(body);
    };
    // SAFETY: a loan is set only while it is valid, and nothing else can take it until it is put back.
    let (vm, world) = unsafe { (loan.vm.as_mut(), loan.world.as_ref()) };
    let result = stack::enter_kept(|| body(vm));
    let flushed = world.terminal.yield_to_c();
    LOAN.set(Some(loan));
    flushed.and(result)
}
