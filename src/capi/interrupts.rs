//! Stopping a thread's runs from outside.

use std::sync::Arc;

use rasher_value::alarm::Trigger;

use super::errors::checked;
use super::runtime;

/// C's `RasherInterrupter *`, which may be null.
type Handle = Option<Box<Arc<Trigger>>>;

#[unsafe(no_mangle)]
extern "C" fn rasher_makeInterrupter() -> Handle {
    checked("rasher_makeInterrupter", || Ok(Some(Box::new(runtime::world()?.trigger.clone()))))
}

#[unsafe(no_mangle)]
extern "C" fn rasher_interrupt(interrupter: Option<&Arc<Trigger>>) -> bool {
    interrupter.is_some_and(|trigger| trigger.fire())
}

#[unsafe(no_mangle)]
extern "C" fn rasher_freeInterrupter(_: Handle) {}
