//! Running a kernel on values.
//!
//! The result takes the place of a unique argument of its type. Where the kernel stops, the results so far are
//! copied to a wider array, and the next kernel goes on from there.

use rasher_kernels::arith::{Kernel, Operand, Spread, apply, apply_over};
use rasher_value::error::{Error, Result};
use rasher_value::{Array, Elem, Prim, Value};

use super::atom;
use super::pairing::Pairing;

/// A kernel, and the type that it is to write.
#[derive(Clone, Copy)]
pub struct Plan {
    /// It serves only to explain an invalid character.
    pub prim: Prim,
    pub kernel: &'static Kernel,
    pub result: Elem,
}

impl Plan {
    #[inline(always)]
    pub fn new(prim: Prim, kernel: &'static Kernel) -> Plan {
        Plan { prim, kernel, result: if kernel.gives_code_points { Elem::C32 } else { Elem::of_lanes(kernel.result) } }
    }
}

/// An argument. Each kind is a type so that calls on short lists, which have copies of their own, need not ask.
pub trait Argument: Sized {
    fn operand(&self) -> Operand<'_>;

    /// The shape of the result, if the argument knows it.
    fn shape(&self) -> Option<&[usize]>;

    /// The array, if the result can take its place.
    fn spare(&self, result: Elem) -> Option<&Array>;

    #[inline(always)]
    fn reuse(self, result: Elem) -> Result<Array, Self> {
        self.spare(result).cloned().ok_or(self)
    }

    fn general<'a>(self) -> General<'a>
    where
        Self: 'a;
}

/// A number or character.
pub struct Atom(pub Value);

impl Argument for Atom {
    #[inline(always)]
    fn operand(&self) -> Operand<'_> {
        Operand::Number(self.0.lane())
    }

    #[inline(always)]
    fn shape(&self) -> Option<&[usize]> {
        None
    }

    #[inline(always)]
    fn spare(&self, _: Elem) -> Option<&Array> {
        None
    }

    #[inline(always)]
    fn general<'a>(self) -> General<'a> {
        General { value: self.0, spread: None }
    }
}

impl Argument for Array {
    #[inline(always)]
    fn operand(&self) -> Operand<'_> {
        Operand::List(self.column())
    }

    #[inline(always)]
    fn shape(&self) -> Option<&[usize]> {
        Some(self.shape())
    }

    #[inline(always)]
    fn spare(&self, result: Elem) -> Option<&Array> {
        (self.is_unique() && self.elem() == result).then_some(self)
    }

    #[inline(always)]
    fn general<'a>(self) -> General<'a> {
        General { value: self.into(), spread: None }
    }
}

/// Any argument, with the shape of the result and its own place in that, if it is paired.
pub struct General<'a> {
    value: Value,
    spread: Option<(&'a [usize], Option<&'a Spread>)>,
}

impl<'a> General<'a> {
    /// The argument on one side of a pairing, or without one, an atom or an array with the result's shape.
    pub fn new(value: Value, pairing: Option<&'a Pairing>, side: usize) -> General<'a> {
        General { value, spread: pairing.map(|pairing| (&pairing.shape[..], pairing.spreads[side].as_ref())) }
    }

    /// The element that goes into a position of the result.
    fn element(&self, position: usize) -> Value {
        let index = self.spread.and_then(|(_, spread)| spread).map_or(position, |spread| spread.locate(position).0);
        self.value.as_array().map_or_else(|| self.value.clone(), |array| array.get(index))
    }
}

impl Argument for General<'_> {
    #[inline(always)]
    fn operand(&self) -> Operand<'_> {
        match (self.value.as_array(), self.spread) {
            (Some(array), Some((_, Some(spread)))) => Operand::Spread(array.column(), spread),
            (Some(array), _) => Operand::List(array.column()),
            (None, _) => Operand::Number(self.value.lane()),
        }
    }

    #[inline(always)]
    fn shape(&self) -> Option<&[usize]> {
        self.spread.map(|(shape, _)| shape).or(self.value.as_array().map(Array::shape))
    }

    #[inline(always)]
    fn spare(&self, result: Elem) -> Option<&Array> {
        self.value
            .as_array()?
            .spare(result)
            .filter(|array| self.shape().is_some_and(|shape| crate::cells::same_shape(shape, array.shape())))
    }

    #[inline(always)]
    fn general<'a>(self) -> General<'a>
    where
        Self: 'a,
    {
        self
    }
}

/// At least one argument must know the shape.
#[inline(always)]
pub fn run(plan: Plan, w: impl Argument, x: impl Argument) -> Result<Value> {
    let Plan { kernel, result, .. } = plan;
    if !kernel.takes(w.operand(), x.operand()) || result.lanes() != kernel.result || result == Elem::C32 {
        return run_converting(plan, w, x);
    }
    let mut out = match x.spare(result).or(w.spare(result)) {
        Some(argument) => argument.clone(),
        None => Array::new(result, x.shape().or(w.shape()).unwrap_or_default())?,
    };
    // SAFETY: the types were checked, and the result is new or has taken over from an argument that nothing else has.
    let done = unsafe { apply_over(kernel, w.operand(), x.operand(), out.column()) };
    if done < out.count() {
        return widen(plan, w.general(), x.general(), out, done);
    }
    drop((w, x));
    if result == Elem::Bit {
        out.clear_tail();
    }
    Ok(out.into())
}

#[inline(never)]
fn run_converting(plan: Plan, w: impl Argument, x: impl Argument) -> Result<Value> {
    let kernel = plan.kernel;
    let mut out = match x.reuse(plan.result) {
        Ok(mut out) => match apply(kernel, w.operand(), Operand::InPlace, out.column_mut(), 0) {
            done if done < out.count() => return widen(plan, w.general(), out.clone().general(), out, done),
            _ => out,
        },
        Err(x) => match w.reuse(plan.result) {
            Ok(mut out) => match apply(kernel, Operand::InPlace, x.operand(), out.column_mut(), 0) {
                done if done < out.count() => return widen(plan, out.clone().general(), x.general(), out, done),
                _ => out,
            },
            Err(w) => {
                let shape = x.shape().or(w.shape()).unwrap_or_default();
                match Array::build_column(
                    plan.result,
                    shape,
                    #[inline(always)]
                    |out| apply(kernel, w.operand(), x.operand(), out, 0),
                )? {
                    (out, done) if done < out.count() => return widen(plan, w.general(), x.general(), out, done),
                    (out, _) if plan.result == Elem::C32 => out,
                    (out, _) => return Ok(out.into()),
                }
            }
        },
    };
    match plan.result {
        Elem::Bit => out.clear_tail(),
        Elem::C32 => out = out.squeeze(),
        _ => {}
    }
    Ok(out.into())
}

/// Finishes a result of which the plan could do only the first `done` elements.
#[inline(never)]
fn widen(mut plan: Plan, w: General, x: General, mut out: Array, mut done: usize) -> Result<Value> {
    while done < out.count() {
        let Some(wider) = plan.kernel.wider else {
            let failure =
                (done..out.count()).find_map(|at| atom::dyadic(plan.prim, &w.element(at), &x.element(at)).err());
            return Err(failure.unwrap_or_else(|| Error::new("Invalid character")));
        };
        plan = Plan::new(plan.prim, wider);
        let mut wide = Array::new(plan.result, out.shape())?;
        if done > 0 {
            wide.copy_from(0, &out, 0, done);
        }
        out = wide;
        done = apply(wider, w.operand(), x.operand(), out.column_mut(), done);
    }
    Ok(if plan.result == Elem::C32 { out.squeeze() } else { out }.into())
}
