//! Keeping recursion within the native stack, and stopping it on an interrupt.
//!
//! Programs run on a stack of their own. Recursion that can fail calls `check`; recursion that cannot goes
//! through `deepen`.

use std::cell::Cell;

use rasher_kernels::interrupt;

use crate::error::{Cause, Result, bail};

/// Room for a few million nested calls. Pages are committed only when touched.
const STACK_SIZE: usize = 1 << 30;
/// What any code may use between two checks.
const RED_ZONE: usize = 256 << 10;
/// Below this depth, the stack takes huge pages: recursion that gets so far is likely to go much further.
const SHALLOW: usize = 8 << 20;
const SEGMENT: usize = 16 << 20;

thread_local! {
    static LIMIT: Cell<usize> = const { Cell::new(0) };
}

/// An address near the top of the stack.
#[inline(always)]
pub fn position() -> usize {
    let marker = std::mem::MaybeUninit::<u8>::uninit();
    marker.as_ptr().addr()
}

/// The lowest address that `check` allows.
#[inline(always)]
pub fn limit() -> usize {
    LIMIT.get()
}

/// Fails if the stack is full or the run has been interrupted.
#[inline(always)]
pub fn check() -> Result<()> {
    if position() < limit() {
        bail!("Stack overflow");
    }
    check_interrupt()
}

#[inline(always)]
pub fn check_interrupt() -> Result<()> {
    if interrupt::is_raised() { Err(Cause::Interrupted.into()) } else { Ok(()) }
}

/// Runs a primitive that can be stopped at the kernels' checkpoints. It must not run BQN code.
#[inline(always)]
pub fn interruptible<T>(body: impl FnOnce() -> Result<T>) -> Result<T> {
    interrupt::interruptible(body).unwrap_or_else(|| Err(Cause::Interrupted.into()))
}

/// Runs `body`, on a new stack segment if this one is nearly full.
#[inline]
pub fn deepen<T>(body: impl FnOnce() -> T) -> T {
    if position() < limit() { switch(SEGMENT, body) } else { body() }
}

/// Runs `body` on the program stack, making one if this thread is not already on it.
pub fn enter<T>(body: impl FnOnce() -> T) -> T {
    if limit() == 0 { switch(STACK_SIZE, body) } else { body() }
}

#[cold]
fn switch<T>(size: usize, body: impl FnOnce() -> T) -> T {
    struct Restore(usize);
    impl Drop for Restore {
        fn drop(&mut self) {
            LIMIT.set(self.0);
        }
    }
    let _restore = Restore(limit());
    stacker::grow(size, || {
        LIMIT.set(position() - size + RED_ZONE);
        crate::value::heap::advise_huge_pages(limit(), size.saturating_sub(SHALLOW));
        body()
    })
}
