//! Names the library, and keeps it loaded: the compiler's thread may still be running when a host closes it.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux") {
        println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,librasher.so,-z,nodelete");
    }
}
