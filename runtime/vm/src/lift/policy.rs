//! Whether lifting pays. An attempt keeps an estimate of the time that it has saved, in nanoseconds, and stops when
//! that is clearly negative. An operand for which it did not pay is left alone for a time that doubles with each try.

use rasher_value::{Value, heap};

use super::tiles::MAX_TILE;
use super::{Lifted, require};

/// When the iterating modifiers lift their operands. It does not change any result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Lifting {
    #[default]
    WhereItPays,
    Never,
    /// For tests: wherever it is possible, in tiles of a few lanes.
    Always,
}

/// With fewer lanes, no operand pays.
const MIN_LANES: usize = 8;
/// From this many, compiled code would take over the plain loop.
const MIN_COMPILED_LANES: usize = 8192;
/// So it would once the plain loop had run for this long, as a recursion on a few lanes can.
const TIME_TO_COMPILE: i64 = 1_000_000;
/// A lane with more elements than this hides the cost of a call of its own.
pub(super) const MAX_CELL: usize = 512;

/// What a plain loop spends on a primitive, beyond its elements.
const ARRAY_CALL: i64 = 22;
const ATOM_CALL: i64 = 7;
const COMPILED_ATOM_CALL: i64 = 1;
const COMPILED_LIST: i64 = 4;
/// What the lifter spends on one.
const LIFTED_CALL: i64 = 130;
/// Transposing a cell on its way in or out, or reading it again from the second-level cache, takes one nanosecond
/// for this many elements.
const ELEMENTS_PER_NANOSECOND: usize = 8;
/// An attempt may lose this much before it has gained anything, and this much more for each lane.
const ALLOWANCE: i64 = 1500;
const LANE_ALLOWANCE: i64 = 40;

/// A tile may take this much memory. The plain loop may hold only one lane's values at a time.
const MAX_TILE_BYTES: usize = 8 << 20;

const RECORDS: usize = 256;
const MAX_FAILURES: u8 = 14;

/// How lifting has gone for the operands with one hash.
#[derive(Clone, Copy, Default)]
struct Record {
    failures: u8,
    /// The loops to leave alone before the next try.
    wait: u16,
}

pub(crate) struct Policy {
    pub mode: Lifting,
    records: [Record; RECORDS],
    /// The loops that were lifted, and those for which it was tried in vain.
    pub counts: [u64; 2],
    /// The bits of the last loop's result, if compiled code would have been clearly slower at making it.
    pub best_result: Option<u64>,
}

impl Default for Policy {
    fn default() -> Policy {
        Policy { mode: Lifting::default(), records: [Record::default(); RECORDS], counts: [0; 2], best_result: None }
    }
}

/// An operand's place among the records.
#[derive(Clone, Copy)]
pub(super) struct Attempt(usize);

impl Policy {
    #[inline(always)]
    pub fn has_enough(&self, lanes: usize) -> bool {
        match self.mode {
            Lifting::WhereItPays => lanes >= MIN_LANES,
            Lifting::Never => false,
            Lifting::Always => lanes > 0,
        }
    }

    #[inline]
    pub(super) fn begin(&mut self, f: &Value, lanes: usize) -> Option<Attempt> {
        // What does not pay on a short loop may on a long one.
        let hash = outline(f, u64::from(lanes.ilog2() / 2), 3);
        let place = (hash >> (u64::BITS - RECORDS.ilog2())) as usize;
        let record = &mut self.records[place];
        if record.wait > 0 && self.mode != Lifting::Always {
            record.wait -= 1;
            return None;
        }
        Some(Attempt(place))
    }

    pub(super) fn end(&mut self, Attempt(place): Attempt, is_lifted: bool, has_paid: bool) {
        self.counts[usize::from(!is_lifted)] += 1;
        let record = &mut self.records[place];
        if is_lifted && has_paid {
            record.failures = record.failures.saturating_sub(1);
        } else {
            record.failures = MAX_FAILURES.min(record.failures + 2);
            record.wait = 1 << record.failures;
        }
    }
}

