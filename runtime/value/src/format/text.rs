//! A buffer of code points with a limit on its length.

use std::fmt::{self, Write};

use crate::error::{Result, bail};
use crate::{Array, Value, heap};

/// Shared parts let a small value have an astronomically long text. This is more than anyone reads.
const MAX_LENGTH: usize = 1 << 29;

pub(super) struct Text {
    pub points: Vec<u32>,
    limit: usize,
}

impl Text {
    pub fn new() -> Text {
        Text::limited(MAX_LENGTH)
    }

    pub fn limited(limit: usize) -> Text {
        Text { points: Vec::new(), limit }
    }

    pub fn len(&self) -> usize {
        self.points.len()
    }

    /// Fails if a text of this length is too long, or the run has been interrupted.
    pub fn allow(&self, length: usize) -> Result<()> {
        if length > self.limit {
            bail!("Out of memory: formatting this value would take over {} characters", self.limit);
        }
        crate::stack::check_interrupt()
    }

    /// Makes room for `more` characters, within the limit. Whatever writes an unbounded amount calls it.
    pub fn reserve(&mut self, more: usize) -> Result<()> {
        let length = self.len().saturating_add(more);
        self.allow(length)?;
        if length > self.points.capacity() {
            heap::check_available(2 * length * size_of::<u32>())?;
            if self.points.try_reserve(more).is_err() {
                bail!("Out of memory: could not hold a text of {length} characters");
            }
        }
        Ok(())
    }

    pub fn push(&mut self, text: &str) {
        self.points.extend(text.chars().map(u32::from));
    }

    pub fn character(&mut self, code_point: u32) {
        match code_point {
            0 => self.push("@"),
            _ => self.points.extend(['\''.into(), code_point, '\''.into()]),
        }
    }

    /// Writes the characters of an array as a string literal.
    pub fn string(&mut self, characters: &Array) -> Result<()> {
        const QUOTE: u32 = '"' as u32;
        self.reserve(characters.count())?;
        self.points.push(QUOTE);
        for code_point in characters.iter().filter_map(|element: Value| element.as_char()) {
            self.points.extend(std::iter::repeat_n(code_point, 1 + usize::from(code_point == QUOTE)));
        }
        self.points.push(QUOTE);
        Ok(())
    }

    pub fn to_array(&self) -> Result<Array> {
        Ok(Array::from_slice(&self.points)?.squeeze())
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.points.iter().try_for_each(|&point| f.write_char(char::from_u32(point).unwrap_or('\u{FFFD}')))
    }
}
