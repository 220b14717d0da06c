//! Arrays made from a run of another's elements: copies if they are short, and otherwise views.

use std::slice;

use rasher_kernels::structure::copy_front;
use rasher_kernels::{bits, stay_scalar};

use super::create::Granule;
use super::short::{Bit, Source, Storage, Writer};
use super::{Array, Object, element_count, head_size};
use crate::error::Result;
use crate::heap::Header;
use crate::{Elem, Value, heap, layout};

/// A selection with fewer bytes is copied: that costs no more than a view, and does not pin its source.
const MIN_VIEW_BYTES: usize = 256;
/// Boxed elements are counted as they are copied, so this many are worth a view, if they are most of their source.
const MIN_VIEW_VALUES: usize = 6;
/// A view of less than one part in this many would waste memory if it outlived the array that it is from.
const MAX_PINNED: usize = 16;
/// Up to this many bytes, such a part is copied in case it does. Copying larger ones would make Suffixes quadratic.
const MAX_EAGER_COPY: usize = 4096;

/// An array, with what copying short lists from it needs to know.
#[derive(Clone, Copy)]
pub struct Sublists<'a> {
    array: &'a Array,
    elem: Elem,
    size: usize,
    /// The data, if its type is plain.
    bytes: Option<&'a [u8]>,
}

impl Sublists<'_> {
    /// `part(start, &[count])` of the array.
    #[inline(always)]
    pub fn get(self, start: usize, count: usize) -> Result<Array> {
        let bytes = count.wrapping_mul(self.size);
        let Some(data) = self.bytes.filter(|_| count | bytes < MIN_VIEW_BYTES) else {
            if self.elem == Elem::Bit && (1..=64).contains(&count) {
                assert!(start + count <= self.array.count());
                return Ok(Array::small_bits(count, bits::window(self.array.bits().words, start)));
            }
            return self.array.shared_list(start, count).map_or_else(|| self.array.other_sublist(start, count), Ok);
        };
        let rest = &data[start * self.size..];
        let whole = heap::rounded(bytes);
        // SAFETY: the list is small, and has whole granules for elements that are plain bytes.
        let (list, out) = unsafe {
            let list = Array::allocate_small(self.elem, 1, count, head_size(1) + whole);
            let out = slice::from_raw_parts_mut(list.start(), whole);
            (list, out)
        };
        match rest.get(..whole) {
            Some(source) => {
                let granules = bytemuck::cast_slice_mut::<u8, Granule>(out).iter_mut().zip(source.as_chunks().0);
                for (out, granule) in granules {
                    *out = *granule;
                    stay_scalar();
                }
            }
            None => _ = copy_front(out, &rest[..bytes]),
        }
        Ok(list)
    }
}

impl Array {
    /// The elements from `start` on, in the given shape, with this array's fill. Shares the data if that pays.
    #[inline(always)]
    pub fn part(&self, start: usize, shape: &[usize]) -> Result<Array> {
        match *shape {
            [count] => self.sublist(start, count),
            _ => self.shaped_part(start, shape),
        }
    }

    #[inline(never)]
    fn sublist(&self, start: usize, count: usize) -> Result<Array> {
        #[inline(always)]
        fn copy<S: Storage>(x: &Array, start: usize, count: usize) -> Option<Array> {
            let source = Source::<S>::of(x).filter(|_| count < MIN_VIEW_BYTES / S::SIZE)?;
            let mut out = Writer::new(x.elem(), [count])?;
            out.run(source, start, count);
            Some(out.finish())
        }
        let short = match self.elem() {
            Elem::I8 | Elem::C8 => copy::<i8>(self, start, count),
            Elem::I16 | Elem::C16 => copy::<i16>(self, start, count),
            Elem::I32 | Elem::C32 => copy::<i32>(self, start, count),
            Elem::F64 => copy::<f64>(self, start, count),
            Elem::Bit if (1..=64).contains(&count) => {
                assert!(start + count <= self.count());
                Some(Array::small_bits(count, bits::window(self.bits().words, start)))
            }
            Elem::Boxed if !self.is_worth_view(start, count) => self.few_values(start, count),
            Elem::Bit | Elem::Boxed => None,
        };
        short.or_else(|| self.shared_list(start, count)).map_or_else(|| self.any_sublist(start, count), Ok)
    }

