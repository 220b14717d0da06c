//! The `bqn` process: its arguments, streams, children and exit.
#![cfg(feature = "cli")]

mod common;

use common::Directory;

#[test]
fn a_script_knows_its_state() {
    let directory = Directory::new();
    std::fs::create_dir(directory.path("sub")).unwrap();
    directory.write("sub/s.bqn", "•Show ⟨•wdpath∾⁼•path, •name, •args, •GetEnv \"GREETING\"⟩");
    let output = directory.shell("GREETING=hé \"$BQN\" sub/../sub/s.bqn -e 'b c'").output();
    assert_eq!(output, "⟨ \"sub/\" \"s.bqn\" ⟨ \"-e\" \"b c\" ⟩ \"hé\" ⟩\n");
}

#[test]
fn exit_flushes_and_cannot_be_caught() {
    let directory = Directory::new();
    let outcome = directory.run("h←\"write\" •file.Open \"f\" ⋄ {𝕊:h} ⋄ h.WriteChars •Out \"a\" ⋄ •Exit⎊•Show 3");
    assert_eq!((outcome.status, &*outcome.stdout, &*directory.read("f")), (Some(3), "a\n", "a"));
    assert_eq!(directory.run("•Exit 'a' ⋄ •Show 1").output(), "");
}

#[test]
fn output_stays_in_order() {
    let directory = Directory::new();
    directory.write(
        "s.bqn",
        r#"•Out "1" ⋄ •Err "2" ⋄ •term.OutRaw "3" ⋄ •term.ErrRaw "4" ⋄ "/dev/stdout" •FChars "5"
           •SH "sh"‿"-c"‿"printf 6 >>log" ⋄ •Show 7 ⋄ "8"!0"#,
    );
    assert_eq!(directory.shell("\"$BQN\" s.bqn >>log 2>&1").status, Some(1));
    assert!(directory.read("log").starts_with("1\n2\n34567\nError: 8\n"));
}

#[test]
fn a_closed_pipe_ends_the_program_quietly() {
    let directory = Directory::new();
    assert_eq!(directory.shell("$BQN -e '•Show⎊0•_while_ 1 7' | head -n 1").output(), "7\n");
    assert_eq!(directory.shell("yes 7 2> /dev/null | $BQN -s | head -n 1").output(), "7\n");
}

#[test]
#[cfg(target_os = "linux")]
fn lost_output_is_an_error() {
    let directory = Directory::new();
    directory.shell("$BQN -p 1 >/dev/full").fails_with(&["No space"]);
    directory.shell("$BQN -e '•Show⎊0 1 ⋄ •Delay⎊0 0' >/dev/full").fails_with(&["output could not be written"]);
}

