//! Searching and sorting a few cells, by comparing every pair.
//!
//! Each cell that fits a word becomes a key. One key at a time is then compared with a whole block of others, which
//! takes a few vector instructions and no branches. Other cells are compared one pair at a time.

use std::cmp::Ordering;

use rasher_kernels::simd::signs;
use rasher_kernels::stay_scalar;
use rasher_value::Prim::{And, BinsDown, BinsUp, Find, IndexOf, MemberOf, Or, ProgressiveIndexOf};
use rasher_value::short::{Item, Storage, Writer};
use rasher_value::{Array, Elem, Element, MIN_NARROWED, Prim, Value};

use super::keys::{Key, MAX_KEYS, Method};
use super::select::{filter, select};
use super::structure::Cells;
use super::{Classes, Leaf, Stored, call_apart};
use crate::compare;
use crate::matching::{matches, runs_match, short_word};

/// For cells without keys, hashing takes fewer steps than comparing more pairs.
const MAX_PAIRS: usize = 144;

/// So few rows are compared sooner than they are made into keys.
const MAX_ROWS_IN_TURN: usize = 6;

/// A longer list repays a kernel with wider vectors.
const MAX_SCANNED_CHUNKS: usize = 32;

const NOTHING: Classes = Classes::NOTHING;
const CELLS: Classes = Classes::ARRAY.ranks(1, 2);
const FLAT: Classes = Classes::arrays(Elem::ALL.split_last().unwrap().1);
const BITS: Classes = Classes::lists(&[Elem::Bit]);

pub const LEAVES: &[&[Leaf]] = &[
    &on_atom::<i8, 16>(),
    &on_atom::<i16, 8>(),
    &on_atom::<i32, 4>(),
    &on_atom::<u8, 16>(),
    &on_atom::<f64, 2>(),
    &leaf!(And, NOTHING, BITS, |_, x, prim| {
        let (ones, count) = (x.as_array()?.only_word()?.count_ones(), x.count());
        let word = !u64::MAX.unbounded_shl(ones);
        Some(Array::small_bits(count, if prim == Or { word } else { word.unbounded_shl(count as u32 - ones) }).into())
    })
    .for_each([And, Or]),
    &leaf!(BinsUp, NOTHING, BITS, |_, x, prim| {
        let (word, count) = (x.as_array()?.only_word()?, Some(x.count()).filter(|&count| count <= 64)?);
        let (ones, zeros) = (word, !word & u64::MAX >> (64 - count));
        let (mut left, mut later) = if prim == BinsUp { (zeros, ones) } else { (ones, zeros) };
        let position = |_| {
            if left == 0 {
                left = std::mem::take(&mut later);
            }
            let position = left.trailing_zeros();
            left &= left - 1;
            position as i32
        };
        Some(Array::small_list(count, position).into())
    })
    .for_each([BinsUp, BinsDown]),
    &[
        leaf!(ProgressiveIndexOf, NOTHING, BITS, |_, x| {
            let (word, count) = (x.as_array()?.only_word()?, Some(x.count()).filter(|&count| count <= MAX_KEYS)?);
            Some(list(count, |at| (!(word ^ (word >> at & 1).wrapping_neg()) & !(u64::MAX << at)).count_ones() as i32))
        }),
        leaf!(IndexOf, BITS, Classes::NUMBER, |w, x| unit(bit_position(w, x)?)),
        leaf!(MemberOf, Classes::NUMBER, BITS, |w, x| unit((bit_position(x, w)? < x.count()).into())),
        leaf!(MemberOf, NOTHING, BITS, |_, x| {
            let changes = unlike_first(x.as_array()?.only_word()?);
            Some(Array::small_bits(x.count(), changes & changes.wrapping_neg() | 1).into())
        }),
        leaf!(IndexOf, NOTHING, BITS, |_, x| {
            Some(Array::small_bits(x.count(), unlike_first(x.as_array()?.only_word()?)).into())
        }),
        leaf!(MemberOf, NOTHING, CELLS, |_, x| mark_firsts(x)),
        leaf!(IndexOf, NOTHING, CELLS, |_, x| classify(x)),
        leaf!(ProgressiveIndexOf, NOTHING, CELLS, |_, x| occurrence_count(x)),
        leaf!(IndexOf, CELLS, Classes::ARRAY.ranks(0, 2), |w, x| index_of(w, x)),
        leaf!(MemberOf, Classes::ARRAY.ranks(0, 2), CELLS, |w, x| member_of(w, x)),
        leaf!(Find, FLAT.ranks(1, 1), FLAT.ranks(1, 1), |w, x| find_pattern(w.as_array()?, x.as_array()?)),
        leaf!(ProgressiveIndexOf, CELLS, CELLS, |w, x| progressive_index_of(w.as_array()?, x.as_array()?)),
    ],
    &leaf!(BinsUp, NOTHING, FLAT.ranks(1, 2), |_, x, prim| graded(x, prim == BinsDown)).for_each([BinsUp, BinsDown]),
    &[leaf!(BinsUp, BITS, BITS, |w, x| {
        let (boundaries, keys) = (w.as_array()?.only_word()?, x.as_array()?.only_word()?);
        let zeros = w.count() - boundaries.count_ones() as usize;
        let is_sorted = boundaries.trailing_zeros() as usize >= zeros;
        let place = |at: usize| if keys >> at & 1 == 1 { w.count() as i32 } else { zeros as i32 };
        is_sorted.then(|| Array::small_list(x.count(), place).into())
    })],
    &leaf!(BinsUp, FLAT.ranks(1, 1), FLAT.ranks(0, 1), |w, x, prim| bins(
        w.as_array()?,
        x.as_array()?,
        prim == BinsDown
    ))
    .for_each([BinsUp, BinsDown]),
    &leaf!(And, NOTHING, Classes::lists(&[Elem::Boxed]), |_, x, prim| sort_few_values(x.as_array()?, prim == Or))
        .for_each([And, Or]),
    for_each_storage!(on_cells, 1),
    for_each_storage!(on_cells, 2),
];

