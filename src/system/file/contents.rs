//! Reading and writing whole files.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use rasher_core::error::Result;
use rasher_core::system::{argument, text};
use rasher_core::value::{Array, Value, heap};

use super::overwrite::overwrite;
use crate::system::{Attempt, World, encoding, with_descriptors};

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
    // Opening it again would miss what is buffered.
    if path == "/dev/stdin" && world.terminal.has_read_input() {
        return world.terminal.read_to_end();
    }
    let file = with_descriptors(|| File::open(path)).on_file("read", path)?;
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
            with_descriptors(|| overwrite(world, Path::new(path), bytes)).on_file("write", path)
        }
    }
}
