//! Keeping recursion within the native stack, and stopping it on an interrupt.
//!
//! Programs run on a stack of their own. Recursion that can fail calls `check`; recursion that cannot goes
//! through `deepen`.
//!
//! Mapping a stack takes microseconds, which is too long for a host that calls a small function. So a thread can
//! also keep one between calls.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use memmap2::{MmapMut, MmapOptions};
use rasher_kernels::interrupt;

use crate::error::{Cause, Error, Result};
use crate::value::heap;

/// Room for a few million nested calls. Pages are committed only when touched.
const MAX_SIZE: usize = 1 << 30;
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

/// Puts back the description of the stack.
struct Restore(usize, usize, bool);

impl Restore {
    #[inline]
    fn current() -> Restore {
        Restore(LIMIT.get(), TOP.get(), IS_ON_KEPT.get())
    }
}

impl Drop for Restore {
    #[inline]
    fn drop(&mut self) {
        LIMIT.set(self.0);
        TOP.set(self.1);
        IS_ON_KEPT.set(self.2);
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

/// Fails if the stack is full or the run has been interrupted.
#[inline(always)]
pub fn check() -> Result<()> {
    if position() < limit() {
        return Err(overflow());
    }
    check_interrupt()
}

#[cold]
pub(crate) fn overflow() -> Error {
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
pub(crate) fn recover() {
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
    if is_entered() { body() } else { switch(full_size(), body) }
}

/// As `enter`, but the stack is kept for the next time.
#[inline]
pub fn enter_kept<T>(body: impl FnOnce() -> T) -> T {
    if is_entered() {
        return body();
    }
    let Some(mut stack) = KEPT.try_with(Cell::take).ok().and_then(|kept| kept.or_else(map)) else {
        return switch(SEGMENT, body);
    };
    let _restore = Restore::current();
    LIMIT.set(stack.as_ptr().addr() + RED_ZONE);
    TOP.set(stack.as_ptr().addr() + stack.len());
    IS_ON_KEPT.set(true);
    // Only pointers pass between the stacks: copying anything wider stalls on the stores that have just made it.
    let (mut body, mut result, mut panic) = (Some(body), None, None);
    let mut run = || {
        if let Err(payload) = catch_unwind(AssertUnwindSafe(|| result = body.take().map(|body| body()))) {
            panic = Some(payload);
        }
    };
    // SAFETY: the mapping is aligned and not in use, and no panic leaves the closure.
    unsafe { psm::on_stack(stack.as_mut_ptr(), stack.len(), &mut run) };
    KEPT.with(|kept| kept.set(Some(stack)));
    result.unwrap_or_else(|| resume_unwind(panic.expect("the body returned or panicked")))
}

/// Where memory is short, recursion must overflow before the system kills the process.
fn full_size() -> usize {
    (heap::machine_limit() / 4).clamp(SEGMENT, MAX_SIZE).next_multiple_of(GUARD)
}

#[cold]
fn map() -> Option<Box<MmapMut>> {
    let mut stack = MmapOptions::new().len(full_size()).stack().map_anon().ok()?;
    heap::advise_huge_pages(stack.as_ptr().addr(), stack.len() - SHALLOW);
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

pub(crate) fn is_on_kept() -> bool {
    IS_ON_KEPT.get()
}

/// Runs `body` on a small stack of its own, which `stacker` knows and can extend.
pub(crate) fn apart<T>(body: impl FnOnce() -> T) -> T {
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

#[cold]
fn switch<T>(size: usize, body: impl FnOnce() -> T) -> T {
    let _restore = Restore::current();
    stacker::grow(size, || {
        LIMIT.set(position() - size + RED_ZONE);
        TOP.set(position());
        IS_ON_KEPT.set(false);
        heap::advise_huge_pages(limit(), size.saturating_sub(SHALLOW));
        body()
    })
}
