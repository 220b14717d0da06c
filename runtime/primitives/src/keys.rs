//! Turning cells into integer keys that are equal exactly when the cells match.
//!
//! A cell of up to eight bytes is its own key. Other cells have their digests, and those that are only hashes are
//! checked against the first cell with the same one.

use rasher_kernels::dispatch;
use rasher_kernels::order::{self as kernels, MAX_LENGTH, working};
use rasher_kernels::structure::bit_tables::rows_as_words;
use rasher_kernels::structure::{Stride, copy_rows};
use rasher_value::error::{Result, bail};
use rasher_value::{Array, Elem, MIN_NARROWED, Value, heap};

use super::cells::{exact_bytes, product};
use super::hashing::Digest;
use super::matching::{matches, runs_match};

/// An array as a sequence of `count` cells of `size` elements.
#[derive(Clone, Copy)]
pub struct Cells<'a> {
    pub array: &'a Array,
    pub count: usize,
    pub size: usize,
}

impl<'a> Cells<'a> {
    /// The cells below the first `frame` axes.
    #[inline]
    pub fn new(array: &'a Array, frame: usize) -> Cells<'a> {
        let (frame, cell) = array.shape().split_at(frame);
        Cells { array, count: product(frame), size: product(cell) }
    }

    #[inline]
    pub fn matches(self, index: usize, other: Cells, other_index: usize) -> bool {
        match (self.array.try_slice::<Value>(), other.array.try_slice::<Value>()) {
            (Some(own), Some(others)) if self.size == 1 => matches(&own[index], &others[other_index]),
            _ => runs_match(self.array, index * self.size, other.array, other_index * self.size, self.size),
        }
    }

    #[inline(always)]
    pub fn digest(self, index: usize) -> Digest {
        Digest::of_cell(self.array, index, self.size)
    }
}

/// Fails unless the kernels for sorting and searching can take this many cells.
#[inline]
pub fn check_length(name: &str, count: usize) -> Result<()> {
    if count > MAX_LENGTH {
        bail!("{name}: At most {MAX_LENGTH} cells can be compared, but there are {count}");
    }
    Ok(())
}

/// A key for each cell, as the bytes of an array.
pub struct Keys {
    storage: Array,
    pub width: usize,
}

impl Keys {
    #[inline]
    pub fn slice<K: bytemuck::Pod>(&self) -> &[K] {
        bytemuck::cast_slice(self.storage.bytes())
    }

    /// Whether the elements of a type are their own keys.
    #[inline(always)]
    pub fn are_elements(elem: Elem) -> bool {
        elem.is_plain() && elem != Elem::F64
    }

    #[inline(always)]
    pub fn from_list(storage: Array) -> Keys {
        Keys { width: storage.elem().size(), storage }
    }