#[test]
#[cfg(target_os = "linux")]
fn what_an_open_file_could_not_write_is_reported_once() {
    let directory = Directory::new();
    let run = |code: &str| directory.run(format!(r#"h←"write" •file.Open "/dev/full" ⋄ h.WriteChars "a" ⋄ {code}"#));
    for code in ["0", "{𝕊: h}", "•Exit 0", "•Delay⎊0 0 ⋄ h"] {
        let outcome = run(code);
        assert_eq!(outcome.stderr.matches("Error").count(), 1, "{outcome:?}");
        outcome.fails_with(&["/dev/full", "No space"]);
    }
    assert_eq!(run("•Show h.Flush⎊1 0 ⋄ •Delay 0 ⋄ •Show h.Close⎊2 0").output(), "1\n2\n");
}

#[test]
fn a_file_that_is_standard_output_stays_so_when_it_is_written() {
    let command = r#"echo old > log; $BQN -e '"log" •FChars "new "' -p 1 >> log; cat log"#;
    assert_eq!(Directory::new().shell(command).output(), "new 1\n");
}

#[test]
fn dead_cycles_give_up_their_files_when_there_are_too_many() {
    let directory = Directory::new();
    let uses = [
        r#"•FChars "f""#,
        r#""g" •FChars "a""#,
        r#"•file.MapBytes "f""#,
        r#"•file.List ".""#,
        r#"•file.Remove "h" •file.Copy "f""#,
        r#"•file.RemoveDir •file.CreateDir "d""#,
        r#"•SH ⟨"true"⟩"#,
    ];
    directory.write("f", "a");
    for code in uses {
        directory.write("main.bqn", format!(r#"•Show ≠{{𝕊: h←•file.Open "f" ⋄ F←{{𝕊: f‿h}} ⋄ F↩F ⋄ {code} ⋄ 0}}¨↕60"#));
        assert_eq!(directory.shell("ulimit -n 20; $BQN main.bqn").output(), "60\n", "{code}");
    }
}

#[test]
fn a_mapped_file_that_another_process_shortens_is_named() {
    let script = r#"m←•file.MapBytes "data" •FBytes 1e7⥊"a" ⋄ •SH "sh"‿"-c"‿": > data" ⋄ •Show +´m='a'"#;
    let directory = Directory::new();
    directory.run(script).fails_with(&["•file.MapBytes", "/data\"", "shortened"]);
    assert_eq!(directory.run(r#"•SH "sh"‿"-c"‿"kill -BUS $PPID" ⋄ •Delay 60"#).status, None);
}

#[test]
fn the_rest_of_standard_input_is_within_the_memory_limit() {
    let command =
        r#"yes 2> /dev/null | head -c 50000000 2> /dev/null | $BQN -M 5 -e '•GetLine@ ⋄ •FBytes "/dev/stdin"'"#;
    Directory::new().shell(command).fails_with(&["Out of memory"]);
}

#[test]
fn a_child_has_a_status_even_if_the_parent_ignored_children() {
    let command = r#"env --ignore-signal=CHLD "$BQN" -p '⊑•SH "sh"‿"-c"‿"exit 3"'"#;
    assert_eq!(Directory::new().shell(command).output(), "3\n");
}

#[test]
fn input_can_be_read_in_any_mix_of_ways() {
    let directory = Directory::new();
    let show = |code: &str, input: &str| directory.run_with_input(format!("•Show {code}"), input.as_bytes()).output();
    assert_eq!(show("•GetLine¨↕4", "\u{FEFF}a\r\n\né"), "⟨ \"a\" ⟨⟩ \"é\" @ ⟩\n");
    assert_eq!(show("•FLines \"/dev/stdin\"", "a\nb\n"), "⟨ \"a\" \"b\" ⟩\n");
    assert_eq!(show("⟨•GetLine@,•FLines \"/dev/stdin\"⟩", "a\nb\n"), "⟨ \"a\" ⟨ \"b\" ⟩ ⟩\n");
    assert_eq!(show("⟨•term.RawMode 1,•term.CharB@,•term.CharN@,•term.CharB@⟩", "𝕩b"), "⟨ 1 '𝕩' 'b' 0 ⟩\n");
    assert_eq!(show("≠∘•GetLine¨↕2", &format!("{}\nbc\n", "é".repeat(100_000))), "⟨ 100000 2 ⟩\n");
    directory.run_with_input("•GetLine@", b"\xFF\n").fails_with(&["•GetLine", "UTF-8"]);
}

#[test]
fn a_child_with_much_input_and_output_does_not_stall() {
    let directory = Directory::new();
    let run = |command: &str| directory.run(format!("•Show ≠¨1↓{{stdin⇐3e6⥊\"ab\"}} •SH \"sh\"‿\"-c\"‿\"{command}\""));
    assert_eq!(run("head -c 2000000 /dev/zero >&2; cat").output(), "⟨ 3000000 2000000 ⟩\n");
    assert_eq!(run("true").output(), "⟨ 0 0 ⟩\n");
    assert_eq!(run("exec wc -c > count 2>&1").output(), "⟨ 0 0 ⟩\n");
    assert_eq!(directory.read("count").trim(), "3000000");
}

#[test]
fn a_write_that_runs_out_of_space_leaves_the_old_contents() {
    let directory = Directory::new();
    directory.write("single", "old");
    directory.write("linked", "old");
    std::fs::hard_link(directory.path("linked"), directory.path("link")).unwrap();
    for name in ["single", "linked", "new"] {
        let command = format!("trap '' XFSZ; ulimit -f 1; \"$BQN\" -e '\"{name}\" •FChars 1e5⥊\"a\"'");
        directory.shell(&command).fails_with(&[name, "too large"]);
    }
    assert_eq!(directory.shell("ls -A; cat single linked").output(), "link\nlinked\nsingle\noldold");
}

#[test]
fn the_limits_of_a_shell_give_errors() {
    let directory = Directory::new();
    let fill = "{𝕊: a←⟨⟩ ⋄ {a∾↩<↕1e3 ⋄ 𝕩}•_while_ 1 0}⎊2 @";
    let command = format!("ulimit -v 1000000; \"$BQN\" -p '⟨{{1+𝕊𝕩}}⎊1 0, {fill}, ↕⎊3 1e9⟩'");
    assert_eq!(directory.shell(&command).output(), "⟨ 1 2 3 ⟩\n");
    directory.write("f", "old");
    let outcome = directory.shell("ulimit -f 1; \"$BQN\" -e '\"f\" •FChars 1e5⥊@'");
    assert!(outcome.stderr.contains("File too large"), "{}", outcome.stderr);
    assert_eq!((outcome.status, &*directory.read("f")), (Some(1), "old"));
}
