//! Scripts and data files as editors save them.
#![cfg(feature = "cli")]

mod common;

use common::Directory;

/// The text with each line ending, in each encoding.
fn saved_forms(text: &str) -> Vec<Vec<u8>> {
    let encodings = |text: String| {
        let marked = format!("\u{FEFF}{text}");
        let utf16 = |bytes: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(bytes).collect();
        [utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), marked.into_bytes(), text.into_bytes()]
    };
    [text.into(), text.replace('\n', "\r\n")].into_iter().flat_map(encodings).collect()
}

#[test]
fn a_script_runs_however_it_is_saved() {
    let directory = Directory::new();
    for script in saved_forms("#! /usr/bin/env bqn\ns ← \"é\n𝕩\"\n•Show {𝕩-@} s∾'\n'\n") {
        assert_eq!(directory.run(&script).output(), "⟨ 233 10 120169 10 ⟩\n");
        directory.write("module.bqn", script);
        assert_eq!(directory.run("•Import \"module.bqn\"").output(), "⟨ 233 10 120169 10 ⟩\n");
    }
}

#[test]
fn a_script_with_mixed_line_endings_keeps_its_strings() {
    assert_eq!(Directory::new().run("1\n•Show \"\r\n\"-@\r\n").output(), "⟨ 13 10 ⟩\n");
}

#[test]
fn lines_are_read_however_they_are_saved() {
    let directory = Directory::new();
    for data in saved_forms("12\n\né𝕩\n") {
        directory.write("data", data);
        assert_eq!(directory.run("•Show •FLines \"data\"").output(), "⟨ \"12\" ⟨⟩ \"é𝕩\" ⟩\n");
    }
}

#[test]
fn bad_text_is_an_error_that_says_where() {
    let directory = Directory::new();
    let faults: [(&[u8], &[&str]); 4] = [
        (b"1\n\"caf\xE9\"\n", &["UTF-8", "line 2", "0xE9"]),
        (b"\xFF\xFE1\0\n\0\0\xD81\0", &["UTF-16", "line 2", "0xD800"]),
        (b"\xFF\xFE1\0x", &["UTF-16", "line 1"]),
        (b"\xFF\xFE\0\0x\0\0\0", &["UTF-32"]),
    ];
    for (bytes, parts) in faults {
        directory.run(bytes).fails_with(&[parts, &["main.bqn"]].concat());
        directory.write("data.txt", bytes);
        directory.run("•FLines \"data.txt\"").fails_with(&[parts, &["data.txt"]].concat());
    }
}

#[test]
fn a_look_alike_character_is_named() {
    let directory = Directory::new();
    directory.run("1\u{A0}+2").fails_with(&["U+00A0"]);
    directory.run("•Out “a”").fails_with(&["U+201C"]);
}
