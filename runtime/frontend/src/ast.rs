//! The syntax tree. Nodes live in arenas, so that a long expression is not freed by recursion.
//!
//! The target of an assignment and the parts of a header are parsed as expressions; `resolve` checks that they
//! are valid patterns.

use std::ops::Index;

use crate::token::{Arrow, Literal, NameId, Special};
use crate::{Role, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ExprId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct BlockId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct BodyId(pub u32);

#[derive(Debug)]
pub enum Node {
    Literal(Literal),
    Name(NameId),
    System(NameId),
    Special(Special),
    Nothing,
    Parens(ExprId),
    List(Vec<ExprId>),
    /// `[…]`
    Cells(Vec<ExprId>),
    Block(BlockId),
    Field(ExprId, NameId),
    Call {
        w: Option<ExprId>,
        f: ExprId,
        x: ExprId,
    },
    Modify {
        f: ExprId,
        modifier: ExprId,
        g: Option<ExprId>,
    },
    Train {
        f: Option<ExprId>,
        g: ExprId,
        h: ExprId,
    },
    Assign {
        target: ExprId,
        arrow: Arrow,
        value: ExprId,
    },
    /// `target F↩ x`
    Update {
        target: ExprId,
        f: ExprId,
        x: Option<ExprId>,
    },
}

#[derive(Debug)]
pub struct Expr {
    pub node: Node,
    pub role: Role,
    pub span: Span,
}

#[derive(Clone, Copy, Debug)]
pub enum Statement {
    Expr(ExprId),
    Predicate(ExprId),
    Export(Option<ExprId>),
}

/// Which of a block's headers a call tries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    #[default]
    Call,
    Undo,
    SwapUndo,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Valence {
    Monadic,
    Dyadic,
    #[default]
    Either,
}

#[derive(Debug, Default)]
pub struct Body {
    pub mode: Mode,
    pub valence: Valence,
    /// The header's patterns, each with the input that it matches. Special names are left out.
    pub patterns: Vec<(Special, ExprId)>,
    /// The name in the header of an immediate block.
    pub label: Option<ExprId>,
    pub statements: Vec<Statement>,
    /// Whether the body names a system value that needs its scope at run time.
    pub exposes_scope: bool,
    /// Whether that system value can also add names to the scope.
    pub is_open: bool,
    pub span: Span,
}

#[derive(Debug)]
pub struct Block {
    pub role: Role,
    pub takes_arguments: bool,
    pub names_w: bool,
    pub bodies: Vec<BodyId>,
    pub span: Span,
}

/// The program is the last block: an immediate one with one body.
#[derive(Debug, Default)]
pub struct Tree {
    pub exprs: Vec<Expr>,
    pub bodies: Vec<Body>,
    pub blocks: Vec<Block>,
    pub names: Vec<String>,
}

impl Tree {
    pub fn add(&mut self, node: Node, role: Role, span: Span) -> ExprId {
        self.exprs.push(Expr { node, role, span });
        ExprId(self.exprs.len() as u32 - 1)
    }

    pub fn program(&self) -> BlockId {
        BlockId(self.blocks.len() as u32 - 1)
    }

    pub fn name(&self, name: NameId) -> &str {
        &self.names[name as usize]
    }

    pub fn without_parens(&self, mut expr: ExprId) -> ExprId {
        while let Node::Parens(inner) = self[expr].node {
            expr = inner;
        }
        expr
    }

    /// For an entry of a list pattern, the field that it takes from a namespace and the pattern for its value.
    pub fn field_entry(&self, entry: ExprId) -> Option<(NameId, ExprId)> {
        match self[entry].node {
            Node::Name(name) => Some((name, entry)),
            Node::Assign { target, arrow: Arrow::Export, value } => match self[value].node {
                Node::Name(name) => Some((name, target)),
                _ => None,
            },
            _ => None,
        }
    }
}

/// Whether this system value works on the scope in which it is written, and whether it can define names there.
pub fn scope_use(system_name: &str) -> (bool, bool) {
    match system_name {
        "eval" | "using" => (true, true),
        "scopedeval" | "rebqn" => (true, false),
        _ => (false, false),
    }
}

macro_rules! arenas {
    ($($id:ident $arena:ident $item:ident;)*) => {$(
        impl Index<$id> for Tree {
            type Output = $item;

            fn index(&self, id: $id) -> &$item {
                &self.$arena[id.0 as usize]
            }
        }
    )*};
}

arenas! {
    ExprId exprs Expr;
    BodyId bodies Body;
    BlockId blocks Block;
}
