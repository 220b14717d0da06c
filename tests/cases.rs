//! The one-line cases in `tests/cases`, under each way of compiling them.
//!
//! A line is `expected % code`, `! % code` for code that must raise an error, or code that must give 1.
//! `CASES` may list other files to run.

#[path = "common/modes.rs"]
mod modes;

use std::fs;
use std::path::PathBuf;

use modes::Mode;

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\""))
}

/// What went wrong with a case, if anything did. Each has an empty directory as its `•path`.
fn fault(mode: Mode, line: &str) -> Option<String> {
    let (expected, code) = line.split_once('%').map_or(("1", line), |(expected, code)| (expected.trim(), code.trim()));
    let directory = tempfile::tempdir().unwrap();
    let run =
        format!("⟨{},\"case.bqn\",⟨⟩⟩ •BQN {}", quoted(&format!("{}/", directory.path().display())), quoted(code));
    let check = match expected {
        "!" => format!("{{𝕊: {run} ⋄ \"no error\"}}⎊\"\" @"),
        _ => format!("(•BQN {}) {{𝕨≡𝕩 ? \"\" ; \"gave \"∾•Fmt 𝕩}} {run}", quoted(expected)),
    };
    let verdict = mode.with_session(line, |session| match session.evaluate("case", &check) {
        Ok(verdict) => verdict.into_array().to_text().unwrap(),
        Err(error) => format!("raised {error}"),
    });
    (!verdict.is_empty()).then(|| format!("{line}\n    {verdict}"))
}

fn files() -> Vec<PathBuf> {
    if let Ok(paths) = std::env::var("CASES") {
        return paths.split_whitespace().map(PathBuf::from).collect();
    }
    let folder = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cases")).unwrap();
    folder.map(|file| file.unwrap().path()).collect()
}

fn run_all(mode: Mode) {
    let texts: Vec<String> = files().iter().map(|file| fs::read_to_string(file).unwrap()).collect();
    let lines: Vec<&str> =
        texts.iter().flat_map(|text| text.lines()).filter(|line| !line.is_empty() && !line.starts_with('#')).collect();
    let faults: Vec<String> = lines.iter().filter_map(|line| fault(mode, line)).collect();
    assert!(
        !lines.is_empty() && faults.is_empty(),
        "{} of {} cases failed:\n{}",
        faults.len(),
        lines.len(),
        faults.join("\n")
    );
}

#[test]
fn interpreted() {
    run_all(Mode::Off);
}

#[test]
fn compiled_when_hot() {
    run_all(Mode::Auto);
}

#[test]
fn compiled_at_once() {
    run_all(Mode::Always);
}

#[test]
fn compiled_with_failing_guards() {
    run_all(Mode::AlwaysFailing);
}

#[test]
fn fused() {
    run_all(Mode::Fused);
}
