//! Reading and writing whole files.
//!
//! A write that fails must leave the old contents. So it goes to a new file, which then takes the old one's place.
//! Where that would lose something (other links, the owner) or is not allowed, it claims its space and then writes
//! in place.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use memmap2::Mmap;
use rasher_core::error::Result;
use rasher_core::system::{argument, text};
use rasher_core::value::{Array, Elem, Native, Value, heap};

use crate::system::{Attempt, World, encoding};

#[derive(Clone, Copy)]
pub enum Format {
    Chars,
    Lines,
    Bytes,
}

impl Format {
    pub fn read(self, world: &World, path: &str) -> Result<Value> {
        let bytes = read(world, path)?;
        match self {
            Format::Bytes => Ok(Array::from_slice(&bytes)?.into()),
            Format::Chars => text::string(&encoding::decode(&bytes, path)?),
            Format::Lines => text::strings(encoding::lines(&encoding::decode(&bytes, path)?)),
        }
    }

    pub fn write(self, world: &World, path: &str, x: &Value) -> Result<()> {
        match self {
            Format::Bytes => write(world, path, &argument::bytes(x, "𝕩")?),
            Format::Chars => write(world, path, argument::string(x, "𝕩")?.as_bytes()),
            Format::Lines => {
                let mut text = String::new();
                for line in argument::list(x, "𝕩")?.iter() {
                    text.extend([&argument::string(&line, "Each element of 𝕩")?, "\n"]);
                    heap::check_available(2 * text.len())?;
                }
                write(world, path, text.as_bytes())
            }
        }
    }
}

pub fn read(world: &World, path: &str) -> Result<Vec<u8>> {
    /// How much to read from a file of unknown size between checks that memory remains.
    const STEP: usize = 64 << 20;
    world.open_files.flush()?;
    if path.starts_with("/dev/") {
        world.terminal.flush()?;
    }
    if path == "/dev/stdin"
        && let Some(rest) = world.terminal.rest_of_input()?
    {
        return Ok(rest);
    }
    let file = File::open(path).on_file("read", path)?;
    let size = file.metadata().on_file("read", path)?.len() as usize;
    let mut bytes = Vec::new();
    heap::check_available(size.saturating_mul(2))?;
    bytes.try_reserve_exact(size).on_file("read", path)?;
    while (&file).take(STEP as u64).read_to_end(&mut bytes).on_file("read", path)? == STEP {
        heap::check_available(2 * bytes.len())?;
    }
    Ok(bytes)
}

fn write(world: &World, path: &str, bytes: &[u8]) -> Result<()> {
    match path {
        "/dev/stdout" => world.terminal.print(&[bytes]),
        "/dev/stderr" => world.terminal.print_error(bytes),
        _ => {
            world.flush()?;
            overwrite(Path::new(path), bytes).on_file("write", path)
        }
    }
}

fn overwrite(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = match OpenOptions::new().write(true).open(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            let written = File::create(path)?.write_all(bytes);
            return written.inspect_err(|_| drop(fs::canonicalize(path).and_then(fs::remove_file)));
        }
        file => file?,
    };
    let old = file.metadata()?;
    if !old.is_file() || old.len() == 0 {
        return file.write_all(bytes).inspect_err(|_| drop(file.set_len(0)));
    }
    if let Some(replacement) = Replacement::new(path, &old)
        && replacement.install(bytes)?
    {
        return Ok(());
    }
    // Only the part past the old end needs new space, so it goes first.
    let (over, beyond) = bytes.split_at(bytes.len().min(old.len() as usize));
    file.write_all_at(beyond, old.len()).inspect_err(|_| drop(file.set_len(old.len())))?;
    file.write_all(over)?;
    file.set_len(bytes.len() as u64)
}

/// A new file beside an old one, with its owner. It is removed unless it takes the old one's place.
struct Replacement<'a> {
    file: File,
    path: PathBuf,
    target: PathBuf,
    old: &'a Metadata,
}

impl Replacement<'_> {
    fn new<'a>(target: &Path, old: &'a Metadata) -> Option<Replacement<'a>> {
        // A path under /dev names a descriptor that someone holds open.
        let target = fs::canonicalize(target).ok().filter(|_| old.nlink() == 1 && !target.starts_with("/dev/fd"))?;
        let path = target.with_file_name(format!(".bqn-{}-{}", std::process::id(), old.ino()));
        let file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&path).ok()?;
        let replacement = Replacement { file, path, target, old };
        std::os::unix::fs::fchown(&replacement.file, Some(old.uid()), Some(old.gid())).ok()?;
        Some(replacement)
    }

    /// Tells whether the old file could be replaced. A mount point cannot.
    fn install(mut self, bytes: &[u8]) -> io::Result<bool> {
        self.file.write_all(bytes)?;
        Ok(self.file.set_permissions(self.old.permissions()).is_ok() && fs::rename(&self.path, &self.target).is_ok())
    }
}

impl Drop for Replacement<'_> {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// Keeps a mapping for as long as an array uses it. Programs never see it.
struct Mapping(#[expect(dead_code, reason = "it is held to be dropped")] Mmap);

impl Native for Mapping {
    fn name(&self) -> String {
        "(mapped file)".into()
    }
}

/// `•file.MapBytes`. What cannot be mapped, such as a pipe, is read.
pub fn map(world: &World, path: &str) -> Result<Value> {
    world.open_files.flush()?;
    if !fs::metadata(path).is_ok_and(|metadata| metadata.is_file() && metadata.len() > 0) {
        return Format::Bytes.read(world, path);
    }
    let file = File::open(path).on_file("read", path)?;
    // SAFETY: the specification leaves it to the program not to change the file while the array is in use.
    let mapping = unsafe { Mmap::map(&file) }.on_file("map", path)?;
    let (data, length) = (mapping.as_ptr(), mapping.len());
    // SAFETY: the owner keeps the mapping, and any bytes are 8-bit characters.
    unsafe { Array::view(Value::native(Mapping(mapping)), Elem::C8, data, &[length]) }.map(Value::from)
}
