//! Tables of packed booleans, whose rows may start anywhere in a word.
//!
//! A table with a few columns or rows is transposed by extracting or depositing every so many bits. Any other goes by
//! square blocks of words, each transposed by exchanging its corners, then the corners of its quarters, and so on.

#[cfg(target_arch = "x86_64")]
use super::DIVISIONS;
use super::bits::{copy_rows, deposit, extract};
use super::{Int, Ints, Stride};
use crate::bits::{low_mask, window};
#[cfg(target_arch = "x86_64")]
use crate::scratch::Scratch;
#[cfg(target_arch = "x86_64")]
use crate::zmm::*;
use crate::{Simd, dispatch, stay_scalar};

/// With more rows and more columns than this, blocks are faster.
pub const MAX_NARROW: usize = 10;

/// Writes runs of bits one after another, without reading back what it has stored.
pub(super) struct Writer<'a> {
    out: &'a mut [u64],
    /// The word that is being filled, and how many bits it has.
    index: usize,
    pending: u64,
    filled: usize,
}

impl Writer<'_> {
    /// The bits before `start` stay as they are.
    #[inline(always)]
    pub fn new(out: &mut [u64], start: usize) -> Writer<'_> {
        let pending = out[start / 64] & !(u64::MAX << (start % 64));
        Writer { out, index: start / 64, pending, filled: start % 64 }
    }

    /// Adds the low `count` bits of a word, which are from 1 to 64.
    #[inline(always)]
    pub fn push(&mut self, bits: u64, count: usize) {
        let bits = bits & low_mask(count);
        let word = self.pending | bits << self.filled;
        self.out[self.index] = word;
        let is_full = self.filled + count >= 64;
        self.pending = std::hint::select_unpredictable(is_full, bits >> 1 >> (63 - self.filled), word);
        self.index += usize::from(is_full);
        self.filled = (self.filled + count) % 64;
    }

    #[inline(always)]
    pub fn finish(self) {
        if self.filled > 0 {
            self.out[self.index] = self.pending;
        }
    }
}

impl Writer<'_> {
    /// Adds `count` bits of `x`, which are at least one, from `start` on.
    #[inline(always)]
    fn push_run(&mut self, x: &[u64], mut start: usize, mut count: usize) {
        while count > 64 {
            let bits = window(x, start);
            self.out[self.index] = self.pending | bits << self.filled;
            (self.pending, self.index) = (bits >> 1 >> (63 - self.filled), self.index + 1);
            (start, count) = (start + 64, count - 64);
        }
        self.push(window(x, start), count);
    }
}

/// Fills `out` with the rows of `width` bits that are at these positions in `x`.
#[inline]
pub fn gather_rows(out: &mut [u64], x: &[u64], width: usize, positions: impl Iterator<Item = usize>) {
    let mut writer = Writer::new(out, 0);
    positions.for_each(|position| writer.push_run(x, position * width, width));
    writer.finish();
}

/// As `gather_rows`, for valid indices into `length` rows of at most 57 bits. Several rows are joined before they are written.
pub fn select_rows(out: &mut [u64], x: &[u64], width: usize, length: usize, indices: Ints) {
    #[inline(always)]
    fn select<I: Int, const ROWS: usize>(out: &mut [u64], x: &[u64], width: usize, length: usize, indices: &[I]) {
        let (bytes, mask, mut writer) = (bytemuck::cast_slice::<u64, u8>(x), low_mask(width), Writer::new(out, 0));
        let row = |index: I| {
            let start = index.position(length) * width;
            mask & match bytes.get(start / 8..start / 8 + 8) {
                Some(word) => bytemuck::pod_read_unaligned::<u64>(word) >> (start % 8),
                None => x[start / 64] >> (start % 64),
            }
        };
        let (groups, rest) = indices.as_chunks::<ROWS>();
        for group in groups {
            let mut word = 0;
            for &index in group.iter().rev() {
                word = word << width | row(index);
                stay_scalar();
            }
            writer.push(word, ROWS * width);
        }
        for &index in rest {
            writer.push(row(index), width);
        }
        writer.finish();
    }
    assert!((1..=57).contains(&width));
    with_ints!(indices, indices => dispatch!(match width {
        ..=16 => select::<_, 4>(out, x, width, length, indices),
        17..=32 => select::<_, 2>(out, x, width, length, indices),
        _ => select::<_, 1>(out, x, width, length, indices),
    }))
}

