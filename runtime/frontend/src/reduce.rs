//! A row of terms and arrows to one expression: modifiers bind first, from the left; then calls, trains and
//! assignments, from the right.

use crate::ast::{ExprId, Node, Tree};
use crate::token::Arrow;
use crate::{Result, Role, Span};

#[derive(Clone, Copy)]
pub enum Item {
    Term(ExprId),
    Arrow(Arrow, Span),
}

/// `context` is blamed if there are no items.
pub fn expression(tree: &mut Tree, items: Vec<Item>, context: Span) -> Result<ExprId> {
    let items = apply_modifiers(tree, items)?;
    let mut row = Row { tree, items };
    let mut right = match row.items.pop() {
        None => return context.error("Expected an expression"),
        Some(Item::Term(term)) => term,
        Some(Item::Arrow(arrow, span)) => match row.update(arrow, span, None) {
            Some(update) => update,
            None => return span.error("An assignment needs a value on its right"),
        },
    };
    while let Some(item) = row.items.pop() {
        right = match item {
            Item::Arrow(arrow, span) => row.assignment(arrow, span, right)?,
            Item::Term(term) => row.application(term, right)?,
        };
    }
    Ok(right)
}

fn apply_modifiers(tree: &mut Tree, items: Vec<Item>) -> Result<Vec<Item>> {
    let operand = |tree: &Tree, item: Option<&Item>| match item {
        Some(&Item::Term(term)) if tree[term].role <= Role::Function => Some(term),
        _ => None,
    };
    let mut reduced = Vec::with_capacity(items.len());
    let mut items = items.into_iter();
    while let Some(item) = items.next() {
        match (item, operand(tree, reduced.last())) {
            (Item::Term(modifier), Some(f)) if tree[modifier].role > Role::Function => {
                let g = match tree[modifier].role {
                    Role::Modifier1 => None,
                    _ => match operand(tree, items.next().as_ref()) {
                        None => return tree[modifier].span.error("This 2-modifier needs a right operand"),
                        g => g,
                    },
                };
                let span = tree[f].span.to(tree[g.unwrap_or(modifier)].span);
                reduced.pop();
                reduced.push(Item::Term(tree.add(Node::Modify { f, modifier, g }, Role::Function, span)));
            }
            _ => reduced.push(item),
        }
    }
    Ok(reduced)
}

/// What is left of a row while it is reduced from the right.
struct Row<'a> {
    tree: &'a mut Tree,
    items: Vec<Item>,
}

impl Row<'_> {
    /// Takes the next term if its role is at most `role`.
    fn term(&mut self, role: Role) -> Option<ExprId> {
        match self.items.last() {
            Some(&Item::Term(term)) if self.tree[term].role <= role => self.items.pop().and(Some(term)),
            _ => None,
        }
    }

    fn application(&mut self, f: ExprId, right: ExprId) -> Result<ExprId> {
        let (term, argument) = (&self.tree[f], &self.tree[right]);
        let (span, role) = (term.span, argument.role);
        let left = match (term.role, role) {
            (Role::Function, _) if role == Role::Function && matches!(argument.node, Node::Assign { .. }) => {
                return argument.span.error("An assignment in a train needs parentheses");
            }
            (Role::Function, Role::Subject | Role::Function) => self.term(role),
            (Role::Subject, Role::Subject) => {
                return argument.span.error("Two subjects in a row: is a function or ‿ missing?");
            }
            (Role::Subject, Role::Function) => return argument.span.error("This function needs a right argument"),
            (Role::Modifier1 | Role::Modifier2, _) => return span.error("This modifier needs a left operand"),
            _ => return argument.span.error("This modifier needs a left operand"),
        };
        let span = left.map_or(span, |left| self.tree[left].span).to(self.tree[right].span);
        let node = match role {
            Role::Subject => Node::Call { w: left, f, x: right },
            _ => Node::Train { f: left, g: f, h: right },
        };
        Ok(self.tree.add(node, role, span))
    }

    fn assignment(&mut self, arrow: Arrow, span: Span, value: ExprId) -> Result<ExprId> {
        if self.tree[value].role == Role::Subject
            && let Some(update) = self.update(arrow, span, Some(value))
        {
            return Ok(update);
        }
        let Some(target) = self.term(Role::Modifier2) else {
            return span.error("An assignment needs a name on its left");
        };
        let span = self.tree[target].span.to(self.tree[value].span);
        Ok(self.tree.add(Node::Assign { target, arrow, value }, self.tree[value].role, span))
    }

    /// A modified assignment, if the row before the arrow ends with a subject and a function.
    fn update(&mut self, arrow: Arrow, span: Span, x: Option<ExprId>) -> Option<ExprId> {
        let &[.., Item::Term(target), Item::Term(f)] = &self.items[..] else { return None };
        if (self.tree[target].role, self.tree[f].role, arrow) != (Role::Subject, Role::Function, Arrow::Change) {
            return None;
        }
        self.items.truncate(self.items.len() - 2);
        let span = self.tree[target].span.to(x.map_or(span, |x| self.tree[x].span));
        Some(self.tree.add(Node::Update { target, f, x }, Role::Subject, span))
    }
}
