//! Reading inputs from a terminal, with line editing and history.

use std::borrow::Cow;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Mutex;

use rasher::internal::{Result, Session};
use rustyline::completion::{Completer, FilenameCompleter, Pair};
use rustyline::error::ReadlineError;
use rustyline::highlight::{CmdKind, Highlighter};
use rustyline::hint::Hinter;
use rustyline::history::FileHistory;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{
    Cmd, CompletionType, ConditionalEventHandler, Config, Context, Event, EventContext, EventHandler, Helper, KeyCode,
    KeyEvent, Modifiers, RepeatCount,
};

use super::completion::Names;
use super::lexer::{self, Nesting};
use super::theme::Theme;
use super::{PROMPT, Repl, Settings, commands, keyboard};
use crate::{failure, warn};

const HISTORY_LENGTH: usize = 5000;

pub struct Editor {
    lines: rustyline::Editor<Assistant, FileHistory>,
    /// There is none once it has failed.
    history: Option<PathBuf>,
}

fn history_path() -> Option<PathBuf> {
    let directory = |variable| std::env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute());
    Some(directory("XDG_STATE_HOME").or_else(|| Some(directory("HOME")?.join(".local/state")))?.join("rasher/history"))
}

impl Editor {
    pub fn start(session: &mut Session) -> Result<Editor> {
        let config = Config::builder().completion_type(CompletionType::List).completion_show_all_if_ambiguous(true);
        let mut lines = config
            .max_history_size(HISTORY_LENGTH)
            .and_then(|config| rustyline::Editor::with_config(config.build()))
            .map_err(|error| failure("start the line editor", error))?;
        lines.set_helper(Some(Assistant { theme: Theme::None, names: Names::new(session) }));
        let mut editor = Editor { lines, history: history_path() };
        session.print_line(concat!(
            "Rasher ",
            env!("CARGO_PKG_VERSION"),
            ". Type )help for help, or Ctrl-D to leave."
        ))?;
        editor.use_history(|lines, path| if path.exists() { lines.load_history(path) } else { Ok(()) });
        Ok(editor)
    }

    /// The REPL is of use without the file, so a failure is only reported, and only once.
    fn use_history(
        &mut self,
        action: impl FnOnce(&mut rustyline::Editor<Assistant, FileHistory>, &PathBuf) -> rustyline::Result<()>,
    ) {
        let Some(path) = &self.history else { return };
        if let Err(error) = action(&mut self.lines, path) {
            warn(&format!("{}\n", failure(format_args!("keep the history in \"{}\"", path.display()), error)));
            self.history = None;
        }
    }

    fn assistant(&mut self) -> &mut Assistant {
        self.lines.helper_mut().expect("the editor is made with an assistant")
    }

    pub fn read(&mut self, &Repl { ref session, settings, ref spellings, .. }: &Repl) -> Result<Option<String>> {
        self.assistant().theme = settings.theme;
        self.assistant().names.update(session, spellings);
        let glyphs = Glyphs { settings, follows_prefix: Mutex::new(false) };
        self.lines.bind_sequence(Event::Any, EventHandler::Conditional(Box::new(glyphs)));
        // The editor draws the prompt over whatever is on the cursor's line.
        if session.terminal().take_open_line() {
            session.terminal().print_line(b"")?;
        }
        // The editor puts the settings back itself, unless a signal ends the process.
        let _terminal = rasher::internal::shutdown::SavedTerminal::new();
        let input = match self.lines.readline(PROMPT) {
            Ok(input) => input,
            Err(ReadlineError::Eof) => return Ok(None),
            Err(ReadlineError::Interrupted) => String::new(),
            Err(ReadlineError::Io(error)) if error.kind() == ErrorKind::InvalidData => {
                warn("Error: The terminal sent text that is not valid UTF-8\n");
                String::new()
            }
            Err(error) => return Err(failure("read from the terminal", error)),
        };
        if self.lines.add_history_entry(&input).unwrap_or(false) {
            self.use_history(|lines, path| {
                path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
                lines.append_history(path)
            });
        }
        Ok(Some(input))
    }
}

/// Turns the prefix and the key after it into a glyph.
struct Glyphs {
    settings: Settings,
    follows_prefix: Mutex<bool>,
}

impl ConditionalEventHandler for Glyphs {
    fn handle(&self, event: &Event, _: RepeatCount, _: bool, context: &EventContext) -> Option<Cmd> {
        let Settings { prefix, types_glyphs, .. } = self.settings;
        let mut follows_prefix = self.follows_prefix.lock().ok()?;
        // In these commands a backslash is more likely to mean itself.
        let is_literal = || [")escaped ", ")kb "].iter().any(|command| context.line().starts_with(command));
        match (*event.get(0)?, std::mem::take(&mut *follows_prefix)) {
            (KeyEvent(KeyCode::Char(key), Modifiers::NONE), true) => {
                Some(Cmd::Insert(1, keyboard::glyph(key).filter(|_| key != prefix).unwrap_or(key).into()))
            }
            (KeyEvent(KeyCode::Backspace, _), true) => Some(Cmd::Noop),
            (KeyEvent(KeyCode::Char(key), Modifiers::NONE), _) if key == prefix && types_glyphs && !is_literal() => {
                *follows_prefix = true;
                Some(Cmd::Noop)
            }
            // Where there is nothing to complete, Tab indents.
            (KeyEvent(KeyCode::Tab, Modifiers::NONE), _)
                if context.line()[..context.pos()]
                    .rsplit_once('\n')
                    .is_some_and(|(_, line)| line.trim().is_empty()) =>
            {
                Some(Cmd::Insert(1, "  ".into()))
            }
            _ => None,
        }
    }
}

/// What the editor knows of BQN.
struct Assistant {
    theme: Theme,
    names: Names,
}

impl Helper for Assistant {}

impl Hinter for Assistant {
    type Hint = String;
}

impl Highlighter for Assistant {
    fn highlight<'l>(&self, input: &'l str, _: usize) -> Cow<'l, str> {
        if self.theme == Theme::None { input.into() } else { self.theme.paint(input).into() }
    }

    fn highlight_char(&self, _: &str, _: usize, kind: CmdKind) -> bool {
        self.theme != Theme::None && kind == CmdKind::Other
    }
}

impl Validator for Assistant {
    fn validate(&self, context: &mut ValidationContext) -> rustyline::Result<ValidationResult> {
        let mut nesting = Nesting::default();
        let code = commands::pieces(context.input()).last().map_or("", |piece| piece.code);
        lexer::tokens(code).for_each(|token| nesting.pass(token));
        Ok(if nesting.wants_more() { ValidationResult::Incomplete } else { ValidationResult::Valid(None) })
    }
}

impl Completer for Assistant {
    type Candidate = Pair;

    fn complete(&self, input: &str, position: usize, _: &Context) -> rustyline::Result<(usize, Vec<Pair>)> {
        let text = &input[..position];
        if commands::pieces(text).last().is_some_and(|piece| piece.takes_path()) {
            return FilenameCompleter::new().complete_path(input, position);
        }
        let (start, names) = self.names.complete(text);
        Ok((start, names.into_iter().map(|name| Pair { display: name.clone(), replacement: name }).collect()))
    }
}
