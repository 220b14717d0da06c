//! Making a short array from runs of other arrays' elements, in a few instructions for each run.
//!
//! Runs are a few bytes long, and copying just so many takes branches that cannot be predicted. So a `Writer` works
//! from the last element to the first, and copies whole vectors that *end* where the run does. What a vector reads
//! before a run is earlier data or the source's head. What it writes before the run is replaced by the next one, and
//! finally by the new head, which is written last:
//!
//! ```text
//! source   [ head        | a b c d e ]        2⌽"abcde"
//! result   [        ? ? ? ? ? ? a b ]        prepend "ab"
//!          [  ? ? ? a b | c d e a b ]        prepend "cde"
//!          [ head       | c d e a b ]        finish
//! ```
//!
//! Bits are gathered in one word, and boxed values are cloned one at a time.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;

use rasher_kernels::simd::{reverse_lanes, signs};
use rasher_kernels::stay_scalar;

use super::create::Granule;
use super::{Array, head_size};
use crate::heap::Header;
use crate::{Elem, Element, Value, heap, layout, wrapped};

const VECTOR: usize = size_of::<Granule>();

/// A way of storing elements, named by one type that has it. Numbers and characters of one width are moved alike.
pub trait Storage {
    const LIKE: Elem;
    const SIZE: usize = Self::LIKE.size();

    #[inline(always)]
    fn stores(elem: Elem) -> bool {
        match Self::LIKE {
            Elem::I8 => matches!(elem, Elem::I8 | Elem::C8),
            Elem::I16 => matches!(elem, Elem::I16 | Elem::C16),
            Elem::I32 => matches!(elem, Elem::I32 | Elem::C32),
            like => elem == like,
        }
    }
}

impl<T: Element> Storage for T {
    const LIKE: Elem = T::ELEM;
}

/// The storage of packed booleans.
pub struct Bit;

impl Storage for Bit {
    const LIKE: Elem = Elem::Bit;
}

/// The elements of an array, as a `Writer` reads them.
pub struct Source<'a, S> {
    data: *const u8,
    count: usize,
    word: u64,
    array: PhantomData<(&'a Array, S)>,
}

impl<S> Clone for Source<'_, S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<S> Copy for Source<'_, S> {}

impl<S: Storage> Source<'_, S> {
    /// `None` for more than a word of bits, and for plain data that has no head before it.
    #[inline(always)]
    pub fn of(x: &Array) -> Option<Source<'_, S>> {
        let word = match S::LIKE {
            _ if !S::stores(x.elem()) => return None,
            Elem::Bit => x.only_word()?,
            Elem::Boxed => 0,
            _ if x.object().header.is_view && !x.is_view_of_array() => return None,
            _ => 0,
        };
        Some(Source { data: x.start(), count: x.count(), word, array: PhantomData })
    }
}

impl Array {
    /// Whether two arrays have the same data, if they have one type that is not boxed, one count that is small and not
    /// zero, and are not views.
    #[inline(always)]
    pub fn short_bytes_match(&self, other: &Array) -> Option<bool> {
        const MAX_BYTES: usize = 16 * VECTOR;
        let (bytes, are_views) = (self.byte_count(), self.object().header.is_view | other.object().header.is_view);
        let are_alike = self.elem() == other.elem() && self.count() == other.count() && self.elem() != Elem::Boxed;
        if !are_alike || are_views || !(1..=MAX_BYTES).contains(&bytes) {
            return None;
        }
        // Vectors start where the data does if they can, as that is how it was most likely stored.
        if !(self.start().addr() | other.start().addr()).is_multiple_of(VECTOR) {
            return None;
        }
        let mut at = 0;
        loop {
            // SAFETY: an allocation ends with a granule, and its bytes are arbitrary but not undefined.
            let [own, others] = [self, other].map(|x| unsafe { x.start().add(at).cast::<Granule>().read() });
            let differences = signs::<i8, VECTOR>(std::array::from_fn(|byte| -i8::from(own[byte] != others[byte])));
            if differences != 0 || at + VECTOR >= bytes {
                return Some(at + differences.trailing_zeros() as usize >= bytes);
            }
            at += VECTOR;
        }
    }
}

/// One element, in the form in which it is stored.
#[derive(Clone, Copy)]
pub struct Item<'a> {
    bits: u64,
    elem: Elem,
    atom: PhantomData<&'a Value>,
}

