//! Finding whether anything relies on a file's name staying with that file.
//!
//! A writer does, as its later writes would go to a file that has no name. So does the holder of a lock, which would
//! keep nobody out of a new file. A plain reader does not: it is better off with the old contents whole.

use std::fs::File;
use std::os::fd::AsRawFd;

use libc::c_int;
use rustix::fs::{FlockOperation, flock};

/// Chooses the signal that tells of a broken lease. The `libc` crate lacks it.
const F_SETSIG: c_int = 10;

/// Whether the file, which must be open only for reading, surely has no writer and no lock, in any process.
pub fn is_unclaimed(file: &File) -> bool {
    has_no_writer(file) && has_no_record_lock(file) && has_no_whole_lock(file)
}

/// The system grants a read lease only on a file that nobody has open for writing.
fn has_no_writer(file: &File) -> bool {
    // SAFETY: each of these commands takes an integer.
    let control = |command, argument: c_int| unsafe { libc::fcntl(file.as_raw_fd(), command, argument) } == 0;
    // A writer that came during the lease would raise `SIGIO`, which ends a process. `SIGURG` is ignored.
    control(F_SETSIG, libc::SIGURG)
        && control(libc::F_SETLEASE, libc::F_RDLCK)
        && control(libc::F_SETLEASE, libc::F_UNLCK)
}

/// Those of `fcntl` and `lockf`.
fn has_no_record_lock(file: &File) -> bool {
    // SAFETY: zeros stand for the whole file, and the command only fills the struct.
    unsafe {
        let mut lock: libc::flock = std::mem::zeroed();
        lock.l_type = libc::F_WRLCK as _;
        libc::fcntl(file.as_raw_fd(), libc::F_OFD_GETLK, &raw mut lock) == 0
            && c_int::from(lock.l_type) == libc::F_UNLCK
    }
}

/// Those of `flock`, which can be found only by taking one.
fn has_no_whole_lock(file: &File) -> bool {
    flock(file, FlockOperation::NonBlockingLockExclusive).and_then(|()| flock(file, FlockOperation::Unlock)).is_ok()
}
