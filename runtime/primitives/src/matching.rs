//! Match and Depth. NaN matches nothing, not even itself.

use std::ops::Range;

use rasher_kernels::interrupt::checkpoint;
use rasher_kernels::{bits, dispatch};
use rasher_value::{Array, Data, Elem, Value, stack};

use super::cells::same_shape;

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
    match (w.as_array(), x.as_array()) {
        (Some(w), Some(x)) => w.count() == x.count() && short_lists_match(w, x).unwrap_or_else(|| arrays_match(w, x)),
        (None, None) => operations_match(w, x),
        _ => false,
    }
}

/// Whether arrays with one count match, if they are words, points or the like. Most that are compared are.
#[inline(always)]
pub(super) fn short_lists_match(w: &Array, x: &Array) -> Option<bool> {
    const MAX_SHORT: usize = 8;
    if w.rank() != 1 || x.rank() != 1 || w.count() > MAX_SHORT {
        return None;
    }
    match (w.elem(), x.elem()) {
        (Elem::C8, Elem::C8) | (Elem::I8, Elem::I8) => Some(short_word(w.bytes()) == short_word(x.bytes())),
        (Elem::I32, Elem::I32) => Some(w.slice::<i32>().iter().zip(x.slice::<i32>()).all(|(w, x)| w == x)),
        (left, right) if left.max(right).is_number() => Some((0..w.count()).all(|at| w.number(at) == x.number(at))),
        _ => None,
    }
}

/// The position of the first value that matches `sought`, or the number of values.
#[inline]
pub fn position_in(values: &[Value], sought: &Value) -> usize {
    let position = match (sought.as_array(), sought.as_number()) {
        (Some(sought), _) => values.iter().position(|value| {
            let array = value.as_array().filter(|array| array.count() == sought.count());
            array.is_some_and(|array| short_lists_match(array, sought).unwrap_or_else(|| arrays_match(array, sought)))
        }),
        (_, Some(number)) => values.iter().position(|value| value.as_number() == Some(number)),
        _ => values.iter().position(|value| matches(value, sought)),
    };
    position.unwrap_or(values.len())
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
        (Data::Bit(w), Data::Bit(x)) => (0..count).step_by(64).all(|at| {
            let difference = bits::window(w.words, w_start + at) ^ bits::window(x.words, x_start + at);
            difference.trailing_zeros() as usize >= (count - at).min(64)
        }),
        _ if w.elem() == x.elem() && !matches!(w.elem(), Elem::Bit | Elem::F64) => bytes(w, left) == bytes(x, right),
        _ if count > 0 && !matches(&w.get(w_start), &x.get(x_start)) => false,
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

/// `w≡˘x` for a few rows, in tables with one shape and one type, which is not boxed.
pub fn rows_match(w: &Array, x: &Array) -> Option<Array> {
    const MAX_ROWS: usize = 64;
    let (rows @ 1..=MAX_ROWS, width) = (x.length(), x.shape()[1]) else { return None };
    let (size, mut word) = (width * x.elem().size(), 0);
    for row in 0..rows {
        let matches = match x.elem() {
            Elem::Bit | Elem::F64 => runs_match(w, row * width, x, row * width, width),
            _ => {
                let (left, right) = (&w.bytes()[row * size..][..size], &x.bytes()[row * size..][..size]);
                if size <= 8 {
                    short_word(left) == short_word(right)
                } else {
                    left.first_chunk::<8>() == right.first_chunk() && left == right
                }
            }
        };
        word |= u64::from(matches) << row;
    }
    Some(Array::small_bits(rows, word))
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
