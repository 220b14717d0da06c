//! The `•bit` namespace.
//!
//! An argument is brought to the storage type of its width, whose bytes are then the stream of bits that the
//! specification describes. One kernel call does the operation, in place if an argument is unique.

mod cast;

pub use cast::NumberType;
use rasher_kernels::arith::wrapping::{self, Bytes};
use rasher_primitives::arith::bit_op::{BitOp, Widths, numbers, width};
use rasher_primitives::cells::joined;
use rasher_value::error::{Result, bail};
use rasher_value::format::describe;
use rasher_value::{Array, Elem, Namespace, Role, Value, format};
use rasher_vm::Vm;
use rasher_vm::native::{Intrinsic, Native, NativeValue};

fn characters(width: u32) -> Option<Elem> {
    [Elem::C8, Elem::C16, Elem::C32].into_iter().find(|elem| elem.width() == width as usize)
}

/// The argument stored as numbers or characters of this width.
#[inline]
fn encode(name: &str, side: char, x: Value, width: u32) -> Result<Array> {
    let x = x.into_array();
    if x.elem() != Elem::Boxed && x.elem().width() == width as usize {
        return Ok(x);
    }
    if let Some(elem) = numbers(width).filter(|_| matches!(width, 8..=32) && x.count() > 0) {
        let needed = if elem.join(x.elem()) == elem { elem } else { x.narrowest() };
        if elem.join(needed) == elem {
            return x.converted(elem);
        } else if needed.is_number() {
            return low_bits(name, side, x, elem);
        }
    }
    stored_as(name, side, x, &[numbers(width), characters(width)])
}

/// Numbers in a signed type, each of which must fit its width as either signed or unsigned.
fn low_bits(name: &str, side: char, x: Array, elem: Elem) -> Result<Array> {
    let mut x = x.converted(Elem::F64)?;
    x.make_writable(Elem::F64)?;
    let modulus = (1u64 << elem.width()) as f64;
    for number in x.slice_mut::<f64>() {
        if *number as i64 as f64 != *number || !(-modulus / 2.0..modulus).contains(number) {
            bail!("{name}: {side} has {}, which its width and type cannot hold", describe(&(*number).into()));
        }
        *number -= if *number >= modulus / 2.0 { modulus } else { 0.0 };
    }
    x.converted(elem)
}

/// The array in the first of these types that holds its elements.
fn stored_as(name: &str, side: char, x: Array, types: &[Option<Elem>]) -> Result<Array> {
    let holds = |elem: &Elem| x.count() == 0 || elem.join(x.elem()) == *elem || elem.join(x.narrowest()) == *elem;
    if let Some(elem) = types.iter().flatten().copied().find(holds) {
        return x.converted(elem);
    }
    let fits = |value: &Value| types.iter().flatten().any(|&elem| elem.join(Elem::of(value)) == elem);
    match x.iter().find(|value| !fits(value)) {
        Some(value) => bail!("{name}: {side} has {}, which its width and type cannot hold", describe(&value)),
        None => bail!("{name}: {side} must be all numbers or all characters"),
    }
}

/// The shape without its last axis, and the bits along that axis.
#[inline]
fn rows(x: &Array) -> (&[usize], usize) {
    let (&length, leading) = x.shape().split_last().unwrap_or((&1, &[]));
    (leading, length * x.elem().width())
}

/// An array to be written, with the rows of `x` read as another type.
#[inline]
fn result_like(name: &str, x: &Array, elem: Elem) -> Result<Array> {
    if x.elem().width() == elem.width() {
        return Array::new(elem, x.shape());
    }
    let (leading, bits) = rows(x);
    if !bits.is_multiple_of(elem.width()) {
        bail!("{name}: A row of {bits} bits cannot be split into results of {}", elem.width());
    }
    Array::new(elem, &joined([leading, &[bits / elem.width()]]))
}

/// The bytes that have elements in them.
#[inline]
fn byte_count(x: &Array) -> usize {
    (x.count() * x.elem().width()).div_ceil(8)
}

