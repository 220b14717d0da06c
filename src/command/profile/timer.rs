//! A timer whose signal has a sampler take a sample.
//!
//! It follows the wall clock, so that waiting shows in a profile. Clocks of processor time fire only at the kernel's
//! ticks, which are too far apart.

use std::rc::Rc;
use std::sync::atomic::{AtomicPtr, Ordering};
use std::{io, mem, ptr};

use rasher_vm::sampler::Sampler;

static SAMPLER: AtomicPtr<Sampler> = AtomicPtr::new(ptr::null_mut());

/// Samples until it is dropped. There may be one at a time.
pub struct Timer {
    id: libc::timer_t,
    _sampler: Rc<Sampler>,
}

extern "C" fn on_signal(_: libc::c_int, info: *mut libc::siginfo_t, _: *mut libc::c_void) {
    // SAFETY: the system passes a valid `info`. The pointer is set only while a `Timer` holds the sampler. That
    // timer's signal goes to the sampler's thread, and is blocked while it is being handled.
    unsafe {
        if let Some(sampler) = SAMPLER.load(Ordering::SeqCst).as_ref().filter(|_| (*info).si_code == libc::SI_TIMER) {
            sampler.sample();
        }
    }
}

fn check(status: libc::c_int) -> io::Result<()> {
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

impl Timer {
    /// `rate` is in samples a second, and must be positive.
    pub fn start(sampler: Rc<Sampler>, rate: u32) -> io::Result<Timer> {
        assert!(SAMPLER.load(Ordering::SeqCst).is_null(), "there may be one timer at a time");
        let nanoseconds = 1_000_000_000 / i64::from(rate);
        let period = libc::timespec { tv_sec: nanoseconds / 1_000_000_000, tv_nsec: nanoseconds % 1_000_000_000 };
        // SAFETY: the event is valid when zeroed, and `Sampler::sample` is safe in a signal handler.
        unsafe {
            // The handler stays, as a signal may still be pending when the timer is deleted.
            crate::signals::handle(libc::SIGPROF, on_signal, libc::SA_RESTART)?;

            let mut event: libc::sigevent = mem::zeroed();
            (event.sigev_notify, event.sigev_signo) = (libc::SIGEV_THREAD_ID, libc::SIGPROF);
            event.sigev_notify_thread_id = libc::gettid();
            let mut id = ptr::null_mut();
            check(libc::timer_create(libc::CLOCK_MONOTONIC, &mut event, &mut id))?;
            SAMPLER.store(Rc::as_ptr(&sampler).cast_mut(), Ordering::SeqCst);
            let timer = Timer { id, _sampler: sampler };
            let schedule = libc::itimerspec { it_interval: period, it_value: period };
            check(libc::timer_settime(id, 0, &schedule, ptr::null_mut())).and(Ok(timer))
        }
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        SAMPLER.store(ptr::null_mut(), Ordering::SeqCst);
        // SAFETY: `start` made the timer, and nothing else deletes it.
        unsafe { libc::timer_delete(self.id) };
    }
}
