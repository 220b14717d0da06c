//! The fast paths for numbers and characters, against the plain definitions.

mod arithmetic;
mod bit;
mod conversion;
mod iteration;

use rasher_kernels::testing::Random;
use rasher_value::error::Result;
use rasher_value::{Array, Elem, Value};

/// Every type but boxed.
const FLAT: &[Elem] = Elem::ALL.split_last().unwrap().1;
const NUMBERS: &[Elem] = Elem::ALL.split_at(5).0;

const SPECIAL_FLOATS: [f64; 14] = [
    f64::NAN,
    f64::INFINITY,
    f64::NEG_INFINITY,
    -0.0,
    0.5,
    2.0,
    5e-324,
    -1e-20,
    1e300,
    9.1e15,
    2147483648.0,
    720.0,
    -740.0,
    0.25,
];

/// An element that `elem` holds. It comes from all over the type if `extreme`, and is otherwise near zero.
fn element(random: &mut Random, elem: Elem, extreme: bool) -> Value {
    let (low, high) = match elem {
        Elem::Bit => (0, 1),
        Elem::C8 | Elem::C16 | Elem::C32 => (0, ((1 << elem.width()) - 1).min(0x10FFFF)),
        Elem::F64 if extreme && random.below(2) == 0 => return random.pick(&SPECIAL_FLOATS).into(),
        Elem::F64 if extreme => return ((random.fraction() - 0.3) * random.pick(&[1.0, 1e3, 1e10])).into(),
        Elem::F64 => (-9, 9),
        _ => (-1i64 << (elem.width() - 1), (1 << (elem.width() - 1)) - 1),
    };
    let anywhere = low + random.below((high - low + 1) as usize) as i64;
    let near = if elem.is_char() { 100 + anywhere % 9 } else { anywhere % 9 };
    let integer = if extreme { random.pick(&[low, high, anywhere, anywhere, anywhere >> 4]) } else { near };
    if elem.is_char() { Value::character(integer as u32) } else { integer.into() }
}

/// An array in which extreme elements are absent, rare or everywhere. It may be a view at an odd offset.
fn array(random: &mut Random, elem: Elem, shape: &[usize]) -> Array {
    let (count, offset) = (shape.iter().product::<usize>(), random.pick(&[0, 0, 1, 3]));
    let rarity = random.pick(&[1, 1, count / 2 + 1, usize::MAX]);
    let contents = if elem.is_number() && random.below(6) == 0 { Elem::Bit } else { elem };
    let mut list = Array::new(elem, &[offset + count]).unwrap();
    for index in 0..offset + count {
        let extreme = random.below(rarity) == 0;
        list.set(index, element(random, contents, extreme));
    }
    if offset == 0 { list.reshaped(shape) } else { list.part(offset, shape) }.unwrap()
}

/// The same value with boxed elements, for which there are no kernels.
fn boxed(x: &Value) -> Value {
    let Some(array) = x.as_array() else { return x.clone() };
    let write = |out: &mut [Value]| out.iter_mut().zip(array.iter()).for_each(|(out, value)| *out = value);
    Array::build(array.shape(), write).unwrap().into()
}

/// The argument itself, so that it may be unique, or another reference to it.
fn maybe_shared(random: &mut Random, x: &mut Value) -> Value {
    if random.below(2) == 0 { x.take() } else { x.clone() }
}

fn same(a: &Value, b: &Value) -> bool {
    match (a.as_array(), b.as_array(), a.as_number().zip(b.as_number())) {
        (Some(a), Some(b), _) => {
            let clean_tail =
                a.elem() != Elem::Bit || a.count() % 64 == 0 || a.bits().words[a.count() / 64] >> (a.count() % 64) == 0;
            clean_tail && a.shape() == b.shape() && a.iter().zip(b.iter()).all(|(a, b)| same(&a, &b))
        }
        (_, _, Some((a, b))) => a == b || a.is_nan() && b.is_nan(),
        _ => a.bits() == b.bits(),
    }
}

#[track_caller]
fn assert_same(fast: Result<Value>, plain: Result<Value>, case: impl std::fmt::Debug) {
    match (fast, plain) {
        (Ok(fast), Ok(plain)) => assert!(same(&fast, &plain), "{case:?}: {fast:?} instead of {plain:?}"),
        (fast, plain) => assert_eq!(fast.err().map(|e| e.to_string()), plain.err().map(|e| e.to_string()), "{case:?}"),
    }
}

/// How many times to repeat each test's cases: more in an optimized build.
const ROUNDS: usize = if cfg!(debug_assertions) { 1 } else { 8 };
