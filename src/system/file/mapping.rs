//! `•file.MapBytes`, and keeping its arrays as they are while this process writes their files.

use std::collections::BTreeMap;
use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use memmap2::{Mmap, MmapMut};
use rasher_value::error::Result;
use rasher_value::{Array, Elem, Value, heap};
use rasher_vm::native::{Native, NativeValue};

use super::contents::Format;
use super::{Identity, descriptor};
use crate::system::{Attempt, World, with_descriptors};

/// The mappings of all threads, by address. No mapped memory is read while this is locked, so that a handler of
/// `SIGBUS` can lock it.
static REGIONS: Mutex<BTreeMap<usize, Arc<Region>>> = Mutex::new(BTreeMap::new());

struct Region {
    memory: Mmap,
    path: String,
    file: Identity,
    /// Whether a copy has taken the place of the file's own pages.
    is_detached: Mutex<bool>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Keeps the region at this address for as long as an array uses it. Programs never see it.
struct Owner(usize);

impl Native for Owner {
    fn name(&self) -> String {
        "(mapped file)".into()
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        let region = lock(&REGIONS).remove(&self.0);
        drop(region);
    }
}

/// `•file.MapBytes`. What cannot be mapped, such as a pipe, is read. So is a file that a handle may yet write over.
pub fn map(world: &World, path: &str) -> Result<Value> {
    world.open_files.flush()?;
    let suits = |file: Metadata| file.is_file() && file.len() > 0 && !world.open_files.overwrites(Identity::of(&file));
    let is_partly_read = descriptor::is_standard_input(path)
        && (world.terminal.has_read_input() || rustix::fs::tell(rustix::stdio::stdin()) != Ok(0));
    if is_partly_read || !fs::metadata(path).is_ok_and(suits) {
        return Format::Bytes.read(world, path);
    }
    let file = with_descriptors(|| File::open(path)).on_file("read", path)?;
    let identity = Identity::of(&file.metadata().on_file("read", path)?);
    // SAFETY: the file must not change while it is mapped. `•file` calls `detach` before it would change it, and by
    // mapping it the program vouches for all other writers.
    let memory = unsafe { Mmap::map(&file) }.on_file("map", path)?;
    let (data, length) = (memory.as_ptr(), memory.len());
    let region = Region { memory, path: path.into(), file: identity, is_detached: Mutex::new(false) };
    lock(&REGIONS).insert(data.addr(), Arc::new(region));
    // SAFETY: the owner keeps the mapping, and any bytes are 8-bit characters.
    unsafe { Array::view(Value::native(Owner(data.addr())), Elem::C8, data, &[length]) }.map(Value::from)
}

/// Gives each mapping of a file a copy of the contents, so that the file can be changed in place.
pub fn detach(file: &Metadata) -> io::Result<()> {
    // One that has lost its end already cannot be copied.
    let is_whole =
        |region: &&Arc<Region>| region.file == Identity::of(file) && region.memory.len() as u64 <= file.len();
    let regions: Vec<_> = lock(&REGIONS).values().filter(is_whole).cloned().collect();
    regions.iter().try_for_each(|region| region.detach())
}

impl Region {
    fn detach(&self) -> io::Result<()> {
        let (mut is_detached, length) = (lock(&self.is_detached), self.memory.len());
        if *is_detached {
            return Ok(());
        }
        heap::check_available(length).map_err(|_| ErrorKind::OutOfMemory)?;
        let mut copy = MmapMut::map_anon(length)?;
        copy.copy_from_slice(&self.memory);
        let (from, to) = (copy.as_mut_ptr().cast(), self.memory.as_ptr().cast::<libc::c_void>());
        // SAFETY: both are whole mappings of this length, with the same bytes. One takes the other's place in a single
        // step, so no reader can tell, and `memory` then unmaps the copy.
        if unsafe { libc::mremap(from, length, length, libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED, to) }
            == libc::MAP_FAILED
        {
            return Err(io::Error::last_os_error());
        }
        std::mem::forget(copy);
        *is_detached = true;
        Ok(())
    }
}

/// Gives `action` the path of the mapped file that holds an address, if one does. It does not allocate, and may be
/// called by the handler of a fault at that address.
pub fn with_mapped_path(address: usize, action: impl FnOnce(&str)) {
    if let Some((start, region)) = lock(&REGIONS).range(..=address).next_back()
        && address - start < region.memory.len()
    {
        action(&region.path);
    }
}
