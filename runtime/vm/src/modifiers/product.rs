//! The matrix product, in its usual spellings. `Dot` is `+˝∘×`, `+˝×` or `{+˝𝕨×𝕩}`, or on two lists, any with `´`.
//!
//! | Spelling | Right matrix |
//! |---|---|
//! | `w Dot⎉1‿∞ x`, `Dot⟜x˘ w`, `Dot⟜x⎉1 w` | `x` |
//! | `w Dot⎉1⎉1‿∞ x` | `⍉x` |
//!
//! Either side may be a list instead, as in `w Dot⎉1 x`. On booleans, `∨` and `∧` may take the places of `+` and `×`.

use rasher_frontend::bytecode::{Mode, Op, Operand, Reg, Source};
use rasher_kernels::structure::{Stride, bit_tables};
use rasher_kernels::{product, threads};
use rasher_primitives as prims;
use rasher_primitives::cells::{copy_rows, joined, product as product_of};
use rasher_value::error::Result;
use rasher_value::{Array, Elem, Prim, Value, stack};

use super::rank::levels;
use crate::block::HasBlock;
use crate::tacit::{atop, constant};

/// With no more columns, most of each vector in a packed panel would be padding.
const MAX_DIRECT_COLUMNS: usize = 8;
/// A product with no more multiplications is over before the right matrix could be packed.
const MAX_DIRECT_WORK: usize = 2048;
/// Multiplications that take long enough to wake a thread for.
const SHARED_WORK: usize = 1 << 20;

/// A dot product.
#[derive(Clone, Copy)]
pub struct Dot {
    /// What it sums with: Fold or Insert.
    modifier: Prim,
    is_logical: bool,
}

pub fn dot(f: &Value) -> Option<Dot> {
    let sum = |modifier, f: &Value, times: Prim| {
        let is_logical = match (f.as_prim()?, times) {
            (Prim::Add, Prim::Multiply | Prim::And) => false,
            (Prim::Or, Prim::Multiply | Prim::And) => true,
            _ => return None,
        };
        matches!(modifier, Prim::Fold | Prim::Insert).then_some(Dot { modifier, is_logical })
    };
    if let Some((outer, inner)) = atop(f) {
        let (modifier, operand, _) = outer.as_derived()?.primitive()?;
        return sum(modifier, operand, inner.as_prim()?);
    }
    let block = f.as_closure().filter(|closure| closure.is_function())?.block();
    let [first, second, third] = &*block.routine(Mode::Call, true)?.code else { return None };
    match [first.op, second.op, third.op] {
        [
            Op::Dyadic { prim: times, dst: product, w, x },
            Op::CallModifier { prim, dst, f, w: Operand::NONE, x: terms, .. },
            Op::Return { src },
        ] if matches!([w, x].map(Operand::register), [Some(Reg::W), Some(Reg::X)] | [Some(Reg::X), Some(Reg::W)])
            && [terms.register(), src.register()] == [Some(product), Some(dst)]
            && f.source() == Source::Constant =>
        {
            sum(prim, &block.constants[f.index()], times)
        }
        _ => None,
    }
}

/// `w F prim G x` for `˘` or `⎉`, if it is a matrix product. `w` and `g` may be nothing.
#[inline(always)]
pub fn call(prim: Prim, f: &Value, g: &Value, w: &Value, x: &Value) -> Option<Result<Value>> {
    let may_be = match w.is_nothing() {
        true => matches!(f.as_derived()?.parts()[1].as_prim(), Some(Prim::After | Prim::Before)),
        false => prim == Prim::Rank && f.is_heap(),
    };
    if may_be { recognize(prim, f, g, w, x) } else { None }
}

