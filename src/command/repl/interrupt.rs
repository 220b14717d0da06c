//! Ctrl-C, which stops the run in progress and not the process.

use std::sync::{Arc, OnceLock};

use rasher_core::alarm::Trigger;

static TRIGGER: OnceLock<Arc<Trigger>> = OnceLock::new();

extern "C" fn on_signal(_: libc::c_int) {
    TRIGGER.get().map(|trigger| trigger.fire());
}

/// The signal also cuts short a system call, so that a program that is waiting for input hears of it.
pub fn install(trigger: Arc<Trigger>) {
    TRIGGER.get_or_init(|| trigger);
    // SAFETY: the structure is valid when zeroed, and firing a trigger is safe in a signal handler.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = on_signal as *const () as usize;
        libc::sigaction(libc::SIGINT, &action, std::ptr::null_mut());
    }
}
