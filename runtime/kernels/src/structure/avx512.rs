//! The kernels for which AVX-512 has better instructions: compressing, and looking bytes up in registers.
//!
//! Masked loads and stores take care of the ends of slices, so short ones need no code of their own.

use super::Int;
use super::shuffle::DIVISIONS;
use super::x86::*;

/// The bytes from 0 to 63.
static IOTA: &[u8; 64] = &DIVISIONS[1].quotients;

/// Keeps the cells where `mask` has ones.
#[target_feature(enable = "avx512bw,avx512vbmi2,bmi2,popcnt")]
pub fn compress<const N: usize>(out: &mut [[u8; N]], x: &[[u8; N]], mask: &[u64]) {
    let lanes = 64 / N;
    let keep = |bits: u64, vector| match N {
        1 => _mm512_maskz_compress_epi8(bits, vector),
        2 => _mm512_maskz_compress_epi16(bits as u32, vector),
        4 => _mm512_maskz_compress_epi32(bits as u16, vector),
        _ => _mm512_maskz_compress_epi64(bits as u8, vector),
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
    let is_usual = |done: usize| done * mask.len() < out.len() + out.len() / 4;
    let usual = [false, is_usual(lanes), is_usual(2 * lanes), is_usual(3 * lanes)];
    let mut at = 0;
    for (index, &word) in mask.iter().enumerate() {
        let (mut bytes, ones, start) =
            (_mm512_maskz_compress_epi8(word, load_front(IOTA)), word.count_ones() as usize, index * 64);
        for (step, is_usual) in usual.into_iter().enumerate().take(size_of::<I>()) {
            if step > 0 && !(is_usual | (step * lanes < ones)) {
                break;
            }
            let positions = match size_of::<I>() {
                1 => _mm512_or_si512(bytes, _mm512_set1_epi8(start as i8)),
                2 => _mm512_or_si512(widened::<2>(bytes), _mm512_set1_epi16(start as i16)),
                _ => _mm512_or_si512(widened::<4>(bytes), _mm512_set1_epi32(start as i32)),
            };
            store_front(out.get_mut(at + step * lanes..).unwrap_or_default(), positions);
            bytes =
                if lanes == 32 { _mm512_alignr_epi64(bytes, bytes, 4) } else { _mm512_alignr_epi64(bytes, bytes, 2) };
        }
        at += ones;
    }
}

/// The first bytes of a vector, each made `N` bytes wide.
#[inline]
#[target_feature(enable = "avx512bw")]
fn widened<const N: usize>(bytes: __m512i) -> __m512i {
    match N {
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
            2 => _mm512_permutex2var_epi16(low, widened::<N>(positions), high),
            4 => _mm512_permutex2var_epi32(low, widened::<N>(positions), high),
            _ => _mm512_permutex2var_epi64(low, widened::<N>(positions), high),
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
