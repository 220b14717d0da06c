//! Objects that are a header and a row of values: closures, derived functions, namespaces and variables.

use std::slice;

use rasher_frontend::{Prim, Role};

use super::collect::granted;
use super::heap::{self, Dead, Header, Kind};
use super::{Array, Symbol, Value, cycles, layout};
use crate::{Code, loans};

#[inline(always)]
const fn size(fields: usize) -> usize {
    let bytes = size_of::<Header>() + fields * size_of::<Value>();
    // As a branch, this spares nearly every record the rounding of large sizes.
    if bytes <= heap::SMALL { bytes.next_multiple_of(heap::rounded(1)) } else { large_size(bytes) }
}

#[cold]
#[inline(never)]
const fn large_size(bytes: usize) -> usize {
    heap::rounded(bytes)
}

/// Makes a record whose field `i` is `field(i)`.
#[inline(always)]
fn record(kind: Kind, variant: u8, role: Role, count: usize, mut field: impl FnMut(usize) -> Value) -> Value {
    let object = heap::allocate(size(count));
    // SAFETY: the allocation holds the header and the fields, and all are written before it is a value.
    unsafe {
        object.write(Header::new(kind, variant, role as u8, count as u32));
        for index in 0..count {
            object.add(1).cast::<Value>().add(index).write(field(index));
        }
        Value::from_object(layout::OBJECT, object)
    }
}

/// # Safety
/// `object` must be a record that outlives the result.
#[inline(always)]
pub(super) unsafe fn fields<'a>(object: *mut Header) -> &'a [Value] {
    // SAFETY: the caller's promise.
    unsafe {
        let count = if (*object).kind == Kind::Variable { 1 } else { (*object).count.get() as usize };
        slice::from_raw_parts(object.add(1).cast(), count)
    }
}

/// # Safety
/// `object` must be a dead record.
#[inline(always)]
pub(super) unsafe fn free(object: *mut Header, dead: &mut Dead) {
    // SAFETY: the caller's promise.
    unsafe {
        if (*object).kind == Kind::Variable {
            cycles::forget(object);
            if (*object).variant == Variable::LENDER {
                loans::forget(object);
            }
        }
        let fields = fields(object);
        fields.iter().for_each(|field| dead.release(field));
        heap::deallocate(object, size(fields.len()));
    }
}

