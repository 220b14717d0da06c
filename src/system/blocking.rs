//! System calls that may wait for ever, as on a pipe or a terminal.
//!
//! The standard library repeats a call that a signal has cut short. These give up with `ECANCELED` if the run has been
//! interrupted, and they also wait for a descriptor that another process has made non-blocking.

use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;

use rasher_kernels::interrupt;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{Mode, OFlags};
use rustix::io::{Errno, Result};

pub fn check_interrupt() -> Result<()> {
    if interrupt::is_raised() { Err(Errno::CANCELED) } else { Ok(()) }
}

pub fn open(path: impl AsRef<Path>, flags: OFlags) -> Result<File> {
    loop {
        match rustix::fs::open(path.as_ref(), flags | OFlags::CLOEXEC, Mode::from_raw_mode(0o666)) {
            Err(Errno::INTR) => check_interrupt()?,
            opened => return opened.map(File::from),
        }
    }
}

/// Reads once into the spare capacity of `bytes`, and gives the count, which is 0 at the end.
pub fn read(source: impl AsFd, bytes: &mut Vec<u8>) -> Result<usize> {
    loop {
        check_interrupt()?;
        match rustix::io::read(&source, rustix::buffer::spare_capacity(bytes)) {
            Err(Errno::INTR) => {}
            Err(Errno::AGAIN) => wait(source.as_fd(), PollFlags::IN),
            count => return count,
        }
    }
}

/// Writes all of `bytes`. After a failure they are what was not written.
pub fn write(target: impl AsFd, bytes: &mut &[u8]) -> Result<()> {
    while !bytes.is_empty() {
        match rustix::io::write(&target, bytes) {
            Ok(count) if count == bytes.len() => {
                *bytes = &[];
                break;
            }
            Ok(0) => return Err(Errno::IO),
            Ok(count) => *bytes = &bytes[count..],
            Err(Errno::INTR) => {}
            Err(Errno::AGAIN) => wait(target.as_fd(), PollFlags::OUT),
            Err(error) => return Err(error),
        }
        check_interrupt()?;
    }
    Ok(())
}

fn wait(stream: BorrowedFd, readiness: PollFlags) {
    // The call that follows meets any failure again.
    let _ = poll(&mut [PollFd::new(&stream, readiness)], None);
}

/// Whether a read or a write would return at once.
pub fn is_ready(stream: BorrowedFd, readiness: PollFlags) -> bool {
    poll(&mut [PollFd::new(&stream, readiness)], Some(&Timespec::default())) == Ok(1)
}