#[inline(never)]
fn recognize(prim: Prim, f: &Value, g: &Value, w: &Value, x: &Value) -> Option<Result<Value>> {
    let ranks = |g: &Value, is_dyadic| levels("⎉", constant(g)?, is_dyadic).ok();
    let inner = f.as_derived().and_then(|f| f.primitive());
    if w.is_nothing() {
        let takes_rows = if prim == Prim::Cells { x.rank() == 2 } else { ranks(g, false)?[1] == 1 };
        let (f, right) = match inner.filter(|_| takes_rows)? {
            (Prim::After, f, right) => (f, constant(right)?),
            (Prim::Before, list, f) => (f, constant(list).filter(|list| list.rank() == 1)?),
            _ => return None,
        };
        return multiply(dot(f)?, x.as_array()?, right.as_array()?);
    }
    let (w, x) = w.as_array().zip(x.as_array()).filter(|_| prim == Prim::Rank)?;
    ranks(g, true).filter(|&[left, right]| left == 1 && right >= x.rank() as i64)?;
    match inner {
        Some((Prim::Rank, f, g))
            if x.rank() == 2
                && let Some(dot) = dot(f)
                && ranks(g, true)? == [1, 1] =>
        {
            let dot = Dot { modifier: Prim::Insert, ..dot };
            multiply(dot, w, &prims::monadic(Prim::Transpose)(x.clone().into()).ok()?.into_array())
        }
        _ => multiply(dot(f)?, w, x),
    }
}

/// Pairs the last axis of `w` with the first of `x`.
fn multiply(dot: Dot, w: &Array, x: &Array) -> Option<Result<Value>> {
    let ((&inner, frame), cell) = (w.shape().split_last()?, x.cell_shape());
    let (rows, columns) = (product_of(frame), product_of(cell));
    let fits = x.rank() > usize::from(frame.is_empty())
        && x.length() == inner
        && (x.rank() == 1 || dot.modifier == Prim::Insert);
    if !fits || w.count() == 0 || x.count() == 0 || !w.elem().max(x.elem()).is_number() {
        return None;
    }
    let (shape, work) = (joined([frame, cell]), w.count().saturating_mul(columns));
    if dot.is_logical {
        let has_tables = rows > 1 && x.rank() > 1;
        return has_tables
            .then(|| multiply_bits(w, x, [rows, inner, columns], &shape))?
            .map(|result| Ok(result.into()));
    }
    // A large product with a list reads each number once, so converting them would be most of the work.
    if work > MAX_DIRECT_WORK && (rows == 1 || columns == 1 && w.elem() != Elem::F64) {
        return None;
    }
    // If these do not fit in memory, the plain way still might.
    let (left, right) = (w.clone().converted(Elem::F64).ok()?, x.clone().converted(Elem::F64).ok()?);
    let (left, right) = (left.slice(), right.slice());
    let result = if work <= MAX_DIRECT_WORK || columns <= MAX_DIRECT_COLUMNS {
        Array::build(&shape, |out| product::multiply_directly(out, left, right, inner)).ok()?
    } else {
        let mut packed = Array::new(Elem::F64, &[product::packed_len(inner, columns)]).ok()?;
        let threads = if work < SHARED_WORK { 1 } else { threads::limit().min(work / SHARED_WORK + 1) };
        Array::build(&shape, |out| product::multiply(out, left, right, inner, packed.slice_mut(), threads)).ok()?
    };
    let result = if w.elem().max(x.elem()).is_integer() { result.squeeze() } else { result };
    Some(stack::check_interrupt().and(Ok(result.into())))
}

fn multiply_bits(w: &Array, x: &Array, [rows, inner, columns]: [usize; 3], shape: &[usize]) -> Option<Array> {
    let bits = |array: &Array| (array.narrowest() == Elem::Bit).then(|| array.clone().converted(Elem::Bit).ok())?;
    let (w, x, padded) = (bits(w)?, bits(x)?, columns.next_multiple_of(64));
    let mut aligned = Array::zeroed(Elem::Bit, &[inner, padded]).ok()?;
    copy_rows(&mut aligned, Stride::new(0, padded), &x, Stride::new(0, columns), columns, inner).ok()?;
    let write = |out: &mut [u64]| bit_tables::product(out, w.bits().words, aligned.bits().words, rows, inner, columns);
    Array::build_bits(shape, write).ok()
}