    /// Keys of eight bytes. Floats are only their storage.
    fn wide(count: usize, write: impl FnOnce(&mut [u64])) -> Result<Keys> {
        Array::build(&[count], |out: &mut [f64]| write(bytemuck::cast_slice_mut(out))).map(Keys::from_list)
    }
}

/// Runs generic code for the integer type of keys of some width.
macro_rules! with_key {
    ($width:expr, $K:ident => $body:expr) => {
        with_key!(@match $width, $K, $body, 1 i8, 2 i16, 4 i32, _ i64)
    };
    (@match $width:expr, $K:ident, $body:expr, $($pattern:tt $type:ty),*) => {
        match $width {
            $($pattern => {
                type $K = $type;
                $body
            })*
        }
    };
}
pub(super) use with_key;

/// Keys of one width for the cells of every argument. The cells all have the same size.
#[inline]
pub fn keys<const N: usize>(arguments: [Cells; N]) -> Result<[Keys; N]> {
    // Short lists are stored wide, which should not widen a long one.
    let longest = arguments.iter().fold(0, |longest, cells| cells.array.count().max(longest));
    let own_type = |Cells { array, .. }: &Cells| match array.count() {
        ..MIN_NARROWED if longest >= 4 * MIN_NARROWED && array.elem() != Elem::Boxed => array.narrowest(),
        // Rows are far faster to search if they fit a word.
        MIN_NARROWED.. if (2..=8).contains(&arguments[0].size) && array.elem().bytes(arguments[0].size) > 8 => {
            if array.elem() == Elem::Boxed { Elem::Boxed } else { array.narrowest() }
        }
        _ => array.elem(),
    };
    let elem = arguments.iter().map(own_type).reduce(Elem::join).unwrap_or(Elem::Boxed);
    let (size, mut keys) = (arguments[0].size, [const { None }; N]);
    let elem = if elem == Elem::Bit && size <= 1 { Elem::I8 } else { elem };
    if elem != Elem::Boxed && size.saturating_mul(elem.width()) <= 64 {
        for (side, cells) in arguments.into_iter().enumerate() {
            keys[side] = Some(own_keys(cells, elem, side)?);
        }
    } else {
        let (all, mut start) = (digest_keys(&arguments)?, 0);
        for (keys, cells) in keys.iter_mut().zip(arguments) {
            *keys = Some(Keys::from_list(all.part(start, &[cells.count])?));
            start += cells.count;
        }
    }
    Ok(keys.map(|keys| keys.expect("each argument has been given keys")))
}

/// The cells themselves, converted to a type in which they take at most eight bytes.
fn own_keys(cells: Cells, elem: Elem, side: usize) -> Result<Keys> {
    let (storage, bytes) = (cells.array.clone().converted(elem)?, cells.size * elem.width() / 8);
    if elem == Elem::Bit {
        let (words, size) = (storage.bits().words, cells.size);
        return match size {
            ..=8 => Array::build(&[cells.count], |out| rows_as_words(out, words, size, |row| row as i8))
                .map(Keys::from_list),
            9..=16 => Array::build(&[cells.count], |out| rows_as_words(out, words, size, |row| row as i16))
                .map(Keys::from_list),
            _ => Keys::wide(cells.count, |out| rows_as_words(out, words, size, |row| row)),
        };
    }
    if elem == Elem::F64 && bytes > 0 {
        return float_keys(storage, side);
    }
    if bytes.is_power_of_two() && storage.bytes().as_ptr().addr().is_multiple_of(bytes) {
        return Ok(Keys { storage, width: bytes });
    }
    let width = bytes.next_power_of_two();
    let mut keys = Array::zeroed([Elem::I8, Elem::I16, Elem::I32, Elem::F64][width.ilog2() as usize], &[cells.count])?;
    copy_rows(
        keys.bytes_mut(),
        Stride::new(0, width),
        exact_bytes(&storage),
        Stride::new(0, bytes),
        bytes,
        cells.count,
    );
    Ok(Keys::from_list(keys))
}

/// The bits of each float, but with one zero, and each NaN different from every other.
fn float_keys(floats: Array, side: usize) -> Result<Keys> {
    let numbers = floats.slice::<f64>();
    let is_irregular = |number: f64| number.is_nan() | (number.to_bits() == (-0f64).to_bits());
    if !dispatch!(numbers.iter().fold(false, |any, &number| any | is_irregular(number))) {
        return Ok(Keys::from_list(floats));
    }
    let key = |(index, number): (usize, &f64)| match number.is_nan() {
        true => f64::NAN.to_bits() | (2 * index + side) as u64,
        false => (number + 0.0).to_bits(),
    };
    Keys::wide(numbers.len(), |out| {
        out.iter_mut().zip(numbers.iter().enumerate().map(key)).for_each(|(out, key)| *out = key)
    })
}

/// A key for each cell of every argument in turn, equal where the cells match.
fn digest_keys(arguments: &[Cells]) -> Result<Array> {
    /// Cells that differ nearly always do so early, while a hash takes all of each.
    const MAX_COMPARED: usize = 16;
    const MIN_COMPARED_SIZE: usize = 32;
    /// This many elements from the middle of long cells are tried first, as they usually tell the cells apart.
    const SAMPLE: usize = 16;
    let (count, mut are_exact) = (arguments.iter().map(|cells| cells.count).sum(), true);
    if count <= MAX_COMPARED && arguments[0].size >= MIN_COMPARED_SIZE {
        let all = || arguments.iter().flat_map(|&cells| (0..cells.count).map(move |index| (cells, index)));
        let first = |(position, (cells, index)): (usize, (Cells, usize))| {
            all().take(position).position(|(other, at)| cells.matches(index, other, at)).unwrap_or(position) as i32
        };
        return Array::collect(count, all().enumerate().map(first));
    }
    let digests = |digest: &mut dyn FnMut(Cells, &mut [u64])| {
        Keys::wide(count, |mut out| {
            for &cells in arguments {
                digest(cells, out.split_off_mut(..cells.count).expect("the counts were added"));
            }
        })
    };
    if arguments[0].size >= 4 * SAMPLE {
        let middle = (arguments[0].size - SAMPLE) / 2;
        let samples = digests(&mut |cells, out| {
            for (index, out) in out.iter_mut().enumerate() {
                let start = index * cells.size + middle;
                *out = Digest::of_sample(cells.array, start..start + SAMPLE).bits();
            }
        })?;
        if let Some(classes) = classes(arguments, samples.slice(), 0)? {
            return Ok(classes);
        }
    }
    let digests = digests(&mut |cells, out| {
        for (index, out) in out.iter_mut().enumerate() {
            let digest = cells.digest(index);
            (*out, are_exact) = (digest.bits(), are_exact & digest.is_exact());
        }
    })?;
    if are_exact {
        return Ok(digests.storage);
    }
    Ok(classes(arguments, digests.slice(), usize::MAX)?.expect("there is no limit"))
}

/// The position of the first cell that matches each, given their digests, unless more than `max_collisions` cells have
/// the digest of an earlier one that they do not match.
fn classes(arguments: &[Cells], digests: &[i64], max_collisions: usize) -> Result<Option<Array>> {
    let all = || arguments.iter().flat_map(|&cells| (0..cells.count).map(move |index| (cells, index)));
    let count = digests.len();
    heap::check_available(working::self_search(size_of::<u64>(), count))?;
    let locate = |position: usize| match position.checked_sub(arguments[0].count) {
        None => (arguments[0], position),
        Some(index) => (arguments[1], index),
    };
    // Cells whose hash belongs to a different cell.
    let mut collided: Vec<usize> = Vec::new();
    let classes = Array::build(&[count], |classes: &mut [i32]| {
        let mut firsts = vec![None; kernels::classify(classes, digests)];
        for (position, (class, (cells, index))) in classes.iter_mut().zip(all()).enumerate() {
            let same = |other: usize| {
                let (other, other_index) = locate(other);
                cells.matches(index, other, other_index)
            };
            let first = *firsts[*class as usize].get_or_insert(position as u32) as usize;
            *class = if first == position || Digest::from_bits(digests[position] as u64).is_exact() || same(first) {
                first
            } else if !same(position) {
                // It holds a NaN, so nothing can match it.
                position
            } else {
                collided.iter().copied().find(|&other| same(other)).unwrap_or_else(|| {
                    collided.push(position);
                    position
                })
            } as i32;
            if collided.len() > max_collisions {
                return;
            }
        }
    })?;
    Ok((collided.len() <= max_collisions).then_some(classes))
}