/// Any of the leaves on lists of one type that `one_type` also has.
#[inline(always)]
pub(super) fn call(prim: Prim, w: &Value, x: &Value) -> Option<Value> {
    rasher_kernels::for_vectors! {
            #[inline(never)]
            unsafe fn run(prim: Prim, w: &Value, x: &Value) -> Option<Value> {
                match (prim, w.as_array()) {
                    (And | Or, None) => match x.elem().size() {
                        1 => sort::<i8, 1>(x, prim == Or),
                        2 => sort::<i16, 1>(x, prim == Or),
                        4 => sort::<i32, 1>(x, prim == Or),
                        _ => sort::<f64, 1>(x, prim == Or),
                    },
                    (Find, None) => match x.elem().size() {
                        1 => deduplicate::<i8, 1>(x),
                        2 => deduplicate::<i16, 1>(x),
                        4 => deduplicate::<i32, 1>(x),
                        _ => deduplicate::<f64, 1>(x),
                    },
                    (BinsUp | BinsDown, None) => graded(x, prim == BinsDown),
                    (MemberOf, None) => mark_firsts(x),
                    (IndexOf, None) => classify(x),
                    (ProgressiveIndexOf, None) => occurrence_count(x),
                    (IndexOf, Some(_)) => index_of(w, x),
                    (MemberOf, Some(_)) => member_of(w, x),
    (ProgressiveIndexOf, Some(w)) => progressive_index_of(w, x.as_array()?),
                    (BinsUp, Some(w)) => bins(w, x.as_array()?, false),
                    _ => None,
                }
            }
        }
    // SAFETY: only leaves call this.
    unsafe { run(prim, w, x) }
}

#[inline(always)]
fn mark_firsts(x: &Value) -> Option<Value> {
    let x = x.as_array()?;
    Some(Array::small_bits(x.length(), self_search(x, &mut Found::default())?).into())
}

#[inline(always)]
fn classify(x: &Value) -> Option<Value> {
    let (x, firsts) = (x.as_array()?, &mut Found::default());
    let marks = self_search(x, firsts)?;
    Some(list(x.length(), |at| (marks & ((1 << firsts[at]) - 1)).count_ones() as i32))
}

#[inline(always)]
fn occurrence_count(x: &Value) -> Option<Value> {
    let (x, firsts, mut counts) = (x.as_array()?, &mut Found::default(), [0u8; MAX_KEYS]);
    self_search(x, firsts)?;
    Some(list(x.length(), |at| {
        let count = &mut counts[firsts[at] as usize % MAX_KEYS];
        *count += 1;
        i32::from(*count) - 1
    }))
}

