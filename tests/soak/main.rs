//! Memory stays within its limit, stays flat in a long run, and goes back to the system after a burst.
//!
//! `SOAK_SECONDS=1200 cargo test --release --test soak -- --nocapture` is the long form.
#![cfg(all(feature = "cli", target_os = "linux"))]

use std::process::Command;

const ROUNDS: usize = 150;
/// Defines a function that gives one of the sizes of its own process, in KiB.
const STATUS: &str = r#"Status ← {•ParseFloat ('0'⊸≤∧≤⟜'9')⊸/ ⊑(𝕩≡5⊸↑)¨⊸/ •FLines "/proc/self/status"}"#;

fn numbers(args: &[&str]) -> Vec<usize> {
    let output = Command::new(env!("CARGO_BIN_EXE_bqn")).args(args).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().lines().map(|line| line.parse().unwrap()).collect()
}

#[test]
fn memory_is_flat_after_warm_up() {
    let seconds = std::env::var("SOAK_SECONDS").unwrap_or("0".into());
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/soak/soak.bqn");
    let resident = numbers(&["--threads", "3", script, &ROUNDS.to_string(), &seconds]);
    // Memory rises and falls with each collection, so its peaks are what must not grow.
    let peaks: Vec<usize> =
        resident.chunks(resident.len().div_ceil(5)).map(|part| *part.iter().max().unwrap()).collect();
    println!("{} rounds; the peaks of each fifth, in KiB: {peaks:?}", resident.len());
    assert!(peaks[4] <= peaks[1].max(peaks[2]) * 6 / 5, "{peaks:?}");
}

#[test]
fn unused_memory_goes_back() {
    let resident = &format!(r#"{STATUS} ⋄ Resident ← Status∘"VmRSS""#);
    let burst = "a←⌽0.5+↕5e7 ⋄ •Show Resident@ ⋄ a↩0 ⋄ {1+𝕊𝕩}⎊0 0";
    let wait = "{•Delay 0.1 ⋄ 𝕩+1}•_while_{(𝕩<300)∧1e5<Resident@} 0 ⋄ •Show Resident@";
    let [during, after] = numbers(&["-e", resident, "-e", burst, "-e", wait])[..] else { panic!("two lines") };
    assert!(during > 390_000 && after <= 100_000, "{during} KiB, then {after}");
}

/// Runs code, and gives what it prints and the most KiB that the process held.
fn with_peak(flags: &[&str], code: &str) -> (Vec<usize>, usize) {
    let mut printed = numbers(&[flags, &["-e", STATUS, "-p", code, "-p", r#"Status "VmHWM""#]].concat());
    let peak = printed.pop().unwrap();
    (printed, peak)
}

#[test]
fn a_limit_stops_whatever_grows() {
    for code in [
        "↕2e3‿2e3",
        "↕200‿200‿100",
        "<˘4e6‿1⥊0",
        "<˘4e6‿1‿1⥊0",
        "(↕2e6)⊔2e6‿40⥊0",
        "2↑<{⟨𝕩,0,𝕩⟩}⍟40 0",
        "2↑⋈3e7⥊'a'",
        "≠{𝕊: (↕1e5)•HashMap↕1e5}¨↕1e3",
        "•Fmt 2e3‿2e3⥊0",
    ] {
        let (printed, peak) =
            with_peak(&["-M", "50"], &format!("{{𝕊: {code} ⋄ 0}}⎊{{𝕊: ∨´\"Out of memory\"⍷•CurrentError@}} @"));
        assert!(printed == [1] && peak < 120_000, "{code} printed {printed:?} in {peak} KiB");
    }
}

#[test]
fn a_searched_list_does_not_stay_in_the_way() {
    assert_eq!(with_peak(&["-M", "50"], "{a←2e6/0.5‿𝕩 ⋄ a⍋3} 1 ⋄ ≠⌽1e7⥊300").0, [10_000_000]);
}

#[test]
fn a_small_part_does_not_keep_a_dead_array() {
    for part in ["100↑", "5e3↑", "¯5e3↑", "995e3↓", "5e3⥊", "1⊏200‿5e3⥊"] {
        let code = format!("≠{{{part}𝕩+↕1e6}}¨↕100");
        assert_eq!(with_peak(&["-M", "50"], &code).0, [100], "{code}");
    }
}

#[test]
fn lifting_does_not_hold_the_values_of_every_call() {
    let (printed, peak) = with_peak(&["--jit", "off"], "Tree←{0: ⟨⟩ ; ⟨𝕊 𝕩-1, 𝕊 𝕩-1⟩} ⋄ +´≠∘Tree¨ 200⥊12‿13‿14");
    assert!(printed == [400] && peak < 80_000, "{printed:?} in {peak} KiB");
}

#[test]
fn code_in_dead_cycles_is_freed() {
    let code = r#"s←"F←{𝕩=0 ? 0 ; "∾(1e4⥊"1+")∾"F 𝕩-1} ⋄ F 1" ⋄ +´{𝕊: •BQN s}¨↕400"#;
    let (printed, peak) = with_peak(&[], code);
    assert!(printed == [2_000_000] && peak < 200_000, "{printed:?} in {peak} KiB");
}

#[test]
fn looking_for_a_field_keeps_nothing() {
    let (printed, peak) = with_peak(&[], r#"n←{a⇐1} ⋄ p←1e3⥊'a' ⋄ +´{n •ns.Has p∾•Repr 𝕩}¨↕1e5"#);
    assert!(printed == [0] && peak < 80_000, "{printed:?} in {peak} KiB");
}

#[test]
fn searches_and_sorts_that_need_no_room_ask_for_none() {
    for (code, expected) in [
        ("⊑(1e7⥊\"ab\")⊐'c'", 10_000_000),
        ("⊑(4e6⥊1e6‿2e6)⊐5‿6", 4_000_000),
        ("+´(4e6⥊1e6‿2e6)∊↕100", 0),
        ("≠⍷1e7⥊\"ab\"", 2),
        ("≠∧1e7⥊300‿2", 10_000_000),
        ("≠⍋4e6⥊\"ab\"", 4_000_000),
    ] {
        assert_eq!(with_peak(&["-M", "50"], code).0, [expected], "{code}");
    }
}

#[test]
fn freed_memory_goes_back_before_the_limit_is_passed() {
    let (printed, peak) = with_peak(&["-M", "300"], r#"{𝕊: ≠↕2e3‿2e3} @ ⋄ ≠⌽1.4e8⥊"ab""#);
    assert!(printed == [140_000_000] && peak < 340_000, "{printed:?} in {peak} KiB");
}
