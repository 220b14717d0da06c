//! The array ordering. NaN comes after every other number.

use std::cmp::Ordering;

use rasher_kernels::order::float_key;
use rasher_value::error::{Result, bail};
use rasher_value::format::describe;
use rasher_value::{Array, Data, Value, stack};

use super::cells::product;
use super::matching::short_word;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Up,
    Down,
}

impl Direction {
    /// One of two things that differ by direction.
    #[inline]
    pub fn choose<T>(self, up: T, down: T) -> T {
        if self == Direction::Up { up } else { down }
    }

    #[inline]
    pub fn apply(self, ordering: Ordering) -> Ordering {
        self.choose(ordering, ordering.reverse())
    }
}

/// The ordering that `⍋` uses.
pub fn compare(w: &Value, x: &Value) -> Result<Ordering> {
    match (w.as_array(), x.as_array()) {
        (Some(w), Some(x)) => compare_cells(Cell::whole(w), Cell::whole(x)),
        (None, None) => Ok(atom_key(w, x)?.cmp(&atom_key(x, w)?)),
        (None, Some(_)) => compare(x, w).map(Ordering::reverse),
        (Some(w), None) if w.count() == 0 => Ok(Ordering::Less),
        (Some(w), None) => stack::check().and_then(|()| Ok(compare(&w.get(0), x)?.then(Ordering::Greater))),
    }
}

#[inline]
fn atom_key(atom: &Value, other: &Value) -> Result<(bool, u64)> {
    match (atom.as_number(), atom.as_char()) {
        (Some(number), _) => Ok((false, float_key(number))),
        (_, Some(character)) => Ok((true, character.into())),
        _ => bail!("Invalid comparison: {} cannot be ordered against {}", describe(atom), describe(other)),
    }
}

/// Part of an array, as if it were an array of its own.
#[derive(Clone, Copy)]
pub struct Cell<'a> {
    pub array: &'a Array,
    pub start: usize,
    pub shape: &'a [usize],
}

impl Cell<'_> {
    #[inline]
    fn whole(array: &Array) -> Cell<'_> {
        Cell { array, start: 0, shape: array.shape() }
    }
}

#[inline]
pub fn compare_cells(w: Cell, x: Cell) -> Result<Ordering> {
    let (count, tie) = match (w.shape, x.shape) {
        (&[w], &[x]) => (w.min(x), w.cmp(&x)),
        (w, x) => overlap(w, x),
    };
    Ok(compare_runs(w.array, w.start, x.array, x.start, count)?.then(tie))
}

/// How many leading elements correspond in arrays of these shapes, and the ordering if they all match.
fn overlap(w: &[usize], x: &[usize]) -> (usize, Ordering) {
    let (w_empty, x_empty) = (product(w) == 0, product(x) == 0);
    if w_empty != x_empty {
        return (0, x_empty.cmp(&w_empty));
    }
    let mut count = usize::from(!w_empty);
    for (w, x) in w.iter().rev().zip(x.iter().rev()) {
        count *= w.min(x);
        if w != x {
            return (count, w.cmp(x));
        }
    }
    (count, w.len().cmp(&x.len()))
}

/// Compares `count` elements of each array in order, from the given positions on.
pub fn compare_runs(w: &Array, w_start: usize, x: &Array, x_start: usize, count: usize) -> Result<Ordering> {
    let (left, right) = (w_start..w_start + count, x_start..x_start + count);
    Ok(match (w.data(), x.data()) {
        // The C library is slow to compare nothing, and no faster on a word.
        (Data::C8(w), Data::C8(x)) if count <= 8 => {
            short_word(&w[left]).swap_bytes().cmp(&short_word(&x[right]).swap_bytes())
        }
        (Data::C8(w), Data::C8(x)) => w[left].cmp(&x[right]),
        (Data::I8(w), Data::I8(x)) => w[left].cmp(&x[right]),
        (Data::I16(w), Data::I16(x)) => w[left].cmp(&x[right]),
        (Data::I32(w), Data::I32(x)) => w[left].cmp(&x[right]),
        (Data::F64(w), Data::F64(x)) => {
            w[left].iter().map(|&w| float_key(w)).cmp(x[right].iter().map(|&x| float_key(x)))
        }
        (Data::Boxed(w), Data::Boxed(x)) => {
            first_difference(w[left].iter().zip(&x[right]).map(|(w, x)| compare(w, x)))?
        }
        _ => first_difference(left.zip(right).map(|(left, right)| compare(&w.get(left), &x.get(right))))?,
    })
}

fn first_difference(mut orderings: impl Iterator<Item = Result<Ordering>>) -> Result<Ordering> {
    stack::check()?;
    orderings.find(|ordering| !matches!(ordering, Ok(Ordering::Equal))).unwrap_or(Ok(Ordering::Equal))
}
