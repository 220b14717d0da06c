//! Stopping long work from another thread.
//!
//! Sorting, searching and matching cannot fail, and threading a result through them would slow them down. Instead
//! they pass a `checkpoint` now and then, which unwinds to the `interruptible` that the caller has put around them.
//! Outside of one, and in a build that cannot unwind, a checkpoint does nothing.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering};

static NEVER: AtomicBool = AtomicBool::new(false);

thread_local! {
    static FLAG: Cell<*const AtomicBool> = const { Cell::new(&raw const NEVER) };
    static CAN_UNWIND: Cell<bool> = const { Cell::new(false) };
}

struct Interrupt;

/// Runs `body` with `flag` as the sign that this thread's work should stop.
pub fn watch<T>(flag: &AtomicBool, body: impl FnOnce() -> T) -> T {
    struct Restore(*const AtomicBool);
    impl Drop for Restore {
        fn drop(&mut self) {
            FLAG.set(self.0);
        }
    }
    let _restore = Restore(FLAG.replace(flag));
    body()
}

#[inline(always)]
pub fn is_raised() -> bool {
    // SAFETY: `watch` keeps its flag borrowed for as long as it is set here.
    unsafe { &*FLAG.get() }.load(Ordering::Relaxed)
}

#[inline(always)]
pub fn checkpoint() {
    if cfg!(panic = "unwind") && is_raised() && CAN_UNWIND.get() {
        resume_unwind(Box::new(Interrupt));
    }
}

/// The result of `body`, unless it was stopped. It must change nothing that outlives it.
#[inline(always)]
pub fn interruptible<T>(body: impl FnOnce() -> T) -> Option<T> {
    let outer = CAN_UNWIND.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(body));
    CAN_UNWIND.set(outer);
    outcome.map_err(|payload| payload.downcast::<Interrupt>().map_err(resume_unwind)).ok()
}
