//! Folds, scans and tables of packed bits, a word or a byte at a time.

use super::Axis;
use crate::column::{Lane, with_lane};
use crate::scratch::Scratch;
use crate::stream::stay_scalar;
#[cfg(target_arch = "x86_64")]
use crate::zmm::*;
use crate::{Column, ColumnMut, Simd, bits, dispatch, structure};

/// The odd places in a word.
pub const ODD: u64 = 0xAAAA_AAAA_AAAA_AAAA;

/// The number of ones in even places, less that in odd ones.
pub fn alternating_sum(words: &[u64]) -> i64 {
    let count = |word: &u64| (word ^ ODD).count_ones() as usize;
    let flipped = if let [word] = words { count(word) } else { dispatch!(words.iter().map(count).sum()) };
    flipped as i64 - 32 * words.len() as i64
}

/// Writes `initial` plus the running count of ones times `sign`, which is 1 or ¯1. The signed type of `out` must hold them.
pub fn running_sums(words: &[u64], initial: f64, sign: i8, out: ColumnMut) {
    fn sums<T: Lane>(words: &[u64], mut total: T, sign: i8, out: &mut [T]) {
        let signed = move |count: u32| count as i32 * i32::from(sign);
        dispatch!(|simd| {
            let Some(last) = out.len().checked_sub(32) else {
                return out.iter_mut().inspect(|_| stay_scalar()).enumerate().for_each(|(index, out)| {
                    total = total.plus(T::from_i32(signed(words[0] as u32 >> index & 1)));
                    *out = total;
                });
            };
            for (out, &half) in out.as_chunks_mut().0.iter_mut().zip(bytemuck::cast_slice::<u64, u32>(words)) {
                *out = running_counts(simd, half, sign, total);
                total = total.plus(T::from_i32(signed(half.count_ones())));
                stay_scalar();
            }
            if !last.is_multiple_of(32) {
                // The last chunk overlaps the one before.
                let half = bits::window(words, last) as u32;
                let before = total.plus(T::from_i32(-signed((half << (last % 32)).count_ones())));
                out[last..].copy_from_slice(&running_counts(simd, half, sign, before));
            }
        })
    }
    with_lane!(out.kind, [I8 i8, I16 i16, I32 i32, F64 f64], T => sums::<T>(words, initial.cast(), sign, out.lanes()), _ => {
        panic!("no kernel for {:?}", out.kind)
    })
}

/// `total` plus the signed running count of ones. Counts fit bytes, so they are added many at once.
#[inline(always)]
fn running_counts<T: Lane>(simd: Simd, half: u32, sign: i8, total: T) -> [T; 32] {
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
        sums[lane] = total.plus((counts[lane] as i8 ^ sign >> 1).wrapping_sub(sign >> 1).cast());
    }
    sums
}

/// A function of two bits: element `[w][x]` is its result.
pub type TruthTable = [[bool; 2]; 2];

pub(super) const AND: TruthTable = [[false, false], [false, true]];
pub(super) const OR: TruthTable = [[false, true], [true, true]];
const XOR: TruthTable = [[false, true], [true, false]];
const XNOR: TruthTable = [[true, false], [false, true]];
const LESS: TruthTable = [[false, true], [false, false]];
const LESS_OR_EQUAL: TruthTable = [[true, true], [false, true]];

/// All ones or all zeros.
#[inline(always)]
pub(super) fn spread(bit: bool) -> u64 {
    u64::from(bit).wrapping_neg()
}

/// A left argument for which the result does not depend on the right.
#[inline]
pub fn deciding_bit(function: TruthTable) -> Option<bool> {
    [false, true].into_iter().find(|&bit| function[usize::from(bit)][0] == function[usize::from(bit)][1])
}

/// Folds the first `len` bits by any function. It stops at the first bit that decides the result.
#[inline(always)]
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

/// Scans a list of `len` bits by `∧`, `∨` or a comparison. Without an initial value, the first result is the first bit.
#[inline]
pub fn scan(function: TruthTable, words: &[u64], len: usize, initial: Option<bool>, out: &mut [u64]) {
    // A function's dual is the same scan of the negated bits, negated.
    match function {
        XOR => scan_parity(words, spread(initial == Some(true)), 0, out),
        XNOR => scan_parity(words, spread(initial != Some(false)), !ODD, out),
        LESS => scan_less(words, spread(initial == Some(true)), 0, out),
        LESS_OR_EQUAL => scan_less(words, spread(initial == Some(false)), u64::MAX, out),
        _ => scan_until_settled(function, words, len, initial, out),
    }
}

/// As `scan`, for a word with no initial value. Anything may follow the results.
#[inline(always)]
pub fn scan_within_word(function: TruthTable, word: u64) -> u64 {
    let any = |word: u64| word | word.wrapping_neg();
    match function {
        OR => any(word),
        AND => !any(!word),
        XOR => running_parity(Simd::Portable, word),
        XNOR => running_parity(Simd::Portable, word) ^ ODD,
        LESS => less_within(word),
        LESS_OR_EQUAL => !less_within(!word),
        [[false, _], _] => !any(word ^ 1),
        [[true, _], _] => any(!word ^ 1),
    }
}

