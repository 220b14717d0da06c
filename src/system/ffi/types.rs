//! The type grammar, and the layout that C gives each type.

use std::alloc::Layout;
use std::fmt;
use std::rc::Rc;

use rasher_value::error::{Error, Result};

/// Deeper types would serve no purpose, and every operation on a type recurses.
const MAX_DEPTH: usize = 64;

#[derive(Clone, Copy, PartialEq)]
pub enum Quality {
    Signed,
    Unsigned,
    Float,
    Character,
}

/// A C number, or the element type of a conversion.
#[derive(Clone, Copy, PartialEq)]
pub struct Scalar {
    pub quality: Quality,
    pub bits: usize,
}

impl fmt::Display for Scalar {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}{}", ["i", "u", "f", "c"][self.quality as usize], self.bits)
    }
}

/// What a call does with the memory behind a pointer.
#[derive(Clone, Copy, Default)]
pub struct Access {
    pub is_mutable: bool,
    /// `⥊`: the argument is a length.
    pub is_allocated: bool,
    pub is_returned: bool,
}

pub enum Kind {
    Number(Scalar),
    /// `a`
    Value,
    /// The target is `None` if the pointer is untyped.
    Pointer(Access, Option<Rc<Type>>),
    Array(usize, Rc<Type>),
    /// The fields, with their offsets.
    Struct(Vec<(usize, Rc<Type>)>),
}

pub struct Type {
    pub kind: Kind,
    pub layout: Layout,
    /// Set if BQN sees plain data as a list of this type: what a typed pointer points to, or else the value itself.
    pub conversion: Option<Scalar>,
}

impl Type {
    pub fn parse(text: &str) -> Result<Rc<Type>> {
        let mut parser = Parser { text, rest: text };
        let parsed = parser.any(0)?;
        if parser.rest.is_empty() { Ok(Rc::new(parsed)) } else { Err(parser.expected("nothing more")) }
    }

    pub fn size(&self) -> usize {
        self.layout.size()
    }

    /// The offset and type of a field of a struct or an element of an array.
    pub fn part(&self, index: usize) -> Option<(usize, &Rc<Type>)> {
        match &self.kind {
            Kind::Array(length, element) => (index < *length).then(|| (index * element.size(), element)),
            Kind::Struct(fields) => fields.get(index).map(|(offset, field)| (*offset, field)),
            _ => None,
        }
    }

    /// The number of pointers, at any depth, whose access passes a test.
    pub fn count_pointers(&self, test: fn(Access) -> bool) -> usize {
        match &self.kind {
            Kind::Number(_) | Kind::Value => 0,
            Kind::Pointer(access, target) => {
                usize::from(test(*access)).saturating_add(target.as_ref().map_or(0, |to| to.count_pointers(test)))
            }
            Kind::Array(length, element) => length.saturating_mul(element.count_pointers(test)),
            Kind::Struct(fields) => {
                fields.iter().map(|(_, field)| field.count_pointers(test)).fold(0, usize::saturating_add)
            }
        }
    }

    /// Whether the two are one C type, where an untyped pointer stands for any other.
    pub fn is_compatible(&self, other: &Type) -> bool {
        match (&self.kind, &other.kind) {
            (Kind::Number(a), Kind::Number(b)) => a == b,
            (Kind::Value, Kind::Value) => true,
            (Kind::Pointer(_, a), Kind::Pointer(_, b)) => {
                a.as_ref().zip(b.as_ref()).is_none_or(|(a, b)| a.is_compatible(b))
            }
            (Kind::Array(m, a), Kind::Array(n, b)) => m == n && a.is_compatible(b),
            (Kind::Struct(a), Kind::Struct(b)) => {
                a.len() == b.len() && a.iter().zip(b).all(|((_, a), (_, b))| a.is_compatible(b))
            }
            _ => false,
        }
    }

    pub fn pointer_to(target: Rc<Type>) -> Type {
        Type::pointer(Access::default(), Some(target))
    }

    fn pointer(access: Access, target: Option<Rc<Type>>) -> Type {
        Type { kind: Kind::Pointer(access, target), layout: Layout::new::<usize>(), conversion: None }
    }
}

/// Writes the C type, without conversions or access.
impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.kind {
            Kind::Number(scalar) => scalar.fmt(f),
            Kind::Value => f.write_str("a"),
            Kind::Pointer(_, None) => f.write_str("*"),
            Kind::Pointer(_, Some(target)) => write!(f, "*{target}"),
            Kind::Array(length, element) => write!(f, "[{length}]{element}"),
            Kind::Struct(fields) => {
                write!(f, "{{{}}}", fields.iter().map(|(_, field)| field.to_string()).collect::<Vec<_>>().join(","))
            }
        }
    }
}

struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
}