#[inline(always)]
fn index_of(w: &Value, x: &Value) -> Option<Value> {
    if let Some(atom) = only_atom(w).filter(|_| x.elem() != Elem::Boxed && x.count() >= MIN_NARROWED) {
        return call_apart(Prim::NotEquals, atom, x.clone()).ok();
    } else if let Some(position) = position_of_only(w, x) {
        return Some(list(1, |_| position as i32));
    }
    let found = &mut Found::default();
    match search(w.as_array()?, x.as_array()?, found)? {
        Frame::Unit => unit(found[0] as usize),
        Frame::List(count) => Some(widened(found, count)),
    }
}

#[inline(always)]
fn member_of(w: &Value, x: &Value) -> Option<Value> {
    if let Some(atom) = only_atom(x).filter(|_| w.elem() != Elem::Boxed) {
        return call_apart(Prim::Equals, atom, w.clone()).ok();
    } else if let Some(position) = position_of_only(x, w) {
        return Some(Array::small_bits(1, (position < x.count()).into()).into());
    }
    let (set, found) = (x.as_array()?, &mut Found::default());
    match search(set, w.as_array()?, found)? {
        Frame::Unit => unit(((found[0] as usize) < set.length()).into()),
        Frame::List(count) => Some(Array::small_bits(count, marks(found, &[set.length() as i8; _]) ^ u64::MAX).into()),
    }
}

/// An insertion sort of a few arrays that are not boxed.
#[inline(always)]
fn sort_few_values(x: &Array, is_down: bool) -> Option<Value> {
    const MAX_INSERTED: usize = 6;
    let values = x.try_slice::<Value>().filter(|values| (1..=MAX_INSERTED).contains(&values.len()))?;
    let mut order = [0; MAX_INSERTED];
    for (index, value) in values.iter().enumerate() {
        value.as_array().filter(|array| array.elem() != Elem::Boxed && array.count() <= MAX_KEYS)?;
        let (mut place, wrong) = (index, if is_down { Ordering::Less } else { Ordering::Greater });
        while place > 0 && compare(&values[order[place - 1]], value).ok()? == wrong {
            (order[place], place) = (order[place - 1], place - 1);
        }
        order[place] = index;
    }
    Some(Array::small_list(values.len(), |at| values[order[at]].clone()).with_fill_of(x).into())
}

#[inline(always)]
fn graded(x: &Value, is_down: bool) -> Option<Value> {
    let (x, order) = (x.as_array()?, &mut Found::default());
    grade(x, is_down, order)?;
    Some(widened(order, x.length()))
}

#[inline(always)]
fn sort<S: Storage, const R: usize>(x: &Value, is_down: bool) -> Option<Value> {
    let (x, order) = (Cells::<S, R>::of(x)?, &mut Found::default());
    // Sorting floats gives zeros no sign.
    grade(x.array, is_down, order).filter(|()| !has_negative_zero(x.array))?;
    select(order[..x.length].iter().map(|&position| position as usize), &x)
}

const fn on_cells<S: Storage, const R: usize>() -> [Leaf; 3] {
    let [up, down] = leaf!(And, NOTHING, S::CELLS[R], |_, x, prim| sort::<S, R>(x, prim == Or)).for_each([And, Or]);
    [up, down, leaf!(Find, NOTHING, S::CELLS[R], |_, x| deduplicate::<S, R>(x))]
}

#[inline(always)]
fn deduplicate<S: Storage, const R: usize>(x: &Value) -> Option<Value> {
    let x = Cells::<S, R>::of(x)?;
    filter(self_search(x.array, &mut Found::default())?, &x)
}

#[inline(always)]
fn has_negative_zero(x: &Array) -> bool {
    let floats = x.try_slice::<f64>().unwrap_or_default();
    floats.iter().inspect(|_| stay_scalar()).any(|float| float.to_bits() == (-0.0f64).to_bits())
}

const fn on_atom<T: Element + bytemuck::Pod + PartialEq, const N: usize>() -> [Leaf; 2] {
    [
        leaf!(IndexOf, Classes::lists(&[T::ELEM]), Classes::DATA, |w, x| unit(position::<T, N>(w, x)?)),
        leaf!(MemberOf, Classes::DATA, Classes::lists(&[T::ELEM]), |w, x| unit(
            (position::<T, N>(x, w)? < x.count()).into()
        )),
    ]
}

