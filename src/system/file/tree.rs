//! Making, moving and removing whole files. Nothing here overwrites a file or removes through a link.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};

use rasher_core::error::{Result, bail};
use rasher_core::system::text;
use rasher_core::value::Value;
use rustix::fs::{CWD, RenameFlags, renameat_with};
use rustix::io::Errno;

use crate::system::{Attempt, with_descriptors};

pub fn list(path: &str) -> Result<Value> {
    let name = |entry: io::Result<fs::DirEntry>| Ok(entry?.file_name().to_string_lossy().into_owned());
    let names =
        with_descriptors(|| fs::read_dir(path)).and_then(|entries| entries.map(name).collect::<io::Result<Vec<_>>>());
    text::strings(names.on_file("list", path)?.iter())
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
        let mut from = File::open(source)?;
        let metadata = from.metadata()?;
        if metadata.is_dir() {
            return Err(ErrorKind::IsADirectory.into());
        }
        let mut to = OpenOptions::new().write(true).create_new(true).mode(metadata.mode() & 0o777).open(target)?;
        io::copy(&mut from, &mut to).map(drop).inspect_err(|_| drop(fs::remove_file(target)))
    };
    with_descriptors(copy).attempt(format_args!("copy \"{source}\" to \"{target}\""))
}
