//! The kernels for which AVX-512 has better instructions: compressing, and looking bytes up in registers.
//!
//! Masked loads and stores take care of the ends of slices, so short ones need no code of their own.

use super::Int;
use super::batch::in_register;
use super::shuffle::DIVISIONS;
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
        let mut step = |table: &Table<PAIRS>, indices: Vector| {
            (least, greatest) = (min::<I>(least, indices), max::<I>(greatest, indices));
            let wrapped = add::<I>(indices, splat::<I>(length as i64));
            // The table ignores the high bits of a position, which widening may have set.
            table.get::<[u8; N]>(resized::<I, [u8; N]>(blend::<I>(less::<I>(indices, zeros()), indices, wrapped)))
        };
        let whole = indices.len() / lanes * lanes;
        for (out, row) in out.chunks_exact_mut(indices.len().max(1)).zip(x.chunks_exact(length)) {
            let table = Table::new(row);
            for (out, indices) in out.chunks_exact_mut(lanes).zip(indices.chunks_exact(lanes)) {
                store_at(out, 0, lanes, step(&table, load_exactly(indices)));
            }
            if whole < indices.len() {
                store_front(&mut out[whole..], step(&table, load_front(&indices[whole..])));
            }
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

    /// Repeats each cell `times` times, a whole vector of the result at a time.
    pub fn repeat<const N: usize>(out: &mut [[u8; N]], x: &[[u8; N]], times: usize) {
        let lanes = VECTOR / N;
        let all = |number: usize| splat::<[u8; N]>(number as i64);
        let (mut first, mut passed) = (0, 0);
        if times >= lanes {
            let copies = |index: usize| {
                let mut word = [0; 8];
                word[..N].copy_from_slice(&x[index.min(x.len() - 1)]);
                splat::<[u8; N]>(i64::from_le_bytes(word))
            };
            for at in (0..out.len()).step_by(lanes) {
                store_at(out, at, lanes, blend::<[u8; N]>(front_mask(times - passed), copies(first + 1), copies(first)));
                let carries = passed + lanes >= times;
                first += usize::from(carries);
                passed = passed + lanes - std::hint::select_unpredictable(carries, times, 0);
            }
            return;
        }
        // Each lane has the cell and the copy of it that it would be at if the vector started with a run.
        let cells = resized::<i8, [u8; N]>(load_front(&DIVISIONS[times].quotients));
        let copies = resized::<i8, [u8; N]>(load_front(&DIVISIONS[times].remainders));
        let (advance, remainder) = (lanes / times, lanes % times);
        for at in (0..out.len()).step_by(lanes) {
            let positions = blend::<[u8; N]>(less::<[u8; N]>(copies, all(times - passed)), add::<[u8; N]>(cells, all(1)), cells);
            store_at(out, at, lanes, permute::<[u8; N]>(positions, load_at(x, first)));
            let carries = passed + remainder >= times;
            first += advance + usize::from(carries);
            passed = passed + remainder - std::hint::select_unpredictable(carries, times, 0);
        }
    }
}
