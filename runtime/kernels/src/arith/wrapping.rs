//! Operations on bytes that are read as unsigned integers of one width, and wrap around.

use crate::stream::{Stream, zip};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operation {
    And,
    Or,
    Xor,
    Add,
    Subtract,
    Multiply,
}

/// An argument. It need not be aligned.
#[derive(Clone, Copy)]
pub enum Bytes<'a> {
    /// At least as many as the result has.
    List(&'a [u8]),
    /// One integer, in the low bits.
    Repeated(u128),
    /// What the result holds before the call.
    InPlace,
}

/// Applies the operation to integers of `size` bytes: 1, 2, 4, 8 or 16.
pub fn apply(operation: Operation, size: usize, w: &Bytes, x: &Bytes, out: &mut [u8]) {
    let (bytes, out) = (out.len(), out.as_mut_ptr());
    let stream = |argument: &Bytes| match argument {
        Bytes::List(list) => Stream::list(list[..bytes].as_ptr()),
        Bytes::Repeated(integer) => Stream { data: std::ptr::from_ref(integer).cast(), repeats: true },
        Bytes::InPlace => Stream::list(out),
    };
    let (w, x) = (stream(w), stream(x));
    macro_rules! run {
        ($T:ty, $N:literal) => {
            match operation {
                Operation::And => run!($T, $N, std::ops::BitAnd::bitand),
                Operation::Or => run!($T, $N, std::ops::BitOr::bitor),
                Operation::Xor => run!($T, $N, std::ops::BitXor::bitxor),
                Operation::Add => run!($T, $N, <$T>::wrapping_add),
                Operation::Subtract => run!($T, $N, <$T>::wrapping_sub),
                Operation::Multiply => run!($T, $N, <$T>::wrapping_mul),
            }
        };
        ($T:ty, $N:literal, $function:expr) => {
            // SAFETY: each list has the result's bytes, and is the result or apart from it.
            unsafe { zip::<$T, $T, $T, $N>(w, x, out.cast(), bytes / size_of::<$T>(), |w, x| ($function(w, x), true)) }
        };
    }
    match size {
        1 => run!(u8, 32),
        2 => run!(u16, 32),
        4 => run!(u32, 16),
        8 => run!(u64, 8),
        16 => run!(u128, 1),
        _ => panic!("no integer has {size} bytes"),
    };
}
