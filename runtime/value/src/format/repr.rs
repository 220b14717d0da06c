//! `•Repr`: source code that evaluates to a matching value.

use super::operation::{self, Style};
use super::{Text, describe, is_text, number};
use crate::error::{Result, bail};
use crate::{Array, Value, stack};

impl Style for Text {
    fn text(&mut self) -> &mut Text {
        self
    }

    fn leaf(&mut self, x: &Value) -> Result<()> {
        write(self, x)
    }
}

pub(super) fn write(text: &mut Text, x: &Value) -> Result<()> {
    stack::check()?;
    text.reserve(1)?;
    if let Some(x) = x.as_number() {
        if x.is_nan() { text.push("(0÷0)") } else { text.push(&number(x)) }
    } else if let Some(code_point) = x.as_char() {
        if is_surrogate(x) { text.push(&format!("(@+{code_point})")) } else { text.character(code_point) }
    } else if let Some(array) = x.as_array() {
        write_array(text, array)?;
    } else if let Some(prim) = x.as_prim() {
        text.points.push(prim.glyph().into());
    } else if let Some(function) = x.as_derived() {
        operation::write(text, function)?;
    } else {
        bail!("𝕩 must be made of data and primitives, but it contains {}", describe(x));
    }
    Ok(())
}

/// Source text cannot hold these characters.
fn is_surrogate(x: &Value) -> bool {
    x.as_char().is_some_and(|code_point| char::from_u32(code_point).is_none())
}

fn write_array(text: &mut Text, array: &Array) -> Result<()> {
    if array.rank() == 1 {
        return write_elements(text, array);
    }
    if array.rank() == 0 {
        text.push("(<");
        let element = array.get(0);
        // Anywhere but in a list, an operation would be applied instead of enclosed.
        if element.is_data() {
            write(text, &element)?;
        } else {
            text.push("⊑");
            write_elements(text, array)?;
        }
    } else {
        text.push(&format!("({}⥊", super::shape(array.shape())));
        write_elements(text, array)?;
    }
    text.push(")");
    Ok(())
}

/// Writes the elements as a string, a strand or a list.
fn write_elements(text: &mut Text, array: &Array) -> Result<()> {
    if is_text(array) && !array.iter().any(|element| is_surrogate(&element)) {
        return text.string(array);
    }
    let is_strand = array.count() > 1 && array.iter().all(|x| x.is_number() || x.as_char().is_some());
    let [open, separator, close] = if is_strand { ["", "‿", ""] } else { ["⟨", ",", "⟩"] };
    text.push(open);
    for (index, element) in array.iter().enumerate() {
        text.push(if index == 0 { "" } else { separator });
        write(text, &element)?;
    }
    text.push(close);
    Ok(())
}
