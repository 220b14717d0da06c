//! Ctrl-C, which stops the run in progress and not the process.

use std::sync::{Arc, OnceLock};

use rasher::internal::Error;
use rasher_core::alarm::Trigger;

/// What a shell reports for a program that Ctrl-C ended.
pub const STATUS: u8 = 128 + libc::SIGINT as u8;

static TRIGGER: OnceLock<Arc<Trigger>> = OnceLock::new();

extern "C" fn on_signal(_: libc::c_int, _: *mut libc::siginfo_t, _: *mut libc::c_void) {
    TRIGGER.get().map(|trigger| trigger.fire());
}

/// Says where a run was stopped, without the calls that led there. It starts a new line after the terminal's `^C`.
pub fn report(error: &Error) -> String {
    let place = error.trace().first().map(|place| place.source.excerpt(place.start, place.end));
    format!("\nError: {error}\n{}", place.unwrap_or_default())
}

/// The signal also cuts short a system call, so that a program that is waiting for input hears of it.
pub fn install(trigger: Arc<Trigger>) {
    TRIGGER.get_or_init(|| trigger);
    // SAFETY: the handler uses only atomic operations.
    let _ = unsafe { crate::signals::handle(libc::SIGINT, on_signal, 0) };
}
