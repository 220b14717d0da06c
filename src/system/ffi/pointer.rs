//! Pointer objects: namespaces whose functions all hold one address, type and stride.

use std::rc::Rc;

use rasher_system::argument;
use rasher_system::argument::invalid;
use rasher_system::function::{attribute, no_left};
use rasher_value::error::{Result, bail};
use rasher_value::{Array, Namespace, Symbol, Value, heap};
use rasher_vm::Vm;
use rasher_vm::native::{Native, NativeValue};

use super::marshal::{self, Buffer, Writer};
use super::types::Type;

/// No system maps the first page, so an address in it came from a null pointer.
const NULL_PAGE: usize = 4096;

#[derive(Clone)]
pub struct Pointer {
    pub address: usize,
    /// `None` if the pointer is untyped.
    element: Option<Rc<Type>>,
    stride: usize,
}

type Operation = fn(&Pointer, Option<Value>, &Value) -> Result<Value>;

const OPERATIONS: [(&str, Operation); 6] = [
    ("Read", |pointer, w, x| no_left(w).and_then(|()| pointer.read(x))),
    ("Write", |pointer, w, x| pointer.write(&w.unwrap_or(0.into()), x).map(|()| 1.into())),
    ("Cast", |pointer, w, x| no_left(w).and_then(|()| pointer.cast(x))),
    ("Add", |pointer, w, x| no_left(w).and_then(|()| pointer.moved(x, "𝕩", 1)).map(Pointer::into_value)),
    ("Sub", |pointer, w, x| no_left(w).and_then(|()| pointer.subtract(x))),
    ("Field", |pointer, w, x| no_left(w).and_then(|()| pointer.field(x))),
];

thread_local! {
    static NAMES: Array = Namespace::name_list(&OPERATIONS.map(|(name, _)| Symbol::new(name)));
}

struct Method {
    pointer: Pointer,
    index: usize,
}

impl Native for Method {
    fn name(&self) -> String {
        format!("(pointer).{}", OPERATIONS[self.index].0)
    }

    fn call(&self, _: &mut Vm, _: &[&Value], w: Option<Value>, x: Value) -> Result<Value> {
        OPERATIONS[self.index].1(&self.pointer, w, &x).map_err(|error| attribute(&self.name(), error))
    }
}

impl Pointer {
    pub fn new(address: usize, element: Option<Rc<Type>>) -> Pointer {
        Pointer { address, stride: element.as_deref().map_or(0, Type::size), element }
    }

    pub fn into_value(self) -> Value {
        let method = |index| Value::native(Method { pointer: self.clone(), index });
        NAMES.with(|names| Namespace::with_names(names, method)).into()
    }

    /// Undoes `into_value`.
    pub fn of(x: &Value) -> Option<&Pointer> {
        let namespace = x.as_namespace()?;
        let is_own = NAMES.with(|names| names.as_value().bits() == namespace.name_value().bits());
        Some(&namespace.slots().first().filter(|_| is_own)?.downcast::<Method>()?.pointer)
    }

    /// Fails unless this may be passed as a pointer to `target`.
    pub fn check_target(&self, target: Option<&Rc<Type>>) -> Result<()> {
        match self.element.as_ref().zip(target) {
            Some((own, target)) if !own.is_compatible(target) => {
                bail!("A pointer to {target} is needed, but this one points to {own}")
            }
            _ => Ok(()),
        }
    }

    fn element(&self) -> Result<&Rc<Type>> {
        let Some(element) = &self.element else { bail!("The pointer is untyped; give it a type with Cast") };
        Ok(element)
    }

    fn moved(&self, offset: &Value, what: &str, direction: i64) -> Result<Pointer> {
        self.element()?;
        let steps = direction * argument::integer(offset, what)?;
        let distance = (steps as isize).checked_mul(self.stride as isize);
        let address = distance.map(|distance| self.address.wrapping_add_signed(distance));
        Ok(Pointer {
            address: address.ok_or_else(|| invalid(what, "an offset within memory", offset))?,
            ..self.clone()
        })
    }

    /// The memory of the element at an offset.
    fn place(&self, offset: &Value, what: &str) -> Result<*mut [u8]> {
        let address = self.moved(offset, what, 1)?.address;
        if self.address.min(address) < NULL_PAGE {
            bail!("The pointer is null");
        }
        // It is about to be copied.
        let size = self.element()?.size();
        heap::check_available(size)?;
        Ok(std::ptr::slice_from_raw_parts_mut(std::ptr::with_exposed_provenance_mut(address), size))
    }

    fn read(&self, offset: &Value) -> Result<Value> {
        // SAFETY: by using a pointer, the program vouches for the memory behind it, and for each `a` there.
        unsafe { marshal::read(self.element()?, &*self.place(offset, "𝕩")?) }
    }

    fn write(&self, offset: &Value, x: &Value) -> Result<()> {
        let place = self.place(offset, "𝕨")?;
        let (mut writer, mut buffer) = (Writer::default(), Buffer::new(place.len())?);
        writer.write(self.element()?, x, buffer.bytes_mut())?;
        if writer.owns_memory() {
            bail!("A pointer in 𝕩 must be a pointer object, because a list has no lasting address");
        }
        writer.hand_over();
        // SAFETY: as in `read`. The buffer is new, so it is no part of that memory.
        unsafe { (*place).copy_from_slice(buffer.bytes()) };
        Ok(())
    }

    fn cast(&self, x: &Value) -> Result<Value> {
        let text = argument::string(x, "𝕩")?;
        let element = (!text.is_empty()).then(|| Type::parse(&text)).transpose()?;
        if element.as_ref().is_some_and(|element| element.count_pointers(|access| access.is_mutable) > 0) {
            bail!("& and ⥊ can be used only in the arguments of a function, but the type is \"{text}\"");
        }
        Ok(Pointer::new(self.address, element).into_value())
    }

    fn subtract(&self, x: &Value) -> Result<Value> {
        let Some(other) = Pointer::of(x) else { return self.moved(x, "𝕩", -1).map(Pointer::into_value) };
        other.element().and_then(|_| other.check_target(Some(self.element()?)))?;
        if self.stride != other.stride {
            bail!("The pointers must have the same stride, but they have {} and {}", self.stride, other.stride);
        }
        let (distance, stride) = (self.address.wrapping_sub(other.address) as i64, self.stride as i64);
        if distance.checked_rem(stride) != Some(0) {
            bail!("The pointers are {distance} bytes apart, which is not a multiple of their stride, {stride}");
        }
        Ok((distance / stride).into())
    }

    fn field(&self, x: &Value) -> Result<Value> {
        let (element, index) = (self.element()?, argument::natural(x, "𝕩")?);
        let Some((offset, field)) = element.part(index) else { bail!("{element} has no field {index}") };
        Ok(Pointer { address: self.address.wrapping_add(offset), element: Some(field.clone()), ..*self }.into_value())
    }
}
