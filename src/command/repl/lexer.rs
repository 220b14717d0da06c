//! Dividing input into tokens while it is being typed. Unlike the front end's scanner, this takes any text.

use rasher_frontend::{is_letter, role_of_name};
use rasher_value::{Prim, Role};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Class {
    /// With its `•`, if it has one.
    Name(Role),
    /// A primitive or a special name.
    Glyph(Role),
    Number,
    Text,
    UnclosedText,
    Comment,
    /// Spaces, punctuation, and what is not BQN.
    Other,
}

pub fn is_word_character(c: char) -> bool {
    is_letter(c) || c.is_ascii_digit() || matches!(c, '_' | '¯' | '∞' | 'π' | '𝕣')
}

/// The class and the length of the token that starts with `first`, and goes on in `rest`.
fn token(first: char, rest: &str) -> (Class, usize) {
    let run = |accepts: fn(char) -> bool| rest.find(|c| !accepts(c)).unwrap_or(rest.len());
    let (class, more) = match first {
        '#' => (Class::Comment, run(|c| !matches!(c, '\n' | '\r'))),
        '"' => rest.find('"').map_or((Class::UnclosedText, rest.len()), |end| (Class::Text, end + 1)),
        '\'' if let Some((end, '\'')) = rest.char_indices().nth(1) => (Class::Text, end + 1),
        '@' => (Class::Text, 0),
        '0'..='9' | '¯' | '∞' | 'π' => (Class::Number, run(|c| is_word_character(c) || c == '.')),
        '𝕨' | '𝕩' | '𝕗' | '𝕘' | '𝕤' => (Class::Glyph(Role::Subject), 0),
        '𝕎' | '𝕏' | '𝔽' | '𝔾' | '𝕊' => (Class::Glyph(Role::Function), 0),
        _ if first == '•' || is_word_character(first) => (Class::Name(Role::Subject), run(is_word_character)),
        _ => (Prim::from_glyph(first).map_or(Class::Other, |prim| Class::Glyph(prim.role())), 0),
    };
    (class, first.len_utf8() + more)
}

/// Every character is in one token.
pub fn tokens(mut text: &str) -> impl Iterator<Item = (Class, &str)> {
    std::iter::from_fn(move || {
        let mut characters = text.chars();
        let (class, length) = token(characters.next()?, characters.as_str());
        let own;
        (own, text) = text.split_at(length);
        Some((if let Class::Name(_) = class { Class::Name(role_of_name(own)) } else { class }, own))
    })
}

pub fn is_blank(code: &str) -> bool {
    tokens(code).all(|(class, text)| class == Class::Comment || text.trim_ascii().is_empty())
}

/// Follows the brackets of code, a token at a time.
#[derive(Default)]
pub struct Nesting {
    closers: Vec<&'static str>,
    is_mismatched: bool,
}

impl Nesting {
    pub fn pass(&mut self, (class, text): (Class, &str)) {
        match text {
            _ if class == Class::UnclosedText => self.closers.push("\""),
            "(" => self.closers.push(")"),
            "{" => self.closers.push("}"),
            "⟨" => self.closers.push("⟩"),
            "[" => self.closers.push("]"),
            ")" | "}" | "⟩" | "]" => self.is_mismatched |= self.closers.pop() != Some(text),
            _ => {}
        }
    }

    pub fn is_outside(&self) -> bool {
        self.closers.is_empty()
    }

    /// Whether another line could complete the code. Parentheses alone cannot hold a line break.
    pub fn wants_more(&self) -> bool {
        !self.is_mismatched && self.closers.iter().any(|&closer| closer != ")")
    }
}
