//! The word that running code polls, both for an interrupt and for a full stack.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};

use crate::stack;

#[derive(Default)]
struct Words {
    /// The lowest stack address allowed. An interrupt raises it past every address, so one check serves both.
    limit: AtomicUsize,
    is_raised: AtomicBool,
}

/// Stops a run from any thread. Clones are the same signal.
#[derive(Clone, Default)]
pub struct Signal(Arc<Words>);

impl Signal {
    /// Makes calls and loops fail with `Cause::Interrupted` until `clear`.
    pub fn raise(&self) {
        self.0.is_raised.store(true, SeqCst);
        self.0.limit.store(usize::MAX, SeqCst);
    }

    pub fn is_raised(&self) -> bool {
        self.0.is_raised.load(SeqCst)
    }

    /// Only the thread that runs may call this.
    pub fn clear(&self) {
        self.0.is_raised.store(false, SeqCst);
        self.reset_limit();
    }

    /// Takes the limit from this thread's program stack, unless the signal is raised.
    pub fn reset_limit(&self) {
        self.0.limit.store(stack::program_limit(), SeqCst);
        if self.is_raised() {
            self.raise();
        }
    }

    #[inline(always)]
    pub fn limit(&self) -> usize {
        self.0.limit.load(Relaxed)
    }

    /// It is good for as long as any clone lives.
    pub fn limit_address(&self) -> usize {
        self.0.limit.as_ptr().expose_provenance()
    }

    /// Runs `body`, whose kernels this signal stops.
    #[inline]
    pub fn watch<T>(&self, body: impl FnOnce() -> T) -> T {
        rasher_kernels::interrupt::watch(&self.0.is_raised, body)
    }
}
