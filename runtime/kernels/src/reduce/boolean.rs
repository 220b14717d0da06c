//! Folds, scans and tables of packed bits, a word or a byte at a time.

use super::Axis;
use crate::column::{Lane, with_lane};
use crate::stream::stay_scalar;
use crate::{Column, ColumnMut, Simd, bits, dispatch};

/// Writes the number of ones in each row of `length` bits.
pub fn row_sums(words: &[u64], length: usize, out: &mut [i32]) {
    /// Longer rows repay the setup of a vector loop.
    const SHORT_ROW: usize = 768;
    dispatch!(if length > SHORT_ROW {
        for (row, out) in out.iter_mut().enumerate() {
            *out = bits::count_inline(words, row * length, length) as i32;
        }
    } else {
        // Each sum is the difference between the counts up to the ends of two rows.
        let (mut index, mut whole_words, mut before) = (0, 0u32, 0);
        for (row, out) in out.iter_mut().enumerate() {
            let last = (row + 1) * length - 1;
            while index < last / 64 {
                whole_words = whole_words.wrapping_add(words[index].count_ones());
                index += 1;
                stay_scalar();
            }
            let through = whole_words.wrapping_add((words[index] << (63 - last % 64)).count_ones());
            (*out, before) = (through.wrapping_sub(before) as i32, through);
        }
    })
}

/// Writes `initial` plus the running count of ones. The signed type of `out` must hold them.
pub fn running_sums(words: &[u64], initial: f64, out: ColumnMut) {
    fn sums<T: Lane>(words: &[u64], mut total: T, out: &mut [T]) {
        dispatch!(|simd| {
            let Some(last) = out.len().checked_sub(32) else {
                return out.iter_mut().inspect(|_| stay_scalar()).enumerate().for_each(|(index, out)| {
                    total = total.plus(T::from_i32((words[0] >> index & 1) as i32));
                    *out = total;
                });
            };
            for (out, &half) in out.as_chunks_mut().0.iter_mut().zip(bytemuck::cast_slice::<u64, u32>(words)) {
                *out = running_counts(simd, half, total);
                total = total.plus(T::from_i32(half.count_ones() as i32));
                stay_scalar();
            }
            if !last.is_multiple_of(32) {
                // The last chunk overlaps the one before.
                let half = bits::window(words, last) as u32;
                let before = total.plus(T::from_i32(-((half << (last % 32)).count_ones() as i32)));
                out[last..].copy_from_slice(&running_counts(simd, half, before));
            }
        })
    }
    with_lane!(out.kind, [I8 i8, I16 i16, I32 i32, F64 f64], T => sums::<T>(words, initial.cast(), out.lanes()), _ => {
        panic!("no kernel for {:?}", out.kind)
    })
}

/// `total` plus the running count of ones. Counts fit bytes, so they are added many at once.
#[inline(always)]
fn running_counts<T: Lane>(simd: Simd, half: u32, total: T) -> [T; 32] {
    let mut counts = bits::unpack_chunk::<u8>(simd, half);
    #[cfg(target_arch = "x86_64")]
    if simd >= Simd::Avx2 {
        use std::arch::x86_64::*;
        // SAFETY: the CPU has AVX2.
        counts = unsafe {
            let x: __m256i = bytemuck::cast(counts);
            let x = _mm256_add_epi8(x, _mm256_slli_epi64::<8>(x));
            let x = _mm256_add_epi8(x, _mm256_slli_epi64::<16>(x));
            let x = _mm256_add_epi8(x, _mm256_slli_epi64::<32>(x));
            let eighth = 7 * (u64::MAX / 255) as i64;
            let x = _mm256_add_epi8(x, _mm256_shuffle_epi8(x, _mm256_setr_epi64x(-1, eighth, -1, eighth)));
            let ends = _mm256_shuffle_epi8(x, _mm256_set1_epi8(15));
            bytemuck::cast(_mm256_add_epi8(x, _mm256_permute2x128_si256::<0x08>(ends, ends)))
        };
    }
    if simd == Simd::Portable {
        counts.as_chunks_mut().0.iter_mut().fold(0, |before, eight| {
            *eight = (u64::from_le_bytes(*eight) + before).wrapping_mul(u64::MAX / 255).to_le_bytes();
            eight[7].into()
        });
    }
    let mut sums = [total; 32];
    for lane in 0..32 {
        sums[lane] = total.plus(counts[lane].cast());
    }
    sums
}

/// A function of two bits: element `[w][x]` is its result.
pub type TruthTable = [[bool; 2]; 2];

