//! What the file system records about a file. Only `Type` and `Exists` look at a link instead of through it.

use std::fs::{self, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::time::SystemTime;

use rasher_system::argument;
use rasher_system::argument::invalid;
use rasher_value::error::Result;
use rasher_value::{Array, Value};
use rustix::fs::FileType;

use crate::system::time::unix_seconds;
use crate::system::{Attempt, World};

fn metadata(path: &str) -> Result<Metadata> {
    fs::metadata(path).on_file("examine", path)
}

pub fn exists(path: &str) -> bool {
    fs::symlink_metadata(path).is_ok()
}

pub fn file_type(path: &str) -> Result<Value> {
    let letter = match FileType::from_raw_mode(rustix::fs::lstat(path).on_file("examine", path)?.st_mode) {
        FileType::Directory => 'd',
        FileType::Symlink => 'l',
        FileType::Fifo => 'p',
        FileType::Socket => 's',
        FileType::BlockDevice => 'b',
        FileType::CharacterDevice => 'c',
        FileType::RegularFile | FileType::Unknown => 'f',
    };
    Ok(letter.into())
}

pub fn time(path: &str, which: fn(&Metadata) -> io::Result<SystemTime>) -> Result<Value> {
    Ok(unix_seconds(which(&metadata(path)?).on_file("examine", path)?).into())
}

/// Where the file system keeps no time of birth, this is the time of the last change of status.
pub fn created(path: &str) -> Result<Value> {
    let metadata = metadata(path)?;
    Ok(metadata.created().map_or(metadata.ctime() as f64 + metadata.ctime_nsec() as f64 / 1e9, unix_seconds).into())
}

pub fn size(world: &World, path: &str) -> Result<Value> {
    world.open_files.flush()?;
    Ok((metadata(path)?.len() as f64).into())
}

/// The numbers in a list of `N`, none above `max`.
fn settings<const N: usize>(w: &Value, max: u32) -> Result<[u32; N]> {
    let mut numbers = [0; N];
    for (number, element) in numbers.iter_mut().zip(argument::tuple::<N>(w, "𝕨")?) {
        let in_range = element.as_natural().filter(|&natural| natural <= max as usize);
        *number = in_range.ok_or_else(|| invalid("Each element of 𝕨", &format!("from 0 to {max}"), &element))? as u32;
    }
    Ok(numbers)
}

pub fn permissions(path: &str, w: Option<Value>) -> Result<Value> {
    if let Some(w) = w {
        let [owner, group, others] = settings(&w, 7)?;
        let mode = metadata(path)?.mode() & !0o777 | owner << 6 | group << 3 | others;
        fs::set_permissions(path, Permissions::from_mode(mode)).on_file("set the permissions of", path)?;
    }
    let mode = metadata(path)?.mode() as usize;
    Ok(Array::from_naturals(&[6, 3, 0].map(|shift| mode >> shift & 7))?.into())
}

pub fn owner(path: &str, w: Option<Value>) -> Result<Value> {
    if let Some(w) = w {
        // The largest ID means "leave it as it is".
        let [user, group] = settings(&w, u32::MAX - 1)?;
        std::os::unix::fs::chown(path, Some(user), Some(group)).on_file("set the owner of", path)?;
    }
    let metadata = metadata(path)?;
    Ok(Array::from_naturals(&[metadata.uid() as usize, metadata.gid() as usize])?.into())
}
