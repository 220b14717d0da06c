//! Running a host's Rust code from within the runtime.
//!
//! Compiled code has no unwind information, so a panic must become an error before it gets there.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use rasher_value::error::{Error, Result, bail};
use rasher_value::stack;

thread_local! {
    static IS_SEALED: Cell<bool> = const { Cell::new(false) };
}

/// The result of `body`, which runs on the host's stack, or an error that says `who` panicked.
pub fn catch<T>(who: &str, body: impl FnOnce() -> T) -> Result<T> {
    stack::on_host(|| catch_unwind(AssertUnwindSafe(body))).map_err(|panic| {
        let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        let error = Error::new(format_args!("{who} panicked: {}", message.unwrap_or("no message")));
        // The payload is the host's too, and its destructor may panic in turn.
        std::mem::forget(catch_unwind(AssertUnwindSafe(|| drop(panic))));
        error
    })
}

/// As `catch`, where the runtime is in the middle of something. No BQN runs and no cycles are collected meanwhile.
pub fn sealed<T>(who: &str, body: impl FnOnce() -> T) -> Result<T> {
    let outer = IS_SEALED.replace(true);
    let result = catch(who, body);
    IS_SEALED.set(outer);
    result
}

#[inline]
pub fn is_sealed() -> bool {
    IS_SEALED.get()
}

/// Fails where no BQN may run.
#[inline]
pub fn check_unsealed() -> Result<()> {
    if is_sealed() {
        bail!("BQN cannot run within an output writer, or within the destructor of a host function");
    }
    Ok(())
}

/// Something of the host's that values own. Its destructor is `sealed`, as it runs while they are being freed.
pub struct Guarded<T>(Option<T>);

impl<T> Guarded<T> {
    pub fn new(content: T) -> Guarded<T> {
        Guarded(Some(content))
    }

    pub fn get(&self) -> &T {
        self.0.as_ref().expect("only the destructor takes the content")
    }
}

impl<T> Drop for Guarded<T> {
    fn drop(&mut self) {
        // The panic hook has reported it, and there is no caller to tell.
        let _ = sealed("A destructor", || drop(self.0.take()));
    }
}