const AND: TruthTable = [[false, false], [false, true]];
const OR: TruthTable = [[false, true], [true, true]];
const XOR: TruthTable = [[false, true], [true, false]];
const LESS: TruthTable = [[false, true], [false, false]];

/// All ones or all zeros.
#[inline(always)]
fn spread(bit: bool) -> u64 {
    u64::from(bit).wrapping_neg()
}

/// A left argument for which the result does not depend on the right.
#[inline]
pub fn deciding_bit(function: TruthTable) -> Option<bool> {
    [false, true].into_iter().find(|&bit| function[usize::from(bit)][0] == function[usize::from(bit)][1])
}

/// Folds each row of `length` among `count` bits, by a function that has a `deciding_bit`.
pub fn fold_rows(function: TruthTable, words: &[u64], count: usize, length: usize, out: &mut [u64]) {
    let deciding = deciding_bit(function).expect("the function has one");
    // A row's result follows from how many other bits it starts with: none, an odd or even number, or all.
    let other = function[usize::from(!deciding)];
    let after = |inner: bool, others: usize| match others {
        0 => inner,
        _ if others % 2 == 1 => other[usize::from(inner)],
        _ => other[usize::from(other[usize::from(inner)])],
    };
    let decided = function[usize::from(deciding)][0];
    let by_case = [
        after(decided, 0),
        after(decided, 1),
        after(decided, 2),
        after(deciding, length - 1),
        after(!deciding, length - 1),
    ];
    let (results, flip) = (by_case.iter().rfold(0u64, |all, &result| all << 1 | u64::from(result)), spread(!deciding));
    dispatch!(for (block, out) in out.iter_mut().enumerate() {
        let (mut word, mut start) = (0, block * 64 * length);
        for row in 0..64 {
            if start >= count {
                break;
            }
            let mut others = (bits::window(words, start) ^ flip).trailing_zeros() as usize;
            while others.is_multiple_of(64) && others > 0 && others < length {
                let more = (bits::window(words, start + others) ^ flip).trailing_zeros() as usize;
                others += more;
                if more < 64 {
                    break;
                }
            }
            let early = 2 * usize::from(others > 0) - others % 2;
            let case = std::hint::select_unpredictable(others + 1 < length, early, 3 + usize::from(others >= length));
            (word, start) = (word | (results >> case & 1) << row, start + length);
        }
        *out = word;
    })
}

/// Folds the first `len` bits by any function. It stops at the first bit that decides the result.
#[inline]
pub fn fold(function: TruthTable, words: &[u64], len: usize, initial: bool) -> bool {
    // What each bit does to the result so far is to fix it, to keep it or to flip it.
    let flips = |bit: bool, times: usize| function[usize::from(bit)] == [true, false] && times % 2 == 1;
    match deciding_bit(function) {
        Some(deciding) => {
            let (first, other) = (bits::position(words, len, deciding), function[usize::from(!deciding)]);
            let inner = if first < len { function[usize::from(deciding)][0] } else { initial };
            if first > 0 && other[0] == other[1] { other[0] } else { inner ^ flips(!deciding, first) }
        }
        None => {
            let ones = usize::from(bits::parity(words, len));
            initial ^ flips(true, ones) ^ flips(false, len + ones)
        }
    }
}

/// Folds along an axis of `count` bits that fit a word. Anything may follow the results.
#[inline]
pub fn fold_word(function: TruthTable, word: u64, count: usize, Axis { length, width }: Axis) -> u64 {
    // Every bit is combined with those that are whole rows after it. Then the first row of each block is kept.
    let (combine, mut all) = (on_words(function), word >> ((length - 1) * width));
    for row in (0..length - 1).rev() {
        all = combine(word >> (row * width), all);
        stay_scalar();
    }
    let (mut results, mut from, mut to) = (0, 0, 0);
    while from < count {
        results |= (all >> from & bits::low_mask(width)) << to;
        (from, to) = (from + length * width, to + width);
    }
    results
}

/// Scans the rows of `width` bits among `count` that fit a word. Anything may follow the results.
#[inline]
pub fn scan_word(function: TruthTable, word: u64, count: usize, width: usize) -> u64 {
    let (combine, mask) = (on_words(function), bits::low_mask(width));
    let (mut row, mut results, mut at) = (word & mask, word & mask, width);
    while at < count {
        row = combine(row, word >> at) & mask;
        (results, at) = (results | row << at, at + width);
    }
    results
}

