//! A signal that ends the process leaves the terminal as it was found.

use rustix::process::Signal;

use crate::common::Directory;
use crate::terminal::Terminal;

#[test]
fn raw_mode_is_undone() {
    let directory = Directory::new();
    for signal in [Signal::INT, Signal::TERM, Signal::HUP] {
        for work in ["•term.CharB@", "⊢•_while_ 1 0"] {
            let mut terminal = Terminal::running(&directory, &["-e", "•Show 6×7×•term.RawMode 1", "-e", work]);
            terminal.until("42");
            assert!(!terminal.is_cooked());
            terminal.end_by(signal);
            assert!(terminal.is_cooked());
        }
    }
}

#[test]
fn the_settings_of_the_repl_are_undone() {
    let directory = Directory::new();
    let mut dumb = Terminal::dumb(&directory);
    dumb.until("   ");
    for mut terminal in [Terminal::editing(&directory, &[], &[]), dumb] {
        assert!(!terminal.is_cooked());
        terminal.end_by(Signal::TERM);
        assert!(terminal.is_cooked());
    }
}

#[test]
fn the_repl_survives_only_ctrl_c() {
    let mut terminal = Terminal::editing(&Directory::new(), &[], &[]);
    terminal.submit("⊢•_while_ 1 •Show 6×7");
    terminal.until("42");
    terminal.end_by(Signal::TERM);
}
