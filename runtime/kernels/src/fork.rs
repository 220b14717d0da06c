//! Noticing that the process is a child of `fork`.
//!
//! A child has its parent's memory but only one of its threads. So a pool has no workers there, and a lock that
//! another thread held is never released. Such state must be left alone and made anew.

use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize, Ordering};

static GENERATION: AtomicUsize = AtomicUsize::new(0);

/// A number that, once it has been asked for, is greater in each child than in its parent.
#[inline]
pub fn generation() -> usize {
    static IS_WATCHING: AtomicBool = AtomicBool::new(false);
    extern "C" fn in_child() {
        GENERATION.fetch_add(1, Ordering::Relaxed);
    }
    // Threads that race here each add a handler, which does no harm. A `Once` could be left locked by a fork.
    if !IS_WATCHING.load(Ordering::Acquire) {
        // SAFETY: the handler uses only an atomic operation.
        unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
        IS_WATCHING.store(true, Ordering::Release);
    }
    GENERATION.load(Ordering::Relaxed)
}

/// A static that each process has its own of. The parent's is never used or dropped in a child.
pub struct PerProcess<T>(AtomicPtr<(usize, T)>);

impl<T: Default + Send + Sync> PerProcess<T> {
    #[expect(clippy::new_without_default, reason = "it is of use only as a static")]
    pub const fn new() -> PerProcess<T> {
        PerProcess(AtomicPtr::new(null_mut()))
    }

    pub fn get(&'static self) -> &'static T {
        loop {
            let current = self.0.load(Ordering::Acquire);
            // SAFETY: what has been stored is never freed.
            if let Some((made_in, content)) = unsafe { current.as_ref() }
                && *made_in == generation()
            {
                return content;
            }
            let fresh = Box::into_raw(Box::new((generation(), T::default())));
            if self.0.compare_exchange(current, fresh, Ordering::Release, Ordering::Relaxed).is_err() {
                // SAFETY: no other thread has seen it.
                drop(unsafe { Box::from_raw(fresh) });
            }
        }
    }
}
