//! The search functions other than Find. Cells become keys for the kernels, unless there are so few to look for that
//! comparing them directly is faster. A long list of bits or bytes selects from the results for all of them.

use rasher_kernels::bits;
use rasher_kernels::order::{self as kernels, MAX_LENGTH, MIN_SKIMMED, working};
use rasher_kernels::structure::{Ints, IntsMut};
use rasher_value::error::{Result, bail};
use rasher_value::format::describe;
use rasher_value::{Array, Bits, Elem, Element, Prim, Value, heap};

use super::arguments::{index_type, ints_mut, with_axis};
use super::cells::same_shape;
use super::keys::{Cells, Keys, check_length, keys, with_key};
use super::matching::position_in;
use super::pieces::{self, PIECE};
use super::replicate::{filter, replicate_from, running_count};
use super::select::{select_along, select_ints};
use super::{index, sorted};
use crate::arith;

/// The type for `count` results that are below `limit`.
#[inline]
pub fn positions_type(limit: usize, count: usize) -> Elem {
    /// Narrowing fewer takes longer than it saves.
    const MIN_CONVERTED: usize = 256;
    if count < MIN_CONVERTED { Elem::I32 } else { index_type(limit, count) }
}

/// Naturals below `limit` in a fitting type, from a kernel that writes them wide.
#[inline]
pub fn naturals(limit: usize, wide: Array) -> Result<Value> {
    let elem = positions_type(limit, wide.count());
    Ok(wide.converted(elem)?.into())
}

/// `⍷x`, for a list of bytes that is not short.
#[inline]
fn distinct_bytes(x: &Value) -> Option<Result<Array>> {
    let suits = |x: &&Array| x.rank() == 1 && x.elem().size() == 1 && (MIN_SKIMMED..=MAX_LENGTH).contains(&x.count());
    let list = x.as_array().filter(suits)?;
    let bytes = list.bytes();
    Some(kernels::with_first_bytes(bytes, |firsts| {
        Array::build_plain(list.elem(), firsts.len(), 0, |out| {
            for (out, &at) in out.iter_mut().zip(firsts) {
                *out = bytes[at as usize];
            }
        })
    }))
}

/// The keys of the major cells of an argument.
#[inline]
fn own_keys(name: &str, x: Value) -> Result<(Keys, usize)> {
    let x = with_axis(name, '𝕩', x)?;
    check_length(name, x.length())?;
    let length = x.length();
    let [keys] =
        if x.rank() == 1 && Keys::are_elements(x.elem()) { [Keys::from_list(x)] } else { keys([Cells::new(&x, 1)])? };
    heap::check_available(working::self_search(keys.width, length))?;
    Ok((keys, length))
}

pub fn classify(x: Value) -> Result<Value> {
    if let Some(list) = x.as_array().filter(|x| x.rank() == 1 && x.elem() == Elem::Bit && x.count() > 0) {
        return if list.bits().get(0) { crate::leaves::call_apart(Prim::Span, Value::NOTHING, x) } else { Ok(x) };
    } else if let Some(firsts) = sorted::firsts(&x) {
        return Ok(running_count(-1.0, 1, &firsts)?.into());
    }
    if let Some(distinct) = distinct_bytes(&x) {
        let (distinct, list) = (distinct?, x.into_array());
        let mut out = Array::new(index_type(distinct.count(), list.count()), list.shape())?;
        // Every byte is found, so the type need not hold the result for one that is not.
        let classes = ints_mut(&mut out).expect("classes are integers");
        kernels::index_of::<i8>(classes, bytemuck::cast_slice(distinct.bytes()), bytemuck::cast_slice(list.bytes()));
        return Ok(out.into());
    }
    if let Some(x) = pieces::too_long(&x) {
        return pieces::classify(x, PIECE);
    }
    let ((keys, length), mut classes) = (own_keys("⊐𝕩", x)?, 0);
    let out =
        Array::build(&[length], |out| classes = with_key!(keys.width, K => kernels::classify(out, keys.slice::<K>())))?;
    naturals(classes, out)
}

