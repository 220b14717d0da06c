//! Searching and sorting a list of a few vectors, where no element has to be converted.
//!
//! Comparing one element with the whole list gives a bit for each position. The lowest bit of those that are equal is
//! where it is found, and the number of those that are less is where it sorts to. Elements do not depend on each other,
//! and nothing goes through memory before the result does. Longer lists are left to `search`.

use bytemuck::Pod;
use rasher_kernels::simd::signs;
use rasher_kernels::stay_scalar;
use rasher_value::Prim::{And, BinsDown, BinsUp, Find, IndexOf, MemberOf, Or, ProgressiveIndexOf};
use rasher_value::{Array, Elem, Element, Prim, Value};

use super::{Classes, Leaf, search};

/// With more elements or more vectors, it is faster to compare many elements with one at a time.
const MAX_LENGTH: usize = 16;
const MAX_CHUNKS: usize = 4;

pub const LEAVES: &[&[Leaf]] = &[
    &on_lists::<i8, 16>(),
    &on_lists::<i16, 8>(),
    &on_lists::<i32, 4>(),
    &on_lists::<f64, 2>(),
    &on_lists::<u8, 16>(),
    &on_lists::<u32, 4>(),
];

const fn on_lists<T: Element + Pod + PartialOrd, const N: usize>() -> [Leaf; 12] {
    const NOTHING: Classes = Classes::NOTHING;
    const fn list<T: Element>() -> Classes {
        Classes::lists(&[T::ELEM])
    }
    // Where the method of this file declines, that of `search` may still serve.
    macro_rules! or_search {
        ($prim:ident, $w:expr, |$left:ident, $right:ident| $body:expr) => {
            leaf!($prim, $w, list::<T>(), |$left, $right| {
                let result = attempt(
                    #[inline(always)]
                    || $body,
                );
                match result {
                    Some(result) => Some(result.into()),
                    None => search::call($prim, $left, $right),
                }
            })
        };
    }
    [
        or_search!(And, NOTHING, |_w, x| Short::<T, N>::of(x)?.sort(false)),
        or_search!(Or, NOTHING, |_w, x| Short::<T, N>::of(x)?.sort(true)),
        or_search!(BinsUp, NOTHING, |_w, x| Short::<T, N>::of(x)?.grade(false)),
        or_search!(BinsDown, NOTHING, |_w, x| Short::<T, N>::of(x)?.grade(true)),
        or_search!(MemberOf, NOTHING, |_w, x| {
            let x = Short::<T, N>::of(x)?;
            Some(bits(x.elements, |at, element| x.equal(element) & below(at) == 0))
        }),
        or_search!(Find, NOTHING, |_w, x| {
            let x = Short::<T, N>::of(x)?;
            let mut firsts = word(x.elements, |at, element| x.equal(element) & below(at) == 0);
            Some(Array::small_list(firsts.count_ones() as usize, |_| {
                let at = firsts.trailing_zeros() as usize;
                firsts &= firsts - 1;
                x.elements[at]
            }))
        }),
        or_search!(IndexOf, NOTHING, |_w, x| {
            let (x, mut firsts) = (Short::<T, N>::of(x)?, 0u32);
            Some(naturals(x.elements, |_, element| {
                let first = x.equal(element).trailing_zeros() as usize;
                firsts |= 1 << (first % 32);
                (firsts & below(first)).count_ones()
            }))
        }),
        or_search!(ProgressiveIndexOf, NOTHING, |_w, x| {
            let x = Short::<T, N>::of(x)?;
            Some(naturals(x.elements, |at, element| (x.equal(element) & below(at)).count_ones()))
        }),
        or_search!(IndexOf, list::<T>(), |w, x| {
            let (w, x) = (Short::<T, N>::of(w)?, few::<T>(x)?);
            Some(naturals(x, |_, element| (w.equal(element) | 1 << w.elements.len()).trailing_zeros()))
        }),
        or_search!(ProgressiveIndexOf, list::<T>(), |w, x| {
            let (w, x, mut used) = (Short::<T, N>::of(w)?, few::<T>(x)?, 0);
            Some(naturals(x, |_, element| {
                let free = w.equal(element) & !used;
                used |= free & free.wrapping_neg();
                (free | 1 << w.elements.len()).trailing_zeros()
            }))
        }),
        or_search!(MemberOf, list::<T>(), |w, x| {
            let (w, x) = (few::<T>(w)?, Short::<T, N>::of(x)?);
            Some(bits(w, |_, element| x.equal(element) != 0))
        }),
        or_search!(BinsUp, list::<T>(), |w, x| {
            let x = few::<T>(x)?;
            let Some(w) = Short::<T, N>::of(w) else { return bins_by_halving(w.as_array()?.try_slice()?, x) };
            let is_sorted = w.elements.iter().inspect(|_| stay_scalar()).is_sorted();
            is_sorted.then(|| naturals(x, |_, element| w.mask(|own| own <= element).count_ones()))
        }),
    ]
}

/// Gives `?` somewhere to return to.
#[inline(always)]
fn attempt(body: impl FnOnce() -> Option<Array>) -> Option<Array> {
    body()
}

/// The elements of a short list that is not empty. NaN and negative zero need more than a comparison, so it has none.
#[inline(always)]
fn few<T: Element + Pod>(x: &Value) -> Option<&[T]> {
    let elements = x.as_array()?.try_slice::<T>().filter(|elements| (1..=MAX_LENGTH).contains(&elements.len()))?;
    if T::ELEM == Elem::F64 {
        for &float in bytemuck::cast_slice::<T, f64>(elements) {
            if float.is_nan() || float.to_bits() == (-0.0f64).to_bits() {
                return None;
            }
            stay_scalar();
        }
    }
    Some(elements)
}

