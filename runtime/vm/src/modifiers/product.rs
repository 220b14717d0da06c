//! The matrix product, in its usual spellings. `Dot` is `+˝∘×`, `+˝×` or `{+˝𝕨×𝕩}`, or on two lists, any with `´`.
//!
//! | Spelling | Right matrix |
//! |---|---|
//! | `w Dot⎉1‿∞ x`, `Dot⟜x˘ w`, `Dot⟜x⎉1 w` | `x` |
//! | `w Dot⎉1⎉1‿∞ x` | `⍉x` |
//!
//! On booleans, `∨` and `∧` may take the places of `+` and `×`.

use rasher_frontend::bytecode::{Mode, Op, Operand, Reg, Source};
use rasher_kernels::structure::{Stride, bit_tables};
use rasher_kernels::{product, threads};
use rasher_primitives as prims;
use rasher_primitives::cells::copy_rows;
use rasher_value::error::Result;
use rasher_value::{Array, Elem, Prim, Value, stack};

use super::rank::levels;
use crate::block::HasBlock;
use crate::tacit::{atop, constant};

/// With fewer columns, most of each vector would be padding.
const MIN_COLUMNS: usize = 2;
/// With fewer rows, packing the right matrix takes as long as the product.
const MIN_ROWS: usize = 2;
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
        true => f.as_derived()?.parts()[1].as_prim() == Some(Prim::After),
        false => prim == Prim::Rank && f.is_heap(),
    };
    if may_be { recognize(prim, f, g, w, x) } else { None }
}

#[inline(never)]
fn recognize(prim: Prim, f: &Value, g: &Value, w: &Value, x: &Value) -> Option<Result<Value>> {
    let ranks = |g: &Value, is_dyadic| levels("⎉", constant(g)?, is_dyadic).ok();
    let inner = f.as_derived().and_then(|f| f.primitive());
    if w.is_nothing() {
        let (Prim::After, f, right) = inner? else { return None };
        let takes_rows = if prim == Prim::Cells { x.rank() == 2 } else { ranks(g, false)?[1] == 1 };
        let dot = dot(f).filter(|dot| takes_rows && dot.modifier == Prim::Insert)?;
        return multiply(dot, x.as_array()?, constant(right)?.as_array()?);
    }
    let (w, x) = w.as_array().zip(x.as_array()).filter(|(w, x)| prim == Prim::Rank && w.rank() > 1 && x.rank() > 1)?;
    ranks(g, true).filter(|&[left, right]| left == 1 && right >= x.rank() as i64)?;
    match inner {
        Some((Prim::Rank, f, g))
            if x.rank() == 2
                && let Some(dot) = dot(f)
                && ranks(g, true)? == [1, 1] =>
        {
            multiply(dot, w, &prims::monadic(Prim::Transpose)(x.clone().into()).ok()?.into_array())
        }
        _ => multiply(dot(f).filter(|dot| dot.modifier == Prim::Insert)?, w, x),
    }
}

/// Pairs the last axis of `w` with the first of `x`.
fn multiply(dot: Dot, w: &Array, x: &Array) -> Option<Result<Value>> {
    let ((&inner, frame), cell) = (w.shape().split_last()?, x.cell_shape());
    let (rows, columns) = (w.count().checked_div(inner)?, x.count().checked_div(inner)?);
    if x.rank() < 2 || x.length() != inner || rows < MIN_ROWS || columns == 0 || !w.elem().max(x.elem()).is_number() {
        return None;
    }
    if dot.is_logical {
        return multiply_bits(w, x, [rows, inner, columns], &[frame, cell].concat()).map(|result| Ok(result.into()));
    }
    if columns < MIN_COLUMNS {
        return None;
    }
    // If these do not fit in memory, the plain way still might.
    let (left, right) = (w.clone().converted(Elem::F64).ok()?, x.clone().converted(Elem::F64).ok()?);
    let mut packed = Array::new(Elem::F64, &[product::packed_len(inner, columns)]).ok()?;
    let threads = match w.count().saturating_mul(columns) / SHARED_WORK {
        0 => 1,
        shares => threads::limit().min(shares + 1),
    };
    let write =
        |out: &mut [f64]| product::multiply(out, left.slice(), right.slice(), inner, packed.slice_mut(), threads);
    let result = Array::build(&[frame, cell].concat(), write).ok()?;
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
