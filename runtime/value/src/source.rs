//! Program text, and how a place in it is shown.

/// Excerpts show at most this many characters on each side of the fault.
const CONTEXT: usize = 120;

#[derive(Debug)]
pub struct Source {
    /// What error reports call it: a path, or a word such as `(-e)`.
    pub label: String,
    pub text: String,
}

impl Source {
    /// The 1-based number of the line that holds this byte.
    pub fn line_number(&self, offset: usize) -> usize {
        1 + self.text.as_bytes()[..offset].iter().filter(|&&byte| byte == b'\n').count()
    }

    /// `label:line:`, then the line where the range starts, then a marker under the range.
    pub fn excerpt(&self, start: usize, end: usize) -> String {
        let is_break = |c: &char| matches!(c, '\n' | '\r');
        let mut before: Vec<char> =
            self.text[..start].chars().rev().take_while(|c| !is_break(c)).take(CONTEXT).collect();
        before.reverse();
        let after: String = self.text[start..].chars().take_while(|c| !is_break(c)).take(2 * CONTEXT).collect();
        let marked = after.char_indices().take_while(|&(offset, _)| start + offset < end).count().max(1);
        let indent: String = before.iter().map(|&c| if c == '\t' { c } else { ' ' }).collect();
        let before: String = before.into_iter().collect();
        format!("{}:{}:\n  {before}{after}\n  {indent}{}\n", self.label, self.line_number(start), "^".repeat(marked))
    }
}
