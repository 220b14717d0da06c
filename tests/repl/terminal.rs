//! The `bqn` command on a pseudo-terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, LocalModes, OptionalActions, OutputModes, Winsize};

use crate::common::{BQN, Directory, PATIENCE, eventually};

/// The line editor turns bracketed paste on when it starts to read, and off when it has an input.
const READING: &str = "\x1b[?2004h";
const HAS_READ: &str = "\x1b[?2004l";

pub struct Terminal {
    child: Child,
    keys: File,
    output: Receiver<Vec<u8>>,
    unread: Vec<u8>,
}

impl Terminal {
    /// A terminal that a person would use, with the editor ready for input.
    pub fn editing(directory: &Directory, args: &[&str], environment: &[(&str, &str)]) -> Terminal {
        let mut terminal = Terminal::start(directory, args, &[&[("TERM", "xterm")], environment].concat(), true);
        terminal.until(READING);
        terminal
    }

    /// A terminal on which the command runs a program.
    pub fn running(directory: &Directory, args: &[&str]) -> Terminal {
        Terminal::start(directory, args, &[], true)
    }

    /// A terminal as Emacs sets one up: it does not echo, and adds no carriage returns.
    pub fn dumb(directory: &Directory) -> Terminal {
        Terminal::start(directory, &[], &[("TERM", "dumb")], false)
    }

    fn start(directory: &Directory, args: &[&str], environment: &[(&str, &str)], echoes: bool) -> Terminal {
        let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
        let keys = File::from(pty::openpt(flags).unwrap());
        pty::unlockpt(&keys).unwrap();
        let device = pty::ioctl_tiocgptpeer(&keys, flags).unwrap();
        termios::tcsetwinsize(&device, Winsize { ws_row: 40, ws_col: 120, ws_xpixel: 0, ws_ypixel: 0 }).unwrap();
        if !echoes {
            let mut settings = termios::tcgetattr(&device).unwrap();
            settings.local_modes -= LocalModes::ECHO;
            settings.output_modes -= OutputModes::ONLCR;
            termios::tcsetattr(&device, OptionalActions::Now, &settings).unwrap();
        }
        let mut command = Command::new(BQN);
        command.args(args).current_dir(directory.path(""));
        command.env_clear().env("HOME", directory.path("")).envs(environment.iter().copied());
        command.stdin(device.try_clone().unwrap()).stdout(device.try_clone().unwrap()).stderr(device);
        // Ctrl-C sends a signal only to a process that the terminal controls.
        let take_terminal = || rustix::process::setsid().and(rustix::process::ioctl_tiocsctty(rustix::stdio::stdin()));
        // SAFETY: the closure only makes system calls.
        unsafe {
            command.pre_exec(move || {
                // The tests themselves may have been started with these ignored.
                libc::signal(libc::SIGINT, libc::SIG_DFL);
                libc::signal(libc::SIGHUP, libc::SIG_DFL);
                Ok(take_terminal()?)
            })
        };
        let child = command.spawn().unwrap();

        let ((sender, output), mut screen) = (channel(), keys.try_clone().unwrap());
        std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(count @ 1..) = screen.read(&mut buffer) {
                let _ = sender.send(buffer[..count].to_vec());
            }
        });
        Terminal { child, keys, output, unread: Vec::new() }
    }

    pub fn send(&mut self, keys: &str) {
        self.keys.write_all(keys.as_bytes()).unwrap();
    }

    /// Waits for a text to be printed, and gives what came before it.
    #[track_caller]
    pub fn until(&mut self, text: &str) -> String {
        loop {
            if let Some(start) = self.unread.windows(text.len()).position(|window| window == text.as_bytes()) {
                let before = String::from_utf8_lossy(&self.unread[..start]).replace("\r\n", "\n");
                self.unread.drain(..start + text.len());
                return before;
            }
            match self.output.recv_timeout(PATIENCE) {
                Ok(bytes) => self.unread.extend(bytes),
                Err(_) => panic!("{text:?} did not come after {:?}", String::from_utf8_lossy(&self.unread)),
            }
        }
    }

    /// Types keys and Enter, and gives all that the editor drew meanwhile.
    #[track_caller]
    pub fn submit(&mut self, keys: &str) -> String {
        self.send(&format!("{keys}\r"));
        let drawn = self.until(HAS_READ);
        self.until("\n");
        drawn
    }

    /// All that is printed until the editor is ready again.
    #[track_caller]
    pub fn response(&mut self) -> String {
        self.until(READING)
    }

    #[track_caller]
    pub fn enter(&mut self, keys: &str) -> String {
        self.submit(keys);
        self.response()
    }

    #[track_caller]
    pub fn paste(&mut self, text: &str) -> String {
        self.enter(&format!("\x1b[200~{}\x1b[201~", text.replace('\n', "\r")))
    }

    /// Whether the terminal gathers lines, as it does when the command starts.
    pub fn is_cooked(&self) -> bool {
        termios::tcgetattr(&self.keys).unwrap().local_modes.contains(LocalModes::ICANON)
    }

    /// Sends a signal that must end the process.
    #[track_caller]
    pub fn end_by(&mut self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
        self.ends_by(signal);
    }

    #[track_caller]
    pub fn ends_by(&mut self, signal: Signal) {
        eventually(|| self.child.try_wait().unwrap().is_some());
        assert_eq!(self.child.wait().unwrap().signal(), Some(signal.as_raw()));
    }

    /// Waits for the process to end, and gives its status.
    pub fn status(&mut self) -> Option<i32> {
        while self.output.recv_timeout(PATIENCE).is_ok() {}
        // Its terminal closes a moment before its status is there.
        let finished = (0..PATIENCE.as_millis()).find_map(|_| {
            std::thread::sleep(Duration::from_millis(1));
            self.child.try_wait().unwrap()
        });
        finished.expect("the process should have ended").code()
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = (self.child.kill(), self.child.wait());
    }
}
