//! Syntax colours. They come from the terminal's own palette, so that they suit its background.

use rasher_value::Role;

use super::commands;
use super::lexer::{self, Class};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Theme {
    Dark,
    Light,
    None,
}

impl Theme {
    pub const NAMES: [(&str, Theme); 3] = [("dark", Theme::Dark), ("light", Theme::Light), ("none", Theme::None)];

    pub fn initial() -> Theme {
        if std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty()) { Theme::None } else { Theme::Dark }
    }

    /// The parameter of the escape sequence that selects a token's colour.
    fn colour(self, class: Class) -> Option<&'static str> {
        let (dark, light) = match class {
            Class::Name(role) | Class::Glyph(role) => match role {
                Role::Subject => return None,
                Role::Function => ("92", "32"),
                Role::Modifier1 => ("95", "35"),
                Role::Modifier2 => ("93", "33"),
            },
            Class::Number => ("91", "31"),
            Class::Text | Class::UnclosedText => ("96", "34"),
            Class::Comment => ("90", "90"),
            Class::Other => return None,
        };
        Some(if self == Theme::Dark { dark } else { light })
    }

    pub fn paint(self, input: &str) -> String {
        let mut painted = String::new();
        for piece in commands::pieces(input) {
            painted += &piece.text[..piece.text.len() - piece.code.len()];
            for (class, text) in lexer::tokens(piece.code) {
                match self.colour(class) {
                    Some(colour) => painted.extend(["\x1b[", colour, "m", text, "\x1b[0m"]),
                    None => painted += text,
                }
            }
        }
        painted
    }
}