macro_rules! records {
    ($($(#[$doc:meta])* $name:ident $getter:ident;)*) => {$(
        $(#[$doc])*
        #[derive(Clone)]
        #[repr(transparent)]
        pub struct $name(Value);

        impl $name {
            #[inline(always)]
            pub fn as_value(&self) -> &Value {
                &self.0
            }

            /// Field `index`, which must exist.
            #[inline(always)]
            fn field(&self, index: usize) -> *mut Value {
                self.0.fields_address().wrapping_add(index).cast_mut()
            }
        }

        impl From<$name> for Value {
            #[inline(always)]
            fn from(record: $name) -> Value {
                record.0
            }
        }

        impl Value {
            #[inline(always)]
            pub fn $getter(&self) -> Option<&$name> {
                // SAFETY: the wrapper is transparent, and its invariant is this kind.
                (self.kind() == Some(Kind::$name)).then(|| unsafe { self.cast() })
            }
        }
    )*};
}

records! {
    /// A block function or modifier. Its fields are the block, then what it captured.
    Closure as_closure;
    /// A train, or a modifier with its operands. Its fields are the three `parts`.
    Derived as_derived;
    /// Its fields are the list of names, then a value or a `Variable` for each.
    Namespace as_namespace;
    /// A variable that closures share. Programs see only its contents.
    Variable as_variable;
}

impl Closure {
    /// `block` must hold a `C`. `capture(i)` gives each capture.
    #[inline(always)]
    pub fn new<C: Code>(block: &Value, mut capture: impl FnMut(usize) -> Value) -> Closure {
        let code = block.stored::<C>().filter(|_| C::IS_BLOCK).expect("closures are made from blocks");
        let field = |index| if index == 0 { block.clone() } else { capture(index - 1) };
        Closure(record(Kind::Closure, 0, code.role(), 1 + code.capture_count(), field))
    }

    /// The block, as the value that keeps it alive.
    #[inline(always)]
    pub fn block_value(&self) -> &Value {
        // SAFETY: a closure's first field is its block.
        unsafe { &*self.field(0) }
    }

    /// The block's role, without a look at the block.
    #[inline(always)]
    pub fn is_function(&self) -> bool {
        self.0.header().is_some_and(|header| header.rank == Role::Function as u8)
    }

    #[inline(always)]
    pub fn code<C: Code>(&self) -> &C {
        const { assert!(C::IS_BLOCK) };
        // SAFETY: `new` checked that it is a block.
        unsafe { self.block_value().stored().unwrap_unchecked() }
    }

    #[inline(always)]
    pub fn captures(&self) -> &[Value] {
        // SAFETY: `self` keeps the record alive, and its fields never change.
        unsafe { fields(self.0.pointer()).get_unchecked(1..) }
    }
}

/// The rule that made a derived function, and so the meaning of its parts `[f, g, h]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum Form {
    /// `F _g`; `h` is nothing.
    Modifier1,
    /// `F _g_ H`
    Modifier2,
    /// `G H`; `f` is nothing.
    Atop,
    /// `F G H`
    Fork,
}

impl Derived {
    #[inline]
    pub fn new(form: Form, mut parts: [Value; 3]) -> Derived {
        Derived(record(Kind::Derived, form as u8, Role::Function, 3, |index| parts[index].take()))
    }

    /// `F _modifier`, as a value.
    pub fn modifier1(f: Value, modifier: impl Into<Value>) -> Value {
        Derived::new(Form::Modifier1, [f, modifier.into(), Value::NOTHING]).into()
    }

    /// `F _modifier_ G`, as a value.
    pub fn modifier2(f: Value, modifier: impl Into<Value>, g: Value) -> Value {
        Derived::new(Form::Modifier2, [f, modifier.into(), g]).into()
    }

    /// `F G H`, or `G H` if `f` is nothing, as a value.
    pub fn train(f: Value, g: Value, h: Value) -> Value {
        Derived::new(if f.is_nothing() { Form::Atop } else { Form::Fork }, [f, g, h]).into()
    }

    #[inline(always)]
    pub fn form(&self) -> Form {
        // SAFETY: the record is alive, and the byte was written from a `Form`.
        unsafe { std::mem::transmute::<u8, Form>((*self.0.pointer::<Header>()).variant) }
    }

    #[inline(always)]
    pub fn parts(&self) -> &[Value; 3] {
        // SAFETY: the record has three fields, which never change.
        unsafe { &*self.field(0).cast() }
    }

    /// The modifier and its operands, if a primitive modifier made this. A 1-modifier's second is nothing.
    #[inline(always)]
    pub fn primitive(&self) -> Option<(Prim, &Value, &Value)> {
        let [f, modifier, g] = self.parts();
        matches!(self.form(), Form::Modifier1 | Form::Modifier2).then_some((modifier.as_prim()?, f, g))
    }
}

impl Namespace {
    pub fn new<'a>(fields: impl IntoIterator<Item = (&'a str, Value)>) -> Namespace {
        let (names, mut values): (Vec<_>, Vec<_>) = fields.into_iter().map(|(n, v)| (Symbol::new(n), v)).unzip();
        Namespace::with_names(&Namespace::name_list(&names), |index| values[index].take())
    }

    /// The form in which namespaces keep their names. Those from one body share it.
    pub fn name_list(names: &[Symbol]) -> Array {
        let indices: Vec<i32> = names.iter().map(|name| name.0 as i32).collect();
        granted(|| Array::from_slice(&indices))
    }

    /// `slot(i)` gives the value or `Variable` for each name in a `name_list`.
    pub fn with_names(names: &Array, mut slot: impl FnMut(usize) -> Value) -> Namespace {
        let field = |index| if index == 0 { names.clone().into() } else { slot(index - 1) };
        Namespace(record(Kind::Namespace, 0, Role::Subject, 1 + names.count(), field))
    }

    /// This namespace's `name_list`.
    #[inline]
    pub fn name_value(&self) -> &Value {
        // SAFETY: a namespace's first field is its names.
        unsafe { &*self.field(0) }
    }

    /// A value or a `Variable` for each name.
    #[inline]
    pub fn slots(&self) -> &[Value] {
        // SAFETY: `self` keeps the record alive, and its fields never change.
        unsafe { &fields(self.0.pointer())[1..] }
    }

    #[inline]
    pub fn names(&self) -> impl Iterator<Item = Symbol> + '_ {
        Namespace::symbols(self.name_value().as_array().expect("a namespace's names are a list"))
    }

    /// Undoes `name_list`.
    #[inline]
    pub fn symbols(names: &Array) -> impl Iterator<Item = Symbol> + '_ {
        names.slice::<i32>().iter().map(|&index| Symbol(index as u32))
    }

    #[inline]
    pub fn position(&self, name: Symbol) -> Option<usize> {
        self.names().position(|own| own == name)
    }

    #[inline(always)]
    pub fn has_at(&self, position: usize, name: Symbol) -> bool {
        self.name_value().as_array().and_then(|names| names.slice().get(position)) == Some(&(name.0 as i32))
    }

    /// The field's current value, if the namespace has it.
    #[inline]
    pub fn get(&self, name: Symbol) -> Option<Value> {
        self.at(self.position(name)?)
    }

    /// The current value in a slot, if it is set.
    #[inline(always)]
    pub fn at(&self, position: usize) -> Option<Value> {
        let slot = &self.slots()[position];
        slot.as_variable().map_or_else(|| slot.clone(), Variable::get).present()
    }
}

