//! Keeping recursion within the native stack, and stopping it on an interrupt.
//!
//! Programs run on a stack of their own. Recursion that can fail calls `check`; recursion that cannot goes
//! through `deepen`.
//!
//! Mapping a stack takes microseconds, which is too long for a host that calls a small function. So a thread can
//! also keep one between calls.

mod host;
mod jump;

use std::alloc::{Layout, handle_alloc_error};
use std::cell::Cell;

use memmap2::{MmapMut, MmapOptions};
use rasher_kernels::interrupt;

pub use self::host::on_host;
use crate::error::{Cause, Error, Result};
use crate::heap;

/// Room for a few million nested calls. Pages are committed only when touched.
const MAX_SIZE: usize = 1 << 30;
/// With less, too little would be left beside the red zone.
const MIN_SIZE: usize = 1 << 20;
/// What any code may use between two checks.
const RED_ZONE: usize = 256 << 10;
/// Below this depth, the stack takes huge pages: recursion that gets so far is likely to go much further.
const SHALLOW: usize = 8 << 20;
const SEGMENT: usize = 16 << 20;
/// The end of a kept stack that faults when touched. It is a whole number of pages on any system.
const GUARD: usize = 64 << 10;

thread_local! {
    /// Zero on the host's own stack.
    static LIMIT: Cell<usize> = const { Cell::new(0) };
    /// Where the stack starts.
    static TOP: Cell<usize> = const { Cell::new(0) };
    static HAS_OVERFLOWED: Cell<bool> = const { Cell::new(false) };
    static IS_ON_KEPT: Cell<bool> = const { Cell::new(false) };
    /// Empty while the stack is in use.
    static KEPT: Cell<Option<Box<MmapMut>>> = const { Cell::new(None) };
}

/// What is known of the stack that is in use.
#[derive(Clone, Copy)]
struct Bounds {
    limit: usize,
    top: usize,
    is_kept: bool,
}

impl Bounds {
    const HOST: Bounds = Bounds { limit: 0, top: 0, is_kept: false };

    #[inline]
    fn apply(self) {
        LIMIT.set(self.limit);
        TOP.set(self.top);
        IS_ON_KEPT.set(self.is_kept);
    }
}

/// Puts back the bounds.
struct Restore(Bounds);

impl Restore {
    #[inline]
    fn current() -> Restore {
        Restore(Bounds { limit: LIMIT.get(), top: TOP.get(), is_kept: IS_ON_KEPT.get() })
    }
}

impl Drop for Restore {
    #[inline]
    fn drop(&mut self) {
        self.0.apply();
    }
}

/// An address near the top of the stack.
#[inline(always)]
pub fn position() -> usize {
    let marker = std::mem::MaybeUninit::<u8>::uninit();
    marker.as_ptr().addr()
}

/// The lowest address that `check` allows.
#[inline(always)]
pub fn limit() -> usize {
    LIMIT.get()
}

/// The `limit` of the program stack, even while a callback runs on the host's. It is zero between runs.
#[inline]
pub fn program_limit() -> usize {
    if is_entered() { limit() } else { host::suspended_limit() }
}

/// Fails if the stack is full or the run has been interrupted.
#[inline(always)]
pub fn check() -> Result<()> {
    if position() < limit() {
        return Err(overflow());
    }
    check_interrupt()
}

#[cold]
pub fn overflow() -> Error {
    HAS_OVERFLOWED.set(true);
    Error::new("Stack overflow")
}

/// Gives the pages that deeper calls have used back to the system.
pub fn release_unused() {
    let (start, end) = (limit().next_multiple_of(GUARD), position().saturating_sub(SHALLOW) & !(GUARD - 1));
    // A host's callback may be running on a stack of its own.
    if start < end && position() <= TOP.get() {
        // SAFETY: the range is in the current stack, and far beyond its last frame.
        unsafe { libc::madvise(std::ptr::without_provenance_mut(start), end - start, libc::MADV_DONTNEED) };
    }
}

/// Calls `release_unused` once the stack has come back from an overflow.
#[inline]
pub fn recover() {
    if HAS_OVERFLOWED.get() && TOP.get().wrapping_sub(position()) < SHALLOW {
        HAS_OVERFLOWED.set(false);
        release_unused();
    }
}

#[inline(always)]
pub fn check_interrupt() -> Result<()> {
    if interrupt::is_raised() { Err(Cause::Interrupted.into()) } else { Ok(()) }
}

/// Runs a primitive that can be stopped at the kernels' checkpoints. It must not run BQN code.
#[inline(always)]
pub fn interruptible<T>(body: impl FnOnce() -> Result<T>) -> Result<T> {
    interrupt::interruptible(body).unwrap_or_else(|| Err(Cause::Interrupted.into()))
}

