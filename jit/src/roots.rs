//! The constants that a unit's code and snapshots refer to. The unit keeps them alive.

use std::ops::Index;

use foldhash::HashMap;
use rasher_value::Value;
use rasher_vm::block::{Block, BlockValue, Routine};

use crate::ir::{FrameState, RootId};

/// Each is held once, which the cycle collector relies on.
#[derive(Default)]
pub struct Roots {
    values: Vec<Value>,
    by_bits: HashMap<u64, RootId>,
}

impl Roots {
    pub fn keep(&mut self, value: &Value) -> RootId {
        *self.by_bits.entry(value.bits()).or_insert_with(|| {
            self.values.push(value.clone());
            RootId(self.values.len() as u32 - 1)
        })
    }

    pub fn values(&self) -> impl Iterator<Item = &Value> {
        self.values.iter()
    }

    /// The block that a frame runs, and the routine of it.
    pub fn code(&self, frame: &FrameState) -> (&Block, &Routine) {
        let block = self[frame.block].as_block().expect("frames run blocks");
        (block, &block.routines[frame.routine])
    }
}

impl Index<RootId> for Roots {
    type Output = Value;

    fn index(&self, id: RootId) -> &Value {
        &self.values[id.0 as usize]
    }
}
