//! Files that other processes use too, and paths that are not plain files.
#![cfg(feature = "cli")]

mod common;

use std::ffi::OsStr;
use std::fs::{self, File, OpenOptions};
use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};

use common::{BQN, Directory};
use rustix::fs::{FlockOperation, XattrFlags};

const REPLACE: &str = r#""f" •FChars "new""#;

fn with_old_file() -> Directory {
    let directory = Directory::new();
    // If this process wrote it, a child that another test is starting could have it open for writing.
    directory.shell("printf old > f").output();
    directory
}

fn inode(directory: &Directory) -> u64 {
    fs::metadata(directory.path("f")).unwrap().ino()
}

#[test]
fn a_replaced_file_keeps_its_access_list_and_attributes() {
    let directory = with_old_file();
    rustix::fs::setxattr(directory.path("f"), "user.origin", b"here", XattrFlags::empty()).unwrap();
    let access = directory.shell("chmod 600 f && setfacl -m u:12345:rw f && getfacl -n f").output();
    let mut reader = File::open(directory.path("f")).unwrap();
    directory.run(REPLACE).output();
    assert_eq!((directory.shell("getfacl -n f").output(), &*directory.read("f")), (access, "new"));
    let mut value = [0; 4];
    rustix::fs::getxattr(directory.path("f"), "user.origin", &mut value).unwrap();
    assert_eq!(&value, b"here");
    // It was replaced, and not written in place.
    assert_eq!(std::io::read_to_string(&mut reader).unwrap(), "old");
}

#[test]
fn a_replaced_file_gains_no_access_from_its_directory() {
    let directory = with_old_file();
    let access = directory.shell("chmod 640 f && setfacl -d -m u:12345:rw . && getfacl -n f").output();
    directory.run(REPLACE).output();
    assert_eq!(directory.shell("getfacl -n f").output(), access);
}

#[test]
fn another_process_can_go_on_appending() {
    let directory = with_old_file();
    let mut log = OpenOptions::new().append(true).open(directory.path("f")).unwrap();
    directory.run(REPLACE).output();
    log.write_all(b", and more").unwrap();
    assert_eq!(directory.read("f"), "new, and more");
}

#[test]
fn another_process_keeps_its_lock() {
    for is_record_lock in [false, true] {
        let directory = with_old_file();
        let file = File::open(directory.path("f")).unwrap();
        let lock = if is_record_lock { rustix::fs::fcntl_lock } else { rustix::fs::flock };
        lock(&file, FlockOperation::LockShared).unwrap();
        directory.run(REPLACE).output();
        assert_eq!((file.metadata().unwrap().ino(), &*directory.read("f")), (inode(&directory), "new"));
    }
}

#[test]
fn new_contents_reach_the_disk_before_they_take_the_name() {
    let directory = with_old_file();
    directory.write("main.bqn", REPLACE);
    let calls = directory.shell("strace -qq -e trace=fsync,/^rename $BQN main.bqn 2>&1").output();
    let calls: Vec<&str> = calls.lines().map(|line| &line[..5]).collect();
    assert_eq!(calls, ["fsync", "renam"]);
}

#[test]
fn a_name_that_is_not_text_is_not_listed_as_another() {
    let directory = Directory::new();
    fs::write(directory.path("").join(OsStr::from_bytes(b"caf\xE9")), "").unwrap();
    directory.run(r#"•file.List ".""#).fails_with(&["•file.List", r"caf\xE9", "UTF-8"]);
}

#[test]
fn opening_a_standard_stream_does_not_truncate_a_log() {
    let directory = Directory::new();
    std::os::unix::fs::symlink("/dev/stdout", directory.path("link")).unwrap();
    for path in ["/dev/stdout", "link", "/dev/stderr", "/dev/fd/1", "/proc/self/fd/2", "/dev/fd/3"] {
        let write = format!(r#"h←"write" •file.Open "{path}" ⋄ h.WriteChars "b" ⋄ h.Close@ ⋄ "{path}" •FChars "c""#);
        directory.write("main.bqn", format!(r#"•term.OutRaw "a" ⋄ {write} ⋄ •Out "d""#));
        directory.write("log", "old ");
        assert_eq!(directory.shell("$BQN main.bqn >>log 2>&1 3>&1; cat log").output(), "old abcd\n", "{path}");
    }
    let script = r#"h←"write" •file.Open "/dev/stdout" ⋄ {h.WriteChars "a" ⋄ •Show 𝕩}¨↕20"#;
    assert_eq!(directory.run(script).output(), (0..20).map(|line| format!("a{line}\n")).collect::<String>());
}

const READS: [&str; 4] = [
    r#"•FChars "/dev/stdin""#,
    r#"•FBytes "/dev/fd/0""#,
    r#"•file.MapBytes "/dev/stdin""#,
    r#"(•file.Open "/dev/stdin").ReadBytes ∞"#,
];

#[test]
fn standard_input_may_be_a_socket() {
    for read in READS {
        let (mut ours, theirs) = UnixStream::pair().unwrap();
        ours.write_all(b"hello").unwrap();
        ours.shutdown(std::net::Shutdown::Write).unwrap();
        let output = Command::new(BQN).args(["-o", read]).stdin(OwnedFd::from(theirs)).output().unwrap();
        assert_eq!(output.stdout, b"hello\n", "{read}: {output:?}");
    }
}

#[test]
fn standard_input_may_be_partly_read() {
    let directory = Directory::new();
    directory.write("input", "one\ntwo\nthree");
    for read in READS {
        assert_eq!(directory.shell(&format!("(read line; $BQN -o '{read}') < input")).output(), "two\nthree\n");
        assert_eq!(directory.shell(&format!("$BQN -e •GetLine@ -o '{read}' < input")).output(), "two\nthree\n");
    }
    let script = r#"h←•file.Open "/dev/stdin" ⋄ •Show ⟨h.ReadLine@, •GetLine@, h.ReadBytes 2, •term.CharB@⟩"#;
    assert_eq!(directory.run_with_input(script, b"a\nb\ncde").output(), "⟨ \"a\" \"b\" \"cd\" 'e' ⟩\n");
}

#[test]
fn half_a_character_is_not_waited_for() {
    let (theirs, mut ours) = std::io::pipe().unwrap();
    ours.write_all(&"é".as_bytes()[..1]).unwrap();
    let mut command = Command::new(BQN);
    command.args(["-p", "•term.CharN@", "-p", "•term.CharB@"]).stdin(theirs).stdout(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let (mut output, mut first) = (child.stdout.take().unwrap(), [0; 2]);
    output.read_exact(&mut first).unwrap();
    ours.write_all(&"é".as_bytes()[1..]).unwrap();
    assert_eq!((&first, &*std::io::read_to_string(output).unwrap()), (b"0\n", "'é'\n"));
    assert!(child.wait().unwrap().success());
}
