//! `librasher.so`. The functions are in the `rasher` crate, since the command has them too.
//!
//! This is a package of its own because a crate that is both an rlib and a cdylib gets no link-time optimization,
//! makes everything below it generate code twice, and is built in both forms by every Rust user.

extern crate rasher;
