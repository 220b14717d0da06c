//! Makes the command export the functions of `bqnffi.h`, so that the libraries that `•FFI` loads can call them.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux") {
        println!("cargo::rustc-link-arg-bins=-Wl,--export-dynamic-symbol=bqn_*,--export-dynamic-symbol=rasher_*");
    }
}
