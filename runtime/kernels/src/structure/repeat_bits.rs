//! Repeating packed booleans: each by one count or a list of them, or all of them in a cycle.

use super::bit_tables::{Writer, every};
use super::bits::deposit;
use super::{Int, Ints, select_by_bits};
use crate::bits::{fill, fill_words, low_mask, window};
use crate::reduce::boolean::running_parities;
use crate::scratch::Scratch;
#[cfg(target_arch = "x86_64")]
use crate::zmm::*;
use crate::{Simd, dispatch, stay_scalar};

/// Repeats each of `length` bits `times` times.
pub fn repeat(out: &mut [u64], x: &[u64], length: usize, times: usize) {
    if length == 0 || times == 0 {
        return;
    }
    #[cfg(target_arch = "x86_64")]
    if has_avx512() && (3..=MAX_IN_LANES).contains(&times) && out.len() >= 8 {
        // SAFETY: the CPU has AVX-512.
        return unsafe { if times < 16 { repeat_by_shuffles(out, x, times) } else { repeat_in_lanes(out, x, times) } };
    }
    if matches!(times, 8 | 16 | 32 | 64) {
        let (width, mut pair) = (times / 8, [u8::MAX; 16]);
        pair[..width].fill(0);
        return select_by_bits(&mut bytemuck::cast_slice_mut(out)[..length * width], &pair[..2 * width], width, x);
    }
    match times {
        ..8 => repeat_by_bytes(out, x, length, times),
        8..=32 => dispatch!(|simd| {
            let (step, mut writer) = (64 / times, Writer::new(out, 0));
            for at in (0..length).step_by(step) {
                let repeated = deposit(simd, window(x, at), every(times)).wrapping_mul(low_mask(times));
                writer.push(repeated, step.min(length - at) * times);
            }
            writer.finish();
        }),
        _ => repeat_as_runs(out, x, length, times),
    }
}

/// Each byte makes `times` bytes, which are fewer than a word.
fn repeat_by_bytes(out: &mut [u64], x: &[u64], length: usize, times: usize) {
    let (out, x): (&mut [u8], &[u8]) = (bytemuck::cast_slice_mut(out), bytemuck::cast_slice(x));
    let (step, starts) = (if times <= 2 { 4 } else { 1 + usize::from(times <= 4) }, every(times));
    dispatch!(|simd| for at in (0..length.div_ceil(8)).step_by(step) {
        let bits = match x[at..].first_chunk() {
            Some(&bytes) => u32::from_le_bytes(bytes),
            None => x[at..].iter().rfold(0, |bits, &byte| bits << 8 | u32::from(byte)),
        };
        let (repeated, rest) =
            (deposit(simd, bits.into(), starts).wrapping_mul(low_mask(times)), &mut out[at * times..]);
        match rest.first_chunk_mut() {
            Some(word) => *word = repeated.to_le_bytes(),
            None => rest.iter_mut().zip(repeated.to_le_bytes()).for_each(|(out, byte)| *out = byte),
        }
    })
}

/// Each run is stored as whole vectors, after the byte that it shares with the one before.
fn repeat_as_runs(out: &mut [u64], x: &[u64], length: usize, times: usize) {
    const STORE: usize = 32;
    let roomy = ((out.len() * 64).saturating_sub(8 * (STORE + 2)) / times).min(length);
    let bytes: &mut [u8] = bytemuck::cast_slice_mut(out);
    dispatch!({
        let mut before = 0;
        for index in 0..roomy {
            let (start, byte) = (index * times, ((x[index / 64] >> (index % 64) & 1) as u8).wrapping_neg());
            bytes[start / 8] = before ^ (before ^ byte) << (start % 8);
            for at in (start / 8 + 1..=(start + times) / 8).step_by(STORE) {
                bytes[at..at + STORE].fill(byte);
                stay_scalar();
            }
            before = byte;
        }
    });
    for index in roomy..length {
        fill(out, index * times, times, window(x, index) & 1 != 0);
    }
}

/// A lane of 16 bits holds twice this.
#[cfg(target_arch = "x86_64")]
const MAX_IN_LANES: usize = 1 << 13;