#[inline(always)]
fn less_within(word: u64) -> u64 {
    ((word << 1 | ODD).wrapping_sub(word) ^ ODD) & word
}

/// The result changes once at most: at the first bit that gives the one result which no later bit changes.
#[inline]
fn scan_until_settled(function: TruthTable, words: &[u64], len: usize, initial: Option<bool>, out: &mut [u64]) {
    let settled = function[1] == [true, true];
    let (trigger, first) = (function[usize::from(!settled)][1] == settled, words[0] & 1 == 1);
    let near = (words[0] ^ spread(!trigger)) & !u64::from(initial.is_none());
    let change = match near {
        _ if initial.unwrap_or(first) == settled => 0,
        0 => 64 + bits::position(&words[1..], len.saturating_sub(64), trigger),
        _ => near.trailing_zeros() as usize,
    };
    bits::fill_step(out, change, settled);
}

/// `` initial≠`words ``
pub(crate) fn running_parities(words: &[u64], initial: bool, out: &mut [u64]) {
    scan_parity(words, spread(initial), 0, out)
}

/// Every word of the result is exclusive-ored with `flip`.
fn scan_parity(words: &[u64], mut carry: u64, flip: u64, out: &mut [u64]) {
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
                    _mm512_storeu_si512(
                        out.as_mut_ptr().cast(),
                        _mm512_xor_si512(flipped, _mm512_set1_epi64(flip as i64)),
                    );
                    carry ^= spread(through >> 63 == 1);
                }
            }
            done = words.len() / 8 * 8;
        } else if simd == Simd::Avx2 && words.len() >= 4 {
            use std::arch::x86_64::*;
            // SAFETY: the CPU has AVX2.
            unsafe {
                let (zero, mut carries) = (_mm256_setzero_si256(), _mm256_set1_epi64x((carry ^ flip) as i64));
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
                (done, carry) = (words.len() / 4 * 4, _mm256_extract_epi64::<0>(carries) as u64 ^ flip);
            }
        }
        for (&word, out) in words[done..].iter().zip(&mut out[done..]) {
            let within = running_parity(simd, word);
            *out = within ^ carry ^ flip;
            carry ^= spread(within >> 63 == 1);
            stay_scalar();
        }
    })
}

