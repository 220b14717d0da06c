//! Random programs must give the same results, effects and error reports however they are compiled.
//!
//! `PROGRAMS=0..100000` chooses other seeds than the few that run by default.

mod arrays;
#[path = "../common/modes.rs"]
mod modes;
mod random;
mod scalars;

use modes::Mode;
use rasher::internal::display;

const DEFAULT_SEEDS: std::ops::Range<u64> = 0..60;

fn outcome(mode: Mode, source: &str) -> String {
    mode.with_session(source, |session| {
        // In a block, the variables are compiled as a script's would be.
        match session.evaluate("generated", &format!("{{{source}}}")) {
            Ok(log) => display(&log).unwrap(),
            Err(error) => error.report(),
        }
    })
}

fn check(generate: fn(u64) -> String, modes: &[Mode], half: u64) {
    let chosen = |text: String| Some(text.split_once("..")?.0.parse().ok()?..text.split_once("..")?.1.parse().ok()?);
    let seeds = std::env::var("PROGRAMS").map_or(DEFAULT_SEEDS, |text| chosen(text).expect("PROGRAMS is a range"));
    for seed in seeds.filter(|seed| seed % 2 == half) {
        let source = format!("# seed {seed}\n{}", generate(seed));
        let expected = outcome(Mode::Off, &source);
        assert!(expected.starts_with('"') || expected.contains("finally"), "this stopped early:\n{source}\n{expected}");
        for mode in modes {
            let actual = outcome(*mode, &source);
            let difference = actual.lines().zip(expected.lines()).find(|(actual, expected)| actual != expected);
            assert!(actual == expected, "{source}\nIn mode {mode:?}, (actual, expected) = {difference:#?}");
        }
    }
}

#[test]
fn even_scalar_programs_agree() {
    check(scalars::generate, &Mode::ALL[1..], 0);
}

#[test]
fn odd_scalar_programs_agree() {
    check(scalars::generate, &Mode::ALL[1..], 1);
}

#[test]
fn even_array_programs_agree() {
    check(arrays::generate, &[Mode::Fused, Mode::Always], 0);
}

#[test]
fn odd_array_programs_agree() {
    check(arrays::generate, &[Mode::FusedOnThreads], 1);
}
