//! Going back to the host's stack for a callback, and from there to the program's again.
//!
//! Node, Java and others compare the stack pointer with the bounds of their thread's stack, and anywhere else they
//! report an overflow. So each stack carries on where it was left:
//!
//! ```text
//! host's stack:     main → bqn_call1 ┐        ┌ callback → bqn_call1 ┐
//! program's stack:                   └ F → G ─┘                      └ H
//! ```

use std::cell::{Cell, OnceCell};
use std::ops::Range;

use super::jump::run_at;
use super::{Bounds, RED_ZONE, Restore, is_entered};

thread_local! {
    /// Where the host's stack was left, or zero if that is not known.
    pub(super) static HOST_LEFT_AT: Cell<usize> = const { Cell::new(0) };
    /// Where the program's stack was left, or zero if no callback is in progress.
    static PROGRAM_LEFT_AT: Cell<usize> = const { Cell::new(0) };
    /// Those of the program's stack when it was left.
    static SUSPENDED: Cell<Bounds> = const { Cell::new(Bounds::HOST) };
    static THREAD_STACK: OnceCell<Range<usize>> = const { OnceCell::new() };
}

/// Runs a host's code, on the host's stack. To run BQN, it must `enter` again.
///
/// Callbacks that nest until that stack is nearly full go on in the program's, where an overflow is an error.
#[inline]
pub fn on_host<T>(body: impl FnOnce() -> T) -> T {
    let top = HOST_LEFT_AT.get();
    if !is_entered() || top == 0 || is_suspended() && !has_room(top) {
        return body();
    }
    struct Unsuspend(Bounds);
    impl Drop for Unsuspend {
        #[inline]
        fn drop(&mut self) {
            SUSPENDED.set(self.0);
        }
    }
    let restore = Restore::current();
    let _unsuspend = Unsuspend(SUSPENDED.replace(restore.0));
    Bounds::HOST.apply();
    // SAFETY: the host's stack is unused below where it was left.
    unsafe { run_at(top, &PROGRAM_LEFT_AT, body) }
}

/// Whether a callback is in progress.
#[inline]
pub(super) fn is_suspended() -> bool {
    PROGRAM_LEFT_AT.get() != 0
}

/// The limit that the program's stack had when it was left, or zero.
pub(super) fn suspended_limit() -> usize {
    SUSPENDED.get().limit
}

/// Runs `body` on the program's stack, for a callback that is on the host's.
pub(super) fn resume<T>(body: impl FnOnce() -> T) -> T {
    assert!(is_suspended() && !is_entered());
    let _restore = Restore::current();
    SUSPENDED.get().apply();
    // SAFETY: the program's stack is unused below where it was left.
    unsafe { run_at(PROGRAM_LEFT_AT.get(), &HOST_LEFT_AT, body) }
}

/// A coroutine's stack, whose size is not known, has none.
fn has_room(top: usize) -> bool {
    THREAD_STACK.with(|stack| {
        let stack = stack.get_or_init(thread_stack);
        (stack.start + RED_ZONE..stack.end).contains(&top)
    })
}

#[cold]
fn thread_stack() -> Range<usize> {
    let (mut start, mut size) = (std::ptr::null_mut(), 0);
    // SAFETY: the attributes are read and destroyed only once they have been filled.
    unsafe {
        let mut attributes = std::mem::zeroed();
        if libc::pthread_getattr_np(libc::pthread_self(), &mut attributes) == 0 {
            libc::pthread_attr_getstack(&attributes, &mut start, &mut size);
            libc::pthread_attr_destroy(&mut attributes);
        }
    }
    start.addr()..start.addr() + size
}
