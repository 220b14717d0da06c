//! The two loops behind every elementwise kernel.
//!
//! Both work on chunks of a few vectors, read whole before anything is written, which the compiler turns into
//! vector code without needing to know what overlaps. So one copy of a loop serves a result in place or apart, and
//! either argument as a list or a single value. The last chunk overlaps the one before instead of being shorter.

use std::mem::MaybeUninit;

use crate::{Simd, dispatch};

/// Where a loop reads an argument. It need not be aligned.
#[derive(Clone, Copy)]
pub struct Stream {
    pub data: *const u8,
    /// Whether the first element stands for all.
    pub repeats: bool,
}

impl Stream {
    #[inline(always)]
    pub fn list(data: *const u8) -> Stream {
        Stream { data, repeats: false }
    }

    /// # Safety
    /// The stream must have this element.
    #[inline(always)]
    pub unsafe fn get<T>(self, index: usize) -> T {
        // SAFETY: the caller's promise.
        unsafe { self.data.cast::<T>().add(if self.repeats { 0 } else { index }).read_unaligned() }
    }

    /// The stream after its first `bytes`.
    #[inline(always)]
    pub fn skip(self, bytes: usize) -> Stream {
        if self.repeats { self } else { Stream::list(self.data.wrapping_add(bytes)) }
    }

    /// # Safety
    /// The stream must not be empty, and `spare` must outlive the result.
    #[inline(always)]
    unsafe fn chunks<T: Copy, const N: usize>(self, spare: &mut MaybeUninit<[T; N]>) -> Chunks<T, N> {
        if self.repeats {
            // SAFETY: the caller's promise.
            Chunks { data: spare.write([unsafe { self.get(0) }; N]).as_ptr(), mask: 0 }
        } else {
            Chunks { data: self.data.cast(), mask: usize::MAX }
        }
    }
}

struct Chunks<T, const N: usize> {
    data: *const T,
    /// Zero if every index leads to the same chunk.
    mask: usize,
}

impl<T, const N: usize> Chunks<T, N> {
    /// # Safety
    /// The stream must have `N` elements from `index` on.
    #[inline(always)]
    unsafe fn get(&self, index: usize) -> [T; N] {
        // SAFETY: the caller's promise.
        unsafe { self.data.add(index & self.mask).cast::<[T; N]>().read_unaligned() }
    }
}

/// The chunk length for `zip`: a whole AVX2 vector of the narrowest type, and at least two of 32-bit numbers.
pub const fn chunk_length<W, X, R>() -> usize {
    if size_of::<W>() <= 2 || size_of::<X>() <= 2 || size_of::<R>() <= 2 { 32 } else { 16 }
}

/// Writes `f` of each pair to `out`, stopping at or a little before the first for which it also gives false.
/// Returns how many results it wrote; it leaves the rest of `out` alone. `f` must be `#[inline(always)]`.
///
/// # Safety
/// The streams and `out` must have `len` elements. `out` must be apart from each stream, or be that very list.
#[inline(always)]
pub unsafe fn zip<W: Copy, X: Copy, R: Copy + Default, const N: usize>(
    w: Stream,
    x: Stream,
    out: *mut R,
    len: usize,
    f: impl Fn(W, X) -> (R, bool),
) -> usize {
    // SAFETY: the caller's promise.
    unsafe {
        if len < N { zip_singly(w, x, out, len, f) } else { dispatch!(zip_chunks::<W, X, R, N>(w, x, out, len, f)) }
    }
}

/// As `zip`, for a function that rounds or fuses, which the baseline instruction set does by library calls.
///
/// # Safety
/// As for `zip`.
#[inline(always)]
pub unsafe fn zip_floats<W: Copy, X: Copy, R: Copy + Default, const N: usize>(
    w: Stream,
    x: Stream,
    out: *mut R,
    len: usize,
    f: impl Fn(W, X) -> (R, bool),
) -> usize {
    // SAFETY: the caller's promise.
    dispatch!(unsafe {
        if len < N { zip_singly(w, x, out, len, f) } else { zip_chunks::<W, X, R, N>(w, x, out, len, f) }
    })
}

/// Keeps the compiler from unrolling or vectorizing a loop that is known to be short.
#[inline(always)]
fn stay_scalar() {
    // SAFETY: it is empty.
    unsafe { std::arch::asm!("", options(nomem, nostack, preserves_flags)) }
}

/// # Safety
/// As for `zip`.
#[inline(always)]
unsafe fn zip_singly<W, X, R>(w: Stream, x: Stream, out: *mut R, len: usize, f: impl Fn(W, X) -> (R, bool)) -> usize {
    for index in 0..len {
        // SAFETY: the caller's promise.
        unsafe {
            let (result, true) = f(w.get(index), x.get(index)) else { return index };
            out.add(index).write_unaligned(result);
        }
        stay_scalar();
    }
    len
}

