//! Arrays: their layout, and safe access to it.
//!
//! An array is one allocation: an `Object`, then the shape if the rank is 2 or more, then the data. A view has
//! no data of its own and keeps its owner alive. Only an array that is `unique` may be written.
//!
//! Invariants: bits past the end of a bit array's last word are zero; boxed data always holds valid values;
//! 32-bit characters are at most `MAX_CODE_POINT`.

use std::mem::ManuallyDrop;
use std::slice;

use self::offsets::LIKE_FIRST;
use super::heap::{self, Dead, Header, Kind};
use super::{Bits, Data, Elem, Element, Value, layout};
use crate::error::{Result, bail};
use crate::with_element;

pub const MAX_RANK: usize = 255;
/// No array has an axis or a count beyond this, so lengths are exact as doubles and their sums cannot overflow.
const MAX_COUNT: usize = 1 << 53;
/// A selection with fewer bytes is copied: that costs no more than a view, and does not pin its source.
const MIN_VIEW_BYTES: usize = 256;

#[repr(C)]
struct Object {
    header: Header,
    count: usize,
    data: *mut u8,
    /// The size of the allocation; in a view, the bits of the owner.
    extent: u64,
    fill: u64,
}

pub(super) mod offsets {
    use std::mem::offset_of;

    use super::Object;

    pub const COUNT: i32 = offset_of!(Object, count) as i32;
    pub const DATA: i32 = offset_of!(Object, data) as i32;
    pub const IS_VIEW: i32 = offset_of!(Object, header.is_view) as i32;
    /// The size of the allocation, unless the array is a view.
    pub const EXTENT: i32 = offset_of!(Object, extent) as i32;
    pub const FILL: i32 = offset_of!(Object, fill) as i32;
    /// The fill of a boxed array whose fill depends on its first element.
    pub const LIKE_FIRST: u64 = crate::value::layout::NOTHING + 2;
    /// The shape of an array of rank 2 or more.
    pub const SHAPE: i32 = size_of::<Object>() as i32;
}

/// What is known of a boxed array's fill element. Typed arrays have `0` or `' '` and store nothing.
#[derive(Clone, Debug)]
pub enum Fill {
    Unknown,
    /// The fill is this value with its numbers made `0` and its characters `' '`, worked out on demand.
    Like(Value),
    /// As `Like`, for the array's first element. It holds no second reference to that element.
    LikeFirst,
}

/// The number of elements in an array of this shape.
pub fn element_count(shape: &[usize]) -> Result<usize> {
    if shape.len() > MAX_RANK {
        bail!("An array can have at most {MAX_RANK} axes, but this one would have {}", shape.len());
    }
    let count = shape.iter().fold(1usize, |count, &length| count.saturating_mul(length));
    if count > MAX_COUNT || shape.iter().any(|&length| length > MAX_COUNT) {
        bail!("Out of memory: an array of shape {} is too large", crate::format::shape(shape));
    }
    Ok(count)
}

#[derive(Clone, Debug)]
#[repr(transparent)]
pub struct Array(pub(super) Value);

/// The size of an object with the shape of this rank, and no data.
#[inline(always)]
fn head_size(rank: usize) -> usize {
    if rank > 1 { heap::rounded(size_of::<Object>() + rank * 8) } else { size_of::<Object>() }
}

impl Array {
    /// A new array to be written. Boxed elements are `0`; others are arbitrary.
    #[inline(always)]
    pub fn new(elem: Elem, shape: &[usize]) -> Result<Array> {
        match *shape {
            [count] if count <= MAX_COUNT => Array::new_list(elem, count),
            [] => Array::new_unit(elem),
            _ => Array::new_shaped(elem, shape),
        }
    }

    #[inline]
    fn new_list(elem: Elem, count: usize) -> Result<Array> {
        Array::new_counted(elem, &[count], count)
    }

    fn new_unit(elem: Elem) -> Result<Array> {
        Array::new_counted(elem, &[], 1)
    }

