//! Running code in this process, under each way of compiling it.
#![allow(dead_code, reason = "each test uses a part")]

use rasher::internal::Session;
use rasher_core::value::{cycles, heap};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    Off,
    Auto,
    Always,
    /// As `Auto`, with guards that fail at random.
    AutoFailing,
    /// As `Always`, with guards that fail at random.
    AlwaysFailing,
}

impl Mode {
    pub const ALL: [Mode; 5] = [Mode::Off, Mode::Auto, Mode::Always, Mode::AutoFailing, Mode::AlwaysFailing];

    #[cfg(feature = "jit")]
    pub fn options(self) -> rasher_jit::Options {
        rasher_jit::Options {
            is_eager: matches!(self, Mode::Always | Mode::AlwaysFailing),
            fails_guards: matches!(self, Mode::AutoFailing | Mode::AlwaysFailing),
            waits: true,
            ..Default::default()
        }
    }

    /// Runs `body` with a new session, and checks that no object outlives that. `context` goes in the message.
    pub fn with_session<T>(self, context: &str, body: impl FnOnce(&mut Session) -> T) -> T {
        rasher_core::stack::enter(|| {
            let (before, mut session) = (heap::live_objects(), Session::new());
            #[cfg(feature = "jit")]
            if self != Mode::Off {
                session.vm_mut().set_compiler(std::rc::Rc::new(rasher_jit::Jit::new(self.options())));
            }
            let result = body(&mut session);
            drop(session);
            cycles::collect();
            assert_eq!(heap::live_objects(), before, "objects leaked in mode {self:?} by\n{context}");
            result
        })
    }
}
