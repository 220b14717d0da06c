//! The standard streams.
//!
//! Standard output is buffered unless it is a terminal. It is flushed before anything else that could be seen out
//! of order with it or that may wait: standard error, a read, a child process, native code or a delay.
//!
//! That holds for the command. In a host, which prints things of its own, output goes to a writer at once.

use std::cell::{Cell, OnceCell, RefCell};
use std::io::{self, IsTerminal, Read, Write};
use std::os::fd::BorrowedFd;
use std::rc::Rc;

use rasher_core::error::{Cause, Result, bail};
use rasher_core::system::function::{self, ambivalent, monadic};
use rasher_core::system::{Registry, argument, text};
use rasher_core::value::{Array, Value};
use rasher_core::{format, stack};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::stdio::{stderr, stdin, stdout};
use rustix::termios::{self, LocalModes, OptionalActions, SpecialCodeIndex, Termios};

use super::encoding::UTF8_MARK;
use super::{Attempt, World};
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

#[derive(Default)]
struct Input {
    bytes: Vec<u8>,
    /// How many of the bytes the program has had.
    used: usize,
}

impl Input {
    fn unread(&self) -> &[u8] {
        &self.bytes[self.used..]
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
            // SAFETY: a null stream means all of them.
            unsafe { libc::fflush(std::ptr::null_mut()) };
        }
        let mut output = self.output.borrow_mut();
        let written = self.write(Stream::Output, &output);
        output.clear();
        written
    }

    /// Waits for more of standard input, and tells whether there was any.
    fn read_more(&self, input: &mut Input) -> Result<bool> {
        self.flush()?;
        input.bytes.drain(..std::mem::take(&mut input.used));
        if self.end_is_pending.take() {
            return Ok(false);
        }
        rasher_core::value::heap::check_available(input.bytes.len() * size_of::<u32>())?;
        input.bytes.reserve(BUFFER_SIZE);
        let read = || match stack::check_interrupt() {
            Ok(()) => rustix::io::read(stdin(), rustix::buffer::spare_capacity(&mut input.bytes)).map(Ok),
            Err(interrupted) => Ok(Err(interrupted)),
        };
        let count = when_ready(stdin(), PollFlags::IN, read).attempt("read standard input")??;
        let is_ended = count > 0 && input.bytes.pop_if(|last| Some(*last) == self.end_of_input.get()).is_some();
        if is_ended && count > 1 {
            self.end_is_pending.set(true);
        }
        Ok(count > usize::from(is_ended))
    }

    /// The rest of standard input, if the program has begun to read it. Opening it again would miss what is buffered.
    pub fn rest_of_input(&self) -> Result<Option<Vec<u8>>> {
        let mut input = self.input.borrow_mut();
        let Some(input) = input.as_mut() else { return Ok(None) };
        let mut rest = std::mem::take(input).unread().to_vec();
        io::stdin().read_to_end(&mut rest).attempt("read standard input")?;
        Ok(Some(rest))
    }

    /// All that is left of standard input.
    pub fn read_to_end(&self) -> Result<Vec<u8>> {
        let mut input = self.input.borrow_mut();
        let input = input.get_or_insert_default();
        while self.read_more(input)? {}
        Ok(std::mem::take(&mut input.bytes))
    }

    /// Gives the next line, without its ending, to `take`. There is none at the end of input.
    pub fn read_line<T>(&self, take: impl FnOnce(&[u8]) -> T) -> Result<Option<T>> {
        let mut input = self.input.borrow_mut();
        let is_first = input.is_none();
        let input = input.get_or_insert_default();
        let mut searched = 0;
        let length = loop {
            if let Some(end) = memchr::memchr(b'\n', &input.unread()[searched..]) {
                break searched + end + 1;
            }
            searched = input.unread().len();
            if !self.read_more(input)? {
                break searched;
            }
        };
        input.used += length;
        let line = &input.bytes[input.used - length..input.used];
        let line = line.strip_prefix(UTF8_MARK).filter(|_| is_first).unwrap_or(line);
        Ok((length > 0).then(|| take(line.strip_suffix(b"\r\n").or(line.strip_suffix(b"\n")).unwrap_or(line))))
    }

    /// `•GetLine`
    fn line_value(&self) -> Result<Value> {
        self.read_line(|line| text::string(decode_line(line)?))?.unwrap_or(Ok(Value::character(0)))
    }

    /// The next character, or 0 at the end. A byte that starts no UTF-8 sequence stands for itself.
    fn read_character(&self, waits: bool) -> Result<Value> {
        let mut input = self.input.borrow_mut();
        let input = input.get_or_insert_default();
        if !waits && input.unread().is_empty() {
            self.flush()?;
            if poll(&mut [PollFd::new(&stdin(), PollFlags::IN)], Some(&Timespec::default())) != Ok(1) {
                return Ok(0.into());
            }
        }
        let is_partial = |bytes: &[u8]| match str::from_utf8(&bytes[..bytes.len().min(4)]) {
            Ok(text) => text.is_empty(),
            Err(error) => error.valid_up_to() == 0 && error.error_len().is_none(),
        };
        while is_partial(input.unread()) && self.read_more(input)? {}
        let head = &input.unread()[..input.unread().len().min(4)];
        let Some(chunk) = head.utf8_chunks().next() else { return Ok(0.into()) };
        let (character, length) = chunk.valid().chars().next().map_or((head[0].into(), 1), |c| (c, c.len_utf8()));
        input.used += length;
        Ok(character.into())
    }

    /// Raw mode passes each key on at once, without echo. It does nothing if input is not a terminal.
    pub fn set_raw_mode(&self, is_raw: bool) -> Result<()> {
        let cooked = self.cooked.take().or_else(|| is_raw.then(|| termios::tcgetattr(stdin()).ok())?);
        let Some(mut settings) = cooked else { return Ok(()) };
        if is_raw {
            self.cooked.set(Some(settings.clone()));
            settings.local_modes -= LocalModes::ICANON | LocalModes::ECHO;
            settings.special_codes[SpecialCodeIndex::VMIN] = 1;
            settings.special_codes[SpecialCodeIndex::VTIME] = 0;
        }
        termios::tcsetattr(stdin(), OptionalActions::Now, &settings).attempt("set the terminal's mode")
    }
}

