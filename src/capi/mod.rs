//! The C API, which `include/bqnffi.h` documents.
//!
//! A `BQNV` has the bits of a `Value`. So a function that takes over its argument has a `Value` parameter, and one
//! that only looks at it has a `Borrowed` one. The caller vouches for each handle and pointer. A value of the wrong
//! type is an error, though, which `errors` deals with.

mod arrays;
mod calls;
mod errors;
mod interrupts;
mod runtime;
mod values;

use std::mem::ManuallyDrop;

use rasher_value::Value;
pub use runtime::{lend, watch_thread};

type Borrowed = ManuallyDrop<Value>;
