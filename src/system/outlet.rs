//! Buffered writing that is never far behind.
//!
//! A program may print a line and then spend an hour in one primitive, so its own thread cannot be relied on to empty
//! a buffer. An outlet with something in it joins a queue, and a thread writes out all that are queued a few dozen
//! times a second. That thread exists only while there are any.
//!
//! It never waits for a reader or for an outlet's lock, so one stalled pipe does not hold up a log file. And it reports
//! nothing: what it cannot write stays in the buffer, where the program's next write or flush meets the same error.

use std::cell::Cell;
use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, Mutex, MutexGuard, Once, PoisonError};
use std::time::{Duration, Instant};
use std::{mem, ptr, thread};

use rustix::event::PollFlags;
use rustix::fs::{FileType, SeekFrom};
use rustix::io::{Errno, Result};

use super::blocking;

/// The capacity of a pipe on Linux.
pub const BUFFER_SIZE: usize = 64 << 10;
/// Output is promised within 100 ms. This leaves time for a second try, and for a busy machine.
const INTERVAL: Duration = Duration::from_millis(25);
const THREAD_STACK: usize = 256 << 10;

/// A buffer in front of standard output, by default, or a file. What it holds when it is dropped is lost.
pub struct Outlet {
    buffer: Arc<Mutex<Buffer>>,
    /// Whether there has been a write since the last flush. It saves taking the lock.
    is_used: Cell<bool>,
}

struct Buffer {
    /// There is none for standard output.
    file: Option<File>,
    bytes: Vec<u8>,
    state: State,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Idle,
    Queued,
    /// The thread could not write it.
    Failed,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Default for Outlet {
    fn default() -> Outlet {
        Outlet::new(None)
    }
}

impl Outlet {
    pub fn to_file(file: File) -> Outlet {
        Outlet::new(Some(file))
    }

    fn new(file: Option<File>) -> Outlet {
        let buffer = Buffer { file, bytes: Vec::new(), state: State::Idle };
        Outlet { buffer: Arc::new(Mutex::new(buffer)), is_used: Cell::new(false) }
    }

    /// Accepts bytes, which reach the system soon.
    #[inline(always)]
    pub fn write(&self, parts: &[&[u8]]) -> Result<()> {
        let mut buffer = lock(&self.buffer);
        self.is_used.set(true);
        let length: usize = parts.iter().map(|part| part.len()).sum();
        if buffer.state != State::Queued || buffer.bytes.len() + length > BUFFER_SIZE {
            return self.append_and_schedule(&mut buffer, parts);
        }
        for part in parts {
            buffer.bytes.extend_from_slice(part);
        }
        Ok(())
    }

    #[cold]
    fn append_and_schedule(&self, buffer: &mut Buffer, parts: &[&[u8]]) -> Result<()> {
        buffer.append(parts)?;
        if buffer.state == State::Idle && enqueue(&self.buffer) {
            buffer.state = State::Queued;
        }
        if buffer.state == State::Queued { Ok(()) } else { buffer.drain() }
    }

    /// As `write` and then `flush`, with no need for the thread.
    pub fn write_now(&self, parts: &[&[u8]]) -> Result<()> {
        self.is_used.set(true);
        lock(&self.buffer).append(parts)?;
        self.flush()
    }

    /// Whether `flush` surely has nothing to do.
    #[inline]
    pub fn is_flushed(&self) -> bool {
        !self.is_used.get()
    }

    /// After a failure, what was not written is still in the buffer.
    pub fn flush(&self) -> Result<()> {
        if self.is_used.get() {
            lock(&self.buffer).drain()?;
            self.is_used.set(false);
        }
        Ok(())
    }

    /// Writes what the reader takes before a deadline.
    pub fn flush_by(&self, deadline: Instant) {
        while lock(&self.buffer).offer() == Ok(false) && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(1));
        }
    }

    /// Forgets what could not be written.
    pub fn discard(&self) {
        lock(&self.buffer).bytes.clear();
    }

    pub fn seek(&self, place: SeekFrom) -> Result<u64> {
        self.flush()?;
        rustix::fs::seek(lock(&self.buffer).descriptor(), place)
    }
}

impl Drop for Outlet {
    /// The queue may keep the buffer for a little longer, but the file must close now.
    fn drop(&mut self) {
        let mut buffer = lock(&self.buffer);
        buffer.bytes = Vec::new();
        buffer.file = None;
    }
}

