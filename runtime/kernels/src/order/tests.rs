//! Each kernel against the standard library's sorts and maps.

use std::collections::HashMap;
use std::num::NonZeroUsize;

use super::*;
use crate::structure::IntsMut;
use crate::testing::{LENGTHS, Random};
use crate::threads::with_limit;
use crate::{Column, Lane, for_each_level};

/// Long enough to outgrow the first hash table, and to be split before it is radix sorted.
const LONG: usize = 50_000;

/// Words that differ in only some of their bits, and that may be clustered or in order.
fn words(random: &mut Random, length: usize, bits: u32) -> Vec<u64> {
    let (base, shift) = (random.pick(&[0, u64::MAX << 6, 1 << 31, 1 << 63]), random.pick(&[0, 0, 0, 64 - bits]));
    let mut words: Vec<u64> = (0..length).map(|_| base.wrapping_add(random.word() >> (64 - bits) << shift)).collect();
    match random.below(6) {
        0 => words.sort_unstable(),
        1 if length > 0 => words[length / 2] = random.word(),
        _ => {}
    }
    words
}

fn each_case(mut test: impl FnMut(&mut Random, usize, u32)) {
    for_each_level(|_| {
        let random = &mut Random::new(2);
        for length in LENGTHS.into_iter().chain([100, 128, 300, 512]) {
            [1, 4, 8, 13, 20, 32, 64].into_iter().for_each(|bits| test(random, length, bits));
        }
        [7, 15, 64].into_iter().for_each(|bits| test(random, LONG, bits));
    })
}

fn stable_order<T: Ord>(keys: &[T]) -> Vec<i32> {
    let mut order: Vec<i32> = (0..keys.len() as i32).collect();
    order.sort_by_key(|&at| &keys[at as usize]);
    order
}

fn results(length: usize, kernel: impl FnOnce(&mut [i32])) -> Vec<i32> {
    let mut out = vec![-7; length];
    kernel(&mut out);
    out
}

/// The results of a kernel, which must be the same in every type that holds `most`.
fn positions(most: usize, length: usize, kernel: impl Fn(IntsMut)) -> Vec<i32> {
    let (wide, mut narrow, mut bytes) =
        (results(length, |out| kernel(IntsMut::I32(out))), vec![-7; length], vec![-7; length]);
    if most < 1 << 15 {
        kernel(IntsMut::I16(&mut narrow));
        assert!(narrow.into_iter().map(i32::from).eq(wide.iter().copied()));
    }
    if most < 1 << 7 {
        kernel(IntsMut::I8(&mut bytes));
        assert!(bytes.into_iter().map(i32::from).eq(wide.iter().copied()));
    }
    wide
}

fn marks(length: usize, kernel: impl FnOnce(&mut [u64])) -> impl Iterator<Item = bool> {
    let mut out = vec![0xAAAA; length.div_ceil(64)];
    kernel(&mut out);
    (0..length).map(move |at| out[at / 64] >> (at % 64) & 1 != 0)
}

fn sort_and_grade(random: &mut Random, length: usize, bits: u32) {
    fn narrow<T: Digits>(words: &[u64], flip: u64) {
        let (mut x, flip): (Vec<T>, _) = (words.iter().map(|&word| T::truncate(word)).collect(), T::truncate(flip));
        let order = stable_order(&x.iter().map(|&x| x ^ flip).collect::<Vec<_>>());
        assert!(results(x.len(), |out| grade(out, &x, flip)) == order);
        let sorted: Vec<T> = order.iter().map(|&at| x[at as usize]).collect();
        sort(&mut x, flip);
        assert!(x == sorted);
    }
    let (mut words, flip) = (words(random, length, bits), random.pick(&[0, u64::MAX, 0x8000_8080]));
    narrow::<u8>(&words, flip);
    narrow::<u16>(&words, flip);
    narrow::<u32>(&words, flip);
    let order = stable_order(&words);
    assert!(results(length, |out| grade_wide(out, &words)) == order);
    let sorted: Vec<u64> = order.iter().map(|&at| words[at as usize]).collect();
    sort_wide(&mut words);
    assert!(words == sorted);
}

