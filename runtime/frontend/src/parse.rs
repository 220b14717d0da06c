//! Tokens to a syntax tree: brackets, statements and blocks. `reduce` gives structure to what lies between them.

use crate::ast::{Block, BlockId, Body, BodyId, ExprId, Node, Statement, Tree, Valence, scope_use};
use crate::header::{self, Header};
use crate::reduce::{self, Item};
use crate::token::{Arrow, Literal, Special, Token, Tokens};
use crate::{Result, Role, Span, recurse};

/// Looking up a name walks the enclosing scopes, so unbounded nesting would take quadratic time.
const MAX_NESTING: usize = 4000;

pub fn parse(Tokens { mut tokens, names }: Tokens) -> Result<Tree> {
    let whole = Span::default().to(tokens[tokens.len() - 1].1);
    tokens.reverse();
    let tree = Tree { names, ..Tree::default() };
    let mut parser = Parser { tokens, tree, depth: 0, specials: Vec::new(), body: Body::default() };
    let (body, header) = parser.body()?;
    if let Some(header) = header {
        return header.span.error("A header can appear only in a block");
    }
    if *parser.peek() != Token::End {
        return parser.unexpected();
    }
    if let Some(&(.., span)) = parser.specials.first() {
        return span.error("A special name can appear only in a block");
    }
    if let Some(predicate) = parser.first_predicate(body) {
        return parser.tree[predicate].span.error("A predicate can appear only in a block");
    }
    let program =
        Block { role: Role::Subject, takes_arguments: false, names_w: false, bodies: vec![body], span: whole };
    parser.tree.blocks.push(program);
    Ok(parser.tree)
}

struct Parser {
    /// In reverse order.
    tokens: Vec<(Token, Span)>,
    tree: Tree,
    depth: usize,
    /// The special names in the current block.
    specials: Vec<(Special, Role, Span)>,
    body: Body,
}

impl Parser {
    fn peek(&self) -> &Token {
        &self.tokens[self.tokens.len() - 1].0
    }

    fn span(&self) -> Span {
        self.tokens[self.tokens.len() - 1].1
    }

    fn eat(&mut self, punctuation: char) -> bool {
        self.tokens.pop_if(|(token, _)| *token == Token::Punctuation(punctuation)).is_some()
    }

    fn skip_separators(&mut self) {
        while self.tokens.pop_if(|(token, _)| *token == Token::Separator).is_some() {}
    }

    fn unexpected<T>(&self) -> Result<T> {
        self.span().error(match self.peek() {
            Token::Punctuation(c @ (')' | '}' | '⟩' | ']')) => format!("Unmatched {c}"),
            Token::Punctuation('‿') => "‿ needs a value on each side".into(),
            Token::Punctuation('.') => "A dot must stand between a namespace and a name".into(),
            Token::Punctuation(c) => format!("Unexpected {c}"),
            Token::Separator => "Parentheses can hold only one expression, which a line break, ⋄ or comma ends".into(),
            _ => "Expected a value".into(),
        })
    }

    /// Consumes a closing bracket, and gives the span from the opening one.
    fn close(&mut self, bracket: char, opening: Span) -> Result<Span> {
        let span = opening.to(self.span());
        match self.peek() {
            &Token::Punctuation(c) if c == bracket => {
                self.tokens.pop();
                Ok(span)
            }
            _ if self.is_closed_later(bracket) => self.unexpected(),
            _ => opening.error(format!("Missing {bracket}")),
        }
    }

    /// Whether the tokens that are left have a closing bracket of this kind that matches none of theirs.
    fn is_closed_later(&self, closing: char) -> bool {
        let opening = match closing {
            ')' => '(',
            '}' => '{',
            '⟩' => '⟨',
            _ => '[',
        };
        let mut depth = 0;
        for (token, _) in self.tokens.iter().rev() {
            match *token {
                Token::Punctuation(c) if c == opening => depth += 1,
                Token::Punctuation(c) if c == closing && depth == 0 => return true,
                Token::Punctuation(c) if c == closing => depth -= 1,
                _ => {}
            }
        }
        false
    }

