//! Sharing a loop between threads.
//!
//! The calling thread always takes part, and never waits for a worker that has not begun. So a loop that is shared
//! is not held up by a core that is asleep or busy. Workers start when they are first needed.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::fork::PerProcess;

/// More threads than this would only wait for memory.
const MAX_THREADS: usize = 256;
/// The wait for a worker is for the end of one part, so it is short unless the worker has lost its core.
const SPINS: usize = 2000;

/// A pool with at least this many workers, unless the system refuses them.
fn pool(workers: usize) -> Option<Arc<ThreadPool>> {
    static POOL: PerProcess<Mutex<Option<Arc<ThreadPool>>>> = PerProcess::new();
    let mut pool = POOL.get().lock().unwrap_or_else(PoisonError::into_inner);
    if pool.as_ref().is_none_or(|pool| pool.current_num_threads() < workers) {
        let builder = ThreadPoolBuilder::new().num_threads(workers).thread_name(|_| "worker".into());
        *pool = builder.build().ok().map(Arc::new).or(pool.take());
    }
    pool.clone()
}

/// Work that threads may join until it is closed.
struct Job {
    /// Valid while the job is open or has a worker inside.
    work: &'static (dyn Fn() + Sync),
    /// The workers inside, plus `CLOSED`.
    state: AtomicUsize,
    panic: Mutex<Option<Box<dyn std::any::Any + Send>>>,
}

const CLOSED: usize = 1 << (usize::BITS - 1);

impl Job {
    fn run(&self) {
        if let Err(payload) = catch_unwind(AssertUnwindSafe(self.work)) {
            *self.panic.lock().unwrap_or_else(PoisonError::into_inner) = Some(payload);
        }
    }

    fn join(&self) {
        if self.state.fetch_update(Ordering::Acquire, Ordering::Relaxed, |n| (n < CLOSED).then_some(n + 1)).is_ok() {
            self.run();
            self.state.fetch_sub(1, Ordering::Release);
        }
    }

    fn close(&self) {
        self.state.fetch_or(CLOSED, Ordering::Relaxed);
        let mut spins = 0;
        while self.state.load(Ordering::Acquire) != CLOSED {
            if spins < SPINS {
                std::hint::spin_loop()
            } else {
                std::thread::yield_now()
            }
            spins += 1;
        }
    }
}

/// Runs `work` on this thread, and on up to `threads - 1` others that are ready before it returns.
fn together(threads: usize, work: &(dyn Fn() + Sync)) {
    let Some(pool) = pool(threads - 1) else { return work() };
    // SAFETY: nothing here unwinds, and `close` waits for every worker that got in, so no call outlives the borrow.
    let work = unsafe { std::mem::transmute::<&(dyn Fn() + Sync), &'static (dyn Fn() + Sync)>(work) };
    let job = Arc::new(Job { work, state: AtomicUsize::new(0), panic: Mutex::new(None) });
    for _ in 1..threads {
        let job = job.clone();
        pool.spawn(move || job.join());
    }
    job.run();
    job.close();
    if let Some(payload) = job.panic.lock().unwrap_or_else(PoisonError::into_inner).take() {
        resume_unwind(payload);
    }
}

/// The next part of one thread's stretch, on a cache line of its own.
#[repr(align(64))]
struct Cursor(AtomicUsize);

/// Calls `work` once for each index below `parts`, in any order, on up to `threads` threads.
///
/// Each thread begins with the same stretch of parts every time, so a loop that is repeated finds its data in that
/// core's cache. Then it helps with the others' stretches.
pub fn for_each(threads: usize, parts: usize, work: &(dyn Fn(usize) + Sync)) {
    let threads = threads.min(parts).min(MAX_THREADS);
    if threads <= 1 {
        return (0..parts).for_each(work);
    }
    let start = |stretch: usize| parts * stretch / threads;
    let cursors: Vec<Cursor> = (0..threads).map(|stretch| Cursor(start(stretch).into())).collect();
    let caller = std::thread::current().id();
    together(threads, &|| {
        let own = rayon::current_thread_index().filter(|_| std::thread::current().id() != caller).map_or(0, |n| n + 1);
        for stretch in (own..own + threads).map(|stretch| stretch % threads) {
            let claims = std::iter::repeat_with(|| cursors[stretch].0.fetch_add(1, Ordering::Relaxed));
            for part in claims.take_while(|&part| part < start(stretch + 1)) {
                if let Err(payload) = catch_unwind(AssertUnwindSafe(|| work(part))) {
                    // An interrupt reaches only the caller, which must not wait for the rest of the loop.
                    cursors.iter().for_each(|cursor| cursor.0.store(parts, Ordering::Relaxed));
                    resume_unwind(payload);
                }
            }
        }
    });
}

/// As `for_each`, over the items of a list.
pub fn for_each_item<T: Send>(threads: usize, items: impl IntoIterator<Item = T>, work: impl Fn(T) + Sync) {
    if threads <= 1 {
        return items.into_iter().for_each(work);
    }
    let items: Vec<Mutex<Option<T>>> = items.into_iter().map(|item| Mutex::new(Some(item))).collect();
    let take = |index: usize| items[index].lock().unwrap_or_else(PoisonError::into_inner).take();
    for_each(threads, items.len(), &|index| take(index).into_iter().for_each(&work));
}

/// The threads to use for sorting or searching this many keys. For fewer, a second thread would wake too late.
#[inline]
pub fn threads_for_keys(keys: usize) -> usize {
    const MIN_SHARED: usize = 1 << 17;
    if keys < MIN_SHARED { 1 } else { crate::threads::limit().min(keys / (MIN_SHARED / 2)) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_part_runs_once() {
        for (threads, parts) in [(1, 5), (2, 0), (2, 1), (2, 1000), (7, 3), (5, 999)] {
            let mut counts = vec![0; parts];
            for_each_item(threads, &mut counts, |count| *count += 1);
            assert_eq!(counts, vec![1; parts]);
        }
    }

    #[test]
    fn a_panic_reaches_the_caller() {
        assert!(catch_unwind(|| for_each(3, 100, &|part| assert_ne!(part, 99))).is_err());
    }
}
