//! The standard streams.
//!
//! Standard output is buffered unless it is a terminal. It is flushed before anything else that could be seen out
//! of order with it or that may wait: standard error, a read, a child process, native code or a delay.
//!
//! That holds for the command. In a host, which prints things of its own, output goes to a writer at once.

mod input;
mod values;

use std::cell::{Cell, OnceCell, RefCell};
use std::io::{self, IsTerminal, Write};
use std::os::fd::BorrowedFd;

use input::Input;
pub use input::decode_line;
use rasher_core::error::{Cause, Result};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::Errno;
use rustix::stdio::{stderr, stdout};
use rustix::termios::Termios;
pub(super) use values::register;

use super::Attempt;
use crate::guard::{self, Guarded};

/// The capacity of a pipe on Linux.
const BUFFER_SIZE: usize = 64 << 10;
/// What a shell reports for a program that `SIGPIPE` ended.
const CLOSED_PIPE_STATUS: i32 = 128 + libc::SIGPIPE;

/// One session's standard streams.
#[derive(Default)]
pub struct Terminal {
    output: RefCell<Vec<u8>>,
    is_unbuffered: OnceCell<bool>,
    /// What stands in for standard output and standard error, if anything does.
    writers: Option<[Writer; 2]>,
    /// Whether C's own buffer may hold output, which is older than that in `output`.
    c_has_run: Cell<bool>,
    /// Whether the last write ended within a line.
    has_open_line: Cell<bool>,
    /// Whether what was buffered could not be written. The error may have gone to a `⎊` that was meant for another.
    has_lost_output: Cell<bool>,
    /// Set once the program has read from standard input.
    input: RefCell<Option<Input>>,
    /// The settings to go back to, while in raw mode.
    cooked: Cell<Option<Termios>>,
    /// The byte that stands for the end of input, if the terminal driver has been told not to look for it.
    pub end_of_input: Cell<Option<u8>>,
    /// Whether that byte came right after the last that were read.
    end_is_pending: Cell<bool>,
}

#[derive(Clone, Copy)]
enum Stream {
    Output,
    Error,
}

/// A host's stream.
struct Writer {
    inner: Guarded<RefCell<Box<dyn Write>>>,
    is_flushed: Cell<bool>,
}

impl Writer {
    fn new(inner: Box<dyn Write>) -> Writer {
        Writer { inner: Guarded::new(RefCell::new(inner)), is_flushed: Cell::new(true) }
    }

    fn attempt(&self, operation: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        guard::sealed("The output writer", || operation(&mut *self.inner.get().borrow_mut()))?.attempt("write output")
    }

    fn write(&self, bytes: &[u8]) -> Result<()> {
        self.is_flushed.set(false);
        self.attempt(|inner| inner.write_all(bytes))
    }

    fn flush(&self) -> Result<()> {
        if self.is_flushed.replace(true) { Ok(()) } else { self.attempt(|inner| inner.flush()) }
    }
}

impl Terminal {
    /// A terminal for a host. Rust's standard streams stand in for a writer that is not given.
    pub fn with_writers(output: Option<Box<dyn Write>>, error: Option<Box<dyn Write>>) -> Terminal {
        let writers =
            [output.unwrap_or_else(|| Box::new(io::stdout())), error.unwrap_or_else(|| Box::new(io::stderr()))];
        Terminal { writers: Some(writers.map(Writer::new)), is_unbuffered: true.into(), ..Terminal::default() }
    }

    fn write(&self, stream: Stream, bytes: &[u8]) -> Result<()> {
        let Some(&last) = bytes.last() else { return Ok(()) };
        self.has_open_line.set(last != b'\n');
        match (&self.writers, stream) {
            (Some(writers), _) => writers[stream as usize].write(bytes),
            (None, Stream::Output) => write(stdout(), bytes),
            (None, Stream::Error) => write(stderr(), bytes),
        }
    }

    /// Writes to standard output.
    pub fn print(&self, parts: &[&[u8]]) -> Result<()> {
        for part in parts {
            if self.output.borrow().len() + part.len() > BUFFER_SIZE {
                self.drain()?;
            }
            if part.len() > BUFFER_SIZE {
                self.write(Stream::Output, part)?
            } else {
                self.output.borrow_mut().extend(*part)
            }
        }
        if *self.is_unbuffered.get_or_init(|| stdout().is_terminal()) { self.drain() } else { Ok(()) }
    }

    /// As `print`, with a line ending.
    pub fn print_line(&self, line: &[u8]) -> Result<()> {
        self.print(&[line, b"\n"])
    }

    /// Whether output has been left in the middle of a line since this was last asked.
    pub fn take_open_line(&self) -> bool {
        self.has_open_line.take()
    }

    /// Whether any output that was accepted has not been written.
    pub fn has_lost_output(&self) -> bool {
        self.has_lost_output.get()
    }

    /// Writes to standard error, after all earlier output.
    pub fn print_error(&self, bytes: &[u8]) -> Result<()> {
        self.flush()?;
        self.write(Stream::Error, bytes)
    }

    /// Keeps output in order with that of a foreign function that is about to run.
    #[cfg(feature = "ffi")]
    pub fn yield_to_c(&self) -> Result<()> {
        if !self.is_flushed() {
            self.flush()?;
        }
        self.c_has_run.set(true);
        Ok(())
    }

    /// Whether `flush` has nothing to do.
    #[inline]
    pub fn is_flushed(&self) -> bool {
        self.output.borrow().is_empty() && self.writers.iter().flatten().all(|writer| writer.is_flushed.get())
    }

    /// Writes out all that is buffered.
    pub fn flush(&self) -> Result<()> {
        self.drain()?;
        self.writers.iter().flatten().try_for_each(Writer::flush)
    }

    /// Empties the terminal's own buffer.
    fn drain(&self) -> Result<()> {
        if self.c_has_run.take() {
            flush_c_streams();
        }
        // A host's writer may drop the session, which flushes.
        let mut output = self.output.take();
        let written = self.write(Stream::Output, &output).inspect_err(|_| self.has_lost_output.set(true));
        output.clear();
        self.output.replace(output);
        written
    }
}

/// Writes out the buffers of C's `stdio`.
pub fn flush_c_streams() {
    // SAFETY: a null stream means all of them.
    unsafe { libc::fflush(std::ptr::null_mut()) };
}

/// Repeats an operation that a signal cut short, or that found a non-blocking stream busy.
fn when_ready<T>(
    stream: BorrowedFd,
    readiness: PollFlags,
    mut operation: impl FnMut() -> Result<T, Errno>,
) -> Result<T, Errno> {
    loop {
        match operation() {
            Err(Errno::INTR) => {}
            Err(Errno::AGAIN) => drop(poll(&mut [PollFd::new(&stream, readiness)], None)),
            result => return result,
        }
    }
}

fn write(stream: BorrowedFd, mut bytes: &[u8]) -> Result<()> {
    while !bytes.is_empty() {
        match when_ready(stream, PollFlags::OUT, || rustix::io::write(stream, bytes)) {
            Err(Errno::PIPE) => return Err(Cause::Exit(CLOSED_PIPE_STATUS).into()),
            written => bytes = &bytes[written.attempt("write output")?..],
        }
    }
    Ok(())
}