    /// The terms and arrows up to the next separator or closing punctuation.
    fn items(&mut self) -> Result<Vec<Item>> {
        let mut items = Vec::new();
        loop {
            if let Token::Arrow(arrow) = *self.peek() {
                items.push(Item::Arrow(arrow, self.span()));
                self.tokens.pop();
            } else if let Some(term) = self.strand()? {
                items.push(Item::Term(term));
            } else {
                return Ok(items);
            }
        }
    }

    fn strand(&mut self) -> Result<Option<ExprId>> {
        let Some(first) = self.atom()? else { return Ok(None) };
        if *self.peek() != Token::Punctuation('‿') {
            return Ok(Some(first));
        }
        let (mut elements, mut span) = (vec![first], self.tree[first].span);
        while let (ligature, true) = (self.span(), self.eat('‿')) {
            let Some(element) = self.atom()? else { return ligature.error("‿ needs a value on each side") };
            span = span.to(self.tree[element].span);
            elements.push(element);
        }
        Ok(Some(self.tree.add(Node::List(elements), Role::Subject, span)))
    }

    /// A primary with any field accesses after it.
    fn atom(&mut self) -> Result<Option<ExprId>> {
        let Some(mut atom) = self.primary()? else { return Ok(None) };
        while let (dot, true) = (self.span(), self.eat('.')) {
            let (&Token::Name(name, role), Role::Subject) = (self.peek(), self.tree[atom].role) else {
                return dot.error("A dot must stand between a namespace and a name");
            };
            atom = self.tree.add(Node::Field(atom, name), role, self.tree[atom].span.to(self.span()));
            self.tokens.pop();
        }
        Ok(Some(atom))
    }

    fn primary(&mut self) -> Result<Option<ExprId>> {
        let starts_primary = |(token, _): &mut (Token, Span)| match token {
            Token::Punctuation(c) => matches!(c, '(' | '{' | '⟨' | '[' | '·'),
            Token::Arrow(_) | Token::Separator | Token::End => false,
            _ => true,
        };
        let Some((token, span)) = self.tokens.pop_if(starts_primary) else { return Ok(None) };
        let (node, role) = match token {
            Token::Literal(Literal::Prim(prim)) => (Node::Literal(Literal::Prim(prim)), prim.role()),
            Token::Literal(literal @ Literal::Custom(_, role)) => (Node::Literal(literal), role),
            Token::Literal(literal) => (Node::Literal(literal), Role::Subject),
            Token::Name(name, role) => (Node::Name(name), role),
            Token::System(name, role) => {
                let (exposes, opens) = scope_use(self.tree.name(name));
                self.body.exposes_scope |= exposes;
                self.body.is_open |= opens;
                (Node::System(name), role)
            }
            Token::Special(special, role) => {
                self.specials.push((special, role, span));
                (Node::Special(special), role)
            }
            Token::Punctuation(bracket) if bracket != '·' => return self.bracketed(bracket, span).map(Some),
            _ => (Node::Nothing, Role::Subject),
        };
        Ok(Some(self.tree.add(node, role, span)))
    }

    fn bracketed(&mut self, bracket: char, opening: Span) -> Result<ExprId> {
        if self.depth == MAX_NESTING {
            return opening.error(format!("Brackets can be nested at most {MAX_NESTING} deep"));
        }
        self.depth += 1;
        let expr = recurse(|| match bracket {
            '(' => self.parens(opening),
            '{' => self.block(opening),
            '⟨' => self.list(opening, '⟩', Node::List),
            _ => self.list(opening, ']', Node::Cells),
        });
        self.depth -= 1;
        expr
    }

    fn parens(&mut self, opening: Span) -> Result<ExprId> {
        let items = self.items()?;
        let span = self.close(')', opening)?;
        let inner = reduce::expression(&mut self.tree, items, span)?;
        Ok(self.tree.add(Node::Parens(inner), self.tree[inner].role, span))
    }

    fn list(&mut self, opening: Span, bracket: char, node: fn(Vec<ExprId>) -> Node) -> Result<ExprId> {
        let mut elements = Vec::new();
        loop {
            self.skip_separators();
            let items = self.items()?;
            if items.is_empty() {
                let span = self.close(bracket, opening)?;
                return Ok(self.tree.add(node(elements), Role::Subject, span));
            }
            elements.push(reduce::expression(&mut self.tree, items, opening)?);
        }
    }

