//! Carrying on after `fork`, which copies only the thread that calls it.
//!
//! A fork waits until no thread is compiling, so the child inherits no lock that Cranelift or the loader holds. What
//! the parent shared with its compiler thread is of no use in the child, and may be half changed, so it is abandoned.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{PoisonError, RwLock, RwLockWriteGuard};

use rasher_kernels::fork::generation;

/// Each compilation reads it, and a fork writes.
static COMPILING: RwLock<()> = RwLock::new(());

thread_local! {
    static FORKING: Cell<Option<RwLockWriteGuard<'static, ()>>> = const { Cell::new(None) };
}

extern "C" fn before() {
    let guard = COMPILING.write().unwrap_or_else(PoisonError::into_inner);
    let _ = FORKING.try_with(|held| held.set(Some(guard)));
}

extern "C" fn after() {
    drop(FORKING.try_with(Cell::take));
}

/// Has every fork from now on wait for `excluded`.
pub fn watch() {
    static IS_WATCHING: AtomicBool = AtomicBool::new(false);
    if !IS_WATCHING.swap(true, Ordering::Relaxed) {
        // SAFETY: the handlers do not unwind, and the C library drops them if this one is unloaded.
        unsafe { libc::pthread_atfork(Some(before), Some(after), Some(after)) };
    }
}

/// Runs `body` while no thread can fork.
pub fn excluded<T>(body: impl FnOnce() -> T) -> T {
    watch();
    let _guard = COMPILING.read().unwrap_or_else(PoisonError::into_inner);
    body()
}

/// Something that only the process that made it may use or drop.
pub struct ProcessLocal<T> {
    value: ManuallyDrop<T>,
    generation: usize,
}

impl<T> ProcessLocal<T> {
    pub fn new(value: T) -> ProcessLocal<T> {
        ProcessLocal { value: ManuallyDrop::new(value), generation: generation() }
    }

    /// `None` in a child.
    pub fn get(&self) -> Option<&T> {
        (self.generation == generation()).then_some(&self.value)
    }
}

impl<T> Drop for ProcessLocal<T> {
    fn drop(&mut self) {
        if self.get().is_some() {
            // SAFETY: nothing uses it after this.
            unsafe { ManuallyDrop::drop(&mut self.value) }
        }
    }
}
