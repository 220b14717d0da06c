//! Match, Depth, and a hash that agrees with Match. NaN matches nothing, not even itself.

use std::ops::Range;

use rasher_kernels::dispatch;
use rasher_kernels::interrupt::checkpoint;

use super::cells::same_shape;
use crate::value::{Array, Data, Elem, Element, Value};
use crate::{stack, with_element};

/// `w≡x`. For atoms, also `w=x`.
#[inline]
pub fn matches(w: &Value, x: &Value) -> bool {
    match w.as_number() {
        Some(w) => Some(w) == x.as_number(),
        None if w.is_heap() && x.is_heap() => objects_match(w, x),
        None => w.bits() == x.bits(),
    }
}

/// Whether comparing the values may mean comparing others that they hold, and so take any time at all.
#[inline(always)]
pub fn may_be_deep(w: &Value, x: &Value) -> bool {
    w.is_heap() && x.is_heap() && w.as_array().is_none_or(|w| w.elem() == Elem::Boxed)
}

fn objects_match(w: &Value, x: &Value) -> bool {
    if let Some(w) = w.as_array() {
        // Most arrays that are compared are short strings, and most of those differ at once.
        if let Some((left, right)) = w.try_slice::<u8>().zip(x.as_array().and_then(Array::try_slice::<u8>)) {
            if left.len() != right.len() || left.first() != right.first() {
                return false;
            }
            if left.len() <= 8 && (w.rank(), x.rank()) == (1, 1) {
                return short_word(left) == short_word(right);
            }
        }
        return x.as_array().is_some_and(|x| w.count() == x.count() && arrays_match(w, x));
    }
    operations_match(w, x)
}

#[inline(never)]
fn arrays_match(w: &Array, x: &Array) -> bool {
    if !same_shape(w.shape(), x.shape()) {
        false
    } else if w.elem() == x.elem() && !matches!(w.elem(), Elem::F64 | Elem::Boxed) {
        w.bytes() == x.bytes()
    } else {
        runs_match(w, 0, x, 0, w.count())
    }
}

#[inline(never)]
fn operations_match(w: &Value, x: &Value) -> bool {
    checkpoint();
    let same_part = |(w, x): (&Value, &Value)| w.bits() == x.bits() || stack::deepen(|| matches(w, x));
    w.bits() == x.bits()
        || matches!((w.as_derived(), x.as_derived()), (Some(w), Some(x))
            if w.form() == x.form() && w.parts().iter().zip(x.parts()).all(same_part))
}

/// Whether `count` elements of each array match, from the given positions on.
pub fn runs_match(w: &Array, w_start: usize, x: &Array, x_start: usize, count: usize) -> bool {
    /// Arrays of different types are converted this many elements at a time, so a difference is found early.
    const TILE: usize = 2048;
    /// Fewer elements are not worth converting, or choosing a vector loop for.
    const MIN_VECTOR: usize = 16;
    let (left, right) = (w_start..w_start + count, x_start..x_start + count);
    match (w.data(), x.data()) {
        (Data::Boxed(w), Data::Boxed(x)) => {
            checkpoint();
            stack::deepen(|| w[left].iter().zip(&x[right]).all(|(w, x)| matches(w, x)))
        }
        (Data::F64(w), Data::F64(x)) if count >= MIN_VECTOR => {
            let same = |(w, x): (&[f64], &[f64])| dispatch!(w.iter().zip(x).fold(true, |all, (w, x)| all & (w == x)));
            w[w_start] == x[x_start] && w[left].chunks(TILE).zip(x[right].chunks(TILE)).all(same)
        }
        (Data::Bit(w), Data::Bit(x)) if count == w.len && count == x.len => w.words == x.words,
        _ if w.elem() == x.elem() && !matches!(w.elem(), Elem::Bit | Elem::F64) => bytes(w, left) == bytes(x, right),
        _ if count >= MIN_VECTOR && w.elem().join(x.elem()) != Elem::Boxed => (0..count).step_by(TILE).all(|at| {
            let count = TILE.min(count - at);
            let tile = |source: &Array, start: usize| {
                let mut tile = Array::new(w.elem().join(x.elem()), &[count]).expect("a tile is small");
                tile.copy_from(0, source, start + at, count);
                tile
            };
            runs_match(&tile(w, w_start), 0, &tile(x, x_start), 0, count)
        }),
        _ => left.zip(right).all(|(left, right)| matches(&w.get(left), &x.get(right))),
    }
}

