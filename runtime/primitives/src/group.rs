//! Group and Group Indices. Groups whose cells are already adjacent are cut straight from the argument. Otherwise
//! the cells are first put in order of their groups by counting. Several axes are grouped one after another.

use rasher_kernels::order::MAX_LENGTH;
use rasher_kernels::structure::{self as kernels, Ints};
use rasher_kernels::{bits, interrupt, with_ints};
use rasher_value::error::{Result, bail};
use rasher_value::format::describe;
use rasher_value::{Array, Bits, Elem, Fill, Prim, Value, element_count, format, stack};
use smallvec::SmallVec;

use super::arguments::{check_axes, integer, ints, is_nested, list, narrow_ints};
use super::arith;
use super::cells::{Shape, by_bytes, joined, like, picked, product, same_shape, suits_bytes};
use super::properties::{all_indices, naturals_below};
use super::replicate::{filter, replicate_from};
use super::select::select_along;

/// The group of each cell along one axis, and the number of groups.
struct Grouping {
    keys: Array,
    length: usize,
    groups: usize,
    leaves_out: bool,
}

impl Grouping {
    /// Checks `w` against the axes that it covers.
    fn new(name: &str, w: Array, axes: &[usize]) -> Result<Grouping> {
        let has_minimum = w.rank() == 1 && w.count() == axes[0] + 1;
        if !has_minimum && !same_shape(w.shape(), axes) {
            let (w, axes) = (format::shape(w.shape()), format::shape(axes));
            bail!(
                "{name}: Groups must be given in shape {axes}, or as a list with one more element, but got shape {w}"
            );
        }
        let keys = narrow_ints(w)?;
        let Some(all) = ints(&keys).filter(|all| all.len() <= MAX_LENGTH) else {
            let extreme = keys.iter().try_fold(0, |most, key| integer(name, &key).map(|key| most.max(key.abs())))?;
            bail!("{name}: {} group numbers of magnitude up to {extreme} are out of range", keys.count());
        };
        let length = all.len() - usize::from(has_minimum);
        let (low, high) = if length == 0 { (-1, -1) } else { all.first(length).bounds() };
        let minimum = if has_minimum { all.get(length) } else { 0 };
        if low.min(minimum) < -1 {
            bail!("{name}: A group number must be ¯1 or more, but got {}", describe(&(low.min(minimum) as i64).into()));
        }
        Ok(Grouping { keys, length, groups: (high + 1).max(minimum) as usize, leaves_out: low < 0 })
    }

