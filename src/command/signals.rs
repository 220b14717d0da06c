//! Signals that would otherwise end the process without a word, or hide the status of its children.

use std::{io, mem, ptr};

use libc::{c_int, c_void, siginfo_t};
use rasher::internal::{shutdown, with_mapped_path};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::stdio::stderr;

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

pub fn is_ignored(signal: c_int) -> bool {
    // SAFETY: the structure is valid when zeroed, and the call only fills it.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        libc::sigaction(signal, ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
    }
}

/// Ends the process as if the signal had had no handler. It is safe in one.
pub fn die_of(signal: c_int) -> ! {
    // SAFETY: the set is emptied before it is used.
    unsafe {
        let mut set = mem::zeroed();
        libc::sigemptyset(&mut set);
        libc::sigaddset(&mut set, signal);
        libc::signal(signal, libc::SIG_DFL);
        libc::pthread_sigmask(libc::SIG_UNBLOCK, &set, ptr::null_mut());
        libc::raise(signal);
        // The first process of a container survives that.
        libc::_exit(128 + signal)
    }
}

/// Writes a short message to standard error, unless that would wait. It is safe in a handler.
pub fn write_if_ready(message: &[u8]) {
    if poll(&mut [PollFd::new(&stderr(), PollFlags::OUT)], Some(&Timespec::default())) == Ok(1) {
        let _ = rustix::io::write(stderr(), message);
    }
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
            let _ = rustix::io::write(stderr(), part.as_bytes());
        }
        shutdown::restore_terminal();
        // SAFETY: it is safe in a signal handler.
        unsafe { libc::_exit(1) }
    };
    // SAFETY: the system passes a valid `info`, which has an address if this is its code. That code means that this
    // thread faulted, as `with_mapped_path` needs.
    unsafe {
        if (*info).si_code == libc::BUS_ADRERR {
            with_mapped_path((*info).si_addr().addr(), report);
        }
    }
    die_of(signal)
}
