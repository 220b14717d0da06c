//! `)explain`: a diagram of how code parses.
//!
//! Under each statement is a row for each step, in the order of evaluation. A light line marks what the step takes
//! in, and a heavy one the function or modifier that it applies.

use std::rc::Rc;

use rasher::internal::{Error, Result};
use rasher_frontend::Span;
use rasher_frontend::outline::{Construct, Step, outline};
use rasher_value::error::Place;
use rasher_value::source::Source;
use rasher_value::{Role, bail};
use unicode_width::UnicodeWidthStr;

use super::{NAME, help};

/// The diagram's size goes with the square of this, and one that wraps cannot be read.
const MAX_WIDTH: usize = 1000;

fn text(code: &str, span: Span) -> &str {
    &code[span.start as usize..span.end as usize]
}

fn contains(outer: Span, inner: Span) -> bool {
    outer.start <= inner.start && inner.end <= outer.end
}

fn describe(step: &Step, head: &str) -> String {
    let named = |kind: &str, valence| match help::name(head, valence) {
        Some(name) => format!("{kind}: {name}"),
        None => kind.into(),
    };
    match step.construct {
        Construct::MonadicCall => return named("call with one argument", 0),
        Construct::DyadicCall => return named("call with two arguments", 1),
        Construct::Modifier1 => return named("1-modifier", 0),
        Construct::Modifier2 => return named("2-modifier", 0),
        Construct::Train2 => "2-train",
        Construct::Train3 => "3-train",
        Construct::List => "list",
        Construct::Array => "array of cells",
        Construct::Field => "field of a namespace",
        Construct::Definition => "definition",
        Construct::Export => "exported definition",
        Construct::Change => "change of a variable",
        Construct::Update => "modified assignment",
        Construct::Predicate => "predicate",
        Construct::Block(Role::Subject) => "immediate block",
        Construct::Block(Role::Function) => "function block",
        Construct::Block(Role::Modifier1) => "1-modifier block",
        Construct::Block(Role::Modifier2) => "2-modifier block",
    }
    .into()
}

/// A statement's tokens on one line without comments, each with its span and the columns that it takes.
fn lay_out(code: &str, tokens: &[Span]) -> (String, Vec<(Span, std::ops::Range<usize>)>) {
    let (mut line, mut columns, mut width) = (String::new(), Vec::<(Span, _)>::new(), 0);
    for &token in tokens {
        if columns.last().is_some_and(|(last, _)| last.end < token.start) {
            (line, width) = (line + " ", width + 1);
        }
        let shown = match text(code, token) {
            "\n" | "\r" => "⋄".into(),
            own => own.replace(char::is_control, "␣"),
        };
        columns.push((token, width..width + shown.width()));
        (width, line) = (width + shown.width(), line + &shown);
    }
    (line, columns)
}

pub fn diagram(code: &str) -> Result<String> {
    let outline = outline(code).map_err(|error| {
        let source = Rc::new(Source { label: NAME.into(), text: code.into() });
        Error::new(error.message).at(Some(Place::new(&source, error.span)))
    })?;
    let mut rows = Vec::new();
    for (statement, steps) in &outline.statements {
        let first = outline.tokens.partition_point(|token| token.start < statement.start);
        let count = outline.tokens[first..].partition_point(|token| token.end <= statement.end);
        let (line, columns) = lay_out(code, &outline.tokens[first..first + count]);
        let width = columns.last().map_or(0, |(_, columns)| columns.end);
        if width > MAX_WIDTH {
            bail!(")explain: A statement is {width} characters long, and a diagram has room for {MAX_WIDTH}");
        }
        let extent = |span: Span| {
            let within = columns.iter().filter(|(token, _)| contains(span, *token)).map(|(_, columns)| columns.clone());
            within.reduce(|first, last| first.start..last.end).unwrap_or_default()
        };
        rows.push(line);
        for step in steps {
            let mut marks = vec![' '; width];
            marks[extent(step.span)].fill('─');
            marks[extent(step.head)].fill('━');
            rows.push(format!("{}  {}", String::from_iter(marks), describe(step, text(code, step.head))));
        }
    }
    Ok(rows.join("\n"))
}
