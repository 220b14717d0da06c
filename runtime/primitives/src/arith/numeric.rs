//! Pervasive functions on numbers that are not primitives.

use rasher_kernels::arith::Kernel;
use rasher_value::error::{Result, bail};
use rasher_value::format::describe;
use rasher_value::{Elem, Prim, Value};

use super::{flat, nested, pairing};

pub struct Monadic {
    pub name: &'static str,
    pub scalar: fn(f64) -> f64,
    /// A vector form of `scalar`.
    pub kernel: Option<&'static Kernel>,
}

impl Monadic {
    pub fn call(&self, x: Value) -> Result<Value> {
        match (x.try_array(), self.kernel) {
            (Ok(x), _) if !x.elem().is_number() => nested::monadic(x, &|x| self.call(x)),
            (Ok(x), Some(kernel)) => flat::map(kernel, x),
            (Ok(mut x), None) => {
                x.make_writable(Elem::F64)?;
                x.slice_mut().iter_mut().for_each(|number| *number = (self.scalar)(*number));
                Ok(x.into())
            }
            (Err(x), _) => match x.as_number() {
                Some(x) => Ok((self.scalar)(x).into()),
                None => bail!("{} 𝕩: Needs numbers, but got {}", self.name, describe(&x)),
            },
        }
    }
}

pub struct Dyadic {
    pub name: &'static str,
    /// It fails with a phrase for the numbers that it needs.
    pub scalar: fn(f64, f64) -> Result<f64, &'static str>,
}

impl Dyadic {
    pub fn call(&self, w: Value, x: Value) -> Result<Value> {
        if w.is_array() || x.is_array() {
            pairing::agree(format_args!("𝕨 {} 𝕩", self.name), &w, &x)?;
            return nested::dyadic(Prim::Multiply, w, x, |w, x| self.call(w, x));
        }
        match w.as_number().zip(x.as_number()).map_or(Err("numbers"), |(w, x)| (self.scalar)(w, x)) {
            Ok(result) => Ok(result.into()),
            Err(needs) => bail!("𝕨 {} 𝕩: Needs {needs}, but got {} and {}", self.name, describe(&w), describe(&x)),
        }
    }
}
