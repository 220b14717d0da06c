//! The kernels for which AVX-512 has better instructions: compressing, and permuting cells in registers.
//!
//! Masked loads and stores take care of the ends of slices, so short ones need no code of their own.

use super::Int;
use super::batch::in_register;
use super::shuffle::DIVISIONS;
use crate::scratch::Scratch;
use crate::zmm::*;

/// Keeps the cells where `mask` has ones.
#[target_feature(enable = "avx512bw,avx512vbmi2,bmi2,popcnt")]
pub fn compress<const N: usize>(out: &mut [[u8; N]], x: &[[u8; N]], mask: &[u64]) {
    let lanes = 64 / N;
    // The forms that zero the other lanes wait for their destination register on some CPUs.
    let keep = |bits: u64, vector| match N {
        1 => _mm512_mask_compress_epi8(vector, bits, vector),
        2 => _mm512_mask_compress_epi16(vector, bits as u32, vector),
        4 => _mm512_mask_compress_epi32(vector, bits as u16, vector),
        _ => _mm512_mask_compress_epi64(vector, bits as u8, vector),
    };
    let ones = |bits: u64| (bits << (64 - lanes)).count_ones() as usize;
    let mut at = 0;
    for (x, &word) in x.chunks(64).zip(mask) {
        if x.len() == 64 && at + 64 <= out.len() {
            for from in (0..64).step_by(lanes) {
                // SAFETY: 64 cells remain in both slices, and each step uses up no more than it passes.
                unsafe { store64(out, at, keep(word >> from, load64(x, from))) };
                at += ones(word >> from);
            }
        } else {
            for (step, x) in x.chunks(lanes).enumerate() {
                store_front(&mut out[at..], keep(word >> (step * lanes), load_front(x)));
                at += ones(word >> (step * lanes));
            }
        }
    }
}

/// Replaces the cells of `out` where `mask` has ones by those of `x`, in order.
#[target_feature(enable = "avx512bw,avx512vbmi2,bmi2,popcnt")]
pub fn expand<const N: usize>(out: &mut [[u8; N]], x: &[[u8; N]], mask: &[u64]) {
    let lanes = 64 / N;
    let merge = |old, bits: u64, new| match N {
        1 => _mm512_mask_expand_epi8(old, bits, new),
        2 => _mm512_mask_expand_epi16(old, bits as u32, new),
        4 => _mm512_mask_expand_epi32(old, bits as u16, new),
        _ => _mm512_mask_expand_epi64(old, bits as u8, new),
    };
    let ones = |bits: u64| (bits << (64 - lanes)).count_ones() as usize;
    let mut at = 0;
    for (out, &word) in out.chunks_mut(64).zip(mask).filter(|(_, word)| **word != 0) {
        if out.len() == 64 && at + 64 <= x.len() {
            for to in (0..64).step_by(lanes) {
                // SAFETY: 64 cells remain in both slices, and each step uses up no more than it passes.
                unsafe { store64(out, to, merge(load64(out, to), word >> to, load64(x, at))) };
                at += ones(word >> to);
            }
        } else {
            for (step, out) in out.chunks_mut(lanes).enumerate() {
                store_front(out, merge(load_front(out), word >> (step * lanes), load_front(&x[at..])));
                at += ones(word >> (step * lanes));
            }
        }
    }
}

