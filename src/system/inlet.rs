//! Buffered reading, of standard input or a file.

use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd};

use rustix::fs::SeekFrom;
use rustix::io::Result;

use super::blocking;
use super::outlet::BUFFER_SIZE;

/// A buffer behind standard input, by default, or a file.
#[derive(Default)]
pub struct Inlet {
    file: Option<File>,
    bytes: Vec<u8>,
    /// How many of the bytes the program has had.
    used: usize,
}

impl Inlet {
    pub fn from_file(file: File) -> Inlet {
        Inlet { file: Some(file), ..Inlet::default() }
    }

    fn descriptor(&self) -> BorrowedFd<'_> {
        self.file.as_ref().map_or(rustix::stdio::stdin(), File::as_fd)
    }

    pub fn unread(&self) -> &[u8] {
        &self.bytes[self.used..]
    }

    /// Gives up the first `count` of the unread bytes.
    pub fn take(&mut self, count: usize) -> &[u8] {
        self.used += count;
        &self.bytes[self.used - count..self.used]
    }

    pub fn take_all(&mut self) -> Vec<u8> {
        self.bytes.drain(..std::mem::take(&mut self.used));
        std::mem::take(&mut self.bytes)
    }

    /// Removes the last unread byte if it is this one, and tells whether it was.
    pub fn strip_last(&mut self, byte: u8) -> bool {
        self.unread().last() == Some(&byte) && self.bytes.pop().is_some()
    }

    /// Waits for more bytes, and gives how many came. None do at the end.
    pub fn read_more(&mut self) -> Result<usize> {
        self.bytes.drain(..std::mem::take(&mut self.used));
        self.bytes.reserve(BUFFER_SIZE);
        blocking::read(self.file.as_ref().map_or(rustix::stdio::stdin(), File::as_fd), &mut self.bytes)
    }

    pub fn seek(&mut self, place: SeekFrom) -> Result<u64> {
        let position = rustix::fs::seek(self.descriptor(), place)?;
        self.used = self.bytes.len();
        Ok(position)
    }
}
