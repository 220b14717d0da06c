//! Sort and Grade. Lists of numbers or characters go to the kernels. Rows and strings are graded by a key made of as
//! many leading elements as fit in 64 bits; ties on that, and all other cells, are merge sorted by the array ordering.

use std::cmp::Ordering;

use rasher_kernels::order::{self as kernels, Digits, MAX_LENGTH, float_from_key, float_key, working};
use rasher_kernels::structure::SPARE_CELLS;
use rasher_kernels::{bits, dispatch};
use rasher_value::error::Result;
use rasher_value::{Array, Bits, Data, Elem, MIN_NARROWED, Value, heap};

use super::arguments::{index_type, with_axis};
use super::cells::Along;
use super::keys::{Cells, Keys, check_length};
use super::matching::short_word;
pub use super::ordering::Direction;
use super::ordering::{compare, compare_runs};
use super::pieces::{self, PIECE};
use super::replicate::write_indices;
use super::search::naturals;
use super::select::select_along;

/// The bits to flip in an integer or character to make it an unsigned key for this direction.
fn flip<T: Digits>(direction: Direction, elem: Elem) -> T {
    T::truncate(u64::from(elem.is_number()) << (elem.width() - 1) ^ direction.choose(0, u64::MAX))
}

/// Runs generic code for the unsigned type as wide as an integer or character type.
macro_rules! with_digits {
    ($elem:expr, $T:ident => $body:expr) => {
        with_digits!(@match $elem.width(), $T, $body, 8 u8, 16 u16, _ u32)
    };
    (@match $width:expr, $T:ident, $body:expr, $($pattern:tt $type:ty),*) => {
        match $width {
            $($pattern => {
                type $T = $type;
                $body
            })*
        }
    };
}

pub fn sort(direction: Direction, x: Value) -> Result<Value> {
    let name = direction.choose("∧𝕩", "∨𝕩");
    let x = with_axis(name, '𝕩', x)?;
    if x.count() == 0 {
        return Ok(x.into());
    }
    if x.count() > MAX_LENGTH && x.rank() == 1 && Keys::are_elements(x.elem()) {
        return pieces::sort(direction, &x, PIECE);
    }
    if x.elem() != Elem::Bit || x.rank() > 1 {
        check_length(name, x.length())?;
    }
    if x.elem() != Elem::Boxed && x.length() == x.count() {
        return Ok(sort_rows(direction, x, 0)?.into());
    }
    Ok(select_along(permutation(direction, &x)?, &x, 0)?.into())
}

/// Sorts along an axis whose cells are single elements, in an array that is neither boxed nor empty.
pub fn sort_rows(direction: Direction, mut x: Array, axis: usize) -> Result<Array> {
    let (Along { rows, length, .. }, elem) = (Along::axis(&x, axis), x.elem());
    if elem == Elem::Bit && rows == 1 {
        let (ones, ends_with_ones) = (x.bits().count(), direction == Direction::Up);
        let change = direction.choose(length - ones, ones);
        return Array::build_bits(x.shape(), |out| bits::fill_step(out, change, ends_with_ones));
    }
    x.make_writable(if elem == Elem::Bit { Elem::I8 } else { elem })?;
    heap::check_available(working::sort(x.elem().size(), length))?;
    if elem == Elem::F64 {
        let (keys, flip): (&mut [u64], _) = (bytemuck::cast_slice_mut(x.bytes_mut()), direction.choose(0, u64::MAX));
        keys.iter_mut().for_each(|key| *key = float_key(f64::from_bits(*key)) ^ flip);
        keys.chunks_mut(length).for_each(kernels::sort_wide);
        keys.iter_mut().for_each(|key| *key = float_from_key(*key ^ flip).to_bits());
    } else {
        with_digits!(x.elem(), T => {
            let flip = flip::<T>(direction, x.elem());
            bytemuck::cast_slice_mut(x.bytes_mut()).chunks_mut(length).for_each(|row| kernels::sort(row, flip));
        });
    }
    x.converted(elem)
}