    fn keys(&self) -> Ints<'_> {
        ints(&self.keys).expect("the keys were checked").first(self.length)
    }

    /// Groups the cells of `x`, which have this shape.
    fn split(&self, x: &Array, cell_shape: &[usize]) -> Result<Array> {
        let empty = Value::from(like(x, &joined([&[0], cell_shape]))?);
        self.set_all(Array::copies(self.groups, &empty)?, x, cell_shape, empty)
    }

    /// Replaces each group in `out` that has cells.
    fn set_all(&self, mut out: Array, x: &Array, cell_shape: &[usize], empty: Value) -> Result<Array> {
        let (mut shape, cell) = (joined([&[0], cell_shape]), product(cell_shape));
        let groups = out.slice_mut::<Value>();
        let mut cut = |x: &Array, start: usize, length: usize| {
            shape[0] = length;
            x.part(start * cell, &shape)
        };
        let (lists, is_list) = (x.sublists(), cell_shape.is_empty());
        let mut run = |key: usize, start: usize, length: usize| {
            let group = if is_list { lists.get(start, length) } else { cut(x, start, length) };
            group.map(|group| groups[key] = group.into()).is_ok() && !interrupt::is_raised()
        };
        if kernels::group::each_run(self.keys(), &mut run) {
            return Ok(out.with_fill(Fill::Like(empty)));
        }
        stack::check_interrupt()?;
        let simpler = if x.rank() == 1 + cell_shape.len() { self.simplified(x)? } else { None };
        if let Some((simpler, cells)) = simpler {
            return simpler.set_all(out, &cells, cell_shape, empty);
        }
        if let (Some(elements), true) = (x.try_slice::<Value>(), is_list) {
            let (order, ends) = self.in_order(&Array::collect(self.length, 0..self.length as i32)?, 1)?;
            set_groups(groups, &ends, |start, length| {
                picked(x, length, order.slice::<i32>()[start..start + length].iter().map(|&at| &elements[at as usize]))
            })?;
        } else {
            let (ordered, ends) = self.in_order(x, cell)?;
            if is_list {
                let lists = ordered.sublists();
                set_groups(
                    groups,
                    &ends,
                    #[inline(always)]
                    move |start, length| lists.get(start, length),
                )?;
            } else {
                set_groups(groups, &ends, |start, length| cut(&ordered, start, length))?;
            }
        }
        Ok(out.with_fill(Fill::Like(empty)))
    }

    /// Keys and major cells that give the same groups, and give them faster than these would by counting.
    fn simplified(&self, x: &Array) -> Result<Option<(Grouping, Array)>> {
        /// Fewer cells are counted sooner than they are filtered.
        const MIN_FILTERED: usize = 256;
        /// Counting is slow for cells that are left out, as they all have one count. Up to one in this many is harmless.
        const FEW_LEFT_OUT: usize = 16;
        /// With more groups than this for each cell, sorting the keys takes less time than a count for each group.
        const SPARSE: usize = 8;
        let keys = || self.keys.part(0, &[self.length]);
        let with = |keys: Array| Grouping { length: keys.count(), keys, groups: self.groups, leaves_out: false };
        if self.leaves_out && self.length >= MIN_FILTERED {
            let kept = arith::dyadic(Prim::LessEquals, 0.into(), keys()?.into())?.into_array().converted(Elem::Bit)?;
            if self.length - kept.bits().count() > self.length / FEW_LEFT_OUT {
                return Ok(Some((with(filter(kept.bits(), keys()?)?), replicate_from(kept.into(), x.clone(), 0)?)));
            }
        }
        if self.groups / SPARSE > self.length.max(SPARSE) && !self.is_sorted() {
            let order = super::monadic(Prim::BinsUp)(keys()?.into())?.into_array();
            return Ok(Some((with(select_along(order.clone(), &keys()?, 0)?), select_along(order, x, 0)?)));
        }
        Ok(None)
    }

    fn is_sorted(&self) -> bool {
        with_ints!(self.keys(), keys => keys.is_sorted())
    }

    /// The cells in order of their groups, and where each group ends. Those left out are a group before the others.
    fn in_order(&self, x: &Array, cell: usize) -> Result<(Array, Array)> {
        let mut ends = Array::new(Elem::I32, &[self.groups + 1])?;
        let mut distribute = |x: &Array, cell: usize| {
            by_bytes(x, cell, x.shape(), |out, x, width| {
                kernels::group::distribute(out, x, width, self.keys(), ends.slice_mut())
            })
        };
        let ordered = if cell > 0 && suits_bytes(x, cell) {
            distribute(x, cell)?
        } else {
            let cells = x.clone().reshaped(&[self.length, cell])?;
            select_along(distribute(&naturals_below(self.length)?, 1)?, &cells, 0)?
        };
        Ok((ordered, ends))
    }
}

/// Sets each group that has cells to `make(start, length)`, from the ends that `Grouping::in_order` gave.
#[inline(never)]
fn set_groups(groups: &mut [Value], ends: &Array, mut make: impl FnMut(usize, usize) -> Result<Array>) -> Result<()> {
    for (group, ends) in groups.iter_mut().zip(ends.slice::<i32>().windows(2)) {
        let (start, length) = (ends[0] as usize, (ends[1] - ends[0]) as usize);
        if length > 0 {
            stack::check_interrupt()?;
            *group = make(start, length)?.into();
        }
    }
    Ok(())
}

