//! The primitive functions, and the tables that lead to them. Internal to Rasher: this crate has no stable API.
//!
//! Most structural functions are written along one axis. A left argument with several axes applies that to each in
//! turn, and Cells and Rank apply it to a later one. Boxed arrays take the plain definition, which moves one cell at a
//! time; other types go to the kernels.

pub mod arguments;
pub mod arith;
mod bins;
pub mod cells;
pub(crate) mod fill;
mod find;
pub mod first;
pub mod framed;
mod group;
mod hashing;
mod index;
pub mod join;
mod keys;
pub mod leaves;
pub mod matching;
mod ordering;
pub mod pick;
mod pieces;
pub mod properties;
pub mod replicate;
pub mod reshape;
pub mod rotate;
mod search;
pub mod select;
mod sort;
mod sorted;
pub mod take;
pub mod transpose;

pub use cells::major_cell;
pub use fill::{fill_element, padding};
pub use hashing::{Digest, hash};
pub use join::append;
pub use matching::{depth, matches};
pub use ordering::compare;
use rasher_value::error::{Error, Result, bail};
use rasher_value::stack::interruptible;
use rasher_value::{Array, Prim, Value};
pub use reshape::constant;
pub use take::drop_from;

use self::ordering::Direction::{Down, Up};
use self::rotate::Side::{After, Before};

pub type Monadic = fn(Value) -> Result<Value>;
pub type Dyadic = fn(Value, Value) -> Result<Value>;

/// The general function for each valence, from a table. A valence that does not exist gives a function that fails.
#[inline]
pub fn monadic(prim: Prim) -> Monadic {
    MONADIC[prim as usize]
}

#[inline]
pub fn dyadic(prim: Prim) -> Dyadic {
    DYADIC[prim as usize]
}

/// Lets go of the arrays about which something is remembered.
fn forget_facts() {
    bins::forget_sorted();
    index::forget_all();
}

/// `w≡x`, which an interrupt can stop if it might take long.
#[inline(always)]
pub fn matches_or_stops(w: &Value, x: &Value) -> Result<bool> {
    #[inline(never)]
    fn deeply(w: &Value, x: &Value) -> Result<bool> {
        interruptible(|| Ok(matches(w, x)))
    }
    if matching::may_be_deep(w, x) { deeply(w, x) } else { Ok(matches(w, x)) }
}

#[cold]
pub fn not_callable(modifier: &Value) -> Error {
    Error::new(format_args!("Cannot call {} as a function: it is a modifier", rasher_value::format::describe(modifier)))
}

#[cold]
fn modifier() -> Error {
    Error::new("Cannot call a modifier as a function")
}

/// A table indexed by primitive, with `$other` for those not listed.
macro_rules! table {
    ($type:ty, $other:expr; $($prim:ident => $function:expr,)*) => {{
        let mut table: [$type; Prim::ALL.len()] = [$other; _];
        $(table[Prim::$prim as usize] = $function;)*
        table
    }};
}

