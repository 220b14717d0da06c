//! Indices and counts, in any of the integer widths.

use crate::dispatch;

/// An integer element type.
pub trait Int: bytemuck::Pod + Ord + Into<i32> {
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

/// Below this length a plain loop is done before a vector loop has been chosen.
const MIN_VECTOR: usize = 12;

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

    /// The sum, if none is negative.
    pub fn total(self) -> Option<usize> {
        /// So many 16-bit numbers cannot overflow a 32-bit sum.
        const BLOCK: usize = 1 << 16;
        fn total<I: Int>(counts: &[I]) -> usize {
            if size_of::<I>() == 4 {
                return dispatch!(counts.iter().map(|&count| count.into() as u32 as usize).sum());
            }
            let block = |block: &[I]| dispatch!(block.iter().map(|&count| count.into()).sum::<i32>() as usize);
            counts.chunks(BLOCK).map(block).fold(0, usize::saturating_add)
        }
        (self.bounds().0 >= 0).then(|| with_ints!(self, counts => total(counts)))
    }
}

#[inline]
pub(crate) fn bounds<I: Int>(ints: &[I]) -> (isize, isize) {
    #[inline(always)]
    fn scan<I: Int>(ints: &[I], first: I) -> (I, I) {
        ints.iter().fold((first, first), |(low, high), &int| (low.min(int), high.max(int)))
    }
    /// Lanes of their own make the last, overlapping step a vector too.
    #[inline(always)]
    fn scan_lanes<I: Int, const LANES: usize>(ints: &[I], first: I) -> (I, I) {
        let Some(last) = ints.last_chunk::<LANES>() else { return scan(ints, first) };
        let (mut low, mut high) = (*last, *last);
        for chunk in ints.as_chunks::<LANES>().0 {
            for lane in 0..LANES {
                (low[lane], high[lane]) = (low[lane].min(chunk[lane]), high[lane].max(chunk[lane]));
            }
        }
        (low.into_iter().fold(first, I::min), high.into_iter().fold(first, I::max))
    }
    let Some(&first) = ints.first() else { return (0, 0) };
    let (low, high) =
        if ints.len() < MIN_VECTOR { scan(ints, first) } else { dispatch!(scan_lanes::<I, 32>(ints, first)) };
    (low.wide(), high.wide())
}

/// Writes 0, 1, 2 and so on.
pub fn range(out: IntsMut) {
    fn range<I: Int + std::ops::Add<Output = I>>(out: &mut [I]) {
        const LANES: usize = 32;
        dispatch!({
            let steps: [I; LANES] = std::array::from_fn(I::truncate);
            let length = out.len();
            if let Some(last) = out.last_chunk_mut::<LANES>() {
                *last = steps.map(|step| step + I::truncate(length - LANES));
            } else {
                out.copy_from_slice(&steps[..length]);
            }
            for (index, chunk) in out.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
                (0..LANES).for_each(|lane| chunk[lane] = steps[lane] + I::truncate(index * LANES));
            }
        })
    }
    with_ints_mut!(out, out => range(out))
}
