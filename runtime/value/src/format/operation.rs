//! Trains and modified functions, written with only the parentheses that the grammar needs.

use super::Text;
use crate::error::Result;
use crate::{Derived, Form, Type, Value, stack};

/// A way of writing the parts that are not themselves derived.
pub(super) trait Style {
    fn text(&mut self) -> &mut Text;
    fn leaf(&mut self, x: &Value) -> Result<()>;
}

pub(super) fn write(style: &mut dyn Style, function: &Derived) -> Result<()> {
    use Form::{Atop, Fork, Modifier1, Modifier2};
    const TRAINS: &[Form] = &[Atop, Fork];
    stack::check()?;
    let form = function.form();
    let [f, g, h] = function.parts();
    let is_train = TRAINS.contains(&form);
    part(style, f, TRAINS)?;
    part(style, g, TRAINS)?;
    part(style, h, if is_train { &[Atop] } else { &[Atop, Fork, Modifier1, Modifier2] })?;
    // Data at the end of a train would read as an argument.
    if is_train && matches!(h.type_of(), Type::Array | Type::Number | Type::Character) {
        style.text().push("{𝔽}");
    }
    Ok(())
}

/// Writes one part, in parentheses if it has one of the forms in `enclosed`.
fn part(style: &mut dyn Style, x: &Value, enclosed: &[Form]) -> Result<()> {
    style.text().reserve(1)?;
    match x.as_derived() {
        _ if x.is_nothing() => {}
        Some(function) if enclosed.contains(&function.form()) => {
            style.text().push("(");
            write(style, function)?;
            style.text().push(")");
        }
        Some(function) => write(style, function)?,
        None => {
            let start = style.text().len();
            style.leaf(x)?;
            let points = &mut style.text().points;
            if start > 0 && points[start - 1..].iter().take(2).all(|&point| is_in_word(point)) {
                points.insert(start, ' '.into());
            }
        }
    }
    Ok(())
}

fn is_in_word(code_point: u32) -> bool {
    char::from_u32(code_point)
        .is_some_and(|c| rasher_frontend::is_letter(c) || c.is_ascii_digit() || "_¯∞π".contains(c))
}