static MONADIC: [Monadic; Prim::ALL.len()] = table! {
    Monadic, |_| Err(modifier());
    Add => |x| arith::monadic(Prim::Add, x),
    Subtract => |x| arith::monadic(Prim::Subtract, x),
    Multiply => |x| arith::monadic(Prim::Multiply, x),
    Divide => |x| arith::monadic(Prim::Divide, x),
    Power => |x| arith::monadic(Prim::Power, x),
    Root => |x| arith::monadic(Prim::Root, x),
    Minimum => |x| arith::monadic(Prim::Minimum, x),
    Maximum => |x| arith::monadic(Prim::Maximum, x),
    Modulus => |x| arith::monadic(Prim::Modulus, x),
    Span => |x| arith::monadic(Prim::Span, x),
    And => |x| interruptible(|| sort::sort(Up, x)),
    Or => |x| interruptible(|| sort::sort(Down, x)),
    Less => |x| Ok(Array::unit(x).into()),
    Greater => join::merge,
    NotEquals => |x| Ok(x.as_array().map_or(1, Array::length).into()),
    Equals => |x| Ok(x.rank().into()),
    LessEquals => |_| bail!("≤: A left argument is required"),
    GreaterEquals => |_| bail!("≥: A left argument is required"),
    Match => |x| interruptible(|| Ok(depth(&x).into())),
    NotMatch => |x| Ok(Array::from_naturals(x.shape())?.into()),
    Left => Ok,
    Right => Ok,
    Reshape => reshape::deshape,
    Join => join::join,
    Couple => reshape::solo,
    Pair => properties::enlist,
    Take => take::prefixes,
    Drop => take::suffixes,
    Windows => properties::range,
    ShiftAfter => |x| rotate::nudge(After, x),
    ShiftBefore => |x| rotate::nudge(Before, x),
    Rotate => rotate::reverse,
    Transpose => transpose::transpose,
    Replicate => replicate::indices,
    BinsUp => |x| interruptible(|| sort::grade(Up, x)),
    BinsDown => |x| interruptible(|| sort::grade(Down, x)),
    Select => select::first_cell,
    Pick => pick::first,
    IndexOf => |x| interruptible(|| search::classify(x)),
    ProgressiveIndexOf => |x| interruptible(|| search::occurrence_count(x)),
    MemberOf => |x| interruptible(|| search::mark_firsts(x)),
    Find => |x| interruptible(|| search::deduplicate(x)),
    Group => group::group_indices,
    Assert => |x| properties::assert(None, x),
};

static DYADIC: [Dyadic; Prim::ALL.len()] = table! {
    Dyadic, |_, _| Err(modifier());
    Add => |w, x| arith::general(Prim::Add, w, x),
    Subtract => |w, x| arith::general(Prim::Subtract, w, x),
    Multiply => |w, x| arith::general(Prim::Multiply, w, x),
    Divide => |w, x| arith::general(Prim::Divide, w, x),
    Power => |w, x| arith::general(Prim::Power, w, x),
    Root => |w, x| arith::general(Prim::Root, w, x),
    Minimum => |w, x| arith::general(Prim::Minimum, w, x),
    Maximum => |w, x| arith::general(Prim::Maximum, w, x),
    Modulus => |w, x| arith::general(Prim::Modulus, w, x),
    Span => |w, x| arith::general(Prim::Span, w, x),
    And => |w, x| arith::general(Prim::And, w, x),
    Or => |w, x| arith::general(Prim::Or, w, x),
    Less => |w, x| arith::general(Prim::Less, w, x),
    Greater => |w, x| arith::general(Prim::Greater, w, x),
    NotEquals => |w, x| arith::general(Prim::NotEquals, w, x),
    Equals => |w, x| arith::general(Prim::Equals, w, x),
    LessEquals => |w, x| arith::general(Prim::LessEquals, w, x),
    GreaterEquals => |w, x| arith::general(Prim::GreaterEquals, w, x),
    Match => |w, x| Ok(matches_or_stops(&w, &x)?.into()),
    NotMatch => |w, x| Ok((!matches_or_stops(&w, &x)?).into()),
    Left => |w, _| Ok(w),
    Right => |_, x| Ok(x),
    Reshape => reshape::reshape,
    Join => join::join_to,
    Couple => join::couple,
    Pair => properties::pair,
    Take => take::take,
    Drop => take::drop,
    Windows => transpose::windows,
    ShiftAfter => |w, x| rotate::shift(After, w, x),
    ShiftBefore => |w, x| rotate::shift(Before, w, x),
    Rotate => rotate::rotate,
    Transpose => transpose::reorder_axes,
    Replicate => replicate::replicate,
    BinsUp => |w, x| interruptible(|| bins::bins(Up, w, x)),
    BinsDown => |w, x| interruptible(|| bins::bins(Down, w, x)),
    Select => select::select,
    Pick => pick::pick,
    IndexOf => |w, x| interruptible(|| search::index_of(w, x)),
    ProgressiveIndexOf => |w, x| interruptible(|| search::progressive_index_of(w, x)),
    MemberOf => |w, x| interruptible(|| search::member_of(w, x)),
    Find => |w, x| interruptible(|| find::find(w, x)),
    Group => group::group,
    Assert => |w, x| properties::assert(Some(w), x),
};
