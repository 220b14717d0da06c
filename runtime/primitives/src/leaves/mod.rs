//! Leaves: functions that do one primitive for one class of each argument.
//!
//! Most calls in most programs are on atoms and short arrays, where finding out what the arguments are costs more than
//! the work. So `call` classifies each argument once and looks the pair up in a table. A leaf is compiled for its
//! element types and ranks, and has nothing left to ask but the lengths. Where there is no leaf, and wherever a leaf
//! meets a length or a value that it is not for, the primitive's `general` function takes over. So a leaf never
//! reports an error.
//!
//! To add a leaf, put it in the `LEAVES` of a file here. `tests/leaves.rs` tries every leaf against `general`.

/// Describes a leaf: `leaf!(primitive, classes of w, classes of x, |w, x| result)`. The classes are constants,
/// and the arguments are `&mut Value`s.
/// The result is an option of a value, and if it is `None` they must be as they were. A leaf that serves several
/// primitives can take the one that is meant as a third parameter.
macro_rules! leaf {
    ($prim:expr, $w:expr, $x:expr, |$left:pat_param, $right:pat_param $(, $own:pat_param)?| $body:expr) => {
        Leaf::new(
            $prim,
            $w,
            $x,
            #[inline(always)]
            |w: &mut Value, x: &mut Value, _prim: Prim| {
                // SAFETY: only the table calls a leaf, and only for its classes.
                unsafe {
                    const { $w.facts() }.assume(w);
                    const { $x.facts() }.assume(x);
                }
                let ($left, $right) = (w, x);
                $(let $own = _prim;)?
                $body
            },
        )
    };
}

/// The groups of leaves that a generic function gives for each way of storing elements.
macro_rules! for_each_storage {
    ($describe:ident $(, $other:tt)*) => {
        [
            $describe::<rasher_value::short::Bit $(, $other)*>(),
            $describe::<i8 $(, $other)*>(),
            $describe::<i16 $(, $other)*>(),
            $describe::<i32 $(, $other)*>(),
            $describe::<f64 $(, $other)*>(),
            $describe::<Value $(, $other)*>(),
        ]
        .as_flattened()
    };
}

mod arithmetic;
mod atoms;
mod class;
pub mod counts;
mod group;
mod join;
mod keys;
mod logic;
mod one_type;
mod search;
mod select;
mod structure;

use rasher_value::error::Result;
use rasher_value::{Prim, Value};

pub use self::arithmetic::Lane;
use self::class::Stored;
pub use self::class::{Class, Classes};
pub use self::join::merge_lists;
pub(crate) use self::search::position_in_short;
pub(crate) use self::structure::{Repetition, spread, widened_for};

/// It takes nothing for a missing `w`, and may be called only if `has_vectors`.
type Function = unsafe fn(Value, Value, Prim) -> Result<Value>;

/// The description of a fast path.
#[derive(Clone, Copy)]
pub struct Leaf {
    pub prim: Prim,
    pub w: Classes,
    pub x: Classes,
    function: Function,
}

impl Leaf {
    const fn new<F>(prim: Prim, w: Classes, x: Classes, _body: F) -> Leaf
    where
        F: Fn(&mut Value, &mut Value, Prim) -> Option<Value> + Copy,
    {
        Leaf { prim, w, x, function: enter::<F> }
    }

    /// The same function as the leaf for each of some primitives.
    const fn for_each<const N: usize>(self, prims: [Prim; N]) -> [Leaf; N] {
        let (mut leaves, mut index) = ([self; N], 0);
        while index < N {
            (leaves[index].prim, index) = (prims[index], index + 1);
        }
        leaves
    }
}

/// A closure that captures nothing, from its type.
///
/// # Safety
/// A value of the type must have been made.
#[inline(always)]
unsafe fn conjure<F: Copy>() -> F {
    const { assert!(size_of::<F>() == 0) };
    // SAFETY: the caller's promise, and it has no bytes that could differ from that value's.
    unsafe { std::mem::zeroed() }
}

