//! Signals that would otherwise end the process without a word, or hide the status of its children.

use std::{io, mem, ptr};

use libc::{c_int, c_void, siginfo_t};
use rasher::internal::with_mapped_path;

pub type Handler = extern "C" fn(c_int, *mut siginfo_t, *mut c_void);

/// # Safety
/// The handler must do only what is safe wherever this signal can arrive.
pub unsafe fn handle(signal: c_int, handler: Handler, flags: c_int) -> io::Result<()> {
    // SAFETY: the structure is valid when zeroed, and the flag says what type the handler has.
    let status = unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        (action.sa_sigaction, action.sa_flags) = (handler as usize, flags | libc::SA_SIGINFO);
        libc::sigaction(signal, &action, ptr::null_mut())
    };
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

pub fn install() {
    extern "C" fn ignore(_: c_int, _: *mut siginfo_t, _: *mut c_void) {}
    // SAFETY: one handler does nothing, and the other says why it is safe.
    unsafe {
        // A write past `ulimit -f` is then an error. Unlike ignoring the signal, a handler is not passed on to children.
        let _ = handle(libc::SIGXFSZ, ignore, libc::SA_RESTART);
        let _ = handle(libc::SIGBUS, on_bus_error, libc::SA_ONSTACK);
        // If the parent left this ignored, the system would drop the status that `•SH` gives.
        libc::signal(libc::SIGCHLD, libc::SIG_DFL);
    }
}

/// A read of a mapped file has failed. The primitive that made it cannot go on or be unwound, so the process ends.
extern "C" fn on_bus_error(signal: c_int, info: *mut siginfo_t, _: *mut c_void) {
    let report = |path: &str| {
        let reason = "\": The file was shortened, or became unreadable, while it was mapped\n";
        for part in ["Error: •file.MapBytes: Cannot read \"", path, reason] {
            let _ = rustix::io::write(rustix::stdio::stderr(), part.as_bytes());
        }
        // SAFETY: it is safe in a signal handler.
        unsafe { libc::_exit(1) }
    };
    // SAFETY: the system passes a valid `info`, which has an address if this is its code. That code means that this
    // thread faulted, as `with_mapped_path` needs. The other calls are safe in any signal handler.
    unsafe {
        if (*info).si_code == libc::BUS_ADRERR {
            with_mapped_path((*info).si_addr().addr(), report);
        }
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
}