impl Parser<'_> {
    fn expected(&self, what: &str) -> Error {
        let place = if self.rest.is_empty() { "its end".into() } else { format!("\"{}\"", self.rest) };
        Error::new(format_args!("The type \"{}\" needs {what} at {place}", self.text))
    }

    fn too(&self, what: &str) -> Error {
        Error::new(format_args!("The type \"{}\" is too {what}", self.text))
    }

    fn eat(&mut self, symbol: char) -> bool {
        self.rest.strip_prefix(symbol).map(|rest| self.rest = rest).is_some()
    }

    fn require(&mut self, symbol: char) -> Result<()> {
        if self.eat(symbol) { Ok(()) } else { Err(self.expected(&format!("\"{symbol}\""))) }
    }

    fn natural(&mut self) -> Option<usize> {
        let rest = self.rest.trim_start_matches(|c: char| c.is_ascii_digit());
        let natural = self.rest[..self.rest.len() - rest.len()].parse().ok()?;
        self.rest = rest;
        Some(natural)
    }

    fn scalar(&mut self, is_conversion: bool) -> Result<Scalar> {
        use Quality::{Character, Float, Signed, Unsigned};
        let start = self.rest;
        let letters = [('i', Signed), ('u', Unsigned), ('f', Float), ('c', Character)];
        let quality = letters.into_iter().find(|&(letter, _)| self.eat(letter)).map(|(_, quality)| quality);
        match quality.zip(self.natural()) {
            Some((quality @ (Signed | Unsigned), bits @ (8 | 16 | 32 | 64)) | (quality @ Float, bits @ (32 | 64))) => {
                Ok(Scalar { quality, bits })
            }
            Some((quality @ Unsigned, bits @ 1) | (quality @ Character, bits @ (8 | 16 | 32))) if is_conversion => {
                Ok(Scalar { quality, bits })
            }
            _ => {
                self.rest = start;
                Err(self.expected(if is_conversion { "an element type such as c8" } else { "a type such as i32" }))
            }
        }
    }

    fn any(&mut self, depth: usize) -> Result<Type> {
        if depth > MAX_DEPTH {
            return Err(self.too("deeply nested"));
        }
        if self.eat('a') {
            return Ok(Type { kind: Kind::Value, layout: Layout::new::<u64>(), conversion: None });
        }
        if self.eat('{') {
            return self.fields(depth);
        }
        if self.eat('[') {
            let length = self.natural().ok_or_else(|| self.expected("a length"))?;
            self.require(']')?;
            let (element, conversion) = self.inner(depth)?;
            let layout = Layout::from_size_align(element.size().saturating_mul(length), element.layout.align());
            return Ok(Type {
                layout: layout.map_err(|_| self.too("large"))?,
                kind: Kind::Array(length, element),
                conversion,
            });
        }
        let is_allocated = self.eat('⥊');
        let is_mutable = is_allocated || self.eat('&');
        let plain = if is_mutable || self.eat('*') {
            let access = Access { is_mutable, is_allocated, is_returned: is_mutable && !self.eat('·') };
            let is_bare = self.rest.is_empty() || self.rest.starts_with([',', '}']);
            if is_allocated || !(is_bare || !is_mutable && self.rest.starts_with(':')) {
                let (target, conversion) = self.inner(depth)?;
                return Ok(Type { conversion, ..Type::pointer(access, Some(target)) });
            }
            Type::pointer(access, None)
        } else {
            let scalar = self.scalar(false)?;
            let layout = Layout::from_size_align(scalar.bits / 8, scalar.bits / 8).expect("widths are powers of two");
            Type { kind: Kind::Number(scalar), layout, conversion: None }
        };
        Ok(Type { conversion: self.eat(':').then(|| self.scalar(true)).transpose()?, ..plain })
    }

    /// The type after a prefix. A conversion written directly on it belongs to the prefix.
    fn inner(&mut self, depth: usize) -> Result<(Rc<Type>, Option<Scalar>)> {
        let mut inner = self.any(depth + 1)?;
        let is_primitive = matches!(inner.kind, Kind::Number(_) | Kind::Pointer(_, None));
        let conversion = inner.conversion.take_if(|_| is_primitive);
        Ok((Rc::new(inner), conversion))
    }

    fn fields(&mut self, depth: usize) -> Result<Type> {
        let (mut fields, mut layout) = (Vec::new(), Layout::new::<()>());
        while !self.eat('}') {
            if !fields.is_empty() && !self.eat(',') {
                return Err(self.expected("\",\" or \"}\""));
            }
            let field = self.any(depth + 1)?;
            let (extended, offset) = layout.extend(field.layout).map_err(|_| self.too("large"))?;
            fields.push((offset, Rc::new(field)));
            layout = extended;
        }
        Ok(Type { kind: Kind::Struct(fields), layout: layout.pad_to_align(), conversion: None })
    }
}
