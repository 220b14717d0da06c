//! Objects that hold a Rust value: native operations, and blocks of code.
//!
//! Both types belong to the layers above. This one knows only how to show, trace and free them.

use std::any::Any;

use super::heap::{self, Header, Kind};
use super::{Role, Value, cycles, layout};
use crate::stack;

pub trait Payload: Any {
    /// How it is displayed, such as `•math.Sin`.
    fn name(&self) -> String;

    /// Shows the cycle collector each value that this object alone owns a reference to, once per reference.
    fn trace(&self, visit: &mut dyn FnMut(&Value));

    /// Drops the values that were stored after the object was made. Called when it is part of a dead cycle.
    fn clear(&self);
}

/// A payload whose type an object's header tells.
///
/// # Safety
/// Only one type may implement this with each value of `IS_BLOCK`.
pub unsafe trait Stored: Payload {
    const IS_BLOCK: bool;
}

/// The payload of a block, from which closures are made.
pub trait Code: Stored {
    fn role(&self) -> Role;
    fn capture_count(&self) -> usize;
}

const fn kind_of<T: Stored>() -> Kind {
    if T::IS_BLOCK { Kind::Block } else { Kind::Native }
}

/// The part of a holder that is the same for any payload.
#[repr(C)]
struct Head {
    header: Header,
    size: usize,
    /// Points into the same holder.
    content: *mut dyn Payload,
}

#[repr(C)]
struct Holder<T> {
    head: Head,
    content: T,
}

impl Value {
    pub fn holding<T: Stored>(role: Role, content: T) -> Value {
        const { assert!(align_of::<T>() <= 16) };
        let size = heap::rounded(size_of::<Holder<T>>());
        let object = heap::allocate(size);
        let header = Header::new(kind_of::<T>(), 0, role as u8, 0);
        // SAFETY: the allocation is large and aligned enough.
        let value = unsafe {
            let holder = object.cast::<Holder<T>>();
            holder.write(Holder { head: Head { header, size, content: &raw mut (*holder).content }, content });
            Value::from_object(layout::OBJECT, object)
        };
        cycles::track(&value);
        value
    }

    #[inline(always)]
    pub fn stored<T: Stored>(&self) -> Option<&T> {
        // SAFETY: objects of this kind hold this type.
        (self.kind() == Some(kind_of::<T>())).then(|| unsafe { &(*self.pointer::<Holder<T>>()).content })
    }

    pub fn payload(&self) -> Option<&dyn Payload> {
        // SAFETY: objects of these kinds are holders.
        matches!(self.kind(), Some(Kind::Native | Kind::Block)).then(|| unsafe { &*(*self.pointer::<Head>()).content })
    }
}

/// # Safety
/// `object` must be a dead native operation or block.
#[cold]
pub(super) unsafe fn free(object: *mut Header) {
    // SAFETY: the caller's promise, so it is a holder, and nothing else can reach its content.
    unsafe {
        cycles::forget(object);
        let Head { size, content, .. } = *object.cast::<Head>();
        // Rust's own drop glue recurses through a chain of such objects, and a host may drop one on its own stack.
        stack::enter_kept(|| stack::deepen(|| content.drop_in_place()));
        heap::deallocate(object, size);
    }
}
