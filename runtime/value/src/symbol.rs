//! Interned names, for the fields of namespaces.

use std::cell::RefCell;
use std::rc::Rc;

use foldhash::HashMap;
use rasher_frontend::canonical_name;

use super::Value;

/// A name without case or underscores. Equal names on one thread are equal symbols.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Symbol(pub(crate) u32);

#[derive(Default)]
struct Table {
    symbols: HashMap<Rc<str>, Symbol>,
    names: Vec<Rc<str>>,
}

thread_local! {
    static TABLE: RefCell<Table> = RefCell::default();
}

impl Symbol {
    /// The symbol for any spelling of a name.
    pub fn new(spelling: &str) -> Symbol {
        let name: Rc<str> = canonical_name(spelling).into();
        TABLE.with_borrow_mut(|Table { symbols, names }| {
            *symbols.entry(name).or_insert_with_key(|name| {
                names.push(name.clone());
                Symbol(names.len() as u32 - 1)
            })
        })
    }

    /// As `new`, for a name that is only looked for. Symbols are never freed, so it makes none.
    pub fn existing(spelling: &str) -> Option<Symbol> {
        TABLE.with_borrow(|table| table.symbols.get(&*canonical_name(spelling)).copied())
    }

    pub fn name(self) -> Rc<str> {
        TABLE.with_borrow(|table| table.names[self.0 as usize].clone())
    }

    /// The end of a message about an unknown name, which offers one of `known` if any is close.
    #[cold]
    pub fn suggestion(unknown: &str, known: impl IntoIterator<Item = Symbol>) -> String {
        rasher_frontend::suggestion(unknown, known.into_iter().map(Symbol::name))
    }

    /// The symbol as bytecode keeps it among its constants.
    pub fn to_value(self) -> Value {
        i64::from(self.0).into()
    }

    /// Undoes `to_value`.
    #[inline]
    pub fn from_value(value: &Value) -> Symbol {
        Symbol(value.as_integer().unwrap_or(0) as u32)
    }
}

impl std::fmt::Display for Symbol {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.name().fmt(f)
    }
}
