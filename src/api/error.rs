//! Errors as a host sees them. They hold only text, so that they can go to other threads.

use std::convert::Infallible;
use std::fmt;
use std::sync::Arc;

use rasher_value::error::Cause;
use rasher_value::{error as inner, stack};

/// A result whose error is an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a run stopped, or a conversion failed. `Display` gives the message, and `{:#}` adds the trace.
#[derive(Clone)]
pub struct Error(Arc<Details>);

struct Details {
    kind: ErrorKind,
    message: String,
    trace: Vec<Place>,
    /// The calls that are left out of the trace.
    omitted: usize,
}

/// The ways in which a run can stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An error in the program, a conversion or a host function.
    Failed,
    /// The program called `•Exit` with this status.
    Exit(i32),
    /// An [`Interrupter`](crate::Interrupter) stopped the run.
    Interrupted,
}

impl Error {
    /// An error for a host function to return. `⎊` catches it, and `•CurrentError` gives the message.
    pub fn new(message: impl fmt::Display) -> Error {
        Error(Arc::new(Details {
            kind: ErrorKind::Failed,
            message: message.to_string(),
            trace: Vec::new(),
            omitted: 0,
        }))
    }

    /// How the run stopped.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The message. One given to `!` that is not a string is formatted.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Where in the source it arose, if it did so in BQN code.
    pub fn place(&self) -> Option<&Place> {
        self.trace().first()
    }

    /// The place, then the calls that led there. A long trace has only the innermost ones.
    pub fn trace(&self) -> &[Place] {
        &self.0.trace
    }

    #[cold]
    pub(crate) fn of(error: &inner::Error) -> Error {
        let kind = match *error.cause() {
            Cause::Exit(status) => ErrorKind::Exit(status),
            Cause::Interrupted => ErrorKind::Interrupted,
            Cause::Message(_) | Cause::Assertion(_) | Cause::Exhausted => ErrorKind::Failed,
        };
        let (message, trace) = (stack::enter_kept(|| error.to_string()), error.trace().iter().map(Place::of).collect());
        Error(Arc::new(Details { kind, message, trace, omitted: error.omitted() }))
    }

    /// The error as the runtime raises it, with no trace.
    pub(crate) fn to_inner(&self) -> inner::Error {
        match self.kind() {
            ErrorKind::Failed => inner::Error::new(self.message()),
            ErrorKind::Exit(status) => Cause::Exit(status).into(),
            ErrorKind::Interrupted => Cause::Interrupted.into(),
        }
    }

    /// Whether one is a clone of the other.
    pub(crate) fn is(&self, other: &Error) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.message())?;
        if f.alternate() {
            self.trace().iter().try_for_each(|place| write!(f, "\n{place:#}"))?;
            if self.0.omitted > 0 {
                write!(f, "\n… and {} more calls", self.0.omitted)?;
            }
        }
        Ok(())
    }
}

/// The message and the trace, since this is what `main` and `unwrap` print.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{self:#}")
    }
}

impl std::error::Error for Error {}

impl From<Infallible> for Error {
    fn from(never: Infallible) -> Error {
        match never {}
    }
}

/// A place in source code. `Display` gives `source:line:column`, and `{:#}` shows the line with a marker under it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    source: String,
    line: usize,
    column: usize,
    excerpt: String,
}

impl Place {
    fn of(inner::Place { source, start, end }: &inner::Place) -> Place {
        Place {
            source: source.label.clone(),
            line: source.line_number(*start),
            column: 1 + source.text[..*start].chars().rev().take_while(|&c| c != '\n').count(),
            excerpt: source.excerpt(*start, *end),
        }
    }

    /// The path of the script, or a word in parentheses such as `(eval)`.
    pub fn source(&self) -> &str {
        &self.source
    }

    /// The line, counted from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// The character within the line, counted from 1.
    pub fn column(&self) -> usize {
        self.column
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if f.alternate() {
            f.write_str(self.excerpt.trim_end())
        } else {
            write!(f, "{}:{}:{}", self.source, self.line, self.column)
        }
    }
}
