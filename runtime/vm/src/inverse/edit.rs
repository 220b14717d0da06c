//! Changes to part of an array. They are checked when they are made, and applying one changes nothing if it fails.

use rasher_kernels::interrupt::checkpoint;
use rasher_kernels::structure::{self as kernels, Int, Ints, bits};
use rasher_kernels::with_ints;
use rasher_primitives as prims;
use rasher_primitives::arguments::ints;
use rasher_primitives::cells::{exact_bytes, exact_bytes_mut, same_shape};
use rasher_primitives::join::fitting;
use rasher_primitives::matching::runs_match;
use rasher_primitives::select::select_along;
use rasher_primitives::{arith, matches};
use rasher_value::error::{Error, Result, bail};
use rasher_value::format::describe;
use rasher_value::loans;
use rasher_value::{Array, Elem, Prim, Value, format, stack};
use smallvec::{SmallVec, smallvec};

/// What remains of an Under once its operands have run. It holds no reference to the argument.
pub struct Edit {
    /// The positions that lead down to the value that changes, innermost first.
    path: SmallVec<[usize; 2]>,
    /// Where in that value the elements of `new` go. Without a place, `new` replaces it.
    place: Option<Place>,
    new: Value,
}

/// Some elements of an array. A place does not depend on the array's shape.
pub(super) enum Place {
    /// The elements from this position on.
    Run(usize),
    /// The cells of `cell` elements at these valid indices, which `ints` accepts.
    Indices { indices: Array, cell: usize },
    /// The cells of `cell` elements where a list of bits has ones.
    Mask { mask: Array, cell: usize },
    /// Past the last major cell, as with Join To.
    End,
}

pub(super) fn conflict() -> Error {
    Error::new("𝔽⌾𝔾: 𝔾 selects one part of 𝕩 more than once, and 𝔽 gives it different values")
}

/// Fails unless `new` can be put back in place of an array of this shape.
#[inline(always)]
pub(super) fn check_shape(shape: &[usize], new: &Value) -> Result<()> {
    #[cold]
    fn fail(shape: &[usize], new: &Value) -> Result<()> {
        bail!("𝔽⌾𝔾: 𝔽 must give an array of shape {} to put back, but it gave {}", format::shape(shape), describe(new))
    }
    if new.is_array() && same_shape(shape, new.shape()) { Ok(()) } else { fail(shape, new) }
}

/// Whether either value can stand for the other. Unlike with Match, NaN can stand for itself.
pub(super) fn agree(a: &Value, b: &Value) -> Result<bool> {
    stack::interruptible(|| Ok(are_alike(a, b)))
}

fn are_alike(a: &Value, b: &Value) -> bool {
    let by_element = |a: &Array, b: &Array| {
        checkpoint();
        a.iter().zip(b.iter()).all(|(a, b)| are_alike(&a, &b))
    };
    match (a.as_array(), b.as_array()) {
        _ if a.bits() == b.bits() => true,
        (Some(a), Some(b)) if !same_shape(a.shape(), b.shape()) => false,
        (Some(a), Some(b)) => {
            a.elem() != Elem::Boxed && runs_match(a, 0, b, 0, a.count()) || stack::deepen(|| by_element(a, b))
        }
        _ => matches(a, b),
    }
}

/// Whether an array that is not empty plainly holds copies of one element, which cannot conflict.
fn is_constant(new: &Array) -> bool {
    match new.elem() {
        Elem::Bit => [0, new.count()].contains(&new.bits().count()),
        Elem::Boxed => false,
        elem => new.bytes()[elem.size()..] == new.bytes()[..new.bytes().len() - elem.size()],
    }
}

/// Up to this many indices are compared in pairs to find repeats.
const MAX_PAIRED: usize = 8;