impl Item<'_> {
    /// `None` unless `elem`, which `S` stores, holds the atom with all of its bits.
    #[inline(always)]
    pub fn of<S: Storage>(atom: &Value, elem: Elem) -> Option<Item<'_>> {
        let unused = 64 - S::LIKE.width();
        let bits = match S::LIKE {
            _ if !S::stores(elem) => return None,
            Elem::Boxed => atom.bits(),
            Elem::F64 => atom.as_number()?.to_bits(),
            _ if elem.is_char() => Some(atom.bits() ^ layout::CHAR).filter(|code| code >> S::LIKE.width() == 0)?,
            like => {
                let integer = i64::from(wrapped(f64::from_bits(atom.bits())));
                let stored = if like == Elem::Bit { integer & 1 } else { integer << unused >> unused };
                (Value::from(stored).bits() == atom.bits()).then_some(stored as u64)?
            }
        };
        Some(Item { bits, elem, atom: PhantomData })
    }

    #[inline(always)]
    pub fn integer(integer: i32) -> Item<'static> {
        Item { bits: integer as u64, elem: Elem::I32, atom: PhantomData }
    }

    /// The fill of a type that is not boxed.
    #[inline(always)]
    pub fn fill(elem: Elem) -> Option<Item<'static>> {
        let bits = if elem.is_number() { 0 } else { b' '.into() };
        (elem != Elem::Boxed).then_some(Item { bits, elem, atom: PhantomData })
    }
}

/// A small array of rank `R` that is being written, from its last element to its first.
pub struct Writer<S: Storage, const R: usize> {
    object: *mut Header,
    size: usize,
    elem: Elem,
    shape: [usize; R],
    count: usize,
    /// How many elements are still to be written.
    left: usize,
    word: u64,
    storage: PhantomData<S>,
}

impl<S: Storage, const R: usize> Writer<S, R> {
    /// `None` if the array would not be small, or would be empty and not a list.
    #[inline(always)]
    pub fn new(elem: Elem, shape: [usize; R]) -> Option<Self> {
        const { assert!(R <= 4, "the count must not overflow") };
        let most = if S::LIKE == Elem::Bit { 64 } else { (heap::SMALL - head_size(R)) / S::SIZE };
        let count = shape.iter().fold(1usize, |count, &length| count.wrapping_mul(length));
        if !S::stores(elem) || count > most || R > 1 && (count == 0 || shape.iter().any(|&length| length > most)) {
            return None;
        }
        let bytes = if S::LIKE == Elem::Bit { VECTOR } else { (count * S::SIZE + VECTOR - 1) & !(VECTOR - 1) };
        let size = head_size(R) + bytes;
        let object = heap::allocate_small(size);
        // SAFETY: the allocation has this size.
        unsafe { object.byte_add(size).cast::<Granule>().sub(1).write(Granule::default()) };
        Some(Writer { object, size, elem, shape, count, left: count, word: 0, storage: PhantomData })
    }

    /// Makes room for elements before those that are written, and gives the address after that room.
    #[inline(always)]
    fn reserve(&mut self, count: usize) -> *mut u8 {
        let end = self.object.cast::<u8>().wrapping_add(head_size(R) + self.left * S::SIZE);
        self.left = self.left.checked_sub(count).expect("the array has room");
        end
    }

    /// Prepends `count` elements of `x`, from `start` on.
    #[inline(always)]
    pub fn run(&mut self, x: Source<S>, start: usize, count: usize) {
        assert!(count <= x.count && start <= x.count - count);
        let (to, from) = (self.reserve(count), x.data.wrapping_add((start + count) * S::SIZE));
        match S::LIKE {
            Elem::Bit => {
                let bits = x.word.wrapping_shr(start as u32) & !u64::MAX.unbounded_shl(count as u32);
                self.word |= bits.wrapping_shl(self.left as u32);
            }
            Elem::Boxed => {
                for back in 1..count + 1 {
                    // SAFETY: both runs were checked, and hold values.
                    unsafe { to.cast::<Value>().sub(back).write((*from.cast::<Value>().sub(back)).clone()) };
                    stay_scalar();
                }
            }
            _ => each_vector(count * S::SIZE, |back| {
                // SAFETY: each vector ends within its run, and starts no earlier than the head before that.
                unsafe { to.sub(back).copy_from_nonoverlapping(from.sub(back), VECTOR) }
            }),
        }
    }

    /// Prepends one element of `x`, if it has that index.
    #[inline(always)]
    pub fn element(&mut self, x: Source<S>, index: usize) -> Option<()> {
        if index >= x.count {
            return None;
        }
        let (to, from) = (self.reserve(1).wrapping_sub(S::SIZE), x.data.wrapping_add(index * S::SIZE));
        // SAFETY: both places were checked.
        unsafe {
            match S::LIKE {
                Elem::Bit => self.word |= (x.word >> index & 1) << self.left,
                Elem::Boxed => to.cast::<Value>().write((*from.cast::<Value>()).clone()),
                _ => to.copy_from_nonoverlapping(from, S::SIZE),
            }
        }
        stay_scalar();
        Some(())
    }

