//! The instruction loop.

use rasher_frontend::bytecode::{Label, List, Op, Operand, Pattern, Reg};
use smallvec::SmallVec;

use super::frame::Frame;
use super::{models, unpack, update};
use crate::arith::scalar;
use crate::compiler::LoopOutcome;
use crate::error::{Error, Result, bail};
use crate::modifiers::{self, control};
use crate::profile::{Kinds, Site};
use crate::scope::{Access, Scope};
use crate::value::{Array, Closure, Collector, Derived, Namespace, Symbol, Value, Variable, cycles, layout};
use crate::vm::Vm;
use crate::{Prim, format, prims};

/// A kernel makes about this many elements in the time that one instruction takes.
const ELEMENTS_PER_INSTRUCTION: usize = 16;

impl Vm {
    /// Runs a frame from the instruction at `pc`.
    #[inline(never)]
    pub(super) fn run<const PROFILE: bool>(&mut self, frame: &mut Frame, mut pc: usize) -> Result<Value> {
        // Iterations until a loop is next offered to the compiler.
        let mut countdown = 0;
        let error = loop {
            macro_rules! check {
                ($result:expr) => {
                    match $result {
                        Ok(value) => value,
                        Err(error) => break error,
                    }
                };
            }
            let instruction = frame.instruction(pc);
            let site = &instruction.site;
            pc += 1;
            let mut branch = |passes: bool, otherwise: Label| {
                if PROFILE {
                    site.result.add(if passes { Kinds::PASSED } else { Kinds::BRANCHED });
                }
                if !passes {
                    pc = otherwise.0 as usize;
                }
            };
            // An instruction that gives a value of any kind falls out of the match, to have it profiled.
            let (dst, result) = match instruction.op {
                Op::Dyadic { prim, dst, w, x } => {
                    if let (Some(w), Some(x)) = (frame.get(w).as_number(), frame.get(x).as_number())
                        && prim.is_dyadic_arithmetic()
                    {
                        frame.set_number(dst, scalar::dyadic(prim, w, x));
                        if PROFILE && prim == Prim::Divide {
                            site.result.note(frame.register(dst));
                        }
                        continue;
                    }
                    note_arguments::<PROFILE>(site, frame.get(w), frame.get(x));
                    (dst, check!(dyadic(prim, frame.take(w), frame.take(x))))
                }
                Op::Monadic { prim, dst, x } => {
                    if let Some(x) = frame.get(x).as_number().filter(|_| prim.is_monadic_arithmetic()) {
                        frame.set_number(dst, scalar::monadic(prim, x));
                        continue;
                    }
                    if PROFILE {
                        site.x.note(frame.get(x));
                    }
                    (dst, check!(prims::monadic(prim)(frame.take(x))))
                }
                Op::Call { dst, f, w, x } => {
                    let (f, w, x) = (frame.take(f), frame.take(w), frame.take(x));
                    if PROFILE {
                        frame.routine.note_callee(site, &f);
                    }
                    (dst, check!(self.apply(&f, w, x)))
                }
                Op::Load { dst, variable, .. } => match frame.variable(variable).get().present() {
                    Some(value) => (dst, value),
                    None => break Error::new("This variable is read before it is defined"),
                },
                Op::Move { dst, src } => {
                    let value = frame.take(src);
                    frame.set(dst, value);
                    continue;
                }
                Op::Release { reg } => {
                    *frame.register(reg) = Value::NOTHING;
                    continue;
                }
                Op::Store { variable, .. } if frame.variable(variable).peek() == layout::NOTHING => {
                    break update::unset();
                }
                Op::Define { variable, src } | Op::Store { variable, src } => {
                    let value = frame.take(src);
                    frame.variable(variable).replace(value);
                    continue;
                }
                Op::Predicate { condition, otherwise } => {
                    let Some(holds) = frame.get(condition).as_bool() else { break not_boolean(frame.get(condition)) };
                    branch(holds, otherwise);
                    continue;
                }
                Op::Match { src, constant, otherwise } => {
                    if PROFILE {
                        site.x.note(frame.get(src));
                    }
                    branch(prims::matches(&frame.take(src), frame.get(constant)), otherwise);
                    continue;
                }
                Op::Unpack { pattern, src, names, into, otherwise } => {
                    if PROFILE {
                        site.x.note(frame.get(src));
                    }
                    let must_fit = otherwise == Label::ERROR;
                    branch(check!(unpack_into::<PROFILE>(frame, pattern, src, names, into, must_fit)), otherwise);
                    continue;
                }
                Op::Jump { to } => {
                    pc = to.0 as usize;
                    continue;
                }
                Op::Return { src } => return Ok(frame.take(src)),
                Op::Closure { dst, block, captures } => {
                    let (block, captures) = (frame.take(block), &frame.routine.lists[captures.range()]);
                    let closure = Closure::new(&block, |index| frame.take(captures[index]));
                    frame.set(dst, closure.into());
                    continue;
                }
                Op::List { dst, items } => (dst, list(frame, items)),
                Op::Field { dst, namespace, name } => {
                    (dst, check!(unpack::field(&frame.take(namespace), Symbol::from_value(frame.get(name)))))
                }

                Op::While { condition, otherwise } => {
                    branch(check!(control::while_condition(frame.get(condition))), otherwise);
                    continue;
                }
                Op::Below { a, b, otherwise } => {
                    branch(frame.get(a).as_number() < frame.get(b).as_number(), otherwise);
                    continue;
                }
                Op::Step { reg, by } => {
                    frame.set_number(reg, frame.get(reg.into()).as_number().unwrap_or(0.0) + f64::from(by));
                    continue;
                }
                Op::Element { dst, array, index } => {
                    (dst, frame.get(array).as_array().expect("models test for arrays").get(frame.natural(index)))
                }
                Op::Push { collector, src } => {
                    let (value, register) = (frame.take(src), frame.register(collector));
                    let mut collector = Collector::from_value(register.take());
                    collector.push(value);
                    *register = collector.into_value();
                    continue;
                }
                Op::Loop { .. } => {
                    check!(self.poll());
                    if countdown == 0 {
                        match check!(self.offer_loop(frame)) {
                            LoopOutcome::Declined(iterations) => countdown = iterations,
                            LoopOutcome::Resumed(at) => (pc, countdown) = (at, 1),
                            LoopOutcome::Finished(result) => return Ok(result),
                        }
                    } else {
                        countdown -= 1;
                    }
                    continue;
                }
                Op::Expect { test, a, b, otherwise } => {
                    branch(models::holds(test, frame.get(a), frame.get(b)), otherwise);
                    continue;
                }
                ref op => {
                    let result = check!(self.compound::<PROFILE>(frame, op, site));
                    (op.dst().unwrap_or(Reg::DISCARD), result)
                }
            };
            if PROFILE {
                site.result.note(&result);
                if let (Op::Monadic { .. } | Op::Dyadic { .. } | Op::Call { .. }, Some(array)) =
                    (&instruction.op, result.as_array())
                {
                    self.work += (array.count() / ELEMENTS_PER_INSTRUCTION) as u64;
                }
            }
            frame.set(dst, result);
        };
        Err(error.at(frame.block().place_of(frame.routine, pc - 1)))
    }