/// The element of a list that has just one, and is not boxed.
#[inline(always)]
fn only_atom(list: &Value) -> Option<Value> {
    list.as_array().filter(|list| list.shape() == [1] && list.elem() != Elem::Boxed).map(|list| list.get(0))
}

/// As `position`, for any type of list that it takes, and the `only_atom` of another.
#[inline(always)]
fn position_of_only(list: &Value, sought: &Value) -> Option<usize> {
    position_in_short(list, &only_atom(sought).filter(|_| list.rank() == 1)?)
}

/// As `position`, for a list of any type that it takes.
#[inline(always)]
pub fn position_in_short(list: &Value, atom: &Value) -> Option<usize> {
    match list.elem() {
        Elem::Bit => bit_position(list, atom),
        Elem::I8 => position::<i8, 16>(list, atom),
        Elem::I16 => position::<i16, 8>(list, atom),
        Elem::C8 => position::<u8, 16>(list, atom),
        _ => position::<i32, 4>(list, atom),
    }
}

/// The first position of an atom in a short list, or the length.
#[inline(always)]
fn position<T: Element + bytemuck::Pod + PartialEq, const N: usize>(list: &Value, atom: &Value) -> Option<usize> {
    let chunks = list.as_array()?.padded_chunks::<T, N>().filter(|chunks| chunks.len() <= MAX_SCANNED_CHUNKS)?;
    let Some(sought) = T::from_value(atom) else { return Some(list.count()) };
    let ones: T = bytemuck::pod_read_unaligned(&[u8::MAX; 8][..size_of::<T>()]);
    for (index, chunk) in chunks.iter().enumerate() {
        let mut flags = [T::zeroed(); N];
        for lane in 0..N {
            flags[lane] = if chunk[lane] == sought { ones } else { T::zeroed() };
        }
        let equal = signs(flags);
        if equal != 0 {
            return Some(list.count().min(index * N + equal.trailing_zeros() as usize));
        }
    }
    Some(list.count())
}

/// The bits that differ from the lowest.
#[inline(always)]
fn unlike_first(word: u64) -> u64 {
    word ^ (word & 1).wrapping_neg()
}

#[inline(always)]
fn bit_position(list: &Value, atom: &Value) -> Option<usize> {
    let word = list.as_array()?.only_word()?;
    Some(list.count().min(if atom.as_bool()? { word } else { !word }.trailing_zeros() as usize))
}

#[inline(always)]
fn unit(natural: usize) -> Option<Value> {
    let mut out = Writer::<i32, 0>::new(Elem::I32, [])?;
    out.repeat(Item::integer(natural as i32), 1);
    Some(out.finish().into())
}

#[inline(always)]
fn list(count: usize, mut element: impl FnMut(usize) -> i32) -> Value {
    let element = |at: usize| {
        stay_scalar();
        element(at % MAX_KEYS)
    };
    Array::small_list(count.min(MAX_KEYS), element).into()
}

/// A position for each cell.
type Found = [i8; MAX_KEYS];

const fn positions() -> Found {
    let (mut all, mut index) = ([0; _], 0);
    while index < MAX_KEYS {
        (all[index], index) = (index as i8, index + 1);
    }
    all
}

/// The first `count` positions as a list.
#[inline(always)]
fn widened(found: &Found, count: usize) -> Value {
    let mut chunks = found.as_chunks::<4>().0.iter();
    let next = || chunks.next().map_or([0; 4], |&[a, b, c, d]| [a, b, c, d].map(i32::from));
    Array::from_chunks(count.min(MAX_KEYS), next).into()
}

/// A bit for each place where two rows of positions are equal.
#[inline(always)]
fn marks(found: &Found, others: &Found) -> u64 {
    let mut flags = [0; MAX_KEYS];
    for lane in 0..MAX_KEYS {
        flags[lane] = -i8::from(found[lane] == others[lane]);
    }
    let [low, high]: [[i8; 16]; 2] = bytemuck::cast(flags);
    signs(low) | signs(high) << 16
}