/// The one input in an argument of `width` bits, repeated to fill at least a byte.
fn single(x: &Array, width: u32) -> u128 {
    let mut input = x.bytes()[..byte_count(x)].iter().rfold(0, |input, &byte| input << 8 | u128::from(byte));
    for shift in [1, 2, 4].into_iter().filter(|&shift| shift >= width) {
        input |= input << shift;
    }
    input
}

#[derive(Clone, Copy)]
struct Modifier {
    name: &'static str,
    op: BitOp,
}

/// In the order of `BitOp`. Wrapping multiplication is the same with and without signs.
const OPERATIONS: [Modifier; 9] = [
    Modifier { name: "•bit._not", op: BitOp::Not },
    Modifier { name: "•bit._and", op: BitOp::And },
    Modifier { name: "•bit._or", op: BitOp::Or },
    Modifier { name: "•bit._xor", op: BitOp::Xor },
    Modifier { name: "•bit._neg", op: BitOp::Neg },
    Modifier { name: "•bit._add", op: BitOp::Add },
    Modifier { name: "•bit._sub", op: BitOp::Sub },
    Modifier { name: "•bit._mul", op: BitOp::Mul },
    Modifier { name: "•bit._mulu", op: BitOp::Mul },
];

/// An argument that gives the result its shape, or one input that is used for every operation.
enum Input {
    Rows(Array),
    Single(u128),
    /// The result has taken its place.
    Reused,
}

impl Input {
    /// An argument whose rows the result has.
    #[inline]
    fn model<'a>(w: &'a Input, x: &'a Input) -> &'a Array {
        let ((Input::Rows(array), _) | (_, Input::Rows(array))) = (w, x) else { unreachable!("one input has rows") };
        array
    }

    #[inline]
    fn bytes(&self) -> Bytes<'_> {
        match self {
            Input::Rows(array) => Bytes::List(array.bytes()),
            Input::Single(input) => Bytes::Repeated(*input),
            Input::Reused => Bytes::InPlace,
        }
    }

    #[inline]
    fn reuse(&mut self, result: Elem) -> Option<Array> {
        match std::mem::replace(self, Input::Reused) {
            Input::Rows(array) if array.elem() == result && array.is_unique() => return Some(array),
            other => *self = other,
        }
        None
    }
}

impl Modifier {
    /// Whether the arguments are lists of one length, stored as integers of the operand's one width.
    #[inline(always)]
    fn takes_as_they_are(self, operand: &Value, w: Option<&Value>, x: &Array) -> bool {
        let is_like_x = |w: &Array| (w.elem(), w.rank(), w.count()) == (x.elem(), 1, x.count());
        matches!(x.elem(), Elem::I8 | Elem::I16 | Elem::I32)
            && operand.bits() == Value::from(x.elem().width()).bits()
            && x.rank() == 1
            && w.is_none() == self.op.is_monadic()
            && w.is_none_or(|w| w.as_array().is_some_and(is_like_x))
    }

    #[inline(always)]
    fn on_list(self, mut x: Array) -> Result<Value> {
        let (width, left) = (x.elem().width() as u32, Bytes::Repeated(self.op.implied_left()));
        if x.is_unique() {
            self.apply(width, &left, &Bytes::InPlace, &mut x);
            return Ok(x.into());
        }
        let mut result = Array::new(x.elem(), &[x.count()])?;
        self.apply(width, &left, &Bytes::List(x.bytes()), &mut result);
        Ok(result.into())
    }

    #[inline(always)]
    fn on_lists(self, mut w: Array, mut x: Array) -> Result<Value> {
        let width = x.elem().width() as u32;
        if x.is_unique() {
            self.apply(width, &Bytes::List(w.bytes()), &Bytes::InPlace, &mut x);
            Ok(x.into())
        } else if w.is_unique() {
            self.apply(width, &Bytes::InPlace, &Bytes::List(x.bytes()), &mut w);
            Ok(w.into())
        } else {
            let mut result = Array::new(x.elem(), &[x.count()])?;
            self.apply(width, &Bytes::List(w.bytes()), &Bytes::List(x.bytes()), &mut result);
            Ok(result.into())
        }
    }

