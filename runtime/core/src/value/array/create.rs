//! Making arrays.
//!
//! Most arrays are short lists, and making one is much of what a primitive on them costs. So a size that fits the
//! small free lists is found with one comparison, and everything else is out of line.

use std::slice;

use super::{Array, MAX_COUNT, MAX_RANK, Object, head_size};
use crate::error::{Result, bail};
use crate::value::heap::{self, Header, Kind};
use crate::value::{Elem, Element, Value, layout};

/// Small objects are a whole number of these.
pub(super) type Granule = [u8; heap::rounded(1)];

/// The number of elements in an array of this shape.
#[inline(always)]
pub fn element_count(shape: &[usize]) -> Result<usize> {
    match *shape {
        [count] if count <= MAX_COUNT => Ok(count),
        [rows, columns] if rows | columns <= const { MAX_COUNT.isqrt() } => Ok(rows * columns),
        _ => checked_count(shape),
    }
}

#[inline(never)]
fn checked_count(shape: &[usize]) -> Result<usize> {
    if shape.len() > MAX_RANK {
        bail!("An array can have at most {MAX_RANK} axes, but this one would have {}", shape.len());
    }
    let count = shape.iter().fold(1usize, |count, &length| count.saturating_mul(length));
    if count > MAX_COUNT || shape.iter().any(|&length| length > MAX_COUNT) {
        bail!("Out of memory: an array of shape {} is too large", crate::format::shape(shape));
    }
    Ok(count)
}

impl Array {
    /// A new array to be written. Boxed elements are `0`; others are arbitrary.
    #[inline(always)]
    pub fn new(elem: Elem, shape: &[usize]) -> Result<Array> {
        match *shape {
            [count] => Array::new_list(elem, count),
            [] => Ok(Array::new_unit(elem)),
            [rows, columns] => Array::new_table(elem, rows, columns),
            _ => Array::new_shaped(elem, shape),
        }
    }

    #[inline(never)]
    fn new_list(elem: Elem, count: usize) -> Result<Array> {
        Array::new_counted(elem, &[count], count)
    }

    #[inline]
    fn new_unit(elem: Elem) -> Array {
        let unit = Array::allocate_small(elem, 0, 1);
        // SAFETY: the only element is in the last granule, and all-zero bits are the number 0.
        unsafe { (*unit.raw()).count = 1 };
        unit
    }

    #[inline(never)]
    fn new_table(elem: Elem, rows: usize, columns: usize) -> Result<Array> {
        Array::new_counted(elem, &[rows, columns], element_count(&[rows, columns])?)
    }

    #[inline(never)]
    fn new_shaped(elem: Elem, shape: &[usize]) -> Result<Array> {
        Array::new_counted(elem, shape, checked_count(shape)?)
    }

    #[inline(always)]
    fn new_counted(elem: Elem, shape: &[usize], count: usize) -> Result<Array> {
        let mut array = Array::allocate(elem, shape.len(), count)?;
        array.write_shape(shape);
        // SAFETY: there is room for `count` elements, and all-zero bits are the number 0.
        unsafe {
            (*array.raw()).count = count;
            if elem == Elem::Boxed {
                array.start().write_bytes(0, count * size_of::<Value>());
            }
        }
        Ok(array)
    }

    /// A new array of zeros or null characters.
    pub fn zeroed(elem: Elem, shape: &[usize]) -> Result<Array> {
        let mut array = Array::new(elem, shape)?;
        if elem != Elem::Boxed {
            array.bytes_mut().fill(0);
        }
        Ok(array)
    }

    /// A new array whose elements `write` sets.
    #[inline(always)]
    pub fn build<T: Element>(shape: &[usize], write: impl FnOnce(&mut [T])) -> Result<Array> {
        let array = Array::new(T::ELEM, shape)?;
        // SAFETY: the array is new, and has this type.
        write(unsafe { slice::from_raw_parts_mut(array.start().cast(), array.count()) });
        Ok(array)
    }

    /// A new bit array whose words `write` sets. It may leave anything past the last bit.
    #[inline(always)]
    pub fn build_bits(shape: &[usize], write: impl FnOnce(&mut [u64])) -> Result<Array> {
        let array = Array::new(Elem::Bit, shape)?;
        let count = array.count();
        // SAFETY: the array is new, and bits take whole words.
        let words = unsafe { slice::from_raw_parts_mut(array.start().cast(), count.div_ceil(64)) };
        write(words);
        if let Some(last) = words.last_mut() {
            *last &= u64::MAX >> (count.wrapping_neg() % 64);
        }
        Ok(array)
    }

    /// A new list of a plain type, whose bytes `write` sets. It gets `spare` more elements to leave anything in, so
    /// that it can store whole vectors.
    #[inline(always)]
    pub fn build_plain(elem: Elem, count: usize, spare: usize, write: impl FnOnce(&mut [u8])) -> Result<Array> {
        assert!(elem.is_plain());
        let list = Array::new_list(elem, count.saturating_add(spare))?;
        // SAFETY: the list is new, and has room for this many.
        unsafe {
            (*list.raw()).count = count;
            write(slice::from_raw_parts_mut(list.start(), (count + spare) * elem.size()));
        }
        Ok(list)
    }

