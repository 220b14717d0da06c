//! Making arrays from C's memory, and reading them.

use std::ffi::{c_char, c_int};
use std::ptr;

use rasher_system::argument::invalid;
use rasher_system::text;
use rasher_value::error::{Result, bail};
use rasher_value::{Array, Collector, Elem, Element, Value, element_count};

use super::Borrowed;
use super::errors::{checked, checked_value};
use super::values::check_code_point;

fn array(value: &Value) -> Result<&Array> {
    value.as_array().ok_or_else(|| invalid("The value", "an array", value))
}

/// C may pass any pointer for no items.
///
/// # Safety
/// Unless it is null, `start` must point to `count` items that outlive the result.
unsafe fn items<'a, T>(start: *const T, count: usize) -> Result<&'a [T]> {
    match count {
        0 => Ok(&[]),
        _ if start.is_null() => bail!("The pointer to {count} items is null"),
        // SAFETY: the caller's promise.
        _ => Ok(unsafe { std::slice::from_raw_parts(start, count) }),
    }
}

/// # Safety
/// Unless it is null, `out` must have room for the items.
unsafe fn write<T>(out: *mut T, items: impl ExactSizeIterator<Item = T>) -> Result<()> {
    if out.is_null() && items.len() > 0 {
        bail!("The buffer for {} items is null", items.len());
    }
    // SAFETY: the caller's promise. The iterators that come here are over arrays, so their lengths are true.
    items.enumerate().for_each(|(index, item)| unsafe { out.add(index).write(item) });
    Ok(())
}

#[unsafe(no_mangle)]
extern "C" fn bqn_bound(value: Borrowed) -> usize {
    checked("bqn_bound", || Ok(array(&value)?.count()))
}

#[unsafe(no_mangle)]
extern "C" fn bqn_rank(value: Borrowed) -> usize {
    checked("bqn_rank", || Ok(array(&value)?.rank()))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn bqn_shape(value: Borrowed, out: *mut usize) {
    // SAFETY: the caller gives room for the shape.
    checked("bqn_shape", || unsafe { write(out, array(&value)?.shape().iter().copied()) });
}

#[unsafe(no_mangle)]
extern "C" fn bqn_pick(value: Borrowed, index: usize) -> Value {
    checked_value("bqn_pick", || match array(&value)? {
        array if index < array.count() => Ok(array.get(index)),
        array => bail!("Index {index} is out of range for {} elements", array.count()),
    })
}

/// The result is a `BQNElType`.
#[unsafe(no_mangle)]
extern "C" fn bqn_directArrType(value: Borrowed) -> c_int {
    const DIRECT: [Elem; 7] = [Elem::I8, Elem::I16, Elem::I32, Elem::F64, Elem::C8, Elem::C16, Elem::C32];
    let elem = value.as_array().map(Array::elem);
    DIRECT.iter().position(|&direct| Some(direct) == elem).map_or(0, |index| index as c_int + 1)
}

fn direct<T: Element>(value: &Value) -> Result<*const T> {
    let Some(elements) = array(value)?.try_slice::<T>() else {
        bail!("The array is not stored in this type: ask bqn_directArrType first");
    };
    Ok(elements.as_ptr())
}

/// # Safety
/// As for `write`.
unsafe fn read<T: Element + Copy>(value: &Value, out: *mut T) -> Result<()> {
    let array = array(value)?;
    let fits = |elem: Elem| elem.join(T::ELEM) == T::ELEM;
    if array.count() == 0 {
        return Ok(());
    }
    if !fits(array.elem())
        && !fits(array.narrowest())
        && let Some(element) = array.iter().find(|element| T::from_value(element).is_none())
    {
        return Err(invalid("Each element", "one that the buffer's type holds", &element));
    }
    // SAFETY: the caller's promise.
    unsafe { write(out, array.clone().converted(T::ELEM)?.slice::<T>().iter().copied()) }
}

/// # Safety
/// As for `items`, with as many as the shape has.
unsafe fn make<T: Element>(shape: &[usize], start: *const T) -> Result<Array> {
    // SAFETY: the caller's promise.
    let elements = unsafe { items(start, element_count(shape)?) }?;
    let array = Array::build(shape, |out| out.clone_from_slice(elements))?;
    array.try_slice::<u32>().into_iter().flatten().try_for_each(|&code_point| check_code_point(code_point))?;
    Ok(array)
}

/// The four functions of each element type.
macro_rules! typed {
    ($($type:ty: $make_array:ident $make_list:ident $read:ident $direct:ident;)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $make_array(rank: usize, shape: *const usize, elements: *const $type) -> Value {
            // SAFETY: the caller passes the shape, and the elements for it.
            checked_value(stringify!($make_array), || unsafe { make(items(shape, rank)?, elements) })
        }

        #[unsafe(no_mangle)]
        unsafe extern "C" fn $make_list(length: usize, elements: *const $type) -> Value {
            // SAFETY: the caller passes this many elements.
            checked_value(stringify!($make_list), || unsafe { make(&[length], elements) })
        }

        #[unsafe(no_mangle)]
        unsafe extern "C" fn $read(value: Borrowed, out: *mut $type) {
            // SAFETY: the caller gives room for the elements.
            checked(stringify!($read), || unsafe { read(&value, out) });
        }

        #[unsafe(no_mangle)]
        extern "C" fn $direct(value: Borrowed) -> *const $type {
            checked(stringify!($direct), || direct(&value))
        }
    )*};
}

