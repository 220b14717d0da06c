//! The reading side of `•file.Open`.

use std::rc::Rc;

use rasher_system::text;
use rasher_value::error::{Result, bail};
use rasher_value::{Array, Value, heap};
use rustix::fs::SeekFrom;

use crate::system::encoding::UTF8_MARK;
use crate::system::inlet::Inlet;
use crate::system::{Attempt, World};

pub enum Source {
    File(Inlet),
    /// It shares its buffer with `•GetLine`.
    StandardInput(Rc<World>),
}

pub struct Reader {
    source: Source,
    is_at_start: bool,
}

impl Reader {
    pub fn new(source: Source) -> Reader {
        Reader { source, is_at_start: true }
    }

    /// Gives `take` the buffer, which has no unread bytes only at the end.
    fn with_bytes<T>(&mut self, path: &str, take: impl FnOnce(&mut Inlet) -> T) -> Result<T> {
        match &mut self.source {
            Source::StandardInput(world) => world.terminal.with_input(take),
            Source::File(inlet) => {
                if inlet.unread().is_empty() {
                    inlet.read_more().on_file("read", path)?;
                }
                Ok(take(inlet))
            }
        }
    }

    pub fn read_line(&mut self, path: &str) -> Result<Value> {
        let mut line = Vec::new();
        let ending = loop {
            let (ending, is_at_end) = self.with_bytes(path, |inlet| {
                let (end, available) = (memchr::memchr2(b'\n', b'\r', inlet.unread()), inlet.unread().len());
                line.extend_from_slice(inlet.take(end.unwrap_or(available)));
                (end.map(|_| inlet.take(1)[0]), available == 0)
            })?;
            if ending.is_some() || is_at_end {
                break ending;
            }
            heap::check_available(line.len() * size_of::<u32>())?;
        };
        if ending == Some(b'\r') {
            self.with_bytes(path, |inlet| _ = inlet.take(inlet.unread().starts_with(b"\n").into()))?;
        }
        let is_first = std::mem::take(&mut self.is_at_start);
        match line.strip_prefix(UTF8_MARK).filter(|_| is_first).unwrap_or(&line) {
            [] if ending.is_none() => Ok(Value::character(0)),
            line => match str::from_utf8(line) {
                Ok(line) => text::string(line),
                Err(error) => {
                    let byte = line[error.valid_up_to()];
                    bail!("\"{path}\" is not valid UTF-8: this line has the byte 0x{byte:02X}")
                }
            },
        }
    }

    /// Reads `count` bytes, or as many as are left.
    pub fn read_bytes(&mut self, path: &str, count: usize) -> Result<Value> {
        let mut bytes = Vec::new();
        while bytes.len() < count {
            let had = bytes.len();
            self.with_bytes(path, |inlet| bytes.extend_from_slice(inlet.take(inlet.unread().len().min(count - had))))?;
            if bytes.len() == had {
                break;
            }
            heap::check_available(2 * bytes.len())?;
        }
        self.is_at_start &= bytes.is_empty();
        Ok(Array::from_slice(&bytes)?.into())
    }

    pub fn seek(&mut self, place: SeekFrom) -> rustix::io::Result<u64> {
        let position = match &mut self.source {
            Source::File(inlet) => inlet.seek(place)?,
            Source::StandardInput(world) => world.terminal.seek_input(place)?,
        };
        self.is_at_start = position == 0;
        Ok(position)
    }
}
