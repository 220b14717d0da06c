//! The command's allocator, and giving its spare memory back to the system.

use std::sync::Once;
use std::time::Duration;

use rasher_core::value::heap;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// mimalloc keeps freed memory for a second, in case it is needed again.
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

pub fn install() {
    heap::set_allocator(heap::Allocator { sweep_later: start_sweeping, sweep_now: || collect(true) });
}

/// Gives back the memory that has been free for long enough, or all of it.
fn collect(takes_all: bool) {
    // SAFETY: it has no preconditions.
    unsafe { libmimalloc_sys::mi_collect(takes_all) }
}

/// mimalloc looks for memory to give back only while it is used, and a numeric loop may not use it for days.
fn start_sweeping() {
    static STARTED: Once = Once::new();
    let sweep = || {
        loop {
            std::thread::sleep(SWEEP_INTERVAL);
            collect(false);
        }
    };
    // Without the thread, memory is only kept for longer.
    STARTED.call_once(|| drop(std::thread::Builder::new().name("sweeper".into()).spawn(sweep)));
}
