//! Evaluation, and calls in both directions.

use std::ffi::{CStr, c_char};
use std::rc::Rc;

use rasher_system::{Script, State, argument};
use rasher_value::Value;
use rasher_value::error::{Result, bail};
use rasher_value::source::Source;
use rasher_vm::Vm;
use rasher_vm::native::{Native, NativeValue};

use super::errors::{self, checked, checked_value};
use super::{Borrowed, runtime};
use crate::system::World;

#[unsafe(no_mangle)]
extern "C" fn bqn_init() {
    checked("bqn_init", || runtime::world().map(drop));
}

/// While an error is pending no code runs, since its arguments may be the zeros that failed calls gave.
fn run(body: impl FnOnce(&mut Vm) -> Result<Value>) -> Value {
    if errors::is_pending() {
        return 0.into();
    }
    runtime::enter(body).unwrap_or_else(|error| {
        errors::raise(error);
        0.into()
    })
}

#[unsafe(no_mangle)]
extern "C" fn bqn_call1(f: Borrowed, x: Borrowed) -> Value {
    run(|vm| vm.call1(&f, Value::clone(&x)))
}

#[unsafe(no_mangle)]
extern "C" fn bqn_call2(f: Borrowed, w: Borrowed, x: Borrowed) -> Value {
    run(|vm| vm.call2(&f, Value::clone(&w), Value::clone(&x)))
}

fn evaluate(source: Value) -> Value {
    let world = runtime::world();
    run(|vm| {
        let text = argument::string(&source, "bqn_eval: The source")?.into_owned();
        let script = Script { dialect: world?.dialect(), state: State::default() };
        script.run(vm, Source { label: "(•BQN)".into(), text }, None, false)
    })
}

#[unsafe(no_mangle)]
extern "C" fn bqn_eval(source: Borrowed) -> Value {
    evaluate(Value::clone(&source))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn bqn_evalCStr(source: *const c_char) -> Value {
    evaluate(checked_value("bqn_evalCStr", || {
        if source.is_null() {
            bail!("The source is a null pointer");
        }
        // SAFETY: the caller passes a string that ends in a null byte.
        super::arrays::decode(unsafe { CStr::from_ptr(source) }.to_bytes())
    }))
}

type Monadic = extern "C" fn(object: Value, x: Value) -> Value;
type Dyadic = extern "C" fn(object: Value, w: Value, x: Value) -> Value;

#[derive(Clone, Copy)]
enum Code {
    Monadic(Monadic),
    Dyadic(Dyadic),
}

/// A C function, and the value that it gets as its first argument.
struct Bound {
    code: Code,
    object: Value,
    world: Rc<World>,
}

fn bind(code: Option<Code>, object: &Value) -> Result<Value> {
    let Some(code) = code else { bail!("The function is a null pointer") };
    Ok(Value::native(Bound { code, object: object.clone(), world: runtime::world()? }))
}

#[unsafe(no_mangle)]
extern "C" fn bqn_makeBoundFn1(code: Option<Monadic>, object: Borrowed) -> Value {
    checked_value("bqn_makeBoundFn1", || bind(code.map(Code::Monadic), &object))
}

#[unsafe(no_mangle)]
extern "C" fn bqn_makeBoundFn2(code: Option<Dyadic>, object: Borrowed) -> Value {
    checked_value("bqn_makeBoundFn2", || bind(code.map(Code::Dyadic), &object))
}

impl Native for Bound {
    fn name(&self) -> String {
        "(foreign function)".into()
    }

    fn call(&self, vm: &mut Vm, _: &[&Value], w: Option<Value>, x: Value) -> Result<Value> {
        let object = self.object.clone();
        let (result, error) = match (self.code, w) {
            (Code::Monadic(code), None) => runtime::lend(vm, &self.world, || code(object, x))?,
            (Code::Dyadic(code), Some(w)) => runtime::lend(vm, &self.world, || code(object, w, x))?,
            (Code::Monadic(_), _) => bail!("A function from bqn_makeBoundFn1 takes one argument, but was given two"),
            (Code::Dyadic(_), _) => bail!("A function from bqn_makeBoundFn2 takes two arguments, but was given one"),
        };
        error.map_or(Ok(result), Err)
    }

    fn trace(&self, visit: &mut dyn FnMut(&Value)) {
        visit(&self.object);
    }
}