typed! {
    i8: bqn_makeI8Arr bqn_makeI8Vec bqn_readI8Arr bqn_directI8;
    i16: bqn_makeI16Arr bqn_makeI16Vec bqn_readI16Arr bqn_directI16;
    i32: bqn_makeI32Arr bqn_makeI32Vec bqn_readI32Arr bqn_directI32;
    f64: bqn_makeF64Arr bqn_makeF64Vec bqn_readF64Arr bqn_directF64;
    u8: bqn_makeC8Arr bqn_makeC8Vec bqn_readC8Arr bqn_directC8;
    u16: bqn_makeC16Arr bqn_makeC16Vec bqn_readC16Arr bqn_directC16;
    u32: bqn_makeC32Arr bqn_makeC32Vec bqn_readC32Arr bqn_directC32;
}

#[unsafe(no_mangle)]
unsafe extern "C" fn bqn_readObjArr(value: Borrowed, out: *mut Value) {
    // SAFETY: the caller gives room for the elements.
    checked("bqn_readObjArr", || unsafe { write(out, array(&value)?.iter()) });
}

/// # Safety
/// As for `make`. The caller gives up the elements.
unsafe fn gather(shape: &[usize], start: *const Value) -> Result<Array> {
    // SAFETY: the caller's promise.
    let elements = unsafe { items(start, element_count(shape)?) }?;
    let mut list = Collector::new(elements.len());
    for element in elements {
        // SAFETY: each is read once. It is freed even if there is no list to put it in.
        let element = unsafe { ptr::read(element) };
        if let Ok(list) = &mut list {
            list.push(element);
        }
    }
    list?.finish(shape)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn bqn_makeObjArr(rank: usize, shape: *const usize, elements: *const Value) -> Value {
    // SAFETY: the caller passes the shape, and gives up the elements for it.
    checked_value("bqn_makeObjArr", || unsafe { gather(items(shape, rank)?, elements) })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn bqn_makeObjVec(length: usize, elements: *const Value) -> Value {
    // SAFETY: the caller gives up this many elements.
    checked_value("bqn_makeObjVec", || unsafe { gather(&[length], elements) })
}

pub fn decode(bytes: &[u8]) -> Result<Value> {
    text::string(text::decode_utf8(bytes).or_else(|error| bail!("The text is {error}"))?)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn bqn_makeUTF8Str(length: usize, bytes: *const c_char) -> Value {
    // SAFETY: the caller passes this many bytes.
    checked_value("bqn_makeUTF8Str", || decode(unsafe { items(bytes.cast(), length) }?))
}
