//! Every leaf, on arguments of its classes, against the general function of its primitive.

use std::cell::Cell;

use rasher_kernels::testing::Random;
use rasher_primitives::leaves::{Class, LEAVES, call, general};
use rasher_primitives::{fill_element, matches};
use rasher_value::error::Result;
use rasher_value::{Array, Derived, Elem, Fill, Prim, Value};

/// For each pair of classes that a leaf is for, and at most this many for one leaf.
const ROUNDS: usize = 150;
const MAX_ROUNDS: usize = 3000;

thread_local! {
    /// These make the arguments of a round more often valid, for functions that need all elements to be.
    static NATURALS: Cell<bool> = const { Cell::new(false) };
    static SAME_LISTS: Cell<bool> = const { Cell::new(false) };
}

/// An element that the type holds. Small integers come most often, as they are valid indices and amounts.
fn element(random: &mut Random, elem: Elem) -> Value {
    let (small, high) = (random.below(9) as i64 - 4, (1i64 << (elem.width().min(32) - 1)) - 1);
    match (elem, random.below(12)) {
        (Elem::Bit, _) => (small > 0).into(),
        (Elem::F64, 0..=2) => random.pick(&[f64::NAN, f64::INFINITY, -0.0, 0.5, -2.25, 3e9, -2147483648.0]).into(),
        (Elem::Boxed, _) if SAME_LISTS.get() => array(random, Elem::I8, &[2]).into(),
        (Elem::Boxed, 0..=7) => random.pick(&["", "a", "bc"]).into(),
        _ if elem.is_char() => Value::character((2 * high + 1).min(0x10FFFF) as u32 - random.below(4) as u32),
        _ if NATURALS.get() => (small.abs() % 3).into(),
        (_, 0) => random.pick(&[high, -high - 1, high / 3]).into(),
        _ => small.into(),
    }
}

fn array(random: &mut Random, elem: Elem, shape: &[usize]) -> Array {
    let mut array = Array::new(elem, shape).unwrap();
    (0..array.count()).for_each(|index| array.set(index, element(random, elem)));
    array.with_fill(if random.below(2) == 0 { Fill::Like("xy".into()) } else { Fill::Unknown })
}

fn argument(random: &mut Random, class: Class, length: usize, width: usize) -> Value {
    let characters = random.pick(&[Elem::C8, Elem::C8, Elem::C32]);
    let (elem, rank) = match class {
        Class::Number => return element(random, Elem::F64),
        Class::Character => return element(random, characters),
        Class::Nothing => return Value::NOTHING,
        Class::Primitive => return Prim::Add.into(),
        Class::Object => return Derived::modifier1(Prim::Add.into(), Prim::Fold),
        Class::Array(elem, rank) => (elem, rank),
    };
    let shape = &[length, width, 2][..rank];
    match random.below(8) {
        // An array that has lost its front no longer ends where its padding does.
        0 if elem != Elem::Bit && rank > 0 => {
            let mut longer = array(random, elem, &[length + 1, width, 2][..rank]);
            longer.drop_first(1);
            longer
        }
        // If it is long enough, this is a view.
        1 => array(random, elem, &[3 + shape.iter().product::<usize>()]).part(3, shape).unwrap(),
        _ => array(random, elem, shape),
    }
    .into()
}

/// Like Match, but fills count and NaN equals itself.
fn same(a: &Value, b: &Value) -> bool {
    let Some((a, b)) = a.as_array().zip(b.as_array()) else { return a.bits() == b.bits() || matches(a, b) };
    let [own, other] = [a, b].map(|array| fill_element(array).unwrap().unwrap_or(Value::NOTHING));
    a.shape() == b.shape() && a.iter().zip(b.iter()).all(|(a, b)| same(&a, &b)) && same(&own, &other)
}

/// Whether this many would fill the memory.
fn is_huge(amount: &Value) -> bool {
    let is_large = |atom: &Value| atom.as_number().is_some_and(|number| number.is_finite() && number.abs() > 200.0);
    amount.as_array().map_or(is_large(amount), |list| list.iter().any(|element| is_large(&element)))
}

fn copy(value: &Value) -> Value {
    value.as_array().map_or(value.clone(), |array| array.copied(array.elem()).unwrap().into())
}

/// Whether the call succeeded.
fn check(prim: Prim, w: Value, x: Value) -> bool {
    let (originals, context) =
        ([copy(&w), copy(&x)], format!("{w:?} {prim} {x:?} ({:?} and {:?})", w.elem(), x.elem()));
    let expected = general(prim, copy(&w), copy(&x));
    let shared = call(prim, w.clone(), x.clone());
    assert!(same(&w, &originals[0]) && same(&x, &originals[1]), "{context} changed an argument");
    for found in [shared, call(prim, w, x)] {
        let text = |result: &Result<Value>| result.as_ref().err().map(ToString::to_string);
        let values = found.as_ref().ok().zip(expected.as_ref().ok());
        let agrees = text(&found) == text(&expected) && values.is_none_or(|(a, b)| same(a, b));
        assert!(agrees, "{context} gave {found:?}, not {expected:?}");
    }
    expected.is_ok()
}

#[test]
fn leaves_agree_with_general_functions() {
    // Leaves are not used until this is known.
    rasher_kernels::Simd::current();
    let random = &mut Random::new(1);
    for leaf in LEAVES.into_iter().flatten().copied().flatten() {
        let (lefts, rights): (Vec<_>, Vec<_>) = (leaf.w.iter().collect(), leaf.x.iter().collect());
        let mut successes = 0;
        for _ in 0..MAX_ROUNDS.min(ROUNDS * lefts.len() * rights.len()) {
            NATURALS.set(random.below(3) == 0);
            SAME_LISTS.set(random.below(4) == 0);
            let length = random.pick(&[0, 1, 2, 2, 3, 3, 4, 5, 6, 7, 8, 12, 13, 15, 16, 17, 25, 32, 33, 64, 65, 130]);
            let width = random.pick(&[0, 1, 2, 2, 3, 4, 5, 8, 9, 17]);
            let others = [random.pick(&[length, length, length, 2, width]), random.pick(&[width, width, width, 3])];
            let (left, right) = (random.pick(&lefts), random.pick(&rights));
            let (w, x) = (argument(random, left, others[0], others[1]), argument(random, right, length, width));
            let makes_many =
                [Prim::Take, Prim::Reshape, Prim::Replicate, Prim::Windows, Prim::Group].contains(&leaf.prim);
            let has_many_axes = w.count() > 4 && [Prim::Take, Prim::Reshape].contains(&leaf.prim);
            if !(makes_many && is_huge(if w.is_nothing() { &x } else { &w }) || has_many_axes) {
                successes += usize::from(check(leaf.prim, w, x));
            }
        }
        assert!(successes > 0, "{} always failed on {lefts:?} and {rights:?}", leaf.prim);
    }
}
