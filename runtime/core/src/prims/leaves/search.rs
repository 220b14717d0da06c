//! Looking for an atom in a short list, and Match on atoms.

use super::lists::elements;
use super::{Class, Leaf, decline};
use crate::Prim::{self, *};
use crate::error::Result;
use crate::prims::matches;
use crate::value::{Array, Element, Value};

/// A longer list repays a vector kernel.
const MAX_SCANNED: usize = 24;

pub const LEAVES: &[&[Leaf]] = &[
    &on_atom::<i8>(Class::Number),
    &on_atom::<i16>(Class::Number),
    &on_atom::<i32>(Class::Number),
    &on_atom::<u8>(Class::Character),
    &on_atoms(Class::Number, Class::Number),
    &on_atoms(Class::Character, Class::Character),
    &on_atoms(Class::Number, Class::Character),
    &on_atoms(Class::Character, Class::Number),
];

const fn on_atom<T: Element + PartialEq>(atom: Class) -> [Leaf; 2] {
    let list = Class::List(T::ELEM);
    [
        Leaf::new(IndexOf, list, atom, |w, x| search::<T>(IndexOf, w, x)),
        Leaf::new(MemberOf, atom, list, |w, x| search::<T>(MemberOf, w, x)),
    ]
}

const fn on_atoms(w: Class, x: Class) -> [Leaf; 2] {
    [
        Leaf::new(Match, w, x, |w, x| Ok(matches(&w, &x).into())),
        Leaf::new(NotMatch, w, x, |w, x| Ok((!matches(&w, &x)).into())),
    ]
}

#[inline(always)]
fn search<T: Element + PartialEq>(prim: Prim, w: Value, x: Value) -> Result<Value> {
    let (list, atom) = if prim == IndexOf { (elements::<T>(&w), &x) } else { (elements::<T>(&x), &w) };
    if list.len() > MAX_SCANNED {
        return decline(prim, w, x);
    }
    let position = T::from_value(atom).and_then(|sought| list.iter().position(|own| *own == sought));
    let found = if prim == IndexOf { position.unwrap_or(list.len()) } else { position.is_some().into() };
    Ok(Array::build(&[], |out| out[0] = found as i32)?.into())
}