impl Buffer {
    fn descriptor(&self) -> BorrowedFd<'_> {
        self.file.as_ref().map_or(rustix::stdio::stdout(), File::as_fd)
    }

    fn append(&mut self, parts: &[&[u8]]) -> Result<()> {
        for &(mut part) in parts {
            if self.bytes.len() + part.len() > BUFFER_SIZE {
                self.drain()?;
                if part.len() > BUFFER_SIZE {
                    blocking::write(self.descriptor(), &mut part)?;
                }
            }
            self.bytes.extend_from_slice(part);
        }
        Ok(())
    }

    fn drain(&mut self) -> Result<()> {
        let mut rest = &self.bytes[..];
        let outcome = blocking::write(self.descriptor(), &mut rest);
        let written = self.bytes.len() - rest.len();
        self.bytes.drain(..written);
        if outcome.is_ok() && self.state == State::Failed {
            self.state = State::Idle;
        }
        outcome
    }

    /// Writes as much as needs no waiting, and tells whether that was all.
    fn offer(&mut self) -> Result<bool> {
        if self.bytes.is_empty() {
            return Ok(true);
        }
        // A pipe that is ready promises room for only this much.
        let is_file = FileType::from_raw_mode(rustix::fs::fstat(self.descriptor())?.st_mode).is_file();
        let step = if is_file { BUFFER_SIZE } else { libc::PIPE_BUF };
        while !self.bytes.is_empty() && blocking::is_ready(self.descriptor(), PollFlags::OUT) {
            match rustix::io::write(self.descriptor(), &self.bytes[..step.min(self.bytes.len())]) {
                Ok(0) | Err(Errno::INTR | Errno::AGAIN) => break,
                written => drop(self.bytes.drain(..written?)),
            }
        }
        Ok(self.bytes.is_empty())
    }
}

struct Queue {
    buffers: Vec<Arc<Mutex<Buffer>>>,
    has_thread: bool,
}

/// The thread holds this lock for as long as it holds a buffer's.
static QUEUE: Mutex<Queue> = Mutex::new(Queue { buffers: Vec::new(), has_thread: false });

impl Queue {
    fn write_out(&mut self) {
        self.buffers.retain(|buffer| {
            let Ok(mut buffer) = buffer.try_lock() else { return true };
            buffer.state = match buffer.offer() {
                Ok(true) => State::Idle,
                Ok(false) => State::Queued,
                Err(_) => State::Failed,
            };
            buffer.state == State::Queued
        });
    }
}

/// Fails if the system refuses a thread.
fn enqueue(buffer: &Arc<Mutex<Buffer>>) -> bool {
    watch_forks();
    let mut queue = lock(&QUEUE);
    if !queue.has_thread {
        let builder = thread::Builder::new().name("flusher".into()).stack_size(THREAD_STACK);
        if builder.spawn(keep_writing).is_err() {
            return false;
        }
        queue.has_thread = true;
    }
    queue.buffers.push(buffer.clone());
    true
}

fn keep_writing() {
    // Signals are for the program's thread. And a closed pipe must give an error here, even in a C host.
    // SAFETY: the set is filled before it is used.
    unsafe {
        let mut all = mem::zeroed();
        libc::sigfillset(&mut all);
        libc::pthread_sigmask(libc::SIG_BLOCK, &all, ptr::null_mut());
    }
    loop {
        thread::sleep(INTERVAL);
        let mut queue = lock(&QUEUE);
        if queue.buffers.is_empty() {
            queue.has_thread = false;
            return;
        }
        queue.write_out();
    }
}

/// A child of `fork` must not find a lock held, count on the parent's thread, or write the parent's output again.
fn watch_forks() {
    thread_local! {
        static HELD: Cell<Option<MutexGuard<'static, Queue>>> = const { Cell::new(None) };
    }
    extern "C" fn before() {
        let mut queue = lock(&QUEUE);
        queue.write_out();
        let _ = HELD.try_with(|held| held.set(Some(queue)));
    }
    extern "C" fn in_parent() {
        drop(HELD.try_with(Cell::take));
    }
    extern "C" fn in_child() {
        let Ok(Some(mut queue)) = HELD.try_with(Cell::take) else { return };
        queue.has_thread = false;
        for buffer in queue.buffers.drain(..) {
            if let Ok(mut buffer) = buffer.try_lock() {
                buffer.bytes.clear();
                buffer.state = State::Idle;
            }
        }
    }
    static WATCHING: Once = Once::new();
    // SAFETY: the child's handler takes only locks that it holds already, or that are free.
    WATCHING.call_once(|| _ = unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) });
}