    /// Prepends copies of one element of `x`.
    #[inline(always)]
    pub fn copies(&mut self, x: Source<S>, index: usize, count: usize) {
        assert!(index < x.count);
        let mut bits = x.word.wrapping_shr(index as u32) & 1;
        // SAFETY: the element exists, and is no larger than a word.
        unsafe { (&raw mut bits).cast::<u8>().copy_from_nonoverlapping(x.data.add(index * S::SIZE), S::SIZE) };
        self.repeat(Item { bits, elem: self.elem, atom: PhantomData }, count);
    }

    /// Prepends copies of an item of the array's type.
    #[inline(always)]
    pub fn repeat(&mut self, item: Item, count: usize) {
        assert!(item.elem == self.elem);
        let to = self.reserve(count);
        match S::LIKE {
            Elem::Bit => {
                let bits = item.bits.wrapping_neg() & !u64::MAX.unbounded_shl(count as u32);
                self.word |= bits.wrapping_shl(self.left as u32);
            }
            Elem::Boxed => {
                for back in 1..count + 1 {
                    // SAFETY: the room was checked, and a boxed item is the bits of a value that it borrows.
                    unsafe { to.cast::<Value>().sub(back).write((*(&raw const item.bits).cast::<Value>()).clone()) };
                    stay_scalar();
                }
            }
            like => {
                let mask = u64::MAX >> (64 - like.width());
                let vector = [(item.bits & mask) * (u64::MAX / mask); 2];
                // SAFETY: as in `run`.
                each_vector(count * S::SIZE, |back| unsafe { to.sub(back).cast::<[u64; 2]>().write_unaligned(vector) })
            }
        }
    }

    /// Fills the array, which must be as long as `x` and still unwritten, with the reverse of `x`.
    #[inline(always)]
    pub fn reversed(&mut self, x: Source<S>) {
        assert!(self.left == x.count && self.count == x.count);
        if S::LIKE == Elem::Boxed {
            for index in 0..x.count {
                self.element(x, index);
            }
            return;
        }
        let (bytes, mut at) = (x.count * S::SIZE, 0);
        let (to, end) = (self.reserve(x.count).wrapping_sub(bytes), x.data.wrapping_add(bytes));
        self.word = x.word.reverse_bits().unbounded_shr(64u32.wrapping_sub(x.count as u32));
        while at < bytes {
            // SAFETY: the source has a head before it, and the result has whole vectors.
            unsafe {
                to.add(at)
                    .cast::<Granule>()
                    .write(reverse_lanes(end.sub(at + VECTOR).cast::<Granule>().read(), S::SIZE))
            };
            at += VECTOR;
            stay_scalar();
        }
    }

    /// The array, which must be full. If it is boxed, it has no fill.
    #[inline(always)]
    pub fn finish(self) -> Array {
        assert!(self.left == 0);
        let Writer { object, size, elem, shape, count, word, .. } = *ManuallyDrop::new(self);
        // SAFETY: the allocation has room for the head, and every element has been written.
        unsafe {
            let mut array = Array::initialize(object, size, head_size(R), elem, R, count);
            array.write_shape(&shape);
            if S::LIKE == Elem::Bit {
                array.start().cast::<u64>().write(word);
            }
            array
        }
    }
}

impl<S: Storage, const R: usize> Drop for Writer<S, R> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: the writer owns the allocation, and the values that it has written.
        unsafe {
            let data = self.object.byte_add(head_size(R)).cast::<Value>();
            let values = if S::LIKE == Elem::Boxed { self.left..self.count } else { 0..0 };
            abandon(self.object, self.size, data.add(values.start), values.len());
        }
    }
}

/// # Safety
/// As for `heap::deallocate`, and the values must be valid and not used again.
#[cold]
#[inline(never)]
unsafe extern "C" fn abandon(object: *mut Header, size: usize, values: *mut Value, count: usize) {
    // SAFETY: the caller's promise.
    unsafe {
        std::ptr::slice_from_raw_parts_mut(values, count).drop_in_place();
        heap::deallocate(object, size);
    }
}

/// Calls `step` with the distance from the end of a run to the start of each vector that covers it, and at least once.
#[inline(always)]
fn each_vector(bytes: usize, mut step: impl FnMut(usize)) {
    let mut back = VECTOR;
    step(back);
    while back < bytes {
        back += VECTOR;
        step(back);
        stay_scalar();
    }
}
