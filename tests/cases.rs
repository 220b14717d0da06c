//! The one-line cases in `tests/cases`, under each way of compiling them.
//!
//! A line is `expected % code`, `! % code` for code that must raise an error, or code that must give 1.
//! The error must come from the last statement, and not be one that a slip of the pen would give. A case that is about
//! such an error has part of the message after its `!`. `CASES` may list other files to run.

#[path = "common/modes.rs"]
mod modes;

use std::fs;
use std::path::PathBuf;

use modes::Mode;
use rasher_value::error::Error;

/// What the runtime says of a misspelt name, in lower case.
const MISSPELLINGS: [&str; 4] = ["undefined name", "has no field", "system value", "cannot use"];

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\""))
}

/// Where the last statement of a case starts.
fn last_statement(code: &str) -> usize {
    let (mut start, mut depth, mut characters) = (0, 0, code.char_indices());
    while let Some((at, character)) = characters.next() {
        match character {
            '"' => _ = characters.find(|&(_, character)| character == '"'),
            '\'' => _ = characters.nth(1),
            '(' | '{' | '⟨' | '[' => depth += 1,
            ')' | '}' | '⟩' | ']' => depth -= 1,
            '⋄' if depth == 0 => start = at,
            _ => {}
        }
    }
    start
}

/// Whether an error is the one that a case is about.
fn is_intended(error: &Error, code: &str, reason: &str) -> bool {
    let message = error.to_string();
    if !error.is_catchable() || !reason.is_empty() {
        return error.is_catchable() && message.contains(reason);
    }
    let is_syntax = error.trace().first().is_some_and(|place| {
        let compiled = rasher_frontend::compile(&place.source.text, &Default::default());
        compiled.is_err_and(|fault| fault.message == message)
    });
    let is_misspelling = MISSPELLINGS.iter().any(|words| message.to_lowercase().contains(words));
    // A trace that has been cut short does not reach the statement.
    let statement = error.trace().iter().rfind(|place| place.source.text == code).filter(|_| error.omitted() == 0);
    !is_syntax && !is_misspelling && statement.is_none_or(|place| place.start >= last_statement(code))
}

/// What went wrong with a case, if anything did. Each has an empty directory as its `•path`.
fn fault(mode: Mode, line: &str) -> Option<String> {
    let (expected, code) = line.split_once('%').map_or(("1", line), |(expected, code)| (expected.trim(), code.trim()));
    let directory = tempfile::tempdir().unwrap();
    let run =
        format!("⟨{},\"case.bqn\",⟨⟩⟩ •BQN {}", quoted(&format!("{}/", directory.path().display())), quoted(code));
    let verdict = mode.with_session(line, |session| match expected.strip_prefix('!') {
        Some(reason) => match session.evaluate("case", &run) {
            Ok(_) => "no error".into(),
            Err(error) if is_intended(&error, code, reason.trim()) => String::new(),
            Err(error) => format!("raised another error than it is about: {error}"),
        },
        None => {
            let check = format!("(•BQN {}) {{𝕨≡𝕩 ? \"\" ; \"gave \"∾•Fmt 𝕩}} {run}", quoted(expected));
            match session.evaluate("case", &check) {
                Ok(verdict) => verdict.into_array().to_text().unwrap(),
                Err(error) => format!("raised {error}"),
            }
        }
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

#[test]
fn a_case_may_not_fail_by_a_typo() {
    for code in ["1‿2+(1‿2‿3", "a←1‿2 ⋄ b+1‿2‿3", "•Tpye 1", "•math.Sni 'a'", "•BQN \"1+\"", "a←1+'a'+'b' ⋄ 3⊑a"]
    {
        let verdict = fault(Mode::Off, &format!("! % {code}"));
        assert!(verdict.is_some_and(|verdict| verdict.contains("another error")), "{code}");
    }
    assert_eq!(fault(Mode::Off, "! % a←'⋄' ⋄ {3⊑𝕩 ⋄ \"⋄\"} a"), None);
    assert_eq!(fault(Mode::Off, "! Undefined name b % a←1 ⋄ b"), None);
    assert!(fault(Mode::Off, "! Undefined name a % a←1 ⋄ b").is_some());
}