#[test]
fn sorting() {
    each_case(sort_and_grade)
}

#[test]
fn sorting_on_threads() {
    let random = &mut Random::new(4);
    for (threads, bits) in [(2, 20), (3, 32), (2, 64), (3, 64)] {
        with_limit(NonZeroUsize::new(threads), || sort_and_grade(random, 200_003, bits));
    }
}

#[test]
fn float_keys_are_in_order_and_reversible() {
    let floats = [f64::NEG_INFINITY, -1.5, -5e-324, 0.0, 5e-324, 1.0, f64::INFINITY, f64::NAN];
    assert!(floats.map(float_key).is_sorted_by(|a, b| a < b));
    assert_eq!(floats.map(|float| float_from_key(float_key(float)).to_bits()), floats.map(f64::to_bits));
    assert_eq!([-0.0, -f64::NAN].map(float_key), [0.0, f64::NAN].map(float_key));
}

fn search<K: Key + std::hash::Hash>(w: &[K], x: &[K]) {
    let mut places: HashMap<K, (i32, Vec<i32>)> = HashMap::new();
    for (at, &key) in w.iter().enumerate() {
        let classes = places.len() as i32;
        places.entry(key).or_insert((classes, Vec::new())).1.push(at as i32);
    }
    assert!(
        results(w.len(), |out| assert_eq!(classify(out, w), places.len()))
            .into_iter()
            .eq(w.iter().map(|key| places[key].0))
    );
    let occurrences = results(w.len(), |out| occurrence_count(out, w));
    assert!(w.iter().zip(&occurrences).zip(0..).all(|((key, &count), at)| places[key].1[count as usize] == at));
    assert!(marks(w.len(), |out| mark_firsts(out, w)).eq(occurrences.iter().map(|&count| count == 0)));
    let place =
        |key: &K, count: usize| places.get(key).and_then(|own| own.1.get(count).copied()).unwrap_or(w.len() as i32);
    assert!(positions(w.len(), x.len(), |out| index_of(out, w, x)).into_iter().eq(x.iter().map(|key| place(key, 0))));
    assert!(marks(x.len(), |out| member_of(out, w, x)).eq(x.iter().map(|key| places.contains_key(key))));
    let progressive =
        x.iter().zip(results(x.len(), |out| occurrence_count(out, x))).map(|(key, count)| place(key, count as usize));
    assert!(positions(w.len(), x.len(), |out| progressive_index_of(out, w, x)).into_iter().eq(progressive));
    for pattern in [1, 2, 5].into_iter().filter_map(|length| w.get(w.len() / 2..w.len() / 2 + length)) {
        let expected = w.windows(pattern.len()).map(|window| window == pattern);
        assert!(marks(expected.len(), |out| find(out, pattern, w)).eq(expected));
    }
}

#[test]
fn searching() {
    each_case(|random, length, bits| {
        let sought = if random.below(4) == 0 { 5000 } else { random.pick(&LENGTHS) };
        let mut words = words(random, length + sought, bits);
        // Some of what is sought must be there to find.
        (length..length + sought)
            .step_by(2)
            .filter(|_| length > 0)
            .for_each(|at| words[at] = words[random.below(length)]);
        macro_rules! as_each {
            ($($type:ty)*) => {$(
                let keys: Vec<$type> = words.iter().map(|&word| word as $type).collect();
                search(&keys[..length], &keys[length..]);
            )*};
        }
        as_each!(i8 i16 i32 i64);
    })
}

