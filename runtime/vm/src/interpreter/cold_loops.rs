//! Iterations of a model's loop, done in Rust.
//!
//! A model takes about six instructions for each call of its operand, which can cost more than the call. So between two
//! offers to the compiler, the iterations are done here. They start and end with the registers as they are at the head
//! of the loop, and leave its last test to the model.

use rasher_frontend::bytecode::Reg;
use rasher_value::error::Result;
use rasher_value::{Collector, Value};

use super::frame::Frame;
use super::models::{COUNT, F, INDEX, Model, OUT, ROW, ROWS, W, X, extract};
use crate::Vm;
use crate::modifiers::Callee;

impl Vm {
    /// Does up to `most` iterations, and tells how many.
    #[inline(never)]
    pub(super) fn iterate_cold(&mut self, frame: &mut Frame, most: u32) -> Result<u32> {
        let Some(model) = frame.block().model().filter(|&model| !matches!(model, Model::While | Model::Rows)) else {
            return Ok(0);
        };
        let (f, is_dyadic) = (frame.register(F).clone(), !frame.register(W).is_nothing());
        let callee = Callee::new(&f, is_dyadic);
        let (mut index, count) = (natural(frame, INDEX), natural(frame, COUNT));
        let is_table = model == Model::Table && is_dyadic;
        let mut row = natural(frame, ROW);
        let left = match model {
            Model::Fold => index,
            _ if is_table => (natural(frame, ROWS) - row) * count - index,
            _ => count - index,
        };
        let steps = left.min(most as usize);
        for _ in 0..steps {
            let position = if model == Model::Fold { index - 1 } else { index };
            let (w, x) = match model {
                Model::Fold => (extract(frame.register(X), position, false), frame.register(W).take()),
                Model::Scan => (frame.register(W).take(), extract(frame.register(X), position, true)),
                Model::Repeat => (frame.register(W).clone(), frame.register(X).take()),
                _ if is_table => (element(frame, W, row), element(frame, X, position)),
                Model::EachLeft if is_dyadic => {
                    (extract(frame.register(W), position, false), frame.register(X).clone())
                }
                Model::Each if is_dyadic => {
                    (extract(frame.register(W), position, false), extract(frame.register(X), position, false))
                }
                _ => (frame.register(W).clone(), extract(frame.register(X), position, false)),
            };
            let result = callee.call(self, w, x)?;
            match model {
                Model::Fold => *frame.register(W) = result,
                Model::Repeat => *frame.register(X) = result,
                Model::ForEach => {}
                _ => {
                    if model == Model::Scan {
                        *frame.register(W) = result.clone();
                    }
                    let mut collector = Collector::from_value(frame.register(OUT).take());
                    collector.push(result);
                    *frame.register(OUT) = collector.into_value();
                }
            }
            index = if model == Model::Fold { position } else { position + 1 };
            if is_table && index == count {
                (row, index) = (row + 1, 0);
            }
        }
        *frame.register(INDEX) = index.into();
        if is_table {
            *frame.register(ROW) = row.into();
        }
        Ok(steps as u32)
    }
}

/// Zero for a register that the model does not count with.
#[inline(always)]
fn natural(frame: &mut Frame, register: Reg) -> usize {
    frame.register(register).as_natural().unwrap_or(0)
}

#[inline(always)]
fn element(frame: &mut Frame, array: Reg, position: usize) -> Value {
    frame.register(array).as_array().expect("models test for arrays").get(position)
}
