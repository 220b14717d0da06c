//! Rearranging short rows, as many at a time as one byte shuffle holds.
//!
//! The shuffle's control is worked out with shuffles too, from a table of divisions, so a few rows repay it.

#[cfg(target_arch = "x86_64")]
use super::{copy_front, x86::*};
use crate::Simd;

/// With fewer rows, making the control takes longer than copying them.
const MIN_ROWS: usize = 8;
/// The positions of a row's cells are the bytes of one number.
const MAX_CELLS: usize = size_of::<u128>();

/// Each place in a vector, divided by one number.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(crate) struct Division {
    pub quotients: [u8; 64],
    pub remainders: [u8; 64],
}

/// Indexed by the divisor.
pub(crate) static DIVISIONS: [Division; 65] = {
    let (mut table, mut index) = ([Division { quotients: [0; 64], remainders: [0; 64] }; 65], 64);
    while index < 65 * 64 {
        let (divisor, place) = (index / 64, index % 64);
        table[divisor].quotients[place] = (place / divisor) as u8;
        table[divisor].remainders[place] = (place % divisor) as u8;
        index += 1;
    }
    table
};

/// One step of a rearrangement.
struct Shuffle {
    positions: u128,
    width: usize,
    /// The bytes in a row of the result, and between rows of the argument.
    row: usize,
    step: usize,
    /// The rows in a step.
    rows: usize,
}

/// Makes each row of `out` from the cells of `width` bytes at these positions in a row of `x`, where those rows are
/// `step` bytes apart. False, with nothing done, if that is not a job for shuffles.
#[must_use]
#[inline(always)]
pub(super) fn shuffle_rows(
    out: &mut [u8],
    x: &[u8],
    step: usize,
    width: usize,
    positions: impl DoubleEndedIterator<Item = usize> + ExactSizeIterator,
) -> bool {
    let (cells, simd) = (positions.len(), Simd::current());
    let (row, vector) = (cells * width, if simd == Simd::Avx512 { 64 } else { 16 });
    let fits = cells <= MAX_CELLS && (1..=vector).contains(&row) && (1..=vector).contains(&step);
    if !fits || simd == Simd::Portable || out.len() < MIN_ROWS * row || x.len() < MAX_CELLS {
        return false;
    }
    let (positions, last) = positions.rfold((0, 0), |(all, last), at| (all << 8 | at as u8 as u128, at.max(last)));
    let Some(room) = vector.checked_sub((last + 1) * width) else { return false };
    let rows = 1 + usize::from(DIVISIONS[row].quotients[vector - row].min(DIVISIONS[step].quotients[room]));
    if rows * cells == 1 {
        return false;
    }
    let shuffle = Shuffle { positions, width, row, step, rows };
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the CPU has this instruction set.
    unsafe {
        if simd == Simd::Avx512 { shuffle.run_avx512(out, x) } else { shuffle.run_avx2(out, x) }
    };
    true
}

// Bytes are multiplied in pairs. Only those past the end of a step can overflow, and only into later ones.
#[cfg(target_arch = "x86_64")]
impl Shuffle {
    /// The bytes that a step writes and passes, and the number of steps at which both slices hold a whole vector.
    #[inline(always)]
    fn steps(&self, out: &[u8], x: &[u8], vector: usize) -> (usize, usize, usize) {
        let (written, passed) = (self.rows * self.row, self.rows * self.step);
        let within = |bytes: &[u8], step: usize| bytes.len().checked_sub(vector).map_or(0, |spare| spare / step + 1);
        (written, passed, within(out, written).min(within(x, passed)))
    }

    #[target_feature(enable = "avx512bw,avx512vbmi,bmi2")]
    fn run_avx512(&self, out: &mut [u8], x: &[u8]) {
        let load = |bytes: &[u8; 64]| load_front(bytes);
        let times = |bytes, factor: usize| _mm512_mullo_epi16(bytes, _mm512_set1_epi16(factor as i16));
        let (cells, rows) = (&DIVISIONS[self.width], &DIVISIONS[self.row]);
        let starts = times(_mm512_broadcast_i32x4(bytemuck::cast(self.positions)), self.width);
        let row = _mm512_add_epi8(_mm512_permutexvar_epi8(load(&cells.quotients), starts), load(&cells.remainders));
        let repeated = _mm512_permutexvar_epi8(load(&rows.remainders), row);
        let control = _mm512_add_epi8(repeated, times(load(&rows.quotients), self.step));

        let (written, passed, whole) = self.steps(out, x, 64);
        for step in 0..whole {
            // SAFETY: both slices hold a vector.
            unsafe {
                let (result, to) = (_mm512_permutexvar_epi8(control, load64(x, step * passed)), step * written);
                // A store that is wider than it needs to be crosses more cache lines.
                match written {
                    ..=16 => store16(out, to, _mm512_castsi512_si128(result)),
                    17..=32 => store32(out, to, _mm512_castsi512_si256(result)),
                    _ => store64(out, to, result),
                }
            }
        }
        let (mut to, mut from) = (whole * written, whole * passed);
        while to < out.len() {
            store_front(&mut out[to..], _mm512_permutexvar_epi8(control, load_front(&x[from..])));
            (to, from) = (to + written, from + passed);
        }
    }

    #[target_feature(enable = "avx2")]
    fn run_avx2(&self, out: &mut [u8], x: &[u8]) {
        let load = |bytes: &[u8; 64]| bytemuck::cast::<_, [__m128i; 4]>(*bytes)[0];
        let times = |bytes, factor: usize| _mm_mullo_epi16(bytes, _mm_set1_epi16(factor as i16));
        let (cells, rows) = (&DIVISIONS[self.width], &DIVISIONS[self.row]);
        let starts = times(bytemuck::cast(self.positions), self.width);
        let row = _mm_add_epi8(_mm_shuffle_epi8(starts, load(&cells.quotients)), load(&cells.remainders));
        let repeated = _mm_shuffle_epi8(row, load(&rows.remainders));
        let control = _mm_add_epi8(repeated, times(load(&rows.quotients), self.step));

        let (written, passed, whole) = self.steps(out, x, 16);
        let pairs = if (written, passed) == (16, 16) { whole / 2 } else { 0 };
        assert!(x.len() >= 16);
        // SAFETY: the slices hold a vector at each whole step, and `x` holds one at its end.
        unsafe {
            for pair in 0..pairs {
                let at = pair * 32;
                store32(out, at, _mm256_shuffle_epi8(load32(x, at), _mm256_broadcastsi128_si256(control)));
            }
            for step in 2 * pairs..whole {
                store16(out, step * written, _mm_shuffle_epi8(load16(x, step * passed), control));
            }
            let (mut to, mut from) = (whole * written, whole * passed);
            while to < out.len() {
                let start = from.min(x.len() - 16);
                let control = _mm_add_epi8(control, _mm_set1_epi8((from - start) as i8));
                let result: [u8; 16] = bytemuck::cast(_mm_shuffle_epi8(load16(x, start), control));
                let rest = &mut out[to..];
                copy_front(rest, &result[..rest.len().min(16)]);
                (to, from) = (to + written, from + passed);
            }
        }
    }
}