    /// A list of the elements, of which there must be at most `capacity`.
    #[inline(always)]
    pub fn collect<T: Element>(capacity: usize, elements: impl Iterator<Item = T>) -> Result<Array> {
        let list = Array::with_capacity(T::ELEM, capacity)?;
        let data = list.start().cast::<T>();
        let count = elements.fold(0, |index, element| {
            assert!(index < capacity);
            // SAFETY: there is room for it.
            unsafe { data.add(index).write(element) };
            index + 1
        });
        // SAFETY: that many are written.
        unsafe { (*list.raw()).count = count };
        Ok(list)
    }

    /// A list with so few elements that it comes from the free lists.
    #[inline(always)]
    pub fn small_list<T: Element>(count: usize, mut element: impl FnMut(usize) -> T) -> Array {
        let list = Array::allocate_small(T::ELEM, 1, count);
        let data = list.start().cast::<T>();
        // SAFETY: there is room for the elements, and the count includes them only once they are written.
        unsafe {
            (0..count).for_each(|index| data.add(index).write(element(index)));
            (*list.raw()).count = count;
        }
        list
    }

    /// An empty list that can grow to `capacity` elements in place.
    #[inline(always)]
    pub fn with_capacity(elem: Elem, capacity: usize) -> Result<Array> {
        Array::allocate(elem, 1, capacity)
    }

    /// An array with room for `capacity` elements, a count of zero and an unwritten shape. The last word of bits is
    /// zero.
    #[inline(always)]
    fn allocate(elem: Elem, rank: usize, capacity: usize) -> Result<Array> {
        if is_small(elem, rank, capacity) {
            Ok(Array::allocate_small(elem, rank, capacity))
        } else {
            Array::allocate_large(elem, rank, capacity)
        }
    }

    /// The data is whole granules, and the last is zero.
    #[inline(always)]
    pub(super) fn allocate_small(elem: Elem, rank: usize, capacity: usize) -> Array {
        const GRANULE_BITS: usize = 8 * size_of::<Granule>();
        assert!(is_small(elem, rank, capacity));
        let granules = (capacity << elem.log_width()).div_ceil(GRANULE_BITS);
        let size = head_size(rank) + granules * size_of::<Granule>();
        // SAFETY: `is_small` bounds the size. Without data, the last granule is part of the head, which comes next.
        unsafe {
            std::hint::assert_unchecked(size <= heap::SMALL);
            let object = heap::allocate(size);
            object.byte_add(size).cast::<Granule>().sub(1).write(Granule::default());
            Array::initialize(object, size, head_size(rank), elem, rank)
        }
    }

    #[inline(never)]
    fn allocate_large(elem: Elem, rank: usize, capacity: usize) -> Result<Array> {
        if capacity > MAX_COUNT {
            checked_count(&[capacity])?;
        }
        let (start, words) =
            (head_size(rank).next_multiple_of(heap::CACHE_LINE), (capacity * elem.width()).div_ceil(64));
        let size = heap::rounded(start + words * 8);
        let object = heap::try_allocate(size)?;
        // SAFETY: the allocation holds the head and the words.
        unsafe {
            if elem == Elem::Bit {
                object.byte_add(start).cast::<u64>().add(words).sub(1).write(0);
            }
            Ok(Array::initialize(object, size, start, elem, rank))
        }
    }

    /// # Safety
    /// `object` must be a new allocation of `size` bytes, with room for the head before `start`.
    #[inline(always)]
    unsafe fn initialize(object: *mut Header, size: usize, start: usize, elem: Elem, rank: usize) -> Array {
        // SAFETY: the caller's promise. The assembly is empty, but the compiler must assume that it wrote the data,
        // which makes the bytes arbitrary instead of undefined.
        unsafe {
            let data = object.cast::<u8>().add(start);
            std::arch::asm!("/* {0} */", in(reg) data, options(nostack, preserves_flags));
            let header = Header::new(Kind::Array, elem as u8, rank as u8, 0);
            object.cast::<Object>().write(Object {
                header,
                count: 0,
                data,
                extent: size as u64,
                fill: layout::NOTHING,
            });
            Array(Value::from_object(layout::ARRAY, object))
        }
    }

    #[inline(always)]
    pub(super) fn write_shape(&mut self, shape: &[usize]) {
        if shape.len() > 1 {
            // SAFETY: callers allocated room for a shape of this rank.
            unsafe { self.raw().add(1).cast::<usize>().copy_from(shape.as_ptr(), shape.len()) }
        }
    }
}

/// Whether an array with room for `capacity` elements comes from the small free lists.
#[inline(always)]
fn is_small(elem: Elem, rank: usize, capacity: usize) -> bool {
    heap::SMALL.checked_sub(head_size(rank)).is_some_and(|room| capacity <= (room * 8) >> elem.log_width())
}