pub fn grade(direction: Direction, x: Value) -> Result<Value> {
    let name = direction.choose("⍋𝕩", "⍒𝕩");
    let x = with_axis(name, '𝕩', x)?;
    check_length(name, x.length())?;
    if x.elem() == Elem::Bit && x.rank() == 1 && x.count() >= MIN_NARROWED {
        return Ok(grade_bits(direction, x.bits())?.into());
    }
    naturals(x.length(), permutation(direction, &x)?)
}

/// The indices of the bits that come first, and then of the others.
fn grade_bits(direction: Direction, bits: Bits) -> Result<Array> {
    let Bits { words, len } = bits;
    let zeros = Array::build_bits(&[len], |out| out.iter_mut().zip(words).for_each(|(out, word)| *out = !word))?;
    let (first, second) = direction.choose((zeros.bits(), bits), (bits, zeros.bits()));
    let elem = index_type(len, len);
    Array::build_plain(elem, len, SPARE_CELLS, |out| {
        let middle = first.count() * elem.size();
        write_indices(&mut out[..middle + SPARE_CELLS * elem.size()], elem, first);
        write_indices(&mut out[middle..], elem, second);
    })
}

fn permutation(direction: Direction, x: &Array) -> Result<Array> {
    /// With fewer cells, comparing them all takes no longer than making keys.
    const MIN_KEYED: usize = 8;
    if x.elem() == Elem::Bit {
        return permutation(direction, &x.copied(Elem::I8)?);
    }
    let (cells, mut out) = (Cells::new(x, 1), Array::new(Elem::I32, &[x.length()])?);
    heap::check_available(working::grade(x.elem().bytes(cells.size), cells.count))?;
    let order = out.slice_mut::<i32>();
    if cells.size == 1 && x.elem().width() < 64 {
        with_digits!(x.elem(), T => kernels::grade(order, bytemuck::cast_slice(x.bytes()), flip::<T>(direction, x.elem())));
        return Ok(out);
    }
    let compare = |a: i32, b: i32| {
        let (a, b) = (a as usize * cells.size, b as usize * cells.size);
        let ordering = match x.try_slice::<Value>() {
            Some(elements) if cells.size == 1 => compare(&elements[a], &elements[b]),
            _ => compare_runs(x, a, x, b, cells.size),
        };
        ordering.map(|ordering| direction.apply(ordering))
    };
    let mut spare = Vec::new();
    let Some((mut keys, exact)) = (cells.count >= MIN_KEYED).then(|| leading_keys(cells)).flatten() else {
        order.iter_mut().zip(0..).for_each(|(out, index)| *out = index);
        merge_sort(order, &mut spare, &compare)?;
        return Ok(out);
    };
    if direction == Direction::Down {
        keys.iter_mut().for_each(|key| *key = !*key);
    }
    kernels::grade_wide(order, &keys);
    if !exact {
        for tied in order.chunk_by_mut(|&a, &b| keys[a as usize] == keys[b as usize]) {
            merge_sort(tied, &mut spare, &compare)?;
        }
    }
    Ok(out)
}

/// A key for each cell such that a smaller key means a smaller cell, and whether equal keys mean equal cells.
fn leading_keys(cells: Cells) -> Option<(Vec<u64>, bool)> {
    match cells.array.data() {
        _ if cells.size == 0 => None,
        Data::F64(floats) => {
            Some((floats.iter().step_by(cells.size).map(|&x| float_key(x)).collect(), cells.size == 1))
        }
        Data::Boxed(values) if cells.size == 1 => list_keys(values),
        Data::Boxed(_) => None,
        _ => with_digits!(cells.array.elem(), T => {
            let flip = flip::<T>(Direction::Up, cells.array.elem());
            Some(row_keys(bytemuck::cast_slice(cells.array.bytes()), flip, cells.size))
        }),
    }
}

