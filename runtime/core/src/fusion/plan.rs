//! Choosing a kernel for each operation of a job.
//!
//! Integers start in the narrowest type that holds the arguments. When a kernel stops at a result that does not fit,
//! its operation is planned again with the next wider one.

use rasher_kernels::Type;
use rasher_kernels::arith::{self as kernels, Comparison, Kernel, by_type};
use rasher_kernels::pipeline::{Arg as Input, Id, Map, Pipeline, VectorOp};

use super::graph::{Arg, Function};
use crate::Prim;
use crate::value::{Array, Elem};

/// A node of a job. It refers to arrays and to earlier items by position.
pub(super) enum Item {
    Read(usize),
    Gather(usize, Map),
    Range,
    Apply(Function, [Arg<usize>; 2]),
}

/// The kernel that an item's types call for, and the one that has taken over from it.
pub(super) type Choice = Option<(&'static Kernel, &'static Kernel)>;

#[derive(Default)]
pub(super) struct Plan {
    pub pipeline: Pipeline,
    /// For each item, the step with its values.
    pub results: Vec<Id>,
    /// The steps that run kernels, each with its item.
    pub kernels: Vec<(Id, usize)>,
}

/// An argument, with the narrowest type known to hold it.
#[derive(Clone, Copy)]
struct Typed(Input, Type);

impl Typed {
    fn number(number: f64) -> Typed {
        Typed(Input::Number(number), Elem::of(&number.into()).lanes())
    }

    fn constant(self) -> Option<f64> {
        if let Input::Number(number) = self.0 { Some(number) } else { None }
    }

    fn is_packed(self) -> bool {
        matches!(self, Typed(Input::Step(_), Type::Bit))
    }
}

