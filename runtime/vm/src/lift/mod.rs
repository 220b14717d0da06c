//! Lifting: calling the operand of `¨`, `⌜`, `˘` or `⎉` once for many elements or cells, as `vmap` does in JAX.
//!
//! Each call that the plain loop would make is a *lane*. A `Batch` holds one value for each lane, and the `Lifter`
//! interprets the operand on batches. So `{+´𝕩×⌽𝕩}˘` on a table of 1,000 rows is three calls of primitives, not 3,000.
//!
//! A batch of arrays keeps the lanes on its *last* axis. BQN's primitives work along the first axes, so most of them
//! need only be told to leave the last alone, and every step moves long rows however short the cells are:
//!
//! ```text
//! a table of lanes    as a batch        ⌽ of each lane    +´ of each lane
//! 1 2 3               1 4 7 10          3 6 9 12          6 15 24 33
//! 4 5 6               2 5 8 11          2 5 8 11
//! 7 8 9               3 6 9 12          1 4 7 10
//! 10 11 12
//! ```
//!
//! | File | Job |
//! |---|---|
//! | `batch` | The ways of holding a value for each lane. |
//! | `call`, `block` | Trains, combinators and bytecode. Where lanes disagree on a branch, each group goes its own way. |
//! | `loops` | Modifiers that loop within a lane, which are written out. |
//! | `rules`, `search` | What each primitive is over lanes. One with no rule is called for each lane in turn. |
//! | `filtered` | Lists that each lane has filtered, which differ in length. |
//! | `tiles` | Cutting the loop into tiles that stay in cache, and gathering their results. |
//! | `policy` | Whether it pays. |
//!
//! The lifter does nothing that has an effect. At an effect, an error or anything else that it cannot do, it declines,
//! and the plain loop starts from the beginning. So errors and their order are always those of the plain loop.
//!
//! Only arrays that are neither empty nor boxed are held by lanes, so a fill always follows from an element type.

mod batch;
mod block;
mod call;
mod filtered;
mod loops;
mod policy;
mod rules;
mod search;
mod tiles;

pub use policy::Lifting;
pub(crate) use policy::Policy;
use rasher_value::error::Error;
pub(crate) use tiles::{Argument, over_cells, over_elements};

use self::policy::Budget;
use crate::Vm;

/// Why an attempt ended.
enum Stop {
    Declined,
    /// An error that no program can catch, such as an interrupt.
    Failed(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Stop {
        if error.is_catchable() { Stop::Declined } else { Stop::Failed(error) }
    }
}

type Lifted<T = batch::Batch> = Result<T, Stop>;

fn require(condition: bool) -> Lifted<()> {
    if condition { Ok(()) } else { Err(Stop::Declined) }
}

struct Lifter<'a> {
    vm: &'a mut Vm,
    /// The lanes that are running now. Every batch at hand has this many.
    lanes: usize,
    /// The calls of blocks that are in progress.
    depth: usize,
    budget: Budget,
}
