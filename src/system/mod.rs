//! System values that touch the world: the terminal, files, processes, clocks and native code.

mod encoding;
#[cfg(feature = "ffi")]
mod ffi;
mod file;
mod process;
mod script;
mod terminal;
mod time;

use std::fmt::Display;
use std::io;
use std::rc::Rc;

pub use encoding::decode_script;
use rasher_core::error::{Error, Result};
use rasher_core::system::Registry;
pub use script::{load as load_script, load_input};
pub use terminal::{Terminal, decode_line};

/// What the system values of one session share.
pub struct World {
    pub terminal: Terminal,
    open_files: file::OpenFiles,
}

impl World {
    pub fn new(terminal: Terminal) -> World {
        World { terminal, open_files: file::OpenFiles::default() }
    }

    /// Whether `flush` would surely have nothing to do.
    #[inline]
    pub fn is_flushed(&self) -> bool {
        self.terminal.is_flushed() && self.open_files.is_empty()
    }

    pub fn flush(&self) -> Result<()> {
        let files = self.open_files.flush();
        self.terminal.flush().and(files)
    }
}

/// Every system value.
pub fn registry(world: &Rc<World>) -> Registry {
    let mut registry = Registry::pure();
    terminal::register(&mut registry, world);
    script::register(&mut registry, world);
    file::register(&mut registry, world);
    process::register(&mut registry, world);
    #[cfg(feature = "ffi")]
    ffi::register(&mut registry, world);
    time::register(&mut registry, world);
    registry
}

/// Turns a failure of the operating system into an error that says what was being done, and the system's reason.
trait Attempt<T> {
    fn attempt(self, action: impl Display) -> Result<T>;

    fn on_file(self, verb: &str, path: &str) -> Result<T>
    where
        Self: Sized,
    {
        self.attempt(format_args!("{verb} \"{path}\""))
    }
}

impl<T, E: Into<io::Error>> Attempt<T> for std::result::Result<T, E> {
    fn attempt(self, action: impl Display) -> Result<T> {
        self.map_err(|error| failure(&action as &dyn Display, error.into()))
    }
}

/// An error that says what could not be done, and the system's reason.
#[cold]
pub fn failure(action: impl Display, error: impl Display) -> Error {
    let reason = error.to_string();
    Error::new(format_args!("Cannot {action}: {}", reason.split(" (os error").next().unwrap_or(&reason)))
}
