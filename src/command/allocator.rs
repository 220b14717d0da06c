//! The command's allocator, and giving its spare memory back to the system.

use std::sync::Once;
use std::time::Duration;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// mimalloc keeps freed memory for a second, in case it is needed again.
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

/// mimalloc looks for memory to give back only while it is used, and a numeric loop may not use it for days.
pub fn start_sweeping() {
    static STARTED: Once = Once::new();
    let sweep = || {
        loop {
            std::thread::sleep(SWEEP_INTERVAL);
            // SAFETY: it has no preconditions.
            unsafe { libmimalloc_sys::mi_collect(false) }
        }
    };
    // Without the thread, memory is only kept for longer.
    STARTED.call_once(|| drop(std::thread::Builder::new().name("sweeper".into()).spawn(sweep)));
}
