use rasher_kernels::for_each_level;
use rasher_kernels::testing::{LENGTHS, Random};
use rasher_value::error::Result;
use rasher_value::{Array, Collector, Derived, Elem, Prim, Value};
use rasher_vm::modifiers::{fold, scan};
use rasher_vm::{Vm, modifiers};

use crate::{FLAT, NUMBERS, ROUNDS, array, assert_same, element};

/// Each arithmetic function, and more often those with kernels.
fn operands() -> impl Iterator<Item = Prim> {
    let common = [Prim::Add, Prim::Add, Prim::Minimum, Prim::Maximum].repeat(3);
    Prim::ALL
        .into_iter()
        .filter(|prim| prim.is_dyadic_arithmetic())
        .chain(common)
        .collect::<Vec<_>>()
        .repeat(ROUNDS)
        .into_iter()
}

/// The modifier with `⊢∘prim`, which it cannot see into.
fn plain(modifier: Prim, prim: Prim, w: &Value, x: &Value) -> Result<Value> {
    let opaque = Derived::modifier2(Prim::Right.into(), Prim::Atop, prim.into());
    modifiers::plain(&mut Vm::new(), modifier, &opaque, &Value::NOTHING, w.clone(), x.clone())
}

fn check(modifier: Prim, prim: Prim, w: &Value, x: &Value) {
    let fast = modifiers::plain(&mut Vm::new(), modifier, &prim.into(), &Value::NOTHING, w.clone(), x.clone());
    let elem = x.as_array().map(Array::elem);
    assert_same(fast, plain(modifier, prim, w, x), (modifier, prim, w.clone().present(), x, elem));
}

#[test]
fn swapped_operands_and_left() {
    let random = &mut Random::new(11);
    let swapped = |prim: Prim| Derived::modifier1(prim.into(), Prim::Swap);
    for_each_level(|_| {
        for f in [swapped(Prim::Subtract), swapped(Prim::Less), swapped(Prim::Divide), Prim::Left.into()] {
            let opaque = Derived::modifier2(Prim::Right.into(), Prim::Atop, f.clone());
            for (&elem, shape) in
                NUMBERS.iter().flat_map(|elem| [[2, 600], [9, 130], [401, 3]].map(|shape| (elem, shape)))
            {
                let x = Value::from(array(random, elem, &shape));
                for modifier in [Prim::Insert, Prim::Scan] {
                    let call =
                        |f| modifiers::plain(&mut Vm::new(), modifier, f, &Value::NOTHING, Value::NOTHING, x.clone());
                    assert_same(call(&f), call(&opaque), (modifier, &f, elem, shape));
                }
            }
        }
    });
}

#[test]
fn lists() {
    let random = &mut Random::new(7);
    for_each_level(|_| {
        for (prim, &elem) in operands().flat_map(|prim| NUMBERS.iter().map(move |elem| (prim, elem))) {
            for _ in 0..4 {
                let (length, w_elem, extreme) =
                    (random.pick(&LENGTHS[1..]), random.pick(NUMBERS), random.below(2) == 0);
                let x = array(random, elem, &[length]).into();
                for w in [Value::NOTHING, element(random, w_elem, extreme)] {
                    [Prim::Fold, Prim::Insert, Prim::Scan]
                        .into_iter()
                        .for_each(|modifier| check(modifier, prim, &w, &x));
                }
            }
        }
    });
}

#[test]
fn sums_too_large_to_be_exact_round_in_order() {
    let x = Array::from_slice(&[i32::MAX; 100]).unwrap().into();
    for w in [4.5e15, 9007199254740000.0, 1e17, 0.1] {
        check(Prim::Fold, Prim::Add, &w.into(), &x);
    }
}

