//! Errors, which are return values in every tier.

use std::fmt;
use std::rc::Rc;

use rasher_frontend::Span;

use crate::source::Source;
use crate::{Value, heap};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A trace keeps this many of the innermost calls, and counts the rest.
const MAX_TRACE: usize = 40;

/// Why evaluation stopped.
#[derive(Debug)]
pub enum Cause {
    /// An error with a message from the runtime.
    Message(String),
    /// An assertion failed with this left argument.
    Assertion(Value),
    /// `•Exit`, with its status. `⎊` does not catch it.
    Exit(i32),
    /// The run was stopped from outside, or ran out of time. `⎊` does not catch it.
    Interrupted,
    /// The program went on catching errors until it was far past its memory limit. `⎊` does not catch it.
    Exhausted,
}

/// A range of bytes in a source.
#[derive(Clone, Debug)]
pub struct Place {
    pub source: Rc<Source>,
    pub start: usize,
    pub end: usize,
}

impl Place {
    pub fn new(source: &Rc<Source>, span: Span) -> Place {
        Place { source: source.clone(), start: span.start as usize, end: span.end as usize }
    }
}

#[derive(Debug)]
struct Details {
    cause: Cause,
    trace: Vec<Place>,
    omitted: usize,
}

#[derive(Debug)]
pub struct Error(Box<Details>);

impl Error {
    #[cold]
    #[inline(never)]
    pub fn new(message: impl fmt::Display) -> Error {
        Cause::Message(message.to_string()).into()
    }

    pub fn cause(&self) -> &Cause {
        &self.0.cause
    }

    pub fn is_catchable(&self) -> bool {
        matches!(self.cause(), Cause::Message(_) | Cause::Assertion(_))
    }

    /// The message as a value, for `•CurrentError`.
    pub fn value(&self) -> Value {
        match self.cause() {
            Cause::Assertion(value) => value.clone(),
            _ => self.to_string().as_str().into(),
        }
    }

    /// The place of the fault, then the calls that led there.
    pub fn trace(&self) -> &[Place] {
        &self.0.trace
    }

    /// How many calls the trace leaves out.
    pub fn omitted(&self) -> usize {
        self.0.omitted
    }

    /// Records the next place outward.
    #[cold]
    pub fn at(mut self, place: Option<Place>) -> Error {
        match place {
            Some(place) if self.0.trace.len() < MAX_TRACE => self.0.trace.push(place),
            Some(_) => self.0.omitted += 1,
            None => {}
        }
        self
    }

    /// The message and the trace, as the command prints them.
    pub fn report(&self) -> String {
        let mut report = format!("Error: {self}\n");
        for place in self.trace() {
            report += &place.source.excerpt(place.start, place.end);
        }
        if self.0.omitted > 0 {
            report += &format!("… and {} more calls\n", self.0.omitted);
        }
        report
    }
}

impl From<Cause> for Error {
    #[cold]
    fn from(cause: Cause) -> Error {
        // The heap stops a run in the way that an interrupt does.
        let cause = if let Cause::Interrupted = cause { heap::take_excess().unwrap_or(cause) } else { cause };
        Error(Box::new(Details { cause, trace: Vec::new(), omitted: 0 }))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.cause() {
            Cause::Message(message) => f.write_str(message),
            Cause::Assertion(value) => match value.as_array().and_then(|array| array.to_text()) {
                Some(text) => f.write_str(&text),
                None => f.write_str(&crate::format::display(value).unwrap_or_else(|error| error.to_string())),
            },
            Cause::Exit(status) => write!(f, "Exit with status {status}"),
            Cause::Interrupted => f.write_str("Interrupted"),
            Cause::Exhausted => f.write_str("Out of memory: the program kept growing past its limit"),
        }
    }
}

/// Returns an error with a formatted message.
#[macro_export]
macro_rules! bail {
    ($($message:tt)*) => {
        return Err($crate::error::Error::new(format_args!($($message)*)))
    };
}
pub use bail;
