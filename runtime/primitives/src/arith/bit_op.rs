//! The operations of `•bit` and their widths, which fusion and the compiler know as they know primitives.

use rasher_kernels::arith::wrapping::Operation;
use rasher_value::error::{Result, bail};
use rasher_value::format::describe;
use rasher_value::{Elem, Value};

const MAX_OPERATION_WIDTH: u32 = u128::BITS;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BitOp {
    Not,
    And,
    Or,
    Xor,
    Neg,
    Add,
    Sub,
    Mul,
}

impl BitOp {
    pub fn name(self) -> &'static str {
        ["•bit._not", "•bit._and", "•bit._or", "•bit._xor", "•bit._neg", "•bit._add", "•bit._sub", "•bit._mul"]
            [self as usize]
    }

    pub fn is_monadic(self) -> bool {
        matches!(self, BitOp::Not | BitOp::Neg)
    }

    /// The dyadic operation that it is, given a constant left argument if it is monadic.
    #[inline(always)]
    pub fn operation(self) -> Operation {
        match self {
            BitOp::And => Operation::And,
            BitOp::Or => Operation::Or,
            BitOp::Not | BitOp::Xor => Operation::Xor,
            BitOp::Add => Operation::Add,
            BitOp::Neg | BitOp::Sub => Operation::Subtract,
            BitOp::Mul => Operation::Multiply,
        }
    }

    /// The left argument with which a monadic operation is a dyadic one.
    pub fn implied_left(self) -> u128 {
        if self == BitOp::Not { u128::MAX } else { 0 }
    }

    /// Whether it works on single bits, so that its width does not change its results.
    pub fn is_bitwise(self) -> bool {
        matches!(self, BitOp::Not | BitOp::And | BitOp::Or | BitOp::Xor)
    }
}

/// The widths that an operand gives, extended to four.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Widths {
    pub operation: u32,
    pub result: u32,
    pub right: u32,
    pub left: u32,
}

impl Widths {
    /// Fails if the operand is not valid for the operation.
    pub fn of(op: BitOp, operand: &Value) -> Result<Widths> {
        Widths::read(op.name(), op, operand)
    }

    #[inline]
    pub fn read(name: &str, op: BitOp, operand: &Value) -> Result<Widths> {
        let most = if op.is_monadic() { 3 } else { 4 };
        let [operation, result, right, left] = match operand.as_array() {
            None => [width(name, operand)?; 4],
            Some(list) if list.rank() <= 1 && (1..=most).contains(&list.count()) => {
                let at = |index: usize| width(name, &list.get(index.min(list.count() - 1)));
                [at(0)?, at(1)?, at(2)?, at(3)?]
            }
            Some(_) => bail!("{name}: 𝕗 must be a list of 1 to {most} widths, but is {}", describe(operand)),
        };
        if operation < 8 && !op.is_bitwise() {
            bail!("{name}: The operation width must be at least 8, but is {operation}");
        }
        if let Some(width) = [result, right, left].into_iter().find(|&width| numbers(width).is_none()) {
            bail!("{name}: An element width must be 1, 8, 16, 32 or 64, but is {width}");
        }
        Ok(Widths { operation, result, right, left })
    }
}

#[inline]
pub fn width(name: &str, width: &Value) -> Result<u32> {
    match width.as_natural() {
        Some(width) if width.is_power_of_two() && width <= MAX_OPERATION_WIDTH as usize => Ok(width as u32),
        _ => bail!("{name}: A width must be a power of two up to {MAX_OPERATION_WIDTH}, but is {}", describe(width)),
    }
}

/// The type in which numbers have this width.
#[inline]
pub fn numbers(width: u32) -> Option<Elem> {
    match width {
        1 => Some(Elem::Bit),
        8 => Some(Elem::I8),
        16 => Some(Elem::I16),
        32 => Some(Elem::I32),
        64 => Some(Elem::F64),
        _ => None,
    }
}