    #[inline(never)]
    fn new_shaped(elem: Elem, shape: &[usize]) -> Result<Array> {
        Array::new_counted(elem, shape, element_count(shape)?)
    }

    #[inline(always)]
    fn new_counted(elem: Elem, shape: &[usize], count: usize) -> Result<Array> {
        let mut array = Array::allocate(elem, shape.len(), count)?;
        array.write_shape(shape);
        let data = array.object().data;
        // SAFETY: there is room for `count` elements, and all-zero bits are the number 0.
        unsafe {
            match elem {
                Elem::Boxed => data.write_bytes(0, count * 8),
                Elem::Bit if count > 0 => data.cast::<u64>().add((count - 1) / 64).write(0),
                _ => {}
            }
            (*array.raw()).count = count;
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
    #[inline]
    pub fn build<T: Element>(shape: &[usize], write: impl FnOnce(&mut [T])) -> Result<Array> {
        let mut array = Array::new(T::ELEM, shape)?;
        write(array.slice_mut());
        Ok(array)
    }

    /// A new bit array whose words `write` sets. It may leave anything past the last bit.
    #[inline]
    pub fn build_bits(shape: &[usize], write: impl FnOnce(&mut [u64])) -> Result<Array> {
        let mut array = Array::new(Elem::Bit, shape)?;
        write(array.words_mut());
        array.clear_tail();
        Ok(array)
    }

    /// A list with so few elements that it comes from the free lists.
    #[inline(always)]
    pub fn small_list<T: Element>(count: usize, mut element: impl FnMut(usize) -> T) -> Array {
        assert!(count <= (heap::SMALL - head_size(1)) / size_of::<T>());
        let list = Array::with_capacity(T::ELEM, count).expect("small objects are always allocated");
        // SAFETY: there is room for the elements, and the count includes them only once they are written.
        unsafe {
            for index in 0..count {
                list.object().data.cast::<T>().add(index).write(element(index));
            }
            (*list.raw()).count = count;
        }
        list
    }

    /// An empty list that can grow to `capacity` elements in place.
    #[inline(always)]
    pub fn with_capacity(elem: Elem, capacity: usize) -> Result<Array> {
        Array::allocate(elem, 1, capacity)
    }

    /// An array with room for `capacity` elements, a count of zero and an unwritten shape.
    #[inline(always)]
    fn allocate(elem: Elem, rank: usize, capacity: usize) -> Result<Array> {
        let bytes = (capacity.min(MAX_COUNT) * elem.width()).div_ceil(64) * 8;
        let mut start = head_size(rank);
        if start + bytes > heap::SMALL {
            start = start.next_multiple_of(heap::CACHE_LINE);
        }
        let size = heap::rounded(start + bytes);
        let object = heap::try_allocate(size)?;
        // SAFETY: the allocation holds the object and its data. The assembly is empty, but the compiler must
        // assume that it wrote the data, which makes the bytes arbitrary instead of undefined.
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
            Ok(Array(Value::from_object(layout::ARRAY, object)))
        }
    }

    #[inline(always)]
    fn write_shape(&mut self, shape: &[usize]) {
        if shape.len() > 1 {
            // SAFETY: callers allocated room for a shape of this rank.
            unsafe { self.raw().add(1).cast::<usize>().copy_from(shape.as_ptr(), shape.len()) }
        }
    }

    #[inline(always)]
    fn raw(&self) -> *mut Object {
        self.0.pointer()
    }

    #[inline(always)]
    fn object(&self) -> &Object {
        // SAFETY: `self` keeps the object alive, and it is written only through `&mut self`.
        unsafe { &*self.raw() }
    }

    #[inline(always)]
    pub fn as_value(&self) -> &Value {
        &self.0
    }

    #[inline(always)]
    pub fn elem(&self) -> Elem {
        // SAFETY: the byte was written from an `Elem`.
        unsafe { std::mem::transmute::<u8, Elem>(self.object().header.variant) }
    }

    #[inline(always)]
    pub fn rank(&self) -> usize {
        self.object().header.rank.into()
    }

    /// The number of elements.
    #[inline(always)]
    pub fn count(&self) -> usize {
        self.object().count
    }

    /// The length of the first axis, as `≠` gives it.
    #[inline(always)]
    pub fn length(&self) -> usize {
        if self.rank() > 1 { self.shape()[0] } else { self.count() }
    }

    #[inline(always)]
    pub fn shape(&self) -> &[usize] {
        let rank = self.rank();
        // SAFETY: a list's shape is its count, and a longer shape follows the object.
        unsafe { slice::from_raw_parts(if rank > 1 { self.raw().add(1).cast() } else { &self.object().count }, rank) }
    }

    /// The shape of a major cell.
    #[inline]
    pub fn cell_shape(&self) -> &[usize] {
        self.shape().get(1..).unwrap_or(&[])
    }

    /// Whether the array may be written: nothing else refers to it, and its data is its own.
    #[inline(always)]
    pub fn is_unique(&self) -> bool {
        let header = &self.object().header;
        header.references.get() == 1 && !header.is_view
    }

    /// The elements, if they are stored as `T`.
    #[inline(always)]
    pub fn try_slice<T: Element>(&self) -> Option<&[T]> {
        // SAFETY: the element type is `T`.
        (self.elem() == T::ELEM).then(|| unsafe { self.units(self.count()) })
    }

    /// The elements, which must be stored as `T`.
    #[inline(always)]
    pub fn slice<T: Element>(&self) -> &[T] {
        self.try_slice().expect("the element type was checked")
    }

    /// The elements of a unique array, which must be stored as `T`.
    #[inline(always)]
    pub fn slice_mut<T: Element>(&mut self) -> &mut [T] {
        assert!(self.elem() == T::ELEM);
        // SAFETY: the element type is `T`.
        unsafe { self.units_mut(self.count()) }
    }

    /// The elements of a bit array.
    #[inline(always)]
    pub fn bits(&self) -> Bits<'_> {
        assert!(self.elem() == Elem::Bit);
        // SAFETY: bits are stored in whole aligned words.
        Bits { words: unsafe { self.units(self.count().div_ceil(64)) }, len: self.count() }
    }

