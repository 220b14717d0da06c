//! Values as C lays them out in memory.

use std::mem::ManuallyDrop;
use std::rc::Rc;

use rasher_system::argument;
use rasher_system::argument::invalid;
use rasher_value::error::{Result, bail};
use rasher_value::format::describe;
use rasher_value::{Array, Collector, Elem, Value};

use super::pointer::Pointer;
use super::types::{Access, Kind, Scalar, Type};

/// A smaller list is copied even if C could read it in place. The copy ends in a null byte, in case it is a string.
const MIN_SHARED_BYTES: usize = 4096;

/// Zeroed memory, aligned for any type, with at least one byte to spare.
pub struct Buffer {
    words: Array,
    size: usize,
}

impl Buffer {
    pub fn new(size: usize) -> Result<Buffer> {
        Ok(Buffer { words: Array::zeroed(Elem::F64, &[size / 8 + 1])?, size })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.words.bytes()[..self.size]
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.words.bytes_mut()[..self.size]
    }
}

/// What a mutable pointer adds to the result.
enum Output {
    Object(Value),
    List { buffer: Buffer, count: usize, element: Rc<Type>, conversion: Option<Scalar> },
}

/// Writes values, and owns the memory that the pointers among them point to.
#[derive(Default)]
pub struct Writer {
    kept: Vec<Array>,
    outputs: Vec<Output>,
    /// A reference for each `a` that has been written.
    handles: Vec<Value>,
}

impl Writer {
    /// Writes `x` to `out`, which starts as zeros and has the size of the type.
    pub fn write(&mut self, of: &Type, x: &Value, out: &mut [u8]) -> Result<()> {
        match (&of.kind, of.conversion) {
            (Kind::Pointer(access, target @ Some(_)), _) | (Kind::Pointer(access, target), None) => {
                out.copy_from_slice(&self.address(of, *access, target.as_ref(), x)?.to_ne_bytes());
            }
            // Programs written for CBQN pass a pointer object for `*:i8`, as well as the bytes of an address.
            (Kind::Pointer(access, None), Some(_)) if Pointer::of(x).is_some() => {
                out.copy_from_slice(&self.address(of, *access, None, x)?.to_ne_bytes());
            }
            (_, Some(scalar)) if !(out.len() * 8).is_multiple_of(scalar.bits) => {
                bail!("{of} does not divide into elements of {scalar}")
            }
            (_, Some(scalar)) => scalar.write_list(sized(x, out.len() * 8 / scalar.bits, of)?, out)?,
            (Kind::Number(scalar), _) => scalar.write(x, 0, out)?,
            (Kind::Value, _) => {
                out.copy_from_slice(&x.bits().to_ne_bytes());
                self.handles.push(x.clone());
            }
            (Kind::Array(length, element), _) => self.write_list(element, sized(x, *length, of)?, out)?,
            (Kind::Struct(fields), _) => {
                for ((offset, field), x) in fields.iter().zip(sized(x, fields.len(), of)?.iter()) {
                    self.write(field, &x, &mut out[*offset..][..field.size()])?;
                }
            }
        }
        Ok(())
    }

    fn write_list(&mut self, element: &Type, list: &Array, out: &mut [u8]) -> Result<()> {
        if let Kind::Number(scalar) = element.kind {
            return scalar.write_list(list, out);
        }
        let size = element.size();
        list.iter().enumerate().try_for_each(|(index, x)| self.write(element, &x, &mut out[index * size..][..size]))
    }

    /// The address to pass for a pointer.
    fn address(&mut self, of: &Type, access: Access, target: Option<&Rc<Type>>, x: &Value) -> Result<usize> {
        if let Some(pointer) = Pointer::of(x).filter(|_| !access.is_allocated) {
            pointer.check_target(target)?;
            self.outputs.extend(access.is_returned.then(|| Output::Object(x.clone())));
            return Ok(pointer.address);
        }
        let Some(element) = target else { return Err(invalid("The value for *", "a pointer object", x)) };
        let (mut buffer, count);
        if access.is_allocated {
            count = argument::natural(x, "The length for ⥊")?;
            buffer = Buffer::new(count.saturating_mul(element.size()))?;
        } else {
            let not_list = || invalid(&format!("The value for {of}"), "a list or a pointer object", x);
            let list = x.as_array().ok_or_else(not_list)?;
            count = element_count(list, element, of.conversion)?;
            let scalar = of.conversion.or(if let Kind::Number(scalar) = element.kind { Some(scalar) } else { None });
            let is_usable = |bytes: &[u8]| {
                bytes.len() >= MIN_SHARED_BYTES && bytes.as_ptr().addr().is_multiple_of(element.layout.align())
            };
            if !access.is_mutable && scalar.is_some_and(|scalar| scalar.stores(list)) && is_usable(list.bytes()) {
                self.kept.push(list.clone());
                return Ok(list.bytes().as_ptr().expose_provenance());
            }
            buffer = Buffer::new(count.saturating_mul(element.size()))?;
            match scalar {
                Some(scalar) => scalar.write_list(list, buffer.bytes_mut())?,
                None => self.write_list(element, list, buffer.bytes_mut())?,
            }
        }
        let address = buffer.words.bytes_mut().as_mut_ptr().expose_provenance();
        if access.is_returned {
            self.outputs.push(Output::List { buffer, count, element: element.clone(), conversion: of.conversion });
        } else {
            self.kept.push(buffer.words);
        }
        Ok(address)
    }

