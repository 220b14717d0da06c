//! Calling a function on another stack, and remembering where this one was left.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::thread::LocalKey;

/// Runs `body` with its frames below the address `top`. Meanwhile `left` holds such an address for the current stack.
///
/// # Safety
/// `top` must be aligned to 16 bytes, with room below it that nothing else uses.
#[inline]
pub unsafe fn run_at<T>(top: usize, left: &'static LocalKey<Cell<usize>>, body: impl FnOnce() -> T) -> T {
    // Only pointers pass between the stacks: copying anything wider stalls on the stores that have just made it.
    let (mut body, mut result, mut panic) = (Some(body), None, None);
    let mut run = || {
        if let Err(payload) = catch_unwind(AssertUnwindSafe(|| result = body.take().map(|body| body()))) {
            panic = Some(payload);
        }
    };
    left.with(|left| {
        let outer = left.get();
        // SAFETY: the caller's promise, and no panic leaves the closure.
        unsafe { call_at(top, left, &mut run) };
        left.set(outer);
    });
    result.unwrap_or_else(|| resume_unwind(panic.expect("the body returned or panicked")))
}

/// `psm` does not tell where it left the old stack. An estimate would do for the processor, but valgrind takes a frame
/// that is not right below the last one for an invalid write.
///
/// # Safety
/// As for `run_at`, and `run` must not unwind.
#[cfg(target_arch = "x86_64")]
#[inline]
unsafe fn call_at<F: FnMut()>(top: usize, left: &Cell<usize>, run: &mut F) {
    unsafe extern "sysv64" fn call<F: FnMut()>(run: *mut ()) {
        // SAFETY: it is the closure that `call_at` has borrowed.
        unsafe { (*run.cast::<F>())() }
    }

    /// The directives let a backtrace go on into the old stack.
    #[unsafe(naked)]
    unsafe extern "sysv64" fn switch(
        run: *mut (),
        call: unsafe extern "sysv64" fn(*mut ()),
        top: usize,
        left: *mut usize,
    ) {
        std::arch::naked_asm!(
            ".cfi_startproc",
            "push rbp",
            ".cfi_def_cfa_offset 16",
            ".cfi_offset rbp, -16",
            "mov rbp, rsp",
            ".cfi_def_cfa_register rbp",
            "mov [rcx], rsp",
            "mov rsp, rdx",
            "call rsi",
            "mov rsp, rbp",
            "pop rbp",
            ".cfi_def_cfa rsp, 8",
            "ret",
            ".cfi_endproc",
        )
    }

    // SAFETY: the caller's promise.
    unsafe { switch(std::ptr::from_mut(run).cast(), call::<F>, top, left.as_ptr()) }
}

/// # Safety
/// As for `run_at`, and `run` must not unwind.
#[cfg(not(target_arch = "x86_64"))]
#[inline(never)]
unsafe fn call_at<F: FnMut()>(top: usize, left: &Cell<usize>, run: &mut F) {
    /// More than the frames of `psm` take on the old stack.
    const MARGIN: usize = 2048;
    left.set((psm::stack_pointer().addr() - MARGIN) & !15);
    // SAFETY: the caller's promise. The size serves only to find the top.
    unsafe { psm::on_stack(std::ptr::with_exposed_provenance_mut(top - MARGIN), MARGIN, run) }
}
