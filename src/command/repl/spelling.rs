//! How to write a name, which the runtime keeps without its case or underscores.

use std::collections::HashMap;

use rasher::internal::{Value, display};
use rasher_frontend::{canonical_name, role_of_name};
use rasher_value::{Role, Type};
use rasher_vm::native::NativeValue;

use super::lexer::{self, Class};

/// How each name was last written in each role.
#[derive(Default)]
pub struct Spellings(HashMap<(String, Role), String>);

impl Spellings {
    pub fn note(&mut self, code: &str) {
        for (class, text) in lexer::tokens(code) {
            if let Class::Name(role) = class {
                self.0.insert((canonical_name(text), role), text.into());
            }
        }
    }

    /// A spelling of a canonical name that gives it the role of its value.
    pub fn spell(&self, name: &str, value: &Value) -> String {
        let role = match value.type_of() {
            Type::Function => Role::Function,
            Type::Modifier1 => Role::Modifier1,
            Type::Modifier2 => Role::Modifier2,
            _ => Role::Subject,
        };
        // A system operation shows as its own name.
        let shown = value.as_native().and_then(|_| display(value).ok()).unwrap_or_default();
        let own =
            shown.rsplit(['•', '.']).next().filter(|own| canonical_name(own) == name && role_of_name(own) == role);
        match (self.0.get(&(name.into(), role)).map(String::as_str).or(own), role) {
            (Some(known), _) => known.into(),
            (None, Role::Subject) => name.into(),
            (None, Role::Function) => {
                name.chars().take(1).flat_map(char::to_uppercase).chain(name.chars().skip(1)).collect()
            }
            (None, Role::Modifier1) => format!("_{name}"),
            (None, Role::Modifier2) => format!("_{name}_"),
        }
    }
}
