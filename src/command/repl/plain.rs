//! Reading inputs a line at a time, from a pipe or from an editor that stands in for a terminal.
//!
//! The lines come through the session's own buffer, so `•GetLine` gets the next one.

use rasher::internal::shutdown::SavedTerminal;
use rasher::internal::{Result, Session, decode_line};
use rustix::stdio::stdin;
use rustix::termios::{self, LocalModes, OptionalActions, SpecialCodeIndex};

use crate::warn;

pub struct Plain {
    prompt: &'static str,
    /// The terminal's settings, if they have been changed.
    _original: Option<SavedTerminal>,
}

impl Plain {
    /// A terminal driver that gathers lines drops all but the first 4,095 bytes of each, and an editor sends a whole
    /// file as one. Without echo, nobody is typing there, so the driver need not gather them.
    pub fn start(session: &Session, prompt: &'static str) -> Plain {
        let original = SavedTerminal::new().filter(|original| {
            let mut settings = original.settings().clone();
            settings.local_modes -= LocalModes::ICANON;
            settings.special_codes[SpecialCodeIndex::VMIN] = 1;
            settings.special_codes[SpecialCodeIndex::VTIME] = 0;
            !original.settings().local_modes.contains(LocalModes::ECHO)
                && termios::tcsetattr(stdin(), OptionalActions::Now, &settings).is_ok()
        });
        let end = original.as_ref().map(|original| original.settings().special_codes[SpecialCodeIndex::VEOF]);
        session.terminal().end_of_input.set(end);
        Plain { prompt, _original: original }
    }

    pub fn read(&mut self, session: &mut Session) -> Result<Option<String>> {
        let terminal = session.terminal();
        terminal.print(&[self.prompt.as_bytes()])?;
        match terminal.read_line(|line| decode_line(line).map(String::from))? {
            Some(Ok(line)) => Ok(Some(line)),
            Some(Err(error)) => {
                terminal.flush()?;
                warn(&error.report());
                Ok(Some(String::new()))
            }
            None if self.prompt.is_empty() => Ok(None),
            None => terminal.print(&[b"\n"]).and(Ok(None)),
        }
    }
}