/// Reverses the order of `rows` rows of `width` bits, neither of which is zero.
pub fn reverse_rows(out: &mut [u64], x: &[u64], width: usize, rows: usize) {
    const VECTOR: usize = 32;
    dispatch!({
        // Bytes are copied by whole vectors, and each row overwrites the surplus of the one before. Only the first and
        // last few rows lack room for that.
        let (out_bytes, x_bytes) = (size_of_val(out), size_of_val(x));
        for (to, from) in (0..rows).map(|row| (row * width, (rows - 1 - row) * width)) {
            let head = to.wrapping_neg() % 8;
            let (start, source) = (to.div_ceil(8), (from + head) / 8);
            let length = width.saturating_sub(head).div_ceil(8).next_multiple_of(VECTOR);
            if start + length > out_bytes || source + length + 1 > x_bytes {
                crate::bits::copy(out, to, x, from, width);
                continue;
            }
            let (out, x): (&mut [u8], &[u8]) = (bytemuck::cast_slice_mut(out), bytemuck::cast_slice(x));
            let first = (u16::from_le_bytes([x[from / 8], x[(from / 8 + 1).min(x_bytes - 1)]]) >> (from % 8)) as u8;
            out[to / 8] = out[to / 8] & !(u8::MAX << (to % 8)) | first << (to % 8);
            let shift = (from + head) % 8;
            for at in (0..length).step_by(VECTOR) {
                let [low, high] =
                    [0, 1].map(|skip| bytemuck::pod_read_unaligned::<[u64; 4]>(&x[source + at + skip..][..VECTOR]));
                let words: [u64; 4] = std::array::from_fn(|lane| low[lane] >> shift | high[lane] << (8 - shift));
                out[start + at..][..VECTOR].copy_from_slice(bytemuck::bytes_of(&words));
                stay_scalar();
            }
        }
    })
}

/// Writes each row of one table and then that of another. Each is given with the width of its rows, which is not zero.
pub fn side_by_side(out: &mut [u64], [(w, left), (x, right)]: [(&[u64], usize); 2], rows: usize) {
    if left == right && left.is_multiple_of(8) {
        let (bytes, out) = (rows * left / 8, bytemuck::cast_slice_mut::<u64, u8>(out));
        let [w, x] = [w, x].map(|side| &bytemuck::cast_slice::<u64, u8>(side)[..bytes]);
        if super::interleave(&mut out[..2 * bytes], w, x, left / 8) {
            return;
        }
    }
    /// Longer rows are copied by vectors.
    const MAX_PUSHED: usize = 1024;
    if left + right > 2 * MAX_PUSHED {
        copy_rows(out, Stride::new(0, left + right), w, Stride::new(0, left), left, rows);
        return copy_rows(out, Stride::new(left, left + right), x, Stride::new(0, right), right, rows);
    }
    dispatch!(|simd| {
        let (mut writer, width) = (Writer::new(out, 0), left + right);
        if width <= 32 && rows > 2 {
            // Several rows are deposited in each word.
            let (starts, chunk) = (every(width), 64 / width);
            let masks = [starts * low_mask(left), starts * (low_mask(right) << left)];
            for row in (0..rows).step_by(chunk) {
                let word =
                    deposit(simd, window(w, row * left), masks[0]) | deposit(simd, window(x, row * right), masks[1]);
                writer.push(word, chunk.min(rows - row) * width);
            }
        } else {
            for row in 0..rows {
                writer.push_run(w, row * left, left);
                writer.push_run(x, row * right, right);
            }
        }
        writer.finish();
    })
}

/// Writes each row of `width` bits, from 1 to 64, as an integer.
pub fn rows_as_words<T>(out: &mut [T], x: &[u64], width: usize, narrow: impl Fn(u64) -> T) {
    out.iter_mut().enumerate().for_each(|(row, out)| *out = narrow(window(x, row * width) & low_mask(width)));
}

