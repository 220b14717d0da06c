//! `•file.Open`: a file that is read or written a piece at a time, through a buffer of fixed size.

use std::cell::RefCell;
use std::fs;
use std::rc::{Rc, Weak};
use std::time::Instant;

use rasher_system::{argument, function};
use rasher_value::Value;
use rasher_value::error::{Error, Result, bail};
use rustix::fs::{OFlags, SeekFrom};

use super::reader::{Reader, Source};
use super::{Identity, contents, descriptor, mapping};
use crate::system::inlet::Inlet;
use crate::system::outlet::Outlet;
use crate::system::{Attempt, World, terminal};

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Read,
    Write,
    Append,
}

enum Stream {
    Reading(Reader),
    Writing(Outlet, Identity),
    /// Standard output or error, which stays in order with `•Out` and `•Err`.
    Printing(Rc<World>, terminal::Stream),
    Closed,
}

struct Handle {
    path: String,
    mode: Mode,
    stream: Stream,
    /// Whether the failure to write what is buffered has been raised by the handle's own function, or between runs.
    /// Any other error might be caught and taken for something else.
    is_failure_known: bool,
    lost: Rc<Loss>,
}

/// The first failure to write what a dropped handle held, until it is reported.
type Loss = RefCell<Option<Error>>;

/// The files that are open for writing. A handle that a cycle keeps alive is never dropped, but must be flushed.
#[derive(Default)]
pub struct OpenFiles {
    handles: RefCell<Vec<Weak<RefCell<Handle>>>>,
    lost: Rc<Loss>,
}

impl OpenFiles {
    /// Whether none has been open since the last `settle`.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.handles.borrow().is_empty()
    }

    fn each<T>(&self, action: impl Fn(&mut Handle) -> T) -> Vec<T> {
        let handles = self.handles.borrow();
        let open = handles.iter().filter_map(Weak::upgrade).filter(|handle| handle.borrow().is_writing());
        open.map(|handle| action(&mut handle.borrow_mut())).collect()
    }

    /// Whether a handle can change what a file holds already.
    pub fn overwrites(&self, file: Identity) -> bool {
        let overwrites = |handle: &mut Handle| {
            handle.mode == Mode::Write && matches!(handle.stream, Stream::Writing(_, own) if own == file)
        };
        self.each(overwrites).contains(&true)
    }

    /// One failure does not keep the others from being written.
    pub fn flush(&self) -> Result<()> {
        self.each(Handle::flush_unasked).into_iter().collect()
    }

    pub fn flush_by(&self, deadline: Instant) {
        self.each(|handle| {
            if let Stream::Writing(outlet, _) = &handle.stream {
                outlet.flush_by(deadline);
            }
        });
    }

    /// As `flush`, between runs. It also fails for a handle that has been dropped.
    pub fn settle(&self) -> Result<()> {
        let flushed = self.each(|handle| handle.flush_unasked().inspect_err(|_| handle.is_failure_known = true));
        self.forget_closed();
        self.lost.take().map(Err).into_iter().chain(flushed).collect()
    }

    fn forget_closed(&self) {
        self.handles.borrow_mut().retain(|handle| handle.upgrade().is_some_and(|handle| handle.borrow().is_writing()));
    }

    fn add(&self, handle: &Rc<RefCell<Handle>>) {
        self.forget_closed();
        self.handles.borrow_mut().push(Rc::downgrade(handle));
    }
}

fn open_stream(world: &Rc<World>, path: &str, mode: Mode) -> Result<Stream> {
    if mode == Mode::Read && descriptor::is_standard_input(path) {
        return Ok(Stream::Reading(Reader::new(Source::StandardInput(world.clone()))));
    }
    if mode != Mode::Read
        && let Some(stream) = descriptor::standard_stream(path)
    {
        return Ok(Stream::Printing(world.clone(), stream));
    }
    if mode == Mode::Write
        && let Ok(old) = fs::metadata(path)
    {
        mapping::detach(&old).on_file("open", path)?;
    }
    let flags = match mode {
        Mode::Read => OFlags::RDONLY,
        Mode::Write => OFlags::WRONLY | OFlags::CREATE | OFlags::TRUNC,
        Mode::Append => OFlags::WRONLY | OFlags::CREATE | OFlags::APPEND,
    };
    let file = contents::open(path, flags).on_file("open", path)?;
    let metadata = file.metadata().on_file("open", path)?;
    if metadata.is_dir() {
        bail!("Cannot open \"{path}\": Is a directory");
    }
    Ok(match mode {
        Mode::Read => Stream::Reading(Reader::new(Source::File(Inlet::from_file(file)))),
        Mode::Write | Mode::Append => Stream::Writing(Outlet::to_file(file), Identity::of(&metadata)),
    })
}

