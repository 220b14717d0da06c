//! `•FFI` and the C API, against a C library and a C host that the tests build.
#![cfg(all(feature = "cli", feature = "ffi"))]

#[path = "../common/mod.rs"]
mod common;

use common::Directory;

const PRELUDE: &str = "C ← \"library.so\"⊸•FFI\n";

const HEADER: &str = include_str!("../../include/bqnffi.h");

fn with_header() -> Directory {
    let directory = Directory::new();
    directory.write("bqnffi.h", HEADER);
    directory
}

fn with_host() -> Directory {
    linked(include_str!("host.c"), "-o host")
}

/// A directory in which C source has been built with librasher.so.
fn linked(source: &str, flags: &str) -> Directory {
    let (directory, test) = (with_header(), std::env::current_exe().unwrap());
    // Cargo builds librasher.so beside the tests. The old kind of path wins over the one that Cargo sets, which may
    // lead to the library of an earlier `cargo build`.
    let libraries = test.parent().unwrap().display();
    directory.write("host.c", source);
    let link = format!("-L'{libraries}' -Wl,--disable-new-dtags,-rpath,'{libraries}' -l:librasher.so -pthread");
    directory.shell(&format!("cc -std=c99 -Wall -Wextra -Werror -g {flags} host.c {link}")).output();
    directory
}

fn with_library() -> Directory {
    let directory = with_header();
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
fn output_stays_in_order_through_callbacks() {
    let script = r#"announced ← C "a"‿"announced"‿">a" ⋄ show ← Announced •show ⋄ •Show 1 ⋄ Show 2 ⋄ •Show 3"#;
    assert_eq!(with_library().run(format!("{PRELUDE}{script}")).output(), "1\nbefore\n2\nafter\n3\n");
}

#[test]
fn output_stays_in_order_with_that_of_code_that_c_evaluates() {
    let script = r#"f ← C "a"‿"evaluate"‿">*u8:c8" ⋄ show ← F •ToUTF8 "•Show"∾@ ⋄ •Show 1 ⋄ Show 2 ⋄ •Show 3"#;
    assert_eq!(with_library().run(format!("{PRELUDE}{script}")).output(), "1\n2\n3\n");
}

#[test]
fn values_that_pass_through_c_are_freed() {
    let directory = with_library();
    for (types, argument, result) in [
        (r#""{a,u64}"‿"same_tagged"‿">{a,u64}""#, "v‿1", "v‿1"),
        (r#""&"‿"keep_all"‿">&[1]a""#, "⟨⟨v⟩,⟨v⟩⟩", "⟨⟨v⟩,⟨v⟩⟩"),
        // An argument does not fit, and then the result.
        (r#""{a,u64}"‿"same_tagged"‿">{a,u64}""#, "v‿0.5", "'e'"),
        (r#""{a,u64}"‿"same_tagged"‿">{a,i64}""#, "v‿¯1", "'e'"),
    ] {
        let calls = format!("•Show +´{{v←𝕩+0.5+↕1e5 ⋄ ({result})≡F⎊'e' {argument}}}¨↕100");
        directory.write("main.bqn", format!("{PRELUDE}f ← C {types} ⋄ {calls}"));
        assert_eq!(directory.shell("$BQN -M 20 main.bqn").output(), "100\n", "{types} {argument}");
    }
}

#[test]
fn a_host_calls_every_function_and_is_clean_under_valgrind() {
    let directory = with_host();
    let imported = directory.shell("nm --undefined-only host").output();
    let declarations = HEADER.lines().filter(|line| line.starts_with("BQN_EXP"));
    for name in declarations.map(|line| line.split('(').next().unwrap().rsplit([' ', '*']).next().unwrap()) {
        assert!(imported.split_whitespace().any(|symbol| symbol == name), "host.c does not call {name}");
    }
    assert_eq!(directory.shell("./host").output(), "done\n");
    // The compiler's thread may not have ended, and its own blocks are then "possibly lost".
    let leaks = "--leak-check=full --show-leak-kinds=definite,indirect --errors-for-leak-kinds=definite,indirect";
    assert_eq!(directory.shell(&format!("valgrind -q --error-exitcode=9 {leaks} ./host")).output(), "done\n");
}

#[cfg(feature = "jit")]
#[test]
fn a_child_of_fork_has_threads_and_random_numbers_of_its_own() {
    let directory = linked(include_str!("fork.c"), "-o host");
    let has_cores = std::thread::available_parallelism().unwrap().get() > 1;
    assert_eq!(directory.shell(&format!("./host {has_cores}")).output(), "done\n");
    assert_eq!(directory.read("log"), "parent child");
}

#[test]
fn node_can_be_called_back() {
    let directory = linked(include_str!("node.c"), "-shared -fPIC -o addon.node");
    directory.write("main.js", include_str!("node.js"));
    assert_eq!(directory.shell("node main.js").output(), "done\n");
}

#[test]
fn an_error_ends_a_host_that_does_not_keep_errors() {
    let directory = with_host();
    directory.shell("./host '3⊑↕2'").fails_with(&["⊑", "3"]);
    directory.shell("./host '@'").fails_with(&["bqn_toF64", "a number"]);
    assert_eq!(directory.shell("./host '•Exit 5 ⋄ 6'").status, Some(5));
}

#[test]
fn a_child_that_ignores_its_input_does_not_end_a_host() {
    let command = r#"./host '⊑{stdin⇐1e6⥊"a"} •SH "sh"‿"-c"‿"exec <&-; sleep 0.1; exit 4"'"#;
    assert_eq!(with_host().shell(command).status, Some(4));
}

#[test]
fn errors_say_what_was_wrong() {
    let directory = with_library();
    let run = |script: &str| directory.run(format!("{PRELUDE}{script}"));
    run(r#"C ""‿"absent""#).fails_with(&["•FFI", "absent"]);
    run(r#"C ""‿"null"‿"{i8,q}""#).fails_with(&["{i8,q}", "at \"q}\""]);
    run(r#"f←C "i32"‿"subtract"‿"i32"‿"i32" ⋄ F 1‿2.5"#).fails_with(&["subtract", "Argument 1", "2.5", "i32"]);
}
