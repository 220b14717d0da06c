//! Every leaf, on arguments of its classes, against the general function of its primitive.

use rasher_core::Prim;
use rasher_core::error::Result;
use rasher_core::prims::leaves::{Class, LEAVES, call, general};
use rasher_core::prims::{fill_element, matches};
use rasher_core::value::{Array, Elem, Fill, Value};
use rasher_kernels::testing::Random;

const ROUNDS: usize = 300;

/// An element that the type holds. Small integers come most often, as they are valid indices and amounts.
fn element(random: &mut Random, elem: Elem) -> Value {
    let (small, high) = (random.below(9) as i64 - 4, (1i64 << (elem.width().min(32) - 1)) - 1);
    match (elem, random.below(12)) {
        (Elem::Bit, _) => (small > 0).into(),
        (Elem::F64, 0..=2) => random.pick(&[f64::NAN, f64::INFINITY, -0.0, 0.5, -2.25, 3e9, -2147483648.0]).into(),
        (Elem::Boxed, 0..=7) => random.pick(&["", "a", "bc"]).into(),
        _ if elem.is_char() => Value::character((2 * high + 1).min(0x10FFFF) as u32 - random.below(4) as u32),
        (_, 0) => random.pick(&[high, -high - 1, high / 3]).into(),
        _ => small.into(),
    }
}

fn array(random: &mut Random, elem: Elem, shape: &[usize]) -> Array {
    let mut array = Array::new(elem, shape).unwrap();
    (0..array.count()).for_each(|index| array.set(index, element(random, elem)));
    array.with_fill(if random.below(2) == 0 { Fill::Like("xy".into()) } else { Fill::Unknown })
}

fn argument(random: &mut Random, class: Class, length: usize) -> Value {
    let (any, characters) = (random.pick(&Elem::ALL), random.pick(&[Elem::C8, Elem::C8, Elem::C32]));
    match class {
        Class::Number => element(random, Elem::F64),
        Class::Character => element(random, characters),
        Class::Nothing => Value::NOTHING,
        Class::Shaped => array(random, any, &[4, 5, 3][..[0, 2, 2, 3][length % 4]]).into(),
        // A list that has lost its front no longer ends where its padding does.
        Class::List(elem) if elem != Elem::Bit && random.below(4) == 0 => {
            let mut list = array(random, elem, &[length + 1]);
            list.drop_first(1);
            list.into()
        }
        Class::List(elem) => array(random, elem, &[length]).into(),
    }
}

/// Like Match, but fills count and NaN equals itself.
fn same(a: &Value, b: &Value) -> bool {
    let Some((a, b)) = a.as_array().zip(b.as_array()) else { return a.bits() == b.bits() || matches(a, b) };
    let [own, other] = [a, b].map(|array| fill_element(array).unwrap().unwrap_or(Value::NOTHING));
    a.shape() == b.shape() && a.iter().zip(b.iter()).all(|(a, b)| same(&a, &b)) && same(&own, &other)
}

/// Whether taking this many would fill the memory.
fn is_huge(amount: &Value) -> bool {
    amount.as_number().is_some_and(|number| number.is_finite() && number.abs() > 1e3)
}

fn copy(value: &Value) -> Value {
    value.as_array().map_or(value.clone(), |array| array.copied(array.elem()).unwrap().into())
}

#[test]
fn leaves_agree_with_general_functions() {
    let random = &mut Random::new(1);
    for leaf in LEAVES.into_iter().flatten().copied().flatten() {
        let mut successes = 0;
        for _ in 0..ROUNDS {
            let length = random.pick(&[0, 1, 2, 2, 3, 3, 4, 5, 6, 7, 8, 12, 13, 15, 16, 25, 64, 65]);
            let other = if random.below(4) == 0 { random.below(6) } else { length };
            let (w, x) = (argument(random, leaf.w, other), argument(random, leaf.x, length));
            if leaf.prim == Prim::Take && is_huge(&w) {
                continue;
            }
            let (originals, context) = ([copy(&w), copy(&x)], format!("{w:?} {} {x:?}", leaf.prim));
            let expected = general(leaf.prim, copy(&w), copy(&x));
            let shared = (leaf.function)(w.clone(), x.clone());
            assert!(same(&w, &originals[0]) && same(&x, &originals[1]), "{context} changed an argument");
            for found in [shared, call(leaf.prim, w, x)] {
                let text = |result: &Result<Value>| result.as_ref().err().map(ToString::to_string);
                let values = found.as_ref().ok().zip(expected.as_ref().ok());
                let agrees = text(&found) == text(&expected) && values.is_none_or(|(a, b)| same(a, b));
                assert!(agrees, "{context} on {:?} and {:?} gave {found:?}, not {expected:?}", leaf.w, leaf.x);
            }
            successes += usize::from(expected.is_ok());
        }
        assert!(successes > 0, "{} always failed on {:?} and {:?}", leaf.prim, leaf.w, leaf.x);
    }
}