pub fn open(world: &Rc<World>, path: &str, w: Option<Value>) -> Result<Value> {
    let modes = [("read", Mode::Read), ("write", Mode::Write), ("append", Mode::Append)];
    let mode = w.map_or(Ok(Mode::Read), |w| argument::choice(&w, "𝕨", &modes))?;
    world.flush()?;
    let handle = Rc::new(RefCell::new(Handle {
        path: path.into(),
        mode,
        stream: open_stream(world, path, mode)?,
        is_failure_known: false,
        lost: world.open_files.lost.clone(),
    }));
    if handle.borrow().is_writing() {
        world.open_files.add(&handle);
    }
    let bind = |(name, method): (_, Method)| {
        let handle = handle.clone();
        function::monadic(name, move |x| {
            let result = method(&mut handle.borrow_mut(), &x)?;
            Ok(result.unwrap_or(x))
        })
    };
    Ok(function::namespace([], METHODS.map(bind)))
}

/// Its result is its argument, unless it gives another.
type Method = fn(&mut Handle, &Value) -> Result<Option<Value>>;

const METHODS: [(&str, Method); 7] = [
    ("(file).ReadLine", |handle, _| handle.read_line().map(Some)),
    ("(file).ReadBytes", |handle, x| handle.read_bytes(x).map(Some)),
    ("(file).WriteChars", |handle, x| handle.write(argument::string(x, "𝕩")?.as_bytes()).map(|()| None)),
    ("(file).WriteBytes", |handle, x| handle.write(&argument::bytes(x, "𝕩")?).map(|()| None)),
    ("(file).Seek", |handle, x| handle.seek(x).map(Some)),
    ("(file).Flush", |handle, _| handle.flush().map(|()| None)),
    ("(file).Close", |handle, _| handle.close().map(|()| None)),
];

impl Handle {
    fn is_writing(&self) -> bool {
        matches!(self.stream, Stream::Writing(..))
    }

    fn unsuited<T>(&self) -> Result<T> {
        let state = match self.stream {
            Stream::Reading(_) => "open only for reading",
            Stream::Writing(..) | Stream::Printing(..) => "open only for writing",
            Stream::Closed => "closed",
        };
        bail!("\"{}\" is {state}", self.path)
    }

    fn read_line(&mut self) -> Result<Value> {
        let Stream::Reading(reader) = &mut self.stream else { return self.unsuited() };
        reader.read_line(&self.path)
    }

    fn read_bytes(&mut self, x: &Value) -> Result<Value> {
        let count = if x.as_number() == Some(f64::INFINITY) { usize::MAX } else { argument::natural(x, "𝕩")? };
        let Stream::Reading(reader) = &mut self.stream else { return self.unsuited() };
        reader.read_bytes(&self.path, count)
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let written = match &self.stream {
            Stream::Writing(outlet, _) => outlet.write(&[bytes]).on_file("write", &self.path),
            Stream::Printing(world, stream) => world.terminal.write(*stream, bytes),
            Stream::Reading(_) | Stream::Closed => return self.unsuited(),
        };
        self.is_failure_known = written.is_err();
        written
    }

    /// Moves to a byte, counting from the end if `x` is negative. The result is counted from the start.
    fn seek(&mut self, x: &Value) -> Result<Value> {
        let offset = argument::integer(x, "𝕩")?;
        let place = u64::try_from(offset).map_or(SeekFrom::End(offset), SeekFrom::Start);
        let position = match &mut self.stream {
            Stream::Reading(reader) => reader.seek(place),
            Stream::Writing(outlet, _) => outlet.seek(place),
            Stream::Printing(..) => Err(rustix::io::Errno::SPIPE),
            Stream::Closed => return self.unsuited(),
        };
        Ok((position.on_file("seek in", &self.path)? as f64).into())
    }

    fn flush(&mut self) -> Result<()> {
        if let Stream::Printing(world, _) = &self.stream {
            return world.terminal.flush();
        }
        self.write_buffer().inspect_err(|_| self.is_failure_known = true)
    }

    /// A failure that the program has dealt with does not stop it from doing other things, such as making room.
    fn flush_unasked(&mut self) -> Result<()> {
        self.write_buffer().or_else(|error| if self.is_failure_known { Ok(()) } else { Err(error) })
    }

    fn write_buffer(&mut self) -> Result<()> {
        match &mut self.stream {
            Stream::Writing(outlet, _) => outlet.flush().on_file("write", &self.path),
            _ => Ok(()),
        }
    }

    fn close(&mut self) -> Result<()> {
        let flushed = self.flush();
        self.stream = Stream::Closed;
        flushed
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        if let Err(error) = self.flush_unasked() {
            self.lost.borrow_mut().get_or_insert(error);
        }
    }
}