/// The length and the width of a list or table that has from 1 to `MAX_KEYS` cells, which are not empty.
#[inline(always)]
fn few_cells(x: &Array) -> Option<(usize, usize)> {
    let (length, width) = if x.rank() == 2 { (x.shape()[0], x.shape()[1]) } else { (x.count(), 1) };
    (length <= MAX_KEYS && x.count() > 0).then_some((length, width))
}

/// For each of the first `count` keys, folds `step(result, key, other key, its index)` over `others`, from the last.
/// `N` keys are done at once.
#[inline(always)]
fn fold_pairs<K: Key, const N: usize>(
    out: &mut Found,
    (keys, count): (&[K; MAX_KEYS], usize),
    others: &[K],
    initial: i8,
    step: impl Fn(K, K, K, K) -> K,
) {
    let mut start = 0;
    while start < count.min(MAX_KEYS) {
        let block: [K; N] = *keys[start..].first_chunk().expect("blocks divide the keys");
        let (mut results, mut indices) = ([K::from(initial); N], [K::from(others.len() as i8); N]);
        for &other in others.iter().rev() {
            for lane in 0..N {
                indices[lane] = indices[lane] + K::from(-1);
                results[lane] = step(results[lane], block[lane], other, indices[lane]);
            }
            stay_scalar();
        }
        for lane in 0..N {
            out[start + lane] = results[lane].low();
        }
        start += N;
    }
}

/// Writes the first position among the `length` cells of `w` of each of `count` cells of `x`, or else `length`.
#[inline(always)]
fn find((w, length): (&Array, usize), (x, count): (&Array, usize), width: usize, out: &mut Found) -> Option<()> {
    #[inline(always)]
    fn by_keys<K: Key, const N: usize>(
        w: (&Array, usize),
        x: (&Array, usize),
        width: usize,
        out: &mut Found,
    ) -> Option<()> {
        let (haystack, mut others) = (&mut [K::default(); MAX_KEYS], [K::default(); MAX_KEYS]);
        K::write(haystack, w.0, w.1, width)?;
        let needles = if std::ptr::eq(w.0, x.0) {
            &*haystack
        } else {
            K::write(&mut others, x.0, x.1, width).map(|()| &others)?
        };
        let step = |found, key, other, index| std::hint::select_unpredictable(key == other, index, found);
        fold_pairs::<K, N>(out, (needles, x.1), haystack.get(..w.1)?, w.1 as i8, step);
        Some(())
    }
    match Method::choose(w, x, width) {
        Method::ByteKeys => by_keys::<i8, 32>((w, length), (x, count), width, out),
        Method::NarrowKeys => by_keys::<i32, 16>((w, length), (x, count), width, out),
        Method::WideKeys => by_keys::<i64, 8>((w, length), (x, count), width, out),
        Method::Pairs => by_pairs((w, length), (x, count), width, out),
    }
}

/// As `find`, for any cells that are sure to be compared quickly.
#[inline(never)]
fn by_pairs((w, length): (&Array, usize), (x, count): (&Array, usize), width: usize, out: &mut Found) -> Option<()> {
    const MAX_ELEMENTS: usize = 256;
    let is_simple = |value: &Value| match value.as_array() {
        Some(array) => array.elem() != Elem::Boxed && array.count() <= MAX_ELEMENTS,
        None => !value.is_heap(),
    };
    let sought = x.try_slice::<Value>();
    if length * count > MAX_PAIRS || width > MAX_ELEMENTS || !sought.unwrap_or_default().iter().all(is_simple) {
        return None;
    }
    #[inline(always)]
    fn each(out: &mut [i8], length: usize, same: impl Fn(usize, usize) -> bool) -> Option<()> {
        for (at, out) in out.iter_mut().enumerate() {
            *out = (0..length).find(|&own| same(own, at)).unwrap_or(length) as i8;
        }
        Some(())
    }
    let out = out.get_mut(..count)?;
    if let (Some(values), Some(sought), 1) = (w.try_slice::<Value>(), sought, width) {
        // An array matches itself unless it holds a NaN.
        let is_own = |w: &Value, x: &Value| w.bits() == x.bits() && w.elem() != Elem::F64;
        each(out, length, |own, at| is_own(&values[own], &sought[at]) || matches(&values[own], &sought[at]))
    } else if w.elem() == x.elem() && w.elem().is_plain() && w.elem() != Elem::F64 {
        // These rows have more than eight bytes, and the first eight tell most apart.
        let (w, x, size) = (w.bytes(), x.bytes(), width * x.elem().size());
        each(out, length, |own, at| {
            let (w, x) = (&w[own * size..][..size], &x[at * size..][..size]);
            w.first_chunk::<8>() == x.first_chunk() && (std::ptr::eq(w, x) || w == x)
        })
    } else if let (Some(w), Some(x)) = (w.try_slice::<f64>(), x.try_slice::<f64>()) {
        each(out, length, |own, at| w[own * width..][..width] == x[at * width..][..width])
    } else {
        each(out, length, |own, at| runs_match(w, own * width, x, at * width, width))
    }
}

