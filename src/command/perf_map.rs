//! The file from which Linux `perf` learns the names of compiled code.

use std::fs::{self, File};
use std::io::Write;
use std::sync::OnceLock;

use rasher::internal::Result;

use crate::failure;

static MAP: OnceLock<File> = OnceLock::new();

/// Makes the file, and gives the function that adds a line to it.
pub fn open() -> Result<fn(&str)> {
    let path = format!("/tmp/perf-{}.map", std::process::id());
    // An earlier process may have had this number. Making the file anew follows no link that was put in its place.
    let _ = fs::remove_file(&path);
    // Under `perf record`, `cranelift-jit` appends to it too.
    let file = File::options().append(true).create_new(true).open(&path);
    let file = file.map_err(|error| failure(format_args!("write \"{path}\""), error))?;
    MAP.get_or_init(|| file);
    // A name that is lost is no reason to stop the program.
    Ok(|line| drop(MAP.get().map(|mut file| file.write_all(line.as_bytes()))))
}
