//! Calls. A train or primitive modifier that is called where it is written is never built: combinators and trains
//! become the calls that they stand for, and other modifiers get their operands directly.

use super::Emitter;
use crate::ast::{ExprId, Node};
use crate::bytecode::{Constant, Op, Operand};
use crate::lines::Line;
use crate::token::Literal;
use crate::{Known, Prim, Result, Role, Span, recurse};

/// Beyond this depth, the parts of a function are built as values, which bounds the recursion here.
const MAX_DEPTH: usize = 24;

/// A function whose parts have been evaluated.
#[derive(Clone)]
pub(super) struct Function {
    form: Form,
    span: Span,
}

#[derive(Clone)]
enum Form {
    Value(Operand),
    Modified(Box<Function>, Prim, Box<Function>),
    Train(Box<[Function; 3]>),
}

impl Function {
    fn is_absent(&self) -> bool {
        matches!(self.form, Form::Value(Operand::NONE))
    }
}

impl Emitter<'_> {
    pub(super) fn function(&mut self, id: ExprId) -> Result<Function> {
        self.part(Some(id), 0)
    }

    fn part(&mut self, id: Option<ExprId>, depth: usize) -> Result<Function> {
        let Some(id) = id else { return Ok(Function { form: Form::Value(Operand::NONE), span: Span::default() }) };
        let (tree, span) = (self.tree, self.tree[id].span);
        let form = match tree[tree.without_parens(id)].node {
            _ if depth == MAX_DEPTH => Form::Value(self.value(id)?),
            Node::Modify { f, modifier, g } => {
                let g = self.part(g, depth + 1)?;
                if let Node::Literal(Literal::Prim(prim)) = tree[modifier].node {
                    Form::Modified(Box::new(self.part(Some(f), depth + 1)?), prim, Box::new(g))
                } else {
                    let (g, modifier, f) = (self.materialize(g), self.value(modifier)?, self.value(f)?);
                    let role = if g == Operand::NONE { Role::Modifier1 } else { Role::Modifier2 };
                    let is_constant = [f, g].iter().all(|&operand| self.constant_of(operand).is_some());
                    Form::Value(if is_constant && self.known(modifier, None) == Some(Known::Modifier(role)) {
                        self.constant(Constant::SystemModified([f, modifier, g]))
                    } else {
                        self.result(span, |dst| Op::Modify { dst, f, modifier, g })
                    })
                }
            }
            Node::Train { f, g, h } => {
                let (h, g) = (self.part(Some(h), depth + 1)?, self.part(Some(g), depth + 1)?);
                let f = match f {
                    Some(f) if tree[f].role == Role::Subject => {
                        Function { form: Form::Value(self.expr(f)?), span: tree[f].span }
                    }
                    _ => self.part(f, depth + 1)?,
                };
                Form::Train(Box::new([f, g, h]))
            }
            _ => Form::Value(self.value(id)?),
        };
        Ok(Function { form, span })
    }

    pub(super) fn materialize(&mut self, function: Function) -> Operand {
        let all_constant = |this: &Self, parts: &[Operand]| parts.iter().all(|&part| this.constant_of(part).is_some());
        match function.form {
            Form::Value(value) => value,
            Form::Modified(f, prim, g) => {
                let (f, g) = (self.materialize(*f), self.materialize(*g));
                if all_constant(self, &[f, g]) {
                    return self.constant(Constant::Modified(f, prim, g));
                }
                let modifier = self.constant(Constant::Prim(prim));
                self.result(function.span, |dst| Op::Modify { dst, f, modifier, g })
            }
            Form::Train(parts) => match parts.map(|part| self.materialize(part)) {
                parts if all_constant(self, &parts) => self.constant(Constant::Train(parts)),
                [f, g, h] => self.result(function.span, |dst| Op::Train { dst, f, g, h }),
            },
        }
    }

    /// Emits `w F x`. Its result takes the place of the temporaries from `floor` up, or is one of the inputs.
    pub(super) fn call(&mut self, function: Function, w: Operand, x: Operand, floor: u32) -> Operand {
        let (f, prim, g) = match function.form {
            Form::Value(f) => return self.call_value(f, w, x, floor, function.span),
            Form::Modified(f, prim, g) => (*f, prim, *g),
            Form::Train(parts) => {
                let [f, g, h] = *parts;
                let right = self.step(h, w, x);
                let left = if f.is_absent() { Operand::NONE } else { self.step(f, w, x) };
                return self.call(g, left, right, floor);
            }
        };
        let (span, none) = (function.span, Operand::NONE);
        let left = if w == none { x } else { w };
        match prim {
            Prim::Constant => self.materialize(f),
            Prim::Swap => self.call(f, x, left, floor),
            Prim::Valences => self.call(if w == none { f } else { g }, w, x, floor),
            Prim::Atop => {
                let x = self.step(g, w, x);
                self.call(f, none, x, floor)
            }
            Prim::Over if w == none => {
                let x = self.step(g, none, x);
                self.call(f, none, x, floor)
            }
            Prim::Over => {
                // Expanding 𝔾 twice would take exponential space when it holds another Over.
                let g = Function { span: g.span, form: Form::Value(self.materialize(g)) };
                let (x, w) = (self.step(g.clone(), none, x), self.step(g, none, w));
                self.call(f, w, x, floor)
            }
            Prim::Before => {
                let w = self.step(f, none, left);
                self.call(g, w, x, floor)
            }
            Prim::After => {
                let x = self.step(g, none, x);
                self.call(f, left, x, floor)
            }
            Prim::Choose => {
                let (index, choices) = (self.step(f, w, x), self.materialize(g));
                self.replacing(floor, span, |dst| Op::Choose { dst, index, choices, w, x })
            }
            Prim::Under if let Some(index) = self.picked_index(&g) => {
                let (f, index) = (self.materialize(f), index.map_or(none, |index| self.materialize(index)));
                self.replacing(floor, span, |dst| Op::Amend { dst, f, index, w, x, target: none })
            }
            _ => {
                let (f, g) = (self.materialize(f), self.materialize(g));
                if (prim, w) == (Prim::Each, none)
                    && self.summarizes(f)
                    && self.compose(Constant::Modified(f, prim, g), x, floor, span, |inner, _| inner == Prim::Group)
                {
                    return x;
                }
                self.replacing(floor, span, |dst| Op::CallModifier { prim, dst, f, g, w, x })
            }
        }
    }

    /// A function whose result goes back to the variable that its argument came from. One that updates or appends
    /// only on some condition becomes `F⌾⊢`, which can change the variable's array in place.
    pub(super) fn updating(&mut self, function: Function) -> Function {
        let is_join =
            |f: &Function| matches!(f.form, Form::Value(f) if self.constant_of(f) == Some(&Constant::Prim(Prim::Join)));
        let Form::Modified(operand, Prim::Repeat, _) = &function.form else { return function };
        match &operand.form {
            Form::Modified(_, Prim::Under, _) => {}
            Form::Modified(f, Prim::After, _) if is_join(f) => {}
            _ => return function,
        }
        let span = function.span;
        let identity = Function { form: Form::Value(self.constant(Constant::Prim(Prim::Right))), span };
        Function { form: Form::Modified(Box::new(function), Prim::Under, Box::new(identity)), span }
    }

    /// Emits a call that leaves the temporaries as they are.
    fn step(&mut self, function: Function, w: Operand, x: Operand) -> Operand {
        recurse(|| self.call(function, w, x, self.draft.top))
    }

    fn call_value(&mut self, f: Operand, w: Operand, x: Operand, floor: u32, span: Span) -> Operand {
        match (self.constant_of(f), w) {
            (Some(Constant::Number(_) | Constant::Char(_) | Constant::String(_) | Constant::List(_)), _) => f,
            (Some(&Constant::Prim(prim)), _) if prim.role() == Role::Function => match (prim, w) {
                (Prim::Right, _) | (Prim::Left, Operand::NONE) => {
                    self.replacing(floor, span, |dst| Op::Move { dst, src: x })
                }
                (Prim::Left, _) => self.replacing(floor, span, |dst| Op::Move { dst, src: w }),
                (Prim::Pick, Operand::NONE)
                    if self.compose(Constant::Prim(prim), x, floor, span, Prim::has_cheap_first) =>
                {
                    x
                }
                (_, Operand::NONE) => self.replacing(floor, span, |dst| Op::Monadic { prim, dst, x }),
                _ => self.replacing(floor, span, |dst| Op::Dyadic { prim, dst, w, x }),
            },
            _ => self.replacing(floor, span, |dst| Op::Call { dst, f, w, x }),
        }
    }

    /// Makes the primitive that gave `value` one call of `f∘prim`, if `pays` for it and its valence, and tells whether it
    /// did. `f` is a constant, whose call is written at `span`.
    fn compose(&mut self, f: Constant, value: Operand, floor: u32, span: Span, pays: fn(Prim, bool) -> bool) -> bool {
        let (prim, dst, w, x) = match self.producer(value, floor) {
            Some(&mut Op::Monadic { prim, dst, x }) => (prim, dst, Operand::NONE, x),
            Some(&mut Op::Dyadic { prim, dst, w, x }) => (prim, dst, w, x),
            _ => return false,
        };
        if !pays(prim, w != Operand::NONE) {
            return false;
        }
        let [f, g] = [f, Constant::Prim(prim)].map(|function| self.constant(function));
        if let Some(Line::Op(op, own)) = self.draft.lines.last_mut() {
            *op = Op::CallModifier { prim: Prim::Atop, dst, f, g, w, x };
            *own = Span { start: span.start.min(own.start), end: span.end.max(own.end) };
        }
        true
    }

    /// Whether a function is `≠`, or a fold that `folds_groups`.
    fn summarizes(&self, f: Operand) -> bool {
        match self.constant_of(f) {
            Some(&Constant::Modified(f, Prim::Fold, _)) => {
                matches!(self.constant_of(f), Some(Constant::Prim(prim)) if prim.folds_groups())
            }
            function => function == Some(&Constant::Prim(Prim::NotEquals)),
        }
    }

    /// For `i⊸⊑`, `Some(Some(i))`. For `⊑`, `Some(None)`.
    fn picked_index(&self, g: &Function) -> Option<Option<Function>> {
        let is_pick = |function: &Function| matches!(function.form, Form::Value(value) if self.constant_of(value) == Some(&Constant::Prim(Prim::Pick)));
        match &g.form {
            Form::Modified(index, Prim::Before, pick) if is_pick(pick) => Some(Some(Function::clone(index))),
            _ => is_pick(g).then_some(None),
        }
    }
}