    /// The words of a unique bit array. Call `clear_tail` after writing past the last bit.
    #[inline(always)]
    pub fn words_mut(&mut self) -> &mut [u64] {
        assert!(self.elem() == Elem::Bit);
        // SAFETY: as in `bits`.
        unsafe { self.units_mut(self.count().div_ceil(64)) }
    }

    #[inline]
    pub fn clear_tail(&mut self) {
        let used = self.count() % 64;
        if let (1.., Some(last)) = (used, self.words_mut().last_mut()) {
            *last &= (1 << used) - 1;
        }
    }

    /// The data of an array that is not boxed. It is aligned for the element type.
    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        assert!(self.elem() != Elem::Boxed);
        // SAFETY: the data is plain bytes.
        unsafe { self.units(self.elem().bytes(self.count())) }
    }

    /// As `bytes`, for a unique array.
    #[inline(always)]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        assert!(self.elem() != Elem::Boxed);
        // SAFETY: the data is plain bytes.
        unsafe { self.units_mut(self.elem().bytes(self.count())) }
    }

    /// # Safety
    /// The data must hold `len` valid values of `T`.
    #[inline(always)]
    unsafe fn units<T>(&self, len: usize) -> &[T] {
        // SAFETY: the caller's promise.
        unsafe { slice::from_raw_parts(self.object().data.cast(), len) }
    }

    /// # Safety
    /// As for `units`.
    #[inline(always)]
    unsafe fn units_mut<T>(&mut self, len: usize) -> &mut [T] {
        assert!(self.is_unique());
        // SAFETY: the caller's promise; nothing else refers to the data.
        unsafe { slice::from_raw_parts_mut(self.object().data.cast(), len) }
    }

    #[inline(always)]
    pub fn data(&self) -> Data<'_> {
        match self.elem() {
            Elem::Bit => Data::Bit(self.bits()),
            Elem::I8 => Data::I8(self.slice()),
            Elem::I16 => Data::I16(self.slice()),
            Elem::I32 => Data::I32(self.slice()),
            Elem::F64 => Data::F64(self.slice()),
            Elem::C8 => Data::C8(self.slice()),
            Elem::C16 => Data::C16(self.slice()),
            Elem::C32 => Data::C32(self.slice()),
            Elem::Boxed => Data::Boxed(self.slice()),
        }
    }

    /// The element at `index` in index order, which must be in range.
    #[inline(always)]
    pub fn get(&self, index: usize) -> Value {
        // The usual types are tested first, because a jump through a table costs more than the load.
        if let Some(values) = self.try_slice::<Value>() {
            values[index].clone()
        } else if let Some(integers) = self.try_slice::<i32>() {
            integers[index].into()
        } else if let Some(floats) = self.try_slice::<f64>() {
            floats[index].into()
        } else {
            self.get_unusual(index)
        }
    }

    fn get_unusual(&self, index: usize) -> Value {
        with_element!(self.elem(), T => self.slice::<T>()[index].to_value(), Bit => self.bits().get(index).into())
    }

    /// `index⊑self`, if this is a list and the index is a natural number in range.
    #[inline(always)]
    pub fn pick(&self, index: &Value) -> Option<Value> {
        let index = index.as_natural().filter(|&index| self.rank() == 1 && index < self.count())?;
        Some(self.get(index))
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Value> + ExactSizeIterator + '_ {
        (0..self.count()).map(|index| self.get(index))
    }

    #[inline]
    pub fn fill(&self) -> Fill {
        match (self.elem(), self.object().fill) {
            (Elem::Boxed, layout::NOTHING) => Fill::Unknown,
            (Elem::Boxed, LIKE_FIRST) => Fill::LikeFirst,
            // SAFETY: the array owns this value, and it is only cloned.
            (Elem::Boxed, bits) => Fill::Like(Value::clone(&ManuallyDrop::new(unsafe { Value::from_bits(bits) }))),
            (elem, _) => Fill::Like(if elem.is_number() { 0.into() } else { ' '.into() }),
        }
    }

    /// The fill in a form that holds for any array made from this one's elements.
    #[inline]
    pub fn inherited_fill(&self) -> Fill {
        match self.fill() {
            Fill::LikeFirst => Fill::Like(self.get(0)),
            fill => fill,
        }
    }

    /// Sets the fill of a boxed array that nothing else refers to. A typed array is left as it is.
    #[inline]
    pub fn set_fill(&mut self, fill: Fill) {
        if self.elem() != Elem::Boxed {
            return;
        }
        assert!(self.object().header.references.get() == 1);
        let bits = match fill {
            Fill::Like(value) => value.into_bits(),
            Fill::LikeFirst if self.count() > 0 => LIKE_FIRST,
            _ => layout::NOTHING,
        };
        // SAFETY: the array is not shared, and it owned the old fill.
        unsafe { drop(Value::from_bits(std::mem::replace(&mut (*self.raw()).fill, bits))) }
    }

    #[inline]
    pub fn with_fill(mut self, fill: Fill) -> Array {
        self.set_fill(fill);
        self
    }

    /// Makes the fill of a unique array independent of its elements, before they are moved or replaced.
    #[inline]
    pub fn pin_fill(&mut self) {
        if self.object().fill == LIKE_FIRST {
            self.set_fill(self.inherited_fill());
        }
    }

    /// The elements from `start` on, in the given shape, with this array's fill. Shares the data if that pays.
    #[inline]
    pub fn part(&self, start: usize, shape: &[usize]) -> Result<Array> {
        let (elem, width) = (self.elem(), self.elem().width() / 8);
        match *shape {
            [count]
                if count < MIN_VIEW_BYTES && (1..MIN_VIEW_BYTES).contains(&(count * width)) && elem != Elem::Boxed =>
            {
                // An allocation ends on a granule, so the copy can have a size that needs no choosing.
                let rest = &self.bytes()[start * width..];
                let source = rest.get(..heap::rounded(count * width)).unwrap_or_else(|| &rest[..count * width]);
                let mut copy = Array::allocate(elem, 1, count)?;
                // SAFETY: there is room for this many, and they are plain bytes.
                let data = unsafe {
                    (*copy.raw()).count = count;
                    copy.units_mut(source.len())
                };
                rasher_kernels::structure::copy_front(data, source);
                Ok(copy)
            }
            _ => self.any_part(start, shape),
        }
    }

    fn any_part(&self, start: usize, shape: &[usize]) -> Result<Array> {
        let (elem, count) = (self.elem(), element_count(shape)?);
        assert!(start + count <= self.count());
        let whole_words = start.is_multiple_of(64) && start + count == self.count();
        if elem.bytes(count) < MIN_VIEW_BYTES || elem == Elem::Bit && !whole_words {
            let mut copy = Array::new(elem, shape)?;
            copy.copy_from(0, self, start, count);
            return Ok(copy.with_fill(self.inherited_fill()));
        }
        let owner = match self.object() {
            object if object.header.is_view => {
                // SAFETY: a view owns a reference to its owner, and it is only cloned.
                Value::clone(&ManuallyDrop::new(unsafe { Value::from_bits(object.extent) }))
            }
            _ => self.0.clone(),
        };
        // SAFETY: the range is within this array's data, which the owner keeps, and cannot change while shared.
        let view = unsafe { Array::view(owner, elem, self.object().data.add(elem.bytes(start)), shape)? };
        Ok(view.with_fill(self.inherited_fill()))
    }

    /// An array over data that belongs to `owner`.
    ///
    /// # Safety
    /// `data` must hold the elements, aligned and within this module's invariants, for as long as `owner` lives.
    pub unsafe fn view(owner: Value, elem: Elem, data: *const u8, shape: &[usize]) -> Result<Array> {
        let count = element_count(shape)?;
        let object = heap::allocate(head_size(shape.len()));
        let header = Header { is_view: true, ..Header::new(Kind::Array, elem as u8, shape.len() as u8, 0) };
        let fields = Object { header, count, data: data.cast_mut(), extent: owner.into_bits(), fill: layout::NOTHING };
        // SAFETY: the allocation holds the object and its shape.
        let mut view = unsafe {
            object.cast::<Object>().write(fields);
            Array(Value::from_object(layout::ARRAY, object))
        };
        view.write_shape(shape);
        Ok(view)
    }

    /// The same elements in another shape, which must have the same count.
    #[inline]
    pub fn reshaped(mut self, shape: &[usize]) -> Result<Array> {
        assert!(element_count(shape)? == self.count());
        if self.is_unique() && self.holds_shape(shape.len()) {
            self.set_shape(shape);
            Ok(self)
        } else if shape == self.shape() {
            Ok(self)
        } else {
            self.part(0, shape)
        }
    }

    /// Whether a shape of this rank fits before the data of an array that is not a view.
    #[inline]
    fn holds_shape(&self, rank: usize) -> bool {
        self.0.address() + head_size(rank) <= self.object().data.addr()
    }

    #[inline]
    fn set_shape(&mut self, shape: &[usize]) {
        assert!(self.is_unique() && self.holds_shape(shape.len()));
        // SAFETY: just checked.
        unsafe { (*self.raw()).header.rank = shape.len() as u8 };
        self.write_shape(shape);
    }

    /// How many elements a unique array has room for.
    #[inline]
    pub fn capacity(&self) -> usize {
        assert!(self.is_unique());
        let bytes = self.0.address() + self.object().extent as usize - self.object().data.addr();
        (bytes * 8) >> self.elem().width().trailing_zeros()
    }

    /// Changes the length of a unique array of rank 1 or more, within its capacity. New elements are as in `new`.
    #[inline]
    pub fn set_length(&mut self, length: usize) {
        let (old, new) =
            (self.count(), self.cell_shape().iter().fold(length, |count, &axis| count.saturating_mul(axis)));
        assert!(self.rank() > 0 && new <= self.capacity() && length <= MAX_COUNT);
        self.pin_fill();
        let data = self.object().data;
        // SAFETY: the array is unique and has room. Values past the new count are dropped once, after the count
        // excludes them, and new ones are valid before it includes them.
        unsafe {
            if self.rank() > 1 {
                self.raw().add(1).cast::<usize>().write(length);
            }
            (*self.raw()).count = new;
            let words = data.cast::<u64>();
            match self.elem() {
                Elem::Boxed if new < old => slice::from_raw_parts_mut(words.add(new).cast::<Value>(), old - new)
                    .iter_mut()
                    .for_each(|value| drop(value.take())),
                Elem::Boxed => words.add(old).write_bytes(0, new - old),
                Elem::Bit if new < old => self.clear_tail(),
                Elem::Bit => words.add(old.div_ceil(64)).write_bytes(0, new.div_ceil(64) - old.div_ceil(64)),
                _ => {}
            }
        }
    }

    /// Removes the first `cells` major cells of a unique array that is not of bits, without moving the others.
    #[inline]
    pub fn drop_first(&mut self, cells: usize) {
        assert!(self.is_unique() && self.rank() > 0 && cells <= self.length() && self.elem() != Elem::Bit);
        self.pin_fill();
        let (length, dropped) =
            (self.length() - cells, self.cell_shape().iter().fold(cells, |n, &axis| n.saturating_mul(axis)));
        if self.elem() == Elem::Boxed {
            self.slice_mut::<Value>()[..dropped].fill(0.into());
        }
        // SAFETY: the array is unique, the data stays within the allocation, and what it leaves behind owns nothing.
        unsafe {
            (*self.raw()).data = self.object().data.add(self.elem().bytes(dropped));
            (*self.raw()).count -= dropped;
            if self.rank() > 1 {
                self.raw().add(1).cast::<usize>().write(length);
            }
        }
    }

    /// Adds an element to a unique boxed list that has room for it.
    #[inline(always)]
    pub(super) fn push_boxed(&mut self, value: Value) {
        let count = self.count();
        assert!(self.elem() == Elem::Boxed && self.rank() == 1 && count < self.capacity());
        // SAFETY: just checked.
        unsafe {
            self.object().data.cast::<Value>().add(count).write(value);
            (*self.raw()).count = count + 1;
        }
    }

    /// Reads the data of a unique array as another type of the same width.
    /// A boxed array must hold only numbers, and become floats.
    #[inline]
    pub fn reinterpret(&mut self, elem: Elem) {
        assert!(self.is_unique() && elem.width() == self.elem().width() && elem != Elem::Boxed);
        self.set_fill(Fill::Unknown);
        // SAFETY: the size is unchanged and the new type holds no references. At worst, references leak.
        unsafe { (*self.raw()).header.variant = elem as u8 }
    }
}