    /// The instructions that do enough work for a second dispatch not to matter. Keeping them out of `run` keeps
    /// its stack frame small.
    #[inline(never)]
    fn compound<const PROFILE: bool>(&mut self, frame: &mut Frame, op: &Op, site: &Site) -> Result<Value> {
        let target = |frame: &Frame, target| (target != Operand::NONE).then(|| frame.variable(target).clone());
        if PROFILE && let Op::CallModifier { w, x, .. } | Op::Amend { w, x, .. } | Op::Resize { w, x, .. } = *op {
            note_arguments::<PROFILE>(site, frame.get(w), frame.get(x));
        }
        match *op {
            Op::CallModifier { prim, dst, f, g, w, x } => {
                let [f, g, w, x] = [f, g, w, x].map(|operand| frame.take(operand));
                if PROFILE {
                    frame.routine.note_callee(site, &f);
                }
                if prim == Prim::Each && dst == Reg::DISCARD && w.is_nothing() && f.as_prim().is_none() {
                    return self.for_each(&f, x);
                }
                modifiers::call(self, prim, &f, &g, w, x)
            }
            Op::Plain { prim, f, g, w, x, .. } => {
                let [f, g, w, x] = [f, g, w, x].map(|operand| frame.take(operand));
                modifiers::plain(self, prim, &f, &g, w, x)
            }
            Op::Choose { index, choices, w, x, .. } => {
                let f = control::choice(frame.take(index), &frame.take(choices))?;
                if PROFILE {
                    frame.routine.note_callee(site, &f);
                }
                self.apply(&f, frame.take(w), frame.take(x))
            }
            Op::Amend { f, index, w, x, target: variable, .. } => {
                let [f, index, w, x] = [f, index, w, x].map(|operand| frame.take(operand));
                update::amend(self, &f, index, w, x, target(frame, variable).as_ref())
            }
            Op::Put { array, position, src, target, .. } => update::put(
                frame.take(array),
                frame.natural(position),
                frame.take(src),
                frame.get(target).as_variable(),
            ),
            Op::Under { f, g, w, x, target, .. } => {
                let [f, g, w, x] = [f, g, w, x].map(|operand| frame.take(operand));
                update::under(self, &f, &g, w, x, Some(frame.variable(target)))
            }
            Op::Resize { prim, w, x, target, .. } => {
                update::resize(prim, frame.take(w), frame.take(x), frame.variable(target))
            }
            Op::Modify { f, modifier, g, .. } => self.modify(frame.take(f), frame.take(modifier), frame.take(g)),
            Op::Train { f, g, h, .. } => Ok(Derived::train(frame.take(f), frame.take(g), frame.take(h))),
            Op::Variable { class, .. } => {
                cycles::collect_if_due();
                Ok(Variable::of_class(class, Value::NOTHING).into())
            }
            Op::Namespace { names, slots, .. } => {
                let (names, slots) = (frame.take(names).into_array(), &frame.routine.lists[slots.range()]);
                Ok(Namespace::with_names(&names, |index| frame.take(slots[index])).into())
            }
            Op::Scope { parent, names, variables, .. } => {
                let scope = Scope::new(Scope::from_value(&frame.take(parent)));
                for (name, &variable) in
                    frame.take(names).into_array().iter().zip(&frame.routine.lists[variables.range()])
                {
                    scope.bind(Symbol::from_value(&name), frame.variable(variable).clone(), Access::Modify);
                }
                Ok(scope.as_value().clone())
            }
            Op::Lookup { to_change, scope, name, .. } => {
                let name = Symbol::from_value(frame.get(name));
                match Scope::from_value(&frame.take(scope)).and_then(|scope| scope.find(name)) {
                    None => bail!("Undefined name {name}"),
                    Some((_, Access::Read)) if to_change => {
                        bail!("The variable {name} can be read here, but not changed")
                    }
                    Some((variable, _)) => Ok(variable.into()),
                }
            }
            Op::Fail { message } => Err(Error::new(frame.take(message).into_array().to_text().unwrap_or_default())),
            Op::Count { array, .. } => Ok(frame.get(array).as_array().map_or(1, Array::count).into()),
            Op::Collect { w, x, .. } => models::collect(frame.get(w), frame.get(x)),
            Op::Finish { keeps_fill, collector, w, x, .. } => {
                models::finish(frame.take(collector), frame.get(w), frame.get(x), keeps_fill)
            }
            _ => unreachable!("`run` handles {op:?}"),
        }
    }

