//! Arrays: their layout, and safe access to it.
//!
//! An array is one allocation: an `Object`, then the shape if the rank is 2 or more, then the data. A view has
//! no data of its own and keeps its owner alive. Only an array that is `unique` may be written.
//!
//! Invariants: bits past the end of a bit array's last word are zero; boxed data always holds valid values;
//! 32-bit characters are at most `MAX_CODE_POINT`.

mod create;
mod fill;
mod part;
mod resize;
pub mod short;

use std::slice;

use bytemuck::Pod;

pub use self::create::element_count;
pub use self::fill::Fill;
pub use self::part::Sublists;
use super::heap::{self, Dead, Header};
use super::{Bits, Data, Elem, Element, Value};
use crate::with_element;

pub const MAX_RANK: usize = 255;
/// No array has an axis or a count beyond this, so lengths are exact as doubles and their sums cannot overflow.
const MAX_COUNT: usize = 1 << 53;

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
    pub const LIKE_FIRST: u64 = crate::layout::NOTHING + 2;
    /// The shape of an array of rank 2 or more.
    pub const SHAPE: i32 = size_of::<Object>() as i32;
}

#[derive(Clone, Debug)]
#[repr(transparent)]
pub struct Array(pub(super) Value);

/// The size of an object with the shape of this rank, and no data.
#[inline(always)]
const fn head_size(rank: usize) -> usize {
    if rank > 1 { heap::rounded(size_of::<Object>() + rank * 8) } else { size_of::<Object>() }
}

/// Zeroes the bits past the first `count`, which end in the last word.
#[inline(always)]
fn clear_tail(words: &mut [u64], count: usize) {
    if let Some(last) = words.last_mut() {
        *last &= u64::MAX >> (count.wrapping_neg() % 64);
    }
}

impl Array {
    #[inline(always)]
    fn raw(&self) -> *mut Object {
        // SAFETY: an array is a heap value. Saying so spares the test when it is cloned or dropped.
        unsafe { std::hint::assert_unchecked(self.0.is_heap()) };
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

    /// Ranks above this have its classes.
    pub const HIGH_RANK: usize = 3;
    /// Classes start here, which leaves room to number the tags of atoms too.
    pub const FIRST_CLASS: usize = 8;

    #[inline(always)]
    pub const fn class_of(elem: Elem, rank: usize) -> usize {
        Array::FIRST_CLASS
            + if rank < Array::HIGH_RANK { rank } else { Array::HIGH_RANK } * Elem::ALL.len()
            + elem as usize
    }

    /// The type and the rank as one small number, which is kept in the head so that calls can be dispatched on it.
    #[inline(always)]
    pub fn class(&self) -> usize {
        self.object().header.count.get() as usize
    }

    /// The number of elements.
    #[inline(always)]
    pub fn count(&self) -> usize {
        let count = self.object().count;
        // SAFETY: no array has more. Saying so spares tests for overflow.
        unsafe { std::hint::assert_unchecked(count <= MAX_COUNT) };
        count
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
        Bits { words: unsafe { self.units(self.word_count()) }, len: self.count() }
    }

    /// The bits of a bit array that has from 1 to 64.
    #[inline(always)]
    pub fn only_word(&self) -> Option<u64> {
        // SAFETY: bits are stored in whole aligned words.
        (self.elem() == Elem::Bit && (1..=64).contains(&self.count())).then(|| unsafe { self.units(1)[0] })
    }

    /// The elements in chunks, if they are stored as `T` and there is room for all of the last chunk. Anything may
    /// follow the last element. A chunk's size must divide a granule's.
    #[inline(always)]
    pub fn padded_chunks<T: Element + Pod, const N: usize>(&self) -> Option<&[[T; N]]> {
        const { assert!(size_of::<create::Granule>().is_multiple_of(size_of::<[T; N]>())) };
        let fits = !self.object().header.is_view && self.start().addr().is_multiple_of(size_of::<[T; N]>());
        // SAFETY: an allocation ends with a granule, and its bytes are arbitrary but not undefined.
        (self.elem() == T::ELEM && fits).then(|| unsafe { self.units(self.count().div_ceil(N)) })
    }

    /// The words of a unique bit array. Call `clear_tail` after writing past the last bit.
    #[inline(always)]
    pub fn words_mut(&mut self) -> &mut [u64] {
        assert!(self.elem() == Elem::Bit);
        // SAFETY: as in `bits`.
        unsafe { self.units_mut(self.word_count()) }
    }

    #[inline(always)]
    pub fn clear_tail(&mut self) {
        let count = self.count();
        clear_tail(self.words_mut(), count);
    }

    /// The data of an array that is not boxed. It is aligned for the element type.
    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        assert!(self.elem() != Elem::Boxed);
        // SAFETY: the data is plain bytes.
        unsafe { self.units(self.byte_count()) }
    }

