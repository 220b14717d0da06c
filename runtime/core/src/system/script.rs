//! What a piece of source runs with: a dialect, and a place in the file system.

use std::rc::Rc;

use super::Dialect;
use crate::error::Result;
use crate::program::{Program, link};
use crate::scope::Scope;
use crate::source::Source;
use crate::stack;
use crate::value::{Array, Value, cycles, heap};
use crate::vm::Vm;

/// The parts of `•state`.
#[derive(Clone)]
pub struct State {
    /// `None` stands for the working directory.
    pub path: Option<Rc<str>>,
    pub name: Rc<str>,
    pub args: Value,
}

impl Default for State {
    fn default() -> State {
        State { path: None, name: "".into(), args: Array::list(&mut []).into() }
    }
}

#[derive(Clone)]
pub struct Script {
    pub dialect: Dialect,
    pub state: State,
}

impl Script {
    /// `scope` and `redefine` are as in `Program`.
    pub fn run(&self, vm: &mut Vm, source: Source, scope: Option<&Scope>, redefine: bool) -> Result<Value> {
        let system = &mut |_: &mut Vm, name: &str| self.dialect.system_value(name, self);
        heap::reserve_for_text(source.text.len())?;
        let program =
            Program { source: Rc::new(source), system, scope, redefine, primitives: self.dialect.primitives() };
        if !stack::is_on_kept() {
            return vm.evaluate(program);
        }
        vm.enter(|vm| {
            vm.poll()?;
            cycles::collect_if_due();
            // The front end asks `stacker` how much room there is, and that knows nothing of the kept stack.
            let main = stack::apart(|| link(vm, program))?;
            vm.run_linked(&main)
        })
    }

    /// For the `trace` of a native operation that holds the script.
    pub fn trace(&self, visit: &mut dyn FnMut(&Value)) {
        visit(self.dialect.as_value());
        visit(&self.state.args);
    }
}