/// In each run of ones, every other one stays. A subtraction borrows along the runs that start at odd places. A carry
/// shifts the pattern of the run at the bottom, so it reaches the next word only through one that is all ones.
/// The words and the results are exclusive-ored with `flip`.
fn scan_less(words: &[u64], mut carry: u64, flip: u64, out: &mut [u64]) {
    /// A block stays in the first-level cache between the test and the scan.
    const BLOCK: usize = 256;
    /// Fewer words are done before a vector loop would have started.
    const MIN_VECTOR: usize = 8;
    let next =
        move |before: u64, word: u64| less_within(word) ^ spread(before >> 63 == 1) & word & !word.wrapping_add(1);
    let singly = move |words: &[u64], mut carry: u64, out: &mut [u64]| {
        for (out, &word) in out.iter_mut().zip(words) {
            carry = next(carry, word ^ flip);
            *out = carry ^ flip;
            stay_scalar();
        }
        carry
    };
    if words.len() < MIN_VECTOR {
        singly(words, carry, out);
        return;
    }
    dispatch!(for (words, out) in words.chunks(BLOCK).zip(out.chunks_mut(BLOCK)) {
        if words.iter().fold(true, |all, &word| all & (word != !flip)) {
            out[0] = next(carry, words[0] ^ flip) ^ flip;
            for ((out, &before), &word) in out[1..].iter_mut().zip(words).zip(&words[1..]) {
                *out = next(less_within(before ^ flip), word ^ flip) ^ flip;
            }
            carry = less_within(words[words.len() - 1] ^ flip);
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
    /// Fewer results are made a row at a time sooner than both arguments are repeated.
    const MIN_REPEATED: usize = 1024;
    /// The words that are made at a time, in whole groups of 64 rows.
    const BLOCK: usize = 2048;
    let (combine, rows, row) = (on_words(function), w.words(), x.words());
    if w.len * x.len >= MIN_REPEATED && x.len <= BLOCK {
        let (groups, mut copies) = (BLOCK / x.len, Scratch::<u64, BLOCK>::new());
        let copies = copies.first(out.len().min(groups * x.len));
        structure::bits::cycle(copies, row, x.len);
        for (block, (out, rows)) in out.chunks_mut(groups * x.len).zip(rows.chunks(groups)).enumerate() {
            structure::bits::repeat(out, rows, (w.len - 64 * groups * block).min(64 * groups), x.len);
            let (copies, combine) = (&*copies, &combine);
            dispatch!(for (out, &right) in out.iter_mut().zip(copies) {
                *out = combine(*out, right);
            })
        }
        return;
    }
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
    #[cfg(target_arch = "x86_64")]
    if (128..=MAX_ROW_IN_VECTOR).contains(&width) && has_avx512() {
        // SAFETY: the CPU has AVX-512.
        return unsafe { scan_columns_avx512(function, words, width, out) };
    }
    /// The results for rows of fewer words are stored too late for a vector to load them without waiting.
    const MIN_VECTOR: usize = 16;
    if width < 64 * MIN_VECTOR && [AND, OR, XOR, XNOR].contains(&function) {
        return scan_associative_columns(function, words, width, out);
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

/// A vector holds a row of this many bits, wherever it starts in its first byte.
#[cfg(target_arch = "x86_64")]
const MAX_ROW_IN_VECTOR: usize = 504;

#[cfg(target_arch = "x86_64")]
avx512! {
    /// The last row of results stays in a register. Each is stored from the byte where it starts, after the end of the
    /// row before, and runs on into the place of the next.
    fn scan_columns_avx512(function: TruthTable, words: &[u64], width: usize, out: &mut [u64]) {
        let all = |word: u64| splat::<u64>(word as i64);
        let choose = |mask, ones, zeros| _mm512_ternarylogic_epi64::<0xCA>(mask, ones, zeros);
        let [[neither, right], [left, both]] = function;
        let [neither, right, left, both] = [all(spread(neither)), all(spread(right)), all(spread(left)), all(spread(both))];
        let (x, out): (&[u8], &mut [u8]) = (bytemuck::cast_slice(words), bytemuck::cast_slice_mut(out));
        let (last, mut results) = (width as u64 / 64, load_at(x, 0));
        store_at(out, 0, VECTOR, results);
        for start in (width..8 * x.len()).step_by(width) {
            let (at, shift) = (start / 8, start as u64 % 8);
            let (low, high) = (load_at(x, at), load_at(x, at + 1));
            let row = _mm512_or_si512(_mm512_srlv_epi64(low, all(shift)), _mm512_sllv_epi64(high, all(8 - shift)));
            let ending = _mm512_shrdv_epi64(permute::<u64>(all(last - 1), results), permute::<u64>(all(last), results), all(width as u64));
            results = choose(results, choose(row, both, left), choose(row, right, neither));
            store_at(out, at, VECTOR, _mm512_shldv_epi64(results, _mm512_alignr_epi64::<7>(results, ending), all(shift)));
        }
    }
}

/// Where a word holds several rows, it is scanned alone in doubling steps, and then takes in the row before it.
fn scan_associative_columns(function: TruthTable, words: &[u64], width: usize, out: &mut [u64]) {
    /// Zero must be the identity of `combine`. The words and the results are exclusive-ored with `flip`.
    #[inline(always)]
    fn scan(words: &[u64], width: usize, out: &mut [u64], flip: u64, combine: impl Fn(u64, u64) -> u64) {
        let (behind, shift, out) = (width / 64, width % 64, &mut out[..words.len()]);
        let above = |high: u64, low: u64| ((u128::from(high) << 64 | u128::from(low)) << shift >> 64) as u64;
        if behind == 0 {
            let (mut copies, mut distance) = (1u64, width);
            for (out, word) in out.iter_mut().zip(words) {
                *out = word ^ flip;
            }
            while distance < 64 {
                for within in &mut *out {
                    *within = combine(*within, *within << distance);
                }
                copies |= copies << distance;
                distance *= 2;
            }
            let mut before = 0u64;
            for out in out {
                before = combine(*out, (before >> (64 - width)).wrapping_mul(copies));
                *out = before ^ flip;
            }
        } else if behind == 1 {
            let (mut high, mut low) = (0, 0);
            for (out, word) in out.iter_mut().zip(words) {
                (high, low) = (combine(above(high, low), word ^ flip), high);
                *out = high ^ flip;
            }
        } else {
            out[..behind].copy_from_slice(&words[..behind]);
            let mut low = 0;
            for index in behind..words.len() {
                let high = out[index - behind] ^ flip;
                out[index] = combine(above(high, low), words[index] ^ flip) ^ flip;
                low = high;
                stay_scalar();
            }
        }
    }
    dispatch!(match function {
        XOR | XNOR => scan(words, width, out, spread(function == XNOR), |w, x| w ^ x),
        _ => scan(words, width, out, spread(function == AND), |w, x| w | x),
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
            let functions = [
                AND,
                OR,
                XOR,
                XNOR,
                LESS,
                LESS_OR_EQUAL,
                [[false, false], [true, false]],
                [[true, false], [true, true]],
            ];
            for (length, function) in [1, 7, 9, 40, 600].into_iter().flat_map(|length| functions.map(|it| (length, it)))
            {
                for (rarity, initial) in [(2, false), (300, true), (usize::MAX, true)] {
                    let flip = random.pick(&[0, u64::MAX]);
                    let word =
                        |_| flip ^ if random.below(rarity) == 0 { u64::MAX } else { random.word() | random.word() };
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
