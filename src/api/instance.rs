//! An instance, and the handle that stops it.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use rasher_value::alarm::Trigger;
use rasher_value::{Value as Inner, cycles, stack};

use crate::session::Session;
use crate::{Builder, Error, Result, Value, guard};

/// An instance of the runtime.
///
/// A function may be called by any instance on its thread. It then runs with that instance's compiler, limits and
/// interrupter, but it keeps the system values and the output of the one that evaluated it.
///
/// Dropping an instance frees all its values and compiled code, but for what the host's own [`Value`]s reach.
pub struct Bqn {
    pub(crate) session: Session,
    /// Fields drop in order, so it finds what the session has let go.
    _sweep: Sweep,
}

impl Bqn {
    /// An instance with the default settings: the JIT, every system value, and the process's standard streams.
    pub fn new() -> Bqn {
        Bqn::builder().build().expect("no names were given")
    }

    /// The default settings, to be changed.
    pub fn builder() -> Builder {
        Builder::default()
    }

    pub(crate) fn of(session: Session) -> Bqn {
        Bqn { session, _sweep: Sweep }
    }

    /// Evaluates a program in a scope of its own. Programs share only the values that the host passes between them.
    pub fn eval(&mut self, source: &str) -> Result<Value> {
        public(self.session.run_text("(eval)", source))
    }

    /// Evaluates a script, with these `•args`. The paths in it are relative to its directory.
    pub fn eval_file(&mut self, path: impl AsRef<Path>, args: &[&str]) -> Result<Value> {
        let path = path.as_ref();
        let text = path.to_str().ok_or_else(|| Error::new(format_args!("The path {path:?} is not valid UTF-8")))?;
        public(self.session.run_file(text, args))
    }

    /// `F x`
    #[inline]
    pub fn call1(&mut self, f: &Value, x: impl Into<Value>) -> Result<Value> {
        self.call(f, None, x.into().0)
    }

    /// `w F x`
    #[inline]
    pub fn call2(&mut self, f: &Value, w: impl Into<Value>, x: impl Into<Value>) -> Result<Value> {
        self.call(f, Some(w.into().0), x.into().0)
    }

    #[inline]
    fn call(&mut self, f: &Value, w: Option<Inner>, x: Inner) -> Result<Value> {
        public(self.session.enter(|vm| vm.call(&f.0, w, x)))
    }

    /// `F _modifier`
    pub fn modify1(&mut self, modifier: &Value, f: impl Into<Value>) -> Result<Value> {
        self.modify(modifier, f.into().0, Inner::NOTHING)
    }

    /// `F _modifier_ G`
    pub fn modify2(&mut self, modifier: &Value, f: impl Into<Value>, g: impl Into<Value>) -> Result<Value> {
        self.modify(modifier, f.into().0, g.into().0)
    }

    fn modify(&mut self, modifier: &Value, f: Inner, g: Inner) -> Result<Value> {
        public(self.session.enter(|vm| vm.modify(f, modifier.0.clone(), g)))
    }

    /// A handle with which another thread can stop this instance's runs.
    pub fn interrupter(&self) -> Interrupter {
        Interrupter(self.session.trigger.clone())
    }
}

#[inline]
fn public(result: rasher_value::error::Result<Inner>) -> Result<Value> {
    result.map(Value).map_err(|error| Error::of(&error))
}

impl Default for Bqn {
    fn default() -> Bqn {
        Bqn::new()
    }
}

impl fmt::Debug for Bqn {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Bqn").finish_non_exhaustive()
    }
}

/// Frees dead cycles and spare memory when it is dropped.
struct Sweep;

impl Drop for Sweep {
    fn drop(&mut self) {
        if !guard::is_sealed() {
            stack::enter_kept(cycles::release_all);
            stack::release_kept();
        }
    }
}

/// Stops the runs of one [`Bqn`], from any thread or from a signal handler.
#[derive(Clone)]
pub struct Interrupter(Arc<Trigger>);

impl Interrupter {
    /// Makes the evaluation or call in progress fail with [`ErrorKind::Interrupted`](crate::ErrorKind::Interrupted),
    /// which `⎊` does not catch. The instance can be used again afterwards.
    ///
    /// Returns whether there was a run in progress. If there was none, nothing happens to later ones.
    pub fn interrupt(&self) -> bool {
        self.0.fire()
    }
}

impl fmt::Debug for Interrupter {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Interrupter").finish_non_exhaustive()
    }
}