/// Scans a list of `len` bits by any function. Without an initial value, the first result is the first bit.
pub fn scan(function: TruthTable, words: &[u64], len: usize, initial: Option<bool>, out: &mut [u64]) {
    let carry = spread(initial.unwrap_or(function == AND));
    match function {
        AND | OR => {
            let settled = function == OR;
            let change = if initial == Some(settled) { 0 } else { bits::position(words, len, settled) };
            bits::fill(out, 0, change, !settled);
            bits::fill(out, change, len - change, settled);
        }
        XOR => scan_parity(words, carry, out),
        LESS => scan_less(words, carry, out),
        _ => scan_segments(function, words, if initial.is_some() { usize::MAX } else { 0 }, usize::MAX, carry, out),
    }
}

fn scan_parity(words: &[u64], mut carry: u64, out: &mut [u64]) {
    dispatch!(|simd| {
        let mut done = 0;
        #[cfg(target_arch = "x86_64")]
        if simd == Simd::Avx512 && words.len() >= 8 {
            use std::arch::x86_64::*;
            /// The matrix that takes a byte to its running parity.
            const WITHIN_BYTES: i64 = 0x0103_070F_1F3F_7FFF;
            for (eight, out) in words.as_chunks::<8>().0.iter().zip(out.as_chunks_mut::<8>().0) {
                // SAFETY: the CPU has AVX-512 with GFNI, and eight words are a vector.
                unsafe {
                    let x = _mm512_loadu_si512(eight.as_ptr().cast());
                    let within = _mm512_gf2p8affine_epi64_epi8::<0>(x, _mm512_set1_epi64(WITHIN_BYTES));
                    let through = running_parity(simd, _mm512_movepi8_mask(within));
                    let flipped = _mm512_mask_sub_epi8(within, through << 1 ^ carry, _mm512_set1_epi8(-1), within);
                    _mm512_storeu_si512(out.as_mut_ptr().cast(), flipped);
                    carry ^= spread(through >> 63 == 1);
                }
            }
            done = words.len() / 8 * 8;
        } else if simd == Simd::Avx2 && words.len() >= 4 {
            use std::arch::x86_64::*;
            // SAFETY: the CPU has AVX2.
            unsafe {
                let (zero, mut carries) = (_mm256_setzero_si256(), _mm256_set1_epi64x(carry as i64));
                for (&four, out) in words.as_chunks::<4>().0.iter().zip(out.as_chunks_mut::<4>().0) {
                    let mut within: __m256i = bytemuck::cast(four);
                    for shift in [1, 2, 4, 8, 16, 32] {
                        within = _mm256_xor_si256(within, _mm256_sllv_epi64(within, _mm256_set1_epi64x(shift)));
                    }
                    let own = _mm256_cmpgt_epi64(zero, within);
                    let pairs = _mm256_xor_si256(own, _mm256_slli_si256::<8>(own));
                    let lower = _mm256_blend_epi32::<0x0F>(_mm256_permute4x64_epi64::<0x55>(pairs), zero);
                    let through = _mm256_xor_si256(pairs, lower);
                    let before = _mm256_xor_si256(carries, _mm256_xor_si256(through, own));
                    *out = bytemuck::cast(_mm256_xor_si256(within, before));
                    carries = _mm256_xor_si256(carries, _mm256_permute4x64_epi64::<0xFF>(through));
                }
                (done, carry) = (words.len() / 4 * 4, _mm256_extract_epi64::<0>(carries) as u64);
            }
        }
        for (&word, out) in words[done..].iter().zip(&mut out[done..]) {
            let within = running_parity(simd, word);
            *out = within ^ carry;
            carry ^= spread(within >> 63 == 1);
            stay_scalar();
        }
    })
}

/// In each run of ones, every other one stays. A subtraction borrows along the runs that start at odd places. A carry
/// shifts the pattern of the run at the bottom, so it reaches the next word only through one that is all ones.
fn scan_less(words: &[u64], mut carry: u64, out: &mut [u64]) {
    const ODD: u64 = 0xAAAA_AAAA_AAAA_AAAA;
    /// A block stays in the first-level cache between the test and the scan.
    const BLOCK: usize = 256;
    /// Fewer words are done before a vector loop would have started.
    const MIN_VECTOR: usize = 8;
    let within = |word: u64| ((word << 1 | ODD).wrapping_sub(word) ^ ODD) & word;
    let next = move |before: u64, word: u64| within(word) ^ spread(before >> 63 == 1) & word & !word.wrapping_add(1);
    let singly = move |words: &[u64], mut carry: u64, out: &mut [u64]| {
        for (out, &word) in out.iter_mut().zip(words) {
            carry = next(carry, word);
            *out = carry;
            stay_scalar();
        }
        carry
    };
    if words.len() < MIN_VECTOR {
        singly(words, carry, out);
        return;
    }
    dispatch!(for (words, out) in words.chunks(BLOCK).zip(out.chunks_mut(BLOCK)) {
        if words.iter().fold(true, |all, &word| all & (word != u64::MAX)) {
            out[0] = next(carry, words[0]);
            for ((out, &before), &word) in out[1..].iter_mut().zip(words).zip(&words[1..]) {
                *out = next(within(before), word);
            }
            carry = within(words[words.len() - 1]);
        } else {
            carry = singly(words, carry, out);
        }
    })
}