/// Writes rows of `width` bits to lanes that hold them, and zeros once they run out. There are at most 57 bits in a row,
/// and a multiple of 64 lanes.
pub(crate) fn rows_as_lanes<T: bytemuck::Pod>(out: &mut [T], x: &[u64], width: usize) {
    let (lane, out): (usize, &mut [u8]) = (size_of::<T>(), bytemuck::cast_slice_mut(out));
    assert!((1..=57.min(8 * lane)).contains(&width));
    spread_rows(out, bytemuck::cast_slice(x), width, lane)
}

#[inline(never)]
fn spread_rows(out: &mut [u8], x: &[u8], width: usize, lane: usize) {
    // The bits that each word of the result takes.
    let (step, mask) = (width << (3 - lane.ilog2()), low_mask(width) * every(8 * lane));
    #[cfg(target_arch = "x86_64")]
    if has_avx512() {
        // SAFETY: the CPU has AVX-512.
        return unsafe { spread_rows_avx512(out, x, width, lane, step, mask) };
    }
    let words: &[u64] = bytemuck::cast_slice(x);
    dispatch!(|simd| for (index, out) in out.as_chunks_mut::<8>().0.iter_mut().enumerate() {
        let mut bits = if index * step < 8 * x.len() { window(words, index * step) } else { 0 };
        if simd >= Simd::Avx2 {
            *out = deposit(simd, bits, mask).to_le_bytes();
            continue;
        }
        let mut word = 0;
        for place in (0..64).step_by(8 * lane) {
            word |= (bits & low_mask(width)) << place;
            bits >>= width;
        }
        *out = word.to_le_bytes();
    })
}

#[cfg(target_arch = "x86_64")]
avx512! {
    /// Each word of a vector gets the bits that it needs, and then each of its bytes gets the right eight of those.
    fn spread_rows_avx512(out: &mut [u8], x: &[u8], width: usize, lane: usize, step: usize, mask: u64) {
        let starts = _mm512_mul_epu32(iota::<u64>(), splat::<u64>(step as i64));
        let (low, shifts) = (_mm512_srli_epi64::<6>(starts), _mm512_and_si512(starts, splat::<u64>(63)));
        let high = add::<u64>(low, splat::<u64>(1));
        let first = |table: &[u8; 64]| u64::from_le_bytes(bytemuck::cast::<_, [[u8; 8]; 8]>(*table)[0]);
        let offsets = first(&DIVISIONS[lane].quotients) * width as u64 + first(&DIVISIONS[lane].remainders) * 8;
        for (index, out) in out.as_chunks_mut::<VECTOR>().0.iter_mut().enumerate() {
            let bits = load_at(x, index * step);
            let words = _mm512_shrdv_epi64(permute::<u64>(low, bits), permute::<u64>(high, bits), shifts);
            let rows = _mm512_multishift_epi64_epi8(splat::<u64>(offsets as i64), words);
            *out = bytemuck::cast(_mm512_and_si512(rows, splat::<u64>(mask as i64)));
        }
    }
}

/// A word with a one at every `step` bits, for as many whole steps as fit.
#[inline(always)]
pub(super) fn every(step: usize) -> u64 {
    static MASKS: [u64; 65] = {
        let (mut masks, mut index) = ([0; 65], 64);
        while index < 65 * 64 {
            let (step, bit) = (index / 64, index % 64);
            if bit % step == 0 && bit + step <= 64 {
                masks[step] |= 1 << bit;
            }
            index += 1;
        }
        masks
    };
    MASKS[step]
}

/// Writes, from `to` on, the first bit of each of `rows` runs of `x`, then the second of each, and so on for `length`.
/// The runs start at `from`, `step` bits apart. There are at most `MAX_NARROW`.
pub fn interleave(out: &mut [u64], to: usize, x: &[u64], from: usize, step: usize, rows: usize, length: usize) {
    let (mask, chunk) = (every(rows), 64 / rows);
    dispatch!(|simd| {
        let mut writer = Writer::new(out, to);
        for at in (0..length).step_by(chunk) {
            let mut word = 0;
            for row in 0..rows {
                word |= deposit(simd, window(x, from + row * step + at), mask << row);
                stay_scalar();
            }
            writer.push(word, chunk.min(length - at) * rows);
        }
        writer.finish();
    })
}

