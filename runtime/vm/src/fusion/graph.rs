//! Deferred values, and the operations behind them.
//!
//! A node stands for a list of numbers in index order. All of the nodes that it depends on have the same count, so
//! an argument of another shape is a real array with an index map.

use std::cell::RefCell;
use std::rc::Rc;

use rasher_kernels::arith::Kernel;
use rasher_kernels::arith::wrapping::Operation;
use rasher_kernels::pipeline::Map;
use rasher_primitives::cells::Shape;
use rasher_value::{Array, Elem, Prim, Value};
use smallvec::SmallVec;

use super::Fusion;
use crate::native::{Native, NativeValue};

/// A larger graph is run before it grows. The bound on arrays limits the memory that dead ones hold meanwhile.
const MAX_NODES: u64 = 160;
const MAX_SOURCES: usize = 12;

#[derive(Clone, Copy)]
pub(super) enum Function {
    /// One that is not a dyadic one with a constant. It takes the right argument.
    Monadic(Prim),
    /// Any but Span and Root, which are made of others.
    Dyadic(Prim),
    /// From floats to floats, on the right argument.
    Kernel(&'static Kernel),
    /// A `•bit` operation on elements of this type.
    Wrap(Operation, Elem),
    /// The right argument, with the left one, an atom, wherever this map has no source.
    Pad(Map),
}

#[derive(Clone)]
pub(super) enum Arg<N = Rc<Node>> {
    /// A number, or in a comparison of characters, a character.
    Atom(Value),
    Node(N),
}

pub(super) enum Expr {
    Ready(Array),
    Mapped(Array, Map),
    /// `↕count`
    Range,
    Apply(Function, [Arg; 2]),
    /// A job has taken it over. If that fails, every frame that could reach the node fails too.
    Running,
}

pub(super) struct Node {
    /// The shape to make the array in.
    pub shape: Shape,
    pub expr: RefCell<Expr>,
    pub is_boolean: bool,
    /// Two upper bounds on the nodes behind this one: their number as a tree, and the age of the oldest.
    tree_size: u64,
    oldest: u64,
    /// The arrays that it holds.
    sources: SmallVec<[u64; 4]>,
}

impl Node {
    pub fn count(&self) -> usize {
        self.shape.iter().product()
    }

    pub fn ready(&self) -> Option<Array> {
        if let Expr::Ready(array) = &*self.expr.borrow() { Some(array.clone()) } else { None }
    }

    /// The type that its array is sure to have.
    pub fn elem(&self) -> Option<Elem> {
        match &*self.expr.borrow() {
            Expr::Ready(array) | Expr::Mapped(array, _) => Some(array.elem()),
            Expr::Apply(Function::Wrap(_, elem), _) => Some(*elem),
            _ => None,
        }
    }
}

impl Arg {
    fn is_boolean(&self) -> bool {
        match self {
            Arg::Atom(atom) => atom.as_bool().is_some(),
            Arg::Node(node) => node.is_boolean,
        }
    }
}

impl Fusion {
    pub(super) fn node(&mut self, shape: &[usize], expr: Expr) -> Rc<Node> {
        self.serial += 1;
        let (mut tree_size, mut oldest, mut sources) = (1u64, self.serial, SmallVec::new());
        let is_boolean = match &expr {
            Expr::Ready(array) | Expr::Mapped(array, _) => {
                sources.push(array.as_value().bits());
                array.elem() == Elem::Bit
            }
            Expr::Apply(function, args) => {
                for arg in args {
                    match arg {
                        Arg::Node(node) if let Some(array) = node.ready() => sources.push(array.as_value().bits()),
                        Arg::Node(node) => {
                            (tree_size, oldest) = (tree_size.saturating_add(node.tree_size), oldest.min(node.oldest));
                            sources.extend_from_slice(&node.sources);
                        }
                        Arg::Atom(_) => {}
                    }
                }
                sources.sort_unstable();
                sources.dedup();
                match *function {
                    Function::Dyadic(Prim::And | Prim::Or | Prim::Multiply) | Function::Pad(_) => {
                        args.iter().all(Arg::is_boolean)
                    }
                    function => matches!(function, Function::Dyadic(prim) if prim.is_comparison()),
                }
            }
            _ => false,
        };
        Rc::new(Node { shape: shape.into(), expr: expr.into(), is_boolean, tree_size, oldest, sources })
    }

    pub(super) fn defer(&mut self, shape: &[usize], expr: Expr) -> Value {
        deferred(shape, self.node(shape, expr))
    }

    /// Whether a value is deferred, and nothing more should be built on it.
    pub(super) fn is_full(&self, value: &Value) -> bool {
        node_of(value).is_some_and(|node| {
            node.tree_size.min(self.serial - node.oldest) > MAX_NODES || node.sources.len() > MAX_SOURCES
        })
    }
}

/// A node in a shape.
struct Deferred {
    shape: Shape,
    node: Rc<Node>,
}

impl Native for Deferred {
    fn name(&self) -> String {
        "a deferred array".into()
    }
}

pub(super) fn deferred(shape: &[usize], node: Rc<Node>) -> Value {
    Value::native(Deferred { shape: shape.into(), node })
}

#[inline]
pub(super) fn node_of(value: &Value) -> Option<&Rc<Node>> {
    value.downcast::<Deferred>().map(|deferred| &deferred.node)
}

#[inline]
pub(crate) fn is_deferred(value: &Value) -> bool {
    node_of(value).is_some()
}

/// The shape of a value that may be deferred.
pub(super) fn shape_of(value: &Value) -> &[usize] {
    value.downcast::<Deferred>().map_or(value.shape(), |deferred| &deferred.shape)
}

pub(super) fn count_of(value: &Value) -> usize {
    value.as_array().map_or_else(|| shape_of(value).iter().product(), Array::count)
}

/// Whether a value is a number or an array of them that is not boxed.
pub(super) fn is_numeric(value: &Value) -> bool {
    value.is_number() || value.as_array().is_some_and(|array| array.elem().is_number()) || is_deferred(value)
}
