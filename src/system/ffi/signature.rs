//! A foreign function's result and argument types: where each argument comes from, and how C passes it.

use std::rc::Rc;

use libffi::middle::{self, Cif};
use rasher_system::argument::invalid;
use rasher_value::error::{Result, bail};
use rasher_value::{Array, Value};

use super::types::{Kind, Quality, Scalar, Type};

/// Arguments are copied to the stack, and libffi needs each element of an array among them spelled out.
const MAX_FRAME: usize = 64 << 10;
/// libffi may read and write whole registers, so each value in the frame has a multiple of this.
const SLOT: usize = 16;
const SIDES: [&str; 2] = ["𝕨", "𝕩"];

pub enum Returned {
    Nothing,
    /// `"&"`: the one mutable pointer that is returned.
    Output,
    Value(Rc<Type>),
}

pub struct Parameter {
    pub of: Rc<Type>,
    /// Its place in the frame, which starts with the result.
    pub offset: usize,
    /// 0 for `𝕨` and 1 for `𝕩`.
    side: usize,
    /// Its index in that list, or `None` if it is the whole of it.
    index: Option<usize>,
    /// C passes an array as a pointer, which here is a pointer to a list of one array.
    is_array: bool,
}

impl Parameter {
    /// The value for it, from sides that have been checked.
    pub fn argument(&self, sides: &[Value; 2]) -> Value {
        let side = &sides[self.side];
        let value = side.as_array().zip(self.index).map_or_else(|| side.clone(), |(list, index)| list.get(index));
        if self.is_array { Array::list(&mut [value]).into() } else { value }
    }
}

pub struct Signature {
    pub returned: Returned,
    pub parameters: Vec<Parameter>,
    pub has_outputs: bool,
    pub frame_size: usize,
    pub interface: Cif,
    /// The length that each side must have, or `None` if it is taken whole.
    lengths: [Option<usize>; 2],
}

impl Signature {
    pub fn parse(result: &str, arguments: &[String]) -> Result<Signature> {
        let returned = match result {
            "" => Returned::Nothing,
            "&" => Returned::Output,
            _ if result.contains(['&', '⥊']) => {
                bail!("The result type cannot contain & or ⥊, but it is \"{result}\"")
            }
            _ => Returned::Value(Type::parse(result)?),
        };
        let result_type = if let Returned::Value(of) = &returned { Some(&**of) } else { None };
        if result_type.is_some_and(|of| matches!(of.kind, Kind::Array(..))) {
            bail!("C cannot return an array such as \"{result}\"; use a pointer or a struct");
        }

        let mut frame_size = result_type.map_or(0, Type::size).max(1).next_multiple_of(SLOT);
        let (mut parameters, mut lengths) = (Vec::new(), [Some(0); 2]);
        for text in arguments {
            let (side, is_whole, text) = split_markers(text);
            let index = match lengths[side] {
                Some(0) if is_whole => None,
                Some(length) if !is_whole => Some(length),
                _ => bail!("An argument marked > must be the only one in {}", SIDES[side]),
            };
            lengths[side] = index.map(|index| index + 1);
            let mut of = Type::parse(text)?;
            let is_array = matches!(of.kind, Kind::Array(..));
            if is_array {
                of = Rc::new(Type::pointer_to(of));
            }
            let offset = frame_size;
            frame_size = frame_size.saturating_add(of.size().next_multiple_of(SLOT));
            parameters.push(Parameter { of, offset, side, index, is_array });
        }
        if frame_size > MAX_FRAME {
            bail!("The arguments and result take {frame_size} bytes, but at most {MAX_FRAME} can be passed by value");
        }

        let counts = parameters.iter().map(|parameter| parameter.of.count_pointers(|access| access.is_returned));
        let outputs = counts.fold(0, usize::saturating_add);
        if matches!(returned, Returned::Output) && outputs != 1 {
            bail!("The result type \"&\" needs exactly one mutable pointer to return, but there are {outputs}");
        }
        let passed: Vec<_> = parameters.iter().filter_map(|parameter| describe(&parameter.of)).collect();
        let interface = Cif::new(passed, result_type.and_then(describe).unwrap_or_else(middle::Type::void));
        Ok(Signature { returned, parameters, has_outputs: outputs > 0, frame_size, interface, lengths })
    }

    /// Checks `𝕨`, which is nothing if it is missing, and `𝕩`.
    pub fn check(&self, sides: &[Value; 2]) -> Result<()> {
        for (index, side) in sides.iter().enumerate() {
            match self.lengths[index] {
                Some(0) if side.is_nothing() => {}
                _ if side.is_nothing() => bail!("Takes two arguments, but was given one"),
                Some(length) if side.shape() != [length] => {
                    return Err(invalid(SIDES[index], &format!("a list of length {length}"), side));
                }
                _ => {}
            }
        }
        Ok(())
    }
}

/// The side, whether there is a `>`, and the type after them.
fn split_markers(text: &str) -> (usize, bool, &str) {
    fn whole(text: &str) -> (bool, &str) {
        text.strip_prefix('>').map_or((false, text), |rest| (true, rest))
    }
    let (is_whole, text) = whole(text);
    let (side, text) = text.strip_prefix('𝕨').map_or((1, text.strip_prefix('𝕩').unwrap_or(text)), |rest| (0, rest));
    let (is_whole, text) = if is_whole { (true, text) } else { whole(text) };
    (side, is_whole, text)
}

/// The type as libffi knows it. One that takes no room is not passed at all.
fn describe(of: &Type) -> Option<middle::Type> {
    use middle::Type as C;
    if of.size() == 0 {
        return None;
    }
    Some(match &of.kind {
        Kind::Number(Scalar { quality, bits }) => {
            let by_width: [fn() -> C; 4] = match quality {
                Quality::Signed => [C::i8, C::i16, C::i32, C::i64],
                Quality::Float => [C::f32, C::f32, C::f32, C::f64],
                Quality::Unsigned | Quality::Character => [C::u8, C::u16, C::u32, C::u64],
            };
            by_width[(bits / 8).ilog2() as usize]()
        }
        Kind::Value => C::u64(),
        Kind::Pointer(..) => C::pointer(),
        Kind::Array(length, element) => C::structure(vec![describe(element)?; *length]),
        Kind::Struct(fields) => {
            C::structure(fields.iter().filter_map(|(_, field)| describe(field)).collect::<Vec<_>>())
        }
    })
}