#[test]
fn long_lists_of_distinct_keys_are_searched_in_parts() {
    let random = &mut Random::new(3);
    // The later half repeats the earlier, and has one key so often that its part is much larger than the others.
    let mut keys: Vec<i32> = (0..70_000).map(|_| random.word() as i32).collect();
    (0..80_000).for_each(|at| keys.push(if at % 2 == 0 { 7 } else { keys[random.below(70_000)] }));
    let sought: Vec<i32> = (0..20_000).map(|at| keys[at * 7] ^ (at as i32 & 1)).collect();
    for threads in [1, 3] {
        with_limit(NonZeroUsize::new(threads), || {
            search(&keys, &sought);
            search(&sought, &keys);
        });
    }
}

#[test]
fn keys_that_collide_in_every_table() {
    let inverse =
        |odd: u32| (0..5).fold(odd, |inverse, _| inverse.wrapping_mul(2u32.wrapping_sub(odd.wrapping_mul(inverse))));
    // Each stretch has consecutive hashes under one multiplier, and so takes one slot.
    let stretch =
        |multiplier: u64| (0..500u32).map(move |hash| hash.wrapping_mul(inverse((multiplier >> 32) as u32 | 1)) as i32);
    let keys: Vec<i32> = direct::MULTIPLIERS.into_iter().flat_map(stretch).collect();
    for_each_level(|_| {
        search(&keys[..1500], &keys);
        let (mut firsts, mut found) = (vec![0; 1500], vec![0; 1000]);
        for depth in 0..=direct::MULTIPLIERS.len() {
            hash::Table::build(&mut firsts, &keys[500..], 1000, depth).look_up(&mut found, &keys[..1000]);
            let position = |key: &i32| keys[500..].iter().position(|own| own == key).unwrap_or(1500) as i32;
            assert!(keys[..1000].iter().map(position).eq(found.iter().copied()));
        }
    })
}

/// Bins and runs for `w` in both orders. NaN is the greatest key.
fn in_order<T: Lane>(mut w: Vec<T>, x: &[T]) {
    let key = |number: T| float_key(number.into());
    w.retain(|&number| !number.into().is_nan());
    w.sort_by_key(|&number| key(number));
    for is_down in [false, true] {
        let count = |&x: &T| w.partition_point(|&w| if is_down { key(w) >= key(x) } else { key(w) <= key(x) }) as i32;
        let found = positions(w.len(), x.len(), |out| bins(out, Column::of(&w), Column::of(x), is_down));
        assert!(x.iter().map(count).eq(found), "{:?} {} {} {is_down}", T::TYPE, w.len(), x.len());
        for list in [&w[..], x].into_iter().filter(|list| list.len() >= 2) {
            let mut starts = vec![0; list.len().div_ceil(64)];
            let is_monotonic = list.is_sorted() || list.is_sorted_by(|a, b| a >= b);
            assert_eq!(mark_runs(&mut starts, Column::of(list)), is_monotonic);
            if is_monotonic {
                assert!(may_be_monotonic(Column::of(list)));
                let expected = list.chunk_by(|a, b| a == b).flat_map(|run| 0..run.len() as i32);
                assert!(expected.eq(results(list.len(), |out| places_in_runs(out, &starts))));
            }
        }
        w.reverse();
    }
}

#[test]
fn lists_in_order() {
    each_case(|random, length, bits| {
        let sought = if random.below(4) == 0 { 6000 } else { random.pick(&LENGTHS) };
        let words = words(random, length + sought, bits);
        macro_rules! as_each {
            ($($type:ty)*) => {$(
                let keys: Vec<$type> = words.iter().map(|&word| word as $type).collect();
                in_order(keys[..length].to_vec(), &keys[length..]);
            )*};
        }
        as_each!(i8 u8 i16 u16 i32);
        let mut floats: Vec<f64> = words.iter().map(|&word| f64::from(word as i32) / 8.0).collect();
        let unusual = [f64::NAN, -f64::NAN, -0.0, 0.0, f64::INFINITY, f64::NEG_INFINITY, f64::MAX, 5e-324];
        let start = random.pick(&[0, length]);
        floats[start..].iter_mut().step_by(37).for_each(|float| *float = random.pick(&unusual));
        in_order(floats[..length].to_vec(), &floats[length..]);
    })
}
