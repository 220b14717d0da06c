//! Loops of `•bit` operations, in vector instructions.
//!
//! Cranelift's vectors are 128 bits wide, so the main loop works on several at once. The elements left over go
//! through the same instructions one lane at a time, which reads and writes nothing past the arrays.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8X16, I16X8, I64};
use cranelift_codegen::ir::{self as clif, Endianness, InstBuilder, MemFlagsData, Type};
use rasher_core::system::bit::BitOp;

use super::Lowering;
use crate::ir::{Inst, VectorStep};

const VECTOR_BYTES: usize = 16;
/// Enough independent work to fill the processor's vector units.
const UNROLL: usize = 4;
/// Views start at any element, so no vector is known to be aligned.
const UNALIGNED: MemFlagsData = MemFlagsData::new().with_notrap();

impl Lowering<'_> {
    pub(super) fn vector_loop(&mut self, width: u32, steps: &[VectorStep], inst: &Inst) {
        let lane = Type::int(width as u16).expect("lanes have machine widths");
        let vector = lane.by(128 / width).expect("vectors are 128 bits");
        let mut args: Vec<clif::Value> = inst.args.iter().map(|&arg| self.value(arg)).collect();
        for step in steps {
            if let VectorStep::Splat(arg) = *step {
                let narrow = self.ins().ireduce(lane, args[arg]);
                args[arg] = self.ins().splat(vector, narrow);
            }
        }
        let bytes = self.ins().imul_imm_u(args[1], i64::from(lane.bytes()));
        let mut offset = self.word(0);
        for (unit, copies) in [(vector, UNROLL), (vector, 1), (lane, 1)] {
            let stride = unit.bytes() as usize * copies;
            let end = self.ins().band_imm_s(bytes, -(stride as i64));
            let ((body, current), (done, reached)) = (self.join_block(I64), self.join_block(I64));
            self.repeat_below(offset, end, body, done);
            self.builder.switch_to_block(body);
            for copy in 0..copies {
                self.vector_body(steps, &args, current, (copy * VECTOR_BYTES) as i32, unit, vector);
            }
            let next = self.ins().iadd_imm_u(current, stride as i64);
            self.repeat_below(next, end, body, done);
            self.builder.switch_to_block(done);
            offset = reached;
        }
    }

    fn repeat_below(&mut self, offset: clif::Value, end: clif::Value, body: clif::Block, done: clif::Block) {
        let goes_on = self.ins().icmp(IntCC::UnsignedLessThan, offset, end);
        self.ins().brif(goes_on, body, &[offset.into()], done, &[offset.into()]);
    }

    /// Computes one `unit`, which is a vector or a lane, at `offset + displacement` bytes into the arrays.
    fn vector_body(
        &mut self,
        steps: &[VectorStep],
        args: &[clif::Value],
        offset: clif::Value,
        displacement: i32,
        unit: Type,
        vector: Type,
    ) {
        let mut results: Vec<clif::Value> = Vec::with_capacity(steps.len());
        for &step in steps {
            results.push(match step {
                VectorStep::Splat(arg) => args[arg],
                VectorStep::Load(arg) => {
                    let address = self.ins().iadd(args[arg], offset);
                    let loaded = self.ins().load(unit, UNALIGNED, address, displacement);
                    if unit == vector { loaded } else { self.ins().splat(vector, loaded) }
                }
                VectorStep::Apply(op, w, x) => self.vector_op(op, results[w], results[x], vector),
            });
        }
        let result = results[steps.len() - 1];
        let result = if unit == vector { result } else { self.ins().extractlane(result, 0) };
        let address = self.ins().iadd(args[0], offset);
        self.ins().store(UNALIGNED, result, address, displacement);
    }

    fn vector_op(&mut self, op: BitOp, w: clif::Value, x: clif::Value, vector: Type) -> clif::Value {
        match op {
            BitOp::Not => self.ins().bnot(x),
            BitOp::Neg => self.ins().ineg(x),
            BitOp::And => self.ins().band(w, x),
            BitOp::Or => self.ins().bor(w, x),
            BitOp::Xor => self.ins().bxor(w, x),
            BitOp::Add => self.ins().iadd(w, x),
            BitOp::Sub => self.ins().isub(w, x),
            BitOp::Mul if vector == I8X16 => self.multiply_bytes(w, x),
            BitOp::Mul => self.ins().imul(w, x),
        }
    }

    /// x86 cannot multiply bytes, so the even and the odd ones are multiplied as halves of wider lanes.
    fn multiply_bytes(&mut self, w: clif::Value, x: clif::Value) -> clif::Value {
        let flags = MemFlagsData::new().with_endianness(Endianness::Little);
        let [w, x] = [w, x].map(|bytes| self.ins().bitcast(I16X8, flags, bytes));
        let [w_odd, x_odd] = [w, x].map(|pairs| self.ins().ushr_imm_u(pairs, 8));
        let [even, odd] = [(w, x), (w_odd, x_odd)].map(|(w, x)| {
            let product = self.ins().imul(w, x);
            self.ins().ishl_imm_u(product, 8)
        });
        let even = self.ins().ushr_imm_u(even, 8);
        let both = self.ins().bor(even, odd);
        self.ins().bitcast(I8X16, flags, both)
    }
}
