use rasher_kernels::for_each_level;
use rasher_kernels::testing::{LENGTHS, Random};
use rasher_value::{Array, Elem, Value};

use crate::{FLAT, ROUNDS, array, boxed, same};

#[test]
fn copies_and_narrowing_match_single_elements() {
    let random = &mut Random::new(6);
    for_each_level(|level| {
        for (&elem, length) in FLAT.repeat(ROUNDS).iter().flat_map(|elem| LENGTHS.map(|length| (elem, length))) {
            let flat = array(random, elem, &[length]);
            let narrowest = flat.iter().map(|value| Elem::of(&value)).reduce(Elem::join);
            for source in [boxed(flat.as_value()).into_array(), flat] {
                assert_eq!(source.narrowest(), narrowest.unwrap_or(source.elem()));
                let list = Array::list(&mut source.iter().collect::<Vec<_>>());
                assert!(same(list.as_value(), source.as_value()) && list.elem() != Elem::Boxed);
                for target in Elem::ALL.into_iter().filter(|&target| target.join(narrowest.unwrap_or(elem)) == target) {
                    let (from, to) = (random.below(length / 4 + 1), random.pick(&[0, 1, 64, 77]));
                    let mut copy = Array::zeroed(target, &[to + length + 3]).unwrap();
                    let mut expected: Vec<Value> = copy.iter().collect();
                    copy.copy_from(to, &source, from, length - from);
                    (from..length).for_each(|index| expected[to + index - from] = source.get(index));
                    let expected = Array::from_slice(&expected).unwrap();
                    assert!(same(copy.as_value(), expected.as_value()), "{level:?} {elem:?} {target:?} {length}");
                }
            }
        }
    });
}
