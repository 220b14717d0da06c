//! Paths that name a descriptor which the process has open, such as `/dev/stdout`.
//!
//! Opening one on Linux opens its file anew: that fails for a socket, starts again from the first byte, and may
//! truncate a log. So the descriptor itself is used.

use std::fs::{self, File};
use std::os::fd::{FromRawFd, RawFd};
use std::path::PathBuf;

use rustix::fs::{FileType, OFlags};

use crate::system::terminal::Stream;

fn number(path: &str) -> Option<RawFd> {
    match path {
        "/dev/stdin" => Some(0),
        "/dev/stdout" => Some(1),
        "/dev/stderr" => Some(2),
        _ => path.strip_prefix("/dev/fd/").or(path.strip_prefix("/proc/self/fd/"))?.parse().ok(),
    }
}

/// As `number`, through symbolic links. Containers often make the name of a log a link to `/dev/stdout`.
fn linked_number(path: &str) -> Option<RawFd> {
    /// As many as Linux follows.
    const MAX_LINKS: usize = 40;
    let mut path = PathBuf::from(path);
    for _ in 0..MAX_LINKS {
        if let Some(number) = number(path.to_str()?) {
            return Some(number);
        }
        path = path.parent()?.join(fs::read_link(&path).ok()?);
    }
    None
}

pub fn is_standard_input(path: &str) -> bool {
    number(path) == Some(0)
}

pub fn standard_stream(path: &str) -> Option<Stream> {
    match linked_number(path)? {
        1 => Some(Stream::Output),
        2 => Some(Stream::Error),
        _ => None,
    }
}

/// A copy of the descriptor that a path names, if that is a socket or was opened to append, as by `3>>log`.
pub fn stream(path: &str) -> Option<File> {
    // SAFETY: the system checks the number, and nothing else owns the copy.
    let file = unsafe {
        let copy = libc::fcntl(number(path)?, libc::F_DUPFD_CLOEXEC, 0);
        (copy >= 0).then(|| File::from_raw_fd(copy))?
    };
    let is_socket = FileType::from_raw_mode(rustix::fs::fstat(&file).ok()?.st_mode).is_socket();
    (is_socket || rustix::fs::fcntl_getfl(&file).ok()?.contains(OFlags::APPEND)).then_some(file)
}
