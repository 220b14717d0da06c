//! Working memory that is written before it is read, and so is not worth clearing.

use std::mem::MaybeUninit;

use bytemuck::Pod;

/// The compiler must assume that the memory has been written, which makes its bytes arbitrary instead of undefined.
#[inline(always)]
fn freeze<T>(data: *mut T) {
    // SAFETY: the assembly is empty.
    unsafe { std::arch::asm!("/* {0} */", in(reg) data, options(nostack, preserves_flags)) }
}

/// Room on the stack for `N` elements.
#[repr(align(64))]
pub struct Scratch<T, const N: usize>(MaybeUninit<[T; N]>);

impl<T: Pod, const N: usize> Scratch<T, N> {
    #[inline(always)]
    pub fn new() -> Self {
        Scratch(MaybeUninit::uninit())
    }

    /// The first elements. They are arbitrary until they are written.
    #[inline(always)]
    pub fn first(&mut self, count: usize) -> &mut [T] {
        let data = self.0.as_mut_ptr();
        freeze(data);
        // SAFETY: any bits are valid for `T`.
        let all = unsafe { &mut *data };
        &mut all[..count]
    }
}

/// A list of arbitrary elements.
#[inline]
pub fn arbitrary<T: Pod>(length: usize) -> Vec<T> {
    let mut list = Vec::with_capacity(length);
    freeze(list.as_mut_ptr());
    // SAFETY: there is room, and any bits are valid for `T`.
    unsafe { list.set_len(length) };
    list
}

/// Runs `body` on arbitrary elements, which are on the stack if they are few.
#[inline(always)]
pub fn with_scratch<T: Pod, R>(length: usize, body: impl FnOnce(&mut [T]) -> R) -> R {
    const FEW: usize = 512;
    let mut few = Scratch::<T, FEW>::new();
    let mut many;
    body(if length <= FEW {
        few.first(length)
    } else {
        many = arbitrary(length);
        &mut many
    })
}