pub fn group(w: Value, x: Value) -> Result<Value> {
    let Some(x) = x.as_array() else { bail!("𝕨⊔𝕩: 𝕩 must be an array, but it is {}", describe(&x)) };
    Ok(group_named("𝕨⊔𝕩", w.into_array(), x)?.into())
}

pub fn group_indices(x: Value) -> Result<Value> {
    let x = list("⊔𝕩", x)?;
    if !is_nested(&x) {
        let positions = naturals_below(x.count())?;
        return Ok(group_named("⊔𝕩", x, &positions)?.into());
    }
    let shape: Shape = x.iter().flat_map(|keys| joined([keys.shape()])).collect();
    Ok(group_named("⊔𝕩", x, &all_indices(&shape)?.with_fill(Fill::Like(0.into())))?.into())
}

/// A list split in two by a mask that has some `ones`.
fn partition(mask: &Array, ones: usize, x: &Array) -> Result<Array> {
    let Bits { words, len } = mask.bits();
    let first = bits::position(words, len, true);
    let mut groups = if first + ones == len {
        [x.part(0, &[first])?.into(), x.part(first, &[ones])?.into()]
    } else {
        let zeros = Array::build_bits(&[len], |out| out.iter_mut().zip(words).for_each(|(out, word)| *out = !word))?;
        [filter(zeros.bits(), x.clone())?.into(), filter(mask.bits(), x.clone())?.into()]
    };
    Ok(Array::list(&mut groups).with_fill(Fill::Like(like(x, &[0])?.into())))
}

fn group_named(name: &str, w: Array, x: &Array) -> Result<Array> {
    if w.elem() == Elem::Bit
        && (w.rank(), x.rank()) == (1, 1)
        && w.count() == x.count()
        && let ones @ 1.. = w.bits().count()
    {
        return partition(&w, ones, x);
    }
    if !is_nested(&w) {
        let rank = w.rank();
        check_axes(name, rank, x)?;
        return Grouping::new(name, w, &x.shape()[..rank])?.split(x, &x.shape()[rank..]);
    }
    if w.rank() != 1 {
        bail!("{name}: Nested group numbers must be in a list, but got {}", describe(w.as_value()));
    }
    let (mut groupings, mut used) = (SmallVec::<[Grouping; 2]>::new(), 0);
    for keys in w.iter().map(Value::into_array) {
        let axes = used..used + keys.rank();
        used = axes.end;
        check_axes(name, used, x)?;
        groupings.push(Grouping::new(name, keys, &x.shape()[axes])?);
    }
    group_axes(&groupings, x, &x.shape()[used..])
}

/// Each group along one axis is divided along the next, by selecting with the grouped indices.
fn group_axes(groupings: &[Grouping], x: &Array, cell_shape: &[usize]) -> Result<Array> {
    let shape: Shape = groupings.iter().map(|grouping| grouping.groups).collect();
    let lengths: Shape = groupings.iter().map(|grouping| grouping.length).collect();
    let empty = like(x, &joined([&Shape::from_elem(0, shape.len()), cell_shape]))?;
    if element_count(&shape)? == 0 {
        return Ok(Array::new(Elem::Boxed, &shape)?.with_fill(Fill::Like(empty.into())));
    }
    let mut groups = Array::unit(x.clone().reshaped(&joined([&lengths, cell_shape]))?.into());
    for (axis, grouping) in groupings.iter().enumerate() {
        let indices = grouping.split(&naturals_below(grouping.length)?, &[])?;
        let mut divided = Array::new(Elem::Boxed, &shape[..=axis])?;
        for (divided, group) in divided.slice_mut::<Value>().chunks_mut(grouping.groups).zip(groups.iter()) {
            let group = group.into_array();
            for (part, indices) in divided.iter_mut().zip(indices.iter()) {
                stack::check_interrupt()?;
                *part = select_along(indices.into_array(), &group, axis)?.into();
            }
        }
        groups = divided;
    }
    Ok(groups.with_fill(Fill::Like(empty.into())))
}
