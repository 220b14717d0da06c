//! The cells of a short array as integer keys, which are equal and in order just as the cells are.

use std::ops::{Add, Not};

use rasher_kernels::order::float_key;
use rasher_kernels::simd::spread_bits;
use rasher_kernels::stay_scalar;
use rasher_value::{Array, Data, Elem, Element};

use crate::matching::short_word;

/// With more cells, a table or a sorting network takes fewer steps than comparing all pairs.
pub const MAX_KEYS: usize = 32;

/// An integer that keys are.
pub trait Key: Copy + Default + Ord + From<i8> + Not<Output = Self> + Add<Output = Self> {
    fn low(self) -> i8;

    /// Writes a key for each of `count` cells of `width` elements, in the order of the cells.
    fn write(keys: &mut [Self; MAX_KEYS], x: &Array, count: usize, width: usize) -> Option<()>;
}

/// For single bits and bytes.
impl Key for i8 {
    #[inline(always)]
    fn low(self) -> i8 {
        self
    }

    #[inline(always)]
    fn write(keys: &mut [i8; MAX_KEYS], x: &Array, _: usize, _: usize) -> Option<()> {
        let (chunks, flip) = match x.elem() {
            Elem::I8 => (x.padded_chunks::<i8, 16>()?, 0),
            Elem::C8 => (bytemuck::cast_slice(x.padded_chunks::<u8, 16>()?), i8::MIN),
            _ => {
                let word = x.only_word()?;
                *keys = bytemuck::cast([spread_bits(word as u16), spread_bits((word >> 16) as u16)]);
                return Some(());
            }
        };
        *keys = bytemuck::cast([*chunks.first()?, *chunks.last()?]);
        keys.iter_mut().for_each(|key| *key ^= flip);
        Some(())
    }
}

/// For single integers and characters.
impl Key for i32 {
    #[inline(always)]
    fn low(self) -> i8 {
        self as i8
    }

    #[inline(always)]
    fn write(keys: &mut [i32; MAX_KEYS], x: &Array, count: usize, _: usize) -> Option<()> {
        #[inline(always)]
        fn widen<T: Element + bytemuck::Pod>(keys: &mut [i32; MAX_KEYS], x: &Array, key: fn(T) -> i32) -> Option<()> {
            for (keys, chunk) in keys.as_chunks_mut::<4>().0.iter_mut().zip(x.padded_chunks::<T, 4>()?) {
                *keys = chunk.map(key);
                stay_scalar();
            }
            Some(())
        }
        match x.elem() {
            Elem::I32 => widen::<i32>(keys, x, i32::from),
            Elem::I8 => widen::<i8>(keys, x, i32::from),
            Elem::C8 => widen::<u8>(keys, x, i32::from),
            Elem::I16 => widen::<i16>(keys, x, i32::from),
            Elem::C16 => widen::<u16>(keys, x, i32::from),
            Elem::C32 => widen::<u32>(keys, x, u32::cast_signed),
            _ => {
                let word = x.only_word().filter(|_| count <= MAX_KEYS)? as u32;
                *keys = std::array::from_fn(|at| (word >> at & 1) as i32);
                Some(())
            }
        }
    }
}

/// For single numbers of any type, and for rows that `fits_key`. The keys of rows compare only with others of their type.
impl Key for i64 {
    #[inline(always)]
    fn low(self) -> i8 {
        self as i8
    }

    #[inline(always)]
    fn write(keys: &mut [i64; MAX_KEYS], x: &Array, count: usize, width: usize) -> Option<()> {
        const SIGN: u64 = 1 << 63;
        #[inline(always)]
        fn pack<T: Copy>(keys: &mut [i64], x: &[T], width: usize, unsigned: impl Fn(T) -> u64) {
            let digit = |key: u64, &element: &T| key.wrapping_shl(8 * size_of::<T>() as u32) | unsigned(element);
            for (row, key) in keys.iter_mut().enumerate() {
                *key = (x[row * width..][..width].iter().inspect(|_| stay_scalar()).fold(0, digit) ^ SIGN) as i64;
            }
        }
        let keys = keys.get_mut(..count)?;
        if width == 1 && x.elem().is_number() {
            for (at, key) in keys.iter_mut().enumerate() {
                *key = (float_key(Some(x.number(at)).filter(|number| !number.is_nan())?) ^ SIGN) as i64;
                stay_scalar();
            }
            return Some(());
        }
        match x.data() {
            Data::Bit(bits) => {
                for (row, key) in keys.iter_mut().enumerate() {
                    let word = rasher_kernels::bits::window(bits.words, row * width).reverse_bits();
                    *key = (word >> (64 - width) ^ SIGN) as i64;
                    stay_scalar();
                }
            }
            Data::I8(_) | Data::C8(_) => {
                let flip = if x.elem() == Elem::I8 { 0x8080_8080_8080_8080 } else { 0 } ^ SIGN;
                for (row, key) in keys.iter_mut().enumerate() {
                    *key = (short_word(&x.bytes()[row * width..][..width]).swap_bytes() ^ flip) as i64;
                }
            }
            Data::I16(x) => pack(keys, x, width, |element| (element.cast_unsigned() ^ 1 << 15).into()),
            Data::I32(x) => pack(keys, x, width, |element| (element.cast_unsigned() ^ 1 << 31).into()),
            Data::C16(x) => pack(keys, x, width, u64::from),
            Data::C32(x) => pack(keys, x, width, u64::from),
            Data::F64(_) | Data::Boxed(_) => return None,
        }
        Some(())
    }
}

/// How the cells of two arrays can be compared.
#[derive(PartialEq, Eq)]
pub enum Method {
    ByteKeys,
    NarrowKeys,
    WideKeys,
    Pairs,
}

impl Method {
    #[inline(always)]
    pub fn choose(w: &Array, x: &Array, width: usize) -> Method {
        match w.elem().join(x.elem()) {
            Elem::Boxed => Method::Pairs,
            Elem::F64 if width == 1 => Method::WideKeys,
            Elem::Bit | Elem::I8 | Elem::C8 if width == 1 => Method::ByteKeys,
            _ if width == 1 => Method::NarrowKeys,
            elem if w.elem() == x.elem() && width * elem.width() <= 64 => Method::WideKeys,
            _ => Method::Pairs,
        }
    }
}
