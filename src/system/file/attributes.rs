//! Extended attributes. A file's access list is one of them, and so is its security label.

use std::fs::File;

use rustix::buffer::spare_capacity;
use rustix::fs::{XattrFlags, fgetxattr, flistxattr, fremovexattr, fsetxattr};
use rustix::io::{Errno, Result};

/// Linux allows no longer value, or list of names.
const MAX_SIZE: usize = 64 << 10;

fn names(file: &File) -> Result<Vec<Vec<u8>>> {
    let mut list = Vec::with_capacity(MAX_SIZE);
    match flistxattr(file, spare_capacity(&mut list)) {
        Ok(_) | Err(Errno::NOTSUP) => {}
        Err(error) => return Err(error),
    }
    Ok(list.split(|&byte| byte == 0).filter(|name| !name.is_empty()).map(Vec::from).collect())
}

fn value(file: &File, name: &[u8]) -> Result<Vec<u8>> {
    let mut value = Vec::with_capacity(MAX_SIZE);
    fgetxattr(file, name, spare_capacity(&mut value))?;
    Ok(value)
}

/// Gives `to` just the attributes of `from`. It may have some already, such as its directory's default access list.
pub fn copy(from: &File, to: &File) -> Result<()> {
    let wanted = names(from)?;
    for name in names(to)? {
        if !wanted.contains(&name) {
            fremovexattr(to, name)?;
        }
    }
    for name in &wanted {
        let content = value(from, name)?;
        // Setting a label can be forbidden even where it changes nothing.
        if value(to, name).as_ref() != Ok(&content) {
            fsetxattr(to, &name[..], &content, XattrFlags::empty())?;
        }
    }
    Ok(())
}
