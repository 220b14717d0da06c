//! The settings of an instance.

use std::fmt;
use std::io::Write;
use std::num::NonZeroUsize;

use crate::session::{CommandOptions, Session};
use crate::{Bqn, Error, Result};

/// What is compiled to machine code. Results are the same in every mode.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum JitMode {
    /// Nothing.
    Off,
    /// Code that has run for long enough to repay it.
    #[default]
    Auto,
    /// Everything, at first sight. This is for testing.
    Always,
}

/// The system values that programs may name. [`Builder::allow`] adds single ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SystemValues {
    /// Every one.
    #[default]
    All,
    /// Those that give no way to files, processes, the terminal, the environment, exit or native code.
    Safe,
    /// None.
    None,
}

/// The settings for a new [`Bqn`].
#[derive(Default)]
#[must_use]
pub struct Builder {
    pub(crate) jit: JitMode,
    pub(crate) threads: Option<NonZeroUsize>,
    pub(crate) memory_limit: Option<usize>,
    pub(crate) system_values: SystemValues,
    pub(crate) allowed: Vec<String>,
    pub(crate) output: Option<Box<dyn Write>>,
    pub(crate) error_output: Option<Box<dyn Write>>,
}

impl Builder {
    /// Sets what is compiled. Without the `jit` feature nothing is, whatever the mode.
    pub fn jit(self, mode: JitMode) -> Builder {
        Builder { jit: mode, ..self }
    }

    /// Sets the most threads that an array operation may use. The default, 0, stands for the cores available.
    pub fn threads(self, count: usize) -> Builder {
        Builder { threads: NonZeroUsize::new(count), ..self }
    }

    /// Makes a run fail, with an error that `⎊` catches, if values would take more than this many bytes.
    ///
    /// Values belong to a thread, so all of this thread's count, whoever made them. The call stack may take as much
    /// again. By default the limit is the machine's memory.
    pub fn memory_limit(self, bytes: usize) -> Builder {
        Builder { memory_limit: Some(bytes), ..self }
    }

    /// Sets the system values that programs may name. Code that they evaluate or import has no others.
    pub fn system_values(self, values: SystemValues) -> Builder {
        Builder { system_values: values, ..self }
    }

    /// Adds a system value, such as `"•Out"`, to those of [`system_values`](Builder::system_values).
    pub fn allow(mut self, name: &str) -> Builder {
        self.allowed.push(name.into());
        self
    }

    /// Sends what programs print to `writer`, instead of standard output. It is flushed at the end of each run.
    pub fn output(self, writer: impl Write + 'static) -> Builder {
        Builder { output: Some(Box::new(writer)), ..self }
    }

    /// As [`output`](Builder::output), for standard error.
    pub fn error_output(self, writer: impl Write + 'static) -> Builder {
        Builder { error_output: Some(Box::new(writer)), ..self }
    }

    /// Makes the instance.
    ///
    /// # Errors
    /// If a name given to [`allow`](Builder::allow) is not that of a system value.
    pub fn build(self) -> Result<Bqn> {
        Session::start(self, CommandOptions::default()).map(Bqn::of).map_err(|error| Error::of(&error))
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Builder")
            .field("jit", &self.jit)
            .field("threads", &self.threads)
            .field("memory_limit", &self.memory_limit)
            .field("system_values", &self.system_values)
            .field("allowed", &self.allowed)
            .finish_non_exhaustive()
    }
}
