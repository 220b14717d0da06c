//! Runs the examples in `README.md` and `docs/`. Each fenced block has a process and a directory of its own.
//!
//! | Block | What must hold |
//! |---|---|
//! | `bqn`, starting with three spaces | Lines that start so are REPL input, and the rest is what it prints, errors included. |
//! | Any other `bqn` | It runs as a script without an error. |
//! | `console` | Lines that start with `$ ` are shell commands, and the rest is what they print. |
//!
//! An input goes on for as long as it has a bracket open. If nothing is shown under it, it may have any result. In
//! what is printed, `…` stands for any text in a line, or alone for any lines.
#![cfg(feature = "cli")]

mod common;

use std::fs;
use std::path::Path;

use common::{BQN, Directory};

const PROMPT: &str = "   ";

/// Whether a list fits a pattern, in which a wildcard stands for any run of items.
fn fits<T>(pattern: &[T], items: &[T], is_wild: &impl Fn(&T) -> bool, agree: &impl Fn(&T, &T) -> bool) -> bool {
    match (pattern, items) {
        ([first, rest @ ..], _) if is_wild(first) => {
            (0..=items.len()).any(|at| fits(rest, &items[at..], is_wild, agree))
        }
        ([first, rest @ ..], [item, items @ ..]) => agree(first, item) && fits(rest, items, is_wild, agree),
        _ => pattern.is_empty() && items.is_empty(),
    }
}

fn compare(expected: &[&str], printed: &str) -> Result<(), String> {
    let characters = |line: &str| line.trim_end().chars().collect::<Vec<_>>();
    let agree = |own: &&str, line: &&str| fits(&characters(own), &characters(line), &|&c| c == '…', &char::eq);
    let lines: Vec<&str> = printed.lines().collect();
    if fits(expected, &lines, &|&line| line == "…", &agree) { Ok(()) } else { Err(format!("it printed:\n{printed}")) }
}

/// How many more brackets a line opens than it closes, outside of literals and comments.
fn opened(line: &str) -> i32 {
    let (mut count, mut characters) = (0, line.chars());
    while let Some(character) = characters.next() {
        match character {
            '#' => break,
            '"' => _ = characters.find(|&c| c == '"'),
            '\'' => _ = characters.nth(1),
            '{' | '⟨' | '[' => count += 1,
            '}' | '⟩' | ']' => count -= 1,
            _ => {}
        }
    }
    count
}

/// A line of output that starts like an input, as in the box of an array, is told apart by its first character.
fn is_input(line: &str) -> bool {
    line.strip_prefix(PROMPT).is_some_and(|rest| !rest.is_empty() && !rest.starts_with([' ', '┘', '─', '━']))
}

fn check_transcript(block: &str) -> Result<(), String> {
    let (mut input, mut expected, mut lines) = (String::new(), Vec::new(), block.lines().peekable());
    while let Some(line) = lines.next() {
        if !is_input(line) {
            expected.push(line);
            continue;
        }
        let (mut code, mut open) = (line[PROMPT.len()..].to_string(), opened(line));
        while let Some(line) = (open > 0).then(|| lines.next()).flatten() {
            (code, open) = (code + "\n" + line, open + opened(line));
        }
        if !code.starts_with(')') && lines.peek().is_none_or(|line| is_input(line)) {
            code.insert_str(0, ")r ");
        }
        input += &format!(")escaped \"{}\"\n", code.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"));
    }
    let directory = Directory::new();
    directory.write("input", input);
    compare(&expected, &directory.shell("$BQN -s < input 2>&1").stdout)
}

fn check_script(block: &str) -> Result<(), String> {
    let outcome = Directory::new().run(block);
    if outcome.status == Some(0) { Ok(()) } else { Err(outcome.stderr) }
}

fn check_console(block: &str) -> Result<(), String> {
    let commands: Vec<&str> = block.lines().filter_map(|line| line.strip_prefix("$ ")).collect();
    let expected: Vec<&str> = block.lines().filter(|line| !line.starts_with("$ ")).collect();
    let bin = Path::new(BQN).parent().unwrap().display();
    compare(
        &expected,
        &Directory::new().shell(&format!("PATH='{bin}':$PATH; exec 2>&1\n{}", commands.join("\n"))).stdout,
    )
}

/// The outcome of each example in a page, with the number of its first line.
fn check_page(page: &str) -> Vec<(usize, Result<(), String>)> {
    let (mut outcomes, mut lines) = (Vec::new(), page.lines().zip(1..));
    while let Some((language, number)) = lines.find_map(|(line, number)| Some((line.strip_prefix("```")?, number))) {
        let block: String =
            lines.by_ref().take_while(|(line, _)| *line != "```").flat_map(|(line, _)| [line, "\n"]).collect();
        outcomes.push((
            number,
            match language {
                "bqn" if block.starts_with(PROMPT) => check_transcript(&block),
                "bqn" => check_script(&block),
                "console" => check_console(&block),
                _ => continue,
            },
        ));
    }
    outcomes
}

#[cfg(all(feature = "jit", feature = "ffi"))]
#[test]
fn the_examples_in_the_manual_hold() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let pages =
        fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path()).chain([root.join("README.md")]);
    let (mut count, mut failures) = (0, String::new());
    for path in pages.filter(|path| path.extension().is_some_and(|extension| extension == "md")) {
        for (line, outcome) in check_page(&fs::read_to_string(&path).unwrap()) {
            count += 1;
            failures.extend(outcome.err().map(|fault| format!("{}:{line}: {fault}\n", path.display())));
        }
    }
    assert!(count > 0 && failures.is_empty(), "{failures}");
}

#[test]
fn wrong_examples_are_caught() {
    let blocks = [
        ("bqn\n   a ← {\n  𝕩+1\n} 1\n2\n   ↕5\n⟨ 0 … 4 ⟩", true),
        ("bqn\n   1+1\n3", false),
        ("bqn\n   a←1\n   a\n1", true),
        ("bqn\n   !0", false),
        ("bqn\n!1", true),
        ("bqn\n!0", false),
        ("console\n$ bqn -p 1 -p 2 -p 3\n1\n…", true),
        ("console\n$ bqn -p 1\n2", false),
    ];
    let page: String = blocks.iter().map(|(block, _)| format!("```{block}\n```\n```sh\nfalse\n```\n")).collect();
    let verdicts: Vec<bool> = check_page(&page).iter().map(|(_, outcome)| outcome.is_ok()).collect();
    assert_eq!(verdicts, blocks.map(|(_, holds)| holds));
}