/// Packs the leading elements of each row, in as few bits as their range needs.
fn row_keys<T: Digits>(elements: &[T], flip: T, size: usize) -> (Vec<u64>, bool) {
    let (first, keys) = (elements[0] ^ flip, elements.iter().map(move |&element| element ^ flip));
    let (low, high) = dispatch!(keys.fold((first, first), |(low, high), key| (low.min(key), high.max(key))));
    let bits = (high.into() - low.into()).max(1).ilog2() + 1;
    let used = size.min((u64::BITS / bits) as usize);
    let key =
        |row: &[T]| row[..used].iter().fold(0, |key, &element| key << bits | ((element ^ flip).into() - low.into()));
    (elements.chunks_exact(size).map(key).collect(), used == size)
}

/// Keys for values that are all numbers or lists of them, or all characters or lists of them.
fn list_keys(values: &[Value]) -> Option<(Vec<u64>, bool)> {
    let (mut elem, mut longest, mut all_lists) = (None, 0, true);
    for value in values {
        let count = value.as_array().map_or(Some(1), |list| (list.rank() == 1).then_some(list.count()))?;
        if count > 0 {
            let own = value.elem();
            elem = Some(elem.map_or(own, |elem: Elem| elem.join(own)));
        }
        (longest, all_lists) = (longest.max(count), all_lists && value.is_array());
    }
    let elem = elem.filter(|&elem| elem != Elem::Boxed)?.max(Elem::I8);
    let (width, flip) = (elem.width(), flip::<u64>(Direction::Up, elem));
    // A short list is followed by the smallest element. If there is room, its length then breaks the tie.
    let exact = all_lists && longest * width < 64;
    let digit = |element: Value| match (element.as_number(), element.as_char()) {
        (Some(number), _) if elem == Elem::F64 => float_key(number),
        (Some(number), _) => (number as i64).cast_unsigned().wrapping_add(flip),
        (_, character) => character.unwrap_or(0).into(),
    };
    let key = |value: &Value| {
        let Some(list) = value.as_array() else { return digit(value.clone()) << (64 - width) };
        let length = if exact { list.count() as u64 } else { 0 };
        match list.try_slice::<u8>() {
            Some(text) if width == 8 => short_word(&text[..text.len().min(8)]).swap_bytes() | length,
            _ => list
                .iter()
                .zip(1..=64 / width)
                .fold(length, |key, (element, place)| key | digit(element) << (64 - place * width)),
        }
    };
    Some((values.iter().map(key).collect(), exact))
}

/// A stable sort whose comparison can fail. Runs that are already in order cost one comparison to join.
fn merge_sort(order: &mut [i32], spare: &mut Vec<i32>, compare: &impl Fn(i32, i32) -> Result<Ordering>) -> Result<()> {
    /// Up to this many cells are inserted one at a time, which needs no memory.
    const MAX_INSERTED: usize = 6;
    if order.len() <= MAX_INSERTED {
        for end in 1..order.len() {
            let (cell, mut place) = (order[end], end);
            while place > 0 && compare(order[place - 1], cell)?.is_gt() {
                order[place] = order[place - 1];
                place -= 1;
            }
            order[place] = cell;
        }
        return Ok(());
    }
    let middle = order.len() / 2;
    merge_sort(&mut order[..middle], spare, compare)?;
    merge_sort(&mut order[middle..], spare, compare)?;
    if compare(order[middle - 1], order[middle])?.is_le() {
        return Ok(());
    }

    spare.clear();
    spare.extend_from_slice(&order[..middle]);
    let (mut left, mut right) = (0, middle);
    while left < middle {
        let takes_right = right < order.len() && compare(spare[left], order[right])?.is_gt();
        order[left + right - middle] = if takes_right { order[right] } else { spare[left] };
        (left, right) = (left + usize::from(!takes_right), right + usize::from(takes_right));
    }
    Ok(())
}
