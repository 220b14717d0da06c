//! Every arithmetic kernel, as what it does to one pair of elements.
//!
//! A table of four is indexed by `by_type`: it is for arguments of 8, 16 and 32 bits, and floats.

use super::Kernel;
use crate::column::{Lane, truncate};
use crate::stream::{chunk_length, inlined, zip, zip_bits};
use crate::{Type, math};

/// `kernel!(|w: W, x: X| -> R { (result, whether it is valid) })`. It may start with `chunks N,` to choose the chunk
/// length. After `with first`, statements may use the first left element to prepare.
macro_rules! kernel {
    (|$w:tt: $W:ty, $x:tt: $X:ty| -> $R:ty $body:block) => {
        kernel!(chunks { chunk_length::<$W, $X, $R>() }, |$w: $W, $x: $X| -> $R $body)
    };
    (chunks $N:expr, |$w:tt: $W:ty, $x:tt: $X:ty| -> $R:ty $body:block $(with $first:ident { $($prepare:tt)* })?) => {
        Kernel::new(<$W>::TYPE, <$X>::TYPE, <$R>::TYPE, |w, x, out, len| {
            $(
                if len == 0 {
                    return 0;
                }
                // SAFETY: the stream is not empty.
                let $first: $W = unsafe { w.get(0) };
                $($prepare)*
            )?
            let element = inlined(#[inline(always)] move |$w: $W, $x: $X| $body);
            // SAFETY: `run` has the same contract.
            unsafe { zip::<$W, $X, $R, $N>(w, x, out.cast(), len, element) }
        })
    };
}

/// A kernel from floats to floats that is always valid.
macro_rules! float {
    (|$w:tt, $x:tt| $result:expr) => {
        kernel!(|$w: f64, $x: f64| -> f64 { ($result, true) })
    };
}

/// The kernel in a table of four for arguments that fit a type. Bits are widened.
#[inline(always)]
pub fn by_type(table: &'static [Kernel; 4], kind: Type) -> &'static Kernel {
    &table[(kind as usize).saturating_sub(1)]
}

/// A table from a checked operation for each integer width. On overflow, `$operator` is done in the next type.
macro_rules! widening {
    ($operator:tt, |$w:ident, $x:ident| $i8:expr, $i16:expr, $i32:expr) => {
        [
            widening!(i8 => i16, $operator, |$w, $x| $i8),
            widening!(i16 => i32, $operator, |$w, $x| $i16),
            widening!(i32 => f64, $operator, |$w, $x| $i32),
            float!(|w, x| w $operator x),
        ]
    };
    ($T:ty => $Wide:ty, $operator:tt, |$w:ident, $x:ident| $checked:expr) => {
        kernel!(|$w: $T, $x: $T| -> $T { $checked })
            .or(&kernel!(|w: $T, x: $T| -> $Wide { (<$Wide>::from(w) $operator <$Wide>::from(x), true) }))
    };
}

pub static ADD: [Kernel; 4] = widening!(+, |w, x|
    (w.wrapping_add(x), w.wrapping_add(x) == w.saturating_add(x)),
    (w.wrapping_add(x), w.wrapping_add(x) == w.saturating_add(x)),
    (w.wrapping_add(x), (w.wrapping_add(x) ^ w) & (w.wrapping_add(x) ^ x) >= 0)
);

pub static SUBTRACT: [Kernel; 4] = widening!(-, |w, x|
    (w.wrapping_sub(x), w.wrapping_sub(x) == w.saturating_sub(x)),
    (w.wrapping_sub(x), w.wrapping_sub(x) == w.saturating_sub(x)),
    (w.wrapping_sub(x), (w.wrapping_sub(x) ^ w) & (w ^ x) >= 0)
);

/// A product that is below this in single precision surely fits 32 bits.
const SAFE_PRODUCT: f32 = 2.147e9;

pub static MULTIPLY: [Kernel; 4] = widening!(*, |w, x|
    ((i16::from(w) * i16::from(x)) as i8, ((i16::from(w) * i16::from(x) + 0x80) as u16) < 0x100),
    (w.wrapping_mul(x), ((i32::from(w) * i32::from(x)) >> 16) as i16 == w.wrapping_mul(x) >> 15),
    (w.wrapping_mul(x), (w as f32 * x as f32).abs() < SAFE_PRODUCT)
);

/// A kernel whose left argument is bits, which it gets as numbers of the right argument's type.
macro_rules! with_bits {
    (|$w:ident, $x:ident: $T:ty| $body:expr) => {
        // SAFETY: `run` has the same contract, and bits take whole words.
        Kernel::new(Type::Bit, <$T>::TYPE, <$T>::TYPE, |w, x, out, len| unsafe {
            zip_bits(w, x, out.cast(), len, |$w: $T, $x: $T| $body)
        })
    };
}

/// A kernel with its arguments exchanged.
macro_rules! exchanged {
    ($kernel:expr) => {
        // SAFETY: the contract is the same.
        Kernel::new($kernel.right, $kernel.left, $kernel.result, |w, x, out, len| unsafe {
            ($kernel.run)(x, w, out, len)
        })
    };
}

pub static BITS_PLUS: [Kernel; 4] = [
    with_bits!(|w, x: i8| (x.wrapping_add(w), x.wrapping_add(w) >= x)).or(&ADD[1]),
    with_bits!(|w, x: i16| (x.wrapping_add(w), x.wrapping_add(w) >= x)).or(&ADD[2]),
    with_bits!(|w, x: i32| (x.wrapping_add(w), x.wrapping_add(w) >= x)).or(&ADD[3]),
    with_bits!(|w, x: f64| (w + x, true)),
];

pub static PLUS_BITS: [Kernel; 4] = [
    exchanged!(BITS_PLUS[0]).or(&ADD[1]),
    exchanged!(BITS_PLUS[1]).or(&ADD[2]),
    exchanged!(BITS_PLUS[2]).or(&ADD[3]),
    exchanged!(BITS_PLUS[3]),
];

pub static BITS_TIMES: [Kernel; 4] = [
    with_bits!(|w, x: i8| (w.wrapping_neg() & x, true)),
    with_bits!(|w, x: i16| (w.wrapping_neg() & x, true)),
    with_bits!(|w, x: i32| (w.wrapping_neg() & x, true)),
    with_bits!(|w, x: f64| (w * x, true)),
];

pub static TIMES_BITS: [Kernel; 4] =
    [exchanged!(BITS_TIMES[0]), exchanged!(BITS_TIMES[1]), exchanged!(BITS_TIMES[2]), exchanged!(BITS_TIMES[3])];

/// Kernels to floats from 32-bit integers on the left, and on the right, which save a pass to convert them.
macro_rules! mixed {
    (|$w:ident, $x:ident| $result:expr) => {
        [mixed!(|$w: i32, $x: f64| $result), mixed!(|$w: f64, $x: i32| $result)]
    };
    (|$w:ident: $W:ty, $x:ident: $X:ty| $result:expr) => {
        kernel!(|$w: $W, $x: $X| -> f64 {
            let ($w, $x): (f64, f64) = ($w.cast(), $x.cast());
            ($result, true)
        })
    };
}

pub static ADD_MIXED: [Kernel; 2] = mixed!(|w, x| w + x);
pub static SUBTRACT_MIXED: [Kernel; 2] = mixed!(|w, x| w - x);
pub static MULTIPLY_MIXED: [Kernel; 2] = mixed!(|w, x| w * x);
pub static DIVIDE_MIXED: [Kernel; 2] = mixed!(|w, x| w / (x + 0.0));

/// A table with the same code for each integer type, then the kernel for floats.
macro_rules! integers {
    (|$w:tt, $x:tt| $body:block $(.or($wider:expr))?, $float:expr) => {
        [
            kernel!(|$w: i8, $x: i8| -> i8 $body)$(.or($wider))?,
            kernel!(|$w: i16, $x: i16| -> i16 $body)$(.or($wider))?,
            kernel!(|$w: i32, $x: i32| -> i32 $body)$(.or($wider))?,
            $float,
        ]
    };
}

pub static MINIMUM: [Kernel; 4] = integers!(|w, x| { (w.min(x), true) }, float!(|w, x| math::minimum(w, x)));
pub static MAXIMUM: [Kernel; 4] = integers!(|w, x| { (w.max(x), true) }, float!(|w, x| math::maximum(w, x)));

/// `(w+x) - w×x`. Integers are quick if they are booleans.
pub static OR: [Kernel; 4] =
    integers!(|w, x| { (w | x, (w | x) & !1 == 0) }.or(&OR[3]), float!(|w, x| (w + x) - w * x));

pub static ABSOLUTE: [Kernel; 4] =
    integers!(|_, x| { (x.wrapping_abs(), x.wrapping_abs() >= 0) }.or(&ABSOLUTE[3]), float!(|_, x| x.abs()));

pub static SIGN: [Kernel; 4] = [
    kernel!(|_: i8, x: i8| -> i8 { (x.clamp(-1, 1), true) }),
    kernel!(|_: i16, x: i16| -> i8 { (x.clamp(-1, 1) as i8, true) }),
    kernel!(|_: i32, x: i32| -> i8 { (x.clamp(-1, 1) as i8, true) }),
    kernel!(|_: f64, x: f64| -> i8 { (i8::from(x > 0.0) - i8::from(x < 0.0), true) }),
];

/// A float as a narrower integer, and whether that holds it.
#[inline(always)]
fn narrowed<T: Lane>(number: f64) -> (T, bool) {
    let limit = (1u64 << (T::TYPE.width() - 1)) as f64;
    let clamped = math::minimum(limit - 1.0, math::maximum(number, -limit));
    // SAFETY: the clamp brings any float, even NaN, into the range of 32 bits.
    let integer: i32 = unsafe { clamped.to_int_unchecked() };
    (T::from_i32(integer), clamped == number)
}

/// Kernels from floats to each type, by the type of the result.
macro_rules! rounding {
    ($table:ident, $round:path) => {
        [
            kernel!(chunks 16, |_: f64, x: f64| -> i8 { narrowed($round(x)) }).or(&$table[1]),
            kernel!(chunks 16, |_: f64, x: f64| -> i16 { narrowed($round(x)) }).or(&$table[2]),
            kernel!(chunks 16, |_: f64, x: f64| -> i32 { narrowed($round(x)) }).or(&$table[3]),
            kernel!(chunks 16, |_: f64, x: f64| -> f64 { ($round(x), true) }),
        ]
    };
}

pub static FLOOR: [Kernel; 4] = rounding!(FLOOR, f64::floor);
pub static CEILING: [Kernel; 4] = rounding!(CEILING, f64::ceil);

/// A zero divisor has no sign.
pub static DIVIDE: Kernel = float!(|w, x| w / (x + 0.0));
pub static SQUARE_ROOT: Kernel = float!(|_, x| x.sqrt());

pub static EXP: Kernel =
    // SAFETY: `run` has the same contract.
    Kernel::new(f64::TYPE, f64::TYPE, f64::TYPE, |_, x, out, len| unsafe {
        math::exp_of_stream(x, out.cast(), len)
    })
    .rescued_by(|_, x| math::exp(x));
pub static LOG: Kernel =
    kernel!(chunks 8, |_: f64, x: f64| -> f64 { math::usual_log(x) }).rescued_by(|_, x| math::log(x));
pub static SIN: Kernel =
    kernel!(chunks 8, |_: f64, x: f64| -> f64 { math::usual_sin(x) }).rescued_by(|_, x| math::sin(x));
pub static COS: Kernel =
    kernel!(chunks 8, |_: f64, x: f64| -> f64 { math::usual_cos(x) }).rescued_by(|_, x| math::cos(x));
pub static POWER: Kernel =
    kernel!(chunks 8, |w: f64, x: f64| -> f64 { math::usual_power(w, x) }).rescued_by(math::power);

/// `math::power` with an exponent of one half.
pub static HALF_POWER: Kernel =
    kernel!(|_: f64, x: f64| -> f64 { (x.sqrt(), x >= 0.0) }).rescued_by(|_, x| math::power(x, 0.5));

pub static MODULUS: Kernel =
    kernel!(chunks 8, |w: f64, x: f64| -> f64 { math::usual_modulus(w, x) }).rescued_by(math::modulus);

/// `MODULUS`, for as long as the results are 32-bit integers.
pub static INTEGER_MODULUS: Kernel = kernel!(chunks 8, |w: f64, x: f64| -> i32 {
    let (result, valid) = math::usual_modulus(w, x);
    (truncate(result), valid & (f64::from(truncate(result)) == result))
})
.or(&MODULUS);

/// The modulus for a left argument that is one positive number. Half a unit more keeps the rounded quotient from
/// crossing an integer.
pub static CONSTANT_MODULUS: Kernel = kernel!(chunks 16, |w: i32, x: i32| -> i32 {
    let quotient = ((f64::from(x) + 0.5) * reciprocal).floor();
    // SAFETY: the reciprocal is at most 1, so the quotient lies between `x` and zero, or is ¯1.
    (x.wrapping_sub(w.wrapping_mul(unsafe { quotient.to_int_unchecked() })), true)
} with divisor {
    let reciprocal = 1.0 / f64::from(divisor.max(1));
});

/// As `CONSTANT_MODULUS`. Single precision is enough for 16 bits.
pub static SHORT_CONSTANT_MODULUS: Kernel = kernel!(chunks 16, |w: i16, x: i16| -> i16 {
    // SAFETY: as in `CONSTANT_MODULUS`.
    let quotient: i32 = unsafe { ((f32::from(x) + 0.5) * reciprocal).floor().to_int_unchecked() };
    (x.wrapping_sub(w.wrapping_mul(quotient as i16)), true)
} with divisor {
    let reciprocal = 1.0 / f32::from(divisor.max(1));
});

/// The modulus by one.
pub static FRACTION: Kernel = kernel!(chunks 16, |_: f64, x: f64| -> f64 { (x - x.floor(), true) });

/// The bits of `x` that are in `w`, which is the modulus by a power of two. Floats have no bits to mask.
pub static MASK: [Kernel; 3] = [
    kernel!(|w: i8, x: i8| -> i8 { (w & x, true) }),
    kernel!(|w: i16, x: i16| -> i16 { (w & x, true) }),
    kernel!(|w: i32, x: i32| -> i32 { (w & x, true) }),
];

/// The greatest Unicode code point.
const MAX_CODE: u32 = 0x10FFFF;

/// A byte as a signed number that is 128 less, and back.
#[inline(always)]
fn centered(byte: u8) -> i8 {
    (byte ^ 0x80) as i8
}

/// A code plus a number, for bytes and for any codes. The last stops for good at a result that is no code point.
pub static ADD_TO_CODE: [Kernel; 2] = [
    kernel!(|w: u8, x: i8| -> u8 {
        (w.wrapping_add_signed(x), centered(w).wrapping_add(x) == centered(w).saturating_add(x))
    })
    .or(&ADD_TO_CODE[1]),
    kernel!(|w: i32, x: i32| -> i32 { (w.wrapping_add(x), w.wrapping_add(x) as u32 <= MAX_CODE) }).giving_code_points(),
];

pub static ADD_CODE: [Kernel; 2] =
    [exchanged!(ADD_TO_CODE[0]).or(&ADD_TO_CODE[1]), exchanged!(ADD_TO_CODE[1]).giving_code_points()];

/// A code less a number, likewise.
pub static SUBTRACT_FROM_CODE: [Kernel; 2] = [
    kernel!(|w: u8, x: i8| -> u8 {
        (w.wrapping_sub(x as u8), centered(w).wrapping_sub(x) == centered(w).saturating_sub(x))
    })
    .or(&SUBTRACT_FROM_CODE[1]),
    kernel!(|w: i32, x: i32| -> i32 { (w.wrapping_sub(x), w.wrapping_sub(x) as u32 <= MAX_CODE) }).giving_code_points(),
];

pub static SUBTRACT_BYTES: Kernel = kernel!(|w: u8, x: u8| -> i8 {
    let (w, x) = (centered(w), centered(x));
    (w.wrapping_sub(x), w.wrapping_sub(x) == w.saturating_sub(x))
})
.or(&SUBTRACT[1]);

/// As `centered`, for 16 bits.
#[inline(always)]
fn centered_short(code: u16) -> i16 {
    (code ^ 0x8000) as i16
}

/// The kernels for bytes again, for codes of 16 bits.
pub static ADD_TO_SHORT_CODE: Kernel = kernel!(|w: u16, x: i16| -> u16 {
    (w.wrapping_add_signed(x), centered_short(w).wrapping_add(x) == centered_short(w).saturating_add(x))
})
.or(&ADD_TO_CODE[1]);

pub static ADD_SHORT_CODE: Kernel = exchanged!(ADD_TO_SHORT_CODE).or(&ADD_TO_CODE[1]);

pub static SUBTRACT_FROM_SHORT_CODE: Kernel = kernel!(|w: u16, x: i16| -> u16 {
    (w.wrapping_sub(x as u16), centered_short(w).wrapping_sub(x) == centered_short(w).saturating_sub(x))
})
.or(&SUBTRACT_FROM_CODE[1]);

pub static SUBTRACT_SHORT_CODES: Kernel = kernel!(|w: u16, x: u16| -> i16 {
    let (w, x) = (centered_short(w), centered_short(x));
    (w.wrapping_sub(x), w.wrapping_sub(x) == w.saturating_sub(x))
})
.or(&SUBTRACT[2]);

/// A kernel on whole words of bits.
macro_rules! logic {
    (|$w:ident, $x:ident| $word:expr) => {
        // SAFETY: `run` has the same contract, and bits take whole words.
        Kernel::new(Type::Bit, Type::Bit, Type::Bit, |w, x, out, len| unsafe {
            crate::stream::zip_words(w, x, out.cast(), len.div_ceil(64), |$w, $x| $word);
            len
        })
    };
}
pub(super) use logic;

pub static BIT_AND: Kernel = logic!(|w, x| w & x);
pub static BIT_OR: Kernel = logic!(|w, x| w | x);
