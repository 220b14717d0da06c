//! The command's allocator, and giving its spare memory back to the system.

use std::sync::OnceLock;
use std::time::Duration;

use rasher_kernels::fork::PerProcess;
use rasher_value::heap;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// mimalloc keeps freed memory for a second, in case it is needed again.
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

/// The address space that mimalloc reserves at a time. Setting up its default of 1 GiB takes 40 more page faults.
const ARENA: usize = 256 << 20;

/// Rust's own start-up allocates before `main`.
#[used]
#[unsafe(link_section = ".init_array")]
static BEFORE_MAIN: extern "C" fn() = fit_address_space;

/// Allocators reserve address space in large pieces, which under `ulimit -v` would leave none for stacks and threads.
extern "C" fn fit_address_space() {
    /// `mi_option_arena_reserve`, in KiB, for which the bindings have no name.
    const ARENA_SIZE: libmimalloc_sys::mi_option_t = 23;
    /// mimalloc's arenas have at least 64 MiB.
    const MIN_SHARE: usize = 32 << 20;
    const AMPLE_SHARE: usize = 1 << 30;
    let share = heap::address_space_limit() / 8;
    let size = if share < MIN_SHARE { 0 } else { share.min(ARENA) };
    // SAFETY: no other thread is running.
    unsafe { libmimalloc_sys::mi_option_set(ARENA_SIZE, (size >> 10) as _) };
    if share < AMPLE_SHARE {
        check_room_to_start();
        // The C library would reserve 64 MiB for each thread.
        #[cfg(target_env = "gnu")]
        // SAFETY: likewise.
        unsafe {
            libc::mallopt(libc::M_ARENA_MAX, 1);
        }
    }
}

/// Otherwise the first allocation that failed would abort the process.
fn check_room_to_start() {
    const LEAST: usize = 8 << 20;
    if memmap2::MmapMut::map_anon(LEAST).is_err() {
        crate::signals::write_if_ready(
            b"Error: Out of memory: the limit that ulimit sets leaves too little to start\n",
        );
        // SAFETY: it has no preconditions.
        unsafe { libc::_exit(1) }
    }
}

pub fn install() {
    heap::set_allocator(heap::Allocator { expect_growth, sweep_later: start_sweeping, sweep_now: || collect(true) });
}

/// Asks for huge pages further on in the arena, which mimalloc hands out from the front. A page fault costs as much as
/// making a hundred small arrays.
///
/// Objects of other sizes are in other parts of the arena, where a few of them can be spread over tens of megabytes.
/// Those parts get huge pages only when the heap is as large.
fn expect_growth(address: usize, held: usize) {
    const MIN_REACH: usize = 8 << 20;
    const LARGE_HEAP: usize = 16 << 20;
    heap::advise_huge_pages(address, if held < LARGE_HEAP { MIN_REACH.max(4 * held) } else { ARENA });
}

/// Gives back the memory that has been free for long enough, or all of it.
fn collect(takes_all: bool) {
    // SAFETY: it has no preconditions.
    unsafe { libmimalloc_sys::mi_collect(takes_all) }
}

/// mimalloc looks for memory to give back only while it is used, and a numeric loop may not use it for days.
fn start_sweeping() {
    static STARTED: PerProcess<OnceLock<()>> = PerProcess::new();
    let sweep = || {
        loop {
            std::thread::sleep(SWEEP_INTERVAL);
            collect(false);
        }
    };
    // Without the thread, memory is only kept for longer.
    STARTED.get().get_or_init(|| drop(std::thread::Builder::new().name("sweeper".into()).spawn(sweep)));
}
