//! A runtime with every system value, connected to this process's files and terminal.

use std::rc::Rc;

use rasher_core::error::Result;
use rasher_core::scope::Scope;
use rasher_core::source::Source;
use rasher_core::system::{Dialect, Script, State, text};
use rasher_core::value::Value;
use rasher_core::vm::Vm;

use crate::system::{self, World};

pub struct Session {
    vm: Vm,
    world: Rc<World>,
    dialect: Dialect,
    /// Holds what evaluated strings define.
    scope: Scope,
}

impl Session {
    pub fn new() -> Session {
        let world = Rc::new(World::default());
        Session { vm: Vm::new(), dialect: Dialect::new(system::registry(&world)), world, scope: Scope::new(None) }
    }

    pub fn vm_mut(&mut self) -> &mut Vm {
        &mut self.vm
    }

    /// Runs a script in a scope of its own.
    pub fn run_file(&mut self, path: &str, args: &[String]) -> Result<Value> {
        let (source, state) = system::load_script(&self.world, path, text::strings(args.iter())?)?;
        Script { dialect: self.dialect.clone(), state }.run(&mut self.vm, source, None, false)
    }

    /// Evaluates code in the scope that all such calls share. `label` is its `•name`, and names it in errors.
    pub fn evaluate(&mut self, label: &str, code: &str) -> Result<Value> {
        let script = Script { dialect: self.dialect.clone(), state: State { name: label.into(), ..State::default() } };
        script.run(&mut self.vm, Source { label: label.into(), text: code.into() }, Some(&self.scope), true)
    }

    /// Writes a line to standard output, in order with the program's own.
    pub fn print_line(&mut self, line: &str) -> Result<()> {
        self.world.terminal.print_line(line.as_bytes())
    }

    /// Writes out all that is buffered, for standard output and for open files.
    /// If standard output is a closed pipe, this and any other write fail with `Cause::Exit`.
    pub fn flush(&mut self) -> Result<()> {
        self.world.flush()
    }
}

impl Default for Session {
    fn default() -> Session {
        Session::new()
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        // A caller who wants to hear of a failure flushes first.
        let _ = self.flush();
        let _ = self.world.terminal.set_raw_mode(false);
    }
}