/// The positions of the ones.
#[target_feature(enable = "avx512bw,avx512vbmi2,bmi2,popcnt")]
pub fn indices<I: Int>(out: &mut [I], mask: &[u64]) {
    let lanes = 64 / size_of::<I>();
    // Vectors that most words need are stored for all, which spares branches that cannot be predicted.
    let usual = (out.len() + out.len() / 4) / mask.len().max(1);
    let (iota, mut at) = (load_front(&DIVISIONS[1].quotients), 0);
    let (mut start, word_bits) = (_mm512_setzero_si512(), widened(_mm512_set1_epi8(64), size_of::<I>()));
    let positions = |bytes, start| _mm512_or_si512(widened(bytes, size_of::<I>()), start);
    let later =
        |bytes| if lanes == 32 { _mm512_alignr_epi64(bytes, bytes, 4) } else { _mm512_alignr_epi64(bytes, bytes, 2) };
    for &word in mask {
        let (mut bytes, ones) = (_mm512_mask_compress_epi8(iota, word, iota), word.count_ones() as usize);
        if at + 64 <= out.len() {
            let written = in_register(ones.max(usual));
            for step in 0..size_of::<I>() {
                if step > 0 && step * lanes >= written {
                    break;
                }
                // SAFETY: there is room for 64.
                unsafe { store64(out, at + step * lanes, positions(bytes, start)) };
                bytes = later(bytes);
            }
        } else {
            for out in out[at..at + ones].chunks_mut(lanes) {
                store_front(out, positions(bytes, start));
                bytes = later(bytes);
            }
        }
        // The type holds every position, so no lane that is used carries into the next.
        (at, start) = (at + ones, _mm512_add_epi32(start, word_bits));
    }
}

/// The first bytes of a vector, each made `width` bytes wide.
#[inline]
#[target_feature(enable = "avx512bw")]
fn widened(bytes: __m512i, width: usize) -> __m512i {
    match width {
        1 => bytes,
        2 => _mm512_cvtepu8_epi16(_mm512_castsi512_si256(bytes)),
        4 => _mm512_cvtepu8_epi32(_mm512_castsi512_si128(bytes)),
        _ => _mm512_cvtepu8_epi64(_mm512_castsi512_si128(bytes)),
    }
}

avx512! {
    /// Selects from each row of `x`, whose `length` cells take from 1 to `MAX_TABLE_BYTES` bytes, and number at most 256.
    /// False if an index is out of range.
    pub fn look_up<const N: usize, I: Int>(out: &mut [[u8; N]], x: &[[u8; N]], length: usize, indices: &[I]) -> bool {
        with_pairs!(length * N, PAIRS => look_up_in::<N, I, PAIRS>(out, x, length, indices))
    }

    fn look_up_in<const N: usize, I: Int, const PAIRS: usize>(
        out: &mut [[u8; N]],
        x: &[[u8; N]],
        length: usize,
        indices: &[I],
    ) -> bool {
        let lanes = VECTOR / N.max(size_of::<I>());
        let (mut least, mut greatest) = (zeros(), zeros());
        let mut positions = |indices: Vector| {
            (least, greatest) = (min::<I>(least, indices), max::<I>(greatest, indices));
            let wrapped = add::<I>(indices, splat::<I>(length as i64));
            // The table ignores the high bits of a position, which widening may have set.
            resized::<I, [u8; N]>(blend::<I>(less::<I>(indices, zeros()), indices, wrapped))
        };
        let whole = indices.len() / lanes * lanes;
        let last = positions(load_front(&indices[whole..]));
        // Both the table and the last store run on into the next row.
        let (mut from, mut to) = (0, 0);
        while from < x.len() {
            let table = Table::<PAIRS>::new(&x[from..]);
            for (out, indices) in out[to..to + whole].chunks_exact_mut(lanes).zip(indices.chunks_exact(lanes)) {
                store_at(out, 0, lanes, table.get::<[u8; N]>(positions(load_exactly(indices))));
            }
            if whole < indices.len() {
                store_at(out, to + whole, lanes, table.get::<[u8; N]>(last));
            }
            (from, to) = (from + length, to + indices.len());
        }
        let limit = length.min(1 << (8 * size_of::<I>() - 1)) as i64;
        less::<I>(least, splat::<I>(-limit)) | less::<I>(splat::<I>(limit - 1), greatest) == 0
    }
}

