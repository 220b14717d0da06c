//! Objects that hold a Rust value: operations defined outside BQN, and blocks of code.

use std::any::Any;

use rasher_frontend::Role;

use super::heap::{self, Header, Kind};
use super::{Value, cycles, layout};
use crate::block::Block;
use crate::error::{Result, bail};
use crate::stack;
use crate::vm::Vm;

/// What a native operation does, for the few that the compiler implements itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Intrinsic {
    /// `•_while_`
    While,
    /// An operation modifier of `•bit`.
    Bit(crate::system::bit::BitOp),
    /// `•bit._cast`
    Cast,
}

/// A function or modifier written in Rust. Two are equal only if they are one object.
pub trait Native: Any {
    /// How it is displayed, such as `•math.Sin`.
    fn name(&self) -> String;

    fn role(&self) -> Role {
        Role::Function
    }

    /// Calls it. `operands` is empty for a function, and has one or two values for a modifier.
    /// An object that only holds data for others need not define it.
    fn call(&self, _vm: &mut Vm, _operands: &[&Value], _w: Option<Value>, _x: Value) -> Result<Value> {
        bail!("{} cannot be called", self.name())
    }

    /// Calls its inverse, for `⁼`.
    fn undo(&self, _vm: &mut Vm, _operands: &[&Value], _w: Option<Value>, _x: Value) -> Result<Value> {
        bail!("⁼: {} has no inverse", self.name())
    }

    fn intrinsic(&self) -> Option<Intrinsic> {
        None
    }

    /// Shows the cycle collector each value that this object alone owns a reference to, once per reference.
    /// Leaving one out is safe, but a cycle through it is never freed.
    fn trace(&self, _visit: &mut dyn FnMut(&Value)) {}

    /// Drops the values that were stored after the object was made. Called when it is part of a dead cycle.
    fn clear(&self) {}
}

#[repr(C)]
struct Holder<T> {
    header: Header,
    content: T,
}

impl<T> Holder<T> {
    const SIZE: usize = heap::rounded(size_of::<Holder<T>>());

    fn allocate(kind: Kind, role: Role, content: T) -> Value {
        const { assert!(align_of::<T>() <= 16) };
        let object = heap::allocate(Self::SIZE);
        // SAFETY: the allocation is large and aligned enough.
        let value = unsafe {
            object.cast::<Holder<T>>().write(Holder { header: Header::new(kind, 0, role as u8, 0), content });
            Value::from_object(layout::OBJECT, object)
        };
        cycles::track(&value);
        value
    }

    /// # Safety
    /// `object` must be a dead `Holder<T>`.
    unsafe fn free(object: *mut Header) {
        // SAFETY: the caller's promise.
        let content = unsafe {
            cycles::forget(object);
            let content = (&raw const (*object.cast::<Holder<T>>()).content).read();
            heap::deallocate(object, Self::SIZE);
            content
        };
        // Rust's own drop glue recurses through a chain of such objects, and a host may drop one on its own stack.
        stack::enter_kept(|| stack::deepen(|| drop(content)));
    }
}

impl Value {
    pub fn native(operation: impl Native) -> Value {
        Holder::<Box<dyn Native>>::allocate(Kind::Native, operation.role(), Box::new(operation))
    }

    pub(crate) fn from_block(block: Block) -> Value {
        Holder::allocate(Kind::Block, Role::Subject, block)
    }

    #[inline]
    pub fn as_native(&self) -> Option<&dyn Native> {
        // SAFETY: objects of this kind hold this type.
        (self.kind() == Some(Kind::Native)).then(|| unsafe { &*(*self.pointer::<Holder<Box<dyn Native>>>()).content })
    }

    /// The Rust value in a native operation, if it is a `T`.
    pub fn downcast<T: Native>(&self) -> Option<&T> {
        (self.as_native()? as &dyn Any).downcast_ref()
    }

    #[inline(always)]
    pub fn as_block(&self) -> Option<&Block> {
        // SAFETY: objects of this kind hold this type.
        (self.kind() == Some(Kind::Block)).then(|| unsafe { &(*self.pointer::<Holder<Block>>()).content })
    }
}

/// # Safety
/// `object` must be a dead native operation or block.
#[cold]
pub(super) unsafe fn free(object: *mut Header) {
    // SAFETY: the kind tells the type.
    unsafe {
        if (*object).kind == Kind::Block {
            Holder::<Block>::free(object)
        } else {
            Holder::<Box<dyn Native>>::free(object)
        }
    }
}