/// How to compute an operation.
enum Method {
    Same(Id),
    Kernel(&'static Kernel, Option<VectorOp>, [Input; 2]),
    /// A kernel whose results all fit a narrower type than it writes.
    Narrowed(&'static Kernel, [Input; 2], Type),
}

/// No result is narrowed beyond `narrowest`.
pub(super) fn plan(items: &[Item], arrays: &[Array], choices: &mut [Choice], narrowest: Type) -> Plan {
    let mut plan = Plan::default();
    for (index, (item, choice)) in items.iter().zip(choices).enumerate() {
        let pipeline = &mut plan.pipeline;
        let result = match item {
            &Item::Read(array) => pipeline.read(array, arrays[array].elem().lanes()),
            &Item::Gather(array, map) => pipeline.gather(array, arrays[array].elem().lanes(), map),
            Item::Range => pipeline.count(),
            Item::Apply(function, args) => {
                let [w, x] = args.each_ref().map(|arg| match arg {
                    &Arg::Node(item) => Typed(Input::Step(plan.results[item]), pipeline.kind(plan.results[item])),
                    Arg::Atom(atom) => {
                        let number = atom.as_char().map_or(f64::from_bits(atom.bits()), f64::from);
                        Typed(Input::Number(number), Elem::of(atom).lanes())
                    }
                });
                let method = match *function {
                    Function::Monadic(prim) => monadic(prim, x),
                    Function::Dyadic(prim) => dyadic(prim, w, x),
                    Function::Kernel(kernel) => Method::Kernel(kernel, None, [w.0, x.0]),
                    Function::Wrap(operation, elem) => Method::Same(pipeline.wrap(operation, elem.lanes(), [w.0, x.0])),
                };
                let mut apply = |first: &'static Kernel, vector, args| {
                    let kept = choice.filter(|(own, _)| std::ptr::eq(*own, first));
                    let id = pipeline.apply(choice.insert(kept.unwrap_or((first, first))).1, vector, args);
                    plan.kernels.push((id, index));
                    id
                };
                match method {
                    Method::Same(id) => id,
                    Method::Kernel(kernel, vector, args) => apply(kernel, vector, args),
                    Method::Narrowed(kernel, args, kind) => {
                        let id = apply(kernel, None, args);
                        pipeline.convert(id, kind.max(narrowest))
                    }
                }
            }
        };
        plan.results.push(result);
    }
    plan
}

fn monadic(prim: Prim, Typed(x, kind): Typed) -> Method {
    let kernel = match (prim, kind, x) {
        (Prim::Minimum | Prim::Maximum, Type::Bit | Type::I8 | Type::I16 | Type::I32, Input::Step(id))
        | (Prim::Multiply | Prim::Modulus, Type::Bit, Input::Step(id)) => return Method::Same(id),
        (Prim::Modulus, Type::F64, _) => {
            return Method::Kernel(by_type(&kernels::ABSOLUTE, kind), Some(VectorOp::Absolute), [x, x]);
        }
        (Prim::Modulus, ..) => by_type(&kernels::ABSOLUTE, kind),
        (Prim::Multiply, ..) => by_type(&kernels::SIGN, kind),
        (Prim::Minimum, ..) => by_type(&kernels::FLOOR, Type::I8),
        (Prim::Maximum, ..) => by_type(&kernels::CEILING, Type::I8),
        (Prim::Power, ..) => &kernels::EXP,
        _ => &kernels::SQUARE_ROOT,
    };
    Method::Kernel(kernel, None, [Input::Number(0.0), x])
}

fn dyadic(prim: Prim, w: Typed, x: Typed) -> Method {
    let kind = std::cmp::max_by_key(w.1, x.1, |kind| kind.width());
    let (args, is_logic, is_float) = ([w.0, x.0], kind == Type::Bit, kind == Type::F64);
    let simple = |table, op| Method::Kernel(by_type(table, kind), is_float.then_some(op), args);
    let is_power_of_two = |number: f64| number.to_bits() << 12 == 0 && number.is_normal();
    let kernel = match (prim, x.constant()) {
        (Prim::Multiply | Prim::And | Prim::Minimum, _) if is_logic => &kernels::BIT_AND,
        (Prim::Or | Prim::Maximum, _) if is_logic => &kernels::BIT_OR,
        (Prim::Subtract, _) if is_logic && w.constant() == Some(1.0) => return dyadic(Prim::NotEquals, w, x),
        (Prim::Add | Prim::Multiply, _) if x.is_packed() && !w.is_packed() && !is_float => return dyadic(prim, x, w),
        (Prim::Add, _) if w.is_packed() && !is_float => by_type(&kernels::BITS_PLUS, kind),
        (Prim::Multiply, _) if w.is_packed() && !is_float => by_type(&kernels::BITS_TIMES, kind),
        (Prim::Add, _) => return simple(&kernels::ADD, VectorOp::Add),
        (Prim::Subtract, _) => return simple(&kernels::SUBTRACT, VectorOp::Subtract),
        (Prim::Multiply | Prim::And, _) => return simple(&kernels::MULTIPLY, VectorOp::Multiply),
        (Prim::Minimum, _) => return simple(&kernels::MINIMUM, VectorOp::Minimum),
        (Prim::Maximum, _) => return simple(&kernels::MAXIMUM, VectorOp::Maximum),
        (Prim::Or, _) => by_type(&kernels::OR, kind),
        (Prim::Divide, Some(divisor)) if is_power_of_two(divisor) => {
            return dyadic(Prim::Multiply, w, Typed::number(1.0 / divisor));
        }
        (Prim::Divide, _) => &kernels::DIVIDE,
        (Prim::Power, Some(2.0)) => return dyadic(Prim::Multiply, w, w),
        (Prim::Power, Some(0.5)) => return Method::Kernel(&kernels::HALF_POWER, None, [x.0, w.0]),
        (Prim::Power, _) => &kernels::POWER,
        (Prim::Modulus, _) => return modulus(w, x),
        (Prim::Equals, _) => kernels::comparison(Comparison::Equal, kind),
        (Prim::NotEquals, _) => kernels::comparison(Comparison::NotEqual, kind),
        (Prim::Less, _) => kernels::comparison(Comparison::Less, kind),
        (Prim::LessEquals, _) => kernels::comparison(Comparison::LessOrEqual, kind),
        (Prim::Greater, _) => kernels::comparison(Comparison::Greater, kind),
        (Prim::GreaterEquals, _) => kernels::comparison(Comparison::GreaterOrEqual, kind),
        _ => unreachable!("{prim} is not in a graph"),
    };
    Method::Kernel(kernel, None, args)
}

fn modulus(w: Typed, x: Typed) -> Method {
    let (args, divisor) = ([w.0, x.0], w.constant().filter(|_| w.1 <= Type::I32).map_or(0, |divisor| divisor as i64));
    if divisor < 1 || x.1 == Type::F64 {
        let kernel = match divisor {
            1 => &kernels::FRACTION,
            _ if w.1 == Type::F64 => &kernels::MODULUS,
            _ => &kernels::INTEGER_MODULUS,
        };
        return Method::Kernel(kernel, None, args);
    }
    let remainders = Type::of_range(0, divisor - 1);
    match x.1.max(w.1).max(Type::I8) {
        kind if divisor.count_ones() == 1 => {
            Method::Narrowed(&kernels::MASK[kind as usize - 1], [Input::Number((divisor - 1) as f64), x.0], remainders)
        }
        Type::I32 => Method::Narrowed(&kernels::CONSTANT_MODULUS, args, remainders),
        _ => Method::Narrowed(&kernels::SHORT_CONSTANT_MODULUS, args, remainders),
    }
}