/// Whether two of these valid indices name the same one of `length` cells.
pub(super) fn has_repeats(indices: &Array, length: usize) -> Result<bool> {
    let all = valid(indices);
    // Runs of indices, which are most, show it at once.
    let is_monotonic = with_ints!(all, all => all.is_sorted_by(|a, b| a < b) || all.is_sorted_by(|a, b| a > b));
    if all.is_empty() || is_monotonic && all.get(0).min(all.get(all.len() - 1)) >= 0 {
        return Ok(false);
    }
    if all.len() <= MAX_PAIRED {
        let at = |index: usize| (all.get(index) as i32).position(length);
        return Ok((1..all.len()).any(|later| (0..later).any(|earlier| at(earlier) == at(later))));
    }
    /// Clearing a bit for this many cells takes about as long as hashing an index.
    const MAX_MARKS_PER_INDEX: usize = 512;
    if length / MAX_MARKS_PER_INDEX <= all.len() {
        let mut marks = Array::zeroed(Elem::Bit, &[length])?;
        let marks = marks.words_mut();
        return Ok(with_ints!(all, indices => indices.iter().map(|index| index.position(length)).any(|at| {
            let word = marks[at / 64];
            marks[at / 64] |= 1 << (at % 64);
            word == marks[at / 64]
        })));
    }
    let firsts = prims::monadic(Prim::MemberOf)(positions(indices, length)?)?.into_array();
    Ok(bits::count(firsts.bits().words) < all.len())
}

fn valid(indices: &Array) -> Ints<'_> {
    ints(indices).expect("the indices of a place are integers")
}

/// The indices as a list of natural numbers.
fn positions(indices: &Array, length: usize) -> Result<Value> {
    let list = prims::monadic(Prim::Reshape)(indices.clone().into())?;
    if valid(indices).bounds().0 < 0 { arith::dyadic(Prim::Modulus, length.into(), list) } else { Ok(list) }
}

impl Edit {
    #[inline]
    pub(super) fn replace(new: Value) -> Edit {
        Edit { path: SmallVec::new(), place: None, new }
    }

    /// Joins `new` to the end. Unlike other edits, it can fail for its shape when it is applied.
    #[inline]
    pub(super) fn append(new: Value) -> Edit {
        Edit { path: SmallVec::new(), place: Some(Place::End), new }
    }

    /// Puts the elements of `new` at a place in `x`. If the place repeats a cell, they must agree there.
    pub(super) fn at(place: Place, new: Array, x: &Array) -> Result<Edit> {
        /// With at least one index for this many cells, it is faster to copy the array and read the cells back than
        /// to look for repeats.
        const MAX_CELLS_PER_INDEX: usize = 8;
        let edit = |place, new: Array| Edit { path: SmallVec::new(), place: Some(place), new: new.into() };
        let (indices, cell) = match &place {
            Place::Indices { indices, cell } if indices.count() > 1 && new.count() > 0 && !is_constant(&new) => {
                (indices, *cell)
            }
            _ => return Ok(edit(place, new)),
        };
        let (count, length) = (indices.count(), x.count() / cell);
        let is_read_back = |indices: Array, from: &Array| -> Result<bool> {
            if from.rank() == 1 && indices.rank() == 1 && new.rank() == 1 && cell == 1 {
                return agree(&prims::select::select(indices.into(), from.clone().into())?, new.as_value());
            }
            let cells = from.clone().reshaped(&[from.count() / cell, cell])?;
            agree(&select_along(indices, &cells, 0)?.reshaped(new.shape())?.into(), new.as_value())
        };
        if count > MAX_PAIRED && count * MAX_CELLS_PER_INDEX >= length {
            let mut result = x.clone();
            place.write(&mut result, new.clone())?;
            return is_read_back(indices.clone(), &result)?.then(|| Edit::replace(result.into())).ok_or_else(conflict);
        }
        if has_repeats(indices, length)? {
            let positions = positions(indices, length)?;
            if !is_read_back(prims::dyadic(Prim::IndexOf)(positions.clone(), positions)?.into_array(), &new)? {
                return Err(conflict());
            }
        }
        Ok(edit(place, new))
    }

    /// The same change to the element at a position of an enclosing array.
    #[inline]
    pub(super) fn within(mut self, position: usize) -> Edit {
        self.path.push(position);
        self
    }

    /// For an edit from some steps: whether it leaves the shape of an array as it is, and does not depend on it.
    #[inline]
    pub(super) fn is_partial(&self) -> bool {
        self.place.is_some() || !self.path.is_empty()
    }

    /// The value that applying the edit makes of `target`.
    #[inline]
    pub(super) fn applied(self, mut target: Value) -> Result<Value> {
        self.apply(&mut target)?;
        Ok(target)
    }

