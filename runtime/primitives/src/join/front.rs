//! Join To that adds a little to the front of a unique list, in place.
//!
//! The list's data moves back into room that was left before it, so a list that is built from its end takes linear time,
//! as one that is built from its start does.

use rasher_value::error::Result;
use rasher_value::{Array, Elem, Value};

use super::{fitting, put};
use crate::fill::shared_fill;

/// A list with fewer bytes is copied sooner than it is given room.
const MIN_BYTES: usize = 128;
/// The room is a whole number of this many elements, which leaves the data aligned until it is used.
const ROOM_STEP: usize = 64;

/// Whether `prepend` serves for `w∾x`.
#[inline(always)]
pub fn suits(w: &Value, x: &Array) -> bool {
    x.count() * x.elem().size() >= MIN_BYTES
        && x.rank() == 1
        && w.rank() <= 1
        && (1..=x.count() / 4).contains(&w.count())
        && (x.elem() == Elem::Boxed || w.elem() != Elem::Boxed && fitting(x, w) == x.elem())
}

/// Makes a unique list `w∾list`, where that `suits`. An error leaves it unchanged.
#[inline(never)]
pub fn prepend(w: Value, list: &mut Array) -> Result<()> {
    let fill = shared_fill(&w, std::slice::from_ref(list.as_value()));
    if list.room_before() < w.count() {
        move_to_room(list, w.count())?;
    }
    list.extend_front(w.count());
    put(list, 0, &w);
    list.set_fill(fill);
    Ok(())
}

/// Moves the elements to a list that has room for `added` before them and, if memory allows, more. It has no fill.
fn move_to_room(list: &mut Array, added: usize) -> Result<()> {
    let (elem, count) = (list.elem(), list.count());
    let spare = (count / 4).next_multiple_of(ROOM_STEP);
    let mut roomy = Array::new(elem, &[spare + added + count]).or_else(|_| Array::new(elem, &[added + count]))?;
    roomy.drop_first(roomy.count() - count);
    match elem {
        Elem::Boxed => roomy.slice_mut::<Value>().swap_with_slice(list.slice_mut()),
        _ => roomy.copy_from(0, list, 0, count),
    }
    *list = roomy;
    Ok(())
}
