//! Allocation and freeing of heap objects.
//!
//! Every object starts with a `Header`. Small objects come from per-thread free lists. Freeing never
//! recurses: dead objects wait on a list that is threaded through their own reference counts.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ptr::null_mut;
use std::sync::OnceLock;

use rasher_frontend::Role;

use super::{Value, array, native, record};
use crate::error::{Result, bail};

pub(super) mod offsets {
    use std::mem::offset_of;

    use super::Header;

    pub const REFERENCES: i32 = offset_of!(Header, references) as i32;
    pub const KIND: i32 = offset_of!(Header, kind) as i32;
    /// An array's element type, or a derived function's form.
    pub const VARIANT: i32 = offset_of!(Header, variant) as i32;
    pub const RANK: i32 = offset_of!(Header, rank) as i32;
    /// The first field of a closure, derived function, namespace or variable.
    pub const FIELDS: i32 = size_of::<Header>() as i32;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum Kind {
    Array,
    Closure,
    Derived,
    Namespace,
    Variable,
    Native,
    Block,
}

#[repr(C)]
pub struct Header {
    pub(super) references: Cell<usize>,
    pub(super) kind: Kind,
    /// An array's `Elem`, a derived function's `Form` or a variable's class.
    pub(super) variant: u8,
    /// An array's rank or an operation's `Role`.
    pub(super) rank: u8,
    /// Whether an array's data belongs to another object.
    pub(super) is_view: bool,
    /// A record's number of fields; for a variable or block, its place in the cycle collector's table.
    pub(super) count: Cell<u32>,
}

impl Header {
    #[inline(always)]
    pub(super) fn new(kind: Kind, variant: u8, rank: u8, count: u32) -> Header {
        Header { references: Cell::new(1), kind, variant, rank, is_view: false, count: Cell::new(count) }
    }

    pub(super) fn role(&self) -> Role {
        [Role::Subject, Role::Function, Role::Modifier1, Role::Modifier2][usize::from(self.rank & 3)]
    }