#[inline(always)]
fn running_parity(simd: Simd, word: u64) -> u64 {
    #[cfg(target_arch = "x86_64")]
    if simd >= Simd::Avx2 {
        use std::arch::x86_64::*;
        // SAFETY: this instruction set includes carry-less multiplication.
        return unsafe {
            _mm_cvtsi128_si64(_mm_clmulepi64_si128::<0>(_mm_cvtsi64_si128(word as i64), _mm_set1_epi8(-1)))
        } as u64;
    }
    [1, 2, 4, 8, 16, 32].into_iter().fold(word, |word, shift| word ^ word << shift)
}

/// The function on each pair of bits in two words.
#[inline(always)]
fn on_words(function: TruthTable) -> impl Fn(u64, u64) -> u64 {
    let [[neither, right], [left, both]] = function.map(|row| row.map(spread));
    move |w, x| (neither ^ x & (neither ^ right)) ^ w & (neither ^ left ^ x & (neither ^ right ^ left ^ both))
}

/// The function of each bit of `w` with all of `x`, row after row.
pub fn table(function: TruthTable, w: Column, x: Column, out: &mut [u64]) {
    let (combine, rows, row) = (on_words(function), w.words(), x.words());
    dispatch!({
        let (mut pending, mut filled, mut written) = (0, 0, 0);
        for index in 0..w.len {
            let (left, mut remaining) = (spread(rows[index / 64] >> (index % 64) & 1 == 1), x.len);
            for &right in row {
                let count = remaining.min(64);
                let bits = combine(left, right) & u64::MAX >> (64 - count);
                pending |= bits << filled;
                out[written] = pending;
                if filled + count >= 64 {
                    (pending, written) = (bits >> 1 >> (63 - filled), written + 1);
                }
                (filled, remaining) = ((filled + count) % 64, remaining - count);
            }
        }
        if filled > 0 {
            out[written] = pending;
        }
    })
}

/// Folds the rows of one table into `out`.
pub fn fold_columns(function: TruthTable, words: &[u64], Axis { length, width }: Axis, out: &mut [u64]) {
    let combine = on_words(function);
    bits::copy(out, 0, words, (length - 1) * width, width);
    dispatch!(for start in (0..length - 1).rev().map(|row| row * width) {
        let (row, shift) = (&words[start / 64..], start % 64);
        for ((out, low), high) in out.iter_mut().zip(row).zip(&row[1..]) {
            *out = combine(low >> shift | high << 1 << (63 - shift), *out);
        }
        if let Some(out) = out.get_mut(row.len() - 1) {
            *out = combine(row[row.len() - 1] >> shift, *out);
        }
    })
}

/// Scans down the columns of one table, whose rows are `width` bits long.
pub fn scan_columns(function: TruthTable, words: &[u64], width: usize, out: &mut [u64]) {
    if width < 64 && [AND, OR, XOR].contains(&function) {
        return scan_narrow_columns(function, words, width, out);
    }
    let (combine, behind, shift) = (on_words(function), width / 64, width % 64);
    out[..behind].copy_from_slice(&words[..behind]);
    // Rows of this many words are far enough from what they depend on to be done as vectors.
    const WIDE: usize = 4;
    let (mut first_row, mut low) = (!(u64::MAX << shift), 0u64);
    dispatch!({
        let above = |high: u64, low: u64| high << shift | low >> 1 >> (63 - shift);
        let singly = if behind < WIDE { words.len() } else { words.len().min(behind + 1) };
        for (index, &word) in words[..singly].iter().enumerate().skip(behind) {
            let next = |high| combine(above(high, low), word) & !first_row | word & first_row;
            out[index] = match behind {
                // Each step settles one more of the rows within the word.
                0 => (0..64).step_by(width).fold(0, |result, _| next(result)),
                _ => next(out[index - behind]),
            };
            (first_row, low) = (0, out[index - behind]);
        }
        for start in (singly..words.len()).step_by(behind.max(1)) {
            let (done, rest) = out.split_at_mut(start);
            let previous = &done[start - behind - 1..];
            for (((out, &word), &low), &high) in rest.iter_mut().zip(&words[start..]).zip(previous).zip(&previous[1..])
            {
                *out = combine(above(high, low), word);
            }
        }
    })
}

