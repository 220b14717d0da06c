use rasher_kernels::for_each_level;
use rasher_kernels::testing::Random;
use rasher_system::bit;
use rasher_value::{Array, Derived, Elem, Symbol, Value};
use rasher_vm::Vm;

use crate::{NUMBERS, ROUNDS, maybe_shared};

fn noise(random: &mut Random, elem: Elem, bits: usize) -> Value {
    let mut array = Array::new(elem, &[bits / elem.width()]).unwrap();
    array.bytes_mut().fill_with(|| random.word() as u8);
    if elem == Elem::Bit {
        array.clear_tail();
    }
    array.into()
}

fn units(x: &Value, width: usize) -> Vec<u128> {
    let x = x.as_array().unwrap();
    let bit = |index: usize| u128::from(x.bytes()[index / 8] >> (index % 8) & 1);
    let unit = |start| (start..start + width).rfold(0, |unit, index| unit << 1 | bit(index));
    (0..x.count() * x.elem().width()).step_by(width).map(unit).collect()
}

#[test]
fn operations_match_wide_integers() {
    type Definition = fn(u128, u128) -> u128;
    let operations: [(&str, Definition); 8] = [
        ("not", |_, x| !x),
        ("and", |w, x| w & x),
        ("or", |w, x| w | x),
        ("xor", |w, x| w ^ x),
        ("neg", |_, x| x.wrapping_neg()),
        ("add", u128::wrapping_add),
        ("sub", u128::wrapping_sub),
        ("mul", u128::wrapping_mul),
    ];
    let (random, namespace) = (&mut Random::new(10), bit::namespace());
    for_each_level(|level| {
        for (index, (name, definition)) in operations.into_iter().enumerate().cycle().take(400 * ROUNDS) {
            let width: usize = 1 << if index < 4 { random.below(8) } else { 3 + random.below(5) };
            let uniform = NUMBERS.iter().find(|elem| elem.width() == width).filter(|_| random.below(2) == 0);
            let [result, right, left] = [(); 3].map(|()| uniform.copied().unwrap_or_else(|| random.pick(NUMBERS)));
            let bits = random.pick(&[0, 1, 5, 17, 40])
                * [result, right, left].map(Elem::width).into_iter().fold(width, usize::max);
            let extended = random.below(4);
            let length = |side, elem: Elem| if extended == side && elem.width() <= width { width } else { bits };
            let monadic = index % 4 == 0;
            let mut w = noise(random, left, length(0, left));
            let mut x = noise(random, right, if monadic { bits } else { length(1, right) });
            let (w_units, x_units) = (units(&w, width), units(&x, width));
            let pairs = w_units.iter().cycle().zip(x_units.iter().cycle()).take(bits / width);
            let expected: Vec<_> = pairs.map(|(&w, &x)| definition(w, x) & u128::MAX >> (128 - width)).collect();

            let widths = [width, result.width(), right.width(), left.width()];
            let list = Array::from_naturals(&widths[..if monadic { 3 } else { 4 }]).unwrap();
            let operand = if uniform.is_some() { width.into() } else { list.into() };
            let f = Derived::modifier1(operand, namespace.as_namespace().unwrap().get(Symbol::new(name)).unwrap());
            let w = (!monadic).then(|| maybe_shared(random, &mut w));
            let actual = Vm::new().call(&f, w, maybe_shared(random, &mut x)).unwrap();
            assert_eq!(units(&actual, width), expected, "{level:?} {name} {widths:?}");
        }
    });
}
