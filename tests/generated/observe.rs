//! All that a program could find out about a value, as text.

use std::fmt::Write;

use rasher_primitives::fill_element;
use rasher_value::Value;
use rasher_value::format::describe;

/// Fills have fills of their own, which are followed this far.
const FILL_DEPTH: usize = 2;

/// A line for each element of each list in a program's result, so that a difference is easy to find.
pub fn observe(result: &Value) -> String {
    let mut text = String::new();
    match result.as_array() {
        Some(parts) if let Some(log) = parts.to_text() => text = log,
        Some(parts) => {
            for (number, part) in parts.iter().enumerate() {
                for (index, element) in part.clone().into_array().iter().enumerate() {
                    write!(text, "\n{number}.{index}: ").unwrap();
                    write_value(&mut text, &element, FILL_DEPTH);
                }
                write!(text, "\n{number}: {:?}", part.shape()).unwrap();
                write_fill(&mut text, &part, FILL_DEPTH);
            }
        }
        None => write_value(&mut text, result, FILL_DEPTH),
    }
    text
}

fn write_value(text: &mut String, value: &Value, fills: usize) {
    match (value.as_array(), value.as_number()) {
        (Some(array), _) => {
            write!(text, "{:?}⟨", array.shape()).unwrap();
            match array.to_text() {
                Some(string) => *text += &string,
                None => array.iter().for_each(|element| write_value(text, &element, fills)),
            }
            text.push('⟩');
            write_fill(text, value, fills);
        }
        // No primitive shows the sign of a zero.
        (_, Some(number)) => write!(text, "{} ", number + 0.0).unwrap(),
        _ => write!(text, "{} ", describe(value)).unwrap(),
    }
}

/// An array that has no fill is padded with 0, but it does not join as one whose fill is 0.
fn write_fill(text: &mut String, value: &Value, fills: usize) {
    let Some(array) = value.as_array().filter(|_| fills > 0) else { return };
    text.push('/');
    match fill_element(array).unwrap() {
        Some(fill) => write_value(text, &fill, fills - 1),
        None => *text += "none ",
    }
}
