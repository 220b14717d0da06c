//! Leaves: functions that do one primitive for one class of each argument.
//!
//! Most calls in most programs are on atoms and short lists, where finding out what the arguments are costs more than
//! the work. So `call` classifies each argument once and looks the pair up in a table. A leaf is compiled for its
//! element types, and has nothing left to ask but the lengths. Where there is no leaf, and wherever a leaf meets a
//! length or a value that it is not for, the primitive's `general` function takes over.
//!
//! To add a leaf, put it in the `LEAVES` of a file here. `tests/leaves.rs` tries every leaf against `general`.

mod arithmetic;
mod lists;
mod search;

use crate::Prim;
use crate::error::Result;
use crate::value::{Elem, Value, layout};

/// What a leaf can rely on an argument to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Number,
    Character,
    /// The missing left argument of a monadic call.
    Nothing,
    /// An array of any rank but 1.
    Shaped,
    List(Elem),
}

/// Classes are numbered by their tags, and then lists by their types.
const TAGS: usize = 8;
const CLASSES: usize = TAGS + Elem::ALL.len();

const fn tag_index(bits: u64) -> usize {
    ((bits >> layout::TAG_SHIFT) as usize).saturating_sub((layout::CHAR >> layout::TAG_SHIFT) as usize - 1)
}

impl Class {
    const fn index(self) -> usize {
        match self {
            Class::Number => 0,
            Class::Character => tag_index(layout::CHAR),
            Class::Nothing => tag_index(layout::NOTHING),
            Class::Shaped => tag_index(layout::ARRAY),
            Class::List(elem) => TAGS + elem as usize,
        }
    }

    #[inline(always)]
    fn index_of(value: &Value) -> usize {
        match value.as_array() {
            None if value.is_number() => Class::Number.index(),
            Some(array) if array.rank() == 1 => Class::List(array.elem()).index(),
            _ => tag_index(value.bits()),
        }
    }
}

/// It takes nothing for a missing `w`.
type Function = fn(Value, Value) -> Result<Value>;

/// The description of a fast path.
#[derive(Clone, Copy)]
pub struct Leaf {
    pub prim: Prim,
    pub w: Class,
    pub x: Class,
    pub function: Function,
}

impl Leaf {
    const fn new(prim: Prim, w: Class, x: Class, function: Function) -> Leaf {
        Leaf { prim, w, x, function }
    }
}

/// Every leaf, in groups.
pub const LEAVES: [&[&[Leaf]]; 3] = [arithmetic::LEAVES, lists::LEAVES, search::LEAVES];

/// `w prim x` for any arguments.
#[inline(always)]
pub fn general(prim: Prim, w: Value, x: Value) -> Result<Value> {
    if w.is_nothing() { super::monadic(prim)(x) } else { super::dyadic(prim)(w, x) }
}

/// As `general`, out of the way of a leaf's own code.
#[cold]
#[inline(never)]
fn decline(prim: Prim, w: Value, x: Value) -> Result<Value> {
    general(prim, w, x)
}

const LEAF_COUNT: usize = {
    let (mut count, mut file) = (0, 0);
    while file < LEAVES.len() {
        let mut group = 0;
        while group < LEAVES[file].len() {
            (count, group) = (count + LEAVES[file][group].len(), group + 1);
        }
        file += 1;
    }
    count
};

/// The table holds numbers and not addresses, which would all have to be relocated at start-up. Zero is for no leaf.
type Table = [[[u16; CLASSES]; CLASSES]; Prim::ALL.len()];

const NUMBERED: (Table, [Function; 1 + LEAF_COUNT]) = {
    let mut table = [[[0; _]; _]; _];
    let mut functions: [Function; _] = [|_, x| Ok(x); _];
    let (mut number, mut file) = (1, 0);
    while file < LEAVES.len() {
        let mut group = 0;
        while group < LEAVES[file].len() {
            let mut rest = LEAVES[file][group];
            while let [leaf, others @ ..] = rest {
                let entry = &mut table[leaf.prim as usize][leaf.w.index()][leaf.x.index()];
                assert!(*entry == 0, "two leaves are for the same call");
                (*entry, functions[number]) = (number as u16, leaf.function);
                (rest, number) = (others, number + 1);
            }
            group += 1;
        }
        file += 1;
    }
    (table, functions)
};

static TABLE: Table = NUMBERED.0;
static FUNCTIONS: [Function; 1 + LEAF_COUNT] = NUMBERED.1;

/// `w prim x`, with nothing for a missing `w`.
#[inline(always)]
pub fn call(prim: Prim, w: Value, x: Value) -> Result<Value> {
    match TABLE[prim as usize][Class::index_of(&w)][Class::index_of(&x)] {
        0 => general(prim, w, x),
        // SAFETY: the table holds only the numbers of functions.
        number => unsafe { FUNCTIONS.get_unchecked(usize::from(number))(w, x) },
    }
}
