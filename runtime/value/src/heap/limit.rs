//! Keeping a thread's objects within the machine's memory, and within the limit that a host has set.
//!
//! A large request that does not fit is refused. The callers of smaller ones cannot all fail, so those are granted,
//! and the run is stopped at its next poll.

use std::cell::Cell;
use std::marker::PhantomData;
use std::sync::OnceLock;

use super::{MEDIUM, count_bytes, held_bytes, machine_limit, trim};
use crate::alarm::Trigger;
use crate::cycles;
use crate::error::{Cause, Error, Result, bail};

/// What a run may allocate after it has been stopped, so that it can handle the error.
const GRACE: usize = 64 << 10;
/// Every error brings new grace. Beyond twice the limit and this much more, `⎊` can no longer catch them.
const MAX_OVERDRAFT: usize = 4 << 20;

/// A heap that has been this large has enough to give back when it shrinks.
const LARGE_HEAP: usize = 64 << 20;

/// What the heap can ask of the global allocator, beyond allocating.
pub struct Allocator {
    /// Called with the address of a new object and the heap's size, when that is enough to repay huge pages.
    pub expect_growth: fn(usize, usize),
    /// Called whenever a large heap grows, to have the memory that is kept for reuse go back to the system in time.
    pub sweep_later: fn(),
    pub sweep_now: fn(),
}

static ALLOCATOR: OnceLock<Allocator> = OnceLock::new();

/// Only the first that is given is kept.
pub fn set_allocator(allocator: Allocator) {
    ALLOCATOR.get_or_init(|| allocator);
}

pub(super) fn allocator() -> Option<&'static Allocator> {
    ALLOCATOR.get()
}

thread_local! {
    static LIMIT: Cell<usize> = const { Cell::new(usize::MAX) };
    /// The largest request that is never refused.
    static GRANTED: Cell<usize> = const { Cell::new(MEDIUM) };
    /// The fewest bytes held since the run was last stopped, if they have been over the limit all that time.
    static STOPPED_AT: Cell<Option<usize>> = const { Cell::new(None) };
    /// The most bytes held since the allocator was last swept. It may be keeping that many.
    static PEAK: Cell<usize> = const { Cell::new(0) };
    static HAS_FIRED: Cell<bool> = const { Cell::new(false) };
    static WAS_SHORT: Cell<bool> = const { Cell::new(false) };
    static TRIGGER: Trigger = Trigger::default();
}

/// The bytes that this thread may hold.
#[inline]
pub fn limit() -> usize {
    LIMIT.get()
}

/// Runs `body` with a limit of at most `bytes`. It fails if it went past that after its last poll.
#[inline]
pub fn with_limit<T>(bytes: usize, body: impl FnOnce() -> Result<T>) -> Result<T> {
    struct Restore(usize);
    impl Drop for Restore {
        #[inline]
        fn drop(&mut self) {
            LIMIT.set(self.0);
        }
    }
    let _restore = Restore(LIMIT.replace(bytes.min(limit())));
    let result = body();
    match HAS_FIRED.get().then(take_excess).flatten() {
        Some(cause) => result.and(Err(Error::from(cause))),
        None => result,
    }
}

/// Runs `body`, which cannot fail, and grants all its requests. If they go past the limit, the run is stopped.
pub fn without_refusal<T>(body: impl FnOnce() -> T) -> T {
    struct Restore(usize);
    impl Drop for Restore {
        fn drop(&mut self) {
            GRANTED.set(self.0);
        }
    }
    let _restore = Restore(GRANTED.replace(usize::MAX));
    body()
}

/// Fails if `bytes` more are over the limit, or cannot fit in the machine. The system would promise the memory
/// anyway, and kill the process when it is used.
#[inline]
pub fn check_available(bytes: usize) -> Result<()> {
    if bytes <= GRANTED.get() { Ok(()) } else { check_large(bytes) }
}

fn check_large(bytes: usize) -> Result<()> {
    if exceeds_limit(bytes) {
        note_shortage();
        bail!("Out of memory: {bytes} more bytes do not fit in the limit of {} bytes", limit());
    }
    if bytes.saturating_add(held_bytes()) > machine_limit() {
        bail!("Out of memory: {bytes} more bytes do not fit in this machine");
    }
    make_room(bytes);
    Ok(())
}

/// What the allocator keeps may be of no use for a large request, and the two together must not pass the limit.
fn make_room(bytes: usize) {
    /// Smaller requests are likely to reuse it, and would pay too often for fresh pages.
    const MIN_SHARE: usize = 32;
    if PEAK.get().saturating_add(bytes) > limit()
        && bytes > limit() / MIN_SHARE
        && let Some(allocator) = ALLOCATOR.get()
    {
        (allocator.sweep_now)();
        PEAK.set(held_bytes());
    }
}

/// Memory that an object holds outside the heap. It counts as the heap's for as long as this lives.
pub struct Charge(usize, PhantomData<*const ()>);

impl Charge {
    pub fn new(bytes: usize) -> Result<Charge> {
        check_available(bytes)?;
        count_bytes(bytes, usize::wrapping_add);
        note_growth();
        Ok(Charge(bytes, PhantomData))
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        count_bytes(self.0, usize::wrapping_sub);
    }
}

/// Whether `bytes` more are over the limit even when all that is kept for speed has been freed.
#[inline]
fn exceeds_limit(bytes: usize) -> bool {
    let is_over = || held_bytes().saturating_add(bytes) > limit();
    is_over() && {
        crate::caches::empty();
        trim();
        is_over()
    }
}

/// Stops the run if an allocation has taken it past the limit.
#[inline]
pub(super) fn note_growth() {
    if held_bytes() > LARGE_HEAP
        && let Some(allocator) = ALLOCATOR.get()
    {
        PEAK.set(PEAK.get().max(held_bytes()));
        (allocator.sweep_later)();
    }
    if !exceeds_limit(0) {
        return STOPPED_AT.set(None);
    }
    STOPPED_AT.set(STOPPED_AT.get().map(|stopped| stopped.min(held_bytes())));
    if !HAS_FIRED.get() && STOPPED_AT.get().is_none_or(|stopped| held_bytes() > stopped + GRACE) {
        let fire = |trigger: &Trigger| {
            trigger.arm();
            trigger.fire()
        };
        HAS_FIRED.set(TRIGGER.try_with(fire) == Ok(true));
    }
}

/// The error that follows may leave much garbage.
fn note_shortage() {
    WAS_SHORT.set(true);
    cycles::expect_garbage();
}

/// Whether the limit has caused an error since this was last asked.
#[inline]
pub fn take_shortage() -> bool {
    WAS_SHORT.take()
}

/// The error, if the heap is what stopped the run. The run can then go on.
#[cold]
pub fn take_excess() -> Option<Cause> {
    if !HAS_FIRED.take() {
        return None;
    }
    TRIGGER.with(Trigger::disarm);
    STOPPED_AT.set(Some(held_bytes()));
    note_shortage();
    Some(if held_bytes() > limit().saturating_mul(2).saturating_add(MAX_OVERDRAFT) {
        Cause::Exhausted
    } else {
        Cause::Message(format!("Out of memory: the limit of {} bytes has been reached", limit()))
    })
}
