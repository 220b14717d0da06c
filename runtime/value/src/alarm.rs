//! Stopping a run: on the host's request, at a deadline, or for lack of memory.
//!
//! Compiled code holds the address of the word that it polls, and a function may outlive its `Vm` or be called by
//! another. So all the `Vm`s of a thread share one signal, which stays raised while any trigger has fired.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Release, SeqCst};
use std::sync::atomic::{AtomicU8, AtomicUsize};

use crate::signal::Signal;

struct Alarm {
    signal: Signal,
    /// The triggers that have fired and are not yet disarmed.
    causes: AtomicUsize,
}

thread_local! {
    static ALARM: Arc<Alarm> = Arc::new(Alarm { signal: Signal::default(), causes: AtomicUsize::new(0) });
}

/// The signal that this thread's triggers raise.
pub fn signal() -> Signal {
    ALARM.with(|alarm| alarm.signal.clone())
}

const IDLE: u8 = 0;
const ARMED: u8 = 1;
const FIRING: u8 = 2;
const FIRED: u8 = 3;

/// One reason to stop. The thread that made it arms and disarms it, and any thread may fire it.
pub struct Trigger {
    alarm: Arc<Alarm>,
    state: AtomicU8,
}

impl Default for Trigger {
    fn default() -> Trigger {
        Trigger { alarm: ALARM.with(Arc::clone), state: AtomicU8::new(IDLE) }
    }
}

impl Trigger {
    /// It must not be armed already.
    #[inline]
    pub fn arm(&self) {
        self.state.store(ARMED, Release);
    }

    /// The signal that it raises.
    #[inline]
    pub fn signal(&self) -> &Signal {
        &self.alarm.signal
    }

    /// Stops the run if the trigger is armed, and tells whether it is. It is safe in a signal handler.
    pub fn fire(&self) -> bool {
        if let Err(state) = self.state.compare_exchange(ARMED, FIRING, SeqCst, SeqCst) {
            return state != IDLE;
        }
        self.alarm.causes.fetch_add(1, SeqCst);
        self.alarm.signal.raise();
        self.state.store(FIRED, SeqCst);
        true
    }

    /// Takes back the trigger's effect, and tells whether it had fired.
    #[inline]
    pub fn disarm(&self) -> bool {
        let has_fired = self.state.compare_exchange(ARMED, IDLE, SeqCst, SeqCst).is_err_and(|state| state != IDLE);
        if has_fired {
            self.withdraw();
        }
        has_fired
    }

    #[cold]
    fn withdraw(&self) {
        while self.state.load(SeqCst) == FIRING {
            std::thread::yield_now();
        }
        self.state.store(IDLE, SeqCst);
        self.alarm.causes.fetch_sub(1, SeqCst);
        self.alarm.signal.clear();
        if self.alarm.causes.load(SeqCst) > 0 {
            self.alarm.signal.raise();
        }
    }
}
