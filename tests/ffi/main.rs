//! `•FFI`, against a C library that the test builds.

#[path = "../common/mod.rs"]
mod common;

use common::Directory;

const PRELUDE: &str = "C ← \"library.so\"⊸•FFI\n";

fn with_library() -> Directory {
    let directory = Directory::new();
    directory.write("library.c", include_str!("library.c"));
    directory.shell("cc -shared -fPIC -o library.so library.c").output();
    directory
}

#[test]
fn cases() {
    let directory = with_library();
    for line in include_str!("cases.txt").lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        let check = match line.split_once(" % ").unwrap_or(("1", line)) {
            ("!", code) => format!("•Show {{𝕊: {code} ⋄ 0}}⎊1 @"),
            (expected, code) => format!("•Show ({expected}) {{𝕨≡𝕩 ? 1 ; 𝕩}} {{{code}}}"),
        };
        let outcome = directory.run(format!("{PRELUDE}{check}"));
        assert_eq!(outcome.stdout, "1\n", "{line}\n{}", outcome.stderr);
    }
}

#[test]
fn output_stays_in_order_with_that_of_c() {
    let script = "greet ← C \"\"‿\"greet\" ⋄ •Show 1 ⋄ Greet⟨⟩ ⋄ •Show 2 ⋄ Greet⟨⟩";
    assert_eq!(with_library().run(format!("{PRELUDE}{script}")).output(), "1\nfrom C\n2\nfrom C\n");
}

#[test]
fn errors_say_what_was_wrong() {
    let directory = with_library();
    let run = |script: &str| directory.run(format!("{PRELUDE}{script}"));
    run(r#"C ""‿"absent""#).fails_with(&["•FFI", "absent"]);
    run(r#"C ""‿"null"‿"{i8,q}""#).fails_with(&["{i8,q}", "at \"q}\""]);
    run(r#"f←C "i32"‿"subtract"‿"i32"‿"i32" ⋄ F 1‿2.5"#).fails_with(&["subtract", "Argument 1", "2.5", "i32"]);
}
