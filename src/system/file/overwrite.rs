//! Giving a file new contents, so that a failure leaves the old ones.
//!
//! They go to a new file, which reaches the disk and then takes the old one's place. Where that would lose something
//! (other links, the owner, an attribute, a lock, later writes to the old file) or is not allowed, the write claims its
//! space and is then made in place.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::OFlags;
use rustix::io::Errno;

use super::{attributes, mapping, sharing};
use crate::system::shutdown::FileChange;
use crate::system::{blocking, with_descriptors};

pub fn overwrite(path: &Path, mut bytes: &[u8]) -> io::Result<()> {
    let mut file = match blocking::open(path, OFlags::WRONLY) {
        Err(Errno::NOENT) => {
            let _change = FileChange::begin();
            let written = File::create(path)?.write_all(bytes);
            return written.inspect_err(|_| drop(fs::canonicalize(path).and_then(fs::remove_file)));
        }
        file => file?,
    };
    let old = file.metadata()?;
    if !old.is_file() {
        return Ok(blocking::write(&file, &mut bytes)?);
    }
    let _change = FileChange::begin();
    if old.len() == 0 {
        return file.write_all(bytes).inspect_err(|_| drop(file.set_len(0)));
    }
    // It would count as another writer.
    drop(file);
    if let Some(replacement) = Replacement::new(path, &old)
        && replacement.install(bytes)?
    {
        return Ok(());
    }
    write_in_place(path, bytes)
}

fn write_in_place(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = OpenOptions::new().write(true).open(path)?;
    let old = file.metadata()?;
    mapping::detach(&old)?;
    // Only the part past the old end needs new space, so it goes first.
    let (over, beyond) = bytes.split_at(bytes.len().min(old.len() as usize));
    file.write_all_at(beyond, old.len()).inspect_err(|_| drop(file.set_len(old.len())))?;
    file.write_all(over)?;
    file.set_len(bytes.len() as u64)
}

/// A new file beside an old one, with its owner and attributes. It is removed unless it takes the old one's place.
struct Replacement<'a> {
    file: File,
    path: PathBuf,
    target: PathBuf,
    old_file: File,
    old: &'a Metadata,
}

impl Replacement<'_> {
    fn new<'a>(target: &Path, old: &'a Metadata) -> Option<Replacement<'a>> {
        if old.nlink() != 1 || target.starts_with("/dev/fd") || target.starts_with("/proc") {
            return None;
        }
        let target = fs::canonicalize(target).ok()?;
        let old_file = with_descriptors(|| File::open(&target)).ok().filter(sharing::is_unclaimed)?;
        let path = target.with_file_name(format!(".bqn-{}-{}", std::process::id(), old.ino()));
        let file = with_descriptors(|| OpenOptions::new().write(true).create_new(true).mode(0o600).open(&path)).ok()?;
        let replacement = Replacement { file, path, target, old_file, old };
        std::os::unix::fs::fchown(&replacement.file, Some(old.uid()), Some(old.gid())).ok()?;
        attributes::copy(&replacement.old_file, &replacement.file).ok()?;
        Some(replacement)
    }

    /// Tells whether the old file could be replaced. A mount point cannot, nor a file that has been claimed meanwhile.
    fn install(mut self, bytes: &[u8]) -> io::Result<bool> {
        self.file.write_all(bytes)?;
        if self.file.set_permissions(self.old.permissions()).is_err() {
            return Ok(false);
        }
        // Otherwise a crash could leave the name on a file whose contents never reached the disk.
        self.file.sync_all()?;
        Ok(sharing::is_unclaimed(&self.old_file) && fs::rename(&self.path, &self.target).is_ok())
    }
}

impl Drop for Replacement<'_> {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}
