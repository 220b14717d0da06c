//! What the BQN modes of editors send, and what they look for.

use crate::common::Directory;
use crate::terminal::Terminal;

#[test]
fn emacs_gets_a_plain_prompt_and_sends_escaped_regions() {
    let directory = Directory::new();
    let mut terminal = Terminal::dumb(&directory);
    assert_eq!(terminal.until("   "), "");
    let mut exchange = |input: &str| {
        terminal.send(&format!("{input}\n"));
        terminal.until("\n   ")
    };
    assert_eq!(exchange(r#")escaped "F ← {\r\n  𝕩∾\"\\\"\n}\nF \"a\"""#), r#""a\""#);
    // This is more than a terminal driver keeps of one line.
    assert_eq!(exchange(&format!(r#")escaped "+´⟨{}⟩""#, r"1\n".repeat(5000))), "5000");
    assert_eq!(exchange(r#")escaped "\t""#), r#"Error: )escaped: \t is not one of the escapes \\, \", \n and \r"#);
    assert_eq!(exchange("{"), "Error: Missing }\n(REPL):1:\n  {\n  ^");
    terminal.send("•Out \"going\" ⋄ ⊢•_while_ 1 @\n");
    terminal.until("going");
    terminal.send("\x03");
    terminal.until("Interrupted");
    terminal.until("^\n   ");
    terminal.send("\x04");
    assert_eq!(terminal.status(), Some(0));
}

#[test]
fn vs_code_loads_files_and_pastes() {
    let directory = Directory::new();
    directory.write("main.bqn", "Twice ← {\n  2×𝕩\n}\nLoad ← {𝕊: •Import \"value.bqn\"}");
    directory.write("value.bqn", "1");
    let mut terminal = Terminal::editing(&directory, &[], &[]);
    assert_eq!(terminal.enter(&format!(")ex {}", directory.path("main.bqn").display())), "");
    assert_eq!(terminal.enter("Twice Load @"), "2\n");
    directory.write("value.bqn", "5");
    assert_eq!(terminal.enter("Twice Load @"), "2\n");
    assert_eq!(terminal.enter(")clearImportCache"), "");
    assert_eq!(terminal.enter("Twice Load @"), "10\n");

    assert_eq!(terminal.paste("F ← {G 𝕩}\nG ← {\n\t𝕩∾\"\\d\"\n}\nF \"a\"\n"), "\"a\\d\"\n");
    directory.write("value.bqn", "7");
    assert_eq!(terminal.paste(")clearImportCache\n)ex main.bqn\nLoad @"), "7\n");
    assert!(terminal.paste(")profile a ← 1\nb ← Twice a").starts_with("Profile: "));
    assert!(terminal.enter(")profile )ex main.bqn").starts_with("Profile: "));
    assert_eq!(terminal.enter("b"), "2\n");
}

#[test]
fn neovim_reads_errors_and_diagrams() {
    let outcome = Directory::new().shell("$BQN -p 'a←1\n\n!\"no\"'");
    assert!(outcome.stderr.starts_with("Error: no\n(-p):3:\n"), "{outcome:?}");
    let diagram = Directory::new().shell("echo ')e a+´b' | $BQN -s").output();
    assert_eq!(diagram, "a+´b\n ─━   1-modifier: Fold\n─━━─  call with two arguments\n");
}
