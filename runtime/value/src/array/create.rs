//! Making arrays.
//!
//! Most arrays are short lists, and making one is much of what a primitive on them costs. So a size that fits the
//! small free lists is found with a few instructions, and everything else is out of line.

use std::slice;

use rasher_kernels::ColumnMut;

use super::{Array, MAX_COUNT, MAX_RANK, Object, clear_tail, head_size};
use crate::error::{Result, bail};
use crate::heap::Header;
use crate::{Elem, Element, Value, heap, layout};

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

/// More values are cleared faster by a call.
const MAX_CLEARED_INLINE: usize = 32;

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
        if let Some(size) = small_size(elem, 1, count).filter(|_| elem != Elem::Boxed)
            && let Some(object) = heap::reuse_small(size)
        {
            // SAFETY: that is the size, and the elements are not values.
            return Ok(unsafe { Array::initialize_small(object, elem, 1, count, size) });
        }
        if elem == Elem::Boxed && count <= MAX_CLEARED_INLINE {
            Array::blank_values(count)
        } else if let Some(list) = Array::reused_medium(elem, 1, count) {
            Ok(list)
        } else {
            Array::new_other_list(elem, count)
        }
    }

    #[inline(never)]
    fn new_other_list(elem: Elem, count: usize) -> Result<Array> {
        Array::new_counted(elem, &[count], count)
    }

    #[inline]
    fn new_unit(elem: Elem) -> Array {
        // SAFETY: the only element is in the last granule, and all-zero bits are the number 0.
        unsafe { Array::allocate_small(elem, 0, 1, head_size(0) + size_of::<Granule>()) }
    }

    #[inline(never)]
    fn new_table(elem: Elem, rows: usize, columns: usize) -> Result<Array> {
        let count = rows.wrapping_mul(columns);
        if let Some(size) = small_size(elem, 2, count).filter(|_| elem != Elem::Boxed && (rows | columns) >> 16 == 0)
            && let Some(object) = heap::reuse_small(size)
        {
            // SAFETY: that is the size, and the elements are not values.
            let mut table = unsafe { Array::initialize_small(object, elem, 2, count, size) };
            table.write_shape(&[rows, columns]);
            return Ok(table);
        }
        if (rows | columns) >> 16 == 0
            && let Some(mut table) = Array::reused_medium(elem, 2, count)
        {
            table.write_shape(&[rows, columns]);
            return Ok(table);
        }
        Array::new_other_table(elem, rows, columns)
    }

    /// As `new_counted` without the shape, for rank 2 at most, if the array is not boxed or small and a free list has one.
    #[inline(always)]
    fn reused_medium(elem: Elem, rank: usize, count: usize) -> Option<Array> {
        const { assert!(head_size(2) <= heap::CACHE_LINE) };
        if elem == Elem::Boxed || count > MAX_COUNT || small_size(elem, rank, count).is_some() {
            return None;
        }
        let words = (count * elem.width() + 63) >> 6;
        let (object, size) = heap::reuse_medium(heap::CACHE_LINE + words * 8)?;
        // SAFETY: there is room for the head and the words, which are not values.
        unsafe {
            object.byte_add(heap::CACHE_LINE).cast::<u64>().add(words - 1).write(0);
            Some(Array::initialize(object, size, heap::CACHE_LINE, elem, rank, count))
        }
    }

    #[inline(never)]
    fn new_other_table(elem: Elem, rows: usize, columns: usize) -> Result<Array> {
        Array::new_counted(elem, &[rows, columns], element_count(&[rows, columns])?)
    }

    #[inline(never)]
    fn new_shaped(elem: Elem, shape: &[usize]) -> Result<Array> {
        Array::new_counted(elem, shape, checked_count(shape)?)
    }

    #[inline(always)]
    fn new_counted(elem: Elem, shape: &[usize], count: usize) -> Result<Array> {
        // SAFETY: there is room for `count` elements, and all-zero bits are the number 0.
        unsafe {
            let mut array = Array::allocate(elem, shape.len(), count, count)?;
            array.write_shape(shape);
            if elem == Elem::Boxed {
                array.start().write_bytes(0, count * size_of::<Value>());
            }
            Ok(array)
        }
    }

    /// A boxed list of zeros, which need not be dropped when they are replaced.
    #[inline(always)]
    pub fn blank_values(count: usize) -> Result<Array> {
        if count > MAX_CLEARED_INLINE {
            return Array::new_other_list(Elem::Boxed, count);
        }
        // SAFETY: the data is whole granules, and all-zero bits are the number 0.
        unsafe {
            let size = head_size(1) + count.div_ceil(2) * size_of::<Granule>();
            let object = heap::allocate_small(size);
            for at in (head_size(1)..size).step_by(size_of::<Granule>()) {
                object.byte_add(at).cast::<Granule>().write(Granule::default());
                rasher_kernels::stay_scalar();
            }
            Ok(Array::initialize(object, size, head_size(1), Elem::Boxed, 1, count))
        }
    }

    /// A boxed list of `count` references to one value.
    pub fn copies(count: usize, value: &Value) -> Result<Array> {
        let list = Array::with_capacity(Elem::Boxed, count)?;
        if let Some(header) = value.header() {
            header.references.set(header.references.get() + count);
        }
        // SAFETY: there is room, and each copy has been counted.
        unsafe {
            slice::from_raw_parts_mut(list.start().cast::<u64>(), count).fill(value.bits());
            (*list.raw()).count = count;
        }
        Ok(list)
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
        let words = unsafe { slice::from_raw_parts_mut(array.start().cast(), array.word_count()) };
        write(words);
        clear_tail(words, count);
        Ok(array)
    }

    /// A new array that is not boxed, for a kernel to `write`. It comes with what that gives.
    #[inline(always)]
    pub fn build_column<R>(elem: Elem, shape: &[usize], write: impl FnOnce(ColumnMut) -> R) -> Result<(Array, R)> {
        assert!(elem != Elem::Boxed);
        let array = Array::new(elem, shape)?;
        // SAFETY: the array is new, and has this type.
        let outcome = write(unsafe { ColumnMut::from_raw(elem.lanes(), array.start(), array.count()) });
        if elem == Elem::Bit {
            // SAFETY: likewise, and bits take whole words.
            clear_tail(unsafe { slice::from_raw_parts_mut(array.start().cast(), array.word_count()) }, array.count());
        }
        Ok((array, outcome))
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
        let size = small_size(T::ELEM, 1, count).expect("the list is small");
        // SAFETY: there is room for the elements, and the count includes them only once they are written.
        unsafe {
            let list = Array::allocate_small(T::ELEM, 1, 0, size);
            let data = list.start().cast::<T>();
            for index in 0..count {
                data.add(index).write(element(index));
            }
            (*list.raw()).count = count;
            list
        }
    }

    /// A small array with the shape of this one, which must have rank 2 at most. `write` gets its data in whole chunks
    /// of a granule each, and may leave anything past the last element unless those are bits.
    #[inline(always)]
    pub fn build_like<C: bytemuck::Pod, R>(&self, elem: Elem, write: impl FnOnce(&mut [C]) -> R) -> (Array, R) {
        const { assert!(size_of::<C>() == size_of::<Granule>()) };
        let (rank, count) = (self.rank(), self.count());
        let (start, chunks) =
            (if rank > 1 { head_size(2) } else { head_size(1) }, count.div_ceil(8 * size_of::<C>() / elem.width()));
        let size = start + chunks * size_of::<C>();
        assert!(elem != Elem::Boxed && rank <= 2 && chunks <= (heap::SMALL - head_size(2)) / size_of::<C>());
        // SAFETY: there is room for the shape and the chunks, which are not values.
        unsafe {
            let object = heap::allocate_small(size);
            if rank > 1 {
                object.byte_add(head_size(1)).cast::<[usize; 2]>().write(self.raw().add(1).cast::<[usize; 2]>().read());
            }
            let array = Array::initialize(object, size, start, elem, rank, count);
            (array, write(slice::from_raw_parts_mut(object.byte_add(start).cast(), chunks)))
        }
    }

    /// A unique copy of a small array, if its data is its own and is not boxed.
    #[inline(always)]
    pub(crate) fn small_copy(&self) -> Option<Array> {
        const MAX_SIZE: usize = 512;
        let Object { header, extent, count, .. } = self.object();
        let (size, start) = (*extent as usize, self.start().addr().wrapping_sub(self.0.address()));
        let is_snug = || size - start < self.byte_count() + 4 * size_of::<Granule>();
        if header.is_view || self.elem() == Elem::Boxed || size > MAX_SIZE || !is_snug() {
            return None;
        }
        // SAFETY: the new allocation is like the old, and what follows the object in that owns nothing.
        unsafe {
            let object = heap::allocate_small(size);
            for at in (size_of::<Object>()..size).step_by(size_of::<Granule>()) {
                object.byte_add(at).cast::<Granule>().write(self.raw().byte_add(at).cast::<Granule>().read());
                rasher_kernels::stay_scalar();
            }
            Some(Array::initialize(object, size, start, self.elem(), self.rank(), *count))
        }
    }

    /// A list of a few of a boxed array's elements, with its fill.
    #[inline(always)]
    pub(crate) fn few_values(&self, start: usize, count: usize) -> Option<Array> {
        let values = self.try_slice::<Value>().filter(|_| count <= MAX_CLEARED_INLINE)?.get(start..start + count)?;
        // SAFETY: the data is whole granules, and every element is written before the head is.
        unsafe {
            let size = head_size(1) + count.div_ceil(2) * size_of::<Granule>();
            let object = heap::allocate_small(size);
            for (index, value) in values.iter().enumerate() {
                object.byte_add(head_size(1)).cast::<Value>().add(index).write(value.clone());
                rasher_kernels::stay_scalar();
            }
            let list = Array::initialize(object, size, head_size(1), Elem::Boxed, 1, count);
            if let Some(like) = self.fill_source() {
                (*list.raw()).fill = like.clone().into_bits();
            }
            Some(list)
        }
    }

    /// As `small_copy`, in a shape with the same count.
    #[inline(always)]
    pub(super) fn small_reshaped(&self, shape: &[usize]) -> Option<Array> {
        const MAX_BYTES: usize = 256;
        let (bytes, start) = (heap::rounded(self.byte_count()), head_size(shape.len()));
        let is_aligned = !self.object().header.is_view && self.start().addr().is_multiple_of(size_of::<Granule>());
        if !is_aligned || self.elem() == Elem::Boxed || bytes > MAX_BYTES || shape.len() > 4 {
            return None;
        }
        // SAFETY: both allocations end with a granule, and the elements own nothing.
        unsafe {
            let object = heap::allocate_small(start + bytes);
            for at in (0..bytes).step_by(size_of::<Granule>()) {
                object.byte_add(start + at).cast::<Granule>().write(self.start().add(at).cast::<Granule>().read());
                rasher_kernels::stay_scalar();
            }
            let mut copy = Array::initialize(object, start + bytes, start, self.elem(), shape.len(), self.count());
            copy.write_shape(shape);
            Some(copy)
        }
    }

    /// As `small_list`, from chunks of a granule each. The last may have anything past the end of the list.
    #[inline(always)]
    pub fn from_chunks<T: Element + Copy, const N: usize>(count: usize, mut next: impl FnMut() -> [T; N]) -> Array {
        const { assert!(size_of::<[T; N]>() == size_of::<Granule>()) };
        let size = small_size(T::ELEM, 1, count).expect("the list is small");
        // SAFETY: the data is whole granules, and the elements own nothing.
        unsafe {
            let object = heap::allocate_small(size);
            for index in 0..count.div_ceil(N) {
                object.byte_add(head_size(1)).cast::<[T; N]>().add(index).write(next());
                rasher_kernels::stay_scalar();
            }
            Array::initialize(object, size, head_size(1), T::ELEM, 1, count)
        }
    }

    /// A list of the low `count` bits of a word, which are from 1 to 64.
    #[inline(always)]
    pub fn small_bits(count: usize, word: u64) -> Array {
        assert!((1..=64).contains(&count));
        // SAFETY: there is a granule for the word.
        unsafe {
            let list = Array::allocate_small(Elem::Bit, 1, count, head_size(1) + size_of::<Granule>());
            list.start().cast::<u64>().write(word & u64::MAX >> (64 - count));
            list
        }
    }

    /// An empty list that can grow to `capacity` elements in place.
    #[inline(always)]
    pub fn with_capacity(elem: Elem, capacity: usize) -> Result<Array> {
        // SAFETY: it has no elements.
        unsafe { Array::allocate(elem, 1, 0, capacity) }
    }

    /// An array of `count` elements with room for `capacity`. The last word that bits have room for is zero.
    ///
    /// # Safety
    /// `count` must not exceed `capacity`. The shape and any values must be written before they are used.
    #[inline(always)]
    unsafe fn allocate(elem: Elem, rank: usize, count: usize, capacity: usize) -> Result<Array> {
        if let Some(size) = small_size(elem, rank, capacity) {
            // SAFETY: the caller's promise.
            return Ok(unsafe { Array::allocate_small(elem, rank, count, size) });
        }
        if capacity > MAX_COUNT {
            checked_count(&[capacity])?;
        }
        let (start, words) = (head_size(rank).next_multiple_of(heap::CACHE_LINE), (capacity * elem.width() + 63) >> 6);
        let size = heap::rounded(start + words * 8);
        let object = heap::try_allocate(size)?;
        // SAFETY: the allocation holds the head and the words. Without any, this is part of the head, which comes next.
        unsafe {
            if elem == Elem::Bit {
                object.byte_add(start).cast::<u64>().add(words).sub(1).write(0);
            }
            Ok(Array::initialize(object, size, start, elem, rank, count))
        }
    }

    /// The data is whole granules, and the last is zero.
    ///
    /// # Safety
    /// As for `allocate`, and `size` must be the `small_size` for the capacity.
    #[inline(always)]
    pub(super) unsafe fn allocate_small(elem: Elem, rank: usize, count: usize, size: usize) -> Array {
        // SAFETY: the caller's promise.
        unsafe { Array::initialize_small(heap::allocate_small(size), elem, rank, count, size) }
    }

    /// # Safety
    /// As for `allocate_small`, and `object` must be a new allocation of that size.
    #[inline(always)]
    unsafe fn initialize_small(object: *mut Header, elem: Elem, rank: usize, count: usize, size: usize) -> Array {
        // SAFETY: the caller's promise. Without data, the last granule is part of the head, which comes next.
        unsafe {
            object.byte_add(size).cast::<Granule>().sub(1).write(Granule::default());
            Array::initialize(object, size, head_size(rank), elem, rank, count)
        }
    }

    /// # Safety
    /// `object` must be a new allocation of `size` bytes, with room for the head before `start`.
    #[inline(always)]
    pub(super) unsafe fn initialize(
        object: *mut Header,
        size: usize,
        start: usize,
        elem: Elem,
        rank: usize,
        count: usize,
    ) -> Array {
        // SAFETY: the caller's promise. The assembly is empty, but the compiler must assume that it wrote the data,
        // which makes the bytes arbitrary instead of undefined.
        unsafe {
            let data = object.cast::<u8>().add(start);
            std::arch::asm!("/* {0} */", in(reg) data, options(nostack, preserves_flags));
            let header = Header::of_array(elem, rank);
            object.cast::<Object>().write(Object { header, count, data, extent: size as u64, fill: layout::NOTHING });
            Array(Value::from_object(layout::ARRAY, object))
        }
    }

    #[inline(always)]
    pub(super) fn write_shape(&mut self, shape: &[usize]) {
        if shape.len() > 1 {
            // SAFETY: callers allocated room for a shape of this rank.
            let axes = unsafe { slice::from_raw_parts_mut(self.raw().add(1).cast::<usize>(), shape.len()) };
            // A shape is too short for a call, and has often just been stored an axis at a time.
            (axes[0], axes[1]) = (shape[0], shape[1]);
            for (axis, &length) in axes[2..].iter_mut().zip(&shape[2..]) {
                *axis = length;
                rasher_kernels::stay_scalar();
            }
        }
    }
}

/// The size of an array with room for `capacity` elements, if it comes from the small free lists.
#[inline(always)]
pub(super) fn small_size(elem: Elem, rank: usize, capacity: usize) -> Option<usize> {
    let bytes = capacity.wrapping_mul(elem.width()).wrapping_add(8 * size_of::<Granule>() - 1) / 8;
    let size = head_size(rank) + bytes / size_of::<Granule>() * size_of::<Granule>();
    (capacity <= 8 * heap::SMALL && size <= heap::SMALL).then_some(size)
}