#[cfg(target_arch = "x86_64")]
avx512! {
    /// Each word makes `times` words, by the same shuffles as the others.
    fn repeat_by_shuffles(out: &mut [u64], x: &[u64], times: usize) {
        let mut controls = Scratch::<Vector, 16>::new();
        let controls = controls.first(times);
        super::avx512::each_phase::<i8>(times, |phase, bits, _| controls[phase] = bits);
        for (out, &word) in out.chunks_mut(times).zip(x) {
            if let Ok(out) = <&mut [u64; 8]>::try_from(&mut *out)
                && times == 8
            {
                *out = bytemuck::cast(_mm512_movm_epi8(word));
                continue;
            }
            for (out, &control) in out.iter_mut().zip(&*controls) {
                *out = _mm512_bitshuffle_epi64_mask(splat::<u64>(word as i64), control);
            }
        }
    }

    /// Each 16 bits of the result are from two runs at most. A lane works out which the first is, and how much of it
    /// is left.
    fn repeat_in_lanes(out: &mut [u64], x: &[u64], times: usize) {
        let all = |number: usize| splat::<i16>(number as i64);
        let (advance, remainder) = ((512 / times as u32) as usize, (512 % times as u32) as usize);
        // For a vector that starts with a run. The quotient is right or one too low.
        let places = _mm512_slli_epi16::<4>(iota::<i16>());
        let low = _mm512_mulhi_epu16(places, all((0xFFFF / times as u32) as usize));
        let carried = |runs, left| {
            let is_over = less::<i16>(left, all(1));
            (blend::<i16>(is_over, runs, add::<i16>(runs, all(1))), blend::<i16>(is_over, left, add::<i16>(left, all(times))))
        };
        let (runs, left) = carried(low, subtract::<i16>(_mm512_mullo_epi16(add::<i16>(low, all(1)), all(times)), places));

        let (bytes, mut first, mut passed) = (bytemuck::cast_slice::<u64, u8>(x), 0, 0);
        let mut next = || {
            let source = match bytes.get(first / 8..first / 8 + 8) {
                Some(word) => bytemuck::pod_read_unaligned::<u64>(word) >> (first % 8),
                None => x[first / 64] >> (first % 64),
            };
            let (runs, left) = carried(runs, subtract::<i16>(left, all(passed)));
            let pairs = _mm512_multishift_epi64_epi8(runs, splat::<u64>(source as i64));
            let own = _mm512_srai_epi16::<15>(_mm512_slli_epi16::<15>(pairs));
            let next = _mm512_srai_epi16::<15>(_mm512_slli_epi16::<14>(pairs));
            passed += remainder;
            first += advance + usize::from(passed >= times);
            passed = passed.min(passed.wrapping_sub(times));
            _mm512_ternarylogic_epi64::<0xCA>(_mm512_sllv_epi16(all(0xFFFF), left), next, own)
        };
        let (vectors, rest) = out.as_chunks_mut::<8>();
        for vector in vectors {
            *vector = bytemuck::cast(next());
        }
        if !rest.is_empty() {
            store_front(rest, next());
        }
    }
}

/// Fills `out` with copies of the `period` bits of `x`, of which there is at least one.
pub fn cycle(out: &mut [u64], x: &[u64], period: usize) {
    /// With AVX-512, this many words are worked out sooner than they are copied.
    const MAX_WORKED_OUT: usize = 256;
    /// A longer period is copied faster than its words are worked out one at a time.
    const MAX_WINDOWED: usize = 512;
    // The bytes repeat too, once this many are written.
    let distinct = period >> period.trailing_zeros().min(3);
    let is_wide = Simd::current() == Simd::Avx512;
    let length = if is_wide && out.len() <= MAX_WORKED_OUT { out.len() } else { out.len().min(distinct.div_ceil(8)) };
    if period <= MAX_WINDOWED || is_wide && period <= 8 * MAX_WINDOWED {
        cycle_by_windows(&mut out[..length], x, period);
    } else {
        for start in (0..64 * length).step_by(period) {
            crate::bits::copy(out, start, x, 0, period.min(64 * length - start));
        }
    }
    if length < out.len() {
        super::cycle(bytemuck::cast_slice_mut(out), distinct);
    }
}