    /// `F¨x` for its effects alone.
    fn for_each(&mut self, f: &Value, x: Value) -> Result<Value> {
        let array = x.into_array();
        if self.prefers_model(array.count()) {
            return self.run_model(models::Model::ForEach, f, &Value::NOTHING, Value::NOTHING, array.into());
        }
        array.iter().try_for_each(|element| self.call1(f, element).map(drop))?;
        Ok(Value::NOTHING)
    }

    #[inline(never)]
    fn offer_loop(&mut self, frame: &mut Frame) -> Result<LoopOutcome> {
        match self.compiler.clone() {
            Some(compiler) => compiler.hot_loop(self, frame.block, frame.registers()),
            None => Ok(LoopOutcome::Declined(u32::MAX)),
        }
    }
}

#[inline(always)]
fn note_arguments<const PROFILE: bool>(site: &Site, w: &Value, x: &Value) {
    if PROFILE {
        site.w.note(w);
        site.x.note(x);
    }
}

/// A dyadic primitive, with the pick of one element from a list in line.
#[inline(always)]
fn dyadic(prim: Prim, w: Value, x: Value) -> Result<Value> {
    if prim == Prim::Pick
        && let (Some(index), Some(list)) = (w.as_natural(), x.as_array())
        && list.rank() == 1
        && index < list.count()
    {
        return Ok(list.get(index));
    }
    prims::dyadic(prim)(w, x)
}

#[inline(never)]
fn unpack_into<const PROFILE: bool>(
    frame: &mut Frame,
    pattern: Pattern,
    src: Operand,
    names: Operand,
    into: List,
    must_fit: bool,
) -> Result<bool> {
    let (value, names, routine) = (frame.take(src), frame.take(names), frame.routine);
    unpack::unpack(pattern, &value, &names, into.len as usize, must_fit, |index, part| {
        let at = into.start as usize + index;
        if PROFILE {
            routine.parts[at].note(&part);
        }
        frame.set(Reg(routine.lists[at].index() as u32), part);
    })
}

#[inline(never)]
fn list(frame: &mut Frame, items: List) -> Value {
    let mut values: SmallVec<[Value; 8]> =
        frame.routine.lists[items.range()].iter().map(|&item| frame.take(item)).collect();
    Array::list(&mut values).into()
}

#[cold]
fn not_boolean(condition: &Value) -> Error {
    Error::new(format_args!("A predicate must be 0 or 1, but is {}", format::describe(condition)))
}
