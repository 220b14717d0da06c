//! Making, moving and removing whole files. Nothing here overwrites a file or removes through a link.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};

use rasher_system::text;
use rasher_value::Value;
use rasher_value::error::{Result, bail};
use rustix::fs::{CWD, OFlags, RenameFlags, renameat_with};
use rustix::io::Errno;

use crate::system::outlet::BUFFER_SIZE;
use crate::system::shutdown::FileChange;
use crate::system::{Attempt, blocking, with_descriptors};

pub fn list(path: &str) -> Result<Value> {
    let mut names = Vec::new();
    for entry in with_descriptors(|| fs::read_dir(path)).on_file("list", path)? {
        match entry.on_file("list", path)?.file_name().into_string() {
            Ok(name) => names.push(name),
            Err(name) => bail!("Cannot list \"{path}\": The name {name:?} is not valid UTF-8"),
        }
    }
    text::strings(names.iter())
}

pub fn create_directory(path: &str) -> Result<Value> {
    fs::create_dir(path).on_file("create", path).map(|()| path.into())
}

pub fn remove(path: &str) -> Result<Value> {
    fs::remove_file(path).on_file("remove", path).map(|()| 1.into())
}

pub fn remove_directory(path: &str) -> Result<Value> {
    // With a slash or a dot after it, the system would follow a link. It would also empty `.` and then fail.
    if matches!(super::path::split(path).1, "" | "." | "..") {
        bail!("Cannot remove \"{path}\": The path must end in the directory's own name");
    }
    let path = path.trim_end_matches('/');
    if !fs::symlink_metadata(path).on_file("remove", path)?.is_dir() {
        bail!("Cannot remove \"{path}\": Not a directory");
    }
    with_descriptors(|| fs::remove_dir_all(path)).on_file("remove", path).map(|()| 1.into())
}

pub fn rename(source: &str, target: &str) -> Result<()> {
    let renamed = match renameat_with(CWD, source, CWD, target, RenameFlags::NOREPLACE) {
        // Some file systems cannot check and rename in one step.
        Err(Errno::INVAL | Errno::NOSYS) if fs::symlink_metadata(target).is_ok() => Err(Errno::EXIST.into()),
        Err(Errno::INVAL | Errno::NOSYS) => fs::rename(source, target),
        renamed => renamed.map_err(io::Error::from),
    };
    renamed.attempt(format_args!("rename \"{source}\" to \"{target}\""))
}

pub fn copy(source: &str, target: &str) -> Result<()> {
    let copy = || {
        let from = blocking::open(source, OFlags::RDONLY)?;
        let metadata = from.metadata()?;
        if metadata.is_dir() {
            return Err(ErrorKind::IsADirectory.into());
        }
        let _change = FileChange::begin();
        let mut to = OpenOptions::new().write(true).create_new(true).mode(metadata.mode() & 0o777).open(target)?;
        let copied = if metadata.is_file() { copy_file(&from, &mut to) } else { copy_stream(&from, &mut to) };
        copied.inspect_err(|_| drop(fs::remove_file(target)))
    };
    with_descriptors(copy).attempt(format_args!("copy \"{source}\" to \"{target}\""))
}

fn copy_file(from: &File, to: &mut File) -> io::Result<()> {
    /// How much the system copies between two looks for an interrupt.
    const STEP: u64 = 64 << 20;
    while io::copy(&mut from.take(STEP), to)? == STEP {
        blocking::check_interrupt()?;
    }
    Ok(())
}

fn copy_stream(from: &File, to: &mut File) -> io::Result<()> {
    let mut bytes = Vec::with_capacity(BUFFER_SIZE);
    while blocking::read(from, &mut bytes)? > 0 {
        to.write_all(&bytes)?;
        bytes.clear();
    }
    Ok(())
}
