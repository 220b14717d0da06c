//! Memory stays flat in a long run, and goes back to the system after a burst.
//!
//! `SOAK_SECONDS=1200 cargo test --release --test soak -- --nocapture` is the long form.
#![cfg(all(feature = "cli", target_os = "linux"))]

use std::process::Command;

const ROUNDS: usize = 150;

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
    let resident = r#"Resident ← {𝕊: •ParseFloat ('0'⊸≤∧≤⟜'9')⊸/ ⊑("VmRSS"≡5⊸↑)¨⊸/ •FLines "/proc/self/status"}"#;
    let burst = "a←⌽0.5+↕5e7 ⋄ •Show Resident@ ⋄ a↩0 ⋄ {1+𝕊𝕩}⎊0 0";
    let wait = "{•Delay 0.1 ⋄ 𝕩+1}•_while_{(𝕩<300)∧1e5<Resident@} 0 ⋄ •Show Resident@";
    let [during, after] = numbers(&["-e", resident, "-e", burst, "-e", wait])[..] else { panic!("two lines") };
    assert!(during > 390_000 && after <= 100_000, "{during} KiB, then {after}");
}