/// Transposes a table of at most `MAX_NARROW` columns.
fn separate(out: &mut [u64], x: &[u64], start: usize, rows: usize, columns: usize) {
    let (mask, chunk) = (every(columns), 64 / columns);
    dispatch!(|simd| {
        let mut writer = Writer::new(out, start);
        for column in 0..columns {
            for row in (0..rows).step_by(chunk) {
                writer.push(extract(simd, window(x, start + row * columns), mask << column), chunk.min(rows - row));
            }
        }
        writer.finish();
    })
}

/// Transposes each of `count` tables, none of them empty.
pub fn transpose(out: &mut [u64], x: &[u64], count: usize, rows: usize, columns: usize) {
    /// A table within this side has a block of its own size, which is a sixth of the work.
    const SMALL: usize = 16;
    if rows.min(columns) > MAX_NARROW {
        out.fill(0);
    }
    for start in (0..count).map(|table| table * rows * columns) {
        #[cfg(target_arch = "x86_64")]
        if count == 1 && rows.min(columns) <= 8 && rows.max(columns) >= 64 && has_avx512() {
            // SAFETY: the CPU has AVX-512.
            return unsafe {
                if columns <= 8 {
                    separate_bytes(out, x, rows, columns)
                } else {
                    interleave_bytes(out, x, rows, columns)
                }
            };
        }
        if columns <= MAX_NARROW.min(rows) {
            separate(out, x, start, rows, columns)
        } else if rows <= MAX_NARROW {
            interleave(out, start, x, start, columns, rows, columns)
        } else if rows.max(columns) <= SMALL {
            by_blocks::<SMALL>(out, x, start, rows, columns)
        } else {
            by_blocks::<64>(out, x, start, rows, columns)
        }
    }
}

#[cfg(target_arch = "x86_64")]
avx512! {
    /// Transposes a table of up to 8 columns. With a byte for each row, a column is one test of each vector.
    fn separate_bytes(out: &mut [u64], x: &[u64], rows: usize, columns: usize) {
        const BLOCK: usize = 64;
        let (mut vectors, mut words) = (Scratch::<Vector, BLOCK>::new(), Scratch::<[u64; BLOCK], 8>::new());
        for top in (0..rows).step_by(64 * BLOCK) {
            let height = (rows - top).min(64 * BLOCK);
            let (vectors, words) = (vectors.first(height.div_ceil(64)), words.first(columns));
            rows_as_lanes::<u8>(bytemuck::cast_slice_mut(vectors), &x[top / 64 * columns..], columns);
            for (column, words) in words.iter_mut().enumerate() {
                for (word, &vector) in words.iter_mut().zip(&*vectors) {
                    *word = meet::<u8>(vector, splat::<u8>(1 << column));
                }
            }
            for (column, words) in words.iter().enumerate() {
                crate::bits::copy(out, column * rows + top, words, 0, height);
            }
        }
    }

    /// Transposes a table of up to 8 rows. Each column becomes a byte, and eight of those make `rows` bytes.
    fn interleave_bytes(out: &mut [u64], x: &[u64], rows: usize, columns: usize) {
        let (out, mask) = (bytemuck::cast_slice_mut::<u64, u8>(out), low_mask(rows) * every(8));
        for left in (0..columns).step_by(64) {
            let mut bytes = zeros();
            for row in 0..rows {
                bytes = blend::<u8>(window(x, row * columns + left), bytes, _mm512_or_si512(bytes, splat::<u8>(1 << row)));
            }
            for (index, word) in bytemuck::cast::<_, [u64; 8]>(bytes).into_iter().enumerate() {
                let (packed, at) = (_pext_u64(word, mask), (left / 8 + index) * rows);
                store_at(out, at, 8, _mm512_castsi128_si512(_mm_cvtsi64_si128(packed as i64)));
            }
        }
    }
}