    fn body(&mut self) -> Result<(BodyId, Option<Header>)> {
        let outer = std::mem::take(&mut self.body);
        let mut header = None;
        self.skip_separators();
        let first = self.span();
        loop {
            let (start, mut items) = (self.span(), self.items()?);
            if items.is_empty() {
                break;
            }
            self.skip_separators();
            if header.is_none() && self.body.statements.is_empty() && self.eat(':') {
                header = Some(header::parse(&self.tree, &items, start, &mut self.body)?);
            } else if self.eat('?') {
                let condition = reduce::expression(&mut self.tree, items, start)?;
                self.body.statements.push(Statement::Predicate(condition));
            } else if items.pop_if(|item| matches!(item, Item::Arrow(Arrow::Export, _))).is_some() {
                self.body.statements.push(Statement::Export(match items[..] {
                    [] => None,
                    [Item::Term(names)] => Some(names),
                    _ => return start.error("An export statement is one name or list, then ⇐"),
                }));
            } else {
                let expr = reduce::expression(&mut self.tree, items, start)?;
                self.body.statements.push(Statement::Expr(expr));
            }
            self.skip_separators();
        }
        let at_end = matches!(self.peek(), Token::End | Token::Punctuation(';' | '}'));
        match self.body.statements.last() {
            None | Some(Statement::Predicate(_)) if !at_end => return self.unexpected(),
            None if self.depth == 0 => return self.span().error("Empty program"),
            None if *self.peek() != Token::End => return self.span().error("A body needs at least one statement"),
            Some(Statement::Predicate(_)) => return self.span().error("A body cannot end with a predicate"),
            _ => {}
        }
        self.body.span = first;
        self.tree.bodies.push(std::mem::replace(&mut self.body, outer));
        Ok((BodyId(self.tree.bodies.len() as u32 - 1), header))
    }

    fn first_predicate(&self, body: BodyId) -> Option<ExprId> {
        self.tree[body].statements.iter().find_map(|statement| match *statement {
            Statement::Predicate(condition) => Some(condition),
            _ => None,
        })
    }

    fn block(&mut self, opening: Span) -> Result<ExprId> {
        let outer = std::mem::take(&mut self.specials);
        let (mut bodies, mut headers, mut general) = (Vec::new(), Vec::new(), Vec::new());
        let (mut is_label_only, mut after_label) = (false, None);
        loop {
            let (body, header) = self.body()?;
            if header.is_none() && self.first_predicate(body).is_none() {
                general.push(body);
            } else if !general.is_empty() {
                return self.tree[body].span.error("A body with a header or predicate cannot follow one with neither");
            }
            if let Some(&last) = bodies.last()
                && is_label_only
                && self.first_predicate(last).is_none()
            {
                after_label.get_or_insert(body);
            }
            is_label_only = header.as_ref().is_some_and(|header| header.is_label);
            bodies.push(body);
            headers.extend(header);
            if !self.eat(';') {
                break;
            }
        }
        let span = self.close('}', opening)?;
        let specials = std::mem::replace(&mut self.specials, outer);
        let (role, takes_arguments) = header::block_type(&specials, &headers)?;
        if let Some(body) = after_label.filter(|_| !takes_arguments) {
            return self.tree[body].span.error("This body can never run, because an earlier one always matches");
        }
        match general[..] {
            [] | [_] => {}
            [monadic, dyadic] if takes_arguments => {
                self.tree.bodies[monadic.0 as usize].valence = Valence::Monadic;
                self.tree.bodies[dyadic.0 as usize].valence = Valence::Dyadic;
            }
            [.., last] => return self.tree[last].span.error("Too many bodies with neither a header nor a predicate"),
        }
        let names_w = specials.iter().any(|&(special, ..)| special == Special::W);
        self.tree.blocks.push(Block { role, takes_arguments, names_w, bodies, span });
        Ok(self.tree.add(Node::Block(BlockId(self.tree.blocks.len() as u32 - 1)), role, span))
    }
}