/// Writes the first position of each major cell, and gives a bit for each that is at that position.
#[inline(always)]
fn self_search(x: &Array, firsts: &mut Found) -> Option<u64> {
    let (length, width) = few_cells(x)?;
    if x.rank() == 2 && length <= MAX_ROWS_IN_TURN && x.elem().is_plain() && x.elem() != Elem::F64 {
        let (bytes, size, mut marks) = (x.bytes(), width * x.elem().size(), 0);
        if size <= size_of::<u64>() {
            let mut words = [0; MAX_ROWS_IN_TURN];
            for row in 0..length {
                words[row] = short_word(&bytes[row * size..][..size]);
                let first = words.iter().position(|&word| word == words[row]).unwrap_or(row);
                (firsts[row], marks) = (first as i8, marks | u64::from(first == row) << row);
            }
            return Some(marks);
        }
    }
    if (length, x.rank()) == (2, 2) && x.elem() < Elem::F64 {
        let differ = !runs_match(x, 0, x, width, width);
        firsts[1] = differ.into();
        return Some(1 | u64::from(differ) << 1);
    }
    find_apart((x, length), (x, length), width, firsts)?;
    let within = !(u64::MAX << length);
    // A cell with a NaN is not found.
    let are_found = x.elem() < Elem::F64 || marks(firsts, &[length as i8; _]) & within == 0;
    are_found.then(|| marks(firsts, &const { positions() }) & within)
}

/// The one copy of `find`.
#[inline(always)]
fn find_apart(w: (&Array, usize), x: (&Array, usize), width: usize, out: &mut Found) -> Option<()> {
    rasher_kernels::for_vectors! {
        #[inline(never)]
        unsafe fn run(w: &Array, length: usize, x: &Array, count: usize, width: usize, out: &mut Found) -> Option<()> {
            find((w, length), (x, count), width, out)
        }
    }
    // SAFETY: the CPU can run it.
    rasher_kernels::simd::has_vectors().then(|| unsafe { run(w.0, w.1, x.0, x.1, width, out) })?
}

/// The shape of a search's result.
enum Frame {
    Unit,
    List(usize),
}

#[inline(always)]
fn search(principal: &Array, sought: &Array, found: &mut Found) -> Option<Frame> {
    let (length, width) = few_cells(principal)?;
    let (frame, count) = match (principal.rank(), sought.shape()) {
        (1, []) => (Frame::Unit, 1),
        (2, &[own]) if own == width => (Frame::Unit, 1),
        (1, &[count @ 1..=MAX_KEYS]) => (Frame::List(count), count),
        (2, &[count @ 1..=MAX_KEYS, own]) if own == width => (Frame::List(count), count),
        _ => return None,
    };
    find_apart((principal, length), (sought, count), width, found).map(|()| frame)
}

#[inline(always)]
fn progressive_index_of(w: &Array, x: &Array) -> Option<Value> {
    let (firsts, found, length) = (&mut Found::default(), &mut Found::default(), w.length());
    let Frame::List(count) = search(w, x, found)? else { return None };
    self_search(w, firsts)?;
    // By its first position, each cell has a bit for each of its positions that is still unused.
    let mut unused = [0u32; MAX_KEYS + 1];
    (0..length).for_each(|at| unused[firsts[at] as usize] |= 1 << at);
    Some(list(count, |at| {
        let positions = &mut unused[found[at] as usize];
        let first = positions.trailing_zeros() as usize;
        *positions &= positions.wrapping_sub(1);
        first.min(length) as i32
    }))
}