    #[inline(always)]
    fn apply(self, width: u32, w: &Bytes, x: &Bytes, result: &mut Array) {
        let bytes = byte_count(result);
        wrapping::apply(self.op.operation(), width.div_ceil(8) as usize, w, x, &mut result.bytes_mut()[..bytes]);
        if result.elem() == Elem::Bit {
            result.clear_tail();
        }
    }

    #[inline(never)]
    fn on_any(self, operand: &Value, w: Option<Value>, x: Value) -> Result<Value> {
        let widths = Widths::read(self.name, self.op, operand)?;
        let elem = numbers(widths.result).unwrap_or(Elem::Bit);
        let (mut w, mut x) = self.inputs(widths, w, x)?;
        let bits = rows(Input::model(&w, &x)).1;
        if bits & (widths.operation as usize - 1) != 0 {
            bail!("{}: A row of {bits} bits cannot be split into inputs of {}", self.name, widths.operation);
        }
        let mut result = match x.reuse(elem).or_else(|| w.reuse(elem)) {
            Some(argument) => argument,
            None => result_like(self.name, Input::model(&w, &x), elem)?,
        };
        self.apply(widths.operation, &w.bytes(), &x.bytes(), &mut result);
        Ok(result.into())
    }

    #[inline]
    fn inputs(self, widths: Widths, w: Option<Value>, x: Value) -> Result<(Input, Input)> {
        let name = self.name;
        if x.rank() == 0 && w.as_ref().is_none_or(|w| w.rank() == 0) {
            bail!("{name}: An argument must have rank 1 or more, but 𝕩 is {}", describe(&x));
        }
        let x = encode(name, '𝕩', x, widths.right)?;
        let w = match (w, self.op) {
            (None, BitOp::Not | BitOp::Neg) => return Ok((Input::Single(self.op.implied_left()), Input::Rows(x))),
            (None, _) => bail!("{name}: Needs a left argument"),
            (Some(_), BitOp::Not | BitOp::Neg) => bail!("{name}: Takes no left argument"),
            (Some(w), _) => encode(name, '𝕨', w, widths.left)?,
        };
        let ((w_leading, w_bits), (x_leading, x_bits)) = (rows(&w), rows(&x));
        let extends = |x: &Array, bits| x.rank() <= 1 && bits == widths.operation as usize;
        if w_bits == x_bits && w.rank() == x.rank() && (w.rank() == 1 || w_leading == x_leading) {
            Ok((Input::Rows(w), Input::Rows(x)))
        } else if extends(&w, w_bits) && x.rank() > 0 {
            Ok((Input::Single(single(&w, widths.operation)), Input::Rows(x)))
        } else if extends(&x, x_bits) && w.rank() > 0 {
            Ok((Input::Rows(w), Input::Single(single(&x, widths.operation))))
        } else {
            let (w, x) = (format::shape(w.shape()), format::shape(x.shape()));
            bail!("{name}: The arguments' rows must match, or one be a single input, but the shapes are {w} and {x}")
        }
    }
}

impl Native for Modifier {
    fn name(&self) -> String {
        self.name.into()
    }

    fn role(&self) -> Role {
        Role::Modifier1
    }

    fn intrinsic(&self) -> Option<Intrinsic> {
        Some(Intrinsic::Bit(self.op))
    }

    fn call(&self, vm: &mut Vm, operands: &[&Value], w: Option<Value>, x: Value) -> Result<Value> {
        vm.note_elements(w.as_ref().map_or(0, Value::count).max(x.count()));
        match (w, x.try_array()) {
            (w, Ok(x)) if self.takes_as_they_are(operands[0], w.as_ref(), &x) => match w {
                Some(w) => self.on_lists(w.into_array(), x),
                None => self.on_list(x),
            },
            (w, x) => self.on_any(operands[0], w, x.map_or_else(|atom| atom, Value::from)),
        }
    }
}

pub fn namespace() -> Value {
    let operations = OPERATIONS.map(|modifier| (&modifier.name["•bit._".len()..], Value::native(modifier)));
    Namespace::new([("cast", Value::native(cast::Cast))].into_iter().chain(operations)).into()
}