    #[inline(never)]
    fn any_sublist(&self, start: usize, count: usize) -> Result<Array> {
        self.sublists().get(start, count)
    }

    /// A copy of a short list with `new` in place of its elements from `start` on, if both have one type that is not boxed.
    #[inline(never)]
    pub fn spliced(&self, start: usize, new: &Array) -> Option<Array> {
        #[inline(always)]
        fn write<S: Storage>(x: &Array, start: usize, new: &Array) -> Option<Array> {
            let (old, end) = (Source::<S>::of(x)?, start + new.count());
            let (middle, mut out) = (Source::of(new)?, Writer::new(x.elem(), [x.count()])?);
            out.run(old, end, x.count() - end);
            out.run(middle, 0, new.count());
            out.run(old, 0, start);
            Some(out.finish())
        }
        match self.elem() {
            elem if elem != new.elem() => None,
            Elem::Bit => write::<Bit>(self, start, new),
            Elem::I8 | Elem::C8 => write::<i8>(self, start, new),
            Elem::I16 | Elem::C16 => write::<i16>(self, start, new),
            Elem::I32 | Elem::C32 => write::<i32>(self, start, new),
            Elem::F64 => write::<f64>(self, start, new),
            Elem::Boxed => None,
        }
    }

    /// For loops that may make many short lists from this array.
    #[inline(always)]
    pub fn sublists(&self) -> Sublists<'_> {
        let bytes = if self.elem().is_plain() { Some(self.bytes()) } else { None };
        Sublists { array: self, elem: self.elem(), size: self.elem().size(), bytes }
    }

    #[inline(never)]
    fn other_sublist(&self, start: usize, count: usize) -> Result<Array> {
        assert!(start <= self.count() && count <= self.count() - start);
        match self.try_slice::<Value>() {
            Some(_)
                if !self.is_worth_view(start, count)
                    && let Some(list) = self.few_values(start, count) =>
            {
                Ok(list)
            }
            Some(values) if !self.is_worth_view(start, count) => {
                Ok(Array::collect(count, values[start..start + count].iter().cloned())?.with_fill_of(self))
            }
            _ => self.counted_part(start, &[count], count),
        }
    }

    #[inline(never)]
    fn shaped_part(&self, start: usize, shape: &[usize]) -> Result<Array> {
        self.counted_part(start, shape, element_count(shape)?)
    }

    #[inline(always)]
    fn is_worth_view(&self, start: usize, count: usize) -> bool {
        match self.elem() {
            Elem::Bit => count / 8 >= MIN_VIEW_BYTES && start.is_multiple_of(64) && start + count == self.count(),
            Elem::Boxed if count >= MIN_VIEW_VALUES && count > self.count() / 2 => true,
            elem => count * elem.size() >= MIN_VIEW_BYTES,
        }
    }

    /// What owns the data of a view.
    #[inline(always)]
    fn owner(&self) -> Option<&Value> {
        let object = self.object();
        // SAFETY: a view's extent is the bits of its owner, to which it holds a reference.
        object.header.is_view.then(|| unsafe { &*(&raw const object.extent).cast() })
    }

    /// Whether this is a view whose data lies within another array's own.
    #[inline(always)]
    pub(super) fn is_view_of_array(&self) -> bool {
        self.owner().and_then(Value::as_array).is_some_and(|owner| {
            let offset = self.start().addr().wrapping_sub(owner.start().addr());
            !owner.object().header.is_view && offset < owner.object().extent as usize
        })
    }

    /// Whether a view of this many elements would keep far more memory alive than it uses.
    #[inline(always)]
    pub fn would_pin(&self, count: usize) -> bool {
        let whole = self.owner().map_or(Some(self), Value::as_array);
        whole.is_some_and(|whole| whole.elem().bytes(whole.count()) / MAX_PINNED > self.elem().bytes(count))
    }

    /// Copies a small view that is all that keeps a large array alive. A part that keeps shrinking is copied each time
    /// that it has lost most of its size, which takes linear time in all.
    #[inline(always)]
    pub fn unpin(&mut self) {
        if self.owner().and_then(Value::as_array).is_some_and(Array::is_unique)
            && self.would_pin(self.count())
            && let Ok(copy) = self.copied(self.elem())
        {
            *self = copy;
        }
    }

    #[inline(always)]
    fn counted_part(&self, start: usize, shape: &[usize], count: usize) -> Result<Array> {
        assert!(start <= self.count() && count <= self.count() - start);
        if !self.is_worth_view(start, count) || self.elem().bytes(count) <= MAX_EAGER_COPY && self.would_pin(count) {
            let mut copy = Array::new(self.elem(), shape)?;
            copy.copy_from(0, self, start, count);
            return Ok(copy.with_fill_of(self));
        }
        let owner = self.owner().unwrap_or(&self.0).clone();
        let data = self.start().wrapping_add(self.elem().bytes(start));
        // SAFETY: the range is within this array's data, which the owner keeps, and cannot change while shared.
        Ok(unsafe { Array::counted_view(owner, self.elem(), data, shape, count) }.with_fill_of(self))
    }

    /// A list that shares so many of the elements from `start` on, if their type is plain and `part` would share them.
    #[inline(always)]
    pub fn shared_list(&self, start: usize, count: usize) -> Option<Array> {
        assert!(start <= self.count() && count <= self.count() - start);
        let size = self.elem().size();
        if self.elem() == Elem::Boxed
            || count * size < MIN_VIEW_BYTES
            || count * size <= MAX_EAGER_COPY && self.would_pin(count)
        {
            return None;
        }
        let (owner, data) = (self.owner().unwrap_or(&self.0).clone(), self.start().wrapping_add(start * size));
        // SAFETY: as in `counted_part`.
        Some(unsafe { Array::counted_view(owner, self.elem(), data, &[count], count) })
    }

    /// An array over data that belongs to `owner`.
    ///
    /// # Safety
    /// `data` must hold the elements, aligned and within this module's invariants, for as long as `owner` lives.
    pub unsafe fn view(owner: Value, elem: Elem, data: *const u8, shape: &[usize]) -> Result<Array> {
        let count = element_count(shape)?;
        // SAFETY: the caller's promise.
        Ok(unsafe { Array::counted_view(owner, elem, data, shape, count) })
    }

    /// # Safety
    /// As for `view`, and `count` must be the `element_count` of the shape.
    #[inline(always)]
    unsafe fn counted_view(owner: Value, elem: Elem, data: *const u8, shape: &[usize], count: usize) -> Array {
        let size = head_size(shape.len());
        let object = if size <= heap::SMALL { heap::allocate_small(size) } else { heap::allocate(size) };
        let header = Header { is_view: true, ..Header::of_array(elem, shape.len()) };
        let fields = Object { header, count, data: data.cast_mut(), extent: owner.into_bits(), fill: layout::NOTHING };
        // SAFETY: the allocation holds the object and its shape.
        let mut view = unsafe {
            object.cast::<Object>().write(fields);
            Array(Value::from_object(layout::ARRAY, object))
        };
        view.write_shape(shape);
        view
    }

    /// The same elements in another shape, which must have the same count.
    pub fn reshaped(mut self, shape: &[usize]) -> Result<Array> {
        let count = match *shape {
            [count] => count,
            [rows, columns] if (rows | columns) >> 16 == 0 => rows * columns,
            _ => element_count(shape)?,
        };
        assert!(count == self.count());
        if self.is_unique() && self.holds_shape(shape.len()) {
            self.set_shape(shape);
            Ok(self)
        } else if shape.len() == self.rank() && shape.iter().eq(self.shape()) {
            Ok(self)
        } else if let Some(copy) = self.small_reshaped(shape) {
            Ok(copy)
        } else if shape.len() == 1 {
            self.sublist(0, self.count())
        } else {
            self.counted_part(0, shape, self.count())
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
        unsafe { (*self.raw()).header = Header::of_array(self.elem(), shape.len()) };
        self.write_shape(shape);
    }
}