/// `out` must be zero where the table goes.
fn by_blocks<const SIDE: usize>(out: &mut [u64], x: &[u64], start: usize, rows: usize, columns: usize) {
    /// A block with no more ones than this is done a one at a time. Those at the edges of a table often are.
    const MAX_SPARSE: u32 = 24;
    dispatch!(|simd| for top in (0..rows.div_ceil(SIDE)).map(|block| block * SIDE) {
        let height = (rows - top).min(SIDE);
        for left in (0..columns.div_ceil(SIDE)).map(|block| block * SIDE) {
            let (width, mut block, mut ones) = ((columns - left).min(SIDE), [0; SIDE], 0);
            for (row, word) in block[..height].iter_mut().enumerate() {
                *word = window(x, start + (top + row) * columns + left) & low_mask(width);
                ones += word.count_ones();
                stay_scalar();
            }
            let corner = start + left * rows + top;
            if ones <= MAX_SPARSE {
                for (row, word) in block[..height].iter().enumerate() {
                    super::bits::each_one(std::slice::from_ref(word), |column| {
                        let at = corner + column * rows + row;
                        out[at / 64] |= 1 << (at % 64);
                    });
                }
                continue;
            }
            swap_corners::<SIDE, 32>(simd, &mut block);
            swap_corners::<SIDE, 16>(simd, &mut block);
            swap_corners::<SIDE, 8>(simd, &mut block);
            swap_corners::<SIDE, 4>(simd, &mut block);
            swap_corners::<SIDE, 2>(simd, &mut block);
            swap_corners::<SIDE, 1>(simd, &mut block);
            for (column, &word) in block[..width].iter().enumerate() {
                let at = corner + column * rows;
                out[at / 64] |= word << (at % 64);
                out[(at + height - 1) / 64] |= word >> 1 >> (63 - at % 64);
                stay_scalar();
            }
        }
    })
}

/// In each square of side `2 × HALF` that the block holds, exchanges the two quarters that are off the diagonal.
#[inline(always)]
fn swap_corners<const SIDE: usize, const HALF: usize>(simd: Simd, block: &mut [u64; SIDE]) {
    let mask = u64::MAX / ((1 << HALF) + 1);
    #[cfg(target_arch = "x86_64")]
    if HALF <= 2 && simd >= Simd::Avx2 {
        use std::arch::x86_64::*;
        // Both rows of each pair are in one vector.
        for rows in block.as_chunks_mut::<4>().0 {
            // SAFETY: the CPU has AVX2.
            *rows = bytemuck::cast(unsafe {
                let own: __m256i = bytemuck::cast(*rows);
                let other =
                    if HALF == 1 { _mm256_shuffle_epi32::<0x4E>(own) } else { _mm256_permute4x64_epi64::<0x4E>(own) };
                let shift = _mm_cvtsi32_si128(HALF as i32);
                let (up, down) = (_mm256_sll_epi64(other, shift), _mm256_srl_epi64(other, shift));
                let moved =
                    if HALF == 1 { _mm256_blend_epi32::<0xCC>(up, down) } else { _mm256_blend_epi32::<0xF0>(up, down) };
                let kept =
                    bytemuck::cast(if HALF == 1 { [mask, !mask, mask, !mask] } else { [mask, mask, !mask, !mask] });
                _mm256_or_si256(_mm256_and_si256(kept, own), _mm256_andnot_si256(kept, moved))
            });
        }
        return;
    }
    for square in 0..SIDE / (2 * HALF) {
        for row in 2 * HALF * square..2 * HALF * square + HALF {
            let difference = (block[row] >> HALF ^ block[row + HALF]) & mask;
            block[row] ^= difference << HALF;
            block[row + HALF] ^= difference;
        }
        // Vectors across squares would need gathers and scatters.
        stay_scalar();
    }
}

/// For each row of `inner` bits in `w`, the Or of the rows of `x` where it has ones. Those rows are `columns` long, and
/// each starts at a word.
pub fn product(out: &mut [u64], w: &[u64], x: &[u64], rows: usize, inner: usize, columns: usize) {
    let mut sum = vec![0; columns.div_ceil(64)];
    dispatch!({
        let mut writer = Writer::new(out, 0);
        for row in 0..rows {
            sum.fill(0);
            for at in (0..inner).step_by(64) {
                let mut ones = window(w, row * inner + at) & low_mask((inner - at).min(64));
                while ones != 0 {
                    let other = &x[(at + ones.trailing_zeros() as usize) * sum.len()..];
                    sum.iter_mut().zip(other).for_each(|(sum, other)| *sum |= other);
                    ones &= ones - 1;
                }
            }
            sum.iter().zip((0..columns).step_by(64)).for_each(|(&word, at)| writer.push(word, (columns - at).min(64)));
        }
        writer.finish();
    })
}
