//! What Fold, Insert and Scan share in choosing a kernel.

use rasher_kernels::convert;
use rasher_kernels::reduce::boolean::TruthTable;
use rasher_kernels::reduce::{Axis, Reducer};
use rasher_primitives::cells::product;
use rasher_value::error::Result;
use rasher_value::{Array, Elem, MIN_NARROWED, Prim, Value};

/// An arithmetic function, whose arguments may be exchanged.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Operation {
    pub prim: Prim,
    pub is_swapped: bool,
}

impl Operation {
    /// For `F` or `F˜`. The result is swapped only if no primitive does the same.
    #[inline(always)]
    pub fn of(f: &Value) -> Option<Operation> {
        let arithmetic = |f: &Value| f.as_prim().filter(|prim| prim.is_dyadic_arithmetic());
        if !f.is_heap() {
            return arithmetic(f).map(|prim| Operation { prim, is_swapped: false });
        }
        let (Prim::Swap, f, _) = f.as_derived()?.primitive()? else { return None };
        let prim = match arithmetic(f)? {
            Prim::Less => Prim::Greater,
            Prim::Greater => Prim::Less,
            Prim::LessEquals => Prim::GreaterEquals,
            Prim::GreaterEquals => Prim::LessEquals,
            prim @ (Prim::Add | Prim::Multiply | Prim::And | Prim::Or | Prim::Equals | Prim::NotEquals) => prim,
            prim => return Some(Operation { prim, is_swapped: true }),
        };
        Some(Operation { prim, is_swapped: false })
    }

    /// As `of`, if `x` has only numbers.
    #[inline(always)]
    pub fn on(f: &Value, x: &Array) -> Option<Operation> {
        Operation::of(f).filter(|_| x.elem().is_number())
    }

    /// The primitive, unless its arguments are exchanged.
    #[inline(always)]
    pub fn direct(self) -> Option<Prim> {
        (!self.is_swapped).then_some(self.prim)
    }
}

/// The kernels' function that does what `prim` does to numbers of this type.
#[inline]
pub fn of(prim: Prim, elem: Elem) -> Option<Reducer> {
    match (prim, elem) {
        (Prim::Add, _) => Some(Reducer::Add),
        (Prim::Minimum, _) | (Prim::And | Prim::Multiply, Elem::Bit) => Some(Reducer::Minimum),
        (Prim::Maximum, _) | (Prim::Or, Elem::Bit) => Some(Reducer::Maximum),
        (Prim::And | Prim::Multiply, _) => Some(Reducer::Multiply),
        _ => None,
    }
}

/// `x` as bits, if it is long, is stored wider than it needs to be, and `prim` is logic.
#[inline(always)]
pub fn as_bits(prim: Prim, x: &Array) -> Option<Array> {
    let is_logic = matches!(prim, Prim::And | Prim::Or) || prim.is_comparison();
    let narrows = is_logic && x.elem() != Elem::Bit && x.count() >= MIN_NARROWED && x.narrowest() == Elem::Bit;
    narrows.then(|| x.copied(Elem::Bit).ok())?
}

/// What `prim` does to booleans, if `x` is bits and the results are too.
#[inline(always)]
pub fn truth_table(prim: Prim, x: &Array) -> Option<TruthTable> {
    // A table, because a `match` may become a jump.
    static TABLES: [Option<TruthTable>; Prim::ALL.len()] = {
        let (mut tables, mut index) = ([None; _], 0);
        while index < Prim::ALL.len() {
            tables[Prim::ALL[index] as usize] = match Prim::ALL[index] {
                Prim::And | Prim::Multiply | Prim::Minimum => Some([[false, false], [false, true]]),
                Prim::Or | Prim::Maximum => Some([[false, true], [true, true]]),
                Prim::Less => Some([[false, true], [false, false]]),
                Prim::Greater => Some([[false, false], [true, false]]),
                Prim::NotEquals => Some([[false, true], [true, false]]),
                Prim::Equals => Some([[true, false], [false, true]]),
                Prim::LessEquals => Some([[true, true], [false, true]]),
                Prim::GreaterEquals => Some([[true, false], [true, true]]),
                _ => None,
            };
            index += 1;
        }
        tables
    };
    if x.elem() == Elem::Bit { TABLES[prim as usize] } else { None }
}

/// The axis after the first `frame`, if `x` has one and is not empty.
#[inline(always)]
pub fn axis(x: &Array, frame: usize) -> Option<Axis> {
    let (&length, below) = x.shape().get(frame..)?.split_first().filter(|_| x.count() > 0)?;
    Some(Axis { length, width: product(below) })
}

/// `x` in the type in which the kernels along an axis take it, and a result for them to write. If `measure`, the
/// result is worth a look at the elements, to find whether 32 bits hold their sums.
#[inline(always)]
pub fn prepare(reducer: Reducer, x: &Array, axis: Axis, shape: &[usize], measure: bool) -> Result<(Array, Array)> {
    if x.elem() == Elem::F64 {
        return Ok((x.clone(), Array::new(Elem::F64, shape)?));
    }
    let bound = |largest: u64| largest.saturating_mul(axis.length as u64);
    let mut largest = bound(1 << (x.elem().width() - 1));
    if measure
        && (reducer, x.elem().is_integer()) == (Reducer::Add, true)
        && largest > i32::MAX as u64
        && let Some((low, high)) = convert::range(x.column())
    {
        largest = bound(low.unsigned_abs().max(high.unsigned_abs()).into());
    }
    let (argument, result) = reducer.types(x.elem().max(Elem::I8).lanes(), largest);
    Ok((x.clone().converted(Elem::of_lanes(argument))?, Array::new(Elem::of_lanes(result), shape)?))
}