/// # Safety
/// As for `zip`, and `len` must be at least `N`.
#[inline(always)]
unsafe fn zip_chunks<W: Copy, X: Copy, R: Copy + Default, const N: usize>(
    w: Stream,
    x: Stream,
    out: *mut R,
    len: usize,
    f: impl Fn(W, X) -> (R, bool),
) -> usize {
    // SAFETY: every index is below `len`, and no element is read after its result is written.
    unsafe {
        let (mut w_spare, mut x_spare) = (MaybeUninit::uninit(), MaybeUninit::uninit());
        let (w, x) = (w.chunks::<W, N>(&mut w_spare), x.chunks::<X, N>(&mut x_spare));
        let (last, last_valid) = zip_chunk(w.get(len - N), x.get(len - N), &f);
        let mut done = 0;
        while done < len - N {
            let (results, true) = zip_chunk(w.get(done), x.get(done), &f) else { return done };
            out.add(done).cast::<[R; N]>().write_unaligned(results);
            done += N;
        }
        if !last_valid {
            return done;
        }
        out.add(len - N).cast::<[R; N]>().write_unaligned(last);
        len
    }
}

#[inline(always)]
fn zip_chunk<W: Copy, X: Copy, R: Copy + Default, const N: usize>(
    w: [W; N],
    x: [X; N],
    f: &impl Fn(W, X) -> (R, bool),
) -> ([R; N], bool) {
    let (mut results, mut all_valid) = ([R::default(); N], true);
    for lane in 0..N {
        let (result, valid) = f(w[lane], x[lane]);
        results[lane] = result;
        all_valid &= valid;
    }
    (results, all_valid)
}

/// Writes `test` of each pair to `out` as bits, with zeros to the end of the last word.
///
/// # Safety
/// The streams must have `len` elements, and `out`, which is apart from them, words for that many bits.
#[inline(always)]
pub unsafe fn pack<T: Copy>(w: Stream, x: Stream, out: *mut u64, len: usize, test: impl Fn(T, T) -> bool) {
    const N: usize = u32::BITS as usize;
    // SAFETY: every index is below `len`.
    unsafe {
        if len < N {
            let mut word = 0;
            for index in (0..len).rev() {
                word = word << 1 | u64::from(test(w.get(index), x.get(index)));
                out.write(word);
                stay_scalar();
            }
            return;
        }
        dispatch!(|simd| {
            let (mut w_spare, mut x_spare) = (MaybeUninit::uninit(), MaybeUninit::uninit());
            let (w, x) = (w.chunks::<T, N>(&mut w_spare), x.chunks::<T, N>(&mut x_spare));
            out.add((len - 1) / 64).write(0);
            let (halves, last) = (out.cast::<u32>(), (len - 1) / N);
            for half in 0..last {
                halves.add(half).write(pack_chunk(simd, w.get(half * N), x.get(half * N), &test));
            }
            let end = pack_chunk(simd, w.get(len - N), x.get(len - N), &test);
            halves.add(last).write(end >> (len.wrapping_neg() % N));
        })
    }
}

/// For each pair, all ones if the test holds and otherwise zero.
#[inline(always)]
fn flags<T: Copy, F: Copy + From<i8>>(w: [T; 32], x: [T; 32], test: &impl Fn(T, T) -> bool) -> [F; 32] {
    let mut flags = [F::from(0); 32];
    for lane in 0..32 {
        flags[lane] = F::from(-i8::from(test(w[lane], x[lane])));
    }
    flags
}

#[inline(always)]
fn pack_chunk<T: Copy>(simd: Simd, w: [T; 32], x: [T; 32], test: &impl Fn(T, T) -> bool) -> u32 {
    #[cfg(target_arch = "x86_64")]
    if simd >= Simd::Avx2 {
        use std::arch::x86_64::*;
        use std::mem::transmute;
        // SAFETY: the CPU has AVX2, and the flags are whole vectors.
        return unsafe {
            // AVX-512 compares into mask registers, and the compiler finds that from the form for bytes.
            match if simd == Simd::Avx2 { size_of::<T>() } else { 1 } {
                8 => {
                    let mut bits = 0;
                    let vectors = transmute::<[i64; 32], [__m256d; 8]>(flags(w, x, test));
                    for index in 0..8 {
                        bits |= _mm256_movemask_pd(vectors[index]) << (4 * index);
                    }
                    bits
                }
                4 => {
                    let [a, b, c, d] = transmute::<[i32; 32], [__m256i; 4]>(flags(w, x, test));
                    let bytes = _mm256_packs_epi16(_mm256_packs_epi32(a, b), _mm256_packs_epi32(c, d));
                    _mm256_movemask_epi8(_mm256_permutevar8x32_epi32(bytes, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7)))
                }
                _ => _mm256_movemask_epi8(transmute::<[i8; 32], __m256i>(flags(w, x, test))),
            }
        } as u32;
    }
    let _ = simd;
    // Each byte keeps the bit that it will be, and the multiplication adds them all into the top byte.
    let gather = |flags: [i8; 8]| {
        let word = u64::from_le_bytes(flags.map(i8::cast_unsigned)) & 0x8040_2010_0804_0201;
        (word.wrapping_mul(u64::MAX / 255) >> 56) as u32
    };
    flags(w, x, test).as_chunks().0.iter().rfold(0, |bits, &flags| bits << 8 | gather(flags))
}
