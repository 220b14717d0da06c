//! The kernels for which AVX-512 has better instructions: compressing, and looking bytes up in registers.
//!
//! Masked loads and stores take care of the ends of slices, so short ones need no code of their own.
//!
//! A closure in one of these functions has its instruction set, so an iterator adapter, which has not, cannot inline it.

use super::Int;
use super::batch::in_register;
use super::shuffle::DIVISIONS;
use super::x86::*;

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

/// The bytes in the two vectors that one permutation reads.
pub const TABLE_BYTES: usize = 128;

/// Selects from a list of 1 to `TABLE_BYTES` bytes. False if an index is out of range.
#[target_feature(enable = "avx512bw,avx512vbmi,bmi2")]
pub fn look_up<const N: usize>(out: &mut [[u8; N]], x: &[[u8; N]], indices: &[i8]) -> bool {
    let (lanes, length) = (64 / N, _mm512_set1_epi8(x.len() as i8));
    let (low, high) = (load_front(x), load_front(x.get(lanes..).unwrap_or_default()));
    let mut last = _mm512_setzero_si512();
    for (out, indices) in out.chunks_mut(lanes).zip(indices.chunks(lanes)) {
        let indices = load_front(indices);
        let positions = _mm512_mask_add_epi8(indices, _mm512_movepi8_mask(indices), indices, length);
        last = _mm512_max_epu8(last, positions);
        let cells = match N {
            1 => _mm512_permutex2var_epi8(low, positions, high),
            2 => _mm512_permutex2var_epi16(low, widened(positions, N), high),
            4 => _mm512_permutex2var_epi32(low, widened(positions, N), high),
            _ => _mm512_permutex2var_epi64(low, widened(positions, N), high),
        };
        store_front(out, cells);
    }
    _mm512_cmpge_epu8_mask(last, length) == 0
}

/// Selects from a list of at least `TABLE_BYTES` bytes, for which every index is valid.
#[target_feature(enable = "avx512bw,avx512vbmi,bmi2")]
pub fn look_up_ends(out: &mut [u8], x: &[u8], indices: &[i8]) {
    let table = |start: usize| (load_front(&x[start..]), load_front(&x[start + 64..]));
    let (first, last) = (table(0), table(x.len() - TABLE_BYTES));
    for (out, indices) in out.chunks_mut(64).zip(indices.chunks(64)) {
        let indices = load_front(indices);
        let from = |(low, high)| _mm512_permutex2var_epi8(low, indices, high);
        store_front(out, _mm512_mask_blend_epi8(_mm512_movepi8_mask(indices), from(first), from(last)));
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
