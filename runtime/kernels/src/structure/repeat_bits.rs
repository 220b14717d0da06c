//! Replicate of packed booleans, by one count or a list of them.

use super::bit_tables::{Writer, every};
use super::bits::deposit;
use super::{Int, Ints, select_by_bits};
use crate::bits::{fill, fill_words, low_mask, window};
use crate::reduce::boolean::running_parities;
use crate::scratch::Scratch;
#[cfg(target_arch = "x86_64")]
use crate::zmm::*;
use crate::{dispatch, stay_scalar};

/// Repeats each of `length` bits `times` times.
pub fn repeat(out: &mut [u64], x: &[u64], length: usize, times: usize) {
    if length == 0 || times == 0 {
        return;
    }
    if matches!(times, 8 | 16 | 32 | 64) {
        let (width, mut pair) = (times / 8, [u8::MAX; 16]);
        pair[..width].fill(0);
        return select_by_bits(&mut bytemuck::cast_slice_mut(out)[..length * width], &pair[..2 * width], width, x);
    }
    #[cfg(target_arch = "x86_64")]
    if has_avx512() && (16..=MAX_IN_LANES).contains(&times) {
        // SAFETY: the CPU has AVX-512.
        return unsafe { repeat_in_lanes(out, x, times) };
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
    /// Each 16 bits of the result are from two runs at most. A lane follows which the first is, and how much of it has passed.
    fn repeat_in_lanes(out: &mut [u64], x: &[u64], times: usize) {
        let all = |number: usize| splat::<i16>(number as i64);
        let (advance, remainder) = ((512 / times as u32) as usize, (512 % times as u32) as usize);
        let places = _mm512_slli_epi16::<4>(iota::<i16>());
        // This quotient is right or one too low.
        let mut runs = _mm512_mulhi_epu16(places, all((0xFFFF / times as u32) as usize));
        let mut passed = subtract::<i16>(places, _mm512_mullo_epi16(runs, all(times)));
        let (mut first_run, mut first_passed) = (0, 0);
        for at in (0..out.len()).step_by(8) {
            let within = less::<i16>(passed, all(times));
            runs = blend::<i16>(within, add::<i16>(runs, all(1)), runs);
            passed = blend::<i16>(within, subtract::<i16>(passed, all(times)), passed);

            let source = splat::<u64>(window(x, first_run) as i64);
            let pairs = _mm512_multishift_epi64_epi8(subtract::<i16>(runs, all(first_run)), source);
            let later = _mm512_sllv_epi16(all(0xFFFF), subtract::<i16>(all(times), passed));
            let own = _mm512_srai_epi16::<15>(_mm512_slli_epi16::<15>(pairs));
            let next = _mm512_srai_epi16::<15>(_mm512_slli_epi16::<14>(pairs));
            store_at(out, at, 8, _mm512_ternarylogic_epi64::<0xCA>(later, next, own));

            (runs, passed) = (add::<i16>(runs, all(advance)), add::<i16>(passed, all(remainder)));
            let carries = first_passed + remainder >= times;
            first_run += advance + usize::from(carries);
            first_passed = first_passed + remainder - if carries { times } else { 0 };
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
