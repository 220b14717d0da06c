//! Each kernel against the standard library's sorts and maps.

use std::collections::HashMap;
use std::num::NonZeroUsize;

use super::*;
use crate::for_each_level;
use crate::testing::{LENGTHS, Random};
use crate::threads::with_limit;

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
    assert!(results(x.len(), |out| index_of(out, w, x)).into_iter().eq(x.iter().map(|key| place(key, 0))));
    assert!(marks(x.len(), |out| member_of(out, w, x)).eq(x.iter().map(|key| places.contains_key(key))));
    let progressive =
        x.iter().zip(results(x.len(), |out| occurrence_count(out, x))).map(|(key, count)| place(key, count as usize));
    assert!(results(x.len(), |out| progressive_index_of(out, w, x)).into_iter().eq(progressive));
    let mut sorted = w.to_vec();
    sorted.sort_unstable();
    let expected = x.iter().map(|key| sorted.partition_point(|boundary| boundary <= key) as i32);
    assert!(results(x.len(), |out| bins(out, &sorted, x)).into_iter().eq(expected));
    for pattern in [1, 2, 5].into_iter().filter_map(|length| w.get(w.len() / 2..w.len() / 2 + length)) {
        let expected = w.windows(pattern.len()).map(|window| window == pattern);
        assert!(marks(expected.len(), |out| find(out, pattern, w)).eq(expected));
    }
}

#[test]
fn searching() {
    each_case(|random, length, bits| {
        let sought = random.pick(&LENGTHS);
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
fn bytes() {
    each_case(|random, length, bits| {
        let (count, flip) = (random.below(128), random.pick(&[0, 0x7F, 0x80, 0xFF]));
        let bytes: Vec<u8> = words(random, count + length.min(600), bits).into_iter().map(|word| word as u8).collect();
        let (w, x) = bytes.split_at(count);
        let position = |byte: u8| w.iter().position(|&own| own == byte).unwrap_or(count) as u8;
        assert!(byte_positions(w).into_iter().eq((0..=255).map(position)));
        let (key, mut out) = (|byte: &u8| (byte ^ flip) as i8, vec![-7; x.len()]);
        bins_of_bytes(&mut out, w, x, flip);
        assert!(out.into_iter().eq(x.iter().map(|x| w.iter().filter(|w| key(w) <= key(x)).count() as i8)));
    })
}
