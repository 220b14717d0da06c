//! `•file.Open`: a file that is read or written a piece at a time, through a buffer of fixed size.

use std::cell::RefCell;
use std::fs::{self, File, OpenOptions};
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::rc::{Rc, Weak};

use rasher_core::error::{Error, Result, bail};
use rasher_core::stack;
use rasher_core::system::{argument, function, text};
use rasher_core::value::{Array, Value, heap};

use super::{Identity, mapping};
use crate::system::encoding::UTF8_MARK;
use crate::system::{Attempt, World, with_descriptors};

const BUFFER_SIZE: usize = 64 << 10;

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Read,
    Write,
    Append,
}

enum Stream {
    Reading(BufReader<File>),
    Writing(BufWriter<File>),
    Closed,
}

struct Handle {
    path: String,
    file: Identity,
    mode: Mode,
    stream: Stream,
    is_at_start: bool,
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

    pub fn writes(&self, file: Identity) -> bool {
        self.each(|handle| handle.file == file).contains(&true)
    }

    /// Whether a handle can change what a file holds already.
    pub fn overwrites(&self, file: Identity) -> bool {
        self.each(|handle| handle.file == file && handle.mode == Mode::Write).contains(&true)
    }

    /// One failure does not keep the others from being written.
    pub fn flush(&self) -> Result<()> {
        self.each(Handle::flush_unasked).into_iter().collect()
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

pub fn open(world: &World, path: &str, w: Option<Value>) -> Result<Value> {
    let modes = [("read", Mode::Read), ("write", Mode::Write), ("append", Mode::Append)];
    let mode = w.map_or(Ok(Mode::Read), |w| argument::choice(&w, "𝕨", &modes))?;
    world.flush()?;
    let mut options = OpenOptions::new();
    match mode {
        Mode::Read => options.read(true),
        Mode::Write => options.write(true).create(true).truncate(true),
        Mode::Append => options.append(true).create(true),
    };
    if mode == Mode::Write
        && let Ok(old) = fs::metadata(path)
    {
        mapping::detach(&old).on_file("open", path)?;
    }
    let file = with_descriptors(|| options.open(path)).on_file("open", path)?;
    let metadata = file.metadata().on_file("open", path)?;
    if metadata.is_dir() {
        bail!("Cannot open \"{path}\": Is a directory");
    }
    let stream = match mode {
        Mode::Read => Stream::Reading(BufReader::with_capacity(BUFFER_SIZE, file)),
        _ => Stream::Writing(BufWriter::with_capacity(BUFFER_SIZE, file)),
    };
    let handle = Rc::new(RefCell::new(Handle {
        path: path.into(),
        file: Identity::of(&metadata),
        mode,
        stream,
        is_at_start: true,
        is_failure_known: false,
        lost: world.open_files.lost.clone(),
    }));
    if mode != Mode::Read {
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
        matches!(self.stream, Stream::Writing(_))
    }

    fn unsuited<T>(&self) -> Result<T> {
        let state = match self.stream {
            Stream::Reading(_) => "open only for reading",
            Stream::Writing(_) => "open only for writing",
            Stream::Closed => "closed",
        };
        bail!("\"{}\" is {state}", self.path)
    }

    fn read_line(&mut self) -> Result<Value> {
        let Stream::Reading(reader) = &mut self.stream else { return self.unsuited() };
        let mut line = Vec::new();
        let ending = loop {
            let buffered = fill(reader, &self.path)?;
            let (end, is_empty) = (memchr::memchr2(b'\n', b'\r', buffered), buffered.is_empty());
            let (length, ending) = (end.unwrap_or(buffered.len()), end.map(|end| buffered[end]));
            line.extend(&buffered[..length]);
            reader.consume(length + usize::from(ending.is_some()));
            if ending.is_some() || is_empty {
                break ending;
            }
            heap::check_available(line.len() * size_of::<u32>())?;
        };
        if ending == Some(b'\r') && fill(reader, &self.path)?.starts_with(b"\n") {
            reader.consume(1);
        }
        let is_first = std::mem::take(&mut self.is_at_start);
        match line.strip_prefix(UTF8_MARK).filter(|_| is_first).unwrap_or(&line) {
            [] if ending.is_none() => Ok(Value::character(0)),
            line => match str::from_utf8(line) {
                Ok(line) => text::string(line),
                Err(error) => {
                    let byte = line[error.valid_up_to()];
                    bail!("\"{}\" is not valid UTF-8: this line has the byte 0x{byte:02X}", self.path)
                }
            },
        }
    }

    /// Reads `x` bytes, or as many as are left.
    fn read_bytes(&mut self, x: &Value) -> Result<Value> {
        let mut wanted = if x.as_number() == Some(f64::INFINITY) { usize::MAX } else { argument::natural(x, "𝕩")? };
        let Stream::Reading(reader) = &mut self.stream else { return self.unsuited() };
        let mut bytes = Vec::new();
        loop {
            let step = wanted.min(BUFFER_SIZE) as u64;
            match reader.take(step).read_to_end(&mut bytes).on_file("read", &self.path)? {
                0 => break,
                read => wanted -= read,
            }
            heap::check_available(2 * bytes.len())?;
        }
        self.is_at_start &= bytes.is_empty();
        Ok(Array::from_slice(&bytes)?.into())
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let Stream::Writing(writer) = &mut self.stream else { return self.unsuited() };
        let written = writer.write_all(bytes);
        self.is_failure_known = written.is_err();
        written.on_file("write", &self.path)
    }

    /// Moves to a byte, counting from the end if `x` is negative. The result is counted from the start.
    fn seek(&mut self, x: &Value) -> Result<Value> {
        let offset = argument::integer(x, "𝕩")?;
        let place = u64::try_from(offset).map_or(SeekFrom::End(offset), SeekFrom::Start);
        let position = match &mut self.stream {
            Stream::Reading(reader) => reader.seek(place),
            Stream::Writing(writer) => writer.seek(place),
            Stream::Closed => return self.unsuited(),
        };
        let position = position.on_file("seek in", &self.path)?;
        self.is_at_start = position == 0;
        Ok((position as f64).into())
    }

    fn flush(&mut self) -> Result<()> {
        self.write_buffer().inspect_err(|_| self.is_failure_known = true)
    }

    /// A failure that the program has dealt with does not stop it from doing other things, such as making room.
    fn flush_unasked(&mut self) -> Result<()> {
        self.write_buffer().or_else(|error| if self.is_failure_known { Ok(()) } else { Err(error) })
    }

    fn write_buffer(&mut self) -> Result<()> {
        match &mut self.stream {
            Stream::Writing(writer) => writer.flush().on_file("write", &self.path),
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

/// What is buffered, after waiting for more if need be. A signal ends the wait only if it interrupts the run.
fn fill<'a>(reader: &'a mut BufReader<File>, path: &str) -> Result<&'a [u8]> {
    loop {
        match reader.fill_buf() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => stack::check_interrupt()?,
            filled => return filled.map(drop).on_file("read", path).map(|()| reader.buffer()),
        }
    }
}
