//! Indices and counts, in any of the integer widths.

use crate::{Column, dispatch, stay_scalar};

/// An integer element type.
pub trait Int: bytemuck::Pod + Send + Sync + Ord + Into<i32> {
    /// The low bits of `value`.
    fn truncate(value: usize) -> Self;

    #[inline(always)]
    fn wide(self) -> isize {
        self.into() as isize
    }

    /// The position that an index names in `length` cells. A negative index counts from the end.
    #[inline(always)]
    fn position(self, length: usize) -> usize {
        let index = self.wide();
        (index as usize).wrapping_add(length & (index >> (isize::BITS - 1)) as usize)
    }
}

macro_rules! ints {
    ($($type:ty)*) => {$(
        impl Int for $type {
            #[inline(always)]
            fn truncate(value: usize) -> Self {
                value as $type
            }
        }
    )*};
}
ints!(i8 i16 i32);

#[derive(Clone, Copy, Debug)]
pub enum Ints<'a> {
    I8(&'a [i8]),
    I16(&'a [i16]),
    I32(&'a [i32]),
}

pub enum IntsMut<'a> {
    I8(&'a mut [i8]),
    I16(&'a mut [i16]),
    I32(&'a mut [i32]),
}

/// As `with_ints`, for an `IntsMut`.
#[macro_export]
macro_rules! with_ints_mut {
    ($ints:expr, $slice:ident => $body:expr) => {
        match $ints {
            $crate::structure::IntsMut::I8($slice) => $body,
            $crate::structure::IntsMut::I16($slice) => $body,
            $crate::structure::IntsMut::I32($slice) => $body,
        }
    };
}

impl Ints<'_> {
    #[inline]
    pub fn len(self) -> usize {
        with_ints!(self, ints => ints.len())
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn get(self, index: usize) -> isize {
        with_ints!(self, ints => ints[index].wide())
    }

    #[inline]
    pub fn first(self, count: usize) -> Self {
        match self {
            Ints::I8(ints) => Ints::I8(&ints[..count]),
            Ints::I16(ints) => Ints::I16(&ints[..count]),
            Ints::I32(ints) => Ints::I32(&ints[..count]),
        }
    }

    /// The least and the greatest, or zeros if there are none.
    #[inline]
    pub fn bounds(self) -> (isize, isize) {
        with_ints!(self, ints => bounds(ints))
    }

    /// Whether all are valid indices for `length` cells.
    #[inline]
    pub fn are_indices(self, length: usize) -> bool {
        with_ints!(self, ints => are_valid(ints, length))
    }

    /// The sum, if none is negative.
    pub fn total(self) -> Option<usize> {
        let (total, union) = self.total_and_union();
        (union >= 0).then_some(total)
    }

    /// The sum, which is arbitrary if any is negative, and the bits that are in any.
    pub fn total_and_union(self) -> (usize, i32) {
        /// So many 16-bit numbers cannot overflow a 32-bit sum, nor 32-bit ones a word.
        const BLOCK: usize = 1 << 15;
        fn block<I: Int>(counts: &[I]) -> (usize, i32) {
            dispatch!({
                let (mut narrow, mut wide, mut union) = (0, 0, 0);
                for &count in counts {
                    match size_of::<I>() {
                        4 => wide += count.into() as u32 as usize,
                        _ => narrow += count.into(),
                    }
                    union |= count.into();
                }
                (wide + narrow as usize, union)
            })
        }
        let join = |(total, union): (usize, i32), (more, bits)| (total.saturating_add(more), union | bits);
        with_ints!(self, counts => counts.chunks(BLOCK).map(block).fold((0, 0), join))
    }
}

#[inline(always)]
pub(crate) fn column_of<I: Int>(ints: &[I]) -> Column<'_> {
    match size_of::<I>() {
        1 => Column::of::<i8>(bytemuck::cast_slice(ints)),
        2 => Column::of::<i16>(bytemuck::cast_slice(ints)),
        _ => Column::of::<i32>(bytemuck::cast_slice(ints)),
    }
}

#[inline]
pub(crate) fn bounds<I: Int>(ints: &[I]) -> (isize, isize) {
    #[cfg(target_arch = "x86_64")]
    if ints.len() >= 8 && crate::zmm::has_avx512() {
        // SAFETY: the CPU has AVX-512.
        return unsafe { super::avx512::bounds(ints) };
    }
    extremes(ints).map_or((0, 0), |(low, high)| (low.wide(), high.wide()))
}

/// The least and the greatest element.
#[inline]
pub fn extremes<T: Copy + Ord>(x: &[T]) -> Option<(T, T)> {
    extremes_by(x, |x| x)
}

/// The least and the greatest key.
#[inline]
pub(crate) fn extremes_by<T: Copy + Ord>(x: &[T], key: impl Fn(T) -> T) -> Option<(T, T)> {
    const LANES: usize = 32;
    #[inline(always)]
    fn scan<T: Copy + Ord>(lows: &[T], highs: &[T]) -> (T, T) {
        let (mut low, mut high) = (lows[0], highs[0]);
        for (&lower, &higher) in lows.iter().zip(highs) {
            (low, high) = (low.min(lower), high.max(higher));
        }
        (low, high)
    }
    let Some(last) = x.last_chunk::<LANES>() else {
        let (first, keys) = (key(*x.first()?), x.iter().inspect(|_| stay_scalar()).map(|&x| key(x)));
        return Some(keys.fold((first, first), |(low, high), key| (low.min(key), high.max(key))));
    };
    // Lanes of their own make the last, overlapping step a vector too.
    Some(dispatch!({
        let mut low = *last;
        (0..LANES).for_each(|lane| low[lane] = key(low[lane]));
        let mut high = low;
        for chunk in x.as_chunks::<LANES>().0 {
            for lane in 0..LANES {
                (low[lane], high[lane]) = (low[lane].min(key(chunk[lane])), high[lane].max(key(chunk[lane])));
            }
        }
        scan(&low, &high)
    }))
}

/// Writes 0, 1, 2 and so on.
pub fn range(out: IntsMut) {
    fn range<I: Int>(out: &mut [I]) {
        dispatch!({
            let mut next = I::zeroed();
            for out in out {
                (*out, next) = (next, I::truncate((next.wide() + 1) as usize));
            }
        })
    }
    with_ints_mut!(out, out => range(out))
}

/// Whether all the indices are valid for `length` cells.
#[inline]
pub(crate) fn are_valid<I: Int>(indices: &[I], length: usize) -> bool {
    let (low, high) = bounds(indices);
    indices.is_empty() || low >= -(length as isize) && high < length as isize
}
