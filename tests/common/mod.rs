//! Running the `bqn` command in a directory of its own.
#![allow(dead_code, reason = "each test uses a part")]

use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

pub const BQN: &str = env!("CARGO_BIN_EXE_bqn");

/// Only a test that is failing waits this long.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// Waits until a condition holds.
#[track_caller]
pub fn eventually(mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "the condition never held");
        std::thread::sleep(Duration::from_millis(1));
    }
}

#[derive(Debug)]
pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    /// The output of a run that must have succeeded.
    #[track_caller]
    pub fn output(self) -> String {
        assert_eq!((self.status, &*self.stderr), (Some(0), ""), "after printing {:?}", self.stdout);
        self.stdout
    }

    /// Asserts that the run ended in an error whose message holds each of `parts`.
    #[track_caller]
    pub fn fails_with(self, parts: &[&str]) {
        let message = self.stderr.lines().next().unwrap_or("");
        assert!(self.status == Some(1) && parts.iter().all(|part| message.contains(part)), "{self:?}");
    }
}

pub struct Directory(tempfile::TempDir);

impl Directory {
    pub fn new() -> Directory {
        Directory(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// Runs a shell command, in which `$BQN` is the command under test.
    pub fn shell(&self, command: &str) -> Outcome {
        self.finish(Command::new("sh").args(["-c", command]).env("BQN", BQN), b"")
    }

    pub fn run(&self, script: impl AsRef<[u8]>) -> Outcome {
        self.run_with_input(script, b"")
    }

    pub fn run_with_input(&self, script: impl AsRef<[u8]>, input: &[u8]) -> Outcome {
        self.write("main.bqn", script);
        self.finish(Command::new(BQN).arg("main.bqn"), input)
    }

    fn finish(&self, command: &mut Command, input: &[u8]) -> Outcome {
        let command = command.current_dir(&self.0).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        let output = std::thread::scope(|scope| {
            scope.spawn(move || stdin.write_all(input));
            child.wait_with_output().unwrap()
        });
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Outcome { status: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }
}