#[test]
fn axes() {
    let random = &mut Random::new(8);
    for_each_level(|level| {
        for (prim, &elem) in operands().flat_map(|prim| NUMBERS.iter().map(move |elem| (prim, elem))) {
            let shapes = [
                [9, 2, 1],
                [70, 3, 1],
                [40, 4, 1],
                [7, 11, 1],
                [3, 70, 1],
                [2, 1, 1],
                [2, 150, 3],
                [2, 19, 37],
                [1, 3, 130],
                [1, 7, 64],
                [1, 5, 333],
                [1, 90, 5],
                [3, 900, 1],
                [1, 4, 3],
                [1, 6, 2],
                [2, 2, 5],
                [1, 30, 2],
                [2, 48, 4],
                [1, 1, 6],
                [150, 7, 1],
                [70, 16, 1],
                [70, 27, 1],
                [20, 57, 1],
                [20, 58, 1],
                [11, 64, 1],
                [20, 107, 1],
                [1, 201, 7],
                [1, 37, 70],
                [1, 18, 290],
            ];
            for [blocks, length, width] in [(); 3].map(|()| random.pick(&shapes)) {
                let x = array(random, elem, &[blocks, length, width]);
                let cell = |block| x.part(block * length * width, &[length, width]).unwrap().into();
                let f = prim.into();
                for (modifier, fast) in [
                    (Prim::Insert, fold::over_cells(Prim::Insert, &f, &x, 1)),
                    (Prim::Scan, scan::over_cells(&f, &x, 1)),
                ] {
                    check(modifier, prim, &Value::NOTHING, &cell(0));
                    check(modifier, prim, &array(random, elem, &[width]).into(), &cell(0));
                    let Some(fast) = fast else { continue };
                    let mut expected = Collector::new(fast.count()).unwrap();
                    for block in 0..blocks {
                        let result = plain(modifier, prim, &Value::NOTHING, &cell(block)).unwrap().into_array();
                        result.iter().for_each(|value| expected.push(value));
                    }
                    let shape = if modifier == Prim::Scan { x.shape() } else { &[blocks, width] };
                    let expected = expected.finish(shape).map(Value::from);
                    assert_same(Ok(fast.into()), expected, (level, modifier, prim, elem, x.shape()));
                }
            }
        }
    });
}

/// Tables of bits that take several blocks, and whose rows are mostly of one bit, so that few of them decide a fold.
#[test]
fn rows_and_tables_of_bits() {
    let random = &mut Random::new(10);
    let prims = "∧∨=≠<>≤≥+-".chars().map(|glyph| Prim::from_glyph(glyph).unwrap()).collect::<Vec<_>>();
    for_each_level(|level| {
        for [rows, length] in [[2100, 3], [300, 9], [130, 33], [270, 59], [9, 64], [70, 131], [5, 1100]] {
            for &prim in &prims {
                let density = random.pick(&[0.002, 0.05, 0.5, 0.95, 0.998]);
                let bits: Vec<i8> = (0..rows * length).map(|_| (random.fraction() < density).into()).collect();
                let x =
                    Array::from_slice(&bits).unwrap().converted(Elem::Bit).unwrap().reshaped(&[rows, length]).unwrap();
                let (f, row) = (prim.into(), |row| Value::from(x.part(row * length, &[length]).unwrap()));
                for (modifier, fast) in [
                    (Prim::Insert, fold::over_cells(Prim::Insert, &f, &x, 1)),
                    (Prim::Scan, scan::over_cells(&f, &x, 1)),
                ] {
                    let results = |at| plain(modifier, prim, &Value::NOTHING, &row(at)).unwrap().into_array();
                    let expected: Vec<Value> =
                        (0..rows).flat_map(|at| results(at).iter().collect::<Vec<_>>()).collect();
                    let found = fast.unwrap();
                    assert!(
                        found.iter().map(|it| it.as_number()).eq(expected.iter().map(Value::as_number)),
                        "{level:?} {prim:?} {length}"
                    );
                    check(modifier, prim, &Value::NOTHING, &x.clone().into());
                }
                check(Prim::Table, prim, &x.part(0, &[rows]).unwrap().into(), &row(1));
            }
        }
    });
}

#[test]
fn each_and_table() {
    let random = &mut Random::new(9);
    for_each_level(|_| {
        for prim in operands().chain([Prim::Left, Prim::Right]) {
            for types in [&[Elem::Bit], NUMBERS, NUMBERS, FLAT] {
                let (left, right, length) = (random.pick(types), random.pick(types), random.pick(&LENGTHS[..17]));
                let [w, x, short] = [(left, length), (right, length), (left, 5)]
                    .map(|(elem, length)| array(random, elem, &[length]).into());
                check(Prim::Each, prim, &w, &x);
                check(Prim::Each, prim, &Value::NOTHING, &x);
                check(Prim::Table, prim, &short, &x);
                check(Prim::Table, prim, &x, &short);
            }
        }
    });
    let words: Vec<Value> = (0..40).map(|length| array(random, Elem::C8, &[length * 5]).into()).collect();
    for count in [2, 20, 40] {
        let words = Array::from_slice(&words[..count]).unwrap().into();
        check(Prim::Each, Prim::NotEquals, &Value::NOTHING, &words);
        check(Prim::Fold, Prim::Join, &Value::NOTHING, &words);
        check(Prim::Fold, Prim::Join, &1.into(), &words);
    }
}
