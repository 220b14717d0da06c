//! Making arrays from values, and moving elements between storage types.

use super::{Array, Data, Elem, Element, Fill, Value};
use crate::error::Result;
use crate::with_element;

/// The message for an allocation whose contents are already in memory in another form.
const FITS: &str = "an array no larger than its source fits in memory";

/// Results shorter than this are stored as `I32` if they are integers. Narrowing further would save nothing,
/// and would make code that reads them meet more types.
const MIN_NARROWED: usize = 16;

impl Array {
    /// An array of rank 0, as `<` makes it.
    pub fn unit(value: Value) -> Array {
        let mut array = Array::new(Elem::of(&value), &[]).expect(FITS);
        array.set(0, value);
        array.with_fill(Fill::LikeFirst)
    }

    /// A list, as `⟨⟩` makes it. The values are moved out of the slice.
    #[inline]
    pub fn list(values: &mut [Value]) -> Array {
        let mut list = Collector::new(values.len()).expect(FITS);
        values.iter_mut().for_each(|value| list.push(value.take()));
        list.finish_list()
    }

    pub fn string(text: &str) -> Array {
        let array = if text.is_ascii() {
            Array::from_slice(text.as_bytes())
        } else {
            let write = |out: &mut [u32]| out.iter_mut().zip(text.chars()).for_each(|(out, c)| *out = c.into());
            Array::build(&[text.chars().count()], write).map(Array::squeeze)
        };
        array.expect(FITS)
    }

    /// A list of these elements.
    pub fn from_slice<T: Element>(elements: &[T]) -> Result<Array> {
        Array::build(&[elements.len()], |out| out.clone_from_slice(elements))
    }

    /// A list of natural numbers, such as a shape.
    pub fn from_naturals(naturals: &[usize]) -> Result<Array> {
        let mut list = Collector::new(naturals.len())?;
        naturals.iter().for_each(|&natural| list.push(natural.into()));
        Ok(list.finish_list())
    }

    /// The text of a list of characters. Surrogates become U+FFFD.
    pub fn to_text(&self) -> Option<String> {
        let character = |value: Value| Some(char::from_u32(value.as_char()?).unwrap_or(char::REPLACEMENT_CHARACTER));
        match self.data() {
            _ if self.rank() != 1 => None,
            Data::C8(bytes) => Some(bytes.iter().map(|&byte| char::from(byte)).collect()),
            _ => self.iter().map(character).collect(),
        }
    }

    /// Writes one element of a unique array whose type holds `value`.
    #[inline]
    pub fn set(&mut self, index: usize, value: Value) {
        const HOLDS: &str = "the element type was chosen to hold the value";
        if self.elem() == Elem::Boxed {
            self.slice_mut()[index] = value;
            return;
        }
        with_element!(self.elem(), T => self.slice_mut()[index] = T::from_value(&value).expect(HOLDS), Bit => {
            let word = &mut self.words_mut()[index / 64];
            *word = *word & !(1 << (index % 64)) | u64::from(value.as_bool().expect(HOLDS)) << (index % 64);
        })
    }

    /// Copies `count` elements of `source` from `from` on into a unique array whose type holds them, at `to`.
    pub fn copy_from(&mut self, to: usize, source: &Array, from: usize, count: usize) {
        let by_element = |this: &mut Array| (0..count).for_each(|i| this.set(to + i, source.get(from + i)));
        if self.elem() != source.elem() {
            return by_element(self);
        }
        with_element!(
            self.elem(),
            T => self.slice_mut::<T>()[to..to + count].clone_from_slice(&source.slice()[from..from + count]),
            Bit => by_element(self),
        )
    }

    /// A unique copy in a type that holds the elements.
    pub fn copied(&self, elem: Elem) -> Result<Array> {
        let mut copy = Array::new(elem, self.shape())?;
        copy.copy_from(0, self, 0, self.count());
        Ok(copy.with_fill(self.inherited_fill()))
    }

    /// The array in a type that holds the elements.
    #[inline]
    pub fn converted(self, elem: Elem) -> Result<Array> {
        if self.elem() == elem { Ok(self) } else { self.copied(elem) }
    }

    /// Makes the array writable, in a type that also holds `elem`. On an error it is unchanged.
    #[inline]
    pub fn make_writable(&mut self, elem: Elem) -> Result<()> {
        let elem = self.elem().join(elem);
        if elem != self.elem() || !self.is_unique() {
            *self = self.copied(elem)?;
        }
        self.pin_fill();
        Ok(())
    }

    /// The narrowest type that holds the elements. An empty array keeps its type.
    pub fn narrowest(&self) -> Elem {
        self.iter().map(|value| Elem::of(&value)).reduce(Elem::join).unwrap_or(self.elem())
    }

    /// The array in its narrowest type, or as it is if memory is short.
    pub fn squeeze(self) -> Array {
        match self.narrowest() {
            elem if elem == self.elem() => self,
            elem => self.copied(elem).unwrap_or(self),
        }
    }
}

/// Gathers a known number of values into an array of a fitting type.
#[repr(transparent)]
pub struct Collector(Array);

impl Collector {
    #[inline]
    pub fn new(count: usize) -> Result<Collector> {
        Array::with_capacity(Elem::Boxed, count).map(Collector)
    }

    #[inline(always)]
    pub fn push(&mut self, value: Value) {
        self.0.push_boxed(value);
    }

    /// The values pushed so far.
    #[inline]
    pub fn values(&self) -> &[Value] {
        self.0.slice()
    }

    /// The values as a list. Its fill is known only if they are all numbers, or all characters.
    #[inline]
    pub fn finish_list(self) -> Array {
        let mut list = self.0;
        let values = list.slice::<Value>();
        if values.iter().all(Value::is_number) {
            let short = values.len() < MIN_NARROWED;
            if short && values.iter().all(|value| i32::from_value(value).is_some()) {
                let narrow = |(out, value): (&mut i32, &Value)| *out = i32::from_value(value).unwrap_or(0);
                return Array::build(&[values.len()], |out| out.iter_mut().zip(values).for_each(narrow)).expect(FITS);
            }
            list.reinterpret(Elem::F64);
            if short { list } else { list.squeeze() }
        } else if values.iter().all(|value| value.as_char().is_some()) {
            list.squeeze()
        } else {
            list
        }
    }

    /// As `finish_list`, in a shape with that many elements.
    #[inline]
    pub fn finish(self, shape: &[usize]) -> Result<Array> {
        let list = self.finish_list();
        if shape.len() == 1 { Ok(list) } else { list.reshaped(shape) }
    }

    /// The collector as a value, to be kept in a register.
    pub(crate) fn into_value(self) -> Value {
        self.0.into()
    }

    /// Undoes `into_value`.
    pub(crate) fn from_value(value: Value) -> Collector {
        Collector(value.into_array())
    }
}
