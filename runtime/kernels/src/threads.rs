//! How many threads a loop may use.
//!
//! The setting belongs to the calling thread, so instances on different threads do not affect each other.

use std::cell::Cell;
use std::num::NonZeroUsize;
use std::sync::OnceLock;

thread_local! {
    static LIMIT: Cell<Option<NonZeroUsize>> = const { Cell::new(None) };
}

/// The most threads that work begun on this thread may use, counting this one. It is at least 1.
#[inline]
pub fn limit() -> usize {
    LIMIT.get().map_or_else(cores, NonZeroUsize::get)
}

/// Asking the system reads several files, which a short program should not wait for.
fn cores() -> usize {
    static CORES: OnceLock<usize> = OnceLock::new();
    *CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, NonZeroUsize::get))
}

/// Runs `body` with this `limit`. `None` stands for the cores available.
#[inline]
pub fn with_limit<T>(limit: Option<NonZeroUsize>, body: impl FnOnce() -> T) -> T {
    struct Restore(Option<NonZeroUsize>);
    impl Drop for Restore {
        #[inline]
        fn drop(&mut self) {
            LIMIT.set(self.0);
        }
    }
    let _restore = Restore(LIMIT.replace(limit));
    body()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_limit_holds_within_its_scope_and_thread() {
        with_limit(NonZeroUsize::new(1000), || {
            assert_eq!(with_limit(NonZeroUsize::new(1), limit), 1);
            assert_eq!(with_limit(None, limit), cores());
            assert_eq!(std::thread::spawn(limit).join().unwrap(), cores());
            assert_eq!(limit(), 1000);
        });
        assert_eq!(limit(), cores());
    }
}