    /// Turns the argument into the result, in place if it is unique or lent. Runs no BQN code. An error leaves it
    /// unchanged.
    pub fn apply(mut self, mut target: &mut Value) -> Result<()> {
        const ARRAY: &str = "the edit was planned for this value";
        // Lists that cannot be lent need no journal on the way down.
        while let [.., position] = self.path[..]
            && (self.path.len() > 1 || self.place.is_some())
            && !loans::may_be_lent(target)
        {
            let list = target.as_array_mut().expect(ARRAY);
            list.make_writable(Elem::Boxed)?;
            target = &mut list.slice_mut()[position];
            self.path.pop();
        }
        match (self.path.pop(), &self.place) {
            (Some(position), None) if self.path.is_empty() => set_element(target, position, self.new),
            (Some(position), _) => loans::edit(
                target,
                // A short list is better copied, which leaves its element to be changed in place.
                |list| (list.count() > loans::MAX_SEARCHED).then(|| (Elem::Boxed, smallvec![(position, 1)])),
                |target| {
                    let array = target.as_array_mut().expect(ARRAY);
                    array.make_writable(Elem::Boxed)?;
                    stack::deepen(|| self.apply(&mut array.slice_mut()[position]))
                },
            ),
            (None, Some(Place::End)) => prims::append(target, self.new),
            (None, Some(place)) => {
                let (elem, count) = (self.new.elem(), self.new.count());
                let write =
                    |target: &mut Value| place.write(target.as_array_mut().expect(ARRAY), self.new.into_array());
                loans::edit(target, |x| Some((elem, place.runs(x, count)?)), write)
            }
            (None, None) => {
                *target = self.new;
                Ok(())
            }
        }
    }
}

/// Replaces the element of an array at a position in index order, which is in range.
#[inline(always)]
pub fn set_element(array: &mut Value, position: usize, new: Value) -> Result<()> {
    let elem = Elem::of(&new);
    loans::edit(
        array,
        |_| Some((elem, smallvec![(position, 1)])),
        #[inline(always)]
        |array| {
            let array = array.as_array_mut().expect("only arrays have elements");
            array.make_writable(elem)?;
            array.set(position, new);
            Ok(())
        },
    )
}

impl Place {
    /// The runs of `x` that `count` elements are written to, if they are few enough to list.
    fn runs(&self, x: &Array, count: usize) -> Option<SmallVec<[(usize, usize); 1]>> {
        /// Listing a cell takes about as long as copying this many.
        const MIN_UNTOUCHED: usize = 256;
        match *self {
            Place::Run(start) if count > 0 => Some(smallvec![(start, count)]),
            Place::Indices { ref indices, cell } if count > 0 && indices.count() <= x.count() / MIN_UNTOUCHED => {
                let start = |index: i32| (index.position(x.count() / cell) * cell, cell);
                Some((0..indices.count()).map(|at| start(valid(indices).get(at) as i32)).collect())
            }
            _ => None,
        }
    }

    fn write(&self, target: &mut Array, new: Array) -> Result<()> {
        if new.count() == 0 {
            return Ok(());
        }
        target.make_writable(fitting(target, new.as_value()))?;
        let (elem, count) = (target.elem(), target.count());
        // The bytes in a cell, if the kernels can move it.
        let width = |cell: usize| {
            (elem != Elem::Boxed && (cell * elem.width()).is_multiple_of(8)).then(|| cell * elem.width() / 8)
        };
        let mut from = 0;
        let mut copy = |target: &mut Array, position: usize, cell: usize| {
            if cell == 1 {
                target.set(position, new.get(from))
            } else {
                target.copy_from(position * cell, &new, from, cell)
            }
            from += cell;
        };
        match *self {
            Place::End => unreachable!("joining is not writing"),
            Place::Run(start) => target.copy_from(start, &new, 0, new.count()),
            Place::Indices { ref indices, cell } => match width(cell) {
                Some(width) => {
                    kernels::scatter(exact_bytes_mut(target), exact_bytes(&new.converted(elem)?), width, valid(indices))
                }
                None if elem == Elem::Bit && cell == 1 => {
                    bits::scatter(target.words_mut(), new.converted(elem)?.bits().words, count, valid(indices))
                }
                None => with_ints!(valid(indices), indices => {
                    indices.iter().for_each(|index| copy(target, index.position(count / cell), cell));
                }),
            },
            Place::Mask { ref mask, cell } => match (width(cell), mask.bits().words) {
                (Some(width), mask) => {
                    kernels::expand(exact_bytes_mut(target), exact_bytes(&new.converted(elem)?), width, mask)
                }
                (None, mask) if elem == Elem::Bit && cell == 1 => {
                    bits::expand(target.words_mut(), new.converted(elem)?.bits().words, mask)
                }
                (None, mask) => bits::each_one(mask, |position| copy(target, position, cell)),
            },
        }
        Ok(())
    }
}