    /// Makes each `a` that has been written C's to free. Until then, an error frees them.
    pub fn hand_over(&mut self) {
        self.handles.drain(..).for_each(std::mem::forget);
    }

    /// Whether any pointer that was written is valid only as long as this writer.
    pub fn owns_memory(&self) -> bool {
        !self.kept.is_empty() || self.outputs.iter().any(|output| matches!(output, Output::List { .. }))
    }

    /// The contents of the mutable pointers that are returned.
    ///
    /// # Safety
    /// As for `take`.
    pub unsafe fn into_outputs(self) -> Result<Vec<Value>> {
        let value = |output: &Output| match output {
            Output::Object(pointer) => Ok(pointer.clone()),
            Output::List { buffer, conversion: Some(scalar), .. } => scalar.read_list(buffer.bytes()),
            // SAFETY: the caller's promise. The list has been read before its references are given up.
            Output::List { buffer, count, element, .. } => unsafe {
                let list = read_list(element, *count, buffer.bytes());
                release_list(element, buffer.bytes());
                list
            },
        };
        // Each is taken, even after one has failed.
        self.outputs.iter().map(value).collect::<Vec<_>>().into_iter().collect()
    }
}

fn sized<'a>(x: &'a Value, length: usize, of: &Type) -> Result<&'a Array> {
    let Some(list) = x.as_array().filter(|list| list.shape() == [length]) else {
        bail!("The value for {of} must be a list of length {length}, but it is {}", describe(x));
    };
    Ok(list)
}

/// How many C values a list makes.
fn element_count(list: &Array, element: &Type, conversion: Option<Scalar>) -> Result<usize> {
    let Some(scalar) = conversion else { return Ok(list.count()) };
    let (bits, element_bits) = (list.count() * scalar.bits, element.size() * 8);
    if !bits.is_multiple_of(element_bits) {
        bail!("{} elements of {scalar} do not make a whole number of {element}", list.count());
    }
    Ok(bits / element_bits)
}

fn word(bytes: &[u8]) -> u64 {
    u64::from_ne_bytes(bytes.try_into().expect("pointers and values have eight bytes"))
}

/// The value in `bytes`, which has the size of the type.
///
/// # Safety
/// Wherever the type has an `a`, the bytes must hold a live value.
pub unsafe fn read(of: &Type, bytes: &[u8]) -> Result<Value> {
    match (&of.kind, of.conversion) {
        (Kind::Pointer(_, target @ Some(_)), _) | (Kind::Pointer(_, target), None) => {
            Ok(Pointer::new(word(bytes) as usize, target.clone()).into_value())
        }
        (_, Some(scalar)) => scalar.read_list(bytes),
        (Kind::Number(scalar), _) => scalar.read(0, bytes),
        // SAFETY: the caller's promise. The memory keeps its own reference.
        (Kind::Value, _) => Ok(Value::clone(&ManuallyDrop::new(unsafe { Value::from_bits(word(bytes)) }))),
        // SAFETY: the caller's promise.
        (Kind::Array(length, element), _) => unsafe { read_list(element, *length, bytes) },
        (Kind::Struct(fields), _) => {
            // SAFETY: the caller's promise.
            let field = |(offset, field): &(usize, Rc<Type>)| unsafe { read(field, &bytes[*offset..][..field.size()]) };
            Ok(Array::list(&mut fields.iter().map(field).collect::<Result<Vec<_>>>()?).into())
        }
    }
}

/// # Safety
/// As for `read`.
unsafe fn read_list(element: &Type, count: usize, bytes: &[u8]) -> Result<Value> {
    if let Kind::Number(scalar) = element.kind {
        return scalar.read_list(bytes);
    }
    let (mut list, size) = (Collector::new(count)?, element.size());
    for index in 0..count {
        // SAFETY: the caller's promise.
        list.push(unsafe { read(element, &bytes[index * size..][..size]) }?);
    }
    Ok(list.finish_list().into())
}

/// As `read`, from memory that C has given up.
///
/// # Safety
/// Wherever the type has an `a`, the bytes must own a reference to a value. They own none afterwards.
pub unsafe fn take(of: &Type, bytes: &[u8]) -> Result<Value> {
    // SAFETY: the caller's promise. The value has references of its own before those of the bytes are given up.
    unsafe {
        let value = read(of, bytes);
        release(of, bytes);
        value
    }
}

/// # Safety
/// As for `take`.
unsafe fn release(of: &Type, bytes: &[u8]) {
    // SAFETY: the caller's promise. The parts do not overlap, so each reference is given up once.
    unsafe {
        match &of.kind {
            Kind::Number(_) | Kind::Pointer(..) => {}
            Kind::Value => drop(Value::from_bits(word(bytes))),
            Kind::Array(_, element) => release_list(element, bytes),
            Kind::Struct(fields) => fields.iter().for_each(|(at, field)| release(field, &bytes[*at..][..field.size()])),
        }
    }
}

/// # Safety
/// As for `take`.
unsafe fn release_list(element: &Type, bytes: &[u8]) {
    if element.size() > 0 && !matches!(element.kind, Kind::Number(_)) {
        // SAFETY: the caller's promise.
        bytes.chunks_exact(element.size()).for_each(|bytes| unsafe { release(element, bytes) });
    }
}