/// Runs `body`, on a new stack segment if this one is nearly full.
#[inline]
pub fn deepen<T>(body: impl FnOnce() -> T) -> T {
    if position() < limit() { switch(SEGMENT, body) } else { body() }
}

/// As `deepen`, for code that makes no checks and may need megabytes. It must not poll a `Vm`.
pub fn with_ample<T>(body: impl FnOnce() -> T) -> T {
    if position() < limit() + SEGMENT { switch(SEGMENT, body) } else { body() }
}

/// Runs `body` on the program stack, making one if this thread is not already on it.
#[inline]
pub fn enter<T>(body: impl FnOnce() -> T) -> T {
    if is_entered() { body() } else { enter_from_host(body) }
}

#[cold]
fn enter_from_host<T>(body: impl FnOnce() -> T) -> T {
    if host::is_suspended() {
        return host::resume(body);
    }
    // Callbacks need to know where the host's stack was left. `stacker` would not say, so it is called from a small one.
    match map(RED_ZONE) {
        // SAFETY: the mapping is aligned and not in use.
        Some(mut step) => unsafe { jump::run_at(top(&mut step), &host::HOST_LEFT_AT, || switch(full_size(), body)) },
        None => switch(full_size(), body),
    }
}

#[inline]
fn top(stack: &mut MmapMut) -> usize {
    stack.as_mut_ptr().expose_provenance() + stack.len()
}

/// As `enter`, but the stack is kept for the next time.
#[inline]
pub fn enter_kept<T>(body: impl FnOnce() -> T) -> T {
    if is_entered() {
        return body();
    }
    if host::is_suspended() {
        return host::resume(body);
    }
    let kept = KEPT.try_with(Cell::take).ok().and_then(|kept| kept.or_else(|| map(full_size())));
    let Some(mut stack) = kept else { return switch(SEGMENT, body) };
    let _restore = Restore::current();
    let top = top(&mut stack);
    Bounds { limit: stack.as_ptr().addr() + RED_ZONE, top, is_kept: true }.apply();
    // SAFETY: the mapping is aligned and not in use.
    let result = unsafe { jump::run_at(top, &host::HOST_LEFT_AT, body) };
    KEPT.with(|kept| kept.set(Some(stack)));
    result
}

/// Where memory is short, recursion must overflow before the system kills the process.
fn full_size() -> usize {
    (heap::machine_limit() / 4).clamp(MIN_SIZE, MAX_SIZE).next_multiple_of(GUARD)
}

#[cold]
fn map(size: usize) -> Option<Box<MmapMut>> {
    let mut stack = MmapOptions::new().len(size).stack().map_anon().ok()?;
    heap::advise_huge_pages(stack.as_ptr().addr(), stack.len().saturating_sub(SHALLOW));
    // SAFETY: the range is the start of the mapping, which nothing uses.
    (unsafe { libc::mprotect(stack.as_mut_ptr().cast(), GUARD, libc::PROT_NONE) } == 0).then(|| Box::new(stack))
}

/// Gives the kept stack back to the system, unless it is in use.
pub fn release_kept() {
    drop(KEPT.try_with(Cell::take));
}

#[inline]
pub fn is_entered() -> bool {
    limit() != 0
}

pub fn is_on_kept() -> bool {
    IS_ON_KEPT.get()
}

/// Runs `body` on a small stack of its own, which `stacker` knows and can extend.
pub fn apart<T>(body: impl FnOnce() -> T) -> T {
    /// Valgrind takes a jump of under 2 MiB for a frame, not for another stack.
    const SIZE: usize = 4 << 20;
    switch(SIZE, body)
}

/// Lets `body` use no more than this much of the program stack.
#[inline]
pub fn with_room<T>(bytes: usize, body: impl FnOnce() -> T) -> T {
    let _restore = Restore::current();
    LIMIT.set(limit().max(position().saturating_sub(bytes.max(RED_ZONE))));
    body()
}

/// The size for a new stack: less than is wanted, if the address space has no room. `stacker` would panic there.
fn obtainable(wanted: usize) -> usize {
    let mut size = wanted;
    while MmapOptions::new().len(size + 2 * GUARD).map_anon().is_err() {
        if size <= MIN_SIZE {
            handle_alloc_error(Layout::new::<[u8; MIN_SIZE]>());
        }
        size = (size / 2).max(MIN_SIZE).next_multiple_of(GUARD);
    }
    size
}

#[cold]
fn switch<T>(size: usize, body: impl FnOnce() -> T) -> T {
    let size = obtainable(size);
    let _restore = Restore::current();
    stacker::grow(size, || {
        Bounds { limit: position() - size + RED_ZONE, top: position(), is_kept: false }.apply();
        heap::advise_huge_pages(limit(), size.saturating_sub(SHALLOW));
        body()
    })
}