/// Writes the grade of cells that have keys.
#[inline(always)]
fn grade(x: &Array, is_down: bool, order: &mut Found) -> Option<()> {
    #[inline(always)]
    fn by_keys<K: Key, const N: usize>(x: &Array, is_down: bool, order: &mut Found) -> Option<()> {
        let ((length, width), keys, places) = (few_cells(x)?, &mut [K::default(); MAX_KEYS], &mut Found::default());
        K::write(keys, x, length, width)?;
        if is_down {
            *keys = keys.map(|key| !key);
        }
        // A cell takes the first free place after those of all the cells that are less.
        let step = |place: K, key: K, other: K, _| place + K::from((other < key).into());
        fold_pairs::<K, N>(places, (keys, length), &keys[..length], 0, step);
        let mut free = u32::MAX;
        for (position, &least) in places[..length].iter().enumerate() {
            let place = (free & u32::MAX.wrapping_shl(least as u32)).trailing_zeros() as usize % MAX_KEYS;
            (order[place], free) = (position as i8, free ^ 1 << place);
            stay_scalar();
        }
        Some(())
    }
    rasher_kernels::for_vectors! {
            #[inline(never)]
            unsafe fn run(x: &Array, is_down: bool, order: &mut Found) -> Option<()> {
                match Method::choose(x, x, few_cells(x)?.1) {
                    Method::ByteKeys => by_keys::<i8, 32>(x, is_down, order),
    Method::NarrowKeys => by_keys::<i32, 16>(x, is_down, order), Method::WideKeys => by_keys::<i64, 8>(x, is_down, order),
                    Method::Pairs => None,
                }
            }
        }
    // SAFETY: the CPU can run it.
    rasher_kernels::simd::has_vectors().then(|| unsafe { run(x, is_down, order) })?
}

#[inline(always)]
fn bins(w: &Array, x: &Array, is_down: bool) -> Option<Value> {
    #[inline(always)]
    fn by_keys<K: Key, const N: usize>(w: &Array, x: &Array, is_down: bool) -> Option<Found> {
        let [boundaries, keys] = &mut [[K::default(); MAX_KEYS]; 2];
        K::write(boundaries, w, w.count(), 1)?;
        K::write(keys, x, x.count(), 1)?;
        if is_down {
            (*boundaries, *keys) = (boundaries.map(|key| !key), keys.map(|key| !key));
        }
        let (boundaries, mut counts) = (&boundaries[..w.count()], Found::default());
        let step = |count: K, key: K, other: K, _| count + K::from((other <= key).into());
        fold_pairs::<K, N>(&mut counts, (keys, x.count()), boundaries, 0, step);
        boundaries.iter().inspect(|_| stay_scalar()).is_sorted().then_some(counts)
    }
    let (count, _) = few_cells(w).and(few_cells(x))?;
    let counts = match Method::choose(w, x, 1) {
        Method::ByteKeys => by_keys::<i8, 32>(w, x, is_down)?,
        Method::NarrowKeys => by_keys::<i32, 16>(w, x, is_down)?,
        Method::WideKeys => by_keys::<i64, 8>(w, x, is_down)?,
        Method::Pairs => return None,
    };
    if x.rank() == 0 { unit(counts[0] as usize) } else { Some(widened(&counts, count)) }
}

/// Find, on short lists of integers or characters.
#[inline(always)]
fn find_pattern(w: &Array, x: &Array) -> Option<Value> {
    let ((size, _), (length, _)) = (few_cells(w)?, few_cells(x)?);
    let count = length.checked_sub(size).filter(|_| w.elem().join(x.elem()).size() <= size_of::<i32>())? + 1;
    let ([pattern, text], mut word) = (&mut [[0; MAX_KEYS]; 2], u64::MAX);
    i32::write(pattern, w, size, 1).and(i32::write(text, x, length, 1))?;
    for (offset, &key) in pattern[..size].iter().enumerate() {
        let mut equal = 0;
        for (index, &[a, b, c, d]) in text.as_chunks::<4>().0.iter().enumerate().take(length.div_ceil(4)) {
            equal |= signs([a, b, c, d].map(|own| -i32::from(own == key))) << (4 * index);
            stay_scalar();
        }
        word &= equal >> offset;
    }
    Some(Array::small_bits(count, word).into())
}