/// For each byte, its bit of the table.
#[target_feature(enable = "avx512bw,avx512vbmi,bmi2")]
pub fn look_up_bits(out: &mut [u64], table: &[u64; 4], bytes: &[u8]) {
    let table = _mm512_broadcast_i64x4(bytemuck::cast(*table));
    let masks = _mm512_set1_epi64(0x8040_2010_0804_0201_u64 as i64);
    for (out, bytes) in out.iter_mut().zip(bytes.chunks(64)) {
        let bytes = load_front(bytes);
        let holders = _mm512_permutexvar_epi8(_mm512_srli_epi16(bytes, 3), table);
        *out = _mm512_test_epi8_mask(holders, _mm512_permutexvar_epi8(bytes, masks));
    }
}

avx512! {
    /// The least and the greatest of some integers, of which there is at least one.
    pub fn bounds<I: Int>(ints: &[I]) -> (isize, isize) {
        let (lanes, first) = (VECTOR / size_of::<I>(), splat::<I>(ints[0].wide() as i64));
        let (mut low, mut high, mut at) = (first, first, ints.len() / (2 * lanes) * 2 * lanes);
        for pair in ints.chunks_exact(2 * lanes) {
            let (one, other) = (load_at(pair, 0), load_at(pair, lanes));
            (low, high) = (min::<I>(low, min::<I>(one, other)), max::<I>(high, max::<I>(one, other)));
        }
        while at < ints.len() {
            let own = blend::<I>(front_mask(ints.len() - at), first, load_front(&ints[at..]));
            (low, high, at) = (min::<I>(low, own), max::<I>(high, own), at + lanes);
        }
        for step in 0..lanes.ilog2() {
            let others = _mm512_xor_si512(iota::<I>(), splat::<I>(1 << step));
            (low, high) = (min::<I>(low, permute::<I>(others, low)), max::<I>(high, permute::<I>(others, high)));
        }
        let lane = |vector| I::truncate(_mm512_cvtsi512_si32(vector) as usize).wide();
        (lane(low), lane(high))
    }

    /// Calls `visit` with each of the `times` vectors of quotients and remainders that dividing the places
    /// in that many vectors by `times` gives. A vector has at least `times` lanes.
    #[inline]
    pub fn each_phase<T>(times: usize, mut visit: impl FnMut(usize, Vector, Vector)) {
        let (lanes, division) = (VECTOR / size_of::<T>(), &DIVISIONS[times]);
        let all = |number: usize| splat::<T>(number as i64);
        let quotients = resized::<i8, T>(load_front(&division.quotients));
        let remainders = resized::<i8, T>(load_front(&division.remainders));
        let advance = usize::from(division.quotients[lanes - times]) + 1;
        let (mut quotient, mut remainder) = (0, 0);
        for phase in 0..times {
            let (sums, whole) = (add::<T>(remainders, all(remainder)), add::<T>(quotients, all(quotient)));
            let within = less::<T>(sums, all(times));
            visit(phase, blend::<T>(within, add::<T>(whole, all(1)), whole), blend::<T>(within, subtract::<T>(sums, all(times)), sums));
            remainder += lanes - advance * times;
            quotient += advance + usize::from(remainder >= times);
            remainder = remainder.min(remainder.wrapping_sub(times));
        }
    }

    /// Repeats each cell `times` times, a whole vector of the result at a time.
    pub fn repeat<const N: usize>(out: &mut [[u8; N]], x: &[[u8; N]], times: usize) {
        let lanes = VECTOR / N;
        if times < lanes {
            // Each vector of cells makes `times` vectors, by the same permutations as the others.
            let mut controls = Scratch::<Vector, VECTOR>::new();
            let controls = controls.first(times);
            each_phase::<[u8; N]>(times, |phase, cells, _| controls[phase] = cells);
            for (out, cells) in out.chunks_mut(times * lanes).zip(x.chunks(lanes)) {
                let (cells, whole) = (load_at(cells, 0), out.len() / lanes);
                for (out, &control) in out.chunks_exact_mut(lanes).zip(&*controls) {
                    store_at(out, 0, lanes, permute::<[u8; N]>(control, cells));
                }
                if let Some(&control) = controls.get(whole) {
                    store_front(&mut out[whole * lanes..], permute::<[u8; N]>(control, cells));
                }
            }
            return;
        }
        assert!(out.len() == x.len() * times);
        let (mut start, mut before) = (0, zeros());
        for cell in x {
            let mut word = [0; 8];
            word[..N].copy_from_slice(cell);
            let (own, end) = (splat::<[u8; N]>(i64::from_le_bytes(word)), start + times);
            let (mut at, mut vector) = (start / lanes * lanes, blend::<[u8; N]>(u64::MAX << (start % lanes), before, own));
            while at + lanes <= end {
                // SAFETY: the vector ends within this run.
                unsafe { store64(out, at, vector) };
                (at, vector) = (at + lanes, own);
                crate::stay_scalar();
            }
            (start, before) = (end, own);
        }
        store_front(&mut out[start / lanes * lanes..], before);
    }

    /// Transposes a table whose short axis has 2 to 8 cells, and whose long one fills a vector.
    ///
    /// Each step reads a vector for each cell of the short axis, and picks every vector of the result from those.
    pub fn transpose_narrow<const N: usize>(out: &mut [[u8; N]], x: &[[u8; N]], rows: usize, columns: usize) {
        const PAIRS: usize = 4;
        let (lanes, short, long) = (VECTOR / N, rows.min(columns), rows.max(columns));
        assert!((2..=lanes.min(2 * PAIRS)).contains(&short) && long >= lanes);
        assert!(x.len() == short * long && out.len() == x.len());
        let all = |number: usize| splat::<[u8; N]>(number as i64);
        // For each vector of the result: the positions within pairs, and the lanes that are from each pair or a later one.
        let mut picks = [(zeros(), [0; PAIRS]); 2 * PAIRS];
        if rows == short {
            each_phase::<[u8; N]>(short, |phase, column, row| {
                picks[phase].0 = blend::<[u8; N]>(meet::<[u8; N]>(row, all(1)), column, add::<[u8; N]>(column, all(lanes)));
                for pair in 1..PAIRS {
                    picks[phase].1[pair] = less::<[u8; N]>(all(2 * pair - 1), row);
                }
            });
        } else {
            let mut positions = zeros();
            for _ in 0..short {
                positions = add::<[u8; N]>(positions, iota::<[u8; N]>());
            }
            for (column, pick) in picks[..short].iter_mut().enumerate() {
                pick.0 = add::<[u8; N]>(positions, all(column));
                for pair in 1..PAIRS {
                    pick.1[pair] = !front_mask(((2 * pair * lanes - column) as u32).div_ceil(short as u32) as usize);
                }
            }
        }
        // The distances between the vectors of a step, and between steps for each cell of the long axis.
        let (apart, together) = ((long, 1), (lanes, short));
        let (from, to) = if rows == short { (apart, together) } else { (together, apart) };
        for step in 0..long.div_ceil(lanes) {
            let (start, mut pairs) = ((step * lanes).min(long - lanes), [[zeros(); 2]; PAIRS]);
            for (index, vector) in pairs.as_flattened_mut().iter_mut().enumerate() {
                // SAFETY: a step lies within the table.
                *vector = unsafe { load64(x, start * from.1 + index.min(short - 1) * from.0) };
            }
            for (index, (positions, masks)) in picks[..short].iter().enumerate() {
                let mut result = permute_pair::<[u8; N]>(*positions, pairs[0][0], pairs[0][1]);
                for pair in 1..PAIRS {
                    result = blend::<[u8; N]>(masks[pair], result, permute_pair::<[u8; N]>(*positions, pairs[pair][0], pairs[pair][1]));
                }
                // SAFETY: likewise.
                unsafe { store64(out, start * to.1 + index * to.0, result) };
            }
        }
    }
}