/// Bins of a few elements, among boundaries that are soon seen to be in order. A NaN among them is not.
#[inline(always)]
fn bins_by_halving<T: Copy + PartialOrd>(w: &[T], x: &[T]) -> Option<Array> {
    const MAX_BOUNDARIES: usize = 200;
    let later = w.get(1..).filter(|later| (1..MAX_BOUNDARIES).contains(&later.len()))?;
    let is_sorted = w.iter().zip(later).fold(true, |all, (lower, higher)| all & (lower <= higher));
    is_sorted.then(|| naturals(x, |_, element| w.partition_point(|&own| own <= element) as u32))
}

/// A bit for each position before this one.
#[inline(always)]
fn below(position: usize) -> u32 {
    !u32::MAX.wrapping_shl(position as u32)
}

#[inline(always)]
fn naturals<T: Copy>(elements: &[T], mut f: impl FnMut(usize, T) -> u32) -> Array {
    Array::small_list(
        elements.len(),
        #[inline(always)]
        |at| {
            stay_scalar();
            f(at, elements[at]) as i32
        },
    )
}

#[inline(always)]
fn word<T: Copy>(elements: &[T], f: impl Fn(usize, T) -> bool) -> u64 {
    let mut word = 0;
    for (at, &element) in elements.iter().enumerate() {
        word |= u64::from(f(at, element)) << at;
        stay_scalar();
    }
    word
}

#[inline(always)]
fn bits<T: Copy>(elements: &[T], f: impl Fn(usize, T) -> bool) -> Array {
    Array::small_bits(elements.len(), word(elements, f))
}

struct Short<'a, T, const N: usize> {
    array: &'a Array,
    elements: &'a [T],
    /// A shorter list has its last vector repeated, so that comparing takes no loop.
    chunks: [[T; N]; MAX_CHUNKS],
}

impl<'a, T: Element + Pod + PartialOrd, const N: usize> Short<'a, T, N> {
    #[inline(always)]
    fn of(x: &'a Value) -> Option<Self> {
        let array = x.as_array().filter(|array| array.count() <= MAX_CHUNKS * N)?;
        let (elements, own) = (few(x)?, array.padded_chunks::<T, N>()?);
        let mut chunks = [*own.last()?; MAX_CHUNKS];
        for (index, chunk) in chunks.iter_mut().enumerate() {
            *chunk = own[index.min(own.len() - 1)];
        }
        Some(Short { array, elements, chunks })
    }

    /// A bit for each element that passes a test.
    #[inline(always)]
    fn mask(&self, test: impl Fn(T) -> bool) -> u32 {
        let (ones, mut mask) = (bytemuck::pod_read_unaligned(&[u8::MAX; 8][..size_of::<T>()]), 0);
        for index in 0..MAX_CHUNKS.min(MAX_LENGTH / N) {
            let mut flags = [T::zeroed(); N];
            for (flag, &own) in flags.iter_mut().zip(&self.chunks[index]) {
                *flag = if test(own) { ones } else { T::zeroed() };
            }
            mask |= (signs(flags) as u32) << (index * N);
        }
        mask & below(self.elements.len())
    }

    #[inline(always)]
    fn equal(&self, element: T) -> u32 {
        self.mask(|own| own == element)
    }

    /// A list that has `item(position, element)` at the place to which each element sorts.
    #[inline(always)]
    fn arrange<U: Element + Pod, const M: usize>(&self, is_down: bool, item: impl Fn(usize, T) -> U) -> Array
    where
        [U; M]: Pod,
    {
        self.array
            .build_like(
                U::ELEM,
                #[inline(always)]
                |out: &mut [[U; M]]| {
                    for (at, &element) in self.elements.iter().enumerate() {
                        let earlier =
                            if is_down { self.mask(|own| own > element) } else { self.mask(|own| own < element) };
                        let place = (earlier | self.equal(element) & below(at)).count_ones();
                        out.as_flattened_mut()[place as usize] = item(at, element);
                        stay_scalar();
                    }
                },
            )
            .0
    }

    #[inline(always)]
    fn sort(&self, is_down: bool) -> Option<Array> {
        if N == 4 && self.elements.len() <= N {
            return Some(self.sort_four(is_down));
        }
        Some(self.arrange::<T, N>(is_down, |_, element| element))
    }

    /// A sorting network on the one vector that the list has. Lanes past its end take no part.
    #[inline(always)]
    fn sort_four(&self, is_down: bool) -> Array {
        let mut lanes = self.chunks[0];
        for (low, high) in [(0, 1), (2, 3), (0, 2), (1, 3), (1, 2)] {
            let (a, b) = (lanes[low % N], lanes[high % N]);
            let swaps = (high < self.elements.len()) & if is_down { a < b } else { a > b };
            (lanes[low % N], lanes[high % N]) = std::hint::select_unpredictable(swaps, (b, a), (a, b));
        }
        self.array
            .build_like(
                T::ELEM,
                #[inline(always)]
                |out: &mut [[T; N]]| out[0] = lanes,
            )
            .0
    }

    #[inline(always)]
    fn grade(&self, is_down: bool) -> Option<Array> {
        Some(self.arrange::<i32, 4>(is_down, |at, _| at as i32))
    }
}