/// Calls `visit` on every value that an array object owns.
///
/// # Safety
/// `object` must be an array that has not been deallocated.
#[inline(always)]
pub(super) unsafe fn each_field(object: *mut Header, mut visit: impl FnMut(&Value)) {
    // SAFETY: the caller's promise. The fields read as values are the ones that own references.
    unsafe {
        let object = &*object.cast::<Object>();
        let boxed = object.header.variant == Elem::Boxed as u8;
        if boxed {
            visit(&*(&raw const object.fill).cast());
        }
        if object.header.is_view {
            visit(&*(&raw const object.extent).cast());
        } else if boxed {
            slice::from_raw_parts(object.data.cast::<Value>(), object.count).iter().for_each(visit);
        }
    }
}

/// # Safety
/// `object` must be a dead array.
#[inline(always)]
pub(super) unsafe fn free(object: *mut Header, dead: &mut Dead) {
    // SAFETY: the caller's promise.
    unsafe {
        each_field(object, |field| dead.release(field));
        let Object { header, extent, .. } = &*object.cast::<Object>();
        heap::deallocate(object, if header.is_view { head_size(header.rank.into()) } else { *extent as usize });
    }
}

impl From<Array> for Value {
    #[inline(always)]
    fn from(array: Array) -> Value {
        array.0
    }
}
