//! `•bit._cast`, which reads the bits of an array as another type.

use rasher_kernels::convert;
use rasher_primitives::arith;
use rasher_value::error::{Result, bail};
use rasher_value::format::describe;
use rasher_value::{Array, Elem, MAX_CODE_POINT, Prim, Role, Value};
use rasher_vm::Vm;
use rasher_vm::native::{Intrinsic, Native};

use super::{byte_count, characters, encode, numbers, result_like, stored_as, width};

/// How `_cast` encodes or decodes elements.
#[derive(Clone, Copy)]
enum Encoding {
    /// Only a width: numbers, or in an argument also characters.
    Width(Elem),
    Exactly(Elem),
    /// Natural numbers, with the bits of this signed type.
    Unsigned(Elem),
}

const CAST: &str = "•bit._cast";

impl Encoding {
    fn read(operand: &Value) -> Result<Encoding> {
        let (size, quality) = match operand.as_array() {
            None => (operand.clone(), None),
            Some(pair) if pair.shape() == [2] => (pair.get(0), Some(pair.get(1))),
            Some(_) => {
                bail!("{CAST}: A type must be a width, or a width and a character, but is {}", describe(operand))
            }
        };
        let width = width(CAST, &size)?;
        let encoding = match (quality.as_ref().map(|quality| quality.as_char().and_then(char::from_u32)), width) {
            (None, _) => numbers(width).map(Encoding::Width),
            (Some(Some('u')), 1) | (Some(Some('i')), 8..=32) | (Some(Some('f')), 64) => {
                numbers(width).map(Encoding::Exactly)
            }
            (Some(Some('u')), 8..=32) => numbers(width).map(Encoding::Unsigned),
            (Some(Some('c')), _) => characters(width).map(Encoding::Exactly),
            _ => None,
        };
        match (encoding, quality) {
            (Some(encoding), _) => Ok(encoding),
            (None, Some(quality)) => bail!("{CAST}: There is no type {} of width {width}", describe(&quality)),
            (None, None) => bail!("{CAST}: There is no type of width {width}"),
        }
    }

    fn elem(self) -> Elem {
        let (Encoding::Width(elem) | Encoding::Exactly(elem) | Encoding::Unsigned(elem)) = self;
        elem
    }

    fn encode(self, x: Array) -> Result<Array> {
        match self {
            Encoding::Width(elem) => encode(CAST, '𝕩', x.into(), elem.width() as u32),
            Encoding::Exactly(elem) => stored_as(CAST, '𝕩', x, &[Some(elem)]),
            Encoding::Unsigned(elem) => {
                let mut x = stored_as(CAST, '𝕩', x, &[Some(Elem::F64)])?;
                x.make_writable(Elem::F64)?;
                let limit = (1u64 << elem.width()) as f64;
                for number in x.slice_mut::<f64>() {
                    if f64::from(*number as u32) != *number || *number >= limit {
                        bail!(
                            "{CAST}: 𝕩 has {}, which is not a natural number below {limit}",
                            describe(&(*number).into())
                        );
                    }
                    *number -= if *number >= limit / 2.0 { limit } else { 0.0 };
                }
                x.converted(elem)
            }
        }
    }
}

/// A side of a cast between numbers.
#[derive(Clone, Copy)]
pub struct NumberType {
    pub width: u32,
    pub is_unsigned: bool,
}

impl NumberType {
    /// The types of the argument and the result, if the operand is valid and names no characters.
    pub fn pair(operand: &Value) -> Option<[NumberType; 2]> {
        let types = operand.as_array().filter(|types| types.shape() == [2])?;
        let read = |index| {
            let encoding = Encoding::read(&types.get(index)).ok().filter(|encoding| encoding.elem().is_number())?;
            let is_unsigned = matches!(encoding, Encoding::Unsigned(_));
            Some(NumberType { width: encoding.elem().width() as u32, is_unsigned })
        };
        Some([read(0)?, read(1)?])
    }
}

fn cast(operand: &Value, backward: bool, w: Option<Value>, x: Value) -> Result<Value> {
    if w.is_some() {
        bail!("{CAST}: Takes no left argument");
    }
    let Some(types) = operand.as_array().filter(|types| types.shape() == [2]) else {
        bail!("{CAST}: 𝕗 must be a list of two types, but is {}", describe(operand));
    };
    let (from, to) = (Encoding::read(&types.get(backward.into()))?, Encoding::read(&types.get((!backward).into()))?);
    if x.rank() == 0 {
        bail!("{CAST}: 𝕩 must have rank 1 or more, but is {}", describe(&x));
    }
    let x = from.encode(x.into_array())?;
    let (mut result, bytes) = (result_like(CAST, &x, to.elem())?, byte_count(&x));
    result.bytes_mut()[..bytes].copy_from_slice(&x.bytes()[..bytes]);
    if result.elem() == Elem::C32
        && bytes > 0
        && let Some((low, high)) = convert::range(result.column())
        && let Some(code) = [low as u32, high as u32].into_iter().find(|&code| code > MAX_CODE_POINT)
    {
        bail!("{CAST}: The result would have code point {code}, which is not a character");
    }
    match to {
        Encoding::Unsigned(elem) => arith::dyadic(Prim::Modulus, (1usize << elem.width()).into(), result.into()),
        _ => Ok(result.into()),
    }
}

pub(super) struct Cast;

impl Native for Cast {
    fn name(&self) -> String {
        CAST.into()
    }

    fn role(&self) -> Role {
        Role::Modifier1
    }

    fn intrinsic(&self) -> Option<Intrinsic> {
        Some(Intrinsic::Cast)
    }

    fn call(&self, vm: &mut Vm, operands: &[&Value], w: Option<Value>, x: Value) -> Result<Value> {
        vm.note_elements(x.as_array().map_or(0, Array::count));
        cast(operands[0], false, w, x)
    }

    fn undo(&self, _: &mut Vm, operands: &[&Value], w: Option<Value>, x: Value) -> Result<Value> {
        cast(operands[0], true, w, x)
    }
}
