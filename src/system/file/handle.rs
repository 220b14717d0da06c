//! `•file.Open`: a file that is read or written a piece at a time, through a buffer of fixed size.

use std::cell::RefCell;
use std::fs::{File, OpenOptions};
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::rc::{Rc, Weak};

use rasher_core::error::{Result, bail};
use rasher_core::system::{argument, function, text};
use rasher_core::value::{Array, Value, cycles, heap};

use crate::system::encoding::UTF8_MARK;
use crate::system::{Attempt, World};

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
    stream: Stream,
    is_at_start: bool,
}

/// The files that are open for writing. A handle that a cycle keeps alive is never dropped, but must be flushed.
#[derive(Default)]
pub struct OpenFiles(RefCell<Vec<Weak<RefCell<Handle>>>>);

impl OpenFiles {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.borrow().is_empty()
    }

    pub fn flush(&self) -> Result<()> {
        let handles = self.0.borrow();
        let flushed = handles.iter().filter_map(Weak::upgrade).map(|handle| handle.borrow_mut().flush());
        // One failure does not keep the others from being written.
        flushed.collect::<Vec<_>>().into_iter().collect()
    }

    fn add(&self, handle: &Rc<RefCell<Handle>>) {
        let is_open = |handle: Rc<RefCell<Handle>>| matches!(handle.borrow().stream, Stream::Writing(_));
        let mut handles = self.0.borrow_mut();
        handles.retain(|handle| handle.upgrade().is_some_and(is_open));
        handles.push(Rc::downgrade(handle));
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
    let file = options.open(path).or_else(|error| {
        if error.raw_os_error() != Some(libc::EMFILE) {
            return Err(error);
        }
        // Dead cycles may be holding files open.
        cycles::collect();
        options.open(path)
    });
    let file = file.on_file("open", path)?;
    if file.metadata().is_ok_and(|metadata| metadata.is_dir()) {
        bail!("Cannot open \"{path}\": Is a directory");
    }
    let stream = match mode {
        Mode::Read => Stream::Reading(BufReader::with_capacity(BUFFER_SIZE, file)),
        _ => Stream::Writing(BufWriter::with_capacity(BUFFER_SIZE, file)),
    };
    let handle = Rc::new(RefCell::new(Handle { path: path.into(), stream, is_at_start: true }));
    if mode != Mode::Read {
        world.open_files.add(&handle);
    }
    let bind = |(name, method): (_, Method)| {
        let handle = handle.clone();
        function::monadic(name, move |x| method(&mut handle.borrow_mut(), x))
    };
    Ok(function::namespace([], METHODS.map(bind)))
}

type Method = fn(&mut Handle, Value) -> Result<Value>;

const METHODS: [(&str, Method); 7] = [
    ("(file).ReadLine", |handle, _| handle.read_line()),
    ("(file).ReadBytes", |handle, x| handle.read_bytes(&x)),
    ("(file).WriteChars", |handle, x| handle.write(argument::string(&x, "𝕩")?.as_bytes()).map(|()| x.clone())),
    ("(file).WriteBytes", |handle, x| handle.write(&argument::bytes(&x, "𝕩")?).map(|()| x.clone())),
    ("(file).Seek", |handle, x| handle.seek(&x)),
    ("(file).Flush", |handle, x| handle.flush().map(|()| x)),
    ("(file).Close", |handle, x| handle.close().map(|()| x)),
];

impl Handle {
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
        let is_ended = loop {
            if let Some(is_ended) = read_part_of_line(reader, &mut line).on_file("read", &self.path)? {
                break is_ended;
            }
            heap::check_available(line.len() * size_of::<u32>())?;
        };
        let is_first = std::mem::take(&mut self.is_at_start);
        match line.strip_prefix(UTF8_MARK).filter(|_| is_first).unwrap_or(&line) {
            [] if !is_ended => Ok(Value::character(0)),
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
        writer.write_all(bytes).on_file("write", &self.path)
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

/// Adds what is buffered of a line to `line`. If that completes it, tells whether it had an ending.
fn read_part_of_line(reader: &mut impl BufRead, line: &mut Vec<u8>) -> io::Result<Option<bool>> {
    let buffered = reader.fill_buf()?;
    let Some(end) = memchr::memchr2(b'\n', b'\r', buffered) else {
        let length = buffered.len();
        line.extend(buffered);
        reader.consume(length);
        return Ok((length == 0).then_some(false));
    };
    let is_return = buffered[end] == b'\r';
    line.extend(&buffered[..end]);
    reader.consume(end + 1);
    if is_return && reader.fill_buf()?.starts_with(b"\n") {
        reader.consume(1);
    }
    Ok(Some(true))
}