impl Variable {
    /// The class of a program's top-level variables that never change once they are set.
    pub const FIXED: u8 = u8::MAX;

    /// The class of those that may lend their contents; see `loans`.
    pub const LENDER: u8 = rasher_frontend::bytecode::LENDER_CLASS;

    /// # Safety
    /// `object` must be a variable, with a reference count that includes the result unless that is never dropped.
    pub(crate) unsafe fn from_object(object: *mut Header) -> Variable {
        // SAFETY: the caller's promise.
        Variable(unsafe { Value::from_object(layout::OBJECT, object) })
    }

    /// A variable holding `value`, or an unset one if that is nothing.
    #[inline]
    pub fn new(value: Value) -> Variable {
        Variable::of_class(0, value)
    }

    /// As `new`. The compiler uses the class to tell variables apart without comparing them.
    #[inline]
    pub fn of_class(class: u8, mut value: Value) -> Variable {
        let variable = record(Kind::Variable, class, Role::Subject, 1, |_| value.take());
        cycles::track(&variable);
        Variable(variable)
    }

    #[inline(always)]
    pub fn class(&self) -> u8 {
        self.0.header().map_or(0, |header| header.variant)
    }

    /// The contents; nothing if the variable is unset.
    #[inline(always)]
    pub fn get(&self) -> Value {
        if self.peek() == layout::NOTHING {
            loans::recall(self);
        }
        // SAFETY: a variable has one field, and no reference to it outlives these methods.
        unsafe { (*self.field(0)).clone() }
    }

    #[inline(always)]
    pub fn is_set(&self) -> bool {
        self.peek() != layout::NOTHING || loans::is_out(self)
    }

    /// Changes a variable that is set.
    #[inline(always)]
    pub fn store(&self, value: Value) {
        if self.class() == Variable::LENDER && (value.is_array() || self.peek() == layout::NOTHING) {
            loans::store(self, value)
        } else {
            drop(self.replace(value))
        }
    }

    /// The bits of the contents, without a reference to them. They are nothing while the contents are lent.
    #[inline(always)]
    pub fn peek(&self) -> u64 {
        // SAFETY: as in `get`.
        unsafe { (*self.field(0)).bits() }
    }

    #[inline(always)]
    pub fn replace(&self, value: Value) -> Value {
        // SAFETY: as in `get`.
        unsafe { self.field(0).replace(value) }
    }
}

impl Value {
    /// Where the fields are, if this is a record.
    #[inline(always)]
    pub fn fields_address(&self) -> *const Value {
        std::ptr::with_exposed_provenance(self.address() + size_of::<Header>())
    }
}