/// Each word is what is left of the period from some place on, and then the start of the next.
fn cycle_by_windows(out: &mut [u64], x: &[u64], period: usize) {
    let (mut start, mut filled) = (x[0], period);
    while filled < 64 {
        start |= start << filled;
        filled *= 2;
    }
    let x = if period < 64 { std::slice::from_ref(&start) } else { x };
    let (advance, mut place) = (if period > 64 { 64 } else { usize::from(64 % period as u8) }, 0);
    #[cfg(target_arch = "x86_64")]
    if has_avx512() && out.len() > 8 {
        // SAFETY: the CPU has AVX-512.
        return unsafe { cycle_avx512(out, x, period, advance) };
    }
    for out in out {
        *out = window(x, place) | start.unbounded_shl((period - place).min(64) as u32);
        place += advance;
        place = place.min(place.wrapping_sub(period));
    }
}

#[cfg(target_arch = "x86_64")]
avx512! {
    fn cycle_avx512(out: &mut [u64], x: &[u64], period: usize, mut advance: usize) {
        let all = |number: usize| splat::<u64>(number as i64);
        let head = load_at(x, 0);
        if period >= 8 * VECTOR {
            let mut place = 0;
            for at in (0..out.len()).step_by(8) {
                let mut vector = _mm512_shrdv_epi64(load_at(x, place / 64), load_at(x, place / 64 + 1), all(place));
                let left = period - place;
                if left < 8 * VECTOR {
                    let moved = |words: usize| {
                        let positions = subtract::<u64>(iota::<u64>(), all(words));
                        _mm512_maskz_permutexvar_epi64((0xFFu32 << words) as u8, positions, head)
                    };
                    vector = _mm512_or_si512(vector, _mm512_shldv_epi64(moved(left / 64), moved(left / 64 + 1), all(left)));
                }
                store_at(out, at, 8, vector);
                place += 8 * VECTOR;
                place = place.min(place.wrapping_sub(period));
            }
            return;
        }
        let advanced = |places, by: usize| {
            let moved = add::<u64>(places, all(by));
            _mm512_min_epu64(moved, subtract::<u64>(moved, all(period)))
        };
        let (mut places, start, later) = (zeros(), splat::<u64>(x[0] as i64), _mm512_alignr_epi64::<1>(zeros(), head));
        for lanes in [0xAA, 0xCC, 0xF0] {
            places = blend::<u64>(lanes, places, advanced(places, advance));
            advance = (2 * advance).min((2 * advance).wrapping_sub(period));
        }
        for at in (0..out.len()).step_by(8) {
            let words = _mm512_srli_epi64::<6>(places);
            let rest = _mm512_shrdv_epi64(permute::<u64>(words, head), permute::<u64>(words, later), places);
            let next = _mm512_sllv_epi64(start, subtract::<u64>(all(period), places));
            store_at(out, at, 8, _mm512_or_si512(rest, next));
            places = advanced(places, advance);
        }
    }
}

/// Repeats each bit by its count. The counts are natural numbers whose sum fills `out`.
///
/// The places where the result changes are marked, and then a scan by `≠` fills in between them.
pub fn replicate(out: &mut [u64], x: &[u64], counts: Ints) {
    fn mark_changes<I: Int>(out: &mut [u64], x: &[u64], counts: &[I]) {
        dispatch!({
            let (mut at, mut pending, mut before) = (0usize, 0, 0);
            for (counts, &word) in counts.chunks(64).zip(x) {
                let mut changes = word ^ (word << 1 | before);
                before = word >> 63;
                for count in counts {
                    let Some(out) = out.get_mut(at / 64) else { return };
                    pending ^= (changes & 1) << (at % 64);
                    *out = pending;
                    let end = at + count.wide() as usize;
                    pending = std::hint::select_unpredictable(at ^ end >= 64, 0, pending);
                    (at, changes) = (end, changes >> 1);
                }
            }
        })
    }
    const BLOCK: usize = 256;
    fill_words(out, false);
    with_ints!(counts, counts => mark_changes(out, x, counts));
    let (mut changes, mut carry) = (Scratch::<u64, BLOCK>::new(), false);
    for out in out.chunks_mut(BLOCK) {
        let changes = changes.first(out.len());
        changes.copy_from_slice(out);
        running_parities(changes, carry, out);
        carry = out[out.len() - 1] >> 63 == 1;
    }
}
