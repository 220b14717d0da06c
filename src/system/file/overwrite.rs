//! Giving a file new contents, so that a failure leaves the old ones.
//!
//! They go to a new file, which then takes the old one's place. Where that would lose something (other links, the
//! owner, later writes to the old file) or is not allowed, the write claims its space and is then made in place.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rustix::stdio::{stderr, stdout};

use super::{Identity, mapping};
use crate::system::{World, with_descriptors};

pub fn overwrite(world: &World, path: &Path, bytes: &[u8]) -> io::Result<()> {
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
    if !is_being_written(world, Identity::of(&old))
        && let Some(replacement) = Replacement::new(path, &old)
        && replacement.install(bytes)?
    {
        return Ok(());
    }
    mapping::detach(&old)?;
    // Only the part past the old end needs new space, so it goes first.
    let (over, beyond) = bytes.split_at(bytes.len().min(old.len() as usize));
    file.write_all_at(beyond, old.len()).inspect_err(|_| drop(file.set_len(old.len())))?;
    file.write_all(over)?;
    file.set_len(bytes.len() as u64)
}

fn is_being_written(world: &World, file: Identity) -> bool {
    world.open_files.writes(file) || [stdout(), stderr()].map(Identity::of_descriptor).contains(&Some(file))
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
        let names_descriptor = target.starts_with("/dev/fd") || target.starts_with("/proc");
        let target = fs::canonicalize(target).ok().filter(|_| old.nlink() == 1 && !names_descriptor)?;
        let path = target.with_file_name(format!(".bqn-{}-{}", std::process::id(), old.ino()));
        let file = with_descriptors(|| OpenOptions::new().write(true).create_new(true).mode(0o600).open(&path)).ok()?;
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