pub fn occurrence_count(x: Value) -> Result<Value> {
    if let Some(list) = x.as_array().filter(|x| x.rank() == 1 && x.count() <= MAX_LENGTH) {
        if list.elem() == Elem::Bit {
            return Ok(Array::build(list.shape(), |out| kernels::occurrences_of_bits(out, list.bits().words))?.into());
        } else if let Some(firsts) = sorted::firsts(&x) {
            return Ok(Array::build(list.shape(), |out| kernels::places_in_runs(out, firsts.bits().words))?.into());
        }
    }
    let (keys, length) = own_keys("⊒𝕩", x)?;
    Ok(Array::build(&[length], |out| with_key!(keys.width, K => kernels::occurrence_count(out, keys.slice::<K>())))?
        .into())
}

fn firsts(name: &str, x: Value) -> Result<Value> {
    if let Some(list) = x.as_array().filter(|x| x.elem() == Elem::Bit && x.rank() == 1) {
        let Bits { words, len } = list.bits();
        let mark = |out: &mut [u64]| {
            out.fill(0);
            let firsts = [false, true].map(|bit| bits::position(words, len, bit));
            firsts.into_iter().filter(|&at| at < len).for_each(|at| out[at / 64] |= 1 << (at % 64));
        };
        return Ok(Array::build_bits(&[len], mark)?.into());
    }
    let (keys, length) = own_keys(name, x)?;
    Ok(Array::build_bits(&[length], |out| with_key!(keys.width, K => kernels::mark_firsts(out, keys.slice::<K>())))?
        .into())
}

pub fn mark_firsts(x: Value) -> Result<Value> {
    match pieces::too_long(&x) {
        Some(x) => pieces::mark_firsts(x, PIECE),
        None if let Some(firsts) = sorted::firsts(&x) => Ok(firsts.into()),
        None => firsts("∊𝕩", x),
    }
}

pub fn deduplicate(x: Value) -> Result<Value> {
    match pieces::too_long(&x) {
        Some(x) => pieces::deduplicate(x, PIECE),
        None => deduplicate_whole(x),
    }
}

pub fn deduplicate_whole(x: Value) -> Result<Value> {
    if let Some(list) = x.as_array().filter(|x| x.rank() == 1 && x.elem() == Elem::Bit && x.count() > 0) {
        let (Bits { words, len }, first) = (list.bits(), list.bits().get(0));
        let count = 1 + usize::from(bits::position(words, len, !first) < len);
        return Ok(Array::small_bits(count, if first { 0b01 } else { 0b10 }).into());
    }
    if let Some(firsts) = sorted::firsts(&x) {
        return Ok(filter(firsts.bits(), x.into_array())?.into());
    }
    if let Some(distinct) = distinct_bytes(&x) {
        return Ok(distinct?.into());
    }
    let (mask, x) = (firsts("⍷𝕩", x.clone())?, x.into_array());
    match x.shape() {
        [0, ..] => Ok(x),
        [_] => filter(mask.into_array().bits(), x),
        _ => replicate_from(mask, x, 0),
    }
    .map(Value::from)
}

/// The rank of the frame of `sought`, whose cells have the rank of the major cells of `principal`.
#[inline]
pub fn frame_rank(name: &str, principal: &Array, sought: &Array) -> Result<usize> {
    let rank = principal.rank() - 1;
    let Some(frame) = sought.rank().checked_sub(rank) else {
        bail!("{name}: Cells of rank {rank} are needed to search for, but got {}", describe(sought.as_value()));
    };
    check_length(name, principal.length().saturating_add(super::cells::product(&sought.shape()[..frame])))?;
    Ok(frame)
}