/// For an associative function, each word is scanned alone in doubling steps, and then takes in the row before it.
fn scan_narrow_columns(function: TruthTable, words: &[u64], width: usize, out: &mut [u64]) {
    #[inline(always)]
    fn scan(words: &[u64], width: usize, out: &mut [u64], flip: u64, combine: impl Fn(u64, u64) -> u64) {
        let (copies, mut before) = ((0..64).step_by(width).fold(0u64, |copies, bit| copies | 1 << bit), 0u64);
        for (out, word) in out.iter_mut().zip(words) {
            let (mut within, mut distance) = (word ^ flip, width);
            while distance < 64 {
                (within, distance) = (combine(within, within << distance), 2 * distance);
            }
            before = combine(within, (before >> (64 - width)).wrapping_mul(copies));
            *out = before ^ flip;
        }
    }
    match function {
        XOR => scan(words, width, out, 0, |w, x| w ^ x),
        _ => scan(words, width, out, spread(function == AND), |w, x| w | x),
    }
}

/// Scans each row of `length` bits by any function.
pub fn scan_rows(function: TruthTable, words: &[u64], length: usize, out: &mut [u64]) {
    scan_segments(function, words, 0, length, 0, out);
}

/// Each bit makes its result `previous & keep ^ flip`. Such steps compose, so six doublings give a whole word's.
/// The scan starts afresh at `start`, and every `length` bits after.
fn scan_segments(
    function: TruthTable,
    words: &[u64],
    mut start: usize,
    length: usize,
    mut carry: u64,
    out: &mut [u64],
) {
    let [[neither, right], [left, both]] = function.map(|row| row.map(spread));
    let starts_from_zero = (0..64).step_by(length).fold(0u64, |starts, bit| starts | 1 << bit);
    const BLOCK: usize = 32;
    // How far the first start moves down from one word to the next.
    let retreat = 64 % length;
    dispatch!(for (words, out) in words.chunks(BLOCK).zip(out.chunks_mut(BLOCK)) {
        // Only the middle pass is much work, and it runs as vectors.
        let mut masks = [0; BLOCK];
        for starts in &mut masks[..words.len()] {
            *starts = if start < 64 { starts_from_zero << start } else { 0 };
            start = if start >= retreat { start - retreat } else { start + (length - retreat) };
        }
        for ((&word, out), mask) in words.iter().zip(&mut *out).zip(&mut masks) {
            let (after_zero, after_one) = (word & right | !word & neither, word & both | !word & left);
            let (mut stop, mut flip) = (!(after_zero ^ after_one) | *mask, after_zero & !*mask | word & *mask);
            for shift in [1, 2, 4, 8, 16, 32] {
                flip ^= !stop & flip << shift;
                stop |= stop << shift;
            }
            (*out, *mask) = (flip, !stop);
        }
        for (out, keep) in out.iter_mut().zip(masks) {
            *out ^= carry & keep;
            carry = spread(*out >> 63 == 1);
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::for_each_level;
    use crate::testing::Random;

    #[test]
    fn carries_cross_words_and_blocks() {
        let random = &mut Random::new(5);
        for_each_level(|_| {
            for (length, function) in [1, 7, 9, 40, 600].into_iter().flat_map(|length| [(length, XOR), (length, LESS)])
            {
                for (rarity, initial) in [(2, false), (300, true), (usize::MAX, true)] {
                    let word = |_| if random.below(rarity) == 0 { u64::MAX } else { random.word() | random.word() };
                    let (words, mut out) = ((0..length).map(word).collect::<Vec<_>>(), vec![0; length]);
                    scan(function, &words, length * 64, Some(initial), &mut out);
                    (0..length * 64).fold(initial, |before, at| {
                        let expected = function[usize::from(before)][(words[at / 64] >> (at % 64) & 1) as usize];
                        assert_eq!(out[at / 64] >> (at % 64) & 1 == 1, expected);
                        expected
                    });
                }
            }
        })
    }
}