/// Hashes the blocks and primitives near the top of a function, which stay the same when it is made anew.
fn outline(f: &Value, state: u64, depth: usize) -> u64 {
    let word = match (f.as_closure(), f.as_derived()) {
        (Some(closure), _) => closure.block_value().bits(),
        (_, Some(derived)) if depth > 0 => {
            return derived.parts().iter().fold(state, |state, part| outline(part, state, depth - 1));
        }
        _ => f.as_prim().map_or(0, |prim| prim as u64 + 1),
    };
    (state.rotate_left(26) ^ word).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

/// The account of one attempt.
pub(super) struct Budget {
    saved: i64,
    /// How much less would have been saved over compiled code.
    interpreting: i64,
    allowance: i64,
    /// The time that the plain loop would still spend in the interpreter.
    until_compiled: i64,
    /// The size of the heap at which this tile has taken too much.
    max_bytes: usize,
    /// The rules that are running. The calls that one makes of others save nothing.
    pub within_rules: usize,
    /// The most elements that any lane has had.
    pub widest: usize,
}

impl Budget {
    /// For a loop of `total` lanes, of which the first tile has `lanes`.
    pub fn new(mode: Lifting, can_compile: bool, total: usize, lanes: usize) -> Budget {
        /// Enough for any test, but it still ends a recursion that only branches.
        const TESTING: i64 = 1 << 24;
        let allowance = if mode == Lifting::Always { TESTING } else { ALLOWANCE + LANE_ALLOWANCE * lanes as i64 };
        let until_compiled = match total {
            _ if !can_compile => i64::MAX,
            ..MIN_COMPILED_LANES => TIME_TO_COMPILE,
            _ => 0,
        };
        Budget {
            saved: 0,
            interpreting: 0,
            allowance,
            until_compiled,
            max_bytes: heap::held_bytes() + MAX_TILE_BYTES,
            within_rules: 0,
            widest: 1,
        }
    }

    pub fn has_paid(&self) -> bool {
        self.saved > 0
    }

    /// Whether a loop of this many lanes has saved clearly more than compiling it would.
    pub fn beats_compiled(&self, lanes: usize) -> bool {
        const MIN_GAIN: i64 = 6;
        self.saved - self.interpreting > MIN_GAIN * lanes as i64
    }

    /// Lets later tiles lose more, as there is now more to lose by starting again.
    pub fn extend(&mut self) {
        self.allowance += LANE_ALLOWANCE * MAX_TILE as i64;
        self.max_bytes = heap::held_bytes() + MAX_TILE_BYTES;
    }

    /// Counts time that the plain loop would not have spent, and checks the memory.
    pub fn spend(&mut self, nanoseconds: usize) -> Lifted<()> {
        self.saved = self.saved.saturating_sub_unsigned(nanoseconds as u64);
        require(self.saved > -self.allowance && heap::held_bytes() < self.max_bytes)
    }

    /// Counts a call that the plain loop would have made for each lane.
    pub fn save_calls(&mut self, lanes: usize, on_arrays: bool) {
        self.save(lanes, if on_arrays { [ARRAY_CALL; 2] } else { [ATOM_CALL, COMPILED_ATOM_CALL] });
    }

    /// Counts a list that the plain loop would have made for each lane. Compiled code seldom has to.
    pub fn save_lists(&mut self, lanes: usize) {
        self.save(lanes, [ARRAY_CALL, COMPILED_LIST]);
    }

    fn save(&mut self, lanes: usize, [interpreted, compiled]: [i64; 2]) {
        if self.within_rules == 0 {
            let time = lanes as i64 * if self.until_compiled > 0 { interpreted } else { compiled };
            self.saved += time;
            self.interpreting += time - lanes as i64 * compiled;
            self.until_compiled -= time;
        }
    }

    /// Counts a step that is about to make this many elements for each lane.
    pub fn step(&mut self, lanes: usize, cell: usize) -> Lifted<()> {
        require(cell <= MAX_CELL)?;
        self.widest = self.widest.max(cell);
        self.spend(LIFTED_CALL as usize + lanes * cell / ELEMENTS_PER_NANOSECOND)
    }
}
