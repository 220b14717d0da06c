//! The matrix product, in its usual spellings. `Dot` is `+˝∘×`, `+˝×` or `{+˝𝕨×𝕩}`, or on two lists, any with `´`.
//!
//! | Spelling | Right matrix |
//! |---|---|
//! | `w Dot⎉1‿∞ x`, `Dot⟜x˘ w`, `Dot⟜x⎉1 w` | `x` |
//! | `w Dot⎉1⎉1‿∞ x` | `⍉x` |

use rasher_frontend::bytecode::{Mode, Op, Operand, Reg, Source};
use rasher_kernels::{product, threads};

use super::rank::levels;
use crate::error::Result;
use crate::tacit::{atop, constant};
use crate::value::{Array, Elem, Value};
use crate::{Prim, prims, stack};

/// With fewer columns, most of each vector would be padding.
const MIN_COLUMNS: usize = 3;
/// With fewer rows, packing the right matrix takes as long as the product.
const MIN_ROWS: usize = 2;
/// Multiplications that take long enough to wake a thread for.
const SHARED_WORK: usize = 1 << 20;

/// For a dot product, the modifier that it sums with.
pub fn dot(f: &Value) -> Option<Prim> {
    let sum = |modifier, f: &Value| {
        (matches!(modifier, Prim::Fold | Prim::Insert) && f.as_prim() == Some(Prim::Add)).then_some(modifier)
    };
    if let Some((outer, inner)) = atop(f) {
        let (modifier, operand, _) = outer.as_derived()?.primitive()?;
        return sum(modifier, operand).filter(|_| inner.as_prim() == Some(Prim::Multiply));
    }
    let block = f.as_closure().filter(|closure| closure.is_function())?.block();
    let [first, second, third] = &*block.routine(Mode::Call, true)?.code else { return None };
    match [first.op, second.op, third.op] {
        [
            Op::Dyadic { prim: Prim::Multiply, dst: product, w, x },
            Op::CallModifier { prim, dst, f, w: Operand::NONE, x: terms, .. },
            Op::Return { src },
        ] if matches!([w, x].map(Operand::register), [Some(Reg::W), Some(Reg::X)] | [Some(Reg::X), Some(Reg::W)])
            && [terms.register(), src.register()] == [Some(product), Some(dst)]
            && f.source() == Source::Constant =>
        {
            sum(prim, &block.constants[f.index()])
        }
        _ => None,
    }
}

/// `w F prim G x` for `˘` or `⎉`, if it is a matrix product. `w` and `g` may be nothing.
pub fn call(prim: Prim, f: &Value, g: &Value, w: &Value, x: &Value) -> Option<Result<Value>> {
    let ranks = |g: &Value, is_dyadic| levels("⎉", constant(g)?, is_dyadic).ok();
    let inner = f.as_derived().and_then(|f| f.primitive());
    if w.is_nothing() {
        let (Prim::After, f, right) = inner? else { return None };
        let takes_rows = if prim == Prim::Cells { x.rank() == 2 } else { ranks(g, false)?[1] == 1 };
        return multiply(
            x.as_array()?,
            constant(right)?.as_array().filter(|_| takes_rows && dot(f) == Some(Prim::Insert))?,
        );
    }
    let (w, x) = w.as_array().zip(x.as_array()).filter(|(w, x)| prim == Prim::Rank && w.rank() > 1 && x.rank() > 1)?;
    ranks(g, true).filter(|&[left, right]| left == 1 && right >= x.rank() as i64)?;
    match inner {
        Some((Prim::Rank, f, g)) if x.rank() == 2 && dot(f).is_some() && ranks(g, true)? == [1, 1] => {
            multiply(w, &prims::monadic(Prim::Transpose)(x.clone().into()).ok()?.into_array())
        }
        _ => multiply(w, Some(x).filter(|_| dot(f) == Some(Prim::Insert))?),
    }
}

/// Pairs the last axis of `w` with the first of `x`.
fn multiply(w: &Array, x: &Array) -> Option<Result<Value>> {
    let ((&inner, frame), cell) = (w.shape().split_last()?, x.cell_shape());
    let (rows, columns) = (w.count().checked_div(inner)?, x.count().checked_div(inner)?);
    if x.rank() < 2
        || x.length() != inner
        || rows < MIN_ROWS
        || columns < MIN_COLUMNS
        || !w.elem().max(x.elem()).is_number()
    {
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
