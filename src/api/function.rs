//! Rust closures as functions and modifiers.

use std::cell::Cell;
use std::fmt;

use rasher_value::error::bail;
use rasher_value::{Role, Value as Inner, error as inner, stack};
use rasher_vm::Vm;
use rasher_vm::native::{Native, NativeValue};

use crate::guard::{self, Guarded};
use crate::{Error, Result, Value};

/// An error is converted for each host function that it passes through, so runaway recursion has to stop early.
const MAX_DEPTH: usize = 10_000;

thread_local! {
    static DEPTH: Cell<usize> = const { Cell::new(0) };
}

/// The run that has called a host function. With it, the function can call back into BQN.
pub struct Context<'a> {
    vm: &'a mut Vm,
    /// The last error that the host was given, and its original. If the host returns it, that goes on its way.
    failure: Option<(Error, inner::Error)>,
}

impl Context<'_> {
    /// `F x`
    pub fn call1(&mut self, f: &Value, x: impl Into<Value>) -> Result<Value> {
        self.run(|vm| vm.call1(&f.0, x.into().0))
    }

    /// `w F x`
    pub fn call2(&mut self, f: &Value, w: impl Into<Value>, x: impl Into<Value>) -> Result<Value> {
        self.run(|vm| vm.call2(&f.0, w.into().0, x.into().0))
    }

    /// `F _modifier`
    pub fn modify1(&mut self, modifier: &Value, f: impl Into<Value>) -> Result<Value> {
        self.run(|vm| vm.modify(f.into().0, modifier.0.clone(), Inner::NOTHING))
    }

    /// `F _modifier_ G`
    pub fn modify2(&mut self, modifier: &Value, f: impl Into<Value>, g: impl Into<Value>) -> Result<Value> {
        self.run(|vm| vm.modify(f.into().0, modifier.0.clone(), g.into().0))
    }

    fn run(&mut self, body: impl FnOnce(&mut Vm) -> inner::Result<Inner>) -> Result<Value> {
        let result = guard::check_unsealed().and_then(|()| stack::enter_kept(|| body(self.vm)));
        result.map(Value).map_err(|original| self.failure.insert((Error::of(&original), original)).0.clone())
    }
}

impl fmt::Debug for Context<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Context").finish_non_exhaustive()
    }
}

impl Value {
    /// A function that calls `body(context, w, x)`. `w` is `None` in a call with one argument.
    ///
    /// An error that it returns is raised in the program, and so is a panic: `⎊` catches both. It may be called again
    /// while it is running, so state that changes needs a `Cell` or `RefCell`. As with `Rc`, a closure that holds a
    /// value that leads back to it is never freed.
    pub fn function(body: impl Fn(&mut Context, Option<Value>, Value) -> Result<Value> + 'static) -> Value {
        operation(Role::Function, move |context, _, w, x| body(context, w, x))
    }

    /// A 1-modifier whose derived function calls `body(context, f, w, x)`. See [`function`](Value::function).
    pub fn modifier1(body: impl Fn(&mut Context, &Value, Option<Value>, Value) -> Result<Value> + 'static) -> Value {
        operation(Role::Modifier1, move |context, operands, w, x| body(context, &Value(operands[0].clone()), w, x))
    }

    /// A 2-modifier whose derived function calls `body(context, f, g, w, x)`. See [`function`](Value::function).
    pub fn modifier2(
        body: impl Fn(&mut Context, &Value, &Value, Option<Value>, Value) -> Result<Value> + 'static,
    ) -> Value {
        operation(Role::Modifier2, move |context, operands, w, x| {
            body(context, &Value(operands[0].clone()), &Value(operands[1].clone()), w, x)
        })
    }
}

type Body = dyn Fn(&mut Context, &[&Inner], Option<Value>, Value) -> Result<Value>;

fn operation(
    role: Role,
    body: impl Fn(&mut Context, &[&Inner], Option<Value>, Value) -> Result<Value> + 'static,
) -> Value {
    Value(Inner::native(Operation { role, body: Guarded::new(Box::new(body)) }))
}

struct Operation {
    role: Role,
    body: Guarded<Box<Body>>,
}

impl Native for Operation {
    fn name(&self) -> String {
        match self.role {
            Role::Modifier1 => "(host 1-modifier)",
            Role::Modifier2 => "(host 2-modifier)",
            _ => "(host function)",
        }
        .into()
    }

    fn role(&self) -> Role {
        self.role
    }

    fn call(&self, vm: &mut Vm, operands: &[&Inner], w: Option<Inner>, x: Inner) -> inner::Result<Inner> {
        let depth = DEPTH.get();
        if depth == MAX_DEPTH {
            bail!("Stack overflow: host functions nest at most {MAX_DEPTH} deep");
        }
        let mut context = Context { vm, failure: None };
        DEPTH.set(depth + 1);
        let result =
            guard::catch("A host function", || self.body.get()(&mut context, operands, w.map(Value), Value(x)));
        DEPTH.set(depth);
        match (result?, context.failure) {
            // The host's values may have gone past the memory limit.
            (Ok(result), _) => context.vm.poll().map(|()| result.0),
            (Err(error), Some((given, original))) if error.is(&given) => Err(original),
            (Err(error), _) => Err(error.to_inner()),
        }
    }
}