/// The text of a line of standard input.
pub fn decode_line(line: &[u8]) -> Result<&str> {
    text::decode_utf8(line)
        .or_else(|_| bail!("Standard input has a line that is not valid UTF-8: {}", String::from_utf8_lossy(line)))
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

/// A string as UTF-8. Printing is not the place to fail on a surrogate, so one becomes U+FFFD.
fn printable(x: &Value) -> Result<std::borrow::Cow<'_, str>> {
    argument::string(x, "𝕩").or_else(|error| x.as_array().and_then(Array::to_text).map(Into::into).ok_or(error))
}

type Action = fn(&Terminal, &Value) -> Result<Option<Value>>;

/// A function whose result is its argument, unless the action gives another.
fn bind(world: &Rc<World>, name: &'static str, action: Action) -> Value {
    let world = world.clone();
    monadic(name, move |x| Ok(action(&world.terminal, &x)?.unwrap_or(x)))
}

pub(super) fn register(registry: &mut Registry, world: &Rc<World>) {
    let functions: [(_, Action); 3] = [
        ("•Out", |terminal, x| terminal.print_line(printable(x)?.as_bytes()).map(|()| None)),
        ("•Err", |terminal, x| terminal.print_error((printable(x)? + "\n").as_bytes()).map(|()| None)),
        ("•GetLine", |terminal, _| terminal.line_value().map(Some)),
    ];
    for (name, action) in functions {
        registry.worldly(name, world, move |name, world| bind(world, name, action));
    }
    registry.worldly("•Show", world, |name, world| {
        let world = world.clone();
        ambivalent(name, move |_, _, x| world.terminal.print_line(format::display(&x)?.as_bytes()).map(|()| x))
    });
    registry.worldly("•term", world, |_, world| {
        let functions: [(_, Action); 6] = [
            ("•term.Flush", |terminal, _| terminal.flush().map(|()| None)),
            ("•term.RawMode", |terminal, x| terminal.set_raw_mode(argument::boolean(x, "𝕩")?).map(|()| None)),
            ("•term.CharB", |terminal, _| terminal.read_character(true).map(Some)),
            ("•term.CharN", |terminal, _| terminal.read_character(false).map(Some)),
            ("•term.OutRaw", |terminal, x| terminal.print(&[&argument::bytes(x, "𝕩")?]).map(|()| None)),
            ("•term.ErrRaw", |terminal, x| terminal.print_error(&argument::bytes(x, "𝕩")?).map(|()| None)),
        ];
        function::namespace([], functions.map(|(name, action)| bind(world, name, action)))
    });
}