/// The bytes of some elements that are neither bits nor boxed.
#[inline]
fn bytes(x: &Array, elements: Range<usize>) -> &[u8] {
    let width = x.elem().width() / 8;
    &x.bytes()[elements.start * width..elements.end * width]
}

/// `≡x`
#[inline]
pub fn depth(x: &Value) -> usize {
    let Some(array) = x.as_array() else { return 0 };
    array.try_slice().map_or(1, |elements| 1 + greatest_depth(elements))
}

fn greatest_depth(elements: &[Value]) -> usize {
    checkpoint();
    let distinct = elements.chunk_by(|a, b| a.bits() == b.bits());
    stack::deepen(|| distinct.map(|same| depth(&same[0])).max().unwrap_or(0))
}

#[inline(always)]
fn mix(state: u64, word: u64) -> u64 {
    let product = u128::from(state ^ word ^ 0x2D35_8DCC_AA6C_78A5) * 0x9E37_79B9_7F4A_7C15;
    product as u64 ^ (product >> 64) as u64
}

/// A hash on which values that match agree.
#[inline]
pub fn hash(x: &Value) -> u64 {
    mix(0, word(x))
}

/// A word on which values that match agree. An atom's is not yet mixed.
#[inline]
fn word(x: &Value) -> u64 {
    match x.as_number() {
        Some(number) => (number + 0.0).to_bits(),
        None if x.is_heap() => object_word(x),
        None => x.bits(),
    }
}

fn object_word(x: &Value) -> u64 {
    checkpoint();
    if let Some(array) = x.as_array() {
        let shape = array.shape().iter().fold(array.rank() as u64, |state, &length| mix(state, length as u64));
        return hash_run(shape, array, 0..array.count());
    }
    x.as_derived().map_or(x.bits(), |derived| {
        stack::deepen(|| derived.parts().iter().fold(derived.form() as u64, |state, part| mix(state, word(part))))
    })
}

/// Mixes some elements into a hash, in a way that does not depend on how they are stored. Text that fits in bytes is
/// taken eight characters at a time.
pub fn hash_run(state: u64, x: &Array, elements: Range<usize>) -> u64 {
    fn typed<T: Element>(state: u64, elements: &[T]) -> u64 {
        let byte = |element: &T| u8::from_value(&element.to_value());
        if elements.iter().all(|element| byte(element).is_some()) {
            let pack =
                |chunk: &[T]| chunk.iter().rev().filter_map(byte).fold(0, |word, byte| word << 8 | u64::from(byte));
            return elements.chunks(8).map(pack).fold(state, mix);
        }
        stack::deepen(|| elements.iter().map(|element| word(&element.to_value())).fold(state, mix))
    }
    if let Data::C8(text) = x.data() {
        return text[elements].chunks(8).map(short_word).fold(state, mix);
    }
    with_element!(x.elem(), T => typed(state, &x.slice::<T>()[elements]), Bit => {
        elements.map(|index| word(&x.bits().get(index).into())).fold(state, mix)
    })
}

/// Up to eight bytes as a little-endian word, by loads that may overlap.
#[inline(always)]
pub fn short_word(bytes: &[u8]) -> u64 {
    let length = bytes.len();
    if let (Some(&low), Some(&high)) = (bytes.first_chunk(), bytes.last_chunk()) {
        u64::from(u32::from_le_bytes(low)) | u64::from(u32::from_le_bytes(high)) << (8 * (length - 4))
    } else if length > 0 {
        let placed = |at: usize| u64::from(bytes[at]) << (8 * at);
        placed(0) | placed(length / 2) | placed(length - 1)
    } else {
        0
    }
}
