//! What becomes of an error in a call from C.
//!
//! Nothing may unwind through C, so the call returns a zero and the error waits: for C to take it, or to return to
//! the BQN that called it. A host that has not asked for this would not look, so there the error ends the process.

use std::cell::{Cell, RefCell};
use std::ffi::c_int;
use std::io::Write;
use std::mem::{ManuallyDrop, MaybeUninit};

use rasher_system::function::attribute;
use rasher_value::error::{Cause, Error, Result};
use rasher_value::{Value, stack};

use super::{Borrowed, runtime};
use crate::system::flush_c_streams;

thread_local! {
    static KEEPS_ERRORS: Cell<bool> = const { Cell::new(false) };
    /// It has no destructor, so that an error on a thread that is ending can be taken too.
    static PENDING: RefCell<ManuallyDrop<Option<Error>>> = const { RefCell::new(ManuallyDrop::new(None)) };
}

pub fn is_pending() -> bool {
    PENDING.with_borrow(|pending| pending.is_some())
}

pub fn take() -> Option<Error> {
    PENDING.with_borrow_mut(|pending| pending.take())
}

/// Any later error may only be a consequence of the first, so that is the one kept.
#[cold]
pub fn raise(error: Error) {
    if !KEEPS_ERRORS.get() && !runtime::is_lent() {
        exit(error);
    }
    if !is_pending() {
        PENDING.set(ManuallyDrop::new(Some(error)));
    }
}

fn exit(error: Error) -> ! {
    let status = if let Cause::Exit(status) = *error.cause() {
        status
    } else {
        // There is nowhere left to report a failure of standard error.
        let _ = std::io::stderr().write_all(stack::enter_kept(|| error.report()).as_bytes());
        1
    };
    drop(error);
    if runtime::is_ending() {
        // The process may be within `exit` already, which must not be called again.
        flush_c_streams();
        // SAFETY: it has no preconditions.
        unsafe { libc::_exit(status) }
    }
    std::process::exit(status)
}

/// The result of the C function `name`, or a zero if it fails.
#[inline]
pub fn checked<T: Default>(name: &str, body: impl FnOnce() -> Result<T>) -> T {
    body().unwrap_or_else(|error| {
        raise(attribute(name, error));
        T::default()
    })
}

/// As `checked`, for a value.
#[inline]
pub fn checked_value<T: Into<Value>>(name: &str, body: impl FnOnce() -> Result<T>) -> Value {
    checked(name, || body().map(Some)).map_or(0.into(), Into::into)
}

#[unsafe(no_mangle)]
extern "C" fn rasher_keepErrors(keep: bool) {
    KEEPS_ERRORS.set(keep);
}

/// The result is a `RasherStatus`.
#[unsafe(no_mangle)]
extern "C" fn rasher_takeError(
    message: Option<&mut MaybeUninit<Value>>,
    report: Option<&mut MaybeUninit<Value>>,
) -> c_int {
    let Some(error) = take() else { return 0 };
    stack::enter_kept(|| {
        if let Some(message) = message {
            message.write(if let Cause::Exit(status) = *error.cause() { status.into() } else { error.value() });
        }
        if let Some(report) = report {
            report.write(error.report().as_str().into());
        }
    });
    match error.cause() {
        Cause::Message(_) | Cause::Assertion(_) | Cause::Exhausted => 1,
        Cause::Exit(_) => 2,
        Cause::Interrupted => 3,
    }
}

#[unsafe(no_mangle)]
extern "C" fn rasher_raise(message: Borrowed) -> Value {
    raise(Cause::Assertion(Value::clone(&message)).into());
    0.into()
}
