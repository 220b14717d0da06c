//! Bins. Many numbers or characters go to the kernel as integer keys; anything else is a binary search by the array
//! ordering.

use std::cell::RefCell;

use rasher_kernels::order::{self as kernels, Key, float_key};
use rasher_kernels::parallel::search_in_runs;
use rasher_value::error::{Result, bail};
use rasher_value::{Array, Data, Elem, Prim, Value};

use super::arguments::with_axis;
use super::index::is_plain_data;
use super::keys::Cells;
use super::leaves::call_apart;
use super::ordering::{Cell, Direction, compare_cells, compare_runs};
use super::pieces::{self, PIECE};
use super::search::{frame_rank, naturals, through_few};
use super::sorted::in_order;

thread_local! {
    /// The last long left argument found to be in order, so that searching it again takes logarithmic time. Holding
    /// a reference keeps it from being changed in place.
    static LAST_SORTED: RefCell<Option<(Array, Direction)>> = const { RefCell::new(None) };
}

/// A shorter left argument is checked every time.
const MIN_REMEMBERED: usize = 256;
/// The left argument is converted to keys only if there is a search for each this many of its elements.
const MAX_KEYS_PER_SEARCH: usize = 64;
/// Bytes are compared with each of up to this many boundaries.
const MAX_COMPARED_BYTES: usize = 64;

/// Lets go of the argument that is remembered to be in order.
pub fn forget_sorted() {
    drop(LAST_SORTED.try_with(RefCell::take));
}

pub fn bins(direction: Direction, w: Value, x: Value) -> Result<Value> {
    let name = direction.choose("𝕨⍋𝕩", "𝕨⍒𝕩");
    let w = with_axis(name, '𝕨', w)?;
    if pieces::are_needed(&w, &x) {
        return pieces::bins(&w, x, PIECE, &|w, x| bins_whole(name, direction, w, x));
    }
    bins_whole(name, direction, &w, x)
}

fn bins_whole(name: &str, direction: Direction, w: &Array, x: Value) -> Result<Value> {
    let x = x.into_array();
    let (shape, cell_shape) = x.shape().split_at(frame_rank(name, w, &x)?);
    let (boundaries, sought) = (Cells::new(w, 1), Cells::new(&x, shape.len()));
    if sought.count > 0 && !is_sorted(direction, boundaries, sought.count)? {
        bail!("{name}: 𝕨 must be in {} order, but it is not", direction.choose("ascending", "descending"));
    }
    let elem = w.elem().join(x.elem());
    if w.rank() == 1 && w.elem() == Elem::Bit && elem.is_number() && w.count() > 0 && x.count() > 1 {
        return bins_of_bits(direction, w, x.clone().into());
    }
    if w.rank() == 1 && w.elem() == x.elem() && elem.size() == 1 && w.count() <= MAX_COMPARED_BYTES {
        return through_few(&x, |bytes| bins_whole(name, direction, w, bytes)).unwrap_or_else(|| {
            let flip = if elem.is_char() { 0x80 } else { 0 } ^ direction.choose(0, u8::MAX);
            Ok(Array::build(shape, |out| kernels::bins_of_bytes(out, w.bytes(), x.bytes(), flip))?.into())
        });
    }
    if w.rank() == 1 && elem != Elem::Boxed && sought.count > 1 && sought.count * MAX_KEYS_PER_SEARCH >= w.count() {
        return through_few(&x, |bytes| bins_whole(name, direction, w, bytes))
            .unwrap_or_else(|| naturals(w.count() + 1, by_keys(direction, w, &x, elem)?));
    }
    let mut out = Array::new(Elem::I32, shape)?;
    for (index, out) in out.slice_mut::<i32>().iter_mut().enumerate() {
        let cell = Cell { array: &x, start: index * sought.size, shape: cell_shape };
        let (mut low, mut high) = (0, boundaries.count);
        while low < high {
            let middle = low.midpoint(high);
            let boundary = Cell { array: w, start: middle * boundaries.size, shape: w.cell_shape() };
            if direction.apply(compare_cells(boundary, cell)?).is_le() { low = middle + 1 } else { high = middle }
        }
        *out = low as i32;
    }
    naturals(boundaries.count + 1, out)
}

