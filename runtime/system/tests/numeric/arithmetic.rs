use rasher_kernels::for_each_level;
use rasher_kernels::testing::{LENGTHS, Random};
use rasher_primitives::arith;
use rasher_value::{Array, Collector, Elem, Prim, Value};

use crate::{FLAT, NUMBERS, ROUNDS, array, assert_same, boxed, element, maybe_shared};

fn dyads() -> impl Iterator<Item = Prim> + Clone {
    Prim::ALL.into_iter().filter(|prim| prim.is_dyadic_arithmetic())
}

#[test]
fn one_argument() {
    let random = &mut Random::new(1);
    for_each_level(|level| {
        for &elem in &NUMBERS.repeat(ROUNDS) {
            for length in LENGTHS {
                for prim in Prim::ALL.into_iter().filter(|prim| prim.is_monadic_arithmetic()) {
                    let mut x = array(random, elem, &[length]).into();
                    let plain = arith::monadic(prim, boxed(&x));
                    assert_same(arith::monadic(prim, maybe_shared(random, &mut x)), plain, (level, prim, elem, length));
                }
                let x: Value = array(random, elem, &[length]).into();
                assert_same(
                    arith::logarithm(None, x.clone()),
                    arith::logarithm(None, boxed(&x)),
                    (level, elem, length),
                );
            }
        }
    });
}

#[test]
fn two_arguments() {
    let random = &mut Random::new(2);
    for_each_level(|level| {
        for (prim, &left, &right) in
            dyads().flat_map(|p| FLAT.iter().flat_map(move |w| FLAT.iter().map(move |x| (p, w, x))))
        {
            for form in (0..5).cycle().take(5 * ROUNDS) {
                let (length, rows) = (random.pick(&LENGTHS), random.pick(&[1, 2, 5]));
                let table = if random.below(2) == 0 { [length, rows] } else { [rows, length] };
                let extreme = random.below(2) == 0;
                let (mut w, mut x): (Value, Value) = match form {
                    0 => (array(random, left, &[length]).into(), array(random, right, &[length]).into()),
                    1 => (element(random, left, extreme), array(random, right, &[length]).into()),
                    2 => (array(random, left, &[length]).into(), element(random, right, extreme)),
                    3 => (array(random, left, &table[..1]).into(), array(random, right, &table).into()),
                    _ => (array(random, left, &table).into(), array(random, right, &table[..rows % 2]).into()),
                };
                let plain = arith::dyadic(prim, boxed(&w), boxed(&x));
                let fast = arith::dyadic(prim, maybe_shared(random, &mut w), maybe_shared(random, &mut x));
                assert_same(fast, plain, (level, prim, left, right, form, table));
            }
        }
    });
}

#[test]
fn short_lists() {
    let random = &mut Random::new(11);
    for prim in dyads().cycle().take(4000 * ROUNDS) {
        let (length, atom) = (1 + random.below(9), random.below(4));
        let [mut w, mut x] = [0, 1].map(|side| {
            let (elem, extreme) = (random.pick(&[Elem::I32, Elem::F64]), random.below(2) == 0);
            if side == atom { element(random, elem, extreme) } else { array(random, elem, &[length]).into() }
        });
        let plain = arith::dyadic(prim, boxed(&w), boxed(&x));
        let fast = arith::dyadic(prim, maybe_shared(random, &mut w), maybe_shared(random, &mut x));
        assert_same(fast, plain, (prim, length, atom));
    }
}

#[test]
fn constants_with_kernels_of_their_own() {
    let random = &mut Random::new(3);
    let divisors = [1.0, 2.0, 3.0, 7.0, 128.0, 129.0, 256.0, 65536.0, 1e9, 2147483647.0, 2147483648.0, -5.0, 0.5];
    for_each_level(|level| {
        for &elem in &NUMBERS.repeat(ROUNDS) {
            for (constant, length) in divisors.into_iter().flat_map(|it| [(it, 5), (it, 70), (it, 2200)]) {
                let (list, constant): (Value, Value) = (array(random, elem, &[length]).into(), constant.into());
                for prim in [Prim::Modulus, Prim::Divide, Prim::Power, Prim::Root] {
                    let (w, x) = if matches!(prim, Prim::Modulus | Prim::Root) {
                        (&constant, &list)
                    } else {
                        (&list, &constant)
                    };
                    let plain = arith::dyadic(prim, boxed(w), boxed(x));
                    assert_same(arith::dyadic(prim, w.clone(), x.clone()), plain, (level, prim, elem, &constant));
                }
            }
        }
    });
}

#[test]
fn modulus_is_the_exact_remainder_rounded_once() {
    let random = &mut Random::new(4);
    for _ in 0..20_000 {
        let [w, x] = [(); 2].map(|()| {
            let (elem, extreme) = (random.pick(NUMBERS), random.below(4) > 0);
            element(random, elem, extreme).as_number().unwrap()
        });
        let remainder = x % w;
        let exact = if remainder != 0.0 && (remainder < 0.0) != (w < 0.0) { remainder + w } else { remainder };
        assert_same(Ok(arith::scalar::modulus(w, x).into()), Ok(exact.into()), (w, x));
        assert_same(Ok(arith::scalar::floor(x).into()), Ok(x.floor().into()), x);
    }
}

/// The element that Rank pairs with an index into the result.
fn element_at(x: &Array, frame: usize, index: &[usize], result_frame: usize) -> Value {
    let own = index[..frame].iter().chain(&index[result_frame..]);
    x.get(own.zip(x.shape()).fold(0, |position, (index, length)| position * length + index))
}

#[test]
fn arithmetic_at_a_rank() {
    let random = &mut Random::new(5);
    for_each_level(|level| {
        for _ in 0..300 * ROUNDS {
            let mut shape = [(); 4].map(|()| random.pick(&[1, 2, 3]));
            shape[random.below(4)] = random.pick(&[4, 64, 70, 300, 1100]);
            let (frames, cells) = ([random.below(3), random.below(3)], [random.below(3), random.below(3)]);
            let [w, x] = [0, 1].map(|side| {
                let elem = random.pick(&[Elem::Bit, Elem::Bit, Elem::I8, Elem::I16, Elem::I32, Elem::F64]);
                array(random, elem, &[&shape[..frames[side]], &shape[2..2 + cells[side]]].concat())
            });
            let prim = random.pick(&dyads().collect::<Vec<_>>());
            let frame = frames[0].max(frames[1]);
            let shape = [&shape[..frame], &shape[2..2 + cells[0].max(cells[1])]].concat();
            let count = shape.iter().product();
            let mut plain = Collector::new(count).unwrap();
            for mut position in 0..count {
                let mut index = shape.clone();
                index.iter_mut().rev().for_each(|axis| (*axis, position) = (position % *axis, position / *axis));
                let (w, x) = (element_at(&w, frames[0], &index, frame), element_at(&x, frames[1], &index, frame));
                plain.push(arith::dyadic(prim, w, x).unwrap());
            }
            let fast = arith::at_rank(prim, &w, frames[0], &x, frames[1]).unwrap();
            assert_same(Ok(fast.into()), plain.finish(&shape).map(Value::from), (level, prim, frames, w, x));
        }
    });
}
