//! Rasher, a runtime for the array language BQN.

mod session;
mod system;

/// What the `bqn` command and the tests use. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use rasher_core::error::{Cause, Error, Result};
    pub use rasher_core::format::display;
    pub use rasher_core::value::Value;
    pub use rasher_core::vm::Vm;

    pub use crate::session::Session;
}