rasher_kernels::for_vectors! {
    unsafe fn enter<F>(mut w: Value, mut x: Value, prim: Prim) -> Result<Value>
    where
        F: Fn(&mut Value, &mut Value, Prim) -> Option<Value> + Copy,
    {
        // SAFETY: `Leaf::new` was given one.
        match unsafe { conjure::<F>() }(&mut w, &mut x, prim) {
            Some(result) => {
                drop(w);
                x.discard();
                Ok(result)
            }
            None => decline(w, x, prim),
        }
    }
}

/// Every leaf, in groups. Where two are for the same classes, the earlier is used.
pub const LEAVES: [&[&[Leaf]]; 9] = [
    atoms::LEAVES,
    logic::LEAVES,
    arithmetic::LEAVES,
    structure::LEAVES,
    select::LEAVES,
    join::LEAVES,
    one_type::LEAVES,
    search::LEAVES,
    group::LEAVES,
];

/// `w prim x` for any arguments.
#[inline(always)]
pub fn general(prim: Prim, w: Value, x: Value) -> Result<Value> {
    if w.is_nothing() { super::monadic(prim)(x) } else { super::dyadic(prim)(w, x) }
}

/// As `general`, out of the way of a leaf's own code.
#[inline(never)]
fn decline(w: Value, x: Value, prim: Prim) -> Result<Value> {
    if prim as usize >= FUNCTION_COUNT || counts::is_counting() {
        decline_rarely(w, x, prim)
    } else {
        general(prim, w, x)
    }
}

/// It takes the arguments so that its caller has nothing to drop, and needs no frame.
#[cold]
#[inline(never)]
fn decline_rarely(w: Value, x: Value, prim: Prim) -> Result<Value> {
    if prim as usize >= FUNCTION_COUNT {
        return Err(super::not_callable(&prim.into()));
    }
    counts::count(prim, &w, &x);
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

/// Functions come before modifiers.
const FUNCTION_COUNT: usize = Prim::Assert as usize + 1;

/// The table holds numbers and not addresses, which would all have to be relocated at start-up. Zero is for no leaf.
type Table = [[[u16; Class::COUNT]; Class::COUNT]; FUNCTION_COUNT];

/// Gives a number to each call that a leaf is for, unless the call has one.
const fn enter_in(table: &mut Table, leaf: &Leaf, number: u16) {
    let mut lefts = leaf.w.0;
    while lefts != 0 {
        let (row, mut rights) = (&mut table[leaf.prim as usize][lefts.trailing_zeros() as usize], leaf.x.0);
        while rights != 0 {
            let entry = &mut row[rights.trailing_zeros() as usize];
            if *entry == 0 {
                *entry = number;
            }
            rights &= rights - 1;
        }
        lefts &= lefts - 1;
    }
}

const NUMBERED: (Table, [Function; 1 + LEAF_COUNT]) = {
    let mut table = [[[0; _]; _]; _];
    let mut functions: [Function; _] = [decline; _];
    let (mut number, mut file) = (1, 0);
    while file < LEAVES.len() {
        let mut group = 0;
        while group < LEAVES[file].len() {
            let mut rest = LEAVES[file][group];
            while let [leaf, others @ ..] = rest {
                enter_in(&mut table, leaf, number as u16);
                functions[number] = leaf.function;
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

/// `w prim x`, with nothing for a missing `w`. Calling a modifier is an error.
#[inline(always)]
pub fn call(prim: Prim, w: Value, x: Value) -> Result<Value> {
    match TABLE.get(prim as usize) {
        // SAFETY: classes have rows, the table holds only the numbers of functions, and the CPU can run those.
        Some(rows) if rasher_kernels::simd::has_vectors() => unsafe {
            let number = *rows.get_unchecked(Class::index_of(&w)).get_unchecked(Class::index_of(&x));
            FUNCTIONS.get_unchecked(usize::from(number))(w, x, prim)
        },
        _ => decline(w, x, prim),
    }
}

/// As `call`, for callers that are too many to have a copy each.
#[inline(never)]
pub fn call_apart(prim: Prim, w: Value, x: Value) -> Result<Value> {
    call(prim, w, x)
}
