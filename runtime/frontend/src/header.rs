//! Block headers, and the type that they and the special names give a block.

use crate::ast::{Body, ExprId, Mode, Node, Tree, Valence};
use crate::reduce::Item;
use crate::token::{Literal, Special};
use crate::{Prim, Result, Role, Span};

/// What a header says of its block.
pub struct Header {
    pub role: Role,
    /// `None` for a modifier's label, which fits a block of either kind.
    pub takes_arguments: Option<bool>,
    /// Whether it only names the block.
    pub is_label: bool,
    pub span: Span,
}

/// Reads `[w] [F] label [G] [˜] [⁼] [x]`, or a lone pattern, into `body`.
pub fn parse(tree: &Tree, items: &[Item], start: Span, body: &mut Body) -> Result<Header> {
    let term = |item: &Item| match *item {
        Item::Term(term) => Ok(term),
        Item::Arrow(_, span) => span.error("A header cannot contain an assignment"),
    };
    let terms = items.iter().map(term).collect::<Result<Vec<_>>>()?;
    let span = start.to(tree[terms[terms.len() - 1]].span);
    let header = |role, takes_arguments| Ok(Header { role, takes_arguments, is_label: terms.len() == 1, span });
    let invalid = || span.error("Invalid header");
    let is_named = |term: ExprId| matches!(tree[term].node, Node::Name(_) | Node::Special(_));
    let is_prim = |term: ExprId, prim| matches!(tree[term].node, Node::Literal(Literal::Prim(p)) if p == prim);

    let role = terms.iter().filter(|&&term| is_named(term)).map(|&term| tree[term].role).max().unwrap_or(Role::Subject);
    let mut bind = |input, term: ExprId, may_be_function: bool| match tree[term].node {
        Node::Special(special) if special != input => invalid(),
        _ if tree[term].role > Role::Subject && !(may_be_function && is_named(term)) => invalid(),
        Node::Special(_) => Ok(()),
        _ => {
            body.patterns.push((input, term));
            Ok(())
        }
    };
    if role == Role::Subject {
        let [only] = terms[..] else { return span.error("Invalid header: it has no function or modifier") };
        if let Node::Name(_) = tree[only].node {
            body.label = Some(only);
            return header(Role::Subject, Some(false));
        }
        bind(Special::X, only, false)?;
        body.valence = Valence::Monadic;
        return header(Role::Function, Some(true));
    }

    let at = terms.iter().position(|&term| is_named(term) && tree[term].role == role).unwrap_or(0);
    let (mut before, mut after) = (&terms[..at], &terms[at + 1..]);
    bind(if role == Role::Function { Special::This } else { Special::Modifier }, terms[at], true)?;
    if terms.len() == 1 {
        return header(role, (role == Role::Function).then_some(true));
    }
    let mut operand = |input, term: Option<&ExprId>| match term {
        Some(&term) if tree[term].role <= Role::Function => bind(input, term, true),
        _ => span.error("Invalid header: the modifier is missing an operand"),
    };
    if role >= Role::Modifier1 {
        operand(Special::F, before.split_off_last())?;
    }
    if role == Role::Modifier2 {
        operand(Special::G, after.split_off_first())?;
    }
    let (mode, after) = match *after {
        [swap, undo, ref rest @ ..] if is_prim(swap, Prim::Swap) && is_prim(undo, Prim::Undo) => (Mode::SwapUndo, rest),
        [undo, ref rest @ ..] if is_prim(undo, Prim::Undo) => (Mode::Undo, rest),
        _ => (Mode::Call, after),
    };
    let valence = match (before, after, mode) {
        ([], [], Mode::Call) => return header(role, Some(false)),
        ([], [], _) if role == Role::Function => Valence::Either,
        ([], &[x], Mode::Call | Mode::Undo) => bind(Special::X, x, false).and(Ok(Valence::Monadic))?,
        (&[w], &[x], _) => {
            bind(Special::W, w, false)?;
            bind(Special::X, x, false)?;
            if matches!(tree[w].node, Node::Special(_)) { Valence::Either } else { Valence::Dyadic }
        }
        _ => return span.error("Invalid header"),
    };
    (body.mode, body.valence) = (mode, if mode == Mode::SwapUndo { Valence::Dyadic } else { valence });
    header(role, Some(true))
}

/// The role of a block, and whether it waits for arguments.
pub fn block_type(specials: &[(Special, Role, Span)], headers: &[Header]) -> Result<(Role, bool)> {
    let least_role = |&(special, role, _): &(Special, Role, Span)| match special {
        Special::X | Special::W | Special::This => Role::Function,
        Special::F | Special::Modifier => role.max(Role::Modifier1),
        Special::G => Role::Modifier2,
    };
    let role = specials.iter().map(least_role).chain(headers.iter().map(|header| header.role)).max();
    let role = role.unwrap_or(Role::Subject);
    let takes_arguments = specials.iter().any(|special| least_role(special) == Role::Function)
        || headers.iter().any(|header| header.takes_arguments == Some(true));
    if let Some(header) = headers.iter().find(|h| h.role != role || h.takes_arguments == Some(!takes_arguments)) {
        return header.span.error("This header does not fit the block's special names or its other headers");
    }
    if let Some((.., span)) = specials.iter().find(|special| special.1 == Role::Modifier1 && role == Role::Modifier2) {
        return span.error("In a 2-modifier, write _𝕣_");
    }
    Ok((role, takes_arguments))
}