/// `search(sought)`, for a function that treats each element alone, through its results for every possible bit or
/// byte. None if the array is not long enough for that to pay.
#[inline]
pub fn through_few(sought: &Array, search: impl FnOnce(Value) -> Result<Value>) -> Option<Result<Value>> {
    /// The search for 256 bytes, and the setting up of a selection, take about as long as a search for this many.
    const MIN_LENGTH: usize = 1500;
    const MIN_BITS: usize = 64;
    if sought.elem() == Elem::Bit && sought.count() >= MIN_BITS {
        let results = search(Array::small_bits(2, 0b10).into());
        return Some(
            results.and_then(|results| Ok(select_along(sought.clone(), &results.into_array().squeeze(), 0)?.into())),
        );
    }
    if sought.elem().width() != 8 || sought.count() < MIN_LENGTH {
        return None;
    }
    let select = || {
        let mut bytes = Array::new(sought.elem(), &[256])?;
        bytes.bytes_mut().iter_mut().zip(0..=255).for_each(|(out, byte)| *out = byte);
        // As signed indices, the upper half count from the end, which is where their results are.
        let results = search(bytes.into())?.into_array().squeeze();
        let indices = Ints::I8(bytemuck::cast_slice(sought.bytes()));
        let selected = select_ints(indices, &results, super::cells::Along::axis(&results, 0), sought.shape());
        Ok(selected?.expect("every byte has a result").into())
    };
    Some(select())
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Search {
    IndexOf,
    Progressive,
    MemberOf,
}

pub fn index_of(w: Value, x: Value) -> Result<Value> {
    const NAME: &str = "𝕨⊐𝕩";
    let w = with_axis(NAME, '𝕨', w)?;
    if pieces::are_needed(&w, &x) {
        return pieces::index_of(&w, x, PIECE, &|w, x| search_cells(NAME, Search::IndexOf, w, x));
    }
    search(NAME, Search::IndexOf, &w, x)
}

pub fn progressive_index_of(w: Value, x: Value) -> Result<Value> {
    search("𝕨⊒𝕩", Search::Progressive, &with_axis("𝕨⊒𝕩", '𝕨', w)?, x)
}

pub fn member_of(w: Value, x: Value) -> Result<Value> {
    const NAME: &str = "𝕨∊𝕩";
    let x = with_axis(NAME, '𝕩', x)?;
    if pieces::are_needed(&x, &w) {
        return pieces::member_of(&x, w, PIECE, &|x, w| search_cells(NAME, Search::MemberOf, x, w));
    }
    search(NAME, Search::MemberOf, &x, w)
}

/// The position of a single element in a short list, or its length.
#[inline(always)]
fn short_search(list: &Array, sought: &Value) -> Option<usize> {
    /// A longer list repays making keys for the vector kernel.
    const MAX_SHORT: usize = 64;
    let limit = if list.elem() == Elem::Boxed { index::MIN_INDEXED } else { MAX_SHORT };
    if list.rank() != 1 || list.count() > limit || sought.as_array().is_some_and(|sought| sought.count() != 1) {
        return None;
    }
    let sought = sought.as_array().map_or_else(|| sought.clone(), |sought| sought.get(0));
    let position = if let Some(values) = list.try_slice::<Value>() {
        Some(position_in(values, &sought))
    } else if let Some(text) = list.try_slice::<u8>() {
        u8::from_value(&sought).and_then(|sought| text.iter().position(|&own| own == sought))
    } else if let Some(ints) = list.try_slice::<i32>() {
        i32::from_value(&sought).and_then(|sought| ints.iter().position(|&own| own == sought))
    } else if list.elem() == Elem::I8 {
        i8::from_value(&sought).and_then(|sought| list.slice::<i8>().iter().position(|&own| own == sought))
    } else if list.elem() == Elem::Bit {
        sought.as_bool().map(|bit| bits::position(list.bits().words, list.count(), bit))
    } else {
        list.iter().position(|own| super::matches(&own, &sought))
    };
    Some(position.unwrap_or(list.count()))
}

#[inline(always)]
fn search(name: &str, kind: Search, principal: &Array, sought: Value) -> Result<Value> {
    if kind == Search::MemberOf
        && sought.elem() == Elem::Bit
        && principal.rank() == 1
        && principal.elem().is_integer()
        && sought.is_array()
        && principal.count() <= MAX_LENGTH
    {
        return bits_in(principal, sought);
    }
    if let Some(position) = short_search(principal, &sought) {
        let found = if kind == Search::MemberOf { i32::from(position < principal.count()) } else { position as i32 };
        return Ok(Array::build(sought.shape(), |out| out[0] = found)?.into());
    }
    // An index pays for few keys in a list that takes long to scan, which one of bits never does.
    const MIN_INDEXED_ELEMENTS: usize = 4096;
    if principal.count() >= MIN_INDEXED_ELEMENTS.max(sought.count() * 4) && principal.elem().size() > 1 {
        return search_cells(name, kind, principal, sought);
    }
    match sought.as_array() {
        Some(needles)
            if principal.rank() == 1 && principal.elem() == needles.elem() && Keys::are_elements(needles.elem()) =>
        {
            check_length(name, principal.count() + needles.count())?;
            // The elements are their own keys.
            search_keys(kind, needles.shape(), needles.elem().size(), principal.bytes(), needles.bytes())
        }
        None if principal.rank() == 1 && !matches!(principal.elem(), Elem::F64 | Elem::Boxed) => {
            check_length(name, principal.count() + 1)?;
            let position = position_of_atom(principal, &sought);
            let found = if kind == Search::MemberOf { usize::from(position < principal.count()) } else { position };
            Ok(Array::build(&[], |out| out[0] = found as i32)?.into())
        }
        _ => search_cells(name, kind, principal, sought),
    }
}

/// `bits∊set` for a list of integers.
fn bits_in(set: &Array, bits: Value) -> Result<Value> {
    match [0, 1].map(|bit| position_of_atom(set, &bit.into()) < set.count()) {
        [false, true] => Ok(bits),
        [true, false] => arith::dyadic(Prim::Equals, 0.into(), bits),
        [both, _] => Ok(super::constant(&both.into(), bits.shape())?.into()),
    }
}

/// Searches for keys of `width` bytes, and gives results in this shape.
fn search_keys(kind: Search, shape: &[usize], width: usize, haystack: &[u8], needles: &[u8]) -> Result<Value> {
    with_key!(width, K => {
        let (haystack, needles) = (bytemuck::cast_slice::<u8, K>(haystack), bytemuck::cast_slice::<u8, K>(needles));
        let working = if kind == Search::Progressive { working::progressive_search } else { working::search };
        heap::check_available(working(width, haystack.len(), needles.len()))?;
        let kernel = match kind {
            Search::MemberOf => return Ok(Array::build_bits(shape, |out| kernels::member_of(out, haystack, needles))?.into()),
            Search::IndexOf => kernels::index_of,
            Search::Progressive => kernels::progressive_index_of,
        };
        let mut out = Array::new(positions_type(haystack.len() + 1, needles.len()), shape)?;
        kernel(ints_mut(&mut out).expect("positions are integers"), haystack, needles);
        Ok(out.into())
    })
}

/// The first position of an atom in a list of bits, integers or characters, or the length.
fn position_of_atom(list: &Array, atom: &Value) -> usize {
    if list.elem().join(Elem::of(atom)) != list.elem() {
        return list.count();
    }
    if list.elem() == Elem::Bit {
        return bits::position(list.bits().words, list.count(), atom.as_bool() == Some(true));
    }
    let (key, mut position) = (atom.lane() as i64, [0]);
    with_key!(list.elem().size(), K => kernels::index_of(IntsMut::I32(&mut position), bytemuck::cast_slice(list.bytes()), &[key as K]));
    position[0] as usize
}

/// `sought∊set` for arrays of one kind of atom, where the set is of bits, or is short and of a wider type.
fn member_of_few(set: &Array, sought: Array) -> Result<Value> {
    let mut keys: Vec<Value> = match set.elem() {
        Elem::Bit => {
            [0, 1].map(Value::from).into_iter().filter(|bit| position_of_atom(set, bit) < set.count()).collect()
        }
        _ => set.iter().filter(|key| sought.elem().join(Elem::of(key)) == sought.elem()).collect(),
    };
    if keys.len() > 2 && sought.elem() != Elem::Bit {
        return member_of(sought.clone().into(), Array::list(&mut keys).converted(sought.elem())?.into());
    }
    let mark =
        |found: Value, key| arith::dyadic(Prim::Or, found, arith::dyadic(Prim::Equals, key, sought.clone().into())?);
    keys.into_iter().try_fold(Array::zeroed(Elem::Bit, sought.shape())?.into(), mark)
}

#[inline(never)]
fn search_cells(name: &str, kind: Search, principal: &Array, sought: Value) -> Result<Value> {
    /// Up to this many cells are found faster by comparing each with the others than by any table.
    const MAX_COMPARED: usize = 3;
    /// A list of atoms is scanned for each of up to this many, rather than converted to their type.
    const MAX_SCANNED: usize = 8;
    const MAX_FILTERED: usize = 32;
    let sought = sought.into_array();
    let (shape, cell_shape) = sought.shape().split_at(frame_rank(name, principal, &sought)?);
    let (haystack, needles) = (Cells::new(principal, 1), Cells::new(&sought, shape.len()));
    let length = haystack.count;
    let from_positions = |position: &dyn Fn(usize) -> usize| match kind {
        Search::MemberOf => Array::build_bits(shape, |out| {
            out.fill(0);
            (0..needles.count).for_each(|index| out[index / 64] |= u64::from(position(index) < length) << (index % 64));
        }),
        _ => Array::build(shape, |out| (0..needles.count).for_each(|index| out[index] = position(index) as i32)),
    };
    let elem = principal.elem().join(sought.elem());
    let differ_in_kind = elem == Elem::Boxed && principal.elem().max(sought.elem()) != Elem::Boxed && haystack.size > 0;
    if length == 0 || needles.count == 0 || differ_in_kind || !same_shape(cell_shape, principal.cell_shape()) {
        return Ok(from_positions(&|_| length)?.into());
    }
    if kind != Search::Progressive {
        if let Some(found) = index::search(haystack, needles, from_positions) {
            return Ok(found?.into());
        }
        if let (Some(values), 1, ..=MAX_COMPARED) = (principal.try_slice(), haystack.size, needles.count) {
            return Ok(from_positions(&|index| position_in(values, &sought.get(index)))?.into());
        }
        if (elem == Elem::Boxed || haystack.size > 8) && length.min(needles.count) <= MAX_COMPARED {
            let position = |index| (0..length).find(|&own| haystack.matches(own, needles, index)).unwrap_or(length);
            return Ok(from_positions(&position)?.into());
        }
        if principal.rank() == 1 && elem != Elem::Boxed && kind == Search::MemberOf {
            // Only the keys that the other type can hold matter, and it takes only a comparison to find two.
            if principal.elem() == Elem::Bit || length <= MAX_FILTERED && sought.elem() < principal.elem() {
                return member_of_few(principal, sought);
            }
        }
        if principal.rank() == 1 && elem != Elem::Boxed && needles.count <= MAX_SCANNED && principal.elem() != Elem::F64
        {
            return Ok(from_positions(&|index| position_of_atom(principal, &sought.get(index)))?.into());
        }
        if principal.rank() == 1
            && (kind == Search::IndexOf || length > MAX_COMPARED || sought.elem() == Elem::Bit)
            && let Some(result) = through_few(&sought, |bytes| search_cells(name, kind, principal, bytes))
        {
            return result;
        }
    }
    let [haystack, needles] = keys([haystack, needles])?;
    search_keys(kind, shape, haystack.width, haystack.slice(), needles.slice())
}