/// Sorted bits are two runs, and a number comes after each one that is not beyond it.
fn bins_of_bits(direction: Direction, w: &Array, x: Value) -> Result<Value> {
    let ones = w.bits().count();
    let after_run = |bit: i32, length: usize| {
        // NaN comes after every other number.
        let is_after = match direction {
            Direction::Up => call_apart(Prim::Span, Value::NOTHING, call_apart(Prim::Greater, bit.into(), x.clone())?)?,
            Direction::Down => call_apart(Prim::GreaterEquals, bit.into(), x.clone())?,
        };
        call_apart(Prim::Multiply, length.into(), is_after)
    };
    call_apart(Prim::Add, after_run(0, w.count() - ones)?, after_run(1, ones)?)
}

fn is_sorted(direction: Direction, cells: Cells, searches: usize) -> Result<bool> {
    let Cells { array, count, size } = cells;
    let is_known = |last: &Option<(Array, Direction)>| {
        last.as_ref().is_some_and(|last| (last.0.as_value().bits(), last.1) == (array.as_value().bits(), direction))
    };
    if count >= MIN_REMEMBERED && LAST_SORTED.with_borrow(is_known) {
        return Ok(true);
    }
    let sorted = match array.data() {
        Data::Bit(bits) if size == 1 => {
            let leading = rasher_kernels::bits::position(bits.words, count, direction == Direction::Up);
            bits.count() == direction.choose(count - leading, leading)
        }
        Data::C16(list) if size == 1 => in_order(direction, list),
        Data::C32(list) if size == 1 => in_order(direction, list),
        Data::I8(list) if size == 1 => in_order(direction, list),
        Data::I16(list) if size == 1 => in_order(direction, list),
        Data::I32(list) if size == 1 => in_order(direction, list),
        Data::C8(list) if size == 1 => in_order(direction, list),
        Data::F64(list) if size == 1 && in_order(direction, list) => true,
        _ => {
            let mut orderings = (1..count).map(|at| compare_runs(array, (at - 1) * size, array, at * size, size));
            orderings.try_fold(true, |sorted, ordering| {
                ordering.map(|ordering| sorted && direction.apply(ordering).is_le())
            })?
        }
    };
    if sorted && count >= MIN_REMEMBERED && searches < count / 4 && is_plain_data(array.as_value(), 1) {
        rasher_value::caches::register(crate::forget_facts);
        LAST_SORTED.replace(Some((array.clone(), direction)));
    }
    Ok(sorted)
}

/// Bins of elements that the type `elem` holds.
fn by_keys(direction: Direction, w: &Array, x: &Array, elem: Elem) -> Result<Array> {
    fn search<K: Key>(w: &Array, x: &Array) -> Result<Array> {
        let (w, keys) = (bytemuck::cast_slice(w.bytes()), bytemuck::cast_slice(x.bytes()));
        Array::build(x.shape(), |out| search_in_runs(out, keys, |out, keys| kernels::bins::<K>(out, w, keys)))
    }
    let wide = if elem.is_char() { Elem::C32 } else { elem.max(Elem::I32) };
    let keys = |array: &Array| {
        if wide != Elem::F64 && direction == Direction::Up {
            return array.clone().converted(wide);
        }
        // These arrays are only storage for keys, and are not characters or floats any more.
        let mut keys = array.copied(wide)?;
        keys.reinterpret(if wide == Elem::F64 { wide } else { Elem::I32 });
        if wide == Elem::F64 {
            let flip = direction.choose(1 << 63, u64::MAX >> 1);
            keys.slice_mut::<f64>().iter_mut().for_each(|key| *key = f64::from_bits(float_key(*key) ^ flip));
        } else {
            keys.slice_mut::<i32>().iter_mut().for_each(|key| *key = !*key);
        }
        Ok(keys)
    };
    (if wide == Elem::F64 { search::<i64> } else { search::<i32> })(&keys(w)?, &keys(x)?)
}
