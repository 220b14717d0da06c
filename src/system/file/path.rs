//! Paths, as strings. Joining and splitting never simplify them, since `a/..` need not be `.` if `a` is a link.

use std::path::PathBuf;

use rasher_value::error::{Result, bail};

use crate::system::Attempt;

fn text(path: PathBuf) -> Result<String> {
    path.into_os_string().into_string().or_else(|path| bail!("The path {path:?} is not valid UTF-8"))
}

pub fn with_slash(path: String) -> String {
    if path.ends_with('/') { path } else { path + "/" }
}

pub fn working_directory() -> Result<String> {
    text(std::env::current_dir().attempt("find the working directory")?).map(with_slash)
}

/// The absolute path with no links, `.` or `..`.
pub fn real(path: &str) -> Result<String> {
    text(std::fs::canonicalize(path).on_file("resolve", path)?)
}

pub fn join(base: &str, path: &str) -> String {
    match path {
        "" => base.into(),
        _ if base.is_empty() || path.starts_with('/') => path.into(),
        _ => with_slash(base.into()) + path,
    }
}

/// The absolute path of a file that a script in the directory `base` names.
pub fn resolve(base: Option<&str>, path: &str) -> Result<String> {
    let path = join(base.unwrap_or(""), path);
    Ok(if path.starts_with('/') { path } else { join(&working_directory()?, &path) })
}

/// The directory with its slash, which may be empty, and the name. Slashes after the name are dropped.
pub fn split(path: &str) -> (&str, &str) {
    match path.trim_end_matches('/') {
        "" => (path, ""),
        path => path.split_at(path.rfind('/').map_or(0, |slash| slash + 1)),
    }
}

/// The parent, the base name and the extension. Dots that start a name do not start an extension.
pub fn parts(path: &str) -> Result<[&str; 3]> {
    if path.is_empty() {
        bail!("𝕩 must be a path, but it is empty");
    }
    let (parent, name) = split(path);
    let dot = name.rfind('.').filter(|_| name.trim_start_matches('.').contains('.'));
    let (base, extension) = name.split_at(dot.unwrap_or(name.len()));
    Ok([if parent.is_empty() { "./" } else { parent }, base, extension])
}