    /// Drops one reference, and tells whether it was the last.
    #[inline(always)]
    pub(super) fn release(&self) -> bool {
        let left = self.references.get() - 1;
        self.references.set(left);
        left == 0
    }
}

/// Objects up to this size use the free lists, in steps of `GRANULE`.
pub(super) const SMALL: usize = 512;
const GRANULE: usize = 16;
/// Larger objects start on a cache line, so that vector loads do not straddle two.
pub(super) const CACHE_LINE: usize = 64;
/// A free list keeps at most this many objects, so that a burst of garbage goes back to the allocator.
const MAX_FREE: usize = 4096;

struct FreeList {
    first: Cell<*mut u8>,
    length: Cell<usize>,
}

thread_local! {
    static FREE: [FreeList; SMALL / GRANULE + 1] =
        const { [const { FreeList { first: Cell::new(null_mut()), length: Cell::new(0) } }; _] };
    static LARGE_BYTES: Cell<usize> = const { Cell::new(0) };
    static LIVE_OBJECTS: Cell<isize> = const { Cell::new(0) };
}

/// The number of objects on this thread. It is counted only in debug builds, for tests to find leaks.
pub fn live_objects() -> isize {
    LIVE_OBJECTS.get()
}

#[inline(always)]
fn count_objects(change: isize) {
    if cfg!(debug_assertions) {
        LIVE_OBJECTS.set(LIVE_OBJECTS.get() + change);
    }
}

/// The bytes that this thread holds in objects too large for the free lists.
pub fn large_bytes() -> usize {
    LARGE_BYTES.get()
}

/// The size that `allocate` needs for an object of `bytes` bytes.
#[inline(always)]
pub(super) const fn rounded(bytes: usize) -> usize {
    bytes.next_multiple_of(GRANULE)
}

fn layout(size: usize) -> Layout {
    Layout::from_size_align(size, if size <= SMALL { GRANULE } else { CACHE_LINE }).expect("sizes are checked")
}

/// Allocates an object whose size the program's text bounds. `size` is `rounded`.
#[inline(always)]
pub(super) fn allocate(size: usize) -> *mut Header {
    if size <= SMALL {
        let object = FREE.with(|lists| {
            let list = &lists[size / GRANULE];
            let object = list.first.get();
            if !object.is_null() {
                // SAFETY: an object on a free list starts with the link to the next.
                list.first.set(unsafe { object.cast::<*mut u8>().read() });
                list.length.set(list.length.get() - 1);
            }
            object
        });
        if !object.is_null() {
            count_objects(1);
            return object.cast();
        }
    }
    allocate_fresh(size).unwrap_or_else(|| alloc::handle_alloc_error(layout(size)))
}

#[inline(never)]
fn allocate_fresh(size: usize) -> Option<*mut Header> {
    // SAFETY: every object has a header, so the size is not zero.
    let object = unsafe { alloc::alloc(layout(size)) };
    if object.is_null() {
        return None;
    }
    count_objects(1);
    if size > SMALL {
        LARGE_BYTES.set(LARGE_BYTES.get() + size);
    }
    Some(object.cast())
}

/// Allocates an object whose size the program computed.
#[inline(always)]
pub(super) fn try_allocate(size: usize) -> Result<*mut Header> {
    if size <= SMALL { Ok(allocate(size)) } else { allocate_large(size) }
}

fn allocate_large(size: usize) -> Result<*mut Header> {
    check_available(size)?;
    match allocate_fresh(size) {
        Some(object) => Ok(object),
        None => bail!("Out of memory: could not allocate {size} bytes"),
    }
}

/// Fails if `bytes` more cannot fit in the machine. The system would promise the memory anyway, and kill the
/// process when it is used.
pub fn check_available(bytes: usize) -> Result<()> {
    static PHYSICAL: OnceLock<usize> = OnceLock::new();
    /// Any machine has this much, and asking costs a system call.
    const SURELY_PRESENT: usize = 64 << 20;
    let total = bytes.saturating_add(large_bytes());
    let physical = || {
        // SAFETY: `sysconf` has no preconditions.
        let (pages, page) = unsafe { (libc::sysconf(libc::_SC_PHYS_PAGES), libc::sysconf(libc::_SC_PAGESIZE)) };
        usize::try_from(pages.saturating_mul(page)).unwrap_or(1 << 46)
    };
    if total > SURELY_PRESENT && total > *PHYSICAL.get_or_init(physical) {
        bail!("Out of memory: {bytes} more bytes do not fit in this machine");
    }
    Ok(())
}

/// # Safety
/// `object` must come from `allocate` or `try_allocate` with this size, and not be used again.
#[inline(always)]
pub(super) unsafe fn deallocate(object: *mut Header, size: usize) {
    count_objects(-1);
    let object = object.cast::<u8>();
    if size <= SMALL {
        let kept = FREE.with(|lists| {
            let list = &lists[size / GRANULE];
            let keep = list.length.get() < MAX_FREE;
            if keep {
                // SAFETY: the object is ours, and large enough for a link.
                unsafe { object.cast::<*mut u8>().write(list.first.replace(object)) };
                list.length.set(list.length.get() + 1);
            }
            keep
        });
        if kept {
            return;
        }
    } else {
        LARGE_BYTES.set(LARGE_BYTES.get() - size);
    }
    // SAFETY: the caller's promise.
    unsafe { alloc::dealloc(object, layout(size)) }
}

/// Returns this thread's free lists to the allocator.
pub fn trim() {
    FREE.with(|lists| {
        for (class, list) in lists.iter().enumerate() {
            count_objects(-(list.length.get() as isize));
            for _ in 0..list.length.get() {
                // SAFETY: the list is not empty, so this is an object of its size that nothing refers to.
                unsafe { alloc::dealloc(allocate(class * GRANULE).cast(), layout(class * GRANULE)) }
            }
        }
    });
}

/// Objects whose last reference is gone but whose fields are still to be released.
pub(super) struct Dead(*mut Header);

impl Dead {
    /// Releases a field of a dead object.
    ///
    /// # Safety
    /// The field must not be used or dropped afterwards.
    #[inline(always)]
    pub(super) unsafe fn release(&mut self, field: &Value) {
        if let Some(header) = field.header()
            && header.release()
        {
            header.references.set(self.0.expose_provenance());
            self.0 = field.pointer();
        }
    }
}

/// Frees an object and everything that only it refers to.
///
/// # Safety
/// The object's reference count must have just reached zero.
#[inline(never)]
pub unsafe extern "C" fn free(object: *mut Header) {
    let mut dead = Dead(object);
    while !dead.0.is_null() {
        let object = dead.0;
        // SAFETY: nothing else refers to a dead object. Its count is the link, and zero ends the list.
        unsafe {
            dead.0 = std::ptr::with_exposed_provenance_mut((*object).references.get());
            match (*object).kind {
                Kind::Array => array::free(object, &mut dead),
                Kind::Native | Kind::Block => native::free(object),
                _ => record::free(object, &mut dead),
            }
        }
    }
}