    /// As `bytes`, for a unique array.
    #[inline(always)]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        assert!(self.elem() != Elem::Boxed);
        // SAFETY: the data is plain bytes.
        unsafe { self.units_mut(self.byte_count()) }
    }

    #[inline(always)]
    fn byte_count(&self) -> usize {
        if self.elem() == Elem::Bit { self.word_count() * 8 } else { self.count() * self.elem().size() }
    }

    /// The words that the elements take as bits. A count is far from overflowing, which `div_ceil` cannot assume.
    #[inline(always)]
    fn word_count(&self) -> usize {
        (self.count() + 63) >> 6
    }

    /// The address of the first element.
    #[inline(always)]
    pub(super) fn start(&self) -> *mut u8 {
        let data = self.object().data;
        // SAFETY: even an empty array's data has an address.
        unsafe { std::hint::assert_unchecked(!data.is_null()) };
        data
    }

    /// # Safety
    /// The data must hold `len` valid values of `T`.
    #[inline(always)]
    unsafe fn units<T>(&self, len: usize) -> &[T] {
        // SAFETY: the caller's promise.
        unsafe { slice::from_raw_parts(self.start().cast(), len) }
    }

    /// # Safety
    /// As for `units`.
    #[inline(always)]
    unsafe fn units_mut<T>(&mut self, len: usize) -> &mut [T] {
        assert!(self.is_unique());
        // SAFETY: the caller's promise; nothing else refers to the data.
        unsafe { slice::from_raw_parts_mut(self.start().cast(), len) }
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
        } else if let Some(text) = self.try_slice::<u8>() {
            text[index].to_value()
        } else if let Some(bytes) = self.try_slice::<i8>() {
            bytes[index].to_value()
        } else if self.elem() == Elem::Bit {
            self.bits().get(index).into()
        } else {
            self.get_unusual(index)
        }
    }

    fn get_unusual(&self, index: usize) -> Value {
        with_element!(self.elem(), T => self.slice::<T>()[index].to_value(), Bit => self.bits().get(index).into())
    }

    /// As `get`, for an array whose type is one of numbers. A NaN keeps its payload.
    #[inline(always)]
    pub fn number(&self, index: usize) -> f64 {
        match self.elem() {
            Elem::I32 => self.slice::<i32>()[index].into(),
            Elem::I8 => self.slice::<i8>()[index].into(),
            Elem::I16 => self.slice::<i16>()[index].into(),
            Elem::Bit => u8::from(self.bits().get(index)).into(),
            _ => self.slice::<f64>()[index],
        }
    }

    /// `index⊑self`, if this is a list and the index is an integer in range.
    #[inline(always)]
    pub fn pick(&self, index: &Value) -> Option<Value> {
        let index = index.as_integer()?;
        let position = (index as usize).wrapping_add(if index < 0 { self.count() } else { 0 });
        (self.rank() == 1 && position < self.count()).then(
            #[inline(always)]
            || self.get(position),
        )
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Value> + ExactSizeIterator + '_ {
        (0..self.count()).map(|index| self.get(index))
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

/// The size of an object, if it is an array that owns no other.
///
/// # Safety
/// `object` must not have been deallocated.
#[inline(always)]
pub(super) unsafe fn leaf_size(object: *mut Header) -> Option<usize> {
    // SAFETY: the caller's promise, and the header tells that it is an array.
    unsafe {
        const _: () = assert!(heap::Kind::Array as u8 == 0 && (Elem::Boxed as u8).is_power_of_two());
        // The kind, the variant, the rank and whether it is a view are tested together.
        let fields = object.byte_add(heap::offsets::KIND as usize).cast::<u32>().read();
        let is_leaf = fields & u32::from_ne_bytes([u8::MAX, Elem::Boxed as u8, 0, u8::MAX]) == 0;
        is_leaf.then(|| (*object.cast::<Object>()).extent as usize)
    }
}

/// As `leaf_size`, if that is small.
///
/// # Safety
/// Likewise.
#[inline(always)]
pub(super) unsafe fn small_leaf_size(object: *mut Header) -> Option<usize> {
    // SAFETY: the caller's promise.
    unsafe { leaf_size(object) }.filter(|&size| size <= heap::SMALL)
}

/// The owner and the size of an object, if it is a list that is a view and is not boxed.
///
/// # Safety
/// As for `leaf_size`, and the result must not outlive the object.
#[inline(always)]
pub(super) unsafe fn plain_view<'a>(object: *mut Header) -> Option<(&'a Header, usize)> {
    // SAFETY: the caller's promise. The header tells that it is a view, whose extent is the bits of its owner.
    unsafe {
        let fields = object.byte_add(heap::offsets::KIND as usize).cast::<u32>().read();
        if fields & u32::from_ne_bytes([u8::MAX, Elem::Boxed as u8, u8::MAX, u8::MAX])
            != u32::from_ne_bytes([0, 0, 1, 1])
        {
            return None;
        }
        Some(((*(&raw const (*object.cast::<Object>()).extent).cast::<Value>()).header()?, head_size(1)))
    }
}

/// # Safety
/// `object` must be a dead array.
#[inline(always)]
pub(super) unsafe fn free(object: *mut Header, dead: &mut Dead) {
    // SAFETY: the caller's promise.
    unsafe {
        let Object { header, extent, .. } = &*object.cast::<Object>();
        if let Some(size) = small_leaf_size(object) {
            return heap::deallocate(object, size);
        }
        each_field(object, |field| dead.release(field));
        heap::deallocate(object, if header.is_view { head_size(header.rank.into()) } else { *extent as usize });
    }
}

impl From<Array> for Value {
    #[inline(always)]
    fn from(array: Array) -> Value {
        array.0
    }
}
